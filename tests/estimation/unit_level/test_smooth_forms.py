"""Smooth unit covariates, the single index, a bandwidth per covariate, and the bands."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from benchmarks.forms import worlds
from benchmarks.forms.trials import ridge, wave
from comarca import InputError
from comarca.methods.unit_level.smooth.splines import Spline
from tests.estimation.unit_level.worlds import check, draw_world, parameters

WAVE, RIDGE = worlds.curved(1, wave), worlds.trending(1, ridge)
SMOOTH = {"smooth_covariates": ["x"]}


def error(draw, seeds, **keys):
    drawn = [draw(seed) for seed in range(seeds)]
    return np.sqrt(np.mean([(world.values(**keys) - world.truth) ** 2 for world in drawn]))


def test_the_columns_span_the_natural_splines_of_the_textbook():
    knots, x = np.array([-1.0, 0, 0.5, 2, 3]), np.linspace(-4, 6, 50)
    cubes = (x[:, None] - knots).clip(0) ** 3
    d = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
    textbook = d[:, :-1] - d[:, -1:]
    ours = np.column_stack([np.ones(50), x, Spline(knots).bends(x)])
    assert_allclose(ours @ np.linalg.lstsq(ours, textbook)[0], textbook, atol=1e-9)


@pytest.mark.slow
def test_a_smooth_covariate_does_nearly_as_well_as_the_true_curve():
    def draw(seed):
        return worlds.curved(seed, wave)

    told = error(draw, 3, covariates=["curve"])
    assert error(draw, 3, **SMOOTH) < 1.2 * told < error(draw, 3, covariates=["x"])


def test_the_chart_of_a_curve_holds_the_truth_and_no_respondents_value():
    results = WAVE.run(**SMOOTH)
    x, y, se = results.details.filter(series="curve", group="x")["x", "y", "se"].to_numpy().T
    assert (np.abs(y - wave(x) + wave(x).mean()) < 3.5 * se).all() and se.max() < 0.2
    assert not np.isin(x, WAVE.survey["x"]).any()
    assert check(results, "smoothness:x")["value"] > 3


def test_a_straight_line_stays_straight_and_may_be_named_twice():
    world = worlds.curved(2, np.positive)
    assert_allclose(world.values(**SMOOTH, covariates=["x"]), world.values(covariates=["x"]))


def test_a_curve_follows_a_change_of_units():
    survey, register = (
        f.with_columns(x=1e6 + 1e3 * pl.col("x")) for f in (WAVE.survey, WAVE.register)
    )
    moved = replace(WAVE, survey=survey, register=register)
    assert_allclose(moved.values(**SMOOTH), WAVE.values(**SMOOTH), rtol=1e-8)


@pytest.mark.parametrize(
    ("response", "keys"),
    [
        (np.exp, {"predictor": "empirical_best"}),
        (np.exp, {"predictor": "quantile_mapped"}),
        (lambda y: 1.0 * (y > 2.6), {"link": "logit"}),
        (np.positive, {"model": "fixed"}),
    ],
)
def test_curves_go_with_other_predictors_links_and_models(response, keys):
    world = worlds.curved(3, lambda x: 2 * np.cos(2 * x))
    world = replace(world, survey=world.survey.with_columns(y=response(pl.col("y") / 4)))
    told = world.values(**keys, covariates=["curve"])
    smooth, line = (world.values(**keys | own) - told for own in (SMOOTH, {"covariates": ["x"]}))
    assert smooth.std() < 0.4 * line.std()


def test_a_domain_beyond_the_sample_is_flagged():
    is_last = pl.col("area") == 79
    register = WAVE.register.with_columns(x=pl.col("x") + 6 * is_last)
    rows = replace(WAVE, survey=WAVE.survey.filter(~is_last), register=register).run(**SMOOTH)
    assert (
        rows.estimates.filter(pl.col("note").str.contains("extrapolated"))["domain"].item() == "79"
    )


@pytest.mark.slow
def test_a_single_index_does_nearly_as_well_as_the_true_one():
    def draw(seed):
        return worlds.trending(seed, ridge)

    told = error(draw, 2, area_covariates=["index"])
    assert error(draw, 2, single_index=True) < 1.2 * told < error(draw, 2, additive=True)


@pytest.mark.slow
def test_the_index_is_found_within_its_bootstrap_error():
    results = RIDGE.run(single_index=True, replicates=30)
    found, se = (
        results.parameters.filter(pl.col("parameter").str.starts_with("index:"))["value", "se"]
        .to_numpy()
        .T
    )
    truth = worlds.DIRECTION / RIDGE.register["index"].std()
    assert (np.abs(found - truth) < 3 * se).all() and se.max() < 0.1
    assert results.details.filter(series="eta")["group"].unique().item() == "the index"


def test_a_list_of_bandwidths_has_its_special_cases():
    two = {"area_covariates": ["w1", "w2"]}
    assert_allclose(RIDGE.values(**two, bandwidth=[0.9, 0.9]), RIDGE.values(**two, bandwidth=0.9))
    alone = RIDGE.values(area_covariates=["w2"], bandwidth=0.7)
    assert_allclose(RIDGE.values(**two, bandwidth=["inf", 0.7]), alone)


def test_each_covariate_is_smoothed_at_its_own_bandwidth():
    world, widths = draw_world(1, bend=1.0, unsampled=0), np.array([0.8, 2.0])
    keys = {"model": "semiparametric", "smoothed": world.area, "mse": "none", "sweep": []}
    results = world.run(**keys, bandwidth=widths.tolist())
    found, sizes = parameters(results), np.bincount(world.domain)
    means = np.bincount(world.domain, world.y - world.x @ [found["x1"], found["x2"]]) / sizes
    gaps = (world.area[:, None] - world.area) / world.area.std(axis=0, ddof=1) / widths
    weights = ((1 - gaps**2).clip(0) ** 2).prod(axis=2)
    weights /= found["area_variance"] + found["unit_variance"] / sizes
    eta = weights @ means / weights.sum(axis=1)
    shown = results.details.filter(series="eta", group="w1")
    assert_allclose(shown["y"], (eta - eta.mean())[shown["domain"].cast(int)], atol=1e-7)
    assert found["bandwidth:w2"] == 2


@pytest.mark.slow
def test_the_band_and_the_sweep_have_the_errors_of_repeated_samples():
    keys = {"model": "semiparametric", "bandwidth": 0.6, "sweep": [0.6]}
    drawn = [draw_world(seed, domains=80, bend=1.0, unsampled=0) for seed in range(40)]

    def shown(results, column):
        sweep = results.details.filter(series="sweep", x=0.6).filter(
            pl.col("group") != "sign_changes"
        )
        return sweep[column].to_numpy(), results.details.filter(series="eta")[column].to_numpy()

    runs = [world.run(**keys, mse="none") for world in drawn]
    sweeps, etas = map(np.array, zip(*(shown(run, "y") for run in runs), strict=True))
    errors = (shown(drawn[k].run(**keys, replicates=60, seed=k), "se") for k in range(4))
    of_sweep, of_eta = (np.mean(own, axis=0) for own in zip(*errors, strict=True))
    # Three standard errors of a deviation from 40 samples.
    assert_allclose(of_sweep, sweeps.std(axis=0, ddof=1), rtol=0.35)
    domains = runs[0].details.filter(series="eta")["domain"].cast(int)
    truth = (drawn[0].trend - drawn[0].trend.mean())[domains]
    assert 0.9 < (np.abs(etas - truth) < 1.96 * of_eta).mean() < 0.99


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"bandwidth": [1, 2]}, "Give one for each"),
        ({"bandwidth": [0, 1, 1, 1]}, "fixed model"),
        ({"single_index": True, "additive": True}, "Keep one"),
        ({"single_index": True, "area_covariates": ["w1"]}, "two or more"),
        ({"single_index": True, "area_covariates": ["w1", "w2", "w3", "w4", "index"]}, "follows"),
        ({"smooth_covariates": ["x:w1"]}, "single columns"),
        ({"smooth_covariates": ["kind"], "categorical": ["kind"]}, "only numbers"),
    ],
)
def test_what_has_no_meaning_is_refused(keys, words):
    world = replace(RIDGE, register=RIDGE.register.with_columns(kind=pl.col("id") % 3))
    with pytest.raises(InputError, match=words):
        world.run(**keys)


def test_a_curve_needs_a_register():
    with pytest.raises(InputError, match=r"Add a \[register\]"):
        replace(WAVE, register=None, design={}).run(**SMOOTH)
