"""The way out: run a question over any array of points, and answer in the user's units."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.blocks import map_points
from .._core.numerics import Bounds, Scalar, epsilon, working
from .._core.stages import in_chunks, in_full, is_plain, stage
from .._core.tree import on_host
from .._features.base import Points
from .._regions import questions
from .._regions.base import Answer
from .._regions.questions import Result
from .._regions.windowed import Windowed
from .._spaces.base import Space


class Units(NamedTuple):
    """y = center + scale · (an inner value), and x spans `half` for each unit coordinate."""

    center: Any
    scale: Any
    half: Any

    @staticmethod
    def of(space: Space) -> "Units":
        space = on_host(space)
        return Units(*map(working, (space.center, space._scale, space._box.half)))


def present(fit: Result, answer: Answer, unit: Scalar, offset: Scalar = 0.0) -> Bounds:
    """offset + unit · bounds, rounded outward; (−inf, inf) wherever nothing is proven."""
    bounds, known = answer
    lower, upper = (offset + unit * bound for bound in bounds)
    known = known & (fit.status == 0) & (bounds[0] <= bounds[1])
    known &= jnp.isfinite(lower) & jnp.isfinite(upper)
    lower -= 2 * epsilon() * (jnp.abs(offset) + jnp.abs(unit * bounds[0]))
    upper += 2 * epsilon() * (jnp.abs(offset) + jnp.abs(unit * bounds[1]))
    return jnp.where(known, lower, -jnp.inf), jnp.where(known, upper, jnp.inf)


def _work(cost: int) -> Callable[..., float]:
    """The size of a question that costs about so many values of the curve at each point."""
    return lambda fit, units, error, points, **_: cost * len(points[0].t) * fit.work


def _values(fit: Result, units: Units, error: Array, points: tuple[Points]) -> Any:
    """Lower and upper bounds, and the estimate. One program serves both questions."""

    def block(points: tuple[Points]) -> Any:
        answer, estimate = questions.values(fit, error, *points)
        unknown = jnp.isnan(points[0].t).any(axis=-1)
        estimate = jnp.where(
            unknown, jnp.nan, jnp.nan_to_num(units.center + units.scale * estimate)
        )
        return *present(fit, answer, units.scale, units.center), estimate

    return map_points(block, points, fit.width)


values = stage(_work(1))(_values)
repeated_values = stage(in_full)(_values)
"""For a band that is asked at every step."""


@stage(_work(20))
def difference(fit: Result, units: Units, error: Array, points: tuple[Points, Points]) -> Bounds:
    def block(points: tuple[Points, Points]) -> Bounds:
        return present(fit, questions.difference(fit, error, *points), units.scale)

    return map_points(block, points, fit.width)


@stage(_work(40))
def derivative(
    fit: Result, units: Units, error: Array, points: tuple[Points], *, axis: int
) -> Bounds:
    def block(points: tuple[Points]) -> Bounds:
        answer = questions.slope(fit, error, points[0], axis)
        return present(fit, answer, units.scale / units.half[axis])

    return map_points(block, points, fit.width)


@stage(_work(2000))
def integral(fit: Result, units: Units, error: Array, points: tuple[Points, Points]) -> Bounds:
    def block(points: tuple[Points, Points]) -> Bounds:
        answer = questions.integral(fit, error, *points, units.center / units.scale)
        return present(fit, answer, units.scale * jnp.prod(units.half))

    return map_points(block, points, 8 * fit.width) if isinstance(fit, Windowed) else block(points)


@stage(lambda fit, *_, **__: 4096 * fit.width)
def extremum(
    fit: Result, units: Units, *, detail: tuple[float, ...], sign: int
) -> tuple[Bounds, Array]:
    answer, possible = questions.extremum(fit, detail, sign)
    return present(fit, answer, units.scale, units.center), possible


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

    def flatten(leaf: Any, axes: int) -> Any:
        tail = leaf.shape[leaf.ndim - axes :]
        xp = jnp if isinstance(leaf, Array) else np
        if not count:  # A stage needs a row to find the form of its result.
            return np.zeros((1, *tail), leaf.dtype)
        return xp.broadcast_to(leaf, shape + tail).reshape(count, *tail)

    flat = tuple(
        Points(flatten(t, 1), None if source is None else flatten(source, 2))
        for t, source in points
    )
    hosted = all(isinstance(leaf, np.ndarray) for leaf in jax.tree.leaves(flat))
    if least and hosted and is_plain():
        results = in_chunks(function, flat, least)
        return jax.device_put(jax.tree.map(lambda part: part[:count].reshape(shape), results))
    return jax.tree.map(lambda part: part[:count].reshape(shape), function(flat))
