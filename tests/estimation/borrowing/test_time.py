"""Models over time: what they gain, their changes, gaps and breaks."""

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

from comarca.errors import InputError
from tests.support.panels import (
    CATEGORIES,
    COUNTS,
    SUPPLIED,
    check_of,
    estimate,
    panel,
    parameter_of,
    respondents,
    rows_of,
    sizes_of,
)

pytestmark = pytest.mark.slow
TIME = {"time": "ar1", "changes": [1], "area_covariates": ["x"]}
FROM_COUNTS = {"model": "fay_herriot", "response": "cases", "trials": "n"}
FORMS = {
    "supplied": (SUPPLIED, "mean", "truth"),
    "log": (SUPPLIED | {"transform": "log", "time": "random_walk"}, "mean", "truth"),
    "counts": (FROM_COUNTS, "mean", "chance"),
    "arcsine": (FROM_COUNTS | {"transform": "arcsine"}, "mean", "chance"),
    "logit_normal": (COUNTS, "mean", "chance"),
    "multinomial": (CATEGORIES, "rate", "rate"),
}


def in_year(frame, column, year=2025):
    return frame.filter(year=year)[column].to_numpy()


def judged(form, frame):
    keys, indicator, column = FORMS[form]
    results = estimate(frame, TIME | keys)
    assert check_of(results, "convergence")["value"] == 1
    plain = {key: value for key, value in keys.items() if key != "time"}
    alone = estimate(frame, plain, area_covariates=["x"])
    level = in_year(frame, column)
    kinds = {
        "alone": (rows_of(alone, indicator), level),
        "level": (rows_of(results, indicator), level),
        "change": (rows_of(results, f"{indicator}_change_1"), level - in_year(frame, column, 2024)),
    }
    return pl.concat(
        rows.select("value", "mse", "lower", "upper", kind=pl.lit(kind), truth=truth)
        for kind, (rows, truth) in kinds.items()
    )


@pytest.mark.parametrize("form", FORMS)
def test_earlier_periods_cut_the_error_and_the_intervals_hold(form):
    """A sample's domains share its fitted variances and err together, so several are pooled."""
    rows = pl.concat(judged(form, panel(seed, domains=400)) for seed in range(1, 6))
    errors = dict(
        rows.group_by("kind").agg(((pl.col("value") - pl.col("truth")) ** 2).mean()).iter_rows()
    )
    for kind in ("level", "change"):
        own = rows.filter(kind=kind)
        assert 0.9 < own["truth"].is_between(own["lower"], own["upper"]).mean() < 0.99, kind
        assert 0.65 < own["mse"].mean() / errors[kind] < 1.5, kind
    assert np.sqrt(errors["level"] / errors["alone"]) < 0.8


def test_the_normal_posterior_is_that_of_the_sampler_where_both_apply():
    """With one period the model is `logit_normal` alone. A typical domain has two cases."""
    frame = panel(domains=200, periods=1, n=15)
    keys = COUNTS | {"area_covariates": ["x"], "draws": 4000}
    ours, exact = (rows_of(estimate(frame, keys | more)) for more in ({"time": "ar1"}, {}))
    assert ((ours["value"] - exact["value"]) / exact["mse"].sqrt()).abs().max() < 0.15
    assert ours["mse"].mean() / exact["mse"].mean() == pytest.approx(1, abs=0.1)


def test_a_change_is_flagged_by_its_error_and_says_whether_it_differs_from_zero():
    results = estimate(panel(moving=0.6), SUPPLIED | TIME)
    rows, levels = rows_of(results, "mean_change_1"), rows_of(results)
    assert rows["cv"].is_null().all() and (rows["status"] == "ok").all()
    for words, holds in {
        "up: differs": rows["lower"] > 0,
        "down: differs": rows["upper"] < 0,
        "does not differ": (rows["lower"] <= 0) & (rows["upper"] >= 0),
    }.items():
        assert holds.any() and (rows["note"].str.contains(words) == holds).all()
    limit = float((rows["mse"].sqrt() / levels["value"]).median())
    strict = estimate(
        panel(moving=0.6), SUPPLIED | TIME, sections={"quality": {"caution_cv": limit}}
    )
    assert (rows_of(strict, "mean_change_1")["status"] == "caution").sum() == 30


