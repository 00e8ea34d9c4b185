"""Independent blocks of rows, for noise with a memory. Proof: docs/proofs/memory.md.

A block is a short run of rows, and the next begins more than the memory after its last. The rows
between are left out. All of this depends on the inputs alone.
"""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from .._core.numerics import AnyArray, Scalar, epsilon, namespace
from .._core.stages import stage
from .._core.sums import label_sums
from .stretch_tests import SignTest
from .stretches import Extents, Ordered

_LENGTH = 0.27  # width
"""A block's length in memories. Longer ones average more white noise away, but are fewer."""
_MARGIN = 1e-3  # width
"""Rows that are a memory apart but for rounding count as dependent."""


def find_blocks(t: AnyArray, memory: Scalar, error: Scalar) -> tuple[Any, Any]:
    """Assign ascending positions to blocks, allowing each position to be off by `error`.

    Absent rows must come last, at infinity. The result is each row's block, and whether the row is
    kept, which it is unless it lies within a memory of the next block.
    """
    xp, size = namespace(t, memory, error), len(t)
    if xp is jnp:
        t, memory, error = stop_gradient((jnp.asarray(t), memory, error))
    reach = xp.abs(xp.where(xp.isfinite(t), t, 0)).max()
    gap = memory * (1 + _MARGIN) + 2 * error + 4 * epsilon() * reach
    last = t[xp.searchsorted(t, t + _LENGTH * memory, side="right") - 1]
    jump = xp.append(xp.searchsorted(t, last + gap, side="right"), size).astype(np.int32)
    # Each start gives the next. Doubling the jump finds all of them in log n steps.
    starts = xp.zeros(1, np.int32)
    while len(starts) <= size and (xp is jnp or starts[-1] < size):
        starts, jump = xp.concatenate([starts, jump[starts]]), jump[jump]
    block = xp.searchsorted(starts, xp.arange(size, dtype=np.int32), side="right") - 1
    return block.astype(np.int32), t + gap < xp.append(t, np.inf).astype(t.dtype)[starts[block + 1]]


def thin_rows(t: AnyArray, weight: AnyArray, memory: Scalar, error: Scalar) -> tuple[Any, Any]:
    """For rows in any order, each one's block and its new weight, which is 0 between blocks."""
    xp = namespace(t, weight, memory, error)
    t = xp.where(weight > 0, t, np.inf)
    order = xp.argsort(stop_gradient(t) if xp is jnp else t)
    block, kept = find_blocks(t[order], memory, error)
    counted = xp.pad(xp.cumsum(kept), (1, 0))
    first, end = (xp.searchsorted(block, block, side=side) for side in ("left", "right"))
    # A compromise between equal weights for rows, best for white noise, and for blocks.
    share = kept * xp.maximum(counted[end] - counted[first], 1).astype(t.dtype) ** -0.25
    back = xp.argsort(order)
    return block[back], weight * share[back]


@stage()
def _block_means(rows: Ordered, memory: Array) -> Ordered:
    """One row for each block: its mean y, placed at its first x.

    The last block keeps only the rows at the last x, so that the knots span all the rows. If it is
    the only block, the rows at the first x become a row too. The two then only serve as knots.
    """
    size, sites = len(rows.t), jnp.cumsum(rows.new_site, dtype=jnp.int32)
    present, t_error = rows.weight > 0, 0.0 if rows.t_error is None else rows.t_error
    block, kept = find_blocks(jnp.where(present, rows.t, jnp.inf), memory, t_error)
    last_block = jnp.where(kept, block, 0).max()
    independent = last_block > 0
    at_last_x = present & (sites == sites[-1])
    kept = at_last_x | (kept & jnp.where(independent, block < last_block, sites == 1))
    block = jnp.where(independent, block, at_last_x & (sites > 1))
    block, places = jnp.where(kept, block, size), jnp.arange(size, dtype=jnp.int32)
    count = jax.ops.segment_sum(kept.astype(jnp.int32), block, size)
    first = jnp.where(count > 0, jax.ops.segment_min(places, block, size), 0)
    offset = rows.t - rows.t[first[block]]
    # Each block is summed on its own, so that a huge y costs the other blocks no digits.
    error = rows.error + (1 + size.bit_length()) * epsilon() * stop_gradient(jnp.abs(rows.y))
    totals = label_sums(jnp.column_stack([rows.y, error, offset, offset**2]), block)[first]
    y, error, offset, square = jnp.where(count > 0, totals.T / jnp.maximum(count, 1), 0)
    t, last = jnp.where(count > 0, rows.t[first], 0), jnp.maximum(first + count - 1, 0)
    single = sites[first] == sites[last]
    extents = Extents(t + offset, square - offset**2, rows.t[last], single, independent)
    weight = (count > 0).astype(t.dtype)
    return Ordered(t, rows.fine[first], y, error, weight, None, extents, rows.t_error)


class BlockSignTest(SignTest):
    """The sign test on the means of blocks of rows that are more than `memory` apart."""

    memory: Array
    ranked: ClassVar[bool] = False

    def independent(self, rows: Ordered) -> Ordered:
        return _block_means(rows, self.memory)
