"""The samplers of curves for `coverage`. Each space draws its own, in `random_curve`."""

import dataclasses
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
from .._core.numerics import precise
from .._linear.boxes import LabelBox
from .._linear.traits import linear_traits
from .._model.additive import Additive
from .._model.linear import Linear
from .input_ranges import stated_levels

Curve = Callable[[Array], Array]


@dataclasses.dataclass(frozen=True)
class Curves:
    """`Curves(space)(key)` is a random curve of the space, as a function of x.

    For `PaleyWiener` these are the paper's test functions, for `KernelBall` sums of kernel
    sections, for a `Shape` joined parabolas with a jump if it allows one, and otherwise sums of
    sinusoids. A shape with no domain has its curves on [0, 1]. A linear model has random
    coefficients, plus a wave of the size of its `misfit`.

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
        if isinstance(self.space, Additive):
            return _sum_of_terms(self.space, key, self.boundary)
        traits = space_traits(self.space)
        box, shape = traits.box, traits.random_curve(key, self.boundary)

        @precise
        def curve(x: Array) -> Array:
            points = _codes(self.space, x) if isinstance(box, LabelBox) else box.points("x", x)
            t = jnp.asarray(box.locate(points)[0])
            values = shape(t.reshape(-1, box.dimension)).reshape(t.shape[:-1])
            return traits.center + traits.scale * values

        return curve


def _codes(factor: Space, x: Any) -> Any:
    """The number of each label's level, with a last axis. It is NaN for any other number."""
    levels = stated_levels(factor)
    if any(isinstance(level, str) for level in levels):
        return box_of(factor).points("x", x)
    matches = jnp.asarray(x)[..., None] == jnp.asarray(np.array(levels))
    return jnp.where(matches.any(axis=-1), matches.argmax(axis=-1), jnp.nan)[..., None]


def _sum_of_terms(space: Additive, key: Array, boundary: bool) -> Curve:
    """A random curve for each term and level. Their sum is shrunk to ±1, except on the boundary."""
    traits = linear_traits(space)
    blocks = [block for block in traits.blocks() if block.name]

    @precise
    def curve(x: Array) -> Array:
        columns, parts, reach = traits.columns("x", x), [], 0.0
        for block, own_key in zip(blocks, jax.random.split(key, len(blocks)), strict=True):
            _, own, values = columns[block.group if block.source is None else block.source]  # type: ignore[index]
            if isinstance(own, Linear):  # The shape of its input comes from its columns.
                own = space_traits(own).for_inputs(values)
            curves, center = Curves(own, boundary), space_traits(own).center
            reach += float(space_traits(own).scale)
            if block.source is None or block.group is None:
                parts.append(curves(own_key)(values) - center)
                continue
            _, factor, labels = columns[block.group]
            codes = _codes(factor, labels)[..., 0]
            for code, level_key in enumerate(jax.random.split(own_key, len(stated_levels(factor)))):
                parts.append(jnp.where(codes == code, curves(level_key)(values) - center, 0))
        return sum(parts[1:], parts[0]) / (1.0 if boundary else max(1.0, reach))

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
    boundary = boundary and not isinstance(space, Additive)  # Such a sum exceeds its scale.
    return _Shrunk(
        Curves(space, boundary), center, 0.9999 * min(center - low, high - center) / scale
    )
