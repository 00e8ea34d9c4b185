"""The results of a linear model: the whole of a sum of terms, and one curve.

Each question is a linear functional of the coefficients, which the region bounds.
Proof: docs/proofs/linear.md, "Any question".
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base.box import Box
from .._base.route import Answer, Cost, Level, Record, Result
from .._base.rows import Data, Points
from .._base.space import Space, box_of, space_traits
from .._base.units import Units
from .._core.blocks import map_points
from .._core.fields import expect
from .._core.numerics import AnyArray, Bounds, Scalar, epsilon, intersect, namespace, working
from .._core.stages import in_chunks, stage
from .._core.tree import on_host, static
from .._kernel.questions import span_by_corners
from .basis import Basis, Functional, KernelBasis, Levels, power_of_two, volumes
from .design import Design, constant
from .piecewise import Piecewise
from .rare_levels import Census
from .region import BallRegion, Region
from .traits import Block, PiecewiseSpace, linear_traits

_PROBED_ROWS = 256  # cost
"""A summary measures the width of a band without a domain at so many of its rows."""


class LinearResult(Result):
    """A region that holds the coefficients of a design."""

    design: Design
    region: Region | BallRegion
    census: tuple[Census, ...]  # one for each factor
    reach: Array  # on the region, the largest size of each coefficient
    center: Array  # y = center + unit · (an inner value)
    unit: Array

    @property
    def cost(self) -> Cost:
        return Cost(self.region.width, self.region.width // 16, 128, self.region.width)

    @property
    def takes_updates(self) -> bool:
        return isinstance(self.region, BallRegion)

    def is_finite_somewhere(self) -> Any:
        return namespace(self.reach).isfinite(self.reach).any()

    def coordinates(self, space: Space) -> int:
        return sum(basis.dimension for basis in self.design.bases)

    def bounds(self, question: Functional, among: slice) -> Bounds:
        """Bounds on linear questions, with the help of the targets in the range `among`."""
        # Each question is brought to size 1, so that its squares neither underflow nor overflow.
        size = power_of_two(jnp.abs(question.phi).max(axis=1))
        lower, upper = (
            end * size for end in self.region.bounds(question.phi / size[:, None], among)
        )
        allowance = question.error @ self.region.magnitude + question.remainder / self.unit
        return lower - allowance, upper + allowance

    def _with_estimate(self, question: Functional, among: slice, known: Array) -> Any:
        lower, upper = self.bounds(question, among)
        estimate = jnp.clip(question.phi @ self.region.estimate, lower, upper)
        return ((lower, upper), known), jnp.where(self.status == 0, jnp.nan_to_num(estimate), 0)

    def _some_rows(self, data: Data) -> Points:
        present = np.flatnonzero(np.asarray(data.rows.weight) > 0)
        chosen = present[:: max(1, len(present) // _PROBED_ROWS)] if len(present) else [0]
        points: Points = jax.tree.map(lambda part: np.asarray(part)[chosen], data.rows.points)
        return points

    def _outer(self, y: AnyArray, data: Data) -> tuple[np.ndarray, np.ndarray]:
        """Inner values of the rows in the user's units, and the rows' weights."""
        weights = (np.asarray(data.rows.weight, float) * float(data.reference)) ** 2
        return np.asarray(y, float) * float(self.unit) + float(self.center), weights

    def check(self, record: Record, sizes: dict[str, int]) -> None:
        blocks, bases = linear_traits(record.space).blocks(), self.design.bases
        expect(self.design.blocks == blocks, "the space's terms")
        expect(self.design.size == sizes["r"], "one coefficient for each column")
        factors = [basis.size for basis in bases if isinstance(basis, Levels)]
        expect([len(each.counts) for each in self.census] == factors, "a census of each factor")
        self.region.check(self.design, sizes)
        expect(self.unit > 0 or self.status != 0, "a unit of y")


def fitted_design(record: Record) -> tuple[Design, Array, Array] | None:
    """A linear model's design, and the centre and unit of its y. None for any other band."""
    result = record.result
    return (result.design, result.center, result.unit) if isinstance(result, LinearResult) else None


