"""Many quadratic forms and weighted Gram matrices of one set of vectors, as matrix products.

Symmetry halves the work: only the entries on and above the diagonal are multiplied.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._core.blocks import WIDE, block_size, map_blocks
from ..._core.numerics import epsilon, working

_MOST_PRODUCTS = 1 << 22  # cost
_WORTH_PAIRS = 48  # cost
"""For larger sets of vectors, the number of matrices from which forming the products pays off."""


def _columns(matrix: Array, index: np.ndarray) -> Array:
    return matrix.at[:, index.astype(np.int32)].get(mode="promise_in_bounds")


def pair_products(vectors: Array) -> Array:
    """The products v_i v_j for i ≤ j of each vector, shape (n, r(r + 1)/2)."""
    first, second = np.triu_indices(vectors.shape[1])
    return _columns(vectors, first) * _columns(vectors, second)


def unpack(pairs: Array, size: int) -> Array:
    """From sums of `pair_products` (m, pairs) to symmetric matrices (m, size, size)."""
    index = np.zeros((size, size), int)
    index[np.triu_indices(size)] = np.arange(pairs.shape[1])
    return _columns(pairs, np.maximum(index, index.T).ravel()).reshape(-1, size, size)


def quadratic_forms(vectors: Array) -> Callable[[Array], Array]:
    """A function from symmetric M (m, r, r) to vᵀMv for these vectors (n, r), rounded up."""
    size = vectors.shape[1]
    first, second = np.triu_indices(size)
    factors = working(np.where(first < second, 2, 1 + 4 * epsilon()))[None]

    def packed(each: Array) -> Array:
        return _columns(each.reshape(len(each), -1), first * size + second)

    if vectors.size * size <= _MOST_PRODUCTS:
        products = pair_products(vectors) * factors
        return lambda each: packed(each) @ products.T

    def few(each: Array) -> Array:
        rounding = working(1 + 4 * epsilon() * np.eye(size))[None]
        return jnp.sum(((each * rounding) @ vectors.T) * vectors.T[None], axis=1)

    def forms(each: Array) -> Array:
        if len(each) < _WORTH_PAIRS:
            sizes = block_size(vectors.size, 1 << 23), block_size(vectors.size, WIDE)
            return map_blocks(few, each, *sizes)
        entries = packed(each) * factors

        def some(vectors: Array) -> Array:
            rows = vectors.T  # Whole rows are gathered far faster than columns.
            return (entries @ (rows[first] * rows[second])).T

        sizes = max(64, block_size(len(first), 1 << 21)), block_size(len(first), WIDE)
        return map_blocks(some, vectors, *sizes).T

    return forms
