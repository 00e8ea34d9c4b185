"""The bounds from replicates, against references and by counting."""

import itertools
import warnings

import jax
import numpy as np
import pytest
from scipy import stats

import jaxband as jb
from benchmarks.replicate_rivals import oracle, walks
from benchmarks.replicates import ours
from jaxband._replicates.grids import Measurements
from jaxband._replicates.regrid import regrid
from tests.helpers import assert_at_least, covers

P = 24
X = np.linspace(0, 1, P)
CURVE = np.sin(5 * X)


@jax.jit
@jax.vmap
def one_group(y):
    return jax.numpy.stack(jb.fit_replicates(X, y, confidence=0.5)(X))


def two_groups(shift):
    def bounds(a, b):
        bands = (jb.fit_replicates(X, y, confidence=0.5) for y in (a, b))
        return jax.numpy.stack(jb.compare(*bands, shift=shift)(X))

    return jax.jit(jax.vmap(bounds))


def hits(bounds, truth):
    bounds = np.asarray(bounds)
    assert np.isfinite(bounds).mean() > 0.7  # Drop-out leaves the last points unbounded.
    return ((bounds[:, 0] <= truth) & (truth <= bounds[:, 1])).all(axis=1)


@pytest.mark.first
def test_the_tube_beside_its_definition(precision):
    y, bands = 1000 + walks(np.random.default_rng(0), 7, P), []
    near = np.maximum(2 - np.abs(np.subtract.outer(*[np.arange(P)] * 2)), 0)
    for signs in list(itertools.product([False, True], repeat=6))[1:]:
        halves = y[[False, *signs]], y[~np.array([False, *signs])]
        squares = sum(len(half) * half.var(axis=0) for half in halves)
        size = np.sqrt(squares + 6 / 5 * (near @ squares) / near.sum(axis=1))
        a, b = (half.mean(axis=0) for half in halves)
        bands.append((a + b + np.array([[-1], [1]]) * size * np.max(abs(a - b) / size)) / 2)
    lower, upper = np.sort(bands, axis=0)[[1, -2], [0, 1]]
    band = jb.fit_replicates(X, y)
    assert (band.m, band.confidence) == (64, 1 - 3 / 64)
    excess = (np.asarray(band(X), float) - [lower, upper]) * [[-1], [1]]
    assert 0 <= excess.min() <= excess.max() < (1e-9 if precision == "float64" else 5e-3)


