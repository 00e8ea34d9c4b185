"""The binomial and Poisson distributions, as laws of counts. Proof: docs/proofs/counts.md."""

import jax.numpy as jnp
from jax import Array

from .._base.count_law import CountLaw
from .._core.numerics import Bounds, Scalar, epsilon
from .._shapes.count_limits import excess_count
from . import count_draws


class BinomialLaw(CountLaw):
    """The successes among independent trials. The rate is their probability."""

    highest_rate, sub_gaussian_scale = 1.0, 0.5

    def variance(self, rate: Scalar) -> Scalar:
        return rate * (1 - rate)

    def largest_variance(self, rates: Bounds) -> Scalar:
        return self.variance(jnp.clip(0.5, *rates))

    def cumulant(self, tilt: Array, rates: Bounds) -> tuple[Array, Array]:
        # The cumulant is concave in the rate. Near a tilt of 0 its maximiser needs a series.
        growth, small = jnp.expm1(tilt), jnp.abs(tilt) < 0.1
        maximiser = 1 / jnp.where(small, 1, tilt) - 1 / jnp.where(small, 1, growth)
        rate = jnp.clip(jnp.where(small, 0.5 - tilt / 12 + tilt**3 / 720, maximiser), *rates)
        gain = rate * growth
        value = jnp.log1p(gain) - rate * tilt
        value += 4 * epsilon() * (jnp.abs(gain) / (1 + gain) + rate * jnp.abs(tilt))
        return value, tilt * gain * (1 - rate) / (1 + gain) - value

    def tilted_variance(self, tilt: Array, rates: Bounds) -> Array:
        growth = jnp.expm1(tilt)
        ends = (rate * (1 - rate) / (1 + rate * growth) ** 2 for rate in rates)
        return tilt**2 * (1 + growth) * jnp.minimum(*ends)

    def margin(self, total: Array, size: Array, log_inverse_risk: Array, sign: int) -> Array:
        successes, failures = (total, jnp.maximum(size - total, 0))[::sign]
        return excess_count(successes, failures, log_inverse_risk)

    def draw(self, key: Array, sizes: Array, rates: Array) -> Array:
        return count_draws.binomial(key, sizes, rates)


class PoissonLaw(CountLaw):
    """The events of a Poisson process."""

    def variance(self, rate: Scalar) -> Scalar:
        return rate

    def cumulant(self, tilt: Array, rates: Bounds) -> tuple[Array, Array]:
        growth = jnp.expm1(tilt)
        value = rates[1] * (growth - tilt + 4 * epsilon() * jnp.abs(tilt))
        return value, rates[1] * tilt * growth - value

    def tilted_variance(self, tilt: Array, rates: Bounds) -> Array:
        return tilt**2 * jnp.exp(tilt) * rates[0]

    def margin(self, total: Array, size: Array, log_inverse_risk: Array, sign: int) -> Array:
        successes, failures = (total, jnp.full_like(total, jnp.inf))[::sign]
        return excess_count(successes, failures, log_inverse_risk)

    def draw(self, key: Array, sizes: Array, rates: Array) -> Array:
        return count_draws.poisson(key, sizes * rates)
