"""Rows that repeat at a few inputs between the grid's nodes."""

import jax
import numpy as np
import pytest

import jaxband as jb
from jaxband._core import grid
from tests.helpers import assert_at_least, covers, width
from tests.reference import replicated

SITES, SLOW = np.array([0.25, 0.75]), jb.BandLimited(0.5, 1.0)


def measured(x, seed=0):
    return 0.9 * np.cos(x) + np.random.default_rng(seed).normal(0, 0.001, len(x))


@pytest.mark.parametrize("noise", [jb.Symmetric(), jb.Robust(), jb.Gaussian()])
def test_two_sites_are_as_narrow_as_their_means(noise):
    for x in (np.repeat(SITES, 99), np.tile(SITES, 99)):
        bounds = jb.fit(x, measured(x), SLOW, noise)(SITES)
        assert covers(bounds, 0.9 * np.cos(SITES))
        assert width(bounds) < 8e-4  # Student's intervals for two means have 4.5e-4.


def test_they_cover_at_and_around_the_sites_also_under_jit():
    x, queries = np.repeat(SITES, 30), (SITES[:, None] + [0, 1e-4, -0.01, 0.03]).ravel()
    ask = jax.jit(lambda x, y, key: jb.fit(x, y, SLOW, confidence=0.5, m=20, key=key)(queries))
    bands = [np.array(ask(x, measured(x, seed), seed)) for seed in range(300)]
    assert_at_least([covers(bounds, 0.9 * np.cos(queries)) for bounds in bands], 0.5)
    assert width(bands[0][:, 0]) < 1e-3


def test_many_sites_that_are_too_few_for_the_space():
    x = np.tile(np.linspace(0.013, 0.97, 12), 40)
    assert width(jb.fit(x, measured(x), jb.BandLimited(8.0))(x[:12])) < 0.002


def test_sites_on_two_axes():
    sites = np.array([[0.21, 0.33], [0.8, 0.4], [0.55, 0.9]])
    x = np.repeat(sites, 60, axis=0)
    bounds = jb.fit(x, measured(x[:, 0]), jb.BandLimited(0.2, domain=[(0, 1)] * 2), m=40)(sites)
    assert covers(bounds, 0.9 * np.cos(sites[:, 0]))
    assert width(bounds) < 0.005  # Mostly the features' remainder, which is larger on two axes.


def test_robust_does_not_widen_with_more_exact_rows():
    few, many = (replicated.band_at_sites("Robust", rows, 2, m=40)[0] for rows in (200, 8000))
    assert width(many) < 1.2 * width(few) < 1e-5


@pytest.mark.parametrize("cells", [(7,), (3, 5), (2, 3, 2)])
def test_weights_with_a_site_are_convex_and_reproduce_the_point(cells):
    rng = np.random.default_rng(0)
    sites = rng.uniform(-1, 1, (5, len(cells)))
    points = np.vstack([sites[:1], rng.uniform(-1, 1, (500, len(cells)))])
    found = jax.jit(grid.corners_or_repeat, static_argnums=0)(cells, points, sites)
    index, weights = map(np.array, zip(*found, strict=True))
    places = np.vstack([grid.nodes(cells), sites])[index]
    assert weights.min() >= 0
    np.testing.assert_allclose(weights.sum(axis=0), 1)
    np.testing.assert_allclose(np.sum(weights[..., None] * places, 0), points, atol=1e-12)
    assert weights[:, 0].max() == pytest.approx(1)
