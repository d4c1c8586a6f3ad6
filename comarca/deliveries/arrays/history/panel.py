"""Gathers an estimate's periods, and reports those that are missing."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from comarca.deliveries.arrays.history.alignment import aligned, require_alike
from comarca.deliveries.arrays.history.mergers import with_merged_rows
from comarca.deliveries.arrays.history.overlap import overlap_of
from comarca.deliveries.arrays.respondents.sample import response_of
from comarca.deliveries.labels import in_order
from comarca.deliveries.linking.domains import reference_of
from comarca.deliveries.linking.linked import Linked
from comarca.deliveries.matching import respell
from comarca.deliveries.periods import lags_of, period_before
from comarca.deliveries.raw_table import counted
from comarca.errors import InputError, listing
from comarca.estimation.chain.findings import Check, Findings
from comarca.estimation.chain.inputs import History, Inputs
from comarca.methods.arrays import Ints
from comarca.schemas.estimate import EstimateSpec

Prepare = Callable[[Linked, EstimateSpec], Inputs]
_MOST_GAPS_NAMED = 12


def inputs_over_time(linked: Linked, estimate: EstimateSpec, prepare: Prepare) -> Inputs:
    """The published period's inputs, with the earlier ones as their history."""
    period = linked.period
    if period is None:
        raise InputError(
            "`time` needs the survey of several periods. Name their column as `period` in "
            "[survey], or put {period} in its `path` and set the spec's `period`."
        )
    delivered = [*linked.earlier, *linked.incomplete]
    lags = lags_of(period, delivered, estimate.periods)
    lacking = {label: f"no {role}" for label, role in linked.incomplete.items() if label in lags}
    used = {label: linked.earlier[label] for label in lags if label not in lacking}
    lacking |= {label: "no response" for label, own in used.items() if _is_blank(own, estimate)}
    used = {label: own for label, own in used.items() if label not in lacking} | {period: linked}
    periods = [_inputs(label, own, estimate, prepare, period) for label, own in used.items()]
    for label, inputs in zip(used, periods, strict=True):
        require_alike(label, inputs, periods[-1])
    codes, places = _common_domains(used)
    periods, is_there = aligned(periods, places, codes)
    back = np.array([lags.get(label, 0) for label in used])
    positions = back[0] - back
    overlap = overlap_of(list(used.values()), places, positions, estimate)
    span = max([*lags.values(), *estimate.changes, 0])
    gaps = {lag: period_before(period, lag, delivered) for lag in _missing(back, span)}
    checks = [
        _describe(
            list(used),
            [f"{g} ({lacking[g]})" if g in lacking else g for g in gaps.values()],
            span + 1 - len(used),
        ),
        *_lost_domains(used, places),
        *_earlier_checks(used, periods),
    ]
    earlier = tuple(replace(inputs, findings=Findings()) for inputs in periods[:-1])
    history = History(tuple(used), positions, earlier, is_there, overlap)
    findings = periods[-1].findings + Findings(checks=tuple(checks))
    return replace(periods[-1], history=history, findings=findings)


def _is_blank(linked: Linked, estimate: EstimateSpec) -> bool:
    survey = linked.sources["survey"]
    name = estimate.response if isinstance(estimate.response, str) else estimate.response[0]
    if name in survey.labels:
        return bool(survey.labels[name].is_missing.all())
    return bool(np.isnan(response_of(survey, estimate)[0]).all())


def _inputs(
    label: str, linked: Linked, estimate: EstimateSpec, prepare: Prepare, published: str
) -> Inputs:
    try:
        merged, checks = with_merged_rows(linked, estimate)
        inputs = prepare(merged, estimate)
    except InputError as error:
        if label == published:
            raise
        raise InputError(*(f"in {label}, {problem}" for problem in error.problems)) from None
    return replace(inputs, findings=inputs.findings + Findings(checks=checks))


def _common_domains(used: Mapping[str, Linked]) -> tuple[tuple[str, ...], list[Ints]]:
    """The published period's, unless only surveys list them: a survey may miss a domain."""
    *_, newest = used.values()
    codes, spelt = newest.codes, []
    if all(linked.codes == codes for linked in used.values()):
        return codes, [np.arange(len(codes)) for _ in used]
    for label, linked in reversed(list(used.items())):
        spelt.append(respell(linked.codes, codes, f"the domains of {label}", "the later periods"))
        if reference_of(newest.sources).role == "survey" and not set(spelt[-1]) <= set(codes):
            codes = in_order([*codes, *spelt[-1]])
    number = {code: k for k, code in enumerate(codes)}
    return codes, [np.array([number.get(code, -1) for code in own]) for own in reversed(spelt)]


def _missing(lags: Ints, span: int) -> list[int]:
    """The latest of them, oldest first."""
    absent = (lag for lag in range(span + 1) if lag not in lags)
    return [lag for _, lag in zip(range(_MOST_GAPS_NAMED), absent, strict=False)][::-1]


def _describe(used: Sequence[str], gaps: Sequence[str], missing: int) -> Check:
    verdict = f"It uses {counted(len(used), 'period')}, from {used[0]} to {used[-1]}."
    if len(used) == 1:
        verdict = f"There is no period before {used[0]} to use, so it is fitted alone."
    if gaps:
        more = f" and {missing - len(gaps):,} earlier ones" * (missing > len(gaps))
        verdict += f" Missing, and taken as gaps: {', '.join(gaps)}{more}."
    return Check("periods", len(used), verdict, bool(gaps) or len(used) == 1)


def _lost_domains(used: Mapping[str, Linked], places: Sequence[Ints]) -> Iterator[Check]:
    lost = in_order(
        linked.codes[domain]
        for linked, place in zip(used.values(), places, strict=True)
        for domain in np.flatnonzero(place < 0)
    )
    if lost:
        verdict = (
            f"Earlier periods have the domain {listing(lost)}, and this one has not, so their "
            "data are left out. If they have merged or have new codes, map them in [boundaries]."
        )
        yield Check("former_domains", len(lost), verdict, attention=True)


def _earlier_checks(used: Mapping[str, Linked], periods: Sequence[Inputs]) -> Iterator[Check]:
    """What asks for attention in an earlier period, and is not so in a source that all share."""
    *_, newest = used.values()
    for (label, linked), inputs in zip(used.items(), periods[:-1], strict=False):
        for check in (*linked.checks, *inputs.findings.checks):
            if (check.attention or check.name == "merged_rows") and check not in newest.checks:
                yield replace(
                    check, name=f"{check.name}@{label}", verdict=f"{label}: {check.verdict}"
                )
