"""Rates from the beta-binomial model, by maximum likelihood, moments or Bayes (Zhang 2003).

Under all three the error of a figure is taken over draws of the shapes as well as of the rates:
with a rare outcome the shapes are poorly known, and intervals that ignore this are too short.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from comarca.estimation.binomial.counts import Counts, count_answers, require_areas
from comarca.estimation.binomial.figures import (
    Chances,
    Replicate,
    as_replicates,
    central_interval,
    predict_rates,
    require_room,
    spread_rates,
)
from comarca.estimation.chain.ensembles.spread import describe_spread
from comarca.estimation.chain.findings import Check, Findings, Note, Parameter
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Model, Prediction, Replicates
from comarca.estimation.rates.options import RateKeys
from comarca.estimation.rates.posterior_findings import describe_posterior
from comarca.methods.arrays import Floats, divide
from comarca.methods.ensembles.spreading import at_ranks, rank_fractions
from comarca.methods.rates import beta_binomial
from comarca.methods.rates.beta_binomial import MOST_DISPERSION, BetaLaw
from comarca.methods.rates.marginal_sampler import sample_posterior

SHAPES = ("shape_a", "shape_b")
UNPOOLED_DISPERSION = 1.0  # past it, one respondent outweighs all the other areas


@dataclass(frozen=True, repr=False)
class BetaBinomialFit:
    counts: Counts
    law: BetaLaw  # under Bayes, at the posterior means of μ and of θ's variance
    shapes: Floats | None  # (2, C, T) posterior draws, if any figure needs them


def fit(job: Job) -> BetaBinomialFit:
    counts, estimate = count_answers(job), job.keys(RateKeys)
    require_areas(job, counts, 1)
    if estimate.method != "bayes" and estimate.uncertainty != "analytic":
        return BetaBinomialFit(counts, _fit_law(job, counts), None)
    require_room(job, estimate.draws)
    target = beta_binomial.posterior_target(*_sampled(counts), estimate.prior)
    states = sample_posterior(target, estimate.draws, job.stream("parameters"))
    shapes = beta_binomial.shapes_of(states[..., 0], states[..., 1])
    law = beta_binomial.mean_law(shapes) if estimate.method == "bayes" else _fit_law(job, counts)
    return BetaBinomialFit(counts, law, shapes)


def predict(job: Job, fitted: BetaBinomialFit) -> Prediction:
    counts, law, shapes = fitted.counts, fitted.law, fitted.shapes
    chances = _chances(counts, law)
    if shapes is not None:
        flat, stream = shapes.reshape(2, -1), job.stream("rates")
        draws = beta_binomial.draw_rates(counts.successes, counts.trials, flat, stream)
        chances = replace(chances, draws=draws)
    if job.estimate.method == "bayes" and shapes is not None:
        moments = beta_binomial.posterior_moments(counts.successes, counts.trials, flat)
        chances = _chances(counts, law, moments, draws)
        heavy_tailed = SHAPES if job.keys(RateKeys).prior == "weak" else ()
        findings = describe_posterior(_posterior_parameters(shapes), draws, heavy_tailed)
    else:
        findings = _parameters(job, counts, law) + _boundary(law)
    effects = chances.means[counts.sampled] - law.mean
    findings += describe_spread(job, np.zeros(len(effects)), effects, law.variance)
    prediction = predict_rates(job, counts, chances)
    if job.keys(RateKeys).interval != "averaged" and law.dispersion > 0:
        prediction = _with_plug_in_intervals(job, counts, law, prediction)
    is_unpooled = law.dispersion > UNPOOLED_DISPERSION
    return replace(prediction, findings=findings + prediction.findings, is_unpooled=is_unpooled)


def replicate(
    job: Job, fitted: BetaBinomialFit, streams: Sequence[np.random.Generator]
) -> Replicates:
    least = beta_binomial.least_dispersion(fitted.counts.trials)
    world = replace(fitted.law, dispersion=max(fitted.law.dispersion, least))
    return as_replicates(job, [_replicate(job, fitted.counts, world, s) for s in streams])


def _replicate(job: Job, counts: Counts, world: BetaLaw, stream: np.random.Generator) -> Replicate:
    a, b = world.shapes
    chances = stream.beta(a, b, job.domain_count)
    whole_trials = np.where(counts.trials > 0, np.maximum(counts.trials.round(), 1), 0).astype(int)
    direct = divide(stream.binomial(whole_trials, chances).astype(float), whole_trials)
    counts = counts.with_direct(direct)
    law = _fit_law(job, counts)
    estimates = spread_rates(job, counts, _chances(counts, law), stream)
    return Replicate(estimates, counts.draw_whole(chances, stream), direct, _values(law))


def _sampled(counts: Counts) -> tuple[Floats, Floats]:
    return counts.successes[counts.sampled], counts.trials[counts.sampled]


def _fit_law(job: Job, counts: Counts) -> BetaLaw:
    if job.estimate.method == "moments":
        return beta_binomial.fit_moments(*_sampled(counts))
    return beta_binomial.fit_likelihood(*_sampled(counts))


def _chances(
    counts: Counts, law: BetaLaw, moments: Floats | None = None, draws: Floats | None = None
) -> Chances:
    """Without (2, D) posterior `moments`, those of the conditional beta under the law."""
    means, variances = (
        law.conditional_moments(counts.successes, counts.trials) if moments is None else moments
    )

    def simultaneous(stream: np.random.Generator, is_expected: bool) -> Floats:
        fractions = rank_fractions(means[None], [stream], counts.members)[0]
        return at_ranks(law.quantiles, fractions, counts.members, is_expected)

    return Chances(means, variances, np.full(len(means), law.mean), simultaneous, draws)


def _with_plug_in_intervals(
    job: Job, counts: Counts, law: BetaLaw, prediction: Prediction
) -> Prediction:
    """The two intervals of the paper's section 3.2, which take the shapes as known."""
    successes, trials, stream = counts.successes, counts.trials, job.stream("intervals")
    if job.keys(RateKeys).interval == "conditional" and counts.unseen_units is None:
        bounds = {"mean": law.conditional_interval(successes, trials, job.level)}
    else:
        shapes = np.repeat(law.shapes[:, None], job.keys(RateKeys).draws, axis=1)
        chances = beta_binomial.draw_rates(successes, trials, shapes, stream)
        if job.keys(RateKeys).interval == "finite_population":
            chances = law.match_ranks(chances)
        rates = counts.draw_whole(chances, stream)
        truths = job.areas.linear(job.estimate.indicators, rates)
        bounds = {name: central_interval(draws, job.level) for name, draws in truths.items()}
    figures = {name: replace(f, bounds=bounds[name]) for name, f in prediction.figures.items()}
    return replace(prediction, figures=figures)


