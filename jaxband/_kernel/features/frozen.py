"""A snapshot of a user's kernel, as a traced program.

A Python function may read a variable that changes later, and two function objects may be the same
kernel. So a kernel is traced once. From then on its program is what gets called, and what caches
and compiled stages are keyed on.
"""

import hashlib
import math
import uuid
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from ..._core.numerics import precise
from ..._core.tree import is_traced

Kernel = Callable[[Any, Any], Any]


@precise
def _trace(kernel: Kernel, shape: tuple[int, ...], dtype: Any) -> tuple[ClosedJaxpr, bytes]:
    """The kernel's program for two points, with its own copy of each array, and a digest of it."""

    def scalar(first: Array, second: Array) -> Array:  # A new object, as JAX caches by identity.
        return jnp.reshape(jnp.asarray(kernel(first, second), dtype), ())

    point = jax.ShapeDtypeStruct(shape, dtype)
    with jax.enable_x64(dtype == np.float64), jax.core.eval_context():
        try:
            traced = jax.jit(scalar).trace(point, point)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"kernel must be a JAX function from two single points to one number: {error}"
            ) from error
        if is_traced(traced.jaxpr.consts) or len(traced.jaxpr.in_avals) > 2:
            raise ValueError("kernel reads a traced value, and its parameters must be concrete.")
        text = traced.lower().as_text()
    arrays = [np.array(a) if isinstance(a, np.ndarray) else a for a in traced.jaxpr.consts]
    digest = hashlib.sha256(text.encode())
    for array in arrays:
        if not jnp.issubdtype(array.dtype, jax.dtypes.prng_key):
            digest.update(np.asarray(array).tobytes())
    if "callback" in text:  # The program does not show what a callback does.
        digest.update(uuid.uuid4().bytes)
    return ClosedJaxpr(traced.jaxpr.jaxpr, arrays), digest.digest()


class FrozenKernel:
    """A traced kernel, callable in either precision. Two are equal if their programs are."""

    def __init__(self, kernel: Kernel, dimension: int) -> None:
        self._kernel, self._shape = kernel, (dimension,) if dimension > 1 else ()
        traces = {np.dtype(d): _trace(kernel, self._shape, d) for d in (np.float32, np.float64)}
        self._programs = {dtype: program for dtype, (program, _) in traces.items()}
        self._digest = b"".join(digest for _, digest in traces.values())

    def __call__(self, first: Array, second: Array) -> Any:
        dtype = jnp.result_type(first, second)
        if jax.sharding.get_abstract_mesh().manual_axes and self._is_current():
            # Inside `shard_map` each operation must be traced for the axes that it varies over.
            return self._kernel(first, second)
        return jaxpr_as_fun(self._programs[dtype])(first.astype(dtype), second.astype(dtype))[0]

    def _is_current(self) -> bool:
        with jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), ())):
            return self._digest.startswith(_trace(self._kernel, self._shape, np.float32)[1])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FrozenKernel) and self._digest == other._digest

    def __reduce__(self) -> Any:
        return FrozenKernel, (self._kernel, math.prod(self._shape))

    def __hash__(self) -> int:
        return hash(self._digest)
