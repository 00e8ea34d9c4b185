"""The fitted result: all that a question needs, in inner units."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .._core.blocks import map_blocks
from .._core.grid import confine, inside
from .._core.numerics import Bounds, Scalar, epsilon
from .._core.status import Status
from .._core.tree import Node
from .._engine.sample import ConfidenceSet
from .._features.base import Features, Points
from .._solvers.interior import Polytope
from .._solvers.lens import Lens

Answer = tuple[Bounds, Array]
"""Bounds, and whether they hold."""


class Region(Node):
    """A convex set that holds the true coefficients a whenever the guarantee holds."""

    def bounds(self, functionals: Array) -> Bounds:
        """Bounds on functional·a for each row of `functionals` (b, r)."""
        raise NotImplementedError

    def values(self, t: Array, phi: Array) -> Bounds:
        """Bounds on φ(t)·a, where a region may know more, or be faster, than in `bounds`."""
        return self.bounds(phi)


class NormRegion(Region):
    """A lens or a polytope in coordinates where a bound on the norm is the unit ball."""

    to_ball: Array  # turns a functional of a into one of those coordinates
    body: Lens | Polytope

    def bounds(self, functionals: Array) -> Bounds:
        return self.body.bounds(functionals @ self.to_ball)


class Anchors(Node):
    """The d rows that carry a paper method's constraint, and the curve's values there.

    Attributes:
        rows: Their indices in x, shape (d,).
        lower: The paper's ν_k.
        upper: The paper's μ_k.
        center: The centre of the paper's ellipsoid Z = {center + shape u : ‖u‖ ≤ 1}.
        shape: Its shape, (d, features). Z omits the features' remainder; ν and μ include it.
    """

    rows: Array
    lower: Array
    upper: Array
    center: Array
    shape: Array


class Fitted(Node):
    """What a method makes of the data. No array's shape depends on the rows, but `anchors`."""

    status: Array
    features: Features
    region: Region
    evidence: ConfidenceSet
    norm_bound: Array | None = None
    anchors: Anchors | None = None

    @property
    def width(self) -> int:
        """Numbers that a question holds for each point."""
        return self.features.size

    @property
    def work(self) -> int:
        """The size of the job for each point. A polytope solves a program for it."""
        solves = isinstance(getattr(self.region, "body", None), Polytope)
        return self.width * (1000 if solves else 1)

    def deviation(self, side: Array) -> Array:
        return self.features.deviation(side)


def verdict(fault: Array, empty: Array, *parts: Any) -> Array:
    """The status: a fault of the arguments, or else what the region shows.

    `empty` says whether the region is proven to hold no curve of the space. Its `parts` must be
    finite.
    """
    numbers = jnp.concatenate([jnp.ravel(a).astype(float) for a in jax.tree.leaves(parts)])
    status = jnp.where(jnp.isfinite(numbers).all(), 0, int(Status.NUMERICAL_FAILURE))
    status = jnp.where(empty, int(Status.CONTRADICTION), status)
    return jnp.where(fault != 0, fault, status).astype(jnp.int32)


def over_boxes(
    mean: Callable[[Array, Array], Bounds],
    error: Array,
    start: Points,
    end: Points,
    origin: Scalar,
    wide: int,
) -> Answer:
    """Integrals of origin + f, from bounds on the mean of f between two corners.

    An accelerator takes `wide` boxes at a time.
    """

    def one(ends: tuple[Array, Array]) -> Answer:
        low, high = confine(ends[0]), confine(ends[1])
        lower, upper = mean(low, high)
        products = jnp.prod(high - low) * (origin + jnp.stack([lower, upper]))
        # Rounding moves the faces too, which adds or drops a sliver of the whole curve.
        sliver = jnp.sum(error + 2 * epsilon()) * 2 ** len(low) * (1 + jnp.abs(origin))
        known = inside(ends[0], error) & inside(ends[1], error) & (lower <= upper)
        return (products.min() - sliver, products.max() + sliver), known

    return map_blocks(jax.vmap(one), (start.t, end.t), 1, wide)
