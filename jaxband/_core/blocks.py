"""Work on long arrays in blocks of rows, so that memory does not grow with their length."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

_T = TypeVar("_T")


def block_size(cost: int, budget: int = 1 << 21) -> int:
    """How many rows of `cost` numbers each fit in `budget` numbers."""
    return max(1, budget // cost)


def _length(rows: Any) -> int:
    return len(jax.tree.leaves(rows)[0])


def split_blocks(rows: Any, size: int, mode: str) -> Any:
    """Reshape leaves to (blocks, rows per block, ...), with as little padding as will do."""
    length = _length(rows)
    count = -(-length // size)
    size = -(-length // count)

    def split(leaf: jax.Array) -> jax.Array:
        widths = [(0, count * size - length)] + [(0, 0)] * (leaf.ndim - 1)
        return jnp.pad(leaf, widths, mode).reshape(count, size, *leaf.shape[1:])

    return jax.tree.map(split, rows)


def map_blocks(function: Callable[[Any], _T], rows: Any, size: int) -> _T:
    """Apply a batched function to at most `size` rows at a time and join the results."""
    length = _length(rows)
    if length <= size:
        return function(rows)
    results = jax.lax.map(function, split_blocks(rows, size, "edge"))
    joined: _T = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:length], results)
    return joined


def map_points(function: Callable[[Any], _T], rows: Any, width: int) -> _T:
    """`map_blocks` for light work on many rows of `width` numbers, tuned to the device."""
    # A CPU wants a block that stays in one core's cache; an accelerator, enough to fill it.
    on_cpu = jax.default_backend() == "cpu"
    return map_blocks(function, rows, 256 if on_cpu else block_size(width, 1 << 23))


def fold_blocks(step: Callable[[_T, Any], _T], start: _T, rows: Any, size: int) -> _T:
    """Fold `step` over blocks of rows. Padding rows are zero and must add nothing."""
    if _length(rows) <= size:
        return step(start, rows)
    blocks = split_blocks(rows, size, "constant")
    return jax.lax.scan(lambda carry, block: (step(carry, block), None), start, blocks)[0]


def map_draws(function: Callable[[jax.Array], _T], key: jax.Array, count: int, cost: int) -> _T:
    """`function` of `count` independent keys, each taking memory for `cost` numbers."""
    batched = jax.vmap(lambda index: function(jax.random.fold_in(key, index)))
    return map_blocks(batched, jnp.arange(count, dtype=jnp.uint32), block_size(cost))
