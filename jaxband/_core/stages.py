"""Compile each stage of the work once for many data sets, and no harder than it repays.

Three things keep a new data set from meaning a new compilation. Stages take only arrays and
sizes. Plain calls pad their rows and queries to a few lengths. And a small call first gets a
program that is quick to compile and slower to run.
"""

import collections
import contextvars
import functools
import math
from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar

import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state

from .blocks import length_of
from .numerics import precise, working_dtype
from .tree import is_traced

_P = ParamSpec("_P")
_T = TypeVar("_T")

PATIENCE = 300
"""Calls of one shape after which a stage is compiled in full. The time that they lost to the
quick program is then about the time that takes."""

_SMALL = 2e5
"""The most `work` for a quick program. Past it a few calls repay the full one."""

_QUICK_OPTIONS = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}

SHELF: contextvars.ContextVar[Any] = contextvars.ContextVar("shelf", default=None)
"""If set, `(name, jitted, args, kwargs) → result` makes the plain calls, from stored programs."""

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
    """The `work` of a stage that is repeated enough to repay its compilation, or must have one."""
    return math.inf


def _unfolded(leaf: Any) -> Any:
    """Hide a long constant from XLA, which would take many seconds to compute with it."""
    long = getattr(leaf, "size", 0) > 1 << 16 and not is_traced(leaf)
    return jax.lax.optimization_barrier(leaf) if long else leaf


class Stage(Generic[_P, _T]):
    """A jitted function whose keyword arguments are static, and whose others are not."""

    def __init__(self, function: Callable[_P, _T], work: Callable[..., float]) -> None:
        code = function.__code__
        static = code.co_varnames[code.co_argcount :][: code.co_kwonlyargcount]
        self._jit = functools.partial(jax.jit, precise(function), static_argnames=static)
        self._full, self._quick = self._jit(), self._jit(compiler_options=dict(_QUICK_OPTIONS))
        self._name, self._work = function.__name__, work
        self._calls: collections.Counter[int] = collections.Counter()
        functools.update_wrapper(self, function)

    def __call__(self, *args: _P.args, **kwargs: _P.kwargs) -> _T:
        result: _T
        if not is_plain(args):
            result = self._full(*jax.tree.map(_unfolded, args), **kwargs)
            return result
        quick = self._stays_quick(args, kwargs)
        try:
            result = self._run(quick, args, kwargs)
        except jax.errors.JaxRuntimeError as error:
            # The options belong to XLA, which drops them from one release to the next.
            if not quick or "compile option" not in str(error):
                raise
            for name in [name for name in _QUICK_OPTIONS if name in str(error)]:
                del _QUICK_OPTIONS[name]
            self._quick = self._jit(compiler_options=dict(_QUICK_OPTIONS))
            result = self._run(quick, args, kwargs)
        return result

    def _run(self, quick: bool, args: Any, kwargs: dict[str, Any]) -> Any:
        jitted, shelf = self._quick if quick else self._full, SHELF.get()
        if shelf is None:
            return jitted(*args, **kwargs)
        return shelf(f"{self._name}-{'quick' if quick else 'full'}", jitted, args, kwargs)

    def _stays_quick(self, args: Any, kwargs: dict[str, Any]) -> bool:
        if jax.default_backend() != "cpu" or self._work(*args, **kwargs) > _SMALL:
            return False
        leaves, tree = jax.tree.flatten(args)
        shapes = tuple(getattr(leaf, "shape", ()) for leaf in leaves)
        signature = hash((tree, shapes, working_dtype(), *kwargs.items()))
        self._calls[signature] += 1
        return self._calls[signature] <= PATIENCE


def stage(work: Callable[..., float] = _largest) -> Callable[[Callable[_P, _T]], Stage[_P, _T]]:
    """Make a function a `Stage`.

    Args:
        work: From the function's arguments, the size of the job in rows × features or the like.
            By default the size of its largest array.
    """
    return lambda function: Stage(function, work)


def padded_length(rows: int, fine: bool = False) -> int:
    """The length that a plain call pads its rows to. Steps are finer where rows cost more."""
    steps = 1 if rows <= 2048 and not fine else 4 if rows <= 65536 else 8
    unit = max(128, 2 ** math.ceil(math.log2(rows)) // steps // min(steps, 2))
    return -(-rows // unit) * unit


def pad(rows: Any, length: int, mode: str = "constant") -> Any:
    """Each leaf with rows added on the host, up to `length`: zeros, or for "edge" its last."""

    def padded(leaf: Any) -> Any:
        if len(leaf) == length:
            return leaf
        longer = np.zeros((length, *leaf.shape[1:]), leaf.dtype)
        longer[: len(leaf)] = leaf
        if mode == "edge":
            longer[len(leaf) :] = longer[len(leaf) - 1]
        return longer

    return jax.tree.map(padded, rows)


def in_chunks(function: Callable[[Any], _T], rows: Any, least: int) -> _T:
    """A stage of many host rows, from calls of a few fixed lengths; the result is on the host.

    The lengths are `least` times a power of 32, so a call pads or loops, and seldom compiles.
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
    joined: _T = jax.tree.map(
        lambda *leaves: np.concatenate(list(map(np.asarray, leaves)))[:count], *parts
    )
    return joined
