"""What the engine returns: statements about the true coefficients."""

import jax.numpy as jnp
from jax import Array

from ..._core.ellipsoid_in_ball import EllipsoidInBall
from ..._core.linalg import ridge_qr, upper_inverse
from ..._core.numerics import Bounds, Scalar, epsilon
from ..._core.tree import Node


class MeanBound(Node):
    """|functional·a − value| ≤ radius: the curve's mean over the sample's inputs."""

    functional: Array
    value: Array
    radius: Array


class ConfidenceSet(Node):
    """Statements about the true coefficients a that all hold at once, with the planned risk.

    The ellipsoid ‖matrix a − target‖ ≤ radius is always there. `tube` bounds φ·a at the grid
    nodes. `mean` is there when the ellipsoid cannot see a constant.
    """

    matrix: Array
    target: Array
    radius: Array
    estimate: Array  # coefficients of a fit tuned on y: for display, never for a bound
    tube: Bounds | None = None
    mean: MeanBound | None = None

    def intersection(self, share: float) -> EllipsoidInBall:
        """The ellipsoid within the ball. A finite `mean` joins it, with any `share` in (0, 1)."""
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
    """Coefficients for `estimate`, shrunk as noise of standard deviation `spread` warrants."""
    floor = epsilon() ** 0.7 * (1 + jnp.abs(matrix).max())
    frame, factor = ridge_qr(matrix, 2 * spread + floor)
    return jnp.nan_to_num(upper_inverse(factor) @ (frame.T @ target), posinf=0, neginf=0)
