"""A band for a shape does what the others do, and says why when the data refute it."""

import pickle
import re

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import jaxband as jb
from jaxband._cli.main import main
from jaxband.simulate import Curves
from jaxband.sklearn import BandRegressor
from tests.helpers import assert_at_least, compilations, covers
from tests.reference.shapes import programs, shape_data

RISING, BENT = jb.Shape("increasing"), jb.Shape(curvature=9.0)
X, Y = shape_data(np.sin, 0, 100)
POINTS = np.linspace(0.3, 0.7, 9)
PAIRS = [(RISING, jb.Symmetric()), (RISING, jb.Gaussian()), (BENT, jb.Symmetric())]


@pytest.mark.parametrize(("shape", "noise"), PAIRS)
@pytest.mark.slow_cases("shape2")
def test_transformations(shape, noise):
    def widths(x, y, points):
        lower, upper = jb.fit(x, y, shape, noise)(points)
        return jnp.sum(upper - 2 * lower), jnp.stack([lower, upper])

    both = jax.jit(jax.vmap(jax.value_and_grad(widths, (1, 2), has_aux=True), (None, 0, None)))
    (_, bounds), (by_y, by_points) = both(X, np.stack([Y, Y + 1]), POINTS)
    np.testing.assert_allclose(bounds[0], widths(X, Y, POINTS)[1], atol=1e-6)
    np.testing.assert_allclose(bounds[1], bounds[0] + 1, atol=0.01)
    move, step = np.random.default_rng(0).normal(size=109), 1e-7
    ends = [widths(X, Y + h * move[:100], POINTS + h * move[100:])[0] for h in (step, -step)]
    found = np.concatenate([by_y[0], by_points[0]]) @ move
    assert float(found) == pytest.approx(float(ends[0] - ends[1]) / (2 * step), rel=1e-3)


def test_the_gradient_is_right_without_vmap_too():
    """XLA may round one value in two ways, which misleads the derivative of `jnp.minimum`."""

    def total(y):
        lower, upper = jb.fit(X, y, BENT)(POINTS)
        return jnp.sum(upper - 2 * lower)

    move, step = np.random.default_rng(0).normal(size=100), 1e-7
    expected = (total(Y + step * move) - total(Y - step * move)) / (2 * step)
    np.testing.assert_allclose(jax.jit(jax.grad(total))(Y) @ move, expected, rtol=1e-5)


def test_a_traced_bound_and_lowering_for_cuda():
    def fit(x, y, most):
        return jb.fit(x, y, jb.Shape("concave", slope=(0.0, most)), jb.Quantile(0.3))(POINTS)

    assert jax.export.export(jax.jit(fit), platforms=["cuda"])(X, Y, 2.0).platforms == ("cuda",)


@pytest.mark.parametrize(("shape", "noise"), [*PAIRS, (jb.Shape(slope=1.0), jb.Noiseless())])
def test_float32_rounds_outward(shape, noise):
    x = 1e4 + X
    y = 300 + (x - 1e4 if noise == jb.Noiseless() else Y)
    points = np.append(1e4 + POINTS, x[(X > 0.3) & (X < 0.7)])
    exact = np.array(jb.fit(x, y, shape, noise)(points))
    with jax.enable_x64(False):
        lower, upper = np.array(jb.fit(x, y, shape, noise)(points), float)
    slack = 0.003 if shape == BENT else 0  # The search for tangents tries other slopes.
    assert covers((lower - slack, upper + slack), exact)
    assert np.median(upper - lower - np.diff(exact.T)[:, 0]) < 0.02


def test_float32_keeps_the_side_of_a_jump():
    x = np.array([0, 1 - 1e-12, 1 + 1e-12, 2])
    with jax.enable_x64(False):
        band = jb.fit(x, [0, 0, 5, 5], RISING, jb.Noiseless())
        bounds = band([1 - 2e-12, 1.0, 1 + 2e-12])
    np.testing.assert_allclose(bounds, [[0, 0, 5], [0, 5, 5]], atol=1e-4)


