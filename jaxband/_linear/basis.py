"""The basis functions of one term of a linear model, with bounds on their rounding errors.

Proof: docs/proofs/linear.md, "The model".
"""

import abc
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base import checks
from .._base.positions import as_floats, origin_of, positions
from .._base.route import Level
from .._base.rows import Points
from .._base.space import Space, box_of
from .._base.units import locate
from .._core import grid
from .._core.blocks import block_size
from .._core.numerics import AnyArray, Scalar, epsilon, namespace, working
from .._core.sums import row_product, sum_blocks, sum_error
from .._core.tree import Node, is_traced, on_host, static
from .._kernel.features.base import Features
from .._kernel.features.kernels import OwnKernelFeatures

_QUADRATURE_CELLS = {1: 2048, 2: 96, 3: 24}  # width


class Functional(NamedTuple):
    """Some linear questions. Each equals φ·a, give or take `error`·|a| + `remainder`."""

    phi: Array  # (questions, coefficients)
    error: Array  # like phi: the rounding error of each entry
    remainder: Array  # (questions,): what the basis leaves out, in the user's units of y

    def __sub__(self, other: "Functional") -> "Functional":
        return self.plus(other._replace(phi=-other.phi))

    def plus(self, other: "Functional") -> "Functional":
        """The sum of two questions."""
        phi = self.phi + other.phi
        error = self.error + other.error + epsilon() * jnp.abs(phi)
        return Functional(phi, error, self.remainder + other.remainder)

    def times(self, factors: Array) -> "Functional":
        """Each question times its own factor."""
        phi, sizes = factors[:, None] * self.phi, jnp.abs(factors)
        error = sizes[:, None] * (self.error + 2 * epsilon() * jnp.abs(self.phi))
        return Functional(phi, error, sizes * self.remainder)


class Basis(Node, abc.ABC):
    """Basis functions of some inputs. The questions that a subclass leaves out are refused."""

    misfit: Scalar | None  # how far the curve may be from their span
    radius: Scalar | None  # the bound on the norm of the coefficients, if there is one

    @property
    @abc.abstractmethod
    def size(self) -> int:
        """The number of functions."""

    @property
    @abc.abstractmethod
    def dimension(self) -> int:
        """The number of coordinates of a point."""

    @abc.abstractmethod
    def locate(self, space: Space, x: AnyArray) -> tuple[Points, Any]:
        """The coordinates of the user's points, and how far rounding may have moved them."""

    @abc.abstractmethod
    def restore(self, space: Space, points: Points) -> np.ndarray:
        """The inverse of `locate`, on the host."""

    @abc.abstractmethod
    def values(self, points: Points, error: Array) -> Functional:
        """The term's value at each point."""

    @property
    def holds_constants(self) -> bool:
        """Whether a constant is a combination of free functions that includes the first."""
        return self.radius is None

    @property
    def is_linear(self) -> bool:
        """Whether its functions are straight in the inputs, so that only those can be collinear."""
        return False

    @property
    def used(self) -> Any:
        """0 for a function that is zero everywhere, and 1 for the others."""
        return working(np.ones(self.size))

    @property
    def half(self) -> Any:
        """For each coordinate, the distance along x of one unit of it."""
        return working(np.ones(self.dimension))

    def known(self, points: Points, error: Array) -> Array:
        """Which points lie in the domain."""
        return namespace(points).isfinite(points.t).all(axis=-1)

    def level(self, level: Level, error: Array) -> Functional:
        """The weighted mean of the term's values at two points."""
        first, second = (self.values(points, error) for points in level[:2])
        return first.plus((second - first).times(level.share))._replace(
            remainder=(1 - level.share) * first.remainder + level.share * second.remainder
        )

    def targets(self) -> Array:
        """The functionals that get intervals of their own: (targets, size). Values come first."""
        return jnp.zeros((0, self.size))

    @property
    def target_counts(self) -> tuple[int, int]:
        """How many of the `targets` are values of the term, and how many are slopes."""
        return 0, 0

    def slopes(self, points: Points, error: Array, axis: int) -> Functional:
        """The term's derivative along a coordinate."""
        raise self._refusal("a derivative")

    def areas(self, start: Points, end: Points, error: Array) -> Functional:
        """The term's integral over the box between each two corners."""
        raise self._refusal("an integral")

    def pieces(self, start: Points, end: Points) -> list[tuple[Points, Points, Any]]:
        """Boxes cut at the jumps: each part's corners, and for which boxes that part exists."""
        return [(start, end, True)]

    def deviation(self, start: Points, end: Points, error: Array) -> Functional:
        """How far the term can be from the interpolant of a box's corners. Its φ is zero."""
        raise self._refusal("an extreme, or a set of x")

    def detail(self) -> tuple[float, ...]:
        """About how many half-waves the term can make along each coordinate."""
        return (float(self.size),) * self.dimension

    def cells(self, question: str) -> tuple[Array, tuple[int, ...]]:
        """The nodes and the shape of a fine grid, on which extremes are sought."""
        raise self._refusal(f"the {question}")

    def _refusal(self, question: str) -> ValueError:
        return ValueError(
            f"This band does not give {question}, because its features may do anything between "
            "two inputs. Ask for its values on a grid, or fit a Polynomial or a Spline."
        )

    def _with_misfit(self, phi: Array, error: Array, factor: Any = 1.0) -> Functional:
        """The misfit counts `factor` times. An infinite factor marks a question that it ruins."""
        if self.misfit is None:
            return Functional(phi, error, jnp.zeros(len(phi)))
        if factor is np.inf:
            return Functional(phi, error, jnp.full(len(phi), jnp.where(self.misfit > 0, np.inf, 0)))
        return Functional(phi, error, self.misfit * factor * jnp.ones(len(phi)))


