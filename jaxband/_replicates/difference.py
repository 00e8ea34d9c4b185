"""The route for one band less another: each answer subtracts their bounds, and their risks add.

Proof: docs/proofs/replicates.md, "Any two bands".
"""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base import along, checks, printing
from .._base.box import Box
from .._base.method import Method
from .._base.noise import Noise
from .._base.route import (
    Answer,
    Answers,
    Cost,
    Level,
    Pointwise,
    Record,
    Request,
    Result,
    Route,
    limited,
    present,
    present_values,
)
from .._base.rows import Data, Points
from .._base.space import Space, box_of, space_traits
from .._base.units import Units, first_fault
from .._base.wording import Account, Conditions, Wording
from .._core import grid
from .._core.fields import INTEGER, Part, expect, listed
from .._core.grid import LEAST_CELLS, fine_cells
from .._core.numerics import Bounds, Scalar, namespace, subtract, working
from .._core.tree import Node, static
from .._shapes.result import ShapeResult
from .._shapes.route import ROUTE as SHAPE_ROUTE
from .result import ReplicateResult
from .route import no_rows
from .wording import subject


class Operand(Node):
    """One of the two bands: a `Record` as a pytree whose confidence and m are static."""

    space: Space
    noise: Noise
    method: Method
    confidence: float = static()
    m: int = static()
    data: Data
    result: Result
    sequence: Any
    pointwise: Pointwise | None

    @property
    def record(self) -> Record:
        return Record(*(getattr(self, field.name) for field in dataclasses.fields(self)))

    @property
    def units(self) -> Units:
        return self.record.units

    @property
    def answers(self) -> Answers:
        return self.record.answers


def _subtract(first: Bounds, second: Bounds) -> Answer:
    lower, upper = subtract(first, second)
    return (lower, upper), jnp.ones(lower.shape, bool)


class DifferenceResult(Result):
    """A query point holds its coordinates for both bands, side by side along the last axis."""

    operands: tuple[Operand, Operand]
    box: Box | None = static()  # where both hold; None if traced bands have no domain

    @property
    def cost(self) -> Cost:
        a, b = (each.answers.cost for each in self.operands)
        boxes = max(a.boxes or 0, b.boxes or 0) or None
        return Cost(a.width + b.width, a.work + b.work, min(a.least, b.least), boxes)

    @property
    def hold_together(self) -> bool:
        return all(each.answers.hold_together for each in self.operands)

    def is_finite_somewhere(self) -> Any:
        first, second = (each.answers.is_finite_somewhere() for each in self.operands)
        return first & second

    def detail(self, space: Space) -> tuple[float, ...]:
        return tuple(map(max, *(each.result.detail(each.space) for each in self.operands)))

    def units(self, space: Space) -> Units:
        return Units(working(0.0), working(1.0), working(np.ones(box_of(space).dimension)))

    def rows(self, space: Space, data: Data) -> tuple[Any, Any, Any]:
        axes = box_of(space).dimension
        return np.zeros((0, axes)[: 1 + (axes > 1)]), np.zeros(0), np.zeros(0)

    def components(self) -> tuple[Record, ...]:
        return tuple(each.record for each in self.operands)

    def breaks(self, space: Space) -> Any:
        return np.union1d(*(each.record.breaks for each in self.operands))

    def locate(self, space: Space, x: Any) -> tuple[Points, Any]:
        (first, one), (second, other) = (
            each.result.locate(each.space, x) for each in self.operands
        )
        xp = jnp if isinstance(first.t, Array) or isinstance(second.t, Array) else np

        def joined(name: str) -> Any:
            parts = (getattr(first, name), first.t), (getattr(second, name), second.t)
            filled = [
                np.zeros((*t.shape[:-1], 2, t.shape[-1]), t.dtype) if p is None else p
                for p, t in parts
            ]
            return xp.concatenate(filled, axis=-1)

        return Points(*map(joined, Points._fields)), namespace(one, other).concatenate([one, other])

    def _each(self, error: Array, *points: Points) -> list[tuple[Operand, Array, list[Points]]]:
        """Each band, with its own part of the rounding error and of the points."""
        found = []
        for index, band in enumerate(self.operands):
            form = band.result.locate(band.space, box_of(band.space).filler[None])[0]
            form = form._replace(core=form.t)  # Among knots, `core` holds the storage error of x.
            own = slice(-form.t.shape[-1], None) if index else slice(form.t.shape[-1])
            parts = [
                Points._make(
                    None if used is None else part[..., own]
                    for part, used in zip(each, form, strict=True)
                )
                for each in points
            ]
            found.append((band, error[own], parts))
        return found

    def outside(self, error: Any, points: Points) -> Any:
        return np.logical_or(
            *(band.result.outside(e, *p) for band, e, p in self._each(error, points))
        )

    def values(self, error: Array, points: Points) -> tuple[Answer, Array]:
        bounds, estimates = [], []
        for band, own, parts in self._each(error, points):
            (answer, estimate), units = band.answers.values(own, *parts), band.units
            bounds.append(present_values(band.result, answer, units))
            estimates.append(
                limited(band.result, units, units.center + units.scale * estimate, True)
            )
        return _subtract(*bounds), estimates[0] - estimates[1]

    def difference(self, error: Array, first: Points, second: Points) -> Answer:
        return _subtract(
            *(
                present(band.result, band.answers.difference(own, *parts), band.units.scale)
                for band, own, parts in self._each(error, first, second)
            )
        )

    def derivative(self, error: Array, points: Points, axis: int) -> Answer:
        each = self._each(error, points)
        return _subtract(*(along.slope(b.answers, b.units, own, p[0], axis) for b, own, p in each))

    def integral(self, error: Array, start: Points, end: Points, origin: Scalar) -> Answer:
        each = self._each(error, start, end)
        return _subtract(*(along.area(b.answers, b.units, own, *parts) for b, own, parts in each))

    def span(self, error: Array, start: Points, end: Points) -> Answer:
        each = self._each(error, start, end)
        return _subtract(*(along.span(b.answers, b.units, own, *parts) for b, own, parts in each))

    def relative_span(self, error: Array, start: Points, end: Points, level: Level) -> Answer:
        return _subtract(
            *(
                along.relative_span(
                    b.answers, b.units, own, p[0], p[1], Level(p[2], p[3], level.share)
                )
                for b, own, p in self._each(error, start, end, *level[:2])
            )
        )

    def extremum(self, detail: tuple[float, ...], sign: int) -> tuple[Answer, Array]:
        name = "maximum" if sign > 0 else "minimum"
        if self.box is None:
            raise ValueError(f"Under jit, the {name} of a difference needs a band with a domain.")
        cells, space = fine_cells(detail, LEAST_CELLS, name), self.operands[0].space
        nodes = self.box.restore(grid.nodes(cells)).reshape(*(count + 1 for count in cells), -1)
        (start, error), (end, _) = (
            self.locate(space, nodes[(side,) * len(cells)].reshape(math.prod(cells), -1))
            for side in (slice(-1), slice(1, None))
        )
        lower, upper = self.span(error, *jax.tree.map(jnp.asarray, (start, end)))[0]
        lower, upper = (lower, upper) if sign > 0 else (-upper, -lower)
        reached, highest = lower.max(), upper.max()
        bounds = (reached, highest) if sign > 0 else (-highest, -reached)
        return (bounds, jnp.array(True)), ((upper >= reached) | (self.status != 0)).reshape(cells)

    def check(self, record: Record, sizes: dict[str, int]) -> None:
        axes = {
            box_of(space).dimension for space in (record.space, *(e.space for e in self.operands))
        }
        expect(len(axes) == 1, "bands on the same axes")
        simultaneous = all(each.pointwise is None for each in self.operands)
        expect(simultaneous or record.pointwise is not None, "a pointwise difference")


