"""Finds codes among known ones in SQL: as they are spelt, or else as they may have been changed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from comarca.deliveries.database import query
from comarca.deliveries.labels import has_zeros
from comarca.errors import InputError, listing
from comarca.methods.arrays import Bools, Ints


@dataclass(frozen=True, repr=False)
class Match:
    """Arrays run over the sought codes."""

    found: Ints  # index into the known codes, or -1
    is_ambiguous: Bools

    @property
    def is_known(self) -> Bools:
        return (self.found >= 0) | self.is_ambiguous


def match_codes(sought: pl.Series, known: pl.Series) -> Match:
    """`known` has no code twice.

    Where the sought codes may have lost their zeros, the same spelling proves nothing: 1 may be 01.
    """
    found, is_ambiguous = np.full(len(sought), -1), np.zeros(len(sought), dtype=bool)
    if sought.dtype != known.dtype:
        sought, known = sought.cast(pl.String), known.cast(pl.String)
    rest, among = _numbered(sought), _numbered(known)
    if sought.dtype != pl.String or has_zeros(sought) or not has_zeros(known):
        exact = query("match_exact", sought=rest, known=among)
        found[exact["position"].to_numpy()] = exact["found"].to_numpy()
        rest = rest.filter(pl.Series(found < 0).gather(rest["position"]))
    if sought.dtype == pl.String and rest.height:
        loose = query("match_loose", sought=rest, known=among)
        found[loose["position"].to_numpy()] = loose["found"].to_numpy()
        is_ambiguous[loose["position"].to_numpy()] = loose["candidates"].to_numpy() > 1
    return Match(np.where(is_ambiguous, -1, found), is_ambiguous)


def respell(labels: Sequence[str], known: Sequence[str], where: str, other: str) -> list[str]:
    """Each label as `known` spells it, or as it was if it is not among them."""
    if tuple(labels) == tuple(known) or not labels or not known:
        return list(labels)
    match = match_codes(pl.Series(labels, dtype=pl.String), pl.Series(known, dtype=pl.String))
    if match.is_ambiguous.any():
        unclear = listing(f"`{labels[k]}`" for k in np.flatnonzero(match.is_ambiguous).tolist())
        raise InputError(
            f"{where}: {unclear} could mean several codes of {other} that differ only in zeros, "
            "spaces or letter case. Deliver the codes as text in one spelling, or map them with "
            "the column's `recode`."
        )
    return [known[k] if k >= 0 else label for label, k in zip(labels, match.found, strict=True)]


def _numbered(codes: pl.Series) -> pl.DataFrame:
    return codes.to_frame("code").with_row_index("position").drop_nulls()
