"""Which x a band of replicates uses, and what it says when it has to interpolate."""

import warnings

import jax
import numpy as np
import pandas as pd
import pytest

import jaxband as jb
from jaxband._replicates import route, two_groups
from jaxband._replicates.grids import Measurements, even_grid, schedules_differ
from tests.helpers import covers, unbounded

X = np.arange(0, 116.0, 5)  # 24 points
COARSE = X[::2]


def curve(x):
    return 1 - np.exp(-x / 15)


def runs(x, seed, count=8):
    return curve(x) + np.random.default_rng(seed).normal(0, 0.005, (count, np.shape(x)[-1]))


def long_rows(x, y):
    x, ids = np.broadcast_to(x, y.shape).ravel(), np.repeat(np.arange(len(y)), y.shape[1])
    return pd.DataFrame({"x": x, "y": y.ravel(), "ids": ids})


def own_x(seed, points, count=8):
    return np.sort(np.random.default_rng(seed).uniform(0, 115, (count, points)))


def words(band):
    return " ".join(band.summary().split())


@pytest.mark.parametrize(
    ("noise", "shift", "grid"),
    [
        (jb.Symmetric(), True, None),
        (jb.Symmetric(), False, None),
        (jb.Gaussian(), False, None),
        (jb.Symmetric(), True, 7),
    ],
    ids=["shift", "flips", "subtracted", "smoothed"],
)
def test_one_curve_on_two_schedules_is_not_declared_different(noise, shift, grid):
    held = []
    for seed in range(10):
        a = jb.fit_replicates(X, runs(X, seed), noise, grid=grid)
        b = jb.fit_replicates(COARSE, runs(COARSE, 99 - seed), noise, grid=grid)
        gap = jb.compare(a, b, shift=shift)
        held.append(covers(gap(X[:-1]), 0))
    assert sum(held) >= 8
    assert "interpolated" not in words(gap)


@pytest.mark.parametrize(("count", "missing"), [(30, 0.3), (8, 0.2)])
def test_a_table_gives_one_band_in_every_layout(count, missing):
    y = runs(X, 0, count)
    y[np.random.default_rng(1).random(y.shape) < missing] = np.nan
    wide, rows = np.asarray(jb.fit_replicates(X, y)(X)), long_rows(X, y)
    assert np.all((wide[0] <= curve(X)) & (curve(X) <= wide[1]))
    nullable = pd.DataFrame(y, columns=X).astype("Float64")
    assert any(value is pd.NA for value in np.ravel(nullable))
    for band in (
        jb.fit_replicates(**rows),
        jb.fit_replicates(**rows.dropna().sample(frac=1, random_state=0)),
        jb.fit_replicates(**rows.convert_dtypes()),
        jb.fit_replicates(np.tile(X, (count, 1)), y),
        jb.fit_replicates(nullable.columns, nullable),
        jb.fit_replicates(X[::-1], nullable.iloc[:, ::-1]),
    ):
        np.testing.assert_allclose(band(X), wide, atol=1e-12)
    traced = jax.jit(lambda y: jb.fit_replicates(rows.x, y, ids=rows.ids)(X))(y.ravel())
    np.testing.assert_allclose(traced, wide, atol=1e-12)


def test_labels_in_another_order_draw_a_warning():
    y, x = runs(X, 0), pd.Series(X)
    rows, each = long_rows(X, y), pd.DataFrame(np.tile(X, (8, 1)))
    for arguments in (
        {"x": x[::-1], "y": pd.DataFrame(y)},
        {"x": X, "y": pd.DataFrame(y, columns=X).iloc[:, ::-1]},
        {"x": each[::-1], "y": pd.DataFrame(y)},
        {"x": each.iloc[:, ::-1], "y": pd.DataFrame(y)},
        {"x": rows.x, "y": rows.y[::-1], "ids": rows.ids},
    ):
        with pytest.warns(jb.BandWarning, match="different indexes"):
            jb.fit_replicates(**arguments)
    with warnings.catch_warnings(action="error"):
        jb.fit_replicates(x, pd.DataFrame(y))
        jb.fit_replicates(x, pd.DataFrame(y, columns=X))


def test_shared_x_are_used_as_measured_among_others():
    y, extra = runs(X, 0), own_x(0, 10)
    expected = jb.fit_replicates(X, y)(X)
    mixed = jb.fit_replicates(np.hstack([np.tile(X, (8, 1)), extra]), np.hstack([y, 9 + extra]))
    assert "without the 80 of 272 rows" in words(mixed)
    fine = np.arange(116.0)
    sparse = np.full((8, 116), np.nan)
    sparse[:, ::5] = y
    for band in (
        mixed,
        jb.fit_replicates(**long_rows(fine, sparse)),
        jb.fit_replicates(fine, np.nan_to_num(sparse), grid=X),
    ):
        np.testing.assert_allclose(band(X), expected, atol=1e-12)


