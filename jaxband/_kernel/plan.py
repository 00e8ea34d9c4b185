"""How a regression divides its risk, 1 − confidence, and which ridges it uses.

None of it depends on y. Proof: docs/proofs/whole.md.
"""

from fractions import Fraction
from typing import NamedTuple

from jax import Array

from .._core.numerics import Scalar, epsilon, namespace, working
from .._core.order import Rank
from .sample import Sample
from .sets.regression import Ridges

FINE_TOLERANCE = 1e-9  # width


class Plan(NamedTuple):
    """The risk of each confidence statement. By the union bound they add up to `risk`."""

    risk: Fraction  # the total, rounded down to a level that the rank tests can attain
    m: int = 0  # draws in each rank test, the observed one included
    ellipsoid: Fraction = Fraction(0)  # of the ellipsoid around the coefficients
    tube: Fraction = Fraction(0)  # of the simultaneous bounds at the grid nodes
    mean: Fraction = Fraction(0)  # of the bound on the curve's mean
    free_tube: bool = False  # whether there is a tube that holds with certainty

    def count(self, risk: Fraction) -> int:
        """How many of the m ranks a test at this risk rejects."""
        return int(risk * self.m)

    def rank(self, risk: Fraction) -> Rank:
        return Rank.of(self.count(risk))

    @property
    def tube_rank(self) -> Rank:
        """The order statistic q of the split-half tube, whose risk is (2q − 1)/m."""
        return Rank.of((self.count(self.tube) + 1) // 2)


def tube_share(q: int) -> int:
    """How many of q rejected ranks go to the tube. The ellipsoid keeps about a tenth."""
    return q - max(1, q // 10)


def tolerance_for(noise_scale: Scalar | None) -> float:
    """The remainder that the features should aim for, given the user's `noise_scale`.

    Without one, the bias of the default ridge exceeds a small remainder, so fewer features do.
    """
    return 3e-6 if noise_scale is None else FINE_TOLERANCE


def ridges(noise_scale: Scalar | None, sample: Sample, plan: Plan, scale: Scalar) -> Ridges:
    """The two ridges, given the user's `noise_scale` and the space's `scale` in y's units.

    Without a `noise_scale` they suit noise from a thousandth of the space's scale up to all of it.
    An ellipsoid widens with every direction that a small ridge admits, so a plan with no tube takes
    a larger one. Neither is smaller than the working precision can resolve.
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


def rough_ridge(chosen: Ridges, noise_scale: Scalar | None) -> Array:
    """A third ridge, for a rough kernel, whose best is several times the noise."""
    return chosen.large * (0.2 if noise_scale is None else 5) + chosen.small


def larger_ridges(chosen: Ridges, noise_scale: Scalar | None, rough: bool) -> tuple[Array, ...]:
    """All the ridges but the regression's own."""
    return (chosen.large, rough_ridge(chosen, noise_scale)) if rough else (chosen.large,)
