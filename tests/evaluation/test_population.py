"""Samples and truths from a register, against the same written plainly in polars."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from comarca import InputError
from comarca.evaluation.population import population_of
from comarca.evaluation.study import run_study
from comarca.evaluation.study_spec import WEIGHT
from comarca.spec import parse_spec
from tests.evaluation.towns import (
    DIRECT,
    MIXED,
    REGISTER,
    SIZES,
    SURVEY,
    SURVEYED,
    population,
    spec_of,
    study,
)

INCOME = pl.col("income")


def sample_of(towns, seed=1):
    return towns(np.random.default_rng(seed)).frames["survey"]


def by_town(expression, register=REGISTER):
    return register.group_by("town").agg(found=expression).sort("town")["found"].to_numpy()


def counts(sample, column="town"):
    return sample[column].value_counts().sort(column)["count"].to_list()


def test_by_default_a_sample_has_the_surveys_domain_sizes_and_design_weights():
    sample = sample_of(population())
    assert counts(sample) == SURVEYED[2:].tolist()
    assert by_town(pl.sum(WEIGHT), sample) == pytest.approx(SIZES[2:])
    assert sample["person"].is_unique().all()
    assert sample.join(REGISTER, ["person", "town", "income", "wage"]).height == sample.height


def test_sample_size_scales_the_surveys_domain_sizes():
    assert counts(sample_of(population(sample_size=550))) == (2 * SURVEYED[2:]).tolist()


def test_a_simple_sample_gives_every_unit_the_same_chance():
    towns = population(sampling="simple")
    samples = pl.concat(sample_of(towns, seed) for seed in range(200))
    assert samples[WEIGHT].unique().to_list() == [len(REGISTER) / len(SURVEY)]
    expected = 200 * len(SURVEY) * SIZES / SIZES.sum()
    assert np.abs((counts(samples) - expected) / np.sqrt(expected)).max() < 4
    assert counts(sample_of(towns, 1)) != counts(sample_of(towns, 2))


@pytest.mark.parametrize(
    ("keys", "column", "expected"),
    [
        ({"strata": "region", "sample_size": 249}, "region", [35, 83, 131]),
        ({"strata": "region", "sample_size": 249, "allocation": "equal"}, "region", [83] * 3),
        ({"sample_size": 996}, "town", (SIZES // 5).tolist()),
        ({"sample_size": 960, "allocation": "equal"}, "town", [35] + [40] * 23),
    ],
)
def test_a_stratified_sample_follows_its_allocation(keys, column, expected):
    sample = sample_of(population(sampling="stratified", **keys))
    assert counts(sample, column) == expected
    assert sample[WEIGHT].sum() == pytest.approx(len(REGISTER))


@pytest.mark.parametrize(("share", "size", "spoilt"), [(0.01, 25, 3), (0.1, 4, 28)])
def test_outliers_spoil_the_sample_and_leave_the_truth(share, size, spoilt):
    clean, dirty = population(), population(outliers={"share": share, "size": size})
    shifts = (sample_of(dirty)["income"] - sample_of(clean)["income"]) / REGISTER["income"].mean()
    assert shifts.filter(shifts != 0).to_numpy() == pytest.approx([size] * spoilt, rel=0.1)
    assert_frame_equal(clean.truth.table, dirty.truth.table)


def test_the_truth_is_the_registers_own_figure_in_domains_and_larger_areas():
    estimate = DIRECT | {"indicators": ["mean", "total", "poverty_rate", "gini"]}
    truth = population(estimate | {"aggregate": ["region", "nation"]}).truth.table
    line = 0.6 * REGISTER["income"].median()
    gini = (2 * INCOME.rank() - pl.len() - 1).dot(INCOME) / pl.len() / INCOME.sum()
    plain = {"mean": INCOME.mean(), "total": INCOME.sum(), "gini": gini}
    for name, expression in (plain | {"poverty_rate": (line > INCOME).mean()}).items():
        found = dict(truth.select("domain", f"direct/{name}").rows())
        assert list(found.values())[:24] == pytest.approx(by_town(expression))
        assert found["nation"] == pytest.approx(REGISTER.select(expression).item())
        east = REGISTER.filter(region="east").select(expression).item()
        assert found["region=east"] == pytest.approx(east)


def test_rates_shares_and_ratios_have_their_truths_and_their_rivals():
    ratio = {"numerator": ["seeking"], "denominator": ["in", "seeking"]}
    truth = population(
        {"name": "one", "model": "beta_binomial", "response": "status", "success": "in"},
        {"name": "all", "model": "multinomial", "response": "status", "ratios": {"idle": ratio}},
    ).truth
    working, seeking = ((pl.col("status") == status).mean() for status in ("in", "seeking"))
    assert truth.table["one/mean"].to_numpy() == pytest.approx(by_town(working))
    assert truth.table["all/share=seeking"].to_numpy() == pytest.approx(by_town(seeking))
    assert truth.table["all/idle"].to_numpy() == pytest.approx(
        by_town(seeking / (working + seeking))
    )
    assert truth.quantities["one", "mean"] == truth.quantities["all", "share=in"]


def test_a_register_of_households_counts_each_member():
    households = REGISTER.with_columns(members=1 + pl.col("person") % 3)
    frames = {"register": households, "survey": households[SURVEY["person"]]}
    towns = population(frames=frames, survey={"household_size": "members"})
    expected = by_town(INCOME.dot("members") / pl.sum("members"), households)
    assert towns.truth.table["mixed/mean"].to_numpy() == pytest.approx(expected)
    assert counts(sample_of(towns)) == SURVEYED[2:].tolist()


def test_a_stand_in_takes_the_place_of_the_response():
    frames = {"register": REGISTER.drop("income")}
    towns = population(frames=frames, stand_ins={"income": "taxed"})
    assert towns.truth.table["mixed/mean"].to_numpy() == pytest.approx(by_town(pl.mean("taxed")))
    drawn = sample_of(towns)
    assert drawn["income"].to_list() == REGISTER[drawn["person"]]["taxed"].to_list()
    assert not towns.cautions


@pytest.mark.slow
def test_a_stand_in_is_not_also_a_covariate():
    keys = {"stand_ins": {"income": "taxed"}}
    leaky = MIXED | {"name": "leaky", "covariates": ["wage", "taxed", "wage:taxed"]}
    assert "without its covariate `taxed`" in population(leaky, **keys).cautions[0]
    found = study(MIXED, leaky, **keys)
    assert found.measure("leaky", "root_ase").value == found.measure("mixed", "root_ase").value


def test_gaps_in_the_response_and_a_clustered_survey_are_reported():
    gappy = REGISTER.with_columns(pl.when(pl.col("person") % 10 > 0).then(INCOME))
    towns = population(frames={"register": gappy}, survey={"cluster": "region"})
    assert "clustered by `region`" in towns.cautions[0]
    assert "`income` is missing in 498 rows" in towns.cautions[1]
    assert towns.truth.table["mixed/mean"].to_numpy() == pytest.approx(
        by_town(INCOME.mean(), gappy)
    )


def test_a_survey_of_counts_or_direct_estimates_is_evaluated_from_respondents():
    survey = SURVEY.group_by("town").agg(
        n=pl.len(), working=(pl.col("status") == "in").sum(), income=INCOME.mean(), v=pl.lit(1.0)
    )
    register = REGISTER.with_columns(working=pl.col("status") == "in")
    rate = {"name": "rate", "model": "beta_binomial", "response": "working"}
    mean = {"name": "mean", "model": "fay_herriot", "response": "income"}
    supplied = [rate | {"trials": "n"}, mean | {"variance": "v"}]
    spec = parse_spec({"survey": {"domain": "town"}, "estimate": supplied}, Path.cwd())
    towns = population_of(spec, {"survey": survey, "register": register})
    assert counts(sample_of(towns)) == SURVEYED[2:].tolist()
    found = run_study(towns.spec, towns, 2)
    assert found.measure("rate", "estimated").value == found.measure("mean", "estimated").value == 1


def test_counts_by_category_share_one_stand_in():
    names = ["in", "out", "seeking"]
    survey = SURVEY.group_by("town").agg((pl.col("status") == n).sum().alias(n) for n in names)
    table = {
        "survey": {"domain": "town"},
        "estimate": [{"name": "all", "model": "multinomial", "response": names}],
    }
    origins = {"survey": survey, "register": REGISTER}
    with pytest.raises(InputError, match="one register column"):
        population_of(parse_spec(table, Path.cwd()), origins)
    table["evaluation"] = {"stand_ins": dict.fromkeys(names, "status")}
    towns = population_of(parse_spec(table, Path.cwd()), origins)
    assert counts(sample_of(towns)) == SURVEYED[2:].tolist()
    expected = by_town((pl.col("status") == "out").mean())
    assert towns.truth.table["all/share=out"].to_numpy() == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("apply_to", [None, ["register"], ["survey"]])
def test_merged_domains_are_sampled_and_judged_as_one(apply_to):
    merged = pl.col("town").replace({"003": "004"})
    old = apply_to or ["survey", "register"]
    frames = {"survey": SURVEY, "register": REGISTER}
    frames = {role: f if role in old else f.with_columns(merged) for role, f in frames.items()}
    table = {
        "survey": {"domain": "town"},
        "boundaries": {"path": "changes.csv", "apply_to": apply_to},
        "estimate": [DIRECT],
    }
    changes = pl.DataFrame({"old": ["003"], "new": ["004"]})
    towns = population_of(parse_spec(table, Path.cwd()), frames | {"boundaries": changes})
    expected = by_town(INCOME.mean(), REGISTER.with_columns(merged))
    assert towns.truth.table["direct/mean"].to_numpy() == pytest.approx(expected)
    assert run_study(towns.spec, towns, 2).sample_sizes[0, 2] == 5


@pytest.mark.slow
def test_the_order_of_the_registers_rows_does_not_matter():
    shuffled = REGISTER.sample(fraction=1, shuffle=True, seed=3)
    assert_frame_equal(
        study().table(), study(frames={"register": shuffled}).table(), check_exact=True
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"frames": {"register": REGISTER.drop("income")}}, "(?s)no column `income`.*stand_ins"),
        ({"stand_ins": {"incme": "taxed"}}, "Did you mean `income`"),
        ({"stand_ins": {"income": "status"}}, "column `status`"),
        ({"estimates": ["mixd"]}, "Did you mean `mixed`"),
        ({"sample_size": 10_000}, "more than the register's 4,980 rows"),
        ({"strata": "region"}, "no effect without"),
        ({"allocation": "equal"}, "no effect without"),
        ({"sampling": "stratified", "strata": "county"}, "no column `county`"),
        ({"replicates": 1}, "at least 2"),
        ({"samples": 1}, "`samples`"),
    ],
)
def test_a_bad_setting_is_refused_with_its_remedy(keys, message):
    with pytest.raises(InputError, match=message):
        population(**keys)


def test_a_unit_without_a_stratum_is_refused():
    gappy = REGISTER.with_columns(pl.when(pl.col("person") != 6).then("region"))
    with pytest.raises(InputError, match="row 7: no stratum"):
        population(frames={"register": gappy}, sampling="stratified", strata="region")


def test_outliers_in_a_rate_and_a_missing_register_are_refused():
    rate = DIRECT | {"response": "status", "success": "in"}
    with pytest.raises(InputError, match="an amount"):
        population(rate, outliers={})
    with pytest.raises(InputError, match=r"Add a \[register\]"):
        population_of(spec_of(), {"survey": SURVEY})
