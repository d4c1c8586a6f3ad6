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


def within_own_fence(y: Floats, domain: Ints) -> Bools:
    """(n,) as `within_fence`, sparing the incomes of a rich domain and a heap on a top code."""
    kept = within_fence(y / _richness(y, domain))
    if kept.all():
        return kept
    values, position, counts = np.unique(y, return_inverse=True, return_counts=True)
    is_code = (counts >= FEWEST_ON_A_HEAP) & (values <= FARTHEST_HEAP * y[kept].max())
    # Beyond a top code there is nothing but codes, while slips of equal incomes are a few of many.
    return kept | is_code[position] if is_code[position][~kept].mean() > 0.75 else kept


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


def within_fence(y: Floats) -> Bools:
    """(n,) true where a value is kept. Respondents count alike, since errors ignore weights."""
    if len(y) < FEWEST_RESPONDENTS:
        return np.ones(len(y), dtype=bool)
    falling = np.sort(y)[::-1]
    counts = np.arange(1, int(MOST_SHARE * len(y)) + 1)
    near, far = (np.ceil(share * (len(y) - counts)).astype(np.int64) for share in ANCHORS)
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
        return np.ones(len(y), dtype=bool)
    # The log of the likelihood ratio, since the chances of clear cases round to zero.
    evidence = counts * (np.log(counts / far) + np.log(smallest / high) / index - 1) + expected
    return np.asarray(y < smallest[found[evidence[found].argmax()]])
