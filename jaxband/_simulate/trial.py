"""One trial of a coverage study: draw a curve and data, fit, and compare."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._band.band import Band
from .._band.fit import fit
from .._core import grid
from .._core.linalg import ridge_qr, upper_inverse
from .._core.numerics import epsilon, norm, precise
from .._features.basis import gauss_legendre
from .._methods.base import Method
from .._noise.base import Noise
from .._regions.base import Fitted
from .._spaces.base import TRIVIAL_WIDTH, Space
from .curves import Curve

FIELDS = ("band", "ellipsoid", "norm_bound", "failed", "trivial", "width", "confidence")
"""A trial's record, as floats. NaN marks a stage that the procedure does not have."""


@dataclasses.dataclass(frozen=True)
class Trials:
    """Maps trial numbers to records. Hashable, so that a repeated study compiles once."""

    space: Space
    noise: Noise
    method: Method
    n: int
    confidence: float
    m: int | None
    points: int
    sample_curve: Callable[[Array], Curve]
    sample_inputs: Callable[[Array, int], Array]
    sample_noise: Callable[[Array, Array], Array]
    procedure: Callable[[Array, Array, Array], Any] | None
    fixed_design: bool = False

    def __call__(self, key_data: Array, numbers: Array) -> Array:
        """Records (len(numbers), len(FIELDS)). Each depends on the key and its number alone."""
        key = jax.random.wrap_key_data(key_data, impl="threefry2x32")
        return jax.vmap(lambda number: self._one(key, number))(numbers)

    @precise
    def _one(self, key: Array, number: Array) -> Array:
        curve_key, input_key, noise_key, fit_key = jax.random.split(
            jax.random.fold_in(key, number), 4
        )
        if self.fixed_design:  # Those of trial 0, so that vmap shares all that depends on them.
            _, input_key, _, fit_key = jax.random.split(jax.random.fold_in(key, 0), 4)
        curve, x = self.sample_curve(curve_key), jnp.asarray(self.sample_inputs(input_key, self.n))
        y = _shaped("sample_curve", curve(x), self.n)
        y += _shaped("sample_noise", self.sample_noise(noise_key, x), self.n)
        if self.procedure is None:
            band = fit(x, y, self.space, self.noise, self.method, self.confidence, self.m, fit_key)
        else:
            band = self.procedure(x, y, fit_key)

        box = self.space._box
        side = math.ceil(round(self.points ** (1 / box.dimension), 6))
        queries = jnp.asarray(box.restore(grid.nodes((side - 1,) * box.dimension)))
        (lower, upper), truth = band(queries), curve(queries)
        # An infinite end is a refusal to answer, which must not count as a hit.
        failed = ~(jnp.isfinite(lower) & jnp.isfinite(upper)).all()
        width = jnp.where(failed, jnp.inf, jnp.median(upper - lower))
        stages: list[Any] = [jnp.nan, jnp.nan]
        level = self.confidence
        if isinstance(band, Band):
            stages, level = [_in_ellipsoid(band, curve), _under_norm(band, curve)], band.confidence
        covered = ~failed & jnp.all((lower <= truth) & (truth <= upper))
        trivial = ~failed & (width >= TRIVIAL_WIDTH * self.space._scale)
        return jnp.array([covered, *stages, failed, trivial, width, level], float)


def _shaped(name: str, values: Any, n: int) -> Array:
    if jnp.shape(values) != (n,):
        raise ValueError(f"{name} must give shape ({n},) for {n} inputs, got {jnp.shape(values)}.")
    return jnp.asarray(values, float)


def _inner_values(band: Band, curve: Curve, t: Array) -> Array:
    return (curve(band.space._box.restore(t)) - band.space.center) / band.space._scale


def _in_ellipsoid(band: Band, curve: Curve) -> Array:
    """Whether the curve's coefficients, fitted to its exact values, lie in the ellipsoid."""
    if not isinstance(band._fit, Fitted):  # Windows have no one set of coefficients.
        return jnp.array(jnp.nan)
    features, evidence = band._fit.features, band._fit.evidence
    t = band._data.rows.points.t[:4096]
    if len(t) < len(band._data.rows.y) or len(t) < features.size:
        t = jnp.concatenate([t, jnp.asarray(grid.nodes(features.cells))])
    phi = features(t)
    frame, factor = ridge_qr(phi, 8 * epsilon() * norm(phi, (0, 1)))
    coefficients = upper_inverse(factor) @ (frame.T @ _inner_values(band, curve, t))
    return (norm(evidence.matrix @ coefficients - evidence.target) <= evidence.radius) & band.ok


def _under_norm(band: Band, curve: Curve) -> Any:
    """Whether the norm bound covers the energy in the domain plus all that is allowed outside."""
    if (bound := getattr(band._fit, "norm_bound", None)) is None:
        return jnp.nan
    features, energy = band._fit.features, band._fit.features.energy
    rules = [gauss_legendre(int(2 * waves) + 16) for waves in features.detail]
    t, mass = (
        jnp.asarray(np.stack(np.meshgrid(*part, indexing="ij"), -1).reshape(-1, len(rules)))
        for part in zip(*rules, strict=True)
    )
    mean = jnp.prod(mass / 2, -1) @ (features.taper(t) * _inner_values(band, curve, t) ** 2)
    return ((energy.tail + energy.weight * mean) * energy.stretch <= bound) & band.ok
