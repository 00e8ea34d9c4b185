"""The base of results that hold their bounds at knots on one axis: shapes and replicates.

Gap g lies between knots g − 1 and g. Inner units are the user's own, except that x is measured from
an origin. Proof: docs/proofs/axes.md.
"""

import dataclasses
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.fields import INTEGER, array
from .._core.numerics import AnyArray, Bounds, epsilon, finite, namespace, rounding, working
from .._core.tree import is_traced, on_host, unchecked
from . import inexact
from .axis import Axis
from .box import Box
from .positions import as_floats, in_parts, positions, preceding, storage_error, well_separated
from .route import Answer, Cost, Result
from .rows import Points
from .space import Space, box_of, space_traits
from .units import Units

SAVED_KNOTS: dict[str, Any] = {
    "status": INTEGER,
    "origin": array(finite=True),
    "ends": array("2"),
    "knots": array("g"),
    "fine": array("g2"),
    "count": INTEGER,
}
"""The saved fields of a `KnotResult`, where g counts the knots."""


class Place(NamedTuple):
    """Where points lie among the knots."""

    gap: Array
    t: Array
    on_knot: Array  # whether it is exactly at the gap's first knot


class KnotResult(Result):
    """A result whose queries find their gap by bisection.

    A subclass answers the questions at exact points. `inexact` extends those answers to points
    whose x was rounded when it was stored.
    """

    origin: Array
    ends: Array  # (2,): those of the domain, from the origin; infinite if there is none
    knots: Array  # padded with the last
    fine: Array  # (knots, 2): what rounding to the working precision took from each knot
    count: Array

    def __init_subclass__(cls, eq: bool = False) -> None:
        super().__init_subclass__(eq)
        for question in inexact.QUESTIONS:
            if exact := vars(cls).get(question.__name__):
                setattr(cls, question.__name__, inexact.extended(exact, question))

    @property
    def cost(self) -> Cost:
        return Cost(16, 16)

    def detail(self, space: Space) -> tuple[float, ...]:
        return (60.0,)

    def units(self, space: Space) -> Units:
        return Units(working(0.0), working(1.0), working([1.0])).on(
            space_traits(space).axis, self.origin
        )

    def at(self, t: Array) -> Points:
        return Points(t, jnp.zeros((len(t), 2, 1)))

    def breaks(self, space: Space) -> Any:
        return space_traits(space).axis.back(self.sites())

    def sites(self) -> Any:
        """The knots' positions along the axis, on the host."""
        exact = np.asarray(self.knots, float) + np.asarray(self.fine, float).sum(axis=1)
        return float(self.origin) + exact[: max(1, int(self.count))]

    @property
    def has_known_range(self) -> bool:
        return not is_traced((self.origin, self.knots, self.count))

    def extent(self, space: Space) -> Box:
        if space_traits(space).has_domain:
            return box_of(space)
        start, end = space_traits(space).axis.back(self.sites()[[0, -1]]).tolist()
        return dataclasses.replace(box_of(space), lower=(start,), upper=(end,))

    def locate(self, space: Space, x: AnyArray) -> tuple[Points, Any]:
        axis, (origin, knots) = space_traits(space).axis, on_host((self.origin, self.knots))
        points = positions(axis.along(as_floats(x)), origin)
        error = storage_error(x, axis, origin, points.t, abs(knots).max())
        if error is None or not (is_traced(error) or error.any()):
            return points, working([0.0])
        points = points._replace(core=namespace(error).stack([error, error], axis=-2))
        return points, error.max(initial=0)[None]

    def in_working_precision(self) -> Self:
        """This result with its knots split anew for the working precision, which is not its own."""
        origin, knots, fine, ends = on_host((self.origin, self.knots, self.fine, self.ends))
        if is_traced((origin, knots, fine, ends)):
            parts = [working(knots) + working(fine).sum(axis=1), *working(0 * fine).T]
            shift = 0.0
        else:
            shift = float(origin) - float(working(origin))
            parts = in_parts(shift + (knots.astype(float) + fine.astype(float).sum(axis=1)))
        xp, outer = namespace(parts), np.array([0, -1])
        return unchecked(
            self,
            origin=working(origin),
            knots=parts[0],
            fine=xp.stack(parts[1:], axis=1),
            ends=xp.where(ends == knots[outer], parts[0][outer], working(ends + shift)),
        )

    def slopes_between(self, error: Array, start: Points, end: Points) -> Answer:
        """Bounds on the slope from each start to its end, for a curve that is straight in a gap."""
        (first, known), (second, also) = (self.derivative(error, p, 0) for p in (start, end))
        near = self._place(end)[0].gap - self._place(start)[0].gap <= 1
        lower = jnp.where(near, jnp.minimum(first[0], second[0]), -jnp.inf)
        return (lower, jnp.where(near, jnp.maximum(first[1], second[1]), jnp.inf)), known & also

    def outside(self, error: Any, points: Points) -> Any:
        t, (start, end) = np.asarray(points.t)[..., 0], np.asarray(self.ends)
        return (t < start - error[0]) | (t > end + error[0])

    def _place(self, points: Points) -> tuple[Place, Array]:
        """Where each point lies, and whether that is in the domain."""
        t = points.t[:, 0]
        gap, on_knot = preceding(self.knots, self.fine, self.count, points)
        known = on_knot | (jnp.isfinite(t) & (self.ends[0] <= t) & (t <= self.ends[1]))
        return Place(gap, jnp.where(jnp.isfinite(t), t, 0), on_knot), known

    def _in_order(self, first: Points, second: Points) -> tuple[Place, Place, Array, Array, Array]:
        """Sort each pair of points.

        Returns:
            The earlier and the later place; and whether the first point is the earlier, whether
            the two are equal, and whether both are in the domain.
        """
        (one, known), (other, also) = self._place(first), self._place(second)
        forward, equal = jnp.zeros_like(known), jnp.ones_like(known)
        for a, b in zip(*((p.t[:, 0], *p.floats[..., 0].T) for p in (first, second)), strict=True):
            forward, equal = forward | (equal & (a < b)), equal & (a == b)
        earlier, later = (
            Place(*(jnp.where(forward, a, b) for a, b in zip(*pair, strict=True)))
            for pair in ((one, other), (other, one))
        )
        return earlier, later, forward, equal, known & also


