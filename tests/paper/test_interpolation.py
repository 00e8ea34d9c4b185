import jax
import mpmath as mp
import numpy as np
import pytest

import jaxband as jb
from tests.helpers import SPACE, covers, width
from tests.reference.standard import ETA, GRID, data, normal


def sections(points, x):
    return mp.matrix(
        [[ETA / mp.pi * mp.sinc(ETA * (mp.mpf(a) - mp.mpf(b))) for b in x] for a in points]
    )


def exact_problem(d):
    """Inputs with a pair 1e-7 apart, and in 300 digits the interpolant of a curve's values."""
    x, _, curve = data(d, d)
    x[1] = x[0] + 1e-7
    y = sections(x, curve.centers) * mp.matrix(curve.weights)
    weights = mp.lu_solve(sections(x, x), y)
    return x, floats(y), weights, float(mp.sqrt((y.T * weights)[0])), curve


def floats(column):
    return np.array(column.tolist(), float).ravel()


@pytest.mark.parametrize("d", [6, 20, 40])
def test_the_interpolant_matches_mpmath(d):
    with mp.workdps(300):
        x, y, weights, norm, _ = exact_problem(d)
        queries = np.append(GRID[::10], [-3.0, 40.0])
        exact = floats(sections(queries, x) * weights)
    interpolant = jb.interpolate(x, y, ETA)
    assert interpolant.residual < 1e-11
    assert interpolant.norm == pytest.approx(norm, rel=1e-5)
    np.testing.assert_allclose(interpolant(queries)[:-2], exact[:-2], atol=1e-6)
    np.testing.assert_allclose(interpolant(queries)[-2:], exact[-2:], atol=1e-3)


@pytest.mark.parametrize("d", [20, 40])
def test_the_noiseless_band_holds_the_exact_interpolant(d, precision):
    with mp.workdps(300):
        x, y, weights, _, curve = exact_problem(d)
        exact = floats(sections(GRID[::10], x) * weights)
    band = jb.fit(x, y, SPACE, jb.Noiseless())
    assert covers(band(GRID[::10]), exact)
    assert covers(band(GRID), curve(GRID))
    assert width(band(GRID)) < (1e-6 if precision == "float64" else 5e-3)


def test_noiseless_bands_work_from_a_handful_of_points():
    x, y, curve = data(0, 8, normal(0), lambda rng, n: np.linspace(0.05, 0.95, n))
    band = jb.fit(x, y, SPACE, jb.Noiseless())
    assert covers(band(GRID), curve(GRID))
    assert covers(band(x), y)
    assert width(band(x)) < 1e-9


def test_the_gram_matrix_matches_mpmath():
    x = np.array([0.0, 1e-9, 0.003, 0.4, 1.0])
    np.testing.assert_allclose(
        jb.paley_wiener_gram(x, ETA), floats(sections(x, x)).reshape(5, 5), 1e-13
    )
    assert jax.grad(jb.paley_wiener_kernel)(0.3, 0.3, ETA) == 0
