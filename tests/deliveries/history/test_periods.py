"""Periods in time, and earlier periods' deliveries."""

import polars as pl
import pytest

import comarca
from comarca.deliveries.periods import lags_of, period_before
from comarca.errors import InputError
from tests.support.panels import COUNTS, SUPPLIED, check_of, estimate, panel, rows_of, sizes_of

TIME = {"time": "ar1", "changes": [1]}
FRAME = panel(domains=30, periods=4)


@pytest.mark.parametrize(
    ("period", "earlier", "lag", "before"),
    [
        ("2025", "2021", 4, "2024"),
        ("12", "9", 3, "11"),
        ("2025Q1", "2024q3", 2, "2024Q4"),
        ("2025-T1", "2024-T1", 4, "2024-T4"),
        ("2025H1", "2024H1", 2, "2024H2"),
        ("20251", "20244", 1, "20244"),
        ("2025-01", "2024-11", 2, "2024-12"),
        ("202501", "202412", 1, "202412"),
        ("2021W01", "2020W52", 2, "2020W53"),
        ("2011-12", "2009-10", 2, "2010-11"),
        ("2024/2025", "2023/2024", 1, "2023/2024"),
        ("2025-01-01", "2023-01-01", 2, "2024-01-01"),
        ("2025-03-31", "2024-09-30", 2, "2024-12-31"),
        ("2025-01-06", "2024-12-23", 2, "2024-12-30"),
    ],
)
def test_periods_are_counted_across_the_turn_of_a_year(period, earlier, lag, before):
    assert lags_of(period, [earlier, period]) == {earlier: lag}
    assert period_before(period, 1, [earlier]) == before
    assert lags_of(period, [earlier], window=lag) == lags_of(earlier, [period]) == {}


@pytest.mark.parametrize(
    ("year", "sections", "words"),
    [
        (pl.format("wave {}", "year"), {}, "no place in time"),
        (pl.col("year").cast(pl.String).replace("2022", "2022Q1"), {}, "not periods of one kind"),
        (pl.col("year").replace(2022, None), {}, "rows 1, 5, .*no period"),
        (pl.col("year"), {"period": "2030"}, "2030 is in no row. Its periods are 2025, 2024"),
    ],
)
def test_a_column_of_periods_that_cannot_be_read_is_refused(year, sections, words):
    with pytest.raises(InputError, match=words):
        estimate(FRAME.with_columns(year=year), SUPPLIED | TIME, sections=sections)


def test_time_needs_periods():
    spec = {"survey": {"domain": "area"}, "estimate": [{"name": "it"} | SUPPLIED | TIME]}
    with pytest.raises(InputError, match="Name their column as `period`"):
        comarca.estimate(spec, FRAME.filter(year=2025))


@pytest.mark.slow
def test_a_frame_without_a_section_takes_the_surveys_column_of_periods():
    keys = {"name": "it", "area_covariates": ["x"]} | SUPPLIED | TIME
    spec = {"survey": {"domain": "area", "period": "year"}, "estimate": [keys]}
    apart = comarca.estimate(spec, FRAME.drop("x"), totals=FRAME.select("area", "year", "x"))
    assert apart.estimates.equals(comarca.estimate(spec, FRAME).estimates)


def test_a_fault_counts_only_in_a_period_that_is_used():
    frame = FRAME.with_columns(
        variance=pl.when(pl.int_range(pl.len()) == 4).then(-1).otherwise("variance")
    )
    assert estimate(frame, SUPPLIED | TIME, periods=3).estimates.height == 60
    with pytest.raises(InputError, match="`variance`, row 5"):
        estimate(frame, SUPPLIED | TIME)


def from_files(folder, survey, keys, totals=None, changes=None):
    spec = {"period": "latest", "estimate": [{"name": "it"} | keys]}
    for role, frame in {"survey": survey, "totals": totals}.items():
        for (year,), rows in frame.group_by("year") if frame is not None else ():
            rows.drop("year").write_parquet(folder / f"{role}_{year}.parquet")
            spec[role] = {"path": str(folder / f"{role}_{{period}}*.parquet"), "domain": "area"}
    spec.get("totals", {})["size"] = "size"
    if changes:
        pl.DataFrame(list(changes.items()), ["old", "new"], orient="row").write_csv(
            folder / "b.csv"
        )
        spec["boundaries"] = {"path": str(folder / "b.csv")}
    return comarca.estimate(spec)