def test_a_new_data_set_compiles_nothing():
    jb.fit(X, Y, RISING)(POINTS)
    with compilations() as log:
        jb.fit(*shape_data(np.exp, 1, 117), RISING, confidence=0.9, key=3)(POINTS[:5] * 7)
    assert not log


@pytest.mark.parametrize("noise", [jb.Symmetric(), jb.Gaussian(), jb.Bounded(1.0)])
@pytest.mark.parametrize("n", [1, 2, 5])
def test_a_few_rows_give_a_valid_band(noise, n):
    band = jb.fit(X[:n], Y[:n], RISING, noise)
    lower, upper = band(POINTS)
    assert np.all((lower <= np.sin(POINTS)) & (np.sin(POINTS) <= upper))
    assert np.isfinite(band.estimate(POINTS)).all()
    assert "nan" not in band.summary()


def test_weights_of_zero_remove_rows():
    x, y, weights = np.append(X, [np.nan, 0.5]), np.append(Y, [1, np.nan]), [1.0] * 100 + [0, 0]
    expected = jb.fit(X, Y, RISING)(POINTS)
    np.testing.assert_array_equal(jb.fit(x, y, RISING, weights=weights)(POINTS), expected)
    traced = jax.jit(lambda w: jb.fit(x, y, RISING, weights=w)(POINTS))(np.array(weights))
    np.testing.assert_allclose(traced, expected)


def test_dates_are_kept_through_saving_and_pickling(tmp_path):
    days = pd.Timestamp("2020-01-01", tz="Europe/Paris") + pd.to_timedelta(100 * X, "D")
    asked = days.min() + pd.to_timedelta(100 * (POINTS - X.min()), "D")
    band = jb.fit(days, Y, RISING)
    np.testing.assert_allclose(band(asked), jb.fit(X, Y, RISING)(POINTS))
    band.save(tmp_path / "band")
    for copy in (jb.load(tmp_path / "band"), pickle.loads(pickle.dumps(band))):
        np.testing.assert_array_equal(copy(asked), band(asked))
        assert copy.summary() == band.summary()
    assert "2020-0" in band.summary()
    assert jb.plot(band).collections


def test_a_domain_limits_the_band():
    band = jb.fit(X, Y, jb.Shape("increasing", values=(-1, 2), domain=(0, 2)))
    assert band.maximum().upper == pytest.approx(2)
    assert np.isinf(band(3.0)).all()
    with pytest.warns(jb.BandWarning, match="outside"):
        band.estimate(3.0)


def test_a_quantile_of_a_band_limited_curve():
    rng = np.random.default_rng(0)
    x = rng.random(120)
    y = np.sin(3 * x) + rng.exponential(0.2, 120) - 0.2 * np.log(4)
    lower, upper = jb.fit(x, y, jb.BandLimited(0.5, 1.0), jb.Quantile(0.75))(POINTS)
    assert covers((lower, upper), np.sin(3 * POINTS))
    assert np.max(upper - lower) < 0.8


def test_the_regressor():
    model = clone(BandRegressor(RISING, jb.Quantile(0.5))).fit(X[:, None], Y)
    band = jb.fit(X, Y, RISING)
    np.testing.assert_allclose(model.predict(POINTS[:, None]), band.estimate(POINTS))
    model.set_params(space__shapes=("decreasing",), noise__level=0.6)
    assert (model.space, model.noise) == (jb.Shape("decreasing"), jb.Quantile(0.6))


