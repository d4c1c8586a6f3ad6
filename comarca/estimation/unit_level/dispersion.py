"""How a mean's MSE differs between domains whose responses are not equally spread.

The fit gives all domains one variance. Incomes vary more where they are higher, so its MSE would be
too small for rich domains and too large for poor ones.
"""

import numpy as np

from comarca.estimation.chain.job import Job
from comarca.estimation.unit_level.regression import Regression, UnitFit, residuals
from comarca.methods.arrays import Floats, divide, group_sums
from comarca.methods.unit_level.variance_function import (
    own_factors,
    variance_curve,
    without_far_errors,
)

PASSES = 3
MOSTLY_ONE_VALUE = 0.75


def dispersion_of(job: Job, regression: Regression, fit: UnitFit, means: Floats) -> Floats:
    """(A,) factors on the MSE of the (D,) predicted `means`."""
    if job.estimate.trust_model or job.estimate.uncertainty == "none":
        return np.ones(len(job.areas))
    design, domain, count = regression.design, job.inputs.sample.domain, job.domain_count
    errors = residuals(job, regression, job.inputs.sample.y, fit)
    squares = design.split(errors)[1] ** 2
    precisions = np.ones(len(domain)) if design.weighting is None else design.weighting.precisions
    sizes = group_sums(precisions, domain, count)
    freedom = np.where(sizes > 1 + 1e-6, sizes - 1, 0.0)
    if not squares[freedom[domain] > 0].any():
        return np.ones(len(job.areas))
    effects = _usual_effects(fit)
    means = means - fit.nested.effects[0, fit.group_of_domain] + effects
    levels = np.nan_to_num(np.stack([means, means - effects]), nan=float(np.nanmean(means)))
    if job.has_binary_response:
        curve, own, of_effect = _of_rates(job, freedom, levels)
    else:
        levels = _in_logs(levels, float(np.nanmin(means)))
        curve, own, of_effect = _of_amounts(
            job, regression, errors, squares, precisions, freedom, levels
        )
    if (
        weights := regression.survey.weights
    ) is not None and job.estimate.uncertainty == "analytic":
        # A weighted mean has the variance of w·e, which is less where large errors weigh little.
        # The bootstrap's worlds have that already.
        standardised = squares / precisions / curve[domain]
        relative = weights * divide(sizes, group_sums(weights, domain, count), 0.0)[domain]
        fitted = np.average(standardised, weights=precisions)
        own = own * np.average(standardised, weights=relative**2) / fitted
    factors = _factors(regression, fit, curve * own, of_effect)
    squared = np.asarray(job.inputs.domains.sizes) ** 2
    return divide(job.areas.sums(factors * squared), job.areas.sums(squared), 1.0)


def _of_rates(job: Job, freedom: Floats, rates: Floats) -> tuple[Floats, Floats, Floats]:
    """As `_of_amounts`. A rate's variance is known, and is not zero for want of events."""
    overall = float(job.inputs.sample.y.mean())
    rates = rates.clip(overall / 2, (1 + overall) / 2)
    curve, of_effect = rates * (1 - rates) / np.average((rates * (1 - rates))[0], weights=freedom)
    return curve, np.ones_like(curve), of_effect


def _of_amounts(
    job: Job,
    regression: Regression,
    errors: Floats,
    squares: Floats,
    precisions: Floats,
    freedom: Floats,
    levels: Floats,
) -> tuple[Floats, Floats, Floats]:
    """(D,) the curve at each domain's level, its own factor on that, and the curve without effects.

    A fortune makes its own domain's mean noisy, but the others' no steadier than usual. So all are
    compared without their far errors, and each then gets its own back.
    """
    domain = job.inputs.sample.domain
    counts = freedom[domain] > 0

    def by_domain(part: Floats, whole: Floats) -> Floats:
        sums = group_sums(part, domain, job.domain_count)
        return divide(sums * freedom.sum(), freedom * whole[counts].sum(), 0.0)

    curve = np.ones(job.domain_count)
    without_curve = curve, by_domain(squares, squares).clip(1), curve
    # Where few have the amount at all, a domain's sample is low and even by chance.
    commonest = np.unique(job.inputs.sample.y, return_counts=True)[1].max()
    if commonest > MOSTLY_ONE_VALUE * len(domain):
        return without_curve
    for _ in range(PASSES):
        usual = regression.design.split(without_far_errors(errors, domain, np.sqrt(curve)))[1] ** 2
        if usual.sum() < 1e-9 * squares.sum():
            return without_curve
        variances = by_domain(usual, usual)
        curve, of_effect = variance_curve(variances, freedom, levels[0], levels)
    standardised = usual / precisions / curve[domain]
    kurtosis = float(np.mean(standardised**2) / np.mean(standardised) ** 2)
    own = own_factors(variances / curve, freedom, kurtosis)
    with_far = own * usual.sum() / squares.sum() + by_domain(squares - usual, squares) / curve
    return curve, np.maximum(own, with_far), of_effect


def _factors(regression: Regression, fit: UnitFit, noise: Floats, of_effect: Floats) -> Floats:
    """(D,) from factors on the variances of a domain's sample mean and of its effect.

    Under those the effect has another variance given the sample, and another best prediction.
    """
    area, unknown = float(fit.nested.area_variance[0]), fit.level_variances[0]
    if not area > 0:
        is_unpooled = regression.smoother.own_share(regression.design.sizes).min() > 0.5
        return noise if is_unpooled else of_effect
    own = (1 - unknown / area).clip(0, 1 - 1e-12)  # γ
    total = own * of_effect + (1 - own) * noise
    # The best prediction's γ is own · of_effect / total.
    miss = _usual_effects(fit) * (of_effect / total - 1)
    factors = of_effect * noise / total + divide(miss**2, unknown, 0.0)
    if fit.outlying is None:
        return np.asarray(factors)
    return np.asarray(factors + fit.outlying[0, fit.group_of_domain] * (noise - factors))


def _usual_effects(fit: UnitFit) -> Floats:
    """(D,) An outlying area is not shrunk, and its level says nothing of the others' variances."""
    usual = 1.0 if fit.outlying is None else 1 - fit.outlying[0]
    return np.asarray((usual * fit.nested.effects[0])[fit.group_of_domain])


def _in_logs(levels: Floats, lowest: float) -> Floats:
    """Where they can be, since the logarithm of the variance is then likeliest to be a line."""
    return np.log(levels.clip(lowest)) if lowest > 0 else levels
