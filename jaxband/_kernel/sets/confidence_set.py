"""A confidence set for the true coefficients, which every noise model returns.

Proof: docs/proofs/whole.md, "The noise confines a".
"""

import jax.numpy as jnp
from jax import Array

from ..._core.ellipsoid_in_ball import EllipsoidInBall
from ..._core.linalg import ridge_qr, upper_inverse
from ..._core.numerics import Bounds, Scalar, epsilon
from ..._core.tree import Node


class MeanBound(Node):
    """The bound |functional·a − value| ≤ radius on the curve's mean over the sample's inputs."""

    functional: Array
    value: Array
    radius: Array


class ConfidenceSet(Node):
    """Statements about the true coefficients a that all hold at once, with the planned risk.

    There is always an ellipsoid, ‖matrix a − target‖ ≤ radius. `tube` bounds φ·a at the grid nodes.
    `mean` is present if the ellipsoid does not bound the curve's level, as for permutations.
    """

    matrix: Array
    target: Array
    radius: Array
    estimate: Array  # coefficients of a fit tuned on y: for display, never for a bound
    tube: Bounds | None = None
    mean: MeanBound | None = None

    def intersection(self, share: float) -> EllipsoidInBall:
        """The intersection of the ellipsoid with the unit ball.

        A finite `mean` bound is added to the ellipsoid with weight `share`; any in (0, 1) is valid.
        """
        if (mean := self.mean) is None:
            return EllipsoidInBall.of(self.matrix, self.target, self.radius)

        def reciprocal(radius: Array) -> Array:
            finite = jnp.isfinite(radius)
            return jnp.where(finite, 1 / jnp.where(finite, radius, 1), 0)

        own = jnp.where(jnp.isfinite(mean.radius), (1 - share) ** 0.5, 1) * reciprocal(self.radius)
        other = share**0.5 * reciprocal(mean.radius)
        matrix = jnp.vstack([own * self.matrix, other * mean.functional])
        return EllipsoidInBall.of(matrix, jnp.append(own * self.target, other * mean.value), 1.0)


def ridge_estimate(matrix: Array, target: Array, spread: Scalar) -> Array:
    """Coefficients for `estimate`, with a ridge suited to noise of standard deviation `spread`."""
    floor = epsilon() ** 0.7 * (1 + jnp.abs(matrix).max())
    frame, factor = ridge_qr(matrix, 2 * spread + floor)
    return jnp.nan_to_num(upper_inverse(factor) @ (frame.T @ target), posinf=0, neginf=0)
