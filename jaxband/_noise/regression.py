"""Ridge regression in whitened coordinates, from sums over blocks of rows.

With X the weighted features and RᵀR = XᵀX + κ²I, the matrix B = X R⁻¹ has ‖B‖ ≤ 1 and depends
on the inputs alone. Every test statistic is built from Bᵀ times the noise.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from .._core.blocks import block_size, fold_blocks, map_blocks, sum_blocks
from .._core.linalg import cholesky, qr, upper_inverse
from .._core.numerics import Scalar, epsilon, norm, root
from .base import Plan, Sample, ridge_estimate

_CAP_STEPS = 5

HANDICAP = 1.1
"""A tube takes two ridges into one statistic, so that no choice between them depends on y. The
small one, for precise data, has its normaliser scaled by this, so that it seldom sets the maximum.
"""

Perturb = Callable[[Array, Array, Any], tuple[Array, Array]]
"""(B, y, the rows' labels) for a block → its share of BᵀG_iB and BᵀG_iy for every draw."""


class Rows(NamedTuple):
    """A regression problem that is evaluated block by block."""

    evaluate: Callable[[Any], tuple[Array, Array, Array]]  # block → X, y, error in each row
    data: Any
    size: int  # columns of X
    block: int  # rows in a block

    @staticmethod
    def of(sample: Sample, weights: Array | None = None) -> "Rows":
        """The sample's rows, each times its weight."""

        def evaluate(block: Any) -> tuple[Array, Array, Array]:
            t, y, error, weight = block
            phi, error = sample.design(t, y, error)
            return phi * weight[:, None], y * weight, error * weight

        weights = jnp.ones_like(sample.y) if weights is None else weights
        size = sample.features.size
        data = (sample.t, sample.y, sample.error, weights)
        return Rows(evaluate, data, size, max(256, block_size(size * size + 256)))

    @staticmethod
    def held(matrix: Array, y: Array, error: Array) -> "Rows":
        """Rows that are in memory, as one block."""
        return Rows(lambda block: block, (matrix, y, error), matrix.shape[1], len(y))


class Regression(NamedTuple):
    """The fit, and what each draw G_i does to it."""

    ridge: Array  # κ
    factor: Array  # R
    inverse: Array  # R⁻¹
    gram: Array  # BᵀB
    target: Array  # z = Bᵀy
    slack: Array  # the norm of the rows' errors
    residual: Array  # ‖y − Bz‖²
    rows: int
    g: Array | None  # BᵀG_i(y − Bz), shape (m − 1, r)
    q: Array | None  # BᵀG_iB, shape (m − 1, r, r)

    @property
    def matrix(self) -> Array:
        """A = BᵀX, so that z − A a is Bᵀ times the noise and the rows' errors."""
        return self.gram @ self.factor

    @property
    def coefficients(self) -> Array:
        return self.inverse @ self.target

    @property
    def estimate(self) -> Array:
        return ridge_estimate(self.matrix, self.target, root(self.residual / self.rows))


def ridges(noise_scale: Scalar | None, sample: Sample, plan: Plan) -> tuple[Array, Array]:
    """κ, and the larger ridge of a tube. They affect the width and never the guarantee.

    Without a hint they suit noise from a thousandth of the space's scale up to all of it. An
    ellipsoid pays for every direction that a small κ admits, so alone it takes a larger one.
    """
    small: Scalar = 2e-4 if plan.tube else 3e-3
    large: Scalar = 0.25
    if noise_scale is not None:
        small, large = (share * noise_scale / sample.scale for share in (0.01, 0.7))
    resolvable = 16 * epsilon() * (len(sample.y) * sample.features.size) ** 0.5
    return jnp.maximum(small, resolvable), jnp.maximum(large, 2 * resolvable)


def _factor(rows: Rows, ridge: Array) -> Array:
    def absorb(factor: Array, block: Any) -> Array:
        return qr(jnp.concatenate([rows.evaluate(block)[0], factor]))[1]

    return fold_blocks(
        absorb, ridge * jnp.eye(rows.size), rows.data, max(rows.block, 4 * rows.size)
    )


def cap_leverage(sample: Sample, ridge: Array) -> Array:
    """Row weights ≤ 1, from the inputs alone, under which no row decides a direction by itself.

    Flipping such a row's sign would change nothing that the test can see.
    """
    n = len(sample.y)

    def step(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        weights, freedom = carry
        rows = Rows.of(sample, weights)
        inverse = upper_inverse(_factor(rows, ridge))

        def leverages(block: Any) -> Array:
            return jnp.sum((rows.evaluate(block)[0] @ inverse) ** 2, axis=-1)

        leverage = jnp.clip(map_blocks(leverages, rows.data, rows.block), 1e-12, 0.999)
        freedom = jnp.maximum(freedom, leverage.sum())
        cap = jnp.clip(1.5 * freedom / n, 0.1, 0.9)
        # A row's own weight scales its leverage odds exactly, so a lone row takes one step.
        change = jnp.sqrt(cap / (1 - cap) * (1 - leverage) / leverage)
        return (jnp.minimum(1.0, weights * change), freedom), None

    # Without y, a derivative with respect to it does not enter the loop.
    sample = dataclasses.replace(sample, y=jnp.zeros(n), error=jnp.zeros(n))
    return jax.lax.scan(step, (jnp.ones(n), jnp.zeros(())), length=_CAP_STEPS)[0][0]


def regress(
    rows: Rows, ridge: Array, perturb: Perturb | None = None, labels: Any = None
) -> Regression:
    """Fit the rows, and apply `perturb` to them in the same pass."""
    # A first factor only preconditions. The Cholesky factor of what it leaves corrects its
    # rounding error, and carries the whole derivative.
    rough = stop_gradient(_factor(rows._replace(evaluate=_frozen(rows)), stop_gradient(ridge)))
    rough_inverse = upper_inverse(rough)

    def sums(block: Any) -> Any:
        matrix, y, error = rows.evaluate(block[0])
        b = matrix @ rough_inverse
        b += stop_gradient((matrix - b @ rough) @ rough_inverse)
        error += stop_gradient(norm(matrix - b @ rough))  # What X = B R still misses.
        return b.T @ b, b.T @ y, error @ error, perturb and perturb(b, y, block[1])

    gram, target, errors, perturbed = sum_blocks(sums, (rows.data, labels), rows.block)
    correction, undo = cholesky(gram + ridge**2 * rough_inverse.T @ rough_inverse)
    target, inverse = undo.T @ target, rough_inverse @ undo

    def residual(block: Any) -> Array:
        matrix, y, _ = rows.evaluate(block)
        return jnp.sum((y - matrix @ (inverse @ target)) ** 2)

    g = q = None
    if perturbed is not None:
        q = undo.T @ perturbed[0] @ undo
        g = perturbed[1] @ undo - q @ target
    square = sum_blocks(residual, rows.data, rows.block)
    gram = undo.T @ gram @ undo
    factor, count = correction @ rough, len(rows.data[0])
    return Regression(ridge, factor, inverse, gram, target, root(errors), square, count, g, q)


def _frozen(rows: Rows) -> Callable[[Any], Any]:
    return lambda block: stop_gradient(rows.evaluate(block))


class Smoother(NamedTuple):
    """Whitening at a ridge k: the factor R_k has R_kᵀR_k = XᵀX + k²I."""

    ridge: Array
    shrink: Array  # T with X R_k⁻¹ = B T
    inverse: Array  # R_k⁻¹

    @staticmethod
    def of(fit: Regression, larger: Array) -> "Smoother":
        """At a ridge larger than the regression's own."""
        size, added = len(fit.factor), jnp.sqrt(larger**2 - fit.ridge**2)
        frame = qr(jnp.concatenate([fit.factor, added * jnp.eye(size)]))[0]
        return Smoother(larger, frame[:size], frame[size:] / added)
