"""Approximate tests on residuals. Each returns a p-value, and most also an effect size."""

import itertools
import math

import numpy as np
from scipy.special import chdtrc, ndtr

from .._core.grid import MOST_AXES
from .._kernel.features.basis import Floats
from .residuals import Residuals

_MOST_PROBES = 4000


def _two_sided(total: float, variance: float) -> float:
    return float(2 * ndtr(-abs(total) / math.sqrt(variance))) if variance > 0 else 1.0


def _frequencies(detail: tuple[float, ...]) -> Floats:
    """The frequencies that `lack_of_fit` tries: a grid, or with many axes one axis at a time."""
    dimension = len(detail)
    if dimension > MOST_AXES:
        return np.kron(np.eye(dimension), _frequencies(detail[:1])[1:]).astype(float)
    most = int(_MOST_PROBES ** (1 / dimension)) // min(dimension, 2)
    axes = [np.linspace(0, math.pi / 2 * (3 * w + 8), min(most, int(6 * w) + 17)) for w in detail]
    axes[1:] = [np.concatenate([-axis[:0:-1], axis]) for axis in axes[1:]]
    return np.array(list(itertools.product(*axes)))


def lack_of_fit(residuals: Residuals, labels: np.ndarray) -> tuple[float, Floats, float]:
    """Test for a sinusoid left in the residuals, with a Bonferroni correction over frequencies.

    Returns the p-value, the strongest frequency on the unit box, and its amplitude. Each score is
    self-normalised over the independent clusters in `labels`, so that unequal variances and heavy
    tails do not inflate it.
    """
    t, r, frame = residuals.t, residuals.clipped, residuals.frame
    omegas, scales = _frequencies(residuals.detail), residuals.scales[:, None]
    order = np.argsort(labels, kind="stable")
    starts = np.flatnonzero(np.diff(labels[order], prepend=-1))

    def scores(probe: Floats) -> Floats:
        probe = probe * scales
        left = probe - frame @ (frame.T @ probe)
        length = np.linalg.norm(left, axis=0)
        terms = np.add.reduceat((left * r[:, None])[order], starts)
        excess = np.abs(terms.sum(axis=0)) - length * residuals.floor
        # A probe that the space nearly holds would test the ridge's bias, not the space.
        outside = length > 0.3 * math.sqrt(np.sum(scales**2) / 2)
        return np.where(outside, excess / (np.linalg.norm(terms, axis=0) + 1e-300), 0.0).clip(0)

    blocks = np.array_split(omegas, 1 + len(omegas) * len(r) // 2_000_000)
    power = np.concatenate(
        [scores(np.cos(t @ w.T)) ** 2 + scores(np.sin(t @ w.T)) ** 2 for w in blocks]
    )
    tried = max(1, int(np.count_nonzero(power)))
    omega = omegas[power.argmax()]
    wave = scales * np.column_stack([np.cos(t @ omega), np.sin(t @ omega)])
    amplitude = np.linalg.norm(np.linalg.lstsq(wave - frame @ (frame.T @ wave), r, rcond=0.1)[0])
    return min(1.0, tried * float(chdtrc(2, power.max()))), omega, float(amplitude)


def serial_correlation(residuals: Residuals) -> float:
    """Test the correlation between neighbours in x, corrected for what the fit itself induces."""
    r, frame = residuals.clipped - residuals.clipped.mean(), residuals.frame
    shrunk = frame @ (2 * np.eye(frame.shape[1]) - frame.T @ frame)
    variance = (r[1:] ** 2 + r[:-1] ** 2) / 2 / max(0.1, 1 - np.sum(frame**2) / len(r))
    total = r[1:] @ r[:-1] + variance @ np.sum(shrunk[1:] * frame[:-1], axis=1)
    # When large residuals are too rare to have met, the products alone understate the variance.
    spread = max(np.sum((r[1:] * r[:-1]) ** 2), (r @ r) ** 2 / len(r))
    return _two_sided(total, spread)


def skew(residuals: Residuals) -> tuple[float, float]:
    """Test for skewness with a third-moment score that is insensitive to error in the fit."""
    r = residuals.clipped
    terms = r**3 - 3 * np.mean(r[residuals.free] ** 2) * r
    terms -= residuals.frame @ (residuals.frame.T @ (terms - r**3))
    return _two_sided(terms.sum(), terms @ terms), float(np.mean(r**3) / np.mean(r**2) ** 1.5)


def unequal_spread(residuals: Residuals, labels: np.ndarray) -> tuple[float, float]:
    """Test for heteroscedasticity by regressing squared residuals on low polynomials in x.

    The squares are centred within each of the `labels`. Also returns the ratio of the largest
    standard deviation to the smallest, over four quarters of the rows along any one axis.
    """
    leverage = np.sum(residuals.frame**2, axis=1)
    r = residuals.clipped - residuals.clipped.mean()
    squares = r**2 / (1 - leverage).clip(0.1)
    centred = squares - (np.bincount(labels, squares) / np.bincount(labels).clip(1))[labels]
    ranks = 2 * np.argsort(np.argsort(residuals.t, axis=0), axis=0) / (len(squares) - 1) - 1
    trends = np.polynomial.legendre.legvander(ranks, 4)[..., 1:].reshape(len(squares), -1)
    basis = np.linalg.qr(trends - trends.mean(axis=0))[0]
    # Under skew, clipping lets an error in the fit move the squares, which adds variance.
    influence = centred - 2 * r[residuals.free].mean() * r
    variance = np.mean((influence / (1 - leverage).clip(0.1)) ** 2)
    statistic = np.sum((basis.T @ centred) ** 2) / (variance + 1e-300)
    ordered = squares[np.argsort(residuals.t, axis=0, kind="stable")]
    quarters = np.sqrt([part.mean(axis=0) for part in np.array_split(ordered, 4)])
    ratios = quarters.max(axis=0) / (quarters.min(axis=0) + 1e-300)
    return float(chdtrc(basis.shape[1], statistic)), float(ratios.max())


def heavy_tails(residuals: Residuals) -> tuple[float, float]:
    """Test whether the kurtosis exceeds that of a Gaussian, and return the kurtosis too."""
    from scipy.stats import kurtosis, kurtosistest  # Slow to import, and seldom needed.

    p_value = kurtosistest(residuals.raw, alternative="greater").pvalue
    return float(p_value), float(kurtosis(residuals.raw, fisher=False))
