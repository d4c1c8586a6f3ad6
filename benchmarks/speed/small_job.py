"""A job so small that its time is start-up: 37 respondents in 12 domains, and four estimates."""

import compileall
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

import comarca

ROWS, DOMAINS = 37, 12
_SPEC = """
name = "small"
period = "2025"
[survey]
path = "survey_*.csv"
domain = "area"
[totals]
path = "totals.csv"
size = "units"
values = "means"
"""
_ESTIMATES = {
    "bootstrap": 'mse = "bootstrap"\nreplicates = 3000',
    "ml": 'fit = "ml"',
    "moments": 'fit = "moments"',
    "fixed": 'model = "fixed"',
}


def small_commands(folder: Path) -> Iterator[tuple[str, tuple[str | Path, ...]]]:
    """Each one's label and arguments. Run each before asking for the next."""
    compileall.compile_dir(Path(comarca.__file__).parent, quiet=1)  # as installing it does
    survey, spec = _write(folder), folder / "spec.toml"
    yield f"`comarca check` on {ROWS} rows", ("check", spec)
    yield "`comarca run` on them, first in a new store", ("run", spec)
    survey.with_columns(pl.col("y") * 1.01).write_csv(folder / "survey_2.csv")
    yield "`comarca run` after a new delivery", ("run", spec)


def _write(folder: Path) -> pl.DataFrame:
    random = np.random.default_rng(1)
    area = np.repeat(np.arange(DOMAINS), [1, 1, 1, 2, 3, 3, 3, 3, 4, 5, 5, 6])
    means = random.normal(250, 20, (2, DOMAINS))
    a, b = random.normal(means[:, area], 60)
    y = 20 + 0.4 * a + random.normal(0, 10, DOMAINS)[area] + random.normal(0, 15, ROWS)
    survey = pl.DataFrame({"area": area, "a": a, "b": b, "y": y})
    totals = {"area": range(DOMAINS), "units": 500, "a": means[0], "b": means[1]}
    folder.mkdir()
    survey.write_csv(folder / "survey_1.csv")
    pl.DataFrame(totals).write_csv(folder / "totals.csv")
    estimates = "".join(
        f'[[estimate]]\nname = "{name}"\nresponse = "y"\ncovariates = ["a", "b"]\n{keys}\n'
        for name, keys in _ESTIMATES.items()
    )
    (folder / "spec.toml").write_text(_SPEC + estimates)
    return survey
