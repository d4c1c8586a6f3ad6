"""Each measure against its formula written as loops, and Monte Carlo errors against reruns."""

import numpy as np
import pytest
from scipy.stats import spearmanr

from comarca.evaluation.measures import MEASURES, Outcomes


def outcomes(random, samples=12, domains=9):
    truth = np.tile(np.linspace(5, 9, domains), (samples, 1))
    value = random.normal(truth + np.linspace(-0.3, 0.9, domains), 0.5)
    return Outcomes(value, truth, random.uniform(0.2, 0.3, value.shape), value - 1, value + 1)


def by_formula(o):
    samples = list(zip(o.value, o.truth, strict=True))
    domains = list(zip(o.value.T, o.truth[0], strict=True))
    return {
        "relative_bias": np.mean([np.mean(v - t) / t for v, t in domains]),
        "arb": np.mean([abs(np.mean(v - t)) / t for v, t in domains]),
        "rrmse": np.mean([np.mean((v - t) ** 2) ** 0.5 / t for v, t in domains]),
        "average_are": np.mean([np.mean(abs(v / t - 1)) for v, t in samples]),
        "maximum_are": np.mean([max(abs(v / t - 1)) for v, t in samples]),
        "root_ase": np.mean([np.mean((v - t) ** 2) for v, t in samples]) ** 0.5,
        "arde": np.mean([abs(np.sort(v) / np.sort(t) - 1) for v, t in samples]),
        "root_asde": np.mean([(np.sort(v) - np.sort(t)) ** 2 for v, t in samples]) ** 0.5,
        "range_error": np.mean([np.ptp(v) / np.ptp(t) - 1 for v, t in samples]),
        "rank_correlation": np.mean([spearmanr(v, t).statistic for v, t in samples]),
        "coverage": np.mean(abs(o.value - o.truth) <= 1),
        "mse_ratio": o.mse.mean() / np.mean((o.value - o.truth) ** 2),
        "estimated": 1,
    }


def pick(o, index):
    return Outcomes(*(part[index] for part in (o.value, o.truth, o.mse, o.lower, o.upper)))


@pytest.mark.parametrize("name", MEASURES)
def test_a_measure_and_its_jackknife_follow_the_formula(name):
    o = outcomes(np.random.default_rng(1))
    measured = MEASURES[name](o)
    assert measured.value == pytest.approx(by_formula(o)[name])
    without = [by_formula(pick(o, np.arange(12) != k))[name] for k in range(12)]
    assert measured.left_out == pytest.approx(without)


@pytest.mark.parametrize("name", sorted(set(MEASURES) - {"estimated"}))
def test_monte_carlo_error_is_the_spread_between_studies(name):
    random = np.random.default_rng(2)
    studies = [MEASURES[name](outcomes(random, samples=40)) for _ in range(150)]
    spread = np.std([study.value for study in studies])
    # 150 studies give the spread to 6%; the jackknife of an absolute value is a little high.
    assert np.mean([study.error for study in studies]) == pytest.approx(spread, rel=0.2)


@pytest.mark.parametrize("name", sorted(set(MEASURES) - {"estimated"}))
def test_a_failed_sample_and_a_domain_without_estimates_are_left_out(name):
    o = outcomes(np.random.default_rng(3))
    expected = by_formula(pick(o, np.s_[1:, 1:]))[name]
    for part in (o.value, o.mse, o.lower, o.upper):
        part[0] = part[:, 0] = np.nan
    assert MEASURES[name](o).value == pytest.approx(expected)
    assert MEASURES["estimated"](o).value == pytest.approx(11 * 8 / (12 * 9))


@pytest.mark.parametrize("name", ["arb", "rrmse", "average_are", "maximum_are"])
def test_relative_measures_leave_out_true_zeros(name):
    o = outcomes(np.random.default_rng(4))
    o.truth[:, 0] = 0
    assert MEASURES[name](o).value == pytest.approx(MEASURES[name](pick(o, np.s_[:, 1:])).value)


def test_a_paired_difference_cancels_the_noise_that_two_estimates_share():
    o = outcomes(np.random.default_rng(5))
    shifted = Outcomes(o.value + 0.01, o.truth, o.mse, o.lower, o.upper)
    first, second = (MEASURES["root_ase"](each) for each in (o, shifted))
    assert 0 < (second - first).error < first.error / 20
    assert (second / first).value == pytest.approx(second.value / first.value)
