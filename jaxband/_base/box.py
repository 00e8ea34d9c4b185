"""The domain, and the map from the user's inputs to unit coordinates in [−1, 1].

The map's rounding error is one of the allowances in docs/proofs/rounding.md.
"""

import dataclasses
import functools
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from .. import _pickles
from .._core.advice import advise
from .._core.grid import inside
from .._core.numerics import AnyArray, epsilon, namespace, working, working_dtype
from .._core.stages import is_plain
from .._core.tree import is_traced
from . import checks, dates, printing, quantities
from .axis import LINEAR, Axis

MAX_DIMENSION = 32  # cost


class Measured(tuple[Any, ...]):
    """A domain whose numbers are in a physical unit."""

    unit: str

    @staticmethod
    def of(ends: tuple[Any, ...], unit: str | None) -> tuple[Any, ...]:
        if unit is None:
            return ends
        measured = Measured(ends)
        measured.unit = unit
        return measured

    def __eq__(self, other: object) -> bool:
        return tuple.__eq__(self, other) is True and getattr(other, "unit", None) == self.unit

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = tuple.__hash__

    def __reduce__(self) -> Any:
        return _pickles.measured, (tuple(self), self.unit)


def check_domain(domain: Any, most: int = MAX_DIMENSION) -> tuple[Any, ...]:
    """A hashable (start, end) of floats, dates or durations, or floats for each axis."""
    checks.concrete("domain", domain)
    kind, unit = dates.kind_of(domain), quantities.unit_of(domain)
    if kind and np.shape(domain) == (2,):
        if not any(dates.kind_of(end) == dates.DURATIONS for end in domain):
            result: tuple[Any, ...] = tuple(dates.as_datetime("domain", end) for end in domain)
        else:
            seconds = [dates.duration("domain", dates.with_unit_if_zero(end)) for end in domain]
            result = tuple(dates.from_seconds(seconds, dates.DURATIONS))
    else:
        numbers = domain if unit is None else quantities.convert("domain", domain, unit)
        ends = np.asarray(checks.real_array("domain", numbers), float)
        if ends.ndim not in (1, 2) or ends.shape[-1] != 2 or not 0 < ends.size <= 2 * most:
            more = f" ({MAX_DIMENSION} for KernelBall)" if most < MAX_DIMENSION else ""
            raise ValueError(
                f"domain must be (start, end), or one such pair for each of up to "
                f"{most} axes{more}; got {domain!r}."
            )
        pairs = tuple(map(tuple, ends.reshape(-1, 2).tolist()))
        unit = domain.unit if isinstance(domain, Measured) else unit
        result = Measured.of(pairs if len(pairs) > 1 else pairs[0], unit)
    with np.errstate(invalid="ignore"):
        half = Box.of(result).half
    if not np.all(np.isfinite(half) & (half > 0)):
        raise ValueError(f"domain must be finite with start < end, got {domain!r}.")
    return result


def spanning_domain(x: Any) -> tuple[Any, ...]:
    """The smallest domain that holds every row of x."""
    kind, unit = dates.kind_of(x), quantities.unit_of(x)
    x = x if unit is None else quantities.convert("x", x, unit)
    values = dates.to_seconds("x", x) if kind else np.asarray(checks.real_array("x", x), float)
    if values.ndim not in (1, 2) or values.size == 0:
        raise ValueError(f"x must have shape (n,) or (n, axes) with n > 0, got {values.shape}.")
    checks.all_finite("x", values)
    ends = np.stack([values.min(axis=0), values.max(axis=0)], axis=-1)
    if np.any(ends[..., 0] == ends[..., 1]):
        raise ValueError("x takes a single value, so it spans no domain: give the domain.")
    return Measured.of(check_domain(dates.from_seconds(ends.ravel(), kind) if kind else ends), unit)


