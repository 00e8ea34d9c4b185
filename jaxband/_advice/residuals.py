"""Residuals of a robust fit within a space, on the host, for the diagnostics."""

from typing import Any, NamedTuple

import jax
import numpy as np

from .._core.numerics import precise
from .._spaces.base import Space
from .._spaces.basis import Floats

_CLIP = 3.0
_ROBUST_STEPS = 12


class Residuals(NamedTuple):
    t: Floats  # (n, dimension), sorted along the first axis
    raw: Floats  # in inner units
    clipped: Floats  # at three robust standard deviations, so that no outlier decides a test
    frame: Floats  # B with hat matrix BBᵀ
    floor: float  # the norm of what the features themselves may miss
    detail: tuple[float, ...]

    @property
    def free(self) -> Any:
        """Which rows were not clipped."""
        return self.raw == self.clipped


@jax.jit
@precise
def _design(space: Space, t: jax.Array) -> tuple[jax.Array, jax.Array, object]:
    features = space._features(1e-9)
    phi = features(t)
    return phi, features.remainder(t, phi), features


def _ridge(phi: Floats, y: Floats, ridge: float, weights: Floats) -> tuple[Floats, Floats]:
    """The residuals and the frame of a weighted ridge fit."""
    root = np.sqrt(weights)
    frame, factor = np.linalg.qr(np.vstack([phi * root[:, None], ridge * np.eye(phi.shape[1])]))
    frame = frame[: len(y)]
    return y - phi @ np.linalg.solve(factor, frame.T @ (root * y)), frame


def robust_residuals(space: Space, t: Floats, y: Floats, free_level: bool) -> Residuals:
    """Huber's fit, with a ridge of the noise's size so that it cannot leave the space far."""
    with jax.enable_x64(True):
        phi, remainder, features = jax.device_get(_design(space, t))
    if free_level:
        phi, y = np.column_stack([phi, np.full(len(y), 1e3)]), y - np.median(y)
    floor = float(np.linalg.norm(remainder))
    weights, spread = np.ones(len(y)), floor
    for _ in range(_ROBUST_STEPS):
        raw, frame = _ridge(phi, y, spread + floor, weights)
        freedom = min(float(np.sum(frame**2)), 0.9 * len(y))
        # The upper quartile, so that it stays positive when half the rows share one value.
        spread = float(np.quantile(np.abs(raw), 0.75)) / 1.15 / np.sqrt(1 - freedom / len(y))
        limit = _CLIP * spread + floor / np.sqrt(len(y))
        weights = limit / np.maximum(np.abs(raw), limit)
    frame = _ridge(phi, y, spread + floor, np.ones(len(y)))[1]
    return Residuals(t, raw, raw * weights, frame, floor, features.detail)
