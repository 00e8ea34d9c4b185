"""Many quadratic forms and weighted Gram matrices of one set of vectors, as matrix products.

Symmetry halves the work: only the entries on and above the diagonal are multiplied.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.blocks import WIDE, block_size, map_blocks
from .._core.numerics import epsilon, working

_MOST_PRODUCTS = 1 << 22  # cost


def _columns(matrix: Array, index: np.ndarray) -> Array:
    return matrix.at[:, index.astype(np.int32)].get(mode="promise_in_bounds")


def pair_products(vectors: Array) -> Array:
    """v_i v_j for i ≤ j, shape (n, r(r + 1)/2)."""
    first, second = np.triu_indices(vectors.shape[1])
    return _columns(vectors, first) * _columns(vectors, second)


def unpack(pairs: Array, size: int) -> Array:
    """From sums of `pair_products` (m, pairs) to symmetric matrices (m, size, size)."""
    index = np.zeros((size, size), int)
    index[np.triu_indices(size)] = np.arange(pairs.shape[1])
    return _columns(pairs, np.maximum(index, index.T).ravel()).reshape(-1, size, size)


def quadratic_forms(vectors: Array) -> Callable[[Array], Array]:
    """From symmetric matrices (m, r, r) to vᵀMv for these vectors (n, r), rounded up: (m, n)."""
    size = vectors.shape[1]
    if vectors.size * size > _MOST_PRODUCTS:
        rounding = working(1 + 4 * epsilon() * np.eye(size))[None]

        def forms(each: Array) -> Array:
            return jnp.sum(((each * rounding) @ vectors.T) * vectors.T[None], axis=1)

        return lambda each: map_blocks(
            forms, each, block_size(vectors.size, 1 << 23), block_size(vectors.size, WIDE)
        )
    first, second = np.triu_indices(size)
    products = (
        pair_products(vectors) * working(np.where(first < second, 2, 1 + 4 * epsilon()))[None]
    )
    return lambda each: _columns(each.reshape(len(each), -1), first * size + second) @ products.T
