"""Upper bounds at the knots, found by inverting the tests of candidate curves.

If the curve reached a value at a knot, its shape would keep it above some candidate. Bisection
finds the least value whose candidate is rejected. All candidates are tested on the same event, so
they may be chosen from y, and stopping early only widens the band. Proof: docs/proofs/shapes.md,
section 3.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient
from jax.tree_util import Partial

from .._core import loops
from .._core.blocks import WIDE, block_size, length_of, map_blocks
from .._core.numerics import finite, rounding, with_derivative, working
from .._core.order import greater, largest, lesser
from .constraints import underflow
from .stretches import Cells, Stretches
from .upper_bounds import UpperBounds

_STEPS, _REACH = 20, 24.0  # width
_SLOPES, _ROUNDS, _STEEPEST = 80, 3, 9.0  # width
"""The search for tangents: slopes in each round, rounds, and asinh of the steepest scaled slope."""

Family = Callable[[Any, Array], Array]
"""Maps parameters and values to concave candidates, rounded down, that rise with the value.

It is a pytree, so that the derivatives of the arrays that it reads can be stopped.
"""
_T = TypeVar("_T")


class _Rejected(NamedTuple):
    value: Array  # whose candidate is rejected; infinite if none was found
    stretch: Array  # the one that rejects it


def _centre_and_spread(statements: UpperBounds) -> tuple[Array, Array]:
    """Robust summaries of y, which scale with it. The spread is positive."""
    some = (jnp.arange(16, dtype=jnp.int32) * statements.cells.count) // 16
    values = jnp.sort(statements.typical(some, some + 1))
    spread = greater(values[13] - values[2], 1e-3 * jnp.abs(values[8]))
    spread = jnp.where(spread > 0, spread, finite(statements.least_scale))
    return values[8], jnp.where(spread > 0, spread, 1)


def _bracket(statements: UpperBounds) -> tuple[Array, Array]:
    """A centre and a scale for the bisection.

    Both are rounded to powers of two or their multiples, so that they have no derivative in y.
    """
    centre, spread = _centre_and_spread(stop_gradient(statements))
    spread = jnp.exp2(jnp.round(jnp.log2(spread)))
    return jnp.round(centre / spread) * spread, spread


def _in_blocks(function: Callable[[Any], _T], items: Any, statements: UpperBounds) -> _T:
    sizes = max(8, block_size(statements.cost)), block_size(statements.cost, WIDE)
    return map_blocks(function, items, *sizes)


def _bisected(statements: UpperBounds, family: Family, parameters: Any) -> _Rejected:
    """For each parameter, about the least value whose candidate is rejected.

    Nothing in it carries a derivative, which would make its loops far slower to compile.
    """
    statements, family, parameters = stop_gradient((statements, family, parameters))
    middle, spread = _bracket(statements)

    def some(parameters: Any) -> _Rejected:
        def halve(high: Array, step: Array) -> tuple[Array, None]:
            return jnp.where(excess(high - step).max(axis=0) > 0, high - step, high), None

        def excess(place: Array) -> Array:
            return statements.excess(family(parameters, middle + spread * jnp.sinh(place)))

        top = jnp.full(length_of(parameters), _REACH)
        place = loops.scan(halve, top, working(_REACH / 2 ** np.arange(_STEPS)))[0]
        value = middle + spread * jnp.sinh(place)
        found = statements.excess(family(parameters, value))
        return _Rejected(jnp.where(found.max(axis=0) > 0, value, jnp.inf), found.argmax(axis=0))

    return _in_blocks(some, parameters, statements)


def _polished(statements: UpperBounds, family: Family, parameters: Any, found: _Rejected) -> Array:
    """The exact values, by one step of Newton's method, which also gives their derivative."""
    spread, fixed = _bracket(statements)[1], stop_gradient(statements)

    def some(items: tuple[Any, _Rejected]) -> Array:
        parameters, (bound, stretch) = items
        value = finite(bound)
        candidate, gain = jax.jvp(
            lambda v: family(parameters, v), (value,), (jnp.ones_like(value),)
        )
        exact = value - finite(statements.slack(candidate, stop_gradient(gain), stretch))
        exact += rounding(exact, spread) + statements.probe[stretch]
        excess = fixed.excess(stop_gradient(family)(*stop_gradient((parameters, exact))))
        holds = excess[stretch, jnp.arange(len(value))] > 0
        best = with_derivative(jnp.where(holds, exact, value), exact)
        return jnp.where(jnp.isfinite(bound), best, jnp.inf)

    return _in_blocks(some, (parameters, found), statements)


