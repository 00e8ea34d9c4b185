"""The quick ways for many rows, against the plain ones and against NumPy."""

import jax
import numpy as np
import pytest
from scipy.stats import binom

import jaxband as jb
import jaxband.simulate
from jaxband._base.units import to_inner
from jaxband._kernel.features.kernels import stationary_matrix
from jaxband._kernel.robust import tube as robust
from jaxband._kernel.sample import Sample
from jaxband._kernel.sets import flip_blocks as flip_blocks
from jaxband._kernel.sets.remainder import with_joint_remainder
from jaxband._kernel.traits import ball_of
from tests.helpers import covers

SPACE, GRID, RNG = jb.BandLimited(0.6, 1.0), np.linspace(0, 1, 101), np.random.default_rng(0)


def curve(x):
    return np.sin(2 * np.pi * 0.6 * x)


@pytest.fixture
def few_blocks(monkeypatch):
    """So that 1,281 rows flip in blocks. No other test has a sample of that length."""
    monkeypatch.setattr(flip_blocks, "_BLOCKS", 20)
    monkeypatch.setattr(flip_blocks, "_ROWS_PER_FEATURE", 4)


@pytest.mark.usefixtures("few_blocks")
def test_blocks_of_rows_cover():
    assert flip_blocks.uses_blocks(1281, 16)
    errors = jb.simulate.Errors("varying", 0.3)
    curves = jb.simulate.Curves(SPACE, boundary=True)
    found = jb.coverage(
        SPACE, 1281, 96, confidence=0.5, m=20, sample_noise=errors, sample_curve=curves
    )
    assert found.covered.sum() >= binom.ppf(1e-3, 96, 0.5)
    assert found.stages["ellipsoid"] > 0.8
    assert found.width_quantiles[0.5] < 0.15


def loud_at_one_end():
    """Enough rows to flip in blocks, at sites that repeat with the blocks' own period."""
    x = np.tile(np.linspace(0, 1, 1024), 200)
    assert flip_blocks.uses_blocks(len(x), 16)
    spread = np.where(x > 0.8, 1, 0.1)
    return x, curve(x) + np.random.default_rng(1).normal(0, spread), spread


@pytest.mark.first
def test_blocks_of_rows_give_the_least_squares_fit(precision):
    x, y, spread = loud_at_one_end()
    band = jb.fit(x, y, SPACE, m=60)
    assert covers(band(GRID), curve(GRID))
    basis, at = (np.polynomial.chebyshev.chebvander(2 * t - 1, 6) for t in (x, GRID))
    smoother = at @ np.linalg.pinv(basis)
    errors = np.sqrt(smoother**2 @ spread**2)
    assert np.median(np.abs(band.estimate(GRID) - smoother @ y) / errors) < 1


def test_blocks_of_rows_are_about_as_narrow_as_a_sign_for_each(monkeypatch):
    x, y, _ = loud_at_one_end()

    def widths():
        return np.mean(
            [np.diff(jb.fit(x, y, SPACE, m=60, key=k)(GRID), axis=0) for k in range(4)], 0
        )

    quick = widths()
    monkeypatch.setattr(flip_blocks, "_MOST_FEATURES", 0)
    ratio = quick / widths()
    assert 0.9 < np.median(ratio) < 1.1
    assert np.any(ratio != 1)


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


def test_a_large_batch_is_taken_in_parts_and_gives_each_curve_its_own_band():
    x = np.linspace(0, 1, 40)
    ys = curve(x) + RNG.normal(0, 0.1, (35, 40))

    def bounds(y):
        return jb.fit(x, y, SPACE, jb.SubGaussian(0.1))(GRID)

    batch = np.asarray(jax.jit(jax.vmap(bounds))(ys))
    np.testing.assert_allclose(
        batch[:, [0, 34]], np.stack([bounds(ys[0]), bounds(ys[34])], 1), atol=1e-8
    )
    slopes = jax.jit(jax.grad(lambda ys: jax.vmap(bounds)(ys)[1][34, 5]))(ys)
    assert not slopes[:34].any()
    assert slopes[34].sum() == pytest.approx(1, abs=0.1)
