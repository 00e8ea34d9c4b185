"""Residuals of a robust fit within a space, for the diagnostics. Computed with NumPy."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np

from .._base.rows import Points
from .._base.space import Space
from .._base.units import locate
from .._core.stages import in_chunks, stage
from .._core.tree import on_host
from .._kernel.features.base import Expansion, Features
from .._kernel.features.basis import Floats
from .._kernel.traits import ball_of

_CLIP = 3.0
_ROBUST_STEPS = 12


class Residuals(NamedTuple):
    t: Floats  # (n, dimension), sorted along the first axis
    scales: Floats  # what each row was multiplied by
    raw: Floats  # in units of the space's amplitude
    clipped: Floats  # at three robust standard deviations, so that no outlier decides a test
    frame: Floats  # B with hat matrix BBᵀ
    floor: float  # a bound on the norm of the features' approximation error
    detail: tuple[float, ...]

    @property
    def free(self) -> Any:
        """Which rows were not clipped."""
        return self.raw == self.clipped


@stage(lambda features, error, points: points.t.size * features.size)
def _expand(features: Features, error: jax.Array, points: Points) -> Expansion:
    return features.expand(points, error)


def _ridge(phi: Floats, y: Floats, ridge: float, weights: Floats) -> tuple[Floats, Floats]:
    """Fit a weighted ridge regression. Returns the residuals, and B with hat matrix BBᵀ."""
    root = np.sqrt(weights)
    frame, factor = np.linalg.qr(np.vstack([phi * root[:, None], ridge * np.eye(phi.shape[1])]))
    frame = frame[: len(y)]
    return y - phi @ np.linalg.solve(factor, frame.T @ (root * y)), frame


def robust_residuals(
    space: Space, x: Floats, y: Floats, scales: Floats, free_level: bool
) -> Residuals:
    """Fit Huber's regression, with a ridge penalty that keeps the fit near the space.

    Each row is multiplied by its entry of `scales`. `free_level` adds a nearly unpenalised
    intercept.
    """
    with jax.enable_x64(True), jax.core.eval_context():
        features, (points, error) = ball_of(on_host(space)).features(1e-9), locate(space, x)
        points = points._replace(t=points.t.clip(-1, 1))
        expanded = in_chunks(functools.partial(_expand, features, error), points, 512)
    floor = float(np.linalg.norm(expanded.allowance * scales))
    fitted = huber_residuals(np.asarray(expanded.phi), y, scales, floor, free_level)
    return Residuals(points.t, scales, *fitted, floor, features.detail)


def huber_residuals(
    phi: Floats, y: Floats, scales: Floats, floor: float, free_level: bool
) -> tuple[Floats, Floats, Floats]:
    """The `raw`, `clipped` and `frame` of `Residuals`, for coefficients of norm about 1 or less."""
    # Where most rows share one value, as rare events do, the others are the noise, not outliers.
    values, counts = np.unique(y, return_counts=True)
    tied = len(y) / 2 < counts.max() < len(y)
    varying = y != values[counts.argmax()] if tied else np.ones(len(y), bool)
    if free_level:
        phi, y = np.column_stack([phi, np.full(len(y), 1e3)]), y - np.median(y)
    phi, y = phi * scales[:, None], y * scales
    weights, spread = np.ones(len(y)), floor
    for _ in range(_ROBUST_STEPS):
        raw, frame = _ridge(phi, y, spread + floor, weights)
        freedom = min(float(np.sum(frame**2)), 0.9 * len(y))
        size = float(np.quantile(np.abs(raw[varying]), 0.75)) / 1.15 / np.sqrt(1 - freedom / len(y))
        spread, limit = size * np.sqrt(varying.mean()), _CLIP * size + floor / np.sqrt(len(y))
        weights = limit / np.maximum(np.abs(raw), limit)
    frame = _ridge(phi, y, spread + floor, np.ones(len(y)))[1]
    return raw, raw * weights, frame
