"""JSON-stat 1 and 2, and the list of rows that the US Census Bureau's API gives."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from comarca.deliveries.named_columns import Wanted
from comarca.deliveries.raw_table import Table, whole_file
from comarca.deliveries.reading.agencies.cubes import Dimension, cell_count, content_of, cube_table
from comarca.errors import InputError, listing


def read_json(path: Path, name: str, wanted: Wanted) -> Table:
    try:
        content = json.loads(content_of(path, name))
        if isinstance(content, list):
            return _rows(content, name, wanted)
        return _cube(_dataset(content, name, wanted), name, wanted)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(
            f"{name} cannot be read as JSON-stat: it is damaged, cut short, or JSON of another "
            "kind. Download it as JSON-stat or CSV."
        ) from None


def _dataset(content: Mapping[str, Any], name: str, wanted: Wanted) -> Mapping[str, Any]:
    """Version 1 wraps its datasets in a bundle, and version 2 may list them in a collection."""
    if "dimension" in content:
        return content
    items = content.get("link", {}).get("item", [])
    members = {item.get("label", str(k)): item for k, item in enumerate(items, 1)} or content
    found = {key: own for key, own in members.items() if isinstance(own, dict) and "value" in own}
    asked = wanted.section.table
    if len(found) > 1 and asked not in found:
        raise InputError(
            f"{name} has {len(found)} datasets. Set `table` in [{wanted.role}] to one of: "
            f"{listing(f'`{key}`' for key in found)}."
        )
    (dataset,) = [found[asked]] if asked in found else found.values()
    return dataset


def _cube(dataset: Mapping[str, Any], name: str, wanted: Wanted) -> Table:
    described = dataset["dimension"]
    shape = dataset if "size" in dataset else described
    dimensions = [_dimension(key, described[key]["category"]) for key in shape["id"]]
    if [len(dimension.codes) for dimension in dimensions] != shape["size"]:
        raise ValueError("the sizes are not those of the dimensions")
    values = dataset["value"]
    if isinstance(values, list):
        return cube_table(dimensions, _texts(values), name, wanted)
    cells, places = cell_count(dimensions, name), [int(key) for key in values]
    if not all(0 <= place < cells for place in places):
        raise ValueError("a figure lies outside the cube")
    sparse = pl.repeat(None, cells, dtype=pl.String, eager=True)
    return cube_table(dimensions, sparse.scatter(places, _texts([*values.values()])), name, wanted)


def _dimension(key: str, category: Mapping[str, Any]) -> Dimension:
    labels = category.get("label", {})
    index = category["index"] if "index" in category or len(labels) != 1 else list(labels)
    order = sorted(index, key=lambda code: index[code]) if isinstance(index, dict) else index
    codes = list(map(str, order))
    return Dimension(key, codes, [labels.get(code, code) for code in codes])


def _texts(values: Sequence[Any]) -> pl.Series:
    return pl.Series([None if value is None else str(value) for value in values], dtype=pl.String)


def _rows(content: list[Any], name: str, wanted: Wanted) -> Table:
    header, *rows = content
    if not all(isinstance(row, list) and len(row) == len(header) for row in content):
        raise ValueError("not a list of rows")
    chosen = wanted.select(header, name)
    frame = pl.DataFrame({ours: _texts([row[k] for row in rows]) for ours, k in chosen.items()})
    return Table(frame, tuple(header), whole_file(name, len(rows)), is_typed=False, decimal=".")
