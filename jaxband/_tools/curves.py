"""Random curves of a space, from closed forms that share nothing with its feature map."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base import checks
from .._base.noise import Noise
from .._base.space import Space, box_of, space_traits
from .._base.units import known_limits
from .._core import loops
from .._core.numerics import precise, root, sinc, working
from .._core.tree import unchecked
from .._kernel.features.basis import gauss_legendre
from .._kernel.features.kernels import kernel_matrix
from .._kernel.traits import ball_of
from .._model.bandlimited import BandLimited, MultiBand, PaleyWiener
from .._model.kernel_ball import KernelBall, KernelTraits
from .._model.periodic import Periodic
from .._model.shape import Shape, ShapeTraits

Curve = Callable[[Array], Array]

_TERMS, _PIECES = 20, 8
_CANDIDATES = 8


@dataclasses.dataclass(frozen=True)
class Curves:
    """`Curves(space)(key)` is a random curve of the space, as a function of x.

    For `PaleyWiener` these are the paper's test functions, for `KernelBall` sums of kernel
    sections, for a `Shape` joined parabolas with a jump if it allows one, and otherwise sums of
    sinusoids. A shape with no domain has its curves on [0, 1].

    Args:
        space: The space to draw from.
        boundary: Draw curves that meet its limits: scaled up to the amplitude, tail energy or
            norm bound, or a single sinusoid of full amplitude at the edge of a band. For a
            shape, a constant, a line or a parabola at one of its limits, with any jump.

    Example:
        >>> import jax, jaxband.simulate
        >>> curve = jb.simulate.Curves(space)(jax.random.key(0))
        >>> bool(abs(curve(x)).max() <= space.amplitude)
        True
    """

    space: Space
    boundary: bool = False

    def __post_init__(self) -> None:
        checks.instance("space", self.space, Space, "PaleyWiener(eta=30.0)")

    @precise
    def __call__(self, key: Array) -> Curve:
        space, traits = self.space, space_traits(self.space)
        box = traits.box
        shape = _draw(space, key, self.boundary)

        @precise
        def curve(x: Array) -> Array:
            t = jnp.asarray(box.locate(box.points("x", x))[0])
            values = shape(t.reshape(-1, box.dimension)).reshape(t.shape[:-1])
            return traits.center + traits.scale * values

        return curve


@dataclasses.dataclass(frozen=True)
class _Shrunk:
    """A ball's curves, with their center moved and their offsets from it scaled."""

    curves: Curves
    center: float
    factor: float

    def __call__(self, key: Array) -> Curve:
        curve, center = self.curves(key), space_traits(self.curves.space).center
        return lambda x: self.center + self.factor * (curve(x) - center)


def default_curves(space: Space, noise: Noise, boundary: bool = False) -> Callable[[Array], Curve]:
    """`Curves` of the space that keep to its `values`, and to the natural range of the outcomes."""
    traits = space_traits(space)
    limits = known_limits(space, noise)
    if limits == (None, None):
        return Curves(space, boundary)
    if isinstance(traits, ShapeTraits):
        ends = traits.constraints().within(limits).values
        return Curves(unchecked(space, values=jax.tree.map(float, ends)), boundary)
    center, scale = float(traits.center), float(traits.scale)
    low, high = np.clip([center - scale, center + scale], *limits).tolist()
    # Only a space of waves is known to hold every constant within its range.
    center = (low + high) / 2 if isinstance(space, BandLimited | Periodic) else center
    if not low < center < high:
        raise ValueError(
            f"The built-in curves lie around center = {center:g}, which leaves them no room "
            f"within the limits of the values: move the center, or pass sample_curve."
        )
    return _Shrunk(
        Curves(space, boundary), center, 0.9999 * min(center - low, high - center) / scale
    )


@functools.singledispatch
def _draw(space: Space, key: Array, boundary: bool) -> Curve:
    """A curve in inner units, as a function of unit coordinates (b, dimension)."""
    raise ValueError(f"There are no built-in curves for {space}: pass sample_curve.")


def _sections(key: Array, dimension: int) -> tuple[Array, Array]:
    """Uniform centres and weights."""
    draws = jax.random.uniform(key, (_TERMS, dimension + 1), minval=-1.0)
    # Without the barrier XLA draws the numbers again for every pair of centres.
    draws = jax.lax.optimization_barrier(draws)
    return draws[:, 1:], draws[:, 0]


