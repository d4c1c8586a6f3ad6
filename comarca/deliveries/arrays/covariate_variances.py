"""The sampling variances of area covariates that are estimates themselves."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from comarca.deliveries.arrays.domain_values import domain_values
from comarca.deliveries.labels import Coded
from comarca.deliveries.linking.linked import Linked
from comarca.errors import InputError
from comarca.estimation.chain.inputs import Inputs
from comarca.methods.arrays import Floats
from comarca.schemas.estimate import EstimateSpec


def with_covariate_variances(linked: Linked, estimate: EstimateSpec, inputs: Inputs) -> Inputs:
    """After any `logit`, to whose scale a variance goes by the delta method."""
    if not estimate.covariate_variances or inputs.means is None:
        return inputs
    variances = np.zeros_like(inputs.means)
    for name, column in estimate.covariate_variances.items():
        _require_given_by_domain(linked, estimate, inputs, name)
        place = inputs.columns.index(name)
        variances[:, place] = _variances(linked, column)
        if name in estimate.logit:
            rates = expit(inputs.means[:, place])
            variances[:, place] /= (rates * (1 - rates)) ** 2
    return replace(inputs, mean_variances=variances)


def _require_given_by_domain(
    linked: Linked, estimate: EstimateSpec, inputs: Inputs, name: str
) -> None:
    if name not in inputs.columns:
        raise InputError(
            f"`{name}` holds categories, which have no variance. Remove it from "
            "`covariate_variances`."
        )
    holders = [s.name for role, s in linked.sources.items() if role != "survey" and s.has(name)]
    if name in estimate.covariates and holders:
        raise InputError(
            f"as one of `covariates`, `{name}` in {holders[0]} is turned into a mean per person, "
            "and its variance would not be. Move it to `area_covariates`."
        )


def _variances(linked: Linked, column: str) -> Floats:
    values = domain_values(linked, column, False, "`covariate_variances`")
    assert not isinstance(values, Coded)
    if (negative := values < 0).any():
        raise InputError(
            f"the variance `{column}` is negative in {linked.quoted(np.flatnonzero(negative))}. "
            "Correct it; a covariate that is known exactly has 0."
        )
    return values
