"""Boundary changes: each old domain code becomes the new one, in every source."""

from collections import Counter
from dataclasses import dataclass

import polars as pl

from comarca.deliveries.cleaning.source import Source
from comarca.deliveries.database import query
from comarca.deliveries.labels import Coded
from comarca.deliveries.matching import respell
from comarca.errors import InputError, listing
from comarca.schemas.sources import BoundariesSpec

_MOST_STEPS = 20


@dataclass(frozen=True, repr=False)
class Changes:
    name: str
    new_of_old: dict[str, str]
    roles: tuple[str, ...]

    def applied(self, codes: Coded, source: Source) -> tuple[Coded, int]:
        """The new codes, and how many of the source's codes changed."""
        if source.role not in self.roles:
            return codes, 0
        known = sorted({*self.new_of_old, *self.new_of_old.values()})
        theirs = respell(codes.levels, known, source.name, self.name)
        ours = dict(zip(theirs, codes.levels, strict=True))
        new = [self.new_of_old.get(code, code) for code in theirs]
        labels = [ours.get(code, code) for code in new]
        changed = sum(a != b for a, b in zip(labels, codes.levels, strict=True))
        return codes.relabelled(labels), changed


def changes_from(table: Source, section: BoundariesSpec, current: Source) -> Changes:
    """Chains of changes are followed, unless `apply_to` says that the codes change in one step."""
    old, new = table.labels[section.old], table.labels[section.new]
    new = new.relabelled(respell(new.levels, old.levels, table.name, f"its column `{section.old}`"))
    pairs = pl.DataFrame({"old": old.as_series(), "new": new.as_series()}).unique()
    if split := [code for code, count in Counter(pairs["old"].sort()).items() if count > 1]:
        raise InputError(
            f"{table.name}: {_quoted(split)} become more than one new domain, and a split cannot "
            "be made from codes alone. Map the new domains to one code, or recode the delivery."
        )
    pairs = pairs.filter(pl.col("old") != pl.col("new"))
    steps = 1 if section.apply_to else _MOST_STEPS
    routes = query("boundaries", {"steps": steps}, changes=pairs)
    if not section.apply_to:
        _refuse_reuse(table, sorted(set(pairs["old"]) & set(pairs["new"])), routes, current)
    roles = section.apply_to or ("survey", "register", "totals", "neighbours")
    return Changes(table.name, dict(routes.iter_rows()), roles)


def _refuse_reuse(table: Source, passing: list[str], routes: pl.DataFrame, current: Source) -> None:
    """A code that is both new and old is a step in a chain only if it has gone out of use."""
    in_use = current.labels[current.wanted.domain[0]].levels
    found = respell(passing, in_use, table.name, current.name)
    unending = set(routes["old"]) & set(routes["new"])
    if reused := sorted(set(found) & set(in_use) | unending):
        raise InputError(
            f"{table.name}: {_quoted(reused)} are both old and new codes, so it is not clear which "
            'a source means. Name the sources that have the old codes, as in apply_to = ["survey"].'
        )


def _quoted(codes: list[str]) -> str:
    return listing(f"`{code}`" for code in codes)
