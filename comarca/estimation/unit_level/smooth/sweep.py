"""The fit at several bandwidths, from fixed to mixed (Lombardía and Sperlich 2008, section 4)."""

from dataclasses import dataclass, replace

import numpy as np

from comarca.estimation.chain.findings import Check, Findings, Series
from comarca.estimation.chain.job import Job
from comarca.estimation.unit_level.analytic_error import standard_errors
from comarca.estimation.unit_level.options import UnitKeys
from comarca.estimation.unit_level.regression import (
    Regression,
    at_bandwidth,
    parameter_values,
    regress,
)
from comarca.estimation.unit_level.smooth.bands import parameter_errors
from comarca.methods.arrays import Floats
from comarca.methods.unit_level.nested_error import UnidentifiedError, statistics
from comarca.methods.unit_level.smooth.smoothing import BackfitError

DEFAULT_SWEEP = (0.0, 0.2, 0.4, 0.8, 1.6, np.inf)


@dataclass(frozen=True)
class _Stop:
    values: dict[str, Floats]
    errors: dict[str, float]
    signs: Floats  # (G,) of each sampled domain's predicted mean, less the mean of them all


def bandwidth_sweep(job: Job, regression: Regression) -> Findings:
    bandwidths = DEFAULT_SWEEP if job.keys(UnitKeys).sweep is None else job.keys(UnitKeys).sweep
    if job.estimate.model != "semiparametric" or not bandwidths:
        return Findings()
    tried = {h: _stop(job, regression, h) for h in sorted({*bandwidths, np.inf})}
    stops = {h: stop for h, stop in tried.items() if stop is not None}
    x, mixed = np.array(list(stops)), stops[np.inf]
    series = [
        Series(
            "sweep",
            x,
            np.array([stop.values[name][0] for stop in stops.values()]),
            name,
            np.array([stop.errors.get(name, np.nan) for stop in stops.values()]),
        )
        for name in mixed.values
    ]
    changes = np.array([(stop.signs != mixed.signs).sum() for stop in stops.values()], dtype=float)
    verdict = (
        f"From the mixed model to narrower bandwidths, {changes.max():.0f} of the "
        f"{len(mixed.signs)} sampled domains move to the other side of the average."
    )
    if skipped := [f"{h:g}" for h in tried if h not in stops]:
        verdict += f" The model is not identified at bandwidth {', '.join(skipped)}."
    return Findings(
        checks=(Check("sign_changes", float(changes.max()), verdict),),
        series=(*series, Series("sweep", x, changes, "sign_changes")),
    )


def _stop(job: Job, regression: Regression, bandwidth: float) -> _Stop | None:
    regression = at_bandwidth(job, regression, bandwidth)
    try:
        fit = regress(regression, job.inputs.sample.y[None])
    except (UnidentifiedError, BackfitError):
        return None
    design = regression.design
    means = (fit.slopes[0] * design.scale) @ design.means + fit.levels[0, design.sampled]
    errors = standard_errors(job, regression, fit.nested)
    if job.estimate.uncertainty != "none":
        drawn = parameter_errors(job, regression, statistics(design, job.inputs.sample.y[None]))
        errors |= {name: error for name, error in drawn.items() if name != "cluster_variance"}
    values = parameter_values(job, regression, replace(fit, directions=None))
    return _Stop(values, errors, np.sign(means - means.mean()))
