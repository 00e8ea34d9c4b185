"""The inputs at which many rows repeat. The tube bounds the curve at those as at a grid node.

They are chosen from the inputs alone, and any choice is valid: it affects only the width.
"""

from typing import Any

import jax
import numpy as np

from ..._base.rows import Rows
from ..._core.numerics import namespace, working
from ..._core.tree import is_traced

_SLOTS = (8, 32, 128)  # width
_ROWS_PER_SLOT, _LEAST_ROWS = 12, 4  # width
_GOLDEN = (5**0.5 - 1) / 2  # width


def _some_inputs(rows: Rows, count: int) -> tuple[Any, Any]:
    """One input from each of `count` equal runs of the rows, and whether it is a new row."""
    t, present = rows.points.t, rows.weight > 0
    xp = namespace(t, present)
    places = xp.cumsum(present)
    # Uneven steps, so that no period in the order of the rows hides a site.
    shares = working((np.arange(count) + np.arange(count) * _GOLDEN % 1) / count)
    wanted = xp.floor(shares * working(places[-1])).astype(places.dtype) + 1
    chosen = xp.minimum(xp.searchsorted(places, wanted), len(t) - 1)
    return xp.asarray(t)[chosen], xp.diff(wanted, prepend=0) > 0


def _slots(rows: Rows, features: int) -> int:
    """More slots for a design of many sites that are still too few to fix the curve."""
    if is_traced((rows.points.t, rows.weight)):
        return _SLOTS[0]
    t = np.asarray(rows.points.t)[np.asarray(rows.weight) > 0][:8192]
    sites = len(np.unique(t @ np.sqrt(np.arange(2, 2 + t.shape[1]))))
    if sites > min(2 * features, _SLOTS[-1], len(t) / _LEAST_ROWS):
        return _SLOTS[0]
    return next(slots for slots in _SLOTS if slots >= sites)


def find_repeats(rows: Rows, features: int) -> Any:
    """The most repeated inputs, shape (slots, dimension). An idle slot holds the first node."""
    slots = _slots(rows, features)
    t, new = _some_inputs(rows, _ROWS_PER_SLOT * slots)
    xp = namespace(t, new)
    t = t if xp is np else jax.lax.stop_gradient(t)
    same = (t[:, None] == t[None]).all(axis=-1) & new[None]
    counts = xp.where(same.argmax(axis=1) == xp.arange(len(t)), same.sum(axis=1), 0)
    best = xp.argsort(-counts, stable=True)[:slots]
    return working(xp.where(counts[best, None] >= _LEAST_ROWS, t[best], -1))
