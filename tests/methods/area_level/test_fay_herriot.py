"""The arrays of Fay-Herriot against slow, obvious twins."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from comarca.methods.area_level import fay_herriot
from comarca.methods.area_level.scales import SCALES
from comarca.methods.direct import sampling_variances
from tests.estimation.area_level.worlds import draw_areas


def gls(x, y, total):
    return np.linalg.lstsq(x / np.sqrt(total)[:, None], y / np.sqrt(total))[0]


def loss(area, x, y, psi, method):
    """What each method minimises, written out with no shortcut."""
    total = area + psi
    squares = ((y - x @ gls(x, y, total)) ** 2 / total).sum()
    if method == "moments":
        return abs(squares - (len(y) - x.shape[1]))
    restriction = np.linalg.slogdet((x.T / total) @ x)[1] if method == "reml" else 0
    return np.log(total).sum() + squares + restriction


@pytest.mark.parametrize("method", ["reml", "ml", "moments"])
@pytest.mark.parametrize("seed", range(4))
def test_the_fit_finds_the_best_area_variance_however_unequal_the_variances(method, seed):
    random = np.random.default_rng(seed)
    psi, x = 10 ** random.uniform(-4, 3, 25), random.normal(5, 2, (25, 2))
    y = x @ [1, 2] + random.normal(size=(3, 25)) * np.sqrt(psi + np.array([[0], [0.1], [500]]))
    fit = fay_herriot.fit_areas(fay_herriot.design_of(x, np.arange(25), psi, method), y)
    x, grid = np.column_stack([np.ones(25), x]), np.r_[0, np.geomspace(1e-7, 1e5, 150)]
    for row, area, coefficients in zip(y, fit.area_variance, fit.coefficients, strict=True):
        least = min(loss(a, x, row, psi, method) for a in [*grid, area * 0.9999, area * 1.0001])
        assert loss(area, x, row, psi, method) <= least + 1e-9
        assert_allclose(coefficients, gls(x, row, area + psi), rtol=1e-6, atol=1e-8)


def test_influence_and_inflation_match_refitting():
    world = draw_areas(count=20)
    x = world.x @ [[1, 0.9], [0, 0.3]]
    design = fay_herriot.design_of(x, np.arange(20), world.variance, "reml")
    fit = fay_herriot.fit_areas(design, world.y[None])
    total, full = fit.area_variance[0] + world.variance, np.column_stack([np.ones(20), x])
    moves = [
        gls(*(np.delete(a, d, 0) for a in (full, world.y, total))) - fit.coefficients[0]
        for d in range(20)
    ]
    residuals = fay_herriot.standardised_residuals(design, fit, world.y)
    assert_allclose(
        fay_herriot.cook_distances(design, fit.area_variance[0], residuals),
        [((full @ move) ** 2 / total).sum() / 3 for move in moves],
        rtol=1e-6,
    )
    inflation = 1 / (1 - np.corrcoef(x.T)[0, 1] ** 2)
    assert_allclose(fay_herriot.variance_inflation(design, x), inflation)


@pytest.mark.parametrize(("name", "back"), [("log", np.exp), ("arcsine", lambda z: np.sin(z) ** 2)])
def test_the_way_back_is_the_integral_over_the_normal_law(name, back):
    law = stats.norm(0.4, 0.3)
    mean, square = (
        integrate.quad(lambda z, k=k: back(z) ** k * law.pdf(z), -4, 5)[0] for k in (1, 2)
    )
    found = SCALES[name].moments(np.array([0.4]), np.array([0.09]))
    assert_allclose(np.ravel(found), [mean, square - mean**2], rtol=1e-8)


def test_the_corrected_arcsine_of_a_binomial_rate_is_nearly_unbiased():
    n, rate = 25, 0.2
    y, chances = np.arange(n + 1) / n, stats.binom.pmf(np.arange(n + 1), n, rate)
    plain, corrected = (
        chances @ SCALES["arcsine"].forward(y, np.full(n + 1, psi)) - np.arcsin(np.sqrt(rate))
        for psi in (0, 1 / (4 * n))
    )
    assert abs(corrected) < abs(plain) / 20


def test_the_share_that_a_linearised_variance_captures_is_its_expectation():
    random = np.random.default_rng(5)
    strata = np.repeat([0, 1, 2], [6, 5, 1])
    cluster = np.repeat(np.arange(12), 3)
    domain, weights = random.integers(3, size=36), random.uniform(1, 5, 36)
    terms = sampling_variances.from_design(weights, domain, 4, cluster, strata)
    for d in range(3):
        shares = np.bincount(cluster, weights * (domain == d)) / weights[domain == d].sum()
        scores = np.diag(shares) - np.outer(shares, shares)  # of each cluster, by cluster's error
        expected = (scores[11] ** 2).sum()
        for rows in (scores[:6], scores[6:11]):
            expected += len(rows) / (len(rows) - 1) * ((rows - rows.mean(axis=0)) ** 2).sum()
        assert terms.captured[d] == pytest.approx(expected / (shares @ shares))
    assert terms.freedom[3] == 0 and np.isnan(terms.terms[3]).all()


def test_the_variance_function_is_the_pooled_variance_over_n():
    sizes, unit_variances = np.array([2.0, 5, 30, 1]), np.array([0, 3.0, 5, np.nan])
    terms = sampling_variances.from_sizes(sizes)
    fitted = sampling_variances.variance_function(
        unit_variances / sizes, terms.freedom, terms.terms
    )
    assert_allclose(fitted, (4 * 3 + 29 * 5) / 34 / sizes)
