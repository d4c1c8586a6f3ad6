"""What an estimate makes of negative weights, of answers that are none, and of doubtful columns."""

import re

import numpy as np

from comarca.deliveries.cleaning.copies import STACKED
from comarca.deliveries.labels import Coded
from comarca.deliveries.linking.linked import Linked
from comarca.deliveries.named_columns import folded, responses, variables
from comarca.deliveries.raw_table import counted
from comarca.errors import listing
from comarca.estimation.chain.findings import Check, Findings, Note
from comarca.methods.arrays import Floats, Ints
from comarca.schemas.estimate import EstimateSpec
from comarca.schemas.indicators import LINEAR
from comarca.schemas.sources import UnitsSpec

_FEWEST_NAMED = 3  # respondents who gave an answer that a message may quote
_NO_ANSWER = re.compile(
    r"refus|declin|know|no answer|not (stated|asked|applicable|answered|sure)|prefer not|missing"
    r"|non.?response|^(dk|dk/na|ns/nc|nsp|k\.? ?a\.?)$|no sabe|no contesta|não sabe|não respond"
    r"|sait pas|sans réponse|non sa\b|non rispond|weiss nicht|keine angabe|verweiger|weet niet"
    r"|ve[dt] (ikke|ej|inte)|uoppgitt|uoplyst|ei osaa|nie wiem|odmowa|neví|не знаю|отказ"
    r"|^-\d+$|^9+[6-9]$|^(77+|88+)$"
)
_YES_AND_NO = (
    *({"yes", "no"}, {"y", "n"}, {"true", "false"}, {"sí", "no"}, {"si", "no"}, {"sì", "no"}),
    *({"oui", "non"}, {"sim", "não"}, {"tak", "nie"}, {"ano", "ne"}, {"да", "нет"}),
    *({"ja", no} for no in ("nein", "nee", "nei", "nej")),
)


def with_usable_weights(
    linked: Linked, estimate: EstimateSpec, rows: Ints
) -> tuple[Ints, Findings]:
    """A negative weight counts in a direct mean or total. No other formula is defined for one."""
    survey, column = linked.sources["survey"], linked.spec.survey.weight
    if column is None or estimate.is_area_level or (survey.numbers[column][rows] > 0).all():
        return rows, Findings()
    weight, domain = survey.numbers[column][rows], linked.domain["survey"][rows]
    below, above = (np.bincount(domain, w.clip(0), len(linked.codes)) for w in (-weight, weight))
    is_linear = estimate.offer.is_design_based and set(estimate.indicators) <= set(LINEAR)
    cancels = 2 * below > above
    is_left_out = (weight < 0) & (cancels[domain] | (not is_linear))
    negative, left_out = int((weight < 0).sum()), int(is_left_out.sum())
    verdict = f"`{column}` is negative for {counted(negative, 'respondent')}. "
    if not is_linear:
        verdict += "They are left out, since only direct means and totals can take such weights."
    elif left_out:
        verdict += f"Where they cancel over half of a domain's weight, {left_out:,} are left out."
    else:
        verdict += "They count as they are."
    verdict += " Calibrate with bounds to avoid them; if they are codes, list them in `missing`."
    notes = (
        Note("some weights are negative", (below > 0) & ~cancels, "caution"),
        Note("negative weights cancel much of the sample", cancels, "unreliable"),
    )
    check = Check("negative_weights", negative, verdict, attention=True)
    return rows[~is_left_out], Findings(checks=(check,), notes=notes)


def doubts_about(linked: Linked, estimate: EstimateSpec, y: Floats) -> Findings:
    """A warning about a column also marks the figures that rest on it."""
    used = {*responses(estimate), estimate.variance, estimate.trials, estimate.offset}
    used |= {*variables((*estimate.covariates, *estimate.area_covariates))}
    used |= {estimate.register_status, estimate.status_trials, estimate.status_successes}
    used |= {*estimate.covariate_variances.values()}
    used |= {linked.spec.survey.weight, linked.spec.survey.household_size}
    for source in linked.sources.values():
        section = source.wanted.section
        if isinstance(section, UnitsSpec) and (made := section.equivalised) and made.name in used:
            used |= {made.income, made.age, made.children}
    texts = []
    for check in linked.checks:
        kind, _, column = check.name.partition(":")
        if kind.endswith("_missing_code") and column in used:
            texts.append(f"`{column}` may hold codes for no answer")
        elif kind == STACKED:
            texts.append("respondents seem to be repeated, so the error is understated")
    notes = tuple(Note(text, status="caution") for text in dict.fromkeys(texts))
    return Findings(notes=notes) + _answers_counted_as_no(linked, estimate, y)


def _answers_counted_as_no(linked: Linked, estimate: EstimateSpec, y: Floats) -> Findings:
    """`allowed` says that every answer was meant to count."""
    if estimate.success is None:
        return Findings()
    survey, column = linked.sources["survey"], responses(estimate)[0]
    coded = survey.labels[column]
    times = Coded(coded.levels, coded.index[y == 0]).counts()
    failures = {level: n for level, n in zip(coded.levels, times, strict=True) if n}
    is_doubtful = _has_non_answers(list(failures), coded.levels)
    is_doubtful &= survey.wanted.section.column(column).allowed is None
    if len(failures) < 2 and not is_doubtful:
        return Findings()
    named = [f"`{level}`" for level, n in failures.items() if n >= _FEWEST_NAMED]
    rare = [counted(len(failures) - len(named), "rare answer")] * (len(named) < len(failures))
    verdict = (
        f"{survey.name}, column `{column}`: these count as 0: {listing([*named, *rare], 12)}. "
        f"List any that mean no answer in `missing` of [survey.columns.{column}]."
    )
    verdict += " If all should count, list every answer in `allowed` there." * is_doubtful
    notes = (Note("those who gave no answer may count as 0", status="caution"),) * is_doubtful
    return Findings((), (Check("counted_as_zero", len(failures), verdict, is_doubtful),), notes)


def _has_non_answers(failures: list[str], levels: tuple[str, ...]) -> bool:
    words = {folded(level) for level in levels}
    if len(words) > 2 and any(pair <= words for pair in _YES_AND_NO):
        return True
    if all(word.isdecimal() for word in words) and len(words) > 2:
        scale = sorted(map(int, words))  # 1, 2, 8, 9
        if 7 <= scale[-1] <= 9 and max(np.diff(scale)) >= 3:
            return True
    is_minus_one_for_no = words == {"-1", "1"}
    return any(_NO_ANSWER.search(folded(own)) for own in failures) and not is_minus_one_for_no
