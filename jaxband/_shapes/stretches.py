"""Sort the rows by x, cut them into cells, and list the stretches of cells that are tested.

A site is a distinct x. A cell holds whole sites, so the order of tied rows never matters, and its
first x is a knot. All of this depends on the inputs alone. Proof: docs/proofs/shapes.md, section 1.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from .._base.positions import well_separated
from .._base.rows import Rows
from .._core.numerics import AnyArray, epsilon, namespace, working
from .._core.stages import pad
from .._core.tree import Node, is_traced

_STARTS = 8  # width
"""Stretches of one length start at this many evenly spaced cells within that length."""


class Extents(NamedTuple):
    """Where each block's rows lie, when a row stands for the mean of a block."""

    centroid: Array
    variance: Array  # of t
    last: Array  # its last t
    single: Array  # whether it has one x
    independent: Array  # (): false if all the rows lie in one block, which proves nothing


class Ordered(NamedTuple):
    """Rows in the order of x. Those of no weight come last."""

    t: Any  # (n,)
    fine: Any  # (n, 2): the two corrections to t, as in `positions`
    y: Any
    error: Any
    weight: Any
    by_y: Any  # the rows in the order of y; None if the test has no use for it
    extents: Extents | None = None
    t_error: Any = None  # how far each row's true position may be from t; None if it is exact

    @staticmethod
    def of(rows: Rows, length: int, ranked: bool) -> "Ordered":
        """Sort the rows, on the host if they are concrete, and pad them to `length`."""
        t, fine, absent = rows.points.t[:, 0], rows.points.floats[..., 0], rows.weight <= 0
        if is_traced((t, absent)):
            order: Any = jnp.lexsort(stop_gradient((fine[:, 1], fine[:, 0], t, absent)))
        else:
            exact = t.astype(float) + fine[:, 0] + fine[:, 1] if t.dtype == np.float32 else t
            order = np.argsort(np.where(absent, np.inf, exact))
        columns = t, fine, rows.y, rows.error, rows.weight
        taken = [namespace(order, column).asarray(column)[order] for column in columns]
        if length > len(t):
            taken = pad(taken, length)
        y = taken[2]
        by_y = (
            (jnp.argsort(stop_gradient(y)) if is_traced(y) else np.argsort(y)) if ranked else None
        )
        return Ordered(*taken[:5], None if by_y is None else by_y.astype(np.int32))  # type: ignore[call-arg]

    def stored_within(self, error: AnyArray, ends: AnyArray) -> "Ordered":
        """These rows, with the storage error of their x unless their sites are well separated.

        A row that this error has put outside the domain's `ends` is moved back to the nearer end.
        """
        if not (is_traced(error) or error):
            return self
        xp = namespace(self.t, self.weight, error, ends)
        t = xp.where(self.weight > 0, self.t, self.t[0])
        error = xp.where(well_separated(t, error), 0 * error, error)
        if not (is_traced(error) or error):
            return self
        return self._replace(t=xp.where(error > 0, xp.clip(self.t, *ends), self.t), t_error=error)

    @property
    def new_site(self) -> Array:
        """Whether each row has weight, and an x that differs from that of the one before."""
        keys = stop_gradient(jnp.column_stack([self.t, self.fine]))
        return (keys != jnp.roll(keys, 1, axis=0)).any(axis=1).at[0].set(True) & (self.weight > 0)


