"""Direct estimates against R's survey and laeken on generated data, and their design variance."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import comarca
from tests.support.reference import beside_expected

R = Path(__file__).parents[2] / "r" / "survey"
SURVEY = pl.read_csv(R / "survey.csv")
NONLINEAR = ["gini", "s80_s20", "poverty_rate", "median_poverty_gap", "median", "p10"]
DESIGN = {"weight": "weight", "strata": "stratum", "cluster": "cluster"}


def direct(survey=SURVEY, design=DESIGN, totals=None, **keys):
    estimate = {"name": "direct", "model": "direct", "response": "income"} | keys
    spec = {"survey": {"domain": "domain", **design}, "estimate": [estimate]}
    if totals is not None:
        spec["totals"] = {"size": "size"}
    return comarca.estimate(spec, survey, totals=totals)


def test_values_and_variances_agree_with_r_though_a_cluster_has_no_response():
    found = direct(indicators=["mean", "total", *NONLINEAR]).estimates
    both = beside_expected(found, R / "expected.csv")
    assert_allclose(both["value"], both["value_r"], rtol=1e-10)
    linear = both.drop_nulls("mse_r")
    assert linear.height == 12
    assert_allclose(linear["mse"], linear["mse_r"], rtol=1e-10)


@pytest.mark.slow
def test_linearised_variances_are_those_of_repeated_samples():
    """Each domain is a sample of its own from one law, so their spread is the true variance."""
    random, domains, clusters = np.random.default_rng(1), 600, 150
    cluster = np.arange(domains * clusters).repeat(2)
    logs = random.normal(0, 0.35, domains * clusters)[cluster] + random.normal(
        0, 0.35, len(cluster)
    )
    survey = pl.DataFrame(
        {
            "domain": cluster // clusters,
            "stratum": cluster // clusters,
            "cluster": cluster,
            "weight": random.uniform(1, 3, len(cluster)),
            "income": np.exp(logs),
        }
    )
    found = direct(survey, indicators=[*NONLINEAR, "fgt1", "fgt2", "s20_s80"]).estimates
    ratios = found.group_by("indicator").agg(ratio=pl.mean("mse") / pl.var("value"))
    # The spread of 600 values is itself uncertain by 6%, and a kernel's density is smoothed.
    assert_allclose(ratios["ratio"], 1, atol=0.25, err_msg=str(ratios))


@pytest.mark.slow
def test_the_error_of_an_estimated_poverty_line_counts_as_in_replicates():
    survey = SURVEY.with_columns(domain=pl.lit("all"))
    keys = {"indicators": ["fgt1", "mean"]}
    formula = direct(survey, **keys)
    line = formula.parameters.filter(parameter="poverty_line")["value"].item()
    fixed = direct(survey, **keys, poverty_line=line).estimates["mse"]
    replicated = direct(survey, **keys, mse="bootstrap", replicates=1500).estimates["mse"]
    assert_allclose(formula.estimates["mse"], replicated, rtol=0.15)
    assert fixed[0] != pytest.approx(formula.estimates["mse"][0], rel=0.05)


@pytest.mark.parametrize("mse", ["analytic", "bootstrap"])
def test_one_respondent_gives_an_estimate_without_a_variance(mse):
    survey = SURVEY.with_columns(
        domain=pl.when(pl.row_index() > 0).then("domain").otherwise(pl.lit("z"))
    )
    row = direct(survey, mse=mse).estimates.filter(domain="z").row(0, named=True)
    assert (row["value"], row["mse"], row["status"]) == (SURVEY["income"][0], None, "confidential")


@pytest.mark.parametrize(("lowest", "rate"), [(0.1, 1), (1.3, 0)])
def test_a_sample_on_one_side_of_an_estimated_line_does_not_look_precise(lowest, rate):
    others = direct(SURVEY.remove(domain="a"), indicators=["poverty_rate"]).parameters["value"][0]
    incomes = others * (lowest + pl.row_index() % 7 / 10)
    survey = SURVEY.with_columns(income=pl.when(domain="a").then(incomes).otherwise("income"))
    row = direct(survey, indicators=["poverty_rate"]).estimates.row(0, named=True)
    assert row["value"] == pytest.approx(rate)
    assert (row["mse"], row["status"]) == (0, "unreliable")


def test_a_stratum_with_one_cluster_is_reported_and_adds_variance():
    alone = SURVEY.with_columns(stratum=pl.when(cluster=1).then(9).otherwise("stratum"))
    found = direct(alone, indicators=["total"])
    assert found.diagnostics.filter(check="lone_clusters")["value"].item() == 1
    without = direct(alone.filter(pl.col("cluster") > 1), indicators=["total"]).estimates
    own = alone.filter(cluster=1).group_by("domain").agg(own=pl.col("income").dot("weight"))
    added = without.join(own, "domain", "left", maintain_order="left")["own"].fill_null(0) ** 2
    assert_allclose(found.estimates["mse"], without["mse"] + added)


@pytest.mark.slow
def test_weights_matter_only_in_proportion():
    keys = {"indicators": ["mean", *NONLINEAR]}
    pairs = [
        (direct(**keys), direct(SURVEY.with_columns(pl.col("weight") * 1000), **keys)),
        (
            direct(design={}, **keys),
            direct(SURVEY.with_columns(weight=1), {"weight": "weight"}, **keys),
        ),
    ]
    for first, second in pairs:
        assert_allclose(*(r.estimates.select("value", "mse") for r in (first, second)), rtol=1e-9)


def test_sizes_give_totals_a_census_no_error_and_an_unsampled_domain_a_row():
    known = SURVEY.drop_nulls()
    sizes = known.group_by("domain").agg(
        size=pl.len() * pl.when(pl.first("domain") == "a").then(1).otherwise(100)
    )
    totals = pl.concat(
        [sizes, pl.DataFrame({"domain": ["g"], "size": [50]})], how="vertical_relaxed"
    )
    found = direct(known, totals=totals, indicators=["mean", "total"]).estimates
    mean, total = found.filter(indicator="mean"), found.filter(indicator="total")
    assert mean.row(0, named=True)["value"] == pytest.approx(
        known.filter(domain="a")["income"].mean()
    )
    assert mean["mse"][0] == 0
    assert_allclose(total["value"][:6], (mean["value"] * mean["population_size"])[:6])
    assert (mean["value"][6], mean["status"][6]) == (None, "missing")
