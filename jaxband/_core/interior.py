"""Linear functions over a polytope within the unit ball, by a batched interior-point method.

For max ψ·a subject to |A a − b| ≤ 1 and ‖a‖ ≤ 1, every w gives the upper bound
b·w + ‖w‖₁ + ‖ψ − Aᵀw‖. The method only looks for a good w and reports the least such bound
that it met, so stopping early, or breaking down, widens the answer.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from . import loops
from .blocks import WIDE, block_size, map_blocks
from .linalg import cholesky, qr, svd
from .numerics import Bounds, epsilon, norm, with_derivative
from .sums import row_product, sum_error
from .tree import Node

MAX_STEPS = 60  # width


class Polytope(Node):
    """{|matrix a − target| ≤ 1 in every row} ∩ {‖a‖ ≤ 1}, with `basis` as coordinates."""

    basis: Array  # (r, r)
    matrix: Array  # (k, r)
    target: Array  # (k,)

    @staticmethod
    def of(matrix: Array, middle: Array, half: Array) -> "Polytope":
        """The polytope |matrix a − middle| ≤ half, for positive half-widths."""
        scaled = matrix / half[:, None]
        # In the singular basis the Newton systems are graded, which Cholesky tolerates.
        basis = svd(qr(stop_gradient(scaled))[1] if len(scaled) > len(scaled.T) else scaled)[2]
        return Polytope(basis.T, scaled @ basis.T, middle / half)

    def bounds(self, functionals: Array, steps: int = MAX_STEPS) -> Bounds:
        """Minimum and maximum of each row of `functionals` (b, r)."""
        psi = functionals @ self.basis
        both = jnp.concatenate([-psi, psi])
        matrix, target, fixed = stop_gradient((self.matrix, self.target, both))
        cost = matrix.shape[1] ** 2 + 8 * len(matrix)
        sizes = block_size(cost, 1 << 16), block_size(8 * cost, WIDE)
        upper, point, dual = map_blocks(lambda c: _solve(matrix, target, c, steps), fixed, *sizes)
        residual = point @ self.matrix.T - self.target
        upper = with_derivative(upper, jnp.sum(both * point, -1) - jnp.sum(dual * residual, -1))
        return -upper[: len(psi)], upper[len(psi) :]


class _State(NamedTuple):
    """The iterates, and the best bound so far. Constraints are in the order upper, lower, ball."""

    point: Array
    slack: Array
    dual: Array
    best: tuple[Array, Array, Array]
    done: Array
    steps: Array


def _solve(matrix: Array, target: Array, psi: Array, steps: int) -> tuple[Array, Array, Array]:
    """Mehrotra's predictor and corrector. Returns the bound, the maximiser and w."""
    (rows, size), batch = matrix.shape, len(psi)
    length = norm(psi)
    psi = psi / jnp.where(length > 0, length, 1.0)[:, None]
    magnitude = jnp.abs(target) + norm(matrix)

    def dual_bound(
        w: Array, product: Callable[[Array, Array], Array] = lambda left, right: left.T @ right
    ) -> Array:
        sums = product(w.T, jnp.column_stack([matrix, target]))
        sizes = product(jnp.abs(w).T, jnp.column_stack([jnp.ones(rows), magnitude]))
        rounding = max(4 * epsilon(), sum_error(rows)) * (1 + sizes[:, 0] + sizes[:, 1])
        return sums[:, -1] + sizes[:, 0] + norm(psi - sums[:, :-1]) + rounding

    def net(values: Array) -> Array:
        return values[:, :rows] - values[:, rows:-1]

    def curvature(weights: Array) -> Array:
        if rows * size * size <= 1 << 22:
            return jnp.einsum("bk,kij->bij", weights, matrix[:, :, None] * matrix[:, None, :])
        return (weights[:, None, :] * matrix.T) @ matrix

    def advance(state: _State) -> _State:
        a, slack, dual = state.point, state.slack, state.dual
        fitted = a @ matrix.T - target
        excess = jnp.hstack([fitted - 1, -fitted - 1, (jnp.sum(a * a, -1, keepdims=True) - 1) / 2])
        ratio = dual / slack
        ball = ratio[:, -1, None, None] * a[:, :, None] * a[:, None, :]
        hessian = curvature(ratio[:, :rows] + ratio[:, rows:-1]) + ball
        hessian += dual[:, -1, None, None] * jnp.eye(size)
        inverse = jax.vmap(cholesky)(hessian)[1]

        def direction(goal: Array, residual: Array) -> tuple[Array, Array, Array, Array]:
            shifted_dual = goal / slack + ratio * residual
            right_side = psi - net(shifted_dual) @ matrix - shifted_dual[:, -1:] * a
            step = jnp.sum(inverse * jnp.sum(inverse * right_side[:, :, None], 1)[:, None, :], -1)
            moved = step @ matrix.T
            change = jnp.hstack([moved, -moved, jnp.sum(a * step, -1, keepdims=True)])
            d_slack, d_dual = -residual - change, shifted_dual + ratio * change - dual
            overshoot = jnp.maximum(-d_slack / slack, -d_dual / dual).max(-1, keepdims=True)
            return step, d_slack, d_dual, 1 / jnp.maximum(1.0, overshoot / 0.99)

        gap = jnp.mean(slack * dual, -1, keepdims=True)
        step, d_slack, d_dual, stride = direction(jnp.zeros_like(slack), excess + slack)
        predicted_gap = jnp.mean(
            (slack + stride * d_slack) * (dual + stride * d_dual), -1, keepdims=True
        )
        goal = gap * jnp.maximum(predicted_gap / gap, 0.1) ** 2 - stride * d_slack * d_dual
        step, d_slack, d_dual, stride = direction(goal, excess + slack)
        a, slack, dual = a + stride * step, slack + stride * d_slack, dual + stride * d_dual

        w = net(dual)
        bound = dual_bound(w)
        better = (bound < state.best[0]) & ~state.done
        best = (
            jnp.where(better, bound, state.best[0]),
            jnp.where(better[:, None], a, state.best[1]),
            jnp.where(better[:, None], w, state.best[2]),
        )
        error = jnp.abs(bound - jnp.sum(psi * a, -1)) + jnp.sum(slack * dual, -1)
        # Below −1 the bound proves the set empty; NaN means that the factorisation broke down.
        done = state.done | ~(error > tolerance) | (bound < -1)
        return _State(a, slack, dual, best, done, state.steps + 1)

    # Relative to the width that the tightest row allows. The value needs far less, but the
    # derivative uses w, which converges more slowly.
    tolerance = jnp.maximum(1e-7 / jnp.maximum(10.0, norm(matrix).max()), 32 * epsilon())
    slack = jnp.concatenate([1 + jnp.abs(target), 1 + jnp.abs(target), jnp.ones(1)])
    slack = jnp.broadcast_to(slack, (batch, 2 * rows + 1))
    dual = (1 / (slack * rows)).at[:, -1].set(1.0)
    nothing = jnp.zeros((batch, rows))
    best = (dual_bound(nothing), psi, nothing)
    start = _State(jnp.zeros_like(psi), slack, dual, best, length == 0, jnp.zeros((), int))
    _, point, w = loops.while_loop(
        lambda state: (state.steps < steps) & ~state.done.all(), advance, start
    ).best
    # Rounding errors add up over repeated rows, so the final bound uses `row_product`.
    return dual_bound(w, row_product) * length, point, w * length[:, None]
