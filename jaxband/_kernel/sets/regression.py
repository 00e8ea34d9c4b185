"""Ridge regression in whitened coordinates, from sums over blocks of rows.

With X the weighted features and RᵀR = XᵀX + κ²I, the matrix B = X R⁻¹ has ‖B‖ ≤ 1 and depends on
the inputs alone. Every test statistic is built from Bᵀ times the noise.

Proof: docs/proofs/whole.md, "The noise confines a".
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from ..._core import loops
from ..._core.blocks import WIDE, block_size, fold_blocks, map_blocks
from ..._core.linalg import cholesky, qr, upper_inverse
from ..._core.numerics import AnyArray, norm, root
from ..._core.sums import row_product, sum_blocks, sum_error
from ..sample import Sample
from .confidence_set import ridge_estimate

_CAP_STEPS = 5  # width

SMALL_RIDGE_FACTOR = 1.1  # width
"""The factor on the small ridge's standard error in a tube's statistic; h in the proof.

The statistic is a maximum over two ridges, so that no choice between them depends on y. The small
ridge serves precise data, and with this factor it seldom sets the maximum.
"""

Perturb = Callable[[Array, Array, Any], tuple[Array, Array]]
"""Maps a block's B, residuals and labels to its terms of BᵀG_iB and BᵀG_i(y − Bz)."""


class Ridges(NamedTuple):
    """The regression's ridge κ, and the larger one of a tube. They affect only the width."""

    small: Array
    large: Array


class Stream(NamedTuple):
    """A regression problem that is evaluated block by block."""

    evaluate: Callable[[Any], tuple[Array, Array, Array]]  # block → X, y, error in each row
    data: Any
    size: int  # columns of X
    blocks: tuple[int, int]  # rows in a block on a CPU, and on an accelerator
    count: Any  # rows of positive weight; a narrower type would clash with `tuple.count`

    @staticmethod
    def of(sample: Sample, weight: Array | None = None) -> "Stream":
        """The sample's rows, with `weight` in the place of their own weights if it is given."""
        rows = sample.rows if weight is None else sample.rows._replace(weight=weight)
        size = sample.features.size
        block = max(256, block_size(size * size + 256))
        return Stream(sample.design, rows, size, (block, block_size(4 * size, WIDE)), sample.count)

    @staticmethod
    def held(matrix: Array, y: Array, error: Array) -> "Stream":
        """A design matrix that is already in memory, as one block."""
        return Stream(
            lambda block: block, (matrix, y, error), matrix.shape[1], (len(y),) * 2, len(y)
        )


class Regression(NamedTuple):
    """The ridge fit, and its sums under each random transform G_i of the rows."""

    ridge: Array  # κ
    factor: Array  # R
    inverse: Array  # R⁻¹
    gram: Array  # BᵀB
    target: Array  # z = Bᵀy
    slack: Array  # s in the proof: bounds ‖δ‖ plus the rounding error of the sums
    residual: Array  # ‖y − Bz‖²
    count: Any  # rows of positive weight; a narrower type would clash with `tuple.count`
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
        spread = root(self.residual / jnp.maximum(self.count, 1))
        return ridge_estimate(self.matrix, self.target, spread)


def _factor(stream: Stream, ridge: Array) -> Array:
    """The triangular factor of [X; κI], by a QR that is updated block by block."""

    def absorb(factor: Array, block: Any) -> Array:
        return qr(jnp.concatenate([stream.evaluate(block)[0], factor]))[1]

    blocks = (max(block, 4 * stream.size) for block in stream.blocks)
    return fold_blocks(absorb, ridge * jnp.eye(stream.size), stream.data, *blocks)


def leverage_gain(leverage: Array, mean: Array, least_cap: float) -> Array:
    """The factor on each row's squared weight that would bring its leverage to the cap.

    The odds h/(1 − h) of a row's leverage are proportional to its squared weight, so this is exact
    if no other row changes.
    """
    cap = jnp.clip(1.5 * mean, least_cap, 0.9)
    return cap / (1 - cap) * (1 - leverage) / leverage


