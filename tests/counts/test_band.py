"""Bands for binomial and Poisson outcomes."""

import functools
import pickle

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import jaxband as jb
from benchmarks.count_rivals import calibration_band
from benchmarks.counts import calibrated
from jaxband.simulate import Errors
from jaxband.sklearn import BandRegressor
from tests.helpers import assert_at_least, covers, observed
from tests.reference.shapes import QUERIES
from tests.reference.standard import width

N, TRIALS = 120, 128
X, RISING, WAVES = (
    np.linspace(0, 1, N),
    jb.Shape("increasing"),
    jb.BandLimited(1.0, 0.5, center=0.5),
)
SIZES = np.random.default_rng(0).integers(0, 40, N)
Y = np.random.default_rng(1).binomial(SIZES, 0.2 + 0.5 * X)
CURVES = {
    "a half": lambda x: 0.5 + 0 * x,
    "never": lambda x: 0 * x,
    "always": lambda x: 1 + 0 * x,
    "one event in all": lambda x: 1 / N + 0 * x,
    "a mean of 0.05": lambda x: 0.05 + 0 * x,
    "from 0 to 1": lambda x: (1 - np.cos(np.pi * x)) / 2,
}


@functools.cache
def batched(space, model):
    def one(y, sizes):
        band = jb.fit(X, y, space, model(sizes), confidence=0.5)
        return band(X), band.status

    return jax.jit(jax.vmap(one, (0, None)))


@pytest.mark.parametrize("space", [RISING, WAVES], ids=["shape", "features"])
@pytest.mark.parametrize("model", [jb.Binomial, jb.Poisson])
@pytest.mark.slow_cases("Binomial-features")
def test_coverage_at_the_edges_of_the_range(space, model):
    rng = np.random.default_rng(0)
    curves = CURVES | ({"a jump": lambda x: 1.0 * (x > 0.4)} if space == RISING else {})
    for name, curve in curves.items():
        for sizes in (np.ones(N, int), 25 * SIZES)[
            : 1 + (name in ("a half", "from 0 to 1", "a jump"))
        ]:
            rate, shape = curve(X), (TRIALS, N)
            y = (
                rng.binomial(sizes, rate, shape)
                if model is jb.Binomial
                else rng.poisson(sizes * rate, shape)
            )
            (lower, upper), status = jax.device_get(batched(space, model)(y, sizes))
            fine = status == 0
            assert_at_least(fine & ((lower <= rate) & (rate <= upper)).all(axis=1), 0.5)
            assert lower[fine].min() >= 0, name
            assert upper[fine].max() <= 1 or model is jb.Poisson, name
            assert sizes.max() == 1 or np.median((upper - lower)[fine]) < 0.15, name
    y[0, 5], y[1, 5] = -1, 1 + sizes[5] * 10**6
    status = batched(space, model)(y, sizes)[1]
    assert status[0] == jb.Status.INVALID_DATA
    assert (status[1] == jb.Status.INVALID_DATA) == (model is jb.Binomial)


@pytest.mark.parametrize(
    ("n", "most"), [(2000, 0.315), pytest.param(20_000, 0.158, marks=pytest.mark.slow)]
)
def test_a_calibration_band_is_narrower_than_the_published_one(n, most):
    sets = [calibrated(seed, n) for seed in range(12)]
    ours = np.median([width(jb.fit(*each, RISING, jb.Binomial())(QUERIES)) for each in sets])
    theirs = np.median([width(calibration_band(*each, QUERIES, 2)) for each in sets])
    assert ours <= min(most, 0.96 * theirs)


def test_the_age_at_menarche():
    table = pd.read_csv(observed("menarche.csv"))
    band = jb.fit(table.Age, table.Menarche, RISING, jb.Binomial(table.Total))
    assert width(band(np.linspace(table.Age.min(), table.Age.max(), 201))) <= 0.135
    assert jb.diagnose(band).ok


@pytest.mark.parametrize(
    ("space", "curve", "most"),
    [
        (jb.Shape(slope=3.0), lambda x: 4 * x * (1 - x) * 0.7 + 0.1, 0.2),
        (jb.BandLimited(70.0, 0.5, center=0.5), lambda x: 0.5 + 0.5 * np.sin(430 * x), 0.4),
        (jb.KernelBall(jb.Matern(0.5, 2.5), 2.0), lambda x: 0.6 * np.exp(-(x**2)), 0.135),
    ],
    ids=["searched", "windows", "kernel"],
)
def test_other_spaces_in_float32(space, curve, most):
    x, grid = np.linspace(0, 1, 1000), np.linspace(0, 1, 500)
    with jax.enable_x64(False):
        y = np.random.default_rng(0).poisson(curve(x) * 60.5)
        bounds = jb.fit(x, y, space, jb.Poisson(60.5))(grid)
    assert covers(bounds, curve(grid))
    assert width(bounds) < most
    assert min(bounds[0]) >= 0


def test_large_counts_in_float32():
    y = np.random.default_rng(0).binomial(10**9, 1e-6 * (1 + X))
    with jax.enable_x64(False):
        bounds = jb.fit(X, y, RISING, jb.Binomial(10**9))(X)
    assert covers(bounds, 1e-6 * (1 + X))
    assert width(bounds) < 0.3e-6


