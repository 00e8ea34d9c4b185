"""KernelBall above three axes, where nothing may rest on a grid."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxband as jb
from tests.helpers import covers, width

AXES = 20
SCALES = np.array([0.7, 1.0] + [30.0] * (AXES - 2))
SPACE = jb.KernelBall(jb.SquaredExponential(SCALES), 1.0, [(0, 1)] * AXES, rank=32)
RNG = np.random.default_rng(0)
X, QUERIES, ERRORS = RNG.random((200, AXES)), RNG.random((40, AXES)), RNG.uniform(-0.02, 0.02, 200)


def curve(x):
    return np.exp(-np.sum(((x - 0.2) / SCALES) ** 2, -1) / 2)


@pytest.mark.parametrize(
    ("noise", "most"),
    [(jb.SubGaussian(0.02), 0.1), (jb.Symmetric(0.02), 1), (jb.Exchangeable(0.02), 0.6)],
    ids=repr,
)
def test_a_fit_in_twenty_axes(noise, most, tmp_path):
    band = jb.fit(X, curve(X) + ERRORS, SPACE, noise, m=40)
    band.save(tmp_path / "band")
    bounds = jb.load(tmp_path / "band")(QUERIES)
    assert covers(bounds, curve(QUERIES))
    assert width(bounds) < most
    assert "200 rows" in band.summary()


def test_a_robust_fit_in_four_axes():
    space = jb.KernelBall(jb.SquaredExponential(8.0), 1.0, [(0, 1)] * 4, rank=16)
    y = np.where(np.arange(200) < 3, -9999, ERRORS + 0.5)
    bounds = jb.fit(X[:, :4], y, space, jb.Robust(), m=40)(QUERIES[:, :4])
    assert covers(bounds, 0.5)
    assert width(bounds) < 0.2


def test_questions_that_need_a_grid_are_refused():
    band = jb.sequential(SPACE, jb.SubGaussian(0.02), capacity=200).update(X[0], curve(X[0]))
    band = band.update(X[1:], (curve(X) + ERRORS)[1:])
    assert covers(band.derivative(QUERIES, 1), curve(QUERIES) * (0.2 - QUERIES[:, 1]))
    assert jb.diagnose(band).ok
    for question in (band.maximum, band.minimum, lambda: band.integral(X[0], X[1])):
        with pytest.raises(ValueError, match=r"needs a grid, so at most 3 axes.* has 20"):
            question()
    with pytest.raises(ValueError, match="32 for KernelBall"):
        jb.BandLimited(1.0, domain=[(0, 1)] * 4)
    with pytest.raises(ValueError, match="up to 32 axes"):
        jb.KernelBall(jb.Matern(1.0), 1.0, [(0, 1)] * 33)


def test_diagnostics_find_a_wave_along_one_axis():
    space = jb.KernelBall(jb.SquaredExponential(20.0), 1.0, [(0, 1)] * 5)
    assert jb.diagnose(X[:, :5], ERRORS, space).ok
    wave = ERRORS + 0.03 * np.sin(15 * X[:, 3])
    assert "lack_of_fit" in jb.diagnose(X[:, :5], wave, space).flagged


def test_a_kernel_of_your_own_that_jumps():
    def kernel(a, b):
        return 3 * jnp.exp(-jnp.sum((a - b) ** 2)) * ((a[0] < 0.5) == (b[0] < 0.5))

    def truth(x):
        return 3**0.5 * np.exp(-np.sum(x**2, -1)) * (x[:, 0] < 0.5)

    space, x = jb.KernelBall(kernel, 1.0, [(0, 1)] * 4, rank=8), X[:, :4].copy()
    x[:2, 0] = 0.5, np.nextafter(0.5, 0)
    band = jb.sequential(space, jb.Noiseless(), capacity=200).update(x, truth(x))
    points = np.vstack([x[:2], QUERIES[:, :4]])
    assert covers(band(points), truth(points))
    assert width(band(points)) < 0.3


def test_past_the_limit_a_share_of_the_rows_have_sections(monkeypatch):
    monkeypatch.setattr("jaxband._kernel.sections.route.MOST_FITTED", 150)
    band = jb.fit(X, curve(X) + ERRORS, SPACE, jb.SubGaussian(0.02))
    assert np.count_nonzero(band._result.solver.weight) == 150
    assert covers(band(QUERIES), curve(QUERIES))
