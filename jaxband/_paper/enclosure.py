"""The paper's set Z: an ellipsoid that holds the curve's values at d of the inputs.

Proof: docs/proofs/paper.md.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from .._core.linalg import ridge_qr, upper_inverse
from .._core.numerics import epsilon, norm, root, with_derivative
from .._kernel.sets.confidence_set import ConfidenceSet

_MEAN_SHARE = 0.25  # width
"""Weight of the curve's mean when it joins the ellipsoid. Any weight in (0, 1) is valid."""


class Enclosure(NamedTuple):
    """{center + shape u : ‖u‖ ≤ 1}, which holds the true coefficients a.

    Its image under evaluation at the d inputs is Z, so no Gram matrix is inverted.
    """

    center: Array
    shape: Array
    empty: Array


def enclose(evidence: ConfidenceSet, phi: Array) -> Enclosure:
    """Enclose the confidence set in the ellipsoid whose image under `phi` (d, r) is smallest."""
    intersection = evidence.intersection(_MEAN_SHARE)
    # A fixed lattice, so that the choice is locally constant in the data.
    lattice = jnp.exp2(jnp.arange(-60, 61) / 4)
    _, inverse, square = stop_gradient(intersection).ellipsoid(lattice)
    mu = lattice[
        jnp.argmin(square * (inverse @ jnp.sum((phi @ intersection.rotation.T) ** 2, axis=0)))
    ]

    frame, factor = ridge_qr(intersection.matrix, jnp.sqrt(mu))
    inverse = upper_inverse(factor)
    center = inverse @ (frame.T @ intersection.target)
    used = norm(intersection.matrix @ center - intersection.target) ** 2 + mu * center @ center
    # The value comes from the diagonal form, which does not cancel.
    radius = root(with_derivative(intersection.ellipsoid(mu)[2], -used)) + epsilon()
    return Enclosure(
        intersection.rotation.T @ center,
        radius * intersection.rotation.T @ inverse,
        intersection.is_empty(),
    )
