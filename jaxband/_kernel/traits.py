"""What a space and a noise model must declare to be fitted by regression on features."""

import abc
import math
from fractions import Fraction
from typing import Any, ClassVar

from jax import Array

from .._base.noise import NoiseTraits
from .._base.space import Space, SpaceTraits, space_traits
from .._core.numerics import Scalar, namespace
from .._core.tree import is_traced
from .features.base import Features
from .plan import FINE_TOLERANCE, Plan
from .sample import Problem
from .sets.across_windows import JointTest
from .sets.confidence_set import ConfidenceSet
from .sets.mixtures import Mixture


class Regresses(NoiseTraits):
    """A noise model that gives a confidence set for the coefficients of one regression.

    Its methods get `scale`, by which a size in the user's units is divided to be in inner units.
    """

    group: Any = None
    """The group that leaves the noise's distribution unchanged, if that is the assumption."""
    takes_padding = True
    """Whether rows of weight 0 leave the confidence set as it would be without them."""

    @property
    def tolerance(self) -> float:
        """An approximation error of the features that is negligible beside this noise."""
        return FINE_TOLERANCE

    @abc.abstractmethod
    def plan(self, risk: Fraction, m: int | None, tube: bool, rows: int, freedom: float) -> Plan:
        """Divide `risk`. `tube` says whether the method can use bounds at the grid nodes."""

    def fewer_draws(
        self, risk: Fraction, features: Features, rows: int, freedom: float
    ) -> int | None:
        """A default for m, if the usual one would take too long with these features."""
        return None

    @abc.abstractmethod
    def confidence_set(
        self, problem: Problem, plan: Plan, scale: Scalar, key: Array
    ) -> ConfidenceSet:
        """The confidence set, at the risk that the plan allots."""


class SpansWindows(Regresses):
    """A noise model with one simultaneous test for the regressions of many windows."""

    longest_whole: float
    """The most half-waves to fit in one regression, which is a little narrower than windows."""

    def draws_in_windows(self, risk: Fraction, rows: int, freedom: float) -> int | None:
        """A default for m, if the usual one would take too long on so long a signal."""
        return None

    @abc.abstractmethod
    def joint_test(
        self, problem: Problem, plan: Plan, scale: Scalar, key: Array
    ) -> tuple[Any, JointTest]:
        """Each row's flip id, and a test that spends the whole risk on one tube for all windows."""


class BoundsNorm(Regresses):
    """A noise model that bounds the noise's norm at every step, for sections and sequences."""

    simulates = False
    """Whether its confidence set is a rank test, which needs m ≥ 1/risk."""
    limits_rows = False
    """Whether each row is a constraint of its own, which a tube can use."""

    @property
    def stated_size(self) -> Scalar | None:
        """The noise's size in the user's units, if the model states one."""
        return None

    def expected_size(self, scale: Scalar) -> float:
        """That size over `scale`, for choosing a route. It is small if unknown or traced."""
        size = self.stated_size
        return (
            1e-3 if size is None or is_traced((size, scale)) or scale <= 0 else float(size / scale)
        )

    @abc.abstractmethod
    def mixture(self, scale: Scalar, risk: float, few: bool) -> Mixture:
        """The bound, for this risk. `few` asks for few ridges."""


TRIVIAL_WIDTH = 1.98  # cost
"""In units of a ball's scale, the width from which a band is the space's own bounds."""


class Ball(SpaceTraits):
    """A space whose curves stay within center ± scale, and are a ball of coefficients."""

    size_name: ClassVar[str]  # The argument that sets `scale`.
    finer: ClassVar[str]  # The advice for a curve with more detail than the space allows.

    @property
    def center(self) -> Scalar:
        return self.space.center

    def is_valid(self) -> Any:
        xp = namespace(self.space)
        low, high = self.limits
        ordered = (-math.inf if low is None else low) <= (math.inf if high is None else high)
        return xp.isfinite(self.center) & xp.isfinite(self.scale) & (self.scale > 0) & ordered

    @abc.abstractmethod
    def features(self, tolerance: float) -> Features:
        """A feature map whose remainder aims at `tolerance`. NumPy, unless it is traced."""

    @property
    @abc.abstractmethod
    def energy_unit(self) -> Scalar:
        """The squared norm, in the user's units, that the features count as 1."""

    @property
    def remainder(self) -> float:
        """Roughly the error of the fixed features, if kernel sections at the inputs avoid it."""
        return 0.0

    def waves(self) -> float:
        """Half-waves of the fastest oscillation, multiplied over the axes."""
        return math.prod(self.features(1e-3).detail)

    def freedom(self) -> float:
        """Roughly how many numbers describe a curve on the domain."""
        return self.waves()


class AmplitudeBall(Ball):
    """A ball whose scale is the space's `amplitude`, a bound on |f − center|."""

    size_name = "amplitude"

    @property
    def scale(self) -> Scalar:
        return self.space.amplitude

    @property
    def energy_unit(self) -> Scalar:
        return self.scale**2 * float(self.box.half.prod())


class LongBall(Ball):
    """A ball on one axis that holds the same curves on every stretch, and so has windows."""

    @property
    @abc.abstractmethod
    def windows(self) -> int:
        """The number of windows in which it would be fitted."""

    @abc.abstractmethod
    def window_features(self, tolerance: float) -> Features:
        """As `features`, for one window."""

    @abc.abstractmethod
    def stretch(self, start: float, end: float) -> Space:
        """The space on a part of its domain, given in numbers."""


def ball_of(space: Space) -> Ball:
    """The traits of a space that must have features."""
    traits = space_traits(space)
    if not isinstance(traits, Ball):
        raise ValueError(f"This needs a space with features, and {type(space).__name__} has none.")
    return traits
