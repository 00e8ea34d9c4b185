"""Derivatives, integrals and extremes."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad

import jaxband as jb
from jaxband.simulate import Curves
from tests.helpers import SPACE, assert_at_least, covers, unbounded, width
from tests.reference.standard import GRID, data, normal

FINE = np.linspace(0, 1, 20001)


@pytest.mark.filterwarnings("ignore::jaxband.BandWarning")
def test_all_answers_hold_together():
    hits = []
    for seed in range(80):
        x, y, curve = data(seed, noise=normal(0.05))
        band, values = jb.fit(x, y, SPACE, confidence=0.5, key=seed), curve(FINE)
        slope = (curve(GRID + 1e-6) - curve(GRID - 1e-6)) / 2e-6
        area = quad(curve, 0.1, 0.8)[0]
        highest, lowest = band.maximum(), band.minimum()
        answers = [
            covers(band(FINE), values),
            covers(band.derivative(GRID), slope),
            covers(band.integral([0.1, 0.8], [0.8, 0.1]), [area, -area]),
            covers((highest.lower, highest.upper), values.max()),
            covers((lowest.lower, lowest.upper), values.min()),
            highest.contains(FINE[values.argmax()]) and lowest.contains(FINE[values.argmin()]),
        ]
        hits.append(all(answers))
        assert width(band.derivative(GRID)) < 3
        assert width(band.integral([0.1, 0.8], [0.8, 0.1])) < 0.07
    assert_at_least(hits, 0.5)
    assert sum(end - start for start, end in highest.intervals()) < 0.3


def test_answers_are_exact_for_exact_data_in_the_users_units():
    space, x = jb.BandLimited(0.2, 4.0, (10, 30), center=7.0), np.linspace(10, 30, 60)
    band = jb.fit(x, 7 + 3 * np.sin(x), space, jb.Noiseless())
    highest = band.maximum()
    for bounds, truth, most in [
        (band.derivative(x), 3 * np.cos(x), 1e-8),
        (band.integral(12, 20), 56 + 3 * (np.cos(12) - np.cos(20)), 1e-3),
        (band.difference(12, 20), 3 * (np.sin(12) - np.sin(20)), 1e-9),
        ((highest.lower, highest.upper), 10.0, 1e-4),
    ]:
        assert covers(bounds, truth)
        assert width(bounds) < most
    np.testing.assert_allclose(
        np.mean(highest.intervals(), 1), np.pi * np.array([4.5, 6.5, 8.5]), atol=0.01
    )
    assert unbounded(band.integral(9, 20))
    assert unbounded(band.derivative(31))


def test_questions_with_two_axes_and_a_kernel():
    space = jb.KernelBall(jb.SquaredExponential(0.7), 1.0, [(0, 1), (0, 2)], rank=50)
    curve, x = (
        Curves(space, boundary=True)(jax.random.key(0)),
        np.random.default_rng(0).random((150, 2)) * [1, 2],
    )
    band = jb.fit(x, curve(x), space, jb.Noiseless())
    slopes = jax.vmap(jax.grad(curve))(jnp.asarray(x))
    for axis in (0, 1):
        assert covers(band.derivative(x, axis), slopes[:, axis])
        assert width(band.derivative(x, axis)) < 0.3
    values = curve(np.stack(np.meshgrid(FINE[50::100], 2 * FINE[50::100]), -1))
    assert covers(band.integral([0, 0], [1, 2]), 2 * values.mean())
    assert width(band.integral([0, 0], [1, 2])) < 0.2
    highest = band.maximum()
    assert highest.lower - 0.01 <= values.max() <= highest.upper


def test_a_kernel_of_unknown_smoothness_is_refused_a_slope():
    space = jb.KernelBall(jnp.minimum, 1.0, rank=8)
    band = jb.fit([0.3, 0.6], [0.1, 0.2], space, jb.Noiseless())
    for question in (lambda: band.derivative(0.5), band.maximum):
        with pytest.raises(ValueError, match="pass lipschitz"):
            question()


def test_violation_is_the_mean_squared_excess():
    band, x = jb.fit(*data(0)[:2], SPACE), np.array([0.2, 0.4, 0.6, 7.0])
    lower, upper = band(x)
    values = jnp.array([lower[0] - 2, (lower[1] + upper[1]) / 2, upper[2] + 4, 1e3])
    assert band.violation(x, values) == pytest.approx(5)
    np.testing.assert_allclose(jax.grad(band.violation, 1)(x, values), [-1, 0, 2, 0])
