"""Spread independent rows over devices, on one machine or many."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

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
    if len(rows) == 0:
        return function(shared, rows)
    mesh = Mesh(np.array(devices), ("rows",))
    widths = [(0, -len(rows) % len(devices))] + [(0, 0)] * (rows.ndim - 1)
    if is_traced((shared, rows)):
        results = _compile(function, mesh)(shared, jnp.pad(rows, widths, "edge"))
        return jax.tree.map(lambda result: result[: len(rows)], results)

    def place(value: Any, spec: PartitionSpec) -> jax.Array:
        host = np.asarray(value)
        return jax.make_array_from_callback(host.shape, NamedSharding(mesh, spec), host.__getitem__)

    results = _compile(function, mesh)(
        jax.tree.map(lambda leaf: place(leaf, _WHOLE), shared),
        place(np.pad(np.asarray(rows), widths, "edge"), _ROWS),
    )
    return jax.tree.map(lambda result: result.addressable_data(0)[: len(rows)], results)
