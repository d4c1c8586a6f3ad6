"""The measures as the terminal and the page name and print them."""

import math
from dataclasses import dataclass
from typing import Literal

from comarca.publication.report.wording import NOTHING, decimals_for


@dataclass(frozen=True)
class Column:
    title: str
    unit: Literal["percent", "indicator", "ratio"]
    meaning: str


SINGLE_AREAS = {
    "relative_bias": Column("Bias", "percent", "Mean error over the true value, with its sign."),
    "arb": Column(
        "ARB",
        "percent",
        "Absolute relative bias, averaged over domains. With K samples, noise alone gives an "
        "unbiased estimator 0.8 RRMSE / √K.",
    ),
    "rrmse": Column("RRMSE", "percent", "Root MSE over the true value, averaged over domains."),
    "average_are": Column("mean ARE", "percent", "Absolute relative error, on average."),
    "maximum_are": Column("max ARE", "percent", "That of a sample's worst domain, on average."),
    "root_ase": Column("root ASE", "indicator", "Root of the average squared error."),
}
DISTRIBUTION = {
    "arde": Column("ARDE", "percent", "As mean ARE, between sorted estimates and sorted truths."),
    "root_asde": Column("root ASDE", "indicator", "As root ASE, between the same."),
    "range_error": Column(
        "Range", "percent", "Relative error of highest less lowest. Shrinkage makes it negative."
    ),
    "rank_correlation": Column("Ranks", "ratio", "Spearman's correlation with the truth."),
}
UNCERTAINTY = {
    "coverage": Column("Coverage", "percent", "The share of intervals that hold the truth."),
    "mse_ratio": Column("MSE ratio", "ratio", "Mean estimated MSE over true MSE. One is right."),
    "estimated": Column("Estimated", "percent", "The share of true values that got an estimate."),
}
COLUMNS = SINGLE_AREAS | DISTRIBUTION | UNCERTAINTY


GROUP_WORDS = {"estimate": "estimates", "sample size": "sample sizes"}
FIFTH_WORDS = ("lowest", "second", "middle", "fourth", "highest")


def group_words(group: str) -> str:
    """`estimate 1/5` as a sentence has it."""
    kind, _, place = group.rpartition(" ")
    return f"the {FIFTH_WORDS[int(place[0]) - 1]} fifth of the {GROUP_WORDS[kind]}"


def figure(measure: str, value: float | None, like: float | None = None) -> str:
    """A Monte Carlo error gets the decimals of the value that it is `like`."""
    if value is None or math.isnan(value):
        return NOTHING
    match COLUMNS[measure].unit:
        case "percent":
            text = f"{value:z,.1%}"
        case "ratio":
            text = f"{value:z,.2f}"
        case _:
            text = f"{value:,.{decimals_for((like or value) / 10)}f}"
    return text.replace("-", "−")
