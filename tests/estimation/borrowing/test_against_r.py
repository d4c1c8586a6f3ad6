"""The cases `rao_yu` (sae2's eblupRY) and `grapes` (sae's eblupSFH and mseSFH)."""

import numpy as np
import pytest

import comarca
from tests.support.reference import beside_expected, case


def both(name):
    results = comarca.estimate(case(name) / "spec.toml")
    parameters = beside_expected(results.parameters, case(name) / "expected_parameters.csv")
    coefficients = parameters.drop_nulls("se_r")
    np.testing.assert_allclose(coefficients["se"], coefficients["se_r"], rtol=1e-5)
    return beside_expected(results.estimates, case(name) / "expected_estimates.csv"), parameters


@pytest.mark.slow
def test_rao_yu_with_independent_and_correlated_errors():
    rows, parameters = both("rao_yu")
    np.testing.assert_allclose(parameters["value"], parameters["value_r"], rtol=1e-4)
    means, changes = rows.filter(indicator="mean"), rows.filter(indicator="mean_change_1")
    np.testing.assert_allclose(means["value"], means["value_r"], rtol=1e-5)
    np.testing.assert_allclose(changes["value"], changes["value_r"], rtol=0, atol=1e-4)
    np.testing.assert_allclose(rows["mse"], rows["mse_r"], rtol=0.002)


@pytest.mark.slow
def test_the_spatial_model_by_reml_and_ml():
    rows, parameters = both("grapes")
    np.testing.assert_allclose(parameters["value"], parameters["value_r"], rtol=1e-5)
    np.testing.assert_allclose(rows["value"], rows["value_r"], rtol=1e-5)
    # sae subtracts a further term g₄, which is up to 2.8% of the MSE here.
    np.testing.assert_allclose(rows["mse"], rows["mse_r"], rtol=0.05)
