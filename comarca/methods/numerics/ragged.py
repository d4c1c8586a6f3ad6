"""Groups of unequal size as a few padded matrices, so that they sort and add up row by row."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from comarca.methods.arrays import Bools, Floats, Ints
from comarca.methods.indicators import Distributions

# Groups share a matrix if their sizes are within this factor, which bounds the padding.
_SIZE_FACTOR = 1.4


@dataclass(frozen=True, repr=False)
class Block:
    groups: Ints  # (R,)
    members: Ints  # (R, K) index into the values
    is_member: Bools  # (R, K) false for the padding, which comes last


def blocks_of(group: Ints, groups: int) -> tuple[Block, ...]:
    """Empty groups are in no block."""
    counts = np.bincount(group, minlength=groups)
    order, starts = group.argsort(kind="stable"), counts.cumsum() - counts
    size_class = np.where(counts > 0, np.log(counts.clip(4)) // np.log(_SIZE_FACTOR), -1)
    blocks = []
    for value in np.unique(size_class[counts > 0]):
        chosen = np.flatnonzero(size_class == value)
        places = np.arange(counts[chosen].max())
        members = order.take(starts[chosen, None] + places, mode="clip")
        blocks.append(Block(chosen, members, places < counts[chosen, None]))
    return tuple(blocks)


def sorted_rows(
    blocks: tuple[Block, ...], values: Floats, weights: Floats | None = None
) -> Iterator[tuple[Ints, Distributions]]:
    """Each block's groups and distributions. (L, m) values give L·R rows, one draw after another.

    The (m,) weights are ones by default, which sorts faster.
    """
    for block in blocks:
        rows = np.where(block.is_member, values[..., block.members], np.inf)
        if weights is None:
            rows.sort()
            row_weights = np.broadcast_to(block.is_member.astype(float), rows.shape)
        else:
            order = rows.argsort()
            rows = np.take_along_axis(rows, order, axis=-1)
            padded = np.broadcast_to(weights[block.members] * block.is_member, rows.shape)
            row_weights = np.take_along_axis(padded, order, axis=-1)
        rows[..., ~block.is_member] = 0
        width = rows.shape[-1]
        yield block.groups, Distributions(rows.reshape(-1, width), row_weights.reshape(-1, width))
