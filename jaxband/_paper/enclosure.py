"""The paper's set Z: an ellipsoid that holds the curve's values at d of the inputs."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from .._core.linalg import ridge_qr, upper_inverse
from .._core.numerics import epsilon, norm, root, with_derivative
from .._engine.sample import ConfidenceSet
from .._solvers.lens import Lens

_LEVEL_SHARE = 0.25
"""Weight of the level when it joins the ellipsoid. Any weight in (0, 1) is valid."""


class Enclosure(NamedTuple):
    """{center + shape u : ‖u‖ ≤ 1}, which holds the true coefficients a.

    Its image under evaluation at the d inputs is Z, so no Gram matrix is inverted.
    """

    center: Array
    shape: Array
    empty: Array


def _lens(evidence: ConfidenceSet) -> Lens:
    """The ellipsoid within the ball, with the level as one more row if it is bounded."""
    level = evidence.level
    if level is None:
        return Lens.of(evidence.matrix, evidence.target, evidence.radius)

    def reciprocal(radius: Array) -> Array:
        return jnp.where(jnp.isfinite(radius), 1 / jnp.where(jnp.isfinite(radius), radius, 1), 0)

    share = jnp.where(jnp.isfinite(level.radius), _LEVEL_SHARE, 0.0)
    first = jnp.sqrt(1 - share) * reciprocal(evidence.radius)
    second = jnp.sqrt(share) * reciprocal(level.radius)
    matrix = jnp.vstack([first * evidence.matrix, second * level.functional])
    return Lens.of(matrix, jnp.append(first * evidence.target, second * level.value), 1.0)


def enclose(evidence: ConfidenceSet, phi: Array) -> Enclosure:
    """Of the ellipsoids around the lens, the one whose image under `phi` (d, r) is smallest."""
    lens = _lens(evidence)
    # A fixed lattice, so that the choice is locally constant in the data.
    lattice = jnp.exp2(jnp.arange(-60, 61) / 4)
    _, inverse, square = stop_gradient(lens).ellipsoid(lattice)
    mu = lattice[jnp.argmin(square * (inverse @ jnp.sum((phi @ lens.rotation.T) ** 2, axis=0)))]

    frame, factor = ridge_qr(lens.matrix, jnp.sqrt(mu))
    inverse = upper_inverse(factor)
    center = inverse @ (frame.T @ lens.target)
    used = norm(lens.matrix @ center - lens.target) ** 2 + mu * center @ center
    # The value comes from the lens's formula, which does not cancel.
    radius = root(with_derivative(lens.ellipsoid(mu)[2], -used)) + epsilon()
    return Enclosure(lens.rotation.T @ center, radius * lens.rotation.T @ inverse, lens.is_empty())
