"""Samplers of symmetric noise on [0, 1], built to hurt a band that studentises or clips."""

import jax
import jax.numpy as jnp


def gapped(key, n):
    """Uniform, but for one lone input in (0.55, 0.7)."""
    x = 0.85 * jax.random.uniform(key, (n,))
    return jnp.where(x > 0.55, x + 0.15, x).at[0].set(0.62)


def _signs(key, x):
    return jax.random.rademacher(key, x.shape, float)


def loud_stretch(key, x):
    return jnp.where(jnp.abs(x - 0.3) < 0.02, 1.0, 0.01) * jax.random.normal(key, x.shape)


def two_point(key, x):
    return 0.2 * _signs(key, x)


def placed_outliers(key, x):
    """At both ends and in the gap."""
    placed = (x == x.min()) | (x == x.max()) | (jnp.abs(x - 0.62) < 0.05)
    return jnp.where(placed, 3.0, 0.05) * _signs(key, x)


KINDS = (loud_stretch, two_point, placed_outliers)


def any_kind(key, x):
    first, second = jax.random.split(key)
    return jnp.stack([kind(first, x) for kind in KINDS])[jax.random.randint(second, (), 0, 3)]
