"""The interface of a feature map, and its table of values on a grid.

Proof: docs/proofs/whole.md, "A space is a ball".
"""

import abc
import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._base.rows import Points
from ..._core import grid
from ..._core.numerics import AnyArray, Bounds, Scalar, epsilon, norm, working
from ..._core.stages import stage
from ..._core.tree import Node, static

MAX_FEATURES = 1100  # cost

_NODES_PER_DEGREE = {1: 8.0, 2: 5.0, 3: 4.0}  # width
_MAX_NODES = 4100  # width
_MAX_NODE_COST = 4e8  # width
_PROBES = 512  # width


def size_class(waves: float, dimension: int) -> tuple[float, float]:
    """Round a number of half-waves to a geometric class: its upper end, and its middle.

    Array sizes depend on the class alone, so nearby bandwidths share a compiled program. The
    classes are narrower where an extra feature costs more.
    """
    frequency = max(2.0 / dimension**2, waves * math.pi / 2)
    steps = dimension * (3 if frequency <= 32 else 6 if frequency <= 128 else 12)
    top = 2 ** (math.ceil(steps * math.log2(frequency) - 1e-9) / steps) * 2 / math.pi
    return top, top * 2 ** (-0.5 / steps)


class Expansion(NamedTuple):
    """f = phi·a ± allowance and |f| ≤ limit, at each of some points."""

    phi: Array
    allowance: Array
    limit: Array


class Energy(Node):
    """Coordinates c = `matrix` a with ‖c‖² ≤ `tail` + `weight` · mean(f² · taper) on the domain.

    The curve's squared norm is `stretch` · ‖c‖². The taper is `Features.taper`, at most 1.
    """

    matrix: Array
    tail: Scalar
    weight: Scalar
    stretch: Scalar


class Features(Node, abc.ABC):
    """Every curve of a space is φ(t)·a ± remainder(t), for one a with ‖a‖ ≤ 1.

    Points t are unit coordinates, shape (b, dimension). Values are offsets from the space's
    center in units of its scale.

    Attributes:
        detail: About how many half-waves the fastest oscillation makes along each axis. It sets
            the size of grids, and no bound depends on its being right.
    """

    energy: Energy
    detail: tuple[float, ...] = static()

    @property
    def size(self) -> int:
        """Length of φ."""
        return self.energy.matrix.shape[-1]

    @property
    def least_remainder(self) -> float:
        """The remainder that rounding leaves with any number of features. It must not be traced."""
        return 0.0

    @abc.abstractmethod
    def __call__(self, t: Array) -> Array:
        """φ(t), shape (b, size)."""

    @abc.abstractmethod
    def expand(self, points: Points, error: Scalar) -> Expansion:
        """φ, its error and the bound on |f|, at points that are accurate to within `error`."""

    @abc.abstractmethod
    def drift(self, error: Array) -> Array:
        """How far f can change over a step of `error` along each axis."""

    @abc.abstractmethod
    def deviation(self, side: Array) -> Array:
        """A bound on |f − its multilinear interpolant| on a cell of this size."""

    @abc.abstractmethod
    def slope_bounds(self, slope: Array, axis: int) -> tuple[Array, Array]:
        """Bounds on |∂f − ∂φ·a| and on |∂f|, given `slope` = ∂φ along `axis`."""

    def frequency(self, axis: int) -> Scalar:
        """The angular frequency of the fastest oscillation along an axis."""
        return self.detail[axis] * math.pi / 2

    def taper(self, t: Array) -> Array:
        """The weight of f(t)² in the energy."""
        return jnp.ones(len(t))

    def slope(self, t: Array, axis: int) -> Array:
        """∂φ/∂t along `axis`."""
        return jax.jvp(self, (t,), (jnp.zeros_like(t).at[:, axis].set(1.0),))[1]

    @property
    def cells(self) -> tuple[int, ...]:
        """The tube's cells on each axis. Prime counts keep round inputs off the nodes."""
        density = _NODES_PER_DEGREE[grid.checked(len(self.detail), "This")]
        wanted = [density * (waves + 1) for waves in self.detail]
        affordable = min(_MAX_NODES, _MAX_NODE_COST / self.size**2)
        shrink = min(1.0, (affordable / math.prod(wanted)) ** (1 / len(wanted)))
        return tuple(grid.next_prime(shrink * count - 1) for count in wanted)

    @property
    def knots(self) -> tuple[int, ...]:
        """The coarser grid on which the noise's local size is measured."""
        pairs = zip(self.detail, self.cells, strict=True)
        return tuple(min(fine, math.ceil(2 * (waves + 1))) for waves, fine in pairs)

    @property
    def resolved(self) -> bool:
        """Whether the grid is fine enough for a tube to be worth its share of the risk."""
        return self.gridded and all(
            count >= 2.5 * waves for count, waves in zip(self.cells, self.detail, strict=True)
        )

    @property
    def gridded(self) -> bool:
        """Whether there are few enough axes for `cells` and `knots`."""
        return len(self.detail) <= grid.MOST_AXES

    @property
    def nodes(self) -> int:
        """How many `probes` there are."""
        return math.prod(count + 1 for count in self.cells) if self.gridded else _PROBES

    @property
    def probes(self) -> np.ndarray:
        """The grid's nodes; or with too many axes for a grid, quasi-random points."""
        return grid.nodes(self.cells) if self.gridded else grid.scattered(_PROBES, len(self.detail))


