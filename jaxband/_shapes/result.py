"""The result for a shape, which answers every question from its bounds at the knots.

Proof: docs/proofs/shapes.md, section 4.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base.knots import KnotResult, Place
from .._base.noise import noise_traits
from .._base.route import Answer, Record
from .._base.rows import Data, Points
from .._base.space import Space, space_traits
from .._core.fields import expect
from .._core.numerics import Bounds, Scalar, epsilon, finite, namespace, rounding
from .._core.order import greater, largest, lesser, smallest
from .._core.sums import running_sums
from .._core.tree import on_host
from .constraints import Constraints
from .gaps import Side
from .knot_bounds import KnotBounds
from .traits import OnStretches


class ShapeResult(KnotResult):
    """Bounds at the knots, which the constraints extend to the gaps between them."""

    constraints: Constraints
    upper: KnotBounds
    below: KnotBounds  # for −f
    estimate: Array  # at the knots
    critical: Array  # the test's critical value, kept to explain a contradiction

    def is_finite_somewhere(self) -> Any:
        xp = namespace(self.upper)
        return (xp.isfinite(self.upper.value) | xp.isfinite(self.below.value)).any()

    def rows(self, space: Space, data: Data) -> tuple[Any, Any, Any]:
        (t, lost, _), y, _, weight = jax.tree.map(lambda leaf: np.asarray(leaf, float), data.rows)
        x = float(self.origin) + (t[:, 0] + lost.sum(axis=(1, 2)))
        return space_traits(space).axis.back(x), y, (weight * float(data.reference)) ** 2

    @property
    def _sides(self) -> tuple[Side, Side]:
        knots, constraints = (self.knots, self.count), self.constraints
        return (
            Side(*knots, self.below, self.upper, constraints.negated, constraints.peaked),
            Side(*knots, self.upper, self.below, constraints, False),
        )

    def _bounds(self, place: Place) -> Bounds:
        below, upper = (side.at(*place) for side in self._sides)
        return -below, upper

    def _estimate(self, gap: Array, t: Array) -> Array:
        """Interpolate the estimate linearly, or by parabolas if the curvature is bounded."""
        (low, high), curvature = self.constraints.slope, self.constraints.curvature
        lengths, last = jnp.diff(self.knots), jnp.maximum(self.count - 2, 0)
        slopes = jnp.where(
            lengths > 0, jnp.diff(self.estimate) / jnp.where(lengths > 0, lengths, 1), 0
        )
        t = jnp.clip(t, *self.ends)
        piece, knot = jnp.clip(gap - 1, 0, last), jnp.clip(gap - 1, 0, self.count - 1)
        slope = slopes[piece]
        if not self.constraints.curved:
            level = jnp.clip(
                0.0, -jnp.inf if low is None else low, jnp.inf if high is None else high
            )
            slope = jnp.where((gap > 0) & (gap < self.count), slope, level)
        if any(end is None for end in curvature):
            return self.estimate[knot] + slope * (t - self.knots[knot])
        # The slope runs straight from the middle of one piece to that of the next.
        used, middles = jnp.arange(len(lengths)) <= last, self.knots[:-1] + lengths / 2
        steps = jnp.where(used[1:], jnp.diff(middles) * (slopes[:-1] + slopes[1:]) / 2, 0)
        heights = jnp.pad(jnp.cumsum(steps), (1, 0))
        short = (self.estimate[:-1] + self.estimate[1:]) / 2 - heights
        heights += jnp.mean(short, where=used)
        other = jnp.clip(jnp.where(t < middles[piece], piece - 1, piece + 1), 0, last)
        run, offset = middles[other] - middles[piece], t - middles[piece]
        bend = (slopes[other] - slope) / jnp.where(run != 0, run, 1)
        bend = jnp.where(run != 0, bend, jnp.clip(0.0, *curvature))
        return heights[piece] + slope * offset + bend * offset**2 / 2

    def values(self, error: Array, points: Points) -> tuple[Answer, Array]:
        place, known = self._place(points)
        lower, upper = self._bounds(place)
        estimate = jnp.clip(self._estimate(place.gap, place.t), lower, upper)
        return ((lower, upper), known), jnp.where(self.status == 0, estimate, 0.0)

    def difference(self, error: Array, first: Points, second: Points) -> Answer:
        earlier, later, forward, equal, known = self._in_order(second, first)
        (start, end), sides = map(self._bounds, (earlier, later)), self._sides
        fall = start[1] - end[0] + rounding(start[1], end[0])
        rise = end[1] - start[0] + rounding(end[1], start[0])
        fall = lesser(sides[0].rise(earlier, later), fall)
        rise = lesser(sides[1].rise(earlier, later), rise)
        lower, upper = jnp.where(forward, -fall, -rise), jnp.where(forward, rise, fall)
        return (jnp.where(equal, 0, lower), jnp.where(equal, 0, upper)), known

    def derivative(self, error: Array, points: Points, axis: int) -> Answer:
        place, known = self._place(points)
        fall, rise = (side.slope(*place)[0] for side in self._sides)
        return (-fall - rounding(fall), rise + rounding(rise)), known

    def slopes_between(self, error: Array, start: Points, end: Points) -> Answer:
        earlier, later, _, _, known = self._in_order(start, end)
        fall, rise = (side.steepest(earlier, later) for side in self._sides)
        return (-fall - rounding(fall), rise + rounding(rise)), known

    def integral(self, error: Array, start: Points, end: Points, origin: Scalar) -> Answer:
        earlier, later, forward, equal, known = self._in_order(start, end)
        same, inner = earlier.gap == later.gap, jnp.arange(1, len(self.knots), dtype=jnp.int32)

        def area(side: Side) -> Array:
            whole = side.area(inner, self.knots[:-1], self.knots[1:])
            whole = jnp.where(inner < self.count, whole, 0)
            columns = jnp.column_stack(
                [finite(whole), jnp.abs(finite(whole)), ~jnp.isfinite(whole)]
            )
            first = jnp.minimum(earlier.gap, jnp.maximum(later.gap - 1, 0))
            last = jnp.maximum(later.gap - 1, 0)
            total, size, unbounded = sum(
                part[last] - part[first] for part in running_sums(columns)
            ).T  # type: ignore[union-attr]
            head = side.area(
                earlier.gap, earlier.t, jnp.where(same, later.t, self.knots[earlier.gap])
            )
            tail = side.area(later.gap, self.knots[later.gap - 1], later.t)
            parts = jnp.where(equal, 0, head), jnp.where(same | later.on_knot, 0, tail)
            lost = rounding(size, *parts) + 64 * epsilon() * rounding(columns[:, 1].sum())
            return jnp.where(unbounded > 0, jnp.inf, total + parts[0] + parts[1] + lost)

        below, upper = map(area, self._sides)
        return (jnp.where(forward, -below, -upper), jnp.where(forward, upper, below)), known

    def span(self, error: Array, start: Points, end: Points) -> Answer:
        earlier, later, _, _, known = self._in_order(start, end)
        below, upper = (side.over(earlier, later) for side in self._sides)
        return (-below, upper), known

    @property
    def edges(self) -> tuple[Array, Array]:
        xp = namespace(self.knots)
        ends, knots = on_host((self.ends, self.knots))
        ends = xp.where(xp.isfinite(ends), ends, xp.stack([knots[0], knots[-1]]))
        first, last = xp.minimum(ends[:1], knots[0]), xp.maximum(ends[1:], knots[-1])
        return self.origin, xp.concatenate([first, knots, last])

    def extremum(self, detail: tuple[float, ...], sign: int) -> tuple[Answer, Array]:
        against, side = self._sides[::sign]
        edges, size = self.edges[1], len(self.knots)
        gap = jnp.minimum(jnp.arange(size + 1, dtype=jnp.int32), self.count)
        start, end = edges[:-1], edges[1:]
        tops = side.top(gap, start, end)
        at_knots = jnp.pad(side.own.value, 1, constant_values=-jnp.inf)
        # A gap between two knots is never empty, even if they round to one t.
        nonempty = (end > start) | ((gap > 0) & (gap < self.count))
        tops = greater(jnp.where(nonempty, tops, -jnp.inf), greater(at_knots[:-1], at_knots[1:]))
        # The domain's ends were rounded outward, and a value that f reaches must be from within it.
        outer = jnp.stack([start[0], end[-1]])
        inner = outer + jnp.array([2, -2]) * epsilon() * jnp.abs(outer).max()
        reachable = jnp.stack([inner[0] < self.knots[0], inner[1] > self.knots[-1]])
        at_ends = jnp.where(reachable, against.curves(gap[::size], inner), jnp.inf)
        at_ends = smallest(at_ends.ravel())
        # The check of the rows lets one lie outside the domain by a rounding error of its length.
        within = (self.ends[0] <= self.knots) & (self.knots <= self.ends[1])
        reached = -lesser(jnp.where(within, against.own.value, jnp.inf).min(), at_ends)
        highest = largest(tops)
        bounds = (reached, highest) if sign > 0 else (-highest, -reached)
        return (bounds, jnp.array(True)), (tops >= reached) | (self.status != 0)

    def check(self, record: Record, sizes: dict[str, int]) -> None:
        expect(
            record.data.rows.points.floats is not None and record.sequence is None,
            "the space's rows",
        )
        expect(
            0 <= self.count <= sizes["g"] and sizes["g"] > 1 and sizes["d"] == 1,
            "a count of the knots",
        )
        expect(isinstance(noise_traits(record.noise), OnStretches), "a noise model for a shape")
