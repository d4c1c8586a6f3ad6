"""How a mean's MSE differs between domains whose responses are not equally spread.

The fit gives all domains one variance. Incomes vary more where they are higher, so its MSE would be
too small for rich domains and too large for poor ones.
"""

import numpy as np

from comarca.estimation.chain.job import Job
from comarca.estimation.unit_level.regression import Regression, UnitFit, residuals
from comarca.methods.arrays import Floats, divide, group_sums
from comarca.methods.unit_level.variance_function import own_factors, variance_curve


def dispersion_of(job: Job, regression: Regression, fit: UnitFit, means: Floats) -> Floats:
    """(A,) factors on the MSE of the (D,) predicted `means`."""
    if job.estimate.trust_model or job.estimate.uncertainty == "none":
        return np.ones(len(job.areas))
    design, domain, count = regression.design, job.inputs.sample.domain, job.domain_count
    squares = design.split(residuals(job, regression, job.inputs.sample.y, fit))[1] ** 2
    precisions = np.ones(len(domain)) if design.weighting is None else design.weighting.precisions
    sizes = group_sums(precisions, domain, count)
    freedom = np.where(sizes > 1 + 1e-6, sizes - 1, 0.0)
    sums = group_sums(squares, domain, count) * (freedom > 0)
    if not sums.any():
        return np.ones(len(job.areas))
    variances = divide(sums, freedom, 0.0) * freedom.sum() / sums.sum()
    curve = variance_curve(variances, freedom, _levels(job, means))
    standardised = squares / precisions / curve[domain]
    kurtosis = float(np.mean(standardised**2) / np.mean(standardised) ** 2)
    own = own_factors(variances / curve, freedom, kurtosis)
    # The sample's own noise is the share γ of a domain's error, and its unknown effect the rest.
    area = fit.nested.area_variance[0]
    from_sample = (
        1 - fit.level_variances[0] / area if area > 0 else 1.0 * (not regression.random_effect)
    )
    factors = curve * (1 + from_sample * (own - 1))
    squared = np.asarray(job.inputs.domains.sizes) ** 2
    return divide(job.areas.sums(factors * squared), job.areas.sums(squared), 1.0)


def _levels(job: Job, means: Floats) -> Floats:
    """On the scale on which the logarithm of the variance is likeliest to be a line."""
    means = np.nan_to_num(means, nan=float(np.nanmean(means)))
    if job.has_binary_response:
        rates = means.clip(0.01, 0.99)
        return np.asarray(np.log(rates * (1 - rates)))
    return np.log(means) if means.min() > 0 else means
