"""What a space and a noise model must declare to be fitted as a shape."""

import abc

from .._base.noise import NoiseTraits
from .._base.space import SpaceTraits
from .constraints import Constraints
from .stretch_tests import StretchTest


class OnStretches(NoiseTraits):
    """A noise model that can test stretches of rows whatever the curve is, as a shape needs."""

    @abc.abstractmethod
    def stretch_test(self) -> StretchTest:
        """The test, with its sizes in the user's units."""


class Shaped(SpaceTraits):
    """A space on one axis that bounds the values, the slope or the curvature, or has a peak."""

    @abc.abstractmethod
    def constraints(self) -> Constraints:
        """Those bounds, in the user's units."""