@_draw.register
def _paley_wiener(space: PaleyWiener, key: Array, boundary: bool) -> Curve:
    box = box_of(space)
    frequencies = np.array(space.eta) * box.half
    allowed = space.tail_energy / ball_of(space).energy_unit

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
    natural = (
        float(np.prod(np.array(space.eta) * np.ones(box.dimension) / math.pi)) / space.amplitude
    )

    def candidate(key: Array) -> tuple[Array, Array, Array, Array]:
        centers, weights = _sections(key, box.dimension)
        weights *= natural
        values = on_grid([nodes for nodes, _ in rules], centers, weights)
        tail = weights @ kernel(centers, centers) @ weights / diagonal - jnp.sum(mass * values**2)
        return centers, weights, tail, tail <= allowed * jnp.maximum(1, jnp.max(values**2))

    # The first candidate that passes is a redraw; if none does, scaling below makes it pass.
    *candidates, passes = jax.vmap(candidate)(jax.random.split(key, _CANDIDATES))
    centers, weights, tail = (part[jnp.argmax(passes)] for part in candidates)
    step = (0.06, 0.2, 0.4)[box.dimension - 1]
    fine = [np.linspace(-1, 1, int(2 * frequency / step) + 2) for frequency in frequencies]
    peak = jnp.abs(on_grid(fine, centers, weights)).max() * (1 + box.dimension * step**2 / 4)
    excess = jnp.maximum(peak, 1.001 * root(tail / allowed))
    weights /= excess if boundary else jnp.maximum(excess, 1.0)
    return lambda t: kernel(t, centers) @ weights


def _sinusoids(bands: np.ndarray, key: Array, boundary: bool) -> Curve:
    """Amplitudes that sum to 1, with angular frequencies in `bands` (dimension, count, 2)."""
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


@_draw.register
def _band_limited(space: BandLimited, key: Array, boundary: bool) -> Curve:
    highest = 2 * math.pi * np.array(space.cutoff) * box_of(space).half
    return _sinusoids(highest[:, None, None] * np.array([0.0, 1.0]), key, boundary)


@_draw.register
def _multi_band(space: MultiBand, key: Array, boundary: bool) -> Curve:
    return _sinusoids(
        2 * math.pi * box_of(space).half[:, None, None] * np.array(space.bands), key, boundary
    )


@_draw.register
def _periodic(space: Periodic, key: Array, boundary: bool) -> Curve:
    orders = np.arange(space.harmonics if boundary else 0, space.harmonics + 1)
    return _sinusoids(math.pi * np.stack([orders, orders], axis=-1)[None], key, boundary)


@_draw.register
def _kernel_ball(space: KernelBall, key: Array, boundary: bool) -> Curve:
    ball, (first, second) = KernelTraits(space), jax.random.split(key)
    centers, weights = _sections(first, box_of(space).dimension)

    def place(t: Array) -> Array:
        # A built-in kernel needs no offset, which would cost digits.
        box = box_of(space)
        return working(bool(ball.own_kernel) * box.middle)[None] + working(box.half)[None] * t

    def kernel(t: Array) -> Array:
        return kernel_matrix(ball.own_kernel or space.kernel, place(t), place(centers)) / ball.peak

    length = 1.0 if boundary else jax.random.uniform(second, minval=0.3)
    weights *= length / jnp.sqrt(weights @ kernel(centers) @ weights)
    return lambda t: kernel(t) @ weights


def _usual(pair: tuple[Any, Any], unit: float, size: float) -> tuple[float, float]:
    """A pair of bounds in unit coordinates, with a finite stand-in for each that is missing."""
    low, high = (None if end is None else float(end) * unit for end in pair)
    low = (min(high, 0) if high is not None else 0) - size if low is None else low
    return low, max(low, 0) + size if high is None else high


@_draw.register
def _shape(space: Shape, key: Array, boundary: bool) -> Curve:
    """The slope is linear between even knots. It keeps to its own bounds before the curvature's."""
    constraints, half = ShapeTraits(space).constraints(), float(box_of(space).half[0])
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
    floor, ceiling = constraints.values
    shrink = 1.0 if floor is None or ceiling is None else jnp.minimum(1, (ceiling - floor) / reach)
    floor = ceiling - reach if floor is None else floor
    return lambda t: floor + shrink * (curve(t) - least + 0.004 * reach)