@dataclasses.dataclass(frozen=True)
class Box:
    """A domain in numbers. Durations are seconds, and dates are seconds since 1970.

    Its ends are values of x. `half` and `middle` are measured along its axis.
    """

    lower: tuple[float, ...]
    upper: tuple[float, ...]
    kind: str | None = None  # of time, as in `dates.kind_of`
    unit: str | None = None
    axis: Axis = LINEAR
    ordered: ClassVar[bool] = True  # whether there is anything between two points

    @staticmethod
    @functools.lru_cache(maxsize=256, typed=True)
    def of(domain: tuple[Any, ...], axis: Axis = LINEAR) -> "Box":
        kind = None if isinstance(domain[0], float | tuple) else dates.kind_of(domain)
        ends = dates.to_seconds("domain", domain) if kind else np.array(tuple(domain))
        lower, upper = ends.reshape(-1, 2).T.tolist()
        return Box(tuple(lower), tuple(upper), kind, getattr(domain, "unit", None), axis)

    def __str__(self) -> str:
        """The ends are rounded inward, so that a claim about the printed box is true."""
        unit, sides = f" {self.unit}" if self.unit else "", []
        for ends in zip(self.lower, self.upper, strict=True):
            [(start, end)] = printing.intervals([ends], inward=True, kind=self.kind, digits=6)
            sides.append(f"[{start}{unit}, {end}{unit}]")
        return " × ".join(sides)

    def show(self, value: float, digits: int = 10) -> str:
        """One coordinate as the user would write it."""
        if self.dated:
            return str(np.datetime_as_string(dates.from_seconds(value), "auto", "UTC"))
        if self.timed:
            return dates.describe_duration(value)
        return f"{value:.{digits}g}" + (f" {self.unit}" if self.unit else "")

    @property
    def dated(self) -> bool:
        return self.kind == dates.DATES

    @property
    def timed(self) -> bool:
        return self.kind is not None

    @property
    def dimension(self) -> int:
        return len(self.lower)

    @property
    def shape(self) -> tuple[int, ...]:
        """That of one of the user's points."""
        return (self.dimension,) if self.dimension > 1 else ()

    @property
    def half(self) -> NDArray[np.float64]:
        return np.array(self.straight.upper) / 2 - np.array(self.straight.lower) / 2

    @property
    def middle(self) -> NDArray[np.float64]:
        return np.array(self.straight.lower) + self.half

    @property
    def straight(self) -> "Box":
        """The same domain in positions along its axis, such as log₁₀ x."""
        return self if self.axis == LINEAR else _straightened(self)

    @property
    def filler(self) -> NDArray[np.float64]:
        """An x inside the domain, to stand in for rows that are absent."""
        x: NDArray[np.float64] = self.axis.back(self.middle)
        return x

    def points(self, name: str, x: Any) -> Any:
        """x as numbers of shape (..., dimension), in NumPy if it is concrete and on the CPU."""
        if quantities.unit_of(x) and not self.dated and (self.unit or self.timed):
            x = quantities.convert(name, x, self.unit or "s")
        elif quantities.unit_of(x) and self.dated:
            raise ValueError(f"{name} is in {quantities.unit_of(x)}, but the domain holds dates.")
        elif kind := dates.kind_of(x):
            x = dates.to_seconds(name, x)
            if kind != self.kind:
                raise ValueError(f"{name} holds {kind} but the domain does not: give it as {kind}.")
        x = checks.real_array(name, x)
        if _in_host_memory(x):
            x = np.asarray(x)
        if self.dimension == 1:
            return x[..., None]
        if x.shape[-1:] != (self.dimension,):
            raise ValueError(
                f"{name} must have shape (..., {self.dimension}) to match the domain, "
                f"got {x.shape}."
            )
        return x

    def rows(self, x: Any, finite: bool = True, name: str = "x") -> Any:
        """Sample inputs as numbers of shape (n, dimension)."""
        points = self.points(name, x)
        if points.shape[1:] == (1, 1):
            points = points[:, 0]
        if points.ndim != 2:
            expected = "(n,) or (n, 1)" if self.dimension == 1 else f"(n, {self.dimension})"
            raise ValueError(
                f"{name} must have shape {expected} for this domain, got {np.shape(x)}."
            )
        if finite and len(points):
            checks.all_finite(name, points)
        return points

    def locate(self, points: AnyArray) -> tuple[Any, Any]:
        """Unit coordinates in the working precision, and how far rounding may have moved them.

        Host arrays are mapped in float64 before the cast, so that epoch seconds survive.
        """
        if self.axis != LINEAR:
            unit, error = self.straight.locate(self.axis.along(points))
            reach = float(np.abs(self.middle[0]) + self.half[0])
            return unit, working(error + self.axis.lost(points, reach) / self.half)
        relative, arithmetic = checks.storage_error(points.dtype), epsilon() / 2
        if isinstance(points, Array):
            exact = self._counts_exactly(points.dtype)
            # The midpoint in two parts, so that its own rounding does not shift every point.
            coarse = self.middle.astype(points.dtype if exact else working_dtype())
            unit = _locate(points, coarse, working(self.middle - coarse), working(self.half))
            relative, arithmetic = max(relative, 0 if exact else epsilon() / 2), epsilon()
        else:
            with np.errstate(over="ignore", invalid="ignore"):
                unit = working((np.asarray(points, float) - self.middle) / self.half)
        # Dates are cut to the microsecond.
        stored = relative * (np.abs(self.middle) + self.half) + (1e-6 if self.dated else 0)
        return unit, working(stored / self.half + arithmetic)

    def bracket(self, points: AnyArray, known: AnyArray) -> Any:
        """The floats of the working precision on both sides of each point, the nearer first.

        Both are the point itself if it is such a float, and the midpoint where it is not `known`.
        """
        points = self.axis.along(points)
        xp = namespace(points, known)
        middle = xp.broadcast_to(working(self.middle), points.shape)
        near = xp.where(known[..., None], working(points), middle)
        fixed = near if xp is np else jax.lax.stop_gradient(near)
        back = fixed.astype(points.dtype)
        beyond = xp.nextafter(fixed, working(xp.where(back < points, np.inf, -np.inf)))
        return xp.stack([near, xp.where(known[..., None] & (back != points), beyond, fixed)], -2)

    def check_holds(
        self, points: AnyArray, present: AnyArray | None = None, name: str = "x"
    ) -> None:
        """Refuse concrete rows outside the domain, unless they are not `present`."""
        points = np.asarray(points)
        outside = ~inside(*self.locate(points))
        if is_traced(present):
            return
        if present is not None:
            outside &= present
        if outside.any():
            first = int(outside.argmax())
            shown = ", ".join(map(self.show, np.asarray(points[first], float)))
            where = f" {self}, first {shown} at index {first}"
            raise ValueError(
                advise("outside", rows=f"{name} has {outside.sum()} rows", where=where)
            )

    def _counts_exactly(self, dtype: np.dtype[Any]) -> bool:
        """Whether offsets from the midpoint can be taken in this integer type."""
        return bool(
            dtype.kind == "i" and np.abs([self.lower, self.upper]).max() < np.iinfo(dtype).max
        )

    def restore(self, unit: AnyArray) -> Any:
        """Inputs in the user's units from unit coordinates, without the axis if there is one."""
        shape = (1,) * (unit.ndim - 1) + (-1,)
        parts = (self.middle, self.half, self.lower, self.upper)
        cast = working if isinstance(unit, Array) else np.array
        middle, half, lower, upper = (cast(part).reshape(shape) for part in parts)
        x = self.axis.back(middle + half * unit).clip(lower, upper)
        if not isinstance(unit, Array):  # Rounding must not pull the domain's own ends inward.
            x = np.where(unit <= -1, lower, np.where(unit >= 1, upper, x))
        return x[..., 0] if self.dimension == 1 else x

    def present(self, unit: AnyArray) -> Any:
        """As `restore`, on the host in float64, with times as `datetime64` or `timedelta64`."""
        x = self.restore(np.asarray(unit, float))
        return dates.from_seconds(x, self.kind) if self.timed else x


@functools.lru_cache(maxsize=256)
def _straightened(box: Box) -> Box:
    ends = (box.lower, box.upper) if box.axis.repeats else box.axis.along([box.lower, box.upper])
    lower, upper = np.asarray(ends).tolist()
    return Box(tuple(lower), tuple(upper), box.kind, box.unit)


def _in_host_memory(x: object) -> bool:
    """Whether x is a concrete JAX array that NumPy can read at no cost."""
    if not isinstance(x, Array) or is_traced(x):
        return False
    devices = list(x.devices())
    return len(devices) == 1 and (devices[0].platform == "cpu" or not is_plain())


@jax.jit
def _locate(points: Array, coarse: Array, fine: Array, half: Array) -> Array:
    coarse, fine, half = (jnp.broadcast_to(part, points.shape) for part in (coarse, fine, half))
    offset = jax.lax.optimization_barrier(points.astype(coarse.dtype) - coarse)
    unit: Array = (offset.astype(half.dtype) - fine) / half
    return unit
