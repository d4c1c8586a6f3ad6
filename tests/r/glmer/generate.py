"""Writes the survey that fit.R fits. Run it from the repository's root."""

from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import expit

random = np.random.default_rng(5)
area = np.repeat(np.arange(50), random.integers(1, 60, 50))
density, effect = random.normal(size=(2, 50))
age = np.round(random.normal(45 + 4 * density[area], 12))
group = random.integers(3, size=len(area))
slopes = 0.03 * (age - 45) + np.array([0, 0.5, -0.7])[group]
levels = {
    "common": 0.6 + 0.3 * density + 0.4 * effect,
    "rare": -3.5 + 0.6 * effect,
    "uneven": -0.5 + 1.8 * effect,
}
answers = {name: random.binomial(1, expit(slopes + level[area])) for name, level in levels.items()}
covariates = {"age": age, "group": np.array(list("abc"))[group], "density": density[area].round(3)}
pl.DataFrame({"area": area} | covariates | answers).write_csv(Path(__file__).parent / "survey.csv")