def test_the_series_ends_at_the_published_figure_and_steps_by_the_change():
    results = estimate(panel(), COUNTS | TIME)
    series = results.details.filter(series="history:mean")
    now, before = (series.filter(group=year)["y"] for year in ("2025", "2024"))
    assert series["x"].unique().sort().to_list() == [-4, -3, -2, -1, 0]
    np.testing.assert_allclose(now, rows_of(results)["value"])
    np.testing.assert_allclose(now - before, rows_of(results, "mean_change_1")["value"])


@pytest.mark.parametrize("form", ["supplied", "logit_normal", "multinomial"])
@pytest.mark.parametrize("since", [2023, 2025])
def test_a_real_jump_in_a_well_sampled_domain_shows_and_is_named(form, since):
    keys, indicator, _ = FORMS[form]
    calm, own = panel(domains=100, moving=0.03), pl.col("area") == 7
    jumps = own & (pl.col("year") >= since)

    def where(rows, **columns):
        return [
            pl.when(rows).then(new).otherwise(name).alias(name) for name, new in columns.items()
        ]

    frame = calm.with_columns(
        where(own, y=10.0, variance=0.01, n=1000, cases=100, others=600, rest=300)
    )
    frame = frame.with_columns(where(jumps, y=11.0, cases=240, others=460))
    results = estimate(frame, keys, time="ar1", changes=[2026 - since])
    change = rows_of(results, f"{indicator}_change_{2026 - since}").row(7, named=True)
    truth = {"supplied": 1, "logit_normal": 0.14, "multinomial": 0.2}[form]
    assert change["value"] == pytest.approx(truth, rel=0.12)
    assert 0 < change["lower"] < truth < change["upper"]
    found = check_of(results, "breaks")
    assert found["attention"] and f": 7 from {since} (up)." in found["verdict"]
    assert f"its series breaks in {since}" in change["note"]


def test_a_jump_too_small_to_be_sure_of_is_flagged():
    own, frame = pl.col("area") == 7, panel(domains=100, moving=0.03)
    frame = frame.with_columns(
        y=pl.when(own).then(10.0 + 1.25 * (pl.col("year") == 2025)).otherwise("y"),
        variance=pl.when(own).then(0.1).otherwise("variance"),
    )
    results = estimate(frame, SUPPLIED, time="ar1", changes=[1])
    assert check_of(results, "breaks")["value"] == 0
    assert "7 (up)" in check_of(results, "possible_breaks")["verdict"]
    rows = results.estimates.filter(domain="7")
    assert (rows["status"] == "caution").all() and rows["note"].str.contains("further").all()
    assert (results.estimates["status"] == "ok").mean() > 0.97


def test_a_missing_period_is_a_gap_and_not_a_shift():
    frame, keys = panel(moving=0.3), SUPPLIED | TIME | {"changes": [1, 2], "period_scales": False}
    results = estimate(frame.filter(pl.col("year") != 2024), keys)
    assert (rows_of(results, "mean_change_1")["status"] == "missing").all()
    assert rows_of(results, "mean_change_2")["note"].str.contains("against 2023").all()
    assert check_of(results, "periods")["attention"]
    assert "gaps: 2024." in check_of(results, "periods")["verdict"]
    # A period that says next to nothing is the same as none.
    variance = pl.when(pl.col("year") == 2024).then(1e7).otherwise("variance")
    vague = estimate(frame.with_columns(variance=variance), keys)
    np.testing.assert_allclose(rows_of(results)["value"], rows_of(vague)["value"], atol=1e-4)


