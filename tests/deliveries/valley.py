"""A small population with a survey of it, and the steps from sources to inputs."""

from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from comarca import InputError
from comarca.deliveries.arrays.prepare import inputs_for
from comarca.deliveries.cleaning.source import read_source
from comarca.deliveries.locate import delivery_at
from comarca.pipeline import link_sources
from comarca.spec import parse_spec

TOWNS = ["0301", "0302", "0415", "1103", "1104", "1820", "5001", "5002"]
SCHOOLING = ["básica", "média", "superior"]


@cache
def _valley():
    random = np.random.default_rng(7)
    town = np.repeat(np.arange(len(TOWNS)), [90, 40, 60, 75, 50, 45, 80, 30])
    units = len(town)
    level = random.integers(0, 3, units)
    age, tax = random.integers(18, 90, units), random.lognormal(8, 0.7, units).round(2)
    income = 9000 + 60 * age + 2500 * level + tax + random.normal(0, 1500, len(TOWNS))[town]
    people = pl.DataFrame(
        {
            "person": [f"0{9007199254740993001 + 2 * k}" for k in range(units)],
            "town": np.array(TOWNS)[town],
            "region": np.where(town < 3, "east", "west"),
            "age": age,
            "tax": tax,
            "schooling": np.array(SCHOOLING)[level],
            "income": (income + random.normal(0, 2000, units)).round(2),
            "weight": random.uniform(2.5, 5, units).round(4),
        }
    )
    return people, np.sort(random.choice(units - 30, 120, replace=False))


def register():
    return _valley()[0].drop("income", "weight")


def survey():
    """The last town has no respondent."""
    people, sampled = _valley()
    return people[sampled].drop("region")


def totals():
    levels = {f"schooling={level}": (pl.col("schooling") == level).sum() for level in SCHOOLING}
    sums = register().group_by("town", maintain_order=True)
    return sums.agg(
        pl.sum("age"), pl.sum("tax").round(2), pl.first("region"), population=pl.len(), **levels
    ).cast({pl.UInt32: pl.Int64})


def spec_table(estimate=None, **sections):
    keys = {"name": "income", "response": "income", "covariates": ["age", "tax", "schooling"]}
    given = {"domain": "town", "weight": "weight"} | sections.pop("survey", {})
    keys = {key: value for key, value in (keys | (estimate or {})).items() if value is not None}
    given = {key: value for key, value in given.items() if value is not None}
    return {"survey": given, "estimate": [keys], **sections}


def linked_from(frames, estimate=None, **sections):
    """`frames` has the frames by role; the other sources come from their `path`."""
    return link_sources(parse_spec(spec_table(estimate, **sections), Path.cwd()), frames)


def inputs_from(frames, estimate=None, **sections):
    linked = linked_from(frames, estimate, **sections)
    return inputs_for(linked, linked.spec.estimates[0])


def with_register(**changed):
    return {"survey": survey(), "register": register()} | changed


def with_totals(**changed):
    return {"survey": survey(), "totals": totals()} | changed


def read(path, estimate=None, **keys):
    """A file as a survey of `town` and `income`."""
    table = spec_table({"covariates": None} | (estimate or {}), survey={"weight": None} | keys)
    origin = delivery_at("survey", path) if isinstance(path, Path) else path
    return read_source(parse_spec(table, Path.cwd()), "survey", origin)


def written(folder, content, name="survey.csv"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def refusal(step, *arguments, **keys):
    with pytest.raises(InputError) as caught:
        step(*arguments, **keys)
    return str(caught.value)


def check_named(checks, name):
    (found,) = [check for check in checks if check.name == name]
    return found


def changed(frame, column, rows, value):
    chosen = pl.int_range(pl.len()).is_in(rows)
    return frame.with_columns(pl.when(chosen).then(pl.lit(value)).otherwise(column).alias(column))


def assert_same_inputs(ours, theirs, tolerance=0):
    assert ours.domains.codes == theirs.domains.codes
    assert ours.columns == theirs.columns
    pairs = [(ours.means, theirs.means), (ours.domains.sizes, theirs.domains.sizes)]
    for part, names in {"sample": "domain y x weight", "cells": "domain x count"}.items():
        if getattr(theirs, part) is not None:
            pairs += [[getattr(getattr(i, part), n) for i in (ours, theirs)] for n in names.split()]
    for one, other in pairs:
        np.testing.assert_allclose(one, other, rtol=tolerance, atol=0)
