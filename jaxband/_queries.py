"""The compiled queries behind `Band`: from bounds on φ·a to bounds in the user's units."""

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ._core import grid
from ._core.blocks import block_size, map_points, sum_blocks
from ._core.box import confine, inside
from ._core.numerics import Bounds, Scalar, epsilon, intersect, precise

if TYPE_CHECKING:
    from ._band import Band

_QUADRATURE_CELLS = {1: 2048, 2: 96, 3: 24}


def _over_points(band: "Band", function: Callable[..., Any], *points: Array) -> Any:
    """Apply a function of (b, dimension) arrays to points of any shape, in cache-sized blocks."""
    points = tuple(jnp.broadcast_arrays(*points))
    shape = points[0].shape[:-1]
    flat = [t.reshape(-1, t.shape[-1]) for t in points]
    if not math.prod(shape):
        results = jax.eval_shape(function, *(jnp.zeros((1, t.shape[1])) for t in flat))
        return jax.tree.map(lambda result: jnp.zeros(shape, result.dtype), results)
    results = map_points(lambda block: function(*block), flat, band._sample.features.size)
    return jax.tree.map(lambda result: result.reshape(shape), results)


def present(band: "Band", bounds: Bounds, known: Any, unit: Scalar, offset: Scalar = 0.0) -> Bounds:
    """offset + unit · bounds, rounded outward; (−inf, inf) wherever nothing is proven."""
    lower, upper = (offset + unit * bound for bound in bounds)
    known = known & (band._status == 0) & (bounds[0] <= bounds[1])
    known &= jnp.isfinite(lower) & jnp.isfinite(upper)
    lower -= 2 * epsilon() * (jnp.abs(offset) + jnp.abs(unit * bounds[0]))
    upper += 2 * epsilon() * (jnp.abs(offset) + jnp.abs(unit * bounds[1]))
    return jnp.where(known, lower, -jnp.inf), jnp.where(known, upper, jnp.inf)


def inner_bounds(band: "Band", t: Array, error: Array) -> tuple[Bounds, Array, Array]:
    """Bounds on the curve at points of the domain, with φ and the allowance they include."""
    features = band._sample.features
    phi = features(t)
    lower, upper = band._outcome.region.values(t, phi)
    allowance, limit = features.remainder(t, phi) + features.drift(2 * error), features.limit(t)
    return intersect((lower - allowance, upper + allowance), (-limit, limit)), phi, allowance


@jax.jit
@precise
def values(band: "Band", t: Array, error: Array) -> Bounds:
    def block(t: Array) -> Bounds:
        bounds = inner_bounds(band, confine(t), error)[0]
        return present(band, bounds, inside(t, error), band._sample.scale, band.space.center)

    result: Bounds = _over_points(band, block, t)
    return result


def values_at(shared: tuple["Band", Array], t: Array) -> Bounds:
    """`values` in the form that `map_on_devices` takes."""
    result: Bounds = values(shared[0], t, shared[1])
    return result


@jax.jit
@precise
def estimate(band: "Band", t: Array, error: Array) -> Array:
    evidence, level = band._outcome.evidence, band._outcome.evidence.level
    origin, offset = (0.0, 0.0) if level is None else (level.functional, level.value)

    def block(t: Array) -> Array:
        (lower, upper), phi, _ = inner_bounds(band, confine(t), error)
        fitted = jnp.clip((phi - origin) @ evidence.estimate + offset, lower, upper)
        value = band.space.center + band._sample.scale * jnp.where(band._status == 0, fitted, 0.0)
        return jnp.nan_to_num(value)

    result: Array = _over_points(band, block, t)
    return result


@jax.jit
@precise
def difference(band: "Band", first: Array, second: Array, error: Array) -> Bounds:
    def block(first: Array, second: Array) -> Bounds:
        both = confine(jnp.concatenate([first, second]))
        parts = jax.tree.map(
            lambda a: a.reshape(2, -1, *a.shape[1:]), inner_bounds(band, both, error)
        )
        (lower, upper), phi, allowance = parts
        below, above = band._outcome.region.bounds(phi[0] - phi[1])
        joint = below - allowance.sum(axis=0), above + allowance.sum(axis=0)
        bounds = intersect(joint, (lower[0] - upper[1], upper[0] - lower[1]))
        known = inside(first, error) & inside(second, error)
        return present(band, bounds, known, band._sample.scale)

    result: Bounds = _over_points(band, block, first, second)
    return result


