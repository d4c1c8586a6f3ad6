"""The error that a predictor's own bootstrap cannot see: that of a model which is not true.

The gap between an area's direct estimate and its prediction has a known mean and variance in the
bootstrap's worlds. What the real gaps have beyond those is error that the worlds leave out.
"""

from dataclasses import dataclass

import numpy as np

from comarca.estimation.chain.findings import Check, Findings, Note
from comarca.estimation.chain.job import Job
from comarca.methods.arrays import Floats, divide
from comarca.methods.model_error.level_dependence import Base
from comarca.methods.model_error.misfit import departures, gap_sums, misfit_of, steadied

FEWEST_RESPONDENTS = 5
FEWEST_REPLICATES = 10
CLEAR_EVIDENCE = 10.5  # a likelihood ratio test of two coefficients and a variance, at 1%
MOSTLY_BIAS = 0.5


def moments_of(gaps: Floats, values: Floats, base: Base | None) -> Floats:
    """What is kept of a batch's (B, A) gaps."""
    scale, level = _scale_and_level(values, base)
    return gap_sums(gaps / scale, level)


@dataclass(frozen=True, repr=False)
class Unmodelled:
    biases: Floats  # (A,) the truth less the figure
    variances: Floats  # (A,)
    is_clear: bool  # among the domains

    @property
    def mse(self) -> Floats:
        return self.biases**2 + self.variances

    def times(self, share: Floats | float) -> "Unmodelled":
        return Unmodelled(self.biases * share, self.variances * share**2, self.is_clear)


def unmodelled(
    job: Job, value: Floats, base: Base | None, gap: Floats, moments: Floats
) -> Unmodelled:
    """Each level of areas is judged on its own, relative to the size of each figure."""
    scale, level = _scale_and_level(value, base)
    deviations, noise = departures(moments, gap / scale, level)
    is_open = ~job.is_fully_observed & np.isfinite(value)
    respondents = job.areas.sums(job.sample_sizes)
    usable = is_open & (respondents >= FEWEST_RESPONDENTS)
    usable &= (moments[0] >= FEWEST_REPLICATES) & (noise > 0) & np.isfinite(deviations)
    (biases, variances), evidence = np.zeros((2, len(value))), []
    for name in job.areas.levels:
        rows = is_open & (np.array(job.areas.level_of_area) == name)
        ranks = np.sort(level[rows]).searchsorted(level[rows] + 1e-9 * np.abs(level[rows]))
        positions, used = 2 * ranks / max(len(ranks), 1) - 1, usable[rows]
        # A wrong law of incomes errs by level. Elsewhere a trend is the chance error of shrinkage.
        positions *= job.estimate.offer.gives_any_indicator
        steady = steadied(noise[rows][used], respondents[rows][used], moments[0].max())
        found = misfit_of(deviations[rows][used], steady, positions[used], positions)
        biases[rows], variances[rows] = found.biases, found.variance
        evidence.append(found.evidence)
    return Unmodelled(biases * scale, variances * scale**2, evidence[0] > CLEAR_EVIDENCE)


def _scale_and_level(values: Floats, base: Base | None) -> tuple[Floats, Floats]:
    if base is None:
        return np.ones_like(values), values
    bases, shares = base.of(values), divide(values, np.asarray(base.unit))
    if base.is_rate:
        return np.sqrt(bases) * base.unit, np.arcsin(np.sqrt(shares.clip(0, 1)))
    return bases * base.unit, np.log(bases)


def describe_unmodelled(job: Job, name: str, mse: Floats, missed: Unmodelled) -> Findings:
    """`mse` is that of the model's own worlds."""
    total, domains = mse + missed.mse, slice(job.domain_count)
    shares = divide(missed.mse, total, 0.0)[domains]
    share = float(np.nanmedian(shares)) if np.isfinite(shares).any() else 0.0
    check = f"unmodelled_error:{name}"
    if job.estimate.trust_model:
        return _left_out(check, name, share, missed.is_clear and share >= 0.5)
    verdict = (
        f"Judged against the direct estimates, what the model misses is {share:.0%} of the "
        f"MSE of {name}. It is included."
    )
    return Findings(checks=(Check(check, share, verdict),))


def describe_bias(name: str, biases: Floats, mse: Floats) -> Findings:
    is_biased = biases**2 > MOSTLY_BIAS * mse
    notes = tuple(
        Note(
            f"most of its error is a bias {side}: try another `predictor` or `transform`",
            is_biased & (sign * biases > 0),
            "caution",
            name,
        )
        for side, sign in (("downwards", 1), ("upwards", -1))
    )
    return Findings(notes=notes)


def _left_out(check: str, name: str, share: float, is_grave: bool) -> Findings:
    if not is_grave:
        verdict = f"The direct estimates of {name} show no large error that its MSE leaves out."
        return Findings(checks=(Check(check, share, verdict),))
    verdict = (
        f"The direct estimates of {name} contradict the model: the true MSE is about "
        f"{1 / max(1 - share, 1e-6):.0f} times the one given. Remove `trust_model`."
    )
    text = "the model does not fit, so the MSE is too small: remove `trust_model`"
    return Findings(
        (), (Check(check, share, verdict, True),), (Note(text, None, "unreliable", name),)
    )
