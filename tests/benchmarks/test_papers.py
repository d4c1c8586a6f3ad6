"""Quick forms of the papers' experiments. `python -m benchmarks.papers` runs them in full."""

import pytest

from benchmarks.papers import (
    lombardia_sperlich_2008,
    veijanen_lehtonen_2011,
    zhang_2003,
    zhang_2004,
)
from benchmarks.populations import Equation12, Wages, forty_regions
from benchmarks.tables import filled


@pytest.mark.slow
@pytest.mark.parametrize(
    ("freedom", "ensembles"),
    [(None, ("rescaled", "constrained", "simultaneous")), (5, ("rescaled", "constrained"))],
)
def test_ensembles_keep_the_range_and_the_distribution_of_wages(freedom, ensembles):
    study = zhang_2004.study_of(Wages(degrees_of_freedom=freedom), 30, ("eblup", *ensembles))
    assert study.measure("eblup", "range_error").value < -0.1
    for name in ensembles:
        assert abs(study.measure(name, "range_error").value) < 0.1
        gain = study.measure("eblup", "root_asde") - study.measure(name, "root_asde")
        assert gain.value > 2 * gain.error


@pytest.mark.slow
def test_the_simultaneous_employment_rates_trade_a_little_error_for_the_distribution():
    best = {"model": "beta_binomial", "mse": "none"}
    both = {"E": best, "F": best | {"ensemble": "simultaneous"}}
    study = zhang_2003.study_of("employed", 20, both)
    ase, asde = (study.measure("F", m) / study.measure("E", m) for m in ("root_ase", "root_asde"))
    assert 1 < ase.value <= 1.25
    assert asde.value < 0.4


@pytest.mark.slow
def test_smoothing_removes_the_bias_of_the_mixed_models_slopes():
    world, paper = Equation12(probed=True), lombardia_sperlich_2008
    study = paper.study_of(world, ["mixed", "semiparametric"], 25)
    published = {
        "mixed": {"bias β₁": -0.0893, "bias σu²": 0.3636, "ASE": 0.0987},
        "semiparametric": {
            "bias β₁": -0.0074,
            "bias σu²": -0.0223,
            "ASE": 0.0797,
            "EMSE η": 0.0419,
        },
    }
    for name, theirs in published.items():
        ours = paper.figures(study, world, name)
        for label, value in theirs.items():
            assert ours[label].value == pytest.approx(value, abs=3 * ours[label].error)


@pytest.mark.slow
def test_the_percentile_adjustment_removes_most_of_the_bias_and_resists_outliers():
    people, names = forty_regions(40_000), ("direct", "plug_in", "percentile_adjusted")
    clean, spoilt = (
        veijanen_lehtonen_2011.study_of(people, ["s20_s80", "gini"], 6, size, names)
        for size in (None, 25)
    )
    for indicator in ("s20_s80", "gini"):
        plain, adjusted = (clean.measure(name, "arb", indicator).value for name in names[1:])
        assert plain > 0.2
        assert adjusted < plain / 2
    harm = {
        name: spoilt.measure(name, "rrmse", "gini").value
        - clean.measure(name, "rrmse", "gini").value
        for name in names
    }
    assert harm["percentile_adjusted"] < harm["direct"] / 5


def test_tables_go_to_their_places_in_the_page():
    page = "a\n<!-- one -->\nold\n<!-- end -->\nb\n<!-- two -->\n<!-- end -->\n"
    assert filled(page, {"one": "new"}) == page.replace("old", "new")
    with pytest.raises(ValueError, match="three"):
        filled(page, {"three": "new"})
