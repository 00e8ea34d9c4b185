"""Confidence sets for counts in a space with features. Proof: docs/proofs/counts.md.

The error of a ridge fit at a node is a weighted sum of the counts' noise, so Chernoff's bound
needs their cumulants, which depend on the curve. Any valid band bounds them, and so gives a
narrower band. That step is repeated a few times.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..._base.count_law import MOST_TILT, CountLaw
from ..._base.rows import Rows
from ..._core import grid, loops
from ..._core.blocks import WIDE, block_size, fold_blocks, map_blocks
from ..._core.numerics import Bounds, Scalar, epsilon, intersect, norm, root
from ..._core.stages import in_full, stage
from ..._core.sums import row_product, row_sum, sum_blocks
from ..features.base import Nodes
from ..features.windowed import NODES
from ..sample import Sample
from .across_windows import WindowStatistics
from .confidence_set import ConfidenceSet
from .gaussian import NodeEstimates, chernoff_radius
from .halves import Lines
from .regression import Regression, Ridges, Smoother, Stream, regress_rows

_ROUNDS, _FEW_ROUNDS, _MANY_TERMS = 7, 4, 1e7  # width
_NORMAL_PEAK, _BERRY_ESSEEN = 0.4, 0.56  # proof


class CountUnits(NamedTuple):
    """An inner value v is the rate center + scale·v. A weight w is a size of (w·reference)²."""

    center: Array
    scale: Array
    reference: Array

    def rates(self, bounds: Bounds, highest: float) -> Bounds:
        """Bounds on the rates, from bounds in inner units, cut to the range 0 to `highest`."""
        slack = 4 * epsilon() * (abs(self.center) + self.scale)
        low = jnp.clip(self.center + self.scale * bounds[0] - slack, 0, highest)
        return low, jnp.clip(self.center + self.scale * bounds[1] + slack, low, highest)


class CountSettings(NamedTuple):
    """What a fit of counts needs besides its rows and nodes."""

    law: CountLaw
    units: CountUnits
    ridges: Ridges
    ellipsoid: Array  # log(1/risk) for the ellipsoid
    tube: Array  # likewise for the bounds at the nodes


class _Between(NamedTuple):
    """For each row: the fit, and the fit less its interpolation from the nodes."""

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
        return sum(weight[:, None] * values[index] for index, weight in corners)  # type: ignore[return-value]


def _between(
    sample: Sample, rows: Rows, nodes: Nodes, mesh: _Grid, regression: Regression, fit: Smoother
) -> _Between:
    phi, allowance, limit = sample.features.expand(rows.points, sample.t_error)
    both = jnp.stack([phi, phi - mesh.interpolate(nodes.phi, rows.points.t)], 1) @ fit.inverse
    return _Between(
        both @ (regression.target @ fit.shrink), norm(both), allowance + 64 * epsilon(), limit
    )


def _row_bounds(between: _Between, tube: Array, radius: Array) -> Bounds:
    """Bounds on the curve at the rows, from the ellipsoid and from the interpolated `tube`."""
    error = radius * between.gain + between.allowance[:, None]
    lower, upper = between.fit - error, between.fit + error
    own = lower[:, 1] + tube[:, 0], upper[:, 1] + tube[:, 1]
    return intersect(intersect((lower[:, 0], upper[:, 0]), own), (-between.limit, between.limit))


class CountSums(NamedTuple):
    """Weighted sums direction·Bᵀε of the counts' noise, and Chernoff's bound on their quantiles."""

    law: CountLaw
    steps: Array  # (n, r): what one more count in each row adds to Bᵀy
    sizes: Array  # (n,): the trials or the exposure
    directions: Array  # (sums, r)
    largest: Array  # (2, sums): the largest coefficient of a count in each sum, and in its negative

    @staticmethod
    def of(law: CountLaw, steps: Array, sizes: Array, directions: Array) -> "CountSums":
        def larger(largest: Array, steps: Array) -> Array:
            products = steps @ directions.T
            return jnp.maximum(largest, jnp.stack([products.max(axis=0), -products.min(axis=0)]))

        least = jnp.full((2, len(directions)), 1e-30)
        largest = fold_blocks(larger, least, steps, *_blocks(directions))
        return CountSums(law, steps, sizes, directions, largest)

    def quantiles(
        self, rates: Bounds, log_inverse_risk: Array, tilt_ratio: Array, sharpened: bool = True
    ) -> tuple[Array, Array]:
        """Upper quantiles of each sum and of its negative, and a better `tilt_ratio`.

        That is the tilt as a multiple of the best one for a Gaussian sum of the same variance.
        Unless `sharpened` by the Berry-Esseen inequality, the bound is Chernoff's own.
        """
        (law, steps, sizes, directions, largest), blocks = self, _blocks(self.directions)
        longest = largest.max(axis=0)
        most_tilt = jnp.minimum(MOST_TILT / longest, law.most_tilt / largest)
        spread = sizes * law.largest_variance(rates)
        gram = sum_blocks(
            lambda b: row_product(b[0] * b[1][:, None], b[0]), (steps, spread), *blocks
        )
        deviation = root(jnp.sum((directions @ gram) * directions, axis=-1)) + epsilon() ** 2
        sum_tilt = jnp.minimum(tilt_ratio * jnp.sqrt(2 * log_inverse_risk) / deviation, most_tilt)
        signed = sum_tilt * jnp.array([[1], [-1]])

        def add(block: tuple[Array, Array, Bounds]) -> Array:
            tilt = (block[0] @ directions.T)[:, None] * signed
            low, high = (end[:, None, None] for end in block[2])
            parts = *law.cumulant(tilt, (low, high)), law.tilted_variance(tilt, (low, high))
            terms = jnp.stack(parts, axis=1)
            return row_sum(block[1][:, None, None, None] * terms)

        value, rate, variance = sum_blocks(add, (steps, sizes, rates), *blocks)
        # By the Berry-Esseen inequality, Chernoff's bound is too large by at least this factor.
        overstatement = root(0.9 * variance) / (
            _NORMAL_PEAK + 2 * _BERRY_ESSEEN * sum_tilt * longest
        )
        saved = jnp.log(jnp.maximum(overstatement, 1)) if sharpened else 0
        needed = jnp.maximum(log_inverse_risk - saved, 1)
        quantile = (needed + value) * (1 + 512 * epsilon()) / sum_tilt
        # At the best tilt `rate` equals `needed`, and it grows about as the square of the tilt.
        change = jnp.clip(needed / jnp.maximum(rate, 1e-6), 0.1, 10) ** 0.4
        return quantile, sum_tilt * deviation / jnp.sqrt(2 * log_inverse_risk) * change


def _blocks(directions: Array) -> tuple[int, int]:
    return block_size(2 * len(directions), 1 << 18), block_size(2 * len(directions), WIDE)


class CountFit(NamedTuple):
    """The confidence set, with what it was computed from and the rates that it allows."""

    evidence: ConfidenceSet
    regression: Regression
    fit: Smoother
    sums: CountSums
    rates: Bounds  # at the rows


def fit_counts(
    sample: Sample,
    nodes: Nodes,
    settings: CountSettings,
    cells: tuple[int, ...],
    extent: float = 1.0,
) -> CountFit:
    """Narrow the set in rounds. The nodes are a grid of these `cells`, shrunk to `extent`."""
    law, units, ridges, ellipsoid, tube = settings
    stream, mesh, count = Stream.of(sample), _Grid(cells, extent), len(nodes.phi)
    regression, left = regress_rows(stream, ridges.small)
    fit = Smoother.of(regression, ridges.large)
    estimates = NodeEstimates.of(regression, fit, nodes.phi)
    # The coordinates of Bᵀε are bounded like the nodes, and together give the ellipsoid.
    directions = jnp.vstack([estimates.direction, jnp.eye(stream.size)])
    log_inverse_risk = jnp.append(
        jnp.full(count, jnp.log(2 * nodes.distinct.sum()) + tube),
        jnp.full(stream.size, jnp.log(2 * stream.size) + ellipsoid),
    )
    widest: Scalar = jnp.inf
    if law.sub_gaussian_scale is not None:
        sigma = law.sub_gaussian_scale / (units.scale * units.reference)
        widest = sigma * chernoff_radius(regression.gram, ellipsoid)

    def prepare(rows: Rows) -> tuple[_Between, Array]:
        """The fit at these rows, and what one more count in each of them adds to Bᵀy."""
        unit = jnp.where(rows.weight > 0, rows.weight, 1) * units.reference**2 * units.scale
        return _between(sample, rows, nodes, mesh, regression, fit), left(rows)[0] / unit[:, None]

    between, steps = map_blocks(prepare, sample.rows, *stream.blocks)
    sizes = (sample.rows.weight * units.reference) ** 2

    sums = CountSums.of(law, steps, sizes, directions)

    def bounds(quantile: Array) -> tuple[Bounds, Array]:
        """The tube, and the ellipsoid's radius."""
        error = quantile[:, :count] + estimates.bias
        own = estimates.estimate - error[0], estimates.estimate + error[1]
        radius = jnp.minimum(norm(quantile[:, count:].max(axis=0)), widest)
        return intersect(own, nodes.limits), radius + regression.slack

    def improve(carry: tuple[Array, Array, Bounds], _: None) -> tuple[Any, None]:
        quantile, tilt_ratio = sums.quantiles(carry[2], log_inverse_risk, carry[1])
        own, radius = bounds(quantile := jnp.fmin(quantile, carry[0]))
        near = mesh.interpolate(jnp.column_stack(own), sample.rows.points.t)
        rates = units.rates(_row_bounds(between, near, radius + fit.ridge), law.highest_rate)
        return (quantile, tilt_ratio, rates), None

    ones = jnp.ones((2, len(directions)))
    start = jnp.inf * ones, ones, units.rates((-between.limit, between.limit), law.highest_rate)
    rounds = _ROUNDS if len(sizes) * len(directions) < _MANY_TERMS else _FEW_ROUNDS
    quantile, _, rates = loops.scan(improve, start, length=rounds)[0]
    own, radius = bounds(quantile)
    found = ConfidenceSet(regression.matrix, regression.target, radius, regression.estimate, own)
    return CountFit(found, regression, fit, sums, rates)


@stage(in_full)
def count_set(
    sample: Sample, nodes: Nodes, settings: CountSettings, *, cells: tuple[int, ...]
) -> ConfidenceSet:
    """The confidence set of one regression."""
    return fit_counts(sample, nodes, settings, cells).evidence


@stage(in_full)
def window_statistics(sample: Sample, nodes: Nodes, settings: CountSettings) -> WindowStatistics:
    """The tube of one window. Each window has its own share of the risk, so needs no threshold."""
    found = fit_counts(sample, nodes, settings, (len(NODES) - 1,), float(NODES[-1])).evidence
    assert found.tube is not None
    (lower, upper), zero = (end[None] for end in found.tube), jnp.zeros(())
    return WindowStatistics(zero, zero, Lines(lower, zero, upper, zero), found.estimate)
