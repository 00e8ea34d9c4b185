"""What a fitted result says about the curve, in inner units.

Each function is written for `Fitted`, and passes other results on to their own methods. It
takes points (b, dimension) and the `error` by which rounding may have moved them, and returns
bounds and whether they hold: they do not at a point outside the unit box.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core import grid
from .._core.blocks import WIDE, block_size, map_blocks
from .._core.grid import confine, inside
from .._core.numerics import Bounds, Scalar, epsilon, intersect, working
from .._core.sums import row_product, sum_blocks, sum_error
from .._features.base import Points
from .._features.sections import OwnKernelFeatures
from .base import Answer, Fitted, over_boxes
from .sectioned import Sectioned
from .windowed import Windowed

Result = Fitted | Windowed | Sectioned

_QUADRATURE_CELLS = {1: 2048, 2: 96, 3: 24}
_LEAST_CELLS = {1: 4096, 2: 192, 3: 40}


def _curve(fit: Fitted, points: Points, error: Any) -> tuple[Bounds, Array, Array]:
    """Bounds at the nearest points of the box, with φ and the allowance that they include."""
    points = points._replace(t=confine(points.t))
    phi, allowance, limit = fit.features.expand(points, error)
    lower, upper = fit.region.values(points.t, phi)
    return intersect((lower - allowance, upper + allowance), (-limit, limit)), phi, allowance


@functools.singledispatch
def values(fit: Any, error: Array, points: Points) -> tuple[Answer, Array]:
    """The curve; and an estimate within its bounds, which has no guarantee."""
    (lower, upper), phi, _ = _curve(fit, points, error)
    level = fit.evidence.level
    estimate = phi @ fit.evidence.estimate
    if level is not None:
        estimate += level.value - level.functional @ fit.evidence.estimate
    estimate = jnp.where(fit.status == 0, jnp.clip(estimate, lower, upper), 0.0)
    return ((lower, upper), inside(points.t, error)), jnp.nan_to_num(estimate)


@functools.singledispatch
def difference(fit: Any, error: Array, first: Points, second: Points) -> Answer:
    """f(first) − f(second)."""
    both = jax.tree.map(lambda *parts: jnp.concatenate(parts), first, second)
    parts = jax.tree.map(lambda a: a.reshape(2, -1, *a.shape[1:]), _curve(fit, both, error))
    (lower, upper), phi, allowance = parts
    below, above = fit.region.bounds(phi[0] - phi[1])
    joint = below - allowance.sum(axis=0), above + allowance.sum(axis=0)
    bounds = intersect(joint, (lower[0] - upper[1], upper[0] - lower[1]))
    return bounds, inside(first.t, error) & inside(second.t, error)


@functools.singledispatch
def derivative(fit: Any, error: Array, points: Points, axis: int) -> Answer:
    """The slope along a unit coordinate."""
    features, region, t = fit.features, fit.region, confine(points.t)
    frequency, slope = features.pace(axis), features.slope(t, axis)
    allowance, limit = features.slope_bounds(slope, axis)
    allowance += features.drift(2 * error) * frequency

    # The slope is also a secant, which the band bounds tightly, plus what that leaves.
    step = 1.4 / jnp.maximum(frequency, 1.4)
    shift = jnp.zeros_like(t).at[:, axis].set(step)
    ends = confine(jnp.concatenate([t + shift, t - shift]))
    phi, gain = features(ends), 1.16 / (2 * step)
    low, high = (part.reshape(2, -1) for part in region.values(ends, phi))
    rest = slope - gain * (phi[: len(t)] - phi[len(t) :])
    below, above = (part.reshape(2, -1) for part in region.bounds(jnp.vstack([slope, rest])))
    secant = below[1] + gain * (low[0] - high[1]), above[1] + gain * (high[0] - low[1])
    lower, upper = intersect((below[0], above[0]), secant)
    bounds = intersect((lower - allowance, upper + allowance), (-limit, limit))
    return bounds, inside(points.t, error)


@functools.singledispatch
def integral(fit: Any, error: Array, start: Points, end: Points, origin: Scalar) -> Answer:
    """The integral of origin + f over the boxes between two corners.

    The trapezoid rule integrates the multilinear interpolant, and `deviation` bounds the rest.
    """
    features = fit.features
    cells = _fine_cells(features.detail, _QUADRATURE_CELLS, "integral")
    nodes, weights = grid.trapezoid(cells)

    def mean(low: Array, high: Array) -> Bounds:
        def block(rows: tuple[Array, Array]) -> Array:
            t = low[None] + rows[0] * (high - low)[None]
            bounds, phi, allowance = _curve(fit, Points(t), error)
            return row_product(rows[1][:, None], jnp.column_stack([*bounds, allowance, phi]))[0]

        means = sum_blocks(block, (working(nodes), working(weights)), block_size(features.size))
        below, above = fit.region.bounds(means[None, 3:])
        lower, upper = intersect((below[0] - means[2], above[0] + means[2]), (means[0], means[1]))
        stray = features.deviation(jnp.abs(high - low) / working(cells)) + 2 * sum_error()
        return jnp.where(lower <= upper, lower - stray, jnp.nan), upper + stray

    wide = block_size(min(len(nodes), block_size(features.size)) * features.size, WIDE)
    return over_boxes(mean, error, start, end, origin, wide)


@values.register
def _values(fit: Sectioned, error: Array, points: Points) -> tuple[Answer, Array]:
    answer, estimate = fit.values(error, points)
    if fit.fixed is not None:
        other, guess = values(fit.fixed, error, points)
        own, theirs = ((bounds[1] - bounds[0]) ** 2 + 1e-30 for bounds, _ in (answer, other))
        answer = _both(answer, other)
        estimate += own / (own + theirs) * (guess - estimate)
    return answer, jnp.nan_to_num(jnp.where(fit.status == 0, jnp.clip(estimate, *answer[0]), 0.0))


def _both(first: Answer, second: Answer) -> Answer:
    return intersect(first[0], second[0]), first[1] & second[1]


def _with_fixed(question: Any, method: Any) -> None:
    def ask(fit: Sectioned, *args: Any) -> Answer:
        answer: Answer = method(fit, *args)
        return answer if fit.fixed is None else _both(answer, question(fit.fixed, *args))

    question.register(Sectioned, ask)


_with_fixed(difference, Sectioned.difference)
_with_fixed(derivative, Sectioned.derivative)
_with_fixed(integral, Sectioned.integral)
values.register(Windowed, Windowed.values)
difference.register(Windowed, Windowed.difference)
derivative.register(Windowed, Windowed.derivative)
integral.register(Windowed, Windowed.integral)


def slope(fit: Result, error: Array, points: Points, axis: int) -> Answer:
    """`derivative`; or if a kernel's own derivative cancels, the best of a few secants."""
    features, t = fit.features, confine(points.t)
    if not isinstance(features, OwnKernelFeatures) or features.sound_slopes:
        return derivative(fit, error, points, axis)
    limit = features.steepest()[axis]

    def secant(step: Array) -> Bounds:
        first, second, stray = features.secant(t, axis, step)
        rise = jnp.stack(difference(fit, error, Points(first), Points(second))[0])
        ends = rise / (first - second)[:, axis]
        stray = jnp.where(rise[0] <= rise[1], stray, jnp.inf)
        return ends.min(axis=0) - stray, ends.max(axis=0) + stray

    steps = 0.3 / jnp.maximum(limit, 1) * working(epsilon() ** (np.arange(4) / 16))
    lower, upper = jax.vmap(secant)(steps)
    moved = features.drift(2 * error) * features.pace(axis)
    bounds = jnp.nanmax(lower, axis=0) - moved, jnp.nanmin(upper, axis=0) + moved
    return intersect(bounds, (-limit, limit)), inside(points.t, error)


