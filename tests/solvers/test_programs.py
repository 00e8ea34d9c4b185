import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxband._core.ellipsoid_in_ball import EllipsoidInBall
from jaxband._core.interior import Polytope
from jaxband._core.quadratic import escape_radius, farthest_point
from tests.reference.programs import assert_matches, gamma_sdp, query_program, xi_sdp


@pytest.mark.first
def test_gamma_matches_the_sdp(precision):
    rng = np.random.default_rng(0)
    q, g = rng.normal(size=(9, 6, 6)) / 8, rng.normal(size=(9, 6))
    q[:3] = (q[:3] + q[:3].mT) / 2
    # The hard case: p vanishes on the smallest eigenvalue, exactly and nearly. Then Q = 0.
    q[6], q[7], q[8] = *[np.diag([0.9, 0.3, 0.2, -0.1, 0.1, 0])] * 2, 0
    g[6, 0], g[7, 0] = 0, 1e-7
    gamma, gap, bounded = jax.jit(escape_radius)(g, q)
    exact = np.array(list(map(gamma_sdp(6), g, q)))
    assert bounded.all()
    assert np.all(gamma >= exact * (1 - 1e-6))
    np.testing.assert_allclose(gamma, exact, rtol=1e-6 if precision == "float64" else 2e-4)
    shortfall = 1 - np.linalg.norm(q, 2, axis=(1, 2)) - np.asarray(gap)
    assert np.all((shortfall >= 0) & (shortfall < 3e-3))


def test_gamma_is_unbounded_at_unit_norm(precision):
    rotations = np.linalg.qr(np.random.default_rng(0).normal(size=(50, 6, 6)))[0]
    q = rotations * [1, 0.5, 0.2, 0.1, 0, 0] @ rotations.mT
    assert not jax.jit(escape_radius)(np.ones((50, 6)), q)[2].any()


@pytest.mark.parametrize("case", ["general", "hard", "centred"])
@pytest.mark.first
def test_xi_matches_the_sdp(case):
    rng = np.random.default_rng(1)
    shape = rng.normal(size=(5, 5)) if case == "general" else np.diag([2, 1, 0.5, 0.4, 0.3])
    center = (
        rng.normal(size=5) * {"general": 1, "hard": [0, 0.1, 0.1, 0.1, 0.1], "centred": 0}[case]
    )
    exact = xi_sdp(center, shape)
    assert -jax.jit(farthest_point)(center, shape) / 5 == pytest.approx(exact, rel=1e-6)


def problem(seed, rows=8, size=10):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(rows, size)) * np.geomspace(30, 0.01, size)
    point = rng.normal(size=size)
    target = matrix @ point / np.linalg.norm(point) * rng.uniform(0.1, 1)
    return matrix, target, rng.normal(size=(6, size))


@jax.jit
def intersection_bounds(matrix, target, psi):
    return EllipsoidInBall.of(matrix, target, 1.0).bounds(psi)


@jax.jit
def polytope_bounds(matrix, target, psi, steps=60):
    return Polytope.of(matrix, target, jnp.ones(len(target))).bounds(psi, steps)


@pytest.mark.parametrize("rows", [4, 25])
@pytest.mark.parametrize(("solver", "norm"), [(intersection_bounds, 2), (polytope_bounds, "inf")])
@pytest.mark.first
def test_queries_match_cvxpy(solver, norm, rows, precision):
    for seed in range(6):
        matrix, target, psi = problem(seed, rows)
        exact = list(map(query_program(matrix, target, norm), psi))
        assert_matches(solver(matrix, target, psi), exact, 1e-5 if precision == "float64" else 5e-3)


def test_stopping_early_only_widens():
    matrix, target, psi = problem(0, 4)
    uppers = np.array([polytope_bounds(matrix, target, psi, k)[1] for k in (0, 1, 3, 6, 60)])
    assert np.all(np.diff(uppers, axis=0) <= 0)
    assert np.all(uppers[1] > uppers[-1] + 1e-3)


def test_an_empty_lens_is_proven_empty():
    is_empty = jax.jit(lambda target: EllipsoidInBall.of(4 * jnp.eye(3), target, 1.0).is_empty())
    assert is_empty(np.array([5.01, 0, 0]))
    assert not is_empty(np.array([4.99, 0, 0]))
