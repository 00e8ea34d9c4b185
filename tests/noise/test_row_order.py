"""Sorting the rows, even by y, changes neither the coverage nor the typical width."""

import jax
import numpy as np
import pytest
from scipy.stats import chi2

import jaxband as jb
from jaxband._base.units import to_inner
from jaxband._kernel.robust.holdout import hold_out
from jaxband._kernel.row_order import random_blocks
from jaxband._kernel.sample import Sample
from jaxband._kernel.sections import route as sections
from jaxband._kernel.sets import flip_blocks, repeats
from jaxband._kernel.sets.remainder import with_joint_remainder
from jaxband._kernel.traits import ball_of
from tests.helpers import assert_at_least, covers, width

SPACE, KEYS = jb.BandLimited(0.6, 1.0), jax.random.split(jax.random.key(0), 200)


def at_sites(seed, n, sites=6, sd=0.3):
    """Noise around a curve of 0, sorted by (x, y) as a database would return it."""
    rng = np.random.default_rng(seed)
    x, y = rng.choice(np.linspace(0.1, 0.9, sites), n), rng.normal(0, sd, n)
    order = np.lexsort((y, x))
    return x[order], y[order]


def shuffled(x, y):
    order = np.random.default_rng(0).permutation(len(x))
    return x[order], y[order]


def sample_of(x, y, space=SPACE):
    data = to_inner(x[:, None], y, None, space)
    return Sample(ball_of(space).features(1e-6), data.rows, data.t_error, data.y_error)


def test_blocks_partition_the_rows_whatever_the_padding():
    present = np.arange(1000) % 7 > 0
    blocks = jax.jit(random_blocks, static_argnums=1)
    index, packed = (np.array(blocks(p, 20, KEYS[0])) for p in (present, present[present]))
    np.testing.assert_array_equal(np.sort(index[index < 1000]), np.flatnonzero(present))
    rows = np.append(np.flatnonzero(present), 1000)
    np.testing.assert_array_equal(index[:, : packed.shape[1]], rows[packed])


def test_sums_over_blocks_vary_as_under_a_uniform_permutation():
    count, n = 64, 64 * 48
    index = jax.jit(jax.vmap(lambda key: random_blocks(np.ones(n, bool), count, key)))(KEYS)
    k = np.arange(n)
    for values in (k, k % count, k // count, k % 2, k < count, k % count == k // count):
        scores = (values - values.mean()) / values.std(ddof=1)
        squares = np.sum(scores[np.asarray(index)].sum(axis=-1) ** 2) / (n / count)
        assert 1e-4 < chi2.cdf(squares, len(KEYS) * (count - 1)) < 1 - 1e-4


def test_blocks_of_sorted_rows_cover_and_are_as_wide(monkeypatch):
    monkeypatch.setattr(flip_blocks, "_BLOCKS", 20)
    monkeypatch.setattr(flip_blocks, "_ROWS_PER_FEATURE", 4)
    sites = np.linspace(0.1, 0.9, 6)
    ask = jax.jit(lambda x, y, key: jb.fit(x, y, SPACE, confidence=0.5, m=20, key=key)(sites))
    rows = [at_sites(seed, 4001) for seed in range(100)]
    ordered = [ask(*pair, key) for key, pair in enumerate(rows)]
    mixed = [ask(*shuffled(*pair), key) for key, pair in enumerate(rows)]
    assert_at_least([covers(bounds, np.zeros(6)) for bounds in ordered], 0.5)
    typical = [np.mean(list(map(width, bands))) for bands in (ordered, mixed)]
    assert typical[0] == pytest.approx(typical[1], rel=0.06)


def test_held_out_rows_are_a_fair_sample_of_sorted_rows():
    x, y = at_sites(0, 600)
    held, scales = jax.jit(jax.vmap(hold_out, (None, 0)))(sample_of(x, y), KEYS)
    assert abs(np.sum(held * y) / held.sum() - y.mean()) < 0.03
    assert np.mean(scales) == pytest.approx(0.3, rel=0.12)


@pytest.mark.parametrize("traced", [False, True])
def test_repeated_inputs_are_found_in_any_order(traced):
    rng = np.random.default_rng(0)
    x = np.concatenate([np.repeat([0.25, 0.5], 1000), rng.random(8000)])

    def find(rows):
        return repeats.find_repeats(rows, 16, KEYS[0])

    for inputs in (x, np.sort(x), rng.permutation(x)):
        found = (jax.jit(find) if traced else find)(sample_of(inputs, x).rows)
        np.testing.assert_allclose(np.unique(found), [-1, -0.5, 0])


def test_the_joint_remainder_is_the_same_in_any_order():
    space, x = jb.KernelBall(jb.Matern(0.3, 1.5), 1.0, rank=12), np.linspace(0, 1, 1100)
    first, second = (
        with_joint_remainder(sample_of(*rows, space)).joint_error
        for rows in ((x, x), shuffled(x, x))
    )
    assert first == second


def test_the_subsample_of_sections_is_random_within_each_input(monkeypatch):
    monkeypatch.setattr(sections, "MOST_FITTED", 120)
    x, y = at_sites(0, 720, sites=1)
    space, noise = jb.KernelBall(jb.Matern(0.3, 0.5), 1.0, rank=12), jb.SubGaussian(0.3)
    solvers = [jb.fit(x, y, space, noise, key=key)._result.solver for key in range(40)]
    means = [np.sum(each.basis @ each.target) / 120 for each in solvers]
    assert np.std(means) == pytest.approx(0.3 * np.sqrt(1 / 120 - 1 / 720), rel=0.35)


def test_kgp_warns_of_rows_that_are_sorted_by_y():
    x, y = at_sites(0, 60)
    for order in (slice(None), np.argsort(-y)):
        with pytest.warns(jb.BandWarning, match="sorted by y, so the first 5"):
            jb.kgp(x[order], y[order], 30.0, 5, 0.01, confidence=0.5)
    jb.kgp(*shuffled(x, y), 30.0, 5, 0.01, confidence=0.5)
