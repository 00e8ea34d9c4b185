"""The bounds for each shape, beside linear programs and brute force."""

import functools
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import binom

import jaxband as jb
from benchmarks.shape_rivals import critical_value, increasing_band
from jaxband._band.band import single_record
from jaxband._shapes.statements import Statements
from tests.helpers import assert_at_least, observed
from tests.reference.shapes import QUERIES, SETTINGS, extremes, programs, shape_data
from tests.reference.standard import width

X = np.sort(np.random.default_rng(0).random(14))
BETWEEN = np.array([-0.2, 0.13, 0.38, 0.61, 0.9, 1.3])
GRID = np.sort(np.append(X, BETWEEN))
AT_X = np.eye(len(GRID))[np.searchsorted(GRID, X)]
CASES = {
    "nothing": (jb.Shape(), np.sin),
    "increasing": (jb.Shape("increasing"), lambda x: 1.0 * (x > 0.5) + x),
    "falling, with limits": (
        jb.Shape("decreasing", values=(-1, 0.05)),
        lambda x: -np.clip(x, 0, 1),
    ),
    "slope": (jb.Shape(slope=(-1.0, 3.0)), lambda x: np.maximum(-x, 3 * x - 2)),
    "convex": (jb.Shape("convex"), lambda x: 4 * (x - 0.5) ** 2),
    "saturating": (jb.Shape("increasing", "concave"), lambda x: -np.exp(-3 * x)),
    "curvature": (jb.Shape(curvature=9.0), lambda x: np.sin(3 * x)),
    "peaked": (jb.Shape("peaked"), lambda x: 2 * np.exp(-20 * (x - 0.5) ** 2)),
}


def assert_outside(bounds, exact, slack=1e-7):
    lower, upper = np.asarray(bounds, float)
    assert np.all(lower <= exact[0] + slack)
    assert np.all(upper >= exact[1] - slack)


def has_shape(shape, grid, values):
    return any(np.all(matrix @ values <= bound + 1e-6) for matrix, bound in programs(shape, grid))


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.first] * (n == "increasing")) for n in CASES]
)
@pytest.mark.slow_cases("saturating")
def test_a_certain_band_beside_its_linear_program(name):
    shape, curve = CASES[name]
    y = curve(X) + np.random.default_rng(1).uniform(-0.1, 0.1, len(X))
    band = jb.fit(X, y, shape, jb.Bounded(0.1))
    statements = np.vstack([AT_X, -AT_X]), np.append(y + 0.1, 0.1 - y)
    exact, bounds = extremes(shape, GRID, statements, np.eye(len(GRID))), np.array(band(GRID))
    assert_outside(bounds, exact)
    known = np.isfinite(exact).all(axis=0)
    if name in ("nothing", "increasing", "falling, with limits", "slope"):
        np.testing.assert_allclose(bounds, exact, atol=1e-6)
    else:
        assert np.median(np.diff(bounds.T[known]) / np.diff(exact.T[known])) < 1.05
    estimate = np.asarray(band.estimate(GRID))
    assert_outside(bounds, (estimate, estimate))
    # Cutting it to so narrow a band can bend it past a limit on the curvature.
    assert name == "curvature" or has_shape(shape, GRID, estimate)

    first, second = np.array([[2, 5, 9, 17, 4], [3, 12, 10, 1, 4]])
    changes = np.eye(len(GRID))[first] - np.eye(len(GRID))[second]
    found = band.difference(GRID[first], GRID[second])
    assert_outside(found, extremes(shape, GRID, statements, changes))
    fine = np.linspace(X[0], X[-1], 20001)
    truth, (lower, upper) = curve(fine), band(fine)
    slopes = (curve(GRID + 1e-7) - curve(GRID - 1e-7)) / 2e-7
    assert_outside(band.derivative(GRID), (slopes, slopes), 1e-5)
    assert_outside(band.integral(X[0], X[-1]), [np.trapezoid(truth, fine)] * 2)
    if np.isfinite([lower, upper]).all():
        areas = np.trapezoid(np.array([lower, upper]), fine)
        np.testing.assert_allclose(band.integral(X[0], X[-1]), areas, atol=0.02)
        assert np.max(upper) <= band.maximum().upper <= np.max(upper) + 0.05
    assert band.maximum().lower <= truth.max() <= band.maximum().upper
    assert band.minimum().lower <= truth.min() <= band.minimum().upper


