"""With 1.7e9 added to x, every kind of band moves with x or widens."""

import jax
import numpy as np
import pytest

import jaxband as jb
from jaxband._base.knots import around_moved_knots
from jaxband._base.positions import as_floats, positions
from jaxband._core.tree import unchecked

EPOCH = 1_700_000_037
STEPS = 30 * np.arange(100)
WHOLE, SPAN = EPOCH + STEPS, 2970
DOMAIN = (EPOCH, EPOCH + SPAN)
RISING, EXACT = jb.Shape("increasing"), jb.Bounded(1e-4)


@pytest.fixture(autouse=True)
def _float32(_float64):
    with jax.enable_x64(False):
        yield


def line(x):
    return (x - EPOCH) / SPAN


def wave(x):
    return np.sin(2 * np.pi * line(x)) / 2


def bowl(x):
    return (line(x) - 0.4) ** 2


def runs(x, curve):
    return jb.fit_replicates(x, curve(WHOLE) + np.random.default_rng(0).normal(0, 1e-3, (10, 100)))


def fitted(space):
    return lambda x, curve: jb.fit(x, curve(WHOLE), space, EXACT)


def holds(bounds, truth):
    lower, upper = np.asarray(bounds, float)
    return np.all((lower <= truth) & (truth <= upper))


def typical_width(bounds):
    return np.median(np.diff(np.asarray(bounds), axis=0))


SHAPES = {
    "increasing": (fitted(RISING), line),
    "slope": (fitted(jb.Shape(slope=1 / SPAN, domain=DOMAIN)), line),
    "convex": (fitted(jb.Shape("convex")), bowl),
    "peaked": (fitted(jb.Shape("peaked")), lambda x: -bowl(x)),
    "means": (
        lambda x, curve: jb.fit(
            x, curve(WHOLE), jb.Shape(curvature=2 / SPAN**2), jb.SubGaussian(1e-4)
        ),
        bowl,
    ),
}
SMOOTH = {
    "band-limited": (fitted(jb.BandLimited(1 / SPAN, 1.0, DOMAIN)), wave),
    "periodic": (fitted(jb.Periodic(SPAN, 1, 1.0)), wave),
    "kernel": (fitted(jb.KernelBall(jb.SquaredExponential(SPAN / 3), 3.0, DOMAIN, rank=12)), wave),
}
KINDS = SHAPES | SMOOTH | {"replicates": (runs, line)}


@pytest.mark.parametrize("dtype", [np.int32, np.uint32])
@pytest.mark.parametrize("origin", [0, 1.7e9, 2**31])
def test_traced_integers_have_exact_positions(dtype, origin):
    x = np.array([1_700_000_037, 1_700_004_095, 2**31 - 1], dtype)[:, None]
    t, fine, _ = jax.jit(lambda x: positions(as_floats(x), np.float32(origin)))(x)
    expected = positions(as_floats(x), np.float32(origin))
    np.testing.assert_array_equal(t, expected.t)
    np.testing.assert_array_equal(fine, expected.floats)


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.slow_cases("means", "convex", "slope", "peaked")
def test_traced_queries(name):
    fit, curve = KINDS[name]
    band = fit(WHOLE, curve)
    ask, points = jax.jit(lambda x: band(x)), np.minimum(WHOLE + STEPS % 7, WHOLE[-1])
    whole, rounded = ask(points.astype(np.int32)), ask(points.astype(float))
    assert holds(whole, curve(points))
    assert holds(rounded, curve(points))
    assert holds(band(points.astype(np.float32)), curve(points))
    if name != "periodic":
        np.testing.assert_allclose(whole, band(points), atol=1e-3)
    assert name in SMOOTH or typical_width(rounded) < 0.5


@pytest.mark.parametrize("name", SHAPES | SMOOTH)
@pytest.mark.slow_cases("means", "convex", "slope")
def test_traced_fits(name):
    fit, curve = KINDS[name]
    for dtype in (np.int32, np.float32) if name in ("increasing", *SMOOTH) else (np.float32,):
        band = jax.jit(lambda x: fit(x, curve))(WHOLE.astype(dtype))
        assert band.ok
        assert holds(band(WHOLE), curve(WHOLE))
        if name in SHAPES:
            assert typical_width(band(WHOLE)) < (0.001 if dtype == np.int32 else 0.3)


def test_replicates_at_traced_integers():
    band = jax.jit(lambda x: runs(x, line))(WHOLE.astype(np.int32))
    np.testing.assert_allclose(band(WHOLE), runs(WHOLE, line)(WHOLE), atol=1e-5)