def extremum(fit: Result, detail: tuple[float, ...], sign: int) -> tuple[Answer, Array]:
    """The maximum of sign·f, times sign; and the cells of a grid where it can lie.

    In a cell f is at most its highest corner plus `deviation`.
    """
    cells = _fine_cells(detail, _LEAST_CELLS, "maximum" if sign > 0 else "minimum")
    lower, upper = map_blocks(
        lambda t: values(fit, jnp.full(len(cells), epsilon()), Points(t))[0][0],
        jnp.asarray(working(grid.nodes(cells))),
        max(128, block_size(fit.width, 1 << 17)),
        block_size(fit.width, WIDE),
    )
    consistent = jnp.all(lower <= upper) & (fit.status == 0)
    lower, upper = (lower, upper) if sign > 0 else (-upper, -lower)
    ceiling = upper.reshape([count + 1 for count in cells])
    for axis, count in enumerate(cells):
        shifted = (jax.lax.slice_in_dim(ceiling, k, k + count, axis=axis) for k in (0, 1))
        ceiling = jnp.maximum(*shifted)
    ceiling += fit.deviation(2 / working(cells))
    reached, highest = lower.max(), ceiling.max()
    bounds = (reached, highest) if sign > 0 else (-highest, -reached)
    return (bounds, consistent), (ceiling >= reached) | ~consistent


def _fine_cells(detail: tuple[float, ...], least: dict[int, int], question: str) -> tuple[int, ...]:
    """A grid of at least so many cells an axis, and finer where the curve has more detail."""
    density = {1: 64, 2: 16, 3: 6}[grid.checked(len(detail), question)]
    return tuple(max(least[len(detail)], math.ceil(density * waves)) for waves in detail)
