"""Replicates on one grid, ready to be tested: from a wide table, or from long rows.

Proof: docs/proofs/replicates.md, "Which curve".
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base.positions import in_parts, origin_of, positions
from .._base.route import Record
from .._base.rows import Points
from .._base.units import first_fault
from .._core.numerics import AnyArray, Scalar, namespace, working, working_dtype
from .._core.status import Status
from .._core.tree import is_traced, on_host
from .bounds import Replicates
from .grids import Measurements, even_grid, measured_grid, shared_points
from .regrid import regrid
from .result import LongRows, ReplicateResult


class Gridded(NamedTuple):
    """One or two groups on one grid."""

    origin: AnyArray
    knots: Points
    groups: tuple[Replicates, ...]
    fault: AnyArray
    long: LongRows | None = None
    interpolated: bool = False
    x_error: Scalar = 0.0  # how far the knots may be off, if x was stored in a short float
    y_error: Scalar = 0.0  # how far the values may be off, if they are differences of paired runs
    names: AnyArray | None = None  # as in `ReplicateResult`, and so are the next two
    averaged: Any = np.int32(1)
    paired: bool = False

    @staticmethod
    def of(record: Record) -> "Gridded":
        """The data that a band of replicates was fitted to."""
        result, data = on_host((record.result, record.data))
        assert isinstance(result, ReplicateResult)
        knots = Points(result.knots[:, None], result.fine[..., None])
        parts = result.groups, result.status, result.long, result.interpolated
        runs = result.names, result.averaged, result.paired
        return Gridded(result.origin, knots, *parts, data.t_error[0], data.y_error, *runs)

    def at(self, kept: np.ndarray) -> "Gridded":
        """At only some of the points."""
        knots = jax.tree.map(lambda part: part[kept], self.knots)
        groups = jax.tree.map(lambda part: part[..., kept], self.groups)
        return self._replace(knots=knots, groups=groups)


def _group(values: Any) -> Replicates:
    """From values of shape (runs, points)."""
    if is_traced(values):
        return Replicates(jnp.zeros(values.shape[1]), working(values))
    reference = working(np.zeros(values.shape[1]))
    if not np.can_cast(values.dtype, working_dtype()):
        # The median, so that a run that diverges does not cost the others their digits.
        counts = np.sum(~np.isnan(values), axis=0)
        middle = np.take_along_axis(np.sort(values, 0), np.array([counts - 1, counts]) // 2, 0)
        reference = working(np.nan_to_num(np.clip(0, *middle)))
        values = values - reference.astype(float)
    return Replicates(reference, _aligned(values))


def _aligned(values: np.ndarray) -> np.ndarray:
    """A copy in the working precision, aligned in memory so that JAX on a CPU can share it."""
    room = np.empty(values.size + 16, working_dtype())
    copy = room[-room.ctypes.data % 64 // room.itemsize :][: values.size].reshape(values.shape)
    with np.errstate(over="ignore"):
        copy[...] = values
    return copy


def on_grid(x: AnyArray, *values: AnyArray) -> Gridded:
    """From each group's table. Concrete x must ascend, and traced x need only be distinct."""
    valid: Any = True
    if is_traced(x):
        order = jnp.argsort(jax.lax.stop_gradient(x))
        x, values = x[order], tuple(jnp.asarray(each)[:, order] for each in values)
        valid = jnp.isfinite(x).all() & (jnp.diff(x) > 0).all()
        x = jnp.where(jnp.isfinite(x), x, 0)
    for each in filter(is_traced, values):
        valid &= ~jnp.isinf(each).any()
    origin = origin_of(x, namespace(x).ones(len(x), bool))
    fault = first_fault((valid, Status.INVALID_DATA))
    return Gridded(origin, positions(x[:, None], origin), tuple(map(_group, values)), fault)


def from_rows(rows: Measurements, grid: np.ndarray | int | None) -> Gridded:
    """From long rows. `grid` is the points, or their number, or None for the default."""
    points = measured_grid(rows) if grid is None else grid
    x, y, ids, _ = rows = rows.observed()
    if not isinstance(points, np.ndarray):
        points, measured = even_grid([rows], points), False
    else:
        measured = grid is None or bool(np.isin(points, shared_points(rows)).all())
    if np.isin(x, points).all():
        return on_grid(points, regrid(rows, points, interpolate=False))
    if is_traced(y):
        parts: AnyArray = jnp.pad(working(y)[:, None], ((0, 0), (0, 2)))
    else:
        parts = np.stack(in_parts(y), 1)
    long = LongRows(np.stack(in_parts(x), 1), parts, ids.astype(np.int32))
    found = on_grid(points, regrid(rows, points, interpolate=not measured))
    return found._replace(long=long, interpolated=not measured)


def measurements(result: ReplicateResult) -> Measurements:
    """The long rows that a result for one group was fitted to."""
    (group,) = result.groups
    runs, xp = len(group.offsets), namespace(group)
    if (long := result.long) is not None:
        x, y = np.sum(long.x, axis=1, dtype=float), xp.sum(long.y, axis=1, dtype=float)
        return Measurements(x, y, np.asarray(long.ids), runs)
    x, y = result.sites(), xp.asarray(group.reference, float) + group.offsets
    ids = np.repeat(np.arange(runs), len(x))
    return Measurements(np.tile(x, runs), y.ravel(), ids, runs).observed()
