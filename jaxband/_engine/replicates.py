"""Bounds at each point of a grid, from replicated curves. Proof: docs/proofs/replicates.md.

One group bounds its centre, and two bound the first one's less the second's. NaN is no value.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from .._core.blocks import WIDE, block_size, map_blocks
from .._core.numerics import epsilon, root
from .._core.order import Rank, kth_largest
from .._core.stages import stage
from .._core.tree import Node, static
from .ceilings import finite, rounding

_SEGMENTS, _SHORTEST, _LONGEST = 16, 4, 128  # width
_POOLED = 0.2  # width
"""The share of its segment's mean that is added to each point's sum of squares."""


class Replicates(Node):
    """The curves of one group, less a reference that takes the digits they share."""

    reference: Array  # (points,)
    offsets: Array  # (curves, points)
    whole: bool = static()  # whether it is known that no value is missing


class Table(NamedTuple):
    """A band at the points."""

    lower: Array
    upper: Array
    estimate: Array


class _Centred(NamedTuple):
    """A group about its own mean. A missing value is 0."""

    mean: Array
    values: Array
    present: Any  # None if all are
    rows: Array  # how many are, at each point

    @staticmethod
    def of(group: Replicates) -> "_Centred":
        y, present = group.offsets, True if group.whole else ~jnp.isnan(group.offsets)
        rows = jnp.broadcast_to(present, y.shape).sum(axis=0).astype(y.dtype)
        mean = jnp.where(present, y, 0).sum(axis=0) / jnp.maximum(rows, 1)
        # Where all agree, this leaves exactly 0.
        top, bottom = (stop_gradient(jnp.where(present, s * y, -jnp.inf).max(0)) for s in (1, -1))
        mean += stop_gradient(jnp.where(top == -bottom, top - mean, 0))
        mean = jax.lax.optimization_barrier(mean)
        values = jnp.where(present, y, mean) - mean
        values = jnp.where(top == -bottom, values - stop_gradient(values), values)
        return _Centred(mean, values, None if group.whole else jnp.asarray(present, y.dtype), rows)


def _contrast(parts: Any) -> Array:
    total: Array = parts[0] - parts[1] if len(parts) > 1 else parts[0]
    return total


def _table(
    groups: tuple[Replicates, ...], centred: list[_Centred], below: Array, above: Array
) -> Table:
    """From how far the band reaches on each side of the means' contrast."""
    parts = [(group.reference, each.mean) for group, each in zip(groups, centred, strict=True)]
    middle = _contrast([reference + mean for reference, mean in parts])
    lost = rounding(*jax.tree.leaves(parts)) / 2
    seen = functools.reduce(jnp.minimum, (each.rows for each in centred)) > 0
    return Table(
        middle - below - lost - rounding(below),
        middle + above + lost + rounding(above),
        jnp.where(seen, middle, jnp.nan),
    )


class _Cut(NamedTuple):
    """For segments of points, and each split: shape (segments, splits, points)."""

    middle: Array  # (A + B)/2
    gap: Array  # |A − B|, rounded up
    least: Array  # the normaliser, rounded down and up
    most: Array
    error: Array
    usable: Any


def _cut(segments: Any, moves: list[Array], handicap: Array) -> _Cut:
    """`handicap` depends on how many curves have a value. It is 0 where they are too few."""
    curves = sum(move.shape[1] for move in moves)
    stays, goes, between, total, inverse, rows, usable = [], [], 0.0, 0.0, 0.0, 0.0, True
    for (values, present), move in zip(segments, moves, strict=True):
        whole = jnp.float32(move.shape[1]) if present is None else present.sum(1, keepdims=True)
        going = move.sum(1, keepdims=True) if present is None else move @ present
        moved = move @ values
        for means, part, count in (
            (goes, moved, going),
            (stays, values.sum(1, keepdims=True) - moved, whole - going),
        ):
            share = 1 / jnp.maximum(count, 1)
            means.append(part * share)
            between, inverse, usable = (
                between + part * means[-1],
                inverse + share,
                usable & (count > 0),
            )
        total, rows = total + jnp.sum(values**2, axis=1, keepdims=True), rows + whole
    factor = handicap[jnp.asarray(rows, jnp.int32)]
    usable &= factor > 0
    relative, fixed = (8 + curves / 4) * epsilon(), stop_gradient(total)
    doubt = relative * fixed * (2 + 2 * jnp.sqrt(curves * inverse))
    error = relative * jnp.sqrt(curves * fixed) * inverse

    def normaliser(squares: Array, side: int) -> Array:
        squares = jnp.where(usable, jnp.maximum(squares, 0), 0)
        pooled = _POOLED * jnp.mean(squares, axis=-1, keepdims=True)
        return root((squares + pooled) * inverse) * (factor * (1 + side * _LONGEST * epsilon()))

    first, second, within = _contrast(stays), _contrast(goes), total - between
    return _Cut(
        (first + second) / 2,
        jnp.abs(first - second) + error,
        normaliser(within - doubt, -1),
        normaliser(within + doubt, 1),
        error,
        usable,
    )


def _work(groups: tuple[Replicates, ...], moves: Any, *_: Any) -> float:
    return len(moves) * len(groups[0].reference)


@stage(_work)
def split_tube(groups: tuple[Replicates, ...], moves: Array, handicap: Array, votes: Rank) -> Table:
    """Each split gives a band, and the curve lies in at least `votes` of them."""
    centred, points = [_Centred.of(group) for group in groups], len(groups[0].reference)
    count = -(-points // min(max(_SHORTEST, points // _SEGMENTS), _LONGEST))
    length = -(-points // count)

    def in_segments(part: Array) -> Array:
        part = jnp.pad(part, ((0, 0), (0, count * length - points)), "edge")
        return part.reshape(len(part), count, length).swapaxes(0, 1)

    segments = jax.tree.map(in_segments, [(each.values, each.present) for each in centred])
    masks = jnp.split(jnp.asarray(moves, float), [len(g.offsets) for g in groups[:-1]], axis=1)
    blocks = block_size(len(moves) * length, 1 << 15), block_size(len(moves) * length, WIDE)

    def statistic(segments: Any) -> Array:
        cut = _cut(segments, masks, handicap)
        ratio = jnp.where(cut.least > 0, cut.gap / jnp.where(cut.least > 0, cut.least, 1), jnp.inf)
        return jnp.where(cut.usable & (cut.gap > 0), ratio, 0).max(axis=-1)

    threshold = map_blocks(statistic, segments, *blocks).max(axis=0)[:, None]

    def reach(segments: Any) -> Array:
        cut = _cut(segments, masks, handicap)
        half = finite(threshold) / 2 * cut.most + cut.error
        half = jnp.where(cut.usable & jnp.isfinite(threshold), half, jnp.inf)
        sides = jnp.concatenate([half - cut.middle, half + cut.middle], axis=-1)
        return jax.vmap(lambda sides: kth_largest(sides, votes))(sides)

    below, above = map_blocks(reach, segments, *blocks).reshape(count, 2, length).swapaxes(0, 1)
    return _table(groups, centred, below.ravel()[:points], above.ravel()[:points])


@stage()
def student_table(groups: tuple[Replicates, ...], quantiles: Array) -> Table:
    """With Student's quantile for each number of degrees of freedom. Two groups share a variance."""
    centred = [_Centred.of(group) for group in groups]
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
def order_table(group: Replicates, ranks: Array) -> Table:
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
