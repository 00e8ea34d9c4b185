"""Two bands that are told the noise level, written from their formulas in NumPy."""

import numpy as np

from tests.reference.standard import ETA, TAIL


def _features():
    """The standard space's ball in the prolate basis, from 80 frequency nodes."""
    nodes, weights = np.polynomial.legendre.leggauss(80)

    def raw(x):
        angle = np.outer(np.asarray(x) - 0.5, ETA * nodes)
        return np.sqrt(weights * ETA / (2 * np.pi)) * (np.cos(angle) + np.sin(angle))

    _, singular, right = np.linalg.svd(raw((nodes + 1) / 2) * np.sqrt(weights / 2)[:, None])
    inside = singular[:30] ** 2
    return lambda x: raw(x) @ right[:30].T / np.sqrt(0.9 * (1 - inside) / TAIL + 0.1 * inside)


features = _features()


def oracle(x, sigma, grid, rng, confidence=0.95, draws=5000):
    """Widths of the simultaneous posterior band under a ~ N(0, I/10) and Gaussian noise.

    `sigma` is one number, or one for each row.
    """
    phi = features(x) / np.reshape(sigma, (-1, 1))
    root = np.linalg.inv(np.linalg.cholesky(phi.T @ phi + 10 * np.eye(phi.shape[1])))
    weights = root @ features(grid).T
    sd = np.linalg.norm(weights, axis=0)
    largest = np.abs(rng.normal(size=(draws, len(root))) @ (weights / sd)).max(axis=1)
    return 2 * sd * np.quantile(largest, confidence)


def martingale(x, y, sigma, grid, confidence=0.95):
    """Widths of Flynn and Reeb's bound, each at its best multiplier and best κ in hindsight."""
    phi = features(x)
    size = phi.shape[1]
    left, singular, right = np.linalg.svd(np.pad(phi, ((0, size), (0, 0))), full_matrices=False)
    z, psi = left[: len(y)].T @ y, features(grid) @ right.T
    mu = np.geomspace(1e-5, 1e5, 300)[:, None]
    diagonal = singular**2 + mu
    middle, length = (singular * z / diagonal) @ psi.T, np.sqrt((1 / diagonal) @ (psi**2).T)
    best = np.inf
    for kappa in np.geomspace(1e-4, 1e2, 25):
        information = np.log1p(singular**2 / kappa).sum() + 2 * np.log(1 / (1 - confidence))
        square = np.sum(kappa * z**2 / (singular**2 + kappa)) + sigma**2 * information
        radius = np.sqrt(np.maximum(square + mu - (mu * z**2 / diagonal).sum(1, keepdims=True), 0))
        widths = (middle + radius * length).min(0) - (middle - radius * length).max(0)
        best = np.minimum(best, widths)
    return best
