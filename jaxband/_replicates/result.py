"""The result for replicates: a table at the points of a grid, and straight lines between them."""

import math
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base import checks
from .._base.knots import KnotResult
from .._base.noise import Noise, noise_traits
from .._base.route import Answer, Record
from .._base.rows import Data, Points
from .._base.space import Space
from .._core.advice import advise
from .._core.fields import expect
from .._core.numerics import Bounds, Scalar, epsilon, finite, rounding
from .._core.order import largest_in_ranges
from .._core.sums import running_sums
from .._core.tree import Node, static
from .bounds import Replicates
from .procedures import ReplicateTest
from .traits import OnReplicates


class LongRows(Node):
    """The rows that a group's curves were made of. x and y are each the sum of a few floats."""

    x: Any  # (n, 3)
    y: Any  # (n, 3)
    ids: Array  # (n,), from 0


class _Spot(NamedTuple):
    """Points, by the piece of the grid that each is on."""

    piece: Array
    share: Array  # of the way along it
    exact: tuple[Array, Array]  # whether it is at the piece's start, and at its end
    known: Array


def replicate_test(noise: Noise) -> ReplicateTest:
    """That of a model which has one."""
    traits = noise_traits(noise)
    if not isinstance(traits, OnReplicates):
        raise ValueError(
            f"{type(noise).__name__} is no model for replicates. Use Symmetric(); Gaussian() if "
            "they are very few; or Quantile() against skew and outliers."
        )
    return traits.replicate_test()


