"""Rounding widens the band: over repeated rows, across a kernel's jumps, and in the tube."""

import math

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

import jaxband as jb
from jaxband._base.space import box_of
from jaxband._core import sums
from tests.helpers import covers, width
from tests.reference import replicated

SLOW = jb.BandLimited(0.5, 1)


@pytest.mark.parametrize("rows", [65, 5000, 300_000])
def test_sums_of_equal_terms_stay_within_their_allowance(rows, precision):
    values = np.random.default_rng(rows).uniform(0.1, 1, 12).astype(precision)
    matrix, labels = np.tile(values, (rows, 1)), np.arange(rows) % 2
    exact = np.outer(values.astype(np.longdouble), values) * rows

    @jax.jit
    def compute(matrix):
        blocked = sums.sum_blocks(lambda block: sums.row_product(block, block), matrix, 100)
        reduced, lost = sums.reduce_rows(matrix)
        return sums.row_product(matrix, matrix), blocked, reduced, lost

    whole, blocked, reduced, lost = map(np.asarray, compute(matrix))
    np.testing.assert_allclose([whole / exact, blocked / exact], 1, sums.sum_error())
    probe = np.append(values[1:].sum(), -np.full(11, values[0])).astype(np.longdouble)
    expected = abs(values @ probe) * math.sqrt(rows)
    assert abs(np.linalg.norm(reduced @ probe) - expected) <= lost * np.linalg.norm(probe)
    by_label = np.asarray(jax.jit(sums.label_sums)(matrix, labels))[:2]
    np.testing.assert_allclose(
        by_label / np.outer(np.bincount(labels), values), 1, sums.sum_error()
    )


def test_exact_values_repeated_at_two_sites(precision):
    band = jb.fit(np.repeat([0.25, 0.75], 25_000), np.full(50_000, 0.9), SLOW, jb.Noiseless())
    assert covers(band([0.25, 0.75]), 0.9)
    assert width(band(0.25)) < (2e-4 if precision == "float32" else 1e-12)


def test_errors_at_their_limit_at_twenty_sites(precision):
    x = np.repeat(np.linspace(0, 1, 20), 10_000)
    band = jb.fit(x, 0.5 * np.sin(3 * x) + np.tile([0.1, -0.1], 100_000), SLOW, jb.Bounded(0.1))
    assert covers(band(x[::5000]), 0.5 * np.sin(3 * x[::5000]))
    assert width(band(x[::5000])) < 2e-4


@pytest.mark.parametrize("name", replicated.MODELS)
def test_every_model_holds_repeated_rows_in_float32(name):
    with jax.enable_x64(False):
        bounds, truth = replicated.band_at_sites(name, 40_000, 2, m=40)
    assert covers(bounds, truth)
    assert width(bounds) < 3e-4


def test_sign_perturbed_sums_hold_repeated_rows():
    phi, theta = np.repeat([[1, 0.3], [1, 0.7]], 50_000, axis=0), np.array([0.9, 0.45])
    with jax.enable_x64(False):
        assert covers(jb.sps(phi, phi @ theta, m=20).ellipsoid.bounds(), theta)


def steps(a, b):
    return (jnp.floor(a) == jnp.floor(b)) * 1.0


def test_a_kernel_that_jumps_is_called_at_the_users_own_x(precision, tmp_path):
    x = np.arange(11.0)
    band = jb.fit(x, 0.3 * (-1) ** x, jb.KernelBall(steps, 2.0, (0, 10)), jb.Noiseless())
    band.save(tmp_path / "band")
    clear, close = np.concatenate([x, x[:-1] + 0.5]), np.nextafter(x[1:], 0)
    for ask in (band, jax.jit(band), jb.load(tmp_path / "band", steps)):
        assert covers(ask(clear), 0.3 * (-1) ** np.floor(clear))
        assert np.max(np.diff(ask(clear), axis=0)) < 0.03
    assert covers(band(close), 0.3 * (-1) ** np.floor(close))
    assert covers(band.difference(1.0, 0.5), -0.6)
    # In float32 these rows round across the jump.
    refit = jb.fit(close, 0.3 * (-1) ** np.floor(close), band.space, jb.Noiseless())
    assert covers(refit(clear[11:]), 0.3 * (-1) ** np.floor(clear[11:]))


def periodic(a, b):
    return jnp.exp(jnp.cos(2 * jnp.pi * (a - b)) - 1)


@pytest.mark.parametrize("domain", [(-1826.3, 1826.3), (-1024, 1024), (5000, 5003)])
def test_a_kernel_that_loses_digits_far_from_zero(domain, precision):
    x = np.random.default_rng(0).uniform(*domain, 400)
    y = np.exp(np.cos(2 * np.pi * (x - 0.3)) - 1)
    band = jb.fit(x[:300], y[:300], jb.KernelBall(periodic, 1.0, domain), jb.Noiseless())
    assert covers(band(x), y)
    assert width(band(x)) < (1.2 if precision == "float32" else 1e-3)


