"""One trial of a coverage study: draw a curve and data, fit, and compare."""

import contextlib
import dataclasses
import functools
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._band.band import Band, record_of
from .._band.compare import compare
from .._band.fit import fit
from .._band.fit_replicates import fit_replicates
from .._band.sequential import sequential
from .._base.method import Method
from .._base.noise import Noise
from .._base.route import Record
from .._base.space import Space, space_traits
from .._core import grid, loops
from .._core.blocks import map_blocks
from .._core.linalg import ridge_qr, upper_inverse
from .._core.numerics import Bounds, epsilon, namespace, norm, precise
from .._core.status import BandWarning
from .._core.tree import is_traced
from .._kernel.features.basis import gauss_legendre
from .._kernel.traits import TRIVIAL_WIDTH, Ball, ball_of
from .curves import Curve
from .input_ranges import dimension_of, inputs_at
from .samplers import shaped

FIELDS = ("band", "ellipsoid", "norm_bound", "failed", "trivial", "width", "confidence")
"""A trial's record, as floats. NaN marks a stage that the procedure does not have."""

_IN_CACHE = 2
"""How many trials a CPU runs at a time when each has its own inputs, so that they fit in cache."""


_UNTRACED = (
    "If the procedure is written in NumPy, SciPy or scikit-learn, pass traced=False to coverage."
)


class _Keys(NamedTuple):
    curve: Array
    inputs: Array
    noise: Array
    fit: Array


class _Sample(NamedTuple):
    x: Any
    y: Any  # for replicates a table, or a pair of them
    queries: Any
    truth: Any  # at the queries


