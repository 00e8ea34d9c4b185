"""The confidence regions: against a direct computation, and by their coverage and width."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxband as jb
from jaxband._kernel.sets.flips import signs
from tests.helpers import assert_at_least, assert_exactly, covers
from tests.reference import linear


@pytest.mark.first
def test_every_direction_is_the_formula_on_each_half():
    rng = np.random.default_rng(0)
    setting, y = linear.many_features(rng, 100, 4), rng.normal(size=100)
    design, phi = setting.design, setting.questions
    spread = np.sqrt(np.sum(phi @ np.linalg.inv(design.T @ design) * phi, axis=1))
    ends = []
    for drawn in np.asarray(signs(jax.random.key(3), 199, np.arange(100))):
        a, b = (np.linalg.lstsq(design[drawn == s], y[drawn == s])[0] for s in (1, -1))
        reach = np.linalg.norm(design @ (a - b)) * spread
        ends.append([(phi @ (a + b) - reach) / 2, (phi @ (a + b) + reach) / 2])
    lower, upper = np.sort(ends, axis=0).transpose(1, 0, 2)
    found = setting.ask(jb.fit(setting.x, y, setting.space, key=3))
    np.testing.assert_allclose(found, [lower[4], upper[-5]], atol=1e-9)


def test_gaussian_noise_gives_scheffes_band():
    rng = np.random.default_rng(0)
    setting, y = linear.many_features(rng, 100, 4), rng.normal(size=100)
    design, phi = setting.design, setting.questions
    fitted, squares = np.linalg.lstsq(design, y)[:2]
    variance = squares / 96 * np.sum(phi @ np.linalg.inv(design.T @ design) * phi, axis=1)
    lower, upper = setting.ask(jb.fit(setting.x, y, setting.space, jb.Gaussian(), m=20_000))
    np.testing.assert_allclose((lower + upper) / 2, phi @ fitted, atol=1e-9)
    reach = np.sqrt(4 * stats.f.ppf(0.95, 4, 96) * variance)
    np.testing.assert_allclose((upper - lower) / 2, reach, rtol=0.02)


def study(make, rows, noise_of, trials, confidence=0.5, noise=None, **options):
    rng, hits = np.random.default_rng(1), []
    for key in range(trials):
        setting = make(rng, rows)
        y = noise_of(rng, setting.along)
        model = noise or jb.Symmetric()
        band = jb.fit(setting.x, y, setting.space, model, confidence=confidence, key=key, **options)
        hits.append(covers(setting.ask(band), 0))
    return hits


NOISES = {
    "cauchy": lambda rng, x: rng.standard_cauchy(len(x)),
    "unequal": lambda rng, x: linear.unequal(x) * rng.normal(size=len(x)),
    "two values": lambda rng, x: linear.unequal(x) * rng.choice([-1, 1], len(x)),
}


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("leverage", [False, True])
def test_a_line_covers_at_one_half(noise, leverage):
    def make(rng, rows):
        return linear.polynomial(rng, rows, 1, leverage)

    hits = study(make, 30, NOISES[noise], 300, m=20)
    assert_at_least(hits, 0.5)
    assert np.mean(hits) < 0.9


@pytest.mark.parametrize("noise", ["cauchy", "unequal"])
@pytest.mark.parametrize("make", [linear.beside_covariates, linear.many_features])
def test_larger_models_cover_at_one_half(make, noise):
    assert_at_least(study(make, 200, NOISES[noise], 100, m=20), 0.5)


def test_coverage_at_the_default_confidence():
    assert_at_least(study(linear.polynomial, 100, NOISES["unequal"], 300, 0.95), 0.95)


def test_gaussian_noise_is_covered_exactly():
    def normal(rng, x):
        return rng.normal(size=len(x))

    assert_exactly(study(linear.polynomial, 6, normal, 400, noise=jb.Gaussian(), m=20), 0.5)


def test_clusters_that_share_their_noise_cover():
    clusters = np.arange(100) // 10

    def shared(rng, x):
        return rng.normal(size=10)[clusters]

    noise = jb.Invariant(jb.SignFlips(clusters))
    assert_at_least(study(linear.polynomial, 100, shared, 150, noise=noise, m=20), 0.5)
    assert np.mean(study(linear.polynomial, 100, shared, 150, m=20)) < 0.35


@pytest.mark.parametrize("clustered", [False, True])
def test_many_rows_cover_and_are_as_wide_when_sorted(clustered):
    rng, hits, widths = np.random.default_rng(0), [], []
    noise = jb.Invariant(jb.SignFlips(np.arange(20_000))) if clustered else jb.Symmetric()
    for key in range(72):
        x, y = rng.integers(0, 5, 20_000), rng.normal(size=20_000)
        rows = np.lexsort((y, x)) if key % 2 else slice(None)
        bounds = jb.fit(x[rows], y[rows], jb.Polynomial(1), noise, confidence=0.5, m=20, key=key)(
            np.arange(5)
        )
        hits.append(covers(bounds, 0))
        widths.append(np.diff(bounds, axis=0).mean())
    assert_at_least(hits, 0.5)
    assert np.mean(widths[::2]) == pytest.approx(np.mean(widths[1::2]), rel=0.15)


@pytest.mark.parametrize(
    ("make", "rows", "unequal", "sets", "most"),
    [
        (linear.polynomial, 100, False, 30, 1.3),
        (linear.polynomial, 100, True, 30, 1.3),
        (linear.beside_covariates, 300, False, 16, 1.3),
        (linear.sum_of_splines, 400, False, 12, 1.25),
        (linear.many_features, 300, False, 16, 1.2),
    ],
)
def test_the_width_over_the_oracles(make, rows, unequal, sets, most):
    rng, ratios = np.random.default_rng(0), []
    for key in range(sets):
        setting = make(rng, rows)
        sd = linear.unequal(setting.along) if unequal else np.ones(rows)
        lower, upper = setting.ask(
            jb.fit(setting.x, sd * rng.normal(size=rows), setting.space, key=key)
        )
        ratios.append(
            np.mean(upper - lower) / np.mean(2 * linear.half_widths(setting, sd, 0.95, rng))
        )
    assert 1 < np.median(ratios) < most


def test_with_free_coefficients_the_band_moves_with_the_curve():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 1, 100), rng.normal(size=100)
    flat, steep = (jb.fit(x, y + k * x, jb.Polynomial(1))(linear.GRID) for k in (0, 1e6))
    np.testing.assert_allclose(np.array(steep) - 1e6 * linear.GRID, flat, atol=1e-5)
