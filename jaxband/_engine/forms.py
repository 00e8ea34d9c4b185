"""Many quadratic forms and weighted Gram matrices of one set of vectors, as matrix products."""

import jax.numpy as jnp
from jax import Array

from .._core.numerics import epsilon

_MOST_PRODUCTS = 1 << 22


def _products(vectors: Array) -> Array:
    return (vectors[:, :, None] * vectors[:, None, :]).reshape(len(vectors), -1)


def weighted_grams(weights: Array, vectors: Array) -> Array:
    """Σ w v vᵀ for weights (m, n) and vectors (n, r); shape (m, r, r)."""
    return (weights @ _products(vectors)).reshape(len(weights), vectors.shape[1], -1)


def quadratic_forms(matrices: Array, vectors: Array) -> Array:
    """vᵀMv for matrices (m, r, r) and vectors (n, r), rounded up; shape (m, n)."""
    size = vectors.shape[1]
    matrices = matrices * (1 + 4 * epsilon() * jnp.eye(size))[None]
    if vectors.size * size <= _MOST_PRODUCTS:
        return matrices.reshape(len(matrices), -1) @ _products(vectors).T
    return jnp.sum((matrices @ vectors.T) * vectors.T[None], axis=1)
