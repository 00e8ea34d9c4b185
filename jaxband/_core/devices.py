"""Spread independent rows over devices, on one machine or many."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .stages import pad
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
    mesh, count = Mesh(np.array(devices), ("rows",)), len(jax.tree.leaves(rows)[0])
    length = count + -count % len(devices)
    if is_traced((shared, rows)):

        def padded(leaf: jax.Array) -> jax.Array:
            return jnp.pad(leaf, [(0, length - count)] + [(0, 0)] * (leaf.ndim - 1), "edge")

        results = _compile(function, mesh)(shared, jax.tree.map(padded, rows))
        return jax.tree.map(lambda result: result[:count], results)

    def place(value: Any, spec: PartitionSpec) -> jax.Array:
        host = np.asarray(value)
        return jax.make_array_from_callback(host.shape, NamedSharding(mesh, spec), host.__getitem__)

    results = _compile(function, mesh)(
        jax.tree.map(lambda leaf: place(leaf, _WHOLE), shared),
        jax.tree.map(lambda leaf: place(leaf, _ROWS), pad(rows, length, "edge")),
    )
    return jax.tree.map(lambda result: result.addressable_data(0)[:count], results)
