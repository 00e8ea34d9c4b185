"""Compile each stage of the work once for many data sets, and no harder than it repays.

Three things keep a new data set from meaning a new compilation. Stages take only arrays and
sizes. Plain calls pad their rows and queries to a few lengths. And a small call first gets a
program that is quick to compile and slower to run.
"""

import contextlib
import contextvars
import functools
import math
from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar

import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state

from . import programs
from .blocks import length_of
from .numerics import precise, working_dtype
from .tree import is_traced

_P = ParamSpec("_P")
_T = TypeVar("_T")

PATIENCE = 300  # cost
"""Calls of one shape after which a stage is compiled in full. The time that they lost to the
quick program is then about the time that takes."""

EARLY, SWITCH = 2, 6  # cost
"""The calls at which a thread starts on a better program, and at which that takes over. A fixed
call, and not the clock, so that a script's results are the same in every run."""

_SMALL = 2e5  # cost
"""The most `work` for a quick program. Past it a few calls repay the full one."""

_QUICK_OPTIONS = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
_BETTER_OPTIONS = {
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_prefer_vector_width": 128,
    "xla_cpu_parallel_codegen_split_count": 2,
}

SHELF: contextvars.ContextVar[Any] = contextvars.ContextVar("shelf", default=None)
"""If set, a store of programs on disk, which then makes the plain calls."""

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

    def __init__(self, function: Callable[_P, _T], work: Callable[..., float], early: Any) -> None:
        code = function.__code__
        self._static = code.co_varnames[code.co_argcount :][: code.co_kwonlyargcount]
        self._function, self._work, self._early = function, work, early
        functools.update_wrapper(self, function)

    def __call__(self, *args: _P.args, **kwargs: _P.kwargs) -> _T:
        leaves, tree = jax.tree.flatten(args)
        plain = is_plain(leaves)
        shapes = tuple(getattr(leaf, "shape", ()) for leaf in leaves)
        key = self, tree, shapes, working_dtype(), plain, *kwargs.items()
        if not plain:
            args = jax.tree.unflatten(tree, map(_unfolded, leaves))
        result: _T
        small = plain and jax.default_backend() == "cpu" and self._work(*args, **kwargs) <= _SMALL
        if not (small and PATIENCE):
            result = self._run(key, None, args, kwargs, SHELF.get() if plain else None)
            return result
        quick = programs.find((key, "quick"))
        if quick is not None and quick.calls > PATIENCE:
            result = self._run(key, None, args, kwargs, SHELF.get())
        elif quick is not None and SHELF.get() is None:
            result = self._run_again(quick, args, kwargs)
        else:
            result = self._run_quick(key, args, kwargs)
        return result

    def _run_again(self, quick: programs.Kept, args: Any, kwargs: dict[str, Any]) -> Any:
        if quick.calls == EARLY and self._early and self._early(*args):
            quick.improve(quick.jitted.lower(*args, **kwargs), _QUICK_OPTIONS | _BETTER_OPTIONS)
        if quick.calls >= SWITCH and (better := quick.improved()) is not None:
            with contextlib.suppress(TypeError, ValueError):  # It takes only the types that it saw.
                return better(*args)
        return quick.jitted(*args, **kwargs)

    def _run_quick(self, key: Any, args: Any, kwargs: dict[str, Any]) -> Any:
        try:
            return self._run((key, "quick"), dict(_QUICK_OPTIONS), args, kwargs, SHELF.get())
        except jax.errors.JaxRuntimeError as error:
            # The options belong to XLA, which drops them from one release to the next.
            dropped = [name for name in _QUICK_OPTIONS if name in str(error)]
            if "compile option" not in str(error) or not dropped:
                raise
            for name in dropped:
                del _QUICK_OPTIONS[name]
            return self._run_quick(key, args, kwargs)

    def _run(self, key: Any, options: Any, args: Any, kwargs: dict[str, Any], shelf: Any) -> Any:
        def make() -> Any:
            own = precise(self._function)  # A new function, with which the program will go.
            return jax.jit(own, static_argnames=self._static, compiler_options=options)

        with programs.keeping(key, make) as jitted:
            if shelf is None:
                return jitted(*args, **kwargs)
            name = f"{self._function.__name__}-{'full' if options is None else 'quick'}"
            return shelf(name, jitted, args, kwargs)


def stage(
    work: Callable[..., float] = _largest, early: Callable[..., Any] | None = None
) -> Callable[[Callable[_P, _T]], Stage[_P, _T]]:
    """Make a function a `Stage`.

    Args:
        work: From the function's arguments, the size of the job in rows × features or the like.
            By default the size of its largest array.
        early: From them too, whether it is so much of its call as to get a better program early.
    """
    return lambda function: Stage(function, work, early)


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
