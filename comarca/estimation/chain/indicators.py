"""A job's indicators for its areas, from units with weights."""

from collections.abc import Sequence

import numpy as np

from comarca.errors import InputError
from comarca.estimation.chain.findings import Parameter
from comarca.estimation.chain.job import Job
from comarca.methods.arrays import Floats, Ints, group_means
from comarca.methods.indicators import Distributions, distribution, gaps, indicator, own_indicator
from comarca.methods.numerics.ragged import Block, blocks_of, sorted_rows
from comarca.schemas.indicators import ADDITIVE, WITH_POVERTY_LINE

POVERTY_SHARE = 0.6  # of the national median
_GAP_POWERS = {"poverty_rate": 0, "fgt1": 1, "fgt2": 2}


def uses_poverty_line(job: Job) -> bool:
    return any(n in (*WITH_POVERTY_LINE, *job.own_indicators) for n in job.estimate.indicators)


def poverty_line(job: Job, y: Floats) -> float:
    """The spec's, or else from (n,) responses with the survey's weights. NaN if none is needed."""
    if not uses_poverty_line(job):
        return np.nan
    return job.estimate.poverty_line or line_of(job, distribution(y, job.inputs.sample.weight))


def line_of(job: Job, nation: Distributions) -> float:
    line = job.estimate.poverty_line or POVERTY_SHARE * float(nation.quantile(0.5)[0])
    if line <= 0 and any(name in WITH_POVERTY_LINE for name in job.estimate.indicators):
        raise InputError(
            f"Estimate `{job.estimate.name}`: the national median of the response is not positive, "
            "so 60% of it is no poverty line. Set `poverty_line`."
        )
    return line


def line_parameters(line: float) -> tuple[Parameter, ...]:
    return () if np.isnan(line) else (Parameter("poverty_line", line),)


def measure(
    job: Job, rows: Distributions, name: str, line: float, eurostat: bool = False
) -> Floats:
    """(R,) one of the spec's indicators, or one of the caller's."""
    if name in job.own_indicators:
        return own_indicator(rows, job.own_indicators[name], line)
    return indicator(rows, name, line, eurostat)


def indicators_by_group(
    job: Job,
    names: Sequence[str],
    blocks: tuple[Block, ...],
    groups: int,
    units: tuple[Floats, Floats | None],
    line: float,
    eurostat: bool = False,
) -> dict[str, Floats]:
    """(..., groups) from (..., m) values with their (m,) weights. NaN for an empty group."""
    draws = units[0].shape[:-1]
    found = {name: np.full((*draws, groups), np.nan) for name in names}
    for chosen, rows in sorted_rows(blocks, *units):
        for name in names:
            found[name][..., chosen] = measure(job, rows, name, line, eurostat).reshape(*draws, -1)
    return found


def indicators_by_area(
    job: Job,
    values: Floats,
    weights: Floats | None,
    domain: Ints,
    line: float,
    eurostat: bool = False,
    names: Sequence[str] = (),
) -> dict[str, Floats]:
    """(..., A) by name, or by the job's indicators, from (..., m) values. A total is Σ w·y."""
    names, levels = names or job.estimate.indicators, []
    for grouping in job.areas.groupings:
        count = len(grouping.labels)
        blocks = blocks_of(grouping.of_domain[domain], count)
        levels.append(
            indicators_by_group(job, names, blocks, count, (values, weights), line, eurostat)
        )
    return {name: np.concatenate([level[name] for level in levels], axis=-1) for name in names}


def direct_means(job: Job, y: Floats, line: float) -> dict[str, Floats]:
    """(D,) Hájek means of the additive indicators, if the job is benchmarked to them."""
    if job.estimate.benchmark is None:
        return {}
    sample = job.inputs.sample
    return {
        name: group_means(
            gaps(y, line, _GAP_POWERS[name]) if name in _GAP_POWERS else y,
            sample.weight,
            sample.domain,
            job.domain_count,
        )
        for name in job.estimate.indicators
        if name in ADDITIVE
    }
