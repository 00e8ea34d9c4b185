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
_LEAST_REPEATS, _LEAST_TRIPLES = 6, 10
_ROWS_FOR_A_PART, _MOST_PARTS = 8, 4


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


def _contrasts_of_repeats(site: Any, y: Floats, weights: Floats) -> tuple[Any, Any]:
    """Each site's sum of squares about its own mean, and the degrees of freedom of that."""
    means = np.bincount(site, weights * y) / np.bincount(site, weights)
    return np.bincount(site, weights * (y - means[site]) ** 2), np.bincount(site) - 1


def _contrasts_of_triples(x: Floats, y: Floats, weights: Floats) -> tuple[Any, Any]:
    """The same for disjoint triples of rows, about a line through each."""
    rows, contrast = _triples(x)
    rows, contrast = rows[::3], contrast[::3]
    squares = np.sum(contrast * y[rows], axis=1) ** 2 / np.sum(contrast**2 / weights[rows], axis=1)
    # A jump of the curve spoils the one triple that it falls in.
    return np.minimum(squares, np.sort(squares)[-2 - len(squares) // 100]), np.ones(len(squares))


def unequal_spread(x: Floats, y: Floats, weights: Floats) -> tuple[float, float] | None:
    """Bartlett's test for equal variance in a few parts of the range of x. The rows are sorted.

    It uses the scatter of rows that share an x, or if those are few, of neighbours about a line.
    Returns the p-value and the ratio of the largest standard deviation to the smallest, or None if
    there are too few rows.
    """
    site = np.unique(x, axis=0, return_inverse=True)[1].ravel()
    if len(y) - site.max() - 1 >= max(_LEAST_REPEATS, len(y) / 3):
        squares, freedom = _contrasts_of_repeats(site, y, weights)
    elif len(y) >= 3 * _LEAST_TRIPLES and x.shape[1] == 1:
        squares, freedom = _contrasts_of_triples(x, y, weights)
    else:
        return None
    total = freedom.sum()
    count = np.clip(total // _ROWS_FOR_A_PART, 2, _MOST_PARTS)
    part = np.minimum((np.cumsum(freedom) - freedom / 2) * count // total, count - 1).astype(int)
    squares, freedom = np.bincount(part, squares), np.bincount(part, freedom)
    squares, freedom = squares[freedom > 0], freedom[freedom > 0]
    if len(freedom) < 2 or not squares.sum() > 1e-24 * np.sum(weights * y**2):
        return None
    variances = np.maximum(squares / freedom / (squares.sum() / total), 1e-6)
    correction = 1 + (np.sum(1 / freedom) - 1 / total) / (3 * (len(freedom) - 1))
    p_value = chdtrc(len(freedom) - 1, max(0.0, -freedom @ np.log(variances) / correction))
    return float(p_value), float(np.sqrt(variances.max() / variances.min()))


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
