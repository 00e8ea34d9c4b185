"""The feature map of the band-limited spaces: products of Chebyshev series, one for each axis.

Proof: docs/proofs/whole.md, "A space is a ball".
"""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._base.rows import Points
from ..._core.linalg import cholesky
from ..._core.numerics import AnyArray, Scalar, epsilon, namespace, norm, sinc, working
from ..._core.stages import stage
from ..._core.tree import static
from .base import Energy, Expansion, Features, size_class
from .basis import TAPER, Bands, Basis, build_basis, gauss_legendre, highest

_TAIL_SHARE = 0.9  # width
"""Weight of the tail constraint in the Paley-Wiener ball. Any weight in (0, 1) is valid."""

_MOST_DOUBLED = 40  # proof
"""The most terms that are computed by doubling the table of T alone.

That is the fastest way, but its error grows as the count squared.
"""


def _by_rotations(t: Array, count: int) -> Array:
    """T_k(t) = cos kθ, by the formulas for the sum of two angles. The error grows as k.

    The sines are kept as U_{k−1}(t) = sin kθ / sin θ, so every step is a polynomial in t. Each step
    doubles the table, so there are few of them.
    """
    square = (1 - t) * (1 + t)
    cosines, sines = jnp.ones_like(t)[None], jnp.zeros_like(t)[None]
    cosine, sine = t, jnp.ones_like(t)  # Those of the angle len(cosines)·θ.
    while len(cosines) < count:
        some = slice(count - len(cosines))
        turned = (
            cosines[some] * cosine - sines[some] * (square * sine),
            sines[some] * cosine + cosines[some] * sine,
        )
        cosines, sines = map(jnp.concatenate, zip((cosines, sines), turned, strict=True))
        cosine, sine = cosine * cosine - square * sine * sine, 2 * sine * cosine
        cosines, sines, cosine, sine = jax.lax.optimization_barrier((cosines, sines, cosine, sine))
    return cosines


def chebyshev_terms(t: Array, count: int) -> Array:
    """T_0(t) to T_{count-1}(t), shape (count, b)."""
    if count > _MOST_DOUBLED:
        return _by_rotations(t, count)
    terms = jnp.stack([jnp.ones_like(t), t])
    while len(terms) < count:
        # T_{n+k} = 2 T_n T_k − T_{n−k} doubles the table. The barrier keeps XLA from fusing
        # the steps, which would recompute each one in all that follow.
        n = len(terms) - 1
        k = min(n, count - n - 1)
        doubled = 2 * terms[n] * terms[1 : k + 1] - terms[n - k : n][::-1]
        terms = jax.lax.optimization_barrier(jnp.concatenate([terms, doubled]))
    return terms


class SpectralFeatures(Features):
    """A fixed basis for the largest bandwidth, evaluated at `dilation` · t.

    A curve of lower bandwidth is a stretched curve of the largest one, so the bandwidth can
    be traced while every size stays static.
    """

    coefficients: tuple[Array, ...]  # for each axis, (functions, terms)
    indices: AnyArray  # (dimension, size): the function that each feature uses on each axis
    dilation: Array  # (dimension,), at most 1
    mix: Array | None  # (size, size), applied to the products; None if already applied
    magnitude: Array  # bound on ‖φ‖
    truncation: Array
    slope_truncation: Array  # (dimension,)
    peak: Array  # bound on |f| over the whole line, for Bernstein's inequality
    frequencies: Array  # (dimension,): the basis's highest angular frequencies
    tapered: bool = static()

    def __call__(self, t: Array) -> Array:
        factors = [
            series @ chebyshev_terms(t[:, axis] * self.dilation[axis], series.shape[1])
            for axis, series in enumerate(self.coefficients)
        ]
        if len(factors) == 1:
            return factors[0].T
        products = jnp.prod(
            jnp.stack([f[i] for f, i in zip(factors, self.indices, strict=True)]), 0
        )
        return products.T if self.mix is None else products.T @ self.mix

    @property
    def _rounding(self) -> float:
        return epsilon(self.magnitude) * (
            4 + sum(series.shape[1] for series in self.coefficients) / 2
        )

    def expand(self, points: Points, error: Any) -> Expansion:
        remainder = self.truncation + self._rounding * (1 + self.magnitude)
        ones = jnp.ones(len(points.t))
        return Expansion(self(points.t), ones * (remainder + self.drift(2 * error)), ones)

    def drift(self, error: Array) -> Array:
        return self.peak * jnp.sum(self.frequencies * error)

    def deviation(self, side: Array) -> Array:
        return self.peak * jnp.sum((self.frequencies * self.dilation * side) ** 2, -1) / 8

    def frequency(self, axis: int) -> Scalar:
        return self.frequencies[axis]

    def slope_bounds(self, slope: Array, axis: int) -> tuple[Array, Array]:
        limit = self.peak * self.frequencies[axis] * self.dilation[axis]
        rounding = self._rounding * self.coefficients[axis].shape[1] * (limit + norm(slope))
        return self.slope_truncation[axis] + rounding, limit

    def taper(self, t: Array) -> Array:
        if not self.tapered:
            return super().taper(t)
        return jnp.prod(sinc(TAPER * self.dilation * t) ** 2, axis=-1)


