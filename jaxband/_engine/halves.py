"""The split-half tube: bounds at the grid nodes from sign flips. Proof: docs/guarantee.md.

A sign vector cuts the rows into two halves, each with its own ridge fit. The mean of the two
fits errs by half the sum of their noise parts. Flipping one half turns that sum into the
difference, which is observed, whatever the true curve. So each sign vector gives a band, and a
counting argument bounds the chance that the curve lies in fewer than q of them by (2q − 1)/m.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from .._core.blocks import block_size, map_blocks
from .._core.linalg import cholesky
from .._core.numerics import Bounds, epsilon, intersect, norm, root
from .._core.order import Rank, kth_largest
from .regression import HANDICAP, Regression, Smoother


def _quadratic_forms(matrices: Array, psi: Array) -> Array:
    """ψᵀMψ for matrices (m, r, r) and vectors (nodes, r), rounded up; shape (m, nodes)."""
    if psi.size * psi.shape[1] <= 1 << 22:
        forms = jnp.einsum("mij,gij->mg", matrices, psi[:, :, None] * psi[:, None, :])
    else:
        forms = jnp.sum((matrices @ psi.T) * psi.T, axis=1)
    rounding = 4 * epsilon() * jnp.einsum("mii->mi", matrices) @ (psi * psi).T
    return forms + rounding


class _Split(NamedTuple):
    """One ridge's band for each draw (rows) and node (columns): middle ± (T·scale + bias)."""

    middle: Array
    scale: Array
    bias: Array
    statistic: Array  # the least T that this ridge needs, for each draw


def _split(fit: Regression, phi: Array, g: Array, q: Array, larger: Smoother | None) -> _Split:
    """The band at the regression's own ridge, or at a larger one."""
    ridge, inverse, size = fit.ridge, fit.inverse, len(fit.inverse)
    if larger is not None:
        ridge, inverse = larger.ridge, larger.inverse
        q, g = (q @ larger.shrink).mT @ larger.shrink, g @ larger.shrink
    # The halves' normal matrices are I ± Q: their inverses sum to 2(I − Q²)⁻¹ and differ by −Q
    # times that. The margin keeps it positive through rounding. Both leave `total` within a
    # factor 1 ± drift of the true sum, in every direction.
    margin = (16 + size) * epsilon()
    half = jax.vmap(cholesky)((1 + margin) * jnp.eye(size) - q @ q)[1]
    total = 2 * half @ half.mT
    largest = stop_gradient(2 + norm(total - 2 * jnp.eye(size), (1, 2)))[:, None]
    drift = margin * largest
    # A split that rounding cannot resolve is left out, which depends on the inputs alone.
    usable = drift < 0.25
    blur = jnp.where(usable, drift / (1 - drift), 0.0)

    psi = phi @ inverse
    pull = (fit.ridge**2 - ridge**2) * (fit.coefficients @ inverse)
    sides = jnp.stack([pull - jnp.einsum("mij,mj->mi", q, g), g - q @ pull], axis=1)
    solved = sides @ total
    summed, differed = (solved @ psi.T).transpose(1, 0, 2)
    scale = root(_quadratic_forms(total, psi)) + epsilon()
    # The blur moves the two fits in proportion to their size, and the bias terms to the ridge.
    moved = norm(solved).max(axis=-1, keepdims=True) / jnp.sqrt(largest) + 2**0.5 * ridge
    slack = (2**0.5 * fit.slack * (1 + blur) + blur * moved) * scale

    if larger is None:
        # A small ridge's bias is at most √2·k times the scale, which saves computing it.
        bias = leak = 2**0.5 * ridge * scale
        scale *= HANDICAP
    else:
        weights = total @ (ridge**2 * inverse.T)
        bias, leak = (root(_quadratic_forms(w @ w.mT, psi)) for w in (weights, q @ weights))
        # This statistic ignores what its own bias could explain, and its band pays for that.
        # Otherwise the bias would set the maximum on precise data.
        bias, leak = bias + 2 * leak, -leak

    statistic = jnp.where(usable, (jnp.abs(differed) + leak + slack) / scale, 0.0)
    bias = jnp.where(usable, (bias + slack) / 2, jnp.inf)
    middle = phi @ fit.coefficients + summed / 2
    return _Split(middle, scale / 2, bias, statistic.max(axis=-1, initial=0.0))


def halves_tube(fit: Regression, larger: Smoother, phi: Array, votes: Rank | int) -> Bounds:
    """Bounds on `phi` (nodes, r) times a that fail with probability ≤ (2·votes − 1)/m."""

    def bands(draws: tuple[Array, Array]) -> Bounds:
        precise, noisy = (_split(fit, phi, *draws, ridge) for ridge in (None, larger))
        statistic = jnp.maximum(precise.statistic, noisy.statistic)[:, None]

        def band(split: _Split) -> Bounds:
            reach = statistic * split.scale + split.bias
            return split.middle - reach, split.middle + reach

        return intersect(band(precise), band(noisy))

    lower, upper = map_blocks(bands, (fit.g, fit.q), block_size(phi.size, 1 << 23))
    below, above = kth_largest(jnp.stack([-lower.T, upper.T]), votes)
    return -below, above
