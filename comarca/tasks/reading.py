"""The tasks that read deliveries. They run in the flow's own process, where the files are."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from comarca.deliveries.arrays.prepare import inputs_for
from comarca.deliveries.cleaning.source import Source, read_source
from comarca.deliveries.linking.link import link
from comarca.deliveries.linking.linked import Linked
from comarca.deliveries.reading.maps import Feature
from comarca.errors import InputError
from comarca.estimation.chain.job import Job
from comarca.estimation.disclosure.exposure import Exposure, exposure_of, has_direct_twin
from comarca.failures import PassingError, is_passing
from comarca.pipeline import job_for
from comarca.publication.report.outlines import read_outlines
from comarca.releases.planning.plan import GEOJSON, Plan, plan_for
from comarca.releases.reuse import key_of
from comarca.releases.store import Store
from comarca.spec import Spec
from comarca.tasks import artifacts
from comarca.tasks.step import Local, Sealed, say, step

T = TypeVar("T")


@dataclass(frozen=True, repr=False)
class Prepared:
    job: Job
    exposure: Exposure
    key: str


@step("checksum deliveries")
def locate(setting: Sealed[tuple[Spec, Store]], period: str) -> Sealed[Plan]:
    return Sealed(plan_for(*setting.value, period))


@step("read {name}")
def read(name: str, roles: Sequence[str], plan: Sealed[Plan]) -> Sealed[dict[str, Source]]:
    """One source, or all those of earlier periods, which would crowd the run's graph."""
    spec, sources, problems = plan.value.spec.at(plan.value.period), {}, list[str]()
    for role in roles:
        try:
            sources[role] = _twice(partial(read_source, spec, role, plan.value.deliveries[role]))
        except InputError as error:
            if is_passing(error):
                raise
            problems += error.problems
        else:
            say(f"Read {sources[role].name}: {sources[role].rows:,} rows.")
    if problems:
        raise InputError(*problems)
    return Sealed(sources)


@step(f"read {GEOJSON}")
def read_geojson(plan: Sealed[Plan]) -> Sealed[list[Feature]]:
    return Sealed(read_outlines(plan.value.deliveries[GEOJSON].path, plan.value.spec.report))


@step("link")
def link_sources(plan: Sealed[Plan], groups: Sequence[Sealed[dict[str, Source]]]) -> Sealed[Linked]:
    spec = plan.value.spec.at(plan.value.period)
    sources = {role: source for group in groups for role, source in group.value.items()}
    linked = link(spec, sources)
    of_sources = [check for source in sources.values() for check in source.checks]
    artifacts.add_checks("validation", of_sources)
    artifacts.add_checks("link", [check for check in linked.checks if check not in of_sources])
    return Local(linked)


@step("prepare {name}")
def prepare(name: str, plan: Sealed[Plan], linked: Sealed[Linked]) -> Sealed[Prepared]:
    spec = plan.value.spec
    estimate = next(estimate for estimate in spec.estimates if estimate.name == name)
    job = job_for(spec, estimate, inputs_for(linked.value, estimate))
    exposure = exposure_of(job, has_direct_twin(estimate, spec.estimates))
    return Sealed(Prepared(job, exposure, key_of(job, exposure)))


def _twice(reader: Callable[[], T]) -> T:
    """A delivery is bad only if it reads the same way again: some libraries hide an I/O error."""
    try:
        return reader()
    except InputError as error:
        if is_passing(error):
            raise
        first = error.problems
    try:
        return reader()
    except InputError as error:
        if error.problems != first:
            raise PassingError("A delivery read differently twice. Check the disk.") from None
        raise