def solve(request: Request, first: Record, second: Record) -> Record:
    """The request's risk must be the sum of the two bands'."""
    a, b = first.result.status, second.result.status
    status = namespace(a, b).asarray(first_fault((a == 0, a), (b == 0, b)))
    result = DifferenceResult(status, (Operand(*first), Operand(*second)), _box(request.space))
    band = request.answered(request.risk, 0, no_rows(box_of(request.space).dimension), result)
    simultaneous = first.pointwise is None and second.pointwise is None
    return band if simultaneous else band._replace(pointwise=Pointwise())


def _box(space: Space) -> Box | None:
    return box_of(space) if space_traits(space).has_domain else None


def _again(record: Record, request: Request) -> Record:
    raise ValueError("A difference has no data to fit again: compare bands at the other level.")


_TRUE_CURVE = "the true curve"


def _curve(band: Record) -> str:
    """What one of the two bands is for."""
    if isinstance(band.result, ReplicateResult):
        return subject(band)
    if isinstance(band.result, ShapeResult) and SHAPE_ROUTE.holds_the_median(band.noise):
        return "the median of y"
    return _TRUE_CURVE


def _account(record: Record, conditions: Conditions) -> Account:
    result = record.result
    assert isinstance(result, DifferenceResult)
    first, second = (conditions(each.record) for each in result.operands)
    needs = [f"for both bands, {text}" for text in first if text in second]
    for name, own, other in (("first", first, second), ("second", second, first)):
        needs += [f"for the {name}, {text}" for text in own if text not in other]
    risks = " and ".join(
        printing.percent(1 - checks.decimal(each.confidence), printing.UP)
        for each in result.operands
    )
    source = f"Made of two bands, whose risks of {risks} add"
    held = "the whole of the first true curve less the second"
    minuend, subtrahend = (_curve(each.record) for each in result.operands)
    if {minuend, subtrahend} != {_TRUE_CURVE}:
        held = f"the whole of the first curve ({minuend}) less the second ({subtrahend})"
    return Account(held, needs, source, [])


def _caption(record: Record) -> str:
    return "what each of the two bands assumes"


def _contradiction(record: Record) -> str:
    return "One of the two bands is contradicted by its data: its summary says why."


ROUTE = Route(
    takes=lambda *_: False,  # `compare` is the way in.
    solve=solve,  # type: ignore[arg-type]
    again=_again,
    wording=Wording(_account, _caption, _contradiction),
    result="difference",
    parts={
        "difference": Part(
            DifferenceResult,
            lambda context, **fields: DifferenceResult(box=_box(context.space), **fields),
            status=INTEGER,
            operands=listed(lambda value, context: Operand(*context.band(value)), "2"),
        )
    },
)
