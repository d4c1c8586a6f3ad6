from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

from comarca.errors import InputError
from comarca.estimation import steps
from comarca.estimation.binomial.counts import count_answers
from comarca.estimation.chain.inputs import Grouping
from tests.estimation.rates.surveys import (
    STATUSES,
    category_counts,
    check,
    column,
    counts,
    from_counts,
    multinomial_job,
    parameter,
)
from tests.support.jobs import make_job

TABLE, CHANCES = category_counts()
RATIOS = {"jobless": {"numerator": ["unemployed"], "denominator": ["employed", "unemployed"]}}


def shares(results, name="value", kind="share"):
    return np.stack([column(results, name, f"{kind}={status}") for status in STATUSES], axis=1)


@cache
def national(ensemble="none"):
    """Domain 0 is a census, domain 1 a census of the inactive, and domain 2 is unsampled."""
    table = TABLE.copy()
    table[1], table[2] = [0, 4, 0], 0
    sizes = np.append(table[:2].sum(axis=1), 50 * TABLE[2:].sum(axis=1))
    job = multinomial_job(
        table,
        sizes=sizes,
        ratios=RATIOS,
        indicators=["mean", "total"],
        aggregate=["region", "nation"],
        groupings={"region": Grouping(("a", "b"), np.arange(60) % 2)},
        ensemble=ensemble,
        draws=2000,
    )
    return steps.run(job)


@pytest.mark.slow
@pytest.mark.parametrize("ensemble", ["none", "triple_goal"])
def test_shares_add_to_one_and_totals_to_the_population(ensemble):
    results = national(ensemble)
    totals = shares(results, kind="total")
    np.testing.assert_allclose(shares(results).sum(axis=1), 1)
    np.testing.assert_allclose(totals.sum(axis=1), column(results, "population_size"))
    np.testing.assert_allclose(totals[:60].sum(axis=0), totals[-1])
    np.testing.assert_allclose(shares(results)[0], TABLE[0] / TABLE[0].sum())
    np.testing.assert_allclose(shares(results, "mse")[0], 0, atol=1e-20)
    assert shares(results, "mse")[2, 0] > shares(results, "mse")[3:, 0].mean()


@pytest.mark.slow
def test_a_ratio_agrees_with_the_shares_and_has_its_own_interval():
    results = national()
    employed, _, unemployed = np.delete(shares(results), 1, axis=0).T
    ratio = results.estimates.filter(indicator="jobless")
    np.testing.assert_allclose(ratio["value"].drop_nulls(), unemployed / (employed + unemployed))
    assert ratio["status"][1] == "missing"
    assert "denominator" in ratio["note"][1]
    truth = (CHANCES[:, 2] / (1 - CHANCES[:, 1]))[2:]
    lower, upper = ratio["lower"].to_numpy(), ratio["upper"].to_numpy()
    assert ((lower[2:60] < truth) & (truth < upper[2:60])).mean() > 0.88
    widths = upper - lower
    assert widths[-1] < widths[2:60].min()


def test_triple_goal_widens_the_shares_and_ranks_the_ratio():
    best, spread = national(), national("triple_goal")
    assert (shares(spread)[2:60].std(axis=0) > 1.03 * shares(best)[2:60].std(axis=0)).all()
    ranks = spread.estimates.filter(indicator="jobless")[2:60]
    assert stats.spearmanr(ranks["rank"], ranks["value"]).statistic > 0.95
    assert (ranks["rank_lower"] < ranks["rank_upper"]).all()


def test_benchmarked_shares_meet_every_region_and_still_add_to_one():
    region, sizes = np.arange(60) % 2, 20 * TABLE.sum(axis=1)[::-1]
    keys = {"sizes": sizes, "groupings": {"region": Grouping(("a", "b"), region)}, "draws": 100}
    results = steps.run(multinomial_job(TABLE, aggregate=["region"], benchmark="region", **keys))
    direct = TABLE / TABLE.sum(axis=1, keepdims=True)
    targets = [np.average(direct, axis=0, weights=sizes * (region == r)) for r in (0, 1)]
    np.testing.assert_allclose(shares(results)[60:], targets)
    np.testing.assert_allclose(shares(results).sum(axis=1), 1)
    assert check(results, "benchmark_adjustment:share=unemployed")["value"] > 0


@pytest.mark.slow
def test_two_categories_are_the_logit_normal_model():
    y, n, x, _ = counts()
    binomial = from_counts(y, n, "logit_normal", means=x, prior="gamma")
    job = multinomial_job(np.column_stack([y, n - y]), ("yes", "no"), means=x, prior="gamma")
    results = steps.run(job)
    gaps = (column(results) - column(binomial)) / np.sqrt(column(binomial, "mse"))
    assert np.abs(gaps).max() < 0.1
    for name in ("intercept", "x1", "area_variance"):
        ours, expected = parameter(results, f"{name}[yes]"), parameter(binomial, name)
        assert ours["value"] == pytest.approx(expected["value"], abs=0.1 * expected["se"])
        assert ours["se"] == pytest.approx(expected["se"], rel=0.1)


def test_respondents_with_weights_become_effective_counts():
    domain, status, weight = np.array([0, 0, 0, 1]), [0, 1, 2, 0], np.array([1.0, 1, 2, 5])
    job = make_job(domain, np.eye(3)[status], weight=weight, model="multinomial")
    found = count_answers(replace(job, inputs=replace(job.inputs, categories=STATUSES)))
    np.testing.assert_allclose(found.by_category.T, [[2 / 3, 2 / 3, 4 / 3], [1, 0, 0]])


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (multinomial_job(TABLE * [1, 1, 0]), "not a single respondent in the category unemployed"),
        (multinomial_job(TABLE[:, :1], ("employed",)), "one category only"),
        (multinomial_job(TABLE[:3]), "more than 3 sampled areas"),
        (multinomial_job(np.tile(TABLE, 5), tuple("abcdefghijklmno")), "15 categories"),
        (
            multinomial_job(TABLE, ratios={"u": {"numerator": ["unemploy"], "denominator": ["a"]}}),
            "Did you mean `unemployed`",
        ),
    ],
)
def test_a_response_that_cannot_be_fitted_is_refused(job, message):
    with pytest.raises(InputError, match=message):
        steps.run(job)
