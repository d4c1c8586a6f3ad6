"""Access to the reference cases, whose data may not be copied into this repository."""

import os
from pathlib import Path

import polars as pl
import pytest

CASES = Path(__file__).resolve().parents[3] / "shared" / "reference"


def case(name):
    """The folder of a reference case. CI requires it; elsewhere the test skips without it."""
    folder = CASES / name
    if not folder.is_dir():
        reason = f"the reference case '{name}' is not beside this checkout"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


def beside_expected(table, path):
    """Every row of R's table, with ours beside it: R's columns end in `_r`."""
    keys = [key for key in ("estimate", "indicator", "domain", "parameter") if key in table.columns]
    expected = pl.read_csv(path, infer_schema=False).cast(
        {"value": pl.Float64, "mse" if "domain" in keys else "se": pl.Float64}
    )
    expected = expected.filter(pl.col("estimate").is_in(table["estimate"].unique().to_list()))
    joined = table.join(expected, on=keys, suffix="_r", maintain_order="left")
    assert joined.height == expected.height > 0, "rows that R has are missing"
    return joined
