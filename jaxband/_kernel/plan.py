"""How a regression spends the risk, and which ridges it uses. None of it depends on y."""

from fractions import Fraction
from typing import NamedTuple

from .._core.numerics import Scalar, epsilon, namespace, working
from .._core.order import Rank
from .sample import Sample
from .sets.regression import Ridges

FINE_TOLERANCE = 1e-9  # width


class Plan(NamedTuple):
    """How the risk is spent. It depends on sizes and settings only, never on the data."""

    risk: Fraction  # the whole of it, after rounding toward more coverage
    m: int = 0  # draws in each rank test, the observed one included
    ellipsoid: Fraction = Fraction(0)
    tube: Fraction = Fraction(0)
    mean: Fraction = Fraction(0)
    free_tube: bool = False  # a tube that costs no risk

    def count(self, risk: Fraction) -> int:
        """How many of the m ranks a part of the risk rejects."""
        return int(risk * self.m)

    def rank(self, risk: Fraction) -> Rank:
        return Rank.of(self.count(risk))

    @property
    def tube_rank(self) -> Rank:
        """The split-half tube's risk is (2·votes − 1)/m."""
        return Rank.of((self.count(self.tube) + 1) // 2)


def tube_share(q: int) -> int:
    """How many of q rejections go to the tube. The ellipsoid keeps about a tenth."""
    return q - max(1, q // 10)


def tolerance_for(noise_scale: Scalar | None) -> float:
    """The feature remainder for a model that takes a hint. The default ridge hides a coarse one."""
    return 3e-6 if noise_scale is None else FINE_TOLERANCE


def ridges(noise_scale: Scalar | None, sample: Sample, plan: Plan, scale: Scalar) -> Ridges:
    """The ridges for a hint in the user's units.

    Without a hint they suit noise from a thousandth of the space's scale up to all of it. An
    ellipsoid pays for every direction that a small κ admits, so alone it takes a larger one.
    """
    small: Scalar = 2e-4 if plan.tube else 3e-3
    large: Scalar = 0.25
    if noise_scale is not None:
        small, large = (share * noise_scale / scale for share in (0.01, 0.7))
    weight = sample.rows.weight
    xp = namespace(small, weight)
    resolvable = 16 * epsilon() * (((weight**2).sum() + 1) * sample.features.size) ** 0.5
    return Ridges(
        working(xp.maximum(small, resolvable)), working(xp.maximum(large, 2 * resolvable))
    )
