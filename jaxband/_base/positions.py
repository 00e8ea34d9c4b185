"""Positions on one axis that keep their exact order in float32, as a curve with jumps needs.

A position is x less an origin, as three floats: t, and two more for what t lost.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from .._core import loops
from .._core.numerics import namespace, working
from .._core.tree import is_traced
from .rows import Points


def origin_of(x: Any, present: Any) -> Any:
    """The least x if all are within a factor 2 of it, so that x − origin is exact; else 0."""
    xp = namespace(x, present)
    low, high = (xp.where(present, sign * x, -np.inf).max() * sign for sign in (-1, 1))
    origin = working(xp.where((high - low < 0.9 * xp.minimum(abs(low), abs(high))), low, 0))
    origin = xp.where(xp.isfinite(origin), origin, 0)
    return origin if xp is np else stop_gradient(origin)


def positions(x: Any, origin: Any) -> Points:
    """For x of shape (..., 1), as floats."""
    if is_traced((x, origin)):
        if is_traced(x):
            return Points(working(x) - origin, jnp.zeros((*x.shape[:-1], 2, 1)))
        t, *lost = in_parts(x)
        # Near the origin the first difference is exact, and the parts are put in order again.
        t, lost = t - origin, [jnp.asarray(part) for part in lost]
        for k in range(2):
            total = jax.lax.optimization_barrier(t + lost[k])
            t, lost[k] = total, lost[k] - (total - t)
        total = jax.lax.optimization_barrier(lost[0] + lost[1])
        return Points(t, jnp.stack([total, lost[1] - (total - lost[0])], axis=-2))
    t, *lost = in_parts(x - np.asarray(origin, float))
    return Points(t, np.stack(lost, axis=-2))


def in_parts(x: Any) -> list[Any]:
    """Three floats of the working precision that add up to a float64."""
    parts = [working(x)]
    with np.errstate(invalid="ignore"):
        for _ in range(2):
            x = x - parts[-1]
            parts.append(working(np.where(np.isfinite(x), x, 0)))
    return parts


def as_floats(x: Any) -> Any:
    """On the host in float64; or if traced, in the working precision."""
    return working(x) if is_traced(x) else np.asarray(x, float)


def preceding(knots: Array, fine: Array, count: Array, points: Points) -> tuple[Array, Array]:
    """How many of the first `count` knots are at or before each point, and whether one is at it."""
    assert points.floats is not None
    keys = stop_gradient((points.t[:, 0], points.floats[:, 0, 0], points.floats[:, 1, 0]))

    def compared(index: Array) -> tuple[Array, Array]:
        before, equal = jnp.zeros(len(index), bool), jnp.ones(len(index), bool)
        for own, key in zip(stop_gradient((knots, fine[:, 0], fine[:, 1])), keys, strict=True):
            before, equal = before | (equal & (own[index] < key)), equal & (own[index] == key)
        return before | equal, equal

    def advance(found: Array, step: Array) -> tuple[Array, None]:
        further = (found + step <= count) & compared(jnp.minimum(found + step, len(knots)) - 1)[0]
        return jnp.where(further, found + step, found), None

    steps = 2 ** jnp.arange(len(knots).bit_length(), dtype=jnp.int32)[::-1]
    found = loops.scan(advance, jnp.zeros(len(keys[0]), jnp.int32), steps)[0]
    return found, (found > 0) & compared(jnp.maximum(found - 1, 0))[1]
