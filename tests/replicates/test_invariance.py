"""What must not change a band of replicates: units, order, one wild run, or a transformation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import binom, norm

import jaxband as jb
from tests.helpers import assert_at_least, covers

X = np.linspace(0, 1, 24)
A, B = 3 + np.random.default_rng(0).normal(size=(2, 12, 24))
MODELS = jb.Symmetric(), jb.Gaussian(), jb.Quantile()


def every_band(a, b, x=X):
    """One for each model, and a difference by each method."""
    first, second = ([jb.fit_replicates(x, y, noise) for noise in MODELS] for y in (a, b))
    pairs = [jb.fit_replicates(x, y[:2], jb.Gaussian()) for y in (a, b)]
    subtracted = [jb.compare(first[2], second[2], shift=False)] if len(x) > 1 else []
    return [
        *first,
        jb.compare(first[0], second[0]),
        jb.compare(first[0], second[0], shift=False),
        jb.compare(*pairs),
        *subtracted,
    ]


@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_the_bounds_scale_with_y(unit, precision):
    unit = unit if precision == "float32" else unit**10
    for plain, scaled in zip(every_band(A, B), every_band(unit * A, unit * B), strict=True):
        assert np.isfinite(plain(X)).all()
        np.testing.assert_allclose(np.asarray(scaled(X), float) / unit, plain(X), 1e-3, 1e-3)


@pytest.mark.parametrize("wild", [1e9, -1e9, 1e300])
def test_a_run_that_diverges_leaves_the_medians_band(wild, precision):
    y, bands = 1e4 + np.vstack([A, B]) / 100, []
    for y[0] in (1e4 + np.sign(wild), wild):
        bands.append(jb.fit_replicates(X, y, jb.Quantile())(X))
    np.testing.assert_allclose(*bands, rtol=0, atol=1e-3)


def test_an_order_statistic_that_overflows_is_no_bound():
    with jax.enable_x64(False), pytest.warns(jb.BandWarning, match="band is infinite"):
        band = jb.fit_replicates(X, np.vstack([A[:9], 1e300 * A[9:]]), jb.Quantile())
    assert np.isposinf(band(X)[1]).all()


def test_different_quantiles_are_subtracted():
    y = np.random.default_rng(0).normal(size=(2, 300, 24))
    high = jb.fit_replicates(X, y[0], jb.Quantile(0.9))
    for noise, level in ((jb.Quantile(0.1), 0.1), (jb.Gaussian(), 0.5)):
        gap = jb.compare(high, jb.fit_replicates(X, y[1], noise))
        assert covers(gap(X), norm.ppf(0.9) - norm.ppf(level))
        assert gap.confidence == 0.9
        assert "0.9 quantile" in " ".join(gap.summary().split())


@pytest.mark.parametrize(("sizes", "shift"), [((12, 12), False), ((5, 40), True)])
@pytest.mark.parametrize("confidence", [0.5, 0.95])
def test_runs_sorted_by_score(sizes, shift, confidence):
    @jax.jit
    @jax.vmap
    def bounds(a, b, key):
        bands = (jb.fit_replicates(X, y, jb.Gaussian() if shift else MODELS[0]) for y in (a, b))
        return jnp.stack(jb.compare(*bands, shift=shift, confidence=confidence, key=key)(X))

    rng = np.random.default_rng(0)
    groups = [rng.normal(size=(200, k, 1)) + rng.normal(0, 0.1, (200, k, 24)) for k in sizes]
    ordered = [np.take_along_axis(y, np.argsort(y[..., -1:], axis=1), axis=1) for y in groups]
    found = [np.asarray(bounds(*each, np.arange(200))) for each in (groups, ordered)]
    assert_at_least([covers(band, 0) for band in found[1]], confidence)
    assert np.median(np.diff(found[1], axis=1)) == pytest.approx(
        np.median(np.diff(found[0], axis=1)), rel=0.05
    )


def test_plain_and_traced_bands_are_alike(precision):
    plain, traced = every_band(A, B), jax.jit(every_band)(A, B)
    mapped = jax.tree.map(lambda leaf: leaf[0], jax.jit(jax.vmap(every_band))(A[None], B[None]))
    for others in (traced, mapped):
        assert jax.tree.structure(others) == jax.tree.structure(plain)
        for one, other in zip(plain, others, strict=True):
            np.testing.assert_allclose(one(X), other(X), 1e-4, 1e-4)
    # A scan also demands that the shapes and types agree.
    last, _ = jax.lax.scan(lambda _, a: (every_band(a, B), None), every_band(B, B), A[None])
    np.testing.assert_allclose(last[0](X), plain[0](X), 1e-4)


def test_a_long_grid_takes_its_shortcut_under_jit_too():
    x, y = np.linspace(0, 1, 4200), np.random.default_rng(0).standard_t(3, (14, 4200))
    traced = jax.jit(lambda y: jb.fit_replicates(x, y))
    for y[0, 0] in (0.0, np.nan):
        np.testing.assert_allclose(traced(y)(x), jb.fit_replicates(x, y)(x), atol=1e-9)


@pytest.mark.parametrize("x", [0.7 * X, 0.1 + 0.6 * X, 1.7e9 + 0.3 + X], ids=["0", "0.1", "epoch"])
def test_extremes_are_rounded_outward(x, precision):
    for band in every_band(1000 * X + A, B, x):
        for extremum, place in ((band.maximum(), x[-1]), (band.minimum(), x[0])):
            assert np.isfinite([extremum.lower, extremum.upper]).all()
            assert extremum.contains(place)
            assert any(float(a) <= place <= float(b) for a, b in extremum.intervals())


def test_timestamps_in_float32_widen_the_band():
    x = 1.7e9 + 1000 * np.arange(24.0)
    truth, stored = (x - x[0]) / 10, x.astype(np.float32)
    with jax.enable_x64(False):
        for k, band in enumerate(every_band(truth + A - 3, B - 3, stored)):
            assert covers(band(x[1:-1]), truth[1:-1]), k
            assert covers(band(stored[1:-1]), truth[1:-1]), k


@pytest.mark.parametrize("points", [1, 24])
@pytest.mark.slow_cases("24")
def test_every_question_has_an_answer_or_a_reason(points):
    x = X[:points]
    for band in every_band(A[:, :points], B[:, :points], x):
        for bounds in (band.derivative(x), band.integral(0, x), band.difference(0, x)):
            assert np.all(bounds[0] <= bounds[1])
        assert band.above(99) == band.below(-99) == band.crossing(99) == []
        assert band.maximum().intervals()
        assert band.violation(x, band.estimate(x)) == 0
        assert (band.radius, band.norm_bound, band.anchors) == (None, None, None)
        assert "With probability" in band.summary()
        assert jb.diagnose(band).summary()
        with pytest.raises(ValueError, match="sequential"):
            band.update(0.0, 0.0)


def test_one_quantile_of_two_groups_needs_no_shift():
    rng, held = np.random.default_rng(0), []
    for _ in range(100):
        a, b = (
            jb.fit_replicates(X, rng.normal(0, sd, (300, 24)), jb.Quantile(0.9)) for sd in (2, 1)
        )
        gap = jb.compare(a, b, confidence=0.5)
        assert np.isfinite(gap(X)).all()
        held.append(covers(gap(X), norm.ppf(0.9)))
    assert_at_least(held, 0.5)
    assert "first group's 0.9 quantile less" in " ".join(gap.summary().split())


def test_a_run_that_diverges_leaves_the_difference_of_medians(precision, tmp_path):
    y, other = np.vstack([A, B]), jb.fit_replicates(X, np.vstack([B, A]), jb.Quantile())
    # Each group's bounds are its order statistics at half the risk.
    for y[0] in (10.0, 1e9):
        gap = jb.compare(jb.fit_replicates(X, y, jb.Quantile()), other)
        rank = int(binom.ppf(0.05 / (4 * 24), 24, 0.5)) - 1
        first, second = np.sort(y, axis=0), np.sort(np.vstack([A, B]), axis=0)
        expected = first[rank] - second[-1 - rank], first[-1 - rank] - second[rank]
        np.testing.assert_allclose(gap(X), expected, atol=1e-4)
    assert gap.confidence == 0.95
    gap.save(tmp_path / "gap")
    np.testing.assert_array_equal(jb.load(tmp_path / "gap")(X), gap(X))


def test_groups_too_small_for_quantiles_are_tested_for_a_shift():
    with pytest.warns(jb.BandWarning):
        gap = jb.compare(*(jb.fit_replicates(X, y[:6], jb.Quantile()) for y in (A, B)))
    assert np.isfinite(gap(X)).all()
    assert "alike but for a shift" in " ".join(gap.summary().split())
