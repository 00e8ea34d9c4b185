"""Known precision, and rows that are not there."""

import contextlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxband as jb
from jaxband.sklearn import BandRegressor
from tests.helpers import SPACE, assert_at_least, covers, width
from tests.reference.standard import GRID, data, normal

NOISY = np.arange(300) % 4 == 0
SD = np.where(NOISY, 6.0, 0.1)
X, Y, CURVE = data(0, noise=normal(0.1))
HOLES = np.where(NOISY, np.nan, X), np.where(NOISY, np.inf, Y)


def uneven(seed):
    return data(seed, noise=lambda rng, x: rng.normal(0, SD))


@pytest.mark.parametrize(
    ("noise", "alone", "sets"),
    [
        (jb.Symmetric(), jb.Symmetric(), 30),
        pytest.param(jb.Robust(), jb.Robust(), 12, marks=pytest.mark.slow),
        (jb.Gaussian(), jb.Gaussian(), 30),
        (jb.SubGaussian(1.0), jb.SubGaussian(0.1), 30),
    ],
)
def test_noisy_rows_cost_little_once_they_are_weighted(noise, alone, sets):
    ratios, hits = [], []
    for seed in range(sets):
        x, y, curve = uneven(seed)
        bounds = jb.fit(x, y, SPACE, noise, key=seed, weights=SD**-2)(GRID)
        ratios.append(
            width(bounds) / width(jb.fit(x[~NOISY], y[~NOISY], SPACE, alone, key=seed)(GRID))
        )
        hits.append(covers(bounds, curve(GRID)))
    assert np.median(ratios) <= 1.15
    assert_at_least(hits, 0.95)


def test_only_a_stated_size_depends_on_the_weights_unit():
    x, y, curve = uneven(0)
    np.testing.assert_allclose(
        *(jb.fit(x, y, SPACE, weights=k / SD**2)(GRID) for k in (1, 1e9)), atol=1e-8
    )
    errors = SD * np.random.default_rng(0).uniform(-1, 1, 300)
    bounds = jb.fit(x, curve(x) + errors, SPACE, jb.Bounded(3.0), weights=9 / SD**2)(GRID)
    assert covers(bounds, curve(GRID))
    assert width(bounds) < 0.06
    with pytest.warns(jb.BandWarning, match="contradict"):
        jb.fit(x, curve(x) + errors, SPACE, jb.Bounded(1.0), weights=9 / SD**2)


def by_clusters(rows):
    return jb.Invariant(jb.SignFlips((np.arange(300) // 3)[rows]))


@pytest.mark.parametrize(
    "noise",
    [
        jb.Symmetric(),
        by_clusters,
        jb.Robust(),
        jb.Gaussian(),
        jb.SubGaussian(0.1),
        jb.Bounded(0.45),
    ],
)
def test_a_weight_of_zero_removes_its_row_plainly_and_under_jit(noise):
    whole, part = (noise(rows) if callable(noise) else noise for rows in (slice(None), ~NOISY))
    expected = jb.fit(X[~NOISY], Y[~NOISY], SPACE, part)(GRID)

    def band(x, y, weights):
        return jb.fit(x, y, SPACE, whole, weights=weights)

    for fit in (band, jax.jit(band)):
        np.testing.assert_allclose(fit(*HOLES, ~NOISY)(GRID), expected, atol=1e-5)
    assert "225 rows" in band(*HOLES, ~NOISY).summary()
    assert jb.diagnose(band(*HOLES, ~NOISY)).far_rows == ()


@pytest.mark.parametrize(
    "precision", [pytest.param("float32", marks=pytest.mark.slow), "float64"], indirect=True
)
def test_a_ragged_batch_has_finite_and_right_gradients(precision):
    def upper(x, y, weights):
        return jb.fit(x, y, SPACE, weights=weights)(0.4)[1]

    present = np.arange(300) < np.array([[300], [200], [0]])
    x, y, weights = np.where(present, X, np.nan), np.where(present, Y, np.nan), present * (1 + X)
    run = jax.jit(jax.vmap(jax.value_and_grad(upper, (0, 1, 2))))
    values, gradients = run(x, y, weights)
    assert values[2] == pytest.approx(1)
    assert np.isfinite(gradients).all()
    assert not np.asarray(gradients)[:, ~present].any()
    if precision == "float64":
        step = 1e-6 * present * np.random.default_rng(0).normal(size=300)
        change = run(x, y, weights + step)[0] - run(x, y, weights - step)[0]
        np.testing.assert_allclose(
            2 * np.sum(gradients[2] * step, 1), change, rtol=1e-4, atol=1e-14
        )


def test_groups_that_mix_rows_and_paper_methods_take_concrete_weights_only():
    for noise, method in ((jb.Exchangeable(0.1), jb.Direct()), (jb.Symmetric(), jb.Refined())):
        assumes_a_density = pytest.warns(jb.BandWarning, match="weight 0 depends on x")
        with assumes_a_density if method == jb.Refined() else contextlib.nullcontext():
            band = jb.fit(*HOLES, SPACE, noise, method, weights=~NOISY)
        np.testing.assert_allclose(
            band(GRID), jb.fit(X[~NOISY], Y[~NOISY], SPACE, noise, method)(GRID)
        )
        with pytest.raises(ValueError, match="cannot take traced weights"):
            jax.jit(lambda w, a=(noise, method): jb.fit(X, Y, SPACE, *a, weights=w))(jnp.ones(300))
    assert not NOISY[band.anchors.rows].any()


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.ones(5), "weights has 5"),
        (Y, "negative"),
        (HOLES[0], "weights has NaN"),
        (0 * X, "All weights are zero"),
        (np.ones(300), "x has NaN"),
    ],
)
def test_bad_weights_are_named(weights, message):
    with pytest.raises(ValueError, match=message):
        jb.fit(HOLES[0] if "x has" in message else X, Y, SPACE, weights=weights)


def test_bad_traced_weights_set_the_status():
    fit = jax.jit(lambda weights: jb.fit(X, Y, SPACE, weights=weights))
    assert [fit(weights).status for weights in (Y, HOLES[0])] == [jb.Status.INVALID_DATA] * 2


def test_weights_reach_scikit_learn_the_diagnostics_and_a_file(tmp_path):
    x, y, _ = uneven(1)
    weights = np.where(np.arange(300) == 7, 0, SD**-2)
    y[7] = np.nan
    band = jb.fit(x, y, SPACE, jb.Gaussian(), weights=weights)
    model = BandRegressor(SPACE, jb.Gaussian()).fit(x[:, None], y, sample_weight=weights)
    np.testing.assert_array_equal(model.predict_interval(GRID[:, None]).T, band(GRID))
    band.save(tmp_path / "band")
    assert jb.diagnose(jb.load(tmp_path / "band")).ok
    assert not jb.diagnose(x, np.nan_to_num(y), SPACE, jb.Gaussian()).ok
    assert "times the root of its weight" in band.summary()
