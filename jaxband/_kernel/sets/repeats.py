"""Find the inputs at which many rows repeat. The tube bounds the curve there as at a grid node.

Any choice that does not depend on y is valid, and affects only the width.
Proof: docs/proofs/whole.md, "Repeated inputs".
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._base.rows import Rows
from ..._core.numerics import AnyArray, namespace, working
from ..._core.tree import is_traced, on_host
from ..row_order import order_key

_SLOTS = (8, 32, 128)  # width
_ROWS_PER_SLOT, _LEAST_ROWS = 12, 4  # width
_MOST_SORTED = 8192  # cost
"""XLA sorts slowly, so of more traced inputs than this a random sample is searched."""


def _sorted_inputs(rows: Rows, key: Array) -> tuple[AnyArray, AnyArray]:
    """The inputs in order, with those of weight 0 last; and the number of the others."""
    t, present = on_host((rows.points.t, rows.weight > 0))
    xp = namespace(t, present)
    if xp is jnp:
        t = jax.lax.stop_gradient(jnp.asarray(t))
        if len(t) > _MOST_SORTED:
            chosen = jax.random.randint(
                order_key(order_key(key)), (_MOST_SORTED,), 0, len(t), jnp.int32
            )
            t, present = t[chosen], jnp.asarray(present)[chosen]
    t = xp.where(present[:, None], t, 2)
    return xp.sort(t, axis=0) if t.shape[1] == 1 else t[xp.lexsort(t.T)], present.sum()


def _slots(t: np.ndarray, features: int) -> int:
    """How many inputs to keep: more if the distinct ones are too few to determine the curve."""
    sites = 1 + np.count_nonzero((t[1:] != t[:-1]).any(axis=1))
    if sites > min(2 * features, _SLOTS[-1], len(t) / _LEAST_ROWS):
        return _SLOTS[0]
    return next(slots for slots in _SLOTS if slots >= sites)


def find_repeats(rows: Rows, features: int, key: Array) -> AnyArray:
    """The most repeated inputs, shape (slots, dimension). An unused slot holds the first node."""
    t, count = _sorted_inputs(rows, key)
    slots = _SLOTS[0] if is_traced(t) else _slots(np.asarray(t)[:count], features)
    # An input is counted by how many of these evenly spaced quantiles fall on it.
    xp, size = namespace(t), _ROWS_PER_SLOT * slots
    ranks = xp.floor(working((np.arange(size) + 0.5) / size) * working(count)).astype(np.int32)
    t, new = t[ranks], xp.diff(ranks, prepend=-1) > 0
    same = (t[:, None] == t[None]).all(axis=-1) & new[None]
    counts = xp.where(same.argmax(axis=1) == xp.arange(len(t)), same.sum(axis=1), 0)
    best = xp.argsort(-counts, stable=True)[:slots]
    return working(xp.where(counts[best, None] >= _LEAST_ROWS, t[best], -1))
