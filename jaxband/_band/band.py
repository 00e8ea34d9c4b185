"""`Band`, which answers questions about a fitted curve in the user's units, and `load`."""

import dataclasses
import functools
import importlib
import os
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .. import _pickles
from .._base import checks, printing
from .._base.method import Method
from .._base.noise import Noise
from .._base.route import Answers, Pointwise, Record, Result, present
from .._base.rows import Data, Points
from .._base.space import Space, box_of, space_traits
from .._base.units import Units
from .._core.devices import map_on_devices
from .._core.meshes import on_any_mesh
from .._core.numerics import Bounds, namespace, working
from .._core.stages import is_plain
from .._core.status import Status, warn
from .._core.tree import Node, is_traced, on_host, static
from .._kernel.traits import ball_of
from .._linear.terms import term_of
from .._paper.result import Anchors
from .._pointwise.route import make_pointwise
from . import answers, archive, batches, levels, updates
from .calls import for_each_member, over_all_points, own_precision, question
from .document import from_old_pickle, to_document
from .extremum import Extremum, UnevenExtremum
from .levels import Intervals
from .summary import probes, summarize


class Band(Node):
    """A confidence band for a whole curve, as `fit` and its kin return it. An immutable pytree.

    All its answers hold together, at any number of queries, with probability `confidence`. For one
    question that was planned in advance, `pointwise` gives a narrower answer.

    A batch of bands comes from `vmap`, or from a y with several outputs. It has a `len`, and
    `band[j]` is one member. Its answers have the batch's axes first.

    Attributes:
        space: What was assumed of the curve.
        noise: What was assumed of the noise.
        method: The method used.
        confidence: The level attained, which is at least the one asked for. For several outputs it
            is the level at which all hold together, and `band[j]` has a higher one.
        m: Draws in the rank test; 0 if the noise model needs none.

    Example:
        >>> import numpy as np, jaxband as jb
        >>> x = np.linspace(0, 1, 200)
        >>> y = np.sin(6 * x) + np.random.default_rng(0).laplace(0, 0.1, 200)
        >>> space = jb.BandLimited(cutoff=1.0, amplitude=1.5)
        >>> band = jb.fit(x, y, space)
        >>> band.confidence
        0.955
    """

    space: Space
    noise: Noise
    method: Method
    confidence: float = static()
    m: int = static()
    _data: Data
    _result: Result
    _sequence: Any = None
    _pointwise: Pointwise | None = None
    _own_confidence: float | None = static(default=None)  # of each of several outputs

    def __repr__(self) -> str:
        known = isinstance(self._result.status, Array | np.ndarray) and isinstance(
            self.status, Status
        )
        status = self.status.name if known else "..."
        confidence = printing.exact(self.confidence)
        kind = "" if self._pointwise is None else ", pointwise"
        kind += ", a guess" if space_traits(self.space).estimated else ""
        if shape := getattr(self._result.status, "shape", ()):
            size, name = " × ".join(map(str, shape)), type(self.space).__name__
            return f"Band(batch of {size}, {name}, confidence={confidence}{kind})"
        return f"Band({self.space}, confidence={confidence}{kind}, status={status})"

    def __bool__(self) -> bool:
        return True

    def __len__(self) -> int:
        if not (shape := self._result.status.shape):
            raise TypeError("This is one band, and not a batch: it has no length and no members.")
        return shape[0]

    def __getitem__(self, index: Any) -> "Band":
        member = batches.taken(self, batches.checked_index(index, len(self)))
        if member._result.status.shape:
            return member
        record = record_of(member)
        space, noise = batches.with_plain_numbers((record.space, record.noise))
        return Band(*record._replace(space=space, noise=noise))

    @question
    def __call__(self, x: Any, *, devices: Sequence[Any] | None = None) -> Bounds:
        """(lower, upper) for the curve at x, of any shape; (−inf, inf) outside the domain.

        Under a `Shape` one side may be infinite.

        With several axes the last axis of x holds the coordinates. `devices`, such as
        `jax.devices()`, spreads the points over those devices.

        Example:
            >>> lower, upper = band(x)
            >>> bool(np.all((lower < np.sin(6 * x)) & (np.sin(6 * x) < upper)))
            True
        """
        lower, upper, _ = self._values(*self._locate(x=x), devices)
        return lower, upper

    @question
    def estimate(self, x: Any) -> Array:
        """A smooth fit that lies within the band. It has no guarantee of its own.

        It is NaN at NaN. Outside the domain it keeps its value at the nearest end, with a warning
        unless x is traced.

        Example:
            >>> round(float(band.estimate(0.25)), 1)
            1.0
        """
        (points,), error = self._locate(x=x)
        concrete = not is_traced((points, self._result))
        if concrete and (count := np.sum(self._result.outside(error, points))):
            warn(
                f"x has {count} point(s) outside the domain {record_of(self).box}, where the "
                "estimate only repeats its value at the nearest end."
            )
        estimate: Array = self._values((points,), error)[2]
        return estimate

    @question
    def difference(self, x1: Any, x2: Any) -> Bounds:
        """(lower, upper) for f(x1) − f(x2), with broadcasting. Needs no known level.

        Example:
            >>> lower, upper = band.difference(0.25, 0.75)
            >>> bool(lower > 1.5)  # The curve surely falls by more than that.
            True
        """
        bounds: Bounds = self._ask(answers.difference, *self._locate(x1=x1, x2=x2), 32)
        return bounds

    @question
    def derivative(self, x: Any, axis: int = 0) -> Bounds:
        """(lower, upper) for the slope along `axis`, per unit of x (per second, for times).

        Example:
            >>> lower, upper = band.derivative(0.5)
            >>> bool(upper < 0)  # The curve surely falls there.
            True
        """
        if (axis := checks.count("axis", axis, 0)) >= box_of(self.space).dimension:
            raise ValueError(f"axis must be below {box_of(self.space).dimension}, got {axis}.")
        slope = functools.partial(answers.derivative, axis=axis)
        bounds: Bounds = self._ask(slope, *self._locate(x=x), 32)
        return bounds

    @question
    def integral(self, a: Any, b: Any) -> Bounds:
        """(lower, upper) for the integral from a to b: over the box between them, with axes.

        Example:
            >>> lower, upper = band.integral(0.0, 0.5)
            >>> bool(lower < (1 - np.cos(3)) / 6 < upper)
            True
        """
        bounds: Bounds = self._ask(answers.integral, *self._locate(a=a, b=b), 1)
        return bounds

    @question
    def maximum(self) -> Extremum:
        """Bounds on the curve's largest value on the domain, and where it can lie.

        For a `Shape` with no domain, that is the range of the rows.

        Example:
            >>> peak = band.maximum()
            >>> bool(peak.lower < 1 < peak.upper), bool(peak.contains(np.pi / 12))
            (True, True)
        """
        return self._extremum(1)

    @question
    def minimum(self) -> Extremum:
        """Bounds on the curve's smallest value on the domain, and where it can lie.

        Example:
            >>> [(start, end)] = band.minimum().intervals()
            >>> bool(start < np.pi / 4 < end)
            True
        """
        return self._extremum(-1)

    def above(self, level: float) -> Intervals:
        """The stretches (start, end) of x on which the curve is surely above the level.

        They hold throughout, on the band's own event, for any number of levels. They lie within
        the domain, or without one the range of x, or one cycle. For one axis, outside `jit`.

        Example:
            >>> [(start, end)] = band.above(0.5)
            >>> bool(np.pi / 36 < start < end < 5 * np.pi / 36)
            True
        """
        return self._intervals("above", level, 1)

    def below(self, level: float) -> Intervals:
        """As `above`, for where it is surely below.

        Example:
            >>> band.below(-2)
            []
        """
        return self._intervals("below", level, -1)

    def crossing(self, level: float, *, between: tuple[Any, Any] | None = None) -> Intervals:
        """As `above`, for all the rest: wherever the curve equals the level, it is in one of these.

        The first holds the x at which a rising curve first reaches the level. On a pointwise band,
        any one crossing, such as the first, is in one of them with probability `confidence`.

        Args:
            level: A value of the curve; or with `between`, a fraction from 0 to 1.
            between: Two inputs (a, b). The level is then that fraction of the way from f(a) to
                f(b), which are not known either. With a and b on the two plateaus of a dose and
                response, 0.5 gives the ED50. The whole range of x is still searched.

        Example:
            >>> tuple(bool(start < np.pi / 6 < end) for start, end in band.crossing(0))
            (False, True, False)
            >>> start, end = band.crossing(0.5, between=(0, np.pi / 12))[0]
            >>> bool(0 < start < np.pi / 36 < end < np.pi / 12)
            True
        """
        if between is None:
            return self._intervals("crossing", level, 0)
        return self._relative_crossing(level, between)

    @own_precision
    @for_each_member
    def pointwise(self, *, key: Any = 0) -> "Band":
        """A band on which each answer holds by itself, with probability `confidence`.

        It is for one question that was chosen before seeing y: a value, a `difference`, a
        `derivative`, an `integral` or a `crossing`, also of a `term` or a `compare`. Its answers
        are narrower, but do not hold together, so it refuses `maximum`, `minimum`, `above` and
        `below`. Where a method has nothing narrower it gives this band's answers, and its summary
        says so.

        Args:
            key: As for `fit`. The test is run again on the band's rows, with draws from this key.

        Example:
            >>> lower, upper = band.pointwise().difference(0.25, 0.75)
            >>> wide_lower, wide_upper = band.difference(0.25, 0.75)
            >>> bool(wide_lower < lower < np.sin(1.5) - np.sin(4.5) < upper < wide_upper)
            True
        """
        arguments = self, checks.random_key(key)
        return (
            on_any_mesh(_pointwise, *arguments) if is_traced(arguments) else _pointwise(*arguments)
        )

    @over_all_points
    def violation(self, x: Any, values: Any) -> Array:
        """Mean squared distance by which `values` at x leave the band: a penalty for a loss.

        It is NaN if the fit failed, so that training cannot take a failure for success. A point
        where the band is infinite, as outside the domain, adds 0 and still counts in the mean. A
        batch gives one penalty for each member.

        Example:
            >>> float(band.violation(x, np.sin(6 * x)))
            0.0
        """
        checks.warn_if_misaligned(x=x, values=values)
        lower, upper = self(x)
        values = jnp.asarray(checks.real_array("values", values), lower.dtype)
        if values.shape not in ((), lower.shape):
            raise ValueError(
                f"values must have shape {lower.shape} like band(x), got {values.shape}."
            )
        distance = jnp.maximum(jnp.maximum(lower - values, values - upper), 0.0)
        squares = distance.reshape(*self._result.status.shape, -1) ** 2
        return jnp.where(self._result.status == 0, jnp.mean(squares, axis=-1), jnp.nan)

    @own_precision
    @for_each_member
    def term(self, name: str, level: Any = None) -> "Band":
        """The band of one term of an `Additive` model. It holds on the model's own event.

        It is for the term's partial dependence: the model's value with the term's input set to x,
        averaged over the rows. So it is in the units of y, and its differences and slopes are
        those of the term itself. `compare` of two levels of one term adds no risk.

        Args:
            name: The term.
            level: If the term has a `by`, the level that every row is moved to.

        Example:
            >>> table = {"x": x, "side": np.tile(["left", "right"], 100)}
            >>> model = jb.Additive({"x": jb.Spline(5), "side": jb.Factor()})
            >>> side = jb.fit(table, y + (table["side"] == "right"), model).term("side")
            >>> lower, upper = side.difference("right", "left")
            >>> bool(0.9 < lower < 1 < upper < 1.1)
            True
        """
        term = term_of(record_of(self), name, level)
        return dataclasses.replace(self, space=term.space, _result=term.result)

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

        Example:
            >>> empty = jb.sequential(space, jb.SubGaussian(0.01))
            >>> lower, upper = empty.update(0.5, 0.3).update([0.1, 0.9], [0.0, 0.4])(0.5)
            >>> bool(0.2 < lower < upper < 0.4)
            True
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
        if is_traced(self._result.status) or self._result.status.shape:
            return self._result.status
        return Status(int(self._result.status))

    @property
    def ok(self) -> Any:
        """Whether `status` is `Status.OK`."""
        return self.status == int(Status.OK)

    @property
    def informative(self) -> Any:
        """Whether the band is `ok`, and has a finite bound somewhere.

        With too few replicates or rows a band is (−inf, inf) everywhere. That is a true statement,
        so it is still `ok`. Under `jit`, or for a batch, this is an array.

        Example:
            >>> band.informative
            True
        """
        found = _is_informative(self)
        return found if is_traced(found) or np.ndim(found) else bool(found)

    @property
    def radius(self) -> Array | None:
        """The paper's ellipsoid radius √(nγ*) in units of y, maybe inf; None for `Direct`."""
        if (found := self._result.norm_bounds) is None:
            return None
        radius: Array = found[0] * ball_of(self.space).scale * self._data.reference
        return radius

    @property
    def norm_bound(self) -> Array | None:
        """The paper's bound τ or τ₀ on the squared norm of f − center; None for `Direct`."""
        if (found := self._result.norm_bounds) is None:
            return None
        bound = found[1] * ball_of(self.space).energy_unit
        return jnp.where(self._result.status == 0, bound, jnp.inf)

    @property
    def anchors(self) -> Anchors | None:
        """The paper's intervals [ν, μ] and ellipsoid Z; None for `Direct` and for "first_d"."""
        if (found := self._result.norm_bounds) is None or (inner := found[2]) is None:
            return None
        scale, center = ball_of(self.space).scale, ball_of(self.space).center
        answer = (inner.lower, inner.upper), jnp.array(True)
        lower, upper = present(self._result, answer, scale, center)
        return Anchors(inner.rows, lower, upper, center + scale * inner.center, scale * inner.shape)

    def summary(self) -> str:
        """What is guaranteed, under which assumptions, and what would narrow the band.

        Example:
            >>> print(band.summary())  # doctest: +ELLIPSIS
            With probability at least 95.5% the whole true curve on [0, 1] lies inside ...
        """
        if is_traced(self) or not self._result.status.shape:
            return summarize(single_record(self, "summary"), widths_of(self))

        def member(index: tuple[int, ...]) -> tuple[Record, np.ndarray]:
            band = functools.reduce(Band.__getitem__, index, self)
            return record_of(band), widths_of(band)

        together = None if self._own_confidence is None else self.confidence
        return batches.summarize_batch(np.asarray(self._result.status), together, member)

    def _repr_html_(self) -> str | None:
        """For a notebook. The picture is drawn above this layer, so it is found by name."""
        shown: str | None = importlib.import_module("jaxband._tools.notebook").as_html(self)
        return shown

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the band, with the data it was fitted to, to a file that `load` opens.

        Example:
            >>> band.save("sine.band")
            >>> jb.load("sine.band").space == space
            True
        """
        archive.write(path, single_record(self, "save"))

    @property
    def _dtype(self) -> Any:
        """The precision of the fit."""
        return self._data.rows.y.dtype

    @property
    def _answers(self) -> Answers:
        return self._result if self._pointwise is None else self._pointwise.answers(self._result)

    @property
    def _units(self) -> Units:
        return self._result.units(self.space).within(self.space, self.noise)

    def __reduce__(self) -> Any:
        document, functions = to_document(record_of(self))
        if self._own_confidence is not None:
            document["together"] = self.confidence
        return _pickles.band, (document, functions)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Only pickles of 0.1.0 and 0.2.0 hold a band's attributes."""
        self._set(**vars(Band(*from_old_pickle(state))))

    def _refuse_batch(self) -> None:
        if self._result.status.shape:
            raise ValueError(
                "This is a batch of bands: update its members under jax.vmap, or take one with "
                "bands[j]."
            )

    def _locate(self, **named: Any) -> tuple[tuple[Points, ...], Any]:
        """Each argument as the core sees it, and the largest of their rounding errors."""
        checks.warn_if_misaligned(**named)
        given = (space_traits(self.space).points(*item) for item in named.items())
        points, errors = zip(*(self._result.locate(self.space, x) for x in given), strict=True)
        shapes = [each.t.shape[:-1] for each in points]
        try:
            np.broadcast_shapes(*shapes)
        except ValueError:
            shown = " and ".join(map(str, shapes))
            raise ValueError(f"{' and '.join(named)} must broadcast, got {shown}.") from None
        return points, functools.reduce(namespace(errors).maximum, errors)

    def _ask(self, stage: Any, points: tuple[Points, ...], error: Any, least: int) -> Any:
        result, units = self._answers, self._units
        result, padded = (result.lean(), least) if is_plain((result, units)) else (result, 0)
        return answers.over_points(functools.partial(stage, result, units, error), points, padded)

    def _values(self, points: Any, error: Any, devices: Sequence[Any] | None = None) -> Any:
        if devices is None:
            stage = answers.values if self._sequence is None else answers.repeated_values
            return self._ask(stage, points, error, self._result.cost.least)
        shared = self._answers, self._units, error
        spread = functools.partial(map_on_devices, _shared_values, shared, devices=devices)
        return answers.over_points(spread, points, 0)

    @own_precision
    def _intervals(self, name: str, level: float, side: int) -> Intervals:
        def over(start: Any, end: Any) -> Any:
            return self._ask(answers.span, *self._locate(start=start, end=end), 512)

        if side:
            self._refuse_pointwise(name)
        record, level = single_record(self, name), levels.checked_level(name, level)
        return levels.intervals(record, *levels.sides(record, level, self, over), side)

    @own_precision
    def _relative_crossing(self, fraction: float, between: tuple[Any, Any]) -> Intervals:
        def stage(result: Answers, units: Units, error: Array, points: Any) -> Bounds:
            return answers.relative_span(result, units, error, points, working(share))

        def over(start: Any, end: Any) -> Any:
            return self._ask(stage, *self._locate(start=start, end=end, a=a, b=b), 512)

        record, share = single_record(self, "crossing"), levels.checked_fraction(fraction)
        a, b = levels.checked_anchors(record, between)
        return levels.intervals(record, *levels.sides(record, 0, lambda x: over(x, x), over), 0)

    def _refuse_pointwise(self, name: str) -> None:
        if self._pointwise is not None:
            raise ValueError(
                f"{name} is a statement about every x at once, and a pointwise band holds for only "
                f"one question. Ask the simultaneous band, which fit returned, for {name}."
            )

    def _extremum(self, sign: int) -> Extremum:
        self._refuse_pointwise("maximum" if sign > 0 else "minimum")
        units = self._units
        bounds, possible = answers.extremum(
            self._result, units, detail=self._result.detail(self.space), sign=sign
        )
        if (edges := self._result.edges) is not None:
            return UnevenExtremum(*bounds, possible, box_of(self.space), *edges)
        return Extremum(*bounds, possible, box_of(self.space))


