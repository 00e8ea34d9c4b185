"""Pointwise answers about a curve with features, or about a linear model.

Each answer comes from a single linear question, as two intervals need not hold together.
Proof: docs/proofs/pointwise.md, "The questions".
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base import along
from .._base.axis import LN10
from .._base.route import Answer, Answers, Cost, Level, Pointwise, Record, Result, present
from .._base.rows import Points
from .._base.units import Units
from .._core.blocks import map_blocks, map_points
from .._core.fields import expect
from .._core.numerics import Bounds, Scalar, epsilon, intersect, working
from .._core.sums import row_product, sum_error
from .._core.tree import unchecked
from .._kernel.features.kernels import OwnKernelFeatures
from .._kernel.questions import FeatureResult
from .._kernel.sections.result import SectionsResult
from .._kernel.whole.result import WholeResult
from .._linear.basis import Functional, KernelBasis, volumes
from .._linear.design import Design
from .._linear.result import CurveResult, LinearResult
from .._linear.traits import Block
from .draws import Questions
from .intervals import Intervals
from .stretches import Stretch, along_stretch

_LOG_CELLS = 2048  # width
"""The cells of the trapezoid rule, for an integral on a logarithmic axis."""


class PointwiseCurve(Pointwise):
    """The intervals of a regression. They serve the whole model and each of its terms."""

    intervals: Intervals

    def answers(self, result: Result) -> Answers:
        return CurveAnswers(result.status, result, self.intervals)

    def check(self, record: Record, sizes: dict[str, int]) -> None:
        result = record.result
        regression = isinstance(result, LinearResult | WholeResult | SectionsResult)
        expect(regression and record.sequence is None, "the band of a regression")
        self.intervals.test.check()


class CurveAnswers(along.SeparateAnswers):
    """The questions of a linear model, put to `intervals` in the place of its region."""

    result: Result  # the simultaneous one
    intervals: Intervals

    @property
    def cost(self) -> Cost:
        width = self.intervals.width
        if isinstance(self.result, SectionsResult):
            width += self.result.cost.width
        return Cost(width, width * len(self.intervals.estimate) // 64, 128, width)

    def is_finite_somewhere(self) -> Any:
        return self.result.is_finite_somewhere()

    @property
    def _model(self) -> Any:
        """A linear result with these intervals. A space's features make a model of one term."""
        result, intervals = self.result, self.intervals
        if isinstance(result, LinearResult):
            return unchecked(result, region=intervals)
        assert isinstance(result, FeatureResult)
        ones, one = intervals.magnitude, jnp.ones(())
        basis = KernelBasis(None, one, result.features, jnp.ones(len(result.features.detail)))
        mean = Functional(0 * ones, 0 * ones, jnp.zeros(1))
        design = Design((basis,), ones, mean, (Block("curve", 0),))
        return CurveResult(self.status, design, intervals, (), ones, 0 * one, one, None, 0)  # type: ignore[arg-type]

    def _with_sections(self, answer: Answer, ask: Callable[[Result], Answer]) -> Answer:
        """The answer, cut to that of the sections at the inputs, which have their own risk."""
        if not isinstance(self.result, SectionsResult):
            return answer
        bounds, known = ask(unchecked(self.result, fixed=None))
        return intersect(answer[0], bounds), answer[1] & known

    def _bounds(self, own: Functional, mass: Any) -> Bounds:
        """Bounds on a question about the curve's basis. `mass` is as in `Design.partial`."""
        model = self._model
        bounds: Bounds = model.bounds(model.question(own, mass), slice(None))
        return bounds

    def _enclosing(self, stretch: Stretch, mass: Any) -> Bounds:
        """Likewise for each question of a set."""
        model, (own, slide, box) = self._model, stretch
        middle = model.question(own, mass)
        moved = model.question(Functional(slide, box, jnp.zeros(len(box))), 0.0)
        lower, upper = self.intervals.enclosing(Questions(middle.phi, moved.phi, moved.error))
        allowance = middle.error @ self.intervals.magnitude + middle.remainder / model.unit
        return lower - allowance, upper + allowance

    def values(self, error: Array, points: Points) -> tuple[Answer, Array]:
        (bounds, known), estimate = self._model.values(error, points)
        if isinstance(self.result, FeatureResult):
            limit = self.result.features.expand(points._replace(t=points.t.clip(-1, 1)), error)[2]
            bounds = intersect(bounds, (-limit, limit))
        answer = self._with_sections((bounds, known), lambda own: own.values(error, points)[0])
        return answer, jnp.nan_to_num(jnp.clip(estimate, *answer[0]))

    def difference(self, error: Array, first: Points, second: Points) -> Answer:
        if not isinstance(model := self._model, CurveResult):
            whole: Answer = model.difference(error, first, second)
            return whole
        change = model.basis.values(first, error) - model.basis.values(second, error)
        known = model.basis.known(first, error) & model.basis.known(second, error)
        answer = self._bounds(change, 0.0), known
        return self._with_sections(answer, lambda own: own.difference(error, first, second))

    def derivative(self, error: Array, points: Points, axis: int) -> Answer:
        features = self.result.features if isinstance(self.result, FeatureResult) else None
        if isinstance(features, OwnKernelFeatures) and not features.sound_slopes:
            return self.result.derivative(error, points, axis)  # It needs several secants.
        answer = self._model.derivative(error, points, axis)
        return self._with_sections(answer, lambda own: own.derivative(error, points, axis))

    def integral(self, error: Array, start: Points, end: Points, origin: Scalar) -> Answer:
        answer = self._model.integral(error, start, end, origin)
        return self._with_sections(answer, lambda own: own.integral(error, start, end, origin))

    def span(self, error: Array, start: Points, end: Points) -> Answer:
        if not isinstance(model := self._model, CurveResult):
            return self.result.span(error, start, end)  # It refuses, with the reason.

        def within(first: Points, second: Points) -> Bounds:
            return self._enclosing(along_stretch(model.basis, first, second, error), 1.0)

        answer = model.over_pieces(within, error, start, end)
        return self._with_sections(answer, lambda own: own.span(error, start, end))

    def relative_span(self, error: Array, start: Points, end: Points, level: Level) -> Answer:
        if not isinstance(model := self._model, CurveResult):
            return self.result.span(error, start, end)

        def within(first: Points, second: Points, level: Level) -> Bounds:
            own, slide, box = along_stretch(model.basis, first, second, error)
            return self._enclosing(Stretch(own - model.basis.level(level, error), slide, box), 0.0)

        answer = model.over_pieces(within, error, start, end, level)
        return self._with_sections(answer, lambda own: own.relative_span(error, start, end, level))

    def area(self, units: Units, error: Array, start: Points, end: Points) -> Bounds:
        model = self._model
        first, last, turns, forward = along.in_order(start, end, units.axis.repeats)

        def block(ends: tuple[Array, Array, Array]) -> Bounds:
            if units.axis.repeats:
                stretch, mass, doubt = _over_cycles(model.basis, units, error, *ends)
            else:
                each = jax.vmap(lambda a, b: _over_decades(model.basis, units, error, a, b))
                stretch, mass, doubt = map_blocks(lambda rows: each(*rows), ends[:2], 1, 64)
            lower, upper = self._enclosing(stretch, mass)
            # The other terms and the centre of y are constants, which count times the length.
            constants = model.question(jax.tree.map(jnp.zeros_like, stretch.middle), doubt)
            origin = units.center / units.scale
            lost = jnp.abs(constants.phi) @ self.intervals.magnitude + doubt * jnp.abs(origin)
            return lower + origin * mass - lost, upper + origin * mass + lost

        lower, upper = map_points(block, (first, last, turns), self.cost.width)
        known = model.basis.known(start, error) & model.basis.known(end, error)
        bounds = jnp.where(forward, lower, -upper), jnp.where(forward, upper, -lower)
        return present(self, (bounds, known), units.scale)


