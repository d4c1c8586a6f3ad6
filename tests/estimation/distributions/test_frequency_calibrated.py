"""Cells calibrated to margins."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog, minimize

import comarca
from comarca import InputError
from comarca.deliveries.arrays.prepare import inputs_for
from comarca.estimation.distributions.fitted.frequency_calibrated import calibrated_cells
from comarca.methods.distributions.bounded_calibration import calibrate_within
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


def test_bounded_frequencies_are_the_closest_in_the_logit_distance():
    low, high = 0.7, 2.0

    def distance(factors):
        below, above = factors - low, high - factors
        return START[0] @ (below * np.log(below / (1 - low)) + above * np.log(above / (high - 1)))

    members, counts = np.hstack(MEMBERS)[:, 1:], np.hstack([m.counts[0] for m in MARGINS])[1:]
    constraint = {"type": "eq", "fun": lambda factors: (factors * START[0]) @ members - counts}
    inside = [(low + 1e-9, high - 1e-9)] * 6
    closest = minimize(distance, np.ones(6), bounds=inside, constraints=constraint, tol=1e-12).x
    found, widenings = calibrate_within(START, MARGINS, np.array([100.0]), (low, high))
    assert_allclose(found[0] / START[0], closest, rtol=1e-4)
    assert widenings[0] == 0


def test_bounds_are_widened_just_where_a_linear_programme_finds_no_solution():
    random = np.random.default_rng(1)
    start, true = 100 * random.dirichlet(np.full(6, 2.0), (2, 40))
    true[0] = [0, 30, 20, 0, 40, 10]
    margins = [Margin(members, true @ members) for members in MEMBERS]
    found, widenings = calibrate_within(start, margins, np.full(40, 100.0), (0.5, 2.0))
    members = np.hstack(MEMBERS)
    assert_allclose(found @ members, true @ members, atol=1e-6)
    assert (found[1:] > 0).all() and {0, 1, 2} <= set(widenings)
    for row, own, counts, times in zip(found[1:], start[1:], true[1:], widenings[1:], strict=True):
        low, high = own / 2 ** (times + 1), own * 2 ** (times + 1)
        assert ((row >= low) & (row <= high)).all()
        narrower = np.column_stack([2 * low, high / 2])
        solved = linprog(np.zeros(6), A_eq=members.T, b_eq=counts @ members, bounds=narrower)
        assert not solved.success


def test_bounded_calibration_keeps_the_margins_and_says_where_it_widened():
    wide, narrow = (
        LAND.run("frequency_calibrated", indicators=["gini"], calibration="bounded", **keys)
        for keys in ({}, {"calibration_bounds": [0.8, 1.2]})
    )
    assert max(check(found, "margin_error")["value"] for found in (wide, narrow)) < 1e-6
    widened = narrow.estimates["note"].str.contains("were widened").sum()
    assert check(wide, "calibration_bounds")["value"] < widened
    assert check(narrow, "calibration_bounds")["value"] == widened
    assert (values(wide, "gini") != values(narrow, "gini")).any()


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


@pytest.mark.slow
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
