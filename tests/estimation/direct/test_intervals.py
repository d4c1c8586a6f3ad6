"""Direct intervals in repeated samples. Each domain is a sample of its own from one law."""

import numpy as np
import polars as pl
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import binomtest

from tests.estimation.direct.test_design import direct

CLUSTERED = {"weight": "weight", "cluster": "cluster"}


def samples(domains, clusters, size, correlation=0.2, weight_spread=0.3):
    """`z` is standard normal."""
    random, cluster = np.random.default_rng(0), np.arange(domains * clusters).repeat(size)
    z = np.sqrt(correlation) * random.normal(size=domains * clusters)[cluster]
    z += np.sqrt(1 - correlation) * random.normal(size=len(cluster))
    weight = random.lognormal(3, weight_spread, domains * clusters)[cluster]
    return pl.DataFrame(
        {"domain": cluster // clusters, "cluster": cluster, "weight": weight, "z": z}
    )


def coverage(rows, truth):
    return rows.select(pl.lit(truth).is_between("lower", "upper").mean()).item()


@pytest.mark.parametrize("clusters", [2, 3, 6])
@pytest.mark.parametrize("weight_spread", [0.2, 0.7])
def test_a_mean_from_few_clusters_is_covered_and_flagged(clusters, weight_spread):
    survey = samples(2000, clusters, 3, weight_spread=weight_spread)
    rows = direct(survey, CLUSTERED, response="z").estimates
    assert 0.915 < coverage(rows, 0) < 0.97
    flagged = rows["note"].str.contains("a few clusters carry its weight").mean()
    assert flagged == 1 if clusters < 6 else flagged < 1


@pytest.mark.parametrize("rate", [0.01, 0.05, 0.5, 0.97])
@pytest.mark.parametrize("mse", ["analytic", "bootstrap"])
def test_a_rate_is_covered_near_0_and_1(rate, mse):
    survey = samples(1000, 10, 6).with_columns(case=pl.col("z") < ndtri(rate))
    rows = direct(survey, CLUSTERED, response="case", mse=mse, replicates=40).estimates
    assert 0.925 < coverage(rows, rate) < 0.985
    assert (rows["upper"] - rows["lower"]).min() > 0.03


@pytest.mark.parametrize("cases", [0, 3, 400])
def test_a_simple_random_sample_gets_wilsons_interval_for_a_rate_and_its_total(cases):
    survey = pl.DataFrame({"domain": "a", "weight": 10, "case": np.arange(400) < cases})
    keys = {"response": "case", "indicators": ["mean", "total"]}
    rows = direct(survey, {"weight": "weight"}, **keys).estimates
    wilson = binomtest(cases, 400).proportion_ci(method="wilson")
    width = wilson.high - wilson.low
    assert rows.select("lower", "upper").row(0) == pytest.approx(tuple(wilson), abs=0.1 * width)
    assert rows["upper"][1] == pytest.approx(4000 * rows["upper"][0], rel=1e-6)


def lognormal_truths(sd):
    line = np.exp(-sd)
    below = [np.exp((k * sd) ** 2 / 2) * ndtr(-1 - k * sd) / line**k for k in range(3)]
    share = ndtr(ndtri(0.2) - sd) / ndtr(sd - ndtri(0.8))
    return {
        "mean": np.exp(sd**2 / 2),
        "median": 1,
        "p10": np.exp(sd * ndtri(0.1)),
        "p90": np.exp(sd * ndtri(0.9)),
        "gini": 2 * ndtr(sd / np.sqrt(2)) - 1,
        "s20_s80": share,
        "s80_s20": 1 / share,
        "poverty_rate": below[0],
        "fgt1": below[0] - below[1],
        "fgt2": below[0] - 2 * below[1] + below[2],
        "median_poverty_gap": 1 - np.exp(sd * ndtri(below[0] / 2)) / line,
    }


@pytest.mark.slow
@pytest.mark.parametrize(("clusters", "sd"), [(12, 0.55), (12, 0.9), (40, 0.9)])
def test_indicators_of_skewed_incomes_are_covered(clusters, sd):
    survey = samples(1000, clusters, 5).with_columns(income=(sd * pl.col("z")).exp())
    truths = lognormal_truths(sd)
    found = direct(survey, CLUSTERED, indicators=list(truths), poverty_line=np.exp(-sd)).estimates
    found = found.remove(pl.col("note").str.contains("too short").fill_null(False))
    covered = {name: coverage(found.filter(indicator=name), t) for name, t in truths.items()}
    assert all(0.925 < share < 0.98 for share in covered.values()), str(covered)


def test_medians_on_heaps_are_covered_with_an_honest_mse():
    centres = np.linspace(8, 9, 1000)
    heaped = 100 * (2 * pl.col("z") + pl.Series(centres.repeat(200))).round()
    survey = samples(1000, 200, 1).with_columns(income=heaped)
    rows = direct(survey, {"weight": "weight"}, indicators=["median"]).estimates
    truth = pl.Series(100 * centres.round())
    assert coverage(rows, truth) > 0.95
    assert 0.8 < rows["mse"].mean() / ((rows["value"] - truth) ** 2).mean() < 1.3


def test_a_spread_about_a_large_origin_is_not_taken_for_rounding():
    survey = samples(5, 60, 1).with_columns(income=1e8 + pl.col("z"))
    rows = direct(survey, {}).estimates
    assert rows["mse"].to_list() == pytest.approx(direct(survey, {}, response="z").estimates["mse"])


def test_strata_in_which_a_domain_has_one_cluster_cost_no_degree_of_freedom():
    survey = samples(20, 6, 4, weight_spread=0).with_columns(stratum=pl.col("cluster") % 6)
    nested = survey.with_columns(stratum=pl.col("cluster") // 2)
    for frame, t in ((survey, 2.570582), (nested, 3.182446)):
        rows = direct(frame, response="z").estimates
        assert ((rows["upper"] - rows["value"]) / rows["mse"].sqrt()).to_list() == pytest.approx(
            [t] * 20
        )


@pytest.mark.parametrize("seed", range(12))
def test_tiny_tied_and_negative_samples_get_an_interval_exactly_where_they_have_an_mse(seed):
    random = np.random.default_rng(seed)
    n = int(random.choice([3, 12, 60]))
    values = [[0, 5, 9, 9], [-3, 0, 4, 5, 8, 700], [7], np.arange(1, 99)][seed % 4]
    columns = {"domain": random.integers(5, size=n), "cluster": random.integers(8, size=n)}
    columns |= {"weight": random.lognormal(2, 1, n), "income": random.choice(values, n)}
    survey = pl.DataFrame(columns)
    sizes = np.maximum(np.bincount(columns["domain"], minlength=6), 1) * [1, 9, 9, 9, 9, 9]
    totals = pl.DataFrame({"domain": range(6), "size": sizes}) if seed % 3 else None
    keys = {"indicators": ["total", *lognormal_truths(1)], "poverty_line": 6}
    design = CLUSTERED if seed % 2 else {"weight": "weight"}
    rows = direct(survey, design, totals, aggregate=["nation"], **keys).estimates
    assert rows["mse"].is_null().equals(rows["lower"].is_null())
    assert rows.filter(pl.col("mse") > 0, pl.col("lower") == pl.col("upper")).rows() == []
