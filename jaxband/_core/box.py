"""The domain, and the map from the user's inputs to unit coordinates in [-1, 1]."""

import dataclasses
import datetime as dt
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from . import checks, dates
from .numerics import epsilon, working_dtype

MAX_DIMENSION = 3


def check_domain(domain: Any) -> tuple[Any, ...]:
    """A hashable (start, end) of floats or dates, or one pair of floats for each axis."""
    checks.concrete("domain", domain)
    if dates.are_dates(domain) and np.shape(domain) == (2,):
        result: tuple[Any, ...] = tuple(dates.as_datetime("domain", end) for end in domain)
    else:
        ends = np.asarray(checks.real_array("domain", domain), float)
        if ends.ndim not in (1, 2) or ends.shape[-1] != 2 or not 0 < ends.size <= 2 * MAX_DIMENSION:
            raise ValueError(
                f"domain must be (start, end), or one such pair for each of up to "
                f"{MAX_DIMENSION} axes; got {domain!r}."
            )
        pairs = tuple(map(tuple, ends.reshape(-1, 2).tolist()))
        result = pairs if len(pairs) > 1 else pairs[0]
    half = Box.of(result).half
    if not np.all(np.isfinite(half) & (half > 0)):
        raise ValueError(f"domain must be finite with start < end, got {domain!r}.")
    return result


def spanning_domain(x: Any) -> tuple[Any, ...]:
    """The smallest domain that holds every row of x."""
    timed = dates.are_dates(x)
    values = dates.to_seconds("x", x) if timed else np.asarray(checks.real_array("x", x), float)
    if values.ndim not in (1, 2) or values.size == 0:
        raise ValueError(f"x must have shape (n,) or (n, axes) with n > 0, got {values.shape}.")
    checks.all_finite("x", values)
    ends = np.stack([values.min(axis=0), values.max(axis=0)], axis=-1)
    if np.any(ends[..., 0] == ends[..., 1]):
        raise ValueError("x takes a single value, so it spans no domain: give the domain.")
    return check_domain(dates.from_seconds(ends.ravel()) if timed else ends)


@dataclasses.dataclass(frozen=True)
class Box:
    """A domain in numbers; dates are seconds since 1970."""

    lower: tuple[float, ...]
    upper: tuple[float, ...]
    dated: bool

    @staticmethod
    def of(domain: tuple[Any, ...]) -> "Box":
        dated = isinstance(domain[0], dt.datetime)
        ends = dates.to_seconds("domain", domain) if dated else np.array(domain)
        lower, upper = ends.reshape(-1, 2).T.tolist()
        return Box(tuple(lower), tuple(upper), dated)

    def __str__(self) -> str:
        ends = zip(self.lower, self.upper, strict=True)
        return " × ".join(f"[{self.show(start)}, {self.show(end)}]" for start, end in ends)

    def show(self, value: float) -> str:
        """One coordinate as the user would write it."""
        if self.dated:
            return str(np.datetime_as_string(dates.from_seconds(value), "auto", "UTC"))
        return f"{value:.10g}"

    @property
    def dimension(self) -> int:
        return len(self.lower)

    @property
    def half(self) -> NDArray[np.float64]:
        return np.array(self.upper) / 2 - np.array(self.lower) / 2

    @property
    def middle(self) -> NDArray[np.float64]:
        return np.array(self.lower) + self.half

    def points(self, name: str, x: Any) -> Any:
        """x as numbers of shape (..., dimension)."""
        if dates.are_dates(x):
            x = dates.to_seconds(name, x)
            if not self.dated:
                raise ValueError(f"{name} holds dates but the domain does not: give it as dates.")
        x = checks.real_array(name, x)
        if self.dimension == 1:
            return x[..., None]
        if x.shape[-1:] != (self.dimension,):
            raise ValueError(
                f"{name} must have shape (..., {self.dimension}) to match the domain, "
                f"got {x.shape}."
            )
        return x

    def rows(self, x: Any) -> Any:
        """Sample inputs as finite numbers of shape (n, dimension)."""
        points = self.points("x", x)
        if points.shape[1:] == (1, 1):
            points = points[:, 0]
        if points.ndim != 2:
            expected = "(n,) or (n, 1)" if self.dimension == 1 else f"(n, {self.dimension})"
            raise ValueError(f"x must have shape {expected} for this domain, got {np.shape(x)}.")
        if len(points):
            checks.all_finite("x", points)
        return points

    def locate(self, points: Any) -> tuple[Any, Any]:
        """Unit coordinates in the working precision, and how far storage may have moved them.

        Host arrays are mapped in float64 before the cast, so that epoch seconds survive.
        """
        relative = checks.storage_error(points.dtype)
        if isinstance(points, Array):
            unit = _locate_on_device(self, points)
            if not self._counts_exactly(points.dtype):
                relative = max(relative, epsilon() / 2)
        else:
            with np.errstate(over="ignore"):
                unit = ((points - self.middle) / self.half).astype(working_dtype())
        error = relative * (np.abs(self.middle) + self.half) / self.half
        return unit, error.astype(working_dtype())

    def _counts_exactly(self, dtype: Any) -> bool:
        """Whether offsets from the midpoint can be taken in this integer type."""
        return bool(
            dtype.kind == "i" and np.abs([self.lower, self.upper]).max() < np.iinfo(dtype).max
        )

    def restore(self, unit: Any) -> Any:
        """Inputs in the user's units from unit coordinates, without the axis if there is one."""
        x = self.middle + self.half * unit
        x = x.clip(np.array(self.lower), np.array(self.upper))
        return x[..., 0] if self.dimension == 1 else x

    def present(self, unit: Any) -> Any:
        """As `restore`, on the host in float64, with dates as `datetime64`."""
        x = self.restore(np.asarray(unit, float))
        return dates.from_seconds(x) if self.dated else x


@functools.partial(jax.jit, static_argnums=0)
def _locate_on_device(box: Box, points: Array) -> Array:
    # The midpoint in two parts, so that its own rounding does not shift every point.
    dtype = points.dtype if box._counts_exactly(points.dtype) else working_dtype()
    coarse = box.middle.astype(dtype)
    offset = jax.lax.optimization_barrier(points.astype(dtype) - coarse).astype(working_dtype())
    return (offset - jnp.asarray(box.middle - coarse)) / jnp.asarray(box.half)


def inside(unit: Any, error: Any) -> Any:
    """Whether points lie in the domain, up to their storage error. False for NaN."""
    return (abs(unit) <= 1 + error + 2 * epsilon()).all(axis=-1)


def confine(unit: Array) -> Array:
    """The nearest points of the domain. Unlike `clip`, keeps the derivative at its ends."""
    return jnp.where(jnp.abs(unit) <= 1, unit, jnp.where(unit > 0, 1.0, -1.0))
