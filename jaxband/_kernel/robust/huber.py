"""Many pseudo-Huber fits of one design, and a certificate for each. Proof: docs/proofs/whole.md.

Each fit minimises Σ v·ρ(y − Bu) + uᵀPu/2 under row weights v of its own, with
ρ′(r) = ψ(r) = r/√(1 + r²/c²). The coordinates are u = R a, so P = k²R⁻ᵀR⁻¹.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from ..._core import loops
from ..._core.blocks import WIDE, block_size, map_blocks
from ..._core.linalg import cholesky
from ..._core.numerics import apply_each, epsilon, norm, precise, root, working
from ..._core.sums import row_product, sum_blocks, sum_error
from ..sets.forms import pair_products, quadratic_forms, unpack

_STRIDES = (1 / 16, 1 / 4, 1 / 2, 1, 2.5)  # width
_BLOCK = 512  # cost
_MOST_ROUNDS = 12  # width
_MOST_STEPS = 40  # width


class Design(NamedTuple):
    """The data and the loss that all the fits share."""

    b: Array  # (n, r)
    y: Array
    error: Array  # a bound on each |δ_k|
    inverse: Array  # R⁻¹
    ridge: Array  # k, shape (fits, 1) or (1, 1)
    corner: Array  # c, where the loss turns from quadratic to linear; shaped like `ridge`

    @property
    def prior(self) -> Array:
        """The penalty matrix P of each fit."""
        return self.ridge[:, :, None] ** 2 * (self.inverse.T @ self.inverse)[None]

    def penalty(self, u: Array) -> Array:
        """P u."""
        return self.ridge**2 * (u @ self.inverse.T) @ self.inverse

    @property
    def margin(self) -> float:
        """The rounding error of a Hessian."""
        return (16 + len(self.inverse)) * epsilon()

    def damping(self, residuals: Array) -> Array:
        """The weight ψ(r)/r, whose cube is ψ′(r). Far out it is c/|r|, which avoids overflow."""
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

    def invert(self, weights: Array, margins: float = 1.0) -> Array:
        """(BᵀWB + P)⁻¹ for each row of weights, with `margins` · `margin` added to the diagonal."""
        wide = block_size(len(weights) + self.inverse.size, WIDE)
        pairs = sum_blocks(lambda rows: weighted_pairs(*rows), (weights.T, self.b), _BLOCK, wide)
        return self.inverted(pairs, margins)

    def inverted(self, pairs: Array, margins: float = 1.0) -> Array:
        """The same inverses, from the weighted sums of `pair_products`."""
        grams = unpack(pairs, len(self.inverse))
        margin = margins * self.margin * jnp.eye(len(self.inverse))[None]
        half = jax.vmap(cholesky)(grams + self.prior + margin)[1]
        return half @ half.mT

    def bias(self, inverse: Array) -> Array:
        """The matrix of the quadratic form (k²‖H⁻¹φ‖)², the squared bound on the ridge's bias."""
        return self.ridge[:, :, None] ** 2 * inverse @ self.prior @ inverse

    def forms(self, matrices: Array) -> Array:
        """b_kᵀMb_k for each matrix and row."""
        wide = block_size(len(matrices) + self.inverse.size, WIDE)
        return map_blocks(lambda b: quadratic_forms(b)(matrices).T, self.b, _BLOCK, wide).T


def weighted_pairs(weights: Array, b: Array) -> Array:
    """The sums of `pair_products` under each column of weights, to within a Hessian's margin."""
    return row_product(weights, pair_products(b), _BLOCK)


