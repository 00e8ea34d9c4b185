"""Pointwise answers about replicates: ask each run the question, and test their answers.

Proof: docs/proofs/pointwise.md, "Replicates".
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base import along, inexact
from .._base.knots import around_moved_knots
from .._base.route import Answer, Answers, Cost, Level, Pointwise, Record, Result, present
from .._base.rows import Points
from .._base.units import Units
from .._core.blocks import WIDE, block_size, map_blocks, map_points
from .._core.fields import expect
from .._core.numerics import Bounds, Scalar, finite, subtract, working
from .._core.stages import stage
from .._core.tree import is_traced, static, unchecked
from .._replicates.result import ReplicateResult
from .run_tests import Numbers, RunTest


def less_level(result: Result, error: Array, start: Points, end: Points, level: Level) -> Answer:
    """Bounds on a broken line less the level, throughout each stretch."""
    bounds, known = result.span(error, start, end)
    (first, inside), (second, also) = (result.values(error, points)[0] for points in level[:2])
    return subtract(bounds, level.mixed(first, second)), known & inside & also


class PointwiseRuns(Pointwise):
    """The test for the runs' own answers."""

    test: RunTest
    errors: Array  # (2,): how far the storage of x may have moved a knot, and that of y a value
    needed: int = static()  # with fewer runs in a group, the simultaneous answer is given

    def answers(self, result: Result) -> Answers:
        assert isinstance(result, ReplicateResult)
        complete = all(group.complete for group in result.groups)
        moved = is_traced(self.errors) or bool(np.asarray(self.errors)[0])
        lines = _lines(result.lean(), self.errors, moved=moved)
        return RunAnswers(result.status, result.lean(), lines, self, complete)

    def check(self, record: Record, sizes: dict[str, int]) -> None:
        result = record.result
        expect(isinstance(result, ReplicateResult), "a band of replicates")
        assert isinstance(result, ReplicateResult)
        self.test.check(tuple(len(group.offsets) for group in result.groups))


@stage()
def _lines(result: ReplicateResult, errors: Array, *, moved: bool) -> Bounds:
    """Bounds at the knots on each group's reference, and then on each run's offset from that."""
    references = jnp.stack([group.reference for group in result.groups])
    values = jnp.concatenate([references, *(group.offsets for group in result.groups)])
    reach = jnp.where(jnp.isnan(values), jnp.inf, errors[1])
    lines = finite(values) - reach, finite(values) + reach
    if moved:
        lines = jax.vmap(lambda line: around_moved_knots(line, result.knots, errors[0]))(lines)
    return lines


class RunAnswers(along.SeparateAnswers):
    """Each run is a band of no width, which answers a question as any band of replicates does."""

    result: ReplicateResult  # the simultaneous one
    lines: Bounds
    pointwise: PointwiseRuns
    complete: bool = static()  # whether it is known that no value is missing

    @property
    def cost(self) -> Cost:
        width = 8 * (len(self.lines[0]) + self.pointwise.test.draws)
        return Cost(width, width, 128)

    def is_finite_somewhere(self) -> Any:
        return self.result.is_finite_somewhere()

    def at(self, t: Array) -> Points:
        return self.result.at(t)

    def _ask(
        self,
        question: Callable[[ReplicateResult], Answer],
        along_the_grid: bool = False,
        whole_runs: bool = False,
    ) -> Answer:
        """The interval from the runs that have an answer.

        Args:
            question: It must be linear in the broken line.
            along_the_grid: Whether it passes over all the knots, and needs many of them.
            whole_runs: Whether to use only the runs that have a value at every knot.
        """
        result, count = self.result, len(self.result.groups)

        def of_line(line: Bounds) -> Answer:
            return question(unchecked(result, lower=line[0], upper=line[1]))

        each, cost = jax.vmap(of_line), 32 * len(result.knots) if along_the_grid else 1
        (lower, upper), known = map_blocks(
            each, self.lines, block_size(cost), block_size(cost, WIDE)
        )
        has_answer = jnp.isfinite(upper - lower)[count:]
        used = has_answer
        if whole_runs:
            whole = [~jnp.isnan(group.offsets).any(axis=1) for group in result.groups]
            used = jnp.broadcast_to(jnp.concatenate(whole)[:, None], used.shape)
        sizes = [len(group.offsets) for group in result.groups]
        groups = jnp.asarray(working(np.repeat(np.eye(count), sizes, axis=1)))

        def test(columns: Numbers) -> Bounds:
            return self.pointwise.test.bounds(Numbers(*(part.T for part in columns)), groups)

        numbers = Numbers.of((lower[count:], upper[count:]), used)
        below, above = map_points(test, Numbers(*(part.T for part in numbers)), self.cost.width)
        reference = lower[0], upper[0]
        if count > 1:
            reference = subtract(reference, (lower[1], upper[1]))
        bounds = subtract(reference, (-above, -below))
        known = known[0] & (has_answer | ~used).all(axis=0)
        if self.complete:
            return bounds, known
        # The choice depends only on how many runs lack a value, and so not on the values.
        enough = self.pointwise.test.usable_runs(numbers, groups) >= self.pointwise.needed
        if along_the_grid:
            enough &= 2 * used.sum(axis=0) >= sum(sizes)
        answer: Answer = jax.tree.map(
            lambda own, other: jnp.where(enough, own, other), (bounds, known), question(result)
        )
        return answer

    def values(self, error: Array, points: Points) -> tuple[Answer, Array]:
        answer = self._ask(lambda run: run.values(error, points)[0])
        return answer, jnp.nan_to_num(jnp.clip(self.result.values(error, points)[1], *answer[0]))

    def difference(self, error: Array, first: Points, second: Points) -> Answer:
        return self._ask(lambda run: run.difference(error, first, second))

    def derivative(self, error: Array, points: Points, axis: int) -> Answer:
        """At a knot, the bounds contain the intervals of the slopes on both of its sides."""
        low, high = inexact.around(self.result, points)
        before, after = self.result.pieces_at(low)[0], self.result.pieces_at(high)[1]
        pieces = jnp.concatenate([before, after])
        (lower, upper), known = jax.tree.map(
            lambda part: part.reshape(2, -1),
            self._ask(lambda run: (run.slope_on(pieces), jnp.ones(len(pieces), bool))),
        )
        known = known.all(axis=0) & (after - before <= 1)
        inside = self.result.derivative(error, points, axis)[1]
        return (lower.min(axis=0), upper.max(axis=0)), known & inside

    def integral(self, error: Array, start: Points, end: Points, origin: Scalar) -> Answer:
        return self._ask(lambda run: run.integral(error, start, end, origin), True)

    def area(self, units: Units, error: Array, start: Points, end: Points) -> Bounds:
        known = jnp.ones(len(start.t), bool)
        answer = self._ask(lambda run: (along.area(run, units, error, start, end), known), True)
        return present(self, answer, 1.0)

    def span(self, error: Array, start: Points, end: Points) -> Answer:
        return self._ask(lambda run: run.span(error, start, end), True, True)

    def relative_span(self, error: Array, start: Points, end: Points, level: Level) -> Answer:
        return self._ask(lambda run: less_level(run, error, start, end, level), True, True)
