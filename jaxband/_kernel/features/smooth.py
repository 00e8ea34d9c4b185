"""Chebyshev features for the squared exponential on one axis, built in float64.

Sections of this kernel are so nearly dependent that features made from them in float32 keep only
half of their digits. Proof: docs/proofs/whole.md, "A space is a ball".
"""

import functools
import math

import numpy as np
from numpy.polynomial import chebyshev

from ..._core.numerics import working
from .base import Energy
from .spectral import SpectralFeatures

_SMALLEST = 1e-6  # width
"""Directions in which no curve is larger than this at the nodes are left to the remainder."""


@functools.lru_cache(maxsize=32)
def _series(rate: float) -> tuple[np.ndarray, float]:
    """The features' Chebyshev coefficients (size, terms), and a bound on their remainder."""
    # On the Bernstein ellipse of parameter e^s a curve of the ball is at most exp((rate·sinh s)²).
    s = np.geomspace(0.01, 5, 100)
    needed = ((rate * np.sinh(s)) ** 2 + np.log(4e12 / np.expm1(s))) / s
    degree = 8 * math.ceil(needed.min() / 8)
    nodes = chebyshev.chebpts2(degree + 1)
    values, vectors = np.linalg.eigh(np.exp(-((rate * (nodes[:, None] - nodes)) ** 2) / 2))
    columns = vectors * np.sqrt(values.clip(0) + 8 * np.finfo(float).eps * (degree + 1))
    size = min(degree + 1, 4 * math.ceil(np.sum(values > _SMALLEST**2) / 4))
    missed = np.linalg.norm(columns[:, :-size], axis=1).max()
    lebesgue = 1 + 2 / math.pi * math.log(degree + 1)
    series = chebyshev.chebfit(nodes, columns[:, ::-1][:, :size], degree).T
    return series, lebesgue * missed + 1e-11


def smooth_features(rate: float, detail: tuple[float, ...]) -> SpectralFeatures:
    """The features for the inverse lengthscale `rate`, in unit coordinates."""
    series, missed = _series(rate)
    size, terms = series.shape
    return SpectralFeatures(
        energy=Energy(*map(working, (np.eye(size), 1.0, 0.0, 1.0))),
        detail=detail,
        coefficients=(working(series),),
        indices=np.arange(size, dtype=np.int32)[None],
        dilation=working([1.0]),
        mix=None,
        magnitude=working(1.0 + missed),
        truncation=working(missed),
        # Markov's inequality, with room for the terms past the last.
        slope_truncation=working([2 * terms**2 * missed]),
        peak=working(1.0),
        # The slope is at most the rate, and the curvature √3 times its square.
        frequencies=working([3**0.25 * rate]),
        tapered=False,
    )
