"""What a function space must provide."""

import math
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jax import Array

from .._core import grid
from .._core.box import Box
from .._core.numerics import Scalar
from .._core.tree import Node

MAX_FEATURES = 1100
TRIVIAL_WIDTH = 1.98
"""In units of a space's scale, the width from which a band counts as the space's own bounds."""

_NODES_PER_DEGREE = {1: 8.0, 2: 5.0, 3: 4.0}
_MAX_NODES = 4100
_MAX_NODE_COST = 4e8


class Energy(Node):
    """Coordinates c = `matrix` a with ‖c‖² ≤ `tail` + `weight` · mean(f² · taper) on the domain.

    `unit` turns ‖c‖² into the user's units. The taper is `Features.taper`, at most 1.
    """

    matrix: Array
    tail: Scalar
    weight: Scalar
    unit: Scalar


class Features(Node):
    """Every curve of a space is φ(t)·a ± remainder(t), for one a with ‖a‖ ≤ 1.

    Points t are unit coordinates, shape (b, dimension). Values are offsets from the space's
    center in units of its scale.
    """

    energy: Energy

    @property
    def size(self) -> int:
        """Length of φ."""
        return len(self.energy.matrix)

    @property
    def detail(self) -> tuple[float, ...]:
        """Half-waves of the fastest oscillation along each axis."""
        raise NotImplementedError

    def __call__(self, t: Array) -> Array:
        """φ(t), shape (b, size)."""
        raise NotImplementedError

    def remainder(self, t: Array, phi: Array) -> Array:
        """Bound on |f(t) − φ(t)·a|, rounding in φ included."""
        raise NotImplementedError

    def limit(self, t: Array) -> Array:
        """Bound on |f(t)|."""
        raise NotImplementedError

    def drift(self, error: Array) -> Array:
        """Allowance for a point that rounding moved by `error` along each axis."""
        raise NotImplementedError

    def deviation(self, side: Array) -> Array:
        """Bound on how far f strays from its multilinear interpolant on a cell of this size."""
        raise NotImplementedError

    def slope_bounds(self, slope: Array, axis: int) -> tuple[Array, Array]:
        """Bounds on |∂f − ∂φ·a| and on |∂f|, given `slope` = ∂φ along `axis`."""
        raise NotImplementedError

    def taper(self, t: Array) -> Array:
        """The weight of f(t)² in the energy."""
        return jnp.ones(len(t))

    def slope(self, t: Array, axis: int) -> Array:
        """∂φ/∂t along `axis`."""
        derivative: Array = jax.jvp(self, (t,), (jnp.zeros_like(t).at[:, axis].set(1.0),))[1]
        return derivative

    @property
    def cells(self) -> tuple[int, ...]:
        """The grid of tabulated bounds. Prime counts keep round inputs off its kinks."""
        density = _NODES_PER_DEGREE[len(self.detail)]
        wanted = [density * (waves + 1) for waves in self.detail]
        affordable = min(_MAX_NODES, _MAX_NODE_COST / self.size**2)
        shrink = min(1.0, (affordable / math.prod(wanted)) ** (1 / len(wanted)))
        return tuple(grid.next_prime(shrink * count - 1) for count in wanted)

    @property
    def resolved(self) -> bool:
        """Whether the grid is fine enough for bounds on its nodes to be worth their risk."""
        pairs = zip(self.cells, self.detail, strict=True)
        return all(count >= 2.5 * waves for count, waves in pairs)


class Space(Node):
    """What is assumed of the curve."""

    if TYPE_CHECKING:

        @property
        def domain(self) -> tuple[Any, ...]: ...
        @property
        def center(self) -> Scalar: ...

    @property
    def _box(self) -> Box:
        return Box.of(self.domain)

    @property
    def _scale(self) -> Scalar:
        """The size of the curve's offset from the center: the unit of all inner values."""
        raise NotImplementedError

    def _is_valid(self) -> Array:
        """Whether traced parameters would have passed the constructor's checks."""
        return jnp.isfinite(self.center) & jnp.isfinite(self._scale) & (self._scale > 0)

    def _features(self, tolerance: float) -> Features:
        """A feature map whose remainder aims at `tolerance`."""
        raise NotImplementedError

    def _freedom(self, features: Features) -> float:
        """Roughly how many numbers describe a curve on the domain."""
        return math.prod(features.detail)

    def _assumption(self) -> str:
        """The assumption in plain words."""
        raise NotImplementedError
