"""The survey's weighted means beside the population's, which shows a change of units or coding."""

from collections.abc import Sequence

import numpy as np

from comarca.deliveries.arrays.design_matrix import Term
from comarca.estimation.chain.findings import Check, Findings, Note
from comarca.estimation.chain.inputs import Sample
from comarca.methods.arrays import Floats

# A difference needs attention when chance cannot explain it and it is large enough to matter.
_STANDARD_ERRORS = 5
_STANDARD_DEVIATIONS = 0.25
_OTHER_UNITS = 5  # a ratio of means


def balance(terms: Sequence[Term], sample: Sample, means: Floats, sizes: Floats) -> Findings:
    shares = sample.weight / sample.weight.sum()
    sampled = np.unique(sample.domain)
    ours = (sample.x * shares[:, None]).sum(axis=0)
    squares = (sample.x - ours) ** 2
    spread = np.sqrt((squares * shares[:, None]).sum(axis=0))
    error = np.sqrt((squares * shares[:, None] ** 2).sum(axis=0))
    # Weights may stand for the nation or for the sampled domains alone: the nearer one counts.
    nation, reached = (np.average(means[d], 0, sizes[d]) for d in (slice(None), sampled))
    gap = np.minimum(np.abs(ours - nation), np.abs(ours - reached))
    is_off = (gap > _STANDARD_ERRORS * error) & (gap > _STANDARD_DEVIATIONS * spread)
    findings, start = Findings(), 0
    for term in terms:
        own = np.arange(start, start := start + len(term.kept))
        k = own[np.lexsort((gap[own] / spread[own], is_off[own]))[-1]]
        column = term.columns[k - own[0]]
        findings += _finding(term, column, ours[k], nation[k], spread[k], bool(is_off[k]))
    return findings


def _finding(
    term: Term, column: str, ours: float, theirs: float, spread: float, is_off: bool
) -> Findings:
    what = "mean" if term.numbers else "share"
    verdict = (
        f"The {what} of `{column}` is {ours:.4g} in the survey, {theirs:.4g} in the population."
    )
    if is_off:
        verdict += (
            " Chance does not explain that. Check that both use the same units and codes, and "
            "`values` in [totals]."
        )
    check = Check(f"balance:{term.name}", (ours - theirs) / spread, verdict, is_off)
    smaller, larger = sorted((abs(ours), abs(theirs)))
    if not (is_off and term.numbers and larger > _OTHER_UNITS * smaller):
        return Findings(checks=(check,))
    note = Note(f"the survey and the population disagree on `{term.name}`", status="caution")
    return Findings(checks=(check,), notes=(note,))
