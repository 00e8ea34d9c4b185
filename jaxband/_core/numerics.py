"""Array helpers that keep full precision and finite derivatives."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from .tree import is_traced

Scalar = float | Array
Bounds = tuple[Array, Array]
AnyArray = Array | np.ndarray
"""A NumPy array in a plain call, and a JAX array under a transformation."""

_P = ParamSpec("_P")
_T = TypeVar("_T")


def working_dtype() -> np.dtype[Any]:
    """float64 if JAX's x64 mode is on, else float32."""
    return np.dtype(jax.dtypes.canonicalize_dtype(np.float64))


def epsilon(*stored: Array) -> float:
    """Machine epsilon of the working precision, or of a coarser one that an array was made in."""
    return max(
        float(np.finfo(dtype).eps) for dtype in (working_dtype(), *(a.dtype for a in stored))
    )


def namespace(*values: Any) -> Any:
    """`jax.numpy` if any value is traced, else NumPy, which needs no compilation."""
    return jnp if is_traced(values) else np


def working(value: Any) -> Any:
    """A traced or host array in the working precision.

    The copy matters: JAX remembers each NumPy array's conversion, across changes of precision.
    """
    with np.errstate(over="ignore"):
        return namespace(value).array(value, working_dtype())


def precise(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Run `function` under the settings that it was written for, whatever the caller's are.

    Those are full-precision products, which accelerators skip unasked, and NumPy's promotion.
    """

    @functools.wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        with (
            jax.default_matmul_precision("highest"),
            jax.numpy_rank_promotion("allow"),
            jax.numpy_dtype_promotion("standard"),
        ):
            return function(*args, **kwargs)

    return wrapper


def root(square: Scalar) -> Array:
    """Square root that is 0, with derivative 0, at and below 0. NaN stays NaN."""
    zero = square <= 0
    return jnp.where(zero, 0.0, jnp.sqrt(jnp.where(zero, 1.0, square)))


def norm(vector: Array, axis: int | tuple[int, ...] = -1) -> Array:
    """Euclidean norm with a finite derivative at 0."""
    return root(jnp.sum(vector * vector, axis))


def apply_each(matrices: Array, vectors: Array) -> Array:
    """The product of each matrix of a stack with its own vector."""
    return jnp.einsum("mij,mj->mi", matrices, vectors)


def binary_scale(values: Array) -> Array:
    """A power of two near the largest |value|; 1 if that is 0 or not finite.

    Dividing by it is exact, and keeps squares from underflowing or overflowing.
    """
    largest = stop_gradient(jnp.abs(values).max())
    exponent = jnp.frexp(jnp.where(jnp.isfinite(largest) & (largest > 0), largest, 1))[1]
    return jnp.ldexp(jnp.ones_like(largest), exponent - 1)


def with_derivative(value: Array, lagrangian: Array) -> Array:
    """`value`, differentiated as `lagrangian`: the envelope theorem for a solved program."""
    return stop_gradient(value) + (lagrangian - stop_gradient(lagrangian))


def intersect(first: Bounds, second: Bounds) -> Bounds:
    """Intersect intervals. A NaN end, which proves nothing, gives way to the other."""
    return jnp.fmax(first[0], second[0]), jnp.fmin(first[1], second[1])


def subtract(first: Bounds, second: Bounds) -> Bounds:
    """Interval subtraction, rounded outward."""
    lower = first[0] - second[1] - rounding(first[0], second[1]) / 8
    return lower, first[1] - second[0] + rounding(first[1], second[0]) / 8


def sinc(angle: Array) -> Array:
    """sin(angle) / angle, with an accurate derivative near 0."""
    small = jnp.abs(angle) < 0.1
    square = jnp.where(small, angle, 0.0) ** 2
    series = 1 - square / 6 * (1 - square / 20 * (1 - square / 42 * (1 - square / 72)))
    safe = jnp.where(small, 1.0, angle)
    return jnp.where(small, series, jnp.sin(safe) / safe)


def finite(values: Array) -> Array:
    """Replace what is not finite by 0, so that arithmetic on it keeps finite derivatives."""
    return jnp.where(jnp.isfinite(values), values, 0)


def rounding(*sizes: AnyArray | float) -> Array:
    """A bound on the rounding error of a few operations on terms of these sizes."""
    total = sum(jnp.abs(finite(jnp.asarray(size))) for size in sizes)
    return stop_gradient(8 * epsilon() * jnp.asarray(total))
