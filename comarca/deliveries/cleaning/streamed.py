"""Clean values from a streamed register's batches, by what was found in its tallies."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from comarca.deliveries.cleaning.convert import as_floats
from comarca.deliveries.cleaning.source import Source
from comarca.deliveries.labels import Coded
from comarca.deliveries.reading.selection import missing_codes
from comarca.deliveries.reading.streamed.batches import Batch, Lookup, lookup_in
from comarca.errors import InputError
from comarca.methods.arrays import Floats

Values = Floats | Coded


@dataclass(frozen=True, repr=False)
class Listed:
    """A column whose different values have all been cleaned."""

    lookup: Lookup
    values: Values

    def read(self, batch: Batch) -> Values:
        rows = self.lookup.rows(batch)
        if (rows < 0).any():
            raise InputError(
                f"`{self.lookup.names[0]}` has too many different values in the register to be a "
                "category. Deliver it as numbers in the survey too."
            )
        return self.values.take(rows)


@dataclass(frozen=True, repr=False)
class Measured:
    name: str
    missing: list[str]
    fill: float | None

    def read(self, batch: Batch) -> Values:
        numbers = as_floats(batch.columns[self.name], self.missing)
        return numbers if self.fill is None else np.where(np.isnan(numbers), self.fill, numbers)


def reader_of(register: Source, name: str, values: Values) -> Listed | Measured:
    """`values` run over the rows of `register.holder(name)`."""
    stream = register.stream
    assert stream is not None
    if name not in stream.measured or isinstance(values, Coded):
        return Listed(lookup_in(stream.written[name], [name]), values)
    fill = register.wanted.section.column(name).fill
    missing = missing_codes(name, register.wanted)
    return Measured(name, missing, None if fill is None else float(fill))


def with_units(register: Source, sought: pl.Series) -> Source:
    """With a row for each unit whose id could be one of those sought. Its place has counted it."""
    stream, count = register.stream, register.count
    assert stream is not None and count is not None
    codes, batch = stream.units_with(sought)
    places = stream.written[register.wanted.domain[0]]
    rows = np.r_[np.arange(len(count)), lookup_in(places, places.columns).rows(batch)]
    numbers = {name: own[rows] for name, own in register.numbers.items()}
    labels = {name: own.take(rows) for name, own in register.labels.items()}
    for name, tally in register.tallies.items():
        if name in numbers:
            own = reader_of(register, name, tally.numbers[name]).read(batch)
            numbers[name][len(count) :] = np.asarray(own)
        if name in labels:
            coded = reader_of(register, name, tally.labels[name]).read(batch)
            assert isinstance(coded, Coded)
            labels[name].index[len(count) :] = coded.index
    found = pl.DataFrame({"code": codes, "cell": np.arange(len(count), len(rows))})
    origin = np.r_[np.asarray(register.places.origin), batch.rows]
    return replace(
        register,
        places=replace(register.places, origin=origin),
        numbers=numbers,
        labels=labels,
        count=np.r_[count, np.zeros(len(codes), dtype=np.int64)],
        find_units=lambda _: found,
    )
