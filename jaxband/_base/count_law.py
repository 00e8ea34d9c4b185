"""What a distribution of counts must declare to be fitted. Proof: docs/proofs/counts.md.

A count has a size, which is its trials or its exposure, and its mean is the size times a rate. Its
noise is the count less that mean.
"""

import abc
import math
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from .._core import loops
from .._core.numerics import Bounds, Scalar, epsilon
from .._core.tree import Node

MOST_TILT = 12.0  # proof
"""No cumulant function is evaluated beyond ± this, which the allowances for rounding assume."""
_LEAST_TILT, _BISECTIONS = 1e-10, 12  # width


class CountLaw(Node, abc.ABC):
    """A family of distributions of counts. All quantities are for a size of 1."""

    highest_rate: ClassVar[float] = math.inf
    sub_gaussian_scale: ClassVar[float | None] = None
    """A sub-Gaussian scale of the noise that holds at every rate, if there is one."""

    @abc.abstractmethod
    def variance(self, rate: Scalar) -> Scalar:
        """The variance at this rate. It affects only the width of a band."""

    @abc.abstractmethod
    def cumulant(self, tilt: Array, rates: Bounds) -> tuple[Array, Array]:
        """An upper bound ψ(tilt) on log E exp(tilt·noise) over a range of rates, and tilt·ψ′ − ψ.

        The first must allow for its own rounding. The second only guides the choice of the tilt.
        """

    @abc.abstractmethod
    def draw(self, key: Array, sizes: Array, rates: Array) -> Array:
        """Random counts of these sizes and rates."""

    @property
    def most_tilt(self) -> Scalar:
        """The largest positive tilt at which to evaluate `cumulant`. It must be finite there."""
        return MOST_TILT

    def largest_variance(self, rates: Bounds) -> Scalar:
        """The largest variance over a range of rates."""
        return self.variance(rates[1])

    def tilted_variance(self, tilt: Array, rates: Bounds) -> Array:
        """A lower bound on the variance of tilt·noise under exponential tilting by `tilt`.

        It may be above 0 only for counts that are sums of independent trials, or limits of such.
        """
        return jnp.zeros_like(tilt * rates[0])

    def margin(self, total: Array, size: Array, log_inverse_risk: Array, sign: int) -> Array:
        """The distance from a total of counts to a confidence limit for its mean.

        The limit is the upper one if `sign` is 1 and the lower if it is −1. It fails with
        probability at most exp(−log_inverse_risk). This default inverts Chernoff's bound, and
        needs a cumulant that is proportional to the rate. Every tilt gives a valid limit.
        """
        one = jnp.ones_like(total)

        def at(log_tilt: Array) -> tuple[Array, Array]:
            """The margin at this tilt, and whether a larger tilt would reduce it."""
            tilt = jnp.exp(log_tilt)
            value, gain = self.cumulant(-sign * tilt, (one, one))
            room = tilt - sign * value - 2 * epsilon() * (tilt + value)
            margin = jnp.where(room > 0, (log_inverse_risk + total * value) / room, jnp.inf)
            return margin, (total + sign * margin) * gain < log_inverse_risk

        def bisect(ends: Bounds, _: None) -> tuple[Bounds, None]:
            middle = (ends[0] + ends[1]) / 2
            larger = at(middle)[1]
            return (jnp.where(larger, middle, ends[0]), jnp.where(larger, ends[1], middle)), None

        most = jnp.log(one * (MOST_TILT if sign > 0 else jnp.minimum(self.most_tilt, MOST_TILT)))
        start = jnp.minimum(math.log(_LEAST_TILT), most), most
        margin = at(loops.scan(bisect, start, length=_BISECTIONS)[0][0])[0] * (1 + 8 * epsilon())
        return margin if sign > 0 else jnp.minimum(margin, total)
