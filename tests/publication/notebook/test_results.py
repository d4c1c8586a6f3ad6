import base64
import dataclasses
import json
import pickle
import re
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest

import comarca
from comarca.publication.notebook.maps import NO_FIGURE

SVG = "{http://www.w3.org/2000/svg}"
NAME = "<b>&model"
ALONE, DOMINATED = 0, 1  # domains
RANDOM = np.random.default_rng(1)
REGISTER = pl.DataFrame({"area": np.arange(4000) % 20, "x": RANDOM.normal(size=4000)})
SURVEY = (
    REGISTER.head(400)
    .with_columns(y=20 + pl.col("x") + pl.col("area") / 3 + RANDOM.normal(size=400))
    .with_row_index()
    .filter((pl.col("area") > DOMINATED) | pl.col("index").is_in([0, 1, 21, 41]))
    .with_columns(y=pl.when(pl.col("index") == 1).then(28.0).otherwise("y"))
)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    squares = [
        {
            "type": "Feature",
            "properties": {"code": k},
            "geometry": {
                "type": "Polygon",
                "coordinates": [[[k, 0], [k + 1, 0], [k + 1, 1], [k, 1], [k, 0]]],
            },
        }
        for k in range(20)
    ]
    file = tmp_path_factory.mktemp("map") / "areas.geojson"
    file.write_text(json.dumps({"type": "FeatureCollection", "features": squares}))
    spec = {
        "survey": {"domain": "area"},
        "report": {"geojson": str(file)},
        "quality": {"dominance": [1, 0.36]},
        "estimate": [
            {"name": "direct", "model": "direct", "response": "y"},
            {"name": NAME, "response": "y", "covariates": ["x"], "indicators": ["mean", "total"]},
        ],
    }
    return comarca.estimate(spec, SURVEY, REGISTER)


def with_figures(results, rows, factor):
    """The same run, had these rows' figures been others."""

    def moved(*names):
        return [
            pl.when(rows).then(pl.col(name) * factor).otherwise(name).alias(name) for name in names
        ]

    other = dataclasses.replace(
        results,
        estimates=results.estimates.with_columns(moved("value", "mse", "lower", "upper")),
        details=results.details.with_columns(moved("x", "y", "se")),
    )
    object.__setattr__(other, "_origin", results._origin)
    return other


def test_the_summary_counts_the_statuses_and_depends_on_no_figure(results):
    direct = results.estimates.filter(estimate="direct")
    counts = [str((direct["status"] == s).sum()) for s in ("ok", "caution", "unreliable")]
    assert repr(results).splitlines()[1].split()[:8] == ["direct", "mean", "20", *counts, "2", "0"]
    other = with_figures(results, pl.lit(True), 3)
    assert repr(other) == str(results) and other._repr_html_() == results._repr_html_()
    assert NAME in repr(results) and NAME not in results._repr_html_()


@pytest.mark.slow
@pytest.mark.parametrize("estimate", ["direct", NAME])
def test_no_chart_depends_on_the_figures_of_an_exposed_domain(results, estimate):
    def drawn(*areas):
        rows = pl.col("domain").is_in(list(map(str, areas)))
        return with_figures(results, rows, 3).charts(estimate)._repr_html_()

    assert drawn() == drawn(ALONE, DOMINATED) != drawn(7)


@pytest.mark.slow
def test_the_map_darkens_with_the_figure_and_every_chart_stands_alone(results, tmp_path):
    charts = results.charts()
    assert {"map", "ranked", "direct", "precision", "effect_qq"} <= set(charts)
    for image in re.findall(r'base64,([^"]+)', charts._repr_html_()):
        assert NAME in ElementTree.fromstring(base64.b64decode(image)).find(f"{SVG}title").text
    charts["map"].save(tmp_path / "map.svg")
    shapes = ElementTree.parse(tmp_path / "map.svg").find(f".//{SVG}g[@fill-rule]")
    fills = [shape.get("fill") for shape in shapes][:20]
    assert [k for k, fill in enumerate(fills) if fill == NO_FIGURE] == [ALONE, DOMINATED]
    rising = results.estimates.filter(estimate=NAME, indicator="mean").sort("value")["domain"]
    greens = [fills[k][3:5] for k in map(int, rising) if k > DOMINATED]
    assert greens == sorted(greens, reverse=True) and len(set(greens)) == 6
    with pytest.raises(comarca.InputError, match=r"end in \.svg"):
        charts["map"].save(tmp_path / "map.png")


def test_a_wrong_name_lists_the_right_ones(results):
    with pytest.raises(comarca.InputError, match=r"no indicator `gini`.*mean.*total"):
        results.charts(indicator="gini")
    with pytest.raises(comarca.InputError, match=r"no estimate `x`.*direct"):
        results.charts("x")


@pytest.mark.slow
def test_results_are_still_four_tables_and_can_be_pickled(results):
    again = comarca.Results(*dataclasses.astuple(results))
    assert repr(again) == repr(results)
    with pytest.raises(comarca.InputError, match="need the spec"):
        again.charts()
    assert "Total" in pickle.loads(pickle.dumps(results)).charts(indicator="total")["map"].title
