"""A simulation study: the production chain on repeated samples, measured against the truth."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from comarca.errors import InputError
from comarca.estimation.chain.areas import DOMAIN_LEVEL
from comarca.evaluation.measures import MEASURES, Measured, Outcomes
from comarca.evaluation.trial import Draw, Record, record_sample
from comarca.methods.arrays import Bools, Floats
from comarca.spec import Spec, parse_spec

ALL, SAMPLED, UNSAMPLED = "all", "sampled", "unsampled"


@dataclass(frozen=True, repr=False)
class Study:
    """K samples of A areas. A sample on which an estimate failed is left out of its measures."""

    samples: int
    outcomes: Mapping[tuple[str, str], Outcomes]  # by estimate and indicator
    classes: Mapping[str, Bools]  # (K, A)
    sample_sizes: Floats  # (K, A)
    parameters: pl.DataFrame  # sample, estimate, parameter, value, se
    failures: pl.DataFrame  # sample, estimate, reason
    is_ok: Mapping[tuple[str, str], Bools] = field(default_factory=dict)  # (K, A), as `outcomes`

    def measure(
        self, estimate: str, measure: str, indicator: str = "mean", size_class: str = ALL
    ) -> Measured:
        outcomes = self.outcomes[estimate, indicator]
        return MEASURES[measure](outcomes.within(self.classes[size_class]))

    def by_sample(self, estimate: str, measure: str, indicator: str = "mean") -> Floats:
        """(K,) what a study of each sample alone would find."""
        outcomes = self.outcomes[estimate, indicator].within(self.classes[ALL])
        return np.array([MEASURES[measure](outcomes.sample(k)).value for k in range(self.samples)])

    def parameter(self, estimate: str, name: str, column: str = "value") -> Floats:
        """(K,) a parameter's estimate from each sample, or its `se`. NaN where there is none."""
        rows = self.parameters.filter(estimate=estimate, parameter=name)
        values = np.full(self.samples, np.nan)
        values[rows["sample"].to_numpy()] = rows[column].to_numpy()
        return values

    def table(self, measures: Sequence[str] = tuple(MEASURES)) -> pl.DataFrame:
        """A row for each estimate, indicator, class and measure, with its Monte Carlo error."""
        text = dict.fromkeys(("estimate", "indicator", "size_class"), pl.String)
        schema = text | {"domains": pl.Float64, "measure": pl.String}
        schema |= {"value": pl.Float64, "mc_error": pl.Float64}
        return pl.DataFrame(list(self._rows(measures)), schema, orient="row").fill_nan(None)

    def _rows(self, measures: Sequence[str]) -> Iterator[tuple[str | float, ...]]:
        for key, outcomes in self.outcomes.items():
            for size_class, cells in self.classes.items():
                part = outcomes.within(cells)
                if np.isnan(part.truth).all():
                    continue
                for name in measures:
                    found = MEASURES[name](part)
                    yield *key, size_class, cells.sum() / len(cells), name, found.value, found.error


def as_spec(spec: Spec | Mapping[str, Any]) -> Spec:
    return spec if isinstance(spec, Spec) else parse_spec(spec, Path.cwd())


def run_study(spec: Spec | Mapping[str, Any], draw: Draw, samples: int) -> Study:
    """Run every estimate on each sample. The spec's `seed` decides the samples."""
    spec = as_spec(spec)
    records = [record_sample(spec, draw, number) for number in range(samples)]
    study = collect(records, spec.evaluation.size_classes)
    _require_a_success(study.failures, samples)
    return study


