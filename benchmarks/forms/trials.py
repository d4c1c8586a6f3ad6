"""Each option against what one would use without it: where it should win, and where not."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from benchmarks.forms import real, worlds
from benchmarks.forms.worlds import DIRECTION, Keys, World
from comarca.methods.arrays import Floats


@dataclass(frozen=True)
class Trial:
    option: str
    setting: str
    draw: Callable[[int], World]
    keys: Keys
    without: Keys = field(default_factory=dict)
    told: Keys | None = None  # a fit that is told what the option must find
    repeats: int = 1  # times the usual number of samples, for a trial that is quick and noisy


def wave(x: Floats) -> Floats:
    return np.asarray(2 * np.sin(1.5 * x) + 0.5 * x**2)


def ridge(w: Floats) -> Floats:
    return np.asarray(np.sin(1.5 * w @ DIRECTION))


def _pair(
    option: str,
    settings: dict[str, Callable[[int], World]],
    keys: Keys,
    without: Keys | None = None,
    told: Keys | None = None,
    repeats: int = 1,
) -> list[Trial]:
    """The first setting is the one that the option is meant for."""
    return [
        Trial(option, setting, draw, keys, without or {}, None if k else told, repeats)
        for k, (setting, draw) in enumerate(settings.items())
    ]


_SIMULTANEOUS = {"ensemble": "simultaneous"}
_ITS_RATE = {"covariates": ["status"], "logit": ["status"]}
_BEST = {"predictor": "empirical_best"}

TRIALS = (
    *_pair(
        "`smooth_covariates`, against a line",
        {
            "A wave": partial(worlds.curved, curve=wave),
            "A line": partial(worlds.curved, curve=np.positive),
            "Real: earnings by age": real.earnings,
        },
        {"smooth_covariates": ["x"]},
        {"covariates": ["x"]},
        {"covariates": ["curve"]},
    ),
    *_pair(
        "`single_index`, against `additive`",
        {
            "η follows one index of four": partial(worlds.trending, trend=ridge),
            "η is additive": partial(worlds.trending, trend=lambda w: np.cos(1.5 * w).sum(1) / 2),
        },
        {"single_index": True},
        {"additive": True},
        {"area_covariates": ["index"]},
    ),
    *_pair(
        "`bandwidth = [0.6, 3]`, against `auto`",
        {
            "η is rough in the first": partial(
                worlds.trending, trend=lambda w: np.sin(3 * w[:, 0])
            ),
            "η is rough in both": partial(
                worlds.trending, trend=lambda w: np.sin(2 * w[:, :2]).sum(1) / 2
            ),
        },
        {"area_covariates": ["w1", "w2"], "bandwidth": [0.6, 3]},
        {"area_covariates": ["w1", "w2"]},
    ),
    *_pair(
        "`robust`, for `mixed`",
        {
            "1% of answers ten times too large": partial(worlds.contaminated, slips=0.01),
            "Three extreme areas": partial(worlds.contaminated, extremes=3),
            "No outlier": worlds.contaminated,
            "Log-normal errors": partial(worlds.contaminated, skew=0.6),
            "Real: earnings": real.earnings,
        },
        {"robust": True},
    ),
    *_pair(
        "`robust`, for `fay_herriot`",
        {
            "Four extreme areas": partial(worlds.direct_estimates, extremes=4),
            "No outlier": worlds.direct_estimates,
            "Real: grades": partial(real.grades, model="fay_herriot"),
        },
        {"robust": True},
        repeats=3,
    ),
    *_pair(
        "`covariate_variances`",
        {
            "Half the values are noisy": partial(worlds.direct_estimates, covariate_sd=1.5),
            "Hardly any noise": partial(worlds.direct_estimates, covariate_sd=0.1),
            "Real: grades, from two surveys": real.grades_from_two_surveys,
        },
        {"covariate_variances": {"x": "x_variance"}},
        repeats=3,
    ),
    *_pair(
        '`effect_law = "student"`',
        {
            "t(4) effects": partial(worlds.heavy_tailed, freedom=4),
            "Normal effects": partial(worlds.heavy_tailed, freedom=np.inf),
            "Real: grades": real.grades,
        },
        _SIMULTANEOUS | {"effect_law": "student"},
        _SIMULTANEOUS,
        repeats=2,
    ),
    *_pair(
        '`order_statistics = "expected"`',
        {
            "20 domains": partial(worlds.heavy_tailed, freedom=np.inf, domains=20),
            "400 domains": partial(worlds.heavy_tailed, freedom=np.inf),
        },
        _SIMULTANEOUS | {"order_statistics": "expected"},
        _SIMULTANEOUS,
        repeats=3,
    ),
    *_pair(
        "`register_status`, besides its rate as a covariate",
        {
            "The two agree for 9 in 10": partial(worlds.registered, separation=4.5),
            "They are hardly related": partial(worlds.registered, separation=0.5, correlation=1),
            "Real: weak pupils": real.weak_pupils,
        },
        _ITS_RATE | {"register_status": "status"},
        _ITS_RATE,
    ),
    *_pair(
        '`link = "log"`',
        {
            "Counts that rise steeply": partial(worlds.counted, slope=0.9),
            "The same, overdispersed": partial(worlds.counted, slope=0.9, shape=1.5),
            "Counts that hardly rise": partial(worlds.counted, slope=0.1),
            "Real: visits, illnesses as categories": partial(
                real.pharmacy_visits, as_categories=True
            ),
            "Real: visits, illnesses as a number": partial(
                real.pharmacy_visits, as_categories=False
            ),
        },
        {"link": "log"},
    ),
    *_pair(
        '`zeros = "two_part"`, for `empirical_best`',
        {
            "30% zeros that follow a covariate": partial(
                worlds.incomes, zeros=0.23, dependence=1.6
            ),
            "2% zeros at random": partial(worlds.incomes, zeros=0.02, dependence=0),
            "Real: mothers' income": real.mothers,
        },
        _BEST | {"zeros": "two_part"},
        _BEST,
    ),
    *_pair(
        '`calibration = "bounded"`, against `linear`',
        {
            "Uneven margins": partial(worlds.by_category, unevenness=1),
            "Even margins": partial(worlds.by_category, unevenness=0),
        },
        {"calibration": "bounded"},
        {"calibration": "linear"},
    ),
    *_pair(
        '`calibration = "bounded"`, against `raking`',
        {"Uneven margins": partial(worlds.by_category, unevenness=1)},
        {"calibration": "bounded"},
    ),
)
