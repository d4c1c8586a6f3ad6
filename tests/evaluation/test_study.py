"""Studies against sampling theory and the Python API, and the verdicts drawn from them."""

import numpy as np
import polars as pl
import pytest

import comarca
from comarca import InputError
from comarca.evaluation.evaluation import evaluate
from comarca.evaluation.measures import Outcomes
from comarca.evaluation.study import Study
from comarca.evaluation.study_spec import STRATUM, WEIGHT
from comarca.evaluation.trial import record_sample, stream
from comarca.evaluation.verdicts import contests
from tests.evaluation.towns import (
    DIRECT,
    MIXED,
    REGISTER,
    SIZES,
    SURVEYED,
    population,
    study,
)

RESCALED = MIXED | {"name": "rescaled", "ensemble": "rescaled", "replicates": 20}


def evaluation_of(*estimates, samples, **keys):
    towns = population(*estimates, **keys)
    return evaluate("towns", towns, [record_sample(towns.spec, towns, k) for k in range(samples)])


@pytest.mark.slow
def test_the_direct_mean_has_the_error_that_sampling_theory_gives():
    found = study(DIRECT, samples=60)
    variances = REGISTER.group_by("town").agg(pl.var("income")).sort("town")["income"].to_numpy()
    expected = (variances[2:] * (1 / SURVEYED[2:] - 1 / SIZES[2:])).mean() ** 0.5
    error, bias = (found.measure("direct", name) for name in ("root_ase", "relative_bias"))
    assert error.value == pytest.approx(expected, abs=3 * error.error)
    assert error.error < 0.05 * expected
    assert abs(bias.value) < 3 * bias.error
    assert found.measure("direct", "estimated").value == 22 / 24


@pytest.mark.slow
def test_a_sample_gets_the_numbers_that_the_api_gives():
    towns = population()
    survey = towns(stream(1, 2)).frames["survey"]
    spec = {
        "survey": {"domain": "town", "id": "person", "weight": WEIGHT, "strata": STRATUM},
        "estimate": [MIXED],
    }
    expected = comarca.estimate(spec, survey=survey, register=REGISTER).estimates
    outcomes = study().outcomes["mixed", "mean"]
    for name in ("value", "mse", "lower", "upper"):
        assert getattr(outcomes, name)[2].tolist() == expected[name].to_list()


def test_a_sample_of_everyone_has_no_error():
    found = study(sampling="simple", sample_size=len(REGISTER), samples=2)
    for name in ("direct", "mixed"):
        assert found.measure(name, "maximum_are").value < 1e-12
        assert found.measure(name, "coverage").value == 1


@pytest.mark.slow
def test_classes_follow_the_sample_size_and_the_level():
    def classes(*estimates, **keys):
        table = study(*estimates, samples=2, **keys).table(["rrmse"]).filter(estimate="mixed")
        return dict(table.select("size_class", "domains").rows())

    common = {"all": 24, "sampled": 22, "unsampled": 2}
    assert classes() == common | {"n=1-8": 7, "n=9-15": 7, "n=16+": 8}
    larger = MIXED | {"aggregate": ["region"], "mse": "none"}
    assert classes(larger, size_classes=[5]) == common | {"n=1-4": 3, "n=5+": 19, "level=region": 3}


@pytest.mark.slow
def test_estimates_and_replicates_limit_the_work():
    def run(**keys):
        return study(DIRECT, RESCALED, samples=2, **keys).outcomes

    full, fewer, skipped = (run(replicates=count)["rescaled", "mean"] for count in (None, 5, 0))
    assert (full.value == fewer.value).all() and (full.value == skipped.value).all()
    assert (full.mse != fewer.mse).all() and np.isnan(skipped.mse).all()
    assert list(run(estimates=["direct"])) == [("direct", "mean")]


@pytest.mark.slow
def test_the_best_predictor_wins_for_single_areas_and_an_ensemble_for_the_distribution():
    keys = {"sampling": "stratified", "allocation": "equal", "sample_size": 120, "replicates": 0}
    plain = {"covariates": [], "mse": "none"}
    (contest,) = evaluation_of(DIRECT, MIXED | plain, RESCALED | plain, samples=30, **keys).contests
    single, distribution = contest.rankings
    assert single.best == ("mixed", "mean")
    assert distribution.best == ("rescaled", "mean")
    assert contest.sentences[0].startswith("Single areas: `mixed` does best, with root ASE")


def made_up(**errors):
    """A study of 40 samples of 30 domains whose intervals reach two to each side."""
    truth = np.tile(np.linspace(50, 80, 30), (40, 1))
    outcomes = {
        (name, "mean"): Outcomes(truth + e, truth, np.ones_like(e), truth + e - 2, truth + e + 2)
        for name, e in errors.items()
    }
    everywhere = np.ones(truth.shape, dtype=bool)
    found = Study(40, outcomes, {"all": everywhere}, 5.0 * everywhere, None, None)
    (contest,) = contests(found, dict.fromkeys(outcomes, "mean of y"), 0.95)
    return contest


def test_a_lead_within_monte_carlo_error_is_not_called_clear():
    first, second, third = np.random.default_rng(1).standard_normal((3, 40, 30))
    contest = made_up(first=first, second=second, worse=2 * third)
    assert len(contest.rankings[0].close) == 1
    assert "within Monte Carlo error" in contest.sentences[0]
    assert [remark.split("`")[1] for remark in contest.remarks] == ["worse"]
    assert "within" not in made_up(first=first, slightly_worse=1.01 * first).sentences[0]


def test_an_mse_that_is_much_too_large_is_remarked_on():
    noise = np.random.default_rng(1).standard_normal((40, 30))
    (remark,) = made_up(right=noise, modest=noise / 2).remarks
    assert remark.startswith("`modest` states an MSE")


def test_an_estimate_gains_nothing_by_skipping_the_hard_domains():
    noise = np.random.default_rng(2).standard_normal((40, 30))
    is_hard = np.arange(30) < 3
    full = noise * np.where(is_hard, 9, 0.9)
    contest = made_up(partial=np.where(is_hard, np.nan, noise), full=full)
    assert contest.rankings[0].best == ("full", "mean")
    assert "skips the 10.0% of figures" in contest.remarks[0]


@pytest.mark.slow
def test_samples_on_which_an_estimate_fails_are_counted_and_left_out():
    rare = REGISTER.with_columns(kind=pl.when(pl.col("person") % 250 == 0).then(1).otherwise(0))
    fragile = MIXED | {"name": "fragile", "covariates": ["wage", "kind"]}
    found = evaluation_of(MIXED, fragile, samples=12, frames={"register": rare})
    towns = population(fragile, frames={"register": rare})
    lacking = sum(towns(stream(1, k)).frames["survey"]["kind"].sum() == 0 for k in range(12))
    assert 0 < lacking < 12
    (caution,) = found.cautions
    assert f"`fragile` failed on {lacking} of 12 samples" in caution and "`kind`" in caution
    assert found.rows(("fragile", "mean"))["root_ase"][0] > 0


@pytest.mark.slow
def test_an_estimate_that_always_fails_is_named_with_its_reason():
    broken = MIXED | {"name": "broken", "covariates": ["height"]}
    keys = {"samples": 2, "sampling": "simple", "sample_size": 200}
    assert "`broken` failed on 2 of 2" in evaluation_of(MIXED, broken, **keys).cautions[0]
    with pytest.raises(InputError, match=r"broken failed on every sample.*`height`"):
        evaluation_of(broken, **keys)
    with pytest.raises(InputError, match="broken failed on every sample"):
        study(MIXED, broken, **keys)
