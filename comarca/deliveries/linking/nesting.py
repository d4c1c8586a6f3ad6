"""Finds the levels of a table of populations: rows that are sums of other rows, under any name.

Among thousands of small areas some are by chance the sum of their neighbours in the file. So one
equality proves nothing: it counts if the codes say the same, if such sums divide the whole table
among them, or if chance would hardly give it.
"""

import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from comarca.methods.arrays import Bools, Floats, Ints

_BY_CHANCE = 0.001  # how often a table of one level may show such an equality
_SUSPECTS_BY_CHANCE = 0.05  # the same, for rows that are suspect already
_SHUNNED = 0.3  # of the table, in rows that the survey avoids; a second level has half
_COVERED = 0.9  # of the population, by sums that divide the table among them
_MOST_ROUNDING = 0.005  # of a sum
_PERTURBED = 5  # persons by which an office may move a count
_MOST_LEVELS = 8
_LONG_RUN = 5


@dataclass(frozen=True)
class Sum:
    row: int
    parts: Ints  # rows of the lowest level
    chance: float = 0.0  # that some run of rows would come as close


@dataclass(frozen=True)
class Levels:
    is_other: Bools  # of a level above or below the domains'
    is_doubtful: Bools  # may be a sum
    is_unresolved: bool  # the table certainly counts people twice, and it is not clear where


def levels_of(
    codes: Sequence[str], sizes: Floats, is_known: Bools, is_named: Bools, unit: float
) -> Levels:
    """Rows are in the file's order. A known row, which the survey has, is always a domain, and
    one that is named as a total never. `unit` is what the counts are rounded to."""
    sums = _by_code(codes, sizes, unit)
    lone = _by_position(sums, sizes, is_known, unit)
    is_other = _beside_the_domains(sums, is_known, is_named)
    for _ in range(_MOST_LEVELS):
        rest = np.flatnonzero(~is_other)
        found = _whole_levels([codes[k] for k in rest.tolist()], sizes[rest], is_known[rest], unit)
        is_other[rest] = found
        if not found.any():
            break
    is_doubtful = ~is_known & _outsize(codes, sizes, is_known)
    is_doubtful[[s.row for s in lone]] = True
    is_doubtful[[s.row for s in sums if len(s.parts) > 1 and is_known[s.parts].any()]] = True
    is_unresolved = _exceeds_its_total(sizes, is_known, is_other, unit)
    rest = np.flatnonzero(~is_other)
    shunned = rest[_shunned(sizes[rest], is_known[rest])]
    is_doubtful[shunned] = True
    is_unresolved |= _repeat_the_rest(sizes[shunned], sizes[rest], unit)
    return Levels(is_other, is_doubtful & ~is_other, is_unresolved)


def rounding_unit(sizes: Floats) -> float:
    thousandths = np.rint(np.minimum(sizes, 1e15) * 1000).astype(np.int64)
    return max(int(np.gcd.reduce(thousandths)), 1) / 1000


def _slack(size: Floats | float, parts: Ints | int, unit: float) -> Floats:
    spread = (_PERTURBED if unit == 1 else unit) * np.sqrt(parts + 1)
    return np.asarray(np.minimum(spread, _MOST_ROUNDING * size))


def _by_code(codes: Sequence[str], sizes: Floats, unit: float) -> list[Sum]:
    """AT1 is the sum of AT11 and AT12, and 01000 that of 01001 and 01002. Lowest level first."""
    order = sorted(range(len(codes)), key=codes.__getitem__)
    ordered, rows = [codes[k] for k in order], np.array(order)
    stems = [re.sub(r"(?<=.)[-._ 0]+$", "", code) for code in codes]
    is_leaf, sums, unequal = np.ones(len(codes), dtype=bool), list[Sum](), list[Sum]()

    def under(stem: str, row: int) -> Ints:
        own = rows[bisect_left(ordered, stem) : bisect_left(ordered, stem + "\U0010ffff")]
        parts: Ints = own[is_leaf[own] & (own != row)]
        return parts

    for row in sorted(order, key=lambda k: (-len(stems[k]), -len(codes[k]), sizes[k])):
        # The zeros that pad a code may follow one that belongs to it, as in 10000 over 10041.
        widths = range(len(codes[row]), len(stems[row]) - 1, -1)
        tried = [own for n in widths if len(own := under(codes[row][:n], row))]
        size = sizes[row]
        gaps = [float(abs(sizes[p].sum() - size) - _slack(size, len(p), unit)) for p in tried]
        if sizes[row] > 0 and tried and min(gaps) <= 0:
            sums.append(Sum(row, tried[int(np.argmin(gaps))]))
            is_leaf[row] = False
        elif tried and len(tried[0]) > 1 and sizes[row] > sizes[tried[0]].max():
            unequal.append(Sum(row, tried[0]))
    proofs = sum(len(own.parts) > 1 for own in sums)
    covered = sizes[np.unique(np.concatenate([rows[:0], *(own.parts for own in sums)]))].sum()
    is_most = covered >= 0.5 * sizes[is_leaf].sum()
    return sums if proofs and (is_most or proofs > max(2, len(unequal))) else []


