"""Slopes, integrals and ranges in the user's x, on a linear, logarithmic or periodic axis.

Proof: docs/proofs/axes.md.
"""

import abc

import jax
import jax.numpy as jnp
from jax import Array

from .._core.blocks import map_points
from .._core.numerics import Bounds, Scalar, epsilon, intersect, subtract
from .axis import LINEAR, LN10
from .route import Answers, Level, present, present_values
from .rows import Points
from .units import Units

_PIECES = 64  # width


class SeparateAnswers(Answers):
    """Answers that each hold by themselves, so that none may be put together from several."""

    @property
    def hold_together(self) -> bool:
        return False

    @abc.abstractmethod
    def area(self, units: Units, error: Array, start: Points, end: Points) -> Bounds:
        """The function `area` of this module, on an axis that is not linear, as one question."""


def slope(result: Answers, units: Units, error: Array, points: Points, axis: int) -> Bounds:
    """Bounds on the slope per unit of the user's x."""
    lower, upper = present(
        result, result.derivative(error, points, axis), units.scale / units.half[axis]
    )
    if units.axis == LINEAR or units.axis.repeats:
        return lower, upper
    shifted_x, relative_error = exponential(units, error, points.t[:, 0])
    return _widened((lower / (LN10 * shifted_x), upper / (LN10 * shifted_x)), relative_error)


def span(result: Answers, units: Units, error: Array, start: Points, end: Points) -> Bounds:
    """Bounds on the curve throughout the boxes between two corners."""
    if not units.axis.repeats:
        return present_values(result, result.span(error, start, end), units)
    lower, upper = _over(result, units, error, *_within_one_cycle(start, end))
    return lower.min(axis=0), upper.max(axis=0)


def relative_span(
    result: Answers, units: Units, error: Array, start: Points, end: Points, level: Level
) -> Bounds:
    """Bounds on the curve less the level, throughout the stretch between two points."""
    parts, levels = (start, end), level
    if units.axis.repeats:
        parts = _between(result, *_within_one_cycle(start, end))
        levels = Level(result.at(level.first.t), result.at(level.second.t), level.share)
        levels = jax.tree.map(lambda leaf: jnp.concatenate([leaf, leaf]), levels)
    found = present(result, result.relative_span(error, *parts, levels), units.scale)
    lower, upper = (bound.reshape(-1, len(start.t)) for bound in found)
    joint = lower.min(axis=0), upper.max(axis=0)
    if not result.hold_together:
        return joint
    anchors = jax.tree.map(lambda *leaves: jnp.stack([leaf[0] for leaf in leaves]), *level[:2])
    below, above = present_values(result, result.values(error, anchors)[0], units)
    height = level.mixed((below[0], above[0]), (below[1], above[1]))
    return intersect(joint, subtract(span(result, units, error, start, end), height))


def _within_one_cycle(start: Points, end: Points) -> tuple[Array, Array]:
    """The starts and the ends of two parts of one cycle, which together cover each stretch.

    Past the end of a cycle the parts differ, and past two ends one of them is the whole cycle.
    """
    first, last, turns, _ = in_order(start, end, True)
    starts = jnp.stack([jnp.where(turns > 1, -1, first), jnp.where(turns > 0, -1, first)])
    return starts, jnp.stack([jnp.where(turns > 0, 1, last), last])


def area(result: Answers, units: Units, error: Array, start: Points, end: Points) -> Bounds:
    """Bounds on the integral over the boxes between two corners."""
    if units.axis == LINEAR:
        return _along_the_axis(result, units, error, start, end)
    if isinstance(result, SeparateAnswers):
        return result.area(units, error, start, end)
    first, last, turns, forward = in_order(start, end, units.axis.repeats)
    if units.axis.repeats:
        lower, upper = _over_cycles(result, units, error, first, last, turns)
    else:
        lower, upper = _over_decades(result, units, error, first, last)
    return jnp.where(forward, lower, -upper), jnp.where(forward, upper, -lower)


def _along_the_axis(
    result: Answers, units: Units, error: Array, start: Points, end: Points
) -> Bounds:
    def block(ends: tuple[Points, Points]) -> Bounds:
        answer = result.integral(error, *ends, units.center / units.scale)
        return present(result, answer, units.scale * jnp.prod(units.half))

    boxes = result.cost.boxes
    return map_points(block, (start, end), boxes) if boxes else block((start, end))


def in_order(start: Points, end: Points, repeats: bool) -> tuple[Array, Array, Array, Array]:
    """The earlier and later t, the cycle ends between them, and whether `start` is the earlier."""
    a, b = start.t[:, 0], end.t[:, 0]
    turns = jnp.zeros_like(a)
    if repeats:
        assert start.core is not None
        assert end.core is not None
        turns = jnp.sum(end.core - start.core, axis=(1, 2))
    forward = jnp.where(turns == 0, a <= b, turns > 0)
    return jnp.where(forward, a, b), jnp.where(forward, b, a), jnp.abs(turns), forward


