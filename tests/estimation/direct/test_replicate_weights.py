"""Replicate weights: against R's survey, against the clusters that they stand for, and misused."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import hadamard

import comarca
from comarca.errors import InputError
from comarca.methods.direct.replicates import implied_clusters
from comarca.methods.indicators import distribution, gini
from tests.support.reference import beside_expected, case

DOMAINS, STRATA = 15, 60
REPLICATES = {"weight": "w", "replicate_weights": "w*"}
CLUSTERS = {"weight": "w", "strata": "stratum", "cluster": "cluster"}


def _survey():
    """Four strata in each domain, and two clusters of six in each stratum."""
    random = np.random.default_rng(3)
    cluster = np.arange(2 * STRATA).repeat(6)
    logs = random.normal(0, 0.2, DOMAINS)[cluster // 8] + random.normal(0, 0.3, 2 * STRATA)[cluster]
    income = np.exp(10 + logs + random.normal(0, 0.3, len(cluster)))
    columns = {"domain": cluster // 8, "stratum": cluster // 2, "cluster": cluster}
    weight = random.uniform(20, 60, len(cluster))
    return pl.DataFrame(columns | {"w": weight, "income": income, "poor": income < 18_000})


SURVEY = _survey()
CLUSTER = SURVEY["cluster"].to_numpy()
SIGNS = hadamard(64)[1 + CLUSTER // 2] * np.where(CLUSTER % 2, 1, -1)[:, None]


def with_factors(factors):
    return SURVEY.with_columns(
        pl.Series(f"w{r + 1}", SURVEY["w"].to_numpy() * f) for r, f in enumerate(factors.T)
    )


FAY = with_factors(1 + SIGNS / 2)


def run(survey=FAY, design=REPLICATES | {"replicate_method": "fay"}, own=None, **keys):
    estimate = {"name": "e", "model": "direct", "response": "income"} | keys
    spec = {"survey": {"domain": "domain", **design}, "estimate": [estimate]}
    return comarca.estimate(spec, survey, **({"indicators": own} if own else {})).estimates


@pytest.mark.parametrize("name", ["", "_jackknife_stratified", "_fay", "_brr", "_bootstrap"])
def test_means_and_totals_agree_with_survey(name):
    folder = case("replicate_weights")
    found = comarca.estimate(folder / f"spec{name}.toml").estimates
    both = beside_expected(found, folder / "expected_estimates.csv")
    assert_allclose(both.select("value", "mse"), both.select("value_r", "mse_r"), rtol=1e-8)


@pytest.mark.parametrize(
    ("keys", "size"),
    [
        ({"replicate_method": "brr"}, 1),
        ({"replicate_method": "fay", "fay": 0.3}, 0.7),
        ({"replicate_method": "successive_difference"}, 0.5),
        ({"replicate_method": "bootstrap"}, 1),
        ({"replicate_method": "jackknife", "replicate_scale": 100 / 64}, 0.1),
    ],
)
def test_balanced_replicates_give_a_total_the_variance_and_interval_of_its_clusters(keys, size):
    found = run(with_factors(1 + size * SIGNS), REPLICATES | keys, indicators=["total"])
    expected = run(SURVEY, CLUSTERS, indicators=["total"])
    assert_allclose(found["mse"], expected["mse"], rtol=1e-9)
    # A skewed total's interval also holds the mean's, which replicates do not linearise.
    assert_allclose(found["lower"], expected["lower"], rtol=0.01)


def test_a_gini_coefficient_and_a_callers_indicator_are_recomputed_in_each_replicate():
    own = {"mine": lambda values, weights, line: gini(distribution(values, weights))[0]}
    found = run(own=own, indicators=["gini", "mine"]).filter(domain="0")
    rows = FAY.filter(domain=0)
    names = ["w", *(f"w{r}" for r in range(1, 65))]
    ginis = np.array([own["mine"](rows["income"].to_numpy(), rows[n].to_numpy(), 0) for n in names])
    assert_allclose(found["mse"], 4 * ((ginis[1:] - ginis[0]) ** 2).mean())


@pytest.mark.parametrize(
    "keys",
    [
        {"indicators": ["median", "poverty_rate", "s20_s80"], "aggregate": ["nation"]},
        {"mse": "bootstrap"},
        {"model": "fay_herriot"},
        {"model": "fay_herriot", "response": "poor"},
        {"model": "beta_binomial", "response": "poor"},
    ],
)
def test_every_model_finds_in_replicates_what_it_finds_in_the_clusters(keys):
    found, expected = run(**keys), run(SURVEY, CLUSTERS, **keys | {"mse": "analytic"})
    unclustered = run(SURVEY, {"weight": "w"}, **keys | {"mse": "analytic"})
    assert (found["mse"] / expected["mse"]).median() == pytest.approx(1, abs=0.1)
    assert (found["mse"] / unclustered["mse"]).median() > 1.3


@pytest.mark.slow
def test_a_unit_level_model_finds_the_clusters_behind_the_replicates():
    totals = pl.DataFrame({"domain": range(DOMAINS), "size": 2000})
    mses = []
    for design in (REPLICATES | {"replicate_method": "fay"}, CLUSTERS, {"weight": "w"}):
        spec = {"survey": {"domain": "domain", **design}, "totals": {"size": "size"}}
        spec["estimate"] = [{"name": "e", "model": "mixed", "response": "income"}]
        mses.append(comarca.estimate(spec, FAY, totals=totals).estimates["mse"].mean())
    assert mses[0] == pytest.approx(mses[1], rel=0.05)
    assert mses[0] > 1.5 * mses[2]


def test_clusters_are_recovered_from_calibrated_replicates():
    noise = np.random.default_rng(1).uniform(0.85, 1.15, SIGNS.shape)
    grouped = 1.0 * (CLUSTER[:, None] % 64 != np.arange(64))
    paired = 1 + SIGNS[:, :1] * (CLUSTER[:, None] // 2 == np.arange(64))
    for factors in (1 + SIGNS, 1 + SIGNS / 2, grouped, paired):
        found = implied_clusters(factors * noise)
        expected = np.unique(factors, axis=0, return_inverse=True)[1]
        assert len(set(zip(found, expected, strict=True))) == len(set(found)) == len(set(expected))


def test_a_list_of_columns_and_shuffled_rows_change_nothing():
    listed = {"replicate_method": "fay", "replicate_weights": [f"w{r}" for r in range(1, 65)]}
    found = run(FAY.sample(fraction=1, shuffle=True, seed=1), REPLICATES | listed)
    assert_allclose(found["mse"], run()["mse"], rtol=1e-12)


def test_a_domain_within_one_cluster_has_no_variance():
    survey = FAY.with_columns(domain=pl.when(cluster=0).then(99).otherwise("domain"))
    row = run(survey).filter(domain="99").row(0, named=True)
    assert row["mse"] is None
    assert "one cluster" in row["note"]


@pytest.mark.parametrize(
    ("survey", "keys", "words"),
    [
        (FAY, {"replicate_method": None}, "needs `replicate_method`"),
        (FAY, {"weight": None}, "full sample's `weight`"),
        (FAY, {"replicate_weights": "w1"}, "or a pattern"),
        (FAY, {"replicate_weights": "rep*"}, "no column like"),
        (FAY, {"replicate_weights": ["w1", "w99"]}, "no column `w99`"),
        (FAY, {"replicate_scale": [1, 1]}, "2 numbers for 64"),
        (FAY, {"replicate_method": "brr", "fay": 0.5}, "`fay` has no effect"),
        (FAY, {"replicate_method": "brr"}, "0.25 times the variance"),
        (FAY, {"replicate_method": "jackknife"}, "16 times the variance"),
        (FAY.with_columns(pl.col(r"^w\d+$") / pl.col("w")), {}, "whole weights"),
        (FAY.with_columns(w7=pl.when(pl.row_index() > 0).then("w7")), {}, "`w7`.*no replicate"),
        (with_factors(np.ones_like(SIGNS)), {}, "give no variance"),
    ],
)
def test_replicates_that_do_not_fit_the_spec_are_refused(survey, keys, words):
    with pytest.raises(InputError, match=words):
        run(survey, REPLICATES | {"replicate_method": "fay"} | keys)
