"""Heuristics for `suggest`: fit a Gaussian process by marginal likelihood, and judge its shape."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from .._band.outliers import spikes
from .._kernel.features.basis import Floats

FINEST = 0.03
"""The least lengthscale that is tried, on [−1, 1]."""
_LENGTHS = np.geomspace(FINEST, 4.75, 23)
_AUTOCORRELATIONS = (0.0, 0.25, 0.45, 0.6, 0.72, 0.82, 0.9, 0.95)
_RATIOS = np.geomspace(1e-3, 1e9, 97)
_MOST_ROWS = 3000
_CORRELATION_PENALTY = 7.0
"""The gain in log likelihood that correlated noise needs in order to be chosen."""
_LENGTH_SLACK, _NORM_SLACK = 0.85, 1.5
"""Margins: too small a space gives a wrong band, and too large a space only a wide one."""


class Series(NamedTuple):
    """Rows sorted by t ∈ [−1, 1], with isolated outliers winsorised and many rows binned."""

    t: Floats
    y: Floats
    spread: Floats  # each point's relative standard deviation, roughly
    rows: float  # the mean number of rows in a bin

    @staticmethod
    def of(t: Floats, y: Floats, weights: Floats, counted: bool) -> "Series":
        """Prepare sorted rows. Counts are not winsorised, and their weights give their variance."""
        if not counted:
            y = np.where(*spikes(y), y)
        starts = np.arange(0, len(t), math.ceil(len(t) / _MOST_ROWS))
        rows, total = len(t) / len(starts), np.add.reduceat(weights, starts)
        t, y = (np.add.reduceat(weights * part, starts) / total for part in (t, y))
        steps = np.abs(np.diff(y, 2)) * np.sqrt(total[1:-1] / 6) if len(y) > 2 else np.ones(1)
        local = np.ones(len(y))
        if len(y) >= 60 and not counted and np.median(steps) > 0:
            local = np.pad(median_filter(steps, max(21, len(y) // 15), mode="mirror"), 1, "edge")
            local = np.clip(local / np.median(steps), 0.3, 30)
        return Series(t, y, local / np.sqrt(total / total.mean()), rows)


class Smooth(NamedTuple):
    """A ball of the squared exponential kernel that should contain the curve, with a margin."""

    lengthscale: float
    norm: float
    center: float
    freedom: float  # the effective degrees of freedom of the fit
    correlation: float  # the noise's lag-1 autocorrelation
    fitted: Floats
    error: float  # the fit's standard error at a typical row


def _fourier_features(t: Floats, length: float) -> Floats:
    """Fourier features of the kernel, from the trapezoid rule on its spectral density."""
    step = 2 * math.pi / (2 + 6 * length)
    omega = np.arange(0, 5.5 / length, step)
    mass = np.exp(-((omega * length) ** 2) / 2) * np.where(omega > 0, 2, 1)
    angles, size = np.outer(t, omega), np.sqrt(mass / mass.sum())
    return np.column_stack([np.cos(angles) * size, (np.sin(angles) * size)[:, 1:]])


class _Fit(NamedTuple):
    evidence: float
    coefficients: Floats
    signal: float  # its variance
    noise: float
    freedom: float


def _fits(series: Series, phi: Floats, correlations: tuple[float, ...]) -> list[_Fit]:
    """Fit under each AR(1) coefficient of the noise, at its best signal-to-noise ratio."""
    table = np.column_stack([phi, series.y]) / series.spread[:, None]
    whole, lagged, n = table.T @ table, table[1:].T @ table[:-1], len(table)
    inner = whole - np.outer(table[0], table[0]) - np.outer(table[-1], table[-1])
    found = []
    for rho in correlations:
        gram = (whole - rho * (lagged + lagged.T) + rho**2 * inner) / (1 - rho**2)
        sizes, vectors = np.linalg.eigh(gram[:-1, :-1])
        z, gains = vectors.T @ gram[:-1, -1], np.outer(_RATIOS, sizes.clip(0))
        left = gram[-1, -1] - np.sum(_RATIOS[:, None] * z**2 / (1 + gains), axis=1)
        left = np.maximum(left, 1e-10 * gram[-1, -1] + 1e-300)
        costs = n * np.log(left) + np.log1p(gains).sum(axis=1) + (n - 1) * math.log(1 - rho**2)
        best = int(costs.argmin())
        ratio, gain, noise = _RATIOS[best], gains[best], left[best] / n
        evidence = -costs[best] / 2 - (_CORRELATION_PENALTY if rho else 0)
        solved = vectors @ (ratio * z / (1 + gain))
        found.append(_Fit(evidence, solved, ratio * noise, noise, float(np.sum(gain / (1 + gain)))))
    return found


def smoothness(series: Series, memory: bool, most_freedom: float = math.inf) -> Smooth:
    """Choose the lengthscale and the norm, and if `memory` is set the noise's autocorrelation."""
    center, size = float(np.mean(series.y)), float(np.std(series.y)) or 1.0
    series, best = series._replace(y=(series.y - center) / size), (-math.inf, _LENGTHS[-1], 0.0)
    correlations = _AUTOCORRELATIONS if memory and len(series.y) >= 50 else _AUTOCORRELATIONS[:1]
    for length in _LENGTHS[::-1]:
        fits = zip(
            _fits(series, _fourier_features(series.t, length), correlations),
            correlations,
            strict=True,
        )
        allowed = [(fit.evidence, length, rho) for fit, rho in fits if fit.freedom <= most_freedom]
        best = max([best, *allowed])
    length, rho = _LENGTH_SLACK * best[1], best[2]
    (fit,) = _fits(series, phi := _fourier_features(series.t, length), (rho,))
    error = math.sqrt(fit.noise * (1 + rho) / (1 - rho) * (1 + fit.freedom) / len(phi))
    norm = math.sqrt(fit.coefficients @ fit.coefficients + fit.signal * 2 + 9 * error**2)
    fitted = center + size * phi @ fit.coefficients
    return Smooth(length, _NORM_SLACK * size * norm, center, fit.freedom, rho, fitted, size * error)


def shape_of(values: Floats, error: float) -> str | None:
    """Name the `Shape` that these ordered values have to within their error, if there is one."""
    slack = 0.03 * np.ptp(values) + 2 * error

    def rises(part: Floats) -> bool:
        return bool(np.max(np.maximum.accumulate(part) - part) <= slack)

    top = int(values.argmax())
    if rises(values) and values[-1] >= values[0]:
        return "increasing"
    if rises(-values):
        return "decreasing"
    return "peaked" if rises(values[: top + 1]) and rises(-values[top:]) else None