def knot_error(x: AnyArray, axis: Axis, origin: AnyArray, knots: AnyArray) -> Any:
    """How far ascending knots may be from the positions that the user's `x` stood for, or None."""
    reach = namespace(knots).abs(knots).max()
    error = storage_error(x, axis, origin, reach, reach)
    if error is None:
        return None
    error = namespace(error).where(well_separated(knots, error), 0 * error, error)
    return error if is_traced(error) or error else None


def around_moved_knots(bounds: Bounds, knots: Array, error: Array) -> Bounds:
    """Widen bounds on a broken line, so that they hold if each knot is off by up to `error`.

    The line moves by at most the error times its slope on the same piece or a neighbouring one.
    """
    lower, upper = bounds
    rise = jnp.maximum(upper[1:] - lower[:-1], upper[:-1] - lower[1:])
    gaps = jnp.diff(knots)
    slopes = jnp.where(jnp.isfinite(rise), finite(rise) / jnp.where(gaps > 0, gaps, 1), jnp.inf)
    slopes = jnp.pad(slopes, 2)
    steepest = jnp.stack([slopes[k : k + len(knots)] for k in range(4)]).max(axis=0)
    moved = error * finite(steepest) * (1 + 8 * epsilon()) + rounding(lower, upper)
    moved = jnp.where(error > 0, jnp.where(jnp.isfinite(steepest), moved, jnp.inf), 0)
    return lower - moved, upper + moved
