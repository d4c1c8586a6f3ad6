"""Reads, validates and links everything that a spec names, and goes on past each problem."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from comarca.deliveries.arrays.prepare import inputs_for
from comarca.deliveries.cleaning.source import Source, examine_source
from comarca.deliveries.linking.link import link
from comarca.deliveries.linking.linked import Linked
from comarca.deliveries.locate import earlier_deliveries, find_delivery, patterns
from comarca.deliveries.named_columns import responses
from comarca.deliveries.problems import noting
from comarca.estimation.chain.findings import Check
from comarca.methods.arrays import Ints
from comarca.schemas.estimate import EstimateSpec
from comarca.spec import Spec

_MUCH_CHANGE = 0.1


@dataclass(repr=False)
class Review:
    rows: dict[str, int] = field(default_factory=dict)  # of each sound delivery, by role
    checks: list[tuple[str | None, Check]] = field(default_factory=list)  # with their estimate
    problems: list[str] = field(default_factory=list)
    codes: tuple[str, ...] = ()  # of the domains, if the deliveries are sound
    quoted: Callable[[Ints], str] = str  # those of them that a message may show


def review(spec: Spec, period: str | None) -> Review:
    """Checks on what is left of a faulty delivery would mislead, so those are not kept."""
    found, sources = Review(), dict[str, Source]()
    sections = {"survey": spec.survey, "register": spec.register_, "totals": spec.totals}
    roles = dict.fromkeys([*(role for role, own in sections.items() if own), *patterns(spec)])
    spec, earlier = spec.at(period), {}
    with noting(found.problems):
        earlier = earlier_deliveries(spec, period)
    roles |= dict.fromkeys(earlier)
    for role in roles:
        with noting(found.problems):
            delivery = earlier.get(role) or find_delivery(spec, role, period)
            source, problems = examine_source(spec, role, delivery)
            found.problems += problems
            sources |= {role: source} if source else {}
            found.rows |= {role: source.rows} if source and not problems else {}
    is_sound, is_complete = not found.problems, len(sources) == len(roles)
    found.checks = [(None, check) for role in found.rows for check in sources[role].checks]
    if is_complete or set(roles) - {"totals"} == set(sources) >= {"register"}:
        with noting(found.problems):
            linked = link(spec, sources)
            checks = _estimate_checks(linked, found.problems) if is_complete else []
            if is_sound:
                found.codes, found.quoted = linked.codes, linked.quoted
                found.checks = [*((None, check) for check in linked.checks), *checks]
    return found


def _estimate_checks(linked: Linked, problems: list[str]) -> list[tuple[str | None, Check]]:
    checks: list[tuple[str | None, Check]] = []
    for estimate in linked.spec.estimates:
        if _has_columns(linked.sources["survey"], estimate):
            with noting(problems):
                checks += [(estimate.name, c) for c in inputs_for(linked, estimate).findings.checks]
    return checks


def _has_columns(survey: Source, estimate: EstimateSpec) -> bool:
    named = (*responses(estimate), estimate.variance, estimate.trials, estimate.sample_size)
    return all(survey.has(name) for name in named if name)


def row_changes(now: Mapping[str, int], before: Mapping[str, int], release: str) -> Iterator[Check]:
    for role in (role for role in now if before.get(role)):
        change = now[role] / before[role] - 1
        verdict = f"The {role}: {now[role]:,} rows, {before[role]:,} in {release} ({change:+.1%})."
        is_much = abs(change) > _MUCH_CHANGE
        verdict += " Check that the delivery is complete." * is_much
        yield Check(f"{role}_row_change", change, verdict, is_much)