def _by_position(sums: list[Sum], sizes: Floats, is_known: Bools, unit: float) -> list[Sum]:
    """Adds the sums that stand above or below their parts. Returns those that may be chance."""
    lone = list[Sum]()
    for _ in range(_MOST_LEVELS):
        rows = np.setdiff1d(np.arange(len(sizes)), [own.row for own in sums])
        orders = (rows, rows[::-1])
        runs = [
            _dividing(list(_runs(order, sizes, unit, is_exact)), order, sizes, unit)
            for is_exact in (True, False)
            for order in orders
        ]
        found, chance = min(runs, key=lambda run: run[1])
        if chance >= (1 if sums else _BY_CHANCE):
            lone = [own for own in found if chance < 1 and not is_known[own.row]]
            unlikely = {
                own.row: own
                for order in orders
                for own in _runs(order, sizes, unit)
                if len(own.parts) > 1
                and not is_known[own.row]
                and own.chance * (sizes[rows] >= sizes[own.row]).sum() < _BY_CHANCE
            }
            lone += unlikely.values()
            found = list(unlikely.values()) if sums else []
        if not found:
            break
        sums += found
    return lone


def _runs(rows: Ints, sizes: Floats, unit: float, is_exact: bool = True) -> Iterator[Sum]:
    """Rows that equal the run of rows after them. The runs do not overlap."""
    ends = np.cumsum(sizes[rows])
    after = np.searchsorted(ends, ends + sizes[rows]).clip(1, len(rows) - 1)
    is_nearer = np.abs(ends[after - 1] - ends - sizes[rows]) < np.abs(
        ends[after] - ends - sizes[rows]
    )
    last = after - is_nearer
    gaps, parts = np.abs(ends[last] - ends - sizes[rows]), last - np.arange(len(rows))
    chances = (2 * gaps + unit) * parts / np.maximum(sizes[rows], unit)
    is_close = gaps < unit / 2
    if not is_exact:
        is_close |= (gaps <= _slack(sizes[rows], parts.clip(0), unit)) & (chances < 0.2)
    is_close &= (parts > 0) & (sizes[rows] > 0)
    # A row right above a sum belongs to the next level, whatever run it happens to equal.
    is_close[:-1] &= ~(is_close[1:] & ((parts[:-1] == 1) | (parts[1:] >= _LONG_RUN)))
    free = 0
    for k in np.flatnonzero(is_close):
        if k >= free:
            yield Sum(int(rows[k]), rows[k + 1 : last[k] + 1], float(chances[k]))
            free = last[k] + 1


def _dividing(run: list[Sum], rows: Ints, sizes: Floats, unit: float) -> tuple[list[Sum], float]:
    """The run with the chance of it; 1 if it does not divide the population among its sums.

    A row that it leaves out does not count against it if that is a sum of its sums.
    """
    heads, several = np.array([own.row for own in run]), [s for s in run if len(s.parts) > 1]
    if not several or 2 * sum(sizes[own.row] for own in several) < sizes[heads].sum():
        return [], 1.0
    ends = np.append(0, np.cumsum(sizes[heads]))
    is_left = ~np.isin(rows, np.concatenate([heads, *(own.parts for own in run)]))
    left, start = sizes[rows[is_left]], ends[np.cumsum(np.isin(rows, heads))[is_left]]
    slack = _slack(left, len(rows), unit)
    reached = ends[np.searchsorted(ends, start + left - slack).clip(max=len(heads))] - start
    is_higher = (left > 0) & (np.minimum(abs(reached - left), abs(ends[-1] - left)) <= slack)
    if ends[-1] < _COVERED * (ends[-1] + left[~is_higher].sum()):
        return [], 1.0
    chance = float(np.prod([min(own.chance, 0.9) for own in several]))
    is_whole = not left[~is_higher].any()
    if is_whole and is_higher.any() and len(several) > 1:
        return run, 0.0
    return run, chance if is_whole else min(1.0, chance * len(rows))


def _beside_the_domains(sums: Sequence[Sum], is_known: Bools, is_named: Bools) -> Bools:
    """The domains are at the survey's level, which need not be the lowest of the table."""
    height, above = np.zeros(len(is_known), dtype=np.int64), np.zeros(len(is_known), np.int64)
    is_reached = is_known.copy()
    for own in sums:
        above[own.parts] = height[own.row] = above[own.parts].max() + 1
        is_reached[own.parts] |= is_known[own.row]
    level = np.bincount(height[is_known], minlength=1).argmax()
    is_other = np.zeros(len(is_known), dtype=bool)
    for own in reversed(sums):
        is_unsampled_domain = height[own.row] <= level and not is_reached[own.parts].any()
        is_unsampled_domain &= not (is_named[own.row] or is_other[own.parts].any())
        if is_known[own.row] or is_unsampled_domain:
            is_other[own.parts] = True
        else:
            is_other[own.row] = True
    return (is_other & ~is_known) | is_named


