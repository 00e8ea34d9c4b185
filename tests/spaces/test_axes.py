"""Logarithmic axes, cycles and known limits: every question is in the user's x."""

import pickle

import jax
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import binom

import jaxband as jb
from jaxband._band.band import record_of
from jaxband._base.axis import LogAxis
from jaxband._base.rows import Points
from jaxband._kernel.features.periodic import periodic_features

RNG = np.random.default_rng(0)
DOSES = 10 ** RNG.uniform(-3, 2, 300)
DAYS = np.sort(RNG.uniform(5e4, 5.3e4, 300))
NOISE = RNG.laplace(0, 0.03, 300)
DECADES = {"domain": (1e-3, 100), "scale": "log"}
CYCLE = jb.Periodic(0.937, 3, 1.5, center=2.0)


def response(x):
    return np.sin(0.5 * np.log10(x))


def light(x):
    return 2 + np.cos(2 * np.pi * x / 0.937 + 1) + 0.3 * np.sin(6 * np.pi * x / 0.937)


def holds(bounds, value, width=np.inf):
    lower, upper = np.asarray(bounds, float)
    assert np.all((lower <= value) & (value <= upper))
    assert np.max(upper - lower) < width


@pytest.fixture(scope="module")
@jax.enable_x64(False)
def logged():
    return jb.fit(DOSES, response(DOSES) + NOISE, jb.BandLimited(0.1, 1.2, **DECADES))


@pytest.fixture(scope="module")
@jax.enable_x64(False)
def folded():
    return jb.fit(DAYS, light(DAYS) + NOISE, CYCLE)


@pytest.mark.first
def test_a_log_axis_is_the_fit_in_log_x(logged):
    with jax.enable_x64(False):
        plain = jb.fit(np.log10(DOSES), response(DOSES) + NOISE, jb.BandLimited(0.1, 1.2, (-3, 2)))
    x = np.geomspace(1e-3, 100, 50)
    np.testing.assert_allclose(logged(x), plain(np.log10(x)), atol=1e-5)
    assert np.isinf(logged([0.0, -1.0, 101.0, np.nan])).all()
    assert "against log₁₀ x" in logged.summary()
    np.testing.assert_allclose(record_of(logged).rows()[0], DOSES, rtol=1e-5)


@pytest.mark.parametrize("space", [None, jb.Shape("increasing", slope=0.5, scale="log")])
def test_questions_on_a_log_axis_are_in_x(logged, space):
    band = logged if space is None else jb.fit(DOSES, response(DOSES) + NOISE, space)
    slack, x = 1 if space is None else 10, np.array([0.01, 1.0, 30.0])
    slopes = 0.5 * np.cos(0.5 * np.log10(x)) / (x * np.log(10))
    holds(x * np.array(band.derivative(x)), x * slopes, 0.06 * slack)
    for start, end in ((0.002, 90.0), (50.0, 0.5), (2.0, 2.0)):
        holds(
            band.integral(start, end),
            quad(response, start, end)[0],
            1e-3 + 0.08 * slack * abs(end - start),
        )
    [(start, end)] = band.crossing(0.0)
    assert 0.5 < start < 1 < end < 2
    top = band.maximum()
    assert top.contains(DOSES.max())
    assert not top.contains(1.0)
    assert top.intervals()[0][0] > 5


def test_a_dose_of_zero_needs_an_offset():
    x = np.repeat([0, 0.3, 1.1, 3, 10], 12)
    y = -np.log10(x + 0.1) + NOISE[:60]
    with pytest.raises(ValueError, match=r"x is 0 in 12 row.*scale=\('log', 0.07\)"):
        jb.fit(x, y, jb.Shape("decreasing", scale="log"))
    with pytest.raises(ValueError, match="not above 0"):
        jb.fit(x - 1, y, jb.Shape("decreasing", scale="log"))
    with pytest.raises(ValueError, match="domain starts at 0"):
        jb.BandLimited(1.0, scale="log")
    band = jb.fit(x, y, jb.Shape(scale=("log", 0.07)))
    np.testing.assert_array_equal(record_of(band).breaks, np.unique(x))
    holds(band(np.unique(x)), -np.log10(np.unique(x) + 0.1), 0.4)


@pytest.mark.parametrize("offset", [0.0, 0.07])
def test_a_position_gives_back_an_x_that_has_it(offset):
    axis = LogAxis(offset)
    positions = axis.along(10 ** RNG.uniform(-9, 9, 20_000))
    np.testing.assert_array_equal(axis.along(axis.back(positions)), positions)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jb.Shape(scale="ln"), "scale must be"),
        (lambda: jb.BandLimited(1.0, domain=[(1, 2), (1, 2)], scale="log"), "one axis"),
        (lambda: jb.MultiBand([(0, 0)], domain=("2020-01-01", "2021-01-01"), scale="log"), "dates"),
        (lambda: jb.PaleyWiener(1.0, values=(1, 0)), "low ≤ high"),
        (lambda: jb.Periodic(0.0, 2), "period"),
        (lambda: jb.Periodic(1.0, 0), "harmonics"),
        (lambda: jb.Periodic("1d", 2, origin=3.0), "origin"),
        (lambda: jb.fit(DAYS.astype("M8[D]"), NOISE, CYCLE), "must be a duration"),
        (lambda: jb.fit(DAYS, NOISE, CYCLE, method=jb.Refined()), "plain axis"),
    ],
)
def test_bad_axes_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize("count", [1, 7, 60])
def test_harmonics_match_their_formula(count):
    features, t = periodic_features(count, 1e-9), np.linspace(-1, 1, 301, dtype=np.float32)
    angles = np.pi * np.outer(t.astype(float), np.arange(1, count + 1))
    exact = np.column_stack([np.ones(301), 2**0.5 * np.cos(angles), 2**0.5 * np.sin(angles)])
    phi, allowance, _ = jax.jit(lambda f: f.expand(Points(t[:, None]), np.zeros(1)))(features)
    assert np.all(np.linalg.norm(phi - exact, axis=1) <= allowance)
    assert allowance.max() < 1e-3