def test_domains_may_be_missing_in_any_period():
    frame = panel()
    lacking = (pl.col("area") % 7 == pl.col("year") - 2021) | (pl.col("area") == 59)
    with_totals = estimate(frame.filter(~lacking), SUPPLIED | TIME, totals=sizes_of(frame))
    rows = rows_of(with_totals)
    assert rows["value"].is_not_null().all() and rows["sample_size"][4] == 0
    assert rows["mse"][4] < rows["mse"][59] / 2  # its past is worth much
    alone = rows_of(estimate(frame.filter(~lacking), SUPPLIED | TIME))
    assert alone["domain"].to_list() == [str(area) for area in range(59)]
    assert alone["status"][4] == "caution" and "not in this period's" in alone["note"][4]
    assert alone["value"][5] == pytest.approx(rows["value"][5], abs=1e-6)


@pytest.mark.parametrize("keys", [SUPPLIED, COUNTS, CATEGORIES], ids=lambda keys: keys["model"])
def test_a_series_can_start_with_one_period_and_then_two(keys):
    first, second = (estimate(panel(periods=count), keys | TIME) for count in (1, 2))
    assert "fitted alone" in check_of(first, "periods")["verdict"]
    is_change = pl.col("indicator").str.contains("change")
    assert first.estimates.select((pl.col("status") == "missing") == is_change).to_series().all()
    assert second.estimates["mse"].is_not_null().all()


def test_periods_and_the_published_period_choose_the_rows():
    frame, keys = panel(periods=6), SUPPLIED | TIME
    chosen = estimate(frame, keys, periods=3, sections={"period": "2024"})
    cut = estimate(frame.filter(pl.col("year").is_between(2022, 2024)).reverse(), keys)
    assert chosen.estimates.equals(cut.estimates)
    common = estimate(frame, keys, period_effects=False, period_scales=False)
    assert not common.parameters["parameter"].str.contains("period=").any()


def test_effects_that_grow_get_a_scale_for_each_period():
    frame = panel(domains=300)
    growth = pl.col("year").replace_strict({2021: 0.5}, default=1.0)
    frame = frame.with_columns(y=pl.col("y") + (growth - 1) * (pl.col("truth") - 10))
    results = estimate(frame, SUPPLIED, time="ar1")
    assert parameter_of(results, "scale:period=2021")["value"] == pytest.approx(0.5, abs=0.12)
    assert parameter_of(results, "scale:period=2023")["value"] == pytest.approx(1, abs=0.12)


def test_no_movement_still_leaves_the_changes_an_error():
    frame = panel(moving=0.0).with_columns(y=(pl.col("y") + 3 * pl.col("truth")) / 4)
    results = estimate(frame, SUPPLIED | TIME, period_scales=False)
    assert parameter_of(results, "time_variance")["value"] == 0
    assert check_of(results, "zero_variances")["attention"]
    assert rows_of(results, "mean_change_1")["mse"].min() > 0.005


@pytest.mark.parametrize(("unit", "origin"), [(1e-8, 0), (1e9, 0), (1, 1e7)])
def test_the_unit_and_the_origin_of_the_response_do_not_matter(unit, origin):
    frame = panel(moving=0.3)
    moved = frame.with_columns(pl.col("y") * unit + origin, pl.col("variance") * unit**2)
    plain, other = (
        rows_of(estimate(own, SUPPLIED | TIME), "mean_change_1") for own in (frame, moved)
    )
    np.testing.assert_allclose(other["value"] / unit, plain["value"], atol=1e-4)
    np.testing.assert_allclose(other["mse"] / unit**2, plain["mse"], rtol=1e-3)


@pytest.mark.parametrize("keys", [COUNTS, CATEGORIES], ids=lambda keys: keys["model"])
@pytest.mark.parametrize("year", [2022, 2025])
def test_a_rare_outcome_may_be_absent_from_a_period_but_not_from_all(keys, year):
    rare = (pl.col("cases") > 16) & (pl.col("year") != year)
    results = estimate(panel().with_columns(cases=rare.cast(pl.Int64)), keys | TIME)
    assert check_of(results, "convergence")["value"] == 1
    assert results.estimates["mse"].min() > 0
    with pytest.raises(InputError, match="no period has a single respondent"):
        estimate(panel().with_columns(cases=0), keys | TIME)


