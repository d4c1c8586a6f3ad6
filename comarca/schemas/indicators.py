"""The names of the indicators, and their kinds."""

import re

INDICATORS = (
    "mean",
    "total",
    "median",
    "poverty_rate",
    "fgt1",
    "fgt2",
    "median_poverty_gap",
    "gini",
    "s20_s80",
    "s80_s20",
)
PERCENTILE = re.compile(r"p(0?[1-9]|[1-9][0-9])")
LINEAR = ("mean", "total")
ADDITIVE = (*LINEAR, "poverty_rate", "fgt1", "fgt2")
WITH_POVERTY_LINE = ("poverty_rate", "fgt1", "fgt2", "median_poverty_gap")
CHANGE = re.compile(r"(.+)_change_([1-9][0-9]*)")


def change_name(indicator: str, lag: int) -> str:
    return f"{indicator}_change_{lag}"