@pytest.mark.first
def test_a_cycle_holds_at_every_x(folded):
    x = np.concatenate([np.linspace(-3, 3, 101), 1e6 + np.linspace(0, 1, 50)])
    holds(folded(x), light(x), 0.1)
    assert np.isinf(folded([np.inf, np.nan])).all()
    np.testing.assert_allclose(record_of(folded).rows()[0], DAYS, rtol=1e-9)
    assert "repeats every 0.937" in folded.summary()
    near = np.float32([0.3, 400.2])
    holds(jax.jit(lambda x: folded(x))(near), light(near.astype(float)), 0.1)


def test_questions_on_a_cycle(folded):
    for start, end in ((0.1, 0.5), (0.9, 1.0), (5.2, 0.3), (-2.0, 30.0)):
        area = quad(light, start, end, limit=500)[0]
        holds(folded.integral(start, end), area, 0.1 * abs(end - start))
    x, step = np.array([0.2, 1000.4]), 1e-5
    holds(folded.derivative(x), (light(x + step) - light(x - step)) / (2 * step), 2)
    grid = np.linspace(0, 0.937, 5001)
    top = folded.maximum()
    holds((top.lower, top.upper), light(grid).max(), 0.1)
    assert top.contains(grid[light(grid).argmax()] + 5 * 0.937)
    for start, end in folded.above(2.0):
        assert light(np.linspace(start, end)).min() > 2
    assert folded.above(2.0)[-1][1] == 0.937


def test_a_cycle_of_dates():
    seconds = 1_700_000_000 + (DAYS - 5e4) * 3e3 // 1
    y = np.cos(2 * np.pi * seconds / 86400) + NOISE
    band = jb.fit(seconds.astype("M8[s]"), y, jb.Periodic("1d", 3, 1.5, origin="2023-11-15"))
    holds(band(["2031-01-01T00:00", "1999-05-05T12:00"]), [1, -1], 0.1)
    [(start, end)] = band.minimum().intervals()
    assert np.datetime64("2023-11-15T10") < start < end < np.datetime64("2023-11-15T14")
    assert (
        pickle.loads(pickle.dumps(band)).space
        == band.space
        == pickle.loads(pickle.dumps(band.space))
    )


def test_a_memory_on_a_cycle_runs_along_x_itself():
    """Folded, these rows would all lie within one memory."""
    x = np.arange(300) * 0.61
    band = jb.fit(x, light(x) + NOISE, CYCLE, jb.Correlated(1.0))
    holds(band(x), light(x), 0.2)


def test_a_difference_keeps_each_band_on_its_own_axis(logged, folded):
    gap, x = jb.compare(logged, folded), np.array([0.01, 3.0, 77.0])
    holds(gap(x), response(x) - light(x), 0.3)
    area = quad(lambda x: response(x) - light(x), 1, 9, limit=200)[0]
    holds(gap.integral(1.0, 9.0), area, 1.0)
    [(start, end)] = gap.below(1.0)
    assert (start, end) == (1e-3, 100)
    assert len(gap.crossing(-2.0)) > 100


def test_known_values_cut_the_band():
    y = response(DOSES).clip(-0.7) + NOISE
    free, cut = (
        jb.fit(DOSES, y, jb.BandLimited(0.1, 1.2, **DECADES, values=values))
        for values in (None, (-0.7, 0.5))
    )
    x = np.geomspace(1e-3, 100, 200)
    (lower, upper), bounds = np.asarray(free(x)), np.asarray(cut(x))
    failed = (lower > 0.5) | (upper < -0.7)
    assert 0 < failed.sum() < 100
    expected = np.where(failed, [[-0.7], [0.5]], np.clip([lower, upper], -0.7, 0.5))
    np.testing.assert_allclose(bounds, expected, atol=1e-6)
    assert cut.maximum().upper <= 0.5
    assert "with values of -0.7 to 0.5" in " ".join(cut.summary().split())
    assert "beyond its stated values" in " ".join(cut.summary().split())


def test_replicates_on_a_log_axis():
    x = np.array([0.01, 1.0, 100.0])
    band = jb.fit_replicates(x, np.log10(x) + NOISE[:24].reshape(8, 3), scale="log")
    holds(band([0.01, 0.1, 10.0]), [-2, -1, 1], 0.4)


def test_axes_are_saved(logged, folded, tmp_path):
    for band in (logged, folded):
        band.save(tmp_path / "a.band")
        again = jb.load(tmp_path / "a.band")
        assert again.space == band.space
        np.testing.assert_array_equal(again([0.5, 7.0]), band([0.5, 7.0]))


@pytest.mark.parametrize(
    "space", [CYCLE, jb.KernelBall(jb.SquaredExponential(2.0), 2.0, values=(-1, 1), **DECADES)]
)
def test_coverage_on_the_axes(space):
    found = jb.coverage(space, 80, 64, jb.Gaussian(), confidence=0.5, m=40, points=64)
    assert found.covered.sum() >= binom.ppf(1e-3, 64, 0.5)
    assert found.failed == found.trivial == 0
