"""Estimate the noise's scale from a few held-out rows, which the test then does not use.

The key and the inputs choose them. Proof: docs/proofs/whole.md, "A robust fit".
"""

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from ..._core.numerics import root
from ..row_order import random_words
from ..sample import Sample

_MOST_TRIPLES = 60  # width
_UNKNOWN = 0.25  # width
"""The scale that is assumed if the sample is too small to hold out any rows."""


def hold_out(sample: Sample, key: Array) -> tuple[Array, Array]:
    """Which rows are held out, and a robust estimate of the standard deviation from them.

    A random row from each of several strata of the inputs is taken with its two nearest
    neighbours. The curve nearly cancels in its distance from the line through them, and the
    estimate is the scaled median of those distances.
    """
    t, y, weight = sample.rows.points.t, sample.rows.y, sample.rows.weight
    present, count = weight > 0, sample.count
    wanted = jnp.minimum(jnp.clip(jnp.round(0.42 * jnp.sqrt(count)), 5, _MOST_TRIPLES), count // 9)
    index = jnp.arange(_MOST_TRIPLES, dtype=y.dtype)
    centers, shuffle, ties = jax.random.split(key, 3)
    offsets = jax.random.uniform(centers, index.shape, jnp.float32).astype(y.dtype)
    ranks = jnp.floor((index + offsets) / jnp.maximum(wanted, 1) * count).clip(0, count - 1)
    fixed = stop_gradient(t)
    # The strata follow the inputs and not the order of the rows, which may be that of y.
    order = jnp.lexsort((random_words(shuffle, sample.places, 1)[0], *fixed.T[::-1], ~present))
    priorities = random_words(ties, sample.places, 1)[0] | 1

    def nearest(distance: Array) -> Array:
        """Ties are broken at random: the first of several rows at one x may have the least y."""
        distance = jax.lax.optimization_barrier(distance)  # Both uses must see the same digits.
        return jnp.argmax(jnp.where(distance == distance.min(), priorities, 0))

    def triple(row: Array) -> Array:
        distance = jnp.where(present, jnp.sum((fixed - fixed[row][None]) ** 2, -1), jnp.inf)
        distance = distance.at[row].set(jnp.inf)
        first = nearest(distance)
        return jnp.stack([row, first, nearest(distance.at[first].set(jnp.inf))])

    rows = jax.lax.map(triple, order[ranks.astype(jnp.int32)], batch_size=20)
    used = index < wanted
    here, first, second = t[rows].transpose(1, 0, 2)
    length = jnp.sum((first - second) ** 2, -1)
    share = jnp.sum((here - second) * (first - second), -1) / jnp.where(length > 0, length, 1)
    share = jnp.where(length > 0, share.clip(-3, 4), 0.5)
    contrast = jnp.stack([jnp.ones_like(share), -share, share - 1], -1)
    deviation = root(jnp.sum((contrast / jnp.where(present, weight, 1)[rows]) ** 2, -1))
    distances = jnp.sort(
        jnp.where(used, jnp.abs(jnp.sum(contrast * y[rows], -1)) / deviation, jnp.inf)
    )
    middle = jnp.stack([(wanted - 1) // 2, wanted // 2]).astype(jnp.int32)
    scale = jnp.where(wanted > 0, distances[middle], 0.6745 * _UNKNOWN).mean() / 0.6745
    return jnp.zeros(len(y), bool).at[rows].max(used[:, None]), scale
