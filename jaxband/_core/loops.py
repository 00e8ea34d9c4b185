"""Loops that also run inside `shard_map`.

There a carry must vary over the same mesh axes going in as coming out, and a start made of
constants varies over none.
"""

from collections.abc import Callable
from typing import Any

import jax


def _varying(value: Any) -> frozenset[Any]:
    kind = value if isinstance(value, jax.ShapeDtypeStruct) else jax.typeof(value)
    return frozenset(getattr(kind.manual_axis_type, "varying", ()))


def _marked_varying(advance: Callable[[Any], Any], start: Any) -> Any:
    """`start`, marked as varying wherever `advance` would make it so."""
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return start
    leaves, tree = jax.tree.flatten(start)
    results = jax.tree.leaves(jax.eval_shape(advance, start))
    missing = [tuple(_varying(b) - _varying(a)) for a, b in zip(leaves, results, strict=True)]
    if not any(missing):
        return start
    marked = [jax.lax.pcast(a, axes, to="varying") for a, axes in zip(leaves, missing, strict=True)]
    return _marked_varying(advance, jax.tree.unflatten(tree, marked))


def scan(
    step: Callable[[Any, Any], Any], start: Any, items: Any = None, length: int | None = None
) -> Any:
    """`jax.lax.scan`, with its start marked as varying where `shard_map` needs that."""
    if length != 0 and all(map(len, jax.tree.leaves(items))):
        start = _marked_varying(
            lambda carry: step(carry, jax.tree.map(lambda a: a[0], items))[0], start
        )
    return jax.lax.scan(step, start, items, length)


def while_loop(condition: Callable[[Any], Any], step: Callable[[Any], Any], start: Any) -> Any:
    """`jax.lax.while_loop`, with its start marked as varying where `shard_map` needs that."""
    return jax.lax.while_loop(condition, step, _marked_varying(step, start))
