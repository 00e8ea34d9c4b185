"""Order statistics with safe derivatives. The rank is traced, so a new one compiles nothing."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from . import loops
from .numerics import Scalar
from .stages import is_plain
from .tree import Node, static

_MOST_PASSES = 10  # cost


class Rank(Node):
    """The k of a k-th largest value. It is a leaf, so most confidence levels share one program."""

    k: Any
    passes: int = static()  # how many passes of selection to make; 0 to sort instead

    @staticmethod
    def of(k: int) -> "Rank":
        """A traced call is compiled anew anyway, so it makes only the k passes that it needs."""
        return Rank(np.int32(k), 0 if k > _MOST_PASSES else _MOST_PASSES if is_plain() else k)

    @staticmethod
    def exactly(k: int) -> "Rank":
        """The same in plain and in traced calls, for a rank that a band keeps."""
        return Rank(np.int32(k), 0 if k > _MOST_PASSES else k)


def kth_largest(values: Array, rank: Rank | int) -> Array:
    """The k-th largest along the first axis. NaN counts as +inf, so that a failure widens."""
    rank = Rank.of(rank) if isinstance(rank, int) else rank
    values = jnp.where(jnp.isnan(values), jnp.inf, values)
    fixed = stop_gradient(values)

    def descend(kth: Array, _: None) -> tuple[Array, None]:
        above = fixed >= kth[None]
        below = jnp.where(above, -jnp.inf, fixed).max(axis=0)
        return jnp.where(above.sum(axis=0, dtype=jnp.int32) < rank.k, below, kth), None

    if rank.passes:  # A few passes beat a sort.
        kth = loops.scan(descend, fixed.max(axis=0), length=rank.passes - 1)[0]
    else:
        ordered = jnp.sort(fixed, axis=0, stable=False)
        kth = jax.lax.dynamic_index_in_dim(ordered, len(values) - rank.k, 0, keepdims=False)
    return _taken(values, kth)


def kth_largest_of_many(values: Array, k: int) -> Array:
    """`kth_largest` for a static k and many columns, where a full sort of each would be slow."""
    if k <= _MOST_PASSES:
        return kth_largest(values, Rank.exactly(k))
    values = jnp.where(jnp.isnan(values), jnp.inf, values)
    return _taken(values, jax.lax.top_k(stop_gradient(values).T, k)[0].min(axis=1))


@jax.custom_jvp
def _taken(values: Array, kth: Array) -> Array:
    """Return `kth`, with the derivative of the first of the values that equal it."""
    return kth


@_taken.defjvp
def _taken_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    index = jnp.argmax(primals[0] == primals[1][None], axis=0, keepdims=True)
    return _taken(*primals), jnp.take_along_axis(tangents[0], index, 0)[0]


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def largest(values: Array, axis: int = 0) -> Array:
    """The maximum, with a derivative that is never NaN.

    JAX's own looks for the values that equal it. XLA may compute those twice, to different last
    digits, and then finds none.
    """
    return values.max(axis=axis)


@largest.defjvp
def _largest_jvp(
    axis: int, primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    index = jnp.argmax(primals[0], axis=axis, keepdims=True)
    return largest(primals[0], axis), jnp.take_along_axis(tangents[0], index, axis).squeeze(axis)


def smallest(values: Array, axis: int = 0) -> Array:
    """The minimum, with a derivative that is never NaN."""
    return -largest(-values, axis)


def lesser(first: Scalar, second: Scalar) -> Array:
    """`jnp.minimum`, with the derivative of just one argument, for the reason at `largest`."""
    return jnp.where((second < first) | jnp.isnan(second), second, first)


def greater(first: Scalar, second: Scalar) -> Array:
    """Likewise for `jnp.maximum`."""
    return jnp.where((second > first) | jnp.isnan(second), second, first)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1, 2))
def running_least(values: Array, axis: int = 0, reverse: bool = False) -> Array:
    """The cumulative minimum. JAX's own derivative of it takes far longer to compile."""
    return jax.lax.cummin(values, axis, reverse)


@running_least.defjvp
def _running_least_jvp(
    axis: int, reverse: bool, primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    values = jax.lax.optimization_barrier(primals[0])  # One rounding of them, as for `largest`.
    least, last = running_least(values, axis, reverse), values.shape[axis] - 1
    places = jax.lax.broadcasted_iota(jnp.int32, values.shape, axis)
    records = jnp.where(values <= least, places, last if reverse else 0)
    source = (jax.lax.cummin if reverse else jax.lax.cummax)(records, axis, reverse)
    return least, jnp.take_along_axis(tangents[0], source, axis, mode="promise_in_bounds")


def largest_in_ranges(values: Array, starts: Array, ends: Array) -> Array:
    """The largest value in each range of indices, or −inf if it is empty, by a sparse table."""
    runs = [values]
    while 2 ** len(runs) <= len(values):
        runs.append(jnp.maximum(runs[-1], jnp.roll(runs[-1], -(2 ** (len(runs) - 1)))))
    level = 31 - jax.lax.clz(jnp.maximum(ends - starts, 1).astype(jnp.int32))
    table = jnp.stack(runs)
    found = jnp.maximum(table[level, starts], table[level, ends - (1 << level)])
    return jnp.where(ends > starts, found, -jnp.inf)


def kth_in_ranges(order: Array, starts: Array, ends: Array, k: Array) -> Array:
    """For each range of places, the place of its k-th smallest value, from 0, if it has one.

    `order` sorts the values. Their ranks are partitioned bit by bit, as in a wavelet matrix, and
    each range follows the side that holds its answer. That takes time n log n and memory n.
    """
    size = len(order)
    places = jnp.arange(size, dtype=jnp.int32)

    def descend(carry: tuple[Array, ...], bit: Array) -> tuple[tuple[Array, ...], None]:
        ranks, starts, ends, k = carry
        low = (ranks >> bit) & 1 == 0
        zeros = jnp.pad(jnp.cumsum(low, dtype=jnp.int32), (1, 0))
        inside = zeros[ends] - zeros[starts]
        stays = k < inside
        starts, ends = (
            jnp.where(stays, zeros[e], zeros[-1] + e - zeros[e]) for e in (starts, ends)
        )
        moved = jnp.where(low, zeros[:-1], zeros[-1] + places - zeros[:-1])
        ranks = (
            jnp.zeros_like(ranks)
            .at[moved]
            .set(ranks, mode="promise_in_bounds", unique_indices=True)
        )
        return (ranks, starts, ends, jnp.where(stays, k, k - inside)), None

    ranks = jnp.zeros_like(places).at[order].set(places, unique_indices=True)
    bits = jnp.arange(max(1, (size - 1).bit_length()), dtype=jnp.int32)[::-1]
    ranks, starts, _, _ = loops.scan(descend, (ranks, starts, ends, k), bits)[0]
    return order[ranks[jnp.minimum(starts, size - 1)]]
