"""The routes end to end, against their formulas in NumPy and their programs in CVXPY."""

import itertools
from fractions import Fraction

import cvxpy as cp
import jax
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import jaxband as jb
from jaxband._base.noise import noise_traits
from jaxband._base.rows import Points
from jaxband._kernel.features.windowed import CELLS, NODES, OVERLAP, SPAN
from jaxband._kernel.sets import across_windows as joint
from jaxband._kernel.traits import ball_of
from jaxband._kernel.windows import route as windows
from tests.helpers import covers

pytestmark = pytest.mark.first

SIGMA, RISK = 0.1, 0.05


def ridge_tube(design, y, phi, nodes, risk):
    """Bounds on φ·a for sub-Gaussian noise, by a union over so many nodes."""
    ridge = 0.7 * SIGMA
    solved = np.linalg.solve(design.T @ design + ridge**2 * np.eye(phi.shape[1]), phi.T).T
    weights = solved @ design.T
    reach = SIGMA * np.linalg.norm(weights, axis=1) * np.sqrt(2 * np.log(2 * nodes / risk))
    reach += ridge**2 * np.linalg.norm(solved, axis=1)
    return np.clip([weights @ y - reach, weights @ y + reach], -1, 1)


@pytest.fixture(scope="module")
def whole():
    rng = np.random.default_rng(0)
    x = rng.uniform(0.1, 0.85, 100)
    y = 0.6 * np.sin(7 * x) + rng.normal(0, SIGMA, 100)
    with jax.enable_x64(True):
        band = jb.fit(x, y, jb.BandLimited(1.5), jb.SubGaussian(SIGMA))
        features = band._result.features
        phi = np.asarray(
            jax.jit(lambda t: features(t))(np.append(2 * x - 1, features.probes)[:, None])
        )
    return band, y, phi[:100], phi[100:]


def test_the_tube_and_the_ellipsoid_of_one_regression(whole):
    band, y, design, phi = whole
    evidence = band._result.evidence
    expected = ridge_tube(design, y, phi, len(phi), RISK / 2)
    np.testing.assert_allclose(np.array(evidence.tube)[:, : len(phi)], expected, atol=1e-6)

    squares = np.linalg.svd(design, compute_uv=False) ** 2
    spectrum = squares / (squares + (0.01 * SIGMA) ** 2)
    chernoff = minimize_scalar(
        lambda k: (2 * np.log(2 / RISK) - np.log1p(-k * spectrum).sum()) / k, bounds=(0.01, 0.99)
    )
    assert 1 <= evidence.radius / (SIGMA * chernoff.fun**0.5) < 1.001


def test_between_the_nodes_it_holds_every_curve_that_the_set_allows(whole):
    band, _, _, phi = whole
    evidence, x = jax.device_get(band._result.evidence), np.linspace(0.11, 0.83, 12)
    a, query = cp.Variable(phi.shape[1]), cp.Parameter(phi.shape[1])
    lower, upper = (bound[: len(phi)] for bound in evidence.tube)
    inside = cp.norm(evidence.matrix @ a - evidence.target) <= evidence.radius
    limits = [cp.norm(a) <= 1, inside, lower <= phi @ a, phi @ a <= upper]
    program, exact = cp.Problem(cp.Maximize(query @ a), limits), []
    for point in np.asarray(band._result.features(2 * x[:, None] - 1)):
        for sign in (-1, 1):
            query.value = sign * point
            exact.append(program.solve(cp.CLARABEL))
    spare = (np.array(band(x)).T * [-1, 1]).ravel() - exact
    assert -1e-7 < spare.min() <= spare.max() < 0.02


def test_windows_and_their_seams():
    rng, count = np.random.default_rng(0), 26
    x = rng.uniform(0, 16 * count, 4000)
    y = 0.6 * np.sin(3 * x) + rng.normal(0, SIGMA, len(x))
    band = jb.fit(x, y, jb.BandLimited(0.4999, domain=(0, 16 * count)), jb.SubGaussian(SIGMA))
    phi = jax.jit(lambda u: band._result.features(u[:, None]))

    def tube(window):
        u = (x / 8 - 2 * window - 1) / SPAN
        design, nodes = np.asarray(phi(u.clip(-1, 1))), np.asarray(phi(NODES))
        held = np.abs(u) < 1
        return ridge_tube(design[held], y[held], nodes, count * (len(NODES) + 1), RISK)

    first, second, rise = tube(7), tube(8), np.linspace(0, 1, 2 * OVERLAP + 1)
    seam = (1 - rise) * first[:, -len(rise) :] + rise * second[:, : len(rise)]
    expected = np.hstack([seam, second[:, len(rise) : -len(rise)]])
    at = 16 * (8 + (np.arange(expected.shape[1]) - OVERLAP) / CELLS)
    np.testing.assert_allclose(band(at), expected, atol=1e-5)


def test_every_window_takes_the_largest_statistic_of_all(monkeypatch):
    statistics, thresholds = [], []

    def flip_statistics(*args, **options):
        statistics.append(joint.flip_statistics(*args, **options))
        return statistics[-1]

    def close(lines, threshold, *rest, close=windows.bound_window):
        thresholds.append(threshold)
        return close(lines, threshold, *rest)

    monkeypatch.setattr("jaxband._model.rank_tests.flip_statistics", flip_statistics)
    monkeypatch.setattr(windows, "bound_window", close)
    x = np.linspace(0, 144, 1500)
    y = 0.6 * np.sin(3 * x) + np.random.default_rng(0).laplace(0, SIGMA, len(x))
    assert covers(jb.fit(x, y, jb.BandLimited(0.5, domain=(0, 144)), m=20)(x), 0.6 * np.sin(3 * x))
    assert len(statistics) == len(thresholds) == 9
    assert np.all(np.array(thresholds) >= np.max([each.largest for each in statistics], axis=0))


@pytest.mark.parametrize("rows", [10, 10**6])
@pytest.mark.parametrize("noise", [jb.Symmetric(), jb.Robust()])
def test_the_votes_spend_no_more_than_the_risk(noise, rows):
    """In a round-robin tournament as many as 2q − 1 of the m draws can be strange."""
    for m, risk in itertools.product((20, 57, 200), map(Fraction, ("0.05", "0.1", "0.5"))):
        plan = noise_traits(noise).plan(risk, m, True, rows, 10)
        assert Fraction(2 * int(plan.tube_rank.k) - 1, m) + plan.ellipsoid <= plan.risk <= risk


@pytest.mark.parametrize(
    "space",
    [jb.BandLimited(2.0), jb.KernelBall(jb.Matern(0.3, 1.5), 1.0, rank=6)],
    ids=["waves", "kernel"],
)
def test_the_allowance_holds_what_coarse_features_miss(space):
    """Of a sinusoid at the cutoff; and of a kernel's own sections, by the power function."""
    t, features = np.linspace(-1, 1, 200), ball_of(space).features(0.03)
    phi, allowance, _ = map(np.asarray, features.expand(Points(t[:, None]), np.zeros(1)))
    if isinstance(space, jb.KernelBall):
        missed = np.sqrt(np.maximum(1 - np.sum(phi**2, axis=1), 0))
    else:
        curve = np.cos(2 * np.pi * t)
        missed = np.abs(curve - phi @ np.linalg.lstsq(phi, curve)[0])
    assert missed.max() > 1e-5
    assert np.all(missed <= allowance)
