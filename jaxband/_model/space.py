"""What the package needs of a space. A subclass of its traits declares each capability."""

import math
from typing import Any, ClassVar

from .._core.numerics import Scalar, namespace
from .._core.status import warn
from .._core.tree import unchecked
from .._engine.constraints import Constraints
from .._features.base import Features
from .._features.frozen import FrozenKernel
from . import quantities
from .box import Box, Measured
from .choice import Choice

TRIVIAL_WIDTH = 1.98  # cost
"""In units of a ball's scale, the width from which a band is the space's own bounds."""


class Space(Choice):
    """What is assumed of the curve."""

    def _traits(self) -> "SpaceTraits":
        raise ValueError(f"{type(self).__name__} is not one of jaxband's spaces.")


class SpaceTraits:
    """What every space has. An inner value v stands for y = center + scale · v."""

    has_domain = True
    """If not, `box` only says what kind of numbers x is, and the band holds at every x."""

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
        warn(f"x is in {unit} and the domain has no unit, so the space is read in {unit}.")
        return unchecked(space, domain=Measured.of(self.domain, unit))

    @property
    def box(self) -> Box:
        return Box.of(self.domain)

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
        """The assumption in plain words."""
        raise NotImplementedError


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
        return xp.isfinite(self.center) & xp.isfinite(self.scale) & (self.scale > 0)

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


def space_traits(space: Space) -> SpaceTraits:
    """The traits of any space."""
    return space._traits()


def box_of(space: Space) -> Box:
    """The domain of any space."""
    return space_traits(space).box


def zone_of(space: Space) -> Any:
    """The time zone in which a domain of dates was given, if any."""
    return space_traits(space).domain[0].tzinfo


def ball_of(space: Space) -> Ball:
    """The traits of a space that must have features."""
    traits = space_traits(space)
    if not isinstance(traits, Ball):
        raise ValueError(f"This needs a space with features, and {type(space).__name__} has none.")
    return traits