def statements_of(band):
    """Each stretch's rows in the order of x, and the statements for f and for −f."""
    record = single_record(band, "statements")
    risk = 1 - Fraction(str(record.confidence))
    statements, _, sizes = Statements.of(record.space, record.noise, record.data, risk)

    @jax.jit
    def made(statements, critical):
        return statements.upper_bounds(sizes, critical)

    sides = jax.device_get(made(statements, record.result.critical))
    edges, stretches = sides[0].cells.edges, sides[0].stretches
    return np.stack([edges[stretches.first], edges[stretches.end]], axis=1), sides


@pytest.mark.parametrize("name", ["increasing", "slope", "convex", "curvature", "peaked"])
def test_means_beside_their_linear_program(name):
    shape, curve = CASES[name]
    y = curve(X) + np.random.default_rng(2).normal(0, 0.05, len(X))
    band = jb.fit(X, y, shape, jb.SubGaussian(0.05))
    spans, (upper, _) = statements_of(band)
    used = spans[:, 1] > spans[:, 0]
    means = np.array([np.eye(len(X))[a:b].mean(axis=0) for a, b in spans[used]])
    margins = upper.margin[used]
    tails = 2 * np.exp(-np.diff(spans[used])[:, 0] * margins**2 / (2 * 0.05**2))
    assert 0.0499 < tails.sum() <= 0.05
    matrix = means @ AT_X
    statements = np.vstack([matrix, -matrix]), np.append(means @ y + margins, margins - means @ y)
    exact, bounds = extremes(shape, GRID, statements, np.eye(len(GRID))), np.array(band(GRID))
    assert_outside(bounds, exact)
    known = np.isfinite(exact).all(axis=0)
    assert np.median(np.diff(bounds.T[known]) / np.diff(exact.T[known])) < 1.25
    assert has_shape(shape, GRID, np.asarray(band.estimate(GRID)))


@pytest.mark.parametrize("level", [0.5, 0.8])
def test_signs_by_brute_force(level):
    rng = np.random.default_rng(3)
    x = np.sort(rng.random(100)).round(2)
    y = x + rng.normal(0, 0.3, 100)
    band = jb.fit(x, y, jb.Shape("increasing"), jb.Quantile(level), confidence=0.8)
    spans, (high, low) = statements_of(band)
    upper, lower = np.full(len(QUERIES), np.inf), np.full(len(QUERIES), -np.inf)
    for (a, b), up, down in zip(spans, high.need, low.need, strict=True):
        if up <= b - a:
            upper = np.minimum(upper, np.where(x[a] >= QUERIES, np.sort(y[a:b])[up - 1], np.inf))
        if down <= b - a:
            lower = np.maximum(
                lower, np.where(x[b - 1] <= QUERIES, np.sort(y[a:b])[-down], -np.inf)
            )
    np.testing.assert_allclose(band(QUERIES), (lower, upper), atol=1e-12)
    below = np.pad(np.cumsum(rng.random((4000, 100)) < level, axis=1), ((0, 0), (1, 0)))
    counts = below[:, spans[:, 1]] - below[:, spans[:, 0]]
    held = (counts < high.need) & (np.diff(spans)[:, 0] - counts < low.need)
    assert 0.76 < held.all(axis=1).mean() < 0.88


@pytest.mark.parametrize("name", ["slope", "convex", "curvature", "peaked"])
def test_no_curve_that_the_signs_allow_leaves_the_band(name):
    """Linear programs find extreme curves that keep each row on the side of the truth."""
    shape, curve = CASES[name]
    x, y = (np.asarray(part) for part in shape_data(curve, 4, 48))
    x, y = x[np.argsort(x)], y[np.argsort(x)]
    band = jb.fit(x, y, shape, confidence=0.5, key=1)
    spans, (high, low) = statements_of(band)
    bounds, rng, checked = np.array(band(x)), np.random.default_rng(0), 0
    for _ in range(12):
        side = np.sign(y - curve(x) - rng.normal(0, 0.05) - rng.normal(0, 0.1) * (x - 0.5))
        below = np.pad(np.cumsum(side < 0), (1, 0))[spans] @ [-1, 1]
        if np.all((below < high.need) & (np.diff(spans)[:, 0] - below < low.need)):
            some = rng.choice(48, 2 if name == "peaked" else 8)
            exact = extremes(shape, x, (np.diag(side), side * y), np.eye(48)[some])
            assert_outside(bounds[:, some], exact)
            checked += np.isfinite(exact).any()
    assert checked


