"""Which columns the spec names in each source, and which of a file's columns those are."""

import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Literal

from comarca.deliveries.limits import MOST_COLUMNS
from comarca.errors import InputError, listing, suggestion
from comarca.schemas.estimate import EstimateSpec
from comarca.schemas.sources import (
    FileSpec,
    NeighboursSpec,
    SourceSpec,
    SurveySpec,
    TotalsSpec,
    UnitsSpec,
)
from comarca.spec import Spec

# A `code` names an area or a stratum. A `covariate` is a number or a category, as its values show.
Use = Literal["code", "id", "number", "category", "covariate", "rule"]
Need = tuple[str | None, Use, str | None]  # a column, its use, and the key that makes it required


@dataclass(frozen=True)
class Wanted:
    role: str
    section: FileSpec
    domain: tuple[str, ...]
    id: str | None
    household_size: str | None
    uses: Mapping[str, frozenset[Use]]
    required: Mapping[str, str]  # the spec's key, by column

    def select(self, header: Sequence[str], file: str) -> dict[str, int]:
        """The position in the header of each wanted column that is there, by our name for it."""
        _require_few_columns(header, file)
        candidates: dict[str, list[tuple[int, int]]] = {}
        for position, theirs in enumerate(header):
            if (ours := self.our_name(theirs)) is not None:
                closeness = 2 * (folded(theirs) in self._renamed) + self._is_exact(theirs)
                candidates.setdefault(ours, []).append((closeness, position))
        chosen = {}
        for ours, found in candidates.items():
            best = [position for closeness, position in found if closeness == max(found)[0]]
            if len(best) > 1:
                raise InputError(
                    f"{file}: columns {listing(k + 1 for k in best)} are all called `{ours}`. "
                    "Give each its own name."
                )
            chosen[ours] = best[0]
        return chosen

    def our_name(self, theirs: str) -> str | None:
        """None for a column that the spec does not name."""
        name = self._known(theirs)
        if name is not None or self.role != "totals":
            return name
        parts = []
        renamed = self.section.rename.get(theirs) or self._renamed.get(folded(theirs), theirs)
        for part in margin_parts(renamed, self):
            variable, equals, level = part.partition("=")
            ours = self._known(variable)
            if ours is None or not self.uses[ours] & {"covariate", "category"}:
                return None
            parts.append(ours + equals + level.strip())
        return ":".join(parts)

    def is_replicate(self, name: str) -> bool:
        """A pattern passes over the columns that have another use, such as the weight itself."""
        named = self.section.replicate_weights if isinstance(self.section, SurveySpec) else None
        if not isinstance(named, str):
            return name in (named or ())
        return fnmatchcase(folded(name), folded(named)) and name not in self.uses

    def knows(self, theirs: str) -> bool:
        return self._known(theirs) is not None

    def absent(self, name: str, header: Sequence[str], file: str, key: str) -> str:
        """A file without a header has values in its place, so only a real one is quoted."""
        hint = ""
        if any(map(self.our_name, header)):
            others = [column for column in header if column.strip()]
            hint = suggestion(name, others) or f" Its columns are {listing(others, 20)}."
        elif not any(character.isdigit() for character in suggestion(name, header)):
            hint = suggestion(name, header)
        if len(header) == 1:
            hint += " It was read as one column: check `delimiter`."
        return (
            f"{file} has no column `{name}`, which {key} names.{hint} "
            f"Correct the name, or map theirs to it with `rename` in [{self.role}]."
        )

    def _known(self, theirs: str) -> str | None:
        name = self.section.rename.get(theirs) or self._renamed.get(folded(theirs), theirs)
        if name in self.uses:
            return name
        return self._by_folded.get(folded(name), name if self.is_replicate(name) else None)

    def _is_exact(self, theirs: str) -> bool:
        return theirs in self.uses or theirs in self.section.rename

    @cached_property
    def _renamed(self) -> dict[str, str]:
        return {folded(theirs): ours for theirs, ours in self.section.rename.items()}

    @cached_property
    def _by_folded(self) -> dict[str, str]:
        return {folded(name): name for name in self.uses}


@dataclass(frozen=True)
class EveryColumn(Wanted):
    """For a file whose columns are not known. One without a heading of its own is numbered."""

    def select(self, header: Sequence[str], file: str) -> dict[str, int]:
        _require_few_columns(header, file)
        chosen: dict[str, int] = {}
        for position, theirs in enumerate(header):
            name = self.our_name(theirs)
            chosen[name if name and name not in chosen else f"column {position + 1}"] = position
        return chosen

    def our_name(self, theirs: str) -> str | None:
        return theirs.strip() or None


def every_column(role: str, section: FileSpec) -> EveryColumn:
    return EveryColumn(role, section, (), None, None, {}, {})


def _require_few_columns(header: Sequence[str], file: str) -> None:
    if len(header) > MOST_COLUMNS:
        raise InputError(
            f"{file} has {len(header):,} columns, and the limit is {MOST_COLUMNS:,}. "
            "Deliver fewer, or check the line endings."
        )


def margin_parts(column: str, wanted: Wanted) -> list[str]:
    """`a=x:b` as `a=x` and `b`. A colon that no covariate follows belongs to a level."""
    parts: list[str] = []
    for piece in column.split(":"):
        if parts and not wanted.knows(piece.partition("=")[0]):
            parts[-1] += f":{piece}"
        else:
            parts.append(piece)
    return parts


