"""Population means of a model's terms, from a streamed register."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from comarca.deliveries.arrays.design_matrix import Term, Values
from comarca.deliveries.arrays.streamed.units import Units, units_of
from comarca.deliveries.linking.linked import Linked
from comarca.deliveries.reading.streamed.batches import Rows, gathered
from comarca.methods.arrays import Floats
from comarca.methods.numerics.exact_sums import ExactSums, no_sums


@dataclass(frozen=True, repr=False)
class _Totals:
    by_term: list[ExactSums]  # over domains and levels

    def merge(self, other: "_Totals") -> None:
        for ours, theirs in zip(self.by_term, other.by_term, strict=True):
            ours.merge(theirs)


def streamed_means(
    linked: Linked, terms: Sequence[Term], values: Mapping[str, Values]
) -> dict[str, Floats]:
    """(D, levels) by term."""
    sizes, (units, rows) = np.asarray(linked.sizes), units_of(linked, values)
    totals = gathered(partial(_totals, units, terms, len(sizes)), rows).by_term
    return {
        term.name: own.totals(0).reshape(len(sizes), -1) / sizes[:, None]
        for term, own in zip(terms, totals, strict=True)
    }


def _totals(units: Units, terms: Sequence[Term], domains: int, rows: Rows) -> _Totals:
    totals = [
        no_sums(np.array([units.bound(term) * units.most_persons]), domains * len(term.labels))
        for term in terms
    ]
    for part in units.parts(rows):
        for term, sums in zip(terms, totals, strict=True):
            level, value = term.level(part.values), term.value(part.values)
            value = np.ones(len(part.domain)) if value is None else value
            group = part.domain if level is None else part.domain * len(term.labels) + level
            sums.add(0, group, value if part.persons is None else value * part.persons)
    return _Totals(totals)
