"""The design matrix of a sum of terms, and the functionals that give each term's curve.

Proof: docs/proofs/linear.md, "The model" and "Terms".
"""

import itertools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base.rows import Points
from .._base.space import Space
from .._core.numerics import AnyArray, namespace, working
from .._core.tree import Node, static
from .basis import Basis, Functional
from .traits import Block

_FEW_LEVELS, _FEW_CURVES = 12, 6  # width
"""With more levels than this, the differences of all pairs would cost the other targets too much
width. They are then bounded through the levels' own intervals."""
_CROWD_FACTOR = 1.15  # width
"""The factor in the statistic on the standard errors of targets that come in crowds: differences
among more than two levels, and the levels of a large factor. They then seldom set the maximum."""


class Design(Node):
    """Blocks of columns. A point's coordinates are those of all the inputs, side by side."""

    bases: tuple[Basis, ...]  # one for each input
    used: Array  # (size,): 0 for a column that is left out because others stand for it
    mean: Functional  # each column's mean over the rows, and each block's mean remainder
    blocks: tuple[Block, ...] = static()

    def shape(self, block: Block) -> tuple[int, int]:
        """The block's number of levels, and of columns for each level."""
        return tuple(1 if k is None else self.bases[k].size for k in (block.group, block.source))  # type: ignore[return-value]

    @property
    def columns(self) -> list[slice]:
        """The columns of each block."""
        return _ranges(math.prod(self.shape(block)) for block in self.blocks)

    @property
    def size(self) -> int:
        return int(self.columns[-1].stop)

    def coordinates(self, index: int) -> slice:
        """The coordinates of one input."""
        start = sum(basis.dimension for basis in self.bases[:index])
        return slice(start, start + self.bases[index].dimension)

    def points_of(self, index: int, points: Points) -> Points:
        """The points of one input, from those of all."""
        own = self.coordinates(index)
        return Points(*(None if part is None else part[..., own] for part in points))

    def locate(self, spaces: tuple[Space, ...], inputs: list[AnyArray]) -> tuple[Points, Any]:
        """The points of all inputs together, and the errors of their coordinates."""
        located = [b.locate(s, x) for b, s, x in zip(self.bases, spaces, inputs, strict=True)]
        xp, shape = namespace(located), np.broadcast_shapes(*(x.shape[:-1] for x in inputs))

        def joined(name: str, pair: tuple[int, ...]) -> Any:
            parts = [(getattr(points, name), points.t) for points, _ in located]
            if all(part is None for part, _ in parts):
                return None
            filled = (
                xp.broadcast_to(
                    t.dtype.type(0) if part is None else part, (*shape, *pair, t.shape[-1])
                )
                for part, t in parts
            )
            return xp.concatenate(list(filled), axis=-1)

        points = Points(joined("t", ()), joined("floats", (2,)), joined("core", (2,)))
        return points, xp.concatenate([error for _, error in located])

    def known(self, points: Points, error: Array) -> Any:
        """Which points lie in the domain of every input."""
        each = [
            basis.known(self.points_of(k, points), error[self.coordinates(k)])
            for k, basis in enumerate(self.bases)
        ]
        return namespace(each).stack(each).all(axis=0)

    def balls(self) -> tuple[np.ndarray, Array]:
        """The columns of each ball of coefficients, as rows of 0 and 1, and the balls' radii."""
        members, radii = [], []
        for block, columns in zip(self.blocks, self.columns, strict=True):
            if block.source is not None and self.bases[block.source].radius is not None:
                indices = np.arange(columns.start, columns.stop).reshape(self.shape(block))
                members += [np.isin(np.arange(self.size), level) for level in indices]
                radii += [self.bases[block.source].radius] * len(indices)
        return np.reshape(members, (-1, self.size)).astype(bool), jnp.array(radii, float)

    def parts(self, points: Points, error: Array) -> list[Functional]:
        """Each block's columns at the points."""
        each = [
            basis.values(self.points_of(k, points), error[self.coordinates(k)])
            for k, basis in enumerate(self.bases)
        ]
        return [
            _repeated(
                constant(len(points.t)) if block.source is None else each[block.source],
                None if block.group is None else each[block.group].phi,
            )
            for block in self.blocks
        ]

    def joined(self, parts: list[Functional]) -> Functional:
        """One functional of all the coefficients, from one for each block."""
        phi, error, remainders = zip(*parts, strict=True)
        return Functional(
            jnp.concatenate(phi, axis=1) * self.used,
            jnp.concatenate(error, axis=1) * self.used,
            sum(remainders[1:], remainders[0]),
        )

    def values(self, points: Points, error: Array) -> Functional:
        """The rows of the design matrix."""
        return self.joined(self.parts(points, error))

    def partial(
        self, index: int, own: Functional, levels: Array | None, mass: Any = 1.0
    ) -> Functional:
        """A question about one block's partial dependence.

        Args:
            index: The block.
            own: The question, in terms of its basis.
            levels: If it has a factor, the weight of each level in the question, (b or 1, levels).
            mass: What the question gives for the constant 1. The other blocks count that often.
        """
        mass, parts = mass * jnp.ones(len(own.phi)), []
        group = self.blocks[index].group
        total = mass if levels is None else mass * levels.sum(axis=1)
        for k, (block, columns) in enumerate(zip(self.blocks, self.columns, strict=True)):
            phi, error = (part[columns].reshape(self.shape(block)) for part in self.mean[:2])
            remainder = self.mean.remainder[k]
            if k == index:
                parts.append(_repeated(own, levels))
            elif group is not None and block.group == group:  # Every row is moved to the level.
                pooled = Functional(phi.sum(axis=0), error.sum(axis=0), remainder)
                parts.append(_repeated(_times(mass, pooled), levels))
            else:
                parts.append(_times(total, Functional(phi.ravel(), error.ravel(), remainder)))
        return self.joined(parts)

    def _curves(self, block: Block) -> "_Curves":
        """The curves of a block that get targets."""
        count = self.shape(block)[0]
        levels, factors = np.eye(count), np.full(count, _CROWD_FACTOR if count > _FEW_LEVELS else 1)
        if count <= (_FEW_LEVELS if block.source is None else _FEW_CURVES):
            first, second = np.triu_indices(count, 1)
            levels = np.vstack([levels, levels[first] - levels[second]])
            factors = np.append(factors, np.full(len(first), _CROWD_FACTOR if count > 2 else 1))
        centered = np.zeros(len(levels))
        # Beside a large factor the average may rest on few rows, and its noise would hide the
        # shape of the curve. The curve less its own mean is then a target too.
        large = any(self.shape(other)[0] > _FEW_LEVELS for other in self.blocks)
        if large and block.group is None:
            return _Curves(np.ones((2, 1)), np.ones(2), np.arange(2.0))
        return _Curves(levels, factors, centered)

    def _target_counts(self, block: Block) -> tuple[int, int]:
        if not block.name:
            return 0, 0
        return (1, 0) if block.source is None else self.bases[block.source].target_counts

    def target_ranges(self) -> list[slice]:
        """The targets of each block."""
        counts = (sum(self._target_counts(b)) * len(self._curves(b).levels) for b in self.blocks)
        return _ranges(counts)

    def targets(self) -> tuple[Array, np.ndarray]:
        """The functionals that get intervals of their own, and their factors in the statistic."""
        found, factors = [jnp.zeros((0, self.size))], [np.zeros(0)]
        for index, (block, columns) in enumerate(zip(self.blocks, self.columns, strict=True)):
            values, _ = self._target_counts(block)
            if not values:
                continue
            phi = jnp.ones((1, 1)) if block.source is None else self.bases[block.source].targets()
            curves = self._curves(block)
            levels, own_factors, centered = (part.repeat(len(phi), 0) for part in curves)
            mass = np.tile(np.arange(len(phi)) < values, len(curves.levels))
            mean = self.mean.phi[columns].reshape(self.shape(block)).sum(axis=0)
            phi = jnp.tile(phi, (len(curves.levels), 1)) - working(mass * centered)[:, None] * mean
            own = Functional(phi, jnp.zeros_like(phi), jnp.zeros(len(phi)))
            weights = None if block.group is None else working(levels)
            found.append(self.partial(index, own, weights, working(mass * (1 - centered))).phi)
            factors.append(own_factors)
        return jnp.concatenate(found), np.concatenate(factors)


