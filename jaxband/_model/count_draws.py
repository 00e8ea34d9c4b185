"""Random Poisson and binomial counts of any size, by inverting their distribution functions.

JAX's own samplers evaluate log-probabilities in float32, and are far off for large counts.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr

from .._core import loops

_LARGE_VARIANCE, _MOST_SMALL_COUNT = 50, 160  # cost
"""Below that variance, and with a probability of at most 1/2, a count stays below the second."""


def _small_quantile(level: Array, start: Array, decay: Array) -> Array:
    """The quantile of a count with P(k + 1) / P(k) = (start − decay·k) / (k + 1)."""

    def sweep(threshold: Array) -> tuple[Array, Array, Array]:
        """The last term, the sum of the terms, and how many partial sums lie below `threshold`."""

        def step(state: tuple[Array, Array, Array], k: Array) -> tuple[tuple[Array, ...], None]:
            term, total, count = state
            ratio = jnp.maximum(start - decay * k, 0) / (k + 1)
            count = jnp.where(total + term < threshold, count + 1, count)
            return (term * ratio, total + term, count), None

        zero = jnp.zeros_like(level * start)
        first = zero + 1e-30, zero, zero  # The terms grow at most 2²⁰⁰-fold, which float32 holds.
        counts = jnp.arange(_MOST_SMALL_COUNT, dtype=zero.dtype)
        return loops.scan(step, first, counts)[0]

    return sweep(level * sweep(level)[1])[2]


def _large_quantile(score: Array, mean: Array, chance: Array | float) -> Array:
    """The Cornish-Fisher expansion to the fourth cumulant, corrected for the whole numbers.

    `chance` is that of one trial, and 0 for a Poisson count. From a variance of 50 the
    distribution function of the result is within 1e-4 of the true one.
    """
    skew, kurtosis = 1 - 2 * chance, 1 - 6 * chance * (1 - chance)  # Cumulants over the variance.
    deviation = jnp.sqrt(mean * (1 - chance))
    last = (kurtosis * (score**2 - 3) - 1) / 24 - skew**2 * (2 * score**2 - 5) / 36
    offset = deviation * score + skew * (score**2 - 1) / 6 + score * last / deviation
    whole = jnp.floor(mean)
    return jnp.maximum(whole + jnp.floor(mean - whole + offset + 0.5), 0)


def poisson_quantile(score: Array, mean: Array) -> Array:
    """The Poisson count whose quantile is that of a standard normal `score`."""
    small = _small_quantile(ndtr(score), jnp.minimum(mean, _LARGE_VARIANCE), jnp.zeros(()))
    return jnp.where(mean < _LARGE_VARIANCE, small, _large_quantile(score, mean, 0.0))


def binomial_quantile(score: Array, trials: Array, chance: Array) -> Array:
    """The binomial count whose quantile is that of a standard normal `score`."""
    mirrored = chance > 0.5
    score, chance = jnp.where(mirrored, -score, score), jnp.minimum(chance, 1 - chance)
    mean, odds = trials * chance, chance / (1 - chance)
    few = mean * (1 - chance) < _LARGE_VARIANCE
    small = _small_quantile(ndtr(score), jnp.where(few, trials * odds, 0), odds)
    count = jnp.minimum(jnp.where(few, small, _large_quantile(score, mean, chance)), trials)
    return jnp.where(mirrored, trials - count, count)


def poisson(key: Array, mean: Array) -> Array:
    """Independent Poisson counts with these means."""
    return poisson_quantile(jax.random.normal(key, mean.shape, mean.dtype), mean)


def binomial(key: Array, trials: Array, chance: Array) -> Array:
    """Independent binomial counts with these chances."""
    return binomial_quantile(jax.random.normal(key, chance.shape, chance.dtype), trials, chance)
