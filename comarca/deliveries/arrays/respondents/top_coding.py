"""Responses that are known only to be at least `top_code`, and heaps that look like such."""

from dataclasses import replace

import numpy as np

from comarca.deliveries.linking.linked import Linked
from comarca.errors import InputError
from comarca.estimation.chain.findings import Check, Findings, Note
from comarca.estimation.chain.inputs import Inputs
from comarca.methods.arrays import Floats, Ints, divide
from comarca.methods.extremes.upper_tail import FEWEST_BELOW, Tail, fit_tail
from comarca.schemas.estimate import EstimateSpec
from comarca.schemas.indicators import PERCENTILE, WITH_POVERTY_LINE

FEWEST_ON_A_HEAP = 5
FEWEST_DISTINCT_VALUES = 30
# Of the national mean. A heap that hides less is not worth a flag.
NOTABLE_LOSS = 0.005


def with_upper_tail(linked: Linked, estimate: EstimateSpec, inputs: Inputs, rows: Ints) -> Inputs:
    """`rows` are those of the survey in the sample's order."""
    survey, keys, sample = linked.sources["survey"], linked.spec.survey, inputs.sample
    derived = keys.equivalised
    column = derived.income if derived and estimate.response == derived.name else estimate.response
    _refuse_elsewhere(linked, estimate)
    is_amount = not (
        estimate.is_area_level or estimate.offer.is_rate or estimate.success is not None
    )
    if not (is_amount and isinstance(column, str) and column in survey.numbers):
        return inputs
    values, rules = survey.numbers[column][rows], keys.column(column)
    household = np.arange(len(rows)) if sample.design.household is None else sample.design.household
    first, household = np.unique(household, return_index=True, return_inverse=True)[1:]
    if column != estimate.response:  # a household's income may stand on one member's row
        largest = np.zeros(len(first))
        np.fmax.at(largest, household, values)
        values = largest[household]
    # One draw serves all who report the same household's amount.
    unit = household if (values == values[first][household]).all() else np.arange(len(rows))
    if rules.top_code is None:
        is_bound = rules.max is not None and values.max() >= rules.max
        found = Findings() if is_bound else _heap(estimate, inputs, column, values, unit)
        return replace(inputs, findings=inputs.findings + found)
    is_coded = values >= rules.top_code
    if not is_coded.any():
        return inputs
    tails = fit_tail(values, sample.weight, rules.top_code)
    if tails is None:
        raise InputError(
            f"the tail beyond the `top_code` of `{column}` needs {FEWEST_BELOW} positive values "
            "just below it, and the survey has fewer. Check the code, or remove `top_code`."
        )
    owners, owner = np.unique(unit[is_coded], return_inverse=True)
    stream = np.random.default_rng([linked.spec.seed, len(owners)])
    shares = ((stream.permutation(len(owners)) + 0.5) / len(owners))[owner]

    def response_under(tail: Tail) -> Floats:
        factors, imputed = tail.factors(shares), values.copy()
        # The middles of equal slices lose the far end, so their mean is restored.
        imputed[is_coded] = rules.top_code * (
            1 + (factors - 1) * (tail.mean - 1) / (factors.mean() - 1)
        )
        if column == estimate.response:
            return imputed
        return sample.y * divide(imputed, values, 1.0)

    y, heavier = map(response_under, tails)
    verdict = (
        f"{is_coded.sum():,} values of `{column}` are top-coded. They were drawn from a tail whose "
        f"mean is {tails[0].mean:.2f} times the code, which moves the national mean by "
        f"{sample.weight @ y / (sample.weight @ sample.y) - 1:+.1%}."
    )
    found = Findings(checks=(Check("top_coding", int(is_coded.sum()), verdict),))
    return replace(
        inputs, sample=replace(sample, y=y), heavier_tail=heavier, findings=inputs.findings + found
    )


def _refuse_elsewhere(linked: Linked, estimate: EstimateSpec) -> None:
    names = {part for term in estimate.covariates for part in term.split(":")}
    if estimate.is_area_level:
        names.add(str(estimate.response))
    for role, source in linked.sources.items():
        for name, rules in source.wanted.section.columns.items():
            if rules.top_code is not None and (name in names or role != "survey"):
                raise InputError(
                    f"`top_code` in [{role}.columns.{name}] is for the respondents' response. "
                    "Remove it. A top-coded covariate must be cut alike in the population."
                )


def _heap(
    estimate: EstimateSpec, inputs: Inputs, column: str, values: Floats, unit: Ints
) -> Findings:
    distinct, counts = np.unique(values[np.unique(unit, return_index=True)[1]], return_counts=True)
    if len(distinct) < FEWEST_DISTINCT_VALUES or counts[-1] < FEWEST_ON_A_HEAP:
        return Findings()
    weights, top = inputs.sample.weight, float(distinct[-1])
    # Rounded answers heap too, but ever less towards the top.
    if counts[-1] < 2 * counts[-4:-1].mean() or not (tails := fit_tail(values, weights, top)):
        return Findings()
    loss = weights[values == top].sum() * top * (tails[0].mean - 1) / (weights @ np.abs(values))
    if loss < NOTABLE_LOSS:
        return Findings()
    verdict = (
        f"{counts[-1]:,} respondents share the largest value of `{column}`, as if top-coded. "
        f"If so, the mean is about {loss:.1%} too low, and inequality more. Set `top_code` in "
        f"[survey.columns.{column}], or `max` if no larger value is possible."
    )
    notes = tuple(
        Note("biased if the response is top-coded: set `top_code`", None, "caution", name)
        for name in estimate.indicators
        if name not in (*WITH_POVERTY_LINE, "median") and _reaches(name, values, weights, top)
    )
    return Findings(checks=(Check("top_coding", int(counts[-1]), verdict, True),), notes=notes)


def _reaches(indicator: str, values: Floats, weights: Floats, top: float) -> bool:
    """A percentile does in a domain with three times the nation's share on the heap."""
    if not PERCENTILE.fullmatch(indicator):
        return True
    return bool(1 - int(indicator[1:]) / 100 < 3 * np.average(values == top, weights=weights))