def record_of(band: Band) -> Record:
    """All that a band is made of, for the rest of the package."""
    record = Record(*(getattr(band, field.name) for field in dataclasses.fields(band)[:-1]))
    return record._replace(confidence=band._own_confidence or band.confidence)


def holding_together(outputs: Band, confidence: float | None) -> Band:
    """The batch of a fit's outputs, with the confidence of all together, if that is given."""
    if confidence is None:
        return outputs
    return dataclasses.replace(outputs, confidence=confidence, _own_confidence=outputs.confidence)


def single_record(band: Band, name: str) -> Record:
    """`record_of` one concrete band. `name` is what needs it."""
    record = record_of(band)
    if is_traced(band) or record.result.status.shape:
        raise ValueError(
            f"{name} needs one concrete band, outside jit and not a batch. Of a batch, take one "
            "member with bands[j]."
        )
    return record


def is_pointwise(band: Band) -> bool:
    """Whether each of its answers is claimed only by itself."""
    return band._pointwise is not None


def widths_of(band: Band) -> np.ndarray:
    """At the points where a summary measures them."""
    record = record_of(band)
    if (points := record.result.probes(record.data)) is None:
        bounds = band(record.box.restore(probes(record.box.dimension)))
    else:
        with jax.enable_x64(record.dtype == np.float64):
            bounds = band._values((points,), working(np.zeros(points.t.shape[-1])))[:2]
    lower, upper = np.asarray(bounds, float)
    widths: np.ndarray = upper - lower
    return widths


