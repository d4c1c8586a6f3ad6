"""A whole spec in one process: the steps that the flow runs as tasks."""

from collections.abc import Mapping
from typing import Any

from comarca.deliveries.gather import read_sources
from comarca.deliveries.link import link
from comarca.deliveries.linked import Linked
from comarca.deliveries.locate import find_delivery, patterns, resolve_period
from comarca.deliveries.prepare import inputs_for
from comarca.errors import InputError
from comarca.estimation import chain
from comarca.estimation.tables import assemble
from comarca.machine import cores
from comarca.methods.indicators import OwnIndicator
from comarca.schemas.results import Results
from comarca.schemas.spec import Spec


def link_sources(spec: Spec, frames: Mapping[str, Any]) -> Linked:
    """Each source comes from its frame, or else from its current delivery."""
    sections = {"survey": spec.survey, "register": spec.register_, "totals": spec.totals}
    named = [role for role, section in sections.items() if section is not None]
    on_disk = [role for role in dict.fromkeys([*named, *patterns(spec)]) if role not in frames]
    period = resolve_period(spec) if on_disk else None
    origins = {role: find_delivery(spec, role, period) for role in on_disk} | dict(frames)
    ordered = {role: origins[role] for role in (*sections, "boundaries") if role in origins}
    return link(spec, read_sources(spec, ordered))


def estimate_all(
    spec: Spec, linked: Linked, own: Mapping[str, OwnIndicator], workers: int | None
) -> Results:
    if workers is not None and workers < 1:
        raise InputError("`workers` must be at least 1. Leave it out to use every core.")
    checks, parts = linked.checks, []
    for estimate in spec.estimates:
        job = chain.job_for(spec, estimate, inputs_for(linked, estimate), own)
        if estimate is spec.estimates[-1]:
            del linked  # a copy of the register, whose memory the bootstrap can use
        parts.append(chain.run(job, workers or cores()))
        del job
    return assemble(checks, parts)
