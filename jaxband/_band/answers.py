"""Run a result's questions over arrays of points, and give the answers in the user's units."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base import along
from .._base.route import Answers, Level, Result, limited, present, present_values
from .._base.rows import Points
from .._base.units import Units
from .._core.blocks import map_points
from .._core.numerics import AnyArray, Bounds
from .._core.stages import in_chunks, in_full, is_plain, stage


def _work(cost: int) -> Callable[..., float]:
    """The job size of a question that costs about `cost` evaluations of the band at each point."""
    return lambda result, units, error, points, *_, **__: cost * len(points[0].t) * result.cost.work


def _values(
    result: Answers, units: Units, error: Array, points: tuple[Points]
) -> tuple[Array, Array, Array]:
    """Lower and upper bounds, and the estimate. One program serves both questions."""

    def block(points: tuple[Points]) -> tuple[Array, Array, Array]:
        answer, estimate = result.values(error, *points)
        unknown = jnp.isnan(points[0].t).any(axis=-1)
        estimate = jnp.where(
            unknown, jnp.nan, jnp.nan_to_num(units.center + units.scale * estimate)
        )
        return *present_values(result, answer, units), limited(result, units, estimate, True)

    return map_points(block, points, result.cost.width)


values = stage(_work(1))(_values)
repeated_values = stage(in_full)(_values)
"""`values`, compiled in full at once, for a sequential band that is asked at every step."""


@stage(_work(20))
def difference(
    result: Answers, units: Units, error: Array, points: tuple[Points, Points]
) -> Bounds:
    def block(points: tuple[Points, Points]) -> Bounds:
        return present(result, result.difference(error, *points), units.scale)

    return map_points(block, points, result.cost.width)


@stage(_work(40))
def derivative(
    result: Answers, units: Units, error: Array, points: tuple[Points], *, axis: int
) -> Bounds:
    def block(points: tuple[Points]) -> Bounds:
        return along.slope(result, units, error, points[0], axis)

    return map_points(block, points, result.cost.width)


@stage(_work(2000))
def integral(result: Answers, units: Units, error: Array, points: tuple[Points, Points]) -> Bounds:
    return along.area(result, units, error, *points)


@stage(lambda result, *_, **__: 4096 * result.cost.width)
def extremum(
    result: Result, units: Units, *, detail: tuple[float, ...], sign: int
) -> tuple[Bounds, Array]:
    answer, possible = result.extremum(detail, sign)
    return present_values(result, answer, units), possible


@stage(_work(2))
def span(result: Answers, units: Units, error: Array, points: tuple[Points, Points]) -> Bounds:
    return along.span(result, units, error, *points)


@stage(_work(40))
def relative_span(
    result: Answers, units: Units, error: Array, points: tuple[Points, ...], share: Array
) -> Bounds:
    """The points are the two ends of each stretch, and then the two that set the level."""
    level = Level(points[2], points[3], jnp.full(len(points[0].t), share))
    return along.relative_span(result, units, error, points[0], points[1], level)


def over_points(
    function: Callable[[tuple[Points, ...]], Any], points: tuple[Points, ...], least: int
) -> Any:
    """Apply a stage of flat points to points of any shapes that broadcast.

    Args:
        function: The stage.
        points: One entry for each of its arguments.
        least: The length that a plain call pads a few host points to.
    """
    shape = np.broadcast_shapes(*(each.t.shape[:-1] for each in points))
    count = math.prod(shape)

    def flatten(leaf: AnyArray, axes: int) -> Any:
        tail = leaf.shape[leaf.ndim - axes :]
        xp = jnp if isinstance(leaf, Array) else np
        if not count:  # A stage needs a row to find the form of its result.
            return np.zeros((1, *tail), leaf.dtype)
        return xp.broadcast_to(leaf, shape + tail).reshape(count, *tail)

    flat = tuple(
        Points(flatten(t, 1), *(None if part is None else flatten(part, 2) for part in others))
        for t, *others in points
    )
    hosted = all(isinstance(leaf, np.ndarray) for leaf in jax.tree.leaves(flat))
    if least and hosted and is_plain():
        results = in_chunks(function, flat, least)
        return jax.device_put(jax.tree.map(lambda part: part[:count].reshape(shape), results))
    return jax.tree.map(lambda part: part[:count].reshape(shape), function(flat))