class Nodes(Node):
    """The features at the grid's nodes, followed by those at any repeated inputs.

    They are evaluated once, so that every stage sees the same vectors.
    """

    phi: Array  # (nodes, r)
    limit: Array  # the bound that the space alone puts on |φ·a| there
    middles: Array | None  # φ at the middle of each cell, if there is a grid
    allowance: Array  # the features' root mean square error
    tent: Array  # (nodes, knots): the weights that interpolate from the knots to the nodes
    repeats: Array | None = None  # (slots, dimension): inputs at which many rows lie

    @property
    def distinct(self) -> Array:
        """1 for each node, but 0 for an unused slot of `repeats`, which copies the first node."""
        if self.repeats is None:
            return jnp.ones(len(self.phi))
        used = jnp.where((self.repeats > -1).any(axis=-1), 1.0, 0.0)
        return jnp.pad(used, (len(self.phi) - len(used), 0), constant_values=1)

    @property
    def limits(self) -> Bounds:
        return -self.limit, self.limit


@stage()
def tabulate(features: Features, repeats: AnyArray | None = None) -> Nodes:
    """Evaluate the features on their grid, and at `repeats` if there is a grid."""
    repeats = jnp.asarray(repeats) if features.gridded and repeats is not None else None
    t: list[AnyArray] = [features.probes, *([] if repeats is None else [repeats])]
    count, dimension = sum(map(len, t)), t[0].shape[1]
    t += [grid.centers(features.cells)] if features.gridded else []
    phi, allowance, limit = features.expand(Points(jnp.concatenate(t)), jnp.zeros(dimension))
    limit = jnp.minimum(limit + allowance, norm(phi) * (1 + 8 * epsilon()))
    typical = norm(allowance) / len(phi) ** 0.5
    if not features.gridded:
        return Nodes(phi, limit, None, typical, jnp.ones((count, 1)))
    pairs = zip(features.knots, features.cells, strict=True)
    axes = [working(grid.interpolation(few, np.linspace(-1, 1, many + 1))) for few, many in pairs]
    tent = jnp.asarray(functools.reduce(jnp.kron, axes))
    if repeats is not None:
        knots = jnp.arange(tent.shape[1], dtype=jnp.int32)[None]
        corners = grid.corners(features.knots, repeats)
        shares = sum(jnp.where(knots == k[:, None], share[:, None], 0) for k, share in corners)
        tent = jnp.vstack([tent, shares])
    return Nodes(phi[:count], limit[:count], phi[count:], typical, tent, repeats)
