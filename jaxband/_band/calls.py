"""Decorators that let a band's methods work in the caller's precision and on the caller's mesh."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from .._base.space import box_of
from .._core.meshes import on_any_mesh, spec_of
from .._core.numerics import precise, working, working_dtype
from .._core.tree import is_traced

_P = ParamSpec("_P")
_T = TypeVar("_T")


def _narrowed(leaf: Any) -> Any:
    """A float64 array as float32, which JAX would do for some arrays and not for others."""
    return working(leaf) if getattr(leaf, "dtype", None) == np.float64 else leaf


def _in_working_precision(band: _T) -> _T:
    """A band of the other precision, ready for a traced call. A plain cast would move its knots."""

    def has_knots(node: object) -> bool:
        return hasattr(node, "in_working_precision")

    band = jax.tree.map(
        lambda node: node.in_working_precision() if has_knots(node) else node,
        band,
        is_leaf=has_knots,
    )
    return jax.tree.map(_narrowed, band) if working_dtype() == np.float32 else band


def own_precision(method: Callable[_P, _T]) -> Callable[_P, _T]:
    """Answer a plain call in the precision of the fit, and a traced call in JAX's current one.

    If the two differ, a plain call returns NumPy arrays.
    """
    method = precise(method)

    @functools.wraps(method)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        band: Any = args[0]
        if (dtype := band._dtype) == working_dtype():
            return method(*args, **kwargs)
        if is_traced((args, kwargs)):
            return method(_in_working_precision(band), *args[1:], **kwargs)  # type: ignore[arg-type]
        with jax.enable_x64(dtype == np.float64), jax.core.eval_context():
            result: _T = jax.device_get(method(*args, **kwargs))
        return result

    return wrapper


def for_each_member(method: Callable[_P, _T]) -> Callable[_P, _T]:
    """On a batch of bands, call the method on each member, with the same arguments."""

    @functools.wraps(method)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        band: Any = args[0]
        if not band._result.status.shape:
            return method(*args, **kwargs)
        return jax.vmap(lambda member: wrapper(member, *args[1:], **kwargs))(band)  # type: ignore[arg-type]

    return wrapper


def question(method: Callable[_P, _T]) -> Callable[_P, _T]:
    """`own_precision` and `for_each_member`. The answers are sharded like points of one shape."""

    @functools.wraps(method)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        band: Any = args[0]
        given = (*args[1:], *kwargs.values())
        shaped = [
            value for value in given if getattr(value, "ndim", isinstance(value, list | tuple))
        ]
        alike = len({getattr(value, "shape", None) for value in shaped}) == 1
        spec = spec_of(shaped[0]) if alike else ()
        spec = spec[:-1] if spec and box_of(band.space).dimension > 1 else spec
        return on_any_mesh(lambda args, kwargs: method(*args, **kwargs), args, kwargs, spec=spec)

    return own_precision(for_each_member(wrapper))


def over_all_points(method: Callable[_P, _T]) -> Callable[_P, _T]:
    """`own_precision` for a method that reduces its points to one number, which is not sharded."""

    @functools.wraps(method)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        return on_any_mesh(lambda args, kwargs: method(*args, **kwargs), args, kwargs)

    return own_precision(wrapper)
