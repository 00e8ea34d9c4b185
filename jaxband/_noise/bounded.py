"""Errors within a known limit, or none at all. These bands hold with certainty."""

import dataclasses
from fractions import Fraction

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from .._core import checks
from .._core.linalg import qr
from .._core.numerics import Bounds, Scalar, intersect, norm
from .._solvers.interior import Polytope
from .base import ConfidenceSet, Noise, Plan, Sample, reduce_rows, ridge_estimate

_TUBE_COST = 2e8
"""Budget for nodes × rows × features² in one step of the tube's interior-point method."""


def _residual_ball(phi: Array, y: Array, limits: Array, spread: Scalar) -> ConfidenceSet:
    """{‖y − Φa‖ ≤ ‖limits‖}."""
    matrix, target = reduce_rows(phi, y)
    return ConfidenceSet(matrix, target, norm(limits), ridge_estimate(matrix, target, spread))


class Noiseless(Noise, eq=True):
    """Exact values of the curve, up to rounding. A handful of points is enough."""

    @property
    def _tolerance(self) -> float:
        return 0.0

    def _plan(self, risk: Fraction, m: int | None, tube: bool, sample: Sample) -> Plan:
        return Plan(Fraction(0))

    def _confidence_set(self, sample: Sample, plan: Plan, key: Array) -> ConfidenceSet:
        phi, error = sample.design(sample.t, sample.y, sample.error)
        return _residual_ball(phi, sample.y, error, error.mean())

    def _assumption(self) -> str:
        return "is absent"


class Bounded(Noise, eq=True):
    """Any errors within a limit: dependent, biased or adversarial, such as quantisation.

    Args:
        limit: Bound on |y − f(x)| in every row.
    """

    limit: Scalar

    def __post_init__(self) -> None:
        self._set(limit=checks.positive("limit", self.limit))

    def _plan(self, risk: Fraction, m: int | None, tube: bool, sample: Sample) -> Plan:
        return Plan(Fraction(0), free_tube=tube)

    def _confidence_set(self, sample: Sample, plan: Plan, key: Array) -> ConfidenceSet:
        phi, error = sample.design(sample.t, sample.y, sample.error)
        limit = self.limit / sample.scale
        ball = _residual_ball(phi, sample.y, limit + error, limit / 2)
        if not plan.free_tube:
            return ball
        return dataclasses.replace(ball, tube=_polytope_tube(sample, phi, limit + error))

    def _assumption(self) -> str:
        return f"is at most {self.limit:g} in size in every row"


def _polytope_tube(sample: Sample, phi: Array, limits: Array) -> Bounds | None:
    """Exact bounds at the nodes from each row's own limit; None if that costs too much."""
    nodes, ceiling = sample.nodes()
    y, size = sample.y, phi.shape[1]
    affordable = int(_TUBE_COST / (nodes.size * size))
    if affordable < min(len(y), 4 * size):
        return None
    if len(y) > affordable:
        # Any rows give valid bounds. The tightest have the largest residuals of either sign,
        # and a few evenly spaced ones keep every stretch of the domain in.
        frame = qr(stop_gradient(phi))[0]
        residual = stop_gradient(y) - frame @ (frame.T @ stop_gradient(y))
        order = jnp.argsort(sample.t[:, 0])
        spaced = order[:: -(-len(y) // (affordable // 2))]
        kept = jax.lax.top_k(jnp.abs(residual).at[spaced].set(jnp.inf), affordable)[1]
        phi, y, limits = phi[kept], y[kept], limits[kept]
    return intersect(Polytope.of(phi, y, limits).bounds(nodes), ceiling)
