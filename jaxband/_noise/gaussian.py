"""Gaussian and sub-Gaussian noise: stronger assumptions, for small samples."""

import math
from fractions import Fraction
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core import checks
from .._core.blocks import block_size, map_blocks, map_draws
from .._core.linalg import cholesky, eigh
from .._core.numerics import Bounds, Scalar, epsilon, intersect, kth_largest, norm, root
from .base import (
    ConfidenceSet,
    Noise,
    Plan,
    Sample,
    check_draws,
    rejections,
    tolerance_for,
    tube_share,
)
from .regression import HANDICAP, Regression, Rows, Smoother, regress, ridges

_DEFAULT_DRAWS = 1000
_SIMULATED_ROWS = 400


class _NodeFits(NamedTuple):
    """One ridge's estimates at the nodes."""

    estimate: Array
    direction: Array  # the estimate's noise is direction · Bᵀε
    deviation: Array  # at least its standard deviation for unit noise
    bias: Array

    @staticmethod
    def of(fit: Regression, smoother: Smoother, phi: Array, handicap: float = 1.0) -> "_NodeFits":
        psi = phi @ smoother.inverse
        direction = psi @ smoother.shrink.T
        variance = jnp.sum((direction @ fit.gram + 32 * epsilon() * direction) * direction, -1)
        deviation = root(variance) + epsilon()
        bias = smoother.ridge**2 * norm(psi @ smoother.inverse.T) + fit.slack * deviation
        return _NodeFits(direction @ fit.target, direction, handicap * deviation, bias)

    def tube(self, threshold: Scalar) -> Bounds:
        """The bounds that hold if no estimate's noise passes `threshold` deviations."""
        finite = jnp.isfinite(threshold)
        reach = jnp.where(finite, threshold, 0.0) * self.deviation + self.bias
        reach = jnp.where(finite, reach, jnp.inf)
        return self.estimate - reach, self.estimate + reach


class Gaussian(Noise, eq=True):
    """Independent Gaussian noise with one unknown variance.

    A simulated rank test of studentised statistics, valid for any number of rows.

    Args:
        noise_scale: As for `Symmetric`.
    """

    noise_scale: Scalar | None = None

    def __post_init__(self) -> None:
        self._set(noise_scale=checks.optional_positive("noise_scale", self.noise_scale))

    @property
    def _tolerance(self) -> float:
        return tolerance_for(self.noise_scale)

    def _plan(self, risk: Fraction, m: int | None, tube: bool, sample: Sample) -> Plan:
        q, m = rejections(risk, m, 20, _DEFAULT_DRAWS)
        share = tube_share(q) if tube else 0
        return Plan(Fraction(q, m), m, Fraction(q - share, m), Fraction(share, m))

    def _confidence_set(self, sample: Sample, plan: Plan, key: Array) -> ConfidenceSet:
        check_draws(plan.m, sample.features.size)
        ridge, larger = ridges(self.noise_scale, sample, plan)
        fit = regress(Rows.of(sample), ridge)
        draws, residuals = _simulate(sample, fit, plan.m - 1, key)
        # The ridge residual is a seminorm, so the noise's own is at most that of y plus these.
        penalty = fit.ridge**2 * jnp.sum(fit.coefficients**2)
        observed = root(fit.residual + penalty) + fit.ridge + fit.slack

        def threshold(statistics: Array, risk: Fraction) -> Array:
            known = residuals > 0
            ratios = observed * statistics / jnp.where(known, residuals, 1.0)
            return kth_largest(jnp.where(known, ratios, jnp.inf), plan.count(risk))

        tube = None
        if plan.tube:
            phi, limits = sample.nodes()
            own = Smoother(fit.ridge, jnp.eye(len(fit.inverse)), fit.inverse)
            fits = (
                _NodeFits.of(fit, own, phi, HANDICAP),
                _NodeFits.of(fit, Smoother.of(fit, larger), phi),
            )
            probes = jnp.vstack([each.direction / each.deviation[:, None] for each in fits])
            largest = threshold(_largest(draws, probes), plan.tube)
            tube = intersect(intersect(*(each.tube(largest) for each in fits)), limits)
        radius = threshold(norm(draws), plan.ellipsoid) + fit.slack
        return ConfidenceSet(fit.matrix, fit.target, radius, fit.estimate, tube)

    def _assumption(self) -> str:
        return "is independent and Gaussian, with mean zero and one variance for all rows"


