"""Gaussian, sub-Gaussian and bounded noise."""

import numpy as np
import pytest

import jaxband as jb
from benchmarks.yardsticks import martingale, oracle
from jaxband.simulate import Curves, Errors
from tests.helpers import SPACE, assert_at_least, covers, median_width, width
from tests.reference.standard import GRID, SIGMA, data, normal


@pytest.mark.parametrize(
    ("noise", "errors", "n", "confidence"),
    [
        (jb.Gaussian(), Errors("normal", 0.05), 22, 0.5),
        (jb.Gaussian(), Errors("normal", 0.1), 100, 0.95),
        (jb.Gaussian(), Errors("normal", 0.1), 500, 0.5),
        (jb.Bounded(0.1), Errors("two-point", 0.1), 22, 0.5),
        (jb.SubGaussian(0.1), Errors("two-point", 0.1), 100, 0.5),
        (jb.SubGaussian(0.1), Errors("normal", 0.1), 100, 0.95),
    ],
)
@pytest.mark.slow_cases("-0.95")
def test_coverage_on_the_boundary(noise, errors, n, confidence):
    samplers = {"sample_curve": Curves(SPACE, boundary=True), "sample_noise": errors}
    trials = 40 if isinstance(noise, jb.Bounded) else 400
    result = jb.coverage(SPACE, n, trials, noise, confidence=confidence, **samplers)
    assert result.confidence >= confidence
    assert_at_least(result.covered, result.confidence)
    assert result.trivial < trials / 10


@pytest.mark.parametrize(("n", "most"), [(100, 1.2), (1000, 1.1)])
def test_gaussian_width_against_the_oracle(n, most):
    rng = np.random.default_rng(0)
    best = np.median([np.median(oracle(data(k, n)[0], SIGMA, GRID, rng)) for k in range(60)])
    assert median_width(60, {"noise": jb.Gaussian()}, n=n, noise=normal(SIGMA)) <= most * best


@pytest.mark.parametrize("n", [20, 300])
def test_sub_gaussian_is_nowhere_wider_than_the_martingale_bound(n):
    for seed, sigma in enumerate([SIGMA, 0.05, 0.005] * 3):
        x, y, _ = data(seed, n, normal(sigma))
        lower, upper = jb.fit(x, y, SPACE, jb.SubGaussian(sigma))(GRID)
        assert np.all(upper - lower <= martingale(x, y, sigma, GRID))


def test_bounded_errors_may_be_dependent(precision):
    x, exact, curve = data(0, noise=normal(0))
    quantised = jb.fit(x, np.round(exact / 0.2) * 0.2, SPACE, jb.Bounded(0.1))
    assert quantised.confidence == 1
    assert covers(quantised(GRID), curve(GRID))
    assert width(quantised(GRID)) < 0.1
    for errors in (0.1, -0.1, 0.1 * np.sign(np.sin(20 * x))):
        assert covers(jb.fit(x, exact + errors, SPACE, jb.Bounded(0.1))(GRID), curve(GRID))
    with pytest.warns(jb.BandWarning, match="contradict"):
        jb.fit(x, np.round(exact / 0.2) * 0.2, SPACE, jb.Bounded(0.08))


def test_bounded_keeps_the_tightest_of_many_rows():
    x, y, curve = data(0, 8000, lambda rng, x: rng.uniform(-0.1, 0.1, len(x)))
    bounds = jb.fit(x, y, SPACE, jb.Bounded(0.1))(GRID)
    assert covers(bounds, curve(GRID))
    assert width(bounds) < 0.02
