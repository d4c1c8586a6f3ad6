"""The percentile adjustment on cells calibrated to margins (Veijanen and Lehtonen 2011, § 4)."""

import numpy as np

from comarca.errors import InputError, listing
from comarca.estimation.chain.areas import require_sizes
from comarca.estimation.chain.findings import Check, Findings, Note
from comarca.estimation.chain.inputs import Cells
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.model import Model
from comarca.estimation.distributions.fitted.fitted_values import PointFit, fit_points
from comarca.estimation.distributions.fitted.percentile_adjusted import predict, replicate
from comarca.estimation.distributions.options import DistributionKeys
from comarca.methods.arrays import Bools, Floats, group_sums
from comarca.methods.distributions.bounded_calibration import calibrate_within
from comarca.methods.distributions.calibration import (
    Margin,
    blended,
    calibrate_linearly,
    largest_misses,
    rake,
)

MOST_CELLS = 10_000_000  # domains times the combinations of categories in the survey
# A margin counts as met within this share of the domain, or within one unit.
MET_WITHIN = 0.001


def fit(job: Job) -> PointFit:
    return fit_points(job, *calibrated_cells(job))


def calibrated_cells(job: Job) -> tuple[Cells, Findings]:
    """A cell for each domain and each combination of categories that some respondent has."""
    sample, factors = job.inputs.sample, job.inputs.factors
    sizes = require_sizes(job.inputs.domains, "frequency_calibrated")
    means = np.asarray(job.inputs.means)
    is_of_area = (sample.x == means[sample.domain]).all(axis=0)
    _require_categories(job, is_of_area)
    keys = np.column_stack([*(f.of_respondent for f in factors), sample.x[:, ~is_of_area]])
    _, first, pattern = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    _require_few_cells(job, len(first))
    own = group_sums(
        sample.weight, sample.domain * len(first) + pattern, job.domain_count * len(first)
    ).reshape(job.domain_count, -1)
    margins = [Margin(np.eye(len(f.levels))[f.of_respondent[first]], f.counts) for f in factors]
    frequencies, findings = _calibrate(job, own, margins, sizes)
    domain, cell = np.nonzero(frequencies)
    x = np.where(is_of_area, means[domain], sample.x[first[cell]])
    cells = Cells(domain, x, frequencies[domain, cell])
    return cells, _margin_findings(job, largest_misses(frequencies, margins), sizes) + findings


def _calibrate(
    job: Job, own: Floats, margins: list[Margin], sizes: Floats
) -> tuple[Floats, Findings]:
    estimate = job.keys(DistributionKeys)
    if estimate.calibration == "linear":
        start = np.where(own.any(axis=1, keepdims=True), own, own.sum(axis=0))
        return calibrate_linearly(start, margins, sizes), Findings()
    start = blended(own, job.sample_sizes)
    if estimate.calibration == "raking":
        return rake(start, margins, sizes), Findings()
    low, high = estimate.calibration_bounds
    frequencies, widenings = calibrate_within(start, margins, sizes, (low, high))
    widened = widenings > 0
    verdict = f"Calibration multiplies the cells by between {low:g} and {high:g}."
    if widened.any():
        verdict += f" In {widened.sum():,} of {len(sizes):,} domains the margins need wider bounds."
    check = Check("calibration_bounds", int(widened.sum()), verdict, widened.mean() > 0.5)
    note = Note("`calibration_bounds` were widened to meet its margins", widened)
    return frequencies, Findings(checks=(check,), notes=(note,))


def _require_categories(job: Job, is_of_area: Bools) -> None:
    numbers = {
        f"`{part}`": None
        for column, is_constant in zip(job.inputs.columns, is_of_area, strict=True)
        for part in column.split(":")
        if "=" not in column and not is_constant
    }
    if numbers or not job.inputs.factors:
        found = f"Not categories: {listing(numbers)}." if numbers else "There is none."
        raise InputError(
            f"Estimate `{job.estimate.name}`: frequency_calibrated takes categorical covariates "
            f"with their margins. {found} List codes in `categorical`, and group amounts into "
            "classes."
        )


def _require_few_cells(job: Job, patterns: int) -> None:
    if patterns * job.domain_count > MOST_CELLS:
        raise InputError(
            f"Estimate `{job.estimate.name}`: {patterns:,} combinations of categories in "
            f"{job.domain_count:,} domains are more than {MOST_CELLS:,} cells. Use fewer "
            "covariates, or coarser categories."
        )


def _margin_findings(job: Job, misses: Floats, sizes: Floats) -> Findings:
    is_unmet = misses > np.maximum(MET_WITHIN * sizes, 1)
    worst, domains = float((misses / sizes).max()), is_unmet.any(axis=0)
    if not domains.any():
        verdict = f"The cells meet every margin, to within {worst:.2%} of the domain's size."
        return Findings(checks=(Check("margin_error", worst, verdict),))
    factors = zip(job.inputs.factors, is_unmet, strict=True)
    notes = tuple(
        Note(f"the margin of `{factor.name}` is not met", unmet, "caution")
        for factor, unmet in factors
    )
    remedy = (
        'Use calibration = "raking" or "bounded".'
        if job.keys(DistributionKeys).calibration == "linear"
        else "The margins conflict, or need a combination of categories that no respondent has."
    )
    verdict = (
        f"In {domains.sum():,} of {len(sizes):,} domains the cells miss a margin, by up to "
        f"{worst:.1%} of the domain's size. {remedy}"
    )
    return Findings(checks=(Check("margin_error", worst, verdict, True),), notes=notes)


MODEL = Model(fit, predict, replicate)
