"""What a misplaced decimal point in 1% of the answers does to the mapped Gini coefficient."""

from pathlib import Path

import numpy as np
import polars as pl

import comarca
from benchmarks.poverty.populations import population_named

SLIPS = (1, 10, 100)
SHARE = 0.01


def errors_with_slips(data: Path, samples: int, name: str) -> list[float]:
    """The RRMSE for each factor, on the same simple random samples."""
    population = population_named(name, data)
    units, y, n = population.units, pl.col(population.response), pl.len()
    truth = units.group_by(domain=pl.col(population.domain).cast(pl.String)).agg(
        truth=((2 * y.rank() - n - 1) * y).sum() / (n * y.sum())
    )
    estimate = {
        "name": "e",
        "predictor": "quantile_mapped",
        "response": population.response,
        "covariates": population.covariates,
        "indicators": ["gini"],
        "mse": "none",
    }
    spec = {"survey": {"domain": population.domain, "id": population.id}, "estimate": [estimate]}

    def figures(factor: int, seed: int) -> pl.DataFrame:
        survey = units.sample(population.sample_size, shuffle=True, seed=seed)
        factors = np.where(np.arange(survey.height) < SHARE * survey.height, factor, 1)
        return comarca.estimate(spec, survey.with_columns(y * factors), units).estimates

    relative = ((pl.col("value") / pl.col("truth") - 1) ** 2).mean().sqrt()
    found = (pl.concat(figures(factor, seed) for seed in range(samples)) for factor in SLIPS)
    by_domain = (rows.join(truth, "domain").group_by("domain").agg(e=relative) for rows in found)
    return [float(np.mean(rows["e"].to_numpy())) for rows in by_domain]
