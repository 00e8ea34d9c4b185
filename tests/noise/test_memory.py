"""Noise with a memory."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxband as jb
from benchmarks.memory import GRID, SPAN, STEP, X, moving_average
from jaxband._shapes.memory import BlockSignTest, find_blocks, thin_rows
from jaxband._shapes.stretches import Ordered
from jaxband.simulate import Curves, Errors
from tests.helpers import SPACE, assert_at_least, covers
from tests.reference.standard import data, width

NOISE, RISING = jb.Correlated((SPAN - 1) * STEP), jb.Shape("increasing")


@pytest.mark.first
@given(st.lists(st.tuples(st.integers(0, 60), st.booleans()), min_size=1), st.integers(0, 12))
def test_blocks_are_further_apart_than_the_memory_and_waste_no_row(rows, memory):
    t, present = np.array(rows, float).T
    blocks, weight = thin_rows(0.1 * t, present, 0.1 * memory, 0.0)
    kept, near = weight > 0, np.abs(t[:, None] - t) <= memory
    assert not np.any(near & (blocks[:, None] != blocks) & kept & kept[:, None])
    assert np.all(kept <= present)
    later = near & (blocks[:, None] < blocks) & kept
    assert np.all(later.any(axis=1)[(present > 0) & ~kept])


@pytest.mark.first
def test_a_block_is_its_mean_at_its_centroid():
    rng = np.random.default_rng(0)
    t, y = np.sort(rng.random(200)).round(2), rng.normal(size=200)
    rows = Ordered(t, np.zeros((200, 2)), y, np.zeros(200), np.ones(200), None)
    means, (blocks, kept) = BlockSignTest(0.5, 0.1).independent(rows), find_blocks(t, 0.1, 0.0)
    groups = pd.DataFrame({"t": t, "y": y})[kept].groupby(blocks[kept])
    count = len(groups) - 1  # The last is cut to one x.
    assert np.sum(means.weight) == len(groups) == 8
    assert means.extents.single[count]
    for ours, exact in zip(
        (means.t, means.y, *means.extents[:3]),
        (groups.t.min(), groups.y.mean(), groups.t.mean(), groups.t.var(ddof=0), groups.t.max()),
        strict=True,
    ):
        np.testing.assert_allclose(ours[:count], exact[:count], atol=1e-12)


@pytest.mark.parametrize(
    "space", [SPACE, pytest.param(RISING, marks=pytest.mark.slow)], ids=["features", "shape"]
)
def test_the_width_beside_one_row_in_each_memory(space):
    for white, most in ((0.0, 1.15), (0.8, 0.85)):
        widths = []
        for seed in range(12 if space is SPACE else 30):
            curve = data(seed)[2] if space is SPACE else np.sqrt
            y = curve(X) + moving_average(np.random.default_rng([seed, 1]), white)
            ours, theirs = jb.fit(X, y, space, NOISE), jb.fit(X[::SPAN], y[::SPAN], space)
            widths.append([width(ours(GRID)), width(theirs(GRID))])
        assert np.divide(*np.median(widths, axis=0)) <= most


@pytest.mark.parametrize("space", [jb.BandLimited(1.0), RISING], ids=["features", "shape"])
def test_coverage_on_the_boundary_with_traced_inputs(space):
    curves, noise = Curves(space, boundary=True), jb.Correlated(0.015)
    study = jb.coverage(
        space, 400, 128, noise, confidence=0.5, m=20, points=64, sample_curve=curves
    )
    assert_at_least(study.covered, 0.5)
    assert np.median(study.widths) < 0.75


def test_the_sampler_has_the_memory():
    x, errors = np.array([0.0, 0.3, 0.5, 1.01, 9.0]), Errors("normal", 2.0, memory=1.0)
    draws = jax.jit(jax.vmap(lambda key: errors(key, x)))(
        jax.random.split(jax.random.key(0), 20_000)
    )
    np.testing.assert_allclose(np.cov(draws.T), 4 * (1 - abs(x[:, None] - x)).clip(0), atol=0.15)


def test_a_long_signal_of_dates(tmp_path):
    times, grid = pd.date_range("2020-01-01", periods=6000, freq="h"), np.linspace(0, 5999, 900)
    noise = np.convolve(np.random.default_rng(0).normal(0, 0.05, 6001), np.ones(2), "valid")
    space = jb.BandLimited(period="80h", amplitude=1.0, domain=times[[0, -1]])
    band = jb.fit(times, np.sin(np.arange(6000) / 14) + noise, space, jb.Correlated("1h"), m=20)
    band.save(tmp_path / "band")
    for again in (band, jb.load(tmp_path / "band"), pickle.loads(pickle.dumps(band))):
        bounds = again(times[0] + pd.to_timedelta(grid, "h"))
        assert covers(bounds, np.sin(grid / 14))
        assert width(bounds) < 0.3
    assert "beyond 60min" in jb.load(tmp_path / "band").summary()
    with pytest.warns(jb.BandWarning, match="read as seconds"):
        jb.diagnose(times, noise, RISING, jb.Correlated(7))


def test_a_contradiction_names_its_stretches():
    y = 2.0 * (X < 0.5) + moving_average(np.random.default_rng(0))
    with pytest.warns(jb.BandWarning, match=r"too high at x = 0 to 0\.4.*too low at x = 0\.5"):
        jb.fit(X, y, RISING, NOISE, m=1000)


@pytest.mark.parametrize("space", [SPACE, RISING], ids=["features", "shape"])
def test_the_diagnosis_suggests_about_the_true_memory(space):
    y = (data(0)[2](X) if space is SPACE else X) + moving_average(np.random.default_rng(0))
    advice = jb.diagnose(X, y, space).findings["serial_correlation"].advice
    assert NOISE.memory <= float(advice.rpartition("=")[2][:-1]) <= 2.2 * NOISE.memory
    assert jb.diagnose(X, y, space, NOISE).ok
    assert "serial_correlation" in jb.diagnose(X, y, space, jb.Correlated(2 * STEP)).flagged


@pytest.mark.first
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jb.Correlated(-1), "memory must not be negative"),
        (lambda: jb.Correlated("soon"), "memory must be a duration"),
        (lambda: jb.fit(X, X, SPACE, jb.Correlated("1d")), "x is not dates"),
        (lambda: jb.fit(X, X, SPACE, NOISE, jb.Refined()), "leaves rows out"),
        (lambda: jb.sequential(SPACE, NOISE), "in sequence: it flips blocks"),
        (lambda: jb.fit([[0, 0]], [0], jb.BandLimited(1, 1, [(0, 1)] * 2), NOISE), "on one axis"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
