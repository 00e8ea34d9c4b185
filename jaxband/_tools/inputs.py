"""Heuristics for `suggest`: whether to use a logarithmic axis, and whether to crop an end."""

import math
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from .._base.axis import offset_for
from .._kernel.features.basis import Floats

_LEAST_RATIO, _UNEVEN = 10.0, 0.35
_NOISE_RATIO = 25.0


def _unevenness(positions: Floats) -> float:
    """The Kolmogorov distance of sorted positions from an even spacing."""
    shares = (positions - positions[0]) / np.ptp(positions)
    return float(np.abs(shares - np.linspace(0, 1, len(shares))).max())


def log_scale(x: Floats) -> Any:
    """The logarithmic scale for x, which needs an offset if some x is 0."""
    return ("log", offset_for(x)) if x.min() == 0 else "log"


def likely_scale(x: Floats) -> Any:
    """Choose a logarithmic scale if the distinct x are spaced far more evenly on it."""
    sites = np.unique(x[x > 0])
    if x.min() < 0 or len(sites) < 4 or sites[-1] < _LEAST_RATIO * sites[0]:
        return "linear"
    plain, logged = _unevenness(sites), _unevenness(np.log(sites))
    return log_scale(x) if plain > _UNEVEN and logged < 0.6 * plain else "linear"


def range_to_keep(x: Floats, y: Floats) -> tuple[float, float] | None:
    """Find the range of x to keep, if an end is far noisier than the rest. Rows are sorted by x."""
    if (n := len(y)) < 200:
        return None
    x, y = x[:: 1 + n // 20_000], y[:: 1 + n // 20_000]
    n, window = len(y), max(21, len(y) // 100)
    local_noise = median_filter(np.abs(np.diff(y, append=y[-2])), window, mode="mirror")
    middle = slice(n // 4, -n // 4)
    usual, reach = np.median(local_noise[middle]), np.ptp(np.quantile(y[middle], [0.01, 0.99]))
    noisy = local_noise > _NOISE_RATIO * usual
    if not usual or noisy[middle].any():
        return None
    edges = []
    for order in (np.arange(n // 4), np.arange(n - 1, n - n // 4, -1)):
        steps = np.diff(y[order])  # Noise steps both ways, and a steep curve only one way.
        dominates = min(steps.max(), -steps.min()) > 3 * reach and noisy[order].any()
        edges.append(
            order[min(np.flatnonzero(noisy[order])[-1] + window, len(order) - 1)]
            if dominates
            else order[0]
        )
    if edges == [0, n - 1]:
        return None
    step = 10.0 ** math.floor(math.log10((x[-1] - x[0]) / 30))
    start, end = math.ceil(x[edges[0]] / step) * step, math.floor(x[edges[1]] / step) * step
    return (
        float(x[0] if edges[0] == 0 else f"{start:.15g}"),
        float(x[-1] if edges[1] == n - 1 else f"{end:.15g}"),
    )
