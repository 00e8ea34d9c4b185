"""The result for replicates: bounds at the points of a grid, joined by straight lines.

Each question is answered over all the broken lines that stay within those bounds.
Proof: docs/proofs/replicates.md, "Which curve".
"""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base import inexact
from .._base.knots import KnotResult
from .._base.noise import Noise, noise_traits
from .._base.route import Answer, Record
from .._base.rows import Data, Points
from .._base.space import Space
from .._core.fields import expect
from .._core.numerics import AnyArray, Bounds, Scalar, epsilon, finite, namespace, rounding
from .._core.order import largest_in_ranges
from .._core.sums import running_sums
from .._core.tree import Node, static, unchecked
from .bounds import Replicates
from .names import unnamed
from .procedures import ReplicateTest
from .traits import OnReplicates


class LongRows(Node):
    """The rows behind a group's table. x and y are each the sum of three floats, to keep digits."""

    x: AnyArray  # (n, 3)
    y: AnyArray  # (n, 3)
    ids: AnyArray  # (n,), each row's run, from 0


class _Position(NamedTuple):
    """Where query points lie on the grid. Piece k runs from knot k to knot k + 1."""

    piece: Array
    share: Array  # the fraction of the way along the piece
    exact: tuple[Array, Array]  # whether it is exactly at the piece's start, and at its end
    known: Array  # whether it is within the grid


def replicate_test(noise: Noise) -> ReplicateTest:
    """The noise model's test for replicates, or an error if it has none."""
    traits = noise_traits(noise)
    if not isinstance(traits, OnReplicates):
        raise ValueError(
            f"{type(noise).__name__} is no model for replicates. Use Symmetric(); Gaussian() if "
            "they are very few; or Quantile() against skew and outliers."
        )
    return traits.replicate_test()


def groups_of(record: Record) -> tuple[Replicates, ...]:
    """The groups of runs that a band was fitted to. A difference of two bands has none."""
    return record.result.groups if isinstance(record.result, ReplicateResult) else ()


def rows_averaged(record: Record) -> int:
    """The most rows of one replicate at one x that were averaged. It is 1 if none were."""
    return int(record.result.averaged) if isinstance(record.result, ReplicateResult) else 1