def test_one_site_gives_the_interval_of_order_statistics():
    y = np.random.default_rng(0).exponential(size=60)
    band = jb.fit(np.zeros(60), y, jb.Shape(), jb.Quantile(0.7), m=4000)
    below = [np.sum(y < end) for end in np.array(band(0.0))]
    assert 0.94 < np.diff(binom.cdf(np.array(below) - [0, 1], 60, 0.7)) < 0.985
    assert np.isinf(band(0.1)).all()


def test_narrower_than_dumbgen_and_johns():
    shape, curve = SETTINGS["increasing, logistic"]
    found = []
    for key in range(10):
        x, y = shape_data(curve, key)
        bands = [jb.fit(x, y, shape, noise, key=key) for noise in (jb.Symmetric(), jb.Gaussian())]
        theirs = increasing_band(x, y, QUERIES, critical_value(500))
        found.append([*(width(band(QUERIES)) for band in bands), width(theirs)])
    signs, means, theirs = np.median(found, axis=0)
    assert signs <= 1.03 * theirs
    assert means <= 0.92 * signs


@pytest.mark.parametrize(
    ("file", "columns", "shape", "noise", "most"),
    [
        ("dnase.csv", ("conc", "density"), "increasing", jb.Symmetric(), 0.55),
        ("ryegrass.csv", ("conc", "rootl"), "decreasing", jb.Gaussian(), 2.8),
    ],
)
def test_width_on_dose_response_tables(file, columns, shape, noise, most):
    table = np.genfromtxt(observed(file), delimiter=",", names=True)
    x, y = (table[name] for name in columns)
    assert width(jb.fit(x, y, jb.Shape(shape), noise)(np.linspace(x.min(), x.max(), 201))) <= most


def tied_and_sorted(rng, curve):
    x = np.repeat(np.linspace(0, 1, 10), 6)
    y = curve(x) + rng.normal(0, 0.2, 60)
    return x, y[np.lexsort((y, x))]


def discrete(rng, curve):
    x = rng.random(60)
    return x, curve(x) + rng.choice([0, 1, 5], 60, p=[0.5, 0.3, 0.2])


def gaussian(rng, curve):
    x = rng.random(60)
    return x, curve(x) + rng.normal(0, 0.2, 60)


def skewed(rng, curve):
    x = rng.random(60)
    return x, curve(x) + (0.1 + x) * (rng.exponential(size=60) - np.log(5))


RISING, JUMP = jb.Shape("increasing"), lambda x: 1.0 * (x > 0.5)


@pytest.mark.parametrize(
    ("shape", "curve", "draw", "noise"),
    [
        (RISING, np.zeros_like, gaussian, jb.Symmetric()),
        (RISING, np.zeros_like, tied_and_sorted, jb.Robust()),
        (RISING, np.zeros_like, tied_and_sorted, jb.Gaussian()),
        (RISING, np.zeros_like, gaussian, jb.Gaussian()),
        (RISING, np.zeros_like, discrete, jb.Quantile()),
        (RISING, np.zeros_like, skewed, jb.Quantile(0.8)),
        (RISING, JUMP, gaussian, jb.Symmetric()),
        (jb.Shape("peaked"), np.zeros_like, gaussian, jb.Symmetric()),
        (CASES["slope"][0], lambda x: 3 * x, tied_and_sorted, jb.Symmetric()),
        (jb.Shape("convex"), lambda x: 2 * x, discrete, jb.Quantile()),
        (CASES["curvature"][0], lambda x: 4.5 * x**2, gaussian, jb.Symmetric()),
    ],
)
@pytest.mark.slow_cases("shape10-", "shape9-")
def test_coverage_at_one_half_on_the_edge_of_a_class(shape, curve, draw, noise):
    rng, points, hits = np.random.default_rng(5), np.linspace(-0.1, 1.1, 121), []

    searched = shape.curvature or shape.slope or "convex" in shape.shapes
    effort = {"xla_backend_optimization_level": 2 if searched else 0}

    @functools.partial(jax.jit, compiler_options=effort)
    def fitted(x, y, key):
        band = jb.fit(x, y, shape, noise, confidence=0.5, key=jax.random.key(key), m=100)
        return band.ok, band(jnp.append(points, x))

    for key in range(75 if searched else 200):
        x, y = draw(rng, curve)
        ok, (lower, upper) = jax.device_get(fitted(x, y, key))
        truth = curve(np.append(points, x))
        hits.append(ok and np.all((lower <= truth) & (truth <= upper)))
    assert_at_least(hits, 0.5)
    assert not all(hits)
