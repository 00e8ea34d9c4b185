"""Regions of coefficients. The default is the confidence set within the space's ball."""

import math

import jax.numpy as jnp
from jax import Array

from .._core import grid
from .._core.batching import at_a_time
from .._core.ellipsoid_in_ball import EllipsoidInBall
from .._core.fields import expect
from .._core.numerics import Bounds, intersect
from .._core.tree import Node, static


class Region(Node):
    """A convex set that holds the true coefficients a whenever the guarantee holds."""

    def bounds(self, functionals: Array) -> Bounds:
        """Bounds on functional·a for each row of `functionals` (b, r)."""
        raise NotImplementedError

    def values(self, t: Array, phi: Array) -> Bounds:
        """Bounds on φ(t)·a, where a region may know more, or be faster, than in `bounds`."""
        return self.bounds(phi)

    def check(self, sizes: dict[str, int]) -> None:
        """As for a `Result`."""
        raise NotImplementedError


class Tube(Node):
    """Bounds at the grid nodes, extended to every point with no loss of proof.

    φ(t) is the interpolant of the nodes' features plus a small vector δ(t). The nodes bound
    the first part of φ(t)·a and the lens bounds δ(t)·a, so no smoothness is assumed.
    """

    psi: Array  # (nodes, r): the nodes' features in the lens's basis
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
    """The lens, with multipliers shared by all queries, cut by a tube if there is one."""

    intersection: EllipsoidInBall
    multipliers: Array | None  # None to bisect for each query's own
    tube: Tube | None

    def bounds(self, functionals: Array) -> Bounds:
        return self.intersection.bounds(functionals)

    def values(self, t: Array, phi: Array) -> Bounds:
        if self.multipliers is None:
            return self.bounds(phi)
        return _values(self.intersection, self.multipliers, self.tube, t, phi)

    def check(self, sizes: dict[str, int]) -> None:
        expect(sizes["k"] >= sizes["r"], "a whole lens")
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
