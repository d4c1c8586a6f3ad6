"""Totals that mix geographic levels, and tables of one level in which sums occur by chance."""

import numpy as np
import polars as pl
import pytest

from comarca.deliveries.linking.nesting import levels_of, rounding_unit
from tests.deliveries.valley import check_named, linked_from, refusal

PLAIN = {"covariates": None}


def country(seed=1, regions=4, provinces=4, towns=12, typical=3000):
    """Rows of code, depth and size, each sum above its parts. Some have a single part."""
    random = np.random.default_rng(seed)

    def grow(code, widths):
        if not widths:
            return [(code, 3, int(random.lognormal(np.log(typical), 1)) + 1)]
        count = widths[0] if len(code) < 3 else random.integers(1, widths[0] + 1)
        below = [row for k in range(count) for row in grow(f"{code}{k + 1:02}", widths[1:])]
        return [(code, 3 - len(widths), sum(size for _, d, size in below if d == 3)), *below]

    frame = pl.DataFrame(
        grow("X", (regions, provinces, towns)), ["code", "depth", "size"], orient="row"
    )
    names = [f"{k:x}place" for k in random.choice(16**6, frame.height, replace=False) + 16**6]
    return frame.with_columns(name=pl.Series(names), draw=random.random(frame.height))


def found_in(codes, sizes, known):
    return levels_of(codes, sizes, known, np.zeros(len(codes), bool), rounding_unit(sizes))


def levels(frame, column, depth=3, sampled=0.6):
    known = ((frame["depth"] == depth) & (frame["draw"] < sampled)).to_numpy()
    return found_in(frame[column].to_list(), frame["size"].cast(float).to_numpy(), known)