def solve(design: Design, weights: Array, start: Array, irls_share: float) -> Array:
    """Approximate minimisers, by Newton's method with a line search, differentiated implicitly.

    The first Hessian is mixed with that of iteratively reweighted least squares, which converges
    slowly but always, in the proportion `irls_share`.
    """
    fixed, shares, strides = *stop_gradient((design, weights)), jnp.asarray(working(_STRIDES))

    def step(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        u, irls_share, _, taken = carry
        residuals = fixed.residuals(u)
        damping = fixed.damping(residuals)
        inverse = fixed.invert(shares * (damping**3 + irls_share * (damping - damping**3)))
        descent = fixed.descent(shares, u, residuals)
        move = jnp.nan_to_num(apply_each(inverse, descent))
        # The line search compares slopes, as a far outlier leaves no digits in the loss itself.
        change, bend = move @ fixed.b.T, fixed.penalty(move)
        left = residuals[None] - strides[:, None, None] * change[None]
        slopes = jnp.sum((shares * change)[None] * left * fixed.damping(left), -1)
        slopes -= jnp.sum(bend * u, -1)[None] + strides[:, None] * jnp.sum(bend * move, -1)[None]
        stride = strides[jnp.argmin(jnp.abs(slopes), axis=0)][:, None]
        irls_share = jnp.where(stride >= 1, irls_share / 10, jnp.clip(3 * irls_share, 0.01, 1))
        decrement = root(jnp.sum(move * descent, -1, keepdims=True))
        return u + stride * move, irls_share, jnp.any(decrement > tolerance), taken + 1

    # Convergence is quadratic, so the last step leaves about the square of this tolerance.
    rounding = 64 * epsilon() * norm(stop_gradient(start)).max()
    tolerance = jnp.maximum(epsilon() ** 0.3 * fixed.corner, rounding)
    shares_at_start = jnp.full((len(start), 1), irls_share, start.dtype)
    first: tuple[Array, ...] = stop_gradient(start), shares_at_start, jnp.array(True), jnp.array(0)
    u = loops.while_loop(lambda carry: carry[2] & (carry[3] < _MOST_STEPS), step, first)[0]
    return _at_minimum(design, weights, u)


@jax.custom_jvp
def _at_minimum(design: Design, weights: Array, u: Array) -> Array:
    return u


@_at_minimum.defjvp
@precise
def _at_minimum_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    design, weights, u = primals
    push = jax.jvp(lambda d, w: d.descent(w, u, d.residuals(u)), primals[:2], tangents[:2])[1]
    inverse = design.invert(weights * design.damping(design.residuals(u)) ** 3)
    return u, apply_each(jnp.nan_to_num(inverse), push)


class Certificate(NamedTuple):
    """A bound on the distance of each fit from the curve plus the exact fit of the noise alone."""

    holds: Array  # (m,)
    middle: Array  # (m, r, r): the inverse of the secant Hessian is within `middle` ± `gap`
    gap: Array
    reach: Array  # (m, 1): k²√‖gap‖, in the coordinates of a
    slack: Array  # (m, 1): what the rows' errors and the gradient add, in units of ‖φ‖ under L⁻¹

    def unknown(self, psi: Array) -> Array:
        """At each of `psi`, a bound on that distance apart from the ridge's main bias."""
        lower_inverse = root(quadratic_forms(psi)(self.middle + self.gap))
        return self.reach * root(quadratic_forms(psi)(self.gap)) + self.slack * lower_inverse


def enclosed(
    design: Design, lower_inverse: Array, upper_inverse: Array, slack: Array
) -> tuple[Certificate, Array]:
    """The certificate from L⁻¹ and U⁻¹, and a quadratic form that bounds each residual's shift.

    Both hold if the guess from which L and U were computed does.
    """
    ridge = design.ridge
    middle = (lower_inverse + upper_inverse) / 2
    gap = (lower_inverse - upper_inverse) / 2
    # With S = k²·gap in the coordinates of a, ‖S‖² is at most the Frobenius norm of S².
    outer = ridge[:, :, None] ** 2 * (design.inverse @ gap @ design.inverse.T)
    reach = ridge * root(root(norm(outer @ outer, (1, 2))))[:, None]
    # (α + β + γ)² ≤ 2α² + 2.5β² + 10γ², so one form for each row bounds the three terms.
    bound = (
        2 * design.bias(middle)
        + 2.5 * reach[:, :, None] ** 2 * gap
        + 10 * slack[:, :, None] ** 2 * lower_inverse
    )
    return Certificate(jnp.isfinite(reach + slack)[:, 0], middle, gap, reach, slack), bound


def gradient_norm(inverse: Array, descent: Array, lost: Array) -> Array:
    """An upper bound on a gradient's norm in the metric `inverse`. Its sums err by `lost`."""
    left = root(jnp.sum(apply_each(inverse, descent) * descent, -1))[:, None]
    return stop_gradient(left + lost * root(norm(inverse, (1, 2)))[:, None])


def certify(design: Design, weights: Array, u: Array) -> tuple[Certificate, Array]:
    """Certify each fit: guess the residuals' shifts, and enlarge the guess until it is proved.

    A shift is the distance of a residual from that of the exact fit of the noise alone. The bounds
    computed under a guess prove it if they are below it. Also returns the last guess.
    """
    residuals = _Residuals.of(design, weights, u)
    slopes = weights * design.damping(residuals.sizes) ** 3
    inverse = design.invert(slopes)
    margin = (0.08 * design.ridge + 3 * residuals.slack(inverse, slopes))[:, :, None]
    guess = 1.1 * (
        root(design.forms(2 * design.bias(inverse) + margin**2 * inverse)) + residuals.error
    )
    fixed, first = stop_gradient((residuals, guess))

    # The guess grows by powers of one factor, so that the growth has no derivative to miss.
    def enlarge(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        growth, _, taken = carry
        found, needed = fixed.attempt(growth * first)
        wanted = jnp.nan_to_num(jnp.log2(needed / jnp.where(first > 0, first, 1))) + 0.4 * (
            1 + taken
        )
        larger = jnp.maximum(growth, jnp.exp2(jnp.ceil(2 * wanted).clip(max=100) / 2))
        failed = jnp.isnan(needed).any(axis=-1)
        return (
            jnp.where(found.holds[:, None], growth, larger),
            jnp.any(~found.holds & ~failed),
            taken + 1,
        )

    start = jnp.ones_like(first), jnp.array(True), jnp.zeros(())
    growth = loops.while_loop(lambda carry: carry[1] & (carry[2] < _MOST_ROUNDS), enlarge, start)[0]
    return residuals.attempt(growth * guess)[0], growth * guess


class _Residuals(NamedTuple):
    """The fits' residuals and gradients, which every attempt at a certificate uses."""

    design: Design
    weights: Array
    sizes: Array  # of the residuals
    error: Array  # each row's error, including the rounding of its residual
    descent: Array
    lost: Array  # the rounding error of the sums in `descent`

    @staticmethod
    def of(design: Design, weights: Array, u: Array) -> "_Residuals":
        residuals = design.residuals(u)
        scores = weights * residuals * design.damping(residuals)
        error = design.error[None] + 2 * epsilon() * (jnp.abs(u) @ jnp.abs(design.b).T)
        lost = sum_error() * (norm(scores) + norm(design.penalty(u)))[:, None]
        left = stop_gradient((design.descent(weights, u, residuals), lost))
        return _Residuals(design, weights, jnp.abs(residuals), error, *left)

    def slack(self, inverse: Array, slopes: Array) -> Array:
        errors = norm(root(slopes) * self.error)[:, None]
        return errors + gradient_norm(inverse, self.descent, self.lost)

    def attempt(self, shifts: Array) -> tuple[Certificate, Array]:
        """The certificate under a guess at the shifts, and the bounds on them that follow."""
        design, weights = self.design, self.weights
        largest_slopes = weights * design.damping(jnp.maximum(self.sizes - shifts, 0)) ** 3
        lower_inverse = design.invert(weights * design.damping(self.sizes + shifts) ** 3, -1.0)
        found, bound = enclosed(
            design,
            lower_inverse,
            design.invert(largest_slopes),
            self.slack(lower_inverse, largest_slopes),
        )
        needed = root(design.forms(bound)) + self.error
        holds = jnp.all((needed < shifts) | (weights == 0), axis=-1)
        return found._replace(holds=found.holds & holds), needed
