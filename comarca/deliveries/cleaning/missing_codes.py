"""Numbers that look like a code for no answer, such as 9999999 or -9, and are not in `missing`."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from comarca.deliveries.named_columns import Wanted
from comarca.deliveries.numbers import LONG_NINES
from comarca.deliveries.raw_table import Places, counted
from comarca.estimation.chain.findings import Check
from comarca.methods.arrays import Floats, Ints

# 99, 9997, 999.99, 88, 666666666, and 99999999 as a 4-byte float holds it.
_CODE = re.compile(r"9+[5-9]|9{3,}[0-4]|([5-8])\1+|([1-4])\2{4,}|10{8,}")
_HEAP = 5  # times as frequent as the values next to it
_NEIGHBOURS = 3
_FEWEST = 3


def undeclared_codes(
    numbers: Mapping[str, Floats], count: Ints | None, places: Places, wanted: Wanted
) -> Iterator[Check]:
    """A `min` or `max` that admits the value says that it is real."""
    for name, values in numbers.items():
        rules = wanted.section.column(name)
        codes = [
            code
            for code in _codes(values, count)
            if (rules.min if code < 0 else rules.max) is None
            and not (rules.top_code is not None and code >= rules.top_code)
            and rules.allowed is None
            and code != rules.fill
        ]
        if codes:
            rows = np.isin(values, codes)
            units = int(rows.sum() if count is None else count[rows].sum())
            verdict = (
                f"{places.at(name, rows)}: {counted(units, 'value')} with the look of a code for "
                "no answer (such as all nines), apart from the rest. If so, list the code in "
                f"`missing` of [{wanted.role}.columns.{name}]; if it is real, set "
                f"`{'min' if codes[0] < 0 else 'max'}` there."
            )
            yield Check(f"{wanted.role}_missing_code:{name}", units, verdict, attention=True)


def _codes(values: Floats, count: Ints | None) -> list[float]:
    """The ends of a column say whether it is worth sorting."""
    lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
    inner = [nines for nines in LONG_NINES if nines < highest and (values == nines).any()]
    if not (inner or _is_code(lowest) or _is_code(highest)):
        return []
    distinct, times = _tally(values, count)
    codes = list[float]()
    for step in (-1, 1):
        own = ~np.isin(distinct, codes)
        codes += _at_the_end(distinct[own][::step], times[own][::step], is_top=step < 0)
    for k in np.searchsorted(distinct, inner):
        near = np.delete(times, k)[max(0, k - _NEIGHBOURS) : k + _NEIGHBOURS]
        if times[k] >= max(_HEAP * np.median(near), 0.005 * times.sum()):
            codes.append(distinct[k])
    return codes


def _tally(values: Floats, count: Ints | None) -> tuple[Floats, Floats | Ints]:
    known = ~np.isnan(values)
    if count is None:  # sorting values is much quicker than sorting their rows
        return np.unique(values[known], return_counts=True)
    distinct, index = np.unique(values[known], return_inverse=True)
    return distinct, np.bincount(index, count[known])


def _is_code(value: float) -> bool:
    digits = f"{abs(value):.3f}".rstrip("0").replace(".", "")
    is_short = value in range(-9, 0) or value in (7, 8, 9)
    return is_short or (abs(value) > 9 and _CODE.fullmatch(digits) is not None)


def _at_the_end(distinct: Floats, times: Floats | Ints, is_top: bool) -> list[float]:
    """The most values, from the outermost on, that all look like codes and stand apart."""
    run = 0
    while run < len(distinct) - 2 and _is_code(distinct[run]) and (distinct[run] > 0) == is_top:
        run += 1
    for end in range(run, 0, -1):
        if _stands_apart(distinct[end - 1], times[:end].sum(), distinct[end:], times[end:]):
            return list(distinct[:end])
    return []


def _stands_apart(code: float, heap: float, rest: Floats, times: Floats | Ints) -> bool:
    """`rest` runs from the value nearest to the code."""
    gap, span = abs(code - rest[0]), abs(rest[0] - rest[-1])
    near = times[rest != 0][:_NEIGHBOURS].max()
    if abs(code) >= 999 and gap > span:
        return True
    if heap < _FEWEST:
        return bool(abs(code) >= 97 and gap > 3 * span)
    if code < 0:  # below values that cannot be negative
        return bool(rest[0] >= 0 and (gap > span or heap >= _HEAP * near or gap >= 5))
    if code <= 9:  # above a scale of a few points
        return bool(gap >= 3 and (rest == np.rint(rest)).all() and (span <= 1 or times[0] >= 10))
    return bool(gap > span or heap >= max(_HEAP * near, 0.01 * times.sum()))
