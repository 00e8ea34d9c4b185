"""Coverage and width of the default band, against curves and noise drawn in NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxband as jb
from benchmarks.yardsticks import oracle
from jaxband._core.order import Rank
from jaxband._kernel.sets import halves
from jaxband._kernel.sets.regression import Smoother, Stream, regress
from jaxband.simulate import Curves, Errors
from tests.helpers import SPACE, assert_at_least, covers, median_width
from tests.reference import standard
from tests.reference.standard import GRID, SIGMA, data, normal

NOISES = {
    "laplace": standard.laplace,
    "cauchy": lambda rng, x: 0.05 * rng.standard_cauchy(len(x)),
    "two-point": lambda rng, x: rng.choice([-0.3, 0.3], len(x)),
    "x-dependent": lambda rng, x: rng.normal(0, 0.01 + 0.6 * x**2),
    "one loud stretch": lambda rng, x: (
        rng.choice([-1, 1], len(x)) * np.where(abs(x - 0.4) < 0.01, 1, 0.01)
    ),
}


@pytest.mark.filterwarnings("ignore::jaxband.BandWarning")
@pytest.mark.parametrize("confidence", [0.95, 0.5])
@pytest.mark.parametrize(
    "kind",
    [
        pytest.param(kind, marks=pytest.mark.slow) if kind in ("cauchy", "laplace") else kind
        for kind in NOISES
    ],
)
@pytest.mark.slow_cases("-0.95")
def test_coverage(kind, confidence):
    hits = []
    for seed in range(120):
        x, y, curve = data(seed, noise=NOISES[kind])
        hits.append(covers(jb.fit(x, y, SPACE, confidence=confidence, key=seed)(GRID), curve(GRID)))
    assert_at_least(hits, confidence)


@pytest.mark.parametrize(("n", "confidence"), [(40, 0.5), (300, 0.95), (2000, 0.5)])
@pytest.mark.slow_cases("-0.95")
def test_coverage_on_the_boundary(n, confidence):
    samplers = {
        "sample_curve": Curves(SPACE, boundary=True),
        "sample_noise": Errors("laplace", 0.03),
    }
    result = jb.coverage(SPACE, n, 120, confidence=confidence, **samplers)
    assert_at_least(result.covered, confidence)
    assert result.stages["ellipsoid"] >= result.rate - 0.02


@pytest.mark.first
def test_the_tube_is_the_tournament_that_the_proof_describes():
    """Against the same bands built from two explicit ridge fits for each sign vector."""
    rng = np.random.default_rng(0)
    x, phi, signs = rng.normal(size=(40, 5)), rng.normal(size=(7, 5)), rng.choice([-1, 1], (19, 40))
    y, ridges = x @ np.full(5, 0.3) + rng.normal(size=40), (0.05, 1.5)
    sizes = rng.uniform(0.5, 2, (19, 7))

    def perturb(b, residual, _):
        return jnp.einsum("mn,ni,nj->mij", signs, b, b), signs @ (b * residual[:, None])

    @jax.jit
    def tube():
        fit = regress(Stream.held(x, y, np.zeros(40)), jnp.array(ridges[0]), perturb)
        own = halves.Halves.of(fit.q, fit.g, jnp.zeros(5))
        terms = halves.both_ridges(fit, Smoother.of(fit, jnp.array(ridges[1])), own, phi)
        return halves.halves_tube(terms, (sizes, 1.2 * sizes), jnp.eye(7), Rank.of(3))

    bands = []
    for side, size in zip(signs, sizes, strict=True):
        parts, statistic = [], 0
        for k, inflation, ignored in zip(ridges, (1.1, 1), (0, 2), strict=True):
            inverses = [
                np.linalg.inv(2 * x[side == s].T @ x[side == s] + k * k * np.eye(5))
                for s in (1, -1)
            ]
            weights = [phi @ inverse for inverse in inverses]
            plus, minus = (
                2 * w @ x[side == s].T @ y[side == s] for w, s in zip(weights, (1, -1), strict=True)
            )
            scale = inflation * np.sqrt(np.sum((weights[0] + weights[1]) * phi, axis=1))
            bias, difference_bias = (
                k * k * np.linalg.norm(weights[0] + s * weights[1], axis=1) for s in (1, -1)
            )
            if not ignored:
                bias = difference_bias = np.sqrt(2) * k * scale / inflation
            excess = abs(plus - minus) + (1 - ignored) * difference_bias
            statistic = max(statistic, np.max(excess / (scale * size)))
            parts.append(
                ((plus + minus) / 2, 1.2 * size * scale / 2, (bias + ignored * difference_bias) / 2)
            )
        bands.append([np.min([s * c + statistic * w + b for c, w, b in parts], 0) for s in (-1, 1)])
    below, above = np.sort(bands, axis=0)[-3]
    np.testing.assert_allclose(tube(), [-below, above], rtol=1e-8)


@pytest.mark.parametrize(
    ("setting", "usual"),
    [({}, 0.52), ({"inputs": standard.gapped}, 0.56), ({"noise": normal(0.001)}, 0.002)],
)
def test_width(setting, usual, precision):
    """On both sides: a band that is much narrower has lost a term."""
    usual = max(usual, 0.0039) if precision == "float32" else usual  # Its rounding sets a floor.
    assert median_width(**setting) == pytest.approx(usual, rel=0.1)


def test_width_with_few_and_with_many_rows():
    assert median_width(n=100, noise=normal(SIGMA)) == pytest.approx(1.02, rel=0.1)
    assert median_width(n=3000) == pytest.approx(0.16, rel=0.1)


@pytest.mark.parametrize(
    ("n", "most"),
    [(300, 1.3), (1000, 1.25), (3000, 1.2), pytest.param(10_000, 1.2, marks=pytest.mark.slow)],
)
def test_width_against_the_oracle(n, most):
    rng = np.random.default_rng(0)
    best = np.median([np.median(oracle(data(k, n)[0], SIGMA, GRID, rng)) for k in range(20)])
    assert 1.08 * best <= median_width(n=n, noise=normal(SIGMA)) <= most * best


def test_a_noise_scale_hint_narrows_precise_data():
    x, y, curve = data(0, noise=normal(1e-6))
    bounds = jb.fit(x, y, SPACE, jb.Symmetric(noise_scale=1e-6))(GRID)
    assert covers(bounds, curve(GRID))
    assert standard.width(bounds) < 1e-5


@pytest.mark.parametrize(
    ("errors", "most", "quiet"), [(standard.fanning, 0.47, 0.22), (standard.loud_end, 0.16, 0.12)]
)
@pytest.mark.parametrize("noise", [jb.Symmetric(), jb.Invariant(jb.SignFlips(np.arange(300) // 2))])
def test_the_width_follows_the_local_noise(noise, errors, most, quiet, precision):
    bands = [jb.fit(*data(k, noise=errors)[:2], SPACE, noise, key=k)(GRID) for k in range(60)]
    widths = np.diff(bands, axis=1)[:, 0]
    assert np.median(np.median(widths, axis=1)) < most * (1 if noise == jb.Symmetric() else 1.05)
    assert np.median(widths[:, 20]) < quiet


def test_the_other_answers_and_the_estimate_gain_where_it_is_quiet():
    x, y, curve = data(0, noise=standard.loud_end)
    band, quiet = jb.fit(x, y, SPACE), GRID[20:100]
    loud = jb.fit(*data(0, noise=normal(0.45))[:2], SPACE)
    for ask in (
        lambda band: band.derivative(quiet),
        lambda band: band.difference(quiet, 0.3),
        lambda band: band.integral(0.1, 0.5),
    ):
        assert standard.width(ask(band)) < 0.4 * standard.width(ask(loud))
    assert np.abs(band.estimate(quiet) - curve(quiet)).max() < 0.015
