"""`logit_normal` and `multinomial` with strength from other periods, neighbours and regions.

The posterior of the log odds is taken as normal. A binary response has one log odds, a
multinomial one for each category but the commonest.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from comarca.estimation.binomial.counts import Counts, as_sampled, given_register
from comarca.estimation.binomial.figures import Chances, predict_rates, require_room, with_draws
from comarca.estimation.borrowing.changes import with_time
from comarca.estimation.borrowing.fit import Borrowed, Problem, borrow
from comarca.estimation.borrowing.periods import (
    by_period,
    period_jobs,
    persistence,
    sampling_correlations,
)
from comarca.estimation.borrowing.regression import regression_of
from comarca.estimation.chain.benchmark import benchmarked
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Figures, Model, Prediction
from comarca.estimation.rates import multinomial
from comarca.estimation.rates.covariates import offset_of
from comarca.estimation.rates.options import RateKeys
from comarca.methods.arrays import Floats, divide
from comarca.methods.borrowing.breaks import poisson_discount
from comarca.methods.borrowing.counts import Expansion, normal_points, shares_of, starting_logits
from comarca.methods.ensembles import spreading
from comarca.methods.rates.priors import coefficient_precisions

TYPICAL_VARIANCE = 0.2  # of log odds between domains; only the search starts from it
SERIES_DRAWS = 400


@dataclass(frozen=True, repr=False)
class PanelFit:
    counts: list[Counts]  # by period
    reference: int
    offset: Floats  # (D, T, 1)
    borrowed: Borrowed

    def chances(self, logits: Floats, period: int) -> Floats:
        """(..., K, D) of every category, from (..., D, K − 1) log odds without the offset."""
        shares = np.swapaxes(shares_of(logits + self.offset[:, period]), -1, -2)
        return np.insert(shares, self.reference, 1 - shares.sum(axis=-2), axis=-2).clip(0)

    def expected(self, period: int) -> Floats:
        """(K, D)"""
        points, weights = normal_points(
            self.borrowed.mean[:, period], self.borrowed.variance(period)
        )
        return np.tensordot(weights, self.chances(points, period), 1)

    def drawn(self, period: int) -> Floats:
        """(S, K, D)"""
        return self.chances(self.borrowed.draws[period], period)


def fit(job: Job) -> PanelFit:
    categories, draws = job.inputs.categories, job.keys(RateKeys).draws
    if categories:
        multinomial.require_categories(job)
    require_room(job, draws, max(len(categories), 1) * (1 + len(job.estimate.changes)))
    counts = given_register(period_jobs(job), by_period(job, as_sampled))
    every = np.stack([own.by_category.T for own in counts], axis=1)  # (D, T, K)
    trials = np.column_stack([own.trials for own in counts])
    for name, total in zip(
        categories or ("success", "failure"), every.sum(axis=(0, 1)), strict=True
    ):
        if total == 0:
            raise job.refusal(
                f"no period has a single respondent with `{name}`, so no rate can be fitted. Check "
                "the coding and `success`, or merge the category with another."
            )
    reference = int(every.sum(axis=(0, 1)).argmax()) if categories else 1
    others = np.delete(np.arange(every.shape[2]), reference)
    offset = np.column_stack(by_period(job, offset_of))[..., None]
    regression, (correlations, findings) = (
        regression_of(job, trials > 0, len(others)),
        sampling_correlations(job),
    )
    cases, own = every[..., others], np.eye(len(others))
    expansion = Expansion(
        cases, trials, offset, correlations[others], starting_logits(cases, trials)
    )
    observations = expansion.first(
        np.asarray(np.kron(regression.x, own)),
        np.repeat(coefficient_precisions(len(regression.names), "weak"), len(others)),
        np.repeat(regression.penalised, len(others)),
    )
    names = tuple(categories[k] for k in others) if categories else ("",)
    problem = Problem(
        regression,
        observations,
        TYPICAL_VARIANCE,
        trials > 0,
        poisson_discount,
        expansion.renew,
        names,
    )
    borrowed = borrow(job, problem, draws)
    return PanelFit(
        counts, reference, offset, replace(borrowed, findings=borrowed.findings + findings)
    )


def predict(job: Job, fitted: PanelFit) -> Prediction:
    jobs, last = period_jobs(job), len(fitted.counts) - 1
    counts, expected, drawn = fitted.counts[last], fitted.expected(last), fitted.drawn(last)
    synthetic = fitted.chances(fitted.borrowed.synthetic, last)
    if job.inputs.categories:
        shares = multinomial.shares_from(job, counts, drawn, job.stream("unseen"), expected)
        prediction = multinomial.predict_shares(job, counts, shares, synthetic)
    else:
        rates, spread = drawn[:, 0], _simultaneous(fitted)
        chances = Chances(expected[0], rates.var(axis=0), synthetic[0], spread, rates)
        prediction = predict_rates(job, counts, chances)
    return with_time(
        job,
        replace(prediction, findings=fitted.borrowed.findings + prediction.findings),
        lambda period: _levels(jobs[period], fitted, period),
        lambda period: _changes(jobs[last], jobs[period], fitted, period),
    )


def _simultaneous(fitted: PanelFit) -> Callable[[np.random.Generator, bool], Floats]:
    """The effects' variance is what it is expected to be over these domains, in this period."""
    borrowed = fitted.borrowed
    effects = (borrowed.mean[:, -1] - borrowed.synthetic).T
    variance = effects.var(axis=1, ddof=1) + borrowed.variance(-1).mean()

    def spread(stream: np.random.Generator, is_expected: bool) -> Floats:
        moved = spreading.simultaneous(
            effects, variance, [stream], fitted.counts[-1].members, is_expected
        )
        return np.asarray(fitted.chances(borrowed.synthetic + moved.T, -1)[0])

    return spread


