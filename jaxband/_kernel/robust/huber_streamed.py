"""The halves' pseudo-Huber fits for many rows, none of which has much leverage.

Every half's fit is then near the full fit, so it starts there and keeps its first Hessian. One
guess at the residuals' shifts serves all halves, and each pass over the rows serves all draws. It
certifies the same fits as `huber`. Proof: docs/proofs/many.md.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from ..._core import loops
from ..._core.blocks import WIDE, block_size
from ..._core.linalg import cholesky
from ..._core.numerics import apply_each, epsilon, norm, root
from ..._core.sums import row_product, sum_blocks, sum_error
from ..sets.flips import signs
from ..sets.forms import pair_products
from ..sets.spread import Neighbours, residual_share
from .huber import Certificate, Design, enclosed, gradient_norm, weighted_pairs

_BLOCK = 256  # cost
_MOST_STEPS = 12  # width
_CLOSE = 0.05  # width
"""The iteration stops one step after a step this small, in units of the loss's corner c."""


class Block(NamedTuple):
    """A block of rows: whitened features, y, error bounds, whether tested, inputs and flip ids."""

    b: Array
    y: Array
    error: Array
    tested: Array
    t: Array
    flip_ids: Array


class _Passes(NamedTuple):
    """Passes over the rows for all draws. Stacks hold the halves of sign +1, then those of −1."""

    design: Design
    rows: Block
    key: Array
    draws: int

    def total(self, function: Callable[[Block, Array], Any]) -> Any:
        """Sum a function of a block and its rows' membership in the halves (2, draws, rows)."""

        def block(rows: Block) -> Any:
            drawn = signs(self.key, self.draws, rows.flip_ids)
            return function(rows, jnp.where(rows.tested, jnp.stack([1 + drawn, 1 - drawn]) / 2, 0))

        wide = block_size(8 * self.draws + self.design.inverse.size, WIDE)
        return sum_blocks(block, self.rows, _BLOCK, wide)

    def residuals(self, u: Array, rows: Block, member: Array) -> Array:
        """Each row's residual from the fit of its own half, shape (draws, rows)."""
        first, second = jnp.split(u @ rows.b.T, 2)
        return rows.y[None] - jnp.where(member[0] > 0, first, second)

    def scores(self, u: Array, rows: Block, member: Array) -> Array:
        residuals = self.residuals(u, rows, member)
        return _by_half(member, residuals * self.design.damping(residuals))

    def step(self, u: Array, inverse: Array) -> tuple[Array, Array]:
        """One Newton step with fixed Hessians, and the largest Newton decrement."""
        gradients = self.total(lambda rows, member: self.scores(u, rows, member) @ rows.b)
        descent = gradients - self.design.penalty(u)
        move = jnp.nan_to_num(apply_each(inverse, descent))
        return u + move, root(jnp.sum(move * descent, -1)).max()


def _by_half(member: Array, values: Array) -> Array:
    return (member * values[None]).reshape(-1, member.shape[-1])


def _solve(passes: _Passes, start: Array) -> tuple[Array, Array]:
    """The fits, and the inverse Hessians at the start. The last step carries the derivative."""
    fixed = _Passes(*stop_gradient(passes[:2]), *passes[2:])
    design, start = fixed.design, stop_gradient(start)

    def moments(rows: Block, member: Array) -> tuple[Array, Array]:
        residuals = (rows.y - rows.b @ start)[None]
        damping = design.damping(residuals)
        terms = jnp.hstack([pair_products(rows.b) * damping.T**3, rows.b * (residuals * damping).T])
        return member[0] @ terms, jnp.where(rows.tested, 1.0, 0.0) @ terms

    first, whole = fixed.total(moments)
    pairs, gradients = jnp.split(
        jnp.vstack([first, whole[None] - first]), [len(whole) - len(start)], axis=1
    )
    inverse = design.inverted(pairs)
    u = start[None] + apply_each(inverse, gradients - design.penalty(start[None]))

    def step(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        return *fixed.step(carry[0], inverse), carry[2] + 1

    def going(carry: tuple[Array, Array, Array]) -> Array:
        return (carry[1] > _CLOSE * design.corner[0, 0]) & (carry[2] < _MOST_STEPS)

    u = loops.while_loop(going, step, (jnp.nan_to_num(u), jnp.array(jnp.inf), jnp.array(0)))[0]
    return passes.step(u, inverse)[0], inverse


def _guess(design: Design, inverse: Array, error: Array) -> Array:
    """A quadratic form that should exceed, with a margin, every half's bound on its shifts."""
    lost = sum_error() * design.corner * len(error) ** 0.5 * root(norm(inverse, (1, 2)).max())
    margin = 0.08 * design.ridge + 3.3 * (norm(error) + lost)
    forms = 2 * design.bias(inverse) + margin[:, :, None] ** 2 * inverse
    usual = forms.mean(axis=0)
    whiten = cholesky(usual)[1]
    spread = norm(whiten.T[None] @ (forms - usual[None]) @ whiten[None], (1, 2)).max()
    return stop_gradient(1.15 * (1 + spread) * usual)


def fit_halves(
    design: Design, rows: Block, near: Neighbours, start: Array, key: Array, count: int
) -> tuple[Array, Certificate, tuple[Array, Array]]:
    """The halves' fits, their certificates, and the sums that bound the local noise size."""
    passes = _Passes(design, rows, key, count)
    u, inverse = _solve(passes, start)
    furthest = stop_gradient(jnp.abs(u).max(axis=0))

    def errors(rows: Block) -> Array:
        return rows.error + 2 * epsilon() * (jnp.abs(rows.b) @ furthest)

    guess = _guess(design, inverse, errors(rows))

    def sums(rows: Block, member: Array) -> Any:
        error, residuals = errors(rows), passes.residuals(u, rows, member)
        shifts = (root(jnp.sum((rows.b @ guess) * rows.b, -1)) + error)[None]
        ends = jnp.stack([jnp.maximum(jnp.abs(residuals) - shifts, 0), jnp.abs(residuals) + shifts])
        damping = design.damping(ends)
        slopes, scores = damping**3, _by_half(member, residuals * design.damping(residuals))
        halves = [_by_half(member, end) for end in slopes]
        weights = near.weights(rows.t, rows.b, rows.tested)
        return (
            weighted_pairs(jnp.vstack(halves).T, rows.b),
            stop_gradient((row_product(scores.T, rows.b), jnp.sum(scores**2, -1))),
            halves[0] @ error**2,
            ((ends * damping) ** 2 @ weights, slopes @ (weights * residual_share(rows.b)[:, None])),
        )

    pairs, (gradients, squares), errors_squared, local = passes.total(sums)
    upper_pairs, lower_pairs = jnp.split(pairs, 2)
    lower_inverse, penalty = design.inverted(lower_pairs, -1.0), design.penalty(u)
    lost = sum_error() * (root(squares) + norm(penalty))[:, None]
    slack = root(errors_squared)[:, None] + gradient_norm(lower_inverse, gradients - penalty, lost)
    found, bound = enclosed(design, lower_inverse, design.inverted(upper_pairs), slack)
    room = jax.vmap(cholesky)(stop_gradient(0.99 * guess[None] - bound))[0]
    return u, found._replace(holds=found.holds & jnp.isfinite(room).all(axis=(1, 2))), local
