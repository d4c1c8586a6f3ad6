"""From what is known of each domain's chance θ to the figures of a binomial model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from comarca.estimation.binomial.counts import Counts, describe_counts
from comarca.estimation.chain.benchmark import benchmarked
from comarca.estimation.chain.ensembles.spread import ensemble_series
from comarca.estimation.chain.findings import Check, Findings, Note, Series
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Figures, Prediction, Replicates
from comarca.methods.arrays import Floats
from comarca.methods.ensembles import spreading
from comarca.methods.ensembles.triple_goal import rank_intervals, triple_goal

MOST_DRAWN_RATES = 100_000_000


@dataclass(frozen=True, repr=False)
class Chances:
    """θ given the sample."""

    means: Floats  # (D,)
    variances: Floats  # (D,)
    synthetic: Floats | None  # (D,) by the same fit without its area effect, if it has one
    # (D,) from a stream that breaks ties, and whether to take the expected order statistics.
    simultaneous: Callable[[np.random.Generator, bool], Floats] | None
    draws: Floats | None = None  # (S, D)


@dataclass(frozen=True, repr=False)
class Replicate:
    """One bootstrap world. Arrays are (D,)."""

    estimates: Floats
    truths: Floats
    direct: Floats
    parameters: Mapping[str, float]


def as_replicates(job: Job, worlds: Sequence[Replicate]) -> Replicates:
    indicators, names = job.estimate.indicators, worlds[0].parameters
    return Replicates(
        estimates=job.areas.linear(indicators, np.stack([w.estimates for w in worlds]).clip(0, 1)),
        truths=job.areas.linear(indicators, np.stack([w.truths for w in worlds])),
        parameters={name: np.array([w.parameters[name] for w in worlds]) for name in names},
        direct={"mean": np.stack([w.direct for w in worlds])},
    )


def predict_rates(job: Job, counts: Counts, chances: Chances) -> Prediction:
    direct = {"mean": counts.direct[0]}
    best, draws = counts.whole(chances.means), None
    if chances.draws is not None:
        draws = counts.draw_whole(chances.draws, job.stream("unseen"))
    if job.estimate.ensemble == "triple_goal" and draws is not None:
        spread = spread_draws(job, counts, best, draws)
    else:
        spread = spread_rates(job, counts, chances, job.stream("ties"))
    rates = spread.clip(0, 1)
    values = job.areas.linear(job.estimate.indicators, rates)
    figures = {name: Figures(value, is_rate=name == "mean") for name, value in values.items()}
    if draws is not None:
        figures = _with_errors(job, figures, draws, direct)
    is_cut = np.abs(rates - spread) > 0
    findings = describe_counts(job, counts) + ensemble_series(job, "mean", best, rates)
    findings += Findings(
        notes=(Note("the ensemble left [0, 1], and was cut to it", is_cut, "caution"),)
    )
    if chances.synthetic is not None:
        moments = chances.means, chances.variances
        findings += compare_without_effect(counts, "mean", *moments, chances.synthetic)
    return Prediction(figures, findings, direct)


def spread_rates(job: Job, counts: Counts, chances: Chances, stream: np.random.Generator) -> Floats:
    """(D,) rates after an ensemble that needs no draws. A stretched rate may be outside [0, 1]."""
    if job.estimate.ensemble == "simultaneous":
        assert chances.simultaneous is not None
        spread = chances.simultaneous(stream, job.estimate.expects_order_statistics)
        return counts.whole(np.where(counts.members, spread, chances.means))
    best = counts.whole(chances.means)
    if job.estimate.ensemble != "constrained":
        return best
    variances = chances.variances
    if counts.unseen_units is not None:
        unit_variance = chances.means * (1 - chances.means) - variances
        variances = counts.unseen**2 * (variances + unit_variance / counts.unseen_units)
    stretched = spreading.constrained(best[None], variances[None], counts.members)[0]
    return np.where(job.is_census, best, stretched)


def spread_draws(job: Job, counts: Counts, best: Floats, draws: Floats) -> Floats:
    """(D,) the triple-goal rates, from the best ones and (S, D) draws."""
    spread = best.copy()
    spread[counts.members] = triple_goal(draws[:, counts.members])
    return np.where(job.is_census, best, spread)


def with_draws(job: Job, figure: Figures, draws: Floats) -> Figures:
    """The expected squared error and the central interval, from (S, A) draws of the truth."""
    mse = ((draws - figure.value) ** 2).mean(axis=0)
    ranks = None
    if job.estimate.ensemble == "triple_goal" and figure.is_rate:
        ranks = rank_intervals(draws[:, : job.domain_count], job.level)
    return replace(figure, mse=mse, bounds=central_interval(draws, job.level), ranks=ranks)


def central_interval(draws: Floats, level: float) -> Floats:
    """(2, A) from (S, A). Bounds are values that were drawn, as a small population's must be."""
    ordered = np.array(draws.T, order="C")
    ordered.sort(axis=1)
    outside = int(len(draws) * (1 - level) / 2)
    return ordered[:, [outside, -1 - outside]].T


def require_room(job: Job, draws: int, categories: int = 1) -> None:
    rates = draws * len(job.areas) * categories
    if rates > MOST_DRAWN_RATES:
        raise job.refusal(
            f"{draws:,} draws for {len(job.areas):,} areas make {rates:,} rates, and "
            f"the limit is {MOST_DRAWN_RATES:,}. Lower `draws`.",
        )


def compare_without_effect(
    counts: Counts, indicator: str, means: Floats, variances: Floats, synthetic: Floats
) -> Findings:
    """Klungøy (2001, section 6): the posterior variance against a synthetic rate's bias²."""
    sampled = counts.sampled
    with_effect, without = variances[sampled], (means - synthetic)[sampled] ** 2
    wins = with_effect < without
    reach = counts.trials[sampled] @ wins / counts.trials.sum()
    verdict = (
        f"In {wins.sum():,} of the {len(sampled):,} sampled domains, with {reach:.0%} of the "
        "sample, the model without area effects is off by more than this model's standard error."
    )
    return Findings(
        checks=(Check(f"no_effect_mse:{indicator}", float(wins.mean()), verdict),),
        series=(Series("no_effect_mse", with_effect, without, indicator, domain=sampled),),
    )


def _with_errors(
    job: Job, figures: dict[str, Figures], draws: Floats, direct: dict[str, Floats]
) -> dict[str, Figures]:
    """The chain adds the squared move of a benchmark to the MSE, which is exact for a posterior
    mean only. So the error is taken around the benchmarked value, less that move.
    """
    truths = job.areas.linear(job.estimate.indicators, draws)
    values = {name: figure.value[None] for name, figure in figures.items()}
    finals = benchmarked(job, values, {"mean": direct["mean"][None]})
    result = {}
    for name, figure in figures.items():
        final = with_draws(job, replace(figure, value=finals[name][0]), truths[name])
        move = (final.value - figure.value) ** 2
        result[name] = replace(final, value=figure.value, mse=np.asarray(final.mse) - move)
    return result