def _over_cycles(
    basis: Any, units: Units, error: Array, first: Array, last: Array, turns: Array
) -> tuple[Stretch, Array, Array]:
    """The integral from `first` to `last` plus whole cycles; its length; and that one's error."""
    ends = Points(jnp.append(first, -1)[:, None]), Points(jnp.append(last, 1)[:, None])
    areas, (lengths, doubts) = basis.areas(*ends, error), volumes(*ends, error)
    direct = jax.tree.map(lambda part: part[:-1], areas)
    whole = jax.tree.map(lambda part: jnp.broadcast_to(part[-1], part[:-1].shape), areas)
    half = jnp.full(len(first), units.half[0])
    total, none = direct.plus(whole.times(turns)).times(half), jnp.zeros_like(direct.phi)
    length = half * (lengths[:-1] + turns * lengths[-1])
    doubt = half * (doubts[:-1] + turns * doubts[-1]) + 4 * epsilon() * jnp.abs(length)
    return Stretch(total, none, none), length, doubt


def _over_decades(
    basis: Any, units: Units, error: Array, first: Array, last: Array
) -> tuple[Stretch, Array, Array]:
    """One integral over x on a logarithmic axis, by the trapezoid rule between the jumps."""
    shares, parts = working(np.linspace(0, 1, _LOG_CELLS + 1)), []
    for low, high, exists in basis.pieces(Points(first[None, None]), Points(last[None, None])):
        low, high = low.t[0, 0], jnp.maximum(high.t[0, 0], low.t[0, 0])
        t = jnp.minimum(low + shares * (high - low), high).at[-1].set(high)
        shifted_x, relative_error = along.exponential(units, error, t)
        steps = LN10 * units.half[0] * jnp.diff(t)
        lengths = jnp.where(exists, shifted_x[:-1] * jnp.expm1(steps), 0)
        values = basis.values(Points(t[:, None]), error)
        bend = basis.deviation(Points(t[:-1, None]), Points(t[1:, None]), error)
        weights = (jnp.pad(lengths, (1, 0)) + jnp.pad(lengths, (0, 1))) / 2
        # Rounding changes the weights by a share, and moves each end across a sliver of x.
        doubts = weights * (2 * relative_error + 2 * sum_error())
        slivers = jnp.where(exists, 2 * relative_error * shifted_x, 0)
        doubts = doubts.at[0].add(slivers[0]).at[-1].add(slivers[-1])

        def total(factors: Array, rows: Array) -> Array:
            return row_product(factors[:, None], rows.reshape(len(rows), -1))[0]

        lost = total(weights, values.error) + total(doubts, jnp.abs(values.phi))
        remainder = total(weights + doubts, values.remainder) + total(lengths, bend.remainder)
        # Within a cell, x weighs the later end more than the rule does, by at most this share.
        box = total(
            lengths, bend.error + jnp.abs(jnp.diff(values.phi, axis=0)) * steps[:, None] / 12
        )
        middle = Functional(total(weights, values.phi), lost, remainder[0])
        parts.append(
            (Stretch(middle, 0 * box, box), total(weights, weights * 0 + 1)[0], doubts.sum())
        )
    summed: tuple[Stretch, Array, Array] = jax.tree.map(lambda *each: sum(each), *parts)
    return summed
