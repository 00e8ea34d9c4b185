"""The paper's convex programs in CVXPY, parametrised so that repeated solves compile once."""

import warnings

import cvxpy as cp
import numpy as np


def _solve(problem):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        return problem.solve(solver=cp.CLARABEL)


def gamma_sdp(size):
    """(g, Q) → max{‖v‖² : ‖v‖ ≤ ‖g + Qv‖}, as the paper's semidefinite program."""
    a, b, c = cp.Parameter((size, size)), cp.Parameter((size, 1)), cp.Parameter((1, 1))
    weight, gamma = cp.Variable(nonneg=True), cp.Variable((1, 1))
    block = cp.bmat([[weight * a - np.eye(size), weight * b], [weight * b.T, weight * c + gamma]])
    problem = cp.Problem(cp.Minimize(gamma[0, 0]), [block >> 0])

    def solve(g, q):
        g, q = np.asarray(g, float)[:, None], np.asarray(q, float)
        a.value, b.value, c.value = np.eye(size) - q.T @ q, -q.T @ g, -g.T @ g
        return _solve(problem)

    return solve


def xi_sdp(center, shape):
    """ξ* = min −‖z‖²/d over z = center + shape u with ‖u‖ ≤ 1, by the paper's dual in u."""
    (d, size), b = shape.shape, -(shape.T @ center)[:, None]
    weight, xi = cp.Variable(nonneg=True), cp.Variable((1, 1))
    corner = -center @ center / d - weight - xi
    block = cp.bmat([[weight * np.eye(size) - shape.T @ shape / d, b / d], [b.T / d, corner]])
    return _solve(cp.Problem(cp.Maximize(xi[0, 0]), [block >> 0]))


def query_program(matrix, target, norm):
    """ψ → (min, max) of ψ·a over ‖a‖ ≤ 1 and ‖matrix a − target‖ ≤ 1 in the 2 or "inf" norm."""
    matrix, target = np.asarray(matrix, float), np.asarray(target, float)
    a, psi = cp.Variable(matrix.shape[1]), cp.Parameter(matrix.shape[1])
    constraints = [cp.norm(matrix @ a - target, norm) <= 1, cp.norm(a) <= 1]
    problem = cp.Problem(cp.Maximize(psi @ a), constraints)

    def highest(direction):
        psi.value = direction
        return _solve(problem)

    return lambda direction: (-highest(-np.asarray(direction)), highest(np.asarray(direction)))


def printed_query(gram, tau, constrain):
    """(min, max) of z₀ subject to zᵀK₀⁻¹z ≤ τ and `constrain(z₁…z_d)`, as printed."""
    values, vectors = np.linalg.eigh(gram)
    u = cp.Variable(len(gram))
    z = vectors * np.sqrt(values.clip(0) * tau) @ u
    constraints = [cp.norm(u) <= 1, *constrain(z[1:])]
    return tuple(
        _solve(cp.Problem(sense(z[0]), constraints)) for sense in (cp.Minimize, cp.Maximize)
    )


def assert_matches(bounds, exact, outside=0.002, inside=1e-6):
    """Never inside the exact bounds beyond rounding, and at most a share of the width outside."""
    (lower, upper), (least, most) = np.asarray(bounds, float), np.asarray(exact, float).T
    excess = np.stack([least - lower, upper - most]) / (most - least)
    assert excess.min() >= -inside, excess.min()
    assert excess.max() <= outside, excess.max()
