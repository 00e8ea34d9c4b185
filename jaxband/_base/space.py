"""What the package needs of a space.

Each way of fitting has a subclass of `SpaceTraits`. A space supports it by inheriting from that.
"""

import abc
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
from jax import Array

from .._core.advice import advise
from .._core.fields import Context, of_type, optional, real
from .._core.numerics import Scalar
from .._core.status import warn
from .._core.tree import is_traced, unchecked
from . import checks, dates, printing, quantities, saved
from .axis import LINEAR, Axis, axis_of, check_scale
from .box import Box, Measured, check_domain
from .choice import Choice, fixed, marker, traced
from .flag import Flag

if TYPE_CHECKING:
    from .._kernel.features.frozen import FrozenKernel

_S = TypeVar("_S", bound="Space")

NOT_FOR_LOG = "A logarithmic scale is for one axis of numbers, and not for dates or durations."


UnitCurve = Callable[[Array], Array]
"""A curve in inner units, as a function of unit coordinates of shape (points, dimension)."""


def domain_field() -> Any:
    """Declare `domain`, which the command sets from `--domain`, or from x."""
    return fixed(saved.read_domain, default=(0.0, 1.0), write=saved.write_domain)


def scale_field() -> Any:
    """Declare `scale`, which the command sets from `--log-x` and `--log-offset`."""
    return fixed(
        lambda value, _: check_scale("linear" if value is None else value),
        default="linear",
        added=True,
    )


def pair_field(flag: Flag | None = None) -> Any:
    """Declare optional bounds (low, high). The command sets `values` from `--values`."""
    return traced(saved.PAIR, default=None, flag=flag, added=flag is None, stand_in=lambda *_: None)


def amplitude_field() -> Any:
    """Declare `amplitude`."""
    flag = Flag("--amplitude", "the curve stays within center ± amplitude", "A", "smoothness")
    return traced(real, default=1.0, flag=flag)


def center_field() -> Any:
    """Declare `center`."""
    flag = Flag("--center", "default: 0, or estimated if the amplitude is", "M", "smoothness")
    return traced(real, default=0.0, flag=flag)


def _read_estimated(value: Any, context: Context) -> bool:
    return bool(optional(of_type(bool))(value, context))


class Space(Choice, abstract=True):
    """What is assumed of the curve."""

    _role = "space"
    _estimated: bool = marker(_read_estimated, added=True)  # Whether it was guessed from data.

    def __init_subclass__(cls, eq: bool = False, abstract: bool = False) -> None:
        super().__init_subclass__(eq, abstract)
        whole = cls.__repr__

        def without_defaults(space: Space) -> str:
            return whole(space).replace(", values=None", "").replace(", scale='linear'", "")

        cls.__repr__ = without_defaults  # type: ignore[assignment, method-assign]

    def _check_axis(self) -> None:
        """Store `values` and `scale`, once the domain has been checked."""
        given = vars(self)
        self._set(values=checks.pair("values", given["values"]), scale=check_scale(given["scale"]))
        axis, box = axis_of(given["scale"]), Box.of(given["domain"] or (1.0, 10.0))
        if axis != LINEAR and (box.timed or box.dimension > 1):
            raise ValueError(NOT_FOR_LOG)
        if axis.along(box.lower[0]) == -math.inf:
            raise ValueError(advise("domain on a log axis", start=box.lower[0]))

    def _traits(self) -> "SpaceTraits":
        raise ValueError(f"{type(self).__name__} is not one of jaxband's spaces.")


class Column(NamedTuple):
    """One input of a space: what a message calls it, the space that reads it, and its values."""

    name: str
    space: Space
    values: Any


