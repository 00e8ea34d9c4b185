"""Spread independent rows over devices, on one machine or many."""

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .blocks import length_of
from .stages import is_plain, pad
from .tree import is_traced

_ROWS, _WHOLE = PartitionSpec("rows"), PartitionSpec()


@functools.lru_cache(maxsize=16)
def _compile(function: Callable[[Any, Any], Any], mesh: Mesh) -> Any:
    # shard_map keeps each device's LAPACK calls local, which the partitioner cannot promise.
    local = jax.shard_map(
        function, mesh=mesh, in_specs=(_WHOLE, _ROWS), out_specs=_ROWS, check_vma=False
    )
    return jax.jit(local, out_shardings=NamedSharding(mesh, _WHOLE))


def map_on_devices(
    function: Callable[[Any, Any], Any], shared: Any, rows: Any, devices: Sequence[Any]
) -> Any:
    """`function(shared, rows)` with the rows divided among `devices`.

    Under `jax.distributed` every process passes the same arguments and gets the whole result.
    """
    if not len(devices):
        raise ValueError("devices is empty: pass jax.devices(), or leave it out.")
    mesh, count = _mesh(devices), length_of(rows)
    length = count + -count % len(devices)
    if is_traced((shared, rows)):
        if not jax.sharding.get_abstract_mesh().empty:  # The caller's own mesh decides, then.
            return function(shared, rows)

        def padded(leaf: jax.Array) -> jax.Array:
            return jnp.pad(leaf, [(0, length - count)] + [(0, 0)] * (leaf.ndim - 1), "edge")

        results = _compile(function, mesh)(shared, jax.tree.map(padded, rows))
        return jax.tree.map(lambda result: result[:count], results)

    with _own(mesh):
        results = _compile(function, mesh)(*_placed(shared, pad(rows, length, "edge"), mesh))
    if length == count:  # Nothing here waits for the result.
        return jax.tree.map(lambda result: result.addressable_data(0), results)
    return jax.device_put(
        jax.tree.map(lambda r: np.asarray(r.addressable_data(0))[:count], results)
    )


def bytes_needed(
    function: Callable[[Any, Any], Any], shared: Any, rows: Any, devices: Sequence[Any]
) -> int:
    """The working memory on each device of the program that `map_on_devices` then runs."""
    mesh = _mesh(devices)
    with _own(mesh):
        program = _compile(function, mesh).lower(*_placed(shared, rows, mesh)).compile()
    return int(getattr(program.memory_analysis(), "temp_size_in_bytes", 0))


def _mesh(devices: Sequence[Any]) -> Mesh:
    return Mesh(np.array(devices), ("rows",))


def _own(mesh: Mesh) -> Any:
    """A context in which a mesh that the caller has set gives way to this one."""
    return jax.set_mesh(mesh) if is_plain() else contextlib.nullcontext()


def _placed(shared: Any, rows: Any, mesh: Mesh) -> tuple[Any, Any]:
    def place(value: Any, spec: PartitionSpec) -> jax.Array:
        host = np.asarray(value)
        return jax.make_array_from_callback(host.shape, NamedSharding(mesh, spec), host.__getitem__)

    return jax.tree.map(lambda a: place(a, _WHOLE), shared), jax.tree.map(
        lambda a: place(a, _ROWS), rows
    )
