"""The band of Dümbgen and Johns for an increasing median, in NumPy from its formula.

L. Dümbgen and R. B. Johns (2004), Confidence bands for isotonic median curves using sign tests.
Every stretch of d rows is tested by Σ signs/√d − √(2 log(en/d)), against a simulated quantile.
"""

import functools

import numpy as np


def _penalties(n: int) -> tuple[np.ndarray, np.ndarray]:
    lengths = np.arange(1, n + 1)
    return np.sqrt(lengths), np.sqrt(2 * np.log(np.e * n / lengths))


@functools.cache
def critical_value(n: int, confidence: float = 0.95, draws: int = 2000) -> float:
    """For both sides together."""
    signs = np.random.default_rng(0).choice(np.array([-1, 1], np.int16), (draws, n))
    sums, (roots, penalties) = (
        np.pad(signs.cumsum(axis=1, dtype=np.int16), ((0, 0), (1, 0))),
        _penalties(n),
    )
    largest = np.full(draws, -np.inf)
    for d in range(1, n + 1):
        score = np.abs(sums[:, d:] - sums[:, :-d]).max(axis=1) / roots[d - 1] - penalties[d - 1]
        largest = np.maximum(largest, score)
    return float(np.quantile(largest, confidence))


def _upper(y: np.ndarray, critical: float) -> np.ndarray:
    """At each row, the least y that some stretch from that row on rejects. The time is n²."""
    n, (roots, penalties) = len(y), _penalties(len(y))
    limits, levels = roots * (critical + penalties), np.sort(y)
    upper, level = np.full(n + 1, np.inf), n - 1
    for row in range(n - 1, -1, -1):
        upper[row] = upper[row + 1]
        while level >= 0 and np.any(
            np.cumsum(np.where(y[row:] <= levels[level], 1, -1)) > limits[: n - row]
        ):
            upper[row], level = levels[level], level - 1
    return upper


def increasing_band(
    x: np.ndarray, y: np.ndarray, queries: np.ndarray, critical: float
) -> np.ndarray:
    """Lower and upper bounds at the queries, for distinct x."""
    x, y = np.sort(x), y[np.argsort(x)]
    lower, upper = -_upper(-y[::-1], critical)[::-1], _upper(y, critical)
    return np.array(
        [lower[np.searchsorted(x, queries, "right")], upper[np.searchsorted(x, queries)]]
    )
