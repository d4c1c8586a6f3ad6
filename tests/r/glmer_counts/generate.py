"""Writes the survey that fit.R fits. Run it from the repository's root."""

from pathlib import Path

import numpy as np
import polars as pl

random = np.random.default_rng(8)
area = np.repeat(np.arange(40), random.integers(1, 40, 40))
density, effect = random.normal(size=(2, 40))
age = np.round(random.normal(45 + 4 * density[area], 12))
group = random.integers(3, size=len(area))
slopes = 0.02 * (age - 45) + np.array([0, 0.4, -0.5])[group]
levels = {
    "common": 0.8 + 0.3 * density + 0.3 * effect,
    "rare": -2 + 0.7 * effect,
    "large": 5 + 0.2 * density + 0.5 * effect,
}
counts = {name: random.poisson(np.exp(slopes + level[area])) for name, level in levels.items()}
covariates = {"age": age, "group": np.array(list("abc"))[group], "density": density[area].round(3)}
pl.DataFrame({"area": area} | covariates | counts).write_csv(Path(__file__).parent / "survey.csv")
