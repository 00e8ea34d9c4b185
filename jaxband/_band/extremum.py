"""The curve's maximum or minimum, and where it can lie."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base import dates
from .._base.box import Box
from .._core.grid import confine, inside
from .._core.numerics import epsilon, namespace, working
from .._core.tree import Node, on_host, static


class Extremum(Node):
    """Bounds on the curve's maximum or minimum, and the inputs where it can lie.

    Attributes:
        lower: Lower bound on the extreme value.
        upper: Upper bound on the extreme value.
        possible: For each cell of a regular grid on the domain, whether it can lie there.
    """

    lower: Array
    upper: Array
    possible: Array
    _box: Box = static()

    def contains(self, x: Any) -> Array:
        """Whether the extreme value can lie at x."""
        t, error = self._box.locate(self._box.points("x", x))
        xp = jnp if isinstance(t, Array) else namespace(self)
        counts = xp.broadcast_to(working(self.possible.shape), t.shape)

        def lookup(offset: Any) -> Any:
            position = (confine(t) + xp.broadcast_to(offset, t.shape) + 1) / 2 * counts
            cell = xp.clip(xp.floor(position), 0, counts - 1).astype(np.int32)
            return xp.asarray(self.possible)[*xp.moveaxis(cell, -1, 0)]

        # A point on a face belongs to the cells on both sides.
        found: Array = jax.device_put(inside(t, error) & (lookup(-2 * error) | lookup(2 * error)))
        return found

    def intervals(self) -> list[tuple[Any, Any]]:
        """The stretches (start, end) where it can lie. For one axis, outside `jit`."""
        if self._box.dimension > 1:
            raise ValueError("intervals needs a domain with one axis: use possible or contains.")
        edges = np.flatnonzero(np.diff(np.asarray(self.possible), prepend=False, append=False))
        return [(start, end) for start, end in self._inputs(edges).reshape(-1, 2)]

    def _inputs(self, edges: Any) -> Any:
        return self._box.present(2 * edges[:, None] / len(self.possible) - 1)


class UnevenExtremum(Extremum):
    """Its cells lie between the knots of a shape's band."""

    _origin: Array
    _edges: Array  # from the origin

    def contains(self, x: Any) -> Array:
        points = self._box.axis.along(on_host(self._box.points("x", x)))[..., 0]
        xp, (origin, edges, possible) = (
            namespace(points, self),
            on_host((self._origin, self._edges, self.possible)),
        )
        t = (xp.asarray(points, float) - origin)[..., None]
        margin = 2 * epsilon(edges) * abs(t)
        starts, ends = (
            xp.searchsorted(part, t + side * margin, side=name)[..., 0]
            for part, side, name in ((edges[1:], -1, "left"), (edges[:-1], 1, "right"))
        )
        counts = xp.pad(xp.cumsum(possible), (1, 0))
        found: Array = jax.device_put(counts[ends] > counts[starts])
        return found

    def _inputs(self, edges: Any) -> Any:
        x = self._box.axis.back(float(self._origin) + np.asarray(self._edges, float)[edges])
        return dates.from_seconds(x, self._box.kind) if self._box.timed else x
