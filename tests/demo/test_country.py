"""The synthetic country has what the methods are meant to cope with, and its files are safe."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.stats import skew

from comarca import InputError
from comarca.demo.country import FULL, SMALL, draw_country
from comarca.demo.folder import NOTICE, SPEC, contents, write_demo

DATA = Path(__file__).parents[2] / "data"
NESTING = ("municipality", "district")


@pytest.fixture(scope="module")
def country():
    return draw_country(FULL)


@pytest.fixture(scope="module")
def small():
    return contents(draw_country(SMALL), register_as_text=True)


@pytest.mark.slow
def test_municipalities_are_very_unequal_and_some_are_unsampled(country):
    sizes = country.register["municipality"].value_counts()["count"]
    assert (len(sizes), sizes.sum()) == (400, 500_000)
    assert len(country.survey) == pytest.approx(20_000, rel=0.02)
    assert sizes.max() > 200 * sizes.min()
    assert 6 <= 400 - country.survey["municipality"].n_unique() <= 80
    assert country.municipalities["region"].n_unique() == 8


def test_a_household_shares_its_income_and_its_municipality(country):
    households = country.register.group_by("household").agg(
        pl.len(), pl.n_unique("true_income", "municipality")
    )
    assert households["true_income"].max() == households["municipality"].max() == 1
    assert 1.5 < households["len"].mean() < 2.5


def test_the_survey_has_whole_households_in_districts_that_differ(country):
    survey, register = country.survey, country.register
    assert register.join(survey, "household", how="semi").height == survey.height
    assert 3.5 < survey["household"].n_unique() / survey["district"].n_unique() < 4.5
    homes = register.unique("household").filter(pl.col("true_income") > 0)
    logs = pl.col("true_income").log()
    within = [homes.select((logs - logs.mean().over(g)).var()).item() for g in NESTING]
    assert within[1] < 0.92 * within[0]  # chance alone would leave 24/25


def test_incomes_are_skewed_and_some_are_zero(country):
    income = country.register["true_income"].to_numpy()
    assert skew(income) > 1
    assert 0.001 < (income == 0).mean() < 0.02


def test_the_survey_reports_the_truth_with_unequal_weights_that_add_up(country):
    joined = country.survey.join(country.register, ["person", "municipality"])
    assert len(joined) == len(country.survey)
    assert (joined["income"] == joined["true_income"]).all()
    assert (joined["status"] == joined["true_status"]).all()
    assert joined["weight"].max() > 3 * joined["weight"].min()
    assert joined["weight"].sum() == pytest.approx(500_000, rel=0.02)


def test_covariates_depend_on_the_area_effects(country):
    band, income = pl.col("tax_band"), pl.col("true_income")
    areas = (
        country.register.with_columns(residual=income - income.mean().over(band))
        .group_by("municipality")
        .agg(band.mean(), pl.mean("residual"))
    )
    assert np.corrcoef(areas["tax_band"], areas["residual"])[0, 1] > 0.5


def test_the_map_has_a_closed_outline_for_each_municipality(country):
    features = country.geojson["features"]
    codes = [feature["properties"]["municipality"] for feature in features]
    assert codes == country.municipalities["municipality"].to_list()
    for feature in features:
        x, y = np.array(feature["geometry"]["coordinates"][0]).T
        assert (x[0], y[0]) == (x[-1], y[-1])
        assert 0 < (x[:-1] * y[1:] - x[1:] * y[:-1]).sum() / 2 < 0.02  # anticlockwise, and bounded


def test_the_seed_decides_the_country():
    first, again, other = (draw_country(SMALL, seed) for seed in (1, 1, 2))
    assert_frame_equal(first.register, again.register)
    assert not first.survey.equals(other.survey)


def test_the_data_folder_is_what_the_code_writes(small):
    assert sum(map(len, small.values())) < 2_000_000
    for name, content in small.items():
        stored = (DATA / name).read_bytes().replace(b"\r\n", b"\n")
        assert stored == content, f"delete data/{name}, then run: python -m comarca.demo data"


def test_the_folder_and_its_spec_say_that_they_are_synthetic(small):
    assert b"synthetic" in small[NOTICE] and b"synthetic" in small[SPEC]
    assert json.loads(small["municipalities.geojson"])["type"] == "FeatureCollection"


def test_a_second_demo_keeps_edited_files_and_restores_missing_ones(tmp_path, small):
    folder = tmp_path / "new" / "demo"
    assert write_demo(folder, small) == []
    (folder / SPEC).write_text("mine")
    (folder / "municipalities.geojson").unlink()
    assert write_demo(folder, small) == [SPEC]
    assert (folder / SPEC).read_text() == "mine"
    assert (folder / "municipalities.geojson").read_bytes() == small["municipalities.geojson"]


@pytest.mark.parametrize("name", [SPEC, "notes.txt"])
def test_a_folder_of_the_users_is_left_alone(tmp_path, small, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="new or empty folder"):
        write_demo(tmp_path, small)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "mine")]


@pytest.mark.parametrize("inside", ["", "demo"])
def test_a_file_in_place_of_the_folder_is_refused(tmp_path, small, inside):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError, match="Name a new folder"):
        write_demo(tmp_path / "file" / inside, small)
