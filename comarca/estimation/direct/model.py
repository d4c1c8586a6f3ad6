"""Direct estimates as a model of the chain: their notes, and their bootstrap."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from comarca.estimation.chain.findings import Check, Findings, Note
from comarca.estimation.chain.indicators import (
    line_parameters,
    poverty_line,
)
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Figures, Model, Prediction, Replicates, Values
from comarca.estimation.design_based.figures import (
    cluster_counts,
    direct_figures,
    direct_values,
    linearised_figures,
    replicate_values,
)
from comarca.estimation.design_based.intervals import with_design_intervals
from comarca.methods.arrays import Bools

# Respondents who were left out move the mean of normalised weights a little.
MOST_NORMALISED_WEIGHT = 1.15


def _fit(job: Job) -> Mapping[str, Figures]:
    is_replicated = job.inputs.sample.design.replication is not None
    if job.estimate.uncertainty == "analytic" or is_replicated:
        return direct_figures(job)
    return {name: Figures(v) for name, v in direct_values(job, job.estimate.indicators).items()}


def _predict(job: Job, figures: Mapping[str, Figures]) -> Prediction:
    findings = Findings(line_parameters(poverty_line(job, job.inputs.sample.y)))
    findings += _unexpanded_total(job)
    if job.estimate.uncertainty == "none":
        return Prediction(figures, findings, is_unpooled=True)
    is_lone = (cluster_counts(job) == 1) & ~job.is_fully_observed
    notes = (*_lone_notes(job, is_lone), *_no_variation_notes(job, figures, is_lone))
    findings += Findings(notes=notes) + _lone_cluster_findings(job)
    return Prediction(figures, findings, is_unpooled=True, without_mse=is_lone)


def _unexpanded_total(job: Job) -> Findings:
    """Weights that were scaled to a mean of one, or to a sum of one, count nobody."""
    sample = job.inputs.sample
    if "total" not in job.estimate.indicators or job.inputs.domains.sizes is not None:
        return Findings()
    weights = sample.weight / sample.persons
    if weights.mean() > MOST_NORMALISED_WEIGHT:
        return Findings()
    verdict = (
        f"The weights add up to the sample size, or less: their mean is {weights.mean():.2g}. "
        "So a total counts respondents, not the population. Name the unscaled `weight`, or give "
        "the population in a [register], or in [totals] with `size`."
    )
    text = "the weights add up to the sample size: a total needs the population"
    return Findings(
        checks=(Check("normalised_weights", float(weights.mean()), verdict, attention=True),),
        notes=(Note(text, None, "unreliable", "total"),),
    )


def _lone_notes(job: Job, is_lone: Bools) -> Iterator[Note]:
    unit = "cluster" if job.inputs.sample.design.is_clustered else "respondent"
    yield Note(f"one {unit} gives no variance", is_lone)


def _no_variation_notes(job: Job, figures: Mapping[str, Figures], is_lone: Bools) -> Iterator[Note]:
    if job.estimate.uncertainty != "analytic":
        figures = linearised_figures(
            job,
            [name for name in figures if name not in job.own_indicators],
            poverty_line(job, job.inputs.sample.y),
        )
    for name, figure in figures.items():
        seems_exact = (np.asarray(figure.mse) == 0) & ~job.is_fully_observed & ~is_lone
        yield Note(
            "no variation in the sample, so the error is understated",
            seems_exact,
            "unreliable",
            name,
        )


def _lone_cluster_findings(job: Job) -> Findings:
    sample = job.inputs.sample
    strata = sample.design.stratum_of_cluster
    is_lone = np.bincount(strata) == 1
    if not is_lone.any() or sample.design.replication is not None:
        return Findings()
    verdict = (
        f"Strata with a single cluster: {is_lone.sum():,}. Each such cluster is compared with the "
        "area's estimate instead of its stratum's, which tends to overstate the variance. "
        "Merge each of these strata with a similar one."
    )
    return Findings(checks=(Check("lone_clusters", int(is_lone.sum()), verdict, attention=True),))


def _replicate(
    job: Job, figures: Mapping[str, Figures], streams: Sequence[np.random.Generator]
) -> Replicates:
    truths: Values = {name: figure.value[None] for name, figure in figures.items()}
    is_settled = job.is_fully_observed | (cluster_counts(job) == 1)
    drawn = replicate_values(job, job.estimate.indicators, streams)
    return Replicates({n: np.where(is_settled, truths[n], drawn[n]) for n in drawn}, truths)


MODEL = Model(_fit, _predict, _replicate, conclude=with_design_intervals)
