"""An estimate that has the shape, and lies within the bounds. A heuristic."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from .._core.numerics import Bounds, finite, working
from .constraints import Constraints, closed
from .stretches import Cells
from .upper_bounds import Ceiling


def _within_slopes(values: Array, cells: Cells, constraints: Constraints) -> Array:
    """The mean of the greatest curve below these values, and the least above, with the slopes."""
    sloped = dataclasses.replace(constraints, curvature=(None, None), values=(None, None))
    return (closed(values, cells, sloped) - closed(-values, cells, sloped.negated)) / 2


def _convex_within(values: Array, bounds: Bounds, cells: Cells, constraints: Constraints) -> Array:
    """The greatest curve of the shape below the values, once they are raised enough to clear."""
    (lower, upper), shape = bounds, dataclasses.replace(constraints, values=(None, None))
    shortfall = jnp.maximum(finite(jnp.abs(values - closed(values, cells, shape))).max(), 0)
    raises = stop_gradient(shortfall) * working([0, 0.1, 0.25, 0.5, 1.0])
    hulls = jax.lax.map(lambda up: closed(jnp.minimum(values + up, upper), cells, shape), raises)
    return hulls[(hulls >= lower).all(axis=1).at[-1].set(True).argmax()]


def estimate_knots(
    ceilings: tuple[Ceiling, Ceiling], bounds: Bounds, constraints: Constraints, smooth: bool
) -> Array:
    """A curve of the shape within the bounds, near local values of y. It has no guarantee."""
    cells, (lower, upper) = ceilings[0].cells, bounds
    index, rows = (
        jnp.arange(cells.size, dtype=jnp.int32),
        jnp.maximum(cells.edges[-1], 1).astype(float),
    )
    radius = (cells.count * rows ** (-0.2 if constraints.curved else -1 / 3) / 5).astype(
        jnp.int32
    ) * smooth
    index = jnp.minimum(index, jnp.maximum(cells.count - 1, 0))
    radius = jnp.clip(jnp.minimum(index, cells.count - 1 - index), radius // 3, radius)
    run = jnp.maximum(index - radius, 0), jnp.minimum(index + radius + 1, cells.count)
    values = ceilings[0].typical(*run)
    if not smooth:
        values = (values - ceilings[1].typical(*run)) / 2
    values = jnp.clip(values, lower, upper)
    if constraints.peaked:
        left, top = index <= values.argmax(), values.max()
        below = jnp.where(
            left,
            jax.lax.cummin(jnp.where(left, values, top), reverse=True),
            jax.lax.cummin(jnp.where(left, top, values)),
        )
        above = jnp.minimum(jax.lax.cummax(values), jax.lax.cummax(values, reverse=True))
        values = jnp.clip((below + above) / 2, lower, upper)
    values = _within_slopes(values, cells, constraints)
    if constraints.curvature[1] is not None:
        values = -_convex_within(-values, (-upper, -lower), cells, constraints.negated)
    if constraints.curvature[0] is not None:
        values = _convex_within(values, bounds, cells, constraints)
    return values
