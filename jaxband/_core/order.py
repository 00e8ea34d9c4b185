"""Order statistics whose rank is a number in the program, not a part of it."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from .tree import Node, static

_MOST_PASSES = 10


class Rank(Node):
    """The k of a k-th largest. Most confidence levels then share one compiled program."""

    k: Any
    small: bool = static()

    @staticmethod
    def of(k: int) -> "Rank":
        return Rank(np.int32(k), k <= _MOST_PASSES)


def kth_largest(values: Array, rank: Rank | int) -> Array:
    """Along the last axis. NaN counts as +inf, so that a failure widens."""
    rank = Rank.of(rank) if isinstance(rank, int) else rank
    values = jnp.where(jnp.isnan(values), jnp.inf, values)
    fixed = stop_gradient(values)

    def descend(level: Array, _: None) -> tuple[Array, None]:
        above = fixed >= level
        below = jnp.where(above, -jnp.inf, fixed).max(axis=-1, keepdims=True)
        return jnp.where(above.sum(axis=-1, keepdims=True) < rank.k, below, level), None

    if rank.small:  # A few passes beat a sort.
        start = jnp.full_like(fixed[..., :1], jnp.inf)
        level = jax.lax.scan(descend, start, length=_MOST_PASSES)[0]
    else:
        ordered = jnp.sort(fixed, stable=False)
        level = jax.lax.dynamic_index_in_dim(ordered, values.shape[-1] - rank.k, -1)
    return _taken(values, level)


@jax.custom_jvp
def _taken(values: Array, level: Array) -> Array:
    """`level`, which moves with the first of the values that equal it."""
    return level[..., 0]


@_taken.defjvp
def _taken_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    index = jnp.argmax(primals[0] == primals[1], axis=-1, keepdims=True)
    return _taken(*primals), jnp.take_along_axis(tangents[0], index, -1)[..., 0]
