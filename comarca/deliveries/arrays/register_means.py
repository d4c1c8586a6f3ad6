"""Population means of a model's terms, from the register."""

from collections.abc import Mapping

from comarca.deliveries.arrays.design_matrix import Term, Values
from comarca.deliveries.arrays.streamed.means import streamed_means
from comarca.deliveries.linking.linked import Linked
from comarca.deliveries.linking.sums import counts_by_level, totals_by_level
from comarca.methods.arrays import Floats


def register_means(
    linked: Linked, terms: list[Term], values: Mapping[str, Values]
) -> dict[str, Floats]:
    """(D, levels) by term. Terms with the same factors share one query."""
    if terms and linked.sources["register"].stream:
        return streamed_means(linked, terms, values)
    means: dict[str, Floats] = {}
    for factors in dict.fromkeys(term.factors for term in terms):
        assert linked.sizes is not None
        alike = [term for term in terms if term.factors == factors]
        domain, persons = linked.domain["register"], linked.sources["register"].persons
        level, shape = alike[0].level(values), (len(linked.codes), len(alike[0].labels))
        summed = {term.name: _times(term.value(values), persons) for term in alike}
        given = {name: own for name, own in summed.items() if own is not None}
        totals = {}
        if given:
            totals = dict(
                zip(given, totals_by_level([*given.values()], domain, level, shape), strict=True)
            )
        for name in summed.keys() - given.keys():
            assert level is not None
            totals[name] = counts_by_level(domain, level, shape)
        means |= {name: own / linked.sizes[:, None] for name, own in totals.items()}
    return means


def _times(value: Floats | None, persons: Floats | None) -> Floats | None:
    if value is None or persons is None:
        return persons if value is None else value
    return value * persons
