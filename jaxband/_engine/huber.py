"""Many pseudo-Huber fits of one design, and a certificate for each. Proof: docs/guarantee.md.

Each fit minimises Σ v·ρ(y − Bu) + uᵀPu/2 under row weights v of its own, with
ρ′(r) = ψ(r) = r/√(1 + r²/c²). The coordinates are u = R a, so P = k²R⁻ᵀR⁻¹.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from .._core import loops
from .._core.blocks import map_blocks
from .._core.linalg import cholesky
from .._core.numerics import epsilon, norm, precise, root, working
from .._core.sums import row_product, sum_blocks, sum_error
from .forms import pair_products, quadratic_forms, unpack

_STRIDES = (1 / 16, 1 / 4, 1 / 2, 1, 2.5)
_BLOCK = 512
_ROUNDS = 3
_MOST_STEPS = 40


class Design(NamedTuple):
    """What all the fits share."""

    b: Array  # (n, r)
    y: Array
    error: Array  # a bound on each |δ_k|
    inverse: Array  # R⁻¹
    ridge: Array  # k, shape (fits, 1) or (1, 1)
    corner: Array  # c, likewise

    @property
    def prior(self) -> Array:
        return self.ridge[:, :, None] ** 2 * (self.inverse.T @ self.inverse)[None]

    def penalty(self, u: Array) -> Array:
        """P u."""
        return self.ridge**2 * (u @ self.inverse.T) @ self.inverse

    @property
    def margin(self) -> float:
        """The rounding error of a Hessian."""
        return (16 + len(self.inverse)) * epsilon()

    def damping(self, residuals: Array) -> Array:
        """ψ(r)/r. Its cube is ψ′(r). Far out it is c/|r|, and the square would overflow."""
        size = jnp.abs(residuals) / jnp.broadcast_to(self.corner, residuals.shape)
        near = size < 1e9
        return jnp.where(
            near, jax.lax.rsqrt(1 + jnp.where(near, size, 0) ** 2), 1 / jnp.maximum(size, 1)
        )

    def residuals(self, u: Array) -> Array:
        return self.y[None] - u @ self.b.T

    def descent(self, weights: Array, u: Array, residuals: Array) -> Array:
        """Minus the gradient."""
        scores = weights * residuals * self.damping(residuals)
        return row_product(scores.T, self.b) - self.penalty(u)

    def invert(self, weights: Array, shift: float = 1.0) -> Array:
        """(BᵀWB + P)⁻¹ for each row of weights, with `shift` margins added first."""
        pairs = sum_blocks(
            lambda rows: rows[0].T @ pair_products(rows[1]), (weights.T, self.b), _BLOCK
        )
        grams = unpack(pairs, len(self.inverse))
        margin = shift * self.margin * jnp.eye(len(self.inverse))[None]
        half = jax.vmap(cholesky)(grams + self.prior + margin)[1]
        return half @ half.mT

    def forms(self, matrices: Array) -> Array:
        """b_kᵀMb_k for each matrix and row."""
        return map_blocks(lambda b: quadratic_forms(b)(matrices).T, self.b, _BLOCK).T


def _apply(matrices: Array, vectors: Array) -> Array:
    return jnp.einsum("mij,mj->mi", matrices, vectors)


def solve(design: Design, weights: Array, start: Array, caution: float) -> Array:
    """Approximate minimisers, by Newton's method with a line search, differentiated implicitly.

    `caution` is how far the first Hessian leans toward that of reweighted least squares, which is
    slow and sure.
    """
    fixed, shares, strides = *stop_gradient((design, weights)), jnp.asarray(working(_STRIDES))

    def step(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        u, caution, _, taken = carry
        residuals = fixed.residuals(u)
        damping = fixed.damping(residuals)
        inverse = fixed.invert(shares * (damping**3 + caution * (damping - damping**3)))
        descent = fixed.descent(shares, u, residuals)
        move = jnp.nan_to_num(_apply(inverse, descent))
        # Slopes, because beside a far outlier the loss itself has no digits to compare.
        change, bend = move @ fixed.b.T, fixed.penalty(move)
        left = residuals[None] - strides[:, None, None] * change[None]
        slopes = jnp.sum((shares * change)[None] * left * fixed.damping(left), -1)
        slopes -= jnp.sum(bend * u, -1)[None] + strides[:, None] * jnp.sum(bend * move, -1)[None]
        stride = strides[jnp.argmin(jnp.abs(slopes), axis=0)][:, None]
        caution = jnp.where(stride >= 1, caution / 10, jnp.clip(3 * caution, 0.01, 1))
        decrement = root(jnp.sum(move * descent, -1, keepdims=True))
        return u + stride * move, caution, jnp.any(decrement > tolerance), taken + 1

    # The step that follows so small a decrement leaves about its square.
    rounding = 64 * epsilon() * norm(stop_gradient(start)).max()
    tolerance = jnp.maximum(epsilon() ** 0.3 * fixed.corner, rounding)
    cautions = jnp.full((len(start), 1), caution, start.dtype)
    first: tuple[Array, ...] = stop_gradient(start), cautions, jnp.array(True), jnp.array(0)
    u = loops.while_loop(lambda carry: carry[2] & (carry[3] < _MOST_STEPS), step, first)[0]
    minimum: Array = _at_minimum(design, weights, u)
    return minimum


@jax.custom_jvp
def _at_minimum(design: Design, weights: Array, u: Array) -> Array:
    return u


@_at_minimum.defjvp
@precise
def _at_minimum_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    design, weights, u = primals
    push = jax.jvp(lambda d, w: d.descent(w, u, d.residuals(u)), primals[:2], tangents[:2])[1]
    inverse = design.invert(weights * design.damping(design.residuals(u)) ** 3)
    return u, _apply(jnp.nan_to_num(inverse), push)


class Certificate(NamedTuple):
    """How far each fit can be from the curve plus the ideal fit of the noise alone."""

    holds: Array  # (m,)
    moves: Array  # (m, n): a bound on how far each residual is from the ideal fit's
    middle: Array  # (m, r, r): the inverse of the secant Hessian is within `middle` ± `gap`
    gap: Array
    reach: Array  # (m, 1): k²√‖gap‖, in the coordinates of a
    loose: Array  # (m, 1): what the rows' errors and the gradient add, in units of ‖φ‖ under L⁻¹

    def unknown(self, psi: Array) -> Array:
        """At each of `psi`, a bound on that distance apart from the ridge's main bias."""
        widest = root(quadratic_forms(psi)(self.middle + self.gap))
        return self.reach * root(quadratic_forms(psi)(self.gap)) + self.loose * widest


