"""What a function space must provide."""

import math
from typing import TYPE_CHECKING, Any

from .._core.numerics import Scalar, namespace
from .._core.tree import Node
from .._features.base import Features
from .._units.box import Box

TRIVIAL_WIDTH = 1.98
"""In units of a space's scale, the width from which a band counts as the space's own bounds."""


class Space(Node):
    """What is assumed of the curve."""

    _size_name = "amplitude"  # The argument that sets `_scale`.
    _finer = "wave above cutoff"  # The advice for a curve with more detail than it allows.

    if TYPE_CHECKING:

        @property
        def domain(self) -> tuple[Any, ...]: ...
        @property
        def center(self) -> Scalar: ...

    @property
    def _box(self) -> Box:
        return Box.of(self.domain)

    @property
    def _scale(self) -> Scalar:
        """The size of the curve's offset from the center: the unit of all inner values."""
        raise NotImplementedError

    def _is_valid(self) -> Any:
        """Whether traced parameters would have passed the constructor's checks."""
        xp = namespace(self)
        return xp.isfinite(self.center) & xp.isfinite(self._scale) & (self._scale > 0)

    def _features(self, tolerance: float) -> Features:
        """A feature map whose remainder aims at `tolerance`. NumPy, unless it is traced."""
        raise NotImplementedError

    @property
    def _energy_unit(self) -> Scalar:
        """The squared norm, in the user's units, that the features count as 1."""
        raise NotImplementedError

    @property
    def _may_jump(self) -> bool:
        """Whether the features need the user's own x, and not only its unit coordinates."""
        return False

    @property
    def _remainder(self) -> float:
        """About the most that the fixed features miss, if sections at the inputs would not."""
        return 0.0

    @property
    def _windows(self) -> int | None:
        """How many windows it would be fitted in; None if it cannot be."""
        return None

    def _window_features(self, tolerance: float) -> Features:
        """As `_features`, for one window."""
        raise NotImplementedError

    def _waves(self) -> float:
        """Half-waves of the fastest oscillation, multiplied over the axes."""
        return math.prod(self._features(1e-3).detail)

    def _freedom(self) -> float:
        """Roughly how many numbers describe a curve on the domain."""
        return self._waves()

    def _assumption(self) -> str:
        """The assumption in plain words."""
        raise NotImplementedError