class ModelResult(LinearResult):
    """The whole of a sum of terms. Its points are rows of a table."""

    is_sum = True

    def jumps(self, space: Space) -> Any:
        inputs = map(space_traits, linear_traits(space).inputs())
        pieces = (own for own in inputs if isinstance(own, PiecewiseSpace))
        return np.unique([x for own in pieces for x in own.breaks])

    def detail(self, space: Space) -> tuple[float, ...]:
        return self.design.bases[0].detail()

    def units(self, space: Space) -> Units:
        return Units(self.center, self.unit, working(np.ones(box_of(space).dimension)))

    def locate(self, space: Space, x: Any) -> tuple[Points, Any]:
        return self.design.locate(linear_traits(space).inputs(), x)

    def outside(self, error: Any, points: Points) -> Any:
        return ~on_host(self.design).known(points, error) & ~np.isnan(points.t).any(axis=-1)

    def probes(self, data: Data) -> Points:
        return self._some_rows(data)

    def extent(self, space: Space) -> Box:
        """For a model of one column, the range that all of its terms share."""
        pairs = zip(self.design.bases, linear_traits(space).inputs(), strict=True)
        boxes = [_extent(basis, own) for basis, own in pairs if not box_of(own).axis.repeats]
        if box_of(space).dimension > 1 or not boxes:
            return box_of(space)
        ends = max(box.lower for box in boxes), min(box.upper for box in boxes)
        return dataclasses.replace(box_of(space), lower=ends[0], upper=ends[1])

    def inputs(self, space: Space, data: Data) -> list[np.ndarray]:
        """Each input at the rows, as numbers of shape (n, dimension)."""
        spaces, points = linear_traits(space).inputs(), on_host(data.rows.points)
        return [
            basis.restore(spaces[k], self.design.points_of(k, points))
            for k, basis in enumerate(self.design.bases)
        ]

    def rows(self, space: Space, data: Data) -> tuple[Any, Any, Any]:
        x = linear_traits(space).as_array(self.inputs(space, data))
        return x[:, 0] if x.shape[1] == 1 else x, *self._outer(data.rows.y, data)

    def values(self, error: Array, points: Points) -> tuple[Answer, Array]:
        question, known = self.design.values(points, error), self.design.known(points, error)
        found: tuple[Answer, Array] = self._with_estimate(question, slice(None), known)
        return found

    def difference(self, error: Array, first: Points, second: Points) -> Answer:
        one, other = (self.design.values(points, error) for points in (first, second))
        known = self.design.known(first, error) & self.design.known(second, error)
        return self.bounds(one - other, slice(None)), known

    def derivative(self, error: Array, points: Points, axis: int) -> Answer:
        raise _one_term_at_a_time("derivative")

    def integral(self, error: Array, start: Points, end: Points, origin: Scalar) -> Answer:
        raise _one_term_at_a_time("integral")

    def span(self, error: Array, start: Points, end: Points) -> Answer:
        raise _one_term_at_a_time("crossing")

    def extremum(self, detail: tuple[float, ...], sign: int) -> tuple[Answer, Array]:
        raise _one_term_at_a_time("maximum" if sign > 0 else "minimum")


def _one_term_at_a_time(question: str) -> ValueError:
    return ValueError(
        "The whole of an Additive model gives values and differences. Ask the other questions of "
        f"one term, as in band.term(name).{question}."
    )


def _extent(basis: Basis, space: Space) -> Box:
    box = box_of(space)
    if space_traits(space).has_domain or not isinstance(basis, Piecewise):
        return box
    start, end = basis.range_of_rows(space)
    return dataclasses.replace(box, lower=(start,), upper=(end,))


