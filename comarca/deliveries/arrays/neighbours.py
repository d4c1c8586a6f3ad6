"""The pairs of neighbours among an estimate's domains."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from comarca.deliveries.labels import spelt
from comarca.deliveries.linking.domains import CROSSING
from comarca.deliveries.linking.linked import Linked, Neighbours
from comarca.deliveries.matching import respell
from comarca.deliveries.raw_table import counted
from comarca.errors import InputError, listing
from comarca.estimation.chain.findings import Check
from comarca.methods.arrays import Ints
from comarca.methods.borrowing.fields import adjacency


def neighbours_among(linked: Linked, codes: Sequence[str]) -> tuple[Ints, Check]:
    """(E, 2), each pair once. Where domains cross areas with groups, a group borders on itself."""
    graph, columns = linked.neighbours, len(linked.sources["survey"].wanted.domain)
    assert graph is not None
    split = [code.rsplit(CROSSING, columns - 1) for code in codes]
    areas = list(dict.fromkeys(parts[0] for parts in split))
    empty = [code.rsplit(CROSSING, columns - 1)[0] for code in linked.empty]
    known = list(dict.fromkeys([*areas, *empty]))
    labels = respell(graph.codes, known, graph.name, "the domains")
    if problems := list(_mismatches(linked, graph, labels, areas, known)):
        raise InputError(*problems)
    groups: dict[tuple[str, ...], Ints] = {}
    place = {label: number for number, label in enumerate(labels)}
    same = np.array([place[label] for label in labels], dtype=np.int64)  # spelt in two ways
    for domain, (area, *group) in enumerate(split):
        if tuple(group) not in groups:
            groups[tuple(group)] = np.full(len(labels), -1)
        if area in place:
            groups[tuple(group)][place[area]] = domain
    pairs = np.sort(np.vstack([own[same[graph.pairs]] for own in groups.values()]), axis=1)
    pairs = np.unique(pairs[(pairs[:, 0] >= 0) & (pairs[:, 0] < pairs[:, 1])], axis=0)
    if not len(pairs):
        raise InputError(
            f"in {graph.name} no two domains are neighbours. Use a map whose borders touch, or "
            "give the pairs in a table."
        )
    return pairs, _describe(graph, pairs, codes, set(areas) <= set(labels))


def _mismatches(
    linked: Linked, graph: Neighbours, labels: list[str], areas: list[str], known: list[str]
) -> Iterator[str]:
    section = linked.spec.neighbours
    ignored = [spelt(code) for code in section.ignore_domains] if section else []
    excused = {*known, *respell(ignored, graph.codes, "`ignore_domains`", graph.name)}
    if strange := [f"`{label}`" for label in labels if label not in excused]:
        yield (
            f"{graph.name} has {listing(strange)}, which no delivery has as a domain. Correct the "
            "codes, map them in [boundaries], list unsampled domains in [totals], or name those "
            "outside the population in `ignore_domains` of [neighbours]."
        )
    listed = set(labels)
    if graph.is_complete and (absent := [f"`{area}`" for area in areas if area not in listed]):
        yield (
            f"{graph.name} lacks the domain {listing(absent)}. Use the map of this period's "
            "boundaries, or name the property with the codes as `domain` in [neighbours]."
        )


def _describe(graph: Neighbours, pairs: Ints, codes: Sequence[str], has_all: bool) -> Check:
    part = connected_components(adjacency(pairs, len(codes)), directed=False)[1]
    sizes = np.bincount(part)
    verdict = (
        f"{graph.name}: {counted(len(pairs), 'pair')} of neighbours, in "
        f"{counted((sizes > 1).sum(), 'connected part')}."
    )
    if islands := [codes[domain] for domain in np.flatnonzero(sizes[part] == 1).tolist()]:
        verdict += f" Without a neighbour: {listing(islands)}."
    if not has_all:
        verdict += " If one that it does not list is an island, pair it with itself."
    return Check("neighbours", len(pairs), verdict, not has_all or len(islands) > len(codes) / 5)
