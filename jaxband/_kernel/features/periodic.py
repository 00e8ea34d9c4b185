"""Features for a periodic curve: a constant and its harmonics, as Chebyshev series.

Proof: docs/proofs/axes.md.
"""

import functools
import math

import numpy as np
from scipy.fft import dct

from ..._core.numerics import epsilon
from .basis import Basis, chebyshev_length
from .spectral import SpectralFeatures, unit_features


@functools.lru_cache(maxsize=64)
def _harmonics(count: int, tolerance: float) -> Basis:
    """The Fourier basis, orthonormal for the mean over one cycle, which is [−1, 1]."""
    terms = chebyshev_length(math.pi * count)
    t = np.cos(math.pi * (np.arange(terms) + 0.5) / terms)
    angles = math.pi * np.outer(t, np.arange(1, count + 1))
    values = np.column_stack([np.ones(terms), 2**0.5 * np.cos(angles), 2**0.5 * np.sin(angles)])
    series = dct(values, axis=0) / terms
    series[0] /= 2
    sizes, length = np.linalg.norm(series, axis=1), math.sqrt(2 * count + 1)
    # An angle is off by a few roundings of its size, and interpolation gains at most log(terms).
    rounding = 2e-16 * (4 + 2 * math.pi * count) * length * (1 + math.log(terms))
    kept = max(2, int(np.sum(np.cumsum(sizes[::-1]) > max(tolerance, rounding))))
    # On [−1, 1], |T_n| ≤ 1 and |T_n′| ≤ n².
    slope = sizes[kept:] @ np.arange(kept, terms) ** 2 + rounding * terms**2
    indices, remainder = np.arange(series.shape[1], dtype=np.int32), sizes[kept:].sum() + rounding
    return Basis((series[:kept],), indices[None], length + remainder, remainder, np.array([slope]))


def periodic_features(count: int, tolerance: float) -> SpectralFeatures:
    """Features for |f| ≤ 1 with `count` harmonics. By Parseval, ‖a‖² is the mean of f²."""
    basis = _harmonics(count, max(tolerance, 8 * epsilon()))
    axes = (((0.0, math.pi * count),),)
    return unit_features(axes, basis, np.ones(1), (32 * epsilon(), 1.0, 2.0), False)
