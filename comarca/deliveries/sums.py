"""Sums by domain that do not depend on the order of the rows."""

import numpy as np
import polars as pl

from comarca.deliveries.database import query
from comarca.deliveries.labels import Index
from comarca.methods.arrays import Floats


def by_domain(values: Floats | None, domain: Index, domains: int) -> Floats:
    """(D,) sums, or counts without values. Rows of domain -1 are passed over."""
    if values is None or (values == np.rint(values)).all():
        return np.bincount(domain + 1, values, domains + 1)[1:].astype(np.float64)
    return by_level(values, domain, None, (domains, 1))[:, 0]


def by_level(
    values: Floats | None, domain: Index, level: Index | None, shape: tuple[int, int]
) -> Floats:
    """(D, levels) sums in SQL. Each value keeps 62 bits, counted from the largest."""
    units = pl.DataFrame({"domain": domain}).with_columns(
        level=pl.lit(0, pl.Int8) if level is None else pl.Series(level),
        value=pl.lit(1, pl.Int8) if values is None else pl.Series(values),
    )
    if values is None:
        found = query("domain_counts", units=units.drop("value"))
    else:
        largest = np.nanmax(np.abs(values), initial=1e-200)
        found = query("domain_totals", {"scale": 2.0 ** (62 - np.frexp(largest)[1])}, units=units)
    totals = np.zeros(shape)
    totals[found["domain"].to_numpy(), found["level"].to_numpy()] = found["total"].to_numpy()
    return totals
