"""A shape as bounds on the curve's slope, curvature and values, and what these imply at the knots.

Only upper bounds are computed. Lower bounds are the upper bounds on −f, under the negated
constraints. Proof: docs/proofs/shapes.md, section 3.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from .._core.numerics import finite, namespace, rounding, working, working_dtype
from .._core.order import lesser, running_least, smallest
from .._core.tree import Node, static, unchecked
from .stretches import Cells

Pair = tuple[Any, Any]
"""(low, high), with None for no bound."""


def underflow() -> float:
    """A bound on the error of a slope that is too small for the working precision and becomes 0."""
    return 2 * float(jnp.finfo(working_dtype()).tiny)


def _negated(pair: Pair) -> Pair:
    return tuple(None if end is None else -end for end in pair[::-1])  # type: ignore[return-value]


class Constraints(Node):
    """Bounds on f′, f″ and f. They hold between any two points, so f need not be smooth."""

    slope: Pair
    curvature: Pair
    values: Pair
    peaked: bool = static()
    monotone: tuple[bool, bool] = static()  # whether each bound on the slope is exactly 0

    @property
    def negated(self) -> "Constraints":
        """The constraints on −f. A peak of f is no peak of −f, so it is dropped."""
        pairs = map(_negated, (self.slope, self.curvature, self.values))
        return Constraints(*pairs, False, self.monotone[::-1])  # type: ignore[call-arg, arg-type]

    def within(self, limits: Pair) -> "Constraints":
        """These constraints, with the values also kept within `limits`."""
        xp = namespace(self.values)
        values = (
            own if other is None else working(other if own is None else tighter(own, other))
            for own, other, tighter in zip(
                self.values, limits, (xp.maximum, xp.minimum), strict=True
            )
        )
        return unchecked(self, values=tuple(values))

    @property
    def curved(self) -> bool:
        return any(end is not None for end in self.curvature)

    @property
    def searched(self) -> bool:
        """Whether the bounds need a search over candidates, which costs rows × knots."""
        return self.curved or all(end is not None for end in self.slope)


def along_slope(bounds: Array, cells: Cells, slope: Array | None, back: bool) -> Array:
    """Upper bounds on f at the knots, from upper bounds on the monotone function f − slope·t.

    If that function rises, a bound also holds at earlier knots (`back`), and otherwise at later
    ones. A slope of None stands for exactly 0.
    """
    least = running_least(bounds, reverse=back)
    if slope is None:
        return least
    return least + slope * cells.knots + rounding(least, slope * cells.reach)


def bend(upper: Array, cells: Cells, curvature: Array) -> Array:
    """Upper bounds on f − curvature·t²/2, given upper bounds on f."""
    return upper - curvature * cells.knots**2 / 2 + rounding(upper, curvature * cells.reach**2)


def chords(later: Array, earlier: Array, cells: Cells) -> Array:
    """Upper bounds on the slope of the chord from knot j to knot k, infinite unless k is later.

    `later` holds upper bounds on f, and `earlier` upper bounds on −f.
    """
    distance, moved = cells.knots[None] - cells.knots[:, None], rounding(cells.reach)
    known = (distance > 4 * moved) & jnp.isfinite(later)[None] & jnp.isfinite(earlier)[:, None]
    distance = jnp.where(known, distance, 1)
    slopes = (finite(later)[None] + finite(earlier)[:, None]) / distance
    allowance = rounding(later[None], earlier[:, None], slopes * cells.reach) / distance
    allowance += underflow()
    return jnp.where(known, slopes + stop_gradient(allowance), jnp.inf)


def convex_hull(upper: Array, cells: Cells) -> Array:
    """The greatest convex minorant of the bounds at the knots."""
    slopes = running_least(chords(upper, -upper, cells), axis=1, reverse=True)
    distance = cells.knots[None] - cells.knots[:, None]
    known = jnp.isfinite(slopes) & (distance > 0)
    lines = (
        upper[:, None] + finite(slopes) * distance + rounding(upper[:, None], slopes * cells.reach)
    )
    return lesser(upper, smallest(jnp.where(known, lines, jnp.inf)))


def tightened(upper: Array, cells: Cells, constraints: Constraints) -> Array:
    """Each knot's upper bound, tightened by those of the others."""
    if constraints.values[1] is not None:
        upper = lesser(upper, constraints.values[1] + rounding(constraints.values[1]) / 8)
    if (least := constraints.curvature[0]) is not None:
        upper = lesser(upper, bend(convex_hull(bend(upper, cells, least), cells), cells, -least))
    for slope, flat, back in zip(
        constraints.slope, constraints.monotone, (True, False), strict=True
    ):
        if flat:
            upper = along_slope(upper, cells, None, back)
        elif slope is not None:
            tilted = upper - slope * cells.knots + rounding(upper, slope * cells.reach)
            upper = lesser(upper, along_slope(tilted, cells, slope, back))
    return jnp.where(cells.used, upper, upper[cells.count - 1])


def steepest(upper: Array, below: Array, cells: Cells, constraints: Constraints) -> Array:
    """An upper bound on the slope on both sides of each knot. `below` bounds −f from above."""
    most = jnp.full_like(upper, jnp.inf)
    for curvature, convex in zip(constraints.curvature, (True, False), strict=True):
        if curvature is not None:
            # A convex curve is no steeper than a chord ahead; a concave one, than a chord behind.
            slopes = chords(bend(upper, cells, curvature), bend(below, cells, -curvature), cells)
            most = lesser(
                most, along_slope(smallest(slopes, int(convex)), cells, curvature, convex)
            )
    if (high := constraints.slope[1]) is not None:
        most = lesser(most, high + rounding(high))
    return most
