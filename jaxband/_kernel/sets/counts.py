"""Confidence sets for counts in a space with features. Proof: docs/proofs/counts.md.

The error of a ridge fit at a node is a weighted sum of the counts' noise, so Chernoff's bound
needs their cumulants. Those depend on the curve. Any band for it bounds them, and gives a new band.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..._base.rows import Rows
from ..._core import grid, loops
from ..._core.blocks import WIDE, block_size, fold_blocks, map_blocks
from ..._core.numerics import Bounds, epsilon, intersect, norm, root
from ..._core.stages import in_full, stage
from ..._core.sums import row_product, row_sum, sum_blocks
from ..._core.tree import Node, static
from ..features.base import Nodes
from ..features.windowed import NODES
from ..sample import Sample
from .across_windows import WindowStatistics
from .confidence_set import ConfidenceSet
from .gaussian import NodeEstimates, chernoff_radius
from .halves import Lines
from .regression import Regression, Ridges, Smoother, Stream, regress_rows

_ROUNDS, _FEW_ROUNDS, _MANY_TERMS = 7, 4, 1e7  # width
_MOST_TILT = 12.0  # proof
"""No count's exponent passes this, which the allowance for rounding assumes."""
_NORMAL_PEAK, _BERRY_ESSEEN = 0.4, 0.56  # proof


class CountLaw(Node):
    """An inner value v is the rate center + scale·v. A weight w is a size of (w·reference)²."""

    center: Array
    scale: Array
    reference: Array
    binomial: bool = static()

    def rates(self, bounds: Bounds) -> Bounds:
        """From bounds in inner units, cut to the natural range."""
        top, slack = (
            1 if self.binomial else jnp.inf,
            4 * epsilon() * (abs(self.center) + self.scale),
        )
        low = jnp.clip(self.center + self.scale * bounds[0] - slack, 0, top)
        return low, jnp.clip(self.center + self.scale * bounds[1] + slack, low, top)

    def variance(self, rates: Bounds) -> Array:
        """The most that a trial, or a unit of exposure, can have."""
        worst = jnp.clip(0.5, *rates)
        return worst * (1 - worst) if self.binomial else rates[1]

    def cumulant(self, tilt: Array, rates: Bounds) -> tuple[Array, Array]:
        """Likewise the most for log E exp(tilt·noise); and tilt times its derivative, less it."""
        growth = jnp.expm1(tilt)
        if not self.binomial:
            value = rates[1] * (growth - tilt + 4 * epsilon() * jnp.abs(tilt))
            return value, rates[1] * tilt * growth - value
        small = jnp.abs(tilt) < 0.1
        summit = 1 / jnp.where(small, 1, tilt) - 1 / jnp.where(small, 1, growth)
        rate = jnp.clip(jnp.where(small, 0.5 - tilt / 12 + tilt**3 / 720, summit), *rates)
        gain = rate * growth
        value = jnp.log1p(gain) - rate * tilt
        value += 4 * epsilon() * (jnp.abs(gain) / (1 + gain) + rate * jnp.abs(tilt))
        return value, tilt * gain * (1 - rate) / (1 + gain) - value

    def tilted_variance(self, tilt: Array, rates: Bounds) -> Array:
        """The least variance of tilt·noise, once each outcome is weighed by exp(tilt·noise)."""
        growth = jnp.expm1(tilt)
        if not self.binomial:
            return tilt**2 * (1 + growth) * rates[0]
        ends = (rate * (1 - rate) / (1 + rate * growth) ** 2 for rate in rates)
        return tilt**2 * (1 + growth) * jnp.minimum(*ends)


class _Between(NamedTuple):
    """For each row: the fit, and the part of it that interpolation from the nodes leaves."""

    fit: Array  # (n, 2)
    gain: Array  # (n, 2): their errors are at most this times the ellipsoid's radius and ridge
    allowance: Array
    limit: Array


class _Grid(NamedTuple):
    """The first nodes are a grid of these cells, on the unit box shrunk to `extent`."""

    cells: tuple[int, ...]
    extent: float

    def interpolate(self, values: Array, t: Array) -> Array:
        corners = grid.corners(self.cells, grid.confine(t / self.extent))
        total: Array = sum(weight[:, None] * values[index] for index, weight in corners)  # type: ignore[assignment]
        return total


def _between(
    sample: Sample, rows: Rows, nodes: Nodes, mesh: _Grid, regression: Regression, fit: Smoother
) -> _Between:
    phi, allowance, limit = sample.features.expand(rows.points, sample.t_error)
    both = jnp.stack([phi, phi - mesh.interpolate(nodes.phi, rows.points.t)], 1) @ fit.inverse
    return _Between(
        both @ (regression.target @ fit.shrink), norm(both), allowance + 64 * epsilon(), limit
    )


def _row_bounds(between: _Between, tube: Array, radius: Array) -> Bounds:
    """On the curve at the rows, from the ellipsoid and from the `tube` interpolated there."""
    reach = radius * between.gain + between.allowance[:, None]
    lower, upper = between.fit - reach, between.fit + reach
    own = lower[:, 1] + tube[:, 0], upper[:, 1] + tube[:, 1]
    return intersect(intersect((lower[:, 0], upper[:, 0]), own), (-between.limit, between.limit))


