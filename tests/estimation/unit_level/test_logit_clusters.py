"""Cluster effects under the logit link: against lme4, a slow twin, and worlds of known truth."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import stats
from scipy.special import expit, logsumexp, softmax

import comarca
from tests.estimation.rates.surveys import check, column, parameter

R = Path(__file__).parents[2] / "r" / "glmer_clusters"
GRID = np.linspace(-6, 6, 61)


def world(seed=0, areas=40, clusters=20, size=20, taken=3, each=8, area_sd=0.4, cluster_sd=0.8):
    """The register, and a survey of the first units of the first clusters."""
    random = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(areas * clusters), size)
    area, x = cluster // clusters, random.integers(-1, 2, len(cluster))
    effects = random.normal(0, area_sd, areas)[area]
    effects += random.normal(0, cluster_sd, areas * clusters)[cluster]
    y = random.binomial(1, expit(-0.7 + 0.6 * x + effects))
    register = pl.DataFrame({"area": area, "cluster": cluster, "x": x, "y": y}).with_row_index("id")
    is_drawn = (pl.col("cluster") % clusters < taken) & (pl.col("id") % size < each)
    return register, register.filter(is_drawn)


def run(register, survey, design=None, knows=False, **keys):
    estimate = {"name": "rate", "response": "y", "link": "logit", "covariates": ["x"]}
    spec = {
        "survey": {"domain": "area", "cluster": "cluster"} | (design or {}),
        "register": {"cluster": "cluster"} if knows else {},
        "estimate": [estimate | {"mse": "none"} | keys],
    }
    return comarca.estimate(spec, survey, register, workers=1)


def truth_of(register):
    return register.group_by("area").agg(pl.mean("y")).sort("area")["y"].to_numpy()


def cluster_heights(rows, intercept, slope, area_variance, cluster_variance):
    """(v, u) the log of a cluster's likelihood times the mass of u, on a plain grid."""
    levels = area_variance**0.5 * GRID[:, None] + cluster_variance**0.5 * GRID
    chances = expit(intercept + slope * rows["x"].to_numpy() + levels[..., None])
    heights = stats.bernoulli.logpmf(rows["y"].to_numpy(), chances).sum(axis=-1)
    return heights + np.log(softmax(-(GRID**2) / 2))


def area_heights(rows, *values):
    own = (cluster_heights(part, *values) for part in rows.partition_by("cluster"))
    return sum(logsumexp(heights, axis=1) for heights in own) - GRID**2 / 2


def test_it_agrees_with_glmer_where_clusters_are_large_enough_for_laplace():
    survey, expected = pl.read_csv(R / "survey.csv"), pl.read_csv(R / "expected.csv")
    found = run(pl.concat([survey] * 5), survey).parameters
    assert found["parameter"].to_list() == expected["parameter"].to_list()
    # lme4 has only Laplace's approximation for two effects, which shrinks τ² by about 1/n.
    np.testing.assert_allclose(found["value"][:2], expected["value"][:2], atol=0.002)
    np.testing.assert_allclose(found["value"][2:], expected["value"][2:], rtol=0.04)
    assert found["se"][1] == pytest.approx(expected["se"][1], rel=0.02)


@pytest.mark.slow
def test_the_fit_is_the_maximum_of_the_likelihood_on_a_plain_grid():
    register, survey = world(areas=20, each=4, area_sd=0.8, cluster_sd=1.2)
    values = run(register, survey).parameters["value"].to_numpy()
    assert values[2:].min() > 0.1

    def likelihood(at):
        return sum(logsumexp(area_heights(rows, *at)) for rows in survey.partition_by("area"))

    slopes = [(likelihood(values + h) - likelihood(values - h)) / 2e-4 for h in 1e-4 * np.eye(4)]
    assert np.abs(slopes).max() < 0.005  # about a thousandth of a standard error


@pytest.mark.slow
def test_the_prediction_is_the_observed_plus_each_clusters_expected_rest():
    register, survey = world(clusters=5)
    survey = survey.filter(pl.col("area") != 1)
    register, survey = (frame.with_columns(x=pl.col("id") % 2) for frame in (register, survey))
    results = run(register, survey, knows=True)
    values = results.parameters["value"].to_numpy()
    levels = values[0] + values[2] ** 0.5 * GRID[:, None] + values[3] ** 0.5 * GRID
    chances, prior = (expit(levels) + expit(levels + values[1])) / 2, softmax(-(GRID**2) / 2)
    for area in range(4):
        seen = survey.filter(area=area)
        laws = [softmax(cluster_heights(c, *values), axis=1) for c in seen.partition_by("cluster")]
        rest = sum(12 * (law * chances).sum(axis=1) for law in laws)
        rest += 20 * (5 - len(laws)) * chances @ prior
        expected = (seen["y"].sum() + softmax(area_heights(seen, *values)) @ rest) / 100
        assert column(results)[area] == pytest.approx(expected, abs=0.001)  # the curves' error