@functools.partial(jax.jit, static_argnames="axis")
@precise
def derivative(band: "Band", t: Array, error: Array, axis: int) -> Bounds:
    features, region = band._sample.features, band._outcome.region
    frequency = features.detail[axis] * math.pi / 2
    unit = band._sample.scale / float(band.space._box.half[axis])

    def block(t: Array) -> Bounds:
        known, t = inside(t, error), confine(t)
        slope = features.slope(t, axis)
        allowance, limit = features.slope_bounds(slope, axis)
        allowance += features.drift(2 * error) * frequency

        # The slope is also a secant, which the band bounds tightly, plus what that leaves.
        shift = jnp.zeros(t.shape[1]).at[axis].set(min(1.0, 1.4 / frequency))
        ends = confine(jnp.concatenate([t + shift, t - shift]))
        phi, gain = features(ends), 1.16 / (2 * shift[axis])
        low, high = (part.reshape(2, -1) for part in region.values(ends, phi))
        rest = slope - gain * (phi[: len(t)] - phi[len(t) :])
        below, above = (part.reshape(2, -1) for part in region.bounds(jnp.vstack([slope, rest])))
        secant = below[1] + gain * (low[0] - high[1]), above[1] + gain * (high[0] - low[1])
        lower, upper = intersect((below[0], above[0]), secant)
        bounds = intersect((lower - allowance, upper + allowance), (-limit, limit))
        return present(band, bounds, known, unit)

    result: Bounds = _over_points(band, block, t)
    return result


@jax.jit
@precise
def integral(band: "Band", start: Array, end: Array, error: Array) -> Bounds:
    """The trapezoid rule integrates the multilinear interpolant; `deviation` bounds the rest."""
    features, box = band._sample.features, band.space._box
    cells = fine_cells(band, _QUADRATURE_CELLS[box.dimension])
    nodes = (grid.nodes(cells) + 1) / 2
    weights = np.prod(np.where((nodes == 0) | (nodes == 1), 0.5, 1.0) / cells, axis=-1)

    def one(ends: tuple[Array, Array]) -> Bounds:
        low, high = confine(ends[0]), confine(ends[1])

        def block(rows: tuple[Array, Array]) -> Any:
            parts = inner_bounds(band, low + rows[0] * (high - low), error)
            return jax.tree.map(lambda part: rows[1] @ part, parts)

        rows = (jnp.asarray(nodes), jnp.asarray(weights))
        pointwise, phi, allowance = sum_blocks(block, rows, block_size(features.size))
        below, above = band._outcome.region.bounds(phi[None])
        lower, upper = intersect((below[0] - allowance, above[0] + allowance), pointwise)
        stray = features.deviation(jnp.abs(high - low) / jnp.array(cells)) + 16 * epsilon()

        volume = jnp.prod(high - low) * float(np.prod(box.half))
        center = band.space.center / band._sample.scale
        products = volume * (center + jnp.stack([lower - stray, upper + stray]))
        # Rounding moves the faces too, which adds or drops a sliver of the whole curve.
        sliver = (
            jnp.sum(error + 2 * epsilon()) * float(np.prod(2 * box.half)) * (1 + jnp.abs(center))
        )
        known = inside(ends[0], error) & inside(ends[1], error) & (lower <= upper)
        bounds = products.min() - sliver, products.max() + sliver
        return present(band, bounds, known, band._sample.scale)

    result: Bounds = _over_points(band, lambda *ends: jax.lax.map(one, ends), start, end)
    return result


def fine_cells(band: "Band", least: int) -> tuple[int, ...]:
    """A grid of at least `least` cells an axis, and finer where the curve has more detail."""
    detail = band._sample.features.detail
    density = {1: 64, 2: 16, 3: 6}[len(detail)]
    return tuple(max(least, math.ceil(density * waves)) for waves in detail)
