"""The paper's two non-convex quadratic programs, solved by the scalar duals of their SDPs.

Proof: docs/proofs/whole.md, "The ellipsoid, for any group".
"""

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from .bisection import bisect
from .linalg import eigh
from .numerics import apply_each, epsilon, norm, root, with_derivative


def escape_radius(g: Array, q: Array) -> tuple[Array, Array, Array]:
    """γ = max{‖v‖² : ‖v‖ ≤ ‖g + Q v‖} for a batch of g (m, r) and Q (m, r, r).

    With I − QᵀQ = W diag(α) Wᵀ and p = WᵀQᵀg, every 0 < μ < min α gives
    γ ≤ (‖g‖² + Σ p²/(α − μ))/μ, and the best μ gives equality.

    Returns:
        γ, the gap 1 − ‖Q‖, and whether the gap is positive beyond rounding error. Where it
        is not, γ is infinite, and the first two hold finite placeholders.
    """
    g0, q0 = stop_gradient((g, q))
    size = g.shape[-1]
    alpha, basis = jax.vmap(eigh)(jnp.eye(size) - q0.mT @ q0)
    alpha -= (32 + 2 * size) * epsilon()  # Lowering α by its rounding error can only raise γ.
    bounded = alpha[:, 0] > 0
    alpha = jnp.where(bounded[:, None], alpha, 1.0)
    p = apply_each(basis.mT, apply_each(q0.mT, g0))
    length = jnp.sum(g0 * g0, axis=-1)

    # μ = α₀/(1 + odds) resolves both ends: μ next to 0, and next to α₀ in the hard case.
    def split(odds: Array, alpha: Array) -> tuple[Array, Array]:
        mu = alpha[..., 0] / (1 + odds)
        return mu, alpha - alpha[..., :1] + (mu * odds)[..., None]

    def too_large(odds: Array, alpha: Array, p: Array, length: Array) -> Array:
        mu, distance = split(odds, alpha)
        return mu * jnp.sum((p / distance) ** 2) < length + jnp.sum(p * p / distance)

    odds = bisect(too_large, epsilon(), 1 / epsilon(), alpha, p, length, steps=32)
    mu, distance = split(odds, alpha)
    gamma = (length + jnp.sum(p * p / distance, axis=-1)) / mu

    v = apply_each(basis, _complete(p / distance, gamma))
    gamma = with_derivative(gamma, jnp.sum((g + apply_each(q, v)) ** 2, axis=-1) / mu)
    gap = alpha[:, 0] / (1 + root(1 - alpha[:, 0]))
    return gamma, with_derivative(gap, -norm(apply_each(q, basis[..., 0]))), bounded


def _complete(solution: Array, square: Array) -> Array:
    """Set the maximiser's first entry from its known norm, as the hard case leaves it open."""
    rest = jnp.sum(solution[..., 1:] ** 2, axis=-1)
    first = jnp.where(solution[..., 0] < 0, -1.0, 1.0) * root(square - rest)
    return solution.at[..., 0].set(first)


def farthest_point(center: Array, shape: Array) -> Array:
    """max ‖c + L u‖² over ‖u‖ ≤ 1, for c (d,) and L (d, r). The paper's −d ξ*.

    With LᵀL = W diag(λ) Wᵀ and p = WᵀLᵀc, every μ > max λ gives the upper bound
    ‖c‖² + μ + Σ p²/(μ − λ), and the best μ gives equality.
    """
    c0, l0 = stop_gradient((center, shape))
    negated, basis = eigh(-l0.T @ l0)
    p = basis.T @ (l0.T @ c0)
    spacing = negated - negated[0]
    reach = norm(p) - negated[0] + epsilon() ** 2

    def too_large(excess: Array, p: Array) -> Array:
        return jnp.sum((p / (spacing + excess)) ** 2) < 1

    excess = bisect(too_large, epsilon() * reach, 2 * reach, p[None], steps=32)[0]
    value = c0 @ c0 + excess - negated[0] + jnp.sum(p * p / (spacing + excess))
    u = basis @ _complete(p / (spacing + excess), jnp.ones(()))
    value *= 1 + 4 * len(p) * epsilon()
    return with_derivative(value, jnp.sum((center + shape @ u) ** 2))