def test_an_interpolated_band_says_so_first():
    a, b = (jb.fit_replicates(x, runs(x, k)) for k, x in enumerate([own_x(0, 24), own_x(1, 24)]))
    assert "interpolated replicates' centre" in words(a).split("provided that")[0]
    with warnings.catch_warnings(action="error"):
        claim, conditions = words(jb.compare(a, b)).split("provided that")
    assert "interpolated runs" in claim
    assert "have one distribution in both groups" in conditions


def test_schedules_that_differ_draw_a_warning():
    fits = [jb.fit_replicates(x, runs(x, 0)) for x in (X, X + 2, own_x(0, 24), own_x(1, 12))]
    for a, b in ((0, 1), (2, 3), (0, 3)):
        with pytest.warns(jb.BandWarning, match="plainly different schedules"):
            jb.compare(fits[a], fits[b])
    with pytest.warns(jb.BandWarning, match="straight between different points"):
        jb.compare(fits[0], jb.fit_replicates(X + 2, runs(X + 2, 1), jb.Gaussian()), shift=False)
    other = np.r_[0, X[1:] + 2]
    with pytest.warns(jb.BandWarning, match="share only 1 of their x"):
        gap = jb.compare(fits[0], jb.fit_replicates(other, runs(other, 1)))
    assert covers(gap(0.0), 0)
    assert unbounded(gap(5.0))
    assert "at 1 points" in words(gap)


def random_schedules(rng, count):
    lengths = 5 + rng.poisson(10, count)
    x = np.concatenate([rng.uniform(0, rng.uniform(0.5, 1), n) for n in lengths])
    return Measurements(x, x, np.repeat(np.arange(count), lengths), count)


def test_schedules_of_one_distribution_seldom_draw_it():
    rng = np.random.default_rng(0)
    pairs = ([random_schedules(rng, count) for count in (4, 10)] for _ in range(300))
    assert sum(schedules_differ(*pair) for pair in pairs) <= 2


def test_the_even_grid_does_not_depend_on_the_groups():
    rng = np.random.default_rng(0)
    rows, grids = random_schedules(rng, 24), []
    for _ in range(5):
        groups = []
        for chosen in np.split(rng.permutation(24), [9]):
            x, y, ids, _ = rows.take(np.isin(rows.ids, chosen))
            groups.append(Measurements(x, y, np.unique(ids, return_inverse=True)[1], len(chosen)))
        grids.append(even_grid(groups, None))
    assert np.ptp(grids, axis=0).max() == 0


def test_drop_out_does_not_let_the_groups_choose_the_points_tested(monkeypatch):
    y, tested = runs(X, 0, 16), []
    y[np.arange(24) >= np.r_[24, 24, [22] * 7, [21] * 7][:, None]] = np.nan

    def solve(request, data, shown=None):
        tested.append(len(data.knots.t))
        return route.solve(request, data, shown)

    monkeypatch.setattr(two_groups, "solve", solve)
    for order in (np.arange(16), np.r_[:16:2, 1:16:2]):
        groups = (long_rows(X, part).dropna() for part in np.split(y[order], 2))
        bands = (jb.fit_replicates(**rows) for rows in groups)
        assert covers(jb.compare(*bands, paired=False)(X[:21]), 0)
    assert tested == [24, 24]


@pytest.mark.parametrize(("missing", "listed"), [(0.5, False), (0.75, True)])
def test_a_sparse_table_keeps_its_columns(missing, listed):
    y = runs(X, 0)
    y[1:][np.random.default_rng(1).random((7, 24)) < missing] = np.nan
    rows = long_rows(X, y) if listed else long_rows(X, y).dropna()
    wide = jb.fit_replicates(X, y, jb.Gaussian())(X)
    np.testing.assert_allclose(jb.fit_replicates(**rows, noise=jb.Gaussian())(X), wide, atol=1e-12)


def test_skipping_x_that_several_runs_have_draws_a_warning():
    y = runs(X, 0, 30)
    y[4:, 1:-1:2] = np.nan
    with pytest.warns(jb.BandWarning, match="Only 13 of the 24 x"):
        jb.fit_replicates(**long_rows(X, y).dropna())


def test_smoothed_groups_that_start_apart_are_compared_as_measured():
    a, b = (jb.fit_replicates(x, runs(x, k), grid=7) for k, x in enumerate([X, X[1:]]))
    gap = jb.compare(a, b)
    assert covers(gap(X[1:]), 0)
    assert "interpolated" not in words(gap)


def test_a_small_offset_or_another_range_draws_the_warning():
    later = 40 + own_x(1, 16) * 75 / 115
    for pair in ((X, X + 0.05), (own_x(0, 24), later)):
        with pytest.warns(jb.BandWarning, match="plainly different schedules"):
            jb.compare(*(jb.fit_replicates(x, runs(x, 0)) for x in pair))


def test_groups_that_seldom_meet_draw_a_warning():
    with pytest.warns(jb.BandWarning, match="share only 4 of their x"):
        jb.compare(*(jb.fit_replicates(x, runs(x, 0)) for x in (X, X * 7 / 5)))