class ReplicateResult(KnotResult):
    """A band for the broken line through a group's centres, or through two groups' differences."""

    lower: Array
    upper: Array
    estimate: Array
    groups: tuple[Replicates, ...]
    long: LongRows | None  # kept if some rows are off the grid, since `compare` may need another
    asked: float = static()  # the confidence that was asked for
    interpolated: bool = static()  # whether the runs were interpolated to the grid
    names: AnyArray | None  # the labels of one group's runs, as in `names.py`
    averaged: AnyArray  # the most rows that one run had at one x
    paired: bool = static()  # whether the runs are the differences within pairs

    straight: ClassVar[bool] = True

    def lean(self) -> "ReplicateResult":
        return unchecked(self, long=None, names=None)

    def is_finite_somewhere(self) -> Any:
        xp = namespace(self.lower)
        return (xp.isfinite(self.lower) | xp.isfinite(self.upper)).any()

    def rows(self, space: Space, data: Data) -> tuple[Any, Any, Any]:
        return (np.zeros(0),) * 3

    def curves(self, space: Space) -> tuple[Any, Any] | None:
        if len(self.groups) > 1 or self.paired:
            return None
        reference, offsets = (
            np.asarray(a, float) for a in (self.groups[0].reference, self.groups[0].offsets)
        )
        return self.breaks(space), reference + offsets

    def _position(self, points: Points) -> _Position:
        (gap, t, on_knot), known = self._place(points)
        assert points.floats is not None
        piece = jnp.clip(gap - 1, 0, max(len(self.knots) - 2, 0))
        correction = finite(points.floats[..., 0] - self.fine[piece]).sum(axis=1)
        share = ((t - self.knots[piece]) + correction) / self._lengths(piece)
        share = jnp.where(share < 0, 0, jnp.where(share > 1, 1, share))
        known &= (gap > 0) & ((gap < len(self.knots)) | on_knot)
        return _Position(
            piece, share, (on_knot & (gap == piece + 1), on_knot & (gap > piece + 1)), known
        )

    def _lengths(self, piece: Array) -> Array:
        correction = (self.fine[piece + 1] - self.fine[piece]).sum(axis=1)
        length = (self.knots[piece + 1] - self.knots[piece]) + correction
        return jnp.where(length > 0, length, 1)

    @staticmethod
    def _line(upper: Array, position: _Position) -> Array:
        """Upper bounds at the knots, interpolated and rounded up."""
        left, right = upper[position.piece], upper[position.piece + 1]
        value = (
            finite(left) + position.share * (finite(right) - finite(left)) + rounding(left, right)
        )
        known = (jnp.isfinite(left) | position.exact[1]) & (jnp.isfinite(right) | position.exact[0])
        return jnp.where(known, value, jnp.inf)

    def values(self, error: Array, points: Points) -> tuple[Answer, Array]:
        position = self._position(points)
        lower, upper = -self._line(-self.lower, position), self._line(self.upper, position)
        left, right = self.estimate[position.piece], self.estimate[position.piece + 1]
        estimate = jnp.where(self.status == 0, left + position.share * (right - left), 0)
        return ((lower, upper), position.known), jnp.clip(estimate, lower, upper)

    def _linear_difference(self, first: _Position, second: _Position) -> Bounds:
        """Bounds on f(first) − f(second), in which the weights on a common knot partly cancel."""
        knots = jnp.stack([first.piece, first.piece + 1, second.piece, second.piece + 1])
        shares = jnp.stack([1 - first.share, first.share, second.share - 1, -second.share])
        merged = jnp.sum((knots[:, None] == knots[None]) * shares[None], axis=1)
        merged /= jnp.sum(knots[:, None] == knots[None], axis=1)
        unused = jnp.stack([first.exact[1], first.exact[0], second.exact[1], second.exact[0]])
        ends = self.lower[knots], self.upper[knots]
        terms = [merged * finite(end) for end in ends]
        known = (unused | jnp.isfinite(ends[1] - ends[0])).all(axis=0)
        allowance = jnp.where(known, rounding(*ends).sum(axis=0), jnp.inf)
        lower, upper = jnp.minimum(*terms).sum(axis=0), jnp.maximum(*terms).sum(axis=0)
        return lower - allowance, upper + allowance

    def difference(self, error: Array, first: Points, second: Points) -> Answer:
        one, other = self._position(first), self._position(second)
        apart = [
            self._line(a, one) + self._line(b, other)
            for a, b in ((-self.lower, self.upper), (self.upper, -self.lower))
        ]
        lower, upper = self._linear_difference(one, other)
        bounds = jnp.maximum(lower, -apart[0]), jnp.minimum(upper, apart[1])
        return bounds, one.known & other.known

    def is_knot(self, points: Points) -> Array:
        """Which points are exactly at a knot."""
        return jnp.logical_or(*self._position(points).exact) & inexact.is_exact(self, points)

    def pieces_at(self, points: Points) -> tuple[Array, Array]:
        """The piece just before each point, and the piece just after it."""
        piece, _, (at_start, _), _ = self._position(points)
        return jnp.where(at_start, jnp.maximum(piece - 1, 0), piece), piece

    def slope_on(self, piece: Array) -> Bounds:
        """Bounds on the slope of each of these pieces."""

        def steepest(later: Array, earlier: Array) -> Array:
            a, b = later[piece + 1], earlier[piece]
            slope = (finite(a + b) + rounding(a, b)) / self._lengths(piece)
            return jnp.where(jnp.isfinite(a + b), slope, jnp.inf)

        return -steepest(-self.lower, self.upper), steepest(self.upper, -self.lower)

    def derivative(self, error: Array, points: Points, axis: int) -> Answer:
        before, after = map(self.slope_on, self.pieces_at(points))
        bounds = jnp.minimum(before[0], after[0]), jnp.maximum(before[1], after[1])
        return bounds, self._position(points).known & (len(self.knots) > 1)

    def _ordered(self, start: Points, end: Points) -> tuple[_Position, _Position, Array]:
        """The earlier and the later of each pair, and whether they were given in that order."""
        forward = self._in_order(start, end)[2]
        positions = self._position(start), self._position(end)
        first, second = (
            jax.tree.map(lambda a, b: jnp.where(forward, a, b), *pair)
            for pair in (positions, positions[::-1])
        )
        # An end that is exactly at a knot counts as the end of the piece before that knot.
        back = second.exact[0] & (second.piece > first.piece)
        ended = second.exact[0] & ~back, second.exact[1] | back
        share = jnp.where(back, second.share + 1, second.share)
        return first, _Position(second.piece - back, share, ended, second.known), forward

    def integral(self, error: Array, start: Points, end: Points, origin: Scalar) -> Answer:
        first, second, forward = self._ordered(start, end)
        pieces = jnp.arange(max(len(self.knots) - 1, 1), dtype=jnp.int32)

        def area(upper: Array) -> Array:
            left, right, lengths = upper[pieces], upper[pieces + 1], self._lengths(pieces)
            columns = [
                lengths * finite(left + right) / 2,
                lengths * rounding(left, right),
                jnp.isinf(left + right),
            ]
            high, low = running_sums(jnp.column_stack(columns))
            total = (
                high[second.piece] - high[first.piece] + (low[second.piece] - low[first.piece])
            )[:, 0]
            _, allowance, unbounded = (high[second.piece + 1] - high[first.piece]).T
            for sign, (k, share, *_) in ((-1, first), (1, second)):
                height = finite(left[k]) + share * (finite(right[k]) - finite(left[k])) / 2
                total += sign * lengths[k] * share * height
            allowance = 3 * allowance + 64 * epsilon() * high[-1, 1]
            return jnp.where(unbounded > 0, jnp.inf, total + allowance)

        below, upper = area(-self.lower), area(self.upper)
        bounds = jnp.where(forward, -below, -upper), jnp.where(forward, upper, below)
        return bounds, first.known & second.known

    def span(self, error: Array, start: Points, end: Points) -> Answer:
        first, second, _ = self._ordered(start, end)

        def top(upper: Array) -> Array:
            inner = largest_in_ranges(upper, first.piece + 1, second.piece + 1)
            return jnp.maximum(
                inner, jnp.maximum(self._line(upper, first), self._line(upper, second))
            )

        return (-top(-self.lower), top(self.upper)), first.known & second.known

    @property
    def edges(self) -> tuple[Array, Array]:
        # A grid of one point has one cell, of no length.
        return self.origin, self.knots if len(self.knots) > 1 else self.knots.repeat(2)

    def extremum(self, detail: tuple[float, ...], sign: int) -> tuple[Answer, Array]:
        lower, upper = (self.lower, self.upper) if sign > 0 else (-self.upper, -self.lower)
        reached, highest = lower.max(), upper.max()
        tops = jnp.maximum(upper[:-1], upper[1:]) if len(upper) > 1 else upper
        bounds = (reached, highest) if sign > 0 else (-highest, -reached)
        return (bounds, jnp.array(True)), (tops >= reached) | (self.status != 0)

    def check(self, record: Record, sizes: dict[str, int]) -> None:
        expect(
            self.count == sizes["g"] and sizes["d"] == 1 and len(self.groups) < 3, "a whole grid"
        )
        shape = None if len(self.groups) > 1 else unnamed(len(self.groups[0].offsets)).shape
        expect((None if self.names is None else self.names.shape) == shape, "a name for each run")
        expect(isinstance(noise_traits(record.noise), OnReplicates), "a model for replicates")
        expect(
            self.long is None
            or 0 <= self.long.ids.min() <= self.long.ids.max() < len(self.groups[0].offsets),
            "the replicates' numbers",
        )
