"""Populations of incomes in clusters, samples of them, and how estimates fare against the truth."""

import numpy as np
import polars as pl

import comarca

LINE = 12_000


def population(random, domains=60, size=400, clusters=20, cluster_sd=0.0, domain_sd=0.25):
    count = domains * size
    area, cluster = np.arange(count) // size, np.arange(count) // (size // clusters)
    x = random.standard_normal(count)
    logs = 0.3 * x + random.normal(0, domain_sd, domains)[area] + random.normal(0, 0.45, count)
    logs += random.normal(0, cluster_sd, domains * clusters)[cluster]
    columns = {"id": np.arange(count), "area": area, "cluster": cluster, "x": x}
    return pl.DataFrame(columns | {"y": 22_000 * np.exp(logs)})


def with_chances(people, chances, random):
    chances = np.broadcast_to(chances, people.height)
    return people.with_columns(weight=1 / chances).filter(random.random(people.height) < chances)


def in_two_stages(people, random, clusters, each):
    luck = random.random(people["cluster"].max() + 1)[people["cluster"].to_numpy()]
    sample = people.with_columns(first=luck, second=random.random(people.height)).filter(
        pl.col("first").rank("dense").over("area") <= clusters,
        pl.col("second").rank().over("cluster") <= each,
    )
    return sample.with_columns(weight=people.height / sample.height).drop("first", "second")


def estimate(people, sample, survey=None, register=None, **keys):
    spec = {
        "survey": {"domain": "area", "id": "id", "weight": "weight"} | (survey or {}),
        "register": register or {},
        "estimate": [{"name": "e", "response": "y", "covariates": ["x"]} | keys],
    }
    return comarca.estimate(spec, sample, people.drop("y"), workers=1)


def beside_truth(results, people):
    y, n = pl.col("y"), pl.len()
    truth = people.group_by(domain=pl.col("area").cast(pl.String)).agg(
        mean=y.mean(),
        poverty_rate=(y < LINE).mean(),
        gini=((2 * y.rank() - n - 1) * y).sum() / (n * y.sum()),
    )
    truth = truth.unpivot(index="domain", variable_name="indicator", value_name="truth")
    fifth = ((pl.col("value").rank("ordinal") - 1) * 5 // n).over("indicator")
    return results.estimates.join(truth, on=["domain", "indicator"]).with_columns(fifth=fifth)


def repeated(samples, trial):
    """`trial` takes a random generator, and gives a population and results."""
    trials = (trial(np.random.default_rng(seed)) for seed in range(samples))
    return pl.concat(beside_truth(results, people) for people, results in trials)


def coverage(rows):
    return rows.select(pl.col("truth").is_between("lower", "upper").mean()).item()


def mse_ratio(rows):
    return rows["mse"].mean() / ((rows["value"] - rows["truth"]) ** 2).mean()


def bias(rows):
    return rows["value"].sum() / rows["truth"].sum() - 1


def check(results, name):
    return results.diagnostics.filter(check=name).row(0, named=True)
