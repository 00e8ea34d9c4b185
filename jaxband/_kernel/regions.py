"""Convex regions that hold the true coefficients, and bounds on linear functions over them.

Proof: docs/proofs/whole.md, "From the set to the band".
"""

import abc
import math

import jax.numpy as jnp
from jax import Array

from .._core import grid
from .._core.batching import at_a_time
from .._core.ellipsoid_in_ball import EllipsoidInBall
from .._core.fields import expect
from .._core.numerics import Bounds, intersect
from .._core.tree import Node, static


class Region(Node, abc.ABC):
    """A convex set that holds the true coefficients a whenever the guarantee holds."""

    @abc.abstractmethod
    def bounds(self, functionals: Array) -> Bounds:
        """Bounds on functional·a for each row of `functionals` (b, r)."""

    def values(self, t: Array, phi: Array) -> Bounds:
        """Bounds on φ(t)·a. A region may use t to be tighter or faster than `bounds`."""
        return self.bounds(phi)

    @abc.abstractmethod
    def check(self, sizes: dict[str, int]) -> None:
        """Refuse a loaded region whose arrays have inconsistent `sizes`."""


class Tube(Node):
    """Simultaneous bounds at the grid nodes, which extend to every point between them.

    φ(t) is the interpolant of the nodes' features plus a small vector δ(t). The nodes bound the
    first part of φ(t)·a and the ellipsoid bounds δ(t)·a, so no smoothness is assumed.
    """

    psi: Array  # (nodes, r): the nodes' features in the ellipsoid's singular basis
    lower: Array
    upper: Array
    multipliers: Array
    cells: tuple[int, ...] = static()
    repeats: Array | None = None  # the inputs whose bounds follow those of the grid

    def interpolate(self, t: Array, psi: Array) -> tuple[Array, Array, Array]:
        """The interpolated lower and upper bounds, and δ(t) in columns like `psi` (r, b)."""
        lower = upper = jnp.zeros(len(t))
        if self.repeats is None:
            corners = grid.corners(self.cells, t)
        else:
            corners = grid.corners_or_repeat(self.cells, t, self.repeats)
        for index, weight in corners:
            lower += weight * self.lower.at[index].get(mode="promise_in_bounds")
            upper += weight * self.upper.at[index].get(mode="promise_in_bounds")
            psi -= weight * self.psi.at[index].get(mode="promise_in_bounds").T
        return lower, upper, psi


class DirectRegion(Region):
    """The ellipsoid within the unit ball, intersected with a tube if there is one."""

    intersection: EllipsoidInBall
    multipliers: Array | None  # shared by all queries; None if each finds its own by bisection
    tube: Tube | None

    def bounds(self, functionals: Array) -> Bounds:
        return self.intersection.bounds(functionals)

    def values(self, t: Array, phi: Array) -> Bounds:
        if self.multipliers is None:
            return self.bounds(phi)
        return _values(self.intersection, self.multipliers, self.tube, t, phi)

    def check(self, sizes: dict[str, int]) -> None:
        expect(sizes["k"] >= sizes["r"], "a whole ellipsoid")
        shared = [self.multipliers, None if self.tube is None else self.tube.multipliers]
        expect(all(each is None or len(each) <= 256 for each in shared), "a few multipliers")
        if self.tube is not None:
            repeats = 0 if self.tube.repeats is None else len(self.tube.repeats)
            nodes = math.prod(count + 1 for count in self.tube.cells)
            expect(nodes + repeats == sizes["g"], "a whole tube")


@at_a_time(8)
def _values(
    intersection: EllipsoidInBall, multipliers: Array, tube: Tube | None, t: Array, phi: Array
) -> Bounds:
    psi = intersection.rotation @ phi.T
    bounds = intersection.shared_bounds(psi, multipliers)
    if tube is None:
        return bounds
    lower, upper, rest = tube.interpolate(t, psi)
    below, above = intersection.shared_bounds(rest, tube.multipliers)
    return intersect(bounds, (lower + below, upper + above))
