"""The samplers of curves for `coverage`. Each space draws its own, in `random_curve`."""

import dataclasses
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base import checks
from .._base.noise import Noise
from .._base.space import Space, space_traits
from .._base.units import known_limits
from .._core.numerics import precise

Curve = Callable[[Array], Array]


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
        traits = space_traits(self.space)
        box, shape = traits.box, traits.random_curve(key, self.boundary)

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
    if limited := traits.within(limits):
        return Curves(limited, boundary)
    center, scale = float(traits.center), float(traits.scale)
    low, high = np.clip([center - scale, center + scale], *limits).tolist()
    center = (low + high) / 2 if traits.holds_constants else center
    if not low < center < high:
        raise ValueError(
            f"The built-in curves lie around center = {center:g}, which leaves them no room "
            f"within the limits of the values: move the center, or pass sample_curve."
        )
    return _Shrunk(
        Curves(space, boundary), center, 0.9999 * min(center - low, high - center) / scale
    )