@pytest.mark.parametrize("boundary", [False, True])
@pytest.mark.parametrize(
    "shape",
    [
        *map(jb.Shape, ["increasing", "decreasing", "convex", "concave", "peaked"]),
        jb.Shape("increasing", "concave", values=(0, 1), domain=(2, 5)),
        jb.Shape("peaked", slope=(-1, 2), curvature=3.0, values=(None, 0)),
    ],
)
def test_random_curves_have_the_shape(shape, boundary):
    grid = np.linspace(*shape.domain or (0, 1), 41)
    draw = Curves(shape, boundary=boundary)
    for key in jax.random.split(jax.random.key(0), 6):
        values = np.asarray(draw(key)(grid))
        assert any(np.all(a @ values <= b + 1e-7) for a, b in programs(shape, grid))


def test_a_coverage_study():
    study = jb.coverage(RISING, noise=jb.Quantile(0.7), n=80, trials=200, confidence=0.5, m=100)
    assert_at_least(np.asarray(study.covered), 0.5)


def test_a_contradiction_names_its_stretches():
    y = np.where((X > 0.2) & (X < 0.5), 3.0, 0.0) + Y / 10
    with pytest.warns(jb.BandWarning, match="never falls") as caught:
        band = jb.fit(X, y, RISING)
    assert band.status == jb.Status.CONTRADICTION
    spans = re.findall(r"too (high|low) at x = ([\d.]+) to ([\d.]*\d)", str(caught[0].message))
    (_, *high), (_, *low) = spans
    assert 0.1 < float(high[0]) < float(high[1]) <= float(low[0])
    assert np.median(y[(float(high[0]) <= X) & (float(high[1]) >= X)]) > 2
    assert np.median(y[(float(low[0]) <= X) & (float(low[1]) >= X)]) < 1


@pytest.mark.parametrize(
    ("name", "y", "least"),
    [("slope", 5 * X, 5), pytest.param("curvature", 4 * X**2, 8, marks=pytest.mark.slow)],
)
def test_a_contradiction_gives_the_least_bound(name, y, least):
    with pytest.warns(jb.BandWarning, match=f"need a {name}") as caught:
        jb.fit(X, y, jb.Shape(**{name: 1.0}), jb.Bounded(0.001))
    found = float(re.search(r"of ([\d.]+) or more", str(caught[0].message))[1])
    assert 0.98 * least < found <= least


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jb.Shape("rising"), "one of increasing"),
        (lambda: jb.Shape(slope=-1), "slope"),
        (lambda: jb.Shape(values=3), r"\(low, high\)"),
        (lambda: jb.Shape(curvature=(2, 1)), "low ≤ high"),
        (lambda: jb.Shape("increasing", slope=(-2, -1)), "No curve"),
        (lambda: jb.Quantile(1.0), "level"),
        (lambda: jb.fit(np.ones((5, 2)), Y[:5], RISING), "one axis"),
        (lambda: jb.fit(X, Y, RISING, jb.Exchangeable()), "Use Shape with Quantile"),
        (lambda: jb.fit(X, Y, RISING, method=jb.Refined()), "Direct"),
        (lambda: jb.fit(X, Y, jb.PaleyWiener(9, 1), jb.Quantile()), "Shape"),
        (lambda: jb.sequential(RISING, jb.Gaussian()), "Shape"),
        (lambda: jb.design_inputs(RISING, 9), "Shape"),
    ],
)
def test_refusals_name_what_works(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_flags(tmp_path):
    np.savetxt(tmp_path / "data", np.column_stack([X, Y]), delimiter=",")
    flags = "--shape increasing --slope none 4 --curvature 9 --values -1 none --quantile 0.4"
    files = [
        "--save",
        tmp_path / "band",
        "--plot",
        tmp_path / "a.png",
        "--output",
        tmp_path / "out",
    ]
    assert not main(["fit", *map(str, [tmp_path / "data", "--no-cache", *flags.split(), *files])])
    band = jb.load(tmp_path / "band")
    assert band.space == jb.Shape("increasing", slope=(None, 4), curvature=9, values=(-1, None))
    assert band.noise == jb.Quantile(0.4)