def folded(name: str) -> str:
    """Without letter case, stray spaces, and characters that have no width."""
    if not name.isascii():
        letters = unicodedata.normalize("NFKC", name)
        name = "".join(c for c in letters if unicodedata.category(c) != "Cf")
    return " ".join(name.casefold().split())


def variables(terms: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(part for term in terms for part in term.split(":")))


def responses(estimate: EstimateSpec) -> tuple[str, ...]:
    return (estimate.response,) if isinstance(estimate.response, str) else estimate.response


def has_text_response(estimate: EstimateSpec) -> bool:
    is_category = estimate.offer.has_categories and not estimate.is_area_level
    return is_category or estimate.success is not None


def wanted_from(spec: Spec, role: str, also: Mapping[str, Use] | None = None) -> Wanted:
    section = _section(spec, role)
    domain: tuple[str, ...] = ()
    unit = size = None
    if isinstance(section, SourceSpec):
        named = section.domain or spec.survey.domain
        domain = (named,) if isinstance(named, str) else named
    if isinstance(section, UnitsSpec):
        unit = section.id or spec.survey.id
        size = section.household_size or spec.survey.household_size
    needs: list[Need] = [(name, "code", "`domain`") for name in domain]
    needs += [(unit, "id", "`id`"), (size, "number", "`household_size`")]
    needs += _section_needs(spec, role, section)
    needs += [(name, use, "the spec") for name, use in (also or {}).items()]
    for estimate in spec.estimates if domain else ():
        needs += _estimate_needs(estimate, role)
    derived = section.equivalised if isinstance(section, UnitsSpec) else None
    if derived and derived.name in section.columns:
        raise InputError(
            f"[{role}.columns.{derived.name}] has no effect on a column that `equivalised` makes. "
            f"Move its keys to [{role}.columns.{derived.income}]."
        )
    # A column that only `keep` names has no use, and is dropped once the rows are chosen.
    uses: dict[str, frozenset[Use]] = dict.fromkeys(section.keep, frozenset())
    required: dict[str, str] = {}
    for name, use, key in needs:
        if name is not None and not (derived and name == derived.name):
            uses[name] = uses.get(name, frozenset()) | {use}
            if key is not None:
                required.setdefault(name, key)
    return Wanted(role, section, domain, unit, size, uses, required)


def _section(spec: Spec, role: str) -> FileSpec:
    """A frame needs no section: it takes the survey's names."""
    sections: dict[str, FileSpec | None] = {
        "survey": spec.survey,
        "register": spec.register_ or UnitsSpec(),
        "totals": spec.totals or TotalsSpec(),
        "boundaries": spec.boundaries,
        "neighbours": spec.neighbours or NeighboursSpec(),
    }
    section = sections[role]
    if section is None:
        raise InputError(f"The spec has no [{role}]. Add it.")
    return section


def _section_needs(spec: Spec, role: str, section: FileSpec) -> Iterator[Need]:
    if isinstance(section, SourceSpec):
        yield section.domain_name, "code", "`domain_name`"
        yield section.period, "code", "`period`"
    if isinstance(section, NeighboursSpec):
        yield from ((name, "code", "[neighbours]") for name in section.pair)
    if isinstance(section, UnitsSpec) and section.equivalised:
        scale = section.equivalised
        yield scale.household, "id", "`equivalised`"
        yield from ((n, "number", "`equivalised`") for n in (scale.income, scale.age))
        yield scale.children, "number", "`equivalised`"
    if isinstance(section, TotalsSpec):
        yield section.size, "number", "`size`"
        yield from ((name, "rule", None) for _, name in section.long)
    if role == "survey":
        yield spec.survey.weight, "number", "`weight`"
        yield spec.survey.strata, "code", "`strata`"
        yield spec.survey.cluster, "id", "`cluster`"
        yield spec.survey.household, "id", "`household`"
        if isinstance(replicates := spec.survey.replicate_weights, tuple):
            yield from ((name, "number", "`replicate_weights`") for name in replicates)
    if role == "register" and spec.register_:
        yield spec.register_.cluster, "code", "`cluster`"
    if role == "boundaries" and spec.boundaries:
        yield spec.boundaries.old, "code", "`old`"
        yield spec.boundaries.new, "code", "`new`"
    yield from ((name, "rule", f"[{role}.columns]") for name in section.columns)


def _estimate_needs(estimate: EstimateSpec, role: str) -> Iterator[Need]:
    if role == "survey":
        key = f"estimate `{estimate.name}`"
        for name in responses(estimate):
            yield name, "category" if has_text_response(estimate) else "number", key
        for count in (estimate.variance, estimate.trials, estimate.sample_size):
            yield count, "number", key
        yield from ((n, "number", key) for n in (estimate.status_trials, estimate.status_successes))
    for name in variables((*estimate.covariates, *estimate.area_covariates)):
        yield name, "category" if name in estimate.categorical else "covariate", None
    yield from ((name, "covariate", None) for name in (estimate.offset, estimate.register_status))
    yield from ((name, "number", None) for name in estimate.covariate_variances.values())
    yield from ((name, "code", None) for name in estimate.grouping_columns)
