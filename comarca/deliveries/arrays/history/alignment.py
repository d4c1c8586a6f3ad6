"""Periods with different domains, put on one list."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from comarca.deliveries.labels import in_order
from comarca.errors import InputError, listing
from comarca.estimation.chain.findings import Findings
from comarca.estimation.chain.inputs import Domains, Grouping, Inputs, Sample
from comarca.methods.arrays import Bools, Floats, Ints


def aligned(
    periods: Sequence[Inputs], places: Sequence[Ints], codes: tuple[str, ...]
) -> tuple[list[Inputs], Bools]:
    """The periods on these domains, and (T, D) whether each period has each of them.

    `places` gives the common number of a period's domains, or -1. A domain that a period lacks
    takes its covariates and its size from the nearest that has it. Larger areas are the newest's.
    """
    is_there = np.array([np.isin(np.arange(len(codes)), place) for place in places])
    distance = np.abs(np.subtract.outer(np.arange(len(periods)) + 0.1, np.arange(len(periods))))
    nearest = [np.where(is_there, own[:, None], np.inf).argmin(axis=0) for own in distance]

    def filled(by_period: Sequence[Any]) -> list[Any]:
        if any(values is None for values in by_period):
            return [None] * len(periods)
        stack = np.zeros((len(periods), len(codes), *by_period[0].shape[1:]), by_period[0].dtype)
        for own, values, place in zip(stack, by_period, places, strict=True):
            own[place[place >= 0]] = values[place >= 0]
        return [stack[source, np.arange(len(codes))] for source in nearest]

    groupings = {}
    for name in periods[-1].domains.groupings:
        own = [period.domains.groupings[name] for period in periods]
        labels = filled([np.array(g.labels, dtype=object)[g.of_domain] for g in own])[-1].tolist()
        number = {label: k for k, label in enumerate(in_order(labels))}
        groupings[name] = Grouping(tuple(number), np.array([number[label] for label in labels]))
    names = filled([p.domains.names and np.array(p.domains.names, dtype=object) for p in periods])
    domains = Domains(
        codes,
        None,
        None if names[-1] is None else tuple(names[-1]),
        groupings,
        periods[-1].domains.empty,
    )
    by_period = zip(
        periods,
        places,
        filled([period.domains.sizes for period in periods]),
        filled([period.means for period in periods]),
        filled([period.offset for period in periods]),
        strict=True,
    )
    return [
        replace(
            period,
            domains=replace(domains, sizes=sizes),
            sample=_moved(period.sample, place),
            means=means,
            offset=offset,
            findings=_moved_notes(period.findings, place, len(codes)),
        )
        for period, place, sizes, means, offset in by_period
    ], is_there


def require_alike(period: str, inputs: Inputs, newest: Inputs) -> None:
    for what, own, theirs in (
        ("design columns", inputs.columns, newest.columns),
        ("categories", inputs.categories, newest.categories),
    ):
        if own != theirs:
            odd = listing(f"`{name}`" for name in sorted(set(own) ^ set(theirs)) or own)
            raise InputError(
                f"{period} and the published period have different {what}: {odd}. Make them the "
                "same with `recode`, or use fewer `periods`."
            )


def _moved(sample: Sample, place: Ints) -> Sample:
    domain = place[sample.domain]
    if np.array_equal(domain, sample.domain):
        return sample
    rows = np.argsort(domain, kind="stable")[int((domain < 0).sum()) :]
    by_row: dict[str, Floats] = {
        field.name: values[rows]
        for field in fields(sample)
        if isinstance(values := getattr(sample, field.name), np.ndarray)
    }
    changed: dict[str, Any] = by_row | {
        "domain": domain[rows],
        "design": sample.design.of_rows(rows),
    }
    return replace(sample, **changed)


def _moved_notes(findings: Findings, place: Ints, domains: int) -> Findings:
    notes = (
        note
        if note.areas is None
        else replace(note, areas=np.isin(np.arange(domains), place[note.areas]))
        for note in findings.notes
    )
    return replace(findings, notes=tuple(notes))
