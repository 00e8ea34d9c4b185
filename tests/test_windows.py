"""Long signals, fitted in windows."""

import io

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxband as jb
from jaxband._base.noise import noise_traits
from jaxband._core import stages
from jaxband._kernel.windows import route as windows
from jaxband.simulate import Curves, Errors
from tests.helpers import assert_at_least, covers, unbounded, width

START, LENGTH, SEAM = 1000.0, 90.0, 1015.0
SPACE = jb.BandLimited(0.5, 3.0, (START, START + LENGTH), 7.0)  # Six cores of 15.
FINE = np.linspace(START, START + LENGTH, 9001)
OMEGA = np.array([np.pi, 1.3, 0.05])


def curve(x, order=0):
    """Its derivative of an order, or its antiderivative."""
    waves = np.sin(np.multiply.outer(x, OMEGA) + order * np.pi / 2) @ OMEGA**order
    return waves + {0: 7, -1: 7 * np.asarray(x)}.get(order, 0)


def sample(seed=0, sd=0.3, n=1900):
    rng = np.random.default_rng(seed)
    x = START + LENGTH * rng.random(n)
    return x, curve(x) + rng.normal(0, sd, n)


X, Y = sample()


@pytest.fixture(autouse=True)
def _windows_from_80_half_waves(monkeypatch):
    flips = jb.Symmetric(), jb.Invariant(jb.SignFlips([0, 1]))
    for noise in (*flips, jb.Gaussian(), jb.SubGaussian(1.0)):
        monkeypatch.setattr(type(noise_traits(noise)), "longest_whole", 80)


