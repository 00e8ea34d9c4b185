"""The result of one regression on features of the whole domain, and its answers to queries.

Proof: docs/proofs/whole.md, "From the set to the band".
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._base.route import Answer, Cost, Record
from ..._base.rows import Points
from ..._core import grid
from ..._core.blocks import WIDE, block_size
from ..._core.fields import expect
from ..._core.grid import confine, fine_cells, inside
from ..._core.numerics import Bounds, Scalar, intersect, working
from ..._core.sums import row_product, sum_blocks, sum_error
from ..._core.tree import unchecked
from ..features.base import Features
from ..features.kernels import OwnKernelFeatures
from ..questions import (
    FeatureResult,
    over_boxes,
    slope_by_secants,
    tighter_slope,
)
from ..regions import Region
from ..sets.confidence_set import ConfidenceSet
from ..traits import ball_of

_QUADRATURE_CELLS = {1: 2048, 2: 96, 3: 24}  # width


class WholeResult(FeatureResult):
    """A region that holds the true coefficients. No array's shape depends on the number of rows."""

    region: Region
    evidence: ConfidenceSet

    @property
    def cost(self) -> Cost:
        return Cost(self.features.size, self.features.size)

    @property
    def ellipsoid(self) -> tuple[Features, ConfidenceSet]:
        return self.features, self.evidence

    @property
    def takes_updates(self) -> bool:
        return type(self) is WholeResult

    def lean(self) -> "WholeResult":
        tube = getattr(self.region, "tube", None)
        if tube is None or tube.repeats is None or np.any(np.asarray(tube.repeats) > -1):
            return self
        return unchecked(self, region=unchecked(self.region, tube=unchecked(tube, repeats=None)))

    def _curve(self, points: Points, error: Array) -> tuple[Bounds, Array, Array]:
        """Bounds on f at the nearest points of the domain, with φ and their allowance."""
        points = points._replace(t=confine(points.t))
        phi, allowance, limit = self.features.expand(points, error)
        lower, upper = self.region.values(points.t, phi)
        return intersect((lower - allowance, upper + allowance), (-limit, limit)), phi, allowance

    def values(self, error: Array, points: Points) -> tuple[Answer, Array]:
        (lower, upper), phi, _ = self._curve(points, error)
        mean = self.evidence.mean
        estimate = phi @ self.evidence.estimate
        if mean is not None:
            estimate += mean.value - mean.functional @ self.evidence.estimate
        estimate = jnp.where(self.status == 0, jnp.clip(estimate, lower, upper), 0.0)
        return ((lower, upper), inside(points.t, error)), jnp.nan_to_num(estimate)

    def difference(self, error: Array, first: Points, second: Points) -> Answer:
        both = jax.tree.map(lambda *parts: jnp.concatenate(parts), first, second)
        parts = jax.tree.map(lambda a: a.reshape(2, -1, *a.shape[1:]), self._curve(both, error))
        (lower, upper), phi, allowance = parts
        below, above = self.region.bounds(phi[0] - phi[1])
        joint = below - allowance.sum(axis=0), above + allowance.sum(axis=0)
        bounds = intersect(joint, (lower[0] - upper[1], upper[0] - lower[1]))
        return bounds, inside(first.t, error) & inside(second.t, error)

    def integral(self, error: Array, start: Points, end: Points, origin: Scalar) -> Answer:
        """The integral of origin + f over the boxes between two corners.

        The trapezoid rule integrates the multilinear interpolant, and `deviation` bounds the rest.
        """
        features = self.features
        cells = fine_cells(features.detail, _QUADRATURE_CELLS, "integral")
        nodes, weights = grid.trapezoid(cells)

        def mean(low: Array, high: Array) -> Bounds:
            def block(rows: tuple[Array, Array]) -> Array:
                t = low[None] + rows[0] * (high - low)[None]
                bounds, phi, allowance = self._curve(Points(t), error)
                return row_product(rows[1][:, None], jnp.column_stack([*bounds, allowance, phi]))[0]

            means = sum_blocks(block, (working(nodes), working(weights)), block_size(features.size))
            below, above = self.region.bounds(means[None, 3:])
            lower, upper = intersect(
                (below[0] - means[2], above[0] + means[2]), (means[0], means[1])
            )
            margin = features.deviation(jnp.abs(high - low) / working(cells)) + 2 * sum_error()
            return jnp.where(lower <= upper, lower - margin, jnp.nan), upper + margin

        wide = block_size(min(len(nodes), block_size(features.size)) * features.size, WIDE)
        return over_boxes(mean, error, start, end, origin, wide)

    def derivative(self, error: Array, points: Points, axis: int) -> Answer:
        features, t = self.features, confine(points.t)
        if isinstance(features, OwnKernelFeatures) and not features.sound_slopes:
            return slope_by_secants(self, features, error, points, axis)
        frequency, slope = features.frequency(axis), features.slope(t, axis)
        allowance, limit = features.slope_bounds(slope, axis)
        allowance += features.drift(2 * error) * frequency
        step = 1.4 / jnp.maximum(frequency, 1.4)
        offset = jnp.zeros_like(t).at[:, axis].set(step)
        ends = confine(jnp.concatenate([t + offset, t - offset]))
        both = self.region.values(ends, phi := features(ends)), phi
        ahead = jax.tree.map(lambda part: part[: len(t)], both)
        behind = jax.tree.map(lambda part: part[len(t) :], both)
        lower, upper = tighter_slope(self.region.bounds, slope, step, ahead, behind)
        bounds = intersect((lower - allowance, upper + allowance), (-limit, limit))
        return bounds, inside(points.t, error)

    def check(self, record: Record, sizes: dict[str, int]) -> None:
        check_points(record, in_windows=False)
        self.region.check(sizes)


def check_points(record: Record, in_windows: bool) -> None:
    """Refuse a saved band whose inputs are not stored in the form that its result needs."""
    points, ball = record.data.rows.points, ball_of(record.space)
    own, counted = ball.own_kernel is not None, in_windows or ball.axis.repeats
    expect(
        (points.floats is not None, points.core is not None) == (own, counted),
        "the space's rows",
    )
