"""Upper bounds from sign tests: limits on how many of a stretch's rows lie below the curve.

Proof: docs/proofs/shapes.md, section 2.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from .._core.numerics import Bounds, Scalar, finite, rounding
from .._core.order import kth_in_ranges, smallest
from .upper_bounds import UpperBounds


class Signs(UpperBounds):
    """Fewer than `need` of a stretch's rows have y below the curve."""

    t: Array
    y: Array  # rounded up
    by_y: Array | None  # the order of y; None if `need` is 1, where a cell's least y is enough
    need: Array
    level: Scalar
    variance: Array | None = None  # of t within each row, if that is a block's mean
    runs: Any = None  # the result of `_runs`, once `prepared` has cached it

    def _kth(self, values: Array, order: Array, first: Array, end: Array, k: Array) -> Array:
        """The k-th smallest value, counted from 0, among the rows of each run of cells."""
        edges = self.cells.edges
        return values[kth_in_ranges(order, edges[first], edges[end], k)]

    def _least_in_cells(self, values: Array) -> Array:
        values = jnp.where(jnp.arange(len(values)) < self.cells.edges[-1], values, jnp.inf)
        return jax.ops.segment_min(values, self.cells.cell, self.cells.size)

    def limits(self, slope: Array | None) -> Array:
        stretches, values, order = self.stretches, self.y, self.by_y
        if slope is not None:
            values = values - slope * self.t + rounding(values, slope * self.cells.row_reach)
        if order is None:
            limits = self._least_in_cells(values)[stretches.first]
        else:
            order = order if slope is None else jnp.argsort(stop_gradient(values)).astype(jnp.int32)
            limits = self._kth(values, order, stretches.first, stretches.end, self.need - 1)
        return jnp.where(self.need <= stretches.rows, limits + self.probe, jnp.inf)

    def spans(self) -> Bounds:
        edges, stretches = self.cells.edges, self.stretches
        error = 0.0 if self.cells.t_error is None else self.cells.t_error
        return self.t[edges[stretches.first]] - error, self.t[edges[stretches.end] - 1] + error

    def typical(self, first: Array, end: Array) -> Array:
        rows = self.cells.edges[end] - self.cells.edges[first]
        if self.by_y is None:
            return self._least_in_cells(self.y)[first]
        k = jnp.round(self.level * (rows - 1).astype(float)).astype(jnp.int32)
        return self._kth(self.y, self.by_y, first, end, k)

    @property
    def least_scale(self) -> Array:
        return jnp.where(self.y != 0, jnp.abs(self.y), jnp.inf).min()

    @property
    def cost(self) -> int:
        return max(len(self.probe), len(self.y))

    def less_parabola(self, curvature: Array) -> "Signs":
        square = self.t**2 if self.variance is None else self.t**2 + self.variance
        y = (
            self.y
            - curvature * square / 2
            + rounding(self.y, curvature * self.cells.row_reach_squared)
        )
        return dataclasses.replace(self, y=y)

    def _runs(self) -> tuple[Array, Array, Array, Array]:
        """Cut each cell's rows into runs of equal length, so that XLA can fuse a sum over them.

        Returns:
            Each run's cell; its rows' y and their places along that cell; each cell's first run.
        """
        cells, length = self.cells, max(1, len(self.y) // (2 * self.cells.size))
        firsts = jnp.pad(jnp.cumsum(-(-jnp.diff(cells.edges) // length), dtype=jnp.int32), (1, 0))
        incomplete = cells.size if length > 1 else 0
        runs = jnp.arange(len(self.y) // length + incomplete, dtype=jnp.int32)
        cell = jnp.minimum(jnp.searchsorted(firsts, runs, side="right") - 1, cells.size - 1)
        rows = (cells.edges[cell] + (runs - firsts[cell]) * length)[:, None] + jnp.arange(length)
        y = jnp.where(rows < cells.edges[cell + 1][:, None], self.y[rows], jnp.inf)
        return cell, y, self._along(self.t[rows], cell[:, None]), firsts

    def prepared(self) -> "Signs":
        return dataclasses.replace(self, runs=self._runs())

    def excess(self, candidate: Array) -> Array:
        (cell, y, along, firsts), (start, rise) = self.runs, self._pieces(candidate)
        below = y[..., None] < start[cell][:, None] + along[..., None] * rise[cell][:, None]
        running = jnp.pad(jnp.cumsum(below.sum(axis=1, dtype=jnp.int32), axis=0), ((1, 0), (0, 0)))
        return self.stretches.sums(running[firsts]) - (self.need - 1)[:, None]

    def slack(self, candidate: Array, gain: Array, stretch: Array) -> Array:
        (cell, y, along, _), (start, rise) = self.runs, self._pieces(candidate)
        first, end = self.stretches.first[stretch], self.stretches.end[stretch]
        held = (first <= cell[:, None]) & (cell[:, None] < end) & jnp.isfinite(start[cell])
        gaps = (
            finite(start)[cell][:, None]
            + along[..., None] * rise[cell][:, None]
            - finite(y)[..., None]
        )
        gain, later = gain[cell][:, None], jnp.roll(gain, -1, axis=0)[cell][:, None]
        gains = gain + along[..., None] * (later - gain)
        counted = held[:, None] & jnp.isfinite(y)[..., None] & (gaps > 0) & (gains > 0)
        ratios = jnp.where(counted, gaps / jnp.where(counted, gains, 1), jnp.inf)
        return smallest(ratios.reshape(-1, len(stretch)))
