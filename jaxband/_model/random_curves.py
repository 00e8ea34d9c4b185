"""Random curves for coverage studies, from closed forms that share nothing with the features.

Each is in inner units, as a function of unit coordinates.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base.space import UnitCurve
from .._core import loops
from .._core.numerics import Scalar, root, sinc
from .._kernel.features.basis import gauss_legendre
from .._shapes.constraints import Constraints

_TERMS, _PIECES, _CANDIDATES = 20, 8, 8  # cost


def _sections(key: Array, dimension: int) -> tuple[Array, Array]:
    """Uniform centres and weights."""
    draws = jax.random.uniform(key, (_TERMS, dimension + 1), minval=-1.0)
    # Without the barrier XLA draws the numbers again for every pair of centres.
    draws = jax.lax.optimization_barrier(draws)
    return draws[:, 1:], draws[:, 0]


def paley_wiener(
    eta: np.ndarray,
    half: np.ndarray,
    amplitude: Scalar,
    allowed: Scalar,
    key: Array,
    boundary: bool,
) -> UnitCurve:
    """The paper's test functions: sums of sinc kernels, with at most the `allowed` tail energy."""
    frequencies, dimension = eta * half, len(half)

    def kernel(t: Array, centers: Array) -> Array:
        return jnp.prod(sinc(jnp.asarray(frequencies) * (t[:, None] - centers)), axis=-1)

    def on_grid(axes: list[np.ndarray], centers: Array, weights: Array) -> Array:
        for points, frequency, center in zip(axes, frequencies.tolist(), centers.T, strict=True):
            weights = weights[..., None, :] * sinc(
                frequency * (jnp.asarray(points)[:, None] - center)
            )
        return weights.sum(axis=-1)

    rules = [gauss_legendre(int(1.2 * frequency) + 24) for frequency in frequencies]
    mass = jnp.asarray(functools.reduce(np.multiply.outer, [weights for _, weights in rules]))
    diagonal = float(np.prod(frequencies / math.pi))
    natural = float(np.prod(eta * np.ones(dimension) / math.pi)) / amplitude

    def candidate(key: Array) -> tuple[Array, Array, Array, Array]:
        centers, weights = _sections(key, dimension)
        weights *= natural
        values = on_grid([nodes for nodes, _ in rules], centers, weights)
        tail = weights @ kernel(centers, centers) @ weights / diagonal - jnp.sum(mass * values**2)
        return centers, weights, tail, tail <= allowed * jnp.maximum(1, jnp.max(values**2))

    # The first candidate that passes is a redraw; if none does, scaling below makes it pass.
    *candidates, passes = jax.vmap(candidate)(jax.random.split(key, _CANDIDATES))
    centers, weights, tail = (part[jnp.argmax(passes)] for part in candidates)
    step = (0.06, 0.2, 0.4)[dimension - 1]
    fine = [np.linspace(-1, 1, int(2 * frequency / step) + 2) for frequency in frequencies]
    peak = jnp.abs(on_grid(fine, centers, weights)).max() * (1 + dimension * step**2 / 4)
    excess = jnp.maximum(peak, 1.001 * root(tail / allowed))
    weights /= excess if boundary else jnp.maximum(excess, 1.0)
    return lambda t: kernel(t, centers) @ weights


def sinusoids(bands: np.ndarray, key: Array, boundary: bool) -> UnitCurve:
    """Sinusoids with amplitudes that sum to 1, and frequencies in `bands` (dimension, count, 2)."""
    terms = 1 if boundary else 4
    which, where, sign, rest = jax.random.split(key, 4)
    shape = (terms, len(bands))
    chosen = jnp.asarray(bands)[
        jnp.arange(len(bands)), jax.random.randint(which, shape, 0, bands.shape[1])
    ]
    position = jnp.ones(shape) if boundary else jax.random.uniform(where, shape)
    omega = chosen[..., 0] + position * (chosen[..., 1] - chosen[..., 0])
    omega *= jax.random.rademacher(sign, shape)
    amplitude, phase = jax.random.uniform(rest, (2, terms), minval=1e-3)
    return lambda t: jnp.cos(t @ omega.T + 2 * math.pi * phase) @ (amplitude / amplitude.sum())


