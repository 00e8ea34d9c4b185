"""Random inputs and random noise."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from .._noise.base import Noise
from .._noise.bounded import Bounded, Noiseless
from .._noise.gaussian import SubGaussian
from .._noise.invariant import Exchangeable, Symmetric
from .._noise.robust import Robust
from .._spaces.base import Space
from .._units import checks


def _varying(key: Array, x: Array) -> Array:
    first = x.reshape(len(x), -1)[:, 0]
    position = (first - first.min()) / jnp.where(jnp.ptp(first) > 0, jnp.ptp(first), 1.0)
    return (0.1 + 1.8 * position) * jax.random.normal(key, (len(x),))


_KINDS: dict[str, Callable[[Array, Array], Array]] = {
    "normal": lambda key, x: jax.random.normal(key, (len(x),)),
    "laplace": lambda key, x: jax.random.laplace(key, (len(x),)),
    "cauchy": lambda key, x: jax.random.cauchy(key, (len(x),)),
    "uniform": lambda key, x: jax.random.uniform(key, (len(x),), minval=-1.0),
    "two-point": lambda key, x: jax.random.rademacher(key, (len(x),), float),
    "exponential": lambda key, x: jax.random.exponential(key, (len(x),)) - 1,
    "varying": _varying,
}


@dataclasses.dataclass(frozen=True)
class Errors:
    """`Errors(kind, scale)(key, x)` is independent noise for each row of x.

    Args:
        kind: `"normal"`, `"laplace"`, `"cauchy"`, `"uniform"`, `"two-point"`, `"exponential"`
            (centred, so skewed), or `"varying"` (normal, from 0.1 to 1.9 scales along x).
        scale: The distribution's scale parameter, in units of y.
    """

    kind: str = "laplace"
    scale: float = 0.25

    def __post_init__(self) -> None:
        if self.kind not in _KINDS:
            raise ValueError(f"kind must be one of {', '.join(_KINDS)}; got {self.kind!r}.")
        object.__setattr__(self, "scale", checks.nonnegative("scale", self.scale))

    def __call__(self, key: Array, x: Array) -> Array:
        return self.scale * _KINDS[self.kind](key, x)


@dataclasses.dataclass(frozen=True)
class UniformInputs:
    """`UniformInputs(space)(key, n)` is n independent inputs, uniform on the domain."""

    space: Space

    def __call__(self, key: Array, n: int) -> Array:
        box = self.space._box
        x: Array = box.restore(jax.random.uniform(key, (n, box.dimension), minval=-1.0))
        return x


def default_errors(space: Space, noise: Noise) -> Errors:
    """Noise that meets the model's assumption, at a quarter of the space's scale."""
    scale = 0.25 * float(space._scale)
    match noise:
        case Symmetric():
            return Errors("laplace", scale)
        case Robust():
            return Errors("cauchy", 0.4 * scale)
        case Exchangeable():
            return Errors("exponential", min(scale, float(noise.std_bound or scale)))
        case SubGaussian():
            return Errors("normal", float(noise.scale))
        case Bounded():
            return Errors("uniform", float(noise.limit))
        case Noiseless():
            return Errors("normal", 0.0)
    return Errors("normal", min(scale, float(getattr(noise, "std_bound", None) or scale)))
