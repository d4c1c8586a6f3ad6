"""The register as cells of identical units, in an order that does not depend on its rows."""

from collections.abc import Mapping, Sequence

import numpy as np

from comarca.deliveries.arrays.covariates import Covariates
from comarca.deliveries.arrays.design_matrix import Values, matrix
from comarca.deliveries.labels import Coded, Index
from comarca.deliveries.linking.linked import Linked
from comarca.errors import InputError
from comarca.estimation.chain.inputs import Cells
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
    of_row = linked.domain["register"]
    order, is_first = _sorted_runs(of_row, columns, len(linked.codes))
    starts = np.flatnonzero(is_first)
    if register.count is None:
        count = np.diff(starts, append=len(order)).astype(np.float64)
    else:
        count = np.add.reduceat(register.count[order], starts).astype(np.float64)
    of_respondent = np.full(len(linked.domain["survey"]), -1)
    if linked.unit is not None:
        cell = np.full(len(of_row) + 1, -1, dtype=np.int32)  # the last is for row -1
        cell[order] = np.cumsum(is_first, dtype=np.int32) - 1
        of_respondent = cell[linked.unit].astype(np.int64)
    first = order[starts]
    del order, starts  # before the largest array is made
    domain, spare = of_row[first].astype(np.int64), area_columns.shape[1]
    x = matrix(covariates.terms, values, first, spare)
    for k in range(spare):
        x[:, k - spare] = area_columns[domain, k]
    persons = register.numbers[size][first] if size else None
    return Cells(domain, x, count, persons), of_respondent


def distinct_rows(domain: Index, columns: Sequence[Column], domains: int) -> tuple[Ints, Ints]:
    """One row of each kind, in the order of the cells, and the kind of every row."""
    order, is_first = _sorted_runs(domain, columns, domains)
    kind = np.empty(len(order), dtype=np.int64)
    kind[order] = np.cumsum(is_first) - 1
    return order[is_first], kind


def _sorted_runs(domain: Index, columns: Sequence[Column], domains: int) -> tuple[Ints, Bools]:
    """The rows by domain with identical ones together, and where each run of those starts.

    One number sorts far faster than many columns. Its bits are the domain, a blend of the columns
    that does not depend on their units, and the row. Only different rows that share a domain and a
    blend are then sorted by every column.
    """
    row_bits = len(domain).bit_length()
    key = _key(domain, columns, 62 - domains.bit_length() - row_bits)
    key <<= row_bits
    key += np.arange(len(key))
    key.sort()
    key = key[np.count_nonzero(domain < 0) :]
    order = key & ((1 << row_bits) - 1)
    key >>= row_bits
    is_first = np.concatenate([[True], key[1:] != key[:-1]])
    later = np.flatnonzero(~is_first)
    clashes = later[_differ(columns, order, later)]
    if len(clashes):
        run = np.cumsum(is_first, dtype=np.int32)
        shared = np.flatnonzero(np.isin(run, run[clashes], kind="table"))
        rows = order[shared]
        order[shared] = rows[np.lexsort([*(column[rows] for column in columns), key[shared]])]
        again = shared[~is_first[shared]]
        is_first[again] = _differ(columns, order, again)
    return order, is_first


def _key(domain: Index, columns: Sequence[Column], bits: int) -> Ints:
    blend, term = np.zeros(len(domain)), np.empty(len(domain))
    shares = 1 / np.log(np.arange(len(columns)) + np.pi)
    outside = np.flatnonzero(domain < 0)
    for column, share in zip(columns, shares / shares.sum() * 0.999, strict=True):
        inside = np.delete(column, outside) if len(outside) else column
        low = inside.min()
        if (span := inside.max() - low) > 0:
            blend += np.multiply(np.subtract(column, low, out=term), share / span, out=term)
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