def _largest(draws: Array, probes: Array) -> Array:
    """max |probe·draw| for each draw."""

    def block(draws: Array) -> Array:
        return jnp.abs(draws @ probes.T).max(axis=-1)

    return map_blocks(block, draws, block_size(len(probes)))


def _simulate(sample: Sample, fit: Regression, count: int, key: Array) -> tuple[Array, Array]:
    """Draws of Bᵀε, and of a lower bound on ε's ridge residual, for standard Gaussian ε."""
    n, size = len(sample.y), sample.features.size
    direct = n <= max(_SIMULATED_ROWS, 8 * size)
    if direct:
        frame = sample.features(sample.t) @ fit.inverse
    else:
        # Only BᵀB matters. The margin adds independent noise, which can only raise the quantiles.
        frame = cholesky(fit.gram + 1e-4 * jnp.eye(size))[0]

    def draw(key: Array) -> tuple[Array, Array]:
        noise = jax.random.normal(key, (len(frame),), jnp.float32).astype(frame.dtype)
        return noise @ frame, noise @ noise

    first, second = jax.random.split(key)
    draws, squares = map_draws(draw, first, count, len(frame))
    if direct:
        return draws, root(squares * (1 - 4 * size * epsilon()) - jnp.sum(draws * draws, -1))
    outside = jax.random.chisquare(second, np.float32(n - size), (count,), jnp.float32)
    return draws, jnp.sqrt(outside.astype(frame.dtype))


class SubGaussian(Noise, eq=True):
    """Independent noise with tails no heavier than those of a Gaussian of known scale.

    Args:
        scale: σ such that E exp(λε) ≤ exp(λ²σ²/2) in every row. Gaussian noise of standard
            deviation σ qualifies, and so does mean-zero noise within ±σ.
    """

    scale: Scalar

    def __post_init__(self) -> None:
        self._set(scale=checks.positive("scale", self.scale))

    def _plan(self, risk: Fraction, m: int | None, tube: bool, sample: Sample) -> Plan:
        # With few rows one Chernoff bound is tighter than a union over the nodes.
        share = risk / 2 if tube and len(sample.y) > 3 else Fraction(0)
        return Plan(risk, ellipsoid=risk - share, tube=share)

    def _confidence_set(self, sample: Sample, plan: Plan, key: Array) -> ConfidenceSet:
        sigma = self.scale / sample.scale
        ridge, larger = ridges(self.scale, sample, plan)
        fit = regress(Rows.of(sample), ridge)
        tube = None
        if plan.tube:
            phi, limits = sample.nodes()
            fits = _NodeFits.of(fit, Smoother.of(fit, larger), phi)
            threshold = sigma * math.sqrt(2 * math.log(2 * len(phi) / plan.tube))
            tube = intersect(fits.tube(threshold), limits)
        radius = sigma * _chernoff_radius(fit.gram, float(plan.ellipsoid)) + fit.slack
        return ConfidenceSet(fit.matrix, fit.target, radius, fit.estimate, tube)

    def _assumption(self) -> str:
        return f"is independent between rows and sub-Gaussian with scale {self.scale:g}"


def _chernoff_radius(gram: Array, risk: float) -> Array:
    """ρ with P(‖Bᵀε‖ > ρ) ≤ risk for unit sub-Gaussian ε: the best of a grid of exponents."""
    exponents = jnp.linspace(0.02, 0.98, 49)

    def square(exponent: Array, log_determinant: Array) -> Array:
        return (2 * math.log(1 / risk) - log_determinant) / exponent

    spectrum = eigh(gram)[0]
    best = exponents[square(exponents, jnp.log1p(-exponents[:, None] * spectrum).sum(-1)).argmin()]
    factor = cholesky(jnp.eye(len(gram)) - best * gram)[0]
    return jnp.sqrt(square(best, 2 * jnp.log(jnp.diagonal(factor)).sum()))
