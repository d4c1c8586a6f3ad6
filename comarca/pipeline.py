"""A whole spec in one process: the steps that the flow runs as tasks."""

from collections.abc import Callable, Mapping
from typing import Any

from comarca.deliveries.arrays.prepare import inputs_for
from comarca.deliveries.cleaning.source import read_sources
from comarca.deliveries.linking.link import link
from comarca.deliveries.linking.linked import Linked
from comarca.deliveries.locate import (
    PERIOD,
    ROLES,
    earlier_deliveries,
    find_delivery,
    patterns,
    resolve_period,
)
from comarca.errors import InputError
from comarca.estimation import steps
from comarca.estimation.chain.inputs import Inputs
from comarca.estimation.chain.job import Job
from comarca.estimation.chain.tables import assemble
from comarca.machine import cores
from comarca.methods.indicators import OwnIndicator
from comarca.schemas.estimate import EstimateSpec
from comarca.schemas.results import Results
from comarca.schemas.sources import RegisterSpec, TotalsSpec
from comarca.spec import Spec


def link_sources(spec: Spec, frames: Mapping[str, Any]) -> Linked:
    """Each source comes from its frame, or else from its current delivery."""
    spec = _with_period_columns(spec, frames)
    sections = {"survey": spec.survey, "register": spec.register_, "totals": spec.totals}
    named = [role for role, section in sections.items() if section is not None]
    on_disk = [role for role in dict.fromkeys([*named, *patterns(spec)]) if role not in frames]
    is_dated = any(PERIOD in patterns(spec).get(role, "") for role in on_disk)
    period = resolve_period(spec) if is_dated or (on_disk and not spec.survey.period) else None
    origins = {role: find_delivery(spec, role, period) for role in on_disk} | dict(frames)
    ordered = {role: origins[role] for role in ROLES if role in origins}
    ordered |= earlier_deliveries(spec, period, on_disk)
    return link(spec.at(period), read_sources(spec.at(period), ordered))


def _with_period_columns(spec: Spec, frames: Mapping[str, Any]) -> Spec:
    """A frame without a section takes the survey's names, that of its column of periods too."""
    column, sections = spec.survey.period, {}
    for role, key, kind in (
        ("register", "register_", RegisterSpec),
        ("totals", "totals", TotalsSpec),
    ):
        if getattr(spec, key) is None and column in getattr(frames.get(role), "columns", ()):
            sections[key] = kind(period=column)
    return spec.model_copy(update=sections) if sections else spec


def estimate_all(
    spec: Spec,
    linked: Linked,
    own: Mapping[str, OwnIndicator],
    workers: int | None,
    on_job: Callable[[Job], None] = lambda job: None,
) -> Results:
    if workers is not None and workers < 1:
        raise InputError("`workers` must be at least 1. Leave it out to use every core.")
    checks, parts = linked.checks, []
    for estimate in spec.estimates:
        job = job_for(spec, estimate, inputs_for(linked, estimate), own)
        if estimate is spec.estimates[-1]:
            del linked  # a copy of the register, whose memory the bootstrap can use
        parts.append(steps.run(job, workers or cores()))
        on_job(job)
        del job
    return assemble(checks, parts)


def job_for(
    spec: Spec,
    estimate: EstimateSpec,
    inputs: Inputs,
    own_indicators: Mapping[str, OwnIndicator] | None = None,
) -> Job:
    return Job(estimate, inputs, spec.seed, spec.level, spec.quality, own_indicators or {})
