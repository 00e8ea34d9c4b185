"""The bounds of `factors` for rows that are all known, where one eigenbasis serves every ridge.

A ridge μ combines the ball and the residual bound into one ellipsoid, over which a functional has a
closed form. K is increased by its rounding error, which only enlarges the set.

Proof: docs/proofs/sections.md.
"""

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
def _gram_tangent(gram: Array, left: Array, right: Array) -> Array:
    """Zeros, with the derivative of leftᵀ K right in K for each row. The eigenbasis has none."""
    return jnp.zeros(len(left))


@_gram_tangent.defjvp
@precise
def _gram_tangent_jvp(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    _, left, right = primals
    return _gram_tangent(*primals), jnp.sum((left @ tangents[0]) * right, -1)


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
        """With K increased by the effect of an error of `rounding` in each of its entries."""
        margin = stop_gradient(rounding * (1 + jnp.sum(self.values)))
        return Spectrum(self.basis, self.values + margin, self.target, self.weight)

    @property
    def cost(self) -> int:
        """The array elements that a query needs for each point."""
        return len(self.values)

    @property
    def lost(self) -> Array:
        """A bound on the norm of the rounding error in `target`, from the change of basis."""
        return 2 * sum_error() * norm(self.target)

    def solved(self, ridges: Array) -> Array:
        """(K + μI)⁻¹y for each ridge."""
        return (self.target / (self.values + ridges[..., None])) @ self.basis.T

    def _fits(self, gram: Array, ridges: Array) -> Array:
        """yᵀ(K + μI)⁻¹y."""
        solved = self.solved(ridges)
        terms = self.target[:, None] ** 2 / (self.values[:, None] + ridges)
        return row_sum(terms) - _gram_tangent(gram, solved, solved)

    def forecasts(self, gram: Array, ridges: Array) -> tuple[Array, Array]:
        """For each ridge, upper bounds on √(yᵀ(I + K/μ)⁻¹y) and on log det(I + K/μ)."""
        values = self.values + _gram_tangent(gram, self.basis.T, self.basis.T)
        # Rows of weight 0 are no part of K: theirs are the smallest values.
        used = jnp.arange(len(values))[::-1] < jnp.sum(self.weight > 0)
        log_determinant = row_sum(jnp.log1p(jnp.where(used, values, 0)[:, None] / ridges))
        misfit = root(ridges * self._fits(gram, ridges)) * (1 + sum_error()) + self.lost
        return misfit, log_determinant * (1 + sum_error())

    def _squared_radii(self, gram: Array, budget: Budget) -> Array:
        """The squared radius of each ridge's ellipsoid; infinite if the rows are not bounded."""
        ridges, known = jnp.asarray(working(_RIDGES)), jnp.isfinite(budget.radius)
        whole = 1 + (jnp.where(known, budget.radius, 0) + self.lost) ** 2 / ridges
        squared_radii = whole * (1 + 2 * sum_error()) - self._fits(gram, ridges)
        return jnp.where(known, squared_radii, jnp.inf)

    def is_empty(self, gram: Array, budget: Budget) -> Array:
        """True only if some ridge proves that no curve of the ball fits."""
        return jnp.any(self._squared_radii(gram, budget) < 0)

    def bounds(self, gram: Array, v: Array, square: Array, budget: Budget) -> Bounds:
        """Bounds on functionals with values v (b, n) on the sections, and these squared norms."""
        psi, squared_radii = v @ self.basis, self._squared_radii(gram, budget)
        inverse = 1 / (self.values + working(_RIDGES)[:, None])
        middle = psi @ (inverse * self.target).T
        allowance = 4 * budget.rounding + epsilon() * jnp.sum(self.weight > 0) / 2
        variance = jnp.maximum(square[:, None] - psi**2 @ inverse.T, 0) + allowance
        known = jnp.isfinite(squared_radii)
        squared_radii = jnp.where(known, squared_radii, 1)
        reach = jnp.where(known, root(squared_radii * variance), jnp.inf)

        def side(sign: int) -> Array:
            best = jnp.argmin(sign * middle + reach, axis=1)
            rows, chosen = jnp.arange(len(v)), inverse[best]
            smoother, solved = ((part * chosen) @ self.basis.T for part in (psi, self.target))
            spread = variance[rows, best] + _gram_tangent(gram, smoother, smoother)
            bound = sign * (middle[rows, best] - _gram_tangent(gram, smoother, solved))
            return jnp.where(known[best], bound + root(squared_radii[best] * spread), jnp.inf)

        return -side(-1), side(1)