def test_a_broken_line_whose_knots_were_rounded():
    x, y = 1000.0 * np.arange(20), np.random.default_rng(0).normal(size=20)
    stored, fine = np.float32(EPOCH + x) - np.float64(EPOCH), np.linspace(64, 18_900, 5000)
    bounds = around_moved_knots((y, y), stored, 64.0)
    assert holds([np.interp(fine, stored, end) for end in bounds], np.interp(fine, x, y))
    assert typical_width(bounds) < 0.4


@pytest.mark.parametrize("name", ["increasing", "replicates", "band-limited", "periodic"])
def test_a_float64_band_asked_in_float32(name):
    fit, curve = KINDS[name]
    with jax.enable_x64(True):
        band = fit(WHOLE, curve)
    handed = jax.tree.map(np.asarray, band)
    for points in (WHOLE.astype(np.int32), WHOLE.astype(float)):
        for bounds in (
            jax.jit(lambda x: band(x))(points),
            jax.jit(jb.Band.__call__)(handed, points),
        ):
            assert holds(bounds, curve(WHOLE))
            assert name in SMOOTH or typical_width(bounds) < 0.5


@pytest.mark.parametrize("name", ["means", "replicates"])
@pytest.mark.slow_cases("means")
def test_every_question_at_rounded_points(name):
    band = KINDS[name][0](WHOLE, bowl)
    a, b = WHOLE[:50] + 7, WHOLE[:49:-1] - 11
    rounded = a.astype(np.float32), b.astype(np.float32)
    areas = SPAN * ((line(b) - 0.4) ** 3 - (line(a) - 0.4) ** 3) / 3
    for bounds, truth, most in [
        (band.difference(*rounded), bowl(a) - bowl(b), 0.2),
        (band.integral(*rounded), areas, 200),
        (band.derivative(rounded[0]), 2 * (line(a) - 0.4) / SPAN, np.inf),
    ]:
        assert holds(bounds, truth)
        assert typical_width(bounds) <= most
    assert band.minimum().contains(np.float32(EPOCH + 0.4 * SPAN))
    assert jax.jit(band.minimum().contains)(np.int32(EPOCH + 0.4 * SPAN))


@pytest.mark.parametrize("sites", [[2019, 2020, 2021], [7.0, 7.2, 7.4]])
def test_well_separated_sites_in_float32_lose_nothing(sites):
    x, y = np.repeat(sites, 20), np.random.default_rng(0).normal(size=60)
    shape = jb.Shape(domain=(sites[0], sites[-1]))
    found = jax.jit(lambda x: jb.fit(x, y, shape)(x))(x.astype(np.float32))
    assert np.isfinite(found).all()
    np.testing.assert_allclose(found, jb.fit(x, y, shape)(x), atol=1e-5)


def test_replicates_fitted_at_rounded_timestamps():
    x, noise = EPOCH + 1000 * np.arange(100), np.random.default_rng(0).normal(0, 1e-3, (10, 100))
    for fit in (jb.fit_replicates, jax.jit(jb.fit_replicates)):
        band = fit(x.astype(np.float32), line(x) + noise)
        assert holds(band(x), line(x))
        assert typical_width(band(x)) < 0.1


def test_a_difference_at_timestamps():
    both = jb.compare(fitted(RISING)(WHOLE, line), fitted(RISING)(WHOLE, lambda x: 3 * line(x)))
    for points, most in ((WHOLE.astype(np.int32), 0.001), (WHOLE.astype(float), 0.5)):
        bounds = jax.jit(lambda x: both(x))(points)
        assert holds(bounds, -2 * line(WHOLE))
        assert typical_width(bounds) < most


@pytest.mark.parametrize("name", ["increasing", "replicates"])
def test_a_float32_band_asked_in_float64(name):
    band = KINDS[name][0](WHOLE, line)
    expected = band(WHOLE)
    with jax.enable_x64(True):
        ask = jax.jit(lambda x: band(x))
        np.testing.assert_allclose(ask(WHOLE), expected, atol=1e-5)
        assert holds(ask(WHOLE.astype(np.float32)), line(WHOLE))


def test_the_gradient_at_rounded_points():
    def total(y):
        band = jb.fit(WHOLE, y, RISING, EXACT)
        return jax.numpy.sum(band(WHOLE[10:90].astype(np.float32))[1])

    assert jax.jit(jax.grad(total))(line(WHOLE)).sum() == pytest.approx(80, rel=1e-3)


def test_a_float64_origin_that_float32_cannot_hold():
    """Release 0.3.0 saved such origins."""
    with jax.enable_x64(True):
        band = fitted(RISING)(WHOLE, line)
        result = band._result
        result = unchecked(result, origin=result.origin + 37, knots=result.knots - 37)
    found = jax.jit(lambda x: unchecked(band, _result=result)(x))(WHOLE.astype(np.int32))
    np.testing.assert_allclose(found, band(WHOLE), atol=1e-5)
