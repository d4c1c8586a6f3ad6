from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, softmax

from comarca.errors import InputError
from comarca.estimation import steps
from comarca.estimation.chain.inputs import Grouping, SurveyDesign
from tests.estimation.rates.surveys import (
    check,
    column,
    counts,
    from_counts,
    parameter,
    respondents,
)
from tests.support.jobs import make_job

AREAS, UNITS = 40, 150


class Country:
    """Domain 0 is a census, domain 1 is unsampled, and domain 2 has one respondent."""

    def __init__(self, seed=1, mean=-0.5, spread=0.5, wave=0.0, confounding=0.0):
        random = np.random.default_rng(seed)
        self.w = random.uniform(-2, 2, (AREAS, 1))
        levels = mean + wave * np.sin(2 * self.w[:, 0]) + spread * random.normal(size=AREAS)
        self.domain = np.repeat(np.arange(AREAS), UNITS)
        self.x = random.normal(confounding * levels[self.domain])[:, None]
        self.y = 1.0 * random.binomial(1, expit(0.8 * self.x[:, 0] + levels[self.domain]))
        self.sizes = np.append([UNITS, 0, 1], random.integers(10, 60, AREAS - 3))
        self.seen = np.tile(np.arange(UNITS), AREAS) < self.sizes[self.domain]
        self.truth = self.y.reshape(AREAS, UNITS).mean(axis=1)

    def job(self, model="mixed", **keys):
        if model == "semiparametric":
            keys = {"smoothed": self.w} | keys
        keys = {"mse": "none", "register": (self.domain, self.x)} | keys
        seen = self.seen
        return make_job(
            self.domain[seen], self.y[seen], self.x[seen], model=model, link="logit", **keys
        )

    def run(self, model="mixed", **keys):
        return steps.run(self.job(model, **keys))


COUNTRY = Country()
BOOTSTRAP = {"mse": "bootstrap", "replicates": 20}
each_model = pytest.mark.parametrize("model", ["fixed", "mixed", "semiparametric"])


def test_the_prediction_is_the_observed_plus_the_expected_rest():
    results, c = COUNTRY.run(), COUNTRY
    intercept, slope, variance = results.parameters["value"]
    effects = np.linspace(-4, 4, 801)[:, None]
    for d in range(AREAS):
        seen, rest = (c.seen & (c.domain == d)), (~c.seen & (c.domain == d))
        chances = expit(intercept + slope * c.x[seen | rest, 0] + effects)
        likelihood = stats.bernoulli.logpmf(c.y[seen], chances[:, : seen.sum()]).sum(axis=1)
        masses = softmax(likelihood - effects[:, 0] ** 2 / (2 * variance))
        expected = (c.y[seen].sum() + masses @ chances[:, seen.sum() :].sum(axis=1)) / UNITS
        assert column(results)[d] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("mean", [-0.5, -3.5])
def test_the_semiparametric_fit_meets_the_fixed_and_the_mixed(mean):
    country, sampled = Country(mean=mean), COUNTRY.sizes > 0
    for bandwidths, model in [((0, 1e-7), "fixed"), ((np.inf, 1e4), "mixed")]:
        expected = column(country.run(model))[sampled]
        for bandwidth in bandwidths:
            found = column(country.run("semiparametric", bandwidth=bandwidth))[sampled]
            np.testing.assert_allclose(found, expected, atol=1e-5)


def test_smoothing_finds_a_wave_that_the_mixed_model_cannot():
    country = Country(spread=0.1, wave=1.2)
    smooth, mixed = country.run("semiparametric"), country.run()
    errors = [((column(r) - country.truth) ** 2).mean() for r in (smooth, mixed)]
    assert errors[0] < 0.8 * errors[1]
    assert parameter(smooth, "bandwidth")["value"] < 1
    assert check(smooth, "constant_eta")["value"] < 0.05
    eta = smooth.details.filter(series="eta")
    assert np.corrcoef(eta["y"], np.sin(2 * eta["x"]))[0, 1] > 0.9


@pytest.mark.parametrize(
    "option", [{"random_effect": False}, {"additive": True}, {"bandwidth": 0.8}]
)
def test_each_option_of_the_smoother_changes_the_result(option):
    keys = {"smoothed": np.hstack([COUNTRY.w, COUNTRY.w[::-1]]), "bandwidth": 2.0}
    plain, changed = (COUNTRY.run("semiparametric", **keys | extra) for extra in ({}, option))
    assert np.abs(column(plain) - column(changed)).max() > 0.002


@pytest.mark.parametrize("ensemble", ["simultaneous", "constrained"])
@pytest.mark.parametrize("model", ["mixed", "semiparametric"])
def test_an_ensemble_restores_the_spread_between_areas(model, ensemble):
    y, n, w, _ = counts(areas=300, most=25)
    keys = {"link": "logit", "mse": "none"} | ({"smoothed": w} if model != "mixed" else {})
    best, spread = (
        column(from_counts(y, n, model, ensemble=e, **keys)) for e in ("none", ensemble)
    )
    expected = column(from_counts(y, n, fit="bayes", ensemble="constrained", draws=600)).var()
    assert best.var() < 0.8 * expected
    assert spread.var() == pytest.approx(expected, rel=0.15)


@pytest.mark.slow
def test_covariates_that_go_with_the_area_effects_are_noticed():
    assert check(Country(confounding=1.5, spread=0.8).run(), "hausman")["attention"]
    p_values = [check(Country(seed, spread=1.5).run(), "hausman")["value"] for seed in range(30)]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


