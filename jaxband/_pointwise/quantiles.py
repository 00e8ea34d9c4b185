"""Pointwise answers about a quantile of replicates.

The quantile of a sum is not the sum of the quantiles, so the runs cannot be asked one by one. The
risk is instead divided among the few knots that a question involves, and not among all.
Proof: docs/proofs/pointwise.md, "Replicates".
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .._base import along
from .._base.route import Answer, Answers, Cost, Level, Pointwise, Record, Result
from .._base.rows import Points
from .._base.units import Units
from .._core.fields import expect
from .._core.numerics import Bounds, Scalar
from .._core.tree import unchecked
from .._replicates.result import ReplicateResult
from .runs import less_level

KNOTS = 1, 2, 6  # proof
"""The most knots in a value at a knot, in any other value, and in any question but an integral."""


class PointwiseQuantiles(Pointwise):
    """Order statistics at the knots, with the risk divided by each of `KNOTS`."""

    lower: Array  # (3, knots)
    upper: Array

    def answers(self, result: Result) -> Answers:
        assert isinstance(result, ReplicateResult)
        return QuantileAnswers(result.status, unchecked(result.lean(), groups=()), self)

    def check(self, record: Record, sizes: dict[str, int]) -> None:
        expect(isinstance(record.result, ReplicateResult), "a band of replicates")


class QuantileAnswers(along.SeparateAnswers):
    """Each question is put to the broken lines whose bounds hold at enough knots together."""

    result: ReplicateResult  # the simultaneous one
    tables: PointwiseQuantiles

    @property
    def cost(self) -> Cost:
        return self.result.cost

    def is_finite_somewhere(self) -> Any:
        return self._for(1).is_finite_somewhere()

    def at(self, t: Array) -> Points:
        return self.result.at(t)

    def _for(self, knots: int) -> ReplicateResult:
        row = KNOTS.index(knots)
        return unchecked(self.result, lower=self.tables.lower[row], upper=self.tables.upper[row])

    def values(self, error: Array, points: Points) -> tuple[Answer, Array]:
        on_knot = self.result.is_knot(points)
        at_knots, between = (self._for(knots).values(error, points) for knots in KNOTS[:2])
        found: tuple[Answer, Array] = jax.tree.map(
            lambda one, other: jnp.where(on_knot, one, other), at_knots, between
        )
        return found

    def difference(self, error: Array, first: Points, second: Points) -> Answer:
        return self._for(6).difference(error, first, second)

    def derivative(self, error: Array, points: Points, axis: int) -> Answer:
        return self._for(6).derivative(error, points, axis)

    def integral(self, error: Array, start: Points, end: Points, origin: Scalar) -> Answer:
        return self.result.integral(error, start, end, origin)

    def area(self, units: Units, error: Array, start: Points, end: Points) -> Bounds:
        return along.area(self.result, units, error, start, end)

    def span(self, error: Array, start: Points, end: Points) -> Answer:
        return self._for(2).span(error, start, end)

    def relative_span(self, error: Array, start: Points, end: Points, level: Level) -> Answer:
        return less_level(self._for(6), error, start, end, level)
