"""Bounds at each point of a grid, from replicated curves. Proof: docs/proofs/replicates.md.

With one group the bounds are for its centre, and with two for the first centre less the second.
NaN marks a missing value.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from .._core.blocks import WIDE, block_size, map_blocks
from .._core.numerics import (
    AnyArray,
    epsilon,
    finite,
    root,
    rounding,
    subtract,
    working,
    working_dtype,
)
from .._core.order import Rank, kth_largest, largest
from .._core.stages import stage
from .._core.tree import Node, is_traced

LONG = 4096  # width
"""A grid with more points than this pools over whole segments, and uses fewer splits."""
_SEGMENT = {False: 256, True: 128}  # width
"""The most points in a segment, for a short grid and a long one."""
_POOLED, _LEAST_POOLED = 6.0, 0.2  # width
"""Each point's sum of squares gains a multiple of its neighbours' mean. The multiple is the first
of these divided by the degrees of freedom, and at least the second."""
_NEIGHBOURHOODS = 12  # width
"""A point's neighbours lie within the length of the grid divided by this."""


class Replicates(Node):
    """The runs of one group, as offsets from a reference so that float32 keeps their digits."""

    reference: AnyArray  # (points,)
    offsets: AnyArray  # (runs, points)

    @property
    def complete(self) -> bool:
        """Whether it is known that no value is missing."""
        return not is_traced(self.offsets) and not np.isnan(np.min(np.asarray(self.offsets)))


class Table(NamedTuple):
    """The bounds and the estimate at each point of the grid."""

    lower: Array
    upper: Array
    estimate: Array


class _Centred(NamedTuple):
    """A group's deviations from its own mean, of shape (..., runs, points)."""

    mean: Array
    rows: Array  # how many runs have a value, at each point
    values: Array  # 0 where a value is missing
    present: Array | None  # None if no value is missing

    @staticmethod
    def of(y: Any, complete: bool) -> "_Centred":
        if complete:
            present: Any = True
            rows, anchor = jnp.full_like(y[..., 0, :], y.shape[-2]), y[..., 0, :]
        else:
            present = ~jnp.isnan(y)
            rows = jnp.sum(present, -2, float)
            anchor = finite(jnp.where(present, y, -jnp.inf).max(axis=-2))
        # Subtracting one of the values first leaves exactly 0 where all the runs agree.
        values = jnp.where(present, y - stop_gradient(anchor)[..., None, :], 0)
        mean = values.sum(axis=-2) / jnp.maximum(rows, 1)
        values = jnp.where(present, values - mean[..., None, :], 0)
        weights = None if complete else jnp.asarray(present, y.dtype)
        return _Centred(stop_gradient(anchor) + mean, rows, values, weights)


def _tiny() -> float:
    """The least normal number. XLA may flush anything smaller to 0."""
    return float(np.finfo(working_dtype()).tiny)


def _rescaled(groups: list[_Centred], axes: tuple[int, ...]) -> tuple[list[_Centred], Array]:
    """The groups with deviations near 1 in size, whose squares stay in range; and their unit.

    The unit is a power of two, so dividing by it is exact.
    """
    sizes = (jnp.abs(stop_gradient(each.values)).max(axes, keepdims=True) for each in groups)
    size = jnp.clip(functools.reduce(jnp.maximum, sizes), _tiny(), 1 / _tiny())
    bits, digits = f"int{8 * size.dtype.itemsize}", jnp.finfo(size.dtype).nmant
    unit = (size.view(bits) >> digits << digits).view(size.dtype)
    return [each._replace(values=each.values / unit) for each in groups], unit


def _contrast(parts: Sequence[Array]) -> Array:
    return parts[0] - parts[1] if len(parts) > 1 else parts[0]


def _table(groups: tuple[Replicates, ...], means: list[Any], below: Array, above: Array) -> Table:
    """The table, given each group's (mean, rows) and how far the band extends on each side."""
    parts = [(group.reference, each[0]) for group, each in zip(groups, means, strict=True)]
    middle = _contrast([reference + mean for reference, mean in parts])
    error = rounding(*jax.tree.leaves(parts)) / 2
    seen = functools.reduce(jnp.minimum, (each[1] for each in means)) > 0
    return Table(
        middle - below - error - rounding(below),
        middle + above + error + rounding(above),
        jnp.where(seen, middle, jnp.nan),
    )


Pool = Callable[[Array], Array]
"""Adds to each point's sum of squares a share of its neighbours'."""


