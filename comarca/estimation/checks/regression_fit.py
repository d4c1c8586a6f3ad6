"""Verdicts that read the same for a unit-level and an area-level regression."""

from collections.abc import Sequence

import numpy as np

from comarca.errors import listing
from comarca.estimation.chain.findings import Check, Findings, Note
from comarca.estimation.chain.job import Job
from comarca.methods.arrays import Floats

HIGH_INFLATION = 30.0
HIGH_COOK_DISTANCE = 1.0


def criteria_checks(deviance: float, parameters: float, observations: int) -> list[Check]:
    advice = "Lower is better, among models of the same response, scale and respondents."
    return [
        Check("aic", deviance + 2 * parameters, advice),
        Check("bic", deviance + np.log(observations) * parameters, advice),
    ]


def collinearity_check(columns: Sequence[str], inflation: Floats) -> Check:
    high = [name for name, vif in zip(columns, inflation, strict=True) if vif > HIGH_INFLATION]
    verdict = (
        f"No covariate nearly repeats others (largest variance inflation {inflation.max():.1f})."
    )
    if high:
        verdict = (
            f"Nearly collinear: {listing(high)}. Predictions hardly suffer, but these "
            "coefficients cannot be read one by one."
        )
    return Check("collinearity", float(inflation.max()), verdict, bool(high))


def influence_check(level: str, labels: Sequence[str], distances: Floats) -> Check:
    strong = [labels[area] for area in np.flatnonzero(distances > HIGH_COOK_DISTANCE).tolist()]
    verdict = (
        f"No single area moves the slopes much (largest Cook's distance {distances.max():.2f})."
    )
    if strong:
        verdict = (
            f"The slopes lean on the data of {level} {listing(strong)} "
            "(Cook's distance above 1). Check them."
        )
    return Check("influential_domains", len(strong), verdict, bool(strong))


def zero_area_variance() -> Findings:
    verdict = (
        "The area variance is estimated as zero, so the estimates are synthetic: they follow the "
        "covariates alone. The MSE still allows for area effects too small to detect."
    )
    note = Note("synthetic: the area variance is estimated as zero")
    return Findings(checks=(Check("area_variance", 0.0, verdict, True),), notes=(note,))


def effect_advice(job: Job) -> str:
    """What to do about area effects that are not normal. Empty if it has been done."""
    if job.estimate.effect_law == "student" or job.estimate.robust:
        return ""
    if job.estimate.ensemble == "simultaneous":
        return (
            "The simultaneous ensemble imposes a normal law on them: for heavy tails set "
            'effect_law = "student", and else use rescaled.'
        )
    if job.estimate.uncertainty == "residual_bootstrap":
        return ""
    return 'Unusual areas are pulled in too far; consider mse = "residual_bootstrap".'
