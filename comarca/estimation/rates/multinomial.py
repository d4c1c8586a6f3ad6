"""Shares of several categories together, with correlated area effects (Klungøy 2001, section 6).

`mean` stands for `share=<category>` of every category, and `total` for `total=<category>`.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.special import softmax

from comarca.errors import listing, suggestion
from comarca.estimation.binomial.counts import (
    Counts,
    count_answers,
    describe_counts,
    require_areas,
)
from comarca.estimation.binomial.figures import (
    compare_without_effect,
    require_room,
    spread_draws,
    with_draws,
)
from comarca.estimation.chain.benchmark import benchmarked, describe_benchmark
from comarca.estimation.chain.ensembles.spread import ensemble_series
from comarca.estimation.chain.findings import Findings, Note
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Figures, Model, Prediction
from comarca.estimation.rates.covariates import AreaDesign, area_design
from comarca.estimation.rates.options import RateKeys
from comarca.estimation.rates.posterior_findings import describe_posterior
from comarca.methods.arrays import Floats, divide
from comarca.methods.rates.multinomial import (
    Multinomial,
    Posterior,
    covariances,
    sample_multinomial,
)
from comarca.schemas.estimate import RatioSpec

MOST_CATEGORIES, MOST_RAKES = 12, 500


@dataclass(frozen=True, repr=False)
class MultinomialFit:
    counts: Counts
    design: AreaDesign
    reference: int  # the commonest category, against which the others' log odds are taken
    posterior: Posterior


@dataclass(frozen=True, repr=False)
class Shares:
    chances: Floats  # (S, K, D)
    draws: Floats  # (S, K, D) of the domains' own shares
    best: Floats  # (K, D)
    spread: Floats  # (K, D) after the ensemble
    published: Floats  # (K, D) after benchmarking too


def fit(job: Job) -> MultinomialFit:
    categories, estimate = len(job.inputs.categories), job.keys(RateKeys)
    require_categories(job)
    counts = count_answers(job)
    require_areas(job, counts, categories + len(job.inputs.columns))
    require_room(job, estimate.draws, categories)
    design, sampled = area_design(job, counts), counts.sampled
    by_category = counts.by_category[:, sampled]
    reference = int(by_category.sum(axis=1).argmax())
    others = np.delete(by_category, reference, axis=0)
    model = Multinomial(others, counts.trials[sampled], design.rows[sampled].T, estimate.prior)
    posterior = sample_multinomial(model, estimate.draws, job.stream("parameters"))
    return MultinomialFit(counts, design, reference, posterior)


def predict(job: Job, fitted: MultinomialFit) -> Prediction:
    shares = _shares(job, fitted)
    findings = describe_posterior(_parameters(job, fitted), shares.chances)
    trend = fitted.posterior.coefficients.mean(axis=(0, 1)) @ fitted.design.rows.T
    prediction = predict_shares(job, fitted.counts, shares, _chances(fitted, trend))
    return replace(prediction, findings=findings + prediction.findings)


def indicator_name(kind: str, category: str) -> str:
    return f"{'share' if kind == 'mean' else kind}={category}"


def predict_shares(job: Job, counts: Counts, shares: Shares, synthetic: Floats) -> Prediction:
    """`synthetic` are the (K, D) shares of the same fit without its area effects."""
    findings, figures = describe_counts(job, counts), {}
    for k, category in enumerate(job.inputs.categories):
        values = job.areas.linear(job.estimate.indicators, shares.published[k])
        truths = job.areas.linear(job.estimate.indicators, shares.draws[:, k])
        for kind, value in values.items():
            name = indicator_name(kind, category)
            figures[name] = with_draws(job, Figures(value, is_rate=kind == "mean"), truths[kind])
        name, chances = f"share={category}", shares.chances[:, k]
        moments = chances.mean(axis=0), chances.var(axis=0)
        findings += compare_without_effect(counts, name, *moments, synthetic[k])
        findings += ensemble_series(job, name, shares.best[k], shares.spread[k])
        if job.estimate.benchmark:
            moved = shares.spread[k], shares.published[k], counts.direct[k]
            findings += describe_benchmark(job, name, *moved)
    for name, ratio in job.estimate.ratios.items():
        figures[name] = _ratio(job, ratio, shares)
        empty = np.isnan(figures[name].value)
        findings += Findings(notes=(Note("nobody is in its denominator", empty, "missing", name),))
    return Prediction(figures, findings)


def _shares(job: Job, fitted: MultinomialFit) -> Shares:
    counts, posterior, stream = fitted.counts, fitted.posterior, job.stream("rates")
    z = np.empty((*posterior.effects.shape[:-1], job.domain_count))
    z[..., counts.sampled] = posterior.effects
    unsampled = counts.trials == 0
    z[..., unsampled] = stream.standard_normal((*z.shape[:-1], int(unsampled.sum())))
    logits = posterior.coefficients @ fitted.design.rows.T + posterior.roots @ z
    chances = _chances(fitted, logits.reshape(-1, *logits.shape[2:]))
    return shares_from(job, counts, chances, stream, chances.mean(axis=0))


def shares_from(
    job: Job, counts: Counts, chances: Floats, stream: np.random.Generator, expected: Floats
) -> Shares:
    """From (S, K, D) draws of the chances, and their (K, D) posterior mean."""
    draws = chances
    if counts.unseen_units is not None:
        draws = counts.whole_shares(counts.draw_unseen(chances, stream))
    published = best = counts.whole_shares(expected)
    if job.estimate.ensemble == "triple_goal":
        spread = np.stack(
            [spread_draws(job, counts, row, draws[:, k]) for k, row in enumerate(best)]
        )
        spread = np.where(spread.sum(axis=0) == 0, best, spread)
        published = spread / spread.sum(axis=0)
    if job.estimate.benchmark is None:
        return Shares(chances, draws, best, published, published)
    return Shares(chances, draws, best, published, benchmarked_shares(job, counts, published))


def benchmarked_shares(job: Job, counts: Counts, shares: Floats) -> Floats:
    """(K, D): meet each category's targets and add to one in turn, as in raking."""
    for _ in range(MOST_RAKES):
        met = benchmarked(job, {"mean": shares}, {"mean": counts.direct})["mean"]
        met = met[:, : job.domain_count]
        shares = divide(met, met.sum(axis=0))
        if np.abs(shares - met).max() < 1e-10:
            return shares
    raise job.refusal(
        "the shares cannot meet the direct estimates and add to one. Remove `benchmark`, or "
        "benchmark to larger regions.",
    )


