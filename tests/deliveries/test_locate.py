import hashlib

import pytest

from comarca.deliveries.locate import checksum, find_deliveries, periods, resolve_period
from comarca.spec import parse_spec
from tests.deliveries.valley import refusal, spec_table, written


def spec_in(folder, names, path, **keys):
    for name in names:
        written(folder, name, name)
    return parse_spec(spec_table(survey={"path": path}, **keys), folder)


@pytest.mark.parametrize(
    ("names", "period", "current"),
    [
        (["s_2025_v9.csv", "s_2025_v10.csv", "s_2026.csv"], "2025", "s_2025_v10.csv"),
        (["s_2025.csv", "s_2025-v2.csv"], "2025", "s_2025-v2.csv"),
        (["s_2025.csv", "s_2025 (1).CSV"], "2025", "s_2025 (1).CSV"),
        (["s_2025-1.csv", "s_2025-10.csv"], "2025-1", "s_2025-1.csv"),
    ],
)
def test_the_current_delivery(tmp_path, names, period, current):
    spec = spec_in(tmp_path / "a [1]", [f"in/{name}" for name in names], "in\\s_{period}*.csv")
    assert find_deliveries(spec, period)["survey"].name == current


def test_unfinished_copies_and_lock_files_are_passed_over(tmp_path):
    spec = spec_in(tmp_path, ["s.xlsx", "~$s.xlsx", "t.xlsx.part", ".u.xlsx"], "*")
    delivery = find_deliveries(spec, None)["survey"]
    assert checksum(delivery) == hashlib.sha256(b"s.xlsx").hexdigest()


def test_latest_is_the_newest_period_with_all_its_deliveries(tmp_path):
    names = ["s_2024Q4.csv", "s_2025Q1_v2.csv", "s_2025Q2.csv", "2024Q4/r.csv", "2025Q1/r.csv"]
    register = {"path": "{period}/r.csv"}
    spec = spec_in(tmp_path, names, "s_{period}*.csv", register=register, period="latest")
    assert periods(spec) == ["2024Q4", "2025Q1"]
    assert resolve_period(spec) == "2025Q1"
    assert resolve_period(spec, "2024Q4") == "2024Q4"


def test_every_missing_file_is_named(tmp_path):
    spec = spec_in(tmp_path, ["survey.csv"], "surevy.csv", register={"path": "r_{period}.csv"})
    message = refusal(find_deliveries, spec, "2025")
    assert "Did you mean `survey.csv`" in message
    assert "r_2025.csv" in message
    assert "No period has all" in refusal(resolve_period, spec, "latest")


def test_the_checksum_of_a_folder_follows_its_parts(tmp_path):
    spec = spec_in(tmp_path, ["s/1.csv", "s/2.csv"], "s")
    before = checksum(find_deliveries(spec, None)["survey"])
    written(tmp_path, "changed", "s/2.csv")
    assert checksum(find_deliveries(spec, None)["survey"]) != before
