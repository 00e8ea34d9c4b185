"""What a noise model is given, and what it must return."""

import math
from fractions import Fraction
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from .._core import grid
from .._core.box import Box
from .._core.linalg import qr, ridge_qr, upper_inverse
from .._core.numerics import Bounds, Scalar, epsilon, norm
from .._core.tree import Node, static
from .._spaces.base import Features

DEFAULT_M = 200
_MOST_DEFAULT_M = 4000
_FINE_TOLERANCE = 1e-9


class Sample(Node):
    """The data in inner units: y = φ(t)·a + noise, give or take a known error in each row."""

    features: Features
    t: Array  # (n, dimension)
    y: Array  # (n,)
    error: Array  # (n,), from storing x and y
    scale: Scalar  # the user's units of y in one inner unit
    box: Box = static()

    def design(self, t: Array, y: Array, error: Array) -> tuple[Array, Array]:
        """φ for some of the rows, and each row's whole error, later arithmetic included."""
        phi = self.features(t)
        return phi, error + self.features.remainder(t, phi) + 4 * epsilon() * (1 + jnp.abs(y))

    def nodes(self) -> tuple[Array, Bounds]:
        """φ at the grid nodes, and the bounds that the space alone puts on φ·a there."""
        t = jnp.asarray(grid.nodes(self.features.cells))
        phi = self.features(t)
        limit = self.features.limit(t) + self.features.remainder(t, phi)
        limit = jnp.minimum(limit, norm(phi) * (1 + 8 * epsilon()))
        return phi, (-limit, limit)


class Level(Node):
    """|functional·a − value| ≤ radius: the curve's mean over the sample's inputs."""

    functional: Array
    value: Array
    radius: Array


class ConfidenceSet(Node):
    """Statements about the true coefficients a that all hold at once, with the planned risk.

    The ellipsoid ‖matrix a − target‖ ≤ radius is always there. `tube` bounds φ·a at the grid
    nodes. `level` is there when the ellipsoid cannot see a constant.
    """

    matrix: Array
    target: Array
    radius: Array
    estimate: Array  # coefficients of a fit tuned on y: for display, never for a bound
    tube: Bounds | None = None
    level: Level | None = None


def reduce_rows(matrix: Array, target: Array) -> tuple[Array, Array]:
    """At most one more row than columns, with the same ‖matrix a − target‖ for every a."""
    if len(target) <= matrix.shape[1] + 1:
        return matrix, target
    # The frame spans every residual, so holding it fixed leaves the derivative exact.
    frame = qr(stop_gradient(jnp.column_stack([matrix, target])))[0]
    return frame.T @ matrix, frame.T @ target


def ridge_estimate(matrix: Array, target: Array, spread: Scalar) -> Array:
    """Coefficients for `estimate`, shrunk as noise of standard deviation `spread` warrants."""
    floor = epsilon() ** 0.7 * (1 + jnp.abs(matrix).max())
    frame, factor = ridge_qr(matrix, 2 * spread + floor)
    return jnp.nan_to_num(upper_inverse(factor) @ (frame.T @ target), posinf=0, neginf=0)


class Plan(NamedTuple):
    """How the risk is spent. It depends on sizes and settings only, never on the data."""

    risk: Fraction  # the whole of it, after rounding toward more coverage
    m: int = 0  # draws in each rank test, the observed one included
    ellipsoid: Fraction = Fraction(0)
    tube: Fraction = Fraction(0)
    level: Fraction = Fraction(0)
    free_tube: bool = False  # a tube that costs no risk

    def count(self, risk: Fraction) -> int:
        """How many of the m ranks a part of the risk rejects."""
        return int(risk * self.m)


def rejections(risk: Fraction, m: int | None, wanted: int, default: int) -> tuple[int, int]:
    """(q, m) with the largest q/m ≤ risk. A default m grows toward `wanted` rejections."""
    least = math.ceil(1 / risk)
    if m is None:
        m = max(default, least, min(math.ceil(wanted / risk), _MOST_DEFAULT_M))
    elif m < least:
        raise ValueError(
            f"m = {m} is too small for this confidence, which leaves the rank test a risk of "
            f"{float(risk):.3g}: use m ≥ {least}, or leave m out."
        )
    return math.floor(risk * m), m


def tube_share(q: int) -> int:
    """How many of q rejections go to the tube. The ellipsoid keeps about a tenth."""
    return q - max(1, q // 10)


def tolerance_for(noise_scale: Scalar | None) -> float:
    """The feature remainder for a model that takes a hint. The default ridge hides a coarse one."""
    return 3e-6 if noise_scale is None else _FINE_TOLERANCE


def check_draws(m: int, numbers_each: int) -> None:
    """Refuse a rank test that would not fit in memory."""
    if m * numbers_each > 2.5e8:
        raise ValueError(
            f"m = {m:,} draws of {numbers_each:,} numbers each pass the limit of 2.5e8 numbers: "
            "lower m, the confidence or the size of the space."
        )


class Noise(Node):
    """What is assumed of the noise."""

    @property
    def _tolerance(self) -> float:
        """The feature remainder that this model would not notice."""
        return _FINE_TOLERANCE

    def _is_valid(self) -> Array:
        """Whether traced parameters would have passed the constructor's checks."""
        scales = [value for value in vars(self).values() if jnp.isscalar(value)]
        return jnp.all(jnp.array([jnp.isfinite(value) & (value > 0) for value in scales], bool))

    def _plan(self, risk: Fraction, m: int | None, tube: bool, sample: Sample) -> Plan:
        """Divide `risk`. `tube` says whether the method can use bounds at the grid nodes."""
        raise NotImplementedError

    def _confidence_set(self, sample: Sample, plan: Plan, key: Array) -> ConfidenceSet:
        raise NotImplementedError

    def _assumption(self) -> str:
        """The assumption in plain words."""
        raise NotImplementedError

    def _advice(self) -> list[str]:
        """What about this model keeps a band wide."""
        return []