def collect(records: Sequence[Record], size_classes: Sequence[int] | None = None) -> Study:
    failures = pl.DataFrame(
        [(k, *failure) for k, record in enumerate(records) for failure in record.failures.items()],
        {"sample": pl.Int64, "estimate": pl.String, "reason": pl.String},
        orient="row",
    )
    keys = {key: None for record in records for key in record.figures}
    if not keys:
        _require_a_success(failures, len(records))
    parameters = [
        table.select(pl.lit(k).alias("sample"), pl.all())
        for k, record in enumerate(records)
        for table in record.parameters
    ]
    outcomes = {key: _outcomes([r.figures.get(key) for r in records]) for key in keys}
    levels, sizes = _areas(records)
    classes = _classes(levels, sizes, size_classes)
    blank = np.zeros(len(levels), dtype=bool)
    is_ok = {key: np.array([r.is_ok.get(key, blank) for r in records]) for key in keys}
    return Study(len(records), outcomes, classes, sizes, pl.concat(parameters), failures, is_ok)


def _require_a_success(failures: pl.DataFrame, samples: int) -> None:
    counts = failures.group_by("estimate", maintain_order=True).agg(pl.first("reason"), pl.len())
    hopeless = counts.filter(len=samples).group_by("reason", maintain_order=True).agg("estimate")
    if hopeless.height:
        raise InputError(
            *(f"{', '.join(names)} failed on every sample: {why}" for why, names in hopeless.rows())
        )


def _outcomes(figures: Sequence[Floats | None]) -> Outcomes:
    blank = np.full_like(next(part for part in figures if part is not None), np.nan)
    return Outcomes(*np.stack([blank if part is None else part for part in figures], axis=1))


def _areas(records: Sequence[Record]) -> tuple[pl.Series, Floats]:
    """Each area's level, and its (K, A) sample sizes. Estimates differ in the areas they know."""
    described = (areas["area_level"] for record in records for areas in record.areas)
    level = pl.select(pl.coalesce(*_distinct(described))).to_series()
    sizes = np.full((len(records), len(level)), np.nan)
    for row, record in zip(sizes, records, strict=True):
        for areas in record.areas:
            np.fmax(row, areas["sample_size"].to_numpy(), out=row)
    return level, sizes


def _classes(level: pl.Series, sizes: Floats, limits: Sequence[int] | None) -> dict[str, Bools]:
    """All domains; those with and without respondents; classes of size; each larger level.

    A domain's class follows its mean sample size, and holds the samples that reach it.
    """
    is_domain = np.broadcast_to(level.eq_missing(DOMAIN_LEVEL).to_numpy(), sizes.shape)
    classes = {ALL: is_domain}
    if (is_domain & (sizes == 0)).any():
        classes |= {SAMPLED: is_domain & (sizes != 0), UNSAMPLED: is_domain & (sizes == 0)}
    classes |= _size_classes(np.where(is_domain, sizes, np.nan), limits)
    for name in level.drop_nulls().unique(maintain_order=True):
        if name != DOMAIN_LEVEL:
            is_level = level.eq_missing(name).to_numpy()
            classes[f"level={name}"] = np.broadcast_to(is_level, sizes.shape)
    return classes


def _distinct(columns: Iterator[pl.Series]) -> list[pl.Series]:
    return list({tuple(column): column for column in columns}.values())


def _size_classes(sizes: Floats, limits: Sequence[int] | None) -> dict[str, Bools]:
    """`limits` are the smallest sizes of the second and later classes; by default, terciles."""
    reached = sizes > 0
    if not reached.any():
        return {}
    expected = np.nansum(sizes, axis=0) / np.maximum(np.isfinite(sizes).sum(axis=0), 1)
    expected = np.maximum(np.round(expected), 1)
    if limits is None:
        limits = np.ceil(np.quantile(expected[reached.any(axis=0)], [1 / 3, 2 / 3])).tolist()
    classes = {
        _size_label(low, high): reached & (low <= expected) & (expected < high)
        for low, high in pairwise(sorted({1, *limits, np.inf}))
    }
    classes = {label: cells for label, cells in classes.items() if cells.any()}
    return classes if len(classes) > 1 else {}


def _size_label(low: float, high: float) -> str:
    if high == np.inf:
        return f"n={low:.0f}+"
    return f"n={low:.0f}" if high == low + 1 else f"n={low:.0f}-{high - 1:.0f}"
