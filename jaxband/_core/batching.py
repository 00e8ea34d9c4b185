"""Split a large `vmap` into parts, so that its temporaries stay within a CPU's cache."""

import functools
import itertools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero

from . import platforms
from .blocks import map_blocks
from .numerics import precise
from .tree import is_traced

_T = TypeVar("_T")
_F = TypeVar("_F", bound=Callable[..., Any])

_SMALL_BATCH = 16  # cost


def at_a_time(count: int) -> Callable[[_F], _F]:
    """Under `vmap` on a CPU, make a function process `count` items of the batch at a time.

    It suits light work on large temporaries. The function must close over no array, and all of its
    results count as batched. Work on unbatched arguments is repeated, so do that outside.
    """
    return lambda function: _in_blocks(function, count)


def in_parts(function: Callable[..., _T], count: int, *args: Any) -> _T:
    """Call `function(*args)`, processing `count` items at a time of a directly enclosing `vmap`.

    Arguments that are not traced reach the function as they are.
    """
    leaves, tree = jax.tree.flatten(args)
    sizes = [leaf.val.shape[leaf.batch_dim] for leaf in leaves if _is_batched(leaf)]
    if max(sizes, default=0) <= count:
        return function(*args)
    flags = list(map(is_traced, leaves))
    others = [None if flag else leaf for leaf, flag in zip(leaves, flags, strict=True)]
    part = _in_blocks(lambda *traced: function(*with_replaced(tree, others, flags, traced)), count)
    return part(*itertools.compress(leaves, flags))


def _is_batched(leaf: Any) -> bool:
    return isinstance(getattr(leaf, "batch_dim", None), int)


def _in_blocks(function: _F, count: int) -> _F:
    looped = custom_vmap(function)

    @looped.def_vmap
    @precise
    def batch(size: int, batched: Any, *args: Any) -> Any:
        (leaves, tree), flags = jax.tree.flatten(args), jax.tree.leaves(batched)
        whole = jax.vmap(lambda *mapped: function(*with_replaced(tree, leaves, flags, mapped)))
        mapped = list(itertools.compress(leaves, flags))
        if size <= _SMALL_BATCH:
            results = whole(*mapped)
        else:
            results = platforms.choose(
                *mapped,
                cpu=lambda *mapped: map_blocks(lambda part: whole(*part), mapped, count),
                default=whole,
            )
        return results, jax.tree.map(lambda _: True, results)

    # `custom_vmap` has no reverse derivative, so derivatives take the plain function.
    @jax.custom_jvp
    @functools.wraps(function)
    def wrapper(*args: Any) -> Any:
        return looped(*args)

    @precise
    def derivative(primals: Any, tangents: Any) -> Any:
        leaves, tree = jax.tree.flatten(primals)
        changes = jax.tree.leaves(tangents, lambda node: isinstance(node, SymbolicZero))
        flags = [not isinstance(change, SymbolicZero) for change in changes]
        values, moves = (list(itertools.compress(part, flags)) for part in (leaves, changes))
        return jax.jvp(
            lambda *moved: function(*with_replaced(tree, leaves, flags, moved)), values, moves
        )

    wrapper.defjvp(derivative, symbolic_zeros=True)
    return wrapper  # type: ignore[return-value]


def with_replaced(tree: Any, leaves: list[Any], flags: list[Any], others: Any) -> Any:
    """The tree with its flagged leaves replaced by `others`."""
    rest = iter(others)
    return tree.unflatten(
        [next(rest) if flag else leaf for leaf, flag in zip(leaves, flags, strict=True)]
    )