def noises(rng, *shape):
    size = (*shape, P)
    dropped = np.arange(P) > rng.integers(P // 2, 3 * P, (*shape, 1))
    yield "a common level", rng.normal(size=(*shape, 1)) + 0 * X
    yield "walks", walks(rng, *size)
    yield "heavy tails", rng.standard_cauchy(size) * (1 + 9 * X)
    yield "discrete", rng.integers(-1, 2, size) * 1.0
    yield "agreeing in places", walks(rng, *size) * (X > 0.4)
    yield "dropping out", np.where(dropped, np.nan, rng.laplace(size=size))


@pytest.mark.first
def test_the_count_holds_over_every_sign_pattern():
    signs, rates = np.array(list(itertools.product([-1, 1], repeat=8)))[..., None], {}
    for name, noise in noises(np.random.default_rng(0), 8):
        rates[name] = hits(one_group(CURVE + signs * noise), CURVE).mean()
    assert 0.5 <= min(rates.values()) < 0.8, rates


def test_the_count_holds_over_every_relabelling_of_skewed_groups():
    chosen = np.array(list(itertools.combinations(range(9), 4)))
    orders = np.argsort((chosen[..., None] == np.arange(9)).any(axis=1), axis=1, kind="stable")
    fit = two_groups(True)
    for name, noise in noises(np.random.default_rng(0), 9):
        skewed = (noise + noise**2)[orders]
        assert hits(fit(CURVE + skewed[:, :5], skewed[:, 5:]), CURVE).mean() >= 0.5, name


def test_coverage_of_groups_that_spread_differently():
    fit = two_groups(False)
    for _, noise in noises(np.random.default_rng(0), 256, 19):
        assert_at_least(hits(fit(CURVE + 9 * noise[:, :7], noise[:, 7:]), CURVE), 0.5)


def test_coverage_with_random_splits():
    for _, noise in noises(np.random.default_rng(0), 256, 13):
        assert_at_least(hits(one_group(CURVE + noise), CURVE), 0.5)


@pytest.mark.parametrize("count", [10, 13], ids=["without replacement", "independent"])
def test_coverage_at_the_default_confidence(count):
    fit = jax.jit(jax.vmap(lambda y, key: jax.numpy.stack(jb.fit_replicates(X, y, key=key)(X))))
    for name, noise in noises(np.random.default_rng(0), 256, count):
        lower, upper = np.moveaxis(fit(CURVE + noise, np.arange(256)), 1, 0)
        assert np.isfinite(upper - lower).mean() > 0.7, name
        assert_at_least(((lower <= CURVE) & (upper >= CURVE)).all(axis=1), 0.95)


@pytest.mark.parametrize("groups", [1, 2])
def test_the_quick_bound_of_a_long_grid_never_narrows(groups, monkeypatch):
    from jaxband._replicates import procedures as replicate_tests

    x, y = np.linspace(0, 1, 4200), np.random.default_rng(0).standard_t(3, (groups, 14, 4200))
    tube = replicate_tests.split_tube

    def bounds(exact):
        def with_exact(*given, **options):
            return tube(*given, **options | {"exact": exact})

        monkeypatch.setattr(replicate_tests, "split_tube", with_exact)
        bands = [jb.fit_replicates(x, each) for each in y]
        return np.asarray((jb.compare(*bands) if groups > 1 else bands[0])(x))

    excess = (bounds(2) - (whole := bounds(60))) * [[-1], [1]]
    assert -1e-12 <= excess.min() < np.median(excess) < 0.15 * np.median(whole[1] - whole[0])


@pytest.mark.first
def test_students_intervals_and_order_statistics():
    y, level = walks(np.random.default_rng(0), 40, P), 0.05 / P
    y[2:, 3] = y[1:, 4] = y[20:, 5] = np.nan
    means, quantiles = (
        jb.fit_replicates(X, y, each)(X) for each in (jb.Gaussian(), jb.Quantile(0.4))
    )
    for k, column in enumerate(y.T):
        column, ours = np.sort(column[~np.isnan(column)]), np.array([means, quantiles])[..., k]
        n, padded = len(column), np.r_[-np.inf, column, np.inf]
        exact = (
            stats.ttest_1samp(column, 0).confidence_interval(1 - level) if n > 1 else padded[::2]
        )
        ranks = stats.binom.ppf(level / 2, n, 0.4), stats.binom.isf(level / 2, n, 0.4) + 1
        np.testing.assert_allclose(ours, [exact, padded[np.array(ranks, int)]], rtol=1e-6)
    with warnings.catch_warnings(action="error"):
        gap = jb.compare(
            *(jb.fit_replicates(X, part, jb.Gaussian()) for part in (y[:2], y[:2] ** 2))
        )
    exact = stats.ttest_ind(y[:2, 0], y[:2, 0] ** 2).confidence_interval(1 - level)
    np.testing.assert_allclose(gap(0.0), exact, rtol=1e-6)


@pytest.mark.parametrize(
    ("sizes", "most"),
    [
        ((8,), 1.55),
        ((12,), 1.27),
        ((30,), 1.2),
        ((5, 5), 1.6),
        pytest.param((12, 12), 1.17, marks=pytest.mark.slow),
    ],
)
def test_the_width_over_the_oracles(sizes, most):
    rng, best = np.random.default_rng(0), 2 * oracle(sizes, 200)
    bands = [ours([walks(rng, size, 200) for size in sizes], key) for key in range(60)]
    assert np.mean([np.median((upper - lower) / best) for lower, upper in bands]) <= most
    assert_at_least([covers(band, 0) for band in bands], 0.95)


@pytest.mark.first
def test_a_replicate_on_the_grid_is_its_best_line_over_a_step():
    rng, grid = np.random.default_rng(0), np.linspace(0, 1, 6)
    x, ids = np.r_[0, 0, 1, rng.random(40), 0.35, 0.5, 0.9], np.repeat([0, 1], [43, 3])
    y = rng.normal(size=46)
    found = regrid(Measurements(x, y, ids, 2), grid, interpolate=True)
    y[:2] = y[:2].mean()
    for k, j in itertools.product((0, 1), range(6)):
        own = np.sort(x[ids == k]), y[ids == k][np.argsort(x[ids == k])]
        middle, exact = np.clip(grid[j], own[0][0] + 0.1, own[0][-1] - 0.1), np.nan
        if own[0][0] <= grid[j] <= own[0][-1]:
            fine = middle + np.linspace(-0.1, 0.1, 200_001)
            exact = np.polyfit(fine - grid[j], np.interp(fine, *own), 1)[1]
        np.testing.assert_allclose(found[k, j], exact, atol=1e-4)
