"""Writes the counts that fit.R fits. Run it from the repository's root."""

from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import softmax

random = np.random.default_rng(5)
x = random.normal(size=40).round(3)
effects = random.multivariate_normal([0, 0], [[0.16, -0.1], [-0.1, 0.36]], 40)
logits = np.column_stack([0 * x, -0.8 + 0.3 * x, -2.4 - 0.2 * x])
logits[:, 1:] += effects
counts = random.multinomial(random.integers(1, 150, 40), softmax(logits, axis=1))
columns = dict(zip(("employed", "inactive", "unemployed"), counts.T, strict=True))
pl.DataFrame({"area": np.arange(40), "x": x} | columns).write_csv(
    Path(__file__).parent / "survey.csv"
)
