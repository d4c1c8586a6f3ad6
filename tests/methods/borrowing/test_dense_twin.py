"""The blocked and sparse equations against the textbook formulas with one dense matrix."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag
from scipy.sparse.csgraph import connected_components

from comarca.methods.borrowing.derivatives import Derivatives
from comarca.methods.borrowing.effects import Effects
from comarca.methods.borrowing.equations import Equations, Observations, squared
from comarca.methods.borrowing.fields import Autoregressive, Intrinsic, Regions, adjacency
from comarca.methods.borrowing.fitting import Fit, Search, fit_effects
from comarca.methods.borrowing.posterior import posterior_of
from comarca.methods.borrowing.sparse_factor import Factor, Pattern
from tests.support.maps import archipelago, grid_pairs

PAIRS, D = archipelago()
REGION = np.arange(D) % 4
POSITIONS = np.array([0, 1, 3, 4])
MODELS = {
    "ar1": {"time": "ar1"},
    "walk with scales": {"time": "random_walk", "has_scales": True},
    "two figures": {"time": "ar1", "figures": 2, "has_scales": True},
    "bym2": {"space": Intrinsic, "periods": 1},
    "sar and ridge": {"space": Autoregressive, "periods": 1, "has_ridge": True},
    "all with bym2": {"space": Intrinsic, "region": 1, "time": "ar1", "has_scales": True},
    "all with sar": {
        "space": Autoregressive,
        "region": 1,
        "time": "ar1",
        "has_scales": True,
        "has_ridge": True,
    },
}


def world(name):
    keys, rng = dict(MODELS[name]), np.random.default_rng(3)
    fields = {"spatial": keys.pop("space")(PAIRS, D)} if "space" in keys else {}
    fields |= {"region": Regions(REGION)} if keys.pop("region", 0) else {}
    effects = Effects(POSITIONS[: keys.pop("periods", 4)], fields=fields, **keys)
    cells = len(effects.positions) * effects.figures
    seen = np.repeat(rng.random((D, len(effects.positions))) > 0.15, effects.figures, axis=1)
    seen[[2, 19, 20]] = False  # one domain, and a whole part of the map, without a sample
    lags = np.abs(np.subtract.outer(*[np.arange(cells)] * 2))
    x = np.dstack([np.ones((D, cells)), rng.normal(size=(D, cells, 3))])
    y = 1.5 * rng.normal(size=(D, 1)) + rng.normal(size=(D, cells)).cumsum(axis=1) + x[..., 1]
    noise = squared(rng.uniform(0.5, 1, (D, cells))) * 0.4**lags
    penalised = np.array([0, 1, 1, 1], dtype=bool) & effects.has_ridge
    data = Observations(y * seen, noise, seen, x, np.zeros(4), penalised)
    values = rng.uniform(0.3, 0.7, len(effects.layout)) - 0.5 * (effects.kinds == "scale")
    return data, effects, values


def spatial_covariance(field, correlation):
    touching = adjacency(PAIRS, D).toarray()
    if isinstance(field, Autoregressive):
        spread = np.eye(D) - correlation * touching / touching.sum(axis=1, keepdims=True).clip(1)
        return np.linalg.inv(spread.T @ spread)
    covariance, (_, part) = np.eye(D), connected_components(touching)
    for own in (np.ix_(part == k, part == k) for k in range(3)):
        free = np.linalg.pinv(np.diag(touching[own].sum(axis=1)) - touching[own], rtol=1e-9)
        covariance[own] = free / np.exp(np.log(free.diagonal()).mean())
    return covariance


def of_effects(data, effects, values):
    """The covariance matrix of everything random in all cells, but for the sampling errors."""

    def of(group):
        return effects.one(values, group)

    def between(group):
        sd = np.sqrt(values[effects.groups == group])
        correlation = np.where(np.eye(len(sd)), 1, of(f"{group}_pairs"))
        return np.outer(sd, sd) * correlation if len(sd) else np.zeros((1, 1))

    s, t = np.meshgrid(effects.positions, effects.positions)
    rho = of("time_correlation")
    moving = np.minimum(s, t) if effects.time == "random_walk" else rho ** abs(s - t) / (1 - rho**2)
    own = np.kron(np.ones_like(s), between("area")) + np.kron(moving, between("time"))
    lasting = of("region") * np.equal.outer(REGION, REGION)
    if "spatial" in effects.fields:
        field = effects.fields["spatial"]
        lasting = lasting + of("spatial") * spatial_covariance(field, of("spatial_correlation"))
    scale = np.tile(effects.loading(values), D)
    whole = (np.kron(np.eye(D), own) + np.kron(lasting, np.ones_like(own))) * np.outer(scale, scale)
    ridge = data.x.reshape(-1, 4)[:, data.penalised]
    return whole + of("ridge") * ridge @ ridge.T


class Dense:
    def __init__(self, data, effects, values):
        seen, x = data.seen.ravel(), data.x.reshape(-1, 4)[:, ~data.penalised]
        a, y = of_effects(data, effects, values), data.y.ravel()[seen]
        self.v = (a + block_diag(*data.noise))[np.ix_(seen, seen)]
        w = np.linalg.inv(self.v)
        information = x[seen].T @ w @ x[seen]
        gls = np.linalg.solve(information, x[seen].T @ w)
        self.p, self.weights = w - w @ x[seen] @ gls, a[:, seen] @ w
        self.mean = (x @ gls + a[:, seen] @ self.p) @ y
        rest = x - self.weights @ x[seen]
        self.covariance = a - self.weights @ a[seen] + rest @ np.linalg.solve(information, rest.T)
        self.ml = np.linalg.slogdet(self.v)[1] + y @ self.p @ y
        self.reml = self.ml + np.linalg.slogdet(information)[1]


def slopes(data, effects, values, name):
    return np.array(
        [
            getattr(Dense(data, effects, values + move), name)
            - getattr(Dense(data, effects, values - move), name)
            for move in 1e-5 * np.eye(len(values))
        ]
    ) / (2 * 1e-5)


def blocks(matrix):
    cells = len(matrix) // D
    return np.einsum("dmdn->dmn", matrix.reshape(D, cells, D, cells))


# The intrinsic field is made proper by 1e-5 of its variance.
CLOSE = {"rtol": 1e-4, "atol": 1e-4}


@pytest.mark.parametrize("name", MODELS)
def test_predictions_and_their_errors_are_the_dense_ones(name):
    data, effects, values = world(name)
    ours, dense = Equations(data, effects, values), Dense(data, effects, values)
    np.testing.assert_allclose(ours.mean.ravel(), dense.mean, **CLOSE)
    np.testing.assert_allclose(ours.covariance, blocks(dense.covariance), **CLOSE)


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize("name", MODELS)
def test_the_likelihood_and_its_score_are_the_dense_ones(name, method):
    data, effects, values = world(name)
    ours = [Equations(data, effects, v, method == "reml") for v in (values, 0.6 * values)]
    dense = [getattr(Dense(data, effects, v), method) for v in (values, 0.6 * values)]
    assert ours[0].deviance - ours[1].deviance == pytest.approx(dense[0] - dense[1], abs=1e-4)
    expected = -slopes(data, effects, values, method) / 2
    np.testing.assert_allclose(Derivatives(ours[0]).score, expected, **CLOSE)


@pytest.mark.parametrize("name", ["ar1", "all with bym2", "all with sar"])
def test_the_mse_is_g1_g2_and_twice_g3(name):
    data, effects, values = world(name)
    values = np.where(effects.kinds == "variance", 4 * values, values)
    search = Search(effects, "reml", unit=0.1)  # which keeps the floor below these variances
    fit = Fit(search, Derivatives(search.equations(data, values)), True)
    dense, of_v = Dense(data, effects, values), slopes(data, effects, values, "v")
    information = np.einsum("iab,jba->ij", dense.p @ of_v, dense.p @ of_v) / 2
    inverse = np.linalg.inv(information + effects.scale_precision)
    of_weights = slopes(data, effects, values, "weights")
    mixed = np.tensordot(inverse, of_weights, 1)
    g3 = (of_weights @ dense.v @ mixed.mT).sum(axis=0)
    ours = posterior_of(fit, np.random.default_rng(1))
    np.testing.assert_allclose(ours.parameter_covariance, inverse, rtol=1e-3, atol=1e-4)
    np.testing.assert_allclose(ours.covariance, blocks(dense.covariance + 2 * g3), **CLOSE)


@pytest.mark.parametrize("name", ["two figures", "all with bym2", "all with sar"])
def test_draws_have_the_joint_covariance_over_domains(name):
    data, effects, _ = world(name)
    fit = fit_effects(Search(effects, "bayes", 1.0), data)
    posterior = posterior_of(fit, np.random.default_rng(1))
    cells = np.array([0, 3])
    draws = replace(posterior, drift=0 * posterior.drift).draws(
        cells, 20_000, np.random.default_rng(2)
    )
    dense = Dense(data, effects, fit.equations.values)
    kept = np.add.outer(np.arange(D) * data.y.shape[1], cells).ravel()
    expected, sd = dense.covariance[np.ix_(kept, kept)], np.sqrt(dense.covariance.diagonal()[kept])
    found = np.cov(draws.reshape(len(draws), -1).T)
    assert np.abs((found - expected) / np.outer(sd, sd)).max() < 0.045  # 4.5 standard errors
    assert np.abs((draws.mean(axis=0).ravel() - dense.mean[kept]) / sd).max() < 0.03


@pytest.mark.parametrize("name", MODELS)
def test_the_fit_ends_where_no_step_gains(name):
    data, effects, _ = world(name)
    search = Search(effects, "reml", 4.0)
    fit = fit_effects(search, data)
    best, rng = search.objective(fit.equations), np.random.default_rng(0)
    low, high = search.reach(fit.equations.values)
    assert fit.has_converged
    for _ in range(10):
        near = (fit.equations.values + 0.02 * rng.normal(size=len(low))).clip(low, high)
        assert search.objective(search.equations(data, near)) < best + 1e-3


def test_the_sparse_inverse_over_many_blocks_is_the_dense_one():
    pairs = np.vstack([grid_pairs(20, 20), grid_pairs(5, 6, 400)])
    touching = adjacency(pairs, 500)
    root = sparse.eye_array(500) - 0.2 * touching
    matrix = (root.T @ root + sparse.diags_array(np.random.default_rng(0).random(500))).tocoo()
    pattern = Pattern(matrix)
    factor = Factor(pattern, matrix)
    assert len(pattern.blocks) > 10
    expected = np.linalg.inv(matrix.toarray())[matrix.row, matrix.col]
    np.testing.assert_allclose(factor.covariances(matrix.row, matrix.col), expected, atol=1e-12)
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(matrix.toarray())[1])