def _basis(axes: tuple[Bands, ...], tapered: bool, tolerance: float) -> Basis:
    # Features multiply across axes, so more dimensions settle for a larger remainder.
    floor = (max(tolerance, 8 * epsilon()), max(100 * tolerance, 1e-5), 5e-3)[len(axes) - 1]
    return build_basis(axes, tapered, floor)


def unit_features(
    axes: tuple[Bands, ...],
    basis: Basis,
    dilation: AnyArray,
    energy: tuple[Scalar, Scalar, Scalar],
    tapered: bool,
) -> SpectralFeatures:
    """Features for curves whose coordinates in `basis` have norm at most 1."""
    return SpectralFeatures(
        energy=Energy(*map(working, (np.eye(basis.indices.shape[1]), *energy))),
        detail=tuple(size_class(2 * high / math.pi, len(axes))[1] for high in highest(axes)),
        coefficients=tuple(working(series.T) for series in basis.coefficients),
        indices=basis.indices,
        dilation=working(dilation),
        mix=None,
        magnitude=working(basis.length),
        truncation=working(basis.remainder),
        slope_truncation=working(basis.slope_remainder),
        peak=working(1.0),
        frequencies=working(highest(axes)),
        tapered=tapered,
    )


def bounded_features(
    axes: tuple[Bands, ...], dilation: AnyArray, tolerance: float
) -> SpectralFeatures:
    """Features for |f| ≤ 1 on the whole line: f times the window has energy at most 2 an axis."""
    xp, (nodes, weights) = namespace(dilation), gauss_legendre(16)
    window = xp.sinc(dilation[:, None] * working(TAPER / math.pi * nodes))
    tail = 1 - xp.prod(dilation * (window**2 * working(weights)[None]).sum(axis=-1) / 2)
    share = xp.prod(dilation)
    energy = (tail + 32 * epsilon(), share, 2 ** len(axes) / share)
    return unit_features(axes, _basis(axes, True, tolerance), dilation, energy, True)


def paley_wiener_features(
    axes: tuple[Bands, ...], dilation: AnyArray, tail: Scalar, tolerance: float
) -> SpectralFeatures:
    """Features for |f| ≤ 1 on the unit box with energy at most `tail` outside it."""
    energy = (tail, 2.0 ** len(axes), 1.0)
    return _fit_to_ball(
        unit_features(axes, _basis(axes, False, tolerance), dilation, energy, False)
    )


@stage()
def _fit_to_ball(unit: SpectralFeatures) -> SpectralFeatures:
    """Change from orthonormal coordinates to those in which the class lies in the unit ball."""
    size, tail, volume = unit.size, unit.energy.tail, unit.energy.weight
    concentration = jnp.ones((size, size))
    for series, used, stretch in zip(unit.coefficients, unit.indices, unit.dilation, strict=True):
        nodes, weights = map(working, gauss_legendre(series.shape[1]))
        values = series[used] @ chebyshev_terms(stretch * nodes, series.shape[1])
        concentration *= stretch * (values * weights[None]) @ values.T

    # Both energy limits are relaxed by what truncation and rounding can hide.
    length = jnp.sqrt(volume + tail)
    hidden = unit.truncation * length
    inner = volume * (1 + hidden) ** 2
    outer = tail + 2 * volume * hidden + 10 * (4 + size) * epsilon() * length**2
    ball = _TAIL_SHARE / outer * (jnp.eye(size) - concentration)
    ball += (1 - _TAIL_SHARE) / inner * concentration
    matrix = cholesky(ball)[1]

    mix = jnp.sqrt(jnp.prod(unit.dilation)) * matrix
    widest = jnp.sqrt(jnp.maximum(outer / _TAIL_SHARE, inner / (1 - _TAIL_SHARE)))
    single = len(unit.coefficients) == 1
    return dataclasses.replace(
        unit,
        energy=dataclasses.replace(unit.energy, matrix=matrix),
        coefficients=(mix.T @ unit.coefficients[0],) if single else unit.coefficients,
        mix=None if single else mix,
        magnitude=widest * unit.magnitude,
        truncation=hidden,
        slope_truncation=length * unit.slope_truncation,
        peak=length * jnp.sqrt(jnp.prod(unit.dilation * unit.frequencies / math.pi)),
    )
