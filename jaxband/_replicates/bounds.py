"""Bounds at each point of a grid, from replicated curves. Proof: docs/proofs/replicates.md.

One group bounds its centre, and two bound the first one's less the second's. NaN is no value.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from .._core.blocks import WIDE, block_size, map_blocks
from .._core.numerics import epsilon, finite, root, rounding, working
from .._core.order import Rank, kth_largest, largest
from .._core.stages import stage
from .._core.tree import Node, static

LONG = 4096  # width
"""Points past which a grid is pooled over whole segments, and gets a few other savings."""
_SEGMENT = {False: 256, True: 128}  # width
_POOLED, _LEAST_POOLED, _POOLS = 6.0, 0.2, 12  # width
"""Each point's sum of squares gains its neighbours' mean, times the first over its degrees of
freedom, or else the second. The neighbours lie within the grid over the third."""


class Replicates(Node):
    """The curves of one group, less a reference that takes the digits they share."""

    reference: Array  # (points,)
    offsets: Any  # (curves, points)
    whole: bool = static()  # whether it is known that no value is missing


class Table(NamedTuple):
    """A band at the points."""

    lower: Array
    upper: Array
    estimate: Array


class _Centred(NamedTuple):
    """A group about its own mean, with the curves along the last axis but one."""

    mean: Array
    rows: Array  # how many have a value, at each point
    values: Array  # 0 if missing
    present: Any  # None if all are

    @staticmethod
    def of(y: Array, whole: bool) -> "_Centred":
        present: Any = True if whole else ~jnp.isnan(y)
        rows = jnp.full_like(y[..., 0, :], y.shape[-2]) if whole else jnp.sum(present, -2, float)
        # Where all agree, this leaves exactly 0.
        top = y[..., 0, :] if whole else finite(jnp.where(present, y, -jnp.inf).max(axis=-2))
        values = jnp.where(present, y - stop_gradient(top)[..., None, :], 0)
        mean = values.sum(axis=-2) / jnp.maximum(rows, 1)
        values = jnp.where(present, values - mean[..., None, :], 0)
        weights = None if whole else jnp.asarray(present, y.dtype)
        return _Centred(stop_gradient(top) + mean, rows, values, weights)


def _contrast(parts: Any) -> Array:
    total: Array = parts[0] - parts[1] if len(parts) > 1 else parts[0]
    return total


def _table(groups: tuple[Replicates, ...], means: list[Any], below: Array, above: Array) -> Table:
    """From each group's mean and rows, and how far the band reaches on each side of them."""
    parts = [(group.reference, each[0]) for group, each in zip(groups, means, strict=True)]
    middle = _contrast([reference + mean for reference, mean in parts])
    lost = rounding(*jax.tree.leaves(parts)) / 2
    seen = functools.reduce(jnp.minimum, (each[1] for each in means)) > 0
    return Table(
        middle - below - lost - rounding(below),
        middle + above + lost + rounding(above),
        jnp.where(seen, middle, jnp.nan),
    )


Pool = Callable[[Array], Array]


