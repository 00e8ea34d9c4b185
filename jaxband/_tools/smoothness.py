"""How smooth some rows look: a Gaussian process by marginal likelihood. It serves only guesses."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from .._band.outliers import spikes
from .._kernel.features.basis import Floats

FINEST = 0.03
"""The least lengthscale that is tried, on [−1, 1]."""
_LENGTHS = np.geomspace(FINEST, 4.75, 23)
_MEMORIES = (0.0, 0.25, 0.45, 0.6, 0.72, 0.82, 0.9, 0.95)
_RATIOS = np.geomspace(1e-3, 1e9, 97)
_MOST_ROWS = 3000
_MEMORY_PRICE = 7.0
"""The log likelihood by which correlated noise must be the better account."""
_LENGTH_SLACK, _NORM_SLACK = 0.85, 1.5
"""Too small a space is wrong, and too large a one only wide."""


class Series(NamedTuple):
    """Rows in the order of t ∈ [−1, 1], with lone outliers drawn in and long runs averaged."""

    t: Floats
    y: Floats
    spread: Floats  # each one's noise, roughly
    rows: float  # that each stands for

    @staticmethod
    def of(t: Floats, y: Floats, weights: Floats, counted: bool) -> "Series":
        """For rows in order. `counted` ones have no outliers, and a noise like their weights."""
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
    """A ball of the squared exponential kernel that holds the rows' curve with room to spare."""

    lengthscale: float
    norm: float
    center: float
    freedom: float  # that the fit uses
    correlation: float  # of neighbours' noise
    fitted: Floats
    error: float  # of the fit, at a usual row


def _waves(t: Floats, length: float) -> Floats:
    """Features whose products are the kernel, by the trapezoid rule over its spectrum."""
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


def _fits(series: Series, phi: Floats, memories: tuple[float, ...]) -> list[_Fit]:
    """For each autoregression of the noise, at the best ratio of signal to noise."""
    table = np.column_stack([phi, series.y]) / series.spread[:, None]
    whole, lagged, n = table.T @ table, table[1:].T @ table[:-1], len(table)
    inner = whole - np.outer(table[0], table[0]) - np.outer(table[-1], table[-1])
    found = []
    for rho in memories:
        gram = (whole - rho * (lagged + lagged.T) + rho**2 * inner) / (1 - rho**2)
        sizes, vectors = np.linalg.eigh(gram[:-1, :-1])
        z, gains = vectors.T @ gram[:-1, -1], np.outer(_RATIOS, sizes.clip(0))
        left = gram[-1, -1] - np.sum(_RATIOS[:, None] * z**2 / (1 + gains), axis=1)
        left = np.maximum(left, 1e-10 * gram[-1, -1] + 1e-300)
        costs = n * np.log(left) + np.log1p(gains).sum(axis=1) + (n - 1) * math.log(1 - rho**2)
        best = int(costs.argmin())
        ratio, gain, noise = _RATIOS[best], gains[best], left[best] / n
        evidence = -costs[best] / 2 - _MEMORY_PRICE * (rho > 0)
        solved = vectors @ (ratio * z / (1 + gain))
        found.append(_Fit(evidence, solved, ratio * noise, noise, float(np.sum(gain / (1 + gain)))))
    return found


def smoothness(series: Series, memory: bool, most_freedom: float = math.inf) -> Smooth:
    """With autoregressive noise, if `memory` allows it and the rows plainly have it."""
    center, size = float(np.mean(series.y)), float(np.std(series.y)) or 1.0
    series, best = series._replace(y=(series.y - center) / size), (-math.inf, _LENGTHS[-1], 0.0)
    memories = _MEMORIES if memory and len(series.y) >= 50 else _MEMORIES[:1]
    for length in _LENGTHS[::-1]:
        fits = zip(_fits(series, _waves(series.t, length), memories), memories, strict=True)
        allowed = [(fit.evidence, length, rho) for fit, rho in fits if fit.freedom <= most_freedom]
        best = max([best, *allowed])
    length, rho = _LENGTH_SLACK * best[1], best[2]
    (fit,) = _fits(series, phi := _waves(series.t, length), (rho,))
    error = math.sqrt(fit.noise * (1 + rho) / (1 - rho) * (1 + fit.freedom) / len(phi))
    norm = math.sqrt(fit.coefficients @ fit.coefficients + fit.signal * 2 + 9 * error**2)
    fitted = center + size * phi @ fit.coefficients
    return Smooth(length, _NORM_SLACK * size * norm, center, fit.freedom, rho, fitted, size * error)


def shape_of(values: Floats, error: float) -> str | None:
    """The word of `Shape` that these values in order meet, give or take their error."""
    slack = 0.03 * np.ptp(values) + 2 * error

    def rises(part: Floats) -> bool:
        return bool(np.max(np.maximum.accumulate(part) - part) <= slack)

    top = int(values.argmax())
    if rises(values) and values[-1] >= values[0]:
        return "increasing"
    if rises(-values):
        return "decreasing"
    return "peaked" if rises(values[: top + 1]) and rises(-values[top:]) else None
