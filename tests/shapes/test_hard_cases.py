"""Bands for a shape stay right for steep curves, extreme scales and any order of the rows."""

import jax
import numpy as np
import pytest

import jaxband as jb
from jaxband._band.band import record_of
from jaxband._band.extremum import Extremum
from jaxband._band.levels import as_intervals
from jaxband._base import dates
from jaxband._base.box import Box
from tests.helpers import assert_at_least

RISING, CONVEX = jb.Shape("increasing"), jb.Shape("convex")
X, POINTS = np.repeat(np.linspace(0, 1, 16), 8), np.linspace(0.3, 0.7, 9)
Y = X**2 + np.random.default_rng(0).uniform(-0.1, 0.1, 128)


@pytest.fixture
def float32(_float64):
    with jax.enable_x64(False):
        yield


@pytest.mark.parametrize("side", [1, -1])
def test_tangents_steeper_than_any_that_is_searched(side):
    x = np.geomspace(1e-8, 1, 200)
    band = jb.fit(side * x, x**-0.17 - 1.99, CONVEX, jb.Bounded(2.0))
    lower, upper = band(side * x)
    assert band.ok
    assert np.all((lower <= x**-0.17) & (x**-0.17 <= upper) & (upper < np.inf))


@pytest.mark.parametrize("memory", [0.025, 5.0])
def test_extremes_span_all_rows_under_a_memory(memory):
    x = np.linspace(0, 1, 2000)
    y = x + np.convolve(np.random.default_rng(0).normal(0, 0.008, 2039), np.ones(40), "valid")
    band = jb.fit(x, y, RISING, jb.Correlated(memory))
    assert band.maximum().intervals()[-1][1] == band.crossing(1.0)[-1][1] == 1
    assert band.minimum().intervals()[0][0] == band.crossing(0.0)[0][0] == 0
    assert band.maximum().contains(1.0)


def test_a_single_block_proves_nothing():
    band = jb.fit(X, Y, RISING, jb.Correlated(5.0), confidence=0.1)
    assert np.isinf(band([0.0, 0.5, 1.0])).all()


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_the_intervals_of_an_extreme_are_rounded_outward(precision, scale):
    for end in (0.7, 0.3, 1.1):
        x = np.linspace(0.1, end, 128)
        band = jb.fit(x, x, jb.Shape("increasing", scale=scale), jb.Noiseless())
        assert end <= band.maximum().intervals()[-1][1] < end + 1e-6
        assert 0.1 - 1e-6 < band.minimum().intervals()[0][0] <= 0.1


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_an_extreme_on_a_grid_reaches_the_ends_of_its_domain(scale):
    for domain in np.sort(np.random.default_rng(0).random((50, 2)) * [1, 9]):
        box = record_of(
            jb.fit(domain, domain, jb.Shape(domain=domain, scale=scale), jb.Noiseless())
        ).box
        found = Extremum(0.0, 1.0, np.array([True, False, True]), box).intervals()
        assert (found[0][0], found[1][1]) == tuple(domain)


def test_intervals_of_dates_are_rounded_to_the_safe_side():
    box, ends = Box((0.0,), (1.0,), dates.DATES), np.array([[1.7e-6, 4.2e-6], [6.2e-6, 6.7e-6]])
    assert np.array(as_intervals(box, ends, True)).astype(int).tolist() == [[1, 5], [6, 7]]
    assert np.array(as_intervals(box, ends, False)).astype(int).tolist() == [[2, 4]]


@pytest.mark.parametrize("start", [0.0, -3.3, -1e6])
def test_an_extreme_is_read_inside_the_domain(precision, start):
    x = np.linspace(0, 1, 128)
    band = jb.fit(x, -x, jb.Shape(slope=(None, -1.0), domain=(start, 1e6)), jb.Noiseless())
    assert -start - 2 < band.maximum().lower <= -start
    assert np.isinf(band(start - 0.01 - 1e-6 * abs(start))).all()


