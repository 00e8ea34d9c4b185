"""Bounds on linear functions over the intersection of an ellipsoid with the unit ball.

For every multiplier μ > 0 the set {‖A a − z‖ ≤ 1} ∩ {‖a‖ ≤ 1} lies in the single ellipsoid {‖A a −
z‖² + μ‖a‖² ≤ 1 + μ}, over which a linear function has a closed form. So any μ gives a valid bound
and the best μ gives the optimum.

Proof: docs/proofs/whole.md, "From the set to the band".
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from . import loops
from .bisection import bisect
from .linalg import svd
from .numerics import Bounds, Scalar, epsilon, norm, precise, root, working
from .tree import Node

_LATTICE = np.exp2(np.arange(-160, 352) / 8)  # width
"""The candidates for shared multipliers. On a lattice they are locally constant in the data."""


class EllipsoidInBall(Node):
    """The intersection in the singular basis of A, where every multiplier's ellipsoid is diagonal.

    The basis carries no derivative: that of an SVD is noise at clustered singular values.
    Derivatives flow through `matrix` and `target` instead, by the envelope theorem.
    """

    rotation: Array  # (r, r): Vᵀ, which takes a functional into the singular basis
    singular: Array  # (r,)
    matrix: Array  # (k, r), diag(singular) up to rounding; k ≥ r
    target: Array  # (k,)

    @staticmethod
    def of(matrix: Array, target: Array, radius: Scalar) -> "EllipsoidInBall":
        """{‖matrix a − target‖ ≤ radius} ∩ ball. The ball alone if anything is not finite."""
        missing = max(0, matrix.shape[1] - len(matrix))
        matrix, target = jnp.pad(matrix, ((0, missing), (0, 0))), jnp.pad(target, (0, missing))
        radius += 4 * epsilon() * (norm(matrix, (0, 1)) + norm(target))
        known = jnp.isfinite(radius) & (radius > 0)
        radius = jnp.where(known, radius, 1.0)
        matrix, target = (jnp.where(known, part, 0.0) / radius for part in (matrix, target))
        return EllipsoidInBall.rotated(matrix, target)

    @staticmethod
    def rotated(matrix: Array, target: Array) -> "EllipsoidInBall":
        """{‖matrix a − target‖ ≤ 1} ∩ ball, for a tall matrix, with no allowance for rounding."""
        left, singular, right = svd(matrix)
        return EllipsoidInBall(right, singular, left.T @ matrix @ right.T, left.T @ target)

    def within(self, radius: Array) -> "EllipsoidInBall":
        """With another radius in the place of 1. The ball alone if that is not finite."""
        known = jnp.isfinite(radius) & (radius > 0)
        gain = jnp.where(known, 1 / jnp.where(known, radius, 1), 0)
        singular = stop_gradient(gain) * self.singular
        return EllipsoidInBall(self.rotation, singular, gain * self.matrix, gain * self.target)

    def ellipsoid(self, mu: Array) -> tuple[Array, Array, Array]:
        """Centre (..., r), inverse diagonal (..., r) and squared radius (...) for each μ."""
        s, size = self.singular, len(self.singular)
        inverse = 1 / (s * s + mu[..., None])
        z = self.target[:size]
        used = jnp.sum(z * z * (mu[..., None] * inverse), -1) + jnp.sum(self.target[size:] ** 2)
        square = (1 + mu) * (1 + 16 * epsilon()) - used * (1 - 16 * epsilon())
        return s * inverse * z, inverse, square

    def is_empty(self) -> Array:
        """True only if some multiplier proves that the ellipsoid misses the ball."""
        return jnp.any(self.ellipsoid(working(_LATTICE[::2]))[2] < 0)

    def best_multipliers(self, psi: Array) -> Array:
        """The μ that minimises the upper bound of each rotated functional, (b, r) → (b,)."""
        intersection = stop_gradient(self)

        def too_large(mu: Array, psi: Array) -> Array:
            center, step, _ = _maximiser(intersection, psi, mu)
            return jnp.sum((center + step) ** 2) < 1

        highest = jnp.minimum(
            1e9 * (1 + intersection.singular[0] ** 2), 1e-4 * jnp.finfo(psi.dtype).max
        )
        return bisect(too_large, 1e-9, highest, stop_gradient(psi))

    def bounds(self, functionals: Array) -> Bounds:
        """Exact minimum and maximum of each row of `functionals` (b, r), by bisection."""
        psi = functionals @ self.rotation.T
        both = jnp.concatenate([-psi, psi])
        upper = _upper(self, both, self.best_multipliers(both))
        return -upper[: len(psi)], upper[len(psi) :]

    def choose_multipliers(self, psi: Array, count: int, stride: int = 1) -> Array:
        """Choose `count` multipliers for all queries to share, greedily.

        Each is the best for whichever of the functionals `psi` has the loosest bound so far. A
        `stride` above 1 thins the candidates and the functionals.
        """
        intersection, psi, lattice = stop_gradient(
            (self, psi[::stride], jnp.asarray(working(_LATTICE[::stride])))
        )
        lower, upper = _candidates(intersection, psi.T, lattice)
        reach = jnp.hstack([-lower, upper])
        least = reach.min(axis=0)
        width = jnp.tile(least[: len(psi)] + least[len(psi) :], 2) + epsilon() ** 2

        def add(excess: Array, _: None) -> tuple[Array, Array]:
            best = jnp.argmin(reach[:, jnp.argmax(excess)])
            return jnp.minimum(excess, (reach[best] - least) / width), best

        return lattice[loops.scan(add, jnp.full_like(least, jnp.inf), length=count)[1]]

    def nearby_multipliers(self) -> Array:
        """Multipliers that need no search: powers of 2 around the least squared radius."""
        least = stop_gradient(self).ellipsoid(working(_LATTICE[::8]))[2].min()
        return jnp.exp2(jnp.floor(jnp.log2(jnp.maximum(least, 1e-9))) + working(np.arange(-10, 14)))

    def shared_bounds(self, psi: Array, multipliers: Array) -> Bounds:
        """Bounds on rotated functionals, given as columns (r, b), in two matrix products."""
        return _shared(self, psi, multipliers)


def _maximiser(intersection: EllipsoidInBall, psi: Array, mu: Array) -> tuple[Array, Array, Array]:
    """Centre of μ's ellipsoid, the step to its maximiser, and twice the Lagrange multiplier."""
    center, inverse, square = intersection.ellipsoid(mu)
    length = root(jnp.sum(psi * psi * inverse, -1))
    radius = root(square)
    stride = radius / jnp.where(length > 0, length, 1.0)
    return center, stride[..., None] * psi * inverse, length / jnp.where(radius > 0, radius, 1.0)