def certify(design: Design, weights: Array, u: Array) -> Certificate:
    """Guess each row's move, bound the moves under that guess, and enlarge it if they pass it."""
    ridge, residuals = design.ridge, design.residuals(u)
    sizes, member = jnp.abs(residuals), weights > 0
    scores = weights * residuals * design.damping(residuals)
    descent = stop_gradient(design.descent(weights, u, residuals))
    lost = stop_gradient(sum_error() * (norm(scores) + norm(design.penalty(u))))[:, None]
    error = design.error[None] + 2 * epsilon() * (jnp.abs(u) @ jnp.abs(design.b).T)

    def loose(inverse: Array, slopes: Array) -> Array:
        left = root(jnp.sum(_apply(inverse, descent) * descent, -1))[:, None]
        left += lost * root(norm(inverse, (1, 2)))[:, None]
        return norm(root(slopes) * error)[:, None] + stop_gradient(left)

    def bias(inverse: Array) -> Array:
        """The matrix of the form (k²‖H⁻¹φ‖)²."""
        return ridge[:, :, None] ** 2 * inverse @ design.prior @ inverse

    slopes = weights * design.damping(residuals) ** 3
    inverse = design.invert(slopes)
    spare = (0.08 * ridge + 3 * loose(inverse, slopes))[:, :, None]
    guess = 1.1 * (root(design.forms(2 * bias(inverse) + spare**2 * inverse)) + error)

    def attempt(moves: Array) -> tuple[Certificate, Array]:
        steepest = weights * design.damping(jnp.maximum(sizes - moves, 0)) ** 3
        widest = design.invert(weights * design.damping(sizes + moves) ** 3, -1.0)
        narrowest = design.invert(steepest)
        middle, gap = (widest + narrowest) / 2, (widest - narrowest) / 2
        outer = norm(design.inverse @ gap @ design.inverse.T, (1, 2))[:, None]
        reach, rest = ridge**2 * root(jnp.minimum(outer, 1 / ridge**2)), loose(widest, steepest)
        # (α + β + γ)² ≤ 2α² + 2.5β² + 10γ², so one form for each row bounds the three terms.
        bound = (
            2 * bias(middle)
            + 2.5 * reach[:, :, None] ** 2 * gap
            + 10 * rest[:, :, None] ** 2 * widest
        )
        needed = root(design.forms(bound)) + error
        holds = jnp.all((needed < moves) | ~member, axis=-1)
        return Certificate(holds, moves, middle, gap, reach, rest), needed

    def enlarge(
        carry: tuple[Array, Certificate], growth: Array
    ) -> tuple[tuple[Array, Certificate], None]:
        found, needed = attempt(carry[0])
        needed = jnp.nan_to_num(needed)
        larger = jnp.where(
            needed < found.moves, jnp.maximum(found.moves, growth[0] * needed), growth[1] * needed
        )
        return (jnp.where(found.holds[:, None], found.moves, larger), found), None

    nothing = jax.tree.map(
        lambda shape: jnp.zeros(shape.shape, shape.dtype), jax.eval_shape(attempt, guess)[0]
    )
    growths = working([(1.5, 3.0), *[(2.5, 1e3)] * (_ROUNDS - 1)])
    return loops.scan(enlarge, (guess, nothing), growths)[0][1]
