"""Statements about the curve's mean on a stretch."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from .._core.numerics import Bounds, epsilon, finite, rounding
from .._core.sums import running_sums_at
from .stretches import Cells, Ordered
from .upper_bounds import Ceiling


def running_sum_error(rows: int) -> float:
    """The error of a difference of compensated running sums, as a share of Σ|terms|."""
    return 8 * rows.bit_length() * epsilon() ** 2


class Means(Ceiling):
    """The weighted mean of the curve on a stretch is at most that of y, plus `margin`."""

    sums: tuple[Array, Array]  # running, at the cells' edges: of w, w·y, w·t and w·t²
    margin: Array
    doubt: Array  # what the running sums can have lost of each column
    curvature: Array

    @staticmethod
    def running(rows: Ordered, cells: Cells, y: Array) -> tuple[tuple[Array, Array], Array]:
        """`sums` and `doubt`, for these y in the place of the rows' own."""
        t = jnp.where(rows.weight > 0, rows.t, 0)
        columns = rows.weight[:, None] ** 2 * jnp.column_stack([jnp.ones_like(t), y, t, t * t])
        doubt = running_sum_error(len(t)) * jnp.abs(columns).sum(axis=0)
        doubt += len(t) * float(jnp.finfo(t.dtype).tiny)  # Smaller terms are flushed to 0.
        return running_sums_at(columns, cells.edges), stop_gradient(doubt)

    def _moments(self, first: Array, end: Array) -> tuple[Array, Array, Array, Array]:
        """The weight of runs of cells, their mean y rounded up, their centroid, and its error."""
        high, low = (part[end] - part[first] for part in self.sums)
        weight, *totals = (high + low).T
        known = weight > 4 * self.doubt[0]
        y, t, square = (total / jnp.where(known, weight, 1) for total in totals)
        doubt = stop_gradient(self.doubt / jnp.where(known, weight, 1)[:, None]).T
        bend, reach = self.curvature / 2, self.cells.reach
        error = rounding(y, bend * self.cells.row_reach_squared) + 2 * (
            doubt[1] + jnp.abs(y) * doubt[0]
        )
        error += 2 * jnp.abs(bend) * (doubt[3] + reach**2 * doubt[0])
        mean = jnp.where(known, y - bend * square + stop_gradient(error), jnp.inf)
        return weight, mean, t, rounding(self.cells.row_reach) + 2 * (doubt[2] + reach * doubt[0])

    def limits(self, slope: Array | None) -> Array:
        _, mean, centroid, moved = self._moments(self.stretches.first, self.stretches.end)
        tilt = 0 if slope is None else stop_gradient(jnp.abs(slope)) * moved - slope * centroid
        return mean + tilt + self.margin + rounding(mean, self.margin) + self.tag

    def spans(self) -> Bounds:
        _, _, centroid, moved = self._moments(self.stretches.first, self.stretches.end)
        return centroid - moved, centroid + moved

    def typical(self, first: Array, end: Array) -> Array:
        return finite(self._moments(first, end)[1])

    @property
    def least_scale(self) -> Array:
        return self.margin.min()

    def bent(self, curvature: Array) -> "Means":
        return dataclasses.replace(self, curvature=curvature)

    def _totals(self, start: Array, rise: Array) -> tuple[Array, Array, Array]:
        """Each cell's weight, and its weighted sum of a candidate less y, with its size."""
        index = jnp.arange(self.cells.size, dtype=jnp.int32)
        weight, mean, centroid, moved = self._moments(index, index + 1)
        gap = stop_gradient(jnp.roll(self.cells.knots, -1) - self.cells.knots)
        doubt = jnp.minimum(moved / jnp.where(gap > 0, gap, 1e-30), 1)[:, None]
        height = finite(start) + self._along(centroid, index)[:, None] * rise
        height -= doubt * stop_gradient(jnp.abs(rise))
        unknown = ~jnp.isfinite(start) | ~jnp.isfinite(mean)[:, None]
        return (
            weight[:, None],
            jnp.where(unknown, 0, weight[:, None] * (height - finite(mean)[:, None])),
            unknown,
        )

    def excess(self, candidate: Array) -> Array:
        _, totals, unknown = self._totals(*self._pieces(candidate))
        running = jax.lax.associative_scan(jnp.add, jnp.pad(totals, ((1, 0), (0, 0))))
        holes = jnp.pad(jnp.cumsum(unknown, axis=0, dtype=jnp.int32), ((1, 0), (0, 0)))
        weight = self._moments(self.stretches.first, self.stretches.end)[0]
        lost = 4 * rounding(jnp.abs(totals).sum(axis=0))
        excess = (
            self.stretches.sums(running)
            - lost
            - (weight * finite(self.margin) * (1 + 8 * epsilon()))[:, None]
        )
        known = (self.stretches.sums(holes) == 0) & jnp.isfinite(self.margin)[:, None]
        return jnp.where(known, excess / jnp.where(weight > 0, weight, 1)[:, None], -1)

    def slack(self, candidate: Array, gain: Array, stretch: Array) -> Array:
        index = jnp.arange(self.cells.size, dtype=jnp.int32)[:, None]
        held = (self.stretches.first[stretch] <= index) & (index < self.stretches.end[stretch])
        weight, totals, _ = self._totals(*self._pieces(candidate))
        along = self._along(self._moments(index[:, 0], index[:, 0] + 1)[2], index[:, 0])[:, None]
        gains = jnp.sum(
            held * weight * (gain + along * (jnp.roll(gain, -1, axis=0) - gain)), axis=0
        )
        lost = 5 * rounding(jnp.abs(totals).sum(axis=0))
        spare = jnp.sum(held * (totals - weight * finite(self.margin)[stretch]), axis=0) - lost
        return jnp.where(gains > 0, spare / jnp.where(gains > 0, gains, 1), jnp.inf)
