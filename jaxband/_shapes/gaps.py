"""Bounds on the curve between two knots, from the bounds at those knots and the shape.

Gap g lies between knots g − 1 and g, so the first and the last gap are unbounded. Proof:
docs/proofs/shapes.md, section 4.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from .._base.knots import Place
from .._core.numerics import Bounds, Scalar, finite, rounding
from .._core.order import greater, largest, largest_in_ranges, lesser, smallest
from .constraints import Constraints
from .knot_bounds import KnotBounds

_PARTS = 8  # width
"""For an integral or a maximum, a gap is cut into this many parts, each with its best bound."""


def _times(slope: Array, distance: Array) -> Array:
    """An upper bound on slope · distance, for a distance of 0 or more."""
    return jnp.where(jnp.isfinite(slope), finite(slope) * distance, jnp.inf)


class Side(NamedTuple):
    """One side of the band: upper bounds on f, or upper bounds on −f."""

    knots: Array
    used: Array  # the number of knots in use
    own: KnotBounds
    other: KnotBounds  # those of the opposite side
    constraints: Constraints
    valley: bool  # whether it is the negative of a curve with one peak

    @property
    def reach(self) -> Array:
        return stop_gradient(jnp.abs(self.knots).max())

    def _around(self, gap: Array, values: Array) -> Bounds:
        """The values at a gap's two knots, with inf for a knot that it lacks."""
        return jnp.where(gap > 0, values[gap - 1], jnp.inf), jnp.where(
            gap < self.used, values[gap], jnp.inf
        )

    def _distances(self, gap: Array, t: Array) -> Bounds:
        behind, ahead = t - self.knots[jnp.maximum(gap - 1, 0)], self.knots[gap] - t
        return jnp.where(behind < 0, 0, behind), jnp.where(ahead < 0, 0, ahead)

    def _throughout(self, gap: Array) -> Bounds:
        """Upper bounds on the slope in a whole gap, and on its negative."""
        low, high = (
            jnp.inf if end is None else sign * end
            for end, sign in zip(self.constraints.slope, (-1, 1), strict=True)
        )
        return tuple(  # type: ignore[return-value]
            jnp.where((gap > side.falls_from) | (gap <= side.falls_until), lesser(end, 0), end)
            for side, end in ((self.own, high), (self.other, low))
        )

    def curves(self, gap: Array, t: Array) -> Array:
        """A stack of upper bounds at t, each of which is a parabola throughout the gap."""
        (left, right), (behind, ahead) = self._around(gap, self.own.value), self._distances(gap, t)
        (rise, fall), (least, most) = self._throughout(gap), self.constraints.curvature
        reach = self.reach + jnp.abs(t)

        def onward(start: Array, slope: Array, distance: Array, bend: Scalar = 0.0) -> Array:
            value = start + _times(slope, distance) + bend * distance**2 / 2
            return value + rounding(start, slope * reach, bend * distance * reach)

        curves = [onward(left, rise, behind), onward(right, fall, ahead)]
        if most is not None:
            rise = self._around(gap, self.own.slope)[0]
            fall = self._around(gap, self.other.slope)[1]
            curves += [onward(left, rise, behind, most), onward(right, fall, ahead, most)]
        if least is not None:
            length, change = behind + ahead, finite(right) - finite(left)
            # Two knots can round to one t. A point between them may then be at either end.
            apart, length = length > 0, jnp.where(length > 0, length, 1)
            share_error = jnp.where(apart, lesser(rounding(reach) / length, 1), 1)
            allowance = stop_gradient(jnp.abs(change) * share_error)
            chord = finite(left) + change * behind / length - least * behind * ahead / 2
            chord += allowance + rounding(left, right, least * length * reach)
            curves.append(jnp.where(jnp.isfinite(left + right), chord, jnp.inf))
        if self.valley:
            curves.append(greater(left, right))
        if (high := self.constraints.values[1]) is not None:
            curves.append(jnp.full_like(t, high + rounding(high) / 8))
        return jnp.stack(jnp.broadcast_arrays(*curves))

    def at(self, gap: Array, t: Array, on_knot: Array) -> Array:
        between, own = smallest(self.curves(gap, t)), self.own.value[gap - 1]
        return jnp.where(on_knot & ~(between < own), own, between)

    def _in_parts(self, gap: Array, start: Array, end: Array) -> tuple[Array, Array, Array]:
        """The `curves` at the start, the middle and the end of each of a few parts."""
        shares = jnp.arange(2 * _PARTS + 1.0)[:, None] / (2 * _PARTS)
        curves = self.curves(gap, start + shares * (end - start))
        return curves[:, :-1:2], curves[:, 1::2], curves[:, 2::2]

    def top(self, gap: Array, start: Array, end: Array) -> Array:
        """An upper bound on the curve from `start` to `end` within one gap, excluding its knots."""
        a, b, c = self._in_parts(gap, start, end)
        # A parabola exceeds its higher end by at most what its middle exceeds the ends' mean.
        bulge = greater(finite(b) - (finite(a) + finite(c)) / 2, 0)
        return largest(smallest(greater(a, c) + bulge + rounding(a, b, c)))

    def over(self, first: Place, second: Place) -> Array:
        """An upper bound on the curve everywhere from one place to a later one."""
        same, inner = first.gap == second.gap, jnp.arange(1, len(self.knots), dtype=jnp.int32)
        whole = self.top(inner, self.knots[:-1], self.knots[1:])
        last = self.top(second.gap, self.knots[second.gap - 1], second.t)
        parts = (
            self.top(first.gap, first.t, jnp.where(same, second.t, self.knots[first.gap])),
            largest_in_ranges(whole, first.gap, second.gap - 1),
            largest_in_ranges(self.own.value, first.gap - first.on_knot, second.gap),
            jnp.where(same | second.on_knot, -jnp.inf, last),
        )
        return functools.reduce(greater, parts)

    def slope(
        self, gap: Array, t: Array, on_knot: Array, span: Scalar = 0.0
    ) -> tuple[Array, Array, Array]:
        """Upper bounds on the slope: at t, and on average over `span` after t and before t."""
        (behind, ahead), (least, most) = self._distances(gap, t), self.constraints.curvature
        left, right = self._around(gap, self.own.slope)
        after, before = jnp.full_like(t, jnp.inf), jnp.full_like(t, jnp.inf)
        here, reach = self._throughout(gap)[0], self.reach + jnp.abs(t) + span
        here = jnp.where(on_knot, lesser(greater(here, self._throughout(gap - 1)[0]), left), here)
        if most is not None:
            here = lesser(here, left + most * behind + rounding(left, most * reach))
        if least is not None:
            here = lesser(here, right - least * ahead + rounding(right, least * reach))
        if most is not None:
            after = here + most * span / 2 + rounding(here, most * reach)
        if least is not None:
            before = here - least * span / 2 + rounding(here, least * reach)
        return here, after, before

    def steepest(self, first: Place, second: Place, mean: bool = False) -> Array:
        """An upper bound on the slope from one place to a later one, or on its `mean` there."""
        span = greater(second.t - first.t, 0) * (1 if mean else 2)
        falls = (first.gap > self.own.falls_from) | (
            second.gap - second.on_knot <= self.own.falls_until
        )
        (at_first, after, _), (at_second, _, before) = (
            self.slope(*place, span) for place in (first, second)
        )
        if not mean:  # The curvature may make the slope greatest at the place itself.
            after, before = greater(at_first, after), greater(at_second, before)
        slopes = [after, before, jnp.where(falls, 0, jnp.inf)]
        if (high := self.constraints.slope[1]) is not None:
            slopes.append(high)
        return functools.reduce(lesser, slopes)

    def rise(self, first: Place, second: Place) -> Array:
        """An upper bound on f(second) − f(first), from the slopes, where second is the later."""
        slope, span = self.steepest(first, second, mean=True), greater(second.t - first.t, 0)
        return _times(slope, span) + rounding(slope * first.t, slope * second.t)

    def area(self, gap: Array, start: Array, end: Array) -> Array:
        """An upper bound on the integral over a part of one gap, by Simpson's rule.

        The bound is not 0 for equal `start` and `end`, since two places can round to one t.
        """
        a, b, c = self._in_parts(gap, start, end)
        mean = smallest((a + 4 * b + c) / 6 + 2 * rounding(a, b, c)).mean(axis=0)
        return _times(mean, end - start) + rounding(mean * start, mean * end)
