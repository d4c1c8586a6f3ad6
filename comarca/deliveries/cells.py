"""The register as cells of identical units, in an order that does not depend on its rows."""

from collections.abc import Mapping, Sequence

import numpy as np

from comarca.deliveries.covariates import Covariates, taken
from comarca.deliveries.design import Values, matrix
from comarca.deliveries.labels import Coded, Index
from comarca.deliveries.linked import Linked
from comarca.errors import InputError
from comarca.estimation.inputs import Cells
from comarca.methods.arrays import Bools, Floats, Ints

Column = Floats | Index


def cells_of(linked: Linked, covariates: Covariates, area_columns: Floats) -> tuple[Cells, Ints]:
    """The cells, and the cell of each row of the survey (-1 where it is not linked)."""
    register = linked.sources.get("register")
    if register is None:
        raise InputError("it predicts unit by unit, which needs a [register]. Add one.")
    size = register.wanted.household_size
    values: Mapping[str, Values] = covariates.register
    columns = [v.index if isinstance(v, Coded) else v for v in values.values()]
    columns += [register.numbers[size]] if size else []
    order, is_first = _sorted_runs(linked.domain["register"], columns, len(linked.codes))
    starts = np.flatnonzero(is_first)
    first = order[starts]
    if register.count is None:
        count = np.diff(starts, append=len(order))
    else:
        count = np.add.reduceat(register.count[order], starts)
    domain = linked.domain["register"][first].astype(np.int64)
    spare = area_columns.shape[1]
    x = matrix(covariates.terms, _Gathered(values, first), len(first), spare)
    for k in range(spare):
        x[:, k - spare] = area_columns[domain, k]
    persons = register.numbers[size][first] if size else None
    of_row = np.full(len(linked.domain["survey"]), -1)
    if linked.unit is not None:
        cell = np.full(len(linked.domain["register"]) + 1, -1, dtype=np.int32)
        cell[order] = np.cumsum(is_first, dtype=np.int32) - 1
        of_row = cell[linked.unit].astype(np.int64)
    return Cells(domain, x, count.astype(np.float64), persons), of_row


class _Gathered(dict[str, Values]):
    """Gathers a column only while it is needed, which spares a copy of the whole register."""

    def __init__(self, values: Mapping[str, Values], rows: Ints) -> None:
        self.whole, self.rows = values, rows

    def __missing__(self, name: str) -> Values:
        return taken(self.whole[name], self.rows)


def _sorted_runs(domain: Index, columns: Sequence[Column], domains: int) -> tuple[Ints, Bools]:
    """The rows by domain with identical ones together, and where each run of those starts.

    One key sorts far faster than many: the domain, then a blend of the columns that does not depend
    on their units. Where different rows share a key, only those are sorted by every column.
    """
    key = _key(domain, columns, 62 - domains.bit_length())
    order = np.argsort(key)[np.count_nonzero(domain < 0) :]
    key = key[order]
    is_first = np.concatenate([[True], key[1:] != key[:-1]])
    later = np.flatnonzero(~is_first)
    clashes = _differ(columns, order, later)
    if clashes.any():
        shared = np.flatnonzero(np.isin(key, key[later[clashes]]))
        rows = order[shared]
        order[shared] = rows[np.lexsort([*(column[rows] for column in columns), key[shared]])]
        is_first[later] = _differ(columns, order, later)
    return order, is_first


def _key(domain: Index, columns: Sequence[Column], bits: int) -> Ints:
    blend = np.zeros(len(domain))
    shares = 1 / np.log(np.arange(len(columns)) + np.pi)
    outside = np.flatnonzero(domain < 0)
    for column, share in zip(columns, shares / shares.sum() * 0.999, strict=True):
        inside = np.delete(column, outside) if len(outside) else column
        low, span = inside.min(), np.ptp(inside)
        if span > 0:
            blend += (column - low) * (share / span)
    blend[outside] = 0
    blend *= 2.0**bits
    key: Ints = (domain.astype(np.int64) << bits) + blend.astype(np.int64)
    return key


def _differ(columns: Sequence[Column], order: Ints, positions: Ints) -> Bools:
    """Whether the row at each position differs from the one before it."""
    here, before = order[positions], order[positions - 1]
    differs = np.zeros(len(positions), dtype=bool)
    for column in columns:
        differs |= column[here] != column[before]
    return differs