@pytest.mark.parametrize("place", [np.asarray, jax.jit(lambda x: x)])
def test_the_cast_of_unit_coordinates_is_in_their_error(place):
    box = box_of(jb.BandLimited(0.1, domain=(-3.3, 7.1)))
    x = np.random.default_rng(0).uniform(-3.3, 7.1, (5000, 1))
    with jax.enable_x64(False):
        unit, error = box.locate(place(x))
    assert 0 < np.abs(np.asarray(unit, float) - (x - box.middle) / box.half).max() <= error


def test_a_constant_has_no_slope(precision):
    band = jb.fit(np.linspace(0, 1, 9), np.full(9, 0.3), jb.MultiBand([(0, 0)]), jb.Noiseless())
    assert covers(band.derivative([0, 0.5]), 0)
    assert width(band.derivative([0, 0.5])) < 1e-3
    assert covers(band.integral(0, 0.5), 0.15)


def weak_curve(direction, *inputs):
    """A curve of the squared exponential's ball along one of its weak directions."""
    centres = np.linspace(0, 1, 21)

    def gram(points):
        offsets = [[mpmath.mpf(u) - mpmath.mpf(v) for v in centres] for u in points]
        return mpmath.matrix(offsets).apply(lambda d: mpmath.exp(-d * d / mpmath.mpf("0.08")))

    with mpmath.workdps(50):
        vectors = np.linalg.eigh(np.array(gram(centres).tolist(), float))[1][:, ::-1]
        a = mpmath.matrix(vectors[:, direction].tolist())
        a *= 0.99 / mpmath.sqrt((a.T * gram(centres) * a)[0])
        return [np.array((gram(points) * a).tolist(), float)[:, 0] for points in inputs]


def gaussian_kernel(a, b):
    return jnp.exp(-((a - b) ** 2) / 0.08)


SMOOTH = jb.SquaredExponential(0.2)
PRECISE = {
    "fixed features": lambda x, y: jb.fit(x, y, jb.KernelBall(SMOOTH, 1.0), jb.Noiseless()),
    "a tube": lambda x, y: jb.fit(x, y, jb.KernelBall(SMOOTH, 1.0), jb.SubGaussian(1e-9)),
    "own kernel": lambda x, y: jb.fit(x, y, jb.KernelBall(gaussian_kernel, 1.0), jb.Noiseless()),
    "sections": lambda x, y: jb.fit(x, y, jb.KernelBall(SMOOTH, 1.0, rank=9), jb.Noiseless()),
    "a sequence": lambda x, y: jb.sequential(
        jb.KernelBall(SMOOTH, 1.0, rank=9), jb.SubGaussian(1e-4), capacity=40
    ).update(x, y),
}


@pytest.mark.parametrize("kind", PRECISE)
def test_a_float64_band_holds_under_a_float32_jit(kind, tmp_path):
    x, queries = np.linspace(0, 1, 40), np.linspace(0, 1, 129)
    ask = jax.jit(lambda band, x: (band(x), band.difference(x, 0.5), band))
    for direction in (1, 9, 16, 17):
        y, truth = weak_curve(direction, x, queries)
        band = PRECISE[kind](x, y)
        with jax.enable_x64(False):
            values, differences, cast = ask(jax.device_get(band), queries)
            cast.save(tmp_path / "cast")
            kept = jb.load(tmp_path / "cast", gaussian_kernel if "own" in kind else None)
            for bounds in (values, kept(queries), jax.jit(band)(queries)):
                assert covers(bounds, truth)
                assert width(bounds) < 0.1
        assert covers(differences, truth - truth[64])


def test_a_float64_band_of_exact_sinusoids_holds_under_a_float32_jit():
    x, queries = np.linspace(0, 1, 60), np.linspace(0, 1, 129)
    band = jb.fit(x, np.sin(18 * x), jb.BandLimited(3.0), jb.Noiseless())
    with jax.enable_x64(False):
        values, slopes = jax.jit(lambda band, x: (band(x), band.derivative(x)))(band, queries)
    assert covers(values, np.sin(18 * queries))
    assert covers(slopes, 18 * np.cos(18 * queries))
    assert width(values) < 1e-3


def test_rows_and_queries_just_past_the_end_of_a_long_domain():
    x = np.append(np.linspace(3976, 3999.5, 600), [4000.0004] * 100)
    space, queries = jb.BandLimited(0.5, 1.0, (0, 4000.0)), np.array([4000, 4000.0004])
    with jax.enable_x64(False):
        band = jb.fit(x, np.sin(np.pi * (x - 4000)), space, jb.Symmetric(1e-4), m=20)
        assert covers(band(queries), np.sin(np.pi * (queries - 4000)))
        assert width(band(queries)) < 0.002
