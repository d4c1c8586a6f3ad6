import numpy as np
import polars as pl
import pytest

from comarca.estimation import steps
from comarca.estimation.chain.model import Figures, Prediction
from comarca.estimation.chain.tables import assemble
from comarca.schemas.quality import QualitySpec
from comarca.schemas.result_rules import InvalidResultsError
from comarca.schemas.results import Results
from tests.support.jobs import make_job


def finished(value, se, respondents=60, size=1000, binary=False, model="mixed", **quality):
    """The tables for made-up figures, with an entry per domain in each argument."""
    value, se, respondents, size = np.broadcast_arrays(value, se, respondents, size)
    domain = np.repeat(np.arange(len(value)), respondents)
    y = np.arange(len(domain)) % (2 if binary else 7)
    job = make_job(domain, y, sizes=size * 1.0, model=model, quality=QualitySpec(**quality))
    figures = {"mean": Figures(value * 1.0, se**2.0)}
    return steps.finish(job, Prediction(figures, is_unpooled=model == "direct"), [])


def statuses(*arguments, **keys):
    return finished(*arguments, **keys).estimates["status"].to_list()


def test_the_cv_sets_the_status():
    ses = [16.4, 16.6, 33.2, 33.4]
    assert statuses(100, ses) == ["ok", "caution", "caution", "unreliable"]
    assert statuses(100, ses, caution_cv=0.2, unreliable_cv=0.5) == ["ok", "ok", *["caution"] * 2]
    assert finished(100, ses).estimates["note"].to_list()[:2] == [None, "CV above 16.5%"]


def test_a_negative_mean_of_values_that_are_never_negative_is_unreliable():
    assert statuses([-100, 100], 1) == ["unreliable", "ok"]


def test_a_limit_on_the_standard_error_replaces_the_cv_for_rates_alone():
    limits, ses = {"caution_rate_se": 0.015, "unreliable_rate_se": 0.03}, [0.01, 0.02, 0.04]
    assert statuses(0.02, ses, binary=True) == ["unreliable"] * 3
    assert statuses(0.02, ses, binary=True, **limits) == ["ok", "caution", "unreliable"]
    assert statuses(0.02, ses, **limits) == ["unreliable"] * 3


def test_direct_estimates_are_flagged_by_their_respondents():
    respondents = [2, 3, 19, 20, 49, 50]
    expected = ["confidential", "unreliable", "unreliable", "caution", "caution", "ok"]
    assert statuses(100, 1, respondents, model="direct") == expected
    assert statuses(100, 1, respondents) == ["ok"] * 6
    limits = {"caution_respondents": 20, "unreliable_respondents": 3, "confidential_respondents": 0}
    relaxed = statuses(100, 1, respondents, model="direct", **limits)
    assert relaxed == ["unreliable", "caution", "caution", "ok", "ok", "ok"]


def test_any_estimate_for_a_tiny_domain_is_confidential_and_kept():
    table = finished(100, 1, 4, [9, 10]).estimates
    assert table.select("status", "value").rows() == [("confidential", 100), ("ok", 100)]
    assert statuses(100, 1, 4, [9, 10], confidential_population=11) == ["confidential"] * 2


def test_what_is_unknown_is_null():
    table = finished([np.nan, 5, 0], [1, np.nan, 1]).estimates
    assert table.select("value", "mse", "cv", "status").rows() == [
        (None, None, None, "missing"),
        (5, None, None, "caution"),
        (0, 1, None, "unreliable"),
    ]


def test_intervals_stay_inside_the_range_of_a_rate():
    table = finished([0.01, 0.99], 0.1, binary=True).estimates
    assert (table["lower"][0], table["upper"][1]) == (0, 1)


@pytest.mark.parametrize(
    ("damage", "rule"),
    [
        ({"mse": -1.0}, "the MSE is not negative"),
        ({"value": float("inf")}, "numbers are finite"),
        ({"upper": 4321.5}, "the interval holds the value"),
        ({"status": "missing"}, "exactly the rows without a value are missing"),
        ({"domain": "same"}, "uniqueness"),
    ],
)
def test_a_table_that_breaks_a_rule_is_stopped_without_quoting_it(damage, rule):
    good = finished([54321, 54321], 1)
    assert assemble([], [good]).estimates.equals(good.estimates)
    broken = good.estimates.with_columns(**{name: pl.lit(v) for name, v in damage.items()})
    with pytest.raises(InvalidResultsError, match=rule) as raised:
        assemble([], [Results(broken, good.parameters, good.diagnostics, good.details)])
    assert "4321" not in str(raised.value)
