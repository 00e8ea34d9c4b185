"""The curve's maximum and minimum, and where each can lie."""

import functools
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ._core import grid
from ._core.blocks import block_size, map_blocks
from ._core.box import Box, confine, inside
from ._core.numerics import precise
from ._core.tree import Node, static
from ._queries import fine_cells, inner_bounds, present

if TYPE_CHECKING:
    from ._band import Band

_LEAST_CELLS = {1: 4096, 2: 192, 3: 40}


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
        counts = np.array(self.possible.shape)

        def lookup(shift: Any) -> Array:
            cell = jnp.floor((confine(jnp.asarray(t)) + shift + 1) / 2 * counts).astype(int)
            return jnp.asarray(self.possible)[*jnp.moveaxis(jnp.clip(cell, 0, counts - 1), -1, 0)]

        # A point on a face belongs to the cells on both sides.
        return jnp.asarray(inside(t, error) & (lookup(-2 * error) | lookup(2 * error)))

    def intervals(self) -> list[tuple[Any, Any]]:
        """The stretches (start, end) where it can lie. For one axis, outside `jit`."""
        if self._box.dimension > 1:
            raise ValueError("intervals needs a domain with one axis: use possible or contains.")
        edges = np.flatnonzero(np.diff(np.asarray(self.possible), prepend=False, append=False))
        ends = self._box.present(2 * edges[:, None] / len(self.possible) - 1)
        return [(start, end) for start, end in ends.reshape(-1, 2)]


@functools.partial(jax.jit, static_argnames="sign")
@precise
def find_extremum(band: "Band", sign: int) -> Extremum:
    """The maximum of sign·f. In a cell f is at most its highest corner plus `deviation`."""
    features, box = band._sample.features, band.space._box
    cells = fine_cells(band, _LEAST_CELLS[box.dimension])
    lower, upper = map_blocks(
        lambda t: inner_bounds(band, t, jnp.zeros(box.dimension))[0],
        jnp.asarray(grid.nodes(cells)),
        block_size(features.size, 1 << 17),
    )
    consistent = jnp.all(lower <= upper) & (band._status == 0)
    lower, upper = (lower, upper) if sign > 0 else (-upper, -lower)
    ceiling = upper.reshape([count + 1 for count in cells])
    for axis, count in enumerate(cells):
        shifted = (jax.lax.slice_in_dim(ceiling, k, k + count, axis=axis) for k in (0, 1))
        ceiling = jnp.maximum(*shifted)
    ceiling += features.deviation(2 / jnp.array(cells))
    reached, highest = lower.max(), ceiling.max()
    bounds = (reached, highest) if sign > 0 else (-highest, -reached)
    bounds = present(band, bounds, consistent, band._sample.scale, band.space.center)
    return Extremum(*bounds, (ceiling >= reached) | ~consistent, box)