def _whole_levels(codes: Sequence[str], sizes: Floats, is_known: Bools, unit: float) -> Bools:
    """Unknown rows, anywhere in the file, that add up to the others once or several times."""
    best, least = np.zeros(len(sizes), dtype=bool), _BY_CHANCE
    for rows, is_any_start in _groups(codes, sizes, is_known):
        taken = np.cumsum(sizes[rows])
        rest = np.maximum(sizes.sum() - taken, unit)
        times = np.rint(taken / rest).clip(1, _MOST_LEVELS)
        gaps = np.abs(taken - times * rest)
        step = sizes[rows] if is_any_start else np.minimum(taken, rest) / 2
        chances = (2 * gaps + unit) / np.maximum(step, unit) * (1 + np.log(times))
        k = int(chances.argmin()) if is_any_start else len(rows) - 1
        is_close = gaps[k] <= _slack(taken[k], len(sizes), unit) and len(sizes) - k > 2
        if is_close and chances[k] < least:
            best, least = np.isin(np.arange(len(sizes)), rows[: k + 1]), chances[k]
    return best


def _groups(codes: Sequence[str], sizes: Floats, is_known: Bools) -> Iterator[tuple[Ints, bool]]:
    """Orders of the unknown rows that may begin with other levels, and sets that may be such."""
    unknown = np.flatnonzero(~is_known)
    if not (len(unknown) and is_known.any()):
        return
    yield unknown[np.argsort(-sizes[unknown], kind="stable")], True
    first, last = np.flatnonzero(is_known)[[0, -1]]
    ends = (unknown[unknown < first], unknown[unknown > last][::-1])
    yield from ((rows, True) for rows in ends if len(rows))
    for forms in ([len(code) for code in codes], [code[:3] for code in codes]):
        form = np.array(forms)
        if len(rows := np.flatnonzero(~np.isin(form, form[is_known]))):
            yield rows, False


def _outsize(codes: Sequence[str], sizes: Floats, is_known: Bools) -> Bools:
    """Rows far larger than any that the survey reaches, or whose code begins several of those."""
    known = sorted(code for code, own in zip(codes, is_known, strict=True) if own)
    is_alike = len({len(code) for code in known}) == 1
    begun = [bisect_left(known, c + "\U0010ffff") - bisect_left(known, c) for c in codes]
    is_large = (sizes > 2 * sizes[is_known].max(initial=0)) & (sizes > 0.1 * sizes[is_known].sum())
    outsize: Bools = (is_large & bool(known)) | (is_alike & (np.array(begun) > 1))
    return outsize


def _shunned(sizes: Floats, is_known: Bools) -> Ints:
    """Unknown rows, the largest first, if too many of the largest are unknown to be chance.

    A survey reaches a large domain at least as often as a small one, but never a sum.
    """
    from scipy.special import bdtrc

    order = np.argsort(-sizes, kind="stable")
    ends = np.flatnonzero(np.diff(sizes[order]))  # rows of one size go together
    if not (len(ends) and is_known.any()):
        return order[:0]
    unknown = np.cumsum(~is_known[order])[ends]
    chances = bdtrc(unknown - 1, ends + 1, np.mean(~is_known))
    top = order[: ends[chances.argmin()] + 1]
    rows: Ints = top[~is_known[top]]
    is_telling = chances.min() < _BY_CHANCE and sizes[rows].sum() > _SHUNNED * sizes.sum()
    return rows if is_telling else rows[:0]


def _repeat_the_rest(suspects: Floats, sizes: Floats, unit: float) -> bool:
    """Whether the first few are the population once or several times, but for rounding."""
    taken = np.cumsum(suspects)
    rest = np.maximum(sizes.sum() - taken, unit)
    gaps = np.abs(taken - np.rint(taken / rest).clip(1, _MOST_LEVELS) * rest)
    is_close = gaps <= _slack(taken, len(sizes), unit)
    return bool((is_close & (2 * gaps + unit < _SUSPECTS_BY_CHANCE * suspects)).any())


def _exceeds_its_total(sizes: Floats, is_known: Bools, is_other: Bools, unit: float) -> bool:
    """The largest row goes into the others a whole number of times, and more than it is left."""
    top = int(sizes.argmax())
    whole, others = sizes[top], sizes.sum() - sizes[top]
    if is_known[top] or whole <= 0 or not 2 <= (times := round(others / whole)) <= _MOST_LEVELS:
        return False
    is_exact = (2 * abs(others - times * whole) + unit) / whole < _BY_CHANCE
    holds_the_survey = whole >= sizes[is_known].sum() > 0
    return bool(is_exact and holds_the_survey and sizes[~is_other].sum() > 1.01 * whole)
