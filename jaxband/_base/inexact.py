"""Answers at points whose x is only known to lie in an interval, as a timestamp in float32 is.

A band with knots may jump, so no bound on its slope can absorb the error of x. Each answer is
widened to hold for every x of the interval instead. Proof: docs/proofs/axes.md.
"""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from .._core.numerics import Bounds, Scalar, epsilon, intersect, rounding
from .positions import preceding, well_separated
from .route import Answer
from .rows import Points

if TYPE_CHECKING:
    from .knots import KnotResult


def _radius(result: "KnotResult", points: Points) -> Array:
    """Each point's error. It is 0 for a point that equals one of some well separated knots."""
    if points.core is None:
        return jnp.zeros(len(points.t))
    error = points.core[:, 0, 0]
    on_knot = preceding(result.knots, result.fine, result.count, points)[1]
    return jnp.where(on_knot & well_separated(stop_gradient(result.knots), error), 0, error)


def _interval(result: "KnotResult", start: Array, end: Array, radius: Array) -> list[Points]:
    """The ends of [start − radius, end + radius], cut to the domain if the two overlap."""
    radius = radius + stop_gradient(2 * epsilon() * (jnp.maximum(abs(start), abs(end)) + radius))
    overlaps = (result.ends[0] <= start + radius) & (end - radius <= result.ends[1])
    found = []
    for t, knot in ((start - radius, 0), (end + radius, -1)):
        t = jnp.where(overlaps, jnp.clip(t, *result.ends), t)
        fine = jnp.where((t == result.knots[knot])[:, None], result.fine[knot], 0)
        found.append(Points(t[:, None], fine[..., None]))
    return found


def _around(result: "KnotResult", points: Points, radius: Array) -> list[Points]:
    return _interval(result, points.t[:, 0], points.t[:, 0], radius)


def around(result: "KnotResult", points: Points) -> list[Points]:
    """The two ends of the interval in which each point's x may lie."""
    return _around(result, points, _radius(result, points))


def is_exact(result: "KnotResult", points: Points) -> Array:
    """Which points are taken to be exactly where they were stored."""
    return _radius(result, points) == 0


def _replaced(inexact: Array, exact: Answer, widened: Callable[[], Answer]) -> Answer:
    """The widened answer at the inexact points. It is not computed if there are none."""

    def merged() -> Any:
        return jax.tree.map(lambda a, b: jnp.where(inexact, a, b), widened(), exact)

    answer: Answer = jax.lax.cond(inexact.any(), merged, lambda: exact)
    return answer


def _times_size(radius: Array, answer: Answer) -> Array:
    """radius times the largest absolute value that the answer allows."""
    (lower, upper), known = answer
    size = jnp.maximum(abs(lower), abs(upper))
    bounded = known & jnp.isfinite(size)
    product = radius * jnp.where(bounded, size, 0) * (1 + 4 * epsilon())
    return jnp.where(bounded | (radius == 0), product, jnp.inf)


def _moved_out(bounds: Bounds, by: Array) -> Bounds:
    return bounds[0] - by - rounding(bounds[0], by), bounds[1] + by + rounding(bounds[1], by)


def values(exact: Any, result: "KnotResult", error: Array, points: Points) -> tuple[Answer, Array]:
    """The band's range over each interval."""
    (answer, estimate), radius = exact(result, error, points), _radius(result, points)
    answer = _replaced(
        radius > 0, answer, lambda: result.span(error, *_around(result, points, radius))
    )
    return answer, estimate


def span(exact: Any, result: "KnotResult", error: Array, start: Points, end: Points) -> Answer:
    """The band's range from the start of the earlier interval to the end of the later."""
    radius = jnp.maximum(_radius(result, start), _radius(result, end))
    a, b = start.t[:, 0], end.t[:, 0]
    wider = _interval(result, jnp.minimum(a, b), jnp.maximum(a, b), radius)
    ends = (
        Points(
            jnp.where(radius[:, None] > 0, new.t, old.t),
            jnp.where(radius[:, None, None] > 0, new.floats, old.floats),
        )
        for new, old in zip(wider, (start, end), strict=True)
    )
    answer: Answer = exact(result, error, *ends)
    return answer


def derivative(exact: Any, result: "KnotResult", error: Array, points: Points, axis: int) -> Answer:
    """Bounds on the slope throughout each interval."""
    radius = _radius(result, points)
    return _replaced(
        radius > 0,
        exact(result, error, points, axis),
        lambda: result.slopes_between(error, *_around(result, points, radius)),
    )


def difference(exact: Any, result: "KnotResult", error: Array, *points: Points) -> Answer:
    """The tighter of what the two ranges allow, and the exact answer widened by the slopes."""
    answer, radii = exact(result, error, *points), [_radius(result, each) for each in points]

    def widened() -> Answer:
        intervals = [_around(result, *pair) for pair in zip(points, radii, strict=True)]
        (first, known), (second, also) = (result.span(error, *ends) for ends in intervals)
        lost = rounding(*first, *second)
        by_values = first[0] - second[1] - lost, first[1] - second[0] + lost
        moved = sum(
            _times_size(radius, result.slopes_between(error, *ends))
            for radius, ends in zip(radii, intervals, strict=True)
        )
        by_slopes = _moved_out(answer[0], jnp.where(answer[1], moved, jnp.inf))
        return intersect(by_values, by_slopes), known & also

    return _replaced((radii[0] > 0) | (radii[1] > 0), answer, widened)


def integral(
    exact: Any, result: "KnotResult", error: Array, start: Points, end: Points, origin: Scalar
) -> Answer:
    """The integral between the intervals' starts, give or take the most that each can hold."""
    radii = [_radius(result, each) for each in (start, end)]

    def widened() -> Answer:
        intervals = [_around(result, *pair) for pair in zip((start, end), radii, strict=True)]
        bounds, known = exact(result, error, intervals[0][0], intervals[1][0], origin)
        moved = sum(
            _times_size((high.t - low.t)[:, 0], result.span(error, low, high))
            for low, high in intervals
        )
        return _moved_out(bounds, jnp.asarray(moved)), known

    answer = exact(result, error, start, end, origin)
    return _replaced((radii[0] > 0) | (radii[1] > 0), answer, widened)


QUESTIONS = values, span, derivative, difference, integral


def extended(exact: Callable[..., Any], question: Callable[..., Any]) -> Callable[..., Any]:
    """A method for exact points, extended by one of `QUESTIONS` to points that carry an error."""

    @functools.wraps(exact)
    def method(*arguments: Any) -> Any:
        if any(isinstance(each, Points) and each.core is not None for each in arguments):
            return question(exact, *arguments)
        return exact(*arguments)

    return method