def _values(law: BetaLaw) -> dict[str, float]:
    """Without variation between areas the shapes are infinite, and are reported as unknown."""
    shapes = law.shapes.tolist() if law.dispersion > 0 else [np.nan, np.nan]
    return dict(zip(SHAPES, shapes, strict=True)) | {
        "mean_rate": law.mean,
        "area_variance": law.variance,
    }


def _posterior_parameters(shapes: Floats) -> dict[str, Floats]:
    mean, variance = beta_binomial.beta_moments(*shapes)
    return dict(zip(SHAPES, shapes, strict=True)) | {"mean_rate": mean, "area_variance": variance}


def _parameters(job: Job, counts: Counts, law: BetaLaw) -> Findings:
    values = _values(law)
    errors: list[float | None] = [None] * len(values)
    if job.estimate.method == "ml" and 0 < law.dispersion < MOST_DISPERSION:
        errors = beta_binomial.standard_errors(*_sampled(counts), law).tolist()
    pairs = zip(values.items(), errors, strict=True)
    return Findings(tuple(Parameter(name, value, se) for (name, value), se in pairs))


def _boundary(law: BetaLaw) -> Findings:
    if law.dispersion == 0:
        verdict = (
            "The fit peaks at no variation between areas, so every area gets the common rate and "
            "the shapes are infinite. The MSE and the intervals still allow for variation too "
            "small to detect."
        )
        note = Note("synthetic: the area variance is estimated as zero")
        return Findings(checks=(Check("area_variance", 0.0, verdict, True),), notes=(note,))
    share = law.dispersion / (1 + law.dispersion)
    verdict = f"Rates vary between areas with a standard deviation of {law.variance**0.5:.2g}."
    is_extreme = law.dispersion == MOST_DISPERSION
    if is_extreme:
        verdict += " Nearly all answers within an area are the same: check the response."
    return Findings(checks=(Check("area_variance", share, verdict, is_extreme),))


MODEL = Model(fit, predict, replicate)