def cap_leverage(sample: Sample, ridge: Array) -> Array:
    """Lowered row weights under which no row has a leverage near 1. They do not depend on y.

    The fit follows such a row whatever its sign, so the test could never reject along it.
    """
    # Without y, a derivative with respect to it does not enter the loop.
    zeros = jnp.zeros_like(sample.rows.y)
    sample = dataclasses.replace(sample, rows=sample.rows._replace(y=zeros, error=zeros))

    def step(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        weights, freedom = carry
        stream = Stream.of(sample, weights)
        inverse = upper_inverse(_factor(stream, ridge))

        def leverages(block: Any) -> Array:
            return jnp.sum((stream.evaluate(block)[0] @ inverse) ** 2, axis=-1)

        leverage = jnp.clip(map_blocks(leverages, stream.data, *stream.blocks), 1e-12, 0.999)
        freedom = jnp.maximum(freedom, leverage.sum())
        change = jnp.sqrt(leverage_gain(leverage, freedom / jnp.maximum(stream.count, 1), 0.1))
        return (jnp.minimum(sample.rows.weight, weights * change), freedom), None

    return loops.scan(step, (sample.rows.weight, jnp.zeros(())), length=_CAP_STEPS)[0][0]


class Whitener(NamedTuple):
    """A triangular R with RᵀR close to XᵀX + κ²I. It carries no derivative."""

    factor: Array
    inverse: Array

    @staticmethod
    def of(stream: Stream, ridge: Array) -> "Whitener":
        frozen = stream._replace(evaluate=lambda block: stop_gradient(stream.evaluate(block)))
        factor = stop_gradient(_factor(frozen, stop_gradient(ridge)))
        return Whitener(factor, upper_inverse(factor))

    def apply(self, matrix: Array) -> tuple[Array, Array]:
        """B with B R close to `matrix`, and the norm of what each row of that still misses."""
        b = matrix @ self.inverse
        b += stop_gradient((matrix - b @ self.factor) @ self.inverse)
        return b, stop_gradient(norm(matrix - b @ self.factor))

    def rows(self, matrix: Array, y: Array, error: Array) -> tuple[Array, Array, Array]:
        b, missed = self.apply(matrix)
        return b, y, error + missed


def regress(stream: Stream, ridge: Array, perturb: Perturb | None = None) -> Regression:
    """Fit the rows, and sum `perturb` over their residuals."""
    return regress_rows(stream, ridge, perturb)[0]


def regress_rows(
    stream: Stream,
    ridge: Array,
    perturb: Perturb | None = None,
    labels: AnyArray | None = None,
    heavy: tuple[int, int] | None = None,
    whitener: Whitener | None = None,
) -> tuple[Regression, Callable[[Any], tuple[Array, Array]]]:
    """The result of `regress`, and a function from a block to its B and its residuals.

    `heavy` gives smaller block sizes for the pass that calls `perturb`, which needs more memory.
    A `whitener` that is already known saves a pass over the rows.
    """
    # A first factor only preconditions. The Cholesky factor of what it leaves corrects its
    # rounding error, and carries the whole derivative.
    first = whitener or Whitener.of(stream, ridge)
    (initial, initial_inverse), size = first, stream.size
    whitened = jax.jit(lambda block: first.rows(*stream.evaluate(block)))  # One trace for all.

    # BᵀB is a product of its own, so that a vmap over y computes it only once.
    def moments(block: Any) -> tuple[Array, Array]:
        b, y, error = whitened(block)
        others = jnp.column_stack([y, error])
        return row_product(b, b), row_product(jnp.column_stack([b, others]), others)

    gram, sums = sum_blocks(moments, stream.data, *stream.blocks)
    correction, undo = cholesky(gram + ridge**2 * initial_inverse.T @ initial_inverse)
    target = undo.T @ sums[:size, 0]
    lost = sum_error() * root(jnp.maximum(1.0, jnp.trace(gram)) * sums[size, 0])

    @jax.jit
    def left(block: Any) -> tuple[Array, Array]:
        b, y, _ = whitened(block)
        b = b @ undo
        return b, y - b @ target

    # The draws act on residuals, so that the rounding of their sums is small beside the noise.
    def remains(block: Any) -> Any:
        b, residual = left(block[0])
        square = row_product(residual[:, None], residual[:, None])[0, 0]
        return square, perturb(b, residual, block[1]) if perturb else (None, None)

    square, (q, g) = sum_blocks(remains, (stream.data, labels), *(heavy or stream.blocks))
    regression = Regression(
        ridge,
        correction @ initial,
        initial_inverse @ undo,
        undo.T @ gram @ undo,
        target,
        root(sums[-1, -1]) + lost,
        square,
        stream.count,
        g,
        q,
    )
    return regression, left


class Smoother(NamedTuple):
    """Whitening at a ridge k: the factor R_k has R_kᵀR_k = XᵀX + k²I."""

    ridge: Array
    shrink: Array  # T with X R_k⁻¹ = B T
    inverse: Array  # R_k⁻¹

    @staticmethod
    def of(regression: Regression, larger: Array) -> "Smoother":
        """The whitening for a ridge larger than the regression's own."""
        size, added = len(regression.factor), jnp.sqrt(larger**2 - regression.ridge**2)
        frame = qr(jnp.concatenate([regression.factor, added * jnp.eye(size)]))[0]
        return Smoother(larger, frame[:size], frame[size:] / added)
