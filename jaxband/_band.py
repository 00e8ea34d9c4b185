"""The result of a fit."""

import functools
import os
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from . import _queries
from ._core import checks
from ._core.devices import map_on_devices
from ._core.numerics import Bounds, working_dtype
from ._core.status import Status
from ._core.tree import Node, is_traced, static
from ._extremes import Extremum, find_extremum
from ._methods.base import Anchors, Method, Outcome
from ._noise.base import Noise, Sample
from ._spaces.base import Space
from ._summary import summarize

_P = ParamSpec("_P")
_T = TypeVar("_T")


def _own_precision(method: Callable[_P, _T]) -> Callable[_P, _T]:
    """Answer a plain call in the precision of the fit, as NumPy if JAX is now in the other."""

    @functools.wraps(method)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        band: Any = args[0]
        dtype = band._dtype
        if dtype == working_dtype() or is_traced((args, kwargs)):
            return method(*args, **kwargs)
        with jax.enable_x64(dtype == np.float64), jax.core.eval_context():
            result: _T = jax.device_get(method(*args, **kwargs))
        return result

    return wrapper


class Band(Node):
    """A confidence band for a whole curve, as returned by `fit`. An immutable pytree.

    All its answers hold together, at any number of queries, with probability `confidence`.

    Attributes:
        space: What was assumed of the curve.
        noise: What was assumed of the noise.
        method: The method used.
        confidence: The level attained, which is at least the one asked for.
        m: Draws in the rank test; 0 if the noise model needs none.
    """

    space: Space
    noise: Noise
    method: Method
    confidence: float = static()
    m: int = static()
    _status: Array
    _sample: Sample
    _outcome: Outcome

    def __repr__(self) -> str:
        known = isinstance(self._status, Array | np.ndarray) and isinstance(self.status, Status)
        status = self.status.name if known else "..."
        return f"Band({self.space}, confidence={self.confidence:g}, status={status})"

    @_own_precision
    def __call__(self, x: Any, *, devices: Sequence[Any] | None = None) -> Bounds:
        """(lower, upper) for the curve at x, of any shape; (−inf, inf) outside the domain.

        With several axes the last axis of x holds the coordinates. `devices`, such as
        `jax.devices()`, spreads the points over those devices.
        """
        t, error = self._locate("x", x)
        if devices is None:
            bounds: Bounds = _queries.values(self, t, error)
            return bounds
        flat = t.reshape(-1, t.shape[-1])
        lower, upper = map_on_devices(_queries.values_at, (self, error), flat, devices)
        return lower.reshape(t.shape[:-1]), upper.reshape(t.shape[:-1])

    @_own_precision
    def estimate(self, x: Any) -> Array:
        """A smooth fit that lies within the band. It has no guarantee of its own.

        Outside the domain it keeps its value at the nearest end.
        """
        estimate: Array = _queries.estimate(self, *self._locate("x", x))
        return estimate

    @_own_precision
    def difference(self, x1: Any, x2: Any) -> Bounds:
        """(lower, upper) for f(x1) − f(x2), with broadcasting. Needs no known level."""
        bounds: Bounds = _queries.difference(self, *self._locate_pair(x1=x1, x2=x2))
        return bounds

    @_own_precision
    def derivative(self, x: Any, axis: int = 0) -> Bounds:
        """(lower, upper) for the slope along `axis`, per unit of x (per second, for dates)."""
        if checks.count("axis", axis, 0) >= self.space._box.dimension:
            raise ValueError(f"axis must be below {self.space._box.dimension}, got {axis}.")
        bounds: Bounds = _queries.derivative(self, *self._locate("x", x), axis)
        return bounds

    @_own_precision
    def integral(self, a: Any, b: Any) -> Bounds:
        """(lower, upper) for the integral from a to b: over the box between them, with axes."""
        bounds: Bounds = _queries.integral(self, *self._locate_pair(a=a, b=b))
        return bounds

    @_own_precision
    def maximum(self) -> Extremum:
        """Bounds on the curve's largest value on the domain, and where it can lie."""
        extremum: Extremum = find_extremum(self, 1)
        return extremum

    @_own_precision
    def minimum(self) -> Extremum:
        """Bounds on the curve's smallest value on the domain, and where it can lie."""
        extremum: Extremum = find_extremum(self, -1)
        return extremum

    @_own_precision
    def violation(self, x: Any, values: Any) -> Array:
        """Mean squared distance by which `values` at x leave the band: a penalty for a loss."""
        lower, upper = self(x)
        values = jnp.asarray(checks.real_array("values", values), lower.dtype)
        if values.shape not in ((), lower.shape):
            raise ValueError(f"values must have shape {lower.shape} like x, got {values.shape}.")
        return jnp.mean(jnp.maximum(jnp.maximum(lower - values, values - upper), 0.0) ** 2)

    @property
    def status(self) -> Any:
        """A `Status`; under `jit`, or for a batch of bands, an array of its codes."""
        if is_traced(self._status) or self._status.shape:
            return self._status
        return Status(int(self._status))

    @property
    def ok(self) -> Any:
        """Whether `status` is `Status.OK`."""
        return self.status == int(Status.OK)

    @property
    def radius(self) -> Array | None:
        """The paper's ellipsoid radius √(nγ*) in units of y, maybe inf; None for `Direct`."""
        if self._outcome.norm_bound is None:
            return None
        return self._outcome.evidence.radius * self._sample.scale

    @property
    def norm_bound(self) -> Array | None:
        """The paper's bound τ or τ₀ on the squared norm of f − center; None for `Direct`."""
        bound = self._outcome.norm_bound
        return None if bound is None else jnp.where(self._status == 0, bound, jnp.inf)

    @property
    def anchors(self) -> Anchors | None:
        """The paper's intervals [ν, μ] and ellipsoid Z; None for `Direct` and for "first_d"."""
        inner, scale, center = self._outcome.anchors, self._sample.scale, self.space.center
        if inner is None:
            return None
        lower, upper = _queries.present(self, (inner.lower, inner.upper), True, scale, center)
        return Anchors(inner.rows, lower, upper, center + scale * inner.center, scale * inner.shape)

    def summary(self) -> str:
        """What is guaranteed, under which assumptions, and what would narrow the band."""
        self._require_single("summary")
        return summarize(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the band, with the data it was fitted to, to a file that `load` opens."""
        from ._io.storage import save  # Imported here because storage needs this class.

        self._require_single("save")
        save(self, path)

    @property
    def _dtype(self) -> Any:
        """The precision of the fit."""
        return self._sample.y.dtype

    def _require_single(self, name: str) -> None:
        if is_traced(self) or self._status.shape:
            raise ValueError(f"{name} needs one concrete band, outside jit and not a batch.")

    def _data(self) -> tuple[Any, Any]:
        """The fitted x and y on the host, in the user's units."""
        y = np.asarray(self._sample.y, float) * float(self._sample.scale) + float(self.space.center)
        return self.space._box.present(self._sample.t), y

    def _locate(self, name: str, x: Any) -> tuple[Any, Any]:
        if self._status.shape:
            raise ValueError("This is a batch of bands: use jax.vmap(lambda band: band(x))(bands).")
        box = self.space._box
        return box.locate(box.points(name, x))

    def _locate_pair(self, **pair: Any) -> tuple[Any, Any, Any]:
        (first, error), (second, other) = (self._locate(*item) for item in pair.items())
        try:
            np.broadcast_shapes(first.shape, second.shape)
        except ValueError:
            shapes = f"{first.shape[:-1]} and {second.shape[:-1]}"
            raise ValueError(f"{' and '.join(pair)} must broadcast, got {shapes}.") from None
        return first, second, np.maximum(error, other)