MODELS = {
    "Symmetric": lambda unit: (jb.Symmetric(), None),
    "Robust": lambda unit: (jb.Robust(), None),
    "Quantile": lambda unit: (jb.Quantile(0.4), None),
    "Correlated": lambda unit: (jb.Correlated(0.01), None),
    "Bounded": lambda unit: (jb.Bounded(0.1 * unit), None),
    "SubGaussian": lambda unit: (jb.SubGaussian(0.1 * unit), None),
    "Gaussian": lambda unit: (jb.Gaussian(), None),
    "SubGaussian, weighted": lambda unit: (jb.SubGaussian(0.1), np.full(128, unit**-2)),
    "Gaussian, weighted": lambda unit: (jb.Gaussian(), np.full(128, unit**-2)),
    "Noiseless": lambda unit: (jb.Noiseless(), None),
    "Poisson": lambda unit: (jb.Poisson(1 / unit), None),
}


@pytest.mark.parametrize(
    ("shape", "name"),
    [*((RISING, name) for name in MODELS), (CONVEX, "Gaussian"), (CONVEX, "Symmetric")],
)
@pytest.mark.slow  # The contract has the same relation.
def test_the_bounds_scale_with_y(float32, shape, name):
    def bounds(unit):
        noise, weights = MODELS[name](unit)
        y = {"Noiseless": X * unit, "Poisson": np.round(20 * X)}.get(name, Y * unit)
        return np.array(jb.fit(X, y, shape, noise, weights=weights)(POINTS), float) / unit

    assert np.isfinite(bounds(1.0)).any()
    for unit in (1e-20, 1e20):
        # The search for tangents tries other slopes at another scale.
        np.testing.assert_allclose(
            bounds(unit), bounds(1.0), 1e-4, 5e-3 if shape == CONVEX else 1e-5
        )


@pytest.mark.parametrize("noise", [jb.Gaussian(), jb.SubGaussian(1.0)])
@pytest.mark.filterwarnings("ignore::jaxband.BandWarning")
def test_weights_that_span_twelve_decades(float32, noise):
    x, rng, hits = np.linspace(0, 1, 128), np.random.default_rng(0), []
    for key in range(150):
        sd = np.where(np.arange(128) == 0, 10.0 ** -(2 + key % 3), 100.0)
        band = jb.fit(x, rng.normal(0, sd), RISING, noise, confidence=0.8, key=key, weights=sd**-2)
        lower, upper = np.array(band(x))
        hits.append(band.ok and np.all((lower <= 0) & (upper >= 0)))
        assert not band.ok or upper[64] < 150
    assert_at_least(hits, 0.8)


@pytest.mark.parametrize(
    ("shape", "noise"),
    [
        *((RISING, noise) for noise in (jb.Gaussian(), jb.Correlated(0.01), jb.Bounded(0.1))),
        *((shape, jb.Symmetric()) for shape in (RISING, CONVEX)),
    ],
)
def test_the_order_of_the_rows_changes_nothing(float32, shape, noise):
    def answers(order):
        band = jb.fit(X[order], Y[order], shape, noise)
        return [*band(POINTS), band.estimate(POINTS)]

    for order in (np.argsort(Y), np.lexsort((Y, X)), np.lexsort((-Y, X))):
        np.testing.assert_allclose(answers(order), answers(slice(None)), atol=1e-5)


@pytest.mark.parametrize(
    ("shape", "noise"),
    [(RISING, jb.Symmetric()), (CONVEX, jb.Symmetric()), (RISING, jb.Correlated(0.001))],
)
def test_one_huge_value_barely_changes_a_median(float32, shape, noise):
    x = np.linspace(0, 1, 128)
    for row in (0, 64):
        found = [jb.fit(x, np.where(x == x[row], y, Y), shape, noise)(POINTS) for y in (9.0, 1e9)]
        np.testing.assert_allclose(*found, atol=5e-3 if shape == CONVEX else 1e-5)


def test_the_default_key_keeps_the_risk_for_a_flat_curve():
    """The default rank is below the nominal one, and m does not fall with the number of rows."""
    x = np.linspace(0, 1, 3000)
    default, nominal = (record_of(jb.fit(x, 0 * x, RISING, m=m)) for m in (None, 1000))
    assert (default.m, default.confidence) == (1000, 0.95)
    assert nominal.result.critical < default.result.critical < 1.03 * nominal.result.critical


