"""Accept arrays that are sharded over a caller's mesh with explicit axes."""

import itertools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax.sharding import PartitionSpec

from .batching import with_replaced
from .tree import is_traced

_T = TypeVar("_T")


def _explicit_mesh(value: Any) -> Any:
    if isinstance(value, jax.core.Tracer):
        mesh = jax.typeof(value).sharding.mesh
    else:
        mesh = getattr(getattr(value, "sharding", None), "mesh", None)
    return mesh.abstract_mesh if mesh is not None and mesh.explicit_axes else None


def spec_of(value: Any) -> tuple[Any, ...]:
    """The explicit mesh axes of each axis of an array; nothing if it has none."""
    return tuple(jax.typeof(value).sharding.spec) if _explicit_mesh(value) else ()


def on_any_mesh(function: Callable[..., _T], *args: Any, spec: tuple[Any, ...] = ()) -> _T:
    """Call `function(*args)` with any explicit mesh axes made automatic.

    With explicit axes every operation would need to be told its sharding. The results get `spec`.
    """

    def is_leaf(node: Any) -> bool:  # Long lists of numbers are not worth walking.
        return isinstance(node, list) and len(node) > 64

    leaves, tree = jax.tree.flatten(args, is_leaf)
    meshes = list(map(_explicit_mesh, leaves))
    if not any(meshes):
        return function(*args)
    mesh, whole = next(filter(None, meshes)), []

    def inner(*arrays: jax.Array) -> list[jax.Array]:
        whole.append(function(*with_replaced(tree, leaves, meshes, arrays)))
        return [leaf for leaf in jax.tree.leaves(whole[0]) if isinstance(leaf, jax.Array)]

    with jax.sharding.use_abstract_mesh(mesh):
        automatic = jax.sharding.auto_axes(
            inner, axes=mesh.explicit_axes, out_sharding=PartitionSpec(*spec)
        )
        # Under vmap alone nothing would tell the steps on constants which devices to use.
        automatic = jax.jit(automatic) if is_traced(leaves) else automatic
        results = iter(automatic(*itertools.compress(leaves, meshes)))
    return jax.tree.map(lambda a: next(results) if isinstance(a, jax.Array) else a, whole[0])
