"""Linear, logarithmic and periodic axes: the map from the user's x to a position.

Proof: docs/proofs/axes.md.
"""

import dataclasses
import functools
import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.advice import advise
from .._core.numerics import AnyArray, epsilon, working
from . import checks

LN10 = math.log(10)
_MOST_RECOVERED = 10_000  # cost


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Axis:
    """A linear axis. Inputs have shape (..., dimension), and are read in float64 if concrete."""

    unit: ClassVar[str] = "unit of x"
    repeats: ClassVar[bool] = False

    def along(self, x: Any) -> Any:
        """Positions on the axis."""
        return x

    def back(self, position: Any) -> Any:
        """The x at these positions: the inverse of `along`."""
        return position

    def lost(self, x: AnyArray, reach: float) -> Any:
        """A bound on the error of positions up to `reach`, from storing x and from `along`."""
        return 0.0

    def distances(self, x: AnyArray) -> Any:
        """The coordinate in which the memory of correlated noise is measured."""
        return self.along(x)

    def turns(self, x: AnyArray) -> Any:
        """On a cycle, the number of whole periods before each x, as two floats; else None."""
        return None

    def check(self, x: AnyArray, present: AnyArray | bool) -> None:
        """Refuse concrete rows that have no position."""

    def remark(self) -> str:
        """The axis in words, for a summary. It is empty for a linear one."""
        return ""


LINEAR = Axis()


def _floats(x: Any) -> tuple[Any, Any]:
    return (jnp, jnp.asarray(x, float)) if isinstance(x, Array) else (np, np.asarray(x, float))


def _epsilon(x: AnyArray) -> float:
    return epsilon() if isinstance(x, Array) else float(np.finfo(float).eps)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class LogAxis(Axis):
    """The position is log₁₀(x + offset), or −inf, which no domain holds, if that is undefined."""

    offset: float = 0.0
    unit = "decade of x"

    def along(self, x: Any) -> Any:
        xp, x = _floats(x)
        moved = x + self.offset
        return xp.where(moved <= 0, -np.inf, xp.log10(xp.where(moved <= 0, 1, moved)))

    def back(self, position: Any) -> Any:
        """On the host, look for an x whose position is exactly this one, as knots need."""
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

    def lost(self, x: AnyArray, reach: float) -> Any:
        return checks.storage_error(x.dtype) + 4 * _epsilon(x) * (1 + reach)

    def check(self, x: AnyArray, present: AnyArray | bool) -> None:
        x = np.asarray(x, float)[:, 0]
        if (bad := (x + self.offset <= 0) & present).any():
            where = f"{bad.sum():,} row(s), first at index {bad.argmax()}"
            if x[bad].min() < 0:
                raise ValueError(advise("negative on a log axis", where=where))
            raise ValueError(advise("zero on a log axis", where=where, offset=offset_for(x)))

    def remark(self) -> str:
        return "log₁₀" + (f"(x + {self.offset:g})" if self.offset else " x")


def offset_for(x: np.ndarray) -> float:
    """An offset that puts x = 0 about two thirds of a decade before the least positive x."""
    return float(f"{np.min(x, where=x > 0, initial=x.max() or 4.0) / 4:.1g}")


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Cycle(Axis):
    """A periodic axis: x is folded into the period from `start`, whose two ends are kept."""

    start: float
    period: float
    repeats = True

    def _turns(self, x: AnyArray) -> Any:
        xp, x = _floats(x)
        share = (x - self.start) / self.period
        count = xp.where((share == 1) | ~xp.isfinite(share), 0, xp.floor(share))
        return count if xp is np else jax.lax.stop_gradient(count)

    def along(self, x: Any) -> Any:
        return _floats(x)[1] - self._turns(x) * self.period

    def lost(self, x: AnyArray, reach: float) -> Any:
        """The error of folding grows with |x|, so the largest |x| sets it for all the points."""
        xp, values = _floats(x)
        furthest = xp.where(xp.isfinite(values), abs(values), 0).max(initial=0)
        furthest = furthest if xp is np else jax.lax.stop_gradient(furthest)
        return (checks.storage_error(x.dtype) + 3 * _epsilon(x)) * (furthest + reach)

    def distances(self, x: AnyArray) -> Any:
        return x

    def turns(self, x: AnyArray) -> Any:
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
    """The axis for a `scale` that `check_scale` returned."""
    return LINEAR if scale == "linear" else LogAxis(0.0 if scale == "log" else scale[1])
