"""What the predictors of whole distributions hand to the chain, for a sample and its replicates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from comarca.estimation.chain.findings import Findings, Note, Parameter
from comarca.estimation.chain.indicators import direct_means, line_parameters
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Figures, Prediction, Replicates, Values
from comarca.estimation.chain.unmodelled import gaps_to_direct
from comarca.estimation.distributions.simulated_population import Drawn
from comarca.methods.arrays import Floats


@dataclass(frozen=True, repr=False)
class Estimated:
    """From one sample's responses."""

    figures: Values  # (A,) by indicator
    line: float
    parameters: Values  # (1,) those that take their standard error from the bootstrap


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
        direct=direct_means(job, y, line),
        gaps={} if job.estimate.uncertainty == "none" else gaps_to_direct(job, y, figures, line),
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
        direct = direct_means(job, drawn.y, found.line)
        gaps = gaps_to_direct(job, drawn.y, found.figures, found.line)
        rows.append((found.figures, drawn.truth, parameters, direct, gaps))
    return Replicates(*(_stacked(column) for column in zip(*rows, strict=True)))


def _stacked(rows: Sequence[Values]) -> dict[str, Floats]:
    return {name: np.stack([row[name] for row in rows]) for name in rows[0]}