class _Cut(NamedTuple):
    """For segments of points, and each split: shape (segments, splits, points)."""

    middle: Array  # (A + B)/2
    gap: Array  # |A − B|, rounded up
    error: Array
    within: Array  # the sum of squares within the cells, give or take `doubt`
    doubt: Array
    unit: Array  # of the normaliser's square; 0 where the split says nothing

    @staticmethod
    def of(groups: list[_Centred], moves: list[Array], handicap: Array) -> "_Cut":
        """`handicap` depends on how many curves have a value. It is 0 where they are too few."""
        curves = sum(move.shape[1] for move in moves)
        stays: list[Array] = []
        goes: list[Array] = []
        between, total, inverse, rows, usable = (jnp.zeros(()),) * 4 + (jnp.array(True),)
        for (_, there, values, present), move in zip(groups, moves, strict=True):
            there = jnp.asarray(move.shape[1], float) if present is None else there[:, None]
            going = move.sum(axis=1, keepdims=True) if present is None else move @ present
            moved = move @ values  # The others add up to its negative.
            for means, part, count in ((goes, moved, going), (stays, -moved, there - going)):
                means.append(part * (share := 1 / jnp.maximum(count, 1)))
                between, inverse = between + part * means[-1], inverse + share
                usable &= count > 0
            total, rows = total + jnp.sum(values**2, axis=1, keepdims=True), rows + there
        relative, fixed = _relative(curves), stop_gradient(total)
        doubt = relative * (2 + 2 * jnp.sqrt(curves * inverse)) * fixed
        error = relative * inverse * jnp.sqrt(curves * fixed)
        unit = jnp.where(usable, inverse * handicap[rows.astype(jnp.int32)] ** 2, 0)
        first, second = _contrast(stays), _contrast(goes)
        return _Cut(
            (first + second) / 2, abs(first - second) + error, error, total - between, doubt, unit
        )

    def square(self, side: int, pool: Pool) -> Array:
        """Of the normaliser, rounded down or up."""
        squares = jnp.where(self.unit > 0, jnp.maximum(self.within + side * self.doubt, 0), 0)
        return pool(squares) * (self.unit * (1 + side * squares.shape[-1] * epsilon()))

    def statistic(self, pool: Pool) -> Array:
        """The square of the least T, for each segment and split."""
        least = self.square(-1, pool)
        ratio = jnp.where(least > 0, self.gap**2 / jnp.where(least > 0, least, 1), jnp.inf)
        return largest(jnp.where((self.unit > 0) & (self.gap > 0), ratio, 0), -1)

    def reaches(self, threshold: Array, pool: Pool) -> Array:
        """How far each split's band reaches below the means; and beside that, above."""
        half = finite(threshold) / 2 * root(self.square(1, pool)) + self.error
        half = jnp.where((self.unit > 0) & jnp.isfinite(threshold), half, jnp.inf)
        return jnp.concatenate([half - self.middle, half + self.middle], axis=-1)


def _pooling(points: int, length: int, freedom: int) -> Pool:
    """For segments of this length. It is linear, with no negative weight."""
    weight, places = max(_LEAST_POOLED, _POOLED / freedom), np.arange(length)
    if points > LONG:
        return lambda squares: squares + weight * jnp.mean(squares, axis=-1, keepdims=True)
    near = np.maximum(max(2, points / _POOLS) - np.abs(places[:, None] - places), 0)
    return lambda squares: squares @ working(np.eye(length) + weight * near / near.sum(axis=0))


def _relative(curves: int) -> float:
    """The error of a sum over the curves, against the sum of its terms' sizes."""
    return (8 + curves / 4) * epsilon()


def _widest(moves: list[Array], threshold: Array, handicap: Array) -> Array:
    """The most that each split's band reaches, over the root of the whole sum of squares.

    That sum is shared between the normaliser and the middle's offset. No value may be missing.
    """
    counts = jnp.array([(move.sum(axis=1), (1 - move).sum(axis=1)) for move in moves])
    shares, curves = 1 / jnp.maximum(counts, 1), sum(move.shape[1] for move in moves)
    inverse = shares.sum(axis=(0, 1))
    tilt = jnp.sum((shares[:, 0] - shares[:, 1]) ** 2 / shares.sum(axis=1), axis=0)
    most = jnp.sqrt((threshold * handicap[-1]) ** 2 * inverse + tilt) / 2
    lost = _relative(curves) * (4 + 4 * jnp.sqrt(curves * inverse)) + 512 * epsilon()
    most = most * (1 + lost) + 2 * _relative(curves) * inverse * curves**0.5
    return stop_gradient(jnp.where((counts > 0).all(axis=(0, 1)), most, jnp.inf))


def _work(groups: tuple[Replicates, ...], moves: Any, *_: Any, **__: Any) -> float:
    return len(moves) * len(groups[0].reference)


