"""One trial of a coverage study: draw a curve and data, fit, and compare."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._band.band import Band, record_of
from .._band.fit import fit
from .._band.sequential import sequential
from .._base.method import Method
from .._base.noise import Noise
from .._base.route import Record
from .._base.space import Space, space_traits
from .._core import grid, loops
from .._core.blocks import map_blocks
from .._core.linalg import ridge_qr, upper_inverse
from .._core.numerics import epsilon, norm, precise
from .._kernel.features.basis import gauss_legendre
from .._kernel.traits import TRIVIAL_WIDTH, Ball, ball_of
from .curves import Curve
from .input_ranges import dimension_of, inputs_at
from .samplers import shaped

FIELDS = ("band", "ellipsoid", "norm_bound", "failed", "trivial", "width", "confidence")
"""A trial's record, as floats. NaN marks a stage that the procedure does not have."""

_IN_CACHE = 2
"""How many trials a CPU runs at a time when each has its own inputs, so that they fit in cache."""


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
    sample_y: Callable[[Array, Array, Array], Array]
    procedure: Callable[[Array, Array, Array], Any] | None
    fixed_design: bool = False
    policy: Callable[[Band, Array], Array] | None = None

    def __call__(self, key_data: Array, numbers: Array) -> Array:
        """Run trials, giving shape (trials, len(FIELDS)). Each depends only on key and number."""
        key = jax.random.wrap_key_data(key_data, impl="threefry2x32")
        batch = jax.vmap(lambda number: self._one(key, number))
        if self.fixed_design or self.policy:
            return batch(numbers)
        return map_blocks(batch, numbers, _IN_CACHE, len(numbers))

    @precise
    def _one(self, key: Array, number: Array) -> Array:
        curve_key, input_key, noise_key, fit_key = jax.random.split(
            jax.random.fold_in(key, number), 4
        )
        if self.fixed_design:  # Use the keys of trial 0, so that vmap shares work on the inputs.
            _, input_key, _, fit_key = jax.random.split(jax.random.fold_in(key, 0), 4)
        curve, axes = self.sample_curve(curve_key), dimension_of(self.space)
        side = math.ceil(round(self.points ** (1 / axes), 6))
        queries = jnp.asarray(inputs_at(self.space, grid.spread(side, self.points, axes)))
        truth, level = curve(queries), self.confidence
        stages: list[Any] = [jnp.nan, jnp.nan]
        if self.policy is not None:
            band, (held, finite) = self._steps(curve, queries, input_key, noise_key)
        else:
            band, held, finite = self._fitted(curve, input_key, noise_key, fit_key), True, True
        if isinstance(band, Band):
            level = band.confidence
            if self.policy is None:
                stages = [check(record_of(band), curve) for check in (_in_ellipsoid, _under_norm)]

        lower, upper = band(queries)
        last, traits = _judge(lower, upper, truth), space_traits(self.space)
        if not isinstance(traits, Ball):  # A shape's band may be infinite without having failed.
            last = (
                last[0],
                jnp.asarray(band.ok) if isinstance(band, Band) else jnp.all(lower <= upper),
            )
        failed = ~(finite & last[1])
        width = jnp.where(failed, jnp.inf, jnp.median(upper - lower))
        width = jnp.where(jnp.isnan(width), jnp.inf, width)  # The median of infinities.
        trivial = ~failed & (
            width >= (TRIVIAL_WIDTH * traits.scale if isinstance(traits, Ball) else jnp.inf)
        )
        return jnp.array([~failed & held & last[0], *stages, failed, trivial, width, level], float)

    def _measure(self, curve: Curve, x: Array, key: Array, n: int) -> Array:
        return shaped("sample_y", self.sample_y(key, x, shaped("sample_curve", curve(x), n)), n)

    def _fitted(self, curve: Curve, input_key: Array, noise_key: Array, key: Array) -> Any:
        x = jnp.asarray(self.sample_inputs(input_key, self.n))
        y = self._measure(curve, x, noise_key, self.n)
        if self.procedure is not None:
            return self.procedure(x, y, key)
        return fit(x, y, self.space, self.noise, self.method, self.confidence, self.m, key)

    def _steps(self, curve: Curve, queries: Array, *keys: Array) -> tuple[Any, tuple[Any, Any]]:
        """Run a sequence. Returns its last band, and `_judge` of all the earlier ones."""
        policy, shape = self.policy, queries.shape[1:]
        assert policy is not None

        def step(band: Band, keys: tuple[Array, Array]) -> tuple[Band, Any]:
            x = jnp.asarray(policy(band, keys[0]))
            if x.shape != shape:
                raise ValueError(f"policy must give one input, of shape {shape}; got {x.shape}.")
            points = jnp.concatenate([queries, x[None]])
            judged = _judge(*band(points), curve(points))
            return band.update(x[None], self._measure(curve, x[None], keys[1], 1)), judged

        start = sequential(self.space, self.noise, self.confidence, self.n)
        steps = tuple(jax.random.split(key, self.n) for key in keys)
        band, (held, finite) = loops.scan(step, start, steps)
        return band, (held.all(), finite.all())


def _judge(lower: Array, upper: Array, truth: Array) -> tuple[Array, Array]:
    """Whether the bounds cover the truth, and whether they are finite, as a hit must be."""
    finite = (jnp.isfinite(lower) & jnp.isfinite(upper)).all()
    return jnp.all((lower <= truth) & (truth <= upper)), finite


def _inner_values(band: Record, curve: Curve, t: Array) -> Array:
    ball = ball_of(band.space)
    return (curve(ball.box.restore(t)) - ball.center) / ball.scale


def _in_ellipsoid(band: Record, curve: Curve) -> Array:
    """Whether the curve's coefficients, fitted to its exact values, lie in the ellipsoid."""
    if band.result.ellipsoid is None:
        return jnp.array(jnp.nan)
    features, evidence = band.result.ellipsoid
    t = band.data.rows.points.t[:4096]
    if len(t) < len(band.data.rows.y) or len(t) < features.size:
        t = jnp.concatenate([t, jnp.asarray(features.probes)])
    phi = features(t)
    frame, factor = ridge_qr(phi, 8 * epsilon() * norm(phi, (0, 1)))
    coefficients = upper_inverse(factor) @ (frame.T @ _inner_values(band, curve, t))
    return (norm(evidence.matrix @ coefficients - evidence.target) <= evidence.radius) & (
        band.result.status == 0
    )


def _under_norm(band: Record, curve: Curve) -> Any:
    """Whether the norm bound covers the energy in the domain plus all that is allowed outside."""
    if band.result.norm_bounds is None or band.result.ellipsoid is None:
        return jnp.nan
    features, bound = band.result.ellipsoid[0], band.result.norm_bounds[1]
    energy = features.energy
    if not features.gridded:  # Only a kernel has so many axes, and its bound is the given one.
        return (energy.tail * energy.stretch <= bound) & (band.result.status == 0)
    rules = [gauss_legendre(int(2 * waves) + 16) for waves in features.detail]
    t, mass = (
        jnp.asarray(np.stack(np.meshgrid(*part, indexing="ij"), -1).reshape(-1, len(rules)))
        for part in zip(*rules, strict=True)
    )
    mean = jnp.prod(mass / 2, -1) @ (features.taper(t) * _inner_values(band, curve, t) ** 2)
    return ((energy.tail + energy.weight * mean) * energy.stretch <= bound) & (
        band.result.status == 0
    )
