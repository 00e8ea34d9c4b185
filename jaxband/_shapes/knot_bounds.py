"""Bounds at the knots, from the statements about stretches and the shape.

Proof: docs/proofs/shapes.md, section 3.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .._core.order import greater, lesser, running_least
from .._core.tree import Node
from .candidates import bound_by_chords, bound_by_cones, bound_by_tangents
from .constraints import Constraints, along_slope, bend, steepest, tightened
from .upper_bounds import UpperBounds


class KnotBounds(Node):
    """Upper bounds on the curve and on its slope. Those on −f are the lower bounds, negated."""

    value: Array  # (knots,)
    slope: Array  # (knots,): on both sides of each
    falls_from: Array  # the first knot from which the curve cannot rise; past the last if none
    falls_until: Array  # the last knot up to which it cannot; −1 if none


def _least_at(knots: Array, limits: Array, size: int) -> Array:
    """For each knot, the least of the limits assigned to it. The index `size` is ignored."""
    limits = jax.lax.optimization_barrier(limits)  # One rounding of them, as for `largest`.
    return jnp.full(size, jnp.inf).at[knots].min(limits, mode="drop")


def _each(function: Callable[..., Array], jobs: list[Any], in_turn: bool = False) -> list[Array]:
    """Apply the function to each tuple of arguments. If they are alike, it is compiled once.

    They then run as one batch, or `in_turn` if each holds much memory.
    """
    if len(jobs) < 2 or len(set(map(jax.tree.structure, jobs))) > 1:
        return [function(*job) for job in jobs]
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *jobs)
    if in_turn:
        return list(jax.lax.map(lambda job: function(*job), stacked))
    return list(jax.vmap(function)(*stacked))


def _along_slopes(
    both_sides: tuple[UpperBounds, UpperBounds],
    limits: list[Array],
    shapes: tuple[Constraints, Constraints],
) -> list[Array]:
    """Upper bounds on f and −f from stretches at a single x, and from the bounds on the slope.

    `limits` holds each side's limits for a slope of 0.
    """
    cells, stretches = both_sides[0].cells, both_sides[0].stretches
    first, last = stretches.enclosing_knots(cells)
    bounds = [
        _least_at(first, jnp.where(first == last, own, jnp.inf), cells.size) for own in limits
    ]
    ends = [(k, end) for k in (0, 1) for end in (0, 1) if shapes[k].slope[end] is not None]
    tilted = [(k, end) for k, end in ends if not shapes[k].monotone[end]]
    found = _each(
        lambda c, slope: c.limits(slope),
        [(both_sides[k], shapes[k].slope[end]) for k, end in tilted],
        in_turn=True,
    )
    for k, end in ends:
        own = dict(zip(tilted, found, strict=True)).get((k, end), limits[k])
        slope = shapes[k].slope[end] if (k, end) in tilted else None
        at_knots = _least_at(last if end else first, own, cells.size)
        bounds[k] = lesser(bounds[k], along_slope(at_knots, cells, slope, not end))
    if len(ends) == 4:
        cones = _each(bound_by_cones, [(both_sides[k], *shapes[k].slope) for k in (0, 1)])
        bounds = list(map(lesser, bounds, cones))
    return bounds


def _convex(statements: UpperBounds, least: Array) -> Array:
    return bend(bound_by_tangents(statements.less_parabola(least)), statements.cells, -least)


def _concave(statements: UpperBounds, most: Array, below: Array) -> Array:
    concave = bound_by_chords(statements.less_parabola(most), -bend(below, statements.cells, -most))
    return bend(concave, statements.cells, -most)


def _around_a_peak(
    statements: UpperBounds, limits: list[Array]
) -> tuple[Array, Array, Array, Array]:
    """Upper bounds on f and on −f, the last knot before the peak, and the first after it.

    A curve with one peak is nowhere below both a value to its left and one to its right.
    """
    cells, (high, low) = statements.cells, limits
    first, last = statements.stretches.enclosing_knots(cells)
    behind = running_least(_least_at(last, low, cells.size))
    ahead = running_least(_least_at(first, low, cells.size), reverse=True)
    rising = -ahead.at[last].get(mode="fill", fill_value=jnp.inf) > high
    falling = -behind.at[first].get(mode="fill", fill_value=jnp.inf) > high
    on_the_rise = _least_at(first, jnp.where(rising, high, jnp.inf), cells.size)
    on_the_fall = _least_at(last, jnp.where(falling, high, jnp.inf), cells.size)
    upper = lesser(running_least(on_the_rise, reverse=True), running_least(on_the_fall))
    before = jnp.where(rising & (first < cells.size), first, -1).max()
    return upper, greater(behind, ahead), before, jnp.where(falling, last, cells.size).min()


def bound_knots(
    both_sides: tuple[UpperBounds, UpperBounds], constraints: Constraints
) -> tuple[KnotBounds, KnotBounds]:
    """The upper bounds on f and on −f, each with its bounds on the slope."""
    cells, shapes = both_sides[0].cells, (constraints, constraints.negated)
    limits = _each(lambda side: side.limits(None), [(side,) for side in both_sides], in_turn=True)
    bounds = _along_slopes(both_sides, limits, shapes)
    convex, concave = (
        [k for k in (0, 1) if shapes[k].curvature[end] is not None] for end in (0, 1)
    )
    found = _each(_convex, [(both_sides[k], shapes[k].curvature[0]) for k in convex])
    for k, upper in zip(convex, found, strict=True):
        bounds[k] = lesser(bounds[k], upper)
    never = jnp.int32(-1), jnp.int32(cells.size)
    before, after = never
    if constraints.peaked:
        *peaked, before, after = _around_a_peak(both_sides[0], limits)
        bounds = list(map(lesser, bounds, peaked))

    def tighten(upper: Array, shape: Constraints) -> Array:
        return tightened(upper, cells, shape)

    def lowered(own: UpperBounds, shape: Constraints, upper: Array, below: Array) -> Array:
        return tighten(lesser(upper, _concave(own, shape.curvature[1], below)), shape)

    bounds = _each(tighten, list(zip(bounds, shapes, strict=True)))
    sides = [(both_sides[k], shapes[k], bounds[k], bounds[1 - k]) for k in concave]
    for k, upper in zip(concave, _each(lowered, sides), strict=True):
        bounds[k] = upper
    slopes = _each(
        lambda upper, below, shape: steepest(upper, below, cells, shape),
        [(bounds[k], bounds[1 - k], shapes[k]) for k in (0, 1)],
    )
    return (
        KnotBounds(bounds[0], slopes[0], after, never[0]),
        KnotBounds(bounds[1], slopes[1], never[1], before),
    )
