"""Where the curve is surely above a level, surely below it, or may cross it.

These intervals follow from the band itself, so they hold on the same event.
"""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from .._base import checks, dates, printing
from .._base.box import Box
from .._base.route import Record
from .._base.space import space_traits
from .._core.numerics import Bounds
from .._core.tree import is_traced

_ROUNDS, _PARTS, _MOST_PARTED = 5, 16, 8192  # width

Intervals = list[tuple[Any, Any]]


def checked_level(name: str, level: float) -> float:
    """The level of the question with this name, which must be a concrete number."""
    level = checks.number("level", level)
    if is_traced(level):
        raise ValueError(f"{name} gives a list, so it needs a concrete level, outside jit.")
    return level


def checked_fraction(fraction: float) -> float:
    """The level of a crossing that is measured between two values of the curve."""
    if not 0 <= (fraction := checked_level("crossing", fraction)) <= 1:
        raise ValueError(
            "With between, the level is the fraction of the way from f(a) to f(b), so it must be "
            f"from 0 to 1, such as 0.5 for half way; got {printing.exact(fraction)}."
        )
    return fraction


def checked_anchors(band: Record, between: Any) -> tuple[Any, Any]:
    """The two inputs of `between`, which must be different points at which the band holds."""
    box, space = _one_axis(band), band.space
    if isinstance(between, str) or not isinstance(between, Collection) or len(between) != 2:
        raise ValueError(f"between must be two inputs (a, b), got {between!r}.")
    a, b = iter(between)
    points = [space_traits(space).points("between", each) for each in (a, b)]
    if is_traced(points) or any(np.size(each) != 1 for each in points):
        raise ValueError("between must be two single inputs (a, b), outside jit.")
    for given, each in zip((a, b), points, strict=True):
        located, error = band.result.locate(space, each)
        if np.isnan(located.t).any() or np.any(band.result.outside(error, located)):
            raise ValueError(f"between has {given}, which is outside the band's range {box}.")
    if np.array_equal(*points):
        raise ValueError(f"between must be two different inputs, got {a} twice.")
    return a, b


def _one_axis(band: Record) -> Box:
    box = band.box
    if not box.ordered:
        raise ValueError("A factor's levels have no order: compare band(levels) with the level.")
    if box.dimension > 1:
        raise ValueError("This needs one axis: compare band(x) with the level on a grid instead.")
    return box


def sides(
    band: Record, level: float, at: Callable[..., Bounds], over: Callable[..., Bounds]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Classify a grid of x, refined near the changes, as above (1), below (−1) or unsure (0).

    `at` bounds the curve at points, and `over` between two points. The result is the grid, the
    class of each point, and the class of each cell between two points.
    """
    box = _one_axis(band)

    def side(bounds: Bounds) -> Any:
        lower, upper = np.asarray(bounds, float)
        return (lower > level).astype(int) - (upper < level)

    (start,), (end,), breaks = box.lower, box.upper, band.breaks
    x = np.linspace(box.straight.lower[0], box.straight.upper[0], 1024 + int(16 * band.detail[0]))
    x = np.concatenate([[start], box.axis.back(x[1:-1]).clip(start, end), [end]])
    x = np.union1d(x, breaks[(start <= breaks) & (breaks <= end)])
    coarse, points, cells = x, side(at(x)), side(over(x[:-1], x[1:]))
    for _ in range(_ROUNDS):
        # A cell that is sure at an end, and not throughout, holds an edge of the answer.
        open_cells = np.flatnonzero((cells == 0) & ((points[:-1] != 0) | (points[1:] != 0)))
        if not 0 < len(open_cells) <= _MOST_PARTED * _PARTS:
            break
        parts = np.linspace(x[open_cells], x[open_cells + 1], _PARTS + 1, axis=1)
        inner, found = parts[:, 1:-1].ravel(), side(over(parts[:, :-1], parts[:, 1:]))
        places = np.repeat(open_cells + 1, _PARTS - 1)
        cells[open_cells] = found[:, 0]
        cells = np.insert(cells, places, found[:, 1:].ravel())
        x, points = np.insert(x, places, inner), np.insert(points, places, side(at(inner)))
    # Where a bound is within rounding of the level, the fine cells alternate by chance. So a sure
    # stretch counts only if it reaches a point of the first grid.
    stretch, on_grid = np.cumsum(np.diff(cells, prepend=cells[:1]) != 0), np.isin(x, coarse)
    reaches = np.isin(stretch, stretch[on_grid[:-1] | on_grid[1:]])
    return x, np.where(np.isin(x, breaks), points, 0), np.where(reaches, cells, 0)


def intervals(
    band: Record, x: np.ndarray, points: np.ndarray, cells: np.ndarray, side: int
) -> Intervals:
    """The maximal intervals whose class, from `sides`, is `side`."""
    held = np.zeros(2 * len(x) - 1, bool)
    held[1::2] = cells == side
    held[::2] = np.pad(held[1::2], (0, 1)) | np.pad(held[1::2], (1, 0))
    held[::2] |= (points == side) & (side != 0 or len(x) == 1)
    edges = np.flatnonzero(np.diff(held, prepend=False, append=False)) // 2
    return as_intervals(band.box, x[edges].reshape(-1, 2), outward=side == 0)


def as_intervals(box: Box, ends: np.ndarray, outward: bool) -> Intervals:
    """Pairs of numbers as the user's x. Times are rounded to whole ticks, outward or inward."""
    if not box.timed:
        return [(start, end) for start, end in ends.tolist()]
    times, direction = dates.from_seconds(ends, box.kind), np.array([-1, 1] if outward else [1, -1])
    short = direction * (dates.to_seconds("x", times) - ends) < 0
    return [(start, end) for start, end in times + np.where(short, direction, 0) if start <= end]