@functools.cache
def _family(size: int, longest: int) -> tuple[Any, Any, Any]:
    """The stretches for `size` cells: their lengths, first cells and indices into the lengths."""
    powers = np.sqrt(2) ** np.arange(2 * size.bit_length() + 1)
    lengths = np.unique(np.minimum(powers.round(), min(size, longest))).astype(np.int32)
    firsts = [np.arange(0, size - k + (step := -(-k // _STARTS)), step) for k in lengths]
    kinds = np.repeat(np.arange(len(lengths)), list(map(len, firsts)))
    return lengths, np.concatenate(firsts).astype(np.int32), kinds.astype(np.int32)


class Cells(Node):
    """A fixed number of cells, of which `count` are in use. The last site is a cell of its own."""

    edges: Array  # (size + 1,): the first row of each, and the number of rows
    count: Array
    knots: Array  # (size,); those not in use repeat the last
    fine: Array  # (size, 2): as for `Ordered`
    single: Array  # (size,): whether all its rows have one x
    cell: Array  # (n,): the cell of each row
    new_site: Array  # (n,): whether a row's x differs from that of the one before
    t_error: Array | None  # as for `Ordered`

    @staticmethod
    def of(rows: Ordered, size: int, paired: bool) -> "Cells":
        """Give each site its own cell if there is room. `paired` asks for several rows a cell."""
        places = jnp.arange(len(rows.t), dtype=jnp.int32)
        total = jnp.sum(rows.weight > 0, dtype=jnp.int32)
        new = rows.new_site
        sites = jnp.cumsum(new, dtype=jnp.int32)
        # Without room, the rows are cut into equal shares. A site starts a cell if it is the first
        # to start in its share, or if it fills a whole share and so deserves a cell of its own.
        wanted = jnp.minimum(size - 1, jnp.maximum(total // 2, 1) if paired else size)
        share = -(-total // wanted)
        before = jax.lax.cummax(jnp.where(jnp.roll(new, 1), places - 1, -1).at[0].set(-share))
        step = jnp.maximum(share, 1)
        long = sites == sites[jnp.minimum((places // step + 2) * step - 1, len(places) - 1)]
        first = new & (
            (places // step > before // step) | (long & ((places // step + 2) * step <= total))
        )
        one_site_each = (sites[-1] <= size) & ((4 * sites[-1] <= 3 * total) | (not paired))
        first = jnp.where(one_site_each, new, first | (new & (sites == sites[-1])))
        number = jnp.cumsum(first, dtype=jnp.int32)
        edges = jnp.searchsorted(number, jnp.arange(1, size + 2, dtype=jnp.int32))
        edges = jnp.minimum(edges, total).astype(jnp.int32)
        start, end = (
            jnp.clip(e, 0, jnp.maximum(total - 1, 0)) for e in (edges[:-1], edges[1:] - 1)
        )
        single = sites[start] == sites[end]
        if rows.extents is not None:
            single &= rows.extents.single[end]
        cell = jnp.maximum(number - 1, 0)
        knots = rows.t[start], rows.fine[start]
        return Cells(edges, number[-1], *knots, single, cell, new, rows.t_error)

    @property
    def size(self) -> int:
        return len(self.knots)

    @property
    def used(self) -> Array:
        return jnp.arange(self.size, dtype=jnp.int32) < self.count

    @property
    def reach(self) -> Array:
        """The largest |t|, which sets the rounding error of a position."""
        return stop_gradient(jnp.abs(self.knots).max())

    @property
    def row_reach(self) -> Array:
        """`reach`, enlarged so that its rounding allowance also covers the rows' storage error."""
        return self.reach if self.t_error is None else self.reach + self.t_error / (7 * epsilon())

    @property
    def row_reach_squared(self) -> Array:
        """The counterpart of `row_reach` for the error of t²."""
        return self.row_reach * (self.reach if self.t_error is None else self.reach + self.t_error)

    def enclosing_knots(self) -> tuple[Array, Array]:
        """For a row stored at each knot, the nearest knots that surely enclose its true x.

        Where there is no such knot, the index is `size`.
        """
        index = jnp.arange(self.size, dtype=jnp.int32)
        if self.t_error is None:
            return index, index
        knots = stop_gradient(self.knots)
        error = self.t_error + epsilon() * self.reach
        before = jnp.searchsorted(knots, knots - error, side="right") - 1
        before, after = before % (self.size + 1), jnp.searchsorted(knots, knots + error)
        return jnp.where(self.t_error > 0, before, index), jnp.where(self.t_error > 0, after, index)


class Stretches(Node):
    """Runs of cells, with lengths that grow by √2. One that is not in use has no rows."""

    first: Array  # its first cell
    end: Array  # the cell after its last
    rows: Array  # how many it holds
    share: Array  # its share of the risk

    @staticmethod
    def of(cells: Cells, longest: int, best: float) -> "Stretches":
        """Most of the risk goes to stretches of about n^`best` rows, which tend to be tightest."""
        lengths, first, kind = _family(cells.size, longest)
        length, total = lengths[kind], cells.edges[-1].astype(float)
        shorter = np.append(0, lengths[:-1])[kind]
        used = (first + length < cells.count + -(-length // _STARTS)) | (
            (first == 0) & (shorter < cells.count)
        )
        used &= first < cells.count
        end = jnp.where(used, jnp.minimum(first + length, cells.count), first)
        typical = working(lengths) * total / jnp.maximum(cells.count, 1)
        weight = (1 + jnp.log(jnp.maximum(typical, 1) / jnp.maximum(total, 1) ** best) ** 2) ** -1.5
        counts = jax.ops.segment_sum(used.astype(float), kind, len(lengths))
        weight = jnp.where(counts > 0, weight, 0)
        share = weight / (jnp.sum(weight) * (1 + 64 * epsilon()) + 1e-30) / jnp.maximum(counts, 1)
        rows = cells.edges[end] - cells.edges[first]
        return Stretches(jnp.asarray(first), end, rows, jnp.where(used, share[kind], 0))

    def sums(self, running: Array) -> Array:
        """Each stretch's sum, from running sums at the cells' edges, of shape (size + 1, ...)."""
        return running[self.end] - running[self.first]

    def enclosing_knots(self, cells: Cells) -> tuple[Array, Array]:
        """The nearest knots that have all of a stretch's rows between them, or `cells.size`."""
        first, last = self.first, self.end - cells.single[jnp.maximum(self.end - 1, 0)]
        if cells.t_error is None:
            return first, last
        before, after = cells.enclosing_knots()
        return before[first], after[last]
