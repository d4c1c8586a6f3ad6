"""What the predictors of whole distributions hand to the chain, for a sample and its replicates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from comarca.estimation.chain.findings import Findings, Note, Parameter
from comarca.estimation.chain.indicators import direct_means, indicators_by_area, line_parameters
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Figures, Prediction, Replicates, Values
from comarca.estimation.distributions.fence import is_inside
from comarca.estimation.distributions.simulated_population import Drawn
from comarca.methods.arrays import Floats, divide


@dataclass(frozen=True, repr=False)
class Estimated:
    """From one sample's responses."""

    figures: Values  # (A,) by indicator
    line: float
    parameters: Values  # (1,) those that take their standard error from the bootstrap
    screened: Floats | None = None  # (n,) the responses as they count, if some were set aside
    exposure: Floats | float = 1.0  # (A,) the share of each figure that rests on the model


def prediction_of(
    job: Job, estimated: Estimated, findings: Findings, is_unpooled: bool = False
) -> Prediction:
    y, figures, line = job.inputs.sample.y, estimated.figures, estimated.line
    own = tuple(Parameter(name, float(v[0])) for name, v in estimated.parameters.items())
    findings += Findings(own + line_parameters(line))
    if "s80_s20" in figures:
        text = "undefined where the poorest fifth has no income: use s20_s80"
        findings += Findings(notes=(Note(text, np.isnan(figures["s80_s20"]), "ok", "s80_s20"),))
    return Prediction(
        figures={name: Figures(values) for name, values in figures.items()},
        findings=findings,
        direct=_targets(job, y, estimated),
        gaps={} if job.estimate.uncertainty == "none" else _gaps_to_direct(job, y, estimated),
        exposure=estimated.exposure,
        is_unpooled=is_unpooled,
    )


def replicates_of(
    job: Job,
    streams: Sequence[np.random.Generator],
    draw: Callable[[np.random.Generator], Drawn],
    estimate: Callable[[Floats, np.random.Generator], Estimated],
) -> Replicates:
    rows = []
    for stream in streams:
        drawn = draw(stream)
        found = estimate(drawn.y, stream)
        parameters = {name: values[0] for name, values in found.parameters.items()}
        if job.estimate.poverty_line is None:
            parameters["poverty_line"] = np.float64(found.line)
        direct = _targets(job, drawn.y, found)
        gaps = _gaps_to_direct(job, drawn.y, found)
        rows.append((found.figures, drawn.truth, parameters, direct, gaps))
    return Replicates(*(_stacked(column) for column in zip(*rows, strict=True)))


def _targets(job: Job, y: Floats, estimated: Estimated) -> dict[str, Floats]:
    """A benchmark must not bring back what the fence set aside."""
    counted = y if estimated.screened is None else estimated.screened
    return direct_means(job, counted, estimated.line)


def _stacked(rows: Sequence[Values]) -> dict[str, Floats]:
    return {name: np.stack([row[name] for row in rows]) for name in rows[0]}


def _gaps_to_direct(job: Job, y: Floats, estimated: Estimated) -> dict[str, Floats]:
    """(A,) by indicator. The direct estimates leave out outliers, which are no model's fault."""
    sample, kept = job.inputs.sample, is_inside(job, y)
    estimates, line = estimated.figures, estimated.line
    source = {"total": "mean", "s80_s20": "s20_s80"}
    names = tuple(dict.fromkeys(source.get(name, name) for name in estimates))
    weights = sample.weight[kept] if np.ptp(sample.weight) else None
    direct = indicators_by_area(job, y[kept], weights, sample.domain[kept], line, names=names)
    gaps = {name: direct[source.get(name, name)] - values for name, values in estimates.items()}
    if "total" in gaps and job.inputs.domains.sizes is not None:
        gaps["total"] = (
            direct["mean"] * job.areas.sums(job.inputs.domains.sizes) - estimates["total"]
        )
    if "s80_s20" in gaps:  # to first order, since the direct ratio itself can be infinite
        ratio = estimates["s80_s20"]
        gaps["s80_s20"] = ratio * (1 - ratio * direct["s20_s80"])
    exposure = np.asarray(estimated.exposure)
    return {name: divide(gap, exposure) for name, gap in gaps.items()}
