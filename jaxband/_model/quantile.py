"""Independent rows of any distributions, whose quantile is the curve.

Proof: docs/proofs/shapes.md.
"""

from collections.abc import Sequence

from .._base import checks, printing
from .._base.choice import fixed
from .._base.flag import Flag
from .._base.noise import (
    AddedErrors,
    Noise,
    NoiseTraits,
    Simulation,
)
from .._core.fields import real
from .._replicates.procedures import OrderIntervals, ReplicateTest
from .._replicates.traits import OnReplicates
from .._shapes.stretch_tests import SignTest, StretchTest
from .._shapes.traits import OnStretches


class Quantile(Noise, eq=True):
    """The band is for a quantile of y at each x, and the rows need only be independent.

    They may be skewed, discrete, heavy-tailed and each different. Where a quantile is not unique,
    the band holds any one curve of quantiles that lies in the space. It needs a `Shape`, or a
    `BandLimited` on one axis, or replicates. Of weights, only whether they are 0 matters.

    Args:
        level: 0.5 for the median, 0.9 for the value that nine rows in ten stay under.

    Example:
        >>> waits = np.random.default_rng(0).exponential(1 + x)
        >>> lower, upper = jb.fit(x, waits, jb.Shape("increasing"), jb.Quantile(0.5))(0.5)
        >>> bool(lower < 1.5 * np.log(2) < upper)
        True
    """

    level: float = fixed(
        real,
        default=0.5,
        flag=Flag(
            "--quantile",
            "a band for this quantile of y, such as 0.5, under any independent noise",
            "LEVEL",
            selects=True,
        ),
    )

    _flags = (Flag("--noise", choices=("quantile",)),)

    def __post_init__(self) -> None:
        self._set(level=checks.probability("level", self.level))

    @classmethod
    def _examples(cls, rows: int) -> Sequence[Noise]:
        return [Quantile(0.5), Quantile(0.8)]

    def _traits(self) -> NoiseTraits:
        return _QuantileTraits(self)


class _QuantileTraits(OnStretches, OnReplicates):
    diagnostics = ("serial_correlation",)
    estimates_quantile, rows_per_degree = True, 30

    def quantile_name(self) -> str:
        level = self.noise.level
        return "median" if level == 0.5 else f"{printing.exact(level)} quantile"

    def assumption(self) -> str:
        name = self.quantile_name()
        return f"is independent between rows, and the curve is the {name} of y at each x"

    def simulation(self, scale: float) -> Simulation:
        return AddedErrors("exponential", scale, quantile=self.noise.level)

    def caption(self) -> str:
        return "noise of any distribution"

    def stretch_test(self) -> StretchTest:
        return SignTest(self.noise.level)

    def replicate_test(self) -> ReplicateTest:
        return OrderIntervals(self.noise.level)