def kernel_sum(
    gram: Callable[[Array, Array], Array], dimension: int, key: Array, boundary: bool
) -> UnitCurve:
    """A sum of kernels at random centres, with a norm of at most 1."""
    first, second = jax.random.split(key)
    centers, weights = _sections(first, dimension)
    length = 1.0 if boundary else jax.random.uniform(second, minval=0.3)
    weights *= length / jnp.sqrt(weights @ gram(centers, centers) @ weights)
    return lambda t: gram(t, centers) @ weights


def _usual(pair: tuple[Any, Any], unit: float, size: float) -> tuple[float, float]:
    """A pair of bounds in unit coordinates, with a finite stand-in for each that is missing."""
    low, high = (None if end is None else float(end) * unit for end in pair)
    low = (min(high, 0) if high is not None else 0) - size if low is None else low
    return low, max(low, 0) + size if high is None else high


def shaped(constraints: Constraints, half: float, key: Array, boundary: bool) -> UnitCurve:
    """Parabolas joined at even knots, with a jump if the constraints allow one.

    Where the bounds on the slope and on the curvature conflict, those on the slope prevail.
    """
    slopes, bends = _usual(constraints.slope, half, 2), _usual(constraints.curvature, half**2, 4)
    bends = (bends[0], max(bends[0], min(bends[1], 0))) if constraints.peaked else bends
    shares, (first, place, height) = jnp.split(jax.random.uniform(key, (_PIECES + 3,)), [_PIECES])
    if boundary:
        ends = [k for k in (0, 1) if constraints.curvature[k] is not None]
        limits = [k for k in (0, 1) if constraints.slope[k] is not None]
        flat = -bends[0] / (bends[1] - bends[0] or 1)
        share: Any = jnp.where(first < 0.5, ends[0], ends[-1]) if ends else flat
        shares = jnp.full(_PIECES, share, float)
        first = jnp.where(first < 0.5, *(limits * 2)[:2]) if limits else 0.5
    step, changes = 2 / _PIECES, bends[0] + shares * (bends[1] - bends[0])
    # Start far enough from the slope's bound that the curvature is seldom cut short by it.
    start = slopes[0] + first * (slopes[1] - slopes[0]) - changes.mean()
    low, high = (
        sign * jnp.inf if end is None else end * half
        for end, sign in zip(constraints.slope, (-1, 1), strict=True)
    )
    start = jnp.clip(start, low, high)
    rates = loops.scan(
        lambda rate, change: (jnp.clip(rate + step * change, low, high),) * 2, start, changes
    )[1]
    rates = jnp.append(start, rates)
    free = [
        end is None and not (constraints.curved or constraints.peaked) for end in constraints.slope
    ]
    jump = height * (1.0 if free[1] else -1.0 if free[0] else 0.0)

    def curve(t: Array) -> Array:
        along = jnp.clip(t + 1 - step * jnp.arange(_PIECES), 0, step)
        rises = along * (rates[:-1] + jnp.diff(rates) * along / (2 * step))
        return rises.sum(axis=-1) + jump * (t[:, 0] > 1.6 * place - 0.8)

    if all(end is None for end in constraints.values):
        return curve
    values = curve(jnp.linspace(-1, 1, 513)[:, None])
    least, reach = values.min(), 1.01 * jnp.ptp(values) + 1e-9
    bottom, top = constraints.values
    shrink = 1.0 if bottom is None or top is None else jnp.minimum(1, (top - bottom) / reach)
    bottom = top - reach if bottom is None else bottom
    return lambda t: bottom + shrink * (curve(t) - least + 0.004 * reach)