def _least_rejected(statements: UpperBounds, family: Family, parameters: Any) -> Array:
    """For each parameter, the least value whose candidate is rejected, or inf if none is."""
    return _polished(statements, family, parameters, _bisected(statements, family, parameters))


def _cone(cells: Cells, low: Array, high: Array, tip: Array, value: Array) -> Array:
    offset = cells.knots[:, None] - tip
    height = value + lesser(low * offset, high * offset)
    return height - rounding(value, low * cells.row_reach, high * cells.row_reach)


def bound_by_cones(statements: UpperBounds, low: Array, high: Array) -> Array:
    """Upper bounds at the knots for a curve whose slope is between `low` and `high`."""
    cells = statements.cells
    return _least_rejected(statements.prepared(), Partial(_cone, cells, low, high), cells.knots)


def _line(cells: Cells, middle: Array, slope: Array, value: Array) -> Array:
    height = value + slope * (cells.knots - middle)[:, None]
    return height - rounding(value, slope * cells.row_reach)


class _Tangents(NamedTuple):
    """Lines that lie above a convex curve's tangents of the same slopes, in the order of those."""

    place: Array  # asinh of the slope, over its scale
    value: Array  # at the middle of the knots
    stretch: Array  # the one that rejects the line


def _refined(found: _Tangents, stretches: Stretches, shift: Array) -> Array:
    """The next round's slopes, concentrated where the rejecting stretch moves fast along x."""
    moves = jnp.abs(jnp.diff((stretches.first + stretches.end)[found.stretch])).astype(float)
    widths = jnp.diff(found.place)
    moves = jnp.where(widths > 0, moves, 0)
    parts = (0.4, moves), (0.55, jnp.sqrt(widths * moves)), (0.05, widths)
    weights = sum(share * part / (part.sum() + 1e-30) for share, part in parts)
    shares = jnp.pad(jnp.cumsum(weights), (1, 0))
    return jnp.interp((jnp.arange(_SLOPES) + shift) / _SLOPES * shares[-1], shares, found.place)


def bound_by_tangents(statements: UpperBounds) -> Array:
    """Upper bounds at the knots for a convex curve, which is the greatest of its tangents."""
    statements, cells = statements.prepared(), statements.cells
    middle, span = stop_gradient((cells.knots[0] + cells.knots[-1]) / 2), jnp.ptp(cells.knots)
    # The bounds depend on which slopes are tried. So those follow the units of x and y exactly,
    # with no rounding, and carry their derivative.
    scale = _centre_and_spread(statements)[1] / jnp.where(span > 0, span, 1)

    line = Partial(_line, cells, middle)
    fixed, fixed_scale = stop_gradient(((statements, line), scale))

    def search(carry: tuple[_Tangents, Array], number: Array) -> tuple[Any, None]:
        found, places = carry
        new = _Tangents(places, *_bisected(*fixed, fixed_scale * jnp.sinh(places)))
        # The slots of later rounds hold copies of this round's lines, which change no bound.
        slots = jnp.arange(_ROUNDS * _SLOPES) // _SLOPES >= number
        found = jax.tree.map(
            lambda old, own: jnp.where(slots, jnp.tile(own, _ROUNDS), old), found, new
        )
        return (
            found,
            _refined(in_order(found), fixed[0].stretches, 0.3 + 0.4 * number % 1),
        ), None

    def in_order(found: _Tangents) -> _Tangents:
        order = jnp.argsort(found.place)
        return _Tangents(*(part[order] for part in found))

    empty = jnp.zeros(_ROUNDS * _SLOPES)
    start = _Tangents(empty, empty, empty.astype(int)), jnp.linspace(-_STEEPEST, _STEEPEST, _SLOPES)
    found = in_order(loops.scan(search, start, jnp.arange(_ROUNDS))[0][0])
    spans = [end[found.stretch] - middle for end in statements.spans()]
    slopes = scale * jnp.sinh(found.place)
    values = _polished(statements, line, slopes, _Rejected(found.value, found.stretch))
    return _greatest_tangent(slopes, values, spans, cells.knots - middle, cells.reach)


