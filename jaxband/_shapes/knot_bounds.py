"""From statements about stretches, and a shape, to bounds at the knots."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .._core.tree import Node
from .candidates import over_hull, under_cones, under_tangents
from .constraints import Constraints, bend, carried, closed, steepest
from .upper_bounds import Ceiling


class KnotBounds(Node):
    """Upper bounds on the curve and on its slope. Those on −f are the lower bounds, negated."""

    value: Array  # (knots,)
    slope: Array  # (knots,): on both sides of each
    falls_from: Array  # the first knot from which the curve cannot rise; past the last if none
    falls_until: Array  # the last knot up to which it cannot; −1 if none


def _least_at(knots: Array, limits: Array, size: int) -> Array:
    return jnp.full(size, jnp.inf).at[knots].min(limits, mode="drop")


def _each(function: Callable[..., Array], jobs: list[tuple[Any, ...]]) -> list[Array]:
    """The function of each set of arguments, in one loop so that it is compiled once."""
    if len(jobs) < 2:
        return [function(*job) for job in jobs]
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *jobs)
    return list(jax.lax.map(lambda job: function(*job), stacked))


def _along_slopes(
    ceilings: tuple[Ceiling, Ceiling], limits: list[Array], sides: Any
) -> list[Array]:
    """For f and −f, the bounds from single sites and from the slope, given those of slope 0."""
    cells, stretches = ceilings[0].cells, ceilings[0].stretches
    first, last = stretches.enclosing_knots(cells)
    bounds = [
        _least_at(first, jnp.where(first == last, own, jnp.inf), cells.size) for own in limits
    ]
    ends = [(k, end) for k in (0, 1) for end in (0, 1) if sides[k].slope[end] is not None]
    tilted = [(k, end) for k, end in ends if not sides[k].monotone[end]]
    found = _each(
        lambda c, slope: c.limits(slope), [(ceilings[k], sides[k].slope[end]) for k, end in tilted]
    )
    for k, end in ends:
        own = dict(zip(tilted, found, strict=True)).get((k, end), limits[k])
        slope = sides[k].slope[end] if (k, end) in tilted else None
        at_knots = _least_at(last if end else first, own, cells.size)
        bounds[k] = jnp.minimum(bounds[k], carried(at_knots, cells, slope, not end))
    if len(ends) == 4:
        cones = _each(under_cones, [(ceilings[k], *sides[k].slope) for k in (0, 1)])
        bounds = list(map(jnp.minimum, bounds, cones))
    return bounds


def _convex(ceiling: Ceiling, least: Array) -> Array:
    return bend(under_tangents(ceiling.bent(least)), ceiling.cells, -least)


def _concave(ceiling: Ceiling, most: Array, below: Array) -> Array:
    concave = over_hull(ceiling.bent(most), -bend(below, ceiling.cells, -most))
    return bend(concave, ceiling.cells, -most)


def _around_a_peak(ceiling: Ceiling, limits: list[Array]) -> tuple[Array, Array, Array, Array]:
    """Upper bounds on f and on −f, the last knot before the peak, and the first after it.

    A curve with one peak is nowhere below both a value to its left and one to its right.
    """
    cells, (high, low) = ceiling.cells, limits
    first, last = ceiling.stretches.enclosing_knots(cells)
    behind = jax.lax.cummin(_least_at(last, low, cells.size))
    ahead = jax.lax.cummin(_least_at(first, low, cells.size), reverse=True)
    rising = -ahead.at[last].get(mode="fill", fill_value=jnp.inf) > high
    falling = -behind.at[first].get(mode="fill", fill_value=jnp.inf) > high
    upper = jnp.minimum(
        carried(_least_at(first, jnp.where(rising, high, jnp.inf), cells.size), cells, None, True),
        carried(_least_at(last, jnp.where(falling, high, jnp.inf), cells.size), cells, None, False),
    )
    before = jnp.where(rising & (first < cells.size), first, -1).max()
    return upper, jnp.maximum(behind, ahead), before, jnp.where(falling, last, cells.size).min()


def bound_knots(
    ceilings: tuple[Ceiling, Ceiling], constraints: Constraints
) -> tuple[KnotBounds, KnotBounds]:
    """For f and for −f."""
    cells, sides = ceilings[0].cells, (constraints, constraints.negated)
    limits = _each(lambda ceiling: ceiling.limits(None), [(ceiling,) for ceiling in ceilings])
    bounds = _along_slopes(ceilings, limits, sides)
    convex, concave = ([k for k in (0, 1) if sides[k].curvature[end] is not None] for end in (0, 1))
    found = _each(_convex, [(ceilings[k], sides[k].curvature[0]) for k in convex])
    for k, upper in zip(convex, found, strict=True):
        bounds[k] = jnp.minimum(bounds[k], upper)
    never = jnp.int32(-1), jnp.int32(cells.size)
    before, after = never
    if constraints.peaked:
        *peaked, before, after = _around_a_peak(ceilings[0], limits)
        bounds = list(map(jnp.minimum, bounds, peaked))
    bounds = [closed(upper, cells, side) for upper, side in zip(bounds, sides, strict=True)]
    found = _each(_concave, [(ceilings[k], sides[k].curvature[1], bounds[1 - k]) for k in concave])
    for k, upper in zip(concave, found, strict=True):
        bounds[k] = closed(jnp.minimum(bounds[k], upper), cells, sides[k])
    return (
        KnotBounds(bounds[0], steepest(bounds[0], bounds[1], cells, sides[0]), after, never[0]),
        KnotBounds(bounds[1], steepest(bounds[1], bounds[0], cells, sides[1]), never[1], before),
    )