@pytest.mark.parametrize(
    ("noise", "most"),
    [
        (jb.Symmetric(), 0.8),
        (jb.Invariant(jb.SignFlips(np.argsort(np.argsort(X)) // 2)), 1.15),
        pytest.param(jb.Robust(), 1.0, marks=pytest.mark.slow),
        (jb.Gaussian(), 0.62),
        (jb.SubGaussian(0.3), 0.72),
    ],
)
def test_each_model_covers_across_the_seams(noise, most, precision):
    band = jb.fit(X, Y, SPACE, noise)
    assert covers(band(FINE), curve(FINE))
    assert width(band(FINE)) < most
    assert covers(band(FINE), band.estimate(FINE))
    assert np.abs(band.estimate(FINE) - curve(FINE)).mean() < 0.07
    around = [SEAM - 1e-5, SEAM + 1e-5]
    assert np.abs(np.diff([*band(around), band.estimate(around)])).max() < 1e-3


def test_windows_are_about_as_narrow_as_one_fit(monkeypatch):
    def typical():
        return np.mean([width(jb.fit(*sample(k), SPACE, key=k)(FINE)) for k in range(4)])

    in_windows = typical()
    monkeypatch.undo()
    assert in_windows < 1.1 * typical()


@pytest.mark.parametrize("sd", [0.3, 1e-3])
def test_every_question(sd, precision):
    band, rng = jb.fit(*sample(1, sd), SPACE), np.random.default_rng(0)
    a = np.concatenate([START + LENGTH * rng.random(40), [START, SEAM, SEAM, SEAM - 0.1, SEAM]])
    b = np.concatenate([a[:40][::-1], [START + LENGTH, SEAM, SEAM + 30, SEAM + 0.1, START]])
    scale = max(sd, 0.004) if precision == "float32" else sd
    highest, lowest = band.maximum(), band.minimum()
    for bounds, truth, most in [
        (band.derivative(FINE[::10]), curve(FINE[::10], 1), 22),
        (band.difference(a, b), curve(a) - curve(b), 8),
        (band.difference(SEAM - 0.01, SEAM + 0.01), curve(SEAM - 0.01) - curve(SEAM + 0.01), 1.7),
        (band.integral(a, b), curve(b, -1) - curve(a, -1), 70),
        (band.integral(START, START + LENGTH), np.diff(curve(FINE[[0, -1]], -1))[0], 240),
        ((highest.lower, highest.upper), curve(FINE).max(), 5),
        ((lowest.lower, lowest.upper), curve(FINE).min(), 4.5),
    ]:
        assert covers(bounds, truth)
        assert width(bounds) < most * scale
    assert highest.contains(FINE[curve(FINE).argmax()])
    assert unbounded(band([START - 1, np.nan]))
    assert unbounded(band.integral(START - 1, SEAM))


def test_precise_data_keep_the_small_ridge_at_the_ends(precision):
    """One row lies within 0.18 of the start, so the half without it must extrapolate there."""
    widths = np.diff(jb.fit(*sample(1, 1e-3), SPACE)(FINE), axis=0)[0]
    assert widths.max() < {"float32": 1.3, "float64": 0.75}[precision]
    assert widths[100:-100].max() < 2.2 * np.median(widths)


@pytest.mark.parametrize(
    ("precision", "noise"),
    [
        ("float32", jb.Symmetric()),
        ("float64", jb.Symmetric()),
        pytest.param("float32", jb.Robust(), marks=pytest.mark.slow),
        ("float64", jb.Robust()),
        ("float32", jb.Gaussian()),
        ("float64", jb.Gaussian()),
    ],
    indirect=["precision"],
)
def test_uneven_inputs_and_a_gap_longer_than_a_window(noise, precision):
    rng = np.random.default_rng(2)
    x = np.concatenate([X[(X < 1025) | (X > 1065)], rng.uniform(1070, 1072, 500)])
    band = jb.fit(x, curve(x) + rng.normal(0, 0.3, len(x)), SPACE, noise)
    assert covers(band(FINE), curve(FINE))
    np.testing.assert_allclose(band(1045.0), (4, 10), atol=1e-4)
    assert width(band(FINE[:2000])) < 0.9
    assert "gap in x from 102" in band.summary()


def test_the_width_follows_the_noise_from_window_to_window(precision):
    y = curve(X) + np.random.default_rng(0).normal(0, np.where(X < 1060, 0.05, 1))
    band = jb.fit(X, y, SPACE)
    assert covers(band(FINE), curve(FINE))
    assert width(band(FINE[:5000])) < 0.17


def test_traced_fits_agree_and_are_differentiable():
    def bounds(x, y, weights, cutoff):
        space = jb.BandLimited(cutoff, 3.0, SPACE.domain, 7.0, max_cutoff=0.5)
        band = jb.fit(x, y, space, m=40, weights=weights)
        return jnp.stack([*band(FINE[700::1000]), *band.integral(FINE[700::1000], SEAM + 1)])

    weights = np.where(np.arange(len(X)) % 7, 1.0, 0)
    arguments = np.where(weights, X, np.nan), Y, weights, 0.499
    run = jax.jit(
        lambda x, y, cutoff, d: jax.jvp(lambda y: bounds(x, y, weights + 0 * y, cutoff), (y,), (d,))
    )
    step = np.random.default_rng(0).normal(size=len(Y))
    values, slopes = run(arguments[0], Y, 0.499, step)
    np.testing.assert_allclose(values, bounds(*arguments), atol=1e-6)
    ahead, behind = (run(arguments[0], Y + s * step, 0.499, step)[0] for s in (1e-6, -1e-6))
    np.testing.assert_allclose(slopes, (ahead - behind) / 2e-6, atol=1e-4)


def test_an_overfull_window_is_thinned_under_jit():
    x = np.concatenate([X[:900], np.random.default_rng(0).uniform(1070, 1072, 1000)])
    band = jax.jit(lambda x, y: jb.fit(x, y, SPACE, jb.SubGaussian(0.3)))(
        x, curve(x) + Y - curve(X)
    )
    assert covers(band(FINE), curve(FINE))
    assert width(band(FINE)) < 1.2


def test_an_overfull_window_is_thinned_at_random():
    """Every second row would here be one with positive noise, or every one with negative."""
    x = np.concatenate(
        [np.where(X[:900] > 1055, X[:900] - 45, X[:900]), np.linspace(1068, 1071, 1000)]
    )
    noise = np.append((Y - curve(X))[:900], np.tile([0.3, -0.3], 500))
    ask = jax.jit(lambda x, y: jb.fit(x, y, SPACE, jb.SubGaussian(0.3))(1069.5))
    assert covers(ask(x, curve(x) + noise), curve(1069.5))


@pytest.mark.parametrize(
    ("noise", "confidence"), [(jb.Symmetric(), 0.5), (jb.Gaussian(), 0.5), (jb.Gaussian(), 0.95)]
)
@pytest.mark.slow_cases("noise0")
def test_coverage_on_the_boundary(noise, confidence):
    samplers = {"sample_curve": Curves(SPACE, True), "sample_noise": Errors("normal", 0.1)}
    result = jb.coverage(
        SPACE, 1400, 100, noise, confidence=confidence, m=20, points=2000, **samplers
    )
    assert_at_least(result.covered, confidence)
    assert result.width_quantiles[0.5] < 0.4


def test_computing_each_window_twice_changes_nothing(monkeypatch):
    expected, seen = jb.fit(X, Y, SPACE)(FINE), []
    monkeypatch.setattr(windows, "_MOST_KEPT", 0)
    token = stages.PROGRESS.set(lambda indices: seen.append(len(indices)) or indices)
    np.testing.assert_array_equal(jb.fit(X, Y, SPACE)(FINE), expected)
    stages.PROGRESS.reset(token)
    assert seen == [6, 6]


def test_save_plot_diagnose_and_contradict(tmp_path):
    band = jb.fit(X, Y, SPACE)
    band.save(tmp_path / "band")
    loaded = jb.load(tmp_path / "band")
    np.testing.assert_array_equal(loaded(FINE), band(FINE))
    ax = jb.plot(loaded, Figure().subplots(), levels=[0.9])
    ax.figure.savefig(io.BytesIO())
    np.testing.assert_allclose(ax.lines[1].get_xydata(), np.column_stack([X, Y]))
    assert "lack_of_fit" not in jb.diagnose(loaded).flagged
    assert (loaded.radius, loaded.norm_bound, loaded.anchors) == (None, None, None)
    with pytest.warns(jb.BandWarning, match="contradict"):
        assert unbounded(jb.fit(X, Y + 9 * (abs(X - 1050) < 9), SPACE)(FINE))


def test_past_a_thousand_degrees_of_freedom(monkeypatch):
    monkeypatch.undo()
    space, rng = jb.BandLimited(0.5, 3.0, (0, 1300), 7.0), np.random.default_rng(0)
    x = rng.uniform(0, 1300, 13_000)
    y = curve(x) + rng.normal(0, 0.3, len(x))
    assert covers(jb.fit(x, y, space, jb.SubGaussian(0.3))(x), curve(x))
    diagnosis = jb.diagnose(x, y + 0.3 * np.sin(6 * x) * (x > 1000), space)
    assert "about 0.95" in diagnosis.findings["lack_of_fit"].advice
    assert "lack_of_fit" in diagnosis.flagged
    with pytest.raises(ValueError, match=r"limit is 1000.*needs fit, and Direct"):
        jb.fit(x, y, space, jb.Exchangeable())


@pytest.mark.parametrize("noise", [jb.Symmetric(), jb.Robust()])
def test_a_thin_stretch_does_not_widen_the_rest(noise):
    kept, far = (X < 1055) | (X > 1085), FINE[:5000]

    def typical(extra):
        rng = np.random.default_rng(extra)
        x = np.append(X[kept], rng.uniform(1055, 1085, extra))
        y = np.append(Y[kept], curve(x[kept.sum() :]) + rng.normal(0, 0.3, extra))
        bounds = jb.fit(x, y, SPACE, noise)(far)
        assert covers(bounds, curve(far))
        return np.mean(np.diff(bounds, axis=0))

    assert max(map(typical, (60, 85))) < 1.15 * typical(0)
