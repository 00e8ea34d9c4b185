"""Spread independent rows over devices, on one machine or many."""

import collections
import contextlib
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from . import programs
from .blocks import length_of
from .numerics import working_dtype
from .platforms import FOR_CPU
from .stages import DISK_CACHE, is_plain, pad
from .tree import is_traced

_ROWS, _WHOLE = PartitionSpec("rows"), PartitionSpec()
_AHEAD, _MOST_LANES = 2, 8  # cost
_BATCHED_LAPACK = re.compile(r"@lapack_\w+\(.* : \(tensor<(\d+x){3}")


def _spread(function: Callable[[Any, Any], Any], mesh: Mesh, *arguments: Any) -> Any:
    """A context that yields the function, sharded and jitted, for arguments of these shapes."""

    def make() -> Any:
        # shard_map keeps each device's LAPACK calls local, which the partitioner cannot promise.
        local = jax.shard_map(
            function, mesh=mesh, in_specs=(_WHOLE, _ROWS), out_specs=_ROWS, check_vma=False
        )
        return jax.jit(local, out_shardings=NamedSharding(mesh, _WHOLE))

    leaves, tree = jax.tree.flatten(arguments)
    return programs.keeping((function, mesh, tree, *map(np.shape, leaves), working_dtype()), make)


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

        with _spread(function, mesh, shared, rows) as spread:
            results = spread(shared, jax.tree.map(padded, rows))
        return jax.tree.map(lambda result: result[:count], results)

    with _own(mesh), _spread(function, mesh, shared, rows) as spread:
        results = spread(*_placed(shared, pad(rows, length, "edge"), mesh))
    if length == count:  # Nothing here waits for the result.
        return jax.tree.map(lambda result: result.addressable_data(0), results)
    return jax.device_put(
        jax.tree.map(lambda r: np.asarray(r.addressable_data(0))[:count], results)
    )


class Program:
    """`map_on_devices` for rows of one length, compiled ahead.

    Attributes:
        bytes: The working memory that a call needs on each device.
        lanes: How many calls may run at once. One call uses little more than one CPU core.
    """

    def __init__(
        self, function: Callable[[Any, Any], Any], shared: Any, rows: Any, devices: Sequence[Any]
    ) -> None:
        self._mesh, self._shared = _mesh(devices), shared
        with _own(self._mesh), _spread(function, self._mesh, shared, rows) as spread:
            arguments, disk_cache = _placed(shared, rows, self._mesh), DISK_CACHE.get()
            with FOR_CPU(devices[0].platform == "cpu"):
                lowered = spread.lower(*arguments)
            self._compiled = (
                disk_cache.compile(lowered, arguments, devices) if disk_cache else lowered.compile()
            )
        alone = len(devices) == jax.process_count() == 1 and devices[0].platform == "cpu"
        # Batched LAPACK calls in a user's function could deadlock each other: see `linalg`.
        safe = alone and not _BATCHED_LAPACK.search(lowered.as_text())
        self.lanes = min(_cores(), _MOST_LANES) if safe else 1
        self.bytes = int(getattr(self._compiled.memory_analysis(), "temp_size_in_bytes", 0))

    def map(self, pieces: Iterable[Any], memory: float) -> Iterator[Any]:
        """Yield each piece's result. The next few are submitted ahead, so no device waits."""
        lanes = max(1, min(self.lanes, int(memory // max(self.bytes, 1))))

        def run(placed: Any) -> Any:
            result = self._compiled(*placed).addressable_data(0)
            return result.block_until_ready() if lanes > 1 else result

        pool, sent = ThreadPoolExecutor(lanes), collections.deque[Future[Any]]()
        try:
            for rows in pieces:
                with _own(self._mesh):
                    sent.append(pool.submit(run, _placed(self._shared, rows, self._mesh)))
                if len(sent) > lanes + _AHEAD:
                    yield sent.popleft().result()
            while sent:
                yield sent.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _mesh(devices: Sequence[Any]) -> Mesh:
    return Mesh(np.array(devices), ("rows",))


def _own(mesh: Mesh) -> Any:
    """A context in which this mesh replaces any that the caller has set."""
    return jax.set_mesh(mesh) if is_plain() else contextlib.nullcontext()


def _placed(shared: Any, rows: Any, mesh: Mesh) -> tuple[Any, Any]:
    def place(value: Any, spec: PartitionSpec) -> jax.Array:
        host = np.asarray(value)
        return jax.make_array_from_callback(host.shape, NamedSharding(mesh, spec), host.__getitem__)

    replicated = jax.tree.map(lambda a: place(a, _WHOLE), shared)
    return replicated, jax.tree.map(lambda a: place(a, _ROWS), rows)
