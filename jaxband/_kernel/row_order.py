"""Group and subsample rows in ways that do not depend on the order in which they were given.

Rows often arrive sorted, perhaps by y, so a choice by position would be a choice by the noise.
Everything here depends only on the inputs and the key. Proof: docs/proofs/many.md.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base.rows import Rows
from .._core import loops
from .._core.numerics import AnyArray, namespace
from .._core.stages import stage

_FEISTEL_STEPS = 6  # proof
"""Each step is two rounds of the cipher that assigns rows to blocks."""


def order_key(key: Array) -> Array:
    """A key that is independent of those of the tests, which fold in the rows' numbers."""
    return jax.random.fold_in(key, np.uint32(2**32 - 1))


def random_words(key: Array, ids: AnyArray, count: int) -> Array:
    """Random 32-bit words of shape (count, ids). Each column depends only on the key and its id."""

    def words(number: Array) -> Array:
        return jax.random.bits(jax.random.fold_in(key, number), (count,), jnp.uint32)

    return jax.vmap(words)(jnp.asarray(ids, jnp.uint32)).T


def input_order(rows: Rows) -> AnyArray:
    """The indices that sort the rows by their inputs, with the rows of weight 0 last."""
    columns = *rows.points.t.T[::-1], rows.weight <= 0
    return namespace(columns).lexsort((rows.weight, *columns))


@stage()
def shuffled_order(groups: AnyArray, places: AnyArray, key: Array) -> Array:
    """The indices that sort the rows by `groups`, in a random order within each group."""
    return jnp.lexsort((random_words(order_key(key), places, 1)[0], groups))


def random_blocks(present: AnyArray, count: int, key: Array) -> Array:
    """Assign the `present` rows to `count` blocks at random: row indices (count, rows in each).

    An unused slot holds len(present). The rows are laid out in a table with one line for each
    block, whose cells a Feistel cipher then permutes. Sorting random numbers would do the same,
    but would take longer than the fit.
    """
    length, present = len(present), jnp.asarray(present)
    depth = -(-length // count)
    places = jnp.cumsum(present, dtype=jnp.int32) - 1
    used = jnp.maximum(places[-1], 0) // count + 1  # So that absent rows change nothing.
    words = random_words(order_key(key), jnp.arange(max(count, depth)), 2 * _FEISTEL_STEPS)
    shifts = tuple(
        (part % jnp.asarray(size, jnp.uint32)).astype(jnp.int32)
        for part, size in zip(jnp.split(words, 2), (count, used), strict=True)
    )

    def shifted(value: Array, table: Array, index: Array, size: Array | int) -> Array:
        value += table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
        return jnp.where(value >= size, value - size, value)

    def step(
        cell: tuple[Array, Array], tables: tuple[Array, Array]
    ) -> tuple[tuple[Array, Array], None]:
        block = shifted(cell[0], tables[0], cell[1], count)
        return (block, shifted(cell[1], tables[1], block, used)), None

    places = jnp.maximum(places, 0)
    block, slot = loops.scan(step, (places % count, places // count), shifts)[0]
    cell = jnp.where(present, block * depth + slot, count * depth)
    unused = jnp.full(count * depth, length, jnp.int32)
    return (
        unused.at[cell].set(jnp.arange(length, dtype=jnp.int32), mode="drop").reshape(count, depth)
    )