class CurveResult(LinearResult):
    """One block's curve: the model itself if it has no other, or else a partial dependence."""

    levels: Array | None  # the weight of each level, if the block has a curve for each
    index: int = static()  # of the block

    @property
    def block(self) -> Block:
        return self.design.blocks[self.index]

    @property
    def input(self) -> int:
        """The input that the curve is a function of."""
        source = self.block.group if self.block.source is None else self.block.source
        assert source is not None
        return source

    @property
    def basis(self) -> Basis:
        return self.design.bases[self.input]

    def _space(self, space: Space) -> Space:
        return linear_traits(space).inputs()[self.input]

    def detail(self, space: Space) -> tuple[float, ...]:
        return self.basis.detail()

    def units(self, space: Space) -> Units:
        basis, units = self.basis, Units(self.center, self.unit, self.basis.half)
        if isinstance(basis, Piecewise):
            return units.on(box_of(space).axis, basis.origin)
        return units.on(box_of(space).axis, box_of(space).middle[0])

    def extent(self, space: Space) -> Box:
        return _extent(self.basis, self._space(space))

    def locate(self, space: Space, x: Any) -> tuple[Points, Any]:
        return self.basis.locate(self._space(space), x)

    def outside(self, error: Any, points: Points) -> Any:
        return ~on_host(self.basis).known(points, error) & ~np.isnan(points.t).any(axis=-1)

    def probes(self, data: Data) -> Points | None:
        if isinstance(self.basis, Levels):
            return Points(working(np.arange(self.basis.size)[:, None]))
        if isinstance(self.basis, Piecewise | KernelBasis):
            return None
        return self.design.points_of(self.input, self._some_rows(data))

    def breaks(self, space: Space) -> Any:
        traits = space_traits(self._space(space))
        return np.array(traits.breaks if isinstance(traits, PiecewiseSpace) else (), float)

    def jumps(self, space: Space) -> Any:
        return self.breaks(space)

    @property
    def edges(self) -> tuple[Array, Array] | None:
        basis = self.basis
        return (basis.origin, basis.cells("")[0][:, 0]) if isinstance(basis, Piecewise) else None

    def rows(self, space: Space, data: Data) -> tuple[Any, Any, Any]:
        """For a term, y is the partial residual, and only the rows of its level have weight."""
        rows = on_host(data.rows)
        x = self.basis.restore(self._space(space), self.design.points_of(self.input, rows.points))
        y = rows.y
        if len(self.design.blocks) > 1:
            with jax.enable_x64(y.dtype == np.float64):
                others = functools.partial(_other_terms, self, data.t_error)
                y = y - in_chunks(others, rows.points, 512)
        y, weights = self._outer(y, data)
        if self.levels is not None:
            assert self.block.group is not None
            codes = self.design.points_of(self.block.group, rows.points).t[:, 0].astype(int)
            levels = np.asarray(self.levels)
            weights = weights * (levels[codes] * levels.sum() > 0)
        return x[:, 0] if x.shape[1] == 1 else x, y, weights

    @property
    def among(self) -> slice:
        """The range of its own targets."""
        return self.design.target_ranges()[self.index]

    def question(self, own: Functional, mass: Any = 1.0) -> Functional:
        """A question about the basis, as one about the curve. `mass` is as in `Design.partial`."""
        if self.block.source is None:  # The basis is the factor's levels themselves.
            return self.design.partial(self.index, constant(len(own.phi)), own.phi)
        levels = None if self.levels is None else self.levels[None]
        return self.design.partial(self.index, own, levels, mass)

    def values(self, error: Array, points: Points) -> tuple[Answer, Array]:
        question, known = (
            self.question(self.basis.values(points, error)),
            self.basis.known(points, error),
        )
        found: tuple[Answer, Array] = self._with_estimate(question, self.among, known)
        return found

    def difference(self, error: Array, first: Points, second: Points) -> Answer:
        one, other = (self.basis.values(points, error) for points in (first, second))
        questions = self.question(one - other, 0.0), self.question(one), self.question(other)
        joined = jax.tree.map(lambda *parts: jnp.concatenate(parts), *questions)
        lower, upper = (part.reshape(3, -1) for part in self.bounds(joined, self.among))
        bounds = intersect((lower[0], upper[0]), (lower[1] - upper[2], upper[1] - lower[2]))
        return bounds, self.basis.known(first, error) & self.basis.known(second, error)

    def derivative(self, error: Array, points: Points, axis: int) -> Answer:
        question = self.question(self.basis.slopes(points, error, axis), 0.0)
        return self.bounds(question, self.among), self.basis.known(points, error)

    def integral(self, error: Array, start: Points, end: Points, origin: Scalar) -> Answer:
        own, (volume, doubt) = self.basis.areas(start, end, error), volumes(start, end, error)
        lower, upper = self.bounds(self.question(own, volume), self.among)
        zero = jax.tree.map(jnp.zeros_like, own)
        others = self.question(zero, doubt)
        lost = jnp.abs(others.phi) @ self.region.magnitude + doubt * jnp.abs(origin)
        known = self.basis.known(start, error) & self.basis.known(end, error)
        return (lower + origin * volume - lost, upper + origin * volume + lost), known

    def over_pieces(
        self, within: Callable[..., Bounds], error: Array, start: Points, end: Points, *others: Any
    ) -> Answer:
        """Bounds throughout each box, from `within(first, second, *others)` between its jumps."""

        def block(some: tuple[Any, ...]) -> Answer:
            lowers, uppers = [], []
            for first, second, exists in self.basis.pieces(*some[:2]):
                lower, upper = within(first, second, *some[2:])
                lowers.append(jnp.where(exists, lower, jnp.inf))
                uppers.append(jnp.where(exists, upper, -jnp.inf))
            known = self.basis.known(some[0], error) & self.basis.known(some[1], error)
            return (jnp.stack(lowers).min(axis=0), jnp.stack(uppers).max(axis=0)), known

        return map_points(block, (start, end, *others), 2 * self.cost.width)

    def _bend(self, error: Array, first: Points, second: Points) -> Array:
        """How far the curve can be from the interpolant of a box's corners."""
        deviation = self.question(self.basis.deviation(first, second, error), 0.0)
        sizes = jnp.where(deviation.error > 0, self.reach, 0)
        finite = jnp.isfinite(sizes)
        bend = jnp.sum(deviation.error * jnp.where(finite, sizes, 0), axis=1)
        return jnp.where(finite.all(axis=1), bend + deviation.remainder / self.unit, jnp.inf)

    def span(self, error: Array, start: Points, end: Points) -> Answer:
        def within(first: Points, second: Points) -> Bounds:
            (lower, upper), _ = span_by_corners(self, lambda _: jnp.zeros(()), error, first, second)
            bend = self._bend(error, first, second)
            return lower - bend, upper + bend

        return self.over_pieces(within, error, start, end)

    def relative_span(self, error: Array, start: Points, end: Points, level: Level) -> Answer:
        def within(first: Points, second: Points, level: Level) -> Bounds:
            bend, height = self._bend(error, first, second), self.basis.level(level, error)
            corners = (self.basis.values(each, error) - height for each in (first, second))
            joined = jax.tree.map(lambda *parts: jnp.concatenate(parts), *corners)
            lower, upper = self.bounds(self.question(joined, 0.0), self.among)
            return lower.reshape(2, -1).min(axis=0) - bend, upper.reshape(2, -1).max(axis=0) + bend

        return self.over_pieces(within, error, start, end, level)

    def extremum(self, detail: tuple[float, ...], sign: int) -> tuple[Answer, Array]:
        nodes, cells = self.basis.cells("maximum" if sign > 0 else "minimum")
        error = jnp.full(len(cells), epsilon() * isinstance(self.basis, KernelBasis))
        if isinstance(self.basis, Levels):
            lower, upper = self.values(error, Points(nodes))[0][0]
        else:
            nodes = nodes.reshape(*(count + 1 for count in cells), -1)
            start, end = (
                Points(nodes[(side,) * len(cells)].reshape(-1, len(cells)))
                for side in (slice(-1), slice(1, None))
            )
            lower, upper = self.span(error, start, end)[0]
        consistent = jnp.all(lower <= upper) & (self.status == 0)
        lower, upper = (lower, upper) if sign > 0 else (-upper, -lower)
        reached, highest = lower.max(), upper.max()
        bounds = (reached, highest) if sign > 0 else (-highest, -reached)
        return (bounds, consistent), ((upper >= reached) | ~consistent).reshape(cells)

    def check(self, record: Record, sizes: dict[str, int]) -> None:
        super().check(record, sizes)
        expect(self.index < len(self.design.blocks) and self.block.name, "one of the terms")
        by = self.block.source is not None and self.block.group is not None
        count = None if self.levels is None else len(self.levels)
        expect(count == (self.design.shape(self.block)[0] if by else None), "the term's levels")


@stage()
def _other_terms(curve: CurveResult, error: Array, points: Points) -> Array:
    """At each row, the fitted model less the fitted partial dependence."""
    design = curve.design
    own = curve.question(
        curve.basis.values(
            design.points_of(curve.input, points), error[design.coordinates(curve.input)]
        )
    )
    return (design.values(points, error).phi - own.phi) @ curve.region.estimate
