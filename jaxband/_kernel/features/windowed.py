"""The geometry and features of overlapping windows on one long axis.

The axis is cut into equal cores. Each window is its core with a margin on both sides, and has
coordinates u in [-1, 1] of its own. All windows share one basis. Proof: docs/proofs/windows.md.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._base.rows import Points
from ..._core import grid
from ..._core.numerics import AnyArray, Scalar, epsilon, namespace, norm, working
from ..._core.stages import stage
from .base import Features, Nodes
from .basis import gauss_legendre
from .spectral import SpectralFeatures, bounded_features

MOST_WAVES = 100_000  # cost
CORE_WAVES = 16  # width
SPAN = 1.5  # proof
"""A window's length in cores. The route relies on each margin being a quarter of a core."""

CELLS, OVERLAP = 127, 8  # proof
"""Cells in a core, and how many more on each side a window's tube covers."""

STEP = 2 / SPAN / CELLS  # proof
NODES = np.arange(-OVERLAP, CELLS + OVERLAP + 1) * STEP - 1 / SPAN  # proof


def window_features(dilation: AnyArray, tolerance: float) -> SpectralFeatures:
    """The features of one window, for curves with `dilation` · CORE_WAVES half-waves in a core."""
    return bounded_features((((0.0, SPAN * CORE_WAVES * math.pi / 2),),), dilation, tolerance)


def place(t: AnyArray, count: int | Array) -> Any:
    """`Points.core` for unit coordinates (..., 1): each one's core, and its position in that.

    The position runs from 0 to 1. A point just past an end of the axis is not moved, as the
    window's margin reaches it.
    """
    xp = jnp if isinstance(t, Array) else namespace(count)
    position, reach = (t + 1) * (count / 2), (SPAN - 1) / 2
    within = (position >= -reach) & (position <= count + reach)
    position = xp.where(within, position, xp.where(t > 0, count, 0))
    core = xp.clip(xp.floor(position), 0, count - 1)
    return working(xp.stack([core, position - core], axis=-2))


def local(share: AnyArray) -> Any:
    """The window's coordinate u, from a position in the core."""
    return (2 * share - 1) / SPAN


def mean_features(features: Features, start: Scalar, end: Scalar) -> Array:
    """The mean of φ between two values of u, by a Gauss-Legendre rule that is exact for it."""
    assert isinstance(features, SpectralFeatures)
    nodes, weights = map(working, gauss_legendre(features.coefficients[0].shape[1] // 2 + 1))
    return (weights / 2) @ features(((start + end) / 2 + (end - start) / 2 * nodes)[:, None])


@stage()
def tabulate_window(features: Features) -> Nodes:
    """The features at a window's nodes, followed by their mean over the core as one more node."""
    phi, allowance, _ = features.expand(Points(jnp.asarray(working(NODES[:, None]))), epsilon())
    phi = jnp.vstack([phi, mean_features(features, -1 / SPAN, 1 / SPAN)])
    limit = jnp.minimum(1 + allowance[0], norm(phi) * (1 + 8 * epsilon()))
    tent = grid.interpolation(features.knots[0], NODES)
    tent = np.vstack([tent, tent[OVERLAP:-OVERLAP].mean(axis=0)])
    return Nodes(phi, limit, None, allowance[0], jnp.asarray(working(tent)))