def _greatest_tangent(
    slopes: Array, values: Array, spans: list[Array], t: Array, reach: Array
) -> Array:
    """At each t, an upper bound on the tangents of every slope, from the rejected lines.

    A tangent that is steeper than a rejected line must pass under it at the start of the rejecting
    stretch. A flatter one must pass under it at the end of that stretch.
    """
    known, t = jnp.isfinite(values), t[:, None]
    start, end = spans[0] - rounding(reach), spans[1] + rounding(reach)
    first, last = (finite(values) + slopes * place for place in (start, end))

    def under(slope: Array) -> Array:
        steeper = jnp.where(known[:-1], first[:-1] + slope * (t - start[:-1]), jnp.inf)
        flatter = jnp.where(known[1:], last[1:] + slope * (t - end[1:]), jnp.inf)
        return lesser(steeper, flatter)

    run = end[1:] - start[:-1]
    crossing = (last[1:] - first[:-1]) / jnp.where(run != 0, run, 1)
    crossing = lesser(greater(crossing, slopes[:-1]), slopes[1:])
    between = functools.reduce(greater, map(under, (slopes[:-1], crossing, slopes[1:])))
    between += 2 * rounding(values[:-1], values[1:], slopes[:-1] * reach, slopes[1:] * reach)
    between += 2 * underflow() * stop_gradient(reach)
    # A tangent steeper than every line is bounded by the steepest line, but only before that
    # line's stretch. One that is flatter than every line is bounded likewise, after the stretch.
    outer = np.array([0, -1])
    extreme = finite(values[outer]) + slopes[outer] * t
    extreme += 2 * rounding(values[outer], slopes[outer] * reach)
    beyond = (t[:, 0] > start[-1]) | (t[:, 0] < end[0]) | ~known[0] | ~known[-1]
    return jnp.where(beyond, jnp.inf, largest(jnp.hstack([between, extreme]), 1))


def _lowered_for_storage(lower: Array, cells: Cells) -> Array:
    """Lower bounds on a concave curve that hold within the rows' storage error of each knot.

    On each side of a knot, the curve lies above its chord to the nearest knot beyond that error.
    """
    if cells.t_error is None:
        return lower
    lowered = lower
    for other in cells.enclosing_knots():
        distance = stop_gradient(jnp.abs(cells.knots[other] - cells.knots))
        share = lesser(2 * cells.t_error / jnp.where(distance > 0, distance, 1), 1)[:, None]
        known = (other < cells.size)[:, None] & jnp.isfinite(lower + lower[other])
        chord = finite(lower) + share * (finite(lower[other]) - finite(lower))
        chord = jnp.where(known, chord - rounding(lower, share * lower[other]), -jnp.inf)
        lowered = jnp.where(chord < lowered, chord, lowered)
    return jnp.where(cells.t_error > 0, lowered, lower)


def _hull(cells: Cells, lower: Array, knot: Array, value: Array) -> Array:
    floor, moved = finite(lower)[:, None], rounding(cells.reach)
    offset = cells.knots[:, None] - cells.knots[knot]
    candidate = jnp.where(
        jnp.arange(cells.size)[:, None] == knot, greater(value, lower[knot]), lower[:, None]
    )
    for distance in (offset, -offset):
        far = (distance > 4 * moved) & jnp.isfinite(lower)[:, None]
        slopes = jnp.where(far, (floor - value) / jnp.where(far, distance, 1), -jnp.inf)
        touch = stop_gradient(slopes).argmax(axis=0)[None]
        slope, length = (jnp.take_along_axis(part, touch, 0) for part in (slopes, distance))
        chord = value + finite(slope) * distance - 2 * rounding(value, slope * cells.reach)
        chord -= underflow() * stop_gradient(distance)
        within = (distance > 0) & (distance < length) & jnp.isfinite(slope)
        candidate = jnp.where(within, greater(chord, candidate), candidate)
    return _lowered_for_storage(candidate, cells)


def bound_by_chords(statements: UpperBounds, lower: Array) -> Array:
    """Upper bounds at the knots for a concave curve that is at least `lower` there.

    If it passes through a point, it lies above the chords from that point to the lower bounds.
    """
    cells = statements.cells
    return _least_rejected(
        statements.prepared(), Partial(_hull, cells, lower), jnp.arange(cells.size)
    )
