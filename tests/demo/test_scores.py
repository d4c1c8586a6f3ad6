"""The demo's truth is worked out apart from the estimates' code, and the two must agree."""

import numpy as np
import polars as pl

import comarca
from comarca.demo.country import SMALL, draw_country
from comarca.demo.scores import scores, with_truth


def test_a_survey_of_everyone_gives_the_truth():
    country = draw_country(SMALL)
    direct = {"model": "direct", "mse": "none"}
    estimates = [
        direct
        | {
            "name": "direct",
            "response": "true_income",
            "indicators": ["mean", "poverty_rate", "gini"],
        },
        direct | {"name": "employment", "response": "true_status", "success": "employed"},
    ]
    spec = {"survey": {"domain": "municipality"}, "estimate": estimates}
    rows = with_truth(comarca.estimate(spec, country.register).estimates, country)
    assert rows.height == 4 * SMALL.municipalities
    np.testing.assert_allclose(rows["value"], rows["truth"])
    shifted = rows.with_columns(pl.col("value") + 3, lower=0.0, upper=1.0)
    assert scores(shifted).select("typical_error", "coverage").rows() == [(3, 0), *[(3, 1)] * 3]
