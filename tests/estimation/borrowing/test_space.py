"""Neighbours, regions and ridge."""

import numpy as np
import polars as pl
import pytest

from comarca.errors import InputError
from comarca.methods.borrowing.fields import adjacency
from comarca.methods.borrowing.moran import morans_i
from tests.support.maps import grid_pairs
from tests.support.panels import COUNTS, SUPPLIED, check_of, estimate, panel, parameter_of, rows_of

pytestmark = pytest.mark.slow
# A mainland of 196, a part of 3, and an island.
PAIRS = np.vstack([grid_pairs(14, 14), grid_pairs(1, 3, 196), [[199, 199]]])
NEIGHBOURS = pl.DataFrame(PAIRS, ["domain", "neighbour"], orient="row")
SMOOTH = 0.9 * np.sin(np.arange(200) // 14 / 2.5) * np.cos(np.arange(200) % 14 / 2.5)
MODELS = pytest.mark.parametrize(
    ("keys", "truth"),
    [(SUPPLIED, "truth"), (COUNTS, "chance")],
    ids=["fay_herriot", "logit_normal"],
)


def error_of(results, frame, truth):
    return np.sqrt(((rows_of(results)["value"] - frame.filter(year=2025)[truth]) ** 2).mean())


@MODELS
@pytest.mark.parametrize("space", ["bym2", "sar"])
def test_neighbours_help_on_a_smooth_map_and_morans_i_says_so(keys, truth, space):
    frame, keys = panel(domains=200, periods=1, lasting=SMOOTH), keys | {"area_covariates": ["x"]}
    alone = estimate(frame, keys, neighbours=NEIGHBOURS)
    spatial = estimate(frame, keys, neighbours=NEIGHBOURS, space=space)
    assert error_of(spatial, frame, truth) < 0.85 * error_of(alone, frame, truth)
    assert check_of(alone, "morans_i:mean")["attention"]
    assert not check_of(spatial, "morans_i:mean")["attention"]
    name = {"bym2": "spatial_share", "sar": "spatial_correlation"}[space]
    assert parameter_of(spatial, name)["value"] > 0.7
    assert (
        "2 connected parts. Without a neighbour: 199." in check_of(spatial, "neighbours")["verdict"]
    )
    assert rows_of(spatial)["mse"].min() > 0


@MODELS
def test_bym2_costs_little_where_there_is_no_pattern(keys, truth):
    frame = panel(domains=200, periods=1)
    alone = estimate(frame, keys, neighbours=NEIGHBOURS)
    spatial = estimate(frame, keys, neighbours=NEIGHBOURS, space="bym2")
    assert error_of(spatial, frame, truth) < 1.03 * error_of(alone, frame, truth)
    assert not check_of(alone, "morans_i:mean")["attention"]


@MODELS
def test_everything_combines(keys, truth):
    frame = panel(domains=200, periods=3, lasting=SMOOTH)
    keys = keys | {"area_covariates": ["x"], "time": "ar1", "changes": [1]}
    more = {"space": "bym2", "region_effect": "region", "penalty": "ridge"}
    whole = estimate(frame, keys | more, neighbours=NEIGHBOURS)
    assert error_of(whole, frame, truth) < 0.95 * error_of(estimate(frame, keys), frame, truth)
    assert check_of(whole, "convergence")["value"] == 1


@MODELS
def test_a_region_effect_finds_its_variance(keys, truth):
    effects = np.random.default_rng(0).normal(0, 0.5, 25)
    frame = panel(domains=200, periods=1, lasting=effects[np.arange(200) % 25])
    frame, keys = frame.with_columns(region=pl.col("area") % 25), keys | {"area_covariates": ["x"]}
    results = estimate(frame, keys, region_effect="region")
    assert parameter_of(results, "region_variance")["value"] == pytest.approx(
        effects.var(), rel=0.4
    )
    assert error_of(results, frame, truth) < 0.8 * error_of(estimate(frame, keys), frame, truth)


@MODELS
def test_ridge_takes_more_covariates_than_domains(keys, truth):
    rng = np.random.default_rng(0)
    signal = rng.normal(0, 0.5, 60)
    many = {f"z{k}": signal + rng.normal(0, 0.5, 60) for k in range(70)}
    frame = panel(periods=1, lasting=signal, moving=0.02).with_columns(**many)
    ridge = estimate(frame, keys, area_covariates=["x", *many], penalty="ridge")
    free = estimate(frame, keys, area_covariates=["x", *list(many)[:40]])
    assert error_of(ridge, frame, truth) < 0.9 * error_of(free, frame, truth)
    assert 1 < check_of(ridge, "effective_slopes")["value"] < 40
    assert parameter_of(ridge, "ridge_variance")["se"] > 0


def test_morans_i_has_the_moments_of_a_permutation():
    rng, pairs = np.random.default_rng(0), grid_pairs(5, 6)
    values = rng.exponential(size=30)
    weights = adjacency(pairs, 30).toarray()
    weights /= weights.sum(axis=1, keepdims=True)
    z = rng.permuted(np.tile(values - values.mean(), (20_000, 1)), axis=1)
    z[0] = values - values.mean()
    shuffled = np.vecdot(z @ weights.T, z) / np.vecdot(z, z)
    statistic, score = morans_i(values, pairs)
    assert statistic == pytest.approx(shuffled[0])
    assert score == pytest.approx((statistic - shuffled.mean()) / shuffled.std(), abs=0.03)


def test_every_model_of_areas_reports_morans_i():
    frame = panel(domains=200, periods=1, lasting=SMOOTH)
    results = estimate(frame, COUNTS, model="beta_binomial", neighbours=NEIGHBOURS)
    assert check_of(results, "morans_i:mean")["value"] > 0.2


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"space": "sar"}, r"Add \[neighbours\]"),
        ({"region_effect": "n"}, "needs at least 3"),
        ({"time": "ar1", "area_covariates": ["year"]}, "`year`"),
    ],
)
def test_what_cannot_be_fitted_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        estimate(panel(), SUPPLIED | keys)