def test_the_fit_settles_where_samples_have_one_outcome_only():
    frame = panel(domains=30).with_columns(cases=60 * (pl.col("area") % 2))
    results = estimate(frame, COUNTS | TIME)
    assert check_of(results, "convergence")["value"] == 1
    assert (rows_of(results)["value"] - np.arange(30) % 2).abs().max() < 0.01


def test_a_random_walk_allows_in_its_errors_for_movement_that_passes():
    frame = panel(domains=300, moving=0.0)
    frame = frame.with_columns(
        pl.col("y", "truth") + np.random.default_rng(0).normal(0, 0.3, frame.height)
    )
    results = estimate(frame, SUPPLIED | TIME, time="random_walk")
    assert check_of(results, "passing_effects")["value"] > 0.8
    rows = rows_of(results, "mean_change_1")
    errors = rows["value"] - (in_year(frame, "truth") - in_year(frame, "truth", 2024))
    assert 0.8 < rows["mse"].mean() / (errors**2).mean() < 1.3


RESPONDENTS = {"model": "fay_herriot", "response": "y", "time": "ar1", "changes": [1]}


@pytest.mark.parametrize("key", ["id", "cluster"])
def test_the_sampling_correlation_is_found_where_units_can_be_followed(key):
    results = estimate(respondents(), RESPONDENTS, sections={"survey": {key: "person"}})
    assert check_of(results, "sampling_correlation")["value"] == pytest.approx(0.6, abs=0.04)
    blind = estimate(respondents(), RESPONDENTS)
    assert rows_of(blind)["mse"].mean() < 0.8 * rows_of(results)["mse"].mean()


def test_ids_that_are_given_out_anew_show_no_correlation():
    frame = respondents(stay=0).with_columns(person=pl.int_range(pl.len()).over("year"))
    results = estimate(frame, RESPONDENTS, sections={"survey": {"id": "person"}})
    assert check_of(results, "sampling_correlation")["value"] < 0.05


def test_overlap_that_the_fit_ignores_is_warned_of():
    sections = {"survey": {"id": "person"}}
    results = estimate(respondents(), RESPONDENTS, sampling_correlation=[], sections=sections)
    assert check_of(results, "sampling_correlation")["attention"]
    assert (results.estimates["status"] == "caution").all()


def test_correlations_that_no_errors_can_have_are_refused():
    with pytest.raises(InputError, match="fall off more gradually"):
        estimate(panel(), SUPPLIED | TIME, sampling_correlation=[0.9])


def registered_panel(seed):
    """Domains of 150 people, whose register nearly settles who is a case. 30 are asked a year."""
    rng, frames = np.random.default_rng(seed), []
    share, lasting = rng.beta(18, 14, (300, 1)), rng.normal(-1.8, 0.4, (300, 1))
    for year in (2023, 2024, 2025):
        missed = expit(rng.normal(lasting, 0.4))
        registered = rng.random((300, 150)) < share
        case = rng.random((300, 150)) < np.where(registered, 0.97, missed)
        cases = case[:, :30].sum(axis=1)
        columns = {"x": registered.mean(axis=1), "truth": case.mean(axis=1), "cases": cases}
        columns["area"] = range(300)
        frames.append(pl.DataFrame(columns).with_columns(year=year, n=30, size=150, region=1))
    return pl.concat(frames)


def test_a_register_rate_that_nearly_settles_the_response_narrows_the_intervals():
    claimed, squares = [], []
    for frame in map(registered_panel, range(3)):
        more = {"time": "ar1", "area_covariates": ["x"], "logit": ["x"], "draws": 400}
        rows = rows_of(estimate(frame.drop("x"), COUNTS | more, totals=sizes_of(frame)))
        claimed.append(rows["mse"].mean())
        squares.append(((rows["value"] - in_year(frame, "truth")) ** 2).mean())
    assert 0.8 < sum(claimed) / sum(squares) < 1.3