LAYOUTS = {
    "codes in any order": lambda f: (f.sort("draw"), "code"),
    "codes padded with zeros": lambda f: (
        f.sort("draw").with_columns(pl.col("code").str.pad_end(7, "0")),
        "code",
    ),
    "names above their parts": lambda f: (f, "name"),
    "names below their parts": lambda f: (f.reverse(), "name"),
    "names without the nation": lambda f: (f[1:], "name"),
    "names level by level": lambda f: (f.sort("depth", "draw"), "name"),
    "codes that share only their level's start": lambda f: (
        f.sort("draw").with_columns(code=pl.format("E0{}{}", "depth", "name")),
        "code",
    ),
    "rounded counts": lambda f: (f.with_columns((pl.col("size") / 10).round() * 10), "name"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("seed", range(5))
def test_every_sum_is_found_and_no_unsampled_domain_is_lost(layout, seed):
    frame, column = LAYOUTS[layout](country(seed, typical=30_000))
    found = levels(frame, column)
    assert found.is_other.tolist() == (frame["depth"] < 3).to_list()
    assert not found.is_unresolved


@pytest.mark.parametrize("column", ["code", "name"])
def test_levels_below_the_surveys_are_passed_over_too(column):
    frame = country()
    assert levels(frame, column, depth=2).is_other.tolist() == (frame["depth"] != 2).to_list()


def test_thousands_of_small_towns_do_not_hide_their_provinces():
    frame = country(regions=10, provinces=8, towns=200, typical=400)
    assert frame.height > 3000
    found = levels(frame, "name", sampled=0.1)
    assert found.is_other.tolist() == (frame["depth"] < 3).to_list()


@pytest.mark.parametrize(
    ("count", "typical", "unit"), [(6, 300, 100), (12, 40, 1), (80, 3000, 1), (3000, 300, 1)]
)
def test_a_table_of_one_level_loses_no_row(count, typical, unit):
    random, tables = np.random.default_rng(count), max(3, 600 // count)
    for _ in range(tables):
        sizes = np.ceil(random.lognormal(np.log(typical), 1, count) / unit) * unit
        known = np.append(True, random.random(count - 1) < 0.5)
        found = found_in([str(k + 1) for k in range(count)], sizes, known)
        assert not (found.is_other.any() or found.is_unresolved)


def test_domains_of_one_size_are_no_sums_of_each_other():
    found = found_in([f"D{k}" for k in range(1, 41)], np.full(40, 100.0), np.arange(40) % 2 == 0)
    assert not (found.is_other.any() or found.is_doubtful.any() or found.is_unresolved)


def link(frame, sampled, domain="town", **keys):
    sample = sampled.with_columns(income=1.0, weight=1.0)
    keys = {"survey": {"domain": domain}, "totals": {"size": "size"} | keys}
    return linked_from({"survey": sample, "totals": frame}, PLAIN, **keys)


def test_sums_that_cannot_be_told_from_domains_stop_the_run():
    frame = country().sort("draw").rename({"name": "town"})
    towns = frame.filter(depth=3)
    assert "`ignore_domains`" in refusal(link, frame, towns[:30])
    sums = frame.filter(pl.col("depth") < 3)["town"].to_list()
    assert link(frame, towns[:30], ignore_domains=sums).sizes.sum() == towns["size"].sum()


def test_an_aggregate_of_areas_outside_the_file_gets_a_warning():
    towns = country().filter(depth=3).select("size", town="name")
    union = pl.DataFrame({"size": [450_000_000], "town": ["EU27"]})
    warning = check_named(link(pl.concat([towns, union]), towns).checks, "totals_doubtful_sums")
    assert warning.attention and "`EU27`" in warning.verdict


def test_each_column_of_a_crossed_domain_has_its_own_sums():
    sexes = pl.DataFrame({"sex": ["T", "F", "M"], "times": [5, 3, 2]})
    frame = country().join(sexes, how="cross").with_columns(pl.col("size") * pl.col("times"))
    cells = frame.filter(pl.col("sex") != "T", depth=3)
    linked = link(frame, cells[:40], ["code", "sex"])
    assert (len(linked.codes), linked.sizes.sum()) == (cells.height, cells["size"].sum())


@pytest.mark.parametrize("with_total", [True, False])
def test_a_few_round_numbers_are_levels_only_if_a_total_confirms_it(with_total):
    sizes = {"North": 3000, "a": 1000, "b": 2000, "South": 9000, "c": 4000, "d": 5000}
    sizes |= {"Total": 12_000} if with_total else {}
    frame = pl.DataFrame({"town": list(sizes), "size": list(sizes.values())})
    linked = link(frame, pl.DataFrame({"town": ["a", "b", "c"]}))
    if with_total:
        assert linked.codes == ("a", "b", "c", "d")
    else:
        assert "`South`, `North`" in check_named(linked.checks, "totals_doubtful_sums").verdict


def two_levels(random, unit, respondents, regions):
    """300 towns and their regions, shuffled, each rounded by itself, and no national row."""
    towns = random.lognormal(9, 1, 300) + 100
    sums = np.bincount(random.integers(0, regions, 300), towns) if regions else []
    sizes = np.rint(np.append(towns, sums) / unit) * unit
    known = np.isin(range(len(sizes)), random.choice(300, respondents, p=towns / towns.sum()))
    codes, order = random.integers(10**7, 10**8, len(sizes)), random.permutation(len(sizes))
    return found_in(list(map(str, codes)), sizes[order], known[order]), order >= 300


@pytest.mark.parametrize("unit", [1, 100])
def test_regions_that_only_the_survey_gives_away_are_not_counted_in_silence(unit):
    random = np.random.default_rng(unit)
    for _ in range(10):
        found, is_sum = two_levels(random, unit, 2000, regions=12)
        assert not found.is_other[~is_sum].any()
        assert found.is_other[is_sum].all() or found.is_unresolved or found.is_doubtful.any()
        found, _ = two_levels(random, unit, 2000, regions=0)
        assert not (found.is_other.any() or found.is_unresolved or found.is_doubtful.any())
