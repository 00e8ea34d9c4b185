"""The curve's maximum or minimum, and the inputs where it can lie.

Both follow from the band itself, so they hold on the same event.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base.axis import LINEAR
from .._base.box import Box
from .._base.positions import as_floats, positions, storage_error
from .._core.grid import confine, inside
from .._core.numerics import AnyArray, epsilon, namespace, working
from .._core.tree import Node, on_host, static
from .levels import as_intervals

_DOUBLE, _OUTWARD = float(np.finfo(float).eps), np.array([-1.0, 1.0])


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

        def lookup(offset: AnyArray) -> Any:
            position = (confine(t) + xp.broadcast_to(offset, t.shape) + 1) / 2 * counts
            cell = xp.clip(xp.floor(position), 0, counts - 1).astype(np.int32)
            return xp.asarray(self.possible)[*xp.moveaxis(cell, -1, 0)]

        # A point on a face belongs to the cells on both sides.
        return jax.device_put(inside(t, error) & (lookup(-2 * error) | lookup(2 * error)))

    def intervals(self) -> list[tuple[Any, Any]]:
        """The stretches (start, end) where it can lie. For one axis, outside `jit`."""
        if self._box.dimension > 1:
            raise ValueError("intervals needs a domain with one axis: use possible or contains.")
        edges = np.flatnonzero(np.diff(np.asarray(self.possible), prepend=False, append=False))
        return as_intervals(self._box, self._inputs(edges.reshape(-1, 2)), outward=True)

    def _inputs(self, edges: np.ndarray) -> np.ndarray:
        """The x of pairs of cell edges, as numbers that are rounded outward."""
        box = self._box
        size = abs(box.middle[0]) if box.axis == LINEAR else 1 + abs(box.middle[0])
        error = 4 * _DOUBLE * (1 + size / box.half[0])
        t = 2 * edges / len(self.possible) - 1 + _OUTWARD * error
        return box.restore(t[..., None])


class UnevenExtremum(Extremum):
    """An `Extremum` whose cells are the gaps between the knots of a band."""

    _origin: Array
    _edges: Array  # measured from the origin

    def contains(self, x: Any) -> Array:
        x, axis = on_host(self._box.points("x", x)), self._box.axis
        origin, edges, possible = on_host((self._origin, self._edges, self.possible))
        xp, t = namespace(x, self), positions(axis.along(as_floats(x)), origin).t[..., 0]
        margin = 2 * epsilon(edges) * xp.where(xp.isfinite(t), abs(t), 0)
        if (stored := storage_error(x, axis, origin, t, 0.0)) is not None:
            margin = margin + stored
        starts = xp.searchsorted(edges[1:], t - margin, side="left")
        ends = xp.searchsorted(edges[:-1], t + margin, side="right")
        counts = xp.pad(xp.cumsum(possible), (1, 0))
        return jax.device_put(counts[ends] > counts[starts])

    def _inputs(self, edges: np.ndarray) -> np.ndarray:
        axis, t = self._box.axis, np.asarray(self._edges, float)[edges]
        if self._edges.dtype == np.float32:  # In float64 a knot's position is exact.
            t = t + _OUTWARD * np.finfo(np.float32).eps * abs(t)
        position = float(self._origin) + t
        if axis != LINEAR:  # Neighbouring x can share one logarithm.
            position = position + _OUTWARD * 4 * _DOUBLE * (1 + abs(position))
        return axis.back(position)
