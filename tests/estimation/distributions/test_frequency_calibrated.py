"""Cells calibrated to margins."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import comarca
from comarca import InputError
from comarca.deliveries.arrays.prepare import inputs_for
from comarca.estimation.distributions.frequency_calibrated import calibrated_cells
from comarca.methods.distributions.calibration import Margin, calibrate_linearly, rake
from comarca.pipeline import job_for, link_sources
from comarca.spec import read_spec
from tests.estimation.distributions.land import check, draw_land, values
from tests.support.reference import case

LAND = draw_land(3)
START = np.array([[5.0, 20, 10, 30, 15, 20]])
MEMBERS = [np.eye(2).repeat(3, axis=0), np.tile(np.eye(3), (2, 1))]
MARGINS = [
    Margin(MEMBERS[0], np.array([[45.0, 55]])),
    Margin(MEMBERS[1], np.array([[30.0, 40, 30]])),
]


@pytest.mark.parametrize(
    ("calibrate", "distance"),
    [
        (rake, lambda n: n @ np.log(n / START[0])),
        (calibrate_linearly, lambda n: ((n - START[0]) ** 2 / START[0]).sum()),
    ],
)
def test_the_frequencies_are_the_closest_that_meet_the_margins(calibrate, distance):
    members, counts = np.hstack(MEMBERS)[:, 1:], np.hstack([m.counts[0] for m in MARGINS])[1:]
    constraint = {"type": "eq", "fun": lambda n: n @ members - counts}
    closest = minimize(distance, START[0], constraints=constraint, tol=1e-12).x
    assert_allclose(calibrate(START, MARGINS, np.array([100.0]))[0], closest, rtol=1e-4)


def test_with_one_covariate_the_margins_say_all_that_the_register_does():
    keys = {"covariates": ["grade"], "area_covariates": ["density"], "indicators": ["mean", "gini"]}
    calibrated, adjusted = (
        LAND.run(p, **keys) for p in ("frequency_calibrated", "percentile_adjusted")
    )
    assert_allclose(calibrated.estimates["value"], adjusted.estimates["value"], rtol=1e-7)


def test_raking_meets_the_margins_and_the_linear_form_says_where_it_does_not():
    raked, linear = (
        LAND.run("frequency_calibrated", indicators=["gini"], calibration=form)
        for form in ("raking", "linear")
    )
    assert check(raked, "margin_error")["value"] < 1e-6
    assert check(linear, "margin_error")["attention"]
    assert "is not met" in linear.estimates["note"][1]
    assert np.isfinite(values(linear, "gini")).all()
    assert (values(linear, "gini") != values(raked, "gini")).all()


def test_margins_that_need_an_unseen_combination_are_reported():
    is_b = pl.col("grade") == "b"
    survey = LAND.survey.filter(is_b == (pl.col("sex") == "f"))
    people = LAND.people.with_columns(sex=pl.when(area=7).then(pl.lit("m")).otherwise("sex"))
    survey = survey.with_columns(
        sex=pl.when(pl.row_index() == 0, ~is_b).then(pl.lit("f")).otherwise("sex")
    )
    survey = pl.concat([survey, survey.filter(grade="a").head(1).with_columns(sex=pl.lit("f"))])
    results = LAND.having(people=people, survey=survey).run(
        "frequency_calibrated", indicators=["gini"]
    )
    assert check(results, "margin_error")["attention"]
    assert "is not met" in results.estimates["note"][7]
    assert np.isfinite(values(results, "gini")).all()


def test_an_amount_as_covariate_is_refused():
    with pytest.raises(InputError, match="categor"):
        LAND.run("frequency_calibrated", covariates=["x", "grade"], indicators=["gini"])


def test_the_spain_case_runs_and_its_cells_meet_the_margins():
    path = case("spain") / "spec.toml"
    spec = read_spec(path)
    inputs = inputs_for(link_sources(spec, {}), spec.estimates[0])
    cells, _ = calibrated_cells(job_for(spec, spec.estimates[0], inputs))
    totals = pl.read_csv(path.with_name("totals.csv")).sort("prov")
    for name, column in zip(inputs.columns, cells.x.T, strict=True):
        misses = np.bincount(cells.domain, cells.count * column) - totals[name].to_numpy()
        assert (np.abs(misses) < 0.001 * totals["Nd"].to_numpy()).all()
    found = comarca.estimate(path).estimates
    assert (found["mse"] > 0).sum() == 3 * totals.height
