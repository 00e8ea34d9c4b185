"""Rows that lie far outside the range of the space. Naming them is a heuristic."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._spaces.base import Space

_MOST_NAMED = 8
_MOST_ROWS = 100_000


def neighbour_spread(x: Any, y: Any) -> float:
    """A robust standard deviation of the noise, from the steps between neighbours in x."""
    stride = 1 + len(y) // _MOST_ROWS
    order = np.argsort(np.asarray(x, float).reshape(len(y), -1)[::stride, 0], kind="stable")
    return float(np.median(np.abs(np.diff(y[::stride][order])))) / 0.954 if len(y) > 1 else 0.0


def far_rows(x: Any, y: Any, space: Space) -> NDArray[np.intp]:
    """Indices of the rows past twice the space's reach plus ten times the noise."""
    excess = np.abs(y - float(space.center)) - 2 * float(space._scale)
    return np.flatnonzero(excess > (10 * neighbour_spread(x, y) if excess.max() > 0 else 0))


def describe_by_index(rows: Any, y: Any, space: Space) -> str:
    """Name far rows of arrays."""
    return describe(rows, y[rows], space, "index", "drop those rows")


def describe(
    places: Sequence[int], values: Any, space: Space, place: str, cure: str, digits: int = 6
) -> str:
    """Name far rows. `place` is the word for where one is, and `cure` may hold {value}."""
    named = ", ".join(
        map(str, [*places[:_MOST_NAMED], *["and more"] * (len(places) > _MOST_NAMED)])
    )
    distinct, counts = np.unique(values, return_counts=True)
    value = f"{distinct[counts.argmax()]:.{digits}g}"
    text = (
        f"{len(places):,} row(s) lie far outside {float(space.center):g} ± "
        f"{float(space._scale):g}, at {place} {named}. "
    )
    if 2 * counts.max() > len(places):
        return f"{text}If {value} marks no value, {cure.format(value=value)}."
    return f"{text}Check them, and the center and amplitude."
