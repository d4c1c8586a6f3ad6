"""Writes the survey that fit.R fits. Run it from the repository's root."""

from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import expit

random = np.random.default_rng(6)
area_of = np.repeat(np.arange(25), random.integers(2, 6, 25))
cluster = np.repeat(np.arange(len(area_of)), random.integers(15, 30, len(area_of)))
level = random.normal(-0.3, 0.6, 25)[area_of] + random.normal(0, 0.6, len(area_of))
x = np.round(random.normal(random.normal(0, 0.5, len(area_of))[cluster]), 1)
y = random.binomial(1, expit(level[cluster] + 0.7 * x))
survey = pl.DataFrame({"area": area_of[cluster], "cluster": cluster, "x": x, "y": y})
survey.write_csv(Path(__file__).parent / "survey.csv")
