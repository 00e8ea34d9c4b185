"""Heuristics for `suggest`: find a periodic component, and frequency bands that contain it."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.fft import next_fast_len, rfft
from scipy.optimize import minimize_scalar

from .._kernel.features.basis import Floats

_MOST_ROWS, _LEAST_ROWS = 3000, 60
_LEAST_CYCLES, _MOST_CYCLES, _MOST_BANDED_CYCLES = 8, 20_000, 300
_LEAST_SHARE, _OTHER_SHARE = 0.12, 0.08
"""The share of the variance that a season must explain, and that a second sinusoid must."""
_MOST_HARMONICS, _MOST_BANDS = 24, 4
_OVERSAMPLING = 8


class Season(NamedTuple):
    """A periodic fit. Its frequencies are in cycles over the whole range of the rows."""

    frequency: float
    harmonics: int
    bands: list[tuple[float, float]]  # none if the curve simply repeats
    fitted: Floats
    residuals: Floats


def _strongest(u: Floats, y: Floats, least: float, most: float) -> tuple[float, float, float]:
    """Find the periodogram's peak between two frequencies.

    Returns its frequency, its approximate share of the variance, and the ratio of its power to the
    median power around it.
    """
    cells = next_fast_len(int(8 * most) + 64)
    sums = np.bincount(np.rint(u * cells).astype(int), y - y.mean())
    power = np.abs(rfft(sums, _OVERSAMPLING * cells)[: int(_OVERSAMPLING * most)]) ** 2
    first = int(least * _OVERSAMPLING)
    top = first + int(power[first:].argmax())
    around = np.median(power[top // 2 : 3 * top // 2 + 2]) + 1e-300
    return (
        top / _OVERSAMPLING,
        2 * power[top] / (len(y) ** 2 * y.var() + 1e-300),
        power[top] / around,
    )


def _sinusoids(u: Floats, frequencies: NDArray[Any]) -> Floats:
    """The design matrix of a constant, and a cosine and a sine for each frequency."""
    angles = 2 * math.pi * np.outer(u, frequencies)
    pairs = np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(len(u), -1)
    return np.column_stack([np.ones(len(u)), pairs])


def _residuals(design: Floats, y: Floats) -> Floats:
    """The residuals of a least-squares fit."""
    gram = design.T @ design + 1e-9 * len(y) * np.eye(design.shape[1])
    left: Floats = y - design @ np.linalg.solve(gram, design.T @ y)
    return left


def _harmonics(u: Floats, y: Floats, frequency: float) -> tuple[float, int]:
    """The least value of an information criterion, and the number of harmonics that attains it."""
    n, most = len(y), max(1, min(_MOST_HARMONICS, len(y) // 30))
    design = _sinusoids(u, frequency * np.arange(1, most + 1))
    z = np.linalg.qr(np.vstack([design, 1e-3 * np.eye(2 * most + 1)]))[0][:n].T @ y
    squares = np.maximum(y @ y - np.cumsum(z * z)[2::2], 1e-9 * (y @ y) + 1e-300)
    scores = n * np.log(squares) + 8 * np.arange(1, most + 1)
    return float(scores.min()), int(scores.argmin()) + 1


def _refined(u: Floats, y: Floats, frequency: float) -> tuple[float, float]:
    """Refine a frequency by least squares. Returns the score of `_harmonics` and the frequency."""

    def misfit(step: float) -> float:
        return float(np.sum(_residuals(_sinusoids(u, (frequency + step) * orders), y) ** 2))

    count = 2
    for _ in range(2):
        orders, reach = np.arange(1, count + 1), 0.3 / count
        frequency += minimize_scalar(misfit, bounds=(-reach, reach), options={"xatol": 1e-5}).x
        score, count = _harmonics(u, y, frequency)
    return score, frequency


def _sample(t: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Subsample the rows, map t to [0, 1], and winsorise far outliers."""
    rows = np.sort(np.random.default_rng(0).permutation(len(t))[:_MOST_ROWS])
    low, high = np.quantile(y, [0.02, 0.98])
    return (t[rows] + 1) / 2, y[rows].clip(2 * low - high, 2 * high - low)


def fold(t: Floats, y: Floats, frequency: float) -> Season:
    """Fit a periodic curve of this frequency. The result allows some extra harmonics."""
    u, y = _sample(t, y)
    count = _harmonics(u, y - y.mean(), frequency)[1]
    left = _residuals(_sinusoids(u, frequency * np.arange(1, count + 1)), y - y.mean())
    return Season(frequency, math.ceil(1.25 * count) + 1, [], y - left, left)


def _merged(frequencies: list[float]) -> list[tuple[float, float]]:
    """Put a band around each frequency and one at 0 for the trend, and merge close bands."""
    bands = [(0.0, 1.5)]
    for frequency in sorted(frequencies):
        if frequency - bands[-1][1] < 4:
            bands[-1] = bands[-1][0], max(bands[-1][1], frequency + 0.5)
        else:
            bands.append((frequency - 0.5, frequency + 0.5))
    return bands


def _banded(u: Floats, y: Floats, most: float, freedom: float) -> tuple[list[float], Floats]:
    """Add the strongest remaining frequency until the rest is noise or `freedom` is used up.

    Returns the frequencies and the residuals.
    """
    chosen: list[float] = []
    left = _residuals(trend := np.vander(2 * u - 1, 4), y)
    for _ in range(40):
        frequency, share, _ = _strongest(u, left, 1, most)
        bands = _merged([*chosen, frequency])
        costly = len(bands) > _MOST_BANDS or sum(2 * (b - a + 1) for a, b in bands) > freedom
        costly = costly or (len(bands) > len(_merged(chosen)) and share < _OTHER_SHARE)
        if chosen and (costly or len(y) * share / 2 < math.log(most) + 4):
            break
        chosen.append(frequency)
        left = _residuals(np.column_stack([trend, _sinusoids(u, np.array(chosen))[:, 1:]]), y)
    return chosen, left


def find_season(t: Floats, y: Floats, most_freedom: float) -> Season | None:
    """Find a dominant sinusoid of many cycles, or return None. Rows are sorted by t ∈ [−1, 1]."""
    steps = np.diff(t)[np.diff(t) > 0] / 2
    if len(steps) < _LEAST_ROWS or not np.ptp(y):
        return None
    # Uneven inputs can reveal frequencies far above the average Nyquist frequency.
    most = min(0.48 / np.quantile(steps, 0.1), _MOST_CYCLES)
    u, values = _sample(t, y)
    offsets = values - values.mean()
    frequency, share, height = _strongest(u, _residuals(np.vander(2 * u - 1, 4), offsets), 2, most)
    significant = len(u) * share / 2 > math.log(most) + 10 and height > 30
    if frequency < _LEAST_CYCLES or share < _LEAST_SHARE or not significant:
        return None
    # Two unequal dips in each cycle make its second harmonic the strongest.
    folded = fold(t, y, min(_refined(u, offsets, frequency / k) for k in (1, 2))[1])
    other = _strongest(u, folded.residuals, 0, most)[1]
    if other < _OTHER_SHARE or len(u) * other / 2 < math.log(most) + 6:
        return folded
    if frequency > _MOST_BANDED_CYCLES:
        return folded if folded.residuals.var() < values.var() / 2 else None
    chosen, left = _banded(u, offsets, min(most, _MOST_BANDED_CYCLES), most_freedom)
    return Season(frequency, 0, _merged(chosen), values - left, left)
