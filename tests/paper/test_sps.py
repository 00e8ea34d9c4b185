import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import sqrtm

import jaxband as jb
from tests.helpers import assert_exactly
from tests.reference.programs import gamma_sdp
from tests.reference.standard import ETA, data, kernel

RNG = np.random.default_rng(0)
PHI, THETA = RNG.normal(size=(30, 3)), np.array([1.0, -2.0, 0.5])
Y = PHI @ THETA + RNG.laplace(size=30)
KEYS = jax.random.split(jax.random.key(0), 6000)


@pytest.mark.parametrize("group", [jb.SignFlips(), jb.Permutations()])
def test_coverage_is_exact_for_discrete_noise_with_ties(group, precision):
    phi, theta = np.column_stack([np.ones(6), [0, 0, 0, 1, 1, 1]]), np.array([0.3, 0.7])

    def trial(key):
        first, second = jax.random.split(key)
        y = phi @ theta + 0.1 * jax.random.randint(first, (6,), -1, 2)
        region = jb.sps(phi, y, group, 0.8, 20, second)
        return region.contains(theta), region.rank(theta), region.ellipsoid.contains(theta)

    hits, ranks, inside = jax.jit(jax.vmap(trial))(KEYS)
    assert_exactly(hits, 0.8)
    assert_exactly(ranks < 0.26, 0.25)
    assert np.all(inside[hits])


def test_coverage_is_exact_at_the_defaults():
    def trial(key):
        first, second = jax.random.split(key)
        return jb.sps(PHI, PHI @ THETA + jax.random.cauchy(first, (30,)), key=second).contains(
            THETA
        )

    assert_exactly(jax.jit(jax.vmap(trial))(KEYS[:3000]), 0.95)


@pytest.mark.parametrize(
    "matrix", [np.diag(RNG.choice([-1.0, 1], 30)), np.eye(30)[RNG.permutation(30)]]
)
def test_gamma_is_on_the_papers_scale(matrix):
    region = jb.sps(PHI, Y, jb.MatrixGroup(lambda key: matrix), 0.5, 2)
    estimate, root = np.linalg.lstsq(PHI, Y)[0], np.linalg.inv(sqrtm(PHI.T @ PHI / 30))
    q, psi = PHI.T @ matrix @ PHI / 30, PHI.T @ matrix @ Y / 30
    assert region.gamma == pytest.approx(
        gamma_sdp(3)(root @ (psi - q @ estimate), root @ q @ root), rel=1e-6
    )
    np.testing.assert_allclose(region.ellipsoid.center, estimate)


def test_the_ellipsoid_holds_the_region():
    region = jb.sps(PHI, Y)
    thetas = THETA + RNG.uniform(-2, 2, (50, 100, 3))
    accepted, inside = region.contains(thetas), region.ellipsoid.contains(thetas)
    assert accepted.shape == (50, 100)
    assert 0 < accepted.sum() <= inside.sum() < inside.size
    assert np.all(inside[accepted])
    assert region.reason is None
    assert region.gamma == np.sort(region.gammas)[-5]
    reach = np.sqrt(region.gamma * np.diag(np.linalg.inv(PHI.T @ PHI / 30)))
    np.testing.assert_allclose(
        region.ellipsoid.bounds(), region.ellipsoid.center + np.outer([-1, 1], reach)
    )


def test_an_unbounded_region_says_why(precision):
    region = jb.sps(np.column_stack([np.ones(30), PHI[:, :2]]), Y, jb.Permutations())
    assert np.isposinf(region.gamma)
    assert np.isinf(region.ellipsoid.bounds()).all()
    assert "intercept" in region.reason
    assert "too few rows" in jb.sps(PHI[:4], Y[:4]).reason


def test_rank_deficiency_is_refused():
    deficient = PHI @ np.array([[1, 0, 1], [0, 1, 1], [0, 0, 0.0]])
    with pytest.raises(ValueError, match="rank-deficient"):
        jb.sps(deficient, Y)
    assert np.isposinf(jax.jit(jb.sps)(deficient, Y).gamma)
    assert np.isfinite(jb.sps(PHI * [1e-9, 1, 1e9], Y).gamma)


@pytest.mark.parametrize(("group", "ridge"), [(jb.SignFlips(), 0.0), (jb.Permutations(), 0.01)])
def test_kernel_gradient_perturbation_is_exact_and_unbounded(group, ridge):
    x, _, curve = data(0, 60)

    def trial(key):
        first, second = jax.random.split(key)
        y = curve(x) + 0.25 * jax.random.laplace(first, (60,))
        region = jb.kgp(x, y, ETA, 17, ridge, group, 0.8, 10, second)
        return region.contains_values(curve(x[:17])), region.gamma

    hits, gammas = jax.jit(jax.vmap(trial))(KEYS[:1500])
    assert_exactly(hits, 0.8)
    assert np.isposinf(gammas).all()


def test_kernel_gradient_perturbation_takes_coefficients_or_values():
    x, y, _ = data(1, 60)
    region, thetas = jb.kgp(x, y, ETA, 5, 0.01, confidence=0.5), RNG.normal(size=(200, 5)) / 20
    thetas = thetas / 10 + np.linalg.lstsq(kernel(x, x[:5]), y)[0]
    accepted = region.contains(thetas)
    assert 0 < accepted.sum() < 200
    assert jnp.array_equal(accepted, region.contains_values(thetas @ kernel(x[:5], x[:5])))
