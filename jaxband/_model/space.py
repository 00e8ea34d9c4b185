"""What the package needs of a space. A subclass of its traits declares each capability."""

import dataclasses
import math
from typing import Any, ClassVar, TypeVar

from .._core.advice import advise
from .._core.numerics import Scalar, namespace
from .._core.status import warn
from .._core.tree import unchecked
from .._engine.constraints import Constraints
from .._features.base import Features
from .._features.frozen import FrozenKernel
from . import checks, quantities
from .axis import LINEAR, Axis, axis_of, check_scale
from .box import Box, Measured
from .choice import Choice

_S = TypeVar("_S", bound="Space")

TRIVIAL_WIDTH = 1.98  # cost
"""In units of a ball's scale, the width from which a band is the space's own bounds."""
NOT_FOR_LOG = "A logarithmic scale is for one axis of numbers, and not for dates or durations."


class Space(Choice):
    """What is assumed of the curve."""

    _estimated: bool = dataclasses.field(
        default_factory=bool, init=False, repr=False, compare=False, metadata={"static": True}
    )  # Whether it was guessed from data.

    def __init_subclass__(cls, eq: bool = False) -> None:
        super().__init_subclass__(eq)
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


class SpaceTraits:
    """What every space has. An inner value v stands for y = center + scale · v."""

    has_domain = True
    """If not, `box` only says what kind of numbers x is, and the band holds at every x."""
    states_limits = False
    """Whether its `assumption` includes its `limits`."""

    def __init__(self, space: Any) -> None:
        self.space = space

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
    def estimated(self) -> bool:
        """Whether it was guessed from data."""
        return bool(self.space._estimated)

    @property
    def center(self) -> Scalar:
        raise NotImplementedError

    @property
    def scale(self) -> Scalar:
        raise NotImplementedError

    def is_valid(self) -> Any:
        """Whether traced parameters would have passed the constructor's checks."""
        raise NotImplementedError

    def assumption(self) -> str:
        """The assumption in plain words, but for its `limits` and its axis."""
        raise NotImplementedError

    def caption(self) -> str:
        """Its main part, in the few words that a picture has room for."""
        return self.assumption()

    def statement(self) -> str:
        """The whole assumption, which follows "the curve"."""
        remark, limits = self.axis.remark(), in_words(*self.limits)
        known = f", with values of {limits}" * bool(limits and not self.states_limits)
        return f"against {remark} " * bool(remark) + self.assumption() + known


class Shaped(SpaceTraits):
    """A space on one axis that bounds the values, the slope or the curvature, or has a peak."""

    def constraints(self) -> Constraints:
        """Those bounds, in the user's units."""
        raise NotImplementedError


class Ball(SpaceTraits):
    """A space whose curves stay within center ± scale, and are a ball of coefficients."""

    size_name: ClassVar[str]  # The argument that sets `scale`.
    finer: ClassVar[str]  # The advice for a curve with more detail than the space allows.

    @property
    def center(self) -> Scalar:
        center: Scalar = self.space.center
        return center

    def is_valid(self) -> Any:
        xp = namespace(self.space)
        low, high = self.limits
        ordered = (-math.inf if low is None else low) <= (math.inf if high is None else high)
        return xp.isfinite(self.center) & xp.isfinite(self.scale) & (self.scale > 0) & ordered

    def features(self, tolerance: float) -> Features:
        """A feature map whose remainder aims at `tolerance`. NumPy, unless it is traced."""
        raise NotImplementedError

    @property
    def energy_unit(self) -> Scalar:
        """The squared norm, in the user's units, that the features count as 1."""
        raise NotImplementedError

    @property
    def own_kernel(self) -> FrozenKernel | None:
        """The user's kernel, if the features call one. It needs the user's own x."""
        return None

    @property
    def remainder(self) -> float:
        """About the most that the fixed features miss, if sections at the inputs would not."""
        return 0.0

    def waves(self) -> float:
        """Half-waves of the fastest oscillation, multiplied over the axes."""
        return math.prod(self.features(1e-3).detail)

    def freedom(self) -> float:
        """Roughly how many numbers describe a curve on the domain."""
        return self.waves()


class LongBall(Ball):
    """A ball on one axis that holds the same curves on every stretch, and so has windows."""

    @property
    def windows(self) -> int:
        """How many it would be fitted in."""
        raise NotImplementedError

    def window_features(self, tolerance: float) -> Features:
        """As `features`, for one window."""
        raise NotImplementedError

    def stretch(self, start: float, end: float) -> Space:
        """The space on a part of its domain, given in numbers."""
        raise NotImplementedError


def in_words(low: Any, high: Any) -> str:
    """A pair of bounds; empty if there are none."""
    if low is None or high is None:
        return (
            f"at least {low:g}" if low is not None else "" if high is None else f"at most {high:g}"
        )
    return f"{low:g} to {high:g}"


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


def ball_of(space: Space) -> Ball:
    """The traits of a space that must have features."""
    traits = space_traits(space)
    if not isinstance(traits, Ball):
        raise ValueError(f"This needs a space with features, and {type(space).__name__} has none.")
    return traits
