"""What the results have in common that hold their bounds at knots on one axis.

Gap g lies between knots g − 1 and g. Inner units are the user's own, but for the origin of x.
"""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.numerics import working
from .._core.tree import on_host
from .box import Box
from .positions import as_floats, positions, preceding
from .route import Cost, Result
from .rows import Points
from .space import Space, box_of, space_traits
from .units import Units


class Place(NamedTuple):
    """Where points lie among the knots."""

    gap: Array
    t: Array
    on_knot: Array  # whether it is exactly at the gap's first knot


class KnotResult(Result):
    """A query finds its gap by bisection."""

    origin: Array
    ends: Array  # (2,): those of the domain, from the origin; infinite if there is none
    knots: Array  # padded with the last
    fine: Array  # (knots, 2): what the working precision lost of each
    count: Array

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

    def extent(self, space: Space) -> Box:
        if space_traits(space).has_domain:
            return box_of(space)
        start, end = space_traits(space).axis.back(self.sites()[[0, -1]]).tolist()
        return dataclasses.replace(box_of(space), lower=(start,), upper=(end,))

    def locate(self, space: Space, x: Any) -> tuple[Points, Any]:
        along = space_traits(space).axis.along(as_floats(x))
        return positions(along, on_host(self.origin)), working([0.0])

    def outside(self, error: Any, points: Points) -> Any:
        t, (start, end) = np.asarray(points.t)[..., 0], np.asarray(self.ends)
        return (t < start) | (t > end)

    def _place(self, points: Points) -> tuple[Place, Array]:
        """Where each point lies, and whether that is in the domain."""
        t = points.t[:, 0]
        known = jnp.isfinite(t) & (self.ends[0] <= t) & (t <= self.ends[1])
        gap, on_knot = preceding(self.knots, self.fine, self.count, points)
        return Place(gap, jnp.where(jnp.isfinite(t), t, 0), on_knot), known

    def _in_order(self, first: Points, second: Points) -> tuple[Place, Place, Array, Array, Array]:
        """The earlier and later of each pair; whether they were so, equal, and in the domain."""
        (one, known), (other, also) = self._place(first), self._place(second)
        forward, equal = jnp.zeros_like(known), jnp.ones_like(known)
        for a, b in zip(*((p.t[:, 0], *p.floats[..., 0].T) for p in (first, second)), strict=True):
            forward, equal = forward | (equal & (a < b)), equal & (a == b)
        earlier, later = (
            Place(*(jnp.where(forward, a, b) for a, b in zip(*pair, strict=True)))
            for pair in ((one, other), (other, one))
        )
        return earlier, later, forward, equal, known & also
