"""Every space passes the coverage engine with curves on its boundary."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxband as jb
from jaxband._kernel.traits import ball_of
from jaxband.simulate import Curves, Errors
from tests.helpers import assert_at_least, covers, width

SQUARE, CUBE = [(0, 1)] * 2, [(0, 1)] * 3


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.slow)


def periodic(a, b):
    return jnp.exp(jnp.cos(2 * jnp.pi * (a - b)))


@pytest.mark.parametrize(
    ("space", "n", "noise", "confidence", "trials", "usual"),
    [
        (jb.BandLimited(4.8, 1.5), 300, jb.Symmetric(), 0.95, 128, 0.0897),
        (jb.BandLimited(4.8, 1.5), 300, jb.Symmetric(), 0.5, 192, 0.0681),
        (jb.MultiBand([(0, 0), (9, 10)]), 200, jb.Symmetric(), 0.5, 192, 0.0935),
        (jb.KernelBall(jb.SquaredExponential(0.15), 2.0), 200, jb.Symmetric(), 0.95, 80, 0.106),
        (jb.KernelBall(jb.Matern(0.4, 1.5), 2.0, rank=32), 200, jb.Gaussian(), 0.5, 192, 0.157),
        (jb.KernelBall(periodic, 1.0), 200, jb.Symmetric(), 0.5, 192, 0.0883),
        (jb.BandLimited(0.5, domain=SQUARE), 400, jb.Gaussian(), 0.8, 64, 0.0975),
        slow(jb.BandLimited(0.5, domain=SQUARE), 400, jb.Gaussian(), 0.5, 192, 0.0894),
        slow(jb.PaleyWiener(6.0, 0.3, domain=SQUARE), 400, jb.Gaussian(), 0.95, 48, 0.101),
        slow(
            jb.KernelBall(jb.SquaredExponential(0.6), 1.0, SQUARE, rank=30),
            400,
            jb.Symmetric(),
            0.5,
            192,
            0.069,
        ),
        slow(jb.BandLimited(0.1, domain=CUBE), 600, jb.SubGaussian(0.05), 0.5, 192, 0.3),
        (
            jb.KernelBall(jb.SquaredExponential(0.6), 1.0, SQUARE, rank=30),
            400,
            jb.Symmetric(),
            0.85,
            48,
            0.0815,
        ),
        (jb.BandLimited(0.1, domain=CUBE), 600, jb.SubGaussian(0.05), 0.95, 32, 0.325),
        slow(
            jb.KernelBall(jb.SquaredExponential(1.0), 1.0, CUBE, rank=60),
            600,
            jb.Gaussian(),
            0.95,
            32,
            0.102,
        ),
    ],
)
@pytest.mark.slow_cases("-0.95-", "space11-", "space5-")
def test_coverage_on_the_boundary(space, n, noise, confidence, trials, usual):
    """A conservative band covers even with a term missing, so its width is held on both sides."""
    scale = ball_of(space).scale
    curves, errors = Curves(space, boundary=True), Errors("normal", 0.05 * scale)
    result = jb.coverage(
        space, n, trials, noise, confidence=confidence, sample_curve=curves, sample_noise=errors
    )
    assert_at_least(result.covered, confidence)
    assert result.width_quantiles[0.5] / scale == pytest.approx(usual, rel=0.06)


@pytest.mark.parametrize(
    "space",
    [
        jb.BandLimited(149.5, 1.5),
        pytest.param(jb.MultiBand([(0, 149.5)], 1.5), marks=pytest.mark.slow),
    ],
)
def test_three_hundred_degrees_of_freedom(space):
    rng = np.random.default_rng(0)
    x, grid = rng.random(3000), np.linspace(0, 1, 5001)
    y = np.sin(2 * np.pi * 149 * x) + rng.laplace(0, 0.05, len(x))
    bounds = jb.fit(x, y, space, m=20)(grid)
    assert covers(bounds, np.sin(2 * np.pi * 149 * grid))
    assert width(bounds) < 0.6
