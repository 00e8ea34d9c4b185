"""The split-half tube: bounds at the grid nodes from sign flips. Proof: docs/guarantee.md.

A sign vector cuts the rows into two halves, each with its own ridge fit. The mean of the two
fits errs by half the sum of their noise parts. Flipping one half turns that sum into the
difference, which is observed, whatever the true curve. So each sign vector gives a band, and a
counting argument bounds the chance that the curve lies in fewer than q of them by (2q − 1)/m.
"""

import jax
import jax.numpy as jnp
from jax import Array

from .._core.blocks import block_size, map_blocks
from .._core.linalg import cholesky
from .._core.numerics import Bounds, epsilon, kth_largest, root
from .regression import Regression, Smoothers


def _quadratic_forms(matrices: Array, psi: Array) -> Array:
    """ψᵀMψ for matrices (m, r, r) and vectors (nodes, r), rounded up; shape (m, nodes)."""
    if psi.size * psi.shape[1] <= 1 << 22:
        forms = jnp.einsum("mij,gij->mg", matrices, psi[:, :, None] * psi[:, None, :])
    else:
        forms = jnp.sum((matrices @ psi.T) * psi.T, axis=1)
    rounding = 4 * epsilon() * jnp.einsum("mii->mi", matrices) @ (psi * psi).T
    return forms + rounding


def _one_ridge(
    fit: Regression, phi: Array, g: Array, q: Array, smoother: Smoothers
) -> tuple[Array, Array, Array, Array]:
    """For each draw and node: the mean fit, its normaliser, its bias, and the statistic."""
    ridge, shrink, inverse, handicap = smoother
    size = len(shrink)
    q, g = shrink.T @ q @ shrink, g @ shrink
    # The halves' normal matrices are I ± Q, and their inverses sum to 2(I − Q²)⁻¹. The margin
    # keeps that positive through rounding; `drift` then pays for the margin and the rounding.
    margin = (16 + size) * epsilon()
    half = jax.vmap(cholesky)((1 + margin) * jnp.eye(size) - q @ q)[1]
    total = 2 * half @ half.mT
    contrast = -q @ total
    drift = 2 * margin * jnp.einsum("mii->m", total)[:, None]

    psi = phi @ inverse
    pull = (fit.ridge**2 - ridge**2) * (fit.coefficients @ inverse)
    summed = (total @ pull + jnp.einsum("mij,mj->mi", contrast, g)) @ psi.T
    differed = (contrast @ pull + jnp.einsum("mij,mj->mi", total, g)) @ psi.T

    def bias(weights: Array) -> Array:
        mapped = ridge**2 * inverse @ weights
        return root(_quadratic_forms(mapped.mT @ mapped, psi))

    scale = root(_quadratic_forms(total, psi)) + epsilon()
    slack = 2**0.5 * fit.slack * scale
    # The larger ridge's statistic ignores what its own bias could explain, and its band pays
    # for that. Otherwise the bias would set the maximum on precise data.
    leak = bias(contrast)
    ignored = jnp.where(ridge > fit.ridge, 2 * leak, 0.0)
    statistic = (jnp.abs(differed) + leak + slack - ignored) / (handicap * scale)
    # A split that rounding cannot resolve is left out, which depends on the inputs alone.
    usable = drift < 0.25
    return (
        phi @ fit.coefficients + summed / 2,
        handicap * scale * (1 + 2 * drift) / 2,
        jnp.where(usable, (bias(total) + ignored + slack) * (1 + 2 * drift) / 2, jnp.inf),
        jnp.where(usable, statistic, 0.0).max(axis=-1),
    )


def halves_tube(fit: Regression, smoothers: Smoothers, phi: Array, votes: int) -> Bounds:
    """Bounds on `phi` (nodes, r) times a that fail with probability ≤ (2·votes − 1)/m."""

    def bands(draws: tuple[Array, Array]) -> Bounds:
        middle, scale, bias, statistic = jax.vmap(lambda s: _one_ridge(fit, phi, *draws, s))(
            smoothers
        )
        reach = statistic.max(axis=0, initial=0.0)[:, None] * scale + bias
        return (middle - reach).max(axis=0), (middle + reach).min(axis=0)

    lower, upper = map_blocks(bands, (fit.g, fit.q), block_size(phi.size, 1 << 23))
    below, above = kth_largest(jnp.stack([-lower.T, upper.T]), votes)
    return -below, above
