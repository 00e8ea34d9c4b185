"""The sequential bands and the sections at the inputs, against independent references."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import logsumexp
from scipy.stats import invgamma, multivariate_normal

import jaxband as jb
from benchmarks import published
from benchmarks.published import CELLS, NORM, RISK, SIGMA
from jaxband._kernel.traits import ball_of
from jaxband.simulate import Curves, Errors
from tests.helpers import SPACE, assert_at_least, covers, width
from tests.reference import standard
from tests.reference.programs import assert_matches, query_program

SMOOTH, ROUGH = CELLS[:2]
KNOWN, CAPACITY = jb.SubGaussian(SIGMA), 200


def updated(cell, noise, x, y):
    return jb.sequential(cell.space, noise, 1 - RISK, CAPACITY).update(x, y)


def radius(band):
    return NORM * float(getattr(band._result, "evidence", band._result).radius)


def log_density(cell, x, y, ridge, sigma):
    covariance = sigma**2 * (np.eye(len(y)) + cell.kernel(x, x) / ridge)
    return multivariate_normal(cov=covariance).logpdf(y)


@pytest.mark.parametrize(("cell", "tolerance"), [(SMOOTH, 1e-3), (ROUGH, 5e-3)], ids=str)
@pytest.mark.first
def test_the_radius_is_that_of_the_mixture(cell, tolerance):
    x, y, _ = cell.draw(0, 30)
    ridges = (SIGMA / NORM) ** 2 * 2.0 ** np.arange(13)
    mixture = logsumexp([log_density(cell, x, y, ridge, SIGMA) for ridge in ridges], b=1 / 13)
    square = -2 * SIGMA**2 * (np.log(RISK) + mixture + 15 * np.log(2 * np.pi * SIGMA**2))
    assert radius(updated(cell, KNOWN, x, y)) == pytest.approx(square**0.5, rel=tolerance)


def test_the_radius_for_an_unknown_variance_is_the_marginal_likelihood():
    x, y, _ = SMOOTH.draw(0, 12)
    band = updated(SMOOTH, jb.Gaussian(SIGMA), x, y)

    def marginal(ridge):
        prior = invgamma(0.5, scale=0.02 * ridge * NORM**2)

        def integrand(log):
            return np.exp(log_density(SMOOTH, x, y, ridge, np.exp(log / 2)) + log) * prior.pdf(
                np.exp(log)
            )

        return quad(integrand, -12, 4, epsabs=0, epsrel=1e-4, points=[-5])[0]

    density = np.mean([marginal(ridge) for ridge in band._sequence.mixture.ridges])
    square = 12 / (2 * np.pi * np.e) * (RISK * density) ** (-2 / 12)
    assert radius(band) == pytest.approx(square**0.5, rel=1e-3)


@pytest.mark.parametrize(
    ("cell", "how", "outside"),
    [(SMOOTH, "update", 0.015), (ROUGH, "update", 0.03), (ROUGH, "fit", 0.015)],
    ids=str,
)
@pytest.mark.first
def test_bounds_are_those_of_the_convex_program(cell, how, outside):
    x, y, _ = cell.draw(1, 30)
    queries = np.array([0.0, x[3], 0.37, 0.81])
    if how == "fit":
        band = jb.fit(x, y, cell.space, jb.Gaussian())
        band._result._set(fixed=None)
    else:
        band = updated(cell, KNOWN, x, y)
    values, vectors = np.linalg.eigh(cell.kernel(*[np.append(x, queries)] * 2))
    phi = NORM * vectors * np.sqrt(values.clip(0))
    solve = query_program(phi[:30] / radius(band), y / radius(band), 2)
    assert_matches(band(queries), list(map(solve, phi[30:])), outside, 1e-4)


def test_the_published_bound_is_the_same_by_rank_one_updates():
    x, y, curve = CELLS[3].draw(0, 25)
    running = published.Running(CELLS[3], 25)
    for row in zip(x, y, strict=True):
        running.update(*row)
    np.testing.assert_allclose(running(x / 2), published.bound(CELLS[3], x, y, x / 2), atol=1e-7)
    assert covers(running(x / 2), curve(x / 2))


@pytest.mark.parametrize(
    ("cell", "share"),
    [
        pytest.param(
            cell, share, marks=pytest.mark.slow if str(cell).endswith(("3-D", "6-D")) else ()
        )
        for cell, share in zip(CELLS, (0.7, 0.7, 0.95, 0.95, 1), strict=True)
    ],
    ids=str,
)
def test_widths_against_the_published_bound(cell, share):
    for n in (10, 120):
        found = []
        for seed in range(3):
            (x, y, curve), queries = cell.draw(seed, n), cell.inputs(np.random.default_rng(9), 64)
            bands = updated(cell, KNOWN, x, y), jb.fit(x, y, cell.space, KNOWN, confidence=1 - RISK)
            bounds = [*(band(queries) for band in bands), published.bound(cell, x, y, queries)]
            assert all(covers(each, curve(queries)) for each in bounds)
            found.append(list(map(width, bounds)))
        in_sequence, fitted, theirs = np.median(found, axis=0)
        assert in_sequence <= share * theirs
        assert fitted <= theirs


def test_an_unknown_variance_costs_little():
    rows = [standard.data(seed, 100, standard.normal(0.354))[:2] for seed in range(10)]
    starts = (jb.sequential(SPACE, noise) for noise in (jb.SubGaussian(0.354), jb.Gaussian()))
    known, unknown = (
        np.median([width(start.update(*each)(standard.GRID)) for each in rows]) for start in starts
    )
    assert known < unknown < 1.25 * known


@pytest.mark.parametrize(
    ("space", "noise", "errors"),
    [
        (jb.BandLimited(1.0), jb.SubGaussian(0.1), Errors("two-point", 0.1)),
        (jb.BandLimited(1.0), jb.Gaussian(), Errors("normal", 0.1)),
        (jb.KernelBall(jb.Matern(0.3, 1.5), 1.0), jb.SubGaussian(0.1), Errors("normal", 0.1)),
    ],
    ids=["features", "unknown variance", "sections"],
)
def test_a_policy_that_hunts_for_a_miss(space, noise, errors):
    curve, grid = Curves(space, boundary=True)(jax.random.key(1)), jnp.linspace(0, 1, 32)

    def hunt(band, key):
        """Where luck has brought the curve nearest to an edge, measure nearby and not there."""
        (lower, upper), truth = band(grid), curve(grid)
        worst = jnp.argmax(jnp.abs(2 * truth - lower - upper) / (upper - lower))
        return jnp.mod(grid[worst] + jax.random.choice(key, jnp.array([0, 0.1, 0.5])), 1)

    def study(errors):
        options = {"sample_curve": lambda _: curve, "sample_noise": errors, "points": 32}
        return jb.coverage(space, 30, 100, noise, confidence=0.5, policy=hunt, chunk=10, **options)

    result = study(errors)
    assert_at_least(result.covered, 0.5)
    assert result.trivial == 0
    if isinstance(noise, jb.Gaussian):
        # The study can tell: noise with a bias breaks the assumption.
        def biased(key, x):
            return errors(key, x) + 0.5 * jnp.sign(x - 0.5)

        assert study(biased).undercovers


def test_a_study_refuses_what_a_policy_replaces():
    with pytest.raises(ValueError, match="leave out sample_inputs"):
        jb.coverage(SPACE, noise=KNOWN, policy=lambda *_: 0.5, fixed_design=True)
    with pytest.raises(ValueError, match=r"policy must give one input, of shape \(\)"):
        jb.coverage(SPACE, noise=KNOWN, policy=lambda *_: jnp.zeros(2))


@pytest.mark.parametrize("cell", [SMOOTH, ROUGH], ids=str)
def test_certain_bands_hold_on_the_boundary_with_repeated_rows(cell, precision):
    queries = np.linspace(0, 1, 64)
    for seed in range(4):
        (x, _, curve), rng = cell.draw(seed, CAPACITY), np.random.default_rng(seed)
        x = np.resize(x[: (2, 9, 30, CAPACITY)[seed]], CAPACITY)
        points = np.append(queries, x[:9])
        exact = updated(cell, jb.Noiseless(), x, curve(x))
        assert exact.confidence == 1
        assert covers(exact(points), curve(points))
        assert width(exact(x[:9])) < (0.3 if precision == "float32" else 1e-3)
        if cell is ROUGH:
            assert covers(jb.fit(x, curve(x), cell.space, jb.Noiseless())(points), curve(points))
        if cell is ROUGH or precision == "float64":
            errors = 0.1 * (rng.choice([-1, 1], CAPACITY) if seed % 2 else 1)
            bounds = updated(cell, jb.Bounded(0.1), x, curve(x) + errors)(points)
            assert covers(bounds, curve(points))


def test_bounded_noise_narrows_far_below_its_limit():
    (x, _, curve), rng = SMOOTH.draw(0, CAPACITY), np.random.default_rng(0)
    band = updated(SMOOTH, jb.Bounded(0.1), x, curve(x) + rng.uniform(-0.1, 0.1, CAPACITY))
    assert width(band(x)) < 0.05


@pytest.mark.parametrize("nu", [1.5, 2.5, np.inf])
def test_no_curve_strays_further_from_its_interpolant_than_is_allowed(nu):
    cell = published.Cell(nu, 1)
    features = ball_of(cell.space).features(1e-9)
    for side in (0.01, 0.1, 1.0):
        for share in (0.2, 0.5):
            weights, x = np.array([1, share - 1, -share]), side * np.array([share, 0, 1])
            worst = np.sqrt(weights @ cell.kernel(x, x) @ weights)
            allowed = features.deviation(np.array([2 * side]))
            assert worst <= allowed
        assert side > 0.01 or allowed < 1.1 * worst


@pytest.mark.parametrize("lengthscale", [0.03, 0.5, 40.0])
def test_float32_keeps_its_digits_for_the_squared_exponential(lengthscale):
    space = jb.KernelBall(jb.SquaredExponential(lengthscale), 1.0)
    x, centers = np.linspace(0, 1, 200), np.linspace(-lengthscale, 1 + lengthscale, 9)
    with jax.enable_x64(False):
        for center in centers:  # Each section is on the boundary of the ball.
            offset = (x - center) / lengthscale
            values = np.exp(-(offset**2) / 2)
            band = jb.sequential(space, jb.Noiseless(), capacity=200).update(x[::2], values[::2])
            assert covers(band(x), values)
            assert width(band(x)) < 2e-3
        if lengthscale == 0.5:
            assert covers(band.derivative(x), -offset * values / lengthscale)
