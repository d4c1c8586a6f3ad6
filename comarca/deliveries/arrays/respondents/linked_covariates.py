"""Covariates that both the survey and the register have, for respondents who are linked by id.

A model predicts from the register's values, so it must be fitted on them too. A slope from what
respondents say of themselves is that of another variable, and would bias every domain alike.
"""

from collections.abc import Mapping

import numpy as np

from comarca.deliveries.arrays.design_matrix import Values
from comarca.deliveries.arrays.domain_values import column_of, is_missing
from comarca.deliveries.labels import Coded, in_order
from comarca.deliveries.linking.linked import Linked
from comarca.deliveries.matching import respell
from comarca.deliveries.raw_table import counted
from comarca.estimation.chain.findings import Check
from comarca.methods.arrays import Bools, Floats

_ROUNDING = 0.01  # standard deviations; a smaller difference is none
_TOLERATED_SHARE = 0.05  # of respondents that differ, for the two to count as one variable
_FEWEST_FOR_A_MEAN = 10  # that differ; the mean of fewer would tell of single respondents


def from_the_register(
    linked: Linked, respondents: Mapping[str, Values]
) -> tuple[dict[str, Values], list[Check]]:
    """The covariates with the register's values, and how far the survey's own are from those."""
    values, checks = dict(respondents), []
    for name in (name for name in respondents if name in linked.in_both):
        values[name], check = _reconciled(linked, name, respondents[name])
        checks.append(check)
    return values, checks


def _reconciled(linked: Linked, name: str, own: Values) -> tuple[Values, Check]:
    """An unlinked respondent keeps the survey's value only where the two files agree."""
    rows, register = linked.register_row, linked.sources["register"]
    assert rows is not None
    whole = column_of(register, name, isinstance(own, Coded))
    theirs: Values
    if isinstance(own, Coded) and isinstance(whole, Coded):
        where = f"{linked.sources['survey'].name}, column `{name}`"
        labels = respell(own.levels, whole.levels, where, "the population")
        levels = in_order([*whole.levels, *labels])
        own, theirs = own.onto(labels, levels), whole.take(rows).onto(whole.levels, levels)
    else:
        assert not isinstance(whole, Coded)
        theirs = np.where(rows < 0, np.nan, whole[rows])
    answered = ~is_missing(own) & (linked.domain["survey"] >= 0)
    compared, stranded = answered & ~is_missing(theirs), answered & is_missing(theirs)
    differs, how = _differences(own, theirs, compared)
    share = float(differs.sum() / max(len(differs), 1))
    is_same = share <= _TOLERATED_SHARE
    verdict = (
        f"`{name}` is in both files, and the register's is used. The survey has another value for "
        f"{differs.sum():,} of {counted(len(differs), 'linked respondent')}.{how}"
    )
    if stranded.any():
        fate = "keep the survey's" if is_same else "are left out, as the two are not one variable"
        verdict += f" Those without a value in the register ({stranded.sum():,}) {fate}."
    if not is_same:
        verdict += " Check the link, and that both files use the same units and codes."
    check = Check(f"covariate_disagreement:{name}", share, verdict, not is_same)
    return _where(stranded & is_same, own, theirs), check


def _differences(own: Values, theirs: Values, compared: Bools) -> tuple[Bools, str]:
    """Which of the compared respondents differ, and in words by how much."""
    ours, known = _numbers(own)[compared], _numbers(theirs)[compared]
    if isinstance(own, Coded) or not compared.any():
        return ours != known, ""
    differs = ~np.isclose(ours, known, rtol=1e-7, atol=_ROUNDING * known.std())
    if differs.sum() < _FEWEST_FOR_A_MEAN:
        return differs, ""
    return differs, f" Their mean is {ours.mean():.4g} there, {known.mean():.4g} in the register."


def _numbers(values: Values) -> Floats:
    return values.index.astype(np.float64) if isinstance(values, Coded) else values


def _where(condition: Bools, own: Values, theirs: Values) -> Values:
    chosen = np.where(condition, _numbers(own), _numbers(theirs))
    return Coded(own.levels, chosen.astype(np.int32)) if isinstance(own, Coded) else chosen
