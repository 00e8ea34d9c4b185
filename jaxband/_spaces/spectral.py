"""The feature map shared by the band-limited spaces."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.linalg import cholesky
from .._core.numerics import Scalar, constant, epsilon, norm, sinc
from .._core.tree import static
from .base import Energy, Features
from .basis import WINDOW, Bands, Basis, build_basis, gauss_legendre

_TAIL_SHARE = 0.9
"""Weight of the tail constraint in the Paley-Wiener ball. Any weight in (0, 1) is valid."""

_MOST_DOUBLED = 40
"""Doubling is faster than the three-term recurrence, but its error grows as the count squared."""


def chebyshev_terms(t: Array, count: int) -> Array:
    """T_0(t) to T_{count-1}(t), shape (count, b)."""
    if count > _MOST_DOUBLED:

        def step(pair: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
            return (pair[1], 2 * t * pair[1] - pair[0]), pair[0]

        return jax.lax.scan(step, (jnp.ones_like(t), t), length=count)[1]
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
    indices: Array
    dilation: Array  # (dimension,), at most 1
    mix: Array | None  # (size, size), applied to the products; None if already applied
    magnitude: Array  # bound on ‖φ‖
    truncation: Array
    slope_truncation: Array  # (dimension,)
    peak: Array  # bound on |f| over the whole line, for Bernstein's inequality
    frequencies: tuple[float, ...] = static()
    windowed: bool = static()

    @property
    def detail(self) -> tuple[float, ...]:
        return tuple(2 * frequency / math.pi for frequency in self.frequencies)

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

    def remainder(self, t: Array, phi: Array) -> Array:
        return jnp.full(len(t), self.truncation + self._rounding * (1 + self.magnitude))

    def limit(self, t: Array) -> Array:
        return jnp.ones(len(t))

    def drift(self, error: Array) -> Array:
        return self.peak * jnp.sum(jnp.array(self.frequencies) * error)

    def deviation(self, side: Array) -> Array:
        return (
            self.peak * jnp.sum((jnp.array(self.frequencies) * self.dilation * side) ** 2, -1) / 8
        )

    def slope_bounds(self, slope: Array, axis: int) -> tuple[Array, Array]:
        limit = self.peak * self.frequencies[axis] * self.dilation[axis]
        rounding = self._rounding * self.coefficients[axis].shape[1] * (limit + norm(slope))
        return self.slope_truncation[axis] + rounding, limit

    def taper(self, t: Array) -> Array:
        if not self.windowed:
            return super().taper(t)
        return jnp.prod(sinc(WINDOW * self.dilation * t) ** 2, axis=-1)


def _basis(axes: tuple[Bands, ...], windowed: bool, tolerance: float) -> Basis:
    # Features multiply across axes, so more dimensions settle for a larger remainder.
    floor = (max(tolerance, 8 * epsilon()), max(100 * tolerance, 1e-5), 5e-3)[len(axes) - 1]
    return build_basis(axes, windowed, floor)


def _assemble(
    axes: tuple[Bands, ...],
    basis: Basis,
    dilation: Array,
    mix: Array | None,
    energy: Energy,
    stretch: Scalar,
    length: Scalar,
    peak: Scalar,
) -> SpectralFeatures:
    """Features for curves whose coordinates in `basis` have norm at most `length`.

    `stretch` bounds the norm of `mix`, and `peak` the curves on the whole line.
    """
    coefficients = tuple(map(constant, basis.coefficients))
    windowed = mix is None
    if mix is not None and len(axes) == 1:
        coefficients, mix = (coefficients[0] @ mix,), None
    return SpectralFeatures(
        energy,
        tuple(series.T for series in coefficients),
        jnp.asarray(basis.indices),
        dilation,
        mix,
        jnp.asarray(stretch * basis.length),
        jnp.asarray(length * basis.remainder),
        length * constant(basis.slope_remainder),
        jnp.asarray(peak),
        tuple(max(high for _, high in bands) for bands in axes),
        windowed,
    )


def bounded_features(
    axes: tuple[Bands, ...], dilation: Array, unit: Scalar, tolerance: float
) -> SpectralFeatures:
    """Features for |f| ≤ 1 on the whole line: f times the window has energy at most 2 an axis."""
    basis = _basis(axes, True, tolerance)
    nodes, weights = map(jnp.asarray, gauss_legendre(16))
    inside = jnp.prod(dilation * (sinc(WINDOW * dilation[:, None] * nodes) ** 2 @ weights) / 2)
    share = jnp.prod(dilation)
    tail = 1 - inside + 32 * epsilon()
    energy = Energy(jnp.eye(basis.indices.shape[1]), tail, share, unit * 2 ** len(axes) / share)
    return _assemble(axes, basis, dilation, None, energy, 1.0, 1.0, 1.0)


def paley_wiener_features(
    axes: tuple[Bands, ...], dilation: Array, tail: Scalar, unit: Scalar, tolerance: float
) -> SpectralFeatures:
    """Features for |f| ≤ 1 on the unit box with energy at most `tail` outside it."""
    basis = _basis(axes, False, tolerance)
    size, volume = basis.indices.shape[1], 2.0 ** len(axes)
    concentration = jnp.ones((size, size))
    for series, used, stretch in zip(basis.coefficients, basis.indices, dilation, strict=True):
        nodes, weights = map(jnp.asarray, gauss_legendre(len(series)))
        values = chebyshev_terms(stretch * nodes, len(series)).T @ jnp.asarray(series[:, used])
        concentration *= stretch * (values.T * weights) @ values

    # Both energy limits are relaxed by what truncation and rounding can hide.
    length = jnp.sqrt(volume + tail)
    hidden = basis.remainder * length
    inner = volume * (1 + hidden) ** 2
    outer = tail + 2 * volume * hidden + 10 * (4 + size) * epsilon() * length**2
    ball = _TAIL_SHARE / outer * (jnp.eye(size) - concentration)
    ball += (1 - _TAIL_SHARE) / inner * concentration
    matrix = cholesky(ball)[1]

    highest = np.array([bands[0][1] for bands in axes])
    peak = length * jnp.sqrt(jnp.prod(dilation * jnp.asarray(highest / math.pi)))
    mix = jnp.sqrt(jnp.prod(dilation)) * matrix
    widest = jnp.sqrt(jnp.maximum(outer / _TAIL_SHARE, inner / (1 - _TAIL_SHARE)))
    energy = Energy(matrix, tail, volume, unit)
    return _assemble(axes, basis, dilation, mix, energy, widest, length, peak)
