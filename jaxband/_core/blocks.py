"""Work on long arrays in blocks of rows, so that memory does not grow with their length.

A CPU wants a block that stays in its cache. An accelerator wants few steps, each large enough to
fill it. `wide` is the block for the latter, and the choice is made when the program is lowered.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from . import platforms
from .loops import scan

_T = TypeVar("_T")

WIDE = 1 << 26  # cost
"""The array elements in one block on an accelerator."""
_KEPT_POINTS = 4096  # cost
"""Up to so many points, a reverse derivative keeps all of its work, which compiles faster."""


def block_size(cost: int, budget: int = 1 << 21) -> int:
    """How many rows of `cost` array elements each fit in `budget` elements."""
    return max(1, budget // cost)


def length_of(rows: Any) -> int:
    """How many rows each leaf has."""
    return len(jax.tree.leaves(rows)[0])


def split_blocks(rows: Any, size: int, mode: str) -> Any:
    """Reshape leaves to (blocks, rows per block, ...), with as little padding as will do."""
    length = length_of(rows)
    count = -(-length // size)
    size = -(-length // count)

    def split(leaf: jax.Array) -> jax.Array:
        widths = [(0, count * size - length)] + [(0, 0)] * (leaf.ndim - 1)
        return jnp.pad(leaf, widths, mode).reshape(count, size, *leaf.shape[1:])

    return jax.tree.map(split, rows)


def by_platform(run: Callable[[int], _T], length: int, size: int, wide: int | None) -> _T:
    """`run(size)` where the program is lowered for a CPU, and `run(wide)` elsewhere."""
    if wide is None or wide <= size or length <= 4 * size:
        return run(size)
    return platforms.choose(cpu=lambda: run(size), default=lambda: run(wide))


def map_blocks(function: Callable[[Any], _T], rows: Any, size: int, wide: int | None = None) -> _T:
    """Apply a batched function to at most `size` rows at a time and join the results."""
    length = length_of(rows)

    def run(size: int) -> _T:
        if length <= size:
            return function(rows)
        results = jax.lax.map(function, split_blocks(rows, size, "edge"))
        return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:length], results)

    return by_platform(run, length, size, wide)


def map_points(function: Callable[[Any], _T], rows: Any, width: int) -> _T:
    """`map_blocks` with block sizes for light work on rows of `width` elements.

    A reverse derivative computes each block again, and does not keep the work of all the blocks.
    """
    if length_of(rows) > _KEPT_POINTS and not platforms.FOR_CPU.value:
        function = jax.checkpoint(function, prevent_cse=False)
    return map_blocks(function, rows, 256, block_size(width, WIDE))


def fold_blocks(
    step: Callable[[_T, Any], _T], start: _T, rows: Any, size: int, wide: int | None = None
) -> _T:
    """Fold `step` over blocks of rows. Padding rows are zero and must add nothing."""

    def run(size: int) -> _T:
        if length_of(rows) <= size:
            return step(start, rows)
        blocks = split_blocks(rows, size, "constant")
        return scan(lambda carry, block: (step(carry, block), None), start, blocks)[0]

    return by_platform(run, length_of(rows), size, wide)


def map_draws(function: Callable[[jax.Array], _T], key: jax.Array, count: int, cost: int) -> _T:
    """`function` of `count` independent keys, each taking memory for `cost` numbers."""
    batched = jax.vmap(lambda index: function(jax.random.fold_in(key, index)))
    indices = jnp.arange(count, dtype=jnp.uint32)
    return map_blocks(batched, indices, block_size(cost), block_size(cost, WIDE))
