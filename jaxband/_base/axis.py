"""How the user's x is laid along a space's axis. Proof: docs/proofs/axes.md."""

import dataclasses
import functools
import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.advice import advise
from .._core.numerics import epsilon, working
from . import checks

LN10 = math.log(10)
_MOST_RECOVERED = 10_000  # cost


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Axis:
    """x as it is. Inputs have shape (..., dimension); those on the host are taken in float64."""

    unit: ClassVar[str] = "unit of x"
    repeats: ClassVar[bool] = False

    def along(self, x: Any) -> Any:
        """Positions on the axis."""
        return x

    def back(self, position: Any) -> Any:
        """The x at positions."""
        return position

    def lost(self, x: Any, reach: float) -> Any:
        """How far the storage of x and `along` may move positions of at most this size."""
        return 0.0

    def distances(self, x: Any) -> Any:
        """Positions between which a noise's memory is measured."""
        return self.along(x)

    def turns(self, x: Any) -> Any:
        """On a cycle, how many times round each x is, in two floats: the `core` of its point."""
        return None

    def check(self, x: Any, present: Any) -> None:
        """Refuse concrete rows that have no position."""

    def remark(self) -> str:
        """What to say after an assumption."""
        return ""


LINEAR = Axis()


def _floats(x: Any) -> tuple[Any, Any]:
    return (jnp, jnp.asarray(x, float)) if isinstance(x, Array) else (np, np.asarray(x, float))


def _epsilon(x: Any) -> float:
    return epsilon() if isinstance(x, Array) else float(np.finfo(float).eps)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class LogAxis(Axis):
    """log₁₀(x + offset); and −inf, which is outside every domain, where there is none."""

    offset: float = 0.0
    unit = "decade of x"

    def along(self, x: Any) -> Any:
        xp, x = _floats(x)
        moved = x + self.offset
        return xp.where(moved <= 0, -np.inf, xp.log10(xp.where(moved <= 0, 1, moved)))

    def back(self, position: Any) -> Any:
        """On the host, an x that has exactly this position, as a shape's knots need."""
        xp, position = _floats(position)
        with np.errstate(over="ignore"):
            moved = 10.0**position
        x = moved - self.offset
        if xp is np:
            tries = [moved + steps * np.spacing(moved) - self.offset for steps in (2, -2, 1, -1, 0)]
            if x.size <= _MOST_RECOVERED:
                tries.append(np.reshape([float(f"{item:.12g}") for item in x.flat], x.shape))
            for other in (*tries, 0.0):
                x = np.where(self.along(other) == position, other, x)
        return x

    def lost(self, x: Any, reach: float) -> Any:
        return checks.storage_error(x.dtype) + 4 * _epsilon(x) * (1 + reach)

    def check(self, x: Any, present: Any) -> None:
        x = np.asarray(x, float)[:, 0]
        if (bad := (x + self.offset <= 0) & present).any():
            where = f"{bad.sum():,} row(s), first at index {bad.argmax()}"
            if x[bad].min() < 0:
                raise ValueError(advise("negative on a log axis", where=where))
            raise ValueError(advise("zero on a log axis", where=where, offset=offset_for(x)))

    def remark(self) -> str:
        return "log₁₀" + (f"(x + {self.offset:g})" if self.offset else " x")


def offset_for(x: Any) -> float:
    """One that puts 0 about two thirds of a decade before the least other input."""
    return float(f"{np.min(x, where=x > 0, initial=x.max() or 4.0) / 4:.1g}")


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Cycle(Axis):
    """x folded into one period from `start`. Both ends of that one stay where they are."""

    start: float
    period: float
    repeats = True

    def _turns(self, x: Any) -> Any:
        xp, x = _floats(x)
        share = (x - self.start) / self.period
        count = xp.where((share == 1) | ~xp.isfinite(share), 0, xp.floor(share))
        return count if xp is np else jax.lax.stop_gradient(count)

    def along(self, x: Any) -> Any:
        return _floats(x)[1] - self._turns(x) * self.period

    def lost(self, x: Any, reach: float) -> Any:
        """It grows with x, so the furthest of the points sets it."""
        xp, values = _floats(x)
        furthest = xp.where(xp.isfinite(values), abs(values), 0).max(initial=0)
        furthest = furthest if xp is np else jax.lax.stop_gradient(furthest)
        return (checks.storage_error(x.dtype) + 3 * _epsilon(x)) * (furthest + reach)

    def distances(self, x: Any) -> Any:
        return x

    def turns(self, x: Any) -> Any:
        coarse = working(count := self._turns(x))
        return _floats(x)[0].stack([coarse, working(count - coarse)], axis=-2)


def check_scale(scale: Any) -> Any:
    """A space's `scale`, in a form that can be hashed."""
    if isinstance(scale, str) and scale in ("linear", "log"):
        return scale
    if isinstance(scale, tuple | list) and len(scale) == 2 and scale[0] == "log":
        offset = checks.nonnegative("The offset of scale", checks.concrete("scale", scale[1]))
        return ("log", float(offset)) if offset else "log"
    raise ValueError(f"scale must be 'linear', 'log' or ('log', offset), got {scale!r}.")


@functools.lru_cache(maxsize=64)
def axis_of(scale: Any) -> Axis:
    """For a checked `scale`."""
    return LINEAR if scale == "linear" else LogAxis(0.0 if scale == "log" else scale[1])