class _Halves(NamedTuple):
    """The means A and B of each split's halves. Shapes are (segments, splits, points)."""

    middle: Array  # (A + B)/2
    gap: Array  # |A − B|, rounded up
    error: Array  # bounds the rounding of the means
    within: Array  # the sum of squares within the cells
    within_error: Array  # bounds its rounding
    factor: Array  # turns that into the squared normaliser; 0 where the split gives no bound

    @staticmethod
    def of(groups: list[_Centred], moves: list[Array], inflation: Array) -> "_Halves":
        """`inflation` multiplies the normaliser, by the number of values. It is 0 for too few."""
        runs = sum(move.shape[1] for move in moves)
        staying: list[Array] = []
        moving: list[Array] = []
        between = total = inverse = rows = jnp.zeros(())
        usable = jnp.array(True)
        for (_, size, values, present), move in zip(groups, moves, strict=True):
            size = jnp.asarray(move.shape[1], float) if present is None else size[:, None]
            movers = move.sum(axis=1, keepdims=True) if present is None else move @ present
            moved = move @ values  # The deviations of the runs that stay add up to its negative.
            for means, part, count in ((moving, moved, movers), (staying, -moved, size - movers)):
                means.append(part * (share := 1 / jnp.maximum(count, 1)))
                between, inverse = between + part * means[-1], inverse + share
                usable &= count > 0
            total, rows = total + jnp.sum(values**2, axis=1, keepdims=True), rows + size
        relative, fixed, underflow = _sum_error(runs), stop_gradient(total), 64 * runs * _tiny()
        within_error = relative * (2 + 2 * jnp.sqrt(runs * inverse)) * fixed + underflow
        error = relative * inverse * jnp.sqrt(runs * fixed)
        factor = jnp.where(usable, inverse * inflation[rows.astype(jnp.int32)] ** 2, 0)
        a, b = _contrast(staying), _contrast(moving)
        gap = abs(a - b) + error
        return _Halves((a + b) / 2, gap, error, total - between, within_error, factor)

    def squared_normaliser(self, side: int, pool: Pool) -> Array:
        """S², rounded down if `side` is −1 and up if it is 1."""
        squares = jnp.maximum(self.within + side * self.within_error, 0)
        squares = pool(jnp.where(self.factor > 0, squares, 0))
        return squares * (self.factor * (1 + side * squares.shape[-1] * epsilon()))

    def statistic(self, pool: Pool) -> Array:
        """An upper bound on T² = max (A − B)²/S², for each segment and split."""
        least = self.squared_normaliser(-1, pool)
        ratio = (self.gap**2 + _tiny()) / jnp.where(least > 0, least, 1)
        ratio = jnp.where(least > 0, ratio, jnp.inf)
        return largest(jnp.where((self.factor > 0) & (self.gap > 0), ratio, 0), -1)

    def extents(self, threshold: Array, pool: Pool) -> Array:
        """How far each split's band extends below the mean, then above it, along the last axis."""
        half = finite(threshold) / 2 * root(self.squared_normaliser(1, pool)) + self.error
        half = jnp.where((self.factor > 0) & jnp.isfinite(threshold), half, jnp.inf)
        return jnp.concatenate([half - self.middle, half + self.middle], axis=-1)


def _pooling(points: int, length: int, freedom: int) -> Pool:
    """The pooling within segments of this length. It is linear, with no negative weight."""
    weight, places = max(_LEAST_POOLED, _POOLED / freedom), np.arange(length)
    if points > LONG:
        return lambda squares: squares + weight * jnp.mean(squares, axis=-1, keepdims=True)
    near = np.maximum(max(2, points / _NEIGHBOURHOODS) - np.abs(places[:, None] - places), 0)
    return lambda squares: squares @ working(np.eye(length) + weight * near / near.sum(axis=0))


def _sum_error(runs: int) -> float:
    """The rounding error of a sum over the runs, relative to the sum of its terms' sizes."""
    return (8 + runs / 4) * epsilon()


def _widest(moves: list[Array], threshold: Array, inflation: Array) -> Array:
    """A bound on how far each split's band extends, in units of the root total sum of squares.

    That sum is shared between the normaliser and the offset of (A + B)/2, so the Cauchy-Schwarz
    inequality bounds the two together. No value may be missing.
    """
    counts = jnp.array([(move.sum(axis=1), (1 - move).sum(axis=1)) for move in moves])
    shares, runs = 1 / jnp.maximum(counts, 1), sum(move.shape[1] for move in moves)
    inverse = shares.sum(axis=(0, 1))
    imbalance = jnp.sum((shares[:, 0] - shares[:, 1]) ** 2 / shares.sum(axis=1), axis=0)
    most = jnp.sqrt((threshold * inflation[-1]) ** 2 * inverse + imbalance) / 2
    error = _sum_error(runs) * (4 + 4 * jnp.sqrt(runs * inverse)) + 512 * epsilon()
    most = most * (1 + error) + 2 * _sum_error(runs) * inverse * runs**0.5
    return stop_gradient(jnp.where((counts > 0).all(axis=(0, 1)), most, jnp.inf))


def _work(groups: tuple[Replicates, ...], moves: AnyArray, *_: Any, **__: Any) -> float:
    return len(moves) * len(groups[0].reference)


