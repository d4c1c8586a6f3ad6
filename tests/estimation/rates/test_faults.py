"""What every model for rates must do with awkward surveys, ensembles and larger areas."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from comarca.errors import InputError
from comarca.estimation import steps
from comarca.estimation.binomial.counts import count_answers
from comarca.estimation.chain.inputs import Grouping, SurveyDesign
from comarca.methods.ensembles.triple_goal import rank_intervals, triple_goal
from tests.estimation.rates.surveys import (
    check,
    column,
    counts,
    from_counts,
    parameter,
    respondents,
)
from tests.support.jobs import make_job

Y, N, X, CHANCES = counts(areas=40)
DOMAIN, ANSWERS = respondents(Y, N)
WEIGHTS = np.random.default_rng(1).uniform(1, 9, len(DOMAIN))
REGIONS = {"region": Grouping(("a", "b"), np.arange(40) % 2)}
MODELS = {
    "ml": {"model": "beta_binomial", "draws": 1000},
    "moments": {"model": "beta_binomial", "fit": "moments", "draws": 1000},
    "bayes": {"model": "beta_binomial", "fit": "bayes", "draws": 1000},
    "logit_normal": {"model": "logit_normal", "draws": 1000},
}
each_model = pytest.mark.parametrize("keys", MODELS.values(), ids=MODELS)


def from_respondents(domain=DOMAIN, answers=ANSWERS, **keys):
    return steps.run(make_job(domain, answers, **keys))


@each_model
def test_respondents_and_their_counts_give_the_same_table(keys):
    by_unit, by_area = from_respondents(sizes=5 * N, **keys), from_counts(Y, N, sizes=5 * N, **keys)
    assert by_unit.estimates.equals(by_area.estimates)


@each_model
def test_weights_act_as_effective_counts_whatever_their_scale(keys):
    sums = np.bincount(DOMAIN, WEIGHTS)
    effective = sums**2 / np.bincount(DOMAIN, WEIGHTS**2)
    expected = from_counts(
        effective * np.bincount(DOMAIN, WEIGHTS * ANSWERS) / sums, effective, **keys
    )
    for scale in (1, 1000):
        results = from_respondents(weight=scale * WEIGHTS, **keys)
        np.testing.assert_allclose(column(results), column(expected), rtol=1e-6)
    assert check(results, "effective_sample_size")["value"] == pytest.approx(effective.sum())
    assert np.abs(column(results) - column(from_respondents(**keys))).max() > 0.01


def test_copies_within_a_cluster_add_no_information():
    job = make_job(DOMAIN.repeat(3), ANSWERS.repeat(3), model="beta_binomial")
    clusters = np.arange(len(DOMAIN))
    design = SurveyDesign(clusters.repeat(3), 0 * clusters, is_clustered=True)
    sample = replace(job.inputs.sample, design=design)
    found = count_answers(replace(job, inputs=replace(job.inputs, sample=sample)))
    np.testing.assert_allclose(found.trials, N)
    np.testing.assert_allclose(found.successes, Y)


def test_domains_of_one_cluster_each_are_flagged():
    job = make_job(DOMAIN, ANSWERS, **MODELS["ml"])
    sample = replace(job.inputs.sample, design=SurveyDesign(DOMAIN, np.zeros(40, int), True))
    results = steps.run(replace(job, inputs=replace(job.inputs, sample=sample)))
    assert check(results, "cluster_effect")["attention"]
    assert "ok" not in results.estimates["status"]


@each_model
def test_a_census_one_respondent_and_no_respondent(keys):
    kept = (DOMAIN != 1) & ((DOMAIN != 2) | (np.diff(DOMAIN, prepend=0) == 1))
    sizes = np.where(np.arange(40) == 0, N, 20 * N)
    for ensemble in ("none", "simultaneous", "constrained"):
        results = from_respondents(
            DOMAIN[kept],
            ANSWERS[kept],
            weight=WEIGHTS[kept],
            sizes=sizes,
            ensemble=ensemble,
            **keys,
        )
        census, unsampled, single = results.estimates.head(3).to_dicts()
        assert census["value"] == pytest.approx(Y[0] / N[0])
        assert census["mse"] == pytest.approx(0, abs=1e-20)
        assert (unsampled["sample_size"], single["sample_size"]) == (0, 1)
        for row in (unsampled, single):
            assert 0 < row["lower"] <= row["value"] <= row["upper"] < 1
            assert row["mse"] > np.median(column(results, "mse"))


def test_a_small_population_adds_its_own_chance_variation():
    infinite, finite = (from_counts(Y, N, fit="bayes", sizes=sizes) for sizes in (None, N + 10))
    chance, variance, unseen = column(infinite), column(infinite, "mse"), 10 / (N + 10)
    np.testing.assert_allclose(column(finite), (Y + 10 * chance) / (N + 10))
    expected = unseen**2 * (variance + (chance * (1 - chance) - variance) / 10)
    np.testing.assert_allclose(column(finite, "mse"), expected, rtol=0.1)


@each_model
def test_benchmarked_domains_and_larger_areas_add_up(keys):
    sizes = 30 * N
    results = from_respondents(
        weight=WEIGHTS,
        sizes=sizes,
        groupings=REGIONS,
        aggregate=["region", "nation"],
        benchmark="region",
        indicators=["mean", "total"],
        ensemble="simultaneous",
        replicates=20,
        **keys,
    )
    means, totals = column(results), column(results, indicator="total")
    direct = np.bincount(DOMAIN % 2, WEIGHTS * ANSWERS) / np.bincount(DOMAIN % 2, WEIGHTS)
    np.testing.assert_allclose(means[40:42], direct)
    np.testing.assert_allclose(totals[:40], means[:40] * sizes)
    np.testing.assert_allclose(
        totals[40:], [totals[:40:2].sum(), totals[1:40:2].sum(), totals[:40].sum()]
    )
    assert 0 < column(results, "mse")[-1] < column(results, "mse")[:40].min()


def test_a_posteriors_mse_is_taken_around_the_published_value():
    keys = {"fit": "bayes", "sizes": 1e6 * N[::-1], "aggregate": ["nation"]}
    best = from_counts(Y, N, **keys)
    moved = from_counts(Y, N, ensemble="constrained", benchmark="nation", **keys)
    expected = column(best, "mse") + (column(moved) - column(best)) ** 2
    np.testing.assert_allclose(column(moved, "mse"), expected, rtol=0.04)


def test_simultaneous_estimates_are_the_fitted_laws_quantiles_in_the_best_predictors_order():
    best, spread = (from_counts(Y, N, ensemble=e, mse="none") for e in ("none", "simultaneous"))
    a, b = (parameter(best, name)["value"] for name in ("shape_a", "shape_b"))
    order = np.lexsort((column(spread), column(best)))
    np.testing.assert_allclose(column(spread)[order], stats.beta.ppf(np.arange(1, 41) / 41, a, b))


def test_the_seed_breaks_ties_between_equal_samples():
    y, n = np.tile(Y[:10], 4), np.tile(N[:10], 4)
    first, second = (
        column(from_counts(y, n, ensemble="simultaneous", mse="none", seed=seed)) for seed in (1, 2)
    )
    np.testing.assert_array_equal(np.sort(first), np.sort(second))
    assert (first != second).any()


@pytest.mark.parametrize("ensemble", ["simultaneous", "constrained", "triple_goal"])
@pytest.mark.parametrize("model", ["beta_binomial", "logit_normal"])
def test_an_ensemble_restores_the_spread_between_areas(model, ensemble):
    y, n, _, _ = counts(areas=300, most=25)
    plain, spread = (
        from_counts(y, n, model, fit="bayes", draws=600, ensemble=e) for e in ("none", ensemble)
    )
    best, expected_variance = column(plain), column(plain).var() + column(plain, "mse").mean()
    assert best.var() < 0.7 * expected_variance
    assert column(spread).var() == pytest.approx(expected_variance, rel=0.05)
    assert stats.spearmanr(best, column(spread)).statistic > 0.98


def test_a_stretched_rate_stays_a_rate_and_says_so():
    y, n = np.append([0, 60, 20], np.zeros(200)), np.append(np.full(3, 1000.0), np.ones(200))
    results = from_counts(y, n, ensemble="constrained")
    assert column(results).min() == 0
    assert "cut to it" in results.estimates["note"][0]


def test_triple_goal_matches_pooled_quantiles_by_expected_rank():
    draws = np.array([[0.1, 0.5, 0.3], [0.2, 0.9, 0.4], [0.6, 0.8, 0.35]])
    np.testing.assert_array_equal(triple_goal(draws), [0.2, 0.8, 0.4])
    np.testing.assert_array_equal(rank_intervals(draws, 0.9), [[1, 3, 2], [1, 3, 1], [2, 3, 2]])


def test_rank_intervals_cover_the_true_ranks():
    y, n, x, chances = counts(areas=300)
    results = from_counts(
        y, n, "logit_normal", means=x, ensemble="triple_goal", level=0.9, draws=1000
    )
    truth = stats.rankdata(chances)
    covered = (column(results, "rank_lower") <= truth) & (truth <= column(results, "rank_upper"))
    assert covered.mean() == pytest.approx(0.9, abs=0.05)
    np.testing.assert_array_equal(
        column(results, "rank"), stats.rankdata(column(results), "ordinal")
    )


@each_model
@pytest.mark.parametrize(
    ("survey", "message"),
    [
        ({"y": np.where(np.arange(40) == 7, N + 1, Y), "trials": N}, "more successes.*domain 7"),
        ({"y": Y}, "not binary.*`trials`"),
        ({"y": 0 * Y, "trials": N}, "not a single success"),
        ({"y": N, "trials": N}, "not a single failure"),
        ({"y": Y, "trials": N, "indicators": ["total"]}, "population size"),
    ],
)
def test_a_survey_without_a_rate_gets_a_clear_message(keys, survey, message):
    with pytest.raises(InputError, match=message):
        steps.run(make_job(np.arange(40), **survey, **keys))


@each_model
def test_one_sampled_area_is_refused(keys):
    with pytest.raises(InputError, match="more than 1 sampled areas"):
        from_counts(Y[:1], N[:1], **keys)


@each_model
@pytest.mark.parametrize("trials", [1, 30, 10**7])
def test_a_single_success_or_huge_counts_give_finite_figures(keys, trials):
    y = np.eye(40)[0] if trials < 100 else np.round(trials * CHANCES)
    results = from_counts(y, np.full(40, float(trials)), **keys)
    assert (column(results, "lower") < column(results, "upper")).all()
    assert column(results).mean() == pytest.approx(
        y.mean() / trials, rel=0.9 if trials < 100 else 1e-5
    )


def test_too_many_draws_are_refused_before_memory_grows():
    with pytest.raises(InputError, match="Lower `draws`"):
        from_counts(np.tile(Y, 50), np.tile(N, 50), fit="bayes", draws=100_000)
