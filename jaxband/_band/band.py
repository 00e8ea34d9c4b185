"""The result of a fit."""

import functools
import os
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.devices import map_on_devices
from .._core.grid import inside
from .._core.meshes import on_any_mesh
from .._core.numerics import Bounds
from .._core.stages import is_plain
from .._core.status import Status, warn
from .._core.tree import Node, is_traced, static
from .._engine.sample import Data
from .._features.base import Points
from .._features.windows import CORE_WAVES
from .._format import archive
from .._format.record import Record
from .._methods import sequence
from .._methods.base import Method
from .._noise.base import Noise
from .._regions.base import Anchors, Fitted, NormRegion
from .._regions.questions import Result
from .._regions.sectioned import Sectioned
from .._regions.windowed import Windowed
from .._spaces.base import Space
from .._units import checks
from . import answers, intake, updates
from .answers import Units
from .calls import own_precision, question
from .extremum import Extremum
from .summary import probes, summarize


class Band(Node):
    """A confidence band for a whole curve, from `fit` or `sequential`. An immutable pytree.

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
    _data: Data
    _fit: Result
    _sequence: sequence.Sequence | None = None

    def __repr__(self) -> str:
        known = isinstance(self._status, Array | np.ndarray) and isinstance(self.status, Status)
        status = self.status.name if known else "..."
        return f"Band({self.space}, confidence={self.confidence:g}, status={status})"

    @question
    def __call__(self, x: Any, *, devices: Sequence[Any] | None = None) -> Bounds:
        """(lower, upper) for the curve at x, of any shape; (−inf, inf) outside the domain.

        With several axes the last axis of x holds the coordinates. `devices`, such as
        `jax.devices()`, spreads the points over those devices.
        """
        lower, upper, _ = self._values(*self._locate(x=x), devices)
        return lower, upper

    @question
    def estimate(self, x: Any) -> Array:
        """A smooth fit that lies within the band. It has no guarantee of its own.

        It is NaN at NaN. Outside the domain it keeps its value at the nearest end, with a warning
        unless x is traced.
        """
        (points,), error = self._locate(x=x)
        if not is_traced(points):
            t = np.asarray(points.t)
            if count := np.sum(~inside(t, error) & ~np.isnan(t).any(axis=-1)):
                warn(
                    f"x has {count} point(s) outside the domain {self.space._box}, where the "
                    "estimate only repeats its value at the nearest end."
                )
        estimate: Array = self._values((points,), error)[2]
        return estimate

    @question
    def difference(self, x1: Any, x2: Any) -> Bounds:
        """(lower, upper) for f(x1) − f(x2), with broadcasting. Needs no known level."""
        bounds: Bounds = self._ask(answers.difference, *self._locate(x1=x1, x2=x2), 32)
        return bounds

    @question
    def derivative(self, x: Any, axis: int = 0) -> Bounds:
        """(lower, upper) for the slope along `axis`, per unit of x (per second, for times)."""
        if (axis := checks.count("axis", axis, 0)) >= self.space._box.dimension:
            raise ValueError(f"axis must be below {self.space._box.dimension}, got {axis}.")
        slope = functools.partial(answers.derivative, axis=axis)
        bounds: Bounds = self._ask(slope, *self._locate(x=x), 32)
        return bounds

    @question
    def integral(self, a: Any, b: Any) -> Bounds:
        """(lower, upper) for the integral from a to b: over the box between them, with axes."""
        bounds: Bounds = self._ask(answers.integral, *self._locate(a=a, b=b), 1)
        return bounds

    @question
    def maximum(self) -> Extremum:
        """Bounds on the curve's largest value on the domain, and where it can lie."""
        return self._extremum(1)

    @question
    def minimum(self) -> Extremum:
        """Bounds on the curve's smallest value on the domain, and where it can lie."""
        return self._extremum(-1)

    @question
    def violation(self, x: Any, values: Any) -> Array:
        """Mean squared distance by which `values` at x leave the band: a penalty for a loss."""
        checks.warn_if_misaligned(x=x, values=values)
        lower, upper = self(x)
        values = jnp.asarray(checks.real_array("values", values), lower.dtype)
        if values.shape not in ((), lower.shape):
            raise ValueError(f"values must have shape {lower.shape} like x, got {values.shape}.")
        return jnp.mean(jnp.maximum(jnp.maximum(lower - values, values - upper), 0.0) ** 2)

    @own_precision
    def update(self, x: Any, y: Any, *, weights: Any = None) -> "Band":
        """A new band with one more row, or several. Only for a band from `sequential`.

        Args:
            x: The inputs, which may depend on earlier rows in any way.
            y: Their noisy values.
            weights: As for `fit`, each fixed before its own y is seen. Their scale must be the same
                in every call.

        Raises:
            ValueError: For a bad concrete row. A bad traced row is left out, and counted in
                `rejected`.
        """
        self._refuse_batch()
        arguments = self, x, y, weights
        return on_any_mesh(_updated, *arguments) if is_traced(arguments) else _updated(*arguments)

    @property
    def dropped(self) -> Any:
        """How many rows traced updates have left out because `capacity` was reached."""
        return 0 if self._sequence is None else _plain_count(self._sequence.dropped)

    @property
    def rejected(self) -> Any:
        """How many rows traced updates have left out as not finite or outside the domain."""
        return 0 if self._sequence is None else _plain_count(self._sequence.rejected)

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
        if not isinstance(self._fit, Fitted) or self._fit.norm_bound is None:
            return None
        return self._fit.evidence.radius * self.space._scale * self._data.reference

    @property
    def norm_bound(self) -> Array | None:
        """The paper's bound τ or τ₀ on the squared norm of f − center; None for `Direct`."""
        bound = getattr(self._fit, "norm_bound", None)
        if bound is None:
            return None
        return jnp.where(self._status == 0, bound * self.space._energy_unit, jnp.inf)

    @property
    def anchors(self) -> Anchors | None:
        """The paper's intervals [ν, μ] and ellipsoid Z; None for `Direct` and for "first_d"."""
        inner, scale, center = (
            getattr(self._fit, "anchors", None),
            self.space._scale,
            self.space.center,
        )
        if inner is None:
            return None
        answer = (inner.lower, inner.upper), jnp.array(True)
        lower, upper = answers.present(self._fit, answer, scale, center)
        return Anchors(inner.rows, lower, upper, center + scale * inner.center, scale * inner.shape)

    def summary(self) -> str:
        """What is guaranteed, under which assumptions, and what would narrow the band."""
        self._require_single("summary")
        box = self.space._box
        lower, upper = self(box.restore(probes(box.dimension)))
        return summarize(self._record, np.asarray(upper, float) - np.asarray(lower, float))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the band, with the data it was fitted to, to a file that `load` opens."""
        self._require_single("save")
        archive.write(path, self._record)

    @property
    def _record(self) -> Record:
        choices = self.space, self.noise, self.method, self.confidence, self.m
        return Record(*choices, self._data, self._fit, self._sequence)

    @property
    def _status(self) -> Array:
        return self._fit.status

    @property
    def _detail(self) -> tuple[float, ...]:
        """About how many half-waves the curve can make along each axis."""
        if isinstance(self._fit, Windowed):
            return (CORE_WAVES * (self.space._windows or 1),)
        return self._fit.features.detail

    @property
    def _dtype(self) -> Any:
        """The precision of the fit."""
        return self._data.rows.y.dtype

    def _require_single(self, name: str) -> None:
        if is_traced(self) or self._status.shape:
            raise ValueError(f"{name} needs one concrete band, outside jit and not a batch.")

    def _refuse_batch(self) -> None:
        if self._status.shape:
            raise ValueError("This is a batch of bands: use jax.vmap(lambda band: band(x))(bands).")

    def _locate(self, **named: Any) -> tuple[tuple[Points, ...], Any]:
        """Each argument as the core sees it, and the largest of their rounding errors."""
        self._refuse_batch()
        checks.warn_if_misaligned(**named)
        given = (self.space._box.points(*item) for item in named.items())
        count = self.space._windows if isinstance(self._fit, Windowed) else None
        points, errors = zip(
            *(intake.locate(self.space, each, count) for each in given), strict=True
        )
        shapes = [each.t.shape[:-1] for each in points]
        try:
            np.broadcast_shapes(*shapes)
        except ValueError:
            shown = " and ".join(map(str, shapes))
            raise ValueError(f"{' and '.join(named)} must broadcast, got {shown}.") from None
        return points, np.max(errors, axis=0)

    def _ask(self, stage: Any, points: tuple[Points, ...], error: Any, least: int) -> Any:
        shared = self._fit, Units.of(self.space), error
        padded = least if is_plain(shared) else 0
        return answers.over_points(functools.partial(stage, *shared), points, padded)

    def _values(self, points: Any, error: Any, devices: Sequence[Any] | None = None) -> Any:
        if devices is None:
            # Padding is nearly free where a query is a few matrix products.
            region = getattr(self._fit, "region", self._fit)
            cheap = not isinstance(region, NormRegion | Sectioned)
            stage = answers.values if self._sequence is None else answers.repeated_values
            return self._ask(stage, points, error, 512 if cheap else 64)
        shared = self._fit, Units.of(self.space), error
        spread = functools.partial(map_on_devices, _shared_values, shared, devices=devices)
        return answers.over_points(spread, points, 0)

    def _extremum(self, sign: int) -> Extremum:
        self._refuse_batch()
        units = Units.of(self.space)
        bounds, possible = answers.extremum(self._fit, units, detail=self._detail, sign=sign)
        return Extremum(*bounds, possible, self.space._box)


def _updated(band: Band, x: Any, y: Any, weights: Any) -> Band:
    return Band(*updates.update(band._record, x, y, weights))


def _plain_count(count: Array) -> Any:
    return count if is_traced(count) or count.shape else int(count)


def _shared_values(shared: tuple[Result, Units, Array], points: tuple[Points]) -> Any:
    return answers.values(*shared, points)


def load(path: str | os.PathLike[str], kernel: Callable[[Any, Any], Any] | None = None) -> Band:
    """Open a band that `Band.save` wrote. No code is read from the file.

    The band answers in the precision it was fitted in, whatever JAX's setting.

    Args:
        path: The file.
        kernel: The kernel again, if the band's `KernelBall` had a function of your own.

    Raises:
        ValueError: If the file is truncated, damaged, foreign, too large or too new.
    """
    return Band(*archive.read(path, kernel))
