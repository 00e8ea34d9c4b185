"""Bands without a finite-sample guarantee, as procedures for `coverage`."""

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri

from jaxband._core.linalg import cholesky

from .standard import ETA


def _sections(x):
    """Features of the Paley-Wiener kernel, scaled to the standard curves' variance of 0.25."""
    omega = (jnp.arange(16) + 0.5) * ETA / 16
    return (
        jnp.hstack([jnp.cos(x[:, None] * omega), jnp.sin(x[:, None] * omega)]) * (0.25 / 16) ** 0.5
    )


def _posterior(x, y):
    """A Gaussian process whose noise variance is fitted to the residuals."""
    phi, variance = _sections(x), 0.01
    for _ in range(2):
        root = cholesky(phi.T @ phi / variance + jnp.eye(32))[1]
        gain = root @ (phi @ root).T / variance
        residual = y - phi @ (gain @ y)
        variance = residual @ residual / (len(y) - jnp.sum(phi.T * gain))
    return root, gain, residual * jnp.sqrt(variance / jnp.mean(residual**2))


def _band(mean, root, threshold):
    def band(query):
        phi = _sections(query)
        reach = threshold * jnp.linalg.norm(phi @ root, axis=-1)
        return phi @ mean - reach, phi @ mean + reach

    return band


def _largest(errors, root):
    phi = _sections(jnp.linspace(0, 1, 129))
    return jnp.abs(errors @ phi.T / jnp.linalg.norm(phi @ root, axis=-1)).max(axis=-1)


def pointwise_gaussian(x, y, key):
    """The posterior mean ± 1.96 standard deviations."""
    root, gain, _ = _posterior(x, y)
    return _band(gain @ y, root, ndtri(0.975))


def simultaneous_gaussian(x, y, key):
    """The posterior's own 95% simultaneous band, by simulation."""
    root, gain, _ = _posterior(x, y)
    largest = _largest(jax.random.normal(key, (500, 32)) @ root.T, root)
    return _band(gain @ y, root, jnp.quantile(largest, 0.95))


def residual_bootstrap(x, y, key):
    """The 95% quantile of the largest standardised error over resampled residuals."""
    root, gain, residual = _posterior(x, y)
    resampled = jax.random.choice(key, residual - residual.mean(), (500, len(y)))
    mean = gain @ y
    errors = (_sections(x) @ mean + resampled) @ gain.T - mean
    return _band(mean, root, jnp.quantile(_largest(errors, root), 0.95))