def _between(result: Answers, starts: Array, ends: Array) -> tuple[Points, Points]:
    return result.at(starts.reshape(-1, 1)), result.at(ends.reshape(-1, 1))


def _areas(result: Answers, units: Units, error: Array, starts: Array, ends: Array) -> Array:
    bounds = _along_the_axis(result, units, error, *_between(result, starts, ends))
    return jnp.stack(bounds).reshape(2, *starts.shape)


def _over(result: Answers, units: Units, error: Array, starts: Array, ends: Array) -> Array:
    bounds = present_values(result, result.span(error, *_between(result, starts, ends)), units)
    return jnp.stack(bounds).reshape(2, *starts.shape)


def _widened(bounds: Bounds, share: Scalar, sizes: Bounds | None = None) -> Bounds:
    """Widen each bound by a share of its size. A NaN bound becomes infinite."""
    lower, upper = (
        bound + sign * share * jnp.abs(size)
        for bound, size, sign in zip(bounds, sizes or bounds, (-1, 1), strict=True)
    )
    return jnp.where(jnp.isnan(lower), -jnp.inf, lower), jnp.where(jnp.isnan(upper), jnp.inf, upper)


def _over_cycles(
    result: Answers, units: Units, error: Array, first: Array, last: Array, turns: Array
) -> Bounds:
    """The integral over several cycles, as the tighter of two ways to split it.

    One is the integral from `first` to `last` plus whole cycles. The other is the rest of the first
    cycle, the whole cycles, and the start of the last.
    """
    one = jnp.ones_like(first)
    starts, ends = jnp.stack([first, first, -one, -one]), jnp.stack([last, one, last, one])
    direct, head, tail, whole = jnp.moveaxis(_areas(result, units, error, starts, ends), 1, 0)

    def total(*parts: Array) -> Bounds:
        sums, sizes = jnp.stack(parts).sum(axis=0), jnp.abs(jnp.stack(parts)).sum(axis=0)
        return _widened((sums[0], sums[1]), 4 * epsilon(), (sizes[0], sizes[1]))

    around = total(head, tail, (turns - 1) * whole)
    around = jnp.where(turns > 0, around[0], -jnp.inf), jnp.where(turns > 0, around[1], jnp.inf)
    return intersect(total(direct, turns * whole), around)


def exponential(units: Units, error: Array, t: Array) -> tuple[Array, Array]:
    """x + offset at these coordinates, and a bound on its relative error."""
    reach = jnp.abs(units.middle) + jnp.abs(units.half[0] * t)
    relative_error = LN10 * (units.half[0] * error[0] + 8 * epsilon() * (1 + reach))
    return 10.0 ** (units.middle + units.half[0] * t), jnp.expm1(2 * relative_error)


def _over_decades(result: Answers, units: Units, error: Array, first: Array, last: Array) -> Bounds:
    """∫ f·w du on a logarithmic axis u, with w = dx/du replaced by its mean on each piece."""
    shares = jnp.linspace(0, 1, _PIECES + 1)[:, None]
    t = jnp.minimum(first + shares * (last - first), last).at[-1].set(last)
    shifted_x, relative_error = exponential(units, error, t)
    steps = LN10 * units.half[0] * jnp.diff(t, axis=0)
    lengths = shifted_x[:-1] * jnp.expm1(steps)
    means = LN10 * jnp.where(steps > 0, lengths / jnp.where(steps > 0, steps, 1), shifted_x[:-1])
    means = jax.lax.cummax(means, axis=0)
    # Summed by parts, so that each term is one long integral, whose errors partly cancel.
    tails = _areas(result, units, error, t[:-1], jnp.broadcast_to(last, t[:-1].shape))
    gains, values = jnp.diff(means, axis=0, prepend=0), _over(result, units, error, t[:-1], t[1:])
    terms = jnp.where(gains > 0, gains * tails, 0)
    remainder = jnp.sum((values[1] - values[0]) * lengths * steps, axis=0) / 4
    share = 8 * relative_error.max(axis=0) + 2 * _PIECES * epsilon()
    sizes = shifted_x[-1] * jnp.abs(values).max(axis=1)
    size = sizes.max(axis=0) + jnp.abs(terms).sum(axis=1).max(axis=0)
    by_parts = terms[0].sum(axis=0) - remainder, terms[1].sum(axis=0) + remainder
    plain = jnp.sum(lengths * values, axis=1)
    return intersect(
        _widened(by_parts, share, (size, size)),
        _widened((plain[0], plain[1]), share, (sizes[0], sizes[1])),
    )