@stage(_work)
def split_tube(
    groups: tuple[Replicates, ...],
    moves: AnyArray,
    inflation: Array,
    order: Rank,
    *,
    exact: int,
    complete: bool,
) -> Table:
    """Each split gives a band. Take the `order`-th outermost of their bounds at each point.

    Only the `exact` splits that can be widest are computed, and one bound serves for the others.
    `complete` says that no value is missing, which saves work.
    """
    points = len(groups[0].reference)
    count = -(-points // _SEGMENT[points > LONG])
    length = -(-points // count)
    pool = _pooling(points, length, moves.shape[1] - 2 * len(groups))

    def in_segments(part: AnyArray) -> Array:
        padded = jnp.pad(part, ((0, 0), (0, count * length - points)), "edge")
        return padded.reshape(len(part), count, length).swapaxes(0, 1)

    def over_segments(function: Callable[[list[_Centred], Array], Any], splits: int) -> Any:
        def block(some: list[Array]) -> Any:
            return function(*_rescaled([_Centred.of(y, complete) for y in some], (1, 2)))

        blocks = block_size(splits * length, 1 << 14), block_size(splits * length, WIDE)
        return map_blocks(block, segments, *blocks)

    segments = [in_segments(group.offsets) for group in groups]
    masks = jnp.split(jnp.asarray(moves, float), [len(g.offsets) for g in groups[:-1]], axis=1)
    squares = over_segments(
        lambda some, _: _Halves.of(some, masks, inflation).statistic(pool), len(moves)
    )
    threshold, others = largest(squares), None
    threshold = jnp.where(jnp.isinf(threshold), jnp.inf, root(finite(threshold)))
    if exact < len(moves):
        most, chosen = jax.lax.top_k(_widest(masks, threshold, inflation), exact + 1)
        others, threshold = most[-1], threshold[chosen[:-1]]
        masks = [mask[chosen[:-1]] for mask in masks]

    def extents(some: list[_Centred], unit: Array) -> Any:
        sides = _Halves.of(some, masks, inflation).extents(threshold[:, None], pool)
        sides = jax.vmap(lambda sides: kth_largest(sides, order))(sides).reshape(-1, 2, length)
        if others is not None:
            total: Any = sum(jnp.sum(each.values**2, axis=1, keepdims=True) for each in some)
            rest = finite(others) * root(pool(total + 64 * moves.shape[1] * _tiny()))
            sides = jnp.maximum(sides, jnp.where(jnp.isfinite(others), rest, jnp.inf))
        sides = finite(sides) * unit + jnp.where(jnp.isfinite(sides), 0, jnp.inf)
        return [each[:2] for each in some], sides[:, 0], sides[:, 1]

    found = over_segments(extents, max(len(threshold), moves.shape[1]))
    return _table(groups, *jax.tree.map(lambda part: part.ravel()[:points], found))


@stage()
def student_table(groups: tuple[Replicates, ...], quantiles: Array) -> Table:
    """Student's intervals with a pooled variance. `quantiles` is indexed by degrees of freedom."""
    centred, unit = _rescaled([_Centred.of(group.offsets, False) for group in groups], (0,))
    freedom = sum(each.rows - 1 for each in centred)
    squares = sum(jnp.sum(each.values**2, axis=0) for each in centred)
    inverse = sum(1 / jnp.maximum(each.rows, 1) for each in centred)
    relative = (8 + len(quantiles)) * epsilon()
    spread = root(squares * inverse / jnp.maximum(freedom, 1)) * (1 + relative)
    half = quantiles[jnp.maximum(jnp.asarray(freedom, jnp.int32), 0)] * spread
    half = (half + relative * stop_gradient(root(squares))) * unit[0]
    known = (freedom > 0) & (functools.reduce(jnp.minimum, (each.rows for each in centred)) > 0)
    return _table(groups, centred, *[jnp.where(known, half, jnp.inf)] * 2)


@stage()
def order_table(group: Replicates, ranks: np.ndarray) -> Table:
    """Order statistics. Column n of `ranks` gives the two bounds and the estimate of n values."""
    present = ~jnp.isnan(group.offsets)
    ordered = jnp.sort(jnp.where(present, group.offsets, jnp.inf), axis=0)
    wanted = ranks[:, rows := present.sum(axis=0)]
    taken = jnp.take_along_axis(ordered, jnp.clip(wanted, 0, len(ordered) - 1), axis=0)
    known = (wanted >= 0) & (wanted < rows) & jnp.isfinite(taken)
    lower, upper, estimate = group.reference + finite(taken)
    return Table(
        jnp.where(known[0], lower - rounding(group.reference, taken[0]) / 2, -jnp.inf),
        jnp.where(known[1], upper + rounding(group.reference, taken[1]) / 2, jnp.inf),
        jnp.where(known[2], estimate, jnp.nan),
    )


@stage()
def table_difference(first: Table, second: Table) -> Table:
    """Bounds on the first curve less the second, rounded outward."""
    return Table(*subtract(first[:2], second[:2]), first.estimate - second.estimate)
