"""Which of the largest values no tail of the others could have produced.

Each count k of top values is tried in turn. A Pareto tail through the 85th and 97.5th percentiles
of the rest, made heavier for safety, says how many values to expect as far out as those k.
"""

import numpy as np
from scipy.special import gammainc

from comarca.methods.arrays import Bools, Floats, Ints

ANCHORS = (0.15, 0.025)  # shares of the respondents above each
HEAVIER = 1.1  # times the tail's fitted index 1/α
MOST_SHARE = 0.05
# A group is set aside if it is this many times its expected size, and this unlikely.
LEAST_EXCESS = 3.0
SIGNIFICANCE = 1e-3
FEWEST_RESPONDENTS = 80
FEWEST_FOR_A_LEVEL = 10
# So many equal answers are a top code and no slip, unless they are this many times the next value.
FEWEST_ON_A_HEAP, FARTHEST_HEAP = 4, 10.0
# Some agencies replace the top incomes by their mean in each area. Of the pairs of values beyond
# the fence in one domain many are then equal, and those means differ less than slips would.
FEWEST_TIED_DOMAINS, LEAST_TIED_PAIRS, WIDEST_QUARTILES = 3, 0.25, 1.4


def within_own_fence(y: Floats, domain: Ints, household: Ints | None = None) -> Bools:
    """(n,) as `within_fence`, sparing the incomes of a rich domain and heaps on top codes.

    An income that a household's members share counts once.
    """
    if household is not None:
        first, member = np.unique(household, return_index=True, return_inverse=True)[1:]
        if (y == y[first][member]).all():
            return within_own_fence(y[first], domain[first])[member]
    relative = y / _richness(y, domain)
    kept = within_fence(relative)
    if kept.all():
        return kept
    values, position, counts = np.unique(y, return_inverse=True, return_counts=True)
    farthest = FARTHEST_HEAP * y[kept].max()
    is_code = (counts >= FEWEST_ON_A_HEAP) & (values <= farthest)
    # Beyond a top code there is nothing but codes, while slips of equal incomes are a few of many.
    if is_code[position][~kept].mean() > 0.75:
        return np.asarray(kept | is_code[position])
    candidates = ~kept & (y <= farthest)
    if (code := _highest_code_of_a_domain(y[candidates], domain[candidates])) is None:
        return kept
    return within_fence(relative, int((y > code).sum())) | (y <= code)


def _highest_code_of_a_domain(y: Floats, domain: Ints) -> float | None:
    heaps, sizes = np.unique(np.column_stack([domain, y]), axis=0, return_counts=True)
    tied, members = heaps[sizes > 1], np.bincount(domain)
    if len(set(tied[:, 0])) < FEWEST_TIED_DOMAINS:
        return None
    share = sizes @ (sizes - 1) / (members @ (members - 1))
    low, high, highest = np.quantile(tied[:, 1], [0.25, 0.75, 1])
    return float(highest) if share >= LEAST_TIED_PAIRS and high < WIDEST_QUARTILES * low else None


def _richness(y: Floats, domain: Ints) -> Floats:
    """(n,) how many times the national median its domain's is at the least, or one."""
    sizes = np.bincount(domain)
    starts, order = sizes.cumsum() - sizes, y.argsort()
    # The narrowest integers sort fastest.
    order = order[domain.astype(np.min_scalar_type(len(sizes)))[order].argsort(kind="stable")]
    # The lower end of the median's 95% interval.
    rank = np.floor(sizes / 2 - np.sqrt(sizes)).astype(np.int64).clip(0)
    low, median = y[order].take(starts + rank, mode="clip"), float(np.median(y))
    if median <= 0:
        return np.ones(len(y))
    return np.where(sizes >= FEWEST_FOR_A_LEVEL, low / median, 1.0).clip(1)[domain]


def within_fence(y: Floats, most: float = np.inf) -> Bools:
    """(n,) true where a value is kept. Respondents count alike, since errors ignore weights."""
    falling, most, count = np.sort(y)[::-1], min(most, MOST_SHARE * len(y)), 0
    # The farthest of widely spread errors are the likeliest group, and hide the others.
    while len(y) >= FEWEST_RESPONDENTS and (more := _too_far(falling[count:], int(most) - count)):
        count += more
    return y < falling[count - 1] if count else np.ones(len(y), dtype=bool)


def _too_far(falling: Floats, most: int) -> int:
    """How many of the first values the tail of the others does not explain."""
    counts = np.arange(1, most + 1)
    near, far = (np.ceil(share * (len(falling) - counts)).astype(np.int64) for share in ANCHORS)
    low, high, smallest = falling[counts + near], falling[counts + far], falling[counts - 1]
    is_testable = (low > 0) & (high > low) & (smallest > falling[counts])
    counts, near, far, low, high, smallest = (
        column[is_testable] for column in (counts, near, far, low, high, smallest)
    )
    # If the top values are genuine they count among those above each anchor.
    near, far = near + counts, far + counts
    index = HEAVIER * np.log(high / low) / np.log(near / far)
    expected = far * (smallest / high) ** (-1 / index)
    chance = gammainc(counts, expected)  # of at least that many, for a Poisson count
    found = np.flatnonzero((counts >= LEAST_EXCESS * expected) & (chance < SIGNIFICANCE))
    if not len(found):
        return 0
    # The log of the likelihood ratio, since the chances of clear cases round to zero.
    evidence = counts * (np.log(counts / far) + np.log(smallest / high) / index - 1) + expected
    return int(counts[found[evidence[found].argmax()]])
