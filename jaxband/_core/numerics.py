"""Array helpers that keep full precision and finite derivatives."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

Scalar = float | Array
Bounds = tuple[Array, Array]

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


def constant(array: Any) -> Array:
    """A cached host array in the working precision.

    The copy matters: JAX remembers each NumPy array's conversion, across changes of precision.
    """
    return jnp.asarray(np.array(array, working_dtype()))


def precise(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Trace `function` with full-precision matrix products, which accelerators skip unasked."""

    @functools.wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        with jax.default_matmul_precision("highest"):
            return function(*args, **kwargs)

    return wrapper


def root(square: Scalar) -> Array:
    """Square root that is 0, with derivative 0, at and below 0. NaN stays NaN."""
    zero = square <= 0
    return jnp.where(zero, 0.0, jnp.sqrt(jnp.where(zero, 1.0, square)))


def norm(vector: Array, axis: int | tuple[int, ...] = -1) -> Array:
    """Euclidean norm with a finite derivative at 0."""
    return root(jnp.sum(vector * vector, axis))


def with_derivative(value: Array, lagrangian: Array) -> Array:
    """`value`, differentiated as `lagrangian`: the envelope theorem for a solved program."""
    return stop_gradient(value) + (lagrangian - stop_gradient(lagrangian))


def kth_largest(values: Array, k: int) -> Array:
    """The k-th largest along the last axis. NaN counts as +inf, so that a failure widens."""
    values = jnp.where(jnp.isnan(values), jnp.inf, values)
    if k > 10:
        return jax.lax.top_k(values, k)[0][..., -1]

    # In float64 `top_k` is a full sort, which a few passes beat.
    def drop_largest(_: Array, rest: Array) -> Array:
        index = jnp.argmax(rest, axis=-1, keepdims=True)
        return jnp.where(jnp.arange(rest.shape[-1]) == index, -jnp.inf, rest)

    rest = jax.lax.fori_loop(0, k - 1, drop_largest, stop_gradient(values))
    return jnp.take_along_axis(values, jnp.argmax(rest, axis=-1, keepdims=True), -1)[..., 0]


def intersect(first: Bounds, second: Bounds) -> Bounds:
    """Intersect intervals. A NaN end, which proves nothing, gives way to the other."""
    return jnp.fmax(first[0], second[0]), jnp.fmin(first[1], second[1])


def sinc(angle: Array) -> Array:
    """sin(angle) / angle, with an accurate derivative near 0."""
    small = jnp.abs(angle) < 0.1
    square = jnp.where(small, angle, 0.0) ** 2
    series = 1 - square / 6 * (1 - square / 20 * (1 - square / 42 * (1 - square / 72)))
    safe = jnp.where(small, 1.0, angle)
    return jnp.where(small, series, jnp.sin(safe) / safe)