@stage(in_full)
def count_set(
    sample: Sample,
    nodes: Nodes,
    law: CountLaw,
    ridges: Ridges,
    ellipsoid: Array,
    tube: Array,
    *,
    cells: tuple[int, ...],
    extent: float = 1.0,
) -> ConfidenceSet:
    """Given log(1/risk) for the ellipsoid and for the tube."""
    stream, mesh, count = Stream.of(sample), _Grid(cells, extent), len(nodes.phi)
    regression, left = regress_rows(stream, ridges.small, None, None)
    fit = Smoother.of(regression, ridges.large)
    estimates = NodeEstimates.of(regression, fit, nodes.phi)
    # The coordinates of Bᵀε are bounded like the nodes, and together give the ellipsoid.
    directions = jnp.vstack([estimates.direction, jnp.eye(stream.size)])
    surprise = jnp.append(
        jnp.full(count, jnp.log(2 * nodes.distinct.sum()) + tube),
        jnp.full(stream.size, jnp.log(2 * stream.size) + ellipsoid),
    )
    widest: Any = jnp.inf
    if law.binomial:
        widest = chernoff_radius(regression.gram, ellipsoid) / (2 * law.scale * law.reference)
    blocks = block_size(2 * len(directions), 1 << 18), block_size(2 * len(directions), WIDE)

    def prepare(rows: Rows) -> tuple[_Between, Array]:
        """With what one more count in each row adds to Bᵀy."""
        unit = jnp.where(rows.weight > 0, rows.weight, 1) * law.reference**2 * law.scale
        return _between(sample, rows, nodes, mesh, regression, fit), left(rows)[0] / unit[:, None]

    between, steps = map_blocks(prepare, sample.rows, *stream.blocks)
    sizes = (sample.rows.weight * law.reference) ** 2

    def larger(largest: Array, steps: Array) -> Array:
        return jnp.maximum(largest, jnp.abs(steps @ directions.T).max(axis=0))

    longest = fold_blocks(larger, jnp.full(len(directions), 1e-30), steps, *blocks)

    def bounds(reach: Array) -> tuple[Bounds, Array]:
        """The tube, and the ellipsoid's radius."""
        error = reach[:, :count] + estimates.bias
        own = estimates.estimate - error[0], estimates.estimate + error[1]
        radius = jnp.minimum(norm(reach[:, count:].max(axis=0)), widest)
        return intersect(own, nodes.limits), radius + regression.slack

    def narrowed(rates: Bounds, boldness: Array) -> tuple[Array, Array]:
        """How far each sum can reach, up and down; and a better `boldness` for the next round."""
        spread = sizes * law.variance(rates)
        gram = sum_blocks(
            lambda b: row_product(b[0] * b[1][:, None], b[0]), (steps, spread), *blocks
        )
        deviation = root(jnp.sum((directions @ gram) * directions, axis=-1)) + epsilon() ** 2
        pace = jnp.minimum(boldness * jnp.sqrt(2 * surprise) / deviation, _MOST_TILT / longest)
        signed = pace * jnp.array([[1], [-1]])

        def add(block: tuple[Array, Array, Bounds]) -> Array:
            tilt = (block[0] @ directions.T)[:, None] * signed
            low, high = (end[:, None, None] for end in block[2])
            parts = *law.cumulant(tilt, (low, high)), law.tilted_variance(tilt, (low, high))
            terms = jnp.stack(parts, axis=1)
            return row_sum(block[1][:, None, None, None] * terms)

        value, rate, variance = sum_blocks(add, (steps, sizes, rates), *blocks)
        # Chernoff's bound is too large by this factor at least.
        spared = root(0.9 * variance) / (_NORMAL_PEAK + 2 * _BERRY_ESSEEN * pace * longest)
        needed = jnp.maximum(surprise - jnp.log(jnp.maximum(spared, 1)), 1)
        reach = (needed + value) * (1 + 512 * epsilon()) / pace
        # At the best pace `rate` is what is needed, and it grows about as the pace's square.
        change = jnp.clip(needed / jnp.maximum(rate, 1e-6), 0.1, 10) ** 0.4
        return reach, pace * deviation / jnp.sqrt(2 * surprise) * change

    def improve(carry: tuple[Array, Array, Bounds], _: None) -> tuple[Any, None]:
        reach, boldness = narrowed(carry[2], carry[1])
        own, radius = bounds(reach := jnp.fmin(reach, carry[0]))
        near = mesh.interpolate(jnp.column_stack(own), sample.rows.points.t)
        return (reach, boldness, law.rates(_row_bounds(between, near, radius + fit.ridge))), None

    ones = jnp.ones((2, len(directions)))
    start = jnp.inf * ones, ones, law.rates((-between.limit, between.limit))
    rounds = _ROUNDS if len(sizes) * len(directions) < _MANY_TERMS else _FEW_ROUNDS
    own, radius = bounds(loops.scan(improve, start, length=rounds)[0][0])
    return ConfidenceSet(regression.matrix, regression.target, radius, regression.estimate, own)


@stage(in_full)
def window_statistics(
    sample: Sample, nodes: Nodes, law: CountLaw, ridges: Ridges, ellipsoid: Array, tube: Array
) -> WindowStatistics:
    """For one window, which has its own share of the risk and so needs no threshold."""
    mesh: Any = {"cells": (len(NODES) - 1,), "extent": float(NODES[-1])}
    found = count_set(sample, nodes, law, ridges, ellipsoid, tube, **mesh)
    assert found.tube is not None
    (lower, upper), zero = (end[None] for end in found.tube), jnp.zeros(())
    return WindowStatistics(zero, zero, Lines(lower, zero, upper, zero), found.estimate)
