"""The parameters and diagnostics of a fit that borrows strength."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from comarca.errors import listing
from comarca.estimation.borrowing.periods import period_labels
from comarca.estimation.borrowing.regression import Regression
from comarca.estimation.chain.findings import Check, Findings, Note, Parameter, Series
from comarca.estimation.chain.job import Job
from comarca.methods.arrays import Floats
from comarca.methods.borrowing.breaks import FALSE_DOUBT, Break
from comarca.methods.borrowing.effects import Effects
from comarca.methods.borrowing.fitting import Fit
from comarca.methods.borrowing.posterior import Posterior

MOST_BREAKS_NAMED = 20


def describe_borrowing(
    job: Job,
    regression: Regression,
    figures: Sequence[str],
    fit: Fit,
    posterior: Posterior,
    breaks: Sequence[Break],
) -> Findings:
    parameters = (
        *_coefficients(regression, figures, fit),
        *_of_effects(job, figures, fit, posterior),
    )
    findings = Findings(
        parameters, (*_zero_variances(parameters), *_ridge(fit), *_passing(posterior))
    )
    findings += _convergence(fit) + _lacking(job)
    if "time" not in fit.search.effects.groups:
        return findings
    clear, doubtful = ([own for own in breaks if own.is_clear == kind] for kind in (True, False))
    return findings + _breaks(job, clear) + _possible_breaks(job, doubtful)


def _named(name: str, *figures: str) -> str:
    return f"{name}[{','.join(figures)}]" if any(figures) else name


def _coefficients(regression: Regression, figures: Sequence[str], fit: Fit) -> Iterator[Parameter]:
    change = np.kron(regression.to_own_units, np.eye(len(figures)))
    values = change @ fit.equations.solution.coefficients[:, 0]
    errors = np.linalg.norm(change @ fit.equations.coefficient_root, axis=1)
    names = (_named(name, figure) for name in regression.names for figure in figures)
    return map(Parameter, names, values.tolist(), errors.tolist())


def _of_effects(
    job: Job, figures: Sequence[str], fit: Fit, posterior: Posterior
) -> Iterator[Parameter]:
    """With standard errors by the delta method."""
    effects, values = posterior.equations.effects, fit.equations.values

    def published(at: Floats) -> dict[str, float]:
        return _published(effects, at, figures, period_labels(job))

    around = posterior.equations.values
    steps = 1e-6 * np.where(effects.kinds == "variance", around, 1.0)
    here = np.array(list(published(around).values()))
    slopes = np.array([list(published(around + move).values()) - here for move in np.diag(steps)])
    slopes /= steps[:, None]
    errors = np.sqrt((slopes * (posterior.parameter_covariance @ slopes)).sum(axis=0).clip(0))
    values = np.where(fit.search.is_zero(values), 0.0, values)
    found = _published(fit.search.effects, values, figures, period_labels(job))
    return map(Parameter, found, found.values(), errors.tolist())


def _published(
    effects: Effects, values: Floats, figures: Sequence[str], periods: Sequence[str]
) -> dict[str, float]:
    groups, found = set(effects.groups.tolist()), {}
    for group, word in (("area", "area_correlation"), ("time", "time_effect_correlation")):
        if group in groups:
            matrix = effects.between_figures(values, group)
            for k, figure in enumerate(figures):
                found[_named(f"{group}_variance", figure)] = matrix[k, k]
            for j, k in combinations(range(len(figures)), 2):
                size = np.sqrt(matrix[j, j] * matrix[k, k])
                found[_named(word, figures[j], figures[k])] = matrix[j, k] / size
    if "spatial" in groups:
        spatial = effects.one(values, "spatial")
        found["area_variance"] = whole = found.get("area_variance", 0.0) + spatial
        if "area" in groups:
            found["spatial_share"] = spatial / whole if whole else 0.0
    names = {"region": "region_variance", "ridge": "ridge_variance"}
    for group in ("time_correlation", "spatial_correlation", *names):
        if group in groups:
            found[names.get(group, group)] = effects.one(values, group)
    if "scales" in groups:
        scales = zip(periods[:-1], effects.scales(values), strict=False)
        found |= {f"scale:period={label}": scale for label, scale in scales}
    return {name: float(value) for name, value in found.items()}


def _zero_variances(parameters: Sequence[Parameter]) -> Iterator[Check]:
    zero = [p.name for p in parameters if p.name.endswith("_variance") and p.value == 0]
    if zero:
        verdict = (
            f"Estimated as zero: {', '.join(zero)}. The MSE still allows for effects that are too "
            "small to detect."
        )
        yield Check("zero_variances", len(zero), verdict, "time_variance" in zero)


def _ridge(fit: Fit) -> Iterator[Check]:
    equations, kept = fit.equations, fit.equations.data.penalised
    if kept.any():
        variances = (equations.coefficient_root[kept] ** 2).sum(axis=1)
        freedom = float(np.sum(1 - variances * equations.precision[kept]))
        verdict = f"Under the penalty, {kept.sum():,} slopes count as {freedom:.1f} free ones."
        yield Check("effective_slopes", freedom, verdict)


def _passing(posterior: Posterior) -> Iterator[Check]:
    effects, values = posterior.equations.effects, posterior.equations.values
    if effects.has_passing:
        passing = 2 * effects.one(values, "passing")
        share = passing / (passing + effects.one(values, "time"))
        verdict = (
            f"About {share:.0%} of the variance of a period's change passes again, which a random "
            "walk does not allow for. The MSE does."
        )
        verdict += ' With time = "ar1" the estimates would too.' * (share > 0.5)
        yield Check("passing_effects", share, verdict)


def _convergence(fit: Fit) -> Findings:
    if fit.has_converged:
        return Findings(checks=(Check("convergence", 1.0, "The fit has converged."),))
    verdict = "The fit has not converged. Use fewer kinds of effect, or period_scales = false."
    note = Note("the fit has not converged", status="unreliable")
    return Findings(checks=(Check("convergence", 0.0, verdict, True),), notes=(note,))


def _lacking(job: Job) -> Findings:
    if job.inputs.history is None:
        return Findings()
    text = "not in this period's deliveries, so predicted from earlier ones"
    return Findings(notes=(Note(text, ~job.inputs.history.is_there[-1], "caution"),))


def _breaks(job: Job, breaks: Sequence[Break]) -> Findings:
    if not breaks:
        verdict = "No domain's series breaks the pattern of the others."
        return Findings(checks=(Check("breaks", 0, verdict),))
    codes, labels = job.inputs.domains.codes, period_labels(job)
    first = {(found.domain, found.period): found for found in reversed(breaks)}
    breaks = ordered = sorted(first.values(), key=lambda found: -abs(found.z))
    named = (
        f"{codes[found.domain]} {'from' if found.is_lasting else 'in'} {labels[found.period]} "
        f"({'up' if found.z > 0 else 'down'})"
        for found in ordered
    )
    verdict = (
        f"These break the pattern, and follow their own data there: "
        f"{listing(named, MOST_BREAKS_NAMED)}. Check that the change is real, and not a fault "
        "in a delivery or a moved boundary."
    )
    notes, series = [], []
    for period in sorted({found.period for found in breaks}):
        own = [found for found in breaks if found.period == period]
        domains, z = np.array([b.domain for b in own]), np.array([b.z for b in own])
        rows = np.isin(np.arange(job.domain_count), domains)
        notes.append(Note(f"its series breaks in {labels[period]}", rows))
        series.append(Series("breaks", 0.0 * z + period, z, labels[period], domain=domains))
    check = Check("breaks", len(breaks), verdict, attention=True)
    return Findings((), (check,), tuple(notes), tuple(series))


def _possible_breaks(job: Job, breaks: Sequence[Break]) -> Findings:
    if not breaks:
        return Findings()
    named = (
        f"{job.inputs.domains.codes[found.domain]} ({'up' if found.z > 0 else 'down'})"
        for found in sorted(breaks, key=lambda found: -abs(found.z))
    )
    verdict = (
        f"In {period_labels(job)[-1]} these samples lie far from their series, as "
        f"{FALSE_DOUBT:.1%} do by chance: {listing(named, MOST_BREAKS_NAMED)}. That is too little "
        "for a break, so they are smoothed. If you know of a cause, use their direct estimates."
    )
    text = "its sample lies far from its series: if that is real, it has moved further than shown"
    rows = np.isin(np.arange(job.domain_count), [found.domain for found in breaks])
    check = Check("possible_breaks", len(breaks), verdict)
    return Findings(checks=(check,), notes=(Note(text, rows, "caution"),))