class SpaceTraits(abc.ABC):
    """What every space has. An inner value v stands for y = center + scale · v."""

    has_domain = True
    """If not, `box` only says what kind of numbers x is, and the band holds at every x."""
    states_limits = False
    """Whether its `assumption` includes its `limits`."""
    holds_constants = False
    """Whether a curve stays in the space when a constant moves it within center ± scale."""
    is_outcome = True
    """Whether its curve is a value that y can take, so that the natural limits of y apply."""
    awaits_inputs = False
    """Whether the shape of an input is yet to be read from the first rows."""
    reads_table = False
    """Whether its x has several `columns`, whose points then come as a list."""

    def __init__(self, space: Any) -> None:
        self.space = space

    def columns(self, name: str, x: Any) -> list[Column]:
        """The inputs that the user's x holds."""
        return [Column(name, self.space, x)]

    def points(self, name: str, x: Any) -> Any:
        """The user's x as numbers of shape (..., dimension), or a list of those for a table."""
        each = [box_of(space).points(own, values) for own, space, values in self.columns(name, x)]
        return each if self.reads_table else each[0]

    @property
    def memory_axes(self) -> int:
        """The dimension of the input along which a noise's memory would be measured."""
        return self.box.dimension

    @property
    def domain(self) -> tuple[Any, ...]:
        domain: tuple[Any, ...] = self.space.domain
        return domain

    def for_inputs(self, x: Any) -> Space:
        """The space in the unit of x, if only x has one, so that queries can be converted to it."""
        unit, box = quantities.unit_of(x), self.box
        space: Space = self.space
        if unit is None or box.unit or box.timed:
            return space
        return self.in_unit(unit, domain=Measured.of(self.domain, unit))

    def in_unit(self, unit: str, **changes: Any) -> Space:
        """The space with the changes that give it a unit, and a warning."""
        warn(f"x is in {unit} and the domain has no unit, so the space is read in {unit}.")
        space: Space = unchecked(self.space, **changes)
        return space

    @property
    def box(self) -> Box:
        return Box.of(self.domain, self.axis)

    @property
    def axis(self) -> Axis:
        return axis_of(getattr(self.space, "scale", "linear"))

    @property
    def limits(self) -> tuple[Any, Any]:
        """Known bounds on the curve, which cut every answer."""
        return getattr(self.space, "values", None) or (None, None)

    @property
    def own_kernel(self) -> "FrozenKernel | None":
        """The user's kernel, if the features call one. It needs the user's own x."""
        return None

    @property
    def estimated(self) -> bool:
        """Whether it was guessed from data."""
        return bool(self.space._estimated)

    @property
    @abc.abstractmethod
    def center(self) -> Scalar:
        """The y that an inner value of 0 stands for."""

    @property
    @abc.abstractmethod
    def scale(self) -> Scalar:
        """The change in y that one inner unit stands for."""

    @abc.abstractmethod
    def is_valid(self) -> Any:
        """Whether traced parameters would have passed the constructor's checks."""

    @abc.abstractmethod
    def assumption(self) -> str:
        """The assumption in plain words, but for its `limits` and its axis."""

    def random_curve(self, key: Array, boundary: bool) -> UnitCurve:
        """A random curve of the space, for `coverage`; with `boundary`, one that meets its limits.

        It should come from a closed form, and not from the features that the study tests.
        """
        raise ValueError(f"There are no built-in curves for {self.space}: pass sample_curve.")

    def within(self, limits: tuple[Any, Any]) -> Space | None:
        """A space whose `random_curve` keeps to these limits. None if its curves must be shrunk."""
        return None

    def caption(self) -> str:
        """The main part of the assumption, in the few words that a picture has room for."""
        return self.assumption()

    def statement(self) -> str:
        """The whole assumption, which follows "the curve"."""
        text = self.assumption()
        if remark := self.axis.remark():
            text = f"against {remark} {text}"
        if (limits := in_words(*self.limits)) and not self.states_limits:
            text += f", with values of {limits}"
        return text


class OnOneAxis(SpaceTraits):
    """A space on one axis whose `domain` may be None. Its `_axis` then says what kind x is."""

    def __init__(self, space: Any) -> None:
        super().__init__(space)
        self.has_domain = space.domain is not None

    @property
    def domain(self) -> tuple[Any, ...]:
        domain: tuple[Any, ...] = self.space.domain or self.space._axis
        return domain

    def for_inputs(self, x: Any) -> Space:
        if self.has_domain:
            return super().for_inputs(x)
        if np.ndim(x) > 1 and np.shape(x)[1] > 1:
            raise ValueError(
                f"A {type(self.space).__name__} is on one axis, and x has shape {np.shape(x)}."
            )
        kind = None if is_traced(x) or quantities.unit_of(x) else dates.kind_of(x)
        if kind is None:
            unit = quantities.unit_of(x)
            return self.on_axis(Measured.of(tuple(self.domain), unit) if unit else self.domain)
        if self.axis != LINEAR:
            raise ValueError(NOT_FOR_LOG)
        return self.on_axis(
            self.domain if kind == self.box.kind else check_domain(dates.from_seconds([0, 1], kind))
        )

    def on_axis(self, domain: tuple[Any, ...]) -> Space:
        """The space for an x of the same kind as this domain, and in its time zone."""
        space: Space = unchecked(self.space, _axis=domain)
        return space


def in_words(low: Scalar | None, high: Scalar | None) -> str:
    """A pair of bounds in words; empty if there are none."""
    if low is None:
        return "" if high is None else f"at most {printing.exact(high)}"
    if high is None:
        return f"at least {printing.exact(low)}"
    return f"{printing.exact(low)} to {printing.exact(high)}"


def as_estimated(space: _S) -> _S:
    """The same space, marked so that summaries and pictures say where it came from."""
    return unchecked(space, _estimated=True)


def space_traits(space: Space) -> SpaceTraits:
    """The traits of any space."""
    return space._traits()


def box_of(space: Space) -> Box:
    """The domain of any space."""
    return space_traits(space).box


def confined(space: Space) -> bool:
    """Whether its bands hold only on a domain."""
    return space_traits(space).has_domain and not space_traits(space).axis.repeats


def zone_of(space: Space) -> Any:
    """The time zone in which a domain of dates was given, if any."""
    return space_traits(space).domain[0].tzinfo