def _chances(fitted: MultinomialFit, logits: Floats) -> Floats:
    """(..., K, D) from (..., K − 1, D)."""
    return np.asarray(softmax(np.insert(logits, fitted.reference, 0, axis=-2), axis=-2))


def _ratio(job: Job, ratio: RatioSpec, shares: Shares) -> Figures:
    """The ratio of the published shares, so that the table agrees with itself."""
    is_rate = set(ratio.numerator) <= set(ratio.denominator)
    figure = Figures(ratio_of(job, ratio, shares.published), is_rate=is_rate)
    return with_draws(job, figure, ratio_of(job, ratio, shares.draws, shares.chances))


def ratio_of(job: Job, ratio: RatioSpec, shares: Floats, chances: Floats | None = None) -> Floats:
    """(..., A) from (..., K, D). Where a tiny population has nobody in the denominator, the
    chances stand in."""
    above, below = (
        job.areas.means(shares[..., np.isin(job.inputs.categories, part), :].sum(axis=-2))
        for part in (ratio.numerator, ratio.denominator)
    )
    values = divide(above, below)
    if chances is None or not (empty := np.isnan(values)).any():
        return values
    return np.where(empty, ratio_of(job, ratio, chances), values)


def _parameters(job: Job, fitted: MultinomialFit) -> dict[str, Floats]:
    others = [name for k, name in enumerate(job.inputs.categories) if k != fitted.reference]
    variances, correlations = covariances(fitted.posterior.roots)
    parameters = {
        f"{name}[{category}]": draws[..., k]
        for name, draws in fitted.design.coefficients(fitted.posterior.coefficients).items()
        for k, category in enumerate(others)
    }
    parameters |= {f"area_variance[{name}]": variances[..., k] for k, name in enumerate(others)}
    for pair, (first, second) in enumerate(combinations(others, 2)):
        parameters[f"area_correlation[{first},{second}]"] = correlations[..., pair]
    return parameters


def require_categories(job: Job) -> None:
    known = job.inputs.categories
    if len(known) > MOST_CATEGORIES:
        raise job.refusal(
            f"the response has {len(known):,} categories, and the limit is {MOST_CATEGORIES}. "
            "Check that it is the right column, or merge categories.",
        )
    for name, ratio in job.estimate.ratios.items():
        for category in (*ratio.numerator, *ratio.denominator):
            if category not in known:
                raise job.refusal(
                    f"the ratio `{name}` names `{category}`, which no respondent has."
                    f"{suggestion(category, known)} Use the categories "
                    f"{listing(known, MOST_CATEGORIES)}.",
                )


MODEL = Model(fit, predict)