def _tangent(
    intersection: EllipsoidInBall,
    psi: Array,
    mu: Array,
    d_intersection: EllipsoidInBall,
    d_psi: Array,
) -> Array:
    """Derivative of the maximum over μ's ellipsoid, from the Lagrangian at its maximiser."""
    center, step, multiplier = _maximiser(intersection, psi, mu)
    size = len(intersection.singular)
    # S·centre − z in the form that does not cancel.
    near = (
        intersection.singular * step
        - intersection.target[:size] * mu[:, None] * intersection.ellipsoid(mu)[1]
    )
    far = jnp.broadcast_to(-intersection.target[size:], (len(psi), len(intersection.target) - size))
    point = center + step
    moved = point @ d_intersection.matrix.T - d_intersection.target
    return jnp.sum(d_psi * point, -1) - multiplier * jnp.sum(jnp.hstack([near, far]) * moved, -1)


@jax.custom_jvp
def _upper(intersection: EllipsoidInBall, psi: Array, mu: Array) -> Array:
    center, inverse, square = intersection.ellipsoid(mu)
    return jnp.sum(psi * center, -1) + root(square * jnp.sum(psi * psi * inverse, -1))


@_upper.defjvp
@precise
def _upper_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    intersection, psi, mu = primals
    return _upper(*primals), _tangent(intersection, psi, mu, tangents[0], tangents[1])


def _candidates(intersection: EllipsoidInBall, psi: Array, multipliers: Array) -> Bounds:
    center, inverse, square = intersection.ellipsoid(multipliers)
    middle = center @ psi
    reach = jnp.sqrt((inverse * jnp.maximum(square, 0)[:, None]) @ (psi * psi))
    return middle - reach, middle + reach


@jax.custom_jvp
def _shared(intersection: EllipsoidInBall, psi: Array, multipliers: Array) -> Bounds:
    lower, upper = _candidates(intersection, psi, multipliers)
    # Spelled out, the reductions fuse with the square root into one pass over the block.
    return functools.reduce(jnp.maximum, lower), functools.reduce(jnp.minimum, upper)


@_shared.defjvp
@precise
def _shared_jvp(primals: Any, tangents: Any) -> tuple[Bounds, Bounds]:
    (intersection, psi, multipliers), (d_intersection, d_psi, _) = primals, tangents
    lower, upper = _candidates(*primals)
    return (lower.max(axis=0), upper.min(axis=0)), (
        -_tangent(
            intersection, -psi.T, multipliers[lower.argmax(axis=0)], d_intersection, -d_psi.T
        ),
        _tangent(intersection, psi.T, multipliers[upper.argmin(axis=0)], d_intersection, d_psi.T),
    )
