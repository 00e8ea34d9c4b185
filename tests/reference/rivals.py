"""Bands without a finite-sample guarantee, as procedures for `coverage`."""

import jax
import jax.numpy as jnp
import numpy as np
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


def spread_bootstrap(x, y, key):
    """Models the noise's size along x, weights the fit by it, and resamples scaled residuals."""
    phi, near = _sections(x), jnp.exp(-(((x[:, None] - x) / 0.08) ** 2) / 2)
    residual = _posterior(x, y)[2]
    spread = jnp.sqrt(near @ residual**2 / near.sum(axis=1))
    root = cholesky((phi.T / spread**2) @ phi + jnp.eye(32))[1]
    gain = root @ (phi @ root).T / spread**2
    scaled = (y - phi @ (gain @ y)) / spread / jnp.sqrt(1 - jnp.sum(phi.T * gain, axis=0))
    resampled = spread * jax.random.choice(key, scaled - scaled.mean(), (500, len(y)))
    errors = (phi @ (gain @ y) + resampled) @ gain.T - gain @ y
    return _band(gain @ y, root, jnp.quantile(_largest(errors, root), 0.95))


_KNOTS = np.arange(-1, 26) / 24


def _cubic_splines(x):
    distance = 24 * jnp.abs(x[:, None] - _KNOTS)
    return (jnp.maximum(2 - distance, 0) ** 3 - 4 * jnp.maximum(1 - distance, 0) ** 3) / 6


def robust_spline(x, y, key):
    """A penalised cubic spline with Student t errors, and its posterior's simultaneous band.

    The scale is fitted by EM at 3 degrees of freedom, and the penalty by Schall's update.
    """
    basis, bends = _cubic_splines(x), jnp.diff(jnp.eye(len(_KNOTS)), 2, axis=0)

    def step(_, carry):
        coefficients, variance, penalty, _ = carry
        squares = (y - basis @ coefficients) ** 2
        weights = 4 / (3 + squares / variance)
        prior = penalty * bends.T @ bends
        coefficients = (half := cholesky((basis.T * weights) @ basis / variance + prior)[1]) @ (
            half.T @ (basis.T @ (weights * y)) / variance
        )
        root = cholesky(basis.T @ basis * (4 / 6) / variance + prior)[1]  # Fisher's information.
        freedom = len(_KNOTS) - jnp.trace(root.T @ prior @ root)
        penalty = jnp.maximum(freedom - 2, 0.1) / (jnp.sum((bends @ coefficients) ** 2) + 1e-9)
        return coefficients, weights @ squares / (len(y) - freedom), penalty, root

    start = jnp.zeros(len(_KNOTS)), jnp.median(y**2), jnp.ones(()), jnp.eye(len(_KNOTS))
    coefficients, _, _, root = jax.lax.fori_loop(0, 30, step, start)
    probes = _cubic_splines(jnp.linspace(0, 1, 129)) @ root
    draws = jax.random.normal(key, (500, len(_KNOTS))) @ probes.T / jnp.linalg.norm(probes, axis=1)
    threshold = jnp.quantile(jnp.abs(draws).max(axis=1), 0.95)

    def band(query):
        rows = _cubic_splines(query)
        reach = threshold * jnp.linalg.norm(rows @ root, axis=1)
        return rows @ coefficients - reach, rows @ coefficients + reach

    return band
