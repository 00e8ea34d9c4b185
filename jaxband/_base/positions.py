"""Positions on one axis, kept in their exact order even in float32, as a curve with jumps needs.

A position is x less an origin. It is stored as the sum of three floats: `t`, and two corrections
for what rounding took from `t`. Proof: docs/proofs/axes.md.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from .._core import loops
from .._core.numerics import AnyArray, namespace, working, working_dtype
from .._core.tree import is_traced
from . import checks
from .axis import LINEAR, Axis
from .rows import Points

_SINGLE = float(np.finfo(np.float32).eps)
_ORDINARY = 4.5 * _SINGLE  # proof
"""A storage error up to this share of the range of x is within the usual rounding allowances."""
_RESOLVED, _LONGEST_GAP = 2.0**-12, 16.0  # proof
"""Sites are well separated if the storage error is at most this share of every gap between them.
No gap counts as longer than 16, so that timestamps in float32 never qualify."""


def origin_of(x: AnyArray, present: AnyArray) -> Any:
    """About the least x if all are within a factor 2 of it, so that x − origin is exact; else 0.

    It is a float32 number in both precisions, so casting a band to float32 does not move it.
    """
    xp = namespace(x, present)
    x = working(x) if is_traced(x) else x
    low, high = (xp.where(present, sign * x, -np.inf).max() * sign for sign in (-1, 1))
    close = (high - low < 0.9 * xp.minimum(abs(low), abs(high))) & (abs(low) > 1e-30)
    origin = xp.where(close & (abs(low) < 1e38), low, 0).astype(np.float32)
    # Without the barrier XLA may skip the round trip through float32.
    return working(origin if xp is np else jax.lax.optimization_barrier(stop_gradient(origin)))


def positions(x: AnyArray, origin: AnyArray) -> Points:
    """The positions of x, which has shape (..., 1) and comes from `as_floats`."""
    if not is_traced((x, origin)):
        t, *lost = in_parts(x - np.asarray(origin, float))
        return Points(t, np.stack(lost, axis=-2))
    if not is_traced(x):
        t, *lost = map(jnp.asarray, in_parts(x))
    elif _needs_two_floats(x):
        low_bits = x & 4095
        t, rest = _two_sum(working(x - low_bits), working(low_bits))
        lost = [rest, jnp.zeros_like(rest)]
    else:
        return Points(working(x) - origin, jnp.zeros((*x.shape[:-1], 2, 1)))
    # Near the origin this difference is exact. The parts are then put in order of size again.
    t, first = _two_sum(jax.lax.optimization_barrier(t - origin), lost[0])
    t, second = _two_sum(t, lost[1])
    return Points(t, jnp.stack(_two_sum(first, second), axis=-2))


def _two_sum(large: Array, small: Array) -> tuple[Array, Array]:
    """The rounded sum, and its rounding error (Dekker's algorithm)."""
    total = jax.lax.optimization_barrier(large + small)
    return total, small - (total - large)


def _needs_two_floats(x: AnyArray) -> bool:
    """Whether x has an integer type that the working precision cannot hold."""
    return x.dtype.kind in "iu" and x.dtype.itemsize == 4 == working_dtype().itemsize


def storage_error(x: AnyArray, axis: Axis, origin: AnyArray, t: AnyArray, reach: Any) -> Any:
    """How far the positions `t` may be from those that the user meant, because of x's dtype.

    Args:
        x: The user's array, before any cast.
        axis: The axis that x was laid along.
        origin: The origin of the positions.
        t: The positions at which the error is wanted.
        reach: The largest |t| of the rows of the fit.

    Returns:
        None for float64 and for integers that float64 holds, which are exact. Otherwise an array
        like `t`. It is 0 if x is near enough to 0, for its range, that the usual allowances cover
        the error.
    """
    if x.dtype.kind in "iu" and x.dtype.itemsize == 8 and axis == LINEAR:
        return _long_integer_error(x, origin, t)
    short = jnp.issubdtype(x.dtype, jnp.floating) and x.dtype.itemsize < 8
    single_log = axis != LINEAR and is_traced(x) and working_dtype() == np.float32
    if not (short or single_log):
        return None
    xp = namespace(origin, t, reach)
    relative = max(checks.storage_error(x.dtype), _SINGLE / 2) * (1 + 4 * _SINGLE)

    def at(size: Any) -> Any:
        if axis == LINEAR:
            return relative * (abs(origin) + size)
        return relative + (4 * _SINGLE * (abs(origin) + size) if single_log else 0 * size)

    matters = at(0 * reach) + relative * reach > _ORDINARY * reach
    error = working(xp.where(matters, at(xp.where(xp.isfinite(t), abs(t), 0)), 0))
    return error if xp is np else stop_gradient(error)


def _long_integer_error(x: AnyArray, origin: AnyArray, t: AnyArray) -> Any:
    """`storage_error` for 64-bit integers, such as nanoseconds, which float64 rounds past 2⁵³."""
    with np.errstate(invalid="ignore"):
        rounded = (x.astype(float).astype(x.dtype) != x).any()
    if not (is_traced(rounded) or rounded):
        return None
    xp = namespace(rounded, origin, t)
    size = xp.abs(origin) + xp.abs(t)
    error = working(xp.where(rounded, 2.0**-53 * (1 + 4 * _SINGLE) * size, 0))
    return error if xp is np else stop_gradient(error)


def well_separated(t: AnyArray, error: Any) -> Any:
    """Whether ascending sites are so far apart, for this error, that each is taken as exact."""
    xp = namespace(t, error)
    gaps = xp.diff(t)
    return error <= _RESOLVED * xp.where(gaps > 0, gaps, np.inf).min(initial=_LONGEST_GAP)


def in_parts(x: AnyArray) -> list[Any]:
    """Three floats of the working precision that add up to a float64."""
    parts = [working(x)]
    with np.errstate(invalid="ignore"):
        for _ in range(2):
            x = x - parts[-1]
            parts.append(working(np.where(np.isfinite(x), x, 0)))
    return parts


def as_floats(x: AnyArray) -> Any:
    """Concrete x in float64, and traced x in the working precision.

    Traced integers that the cast would round stay as they are, for `positions` to split exactly.
    """
    if not is_traced(x):
        return np.asarray(x, float)
    return x if _needs_two_floats(x) else working(x)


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
