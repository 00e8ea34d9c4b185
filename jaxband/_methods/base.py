"""What a method must provide."""

from fractions import Fraction
from typing import Any, ClassVar

from jax import Array

from .._core.box import Box
from .._core.numerics import Bounds
from .._core.tree import Node
from .._noise.base import ConfidenceSet, Noise, Plan, Sample


class Region(Node):
    """A convex set that holds the true coefficients a whenever the guarantee holds."""

    def bounds(self, functionals: Array) -> Bounds:
        """Bounds on functional·a for each row of `functionals` (b, r)."""
        raise NotImplementedError

    def values(self, t: Array, phi: Array) -> Bounds:
        """Bounds on φ(t)·a, where a region may know more, or be faster, than in `bounds`."""
        return self.bounds(phi)


class Anchors(Node):
    """The d rows that carry a paper method's constraint, and the curve's values there.

    Attributes:
        rows: Their indices in x, shape (d,).
        lower: The paper's ν_k.
        upper: The paper's μ_k.
        center: The centre of the paper's ellipsoid Z = {center + shape u : ‖u‖ ≤ 1}.
        shape: Its shape, (d, features). Z omits the features' remainder; ν and μ include it.
    """

    rows: Array
    lower: Array
    upper: Array
    center: Array
    shape: Array


class Outcome(Node):
    """What a method makes of the data."""

    region: Region
    evidence: ConfidenceSet
    empty: Array  # whether the region is proven to hold no curve of the space
    norm_bound: Array | None = None
    anchors: Anchors | None = None  # in inner units


class Method(Node):
    """How a confidence set becomes a band."""

    _uses_tube: ClassVar[bool] = False

    def _own_risk(self, risk: Fraction) -> Fraction:
        """The part of the risk that the method spends itself."""
        return Fraction(0)

    def _check_inputs(self, box: Box, t: Any) -> None:
        """Warn or raise if concrete inputs plainly break the method's assumptions."""

    def _accepts(self, box: Box, t: Array) -> Array | bool:
        """What `_check_inputs` refuses, for traced inputs."""
        return True

    def _solve(self, sample: Sample, noise: Noise, plan: Plan, risk: float, key: Array) -> Outcome:
        """Build the region. `risk` is the method's own."""
        raise NotImplementedError

    def _assumption(self) -> str:
        """The assumption on the inputs, in plain words."""
        raise NotImplementedError

    def _advice(self) -> list[str]:
        """What about this method keeps a band wide."""
        return []
