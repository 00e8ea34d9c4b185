"""Bounds on slopes, integrals, ranges and extremes that several kinds of result share.

Proof: docs/proofs/whole.md, "Differences and derivatives".
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base.route import Answer, Level, Result
from .._base.rows import Points
from .._base.space import Space
from .._core import grid
from .._core.blocks import WIDE, block_size, map_blocks, map_points
from .._core.grid import LEAST_CELLS, confine, fine_cells, inside
from .._core.numerics import Bounds, Scalar, epsilon, intersect, working
from .features.base import Features
from .features.kernels import OwnKernelFeatures

_SECANT_GAIN = 1.16  # width


def tighter_slope(
    enclose: Callable[[Array], Bounds],
    slope: Array,
    step: Scalar,
    ahead: tuple[Bounds, Array],
    behind: tuple[Bounds, Array],
) -> Bounds:
    """Bounds on slope·a: the tighter of a direct bound, and a secant plus a bound on the rest.

    `ahead` and `behind` hold the band's bounds on φ·a, and φ, at about `step` on each side.
    `enclose` bounds any linear functions of a.
    """
    gain = _SECANT_GAIN / (2 * step)
    rest = slope - gain * (ahead[1] - behind[1])
    below, above = (bound.reshape(2, -1) for bound in enclose(jnp.vstack([slope, rest])))
    rise = ahead[0][0] - behind[0][1], ahead[0][1] - behind[0][0]
    return intersect((below[0], above[0]), (below[1] + gain * rise[0], above[1] + gain * rise[1]))


def slope_by_secants(
    result: Result, features: OwnKernelFeatures, error: Array, points: Points, axis: int
) -> Answer:
    """Bounds on a slope from a few secants, if the kernel's derivative suffers cancellation."""
    t, limit = confine(points.t), features.required_lipschitz()[axis]

    def secant(step: Array) -> Bounds:
        first, second, margin = features.secant(t, axis, step)
        rise = jnp.stack(result.difference(error, Points(first), Points(second))[0])
        ends = rise / (first - second)[:, axis]
        margin = jnp.where(rise[0] <= rise[1], margin, jnp.inf)
        return ends.min(axis=0) - margin, ends.max(axis=0) + margin

    steps = 0.3 / jnp.maximum(limit, 1) * working(epsilon() ** (np.arange(4) / 16))
    lower, upper = jax.vmap(secant)(steps)
    moved = features.drift(2 * error) * features.frequency(axis)
    bounds = jnp.nanmax(lower, axis=0) - moved, jnp.nanmin(upper, axis=0) + moved
    return intersect(bounds, (-limit, limit)), inside(points.t, error)


def over_boxes(
    mean: Callable[[Array, Array], Bounds],
    error: Array,
    start: Points,
    end: Points,
    origin: Scalar,
    wide: int,
) -> Answer:
    """Integrals of origin + f, from bounds on the mean of f between two corners.

    An accelerator takes `wide` boxes at a time.
    """

    def one(ends: tuple[Array, Array]) -> Answer:
        low, high = confine(ends[0]), confine(ends[1])
        lower, upper = mean(low, high)
        products = jnp.prod(high - low) * (origin + jnp.stack([lower, upper]))
        # Rounding also moves the faces of the box, which adds or drops a thin slice of the
        # integral.
        edge_error = jnp.sum(error + 2 * epsilon()) * 2 ** len(low) * (1 + jnp.abs(origin))
        known = inside(ends[0], error) & inside(ends[1], error) & (lower <= upper)
        return (products.min() - edge_error, products.max() + edge_error), known

    return map_blocks(jax.vmap(one), (start.t, end.t), 1, wide)


def span_by_corners(
    result: Result, deviation: Callable[[Array], Array], error: Array, start: Points, end: Points
) -> Answer:
    """Bounds on f throughout each box: those at its corners, widened by the `deviation`."""

    def block(ends: tuple[Points, Points]) -> Answer:
        corners, (first, second) = list(ends), (each.t for each in ends)
        if first.shape[1] > 1:
            choices = grid.nodes((1,) * first.shape[1]) > 0
            corners = [Points(jnp.where(choice, second, first)) for choice in choices]
        joined = jax.tree.map(lambda *parts: jnp.concatenate(parts), *corners)
        (lower, upper), known = jax.tree.map(
            lambda part: part.reshape(len(corners), -1), result.values(error, joined)[0]
        )
        margin = jax.vmap(deviation)(jnp.abs(second - first) + 2 * (error + epsilon()))
        return (lower.min(axis=0) - margin, upper.max(axis=0) + margin), (
            known & (lower <= upper)
        ).all(0)

    return map_points(block, (start, end), 2 * result.cost.width)


class FeatureResult(Result):
    """A result whose features bound how far the curve can be from its interpolant on a grid."""

    features: Features

    def detail(self, space: Space) -> tuple[float, ...]:
        return self.features.detail

    def _deviation(self, side: Array) -> Array:
        return self.features.deviation(side)

    def span(self, error: Array, start: Points, end: Points) -> Answer:
        return span_by_corners(self, self._deviation, error, start, end)

    def relative_span(self, error: Array, start: Points, end: Points, level: Level) -> Answer:
        """From differences, which are known even where the noise model hides the curve's height."""

        def block(some: tuple[Points, Points, Level]) -> Answer:
            start, end, level = some
            pairs = [(x, anchor) for anchor in level[:2] for x in (start, end)]
            joined = jax.tree.map(lambda *parts: jnp.concatenate(parts), *pairs)
            (lower, upper), known = jax.tree.map(
                lambda part: part.reshape(2, 2, -1), self.difference(error, *joined)
            )
            known = (known & (lower <= upper)).all(axis=(0, 1))
            lower, upper = level.mixed((lower[0], upper[0]), (lower[1], upper[1]))
            margin = jax.vmap(self._deviation)(jnp.abs(end.t - start.t) + 2 * (error + epsilon()))
            return (lower.min(axis=0) - margin, upper.max(axis=0) + margin), known

        return map_points(block, (start, end, level), 4 * self.cost.width)

    def extremum(self, detail: tuple[float, ...], sign: int) -> tuple[Answer, Array]:
        """Bounds on f's maximum, or for `sign` −1 its minimum; and the cells that can hold it.

        In a cell, f is at most its highest corner plus the `_deviation` for the cell's sides.
        """
        cells = fine_cells(detail, LEAST_CELLS, "maximum" if sign > 0 else "minimum")
        lower, upper = map_blocks(
            lambda t: self.values(jnp.full(len(cells), epsilon()), Points(t))[0][0],
            jnp.asarray(working(grid.nodes(cells))),
            max(128, block_size(self.cost.width, 1 << 17)),
            block_size(self.cost.width, WIDE),
        )
        consistent = jnp.all(lower <= upper) & (self.status == 0)
        lower, upper = (lower, upper) if sign > 0 else (-upper, -lower)
        cell_upper = upper.reshape([count + 1 for count in cells])
        for axis, count in enumerate(cells):
            shifted = (jax.lax.slice_in_dim(cell_upper, k, k + count, axis=axis) for k in (0, 1))
            cell_upper = jnp.maximum(*shifted)
        cell_upper += self._deviation(2 / working(cells))
        reached, highest = lower.max(), cell_upper.max()
        bounds = (reached, highest) if sign > 0 else (-highest, -reached)
        return (bounds, consistent), (cell_upper >= reached) | ~consistent
