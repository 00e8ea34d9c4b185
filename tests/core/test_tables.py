"""Running minima and long tables of Chebyshev polynomials."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxband._core.order import running_least
from jaxband._kernel.features.spectral import chebyshev_terms


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("axis", [0, 1])
def test_a_running_minimum_has_the_derivative_of_jaxs_own(axis, reverse):
    values, change = np.random.default_rng(0).normal(size=(2, 5, 6))
    found, expected = (
        jax.jvp(lambda v, f=f: f(v, axis, reverse), [values], [change])
        for f in (running_least, jax.lax.cummin)
    )
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("count", [41, 300])
def test_the_error_of_a_long_table_grows_only_as_the_degree(count):
    t = np.r_[np.random.default_rng(0).uniform(-1, 1, 500), 1 - np.logspace(-7, -1, 99), -1, 1]
    t, degrees = np.float32(t), np.arange(count)[:, None]
    with jax.enable_x64(False):
        found = np.asarray(jax.jit(chebyshev_terms, static_argnums=1)(t, count))
    error = np.abs(found - np.cos(degrees * np.arccos(t.astype(float))))
    assert np.all(error <= 0.75 * degrees * np.finfo(np.float32).eps)
    slopes = jax.jit(jax.jacfwd(lambda t: chebyshev_terms(t, count)))(jnp.ones(1))
    np.testing.assert_allclose(slopes.ravel(), np.arange(count) ** 2)
