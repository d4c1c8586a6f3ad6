"""Effective draws per second of the Bayesian models, beside JAGS."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy.special import logit

import comarca
from benchmarks.populations import LabourForce
from benchmarks.speed.process import run
from comarca.methods.rates.convergence import effective_draws

PEER = Path(__file__).with_name("jags_peer.R")
PEER_ITERATIONS = 30_000
MODELS: dict[str, dict[str, Any]] = {
    "beta_binomial": {"fit": "bayes"},
    "logit_normal": {"covariates": ["x"]},
}


def draws_per_second(scratch: Path) -> Iterator[tuple[str, ...]]:
    """A header, then a row for each model. Both sides count their slowest parameter."""
    survey = _generated(scratch)
    yield "model", "comarca", "draws a second", "JAGS", "draws a second", "times faster"
    for model in MODELS:
        sides = ours(model, survey), jags(model, survey, scratch / "draws.csv")
        rates = [draws / seconds for draws, seconds in sides]
        costs = [f"{draws:,.0f} in {seconds:.2f} s" for draws, seconds in sides]
        gain = f"{rates[0] / rates[1]:,.0f}"
        yield model, costs[0], f"{rates[0]:,.0f}", costs[1], f"{rates[1]:,.1f}", gain


def ours(model: str, survey: Path) -> tuple[float, float]:
    """Effective draws, the domains' rates included, and the seconds of the whole second call."""
    estimate = {"name": model, "model": model, "response": "yes", "trials": "trials"}
    spec = {
        "survey": {"path": str(survey), "domain": "area"},
        "estimate": [estimate | {"prior": "gamma"} | MODELS[model]],
    }
    comarca.estimate(spec)
    start = time.perf_counter()
    results = comarca.estimate(spec)
    seconds = time.perf_counter() - start
    return results.diagnostics.filter(check="effective_draws")["value"].item(), seconds


def jags(model: str, survey: Path, output: Path) -> tuple[float, float]:
    seconds = float(run("Rscript", PEER, survey, model, PEER_ITERATIONS, output).output)
    return min(effective_draws(draws.to_numpy()[None]) for draws in pl.read_csv(output)), seconds


def _generated(scratch: Path) -> Path:
    frames = LabourForce(follows_register=True)(np.random.default_rng(1)).frames
    survey, totals = frames["survey"], frames["totals"]
    x = logit(totals["register_rate"].to_numpy())
    survey.select("area", "trials", yes="employed", x=x).write_csv(scratch / "survey.csv")
    return scratch / "survey.csv"
