"""Secondary suppression: which further cells to hide, so that no subtraction gives a secret one.

Domains that lie in the same published larger areas cannot be told apart by any sum. Of the hidden
ones among them, a pool, a reader learns the total at most. So it is enough that each pool with a
secret cell is a safe cell itself, and leaves that cell room to vary. A pool grows by the smallest
domain that will do, or else joins another by giving up the larger areas that part them.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from comarca.methods.arrays import Bools, Floats

_CANDIDATES = 200  # of the smallest, besides the largest


@dataclass(frozen=True, repr=False)
class Cells:
    """D domains with K indicators that add up."""

    within: Sequence[frozenset[str]]  # the larger areas of each
    is_secret: Bools  # (D,)
    can_hide: Bools  # (D,) it has a figure, which the release does not give elsewhere
    respondents: Floats  # (D,)
    population: Floats  # (D,) infinite where unknown
    amounts: Floats  # (D, K) each one's part of the sum, not negative
    ceilings: Floats  # (D, K) the most that an amount can be, as for a rate; else infinite
    needs: Floats  # (D, K) by how much a secret amount must be free to move, up or down


@dataclass(frozen=True)
class Minimum:
    respondents: float
    population: float


def protect(cells: Cells, secret_areas: set[str], least: Minimum) -> tuple[Bools, set[str]]:
    """(D,) the domains to hide, and the larger areas. The secret ones are among them."""
    hidden, closed = cells.is_secret.copy(), set(secret_areas)
    while True:
        groups = defaultdict[frozenset[str], list[int]](list)
        for domain, areas in enumerate(cells.within):
            groups[areas - closed].append(domain)
        stuck = [
            areas
            for areas, members in groups.items()
            if areas and not _fill(cells, np.array(members), hidden, least)
        ]
        if not stuck:
            return hidden, closed
        before = set(closed)
        for areas in stuck:
            if areas.isdisjoint(closed - before):  # else it has just joined another
                closed |= _parting(areas, groups, stuck, hidden, cells)


def _fill(cells: Cells, members: np.ndarray, hidden: Bools, least: Minimum) -> bool:
    """Hide members until their pool is safe. If it never can be, hide none."""
    pool = members[hidden[members]].tolist()
    if not cells.is_secret[members].any() or _is_safe(cells, pool, least):
        return True
    free = members[cells.can_hide[members] & ~hidden[members]]
    if not _is_safe(cells, [*pool, *free], least):
        return False
    order = np.lexsort((cells.population[free], cells.respondents[free]))
    rest = free[order].tolist()
    while not _is_safe(cells, pool, least):
        enough = (d for d in rest[:_CANDIDATES] if _is_safe(cells, [*pool, d], least))
        chosen = next(enough, None)
        if chosen is None:
            shares = cells.amounts[rest] / cells.amounts[members].sum(axis=0).clip(min=1e-300)
            chosen = rest[int(shares.sum(axis=1).argmax())]
        rest.remove(chosen)
        pool.append(chosen)
    hidden[pool] = True
    return True


def _is_safe(cells: Cells, pool: Sequence[int], least: Minimum) -> bool:
    is_secret, respondents = cells.is_secret[pool], cells.respondents[pool]
    if len(pool) < 2 or respondents.sum() < least.respondents:
        return False
    if cells.population[pool].sum() < least.population:
        return False
    if len(pool) == 2 and is_secret.all() and (respondents == 1).any():
        return False  # a lone respondent knows one of the two
    amounts = cells.amounts[pool]
    room = np.minimum(cells.ceilings[pool] - amounts, amounts.sum(axis=0))
    up = np.minimum(room, amounts.sum(axis=0) - amounts)
    down = np.minimum(amounts, room.sum(axis=0) - room)
    needs = cells.needs[pool]
    # An amount without a ceiling must be free to be larger: its being at most this much tells.
    free = np.where(np.isinf(cells.ceilings[pool]), up, np.maximum(up, down))
    return bool(((free >= needs * (1 - 1e-9)) & (free > 0))[is_secret].all())


def _parting(
    areas: frozenset[str],
    groups: dict[frozenset[str], list[int]],
    stuck: Sequence[frozenset[str]],
    hidden: Bools,
    cells: Cells,
) -> frozenset[str]:
    """The fewest larger areas to give up: all of its own, or those that part it from a partner."""

    def cost(other: frozenset[str]) -> tuple[int, bool, bool, int]:
        members = groups[other]
        return len(areas ^ other), other not in stuck, not hidden[members].any(), len(members)

    partners = [
        other
        for other, members in groups.items()
        if other != areas and other & areas and (hidden | cells.can_hide)[members].any()
    ]
    return areas ^ min(partners, key=cost) if partners else areas
