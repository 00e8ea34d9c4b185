"""The quick ways for many rows, against the plain ones and against NumPy."""

import jax
import numpy as np
import pytest
from scipy.stats import binom

import jaxband as jb
import jaxband.simulate
from jaxband._engine import dealt, robust
from jaxband._engine.remainder import with_joint_remainder
from jaxband._engine.rows import Sample
from jaxband._features.kernels import stationary_matrix
from jaxband._model.space import ball_of
from jaxband._routes.inner import to_inner
from tests.helpers import covers

SPACE, GRID, RNG = jb.BandLimited(0.6, 1.0), np.linspace(0, 1, 101), np.random.default_rng(0)


def curve(x):
    return np.sin(2 * np.pi * 0.6 * x)


@pytest.fixture
def few_blocks(monkeypatch):
    """So that 1,280 rows are dealt. No other test has a sample of that length."""
    monkeypatch.setattr(dealt, "_BLOCKS", 20)


@pytest.mark.usefixtures("few_blocks")
def test_dealt_blocks_cover():
    assert dealt.deals(1281, 16)
    errors = jb.simulate.Errors("varying", 0.3)
    curves = jb.simulate.Curves(SPACE, boundary=True)
    found = jb.coverage(
        SPACE, 1281, 96, confidence=0.5, m=20, sample_noise=errors, sample_curve=curves
    )
    assert found.covered.sum() >= binom.ppf(1e-3, 96, 0.5)
    assert found.stages["ellipsoid"] > 0.8
    assert found.width_quantiles[0.5] < 0.15


@pytest.mark.first
def test_dealt_rows_give_the_least_squares_fit(precision):
    """Sorted by a site that repeats with the blocks' own period, and loud at one end."""
    x = np.tile(np.linspace(0, 1, 1024), 65)
    y = curve(x) + RNG.normal(0, np.where(x > 0.8, 1, 0.1))
    band = jb.fit(x, y, SPACE, m=60)
    assert covers(band(GRID), curve(GRID))
    widths = np.diff(band([0.3, 0.95]), axis=0)[0]
    assert widths[0] < 0.02 < 3 * widths[0] + 0.01 < widths[1] + 0.02 < 0.2
    fitted = np.polynomial.Chebyshev.fit(x, y, 6)(GRID)
    assert np.median(np.abs(band.estimate(GRID) - fitted)) < 3e-3


def test_streamed_halves_give_the_band_of_halves_solved_one_by_one(monkeypatch):
    x = RNG.random(8200)
    y, ways, sound = curve(x) + 0.1 * RNG.standard_cauchy(8200), [], robust.robust_set

    def watched(*given, m, way):
        ways.append(way)
        found, whole = sound(*given, m=m, way=way)
        return found, whole and len(ways) == 1

    monkeypatch.setattr("jaxband._model.robust.robust_set", watched)
    quick, slow = (np.asarray(jb.fit(x, y, SPACE, jb.Robust(), m=20)(GRID)) for _ in range(2))
    assert ways == [robust.STREAMED, robust.STREAMED, robust.ONE_BY_ONE]
    assert covers(quick, curve(GRID))
    assert np.abs(quick - slow).max() < 0.01 * np.median(slow[1] - slow[0])


def test_the_joint_remainder_is_the_largest_that_a_curve_can_have():
    space, x = jb.KernelBall(jb.Matern(0.3, 1.5), 1.0, rank=12), RNG.random((300, 1))
    data, features = to_inner(x, x[:, 0], None, space), ball_of(space).features(1e-6)
    found = with_joint_remainder(
        Sample(features, data.rows, data.t_error, data.y_error)
    ).joint_error
    t = 2 * x - 1
    phi = np.asarray(jax.jit(lambda f: f(t))(features))
    left = stationary_matrix(t, t, np.array([0.5 / 0.3]), 1.5) - phi @ phi.T
    assert 1 <= found / np.sqrt(np.linalg.eigvalsh(left)[-1]) < 1 + 1e-6
    assert found < 0.5 * np.sqrt(np.trace(left))