def _updated(band: Band, x: Any, y: Any, weights: Any) -> Band:
    return Band(*updates.update(record_of(band), x, y, weights))


@for_each_member
def _is_informative(band: Band) -> Any:
    answers = band._answers if is_traced(band) else on_host(band._answers)
    return (answers.status == 0) & answers.is_finite_somewhere()


def _pointwise(band: Band, key: Array) -> Band:
    return Band(*make_pointwise(record_of(band)._replace(confidence=band.confidence), key))


def _plain_count(count: Array) -> Any:
    return count if is_traced(count) or count.shape else int(count)


def _shared_values(shared: tuple[Answers, Units, Array], points: tuple[Points]) -> Any:
    return answers.values(*shared, points)


def load(path: str | os.PathLike[str], kernel: Any = None, features: Any = None) -> Band:
    """Open a band that `Band.save` wrote. No code is read from the file.

    The band answers in the precision it was fitted in, whatever JAX's setting.

    Args:
        path: The file.
        kernel: The kernel again, if the band's `KernelBall` had a function of your own.
            For the difference of two such bands, one or a pair. For an `Additive` model, one, or a
            dict from the terms' names.
        features: Likewise, the features of a `Linear` space, with the same parameters.

    Raises:
        ValueError: If the file is truncated, damaged, foreign, too large or too new.
    """
    return Band(*archive.read(path, kernel, features))
