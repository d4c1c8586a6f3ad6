"""Changes since earlier periods, and each domain's series. Both come from the one fit."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from comarca.estimation.borrowing.periods import compared_periods, period_labels, positions_of
from comarca.estimation.chain.findings import Findings, Note, Series
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Figures, Prediction
from comarca.schemas.indicators import change_name

ByIndicator = Mapping[str, Figures]


def with_time(
    job: Job,
    prediction: Prediction,
    level_in: Callable[[int], ByIndicator],
    change_since: Callable[[int], ByIndicator],
) -> Prediction:
    """Both functions take a period's index. Their figures are benchmarked already."""
    if job.inputs.history is None:
        return prediction
    figures, notes = dict(prediction.figures), []
    for lag, period in compared_periods(job).items():
        changes = None if period is None else change_since(period)
        for indicator, level in prediction.figures.items():
            name, unknown = change_name(indicator, lag), np.full(len(job.areas), np.nan)
            change = changes[indicator] if changes else Figures(unknown, unknown)
            figures[name] = replace(change, is_rate=level.is_rate, change_in=level.value)
            if period is None:
                notes.append(Note("the earlier period is missing", None, "missing", name))
                continue
            label, lacking = period_labels(job)[period], ~job.inputs.history.is_there[period]
            notes.append(Note(f"against {label}", None, "ok", name))
            notes.append(Note(f"not in the deliveries of {label}", lacking, "caution", name))
    findings = Findings(notes=tuple(notes), series=_series(job, level_in))
    return replace(prediction, figures=figures, findings=prediction.findings + findings)


def _series(job: Job, level_in: Callable[[int], ByIndicator]) -> tuple[Series, ...]:
    """`history:<indicator>`, by period. x counts periods, with the published one at zero."""
    positions, domains, series = positions_of(job), np.arange(job.domain_count), []
    for period, label in enumerate(period_labels(job) if len(positions) > 1 else ()):
        x = np.full(job.domain_count, float(positions[period] - positions[-1]))
        for name, figure in level_in(period).items():
            has_error = figure.mse is not None and job.estimate.uncertainty != "none"
            se = np.sqrt(np.asarray(figure.mse)[domains]) if has_error else None
            series.append(Series(f"history:{name}", x, figure.value[domains], label, se, domains))
    return tuple(series)
