"""What a model gives to the chain. Arrays run over the job's A areas; NaN means unknown."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from comarca.estimation.chain.findings import Findings
from comarca.estimation.chain.job import Job
from comarca.methods.arrays import Bools, Floats

Fit = TypeVar("Fit")
Values = Mapping[str, Floats]  # by indicator, or by parameter


@dataclass(frozen=True)
class Figures:
    """One indicator. Without bounds of its own it gets normal ones, kept inside its range."""

    value: Floats  # (A,)
    mse: Floats | None = None  # (A,) from a formula or a posterior
    bounds: Floats | None = None  # (2, A) lower and upper
    ranks: Floats | None = None  # (3, D) the domain's rank, and its lower and upper bound
    is_rate: bool = False  # a mean that lies in [0, 1], or the change in one
    change_in: Floats | None = None  # (A,) for a change between periods: the level


@dataclass(frozen=True, repr=False)
class Prediction:
    figures: Mapping[str, Figures]  # by indicator
    findings: Findings = field(default_factory=Findings)
    # (D,) Hájek estimates of each additive indicator, as a mean; needed for `benchmark` only.
    direct: Values = field(default_factory=dict)
    # (A,) direct estimates less the figures, for measuring what the bootstrap's worlds leave out.
    gaps: Values = field(default_factory=dict)
    # (A,) the share of each figure that rests on the model, by which the gaps were divided.
    exposure: Floats | float = 1.0
    # Whether a domain's figure rests on its own respondents alone, and so can disclose them.
    is_unpooled: bool = False
    # (A,) areas about whose error the replicates say nothing.
    without_mse: Bools | None = None
    # (A,) how much larger an area's MSE is than in the worlds, where all are equally noisy.
    dispersion: Floats | float = 1.0
    # (A,) the figures from the register at half the resolution, if it was condensed.
    coarser: Values = field(default_factory=dict)


@dataclass(frozen=True, repr=False)
class Outlook:
    """How a fit sees the register's units: through these linear predictors alone."""

    slopes: Floats  # (k, p)
    is_stepped: bool = False  # whether a unit gets one value, which is poor or not, and no law


@dataclass(frozen=True, repr=False)
class Replicates:
    """A batch of B bootstrap worlds. A replicate whose fit failed has NaN estimates."""

    estimates: Values  # (B, A), before benchmarking
    truths: Values  # (B, A)
    parameters: Values = field(default_factory=dict)  # (B,)
    direct: Values = field(default_factory=dict)  # (B, D), as in Prediction
    gaps: Values = field(default_factory=dict)  # (B, A), likewise


@dataclass(frozen=True)
class Model(Generic[Fit]):
    """`replicate` draws one world from each stream, then reruns the fit and the prediction.

    Fits travel to other processes, so they must pickle; threads share them, so they never change.
    """

    fit: Callable[[Job], Fit]
    predict: Callable[[Job, Fit], Prediction]
    replicate: Callable[[Job, Fit, Sequence[np.random.Generator]], Replicates] | None = None
    # Its own intervals and notes, once the MSE is known from the formula or the replicates.
    conclude: Callable[[Job, Prediction], Prediction] | None = None
    # For a model that predicts from `Inputs.cells`, so that a register can be condensed.
    outlook: Callable[[Fit], Outlook] | None = None
