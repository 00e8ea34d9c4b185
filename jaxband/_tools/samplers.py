"""Random inputs and random noise."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from scipy.special import ndtri

from .._base import checks
from .._base.noise import AddedErrors, Noise, noise_traits
from .._base.space import Space, space_traits
from .._core import grid
from .input_ranges import dimension_of, inputs_at


def _varying(key: Array, x: Array) -> Array:
    first = x.reshape(len(x), -1)[:, 0]
    position = (first - first.min()) / jnp.where(jnp.ptp(first) > 0, jnp.ptp(first), 1.0)
    return (0.1 + 1.8 * position) * jax.random.normal(key, (len(x),))


def _moving_average(key: Array, x: Array, memory: float) -> Array:
    """The increment of a Brownian motion from each x to x + memory, scaled to variance 1."""
    start = (first := x.reshape(len(x), -1)[:, 0]) - first.min()
    order = jnp.argsort(times := jnp.concatenate([start, start + memory]))
    steps = jnp.diff(times[order], prepend=0).clip(max=memory) / memory
    path = jnp.cumsum(jnp.sqrt(steps) * jax.random.normal(key, steps.shape))[jnp.argsort(order)]
    return path[len(x) :] - path[: len(x)]


_KINDS: dict[str, Callable[[Array, Array], Array]] = {
    "normal": lambda key, x: jax.random.normal(key, (len(x),)),
    "laplace": lambda key, x: jax.random.laplace(key, (len(x),)),
    "cauchy": lambda key, x: jax.random.cauchy(key, (len(x),)),
    "uniform": lambda key, x: jax.random.uniform(key, (len(x),), minval=-1.0),
    "two-point": lambda key, x: jax.random.rademacher(key, (len(x),), float),
    "exponential": lambda key, x: jax.random.exponential(key, (len(x),)) - 1,
    "varying": _varying,
}


_QUANTILES: dict[str, Callable[[float], float]] = {
    "normal": lambda p: float(ndtri(p)),
    "laplace": lambda p: math.copysign(math.log(2 * min(p, 1 - p)), p - 0.5),
    "cauchy": lambda p: math.tan(math.pi * (p - 0.5)),
    "uniform": lambda p: 2 * p - 1,
    "two-point": lambda p: 1.0 if p > 0.5 else -1.0,
    "exponential": lambda p: -math.log1p(-p) - 1,
}


@dataclasses.dataclass(frozen=True)
class Errors:
    """`Errors(kind, scale)(key, x)` is noise for each row of x, independent by default.

    Args:
        kind: `"normal"`, `"laplace"`, `"cauchy"`, `"uniform"`, `"two-point"`, `"exponential"`
            (centred, so skewed), or `"varying"` (normal, from 0.1 to 1.9 scales along x).
        scale: The distribution's scale parameter, in units of y.
        quantile: If given, the noise is moved so that its quantile of this level is 0, as
            `Quantile` assumes. Not for `"varying"`.
        memory: If given, `"normal"` noise is a moving average over this distance in x, as
            `Correlated` allows.

    Example:
        >>> import jax, jaxband.simulate
        >>> float(abs(jb.simulate.Errors("two-point", 0.5)(jax.random.key(0), x)).min())
        0.5
    """

    kind: str = "laplace"
    scale: float = 0.25
    quantile: float | None = None
    memory: float | None = None

    def __post_init__(self) -> None:
        if self.kind not in _KINDS:
            raise ValueError(f"kind must be one of {', '.join(_KINDS)}; got {self.kind!r}.")
        object.__setattr__(self, "scale", checks.nonnegative("scale", self.scale))
        if self.memory is not None:
            object.__setattr__(self, "memory", checks.nonnegative("memory", self.memory))
            if self.kind != "normal":
                raise ValueError(f"Only 'normal' noise can have a memory, not {self.kind!r}.")
        if self.quantile is not None:
            object.__setattr__(self, "quantile", checks.probability("quantile", self.quantile))
            if self.kind not in _QUANTILES and self.quantile != 0.5:
                raise ValueError(
                    f"{self.kind!r} noise has no quantile but its median to move to 0."
                )

    def __call__(self, key: Array, x: Array) -> Array:
        moved = (
            _QUANTILES[self.kind](self.quantile)
            if self.quantile and self.kind in _QUANTILES
            else 0.0
        )
        noise = _moving_average(key, x, self.memory) if self.memory else _KINDS[self.kind](key, x)
        return self.scale * (noise - moved)


@dataclasses.dataclass(frozen=True)
class UniformInputs:
    """`UniformInputs(space)(key, n)` is n independent inputs, uniform on the domain.

    A space with no domain gets [0, 1], or [1, 10] on a logarithmic scale. A factor's levels must be
    stated, as numbers. For an `Additive` model it gives an array of the model's columns, in order.

    Example:
        >>> import jax, jaxband.simulate
        >>> jb.simulate.UniformInputs(space)(jax.random.key(0), 5).shape
        (5,)
    """

    space: Space

    def __call__(self, key: Array, n: int) -> Array:
        unit = jax.random.uniform(key, (n, dimension_of(self.space)), minval=-1.0)
        x: Array = inputs_at(self.space, unit)
        return x


@dataclasses.dataclass(frozen=True)
class EvenInputs:
    """n evenly spaced inputs on one axis, whatever the key."""

    space: Space

    def __call__(self, key: Array, n: int) -> Array:
        return jnp.asarray(inputs_at(self.space, grid.nodes((n - 1,))))


def default_errors(space: Space, noise: Noise, scale: float | None = None) -> Errors:
    """Noise that meets the model's assumption, by default at a quarter of the space's scale."""
    scale = 0.25 * float(space_traits(space).scale) if scale is None else scale
    simulation = noise_traits(noise).simulation(scale)
    if not isinstance(simulation, AddedErrors):
        raise ValueError(
            f"{type(noise).__name__} outcomes are not the curve plus noise: leave out the errors, "
            "or draw y itself with sample_y."
        )
    return Errors(*simulation)


@dataclasses.dataclass(frozen=True)
class _Added:
    sample_noise: Callable[[Array, Array], Array]

    def __call__(self, key: Array, x: Array, values: Array) -> Array:
        return values + shaped("sample_noise", self.sample_noise(key, x), len(values))


@dataclasses.dataclass(frozen=True)
class _Drawn:
    noise: Noise

    def __call__(self, key: Array, x: Array, values: Array) -> Array:
        draw = noise_traits(self.noise).simulation(0.0)
        assert not isinstance(draw, AddedErrors)
        return draw(key, values)


def outcomes(
    space: Space, noise: Noise, sample_noise: Any = None, scale: float | None = None
) -> Callable[..., Array]:
    """`(key, x, the curve's values) → y`, under the model or with `sample_noise` added."""
    if sample_noise is None and not isinstance(noise_traits(noise).simulation(0.0), AddedErrors):
        return _Drawn(noise)
    errors = default_errors(space, noise, scale)  # It refuses added noise for counts.
    return _Added(sample_noise or errors)


def shaped(name: str, values: Any, n: int) -> Array:
    """A sampler's result, checked to be one number for each of n rows."""
    if jnp.shape(values) != (n,):
        raise ValueError(f"{name} must give shape ({n},) for {n} inputs, got {jnp.shape(values)}.")
    return jnp.asarray(values, float)
