"""The spaces and noise models of replicates and differences, which the user does not state."""

from typing import Any

from .._base.choice import fixed
from .._base.noise import Noise, NoiseTraits, Simulation
from .._base.space import Space, SpaceTraits, domain_field, scale_field
from .._core.fields import of_type
from .procedures import ReplicateTest, ShiftTest
from .traits import OnReplicates


class AnyCurve(Space, eq=True):
    """Every curve. Unless `bounded`, its `domain` only records the type and the unit of x."""

    domain: tuple[Any, ...] = domain_field()
    bounded: bool = fixed(of_type(bool), default=False)
    scale: Any = scale_field()

    def __repr__(self) -> str:
        return "any curve"

    def _traits(self) -> SpaceTraits:
        return _AnyCurveTraits(self)


class _AnyCurveTraits(SpaceTraits):
    center, scale = 0.0, 1.0

    def __init__(self, space: AnyCurve) -> None:
        super().__init__(space)
        self.has_domain = space.bounded

    def is_valid(self) -> bool:
        return True

    def assumption(self) -> str:
        return "is any curve at all"


class _ImpliedTraits(NoiseTraits):
    def assumption(self) -> str:
        return "is as each of the two bands assumes"

    def simulation(self, scale: float) -> Simulation:
        raise ValueError("The noise of a difference cannot be simulated: study each band.")


class Shifted(Noise, eq=True):
    """Two groups of replicates that are alike but for a shift."""

    def _traits(self) -> NoiseTraits:
        return _ShiftedTraits(self)


class _ShiftedTraits(_ImpliedTraits, OnReplicates):
    def replicate_test(self) -> ReplicateTest:
        return ShiftTest()


class Inherited(Noise, eq=True):
    """The noise model of a difference of two bands: whatever each of them assumes."""

    def _traits(self) -> NoiseTraits:
        return _ImpliedTraits(self)