@each_model
def test_a_census_one_respondent_and_no_respondent(model):
    census, unsampled, single = COUNTRY.run(model, **BOOTSTRAP).estimates.head(3).to_dicts()
    assert (census["value"], census["mse"]) == (pytest.approx(COUNTRY.truth[0]), 0)
    assert single["lower"] < single["upper"]
    if model == "fixed":
        assert (unsampled["status"], single["status"]) == ("missing", "confidential")
    else:
        assert unsampled["lower"] < unsampled["value"] < unsampled["upper"]


def test_a_fixed_rate_of_zero_is_flagged_and_keeps_an_interval():
    country = Country(mean=-4)
    cases = np.bincount(country.domain, country.y * country.seen)
    rows = country.run("fixed", **BOOTSTRAP).estimates.filter((cases == 0) & (country.sizes > 2))
    assert rows.height > 5
    assert (rows["value"] == 0).all()
    assert (rows["upper"] > 0.01).all()
    assert set(rows["status"]) == {"unreliable"}


def test_no_variation_between_areas_is_said_and_leaves_intervals_open():
    results = from_counts(np.full(30, 10.0), np.full(30, 50.0), "mixed", link="logit", **BOOTSTRAP)
    np.testing.assert_allclose(column(results), 0.2)
    assert parameter(results, "area_variance")["value"] == 0
    assert check(results, "area_variance")["attention"]
    assert (column(results, "upper") - column(results, "lower") > 0.02).all()


@each_model
def test_counts_by_area_give_what_their_respondents_give(model):
    y, n, w, _ = counts(areas=30)
    keys = {"model": model, "link": "logit", "mse": "none"}
    keys |= {"smoothed": w} if model == "semiparametric" else {}
    register = np.repeat(np.arange(30), 100), np.empty((3000, 0))
    by_unit = steps.run(make_job(*respondents(y, n), register=register, **keys))
    by_area = from_counts(y, n, sizes=np.full(30, 100.0), **keys)
    np.testing.assert_allclose(column(by_area), column(by_unit), atol=1e-9)


@each_model
def test_weights_change_the_rates_and_their_scale_does_not(model):
    weights = 1 + COUNTRY.y[COUNTRY.seen]
    plain, weighted, scaled = (
        column(COUNTRY.run(model, weight=w))[3:] for w in (None, weights, 1000 * weights)
    )
    np.testing.assert_allclose(scaled, weighted, atol=1e-9)
    assert weighted.mean() > plain.mean() + 0.1


@pytest.mark.slow
def test_copies_within_a_cluster_leave_the_fit_and_its_mse_as_they_were():
    domain, answers = respondents(*counts(areas=30)[:2])
    register = np.repeat(np.arange(30), 2000), np.empty((30 * 2000, 0))
    keys = {"link": "logit", "register": register, "replicates": 40}
    job = make_job(domain.repeat(3), answers.repeat(3), **keys)
    clusters = np.arange(len(domain))
    sample = replace(job.inputs.sample, design=SurveyDesign(clusters.repeat(3), 0 * clusters, True))
    copied = steps.run(replace(job, inputs=replace(job.inputs, sample=sample)))
    plain = steps.run(make_job(domain, answers, **keys))
    np.testing.assert_allclose(copied.parameters["value"], plain.parameters["value"], rtol=1e-6)
    assert column(copied, "mse").mean() == pytest.approx(column(plain, "mse").mean(), rel=0.2)


@each_model
def test_a_change_of_units_changes_nothing(model):
    scaled = Country()
    scaled.x, scaled.w = 1e9 + 1e7 * scaled.x, 1e-4 * scaled.w
    np.testing.assert_allclose(column(scaled.run(model)), column(COUNTRY.run(model)), atol=1e-7)


def test_benchmarked_domains_and_larger_areas_add_up_whatever_the_workers():
    regions = {"region": Grouping(("a", "b"), np.arange(AREAS) % 2)}
    keys = {"aggregate": ["region"], "benchmark": "region", "indicators": ["mean", "total"]}
    job = COUNTRY.job(groupings=regions, **keys, **BOOTSTRAP)
    results = steps.run(job)
    region, y = COUNTRY.domain[COUNTRY.seen] % 2, COUNTRY.y[COUNTRY.seen]
    np.testing.assert_allclose(column(results)[-2:], np.bincount(region, y) / np.bincount(region))
    totals = column(results, indicator="total")
    np.testing.assert_allclose(totals[-2:], np.bincount(np.arange(AREAS) % 2, totals[:-2]))
    assert steps.run(job, workers=2).estimates.equals(results.estimates)


@each_model
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: setattr(c, "y", 0 * c.y), "not a single success"),
        (lambda c: setattr(c, "y", 2 * c.y), "not binary"),
        (lambda c: setattr(c, "x", 1.0 * ((c.y[:, None] == 0) & (c.x > 1))), "`x1` separates"),
        (lambda c: setattr(c, "x", c.x + 20 * c.y[:, None]), "separates|no maximum"),
    ],
)
def test_a_response_that_cannot_be_fitted_is_refused(model, change, message):
    country = Country()
    change(country)
    with pytest.raises(InputError, match=message):
        country.run(model)


def test_a_covariate_that_the_fixed_effects_absorb_is_named():
    country = Country()
    country.x = np.hstack([country.x, country.w[country.domain]])
    with pytest.raises(InputError, match="absorb `x2`"):
        country.run("fixed")


def test_areas_that_each_give_one_answer_only_are_refused():
    with pytest.raises(InputError, match="no maximum"):
        from_counts(np.tile([0.0, 20.0], 10), np.full(20, 20.0), "mixed", link="logit")
