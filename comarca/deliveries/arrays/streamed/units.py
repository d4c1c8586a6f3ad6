"""A streamed register's units, a batch at a time, as clean as if it were held in memory."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from comarca.deliveries.arrays.design_matrix import Term, Values
from comarca.deliveries.cleaning.source import Source
from comarca.deliveries.cleaning.streamed import Listed, Measured, reader_of
from comarca.deliveries.labels import Coded
from comarca.deliveries.linking.linked import Linked
from comarca.deliveries.reading.streamed.batches import Lookup, Rows, gathered, lookup_in
from comarca.methods.arrays import Bools, Floats, Ints

_NO_ROW = np.iinfo(np.int64).max


@dataclass(frozen=True, repr=False)
class Part:
    """The units of a batch that have a domain."""

    domain: Ints
    persons: Floats | None
    values: Mapping[str, Values]


@dataclass(frozen=True, repr=False)
class Units:
    """All that a worker needs to read its share. It holds no id."""

    places: Lookup
    domain: Ints  # of each place
    persons: Floats | None
    readers: Mapping[str, Listed | Measured]
    largest: Mapping[str, float]  # of each column of numbers, in size

    @property
    def most_persons(self) -> float:
        return 1.0 if self.persons is None else float(self.persons.max())

    def bound(self, term: Term) -> float:
        return float(np.prod([self.largest[name] for name in term.numbers]))

    def parts(self, rows: Rows, most: int | None = None) -> Iterator[Part]:
        for batch in rows.batches([*self.places.names, *self.readers], most):
            place = self.places.rows(batch)
            if len(inside := np.flatnonzero(self.domain.take(place) >= 0)) < len(place):
                place, batch = place[inside], batch.subset(inside)
            if len(place):
                values = {name: reader.read(batch) for name, reader in self.readers.items()}
                persons = None if self.persons is None else self.persons.take(place)
                yield Part(self.domain.take(place), persons, values)


def units_of(linked: Linked, values: Mapping[str, Values]) -> tuple[Units, Rows]:
    register = linked.sources["register"]
    assert register.stream is not None
    size, domain = register.wanted.household_size, register.wanted.domain
    units = Units(
        lookup_in(register.stream.written[domain[0]], [*domain, *([size] if size else [])]),
        linked.domain["register"].astype(np.int64),
        register.numbers[size] if size else None,
        {name: reader_of(register, name, own) for name, own in values.items()},
        {n: float(np.nanmax(np.abs(v))) for n, v in values.items() if not isinstance(v, Coded)},
    )
    return units, register.stream.rows


@dataclass(frozen=True, repr=False)
class _FirstRows:
    rows: Ints

    def merge(self, other: "_FirstRows") -> None:
        np.minimum(self.rows, other.rows, out=self.rows)


def tally_within_domains(linked: Linked, name: str) -> tuple[Source, Bools]:
    """A column's tally, and which of its values only units without a domain have."""
    register = linked.sources["register"]
    assert register.stream is not None
    tally = register.tallies[name]
    if (linked.domain["register"] >= 0).all():
        return tally, np.zeros(register.stream.written[name].height, dtype=bool)
    units, rows = units_of(linked, {})
    lookup = lookup_in(register.stream.written[name], [name])
    first = gathered(partial(_first_rows, units, lookup), rows).rows
    return replace(tally, places=replace(tally.places, origin=first)), first == _NO_ROW


def _first_rows(units: Units, values: Lookup, rows: Rows) -> _FirstRows:
    first = np.full(values.keys.height, _NO_ROW)
    for batch in rows.batches([*units.places.names, *values.names]):
        found = values.rows(batch)
        inside = (found >= 0) & (units.domain.take(units.places.rows(batch)) >= 0)
        np.minimum.at(first, found[inside], batch.rows[inside])
    return _FirstRows(first)