@contextlib.contextmanager
def _pointing_to_untraced() -> Iterator[None]:
    """Explain an error that a procedure meets because its arguments are traced."""
    try:
        yield
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise ValueError(f"JAX cannot trace this procedure. {_UNTRACED}") from error
    except Exception as error:
        error.add_note(_UNTRACED)
        raise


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
    procedure: Callable[[Any, Any, Any], Any] | None
    fixed_design: bool = False
    policy: Callable[[Band, Array], Array] | None = None
    replicates: tuple[int, ...] = ()  # the runs of each group

    def __call__(self, key_data: Array, numbers: Array) -> Array:
        """Run trials, giving shape (trials, len(FIELDS)). Each depends only on key and number."""
        batch = jax.vmap(lambda number: self._one(key_data, number))
        if self.fixed_design or self.policy:
            return batch(numbers)
        return map_blocks(batch, numbers, _IN_CACHE, len(numbers))

    def on_host(self, key_data: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """The same trials, with the procedure called on NumPy arrays and an integer key."""
        drawn, records = jax.device_get(_draw_many(self, key_data, numbers)), []
        for k in range(len(numbers)):
            sample, seed = jax.tree.map(lambda leaf, k=k: np.array(leaf[k]), drawn)
            band = self._fit(sample, int(seed))
            records.append(self._record(band, self._bounds(band, sample), sample.truth))
        return np.array(records)

    def keys(self, key_data: Array, number: Array) -> _Keys:
        """The keys of one trial."""
        key = jax.random.wrap_key_data(key_data, impl="threefry2x32")
        own = _Keys(*jax.random.split(jax.random.fold_in(key, number), 4))
        if not self.fixed_design:
            return own
        # Use the keys of trial 0, so that vmap shares the work on the inputs.
        first = _Keys(*jax.random.split(jax.random.fold_in(key, 0), 4))
        return own._replace(inputs=first.inputs, fit=first.fit)

    def _queries(self) -> Array:
        axes = dimension_of(self.space)
        side = math.ceil(round(self.points ** (1 / axes), 6))
        return jnp.asarray(inputs_at(self.space, grid.spread(side, self.points, axes)))

    def draw(self, keys: _Keys) -> _Sample:
        """One trial's data, and the truth that its band must hold."""
        x = jnp.asarray(self.sample_inputs(keys.inputs, self.n))
        if not self.replicates:
            curve, queries = self.sample_curve(keys.curve), self._queries()
            return _Sample(x, self._measure(curve, x, keys.noise, self.n), queries, curve(queries))
        # A band of replicates is straight between their x, so it is judged at those.
        groups, truths = [], []
        for group, runs in enumerate(self.replicates):
            curve = self.sample_curve(jax.random.fold_in(keys.curve, group))
            run_keys = jax.random.split(jax.random.fold_in(keys.noise, group), runs)
            groups.append(jax.vmap(lambda key, f=curve: self._measure(f, x, key, self.n))(run_keys))
            truths.append(curve(x))
        if len(groups) == 1:
            return _Sample(x, groups[0], x, truths[0])
        return _Sample(x, tuple(groups), x, truths[0] - truths[1])

    @precise
    def _one(self, key_data: Array, number: Array) -> Array:
        keys = self.keys(key_data, number)
        curve = self.sample_curve(keys.curve)
        stages: tuple[Any, Any] = jnp.nan, jnp.nan
        if self.policy is not None:
            band, earlier = self._steps(curve, queries := self._queries(), keys.inputs, keys.noise)
            return self._record(band, band(queries), curve(queries), stages, earlier)
        sample = self.draw(keys)
        with _pointing_to_untraced() if self.procedure else contextlib.nullcontext():
            bounds = self._bounds(band := self._fit(sample, keys.fit), sample)
        if isinstance(band, Band):
            stages = _in_ellipsoid(record_of(band), curve), _under_norm(record_of(band), curve)
        return self._record(band, bounds, sample.truth, stages)

    def _fit(self, sample: _Sample, key: Any) -> Any:
        (x, y, *_), settings = sample, (self.confidence, self.m, key)
        if self.procedure is not None:
            return self.procedure(x, y, key)
        if not self.replicates:
            return fit(x, y, self.space, self.noise, self.method, *settings)
        scale = getattr(self.space, "scale", "linear")
        if len(self.replicates) == 1:
            return fit_replicates(x, y, self.noise, *settings, scale=scale)
        # A group may be too small for a band of its own, and still be compared.
        with warnings.catch_warnings(action="ignore", category=BandWarning):
            first, second = (
                fit_replicates(x, runs, self.noise, *settings, scale=scale) for runs in y
            )
        return compare(first, second, m=self.m, key=key)

    @staticmethod
    def _bounds(band: Any, sample: _Sample) -> Bounds:
        found: Any = band(sample.queries) if callable(band) else ()
        if len(found) != 2 or any(np.shape(end) not in ((), sample.truth.shape) for end in found):
            raise ValueError(
                "procedure must return a function that gives (lower, upper), each with one number "
                "for each of the inputs that it is called on."
            )
        lower, upper = found if is_traced((found, sample)) else np.asarray(found, float)
        return lower, upper

    def _record(
        self,
        band: Any,
        bounds: Bounds,
        truth: Array,
        stages: tuple[Any, Any] = (math.nan, math.nan),
        earlier: tuple[Any, Any] = (np.True_, np.True_),
    ) -> Array:
        """A trial's `FIELDS`. `earlier` is `_judge` of a sequence's earlier bands."""
        xp, (lower, upper) = namespace(bounds, truth, stages, earlier), bounds
        (held, finite), traits = _judge(lower, upper, truth), space_traits(self.space)
        in_ball = isinstance(traits, Ball) and not self.replicates
        if not in_ball and not self.replicates:  # A shape's band may be infinite without failing.
            finite = xp.asarray(band.ok) if isinstance(band, Band) else xp.all(lower <= upper)
        failed = ~(earlier[1] & finite)
        with np.errstate(invalid="ignore"):
            width = xp.where(failed, math.inf, xp.median(upper - lower))
        width = xp.where(xp.isnan(width), math.inf, width)  # The median of infinities.
        trivial = ~failed & (width >= (TRIVIAL_WIDTH * traits.scale if in_ball else math.inf))
        level = band.confidence if isinstance(band, Band) else self.confidence
        hit = ~failed & earlier[0] & held
        found: Array = xp.array([hit, *stages, failed, trivial, width, level], float)
        return found

    def _measure(self, curve: Curve, x: Array, key: Array, n: int) -> Array:
        return shaped("sample_y", self.sample_y(key, x, shaped("sample_curve", curve(x), n)), n)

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


@functools.partial(jax.jit, static_argnums=0)
@precise
def _draw_many(study: Trials, key_data: Array, numbers: Array) -> tuple[_Sample, Array]:
    """The data of these trials, and for each an integer in the place of its fit's key."""

    def one(number: Array) -> tuple[_Sample, Array]:
        keys = study.keys(key_data, number)
        return study.draw(keys), jax.random.bits(keys.fit, (), jnp.uint32)

    return jax.vmap(one)(numbers)


def _judge(lower: Array, upper: Array, truth: Array) -> tuple[Array, Array]:
    """Whether the bounds cover the truth, and whether they are finite, as a hit must be."""
    xp = namespace(lower, upper, truth)
    finite = (xp.isfinite(lower) & xp.isfinite(upper)).all()
    return xp.all((lower <= truth) & (truth <= upper)), finite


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
