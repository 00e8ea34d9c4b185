"""Cache compiled functions across data sets, and compile small jobs at a low optimisation level.

Three things keep a new data set from needing a new compilation. A stage takes only arrays and
static sizes. Plain calls, those outside every JAX transformation, pad their rows and queries to a
few lengths. And a small job first gets a program that is quick to compile and slower to run.
"""

import contextvars
import functools
import math
from collections.abc import Callable, Hashable
from typing import Any, Generic, ParamSpec, TypeVar

import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state

from . import programs
from .blocks import length_of
from .numerics import AnyArray, precise, working_dtype
from .platforms import FOR_CPU
from .tree import is_traced

_P = ParamSpec("_P")
_T = TypeVar("_T")

PATIENCE = 300  # cost
"""The number of calls with one shape after which a small job is compiled with full optimisation.

By then the unoptimised program has cost about as much time as that compilation takes.
"""

_SMALL = 2e5  # cost
"""The largest `work` that gets an unoptimised program. Above it, a few calls repay optimising."""

_QUICK_OPTIONS = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}

DISK_CACHE: contextvars.ContextVar[Any] = contextvars.ContextVar("disk_cache", default=None)
"""If set, a store of compiled programs on disk, through which the plain calls then go."""

PROGRESS: contextvars.ContextVar[Any] = contextvars.ContextVar("progress", default=iter)
"""Wraps the range of a long loop on the host, as `tqdm` does."""


def is_plain(arguments: Any = ()) -> bool:
    """Whether this call runs now, on concrete values, outside every transformation."""
    state = get_opaque_trace_state()
    with jax.core.eval_context():
        return bool(state == get_opaque_trace_state()) and not is_traced(arguments)


def _largest(*arguments: Any, **_: Any) -> float:
    return max(getattr(leaf, "size", 1) for leaf in jax.tree.leaves(arguments))


def in_full(*_: Any, **__: Any) -> float:
    """The `work` of a stage that is always compiled with full optimisation."""
    return math.inf


def _hidden_from_folding(leaf: Any) -> Any:
    """Hide a long constant from XLA's constant folding, which would take many seconds."""
    long = getattr(leaf, "size", 0) > 1 << 16 and not is_traced(leaf)
    return jax.lax.optimization_barrier(leaf) if long else leaf


class Stage(Generic[_P, _T]):
    """A jitted function whose keyword-only arguments are static, and whose others are traced."""

    def __init__(
        self, function: Callable[_P, _T], work: Callable[..., float], slowness: Callable[..., float]
    ) -> None:
        code = function.__code__
        self._static = code.co_varnames[code.co_argcount :][: code.co_kwonlyargcount]
        self._function, self._work, self._slowness = function, work, slowness
        functools.update_wrapper(self, function)

    def __call__(self, *args: _P.args, **kwargs: _P.kwargs) -> _T:
        leaves, tree = jax.tree.flatten(args)
        plain = is_plain(leaves)
        shapes = tuple(getattr(leaf, "shape", ()) for leaf in leaves)
        key = self, tree, shapes, working_dtype(), plain, *kwargs.items()
        if not plain:
            args = jax.tree.unflatten(tree, map(_hidden_from_folding, leaves))
            return self._run(key, None, args, kwargs, None)
        with FOR_CPU(on_cpu := jax.default_backend() == "cpu"):
            small = on_cpu and self._work(*args, **kwargs) <= _SMALL
            if small and programs.calls((key, "quick")) * self._slowness(*args) < PATIENCE:
                return self._run_quick(key, args, kwargs)
            return self._run(key, None, args, kwargs, DISK_CACHE.get())

    def _run_quick(self, key: Hashable, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        try:
            return self._run((key, "quick"), dict(_QUICK_OPTIONS), args, kwargs, DISK_CACHE.get())
        except jax.errors.JaxRuntimeError as error:
            # The options belong to XLA, which drops them from one release to the next.
            dropped = [name for name in _QUICK_OPTIONS if name in str(error)]
            if "compile option" not in str(error) or not dropped:
                raise
            for name in dropped:
                del _QUICK_OPTIONS[name]
            return self._run_quick(key, args, kwargs)

    def _run(
        self,
        key: Hashable,
        options: dict[str, Any] | None,
        args: tuple[Any, ...],
        kwargs: dict[str, Any],
        disk_cache: Any,
    ) -> Any:
        def make() -> Any:
            own = precise(self._function)  # A new object: JAX frees the program along with it.
            return jax.jit(own, static_argnames=self._static, compiler_options=options)

        with programs.keeping(key, make) as jitted:
            if disk_cache is None:
                return jitted(*args, **kwargs)
            name = f"{self._function.__name__}-{'full' if options is None else 'quick'}"
            return disk_cache(name, jitted, args, kwargs)


def stage(
    work: Callable[..., float] = _largest, slowness: Callable[..., float] = lambda *_: 1
) -> Callable[[Callable[_P, _T]], Stage[_P, _T]]:
    """Make a function a `Stage`.

    Args:
        work: Maps the function's arguments to the size of the job, such as rows × features. By
            default it is the size of the largest array.
        slowness: Maps them to how many calls one unoptimised call counts as, toward `PATIENCE`.
    """
    return lambda function: Stage(function, work, slowness)


def padded_length(rows: int, fine: bool = False) -> int:
    """The length that a plain call pads its rows to. Long or `fine` inputs get less padding."""
    steps = 1 if rows <= 2048 and not fine else 4 if rows <= 65536 else 8
    unit = max(128, 2 ** math.ceil(math.log2(rows)) // steps // min(steps, 2))
    return -(-rows // unit) * unit


def pad(rows: Any, length: int, mode: str = "constant") -> Any:
    """Pad each leaf on the host to `length` rows: with zeros, or for "edge" with its last row."""

    def padded(leaf: AnyArray) -> Any:
        if len(leaf) == length:
            return leaf
        longer = np.zeros((length, *leaf.shape[1:]), leaf.dtype)
        longer[: len(leaf)] = leaf
        if mode == "edge":
            longer[len(leaf) :] = longer[len(leaf) - 1]
        return longer

    return jax.tree.map(padded, rows)


def in_chunks(function: Callable[[Any], _T], rows: Any, least: int) -> _T:
    """Apply a stage to many host rows in chunks, and join the results on the host.

    A chunk's length is `least` times a power of 32, so a new number of rows seldom compiles.
    """
    count = length_of(rows)
    most = 1 << (14 if jax.default_backend() == "cpu" else 19)
    size = least
    while count > 16 * size and 32 * size <= most:
        size *= 32
    parts = [
        function(pad(jax.tree.map(lambda leaf, k=k: leaf[k : k + size], rows), size, "edge"))
        for k in range(0, count, size)
    ]
    return jax.tree.map(
        lambda *leaves: np.concatenate(list(map(np.asarray, leaves)))[:count], *parts
    )