class _Curves(NamedTuple):
    levels: np.ndarray  # the weight of each level in each curve
    factors: np.ndarray  # on their standard errors, in the statistic
    centered: np.ndarray  # 1 for a curve that is taken less its own mean


def _ranges(counts: Iterable[int]) -> list[slice]:
    """Adjacent ranges of these lengths."""
    return list(
        itertools.starmap(slice, itertools.pairwise(itertools.accumulate(counts, initial=0)))
    )


def constant(count: int) -> Functional:
    """The basis of a constant, at so many points."""
    return Functional(jnp.ones((count, 1)), jnp.zeros((count, 1)), jnp.zeros(count))


def _times(factors: Array, one: Functional) -> Functional:
    """One functional times each of some factors."""
    sizes = jnp.abs(factors)
    return Functional(factors[:, None] * one.phi, sizes[:, None] * one.error, sizes * one.remainder)


def _repeated(own: Functional, levels: Array | None) -> Functional:
    """The functional for each level of a factor, times that level's weight."""
    if levels is None:
        return own
    count, sizes = len(own.phi), jnp.abs(levels)
    return Functional(
        (levels[:, :, None] * own.phi[:, None]).reshape(count, -1),
        (sizes[:, :, None] * own.error[:, None]).reshape(count, -1),
        own.remainder * jnp.maximum(sizes.sum(axis=1), 1),
    )
