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
from .._core.numerics import Bounds, epsilon, intersect, norm, root, working
from .._core.order import Rank, kth_largest
from .forms import quadratic_forms
from .regression import HANDICAP, Regression, Smoother


class Halves(NamedTuple):
    """The two fits of each draw at one ridge, in coordinates that whiten all the rows."""

    total: Array  # (m, r, r): the sum of the inverses of their normal matrices
    solved: Array  # (m, 2, r): the sum and the difference of their steps from the whole fit
    largest: Array  # (m, 1): a bound on the norm of `total`

    @staticmethod
    def of(q: Array, g: Array, pull: Array) -> "Halves":
        # The halves' normal matrices are I ± Q: their inverses sum to 2(I − Q²)⁻¹ and differ by
        # −Q times that. The margin keeps it positive through rounding.
        eye = jnp.eye(q.shape[-1])[None]
        half = jax.vmap(cholesky)((1 + _margin(q)) * eye - q @ q)[1]
        total = 2 * half @ half.mT
        sides = jnp.stack([pull[None] - jnp.einsum("mij,mj->mi", q, g), g - q @ pull], axis=1)
        largest = stop_gradient(2 + norm(total - 2 * eye, (1, 2)))[:, None]
        return Halves(total, sides @ total, largest)

    @property
    def drift(self) -> Array:
        """Rounding and the margin leave `total` within a factor 1 ± this, in every direction."""
        return _margin(self.total) * self.largest

    @property
    def usable(self) -> Array:
        """A split that rounding cannot resolve is left out, which depends on the inputs alone."""
        return self.drift < 0.25

    @property
    def blur(self) -> Array:
        drift = jnp.where(self.usable, self.drift, 0.0)
        return drift / (1 - drift)

    @property
    def wander(self) -> Array:
        """How far the drift moves the fits, against their own standard deviation for unit noise."""
        return self.blur * norm(self.solved).max(axis=-1, keepdims=True) / jnp.sqrt(self.largest)

    def misfit(self, q: Array) -> tuple[Array, Array]:
        """How far the drift moves the residuals in norm, and for which splits that is small.

        It takes one half's step to the other half's inverse, so both must be large to matter.
        """
        trace = jnp.einsum("mii->m", self.total)[:, None]
        tilt = jnp.sum(self.total * q, (1, 2))[:, None] * working([[-1, 1]])
        # Each inverse's eigenvalues are at least a half, so its trace bounds the largest.
        inverses = stop_gradient((trace * (1 + 2 * self.blur) + tilt - q.shape[-1] + 1) / 2)
        gains = _margin(q) * (1 + self.blur) * (jnp.sqrt(self.largest) + inverses[:, ::-1])
        steps = norm(jnp.einsum("sk,mki->msi", working([[1, 1], [1, -1]]) / 2, self.solved))
        steady = self.usable & (gains * root(inverses) < 0.3).all(axis=1, keepdims=True)
        moved = jnp.sum(gains * steps, 1, keepdims=True) + _margin(q) * steps.sum(1, keepdims=True)
        return moved, steady


def _margin(matrices: Array) -> float:
    return (16 + matrices.shape[-1]) * epsilon()


class Split(NamedTuple):
    """One fit's band for each draw (rows) and node (columns): middle ± (T·scale·size + bias)/2.

    The noise's local size is known only between two bounds. T·scale times the lower must reach
    `excess` at every node, and the band takes the upper.
    """

    middle: Array
    scale: Array
    bias: Array
    excess: Array


def _split(
    fit: Regression, phi: Array, halves: Halves, larger: tuple[Smoother, Array] | None
) -> Split:
    """At the regression's own ridge; or at a larger one, given with its Q."""
    ridge, inverse = (
        (fit.ridge, fit.inverse) if larger is None else (larger[0].ridge, larger[0].inverse)
    )
    psi = phi @ inverse
    summed, differed = (halves.solved @ psi.T).transpose(1, 0, 2)
    scale = root(quadratic_forms(halves.total, psi)) + epsilon()
    blur = halves.blur
    slack = (2**0.5 * (fit.slack * (1 + blur) + blur * ridge) + halves.wander) * scale

    if larger is None:
        # A small ridge's bias is at most √2·k times the scale, which saves computing it.
        bias = leak = 2**0.5 * ridge * scale
        scale *= HANDICAP
    else:
        weights = halves.total @ (ridge**2 * inverse.T)
        bias, leak = (root(quadratic_forms(w @ w.mT, psi)) for w in (weights, larger[1] @ weights))
        # This statistic ignores what its own bias could explain, and its band pays for that.
        # Otherwise the bias would set the maximum on precise data.
        bias, leak = bias + 2 * leak, -leak

    excess = jnp.where(halves.usable, jnp.abs(differed) + leak + slack, 0.0)
    bias = jnp.where(halves.usable, bias + slack, jnp.inf)
    scale = jnp.where(halves.usable, scale, 1.0)
    return Split((phi @ fit.coefficients)[None] + summed / 2, scale, bias, excess)


def splits(
    fit: Regression, larger: Smoother, phi: Array, g: Array, q: Array, own: Halves
) -> tuple[Split, Split]:
    """For some of the draws: at the regression's own ridge, and at the larger."""
    q, g = (q @ larger.shrink).mT @ larger.shrink, g @ larger.shrink
    pull = (fit.ridge**2 - larger.ridge**2) * (fit.coefficients @ larger.inverse)
    return _split(fit, phi, own, None), _split(fit, phi, Halves.of(q, g, pull), (larger, q))


def statistic(fits: tuple[Split, ...], least: Array | float) -> Array:
    """T for each draw, shape (m, 1)."""
    needed = [(split.excess / (split.scale * least)).max(axis=-1, initial=0.0) for split in fits]
    return jnp.stack(needed).max(axis=0)[:, None]


def vote(bands: Bounds, votes: Rank | int) -> Bounds:
    """From each draw's bounds (m, nodes) to those that fail with probability ≤ (2·votes − 1)/m."""
    below, above = kth_largest(jnp.stack([-bands[0].T, bands[1].T]), votes)
    return -below, above


def halves_tube(
    fit: Regression, larger: Smoother, own: Halves, sizes: Bounds, phi: Array, votes: Rank | int
) -> Bounds:
    """Bounds on `phi` (nodes, r) times a. `sizes` bound the noise's, for each draw and node."""

    def bands(draws: tuple[Array, Array, Halves, Bounds]) -> Bounds:
        fits, (least, most) = splits(fit, larger, phi, *draws[:3]), draws[3]
        reach = statistic(fits, least) * most

        def band(split: Split) -> Bounds:
            half = (reach * split.scale + split.bias) / 2
            return split.middle - half, split.middle + half

        return intersect(*map(band, fits))

    return vote(map_blocks(bands, (fit.g, fit.q, own, sizes), block_size(phi.size, 1 << 23)), votes)