class Levels(Basis):
    """The indicators of a factor's levels. A point's coordinate is the number of its level."""

    count: int = static()

    @property
    def size(self) -> int:
        return self.count

    @property
    def dimension(self) -> int:
        return 1

    def locate(self, space: Space, x: AnyArray) -> tuple[Points, Any]:
        return Points(working(x)), working([0.0])

    def restore(self, space: Space, points: Points) -> np.ndarray:
        return np.asarray(points.t, float)

    def values(self, points: Points, error: Array) -> Functional:
        phi = working(points.t == jnp.arange(self.count))
        return self._with_misfit(phi, jnp.zeros_like(phi))

    def cells(self, question: str) -> tuple[Array, tuple[int, ...]]:
        return jnp.arange(self.count, dtype=float)[:, None], (self.count,)

    def _refusal(self, question: str) -> ValueError:
        return ValueError(
            f"A factor's levels have no order, so its band does not give {question}. Ask for its "
            "values at the levels, or for the difference of two."
        )


class Affine(Basis):
    """A constant and the inputs themselves, each measured from an origin."""

    origin: Array  # (dimension,)
    width: Array  # the unit of each coordinate

    @staticmethod
    def of(
        x: AnyArray, present: AnyArray, misfit: Scalar | None, radius: Scalar | None
    ) -> "Affine":
        """A bound on the coefficients is about the user's own inputs, so those are not moved."""
        if radius is not None:
            return Affine(
                misfit, radius, working(np.zeros(x.shape[1])), working(np.ones(x.shape[1]))
            )
        xp, x = namespace(x, present), as_floats(x)
        origin = xp.stack([origin_of(column, present) for column in x.T])
        sizes = xp.where(present[:, None] & xp.isfinite(x), abs(x - origin), 0).max(axis=0)
        return Affine(misfit, radius, origin, power_of_two(sizes))

    @property
    def half(self) -> Any:
        return self.width

    @property
    def is_linear(self) -> bool:
        return True

    @property
    def size(self) -> int:
        return 1 + self.dimension

    @property
    def dimension(self) -> int:
        return self.origin.shape[-1]

    def locate(self, space: Space, x: AnyArray) -> tuple[Points, Any]:
        origin, width = on_host((self.origin, self.width))
        t = positions(as_floats(x)[..., None], origin[:, None]).t[..., 0]
        return Points(t / width), stored_error(x, abs(origin), t) / width

    def restore(self, space: Space, points: Points) -> np.ndarray:
        return np.asarray(points.t, float) * np.asarray(self.width) + np.asarray(self.origin, float)

    def values(self, points: Points, error: Array) -> Functional:
        phi = jnp.pad(points.t, ((0, 0), (1, 0)), constant_values=1)
        return self._with_misfit(phi, 4 * epsilon() * jnp.abs(phi) + jnp.pad(error, (1, 0)))

    def slopes(self, points: Points, error: Array, axis: int) -> Functional:
        phi = jnp.zeros((len(points.t), self.size)).at[:, 1 + axis].set(1.0)
        return self._with_misfit(phi, 4 * epsilon() * phi, np.inf)

    def areas(self, start: Points, end: Points, error: Array) -> Functional:
        phi, rounding, _ = self.values(Points((start.t + end.t) / 2), error)
        volume, doubt = volumes(start, end, error)
        error = rounding * (jnp.abs(volume) + doubt)[:, None] + jnp.abs(phi) * doubt[:, None]
        return self._with_misfit(phi * volume[:, None], error, jnp.abs(volume) + doubt)

    def _refusal(self, question: str) -> ValueError:
        return ValueError(
            f"This band holds at every input and has no domain, so it does not give {question}. "
            "Ask for its values at the inputs that matter to you."
        )