@stage(_work)
def split_tube(
    groups: tuple[Replicates, ...], moves: Array, handicap: Array, order: Rank, *, exact: int
) -> Table:
    """Each split gives a band, and the curve lies in at least `votes` of them.

    Only the `exact` splits that can be widest are worked out. One bound serves for the others.
    """
    points = len(groups[0].reference)
    count = -(-points // _SEGMENT[points > LONG])
    length = -(-points // count)
    pool = _pooling(points, length, moves.shape[1] - 2 * len(groups))

    def in_segments(part: Array) -> Array:
        part = jnp.pad(part, ((0, 0), (0, count * length - points)), "edge")
        return part.reshape(len(part), count, length).swapaxes(0, 1)

    def centre(segments: list[Array]) -> list[_Centred]:
        return [_Centred.of(y, group.whole) for y, group in zip(segments, groups, strict=True)]

    def over_segments(function: Callable[[list[_Centred]], Any], splits: int) -> Any:
        blocks = block_size(splits * length, 1 << 14), block_size(splits * length, WIDE)
        return map_blocks(lambda some: function(centre(some)), segments, *blocks)

    segments = [in_segments(group.offsets) for group in groups]
    masks = jnp.split(jnp.asarray(moves, float), [len(g.offsets) for g in groups[:-1]], axis=1)
    squares = over_segments(lambda some: _Cut.of(some, masks, handicap).statistic(pool), len(moves))
    threshold, others = largest(squares), None
    threshold = jnp.where(jnp.isinf(threshold), jnp.inf, root(finite(threshold)))
    if exact < len(moves):
        most, chosen = jax.lax.top_k(_widest(masks, threshold, handicap), exact + 1)
        others, threshold = most[-1], threshold[chosen[:-1]]
        masks = [mask[chosen[:-1]] for mask in masks]

    def reach(some: list[_Centred]) -> Any:
        sides = _Cut.of(some, masks, handicap).reaches(threshold[:, None], pool)
        sides = jax.vmap(lambda sides: kth_largest(sides, order))(sides).reshape(-1, 2, length)
        if others is not None:
            total: Any = sum(jnp.sum(each.values**2, axis=1, keepdims=True) for each in some)
            rest = finite(others) * root(pool(total))
            sides = jnp.maximum(sides, jnp.where(jnp.isfinite(others), rest, jnp.inf))
        return [each[:2] for each in some], sides[:, 0], sides[:, 1]

    found = over_segments(reach, max(len(threshold), moves.shape[1]))
    return _table(groups, *jax.tree.map(lambda part: part.ravel()[:points], found))


@stage()
def student_table(groups: tuple[Replicates, ...], quantiles: Array) -> Table:
    """With Student's quantile for each number of degrees of freedom. Groups share a variance."""
    centred = [_Centred.of(group.offsets, group.whole) for group in groups]
    freedom = sum(each.rows - 1 for each in centred)
    squares = sum(jnp.sum(each.values**2, axis=0) for each in centred)
    inverse = sum(1 / jnp.maximum(each.rows, 1) for each in centred)
    relative = (8 + len(quantiles)) * epsilon()
    spread = root(squares * inverse / jnp.maximum(freedom, 1)) * (1 + relative)
    half = quantiles[jnp.maximum(jnp.asarray(freedom, jnp.int32), 0)] * spread
    half += relative * stop_gradient(root(squares))
    known = (freedom > 0) & (functools.reduce(jnp.minimum, (each.rows for each in centred)) > 0)
    return _table(groups, centred, *[jnp.where(known, half, jnp.inf)] * 2)


@stage()
def order_table(group: Replicates, ranks: Any) -> Table:
    """With the ranks of the bounds and of the estimate for each number of values, from 0."""
    present = ~jnp.isnan(group.offsets)
    ordered = jnp.sort(jnp.where(present, group.offsets, jnp.inf), axis=0)
    wanted = ranks[:, rows := present.sum(axis=0)]
    taken = finite(jnp.take_along_axis(ordered, jnp.clip(wanted, 0, len(ordered) - 1), axis=0))
    lower, upper, estimate = group.reference + taken
    return Table(
        jnp.where(wanted[0] >= 0, lower - rounding(group.reference, taken[0]) / 2, -jnp.inf),
        jnp.where(wanted[1] < rows, upper + rounding(group.reference, taken[1]) / 2, jnp.inf),
        jnp.where(rows > 0, estimate, jnp.nan),
    )