def assert_holds(bounds, truth):
    lower, upper = np.array(bounds, float)
    assert np.all((lower <= truth) & (truth <= upper))


def test_an_integral_shorter_than_the_spacing_of_float32(float32):
    x = np.linspace(0, 1e9, 128)
    band = jb.fit(x, np.full(128, 5.0), RISING, jb.Noiseless())
    start = np.r_[5e8 + 1, x[64], x[64] - 10, x[64] - 5]
    assert_holds(band.integral(start, start + 10), 50)
    assert np.isfinite(band.integral(x[[0, 0, 64, -1]], x[[0, -1, 64, -1]])).all()
    assert np.abs(band.integral(start, start)).max() < 0.1


def test_a_peak_between_rows_that_float32_cannot_tell_apart(float32):
    x = np.r_[0, 5e8, 1e9 + np.arange(-4, 5), 2e9]
    band = jb.fit(x, 1 / (1 + abs(x - 1e9 - 0.4)), jb.Shape("peaked"), jb.Noiseless())
    peak = band.maximum()
    assert band.ok
    assert peak.lower <= 1 <= peak.upper
    assert_holds(band.integral(1e9 - 4, 1e9 + 4), np.log(5.4 * 4.6))


def test_a_chord_between_rows_that_float32_cannot_tell_apart(float32):
    x = np.r_[np.linspace(0, 0.9, 64), 1 - np.geomspace(1e-2, 1e-11, 64)]
    band, between = jb.fit(x, -np.log(1 - x), CONVEX, jb.Noiseless()), (x[1:] + x[:-1]) / 2
    assert np.isfinite(band(between)[1]).all()
    assert_holds(band(between), -np.log(1 - between))


@pytest.mark.parametrize("bottom", [0, 1])
def test_slopes_that_underflow(float32, bottom):
    u, between = np.linspace(0, 1, 128), np.linspace(0.01, 0.99, 77)
    band = jb.fit(1e18 * u, 1e-21 * (u - bottom) ** 2, CONVEX, jb.Noiseless())
    assert band.ok
    assert_holds(band(1e18 * between), 1e-21 * (between - bottom) ** 2)


@pytest.mark.parametrize("side", [1, -1])
def test_an_extreme_is_not_read_at_a_row_just_outside_the_domain(float32, side):
    x, shape = np.linspace(-0.02, 1, 128), "decreasing" if side > 0 else "increasing"
    space = jb.Shape(shape, domain=sorted([0, side * 1e6]))
    peak = jb.fit(side * x, -x, space, jb.Noiseless()).maximum()
    assert -0.01 < peak.lower <= 0 <= peak.upper
    assert peak.contains(0.0)


def test_the_slope_at_a_float32_timestamp_under_a_strict_curvature():
    t = 10.0 * np.arange(128)
    band = jb.fit(1.7e9 + t, -(t**2), jb.Shape(curvature=(None, -2.0)), jb.Noiseless())
    lower, upper = band.derivative(np.float32(1.7e9 + 512))
    # The timestamp stands for any t from 448 to 576.
    assert -1400 < lower <= -2 * 576
    assert -2 * 448 <= upper < -700


def test_integers_that_float64_rounds(precision):
    start, t = 1_700_000_000_000_000_000, 1000 * np.arange(128)
    band, asked = jb.fit(start + t, 1.0 * t, RISING, jb.Noiseless()), np.arange(5000, 9000, 50)
    assert np.isfinite(band(start + asked)).all()
    assert_holds(band(start + asked), asked)
    if precision == "float64":
        assert_holds(jax.jit(lambda x: band(x))(start + asked), asked)
    seconds = start + 10**6 * t  # These are exact, so each site bounds the curve alone.
    assert np.isfinite(jb.fit(seconds, 1.0 * t, jb.Shape(), jb.Noiseless())(seconds)).all()
