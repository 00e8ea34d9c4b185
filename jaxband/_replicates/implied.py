"""Spaces and noise models that the user does not state: those of replicates and differences."""

from typing import Any

from .._base.noise import Noise, NoiseTraits
from .._base.space import Space, SpaceTraits
from .._core.tree import static
from .procedures import ReplicateTest, ShiftTest
from .traits import OnReplicates


class AnyCurve(Space, eq=True):
    """Every curve. Unless it is `bounded`, its `domain` only says what kind of numbers x is."""

    domain: tuple[Any, ...] = static()
    bounded: bool = static(default=False)
    scale: Any = static(default="linear")

    def __repr__(self) -> str:
        return "any curve"

    def _traits(self) -> SpaceTraits:
        return _AnyCurveTraits(self)


class _AnyCurveTraits(SpaceTraits):
    center, scale = 0.0, 1.0

    def __init__(self, space: AnyCurve) -> None:
        super().__init__(space)
        self.has_domain = space.bounded

    def is_valid(self) -> Any:
        return True

    def assumption(self) -> str:
        return "is any curve at all"


class Shifted(Noise, eq=True):
    """Two groups of replicates that are alike but for a shift."""

    def _traits(self) -> NoiseTraits:
        return _ShiftedTraits(self)


class _ShiftedTraits(OnReplicates):
    def replicate_test(self) -> ReplicateTest:
        return ShiftTest()


class Inherited(Noise, eq=True):
    """Whatever each of two bands assumes."""

    def _traits(self) -> NoiseTraits:
        return NoiseTraits(self)