@pytest.mark.slow
@pytest.mark.parametrize("knows", [False, True])
def test_intervals_cover_where_ignoring_the_clusters_fails(knows):
    """A world's domains share its estimate of σ², so it takes several worlds to judge them."""
    worlds = [world(seed, areas=100, each=12, area_sd=0.3, cluster_sd=1) for seed in range(8)]
    truth = np.hstack([truth_of(register) for register, _ in worlds])

    def judged(**keys):
        rows = pl.concat(run(*w, mse="bootstrap", replicates=30, **keys).estimates for w in worlds)
        value, mse, lower, upper = rows.select("value", "mse", "lower", "upper").to_numpy().T
        error = ((value - truth) ** 2).mean()
        return ((lower <= truth) & (truth <= upper)).mean(), mse.mean() / error, error

    coverage, ratio, error = judged(knows=knows)
    # The aim, and the Monte Carlo error. Unknown clusters are guessed at twice their size here.
    assert coverage > 0.91 and 0.75 < ratio < (1.33 if knows else 1.5)
    if not knows:
        naive = judged(design={"cluster": None})
        assert naive[0] < 0.85 and naive[2] > 1.3 * error


@pytest.mark.slow
@pytest.mark.parametrize("level", ["cluster", "unit"])
def test_informative_weights_remove_the_bias_and_do_not_pass_for_cluster_effects(level):
    register, survey = world(areas=150, taken=8, each=16, cluster_sd=0.7)
    random = np.random.default_rng(1)
    is_high = pl.mean("y").over("cluster") > 0.35 if level == "cluster" else pl.col("y") == 1
    lots = random.random(register.height)[survey["cluster" if level == "cluster" else "id"]]
    survey = survey.with_columns(weight=1 + 2.0 * is_high).filter(
        pl.col("weight") < pl.Series(1 / lots)
    )
    weighted, plain = (run(register, survey, {"weight": name}) for name in ("weight", None))
    bias = [(column(results) - truth_of(register)).mean() for results in (weighted, plain)]
    # Five weighted clusters leave a domain a ratio's bias, about a fifth of the unweighted one.
    assert abs(bias[0]) < abs(bias[1]) / (3 if level == "cluster" else 10) and bias[1] < -0.06
    assert parameter(weighted, "cluster_variance")["value"] == pytest.approx(0.49, abs=0.2)


def test_copies_within_a_household_leave_the_fit_as_it_was():
    register, survey = world()
    copied = [pl.concat([frame] * 3) for frame in (register, survey)]
    found, plain = run(*copied, {"household": "id"}), run(register, survey)
    np.testing.assert_allclose(found.parameters["value"], plain.parameters["value"], rtol=1e-6)
    np.testing.assert_allclose(column(found), column(plain), atol=1e-3)


def test_one_cluster_in_each_domain_is_flagged_and_gets_no_effect():
    results = run(*world(taken=1, each=20))
    assert "cluster_variance" not in results.parameters["parameter"]
    assert check(results, "cluster_effect")["attention"]
    assert "ok" not in results.estimates["status"]
    assert results.estimates["note"].str.contains("use larger domains").all()


def test_the_effect_can_be_turned_off_and_needs_clusters():
    register, survey = world()
    assert check(run(register, survey), "cluster_effect")["value"] > 1.4
    without = run(register, survey, cluster_effect=False)
    assert "cluster_variance" not in without.parameters["parameter"]
    with pytest.raises(comarca.InputError, match="needs the clusters"):
        run(register, survey, {"cluster": None}, cluster_effect=True)


@pytest.mark.slow
def test_the_semiparametric_fit_meets_the_fixed_and_the_mixed():
    register, survey = world()
    register = register.with_columns(w=pl.col("area").cast(float))
    of_mixed = parameter(run(register, survey), "cluster_variance")["value"]
    for bandwidth, model in ((0, "fixed"), (np.inf, "mixed")):
        smooth = {"model": "semiparametric", "area_covariates": ["w"], "bandwidth": bandwidth}
        found, expected = run(register, survey, **smooth), run(register, survey, model=model)
        np.testing.assert_allclose(column(found), column(expected), atol=1e-5)
        assert parameter(found, "cluster_variance")["value"] == pytest.approx(of_mixed, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", [{"model": "fixed"}, {"ensemble": "simultaneous"}, {"ensemble": "constrained"}]
)
def test_a_census_an_unsampled_domain_and_one_without_a_success(keys):
    register, survey = world()
    survey = survey.filter(pl.col("area") > 1).with_columns(y=pl.col("y") * (pl.col("area") != 2))
    survey = pl.concat([register.filter(area=0), survey])
    rows = run(register, survey, mse="bootstrap", replicates=10, **keys).estimates
    census, unsampled, none = rows.head(3).to_dicts()
    assert (census["value"], census["mse"]) == (pytest.approx(truth_of(register)[0]), 0)
    assert none["upper"] > 0.01 and rows["mse"][2:].min() > 0
    assert (unsampled["status"] == "missing") == ("model" in keys)


def test_a_rate_that_rests_on_its_own_few_clusters_is_not_ok_however_high():
    register, survey = world(areas=20, cluster_sd=1.2)
    rows = run(register, survey, model="fixed", mse="bootstrap", replicates=20).estimates
    assert rows["note"].str.contains("effective respondents").all()
    assert (rows["status"] != "ok").all()
    # Where chance took the rate near an end, the error is still that of a plausible rate.
    assert rows["mse"].min() > rows["mse"].median() / 5