def test_it_is_a_band_like_the_others(tmp_path):
    band = jb.fit(X, Y, RISING, jb.Binomial(SIZES))
    band.save(tmp_path / "band")
    model = BandRegressor(RISING, jb.Binomial(SIZES)).fit(X[:, None], Y)
    for again in (jb.load(tmp_path / "band"), pickle.loads(pickle.dumps(model)).band_):
        assert again.noise == jb.Binomial(SIZES) != jb.Poisson(SIZES)
        np.testing.assert_array_equal(again(X), band(X))
    assert "weight" not in band.summary()
    assert band.maximum().upper <= 1
    ax = jb.plot(band, levels=[0.5])
    np.testing.assert_allclose(ax.lines[1].get_ydata(), Y[SIZES > 0] / SIZES[SIZES > 0])
    plt.close(ax.figure)
    weights = np.where(np.arange(N) == 3, 0, 1 + X)
    y = np.where(weights, Y, np.nan)
    with pytest.warns(jb.BandWarning, match="no effect"):
        without = jb.fit(X, y, RISING, jb.Binomial(SIZES), weights=weights)
    dropped = jb.fit(*np.delete([X, Y], 3, 1), RISING, jb.Binomial(np.delete(SIZES, 3)))
    np.testing.assert_allclose(without(X), dropped(X))


@pytest.mark.parametrize(
    ("space", "noise"), [(RISING, jb.Binomial(7)), (jb.BandLimited(1.0, 4.0), jb.Poisson(2.5))]
)
def test_a_study_draws_the_outcomes(space, noise):
    study = jb.coverage(space, N, 16, noise, points=32)
    assert study.rate == 1
    assert np.median(study.widths) < 1.8
    with pytest.raises(ValueError, match="not the curve plus noise"):
        jb.coverage(space, noise=noise, sample_noise=Errors())


def test_a_study_of_large_counts_covers():
    flat, space = (lambda key: lambda x: 1 + 0 * x), jb.Shape("increasing", domain=(0, 1))
    study = jb.coverage(space, 100, 64, jb.Poisson(1e8), points=32, sample_curve=flat)
    assert_at_least(study.covered, 0.95)


@pytest.mark.parametrize(("model", "name"), [(jb.Poisson, "exposure"), (jb.Binomial, "trials")])
def test_sizes_with_another_index_draw_a_warning(model, name, tmp_path):
    x, y, sizes = pd.Series(X), pd.Series(np.round(10 + 20 * X)), pd.Series(np.full(N, 40))
    with pytest.warns(jb.BandWarning, match=f"x and {name} have different indexes"):
        band = jb.fit(x, y, RISING, model(sizes[::-1]))
    band.save(tmp_path / "band")
    for again in (jb.load(tmp_path / "band"), pickle.loads(pickle.dumps(band))):
        np.testing.assert_array_equal(again(X), band(X))
    for noise in (model(sizes), pickle.loads(pickle.dumps(model(sizes))), again.noise):
        assert noise == band.noise
        np.testing.assert_array_equal(jb.fit(x, y, RISING, noise)(X), band(X))


@pytest.mark.first
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jb.fit(X, Y, RISING, jb.Binomial()), r"at index 0 \(and \d+ more\).*its 1 trial"),
        (lambda: jb.fit(X, Y - (X == 1) / 2, RISING, jb.Poisson()), "at index 119, and a count is"),
        (lambda: jb.fit(X, -Y, WAVES, jb.Poisson()), "a whole number from 0 up"),
        (lambda: jb.fit(X, Y, RISING, jb.Poisson(1 - X // 1)), "index 119, whose exposure is 0"),
        (lambda: jb.fit(X, Y, RISING, jb.Binomial(SIZES[1:])), "120 rows but trials has 119"),
        (lambda: jb.fit(X, 0 * Y, RISING, jb.Binomial(0 * Y)), "trials is 0 in every row"),
        (lambda: jb.Binomial(2.5), "trials must be a whole number"),
        (lambda: jb.Poisson([1, -1]), "not negative, got -1 at index 1"),
        (lambda: jb.sequential(WAVES, jb.Binomial()), "in sequence: .*SubGaussian"),
        (lambda: jb.sequential(WAVES, jb.Poisson()), "needs every input fixed"),
        (lambda: jb.fit(X, Y, WAVES, jb.Poisson(), jb.Refined()), "only Direct"),
        (lambda: jb.coverage(jb.PaleyWiener(9.0), noise=jb.Poisson()), "move the center"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("mean", [0.3, 30])
def test_overdispersion_is_found_and_seldom_where_there_is_none(mean):
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 600)

    def flagged(spread, model):
        sizes = rng.integers(100, 400, len(x))
        rate = mean / 250 * (0.5 + x) * rng.gamma(1 / spread, spread, len(x))
        y = rng.poisson(sizes * rate) if model is jb.Poisson else rng.binomial(sizes, rate)
        return jb.diagnose(x, y, RISING, model(sizes)).flagged

    for model in (jb.Poisson, jb.Binomial):
        assert_at_least([not flagged(1e-9, model) for _ in range(200)], 0.95)
        assert_at_least(["overdispersion" in flagged(1.5 / mean, model) for _ in range(40)], 0.95)