class ReplicateResult(KnotResult):
    """It holds the broken line through the replicates' centres, or through those of two groups."""

    lower: Array
    upper: Array
    estimate: Array
    groups: tuple[Replicates, ...]
    long: LongRows | None  # if one group was brought to the grid, so that it can be to another
    asked: float = static()  # the confidence
    regridded: bool = static()

    straight: ClassVar[bool] = True

    def rows(self, space: Space, data: Data) -> tuple[Any, Any, Any]:
        return (np.zeros(0),) * 3

    def curves(self, space: Space) -> tuple[Any, Any] | None:
        if len(self.groups) > 1:
            return None
        reference, offsets = (
            np.asarray(a, float) for a in (self.groups[0].reference, self.groups[0].offsets)
        )
        return self.breaks(space), reference + offsets

    def _spot(self, points: Points) -> _Spot:
        (gap, t, on_knot), known = self._place(points)
        assert points.floats is not None
        piece = jnp.clip(gap - 1, 0, max(len(self.knots) - 2, 0))
        behind = (t - self.knots[piece]) + finite(points.floats[..., 0] - self.fine[piece]).sum(
            axis=1
        )
        share = behind / self._lengths(piece)
        share = jnp.where(share < 0, 0, jnp.where(share > 1, 1, share))
        known &= (gap > 0) & ((gap < len(self.knots)) | on_knot)
        return _Spot(
            piece, share, (on_knot & (gap == piece + 1), on_knot & (gap > piece + 1)), known
        )

    def _lengths(self, piece: Array) -> Array:
        length = (self.knots[piece + 1] - self.knots[piece]) + (
            self.fine[piece + 1] - self.fine[piece]
        ).sum(axis=1)
        return jnp.where(length > 0, length, 1)

    @staticmethod
    def _line(upper: Array, spot: _Spot) -> Array:
        """Upper bounds at the knots, interpolated and rounded up."""
        left, right = upper[spot.piece], upper[spot.piece + 1]
        value = finite(left) + spot.share * (finite(right) - finite(left)) + rounding(left, right)
        known = (jnp.isfinite(left) | spot.exact[1]) & (jnp.isfinite(right) | spot.exact[0])
        return jnp.where(known, value, jnp.inf)

    def values(self, error: Array, points: Points) -> tuple[Answer, Array]:
        spot = self._spot(points)
        lower, upper = -self._line(-self.lower, spot), self._line(self.upper, spot)
        left, right = self.estimate[spot.piece], self.estimate[spot.piece + 1]
        estimate = jnp.where(self.status == 0, left + spot.share * (right - left), 0)
        return ((lower, upper), spot.known), jnp.clip(estimate, lower, upper)

    def _rises(self, first: _Spot, second: _Spot) -> Bounds:
        """Of f(first) − f(second). Where both lean on one knot, its share cancels."""
        knots = jnp.stack([first.piece, first.piece + 1, second.piece, second.piece + 1])
        shares = jnp.stack([1 - first.share, first.share, second.share - 1, -second.share])
        merged = jnp.sum((knots[:, None] == knots[None]) * shares[None], axis=1)
        merged /= jnp.sum(knots[:, None] == knots[None], axis=1)
        idle = jnp.stack([first.exact[1], first.exact[0], second.exact[1], second.exact[0]])
        ends = self.lower[knots], self.upper[knots]
        terms = [merged * finite(end) for end in ends]
        known = (idle | jnp.isfinite(ends[1] - ends[0])).all(axis=0)
        lost = jnp.where(known, rounding(*ends).sum(axis=0), jnp.inf)
        return jnp.minimum(*terms).sum(axis=0) - lost, jnp.maximum(*terms).sum(axis=0) + lost

    def difference(self, error: Array, first: Points, second: Points) -> Answer:
        one, other = self._spot(first), self._spot(second)
        apart = [
            self._line(a, one) + self._line(b, other)
            for a, b in ((-self.lower, self.upper), (self.upper, -self.lower))
        ]
        lower, upper = self._rises(one, other)
        return (
            jnp.maximum(lower, -apart[0]),
            jnp.minimum(upper, apart[1]),
        ), one.known & other.known

    def derivative(self, error: Array, points: Points, axis: int) -> Answer:
        spot = self._spot(points)
        pieces = spot.piece, jnp.where(spot.exact[0], jnp.maximum(spot.piece - 1, 0), spot.piece)

        def steepest(later: Array, earlier: Array) -> Array:
            ends = [(later[k + 1], earlier[k], self._lengths(k)) for k in pieces]
            slopes = (
                jnp.where(jnp.isfinite(a + b), (finite(a + b) + rounding(a, b)) / run, jnp.inf)
                for a, b, run in ends
            )
            return jnp.maximum(*slopes)

        bounds = -steepest(-self.lower, self.upper), steepest(self.upper, -self.lower)
        return bounds, spot.known & (len(self.knots) > 1)

    def _ordered(self, start: Points, end: Points) -> tuple[_Spot, _Spot, Array]:
        """The earlier and the later of each pair, and whether they came so."""
        forward, spots = self._in_order(start, end)[2], (self._spot(start), self._spot(end))
        first, second = (
            jax.tree.map(lambda a, b: jnp.where(forward, a, b), *pair)
            for pair in (spots, spots[::-1])
        )
        # A point at a knot ends the piece before, if it can.
        back = second.exact[0] & (second.piece > first.piece)
        ended = second.exact[0] & ~back, second.exact[1] | back
        return (
            first,
            _Spot(
                second.piece - back,
                jnp.where(back, second.share + 1, second.share),
                ended,
                second.known,
            ),
            forward,
        )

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
            _, lost, holes = (high[second.piece + 1] - high[first.piece]).T
            for sign, (k, share, *_) in ((-1, first), (1, second)):
                height = finite(left[k]) + share * (finite(right[k]) - finite(left[k])) / 2
                total += sign * lengths[k] * share * height
            lost = 3 * lost + 64 * epsilon() * high[-1, 1]
            return jnp.where(holes > 0, jnp.inf, total + lost)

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
        return self.origin, self.knots[
            np.r_[: len(self.knots), [0] * (len(self.knots) == 1)].astype(int)
        ]

    def extremum(self, detail: tuple[float, ...], sign: int) -> tuple[Answer, Array]:
        lower, upper = (self.lower, self.upper) if sign > 0 else (-self.upper, -self.lower)
        reached, highest = lower.max(), upper.max()
        tops = jnp.maximum(upper[:-1], upper[1:]) if len(upper) > 1 else upper
        bounds = (reached, highest) if sign > 0 else (-highest, -reached)
        return (bounds, jnp.array(True)), (tops >= reached) | (self.status != 0)

    def shortage(self, noise: Noise) -> str | None:
        """Advice, if the replicates are too few for a finite band."""
        test, risk, points = replicate_test(noise), 1 - checks.decimal(self.asked), len(self.knots)
        sizes = tuple(len(group.offsets) for group in self.groups)
        if (least := test.least_risk(sizes, points, risk)) <= risk:
            return None
        facts = {"count": " and ".join(map(str, sizes)), "confidence": self.asked}
        facts["needed"] = f"{test.needed(len(sizes), points, risk)}{' in each' * (len(sizes) > 1)}"
        if least > 0.5:
            return advise("very few replicates", **facts)
        return advise("few replicates", **facts, supported=math.floor(1e4 * (1 - least)) / 1e4)

    def check(self, record: Record, sizes: dict[str, int]) -> None:
        expect(
            self.count == sizes["g"] and sizes["d"] == 1 and len(self.groups) < 3, "a whole grid"
        )
        expect(isinstance(noise_traits(record.noise), OnReplicates), "a model for replicates")
        expect(
            self.long is None
            or 0 <= self.long.ids.min() <= self.long.ids.max() < len(self.groups[0].offsets),
            "the replicates' numbers",
        )
