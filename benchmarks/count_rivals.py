"""The band of the calibrationband package, in NumPy from its formula.

T. Dimitriadis, L. Dümbgen, A. Henzi, M. Puke and J. Ziegel (2023), Honest calibration assessment
for binary outcome predictions. Each of the runs of the N distinct x gets Clopper and Pearson's
limits at α/(N² + N). The upper bound at x is the least limit of the runs from x on.
"""

import numpy as np
from scipy.special import betaincinv


def _upper(successes: np.ndarray, trials: np.ndarray, level: float) -> np.ndarray:
    """At each distinct x, and then past the last."""
    limits = np.ones(len(trials) + 1)
    for first in range(len(trials)):
        k, n = np.cumsum(successes[first:]), np.cumsum(trials[first:])
        limits[first] = (1 - betaincinv((n - k)[k < n], k[k < n] + 1, level)).min(initial=1)
    return np.minimum.accumulate(limits[::-1])[::-1]


def calibration_band(x, y, queries, digits=None, confidence=0.95) -> np.ndarray:
    """Lower and upper bounds. With `digits`, x is rounded to the safe side for each."""
    bounds = []
    for sign in (-1, 1):
        places = sign * x if digits is None else np.floor(sign * x * 10**digits) / 10**digits
        sites, index = np.unique(places, return_inverse=True)
        counts = np.bincount(index, y if sign > 0 else 1 - y), np.bincount(index)
        upper = _upper(*counts, (1 - confidence) / (len(sites) ** 2 + len(sites)))
        bounds.append(upper[np.searchsorted(sites, sign * queries)])
    return np.array([1 - bounds[0], bounds[1]])
