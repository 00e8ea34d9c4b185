"""The point estimate for a shape: a heuristic curve that has the shape and lies within the band."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from .._core.numerics import Bounds, finite, working
from .._core.order import running_least
from .constraints import Constraints, tightened
from .stretches import Cells
from .upper_bounds import UpperBounds


def _within_slopes(values: Array, cells: Cells, constraints: Constraints) -> Array:
    """The mean of the values' greatest minorant and least majorant with the allowed slopes."""
    sloped = dataclasses.replace(constraints, curvature=(None, None), values=(None, None))
    return (tightened(values, cells, sloped) - tightened(-values, cells, sloped.negated)) / 2


def _convex_within(values: Array, bounds: Bounds, cells: Cells, constraints: Constraints) -> Array:
    """The greatest convex minorant of the values, lifted until it clears the lower bounds."""
    (lower, upper), shape = bounds, dataclasses.replace(constraints, values=(None, None))
    shortfall = jnp.maximum(finite(jnp.abs(values - tightened(values, cells, shape))).max(), 0)
    lifts = stop_gradient(shortfall) * working([0, 0.1, 0.25, 0.5, 1.0])
    hulls = jax.lax.map(lambda up: tightened(jnp.minimum(values + up, upper), cells, shape), lifts)
    return hulls[(hulls >= lower).all(axis=1).at[-1].set(True).argmax()]


def estimate_knots(
    both_sides: tuple[UpperBounds, UpperBounds],
    bounds: Bounds,
    constraints: Constraints,
    smooth: bool,
) -> Array:
    """A curve of the shape within the bounds, near local values of y. It has no guarantee."""
    cells, (lower, upper) = both_sides[0].cells, bounds
    index = jnp.arange(cells.size, dtype=jnp.int32)
    rows = jnp.maximum(cells.edges[-1], 1).astype(float)
    power = -0.2 if constraints.curved else -1 / 3
    radius = (cells.count * rows**power / 5).astype(jnp.int32) if smooth else jnp.int32(0)
    index = jnp.minimum(index, jnp.maximum(cells.count - 1, 0))
    radius = jnp.clip(jnp.minimum(index, cells.count - 1 - index), radius // 3, radius)
    run = jnp.maximum(index - radius, 0), jnp.minimum(index + radius + 1, cells.count)
    values = both_sides[0].typical(*run)
    if not smooth:
        values = (values - both_sides[1].typical(*run)) / 2
    values = jnp.clip(values, lower, upper)
    if constraints.peaked:
        left, top = index <= values.argmax(), values.max()
        below = jnp.where(
            left,
            running_least(jnp.where(left, values, top), reverse=True),
            running_least(jnp.where(left, top, values)),
        )
        above = -jnp.maximum(running_least(-values), running_least(-values, reverse=True))
        values = jnp.clip((below + above) / 2, lower, upper)
    values = _within_slopes(values, cells, constraints)
    if constraints.curvature[1] is not None:
        values = -_convex_within(-values, (-upper, -lower), cells, constraints.negated)
    if constraints.curvature[0] is not None:
        values = _convex_within(values, bounds, cells, constraints)
    return values
