"""The program of `factors`, for rows that are all known: one eigenbasis then serves every ridge.

A ridge μ joins the ball and the residual bound into one ellipsoid, over which a functional has a
closed form. K is raised by what rounding may have taken from it, which enlarges the set.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from ..._core.linalg import eigh
from ..._core.numerics import Bounds, epsilon, norm, precise, root, working
from ..._core.sums import row_sum, sum_error
from ..._core.tree import Node
from .factors import Budget

_RIDGES = np.exp2(np.arange(-64, 32) / 1.0)  # width


@jax.custom_jvp
def _bend(gram: Array, left: Array, right: Array) -> Array:
    """Zeros, with the derivative of leftᵀ K right in K for each row. The eigenbasis has none."""
    return jnp.zeros(len(left))


@_bend.defjvp
@precise
def _bend_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    _, left, right = primals
    return _bend(*primals), jnp.sum((left @ tangents[0]) * right, -1)


class Spectrum(Node):
    """K ⪯ basis · diag(values) · basisᵀ. Rows include their weights.

    Each method takes K again. Only a derivative reads it, so otherwise it is never computed.
    """

    basis: Array  # (n, n)
    values: Array  # (n,)
    target: Array  # (n,): y in that basis
    weight: Array  # (n,)

    @staticmethod
    def of(gram: Array, y: Array, weight: Array, rounding: Array) -> "Spectrum":
        values, basis = eigh(gram)
        return Spectrum(basis, jnp.maximum(values, 0), y @ basis, weight).raised(rounding)

    def raised(self, rounding: Array) -> "Spectrum":
        """With K raised by what an error of `rounding` in each of its entries can take from it."""
        margin = stop_gradient(rounding * (1 + jnp.sum(self.values)))
        return Spectrum(self.basis, self.values + margin, self.target, self.weight)

    @property
    def cost(self) -> int:
        """Numbers that a question holds for each point."""
        return len(self.values)

    @property
    def lost(self) -> Array:
        """What the change of basis may have added to the rows' errors, in norm."""
        return 2 * sum_error() * norm(self.target)

    def solved(self, ridges: Array) -> Array:
        """(K + μI)⁻¹y for each ridge."""
        return (self.target / (self.values + ridges[..., None])) @ self.basis.T

    def _fits(self, gram: Array, ridges: Array) -> Array:
        """yᵀ(K + μI)⁻¹y."""
        solved = self.solved(ridges)
        terms = self.target[:, None] ** 2 / (self.values[:, None] + ridges)
        return row_sum(terms) - _bend(gram, solved, solved)

    def forecasts(self, gram: Array, ridges: Array) -> tuple[Array, Array]:
        """For each ridge, upper bounds on √(yᵀ(I + K/μ)⁻¹y) and on log det(I + K/μ)."""
        values = self.values + _bend(gram, self.basis.T, self.basis.T)
        # Rows of weight 0 are no part of K: theirs are the smallest values.
        used = jnp.arange(len(values))[::-1] < jnp.sum(self.weight > 0)
        volume = row_sum(jnp.log1p(jnp.where(used, values, 0)[:, None] / ridges))
        misfit = root(ridges * self._fits(gram, ridges)) * (1 + sum_error()) + self.lost
        return misfit, volume * (1 + sum_error())

    def _room(self, gram: Array, budget: Budget) -> Array:
        """The squared radius of each ridge's ellipsoid; infinite if the rows are not bounded."""
        ridges, known = jnp.asarray(working(_RIDGES)), jnp.isfinite(budget.radius)
        whole = 1 + (jnp.where(known, budget.radius, 0) + self.lost) ** 2 / ridges
        room = whole * (1 + 2 * sum_error()) - self._fits(gram, ridges)
        return jnp.where(known, room, jnp.inf)

    def is_empty(self, gram: Array, budget: Budget) -> Array:
        """True only if some ridge proves that no curve of the ball fits."""
        return jnp.any(self._room(gram, budget) < 0)

    def bounds(self, gram: Array, v: Array, square: Array, budget: Budget) -> Bounds:
        """For functionals with values v (b, n) on the rows' sections, and these squared norms."""
        psi, room = v @ self.basis, self._room(gram, budget)
        inverse = 1 / (self.values + working(_RIDGES)[:, None])
        middle = psi @ (inverse * self.target).T
        allowance = 4 * budget.rounding + epsilon() * jnp.sum(self.weight > 0) / 2
        variance = jnp.maximum(square[:, None] - psi**2 @ inverse.T, 0) + allowance
        known = jnp.isfinite(room)
        room = jnp.where(known, room, 1)
        reach = jnp.where(known, root(room * variance), jnp.inf)

        def side(sign: int) -> Array:
            best = jnp.argmin(sign * middle + reach, axis=1)
            rows, chosen = jnp.arange(len(v)), inverse[best]
            smoother, solved = ((part * chosen) @ self.basis.T for part in (psi, self.target))
            spread = variance[rows, best] + _bend(gram, smoother, smoother)
            bound = sign * (middle[rows, best] - _bend(gram, smoother, solved))
            return jnp.where(known[best], bound + root(room[best] * spread), jnp.inf)

        return -side(-1), side(1)