class KernelBasis(Basis):
    """The features of a kernel space, whose coefficients lie in a ball."""

    features: Features
    width: Array  # half the domain's length along each axis

    @property
    def size(self) -> int:
        return self.features.size

    @property
    def dimension(self) -> int:
        return len(self.features.detail)

    @property
    def half(self) -> Any:
        return self.width

    def locate(self, space: Space, x: AnyArray) -> tuple[Points, Any]:
        return locate(space, x)

    def restore(self, space: Space, points: Points) -> np.ndarray:
        box, t = box_of(space), np.asarray(points.t, float)
        x: np.ndarray = box.restore(t).reshape(t.shape)
        if box.axis.repeats:
            x = x + 2 * box.half * np.asarray(points.core, float).sum(axis=1)
        return x

    def known(self, points: Points, error: Array) -> Array:
        inside: Array = grid.inside(points.t, error)
        return inside

    def _functional(self, phi: Array, allowance: Array) -> Functional:
        assert self.radius is not None
        # The features' own allowance includes their rounding, for coefficients in the unit ball.
        return Functional(phi, 4 * epsilon() * jnp.abs(phi), self.radius * allowance)

    def values(self, points: Points, error: Array) -> Functional:
        points = points._replace(t=grid.confine(points.t))
        return self._functional(*self.features.expand(points, error)[:2])

    def targets(self) -> Array:
        return self.features(jnp.asarray(working(self.features.probes)))

    @property
    def target_counts(self) -> tuple[int, int]:
        return self.features.nodes, 0

    def slopes(self, points: Points, error: Array, axis: int) -> Functional:
        features, t = self.features, grid.confine(points.t)
        if isinstance(features, OwnKernelFeatures) and not features.sound_slopes:
            raise ValueError(
                "This kernel's derivative loses its digits near 0, so a term of it gives no slope. "
                "Ask for the difference between two points instead."
            )
        phi = features.slope(t, axis)
        moved = features.drift(2 * error) * features.frequency(axis)
        return self._functional(phi, features.slope_bounds(phi, axis)[0] + moved)

    def areas(self, start: Points, end: Points, error: Array) -> Functional:
        """The trapezoid rule integrates the interpolant, and the deviation bounds the rest."""
        cells = grid.fine_cells(self.detail(), _QUADRATURE_CELLS, "integral")
        nodes, weights = map(working, grid.trapezoid(cells))

        def mean(ends: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = map(grid.confine, ends)

            def block(rows: tuple[Array, Array]) -> Array:
                phi, allowance, _ = self.features.expand(
                    Points(low + rows[0] * (high - low)), error
                )
                return row_product(rows[1][:, None], jnp.column_stack([allowance, phi]))[0]

            sums = sum_blocks(block, (nodes, weights), block_size(self.size))
            rest = self.features.deviation(jnp.abs(high - low) / working(cells)) + 4 * sum_error()
            return sums[1:], sums[0] + rest

        phi, allowance = jax.lax.map(mean, (start.t, end.t))
        volume, doubt = volumes(start, end, error)
        return self._functional(phi * volume[:, None], allowance * jnp.abs(volume) + doubt)

    def deviation(self, start: Points, end: Points, error: Array) -> Functional:
        sides = jnp.abs(end.t - start.t) + 2 * (error + epsilon())
        none = jnp.zeros((len(sides), self.size))
        return self._functional(none, jax.vmap(self.features.deviation)(sides))

    def detail(self) -> tuple[float, ...]:
        return self.features.detail

    def cells(self, question: str) -> tuple[Array, tuple[int, ...]]:
        cells = grid.fine_cells(self.detail(), grid.LEAST_CELLS, question)
        return jnp.asarray(working(grid.nodes(cells))), cells


def power_of_two(sizes: AnyArray) -> Any:
    """The powers of 2 just below these sizes, by which division is exact; 1 in the place of 0."""
    xp = namespace(sizes)
    sizes = working(sizes) if xp is np else jax.lax.stop_gradient(working(sizes))
    usable = xp.isfinite(sizes) & (sizes > 4 * np.finfo(sizes.dtype).tiny)
    return working(xp.ldexp(xp.ones_like(sizes), xp.frexp(xp.where(usable, sizes, 1))[1] - 1))


def volumes(start: Points, end: Points, error: Array) -> tuple[Array, Array]:
    """The signed volume of each box, and by how much the rounding of its corners can change it."""
    sides = end.t - start.t
    moved = 2 * error + 4 * epsilon() * (jnp.abs(start.t) + jnp.abs(end.t))
    largest, volume = jnp.prod(jnp.abs(sides) + moved, axis=-1), jnp.prod(sides, axis=-1)
    return volume, largest * (1 + 4 * epsilon()) - jnp.abs(volume)


def stored_error(x: AnyArray, origin: AnyArray, t: AnyArray) -> Any:
    """For each coordinate, how far x was rounded when it was stored, given its distance from 0.

    The part that is a few epsilons of the coordinate t itself is left to the caller.
    """
    xp, relative = namespace(origin, t), checks.storage_error(x.dtype)
    if is_traced(x) and jnp.issubdtype(x.dtype, jnp.floating):
        relative = max(relative, epsilon() / 2)
    if relative > epsilon():
        sizes = xp.where(xp.isfinite(t), abs(t), 0).reshape(-1, t.shape[-1])
        origin = origin + sizes.max(axis=0, initial=0)
    return working(relative * origin)
