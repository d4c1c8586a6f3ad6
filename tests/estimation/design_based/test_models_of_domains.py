"""Fay-Herriot and the rate models under designs that they once misjudged, against known truths."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit, ndtr, ndtri

import comarca
from comarca.deliveries.arrays.prepare import inputs_for
from comarca.estimation import steps
from comarca.estimation.binomial.counts import count_answers
from comarca.estimation.chain.inputs import SurveyDesign
from comarca.estimation.design_based.direct_estimates import unsampled_share
from comarca.pipeline import job_for, link_sources
from comarca.spec import parse_spec
from tests.support.jobs import make_job

FAY_HERRIOT = {"model": "fay_herriot"}
RATE_MODELS = [{"model": name, "draws": 400} for name in ("beta_binomial", "logit_normal")]


def judged(draw, samples):
    """(5, samples, D): value, truth, MSE, whether covered, whether `ok`."""
    found = []
    for seed in range(samples):
        job, truth = draw(np.random.default_rng(seed))
        rows = steps.run(job).estimates[: len(truth)]
        value, mse, lower, upper = rows.select("value", "mse", "lower", "upper").to_numpy().T
        covered = (lower - 1e-12 <= truth) & (truth <= upper + 1e-12)
        found.append([value, truth, mse, covered, (rows["status"] == "ok").to_numpy()])
    return np.array(found).transpose(1, 0, 2)


def assert_honest(outcomes, rows=..., coverage=(0.925, 0.975), ratio=(0.8, 1.3)):
    value, truth, mse, covered, _ = (part[rows] for part in outcomes)
    assert coverage[0] < covered.mean() < coverage[1]
    assert ratio[0] < mse.mean() / ((value - truth) ** 2).mean() < ratio[1]


def fifths(outcomes):
    ranks = outcomes[0].argsort(axis=1).argsort(axis=1) * 5 // outcomes.shape[2]
    return [ranks == fifth for fifth in range(5)]


def two_fractions(random, **keys):
    """Each domain has two strata of 50 units, of which 45 and 5 are drawn."""
    y = random.random((300, 100)) < random.beta(12, 28, (300, 1))
    weight = np.tile(np.r_[np.full(45, 50 / 45), np.full(5, 10.0)], 300)
    sample = np.arange(300).repeat(50), y[:, np.r_[:45, 50:55]].ravel()
    return make_job(*sample, weight=weight, sizes=np.full(300, 100.0), **keys), y.mean(axis=1)


def test_the_finite_population_correction_follows_the_weights():
    job = two_fractions(np.random.default_rng(0), **RATE_MODELS[0])[0]
    w = job.inputs.sample.weight[:50]
    assert_allclose(unsampled_share(job), w @ (w - 1) / (w @ w))
    assert_allclose(count_answers(job).unseen, w @ (w - 1) / (w @ w))


@pytest.mark.slow
@pytest.mark.parametrize("keys", [FAY_HERRIOT, *RATE_MODELS])
def test_sampling_fractions_of_90_and_10_percent(keys):
    assert_honest(judged(lambda random: two_fractions(random, **keys), 6))


@pytest.mark.slow
@pytest.mark.parametrize("explained", [0.0, 0.8])
def test_fay_herriot_in_domains_of_60_units_beside_large_ones(explained):
    """The covariate is the mean of a unit variable that holds this share of the variance."""
    sizes = np.tile([60.0, 5000.0], 150)

    def draw(random):
        x, rest = random.normal(size=(2, 300, 61)) * np.sqrt([[[explained]], [[1 - explained]]])
        shares = np.column_stack([np.ones((300, 60)), np.sqrt(sizes - 60)]) / sizes[:, None]
        context, effects = random.normal(0, [[1], [0.1]], (2, 300))
        means = context + (x * shares).sum(axis=1)
        y = (context + effects)[:, None] + (x + rest)[:, :30]
        sample = np.arange(300).repeat(30), y.ravel()
        job = make_job(*sample, sizes=sizes, means=means[:, None], **FAY_HERRIOT)
        return job, means + effects + (rest * shares).sum(axis=1)

    outcomes = judged(draw, 20)
    assert_honest(outcomes)
    assert_honest(outcomes, np.s_[:, sizes == 60])


def skewed_rates(random, form, **keys):
    x, n = random.normal(size=400), random.integers(15, 80, 400).astype(float)
    truth = expit(-1.9 + 0.45 * x + random.normal(0, 0.5, 400))
    cases = random.binomial(n.astype(int), truth)
    rates = cases / n
    variance = rates * (1 - rates) / (n - 1)
    columns = {
        "counts": {"trials": n},
        "variances": {"variance": variance},
        "sizes too": {"variance": variance, "trials": n},
    }[form]
    y = cases if form == "counts" else rates
    job = make_job(np.arange(400), y, means=x[:, None], **FAY_HERRIOT | columns | keys)
    return job, truth


@pytest.mark.slow
@pytest.mark.parametrize("form", ["counts", "variances", "sizes too"])
def test_fay_herriot_covers_low_and_high_rates_alike_and_is_not_biased(form):
    outcomes = judged(lambda random: skewed_rates(random, form), 15)
    assert abs((outcomes[0] - outcomes[1]).mean()) < 0.004
    assert outcomes[0].min() >= 0
    for fifth in fifths(outcomes):
        assert_honest(outcomes, fifth)


def test_supplied_variances_of_rates_are_taken_at_their_word_on_request():
    job = skewed_rates(np.random.default_rng(0), "variances", smooth_variances="none")[0]
    sample = job.inputs.sample
    sample = replace(sample, variance=sample.variance.clip(1e-4))
    fitted = steps.fit(replace(job, inputs=replace(job.inputs, sample=sample)))
    assert_allclose(fitted.data.design.variances, sample.variance)


def test_percentages_whose_variances_follow_them_are_flagged():
    job = skewed_rates(np.random.default_rng(0), "variances")[0]
    sample = job.inputs.sample
    sample = replace(sample, y=100 * sample.y, variance=1e4 * sample.variance)
    results = steps.run(replace(job, inputs=replace(job.inputs, sample=sample)))
    assert results.diagnostics.filter(check="dependent_variances")["attention"].item()
    assert "ok" not in results.estimates["status"]


@pytest.mark.parametrize(
    "keys", [FAY_HERRIOT, FAY_HERRIOT | {"transform": "arcsine"}, *RATE_MODELS]
)
@pytest.mark.parametrize("split", [0, 2])
def test_one_cluster_in_nearly_every_domain_gets_no_all_clear(keys, split):
    random, domain = np.random.default_rng(0), np.arange(40).repeat(200)
    cluster = np.where((domain < split) & (np.arange(8000) % 2 == 0), 40 + domain, domain)
    job = make_job(domain, random.random(8000) < random.beta(20, 20, 42)[cluster], **keys)
    sample = replace(job.inputs.sample, design=SurveyDesign(cluster, np.zeros(42, int), True))
    results = steps.run(replace(job, inputs=replace(job.inputs, sample=sample)))
    assert results.diagnostics.filter(check="cluster_effect")["attention"].item()
    assert "ok" not in results.estimates["status"]
    assert results.estimates["note"].str.contains("use larger domains").all()


@pytest.mark.slow
@pytest.mark.parametrize("keys", [FAY_HERRIOT, *RATE_MODELS])
def test_a_rare_outcome_that_was_oversampled_counts_for_more_than_its_weights_say(keys):
    def draw(random):
        truth = random.beta(6, 54, 300)
        y = random.random((300, 80)) < (3 * truth / (1 + 2 * truth))[:, None]
        weight = np.where(y, 1.0, 3.0).ravel()
        return make_job(np.arange(300).repeat(80), y.ravel(), weight=weight, **keys), truth

    assert_honest(judged(draw, 6))


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", [FAY_HERRIOT, RATE_MODELS[1] | {"area_covariates": ["x1"], "logit": ["x1"]}]
)
def test_a_register_rate_that_nearly_settles_the_response_leaves_no_wide_intervals(keys):
    def draw(random):
        registered = random.random((400, 150)) < random.beta(18, 14, (400, 1))
        missed = expit(random.normal(-1.8, 0.5, (400, 1)))
        y = random.random((400, 150)) < np.where(registered, 0.97, missed)
        x = registered.mean(axis=1, keepdims=True)
        sample, means = (
            (np.arange(400).repeat(40), y[:, :40].ravel()),
            logit(x) if "logit" in keys else x,
        )
        return make_job(*sample, sizes=np.full(400, 150.0), means=means, **keys), y.mean(axis=1)

    assert_honest(judged(draw, 8))
    checks = steps.run(draw(np.random.default_rng(0))[0]).diagnostics
    assert 0.5 < checks.filter(check="settled_response")["value"].item() < 0.9


@pytest.mark.parametrize("indicator", ["gini", "s20_s80", "s80_s20"])
def test_fay_herriot_sheds_most_of_a_small_samples_bias_in_inequality(indicator):
    y = np.random.default_rng(0).lognormal(10, 0.6, 1000 * 25)
    share = ndtr(ndtri(0.2) - 0.6) / ndtr(0.6 - ndtri(0.8))
    truth = {"gini": 2 * ndtr(0.6 / np.sqrt(2)) - 1, "s20_s80": share, "s80_s20": 1 / share}
    errors = [
        steps.run(make_job(np.arange(1000).repeat(25), y, model=model, indicators=[indicator]))
        .estimates["value"]
        .mean()
        - truth[indicator]
        for model in ("fay_herriot", "direct")
    ]
    assert abs(errors[0]) < abs(errors[1]) / 2


def half_unsampled(random, **keys):
    truth = random.beta(12, 28, 200)
    sample = np.arange(100).repeat(150), (random.random((100, 150)) < truth[:100, None]).ravel()
    register = np.arange(200).repeat(1500), np.empty((300_000, 0))
    known = {"register": register} if "link" in keys else {"sizes": np.full(200, 1e6)}
    return make_job(*sample, **known, **keys), truth


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "ensembles"),
    [
        ({"model": "mixed", "mse": "none"}, ("rescaled", "constrained", "simultaneous")),
        ({"link": "logit", "mse": "none"}, ("constrained", "simultaneous")),
        (FAY_HERRIOT | {"mse": "none"}, ("rescaled", "constrained", "simultaneous")),
        (RATE_MODELS[0] | {"fit": "bayes"}, ("constrained", "simultaneous", "triple_goal")),
        (RATE_MODELS[1], ("constrained", "simultaneous", "triple_goal")),
    ],
)
def test_sampled_domains_do_not_carry_the_spread_of_unsampled_ones(keys, ensembles):
    job, truth = half_unsampled(np.random.default_rng(0), **keys)
    best = steps.run(job).estimates["value"].to_numpy()
    for ensemble in ensembles:
        results = steps.run(half_unsampled(np.random.default_rng(0), **keys, ensemble=ensemble)[0])
        value = results.estimates["value"].to_numpy()
        assert ((value - truth)[:100] ** 2).mean() < 1.25 * ((best - truth)[:100] ** 2).mean()
        assert 1.04 < value[:100].std() / best[:100].std() < 1.25
        assert_allclose(value[100:], best[100:])
        assert results.diagnostics.filter(check="outside_ensemble:mean")["value"].item() == 100


def test_a_benchmark_makes_no_beta_binomial_rate_look_more_precise():
    plain, benchmarked = (
        steps.run(two_fractions(np.random.default_rng(0), **RATE_MODELS[0], **keys)[0]).estimates
        for keys in ({}, {"benchmark": "nation"})
    )
    assert_allclose(benchmarked["mse"], plain["mse"], rtol=0.02)


@pytest.mark.slow
def test_log_fay_herriot_with_larger_areas_covers_poor_and_rich_domains_alike():
    def draw(random):
        x = random.normal(size=100)
        truth = 22_000 * np.exp(0.3 * x + random.normal(0, 0.25, 100))
        y = truth.repeat(30) * random.lognormal(-(0.45**2) / 2, 0.45, 3000)
        keys = FAY_HERRIOT | {"transform": "log", "aggregate": ["nation"], "replicates": 100}
        sizes = np.full(100, 1e5)
        return make_job(np.arange(100).repeat(30), y, sizes=sizes, means=x[:, None], **keys), truth

    outcomes = judged(draw, 40)
    for fifth in fifths(outcomes):
        assert_honest(outcomes, fifth)


def test_a_register_that_knows_the_clusters_settles_the_share_that_was_seen():
    """Half of each domain's clusters are seen in full, and all their members answer alike."""
    cluster = np.arange(400).repeat(10)
    answers = np.random.default_rng(0).random(400) < 0.5
    register = pl.DataFrame({"area": cluster // 20, "cluster": cluster, "y": answers[cluster]})
    survey = register.filter(pl.col("cluster") % 2 == 0)
    shares = []
    for known in ({"cluster": "cluster"}, {}):
        estimate = {"name": "e", "response": "y", **RATE_MODELS[0]}
        table = {"survey": {"domain": "area", "cluster": "cluster"}, "register": known}
        spec = parse_spec(table | {"estimate": [estimate]}, Path())
        linked = link_sources(spec, {"survey": survey, "register": register.drop("y")})
        job = job_for(spec, spec.estimates[0], inputs_for(linked, spec.estimates[0]))
        shares.append(1 - count_answers(job).unseen)
    assert_allclose(shares, np.outer([0.5, np.sqrt(0.5)], np.ones(20)))


@pytest.mark.slow
def test_the_logit_link_follows_unequal_sampling_fractions():
    errors, mses = [], []
    for seed in range(3):
        job, truth = two_fractions(np.random.default_rng(seed))
        sample = job.inputs.sample
        survey = pl.DataFrame(
            {"area": sample.domain, "y": sample.y.astype(int), "w": sample.weight}
        )
        estimate = {"name": "e", "response": "y", "link": "logit", "replicates": 50}
        spec = {"survey": {"domain": "area", "weight": "w"}, "estimate": [estimate]}
        register = pl.DataFrame({"area": np.arange(300).repeat(100)})
        rows = comarca.estimate(spec, survey, register, workers=1).estimates
        errors.append((rows["value"].to_numpy() - truth) ** 2)
        mses.append(rows["mse"])
    assert 0.8 < np.mean(mses) / np.mean(errors) < 1.3
