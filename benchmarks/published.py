"""Flynn and Reeb's bound, written from its formula, and the setting that it was published in.

With a prior covariance c·k, the curve's residual sum of squares is at most
R² = yᵀ(I + cK/σ²)⁻¹y + σ² log det(I + cK/σ²) + 2σ² log(1/risk). Each multiplier μ joins that with
the norm bound B into one ellipsoid, and the bound is the tightest of five.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.blas import dgemm, dgemv, dger
from scipy.spatial.distance import cdist

import jaxband as jb

NORM, SIGMA, RISK, LENGTHSCALE = 10.0, 0.1, 0.01, 0.5
MULTIPLIERS = np.array([0.1, 0.3, 1, 3, 10])


class Cell(NamedTuple):
    """A Matérn kernel on the unit cube; the squared exponential if `nu` is infinite."""

    nu: float
    axes: int

    def __str__(self) -> str:
        name = "squared exponential" if self.nu == np.inf else f"Matérn {int(2 * self.nu)}/2"
        return f"{name}, {self.axes}-D"

    @property
    def space(self) -> jb.KernelBall:
        smooth = self.nu == np.inf
        kernel = jb.SquaredExponential(LENGTHSCALE) if smooth else jb.Matern(LENGTHSCALE, self.nu)
        return jb.KernelBall(kernel, NORM, [(0, 1)] * self.axes)

    def kernel(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        r = cdist(*(np.reshape(x, (-1, self.axes)) for x in (first, second))) / LENGTHSCALE
        if self.nu == np.inf:
            return np.exp(-r * r / 2)
        r *= np.sqrt(2 * self.nu)
        return (1 + r + (self.nu > 2) * r * r / 3) * np.exp(-r)

    def inputs(self, rng: np.random.Generator, n: int) -> np.ndarray:
        return rng.random((n, self.axes) if self.axes > 1 else n)

    def draw(self, seed: int, n: int) -> tuple[np.ndarray, np.ndarray, Callable]:
        """Uniform inputs, noisy values, and their curve: 20 kernel sections at the norm bound."""
        rng = np.random.default_rng(seed)
        centers, weights = self.inputs(rng, 20), rng.normal(size=20)
        weights *= NORM / np.sqrt(weights @ self.kernel(centers, centers) @ weights)
        x = self.inputs(rng, n)
        y = self.kernel(x, centers) @ weights + rng.normal(0, SIGMA, n)
        return x, y, lambda x: self.kernel(x, centers) @ weights

    def ridges(self, horizon: int) -> np.ndarray:
        """The five multipliers. The middle one is σ²/c."""
        c = horizon ** (-self.axes / (2 * self.nu + 2 * self.axes))
        return MULTIPLIERS * SIGMA**2 / c


CELLS = (Cell(np.inf, 1), Cell(1.5, 1), Cell(np.inf, 3), Cell(2.5, 3), Cell(2.5, 6))


def combine(ridges, fits, volume, means, variances) -> tuple[np.ndarray, np.ndarray]:
    """The bound, from each ridge's yᵀ(K + μI)⁻¹y, posterior means and posterior variances."""
    square = ridges[2] * fits[2] + SIGMA**2 * (volume + 2 * np.log(1 / RISK))
    reach = np.sqrt(np.maximum((square / ridges + NORM**2 - fits)[:, None] * variances, 0))
    return (means - reach).max(axis=0), (means + reach).min(axis=0)


def bound(cell: Cell, x: np.ndarray, y: np.ndarray, queries: np.ndarray) -> np.ndarray:
    """(lower, upper) after all these rows, with c tuned for their number."""
    gram, sections, ridges = cell.kernel(x, x), cell.kernel(x, queries), cell.ridges(len(y))
    factors = [cho_factor(gram + ridge * np.eye(len(y))) for ridge in ridges]
    solved = np.array([cho_solve(factor, y) for factor in factors])
    variances = np.array([1 - np.sum(sections * cho_solve(f, sections), 0) for f in factors])
    volume = np.log(np.diag(factors[2][0]) ** 2 / ridges[2]).sum()
    return np.array(combine(ridges, solved @ y, volume, solved @ sections, variances))


class Running:
    """The same bound, kept up by a rank-one update of each (K + μI)⁻¹, in place.

    The matrices grow 32 rows at a time, with zeros in those not yet used.
    """

    def __init__(self, cell: Cell, horizon: int) -> None:
        self.cell, self.ridges, self.volume, self.count = cell, cell.ridges(horizon), 0.0, 0
        self.x, self.y = np.zeros((0, cell.axes)), np.zeros(0)
        self.inverses = [np.zeros((0, 0))] * len(self.ridges)

    def update(self, x: np.ndarray, y: float) -> None:
        if (n := self.count) == len(self.y):
            self.x, self.y = np.pad(self.x, ((0, 32), (0, 0))), np.pad(self.y, (0, 32))
            self.inverses = [np.asfortranarray(np.pad(each, (0, 32))) for each in self.inverses]
        section = self.cell.kernel(self.x, x)[:, 0]
        for index, ridge in enumerate(self.ridges):
            step = dgemv(1.0, self.inverses[index], section)
            left, step[n] = 1 + ridge - np.sum(step * section), -1.0
            dger(1 / left, step, step, a=self.inverses[index], overwrite_a=True)
            self.volume += (index == 2) * np.log(left / ridge)
        self.x[n], self.y[n], self.count = x, y, n + 1

    def __call__(self, queries: np.ndarray) -> np.ndarray:
        columns = np.vstack([self.cell.kernel(queries, self.x), self.y]).T
        # All through SciPy's BLAS: alternating with NumPy's makes their threads fight.
        solved = [dgemm(1.0, inverse, columns) for inverse in self.inverses]
        forms = np.array([np.einsum("nq,nq->q", each, columns) for each in solved])
        means = np.array([np.einsum("nq,n->q", each[:, :-1], self.y) for each in solved])
        return np.array(combine(self.ridges, forms[:, -1], self.volume, means, 1 - forms[:, :-1]))
