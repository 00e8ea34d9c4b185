"""Approximate tests that compare neighbouring rows, and so need no fit of the curve."""

from typing import Any

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.ndimage import median_filter
from scipy.spatial import KDTree
from scipy.special import chdtrc, ndtr

from .._kernel.features.basis import Floats

_OVERLAP = 35 / 18
"""The factor by which shared rows inflate the variance of a sum of squared second differences."""


def _triples(x: Floats) -> tuple[Any, Floats]:
    """Group each row with two neighbours, and give a contrast that cancels the local trend."""
    if x.shape[1] > 1:
        scaled = x / (np.ptp(x, axis=0) + 1e-300) + np.random.default_rng(0).normal(
            0, 1e-9, x.shape
        )
        return KDTree(scaled).query(scaled, 3)[1], np.tile([1, -0.5, -0.5], (len(x), 1))
    rows = np.arange(len(x) - 2)[:, None] + np.arange(3)
    before, middle, after = x[rows, 0].T
    span = after - before
    share = np.where(span > 0, (middle - before) / np.where(span > 0, span, 1), 0.5)
    return rows, np.column_stack([share - 1, np.ones(len(rows)), -share])


def overdispersion(x: Floats, rates: Floats, sizes: Floats, binomial: bool) -> tuple[float, float]:
    """Test sorted counts for overdispersion, from the contrasts of neighbouring rows.

    Returns the p-value, and the ratio of the observed variance to the binomial or Poisson one.
    """
    rows, contrast = _triples(x)
    rates, sizes = rates[rows], sizes[rows]
    size, steps = sizes.sum(axis=1), contrast / sizes
    pooled = np.sum(rates * sizes, axis=1) / size
    # Given their total, the three counts share it out in proportion to their sizes.
    unit = pooled * (1 - pooled) * size / np.maximum(size - 1, 1) if binomial else pooled
    second, fourth = (np.sum(sizes * steps**power, axis=1) for power in (2, 4))
    if not (informative := unit * size > 1.01).any():
        return 1.0, 1.0
    ratios = np.sum(contrast * rates, axis=1)[informative] ** 2 / (unit * second)[informative]
    excess = (fourth * size / second**2 - 3)[informative] / (unit * size)[informative]
    freedom = 2 * len(ratios) / (_OVERLAP * np.mean(2 + np.maximum(excess, 0)))
    return float(chdtrc(freedom, freedom * ratios.mean())), float(ratios.mean())


def runs(y: Floats) -> tuple[float, Floats]:
    """Test sorted values for serial correlation, by the signs of residuals from a running median.

    Returns the p-value, and the signs under a much longer window, which preserves more of the
    correlation and so suits `memory`.
    """
    # Ties are broken at random, or rows of 0 and 1 would form runs wherever the median is one.
    ranks = np.argsort(np.lexsort((np.random.default_rng(0).random(len(y)), y)))

    def residuals(window: float) -> Floats:
        left: Floats = ranks - median_filter(ranks, max(9, int(window)) | 1, mode="mirror")
        return left

    signs = np.sign(residuals(len(y) ** 0.5))
    products = signs[1:] * signs[:-1]
    p_value = ndtr(-products.sum() / np.sqrt(products @ products + 1e-300))
    return float(p_value), np.sign(residuals(min(len(y) / 5, 2000)))


def memory(residuals: Floats) -> tuple[float, float]:
    """Estimate the lag-1 autocorrelation, and the range of dependence in rows."""
    size = next_fast_len(2 * len(residuals))
    sums = irfft(np.abs(rfft(residuals - residuals.mean(), size)) ** 2, size)
    correlations = sums[1 : max(3, len(residuals) // 20)] / (sums[0] + 1e-300)
    faded = np.append(correlations * np.sign(correlations[0]) < 0.1 * abs(correlations[0]), True)
    # Fitting removes the slowest part of the noise, so the residuals understate its range.
    return float(correlations[0]), 1.7 * (1 + int(faded.argmax()))
