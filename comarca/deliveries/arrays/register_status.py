"""A status that the register has for everyone: each respondent's, and each domain's rate of it."""

from dataclasses import replace

import numpy as np

from comarca.deliveries.arrays.covariates import covariates_for, respondent_values
from comarca.deliveries.arrays.design_matrix import Values
from comarca.deliveries.arrays.respondents.linked_covariates import from_the_register
from comarca.deliveries.labels import Coded
from comarca.deliveries.linking.linked import Linked
from comarca.errors import InputError
from comarca.estimation.chain.findings import Check
from comarca.estimation.chain.inputs import Inputs, RegisterStatus
from comarca.methods.arrays import Floats, Ints
from comarca.schemas.estimate import EstimateSpec


def status_values(linked: Linked, estimate: EstimateSpec) -> tuple[dict[str, Values], list[Check]]:
    """Of every row of the survey, by column. Empty without `register_status`."""
    name, survey = estimate.register_status, linked.sources["survey"]
    if name is None:
        return {}, []
    if estimate.status_trials and estimate.status_successes:
        return {
            n: survey.numbers[n] for n in (estimate.status_trials, estimate.status_successes)
        }, []
    if not survey.has(name):
        raise InputError(
            f"`register_status` needs each respondent's `{name}` from the register, and "
            f"{survey.name} has none. Set `id` to link the two, or add the column to the survey."
        )
    return from_the_register(linked, respondent_values(linked, _alone(estimate, name)))


def with_status(
    linked: Linked,
    estimate: EstimateSpec,
    inputs: Inputs,
    values: dict[str, Values],
    rows: Ints,
) -> Inputs:
    """`values` are the `status_values`, and `rows` those of the survey that the sample has."""
    if (name := estimate.register_status) is None:
        return inputs
    own = covariates_for(linked, _alone(estimate, name), {} if estimate.trials else values, rows)
    levels, rates = own.levels.get(name, ("0", "1")), own.means[name][:, -1]
    if estimate.trials:
        of_respondent = _counts(linked, estimate, inputs, rows)
    else:
        given = own.respondents[name]
        of_respondent = given.index.astype(float) if isinstance(given, Coded) else given
    is_binary = name not in own.levels if estimate.trials else np.isin(of_respondent, (0, 1)).all()
    if len(levels) != 2 or not is_binary:
        kinds = "0 or 1" if estimate.trials else "0 or 1, or one of two categories"
        raise InputError(
            f"the `register_status` `{name}` must be {kinds}. Merge its values with `recode`."
        )
    if (outside := (rates < 0) | (rates > 1)).any():
        raise InputError(
            f"the rate of `{name}` is outside [0, 1] in {linked.quoted(np.flatnonzero(outside))}. "
            "Give the number of persons who have the status in [totals], or their fraction in a "
            "survey of counts."
        )
    status = RegisterStatus((f"{name}={levels[0]}", f"{name}={levels[1]}"), rates, of_respondent)
    return replace(inputs, status=status)


def _alone(estimate: EstimateSpec, name: str) -> EstimateSpec:
    """An estimate whose only covariate is the status, by unit where the survey has units."""
    keys = {"model": "mixed", "covariates": (name,), "area_covariates": ()}
    return estimate.model_copy(update=keys)


def _counts(linked: Linked, estimate: EstimateSpec, inputs: Inputs, rows: Ints) -> Floats:
    numbers, sample = linked.sources["survey"].numbers, inputs.sample
    trials, successes = (
        numbers[str(name)][rows] for name in (estimate.status_trials, estimate.status_successes)
    )
    failures, all_failures = trials - successes, np.asarray(sample.trials) - sample.y
    cells = np.stack([successes, sample.y - successes, failures, all_failures - failures])
    if (impossible := (cells < -1e-9).any(axis=0)).any():
        raise InputError(
            f"in {linked.quoted(sample.domain[impossible])}, `{estimate.status_trials}` and "
            f"`{estimate.status_successes}` are not a part of `{estimate.trials}` and "
            f"`{estimate.response}`. The first counts the respondents who have the status, and the "
            "second the successes among those."
        )
    return np.column_stack([trials, successes])
