"""Sums by domain that do not depend on the order of the rows."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from comarca.deliveries.database import query
from comarca.deliveries.labels import Index
from comarca.methods.arrays import Floats


def by_domain(values: Floats | None, domain: Index, domains: int) -> Floats:
    """(D,) sums, or counts without values. Rows of domain -1 are passed over."""
    if values is None or (values == np.rint(values)).all():
        sums: Floats = np.bincount(domain + 1, values, domains + 1)[1:].astype(np.float64)
    else:
        sums = totals_by_level([values], domain, None, (domains, 1))[0, :, 0]
    return sums


def counts_by_level(domain: Index, level: Index, shape: tuple[int, int]) -> Floats:
    """(D, levels)"""
    found = query("domain_counts", units=pl.DataFrame({"domain": domain, "level": level}))
    counts: Floats = _spread_out(found, shape)[0]
    return counts


def totals_by_level(
    values: Sequence[Floats], domain: Index, level: Index | None, shape: tuple[int, int]
) -> Floats:
    """(values, D, levels). Each value keeps 62 bits, counted from the largest of its column."""
    largest = [max(np.nanmax(own), -np.nanmin(own), 1e-200) for own in values]
    scales = 2.0 ** (62 - np.frexp(largest)[1])
    units = {"domain": domain, "level": np.zeros(len(domain), np.int8) if level is None else level}
    with np.errstate(invalid="ignore"):  # a row without a domain may have no value
        whole = {f"value{k}": (own * scales[k]).astype(np.int64) for k, own in enumerate(values)}
    found = query("domain_totals", units=pl.DataFrame(units | whole))
    totals: Floats = _spread_out(found, shape) / scales[:, None, None]
    return totals


def _spread_out(found: pl.DataFrame, shape: tuple[int, int]) -> Floats:
    sums = found.drop("domain", "level").to_numpy().T
    table = np.zeros((len(sums), *shape))
    table[:, found["domain"].to_numpy(), found["level"].to_numpy()] = sums
    return table