def _indicators(job: Job, shares: Floats, otherwise: Floats | None = None) -> dict[str, Floats]:
    """(..., A) by name, from (..., K, D). `otherwise` stands in for an empty denominator."""
    if not job.inputs.categories:
        return job.areas.linear(job.estimate.indicators, shares[..., 0, :])
    found = {
        multinomial.indicator_name(kind, category): values
        for k, category in enumerate(job.inputs.categories)
        for kind, values in job.areas.linear(job.estimate.indicators, shares[..., k, :]).items()
    }
    for name, ratio in job.estimate.ratios.items():
        found[name] = multinomial.ratio_of(job, ratio, shares, otherwise)
    return found


def _values(job: Job, fitted: PanelFit, period: int) -> dict[str, Floats]:
    """(A,) the best predictions, benchmarked to that period's direct estimates."""
    counts = fitted.counts[period]
    shares = counts.whole_shares(fitted.expected(period))
    if job.estimate.benchmark and job.inputs.categories:
        shares = multinomial.benchmarked_shares(job, counts, shares)
    elif job.estimate.benchmark:
        shares = benchmarked(job, {"mean": shares[:1]}, {"mean": counts.direct[:1]})["mean"]
    return _indicators(job, shares[:, : job.domain_count])


def _levels(job: Job, fitted: PanelFit, period: int) -> dict[str, Figures]:
    borrowed, counts, stream = fitted.borrowed, fitted.counts[period], job.stream("series", period)
    mean, root = borrowed.mean[:, period], np.linalg.cholesky(borrowed.variance(period))
    noise = stream.standard_normal((SERIES_DRAWS, *mean.shape))
    chances = fitted.chances(mean + np.matvec(root, noise), period)
    truths = _indicators(job, counts.whole_shares(counts.draw_unseen(chances, stream)), chances)
    return {
        name: Figures(value, ((truths[name] - value) ** 2).mean(axis=0))
        for name, value in _values(job, fitted, period).items()
    }


def _changes(now: Job, then: Job, fitted: PanelFit, period: int) -> dict[str, Figures]:
    """The unseen units are much the same people in both periods, so they stray together."""
    last, stream = len(fitted.counts) - 1, now.stream("changes", period)
    before, after = fitted.drawn(period), fitted.drawn(last)
    earlier = fitted.counts[period].draw_unseen(before, stream) - before
    later = fitted.counts[last].draw_unseen(after, stream) - after
    kept = persistence(now)[:, period, last, None]
    like_later = later * divide(earlier.std(axis=0), later.std(axis=0), 0.0)
    earlier = kept * like_later + np.sqrt(1 - kept**2) * earlier
    old = _indicators(then, fitted.counts[period].whole_shares((before + earlier).clip(0)), before)
    new = _indicators(now, fitted.counts[last].whole_shares(after + later), after)
    values, figures = _values(then, fitted, period), {}
    for name, value in _values(now, fitted, last).items():
        figures[name] = with_draws(now, Figures(value - values[name]), new[name] - old[name])
    return figures


MODEL = Model(fit, predict)