@pytest.mark.slow
def test_files_named_by_period_are_the_same_as_a_column(tmp_path):
    FRAME.filter(year=2023).with_columns(y=0.0).write_parquet(tmp_path / "survey_2023_v1.parquet")
    FRAME.filter(year=2023).write_parquet(tmp_path / "survey_2023_v2.parquet")
    found = from_files(tmp_path, FRAME, SUPPLIED | TIME, sizes_of(FRAME))
    assert found.estimates.equals(estimate(FRAME, SUPPLIED | TIME, sizes_of(FRAME)).estimates)


def test_a_period_without_its_totals_or_its_response_is_a_reported_gap(tmp_path):
    survey = FRAME.with_columns(y=pl.when(pl.col("year") != 2023).then("y"))
    found = from_files(
        tmp_path, survey, SUPPLIED | TIME, sizes_of(FRAME).filter(pl.col("year") > 2022)
    )
    assert "gaps: 2022 (no totals), 2023 (no response)." in check_of(found, "periods")["verdict"]


def split_before_2025(frame):
    """Domain 3 was the two halves 100 and 101."""
    own = (pl.col("area") == 3) & (pl.col("year") < 2025)
    halves = [
        frame.filter(own).with_columns(
            area=pl.lit(code, pl.Int64),
            y=pl.col("y") + sign,
            variance=2 * pl.col("variance"),
            **{name: (pl.col(name) + (sign > 0)) // 2 for name in ("cases", "n", "size")},
        )
        for code, sign in ((100, -1), (101, 1))
    ]
    return pl.concat([frame.filter(~own), *halves])


@pytest.mark.slow
@pytest.mark.parametrize("keys", [SUPPLIED, COUNTS], ids=["estimates", "counts"])
def test_a_merger_applies_to_every_period(tmp_path, keys):
    old = split_before_2025(FRAME)
    merged = from_files(tmp_path, old, keys | TIME, sizes_of(old), {100: 3, 101: 3})
    expected = estimate(FRAME, keys | TIME, sizes_of(FRAME))
    assert merged.estimates["value"].to_list() == pytest.approx(
        expected.estimates["value"].to_list(), abs=1e-6
    )
    assert check_of(merged, "merged_rows@2024")["value"] == 1


@pytest.mark.slow
def test_estimates_that_cannot_be_joined_and_domains_that_vanish_are_reported(tmp_path):
    old = split_before_2025(FRAME)
    unjoined = from_files(tmp_path, old, SUPPLIED | TIME, None, {100: 3, 101: 3})
    assert check_of(unjoined, "merged_rows_left_out@2022")["attention"]
    unmapped = from_files(tmp_path, old, SUPPLIED | TIME, sizes_of(old))
    assert "the domain 100, 101" in check_of(unmapped, "former_domains")["verdict"]
    assert "not in the deliveries of 2024" in rows_of(unmapped, "mean_change_1")["note"][3]


@pytest.mark.slow
def test_codes_that_lost_their_zeros_in_one_period_still_match():
    code = pl.col("area").cast(pl.String)
    frame = FRAME.with_columns(
        area=pl.when(pl.col("year") == 2023).then(code).otherwise(code.str.zfill(3))
    )
    found, expected = (rows_of(estimate(own, SUPPLIED | TIME)) for own in (frame, FRAME))
    assert found["value"].equals(expected["value"])


def test_a_category_that_one_period_lacks_is_refused():
    frame = FRAME.with_columns(
        kind=pl.format("k{}", pl.col("region").clip(0, pl.col("year") - 2020))
    )
    with pytest.raises(InputError, match=r"2022 and the published period .* `kind=k3`"):
        estimate(frame, SUPPLIED | TIME, area_covariates=["kind"])
