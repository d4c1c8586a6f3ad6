"""`effect_law = "student"`: the simultaneous ensemble under a fitted Student law (Zhang 2004)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from comarca.estimation.chain.findings import Check, Findings, Parameter
from comarca.estimation.chain.job import Job
from comarca.methods.arrays import Bools, Floats, divide
from comarca.methods.ensembles import spreading
from comarca.methods.ensembles.student_effects import (
    LEAST_FREEDOM,
    MOST_FREEDOM,
    StudentLaw,
    fit_student,
    posterior_moments,
)

FREEDOM = "effect_degrees_of_freedom"
FEWEST_FOR_A_TAIL = 50  # sampled areas
POOL_PER_AREA = 50  # so that a world's largest effect has its own law, nearly


@dataclass(frozen=True, repr=False)
class StudentEffects:
    """B fits of T effects. Without area variance a law has no scale, and its freedom is NaN."""

    laws: tuple[StudentLaw, ...]
    means: Floats  # (B, T) given the sample
    variances: Floats  # (B, T) likewise, less those under the normal law
    sampled: int

    @property
    def parameters(self) -> dict[str, Floats]:
        scales = np.array([law.scale for law in self.laws])
        freedom = np.where(scales > 0, [law.freedom for law in self.laws], np.nan)
        return {"effect_scale": scales, FREEDOM: freedom}

    def simultaneous(
        self, streams: Sequence[np.random.Generator], members: Bools, is_expected: bool
    ) -> Floats:
        fractions = zip(
            self.laws, spreading.rank_fractions(self.means, streams, members), strict=True
        )
        return np.stack(
            [spreading.at_ranks(law.quantiles, own, members, is_expected) for law, own in fractions]
        )

    def pool(self, area_variance: float) -> Floats | None:
        """Effects for the bootstrap's worlds, in standard deviations of the normal fit."""
        if area_variance == 0:
            return None
        return np.asarray(
            self.laws[0].pool(POOL_PER_AREA * self.means.shape[1]) / area_variance**0.5
        )


def student_effects(
    job: Job, effects: Floats, variances: Floats, area_variance: Floats
) -> StudentEffects | None:
    """From the normal fit's (B, T) effects and their variances given the sample."""
    if job.estimate.effect_law != "student":
        return None
    shrinkage = 1 - divide(variances, area_variance[:, None], 1.0)
    is_seen = shrinkage > 1e-9
    laws, means, excess = [], np.zeros_like(effects), np.zeros_like(effects)
    for k, (area, seen) in enumerate(zip(area_variance.tolist(), is_seen, strict=True)):
        if not seen.any():
            laws.append(StudentLaw(0.0, MOST_FREEDOM))
            continue
        given = effects[k, seen] / shrinkage[k, seen], variances[k, seen] / shrinkage[k, seen]
        laws.append(fit_student(*given, area))
        means[k, seen], own = posterior_moments(laws[-1], *given)
        excess[k, seen] = own - variances[k, seen]
    return StudentEffects(tuple(laws), means, excess, int(is_seen[0].sum()))


def student_dispersion(moves: Floats, excess: Floats, posterior_variances: Floats) -> Floats:
    """(D,) a domain's error given its own data, over its average in the bootstrap's worlds.

    `moves` take the best prediction under the law to the ensemble's figure, and `excess` is what
    the law adds to a variance given the sample. Both are large in the tails alone.
    """
    own = moves**2 + excess
    factors = divide(posterior_variances + own, posterior_variances + max(own.mean(), 0), 1.0)
    return np.where(posterior_variances > 0, factors, 1.0)


def describe_student(student: StudentEffects | None) -> Findings:
    if student is None or (law := student.laws[0]).scale == 0:
        return Findings()
    verdict = f"The area effects follow a Student law with {law.freedom:.1f} degrees of freedom."
    if law.freedom > 0.99 * MOST_FREEDOM:
        verdict = "The area effects have tails no heavier than the normal law's."
    if is_extreme := law.freedom < 1.01 * LEAST_FREEDOM:
        verdict += " That is the fewest allowed: look for outlying areas, and consider `robust`."
    if is_few := student.sampled < FEWEST_FOR_A_TAIL:
        verdict += f" But {student.sampled} areas say little of a tail: prefer rescaled."
    parameters = tuple(Parameter(name, float(v[0])) for name, v in student.parameters.items())
    return Findings(parameters, (Check("effect_law", law.freedom, verdict, is_extreme or is_few),))
