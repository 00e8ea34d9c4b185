"""Upper bounds on the curve's weighted mean over each stretch.

Proof: docs/proofs/shapes.md, section 2.
"""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from .._core.numerics import Bounds, epsilon, finite, rounding
from .._core.order import lesser
from .._core.sums import running_sums_at
from .stretches import Cells, Ordered
from .upper_bounds import UpperBounds


def running_sum_error(rows: int) -> float:
    """The error of a difference of compensated running sums, as a share of Σ|terms|."""
    return 8 * rows.bit_length() * epsilon() ** 2


class Means(UpperBounds):
    """The weighted mean of the curve on a stretch is at most that of y, plus `margin`."""

    sums: tuple[Array, Array]  # running sums of w, w·y, w·t and w·t² at the cells' edges
    margin: Array
    sum_errors: Array  # a bound on the rounding error of each of the four
    curvature: Array

    @staticmethod
    def running(rows: Ordered, cells: Cells, y: Array) -> tuple[tuple[Array, Array], Array]:
        """The `sums` and `sum_errors` of the rows, with `y` in place of their own."""
        t = jnp.where(rows.weight > 0, rows.t, 0)
        columns = rows.weight[:, None] ** 2 * jnp.column_stack([jnp.ones_like(t), y, t, t * t])
        sum_errors = running_sum_error(len(t)) * jnp.abs(columns).sum(axis=0)
        sum_errors += len(t) * float(jnp.finfo(t.dtype).tiny)  # Smaller terms are flushed to 0.
        return running_sums_at(columns, cells.edges), stop_gradient(sum_errors)

    def _moments(self, first: Array, end: Array) -> tuple[Array, Array, Array, Array]:
        """For runs of cells: the weight, mean y rounded up, mean t, and the latter's error."""
        high, low = (part[end] - part[first] for part in self.sums)
        weight, *totals = (high + low).T
        known = weight > 4 * self.sum_errors[0]
        y, t, square = (total / jnp.where(known, weight, 1) for total in totals)
        errors = stop_gradient(self.sum_errors / jnp.where(known, weight, 1)[:, None]).T
        bend, reach = self.curvature / 2, self.cells.reach
        error = rounding(y, bend * self.cells.row_reach_squared)
        error += 2 * (errors[1] + jnp.abs(y) * errors[0])
        error += 2 * jnp.abs(bend) * (errors[3] + reach**2 * errors[0])
        mean = jnp.where(known, y - bend * square + stop_gradient(error), jnp.inf)
        return weight, mean, t, rounding(self.cells.row_reach) + 2 * (errors[2] + reach * errors[0])

    def limits(self, slope: Array | None) -> Array:
        _, mean, centroid, moved = self._moments(self.stretches.first, self.stretches.end)
        tilt = 0 if slope is None else stop_gradient(jnp.abs(slope)) * moved - slope * centroid
        return mean + tilt + self.margin + rounding(mean, self.margin) + self.probe

    def spans(self) -> Bounds:
        _, _, centroid, moved = self._moments(self.stretches.first, self.stretches.end)
        return centroid - moved, centroid + moved

    def typical(self, first: Array, end: Array) -> Array:
        return finite(self._moments(first, end)[1])

    @property
    def least_scale(self) -> Array:
        return self.margin.min()

    def less_parabola(self, curvature: Array) -> "Means":
        return dataclasses.replace(self, curvature=curvature)

    def _totals(self, start: Array, rise: Array) -> tuple[Array, Array, Array]:
        """Each cell's weight, its weighted sum of candidate − y, and whether that is unknown."""
        index = jnp.arange(self.cells.size, dtype=jnp.int32)
        weight, mean, centroid, moved = self._moments(index, index + 1)
        gap = stop_gradient(jnp.roll(self.cells.knots, -1) - self.cells.knots)
        along_error = lesser(moved / jnp.where(gap > 0, gap, 1e-30), 1)[:, None]
        height = finite(start) + self._along(centroid, index)[:, None] * rise
        height -= along_error * stop_gradient(jnp.abs(rise))
        unknown = ~jnp.isfinite(start) | ~jnp.isfinite(mean)[:, None]
        return (
            weight[:, None],
            jnp.where(unknown, 0, weight[:, None] * (height - finite(mean)[:, None])),
            unknown,
        )

    def excess(self, candidate: Array) -> Array:
        _, totals, unknown = self._totals(*self._pieces(candidate))
        running = jax.lax.associative_scan(jnp.add, jnp.pad(totals, ((1, 0), (0, 0))))
        unbounded = jnp.pad(jnp.cumsum(unknown, axis=0, dtype=jnp.int32), ((1, 0), (0, 0)))
        weight = self._moments(self.stretches.first, self.stretches.end)[0]
        lost = 4 * rounding(jnp.abs(totals).sum(axis=0))
        excess = (
            self.stretches.sums(running)
            - lost
            - (weight * finite(self.margin) * (1 + 8 * epsilon()))[:, None]
        )
        known = (self.stretches.sums(unbounded) == 0) & jnp.isfinite(self.margin)[:, None]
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
