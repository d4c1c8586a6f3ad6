"""The study of real surveys runs, and its page describes the populations that it loads."""

import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy.special import ndtri

from benchmarks.real_surveys.__main__ import main
from benchmarks.real_surveys.estimates import estimates_for
from benchmarks.real_surveys.populations import DEVELOPMENT, REPORTED
from benchmarks.real_surveys.study import Setting, population_named, spec_of
from comarca.estimation.models import MODELS, PREDICTORS

PAGE = (Path(__file__).parents[2] / "docs" / "real-surveys.md").read_text(encoding="utf-8")
pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", [*REPORTED, *DEVELOPMENT])
def test_the_page_has_each_populations_size(name):
    population = population_named(name)
    cells = re.search(rf"^\| `{name}` \|.*", PAGE, re.MULTILINE)[0].split(" | ")
    assert cells[1].startswith(f"{population.units.height:,} ")
    assert re.match(rf"{population.units['area'].n_unique()}\b", cells[2])
    assert spec_of(population, Setting()) is not None
    assert (f"<!-- {name} -->" in PAGE) == (name in REPORTED)


def test_every_model_and_predictor_takes_part():
    estimates = estimates_for(population_named("wages")).values()
    assert {*MODELS, *PREDICTORS} <= {e.get("predictor") or e["model"] for e in estimates}


def test_formed_clusters_have_the_stated_correlation():
    units = population_named("wages").units
    ranks = units.select((pl.col("y").rank().over("area") - 0.5) / pl.len().over("area"))
    scores = units.with_columns(z=ndtri(ranks["y"].to_numpy()))
    within = scores.group_by("area", "cluster").agg(pl.var("z"))["z"].mean()
    assert 1 - within / np.var(scores["z"].to_numpy()) == pytest.approx(0.1, abs=0.02)


def test_a_short_run_prints_the_tables_and_refuses_to_write_them(tmp_path, capsys):
    options = ["--populations", "michigan", "--samples", "2", "--workers", "1", "--estimates"]
    main([*options, "fay_herriot", "--csv", str(tmp_path / "all.csv")])
    rows = pl.read_csv(tmp_path / "all.csv").filter(status="all", group="all", measure="coverage")
    assert f"| {100 * rows['value'].item():.0f} / " in capsys.readouterr().out.splitlines()[-2]
    with pytest.raises(SystemExit, match="No figures for plug_in"):
        main([*options, "plug_in"])
    with pytest.raises(SystemExit):
        main([*options, "direct", "--write", "page.md"])
