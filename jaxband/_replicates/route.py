"""The route for replicated curves: one group's centre, or the difference of two groups'."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base.positions import in_parts, origin_of, positions
from .._base.route import Record, Request, Route, verdict
from .._base.rows import Data, Points, Rows
from .._base.units import first_fault
from .._core.fields import INTEGER, Part, array, listed, of_type, optional, part, within
from .._core.numerics import namespace, working, working_dtype
from .._core.stages import stage
from .._core.status import Status
from .._core.tree import is_traced, on_host
from .bounds import Replicates, Table
from .implied import Shifted
from .procedures import ShiftTest
from .regrid import choose_grid, reach, regrid
from .result import LongRows, ReplicateResult, replicate_test
from .wording import WORDING


class Gridded(NamedTuple):
    """One or two groups on one grid."""

    origin: Any
    knots: Points
    groups: tuple[Replicates, ...]
    fault: Any
    long: LongRows | None = None
    regridded: bool = False


def _group(values: Any) -> Replicates:
    """From values of shape (replicates, points)."""
    if is_traced(values):
        return Replicates(jnp.zeros(values.shape[1]), working(values), False)
    whole, reference = not np.isnan(values.min()), working(np.zeros(values.shape[1]))
    if not np.can_cast(values.dtype, working_dtype()):
        reference = working(np.nan_to_num(np.fmax.reduce(values, axis=0)))
        values = values - reference.astype(float)
    return Replicates(reference, _aligned(values), whole)


def _aligned(values: Any) -> Any:
    """A copy in the working precision, placed so that JAX on a CPU need not make another."""
    room = np.empty(values.size + 16, working_dtype())
    copy = room[-room.ctypes.data % 64 // room.itemsize :][: values.size].reshape(values.shape)
    with np.errstate(over="ignore"):
        copy[...] = values
    return copy


def on_grid(x: Any, *values: Any) -> Gridded:
    """For x of shape (points,). Concrete ones must ascend; traced ones need only be distinct."""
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


def from_rows(x: Any, y: Any, ids: Any, grid: Any) -> Gridded:
    """For concrete x and ids. `grid` is its points, or their number, or None."""
    grid = grid if np.ndim(grid) else choose_grid(x, ids, grid)
    found = on_grid(grid, regrid(x, y, ids, grid))
    if np.isin(x, grid).all():
        return found
    parts = (
        jnp.pad(working(y)[:, None], ((0, 0), (0, 2))) if is_traced(y) else np.stack(in_parts(y), 1)
    )
    long = LongRows(np.stack(in_parts(x), 1), parts, ids.astype(np.int32))
    return found._replace(long=long, regridded=True)


@stage()
def _finish(table: Table, fault: Array) -> tuple[Array, Table]:
    """The status; and the table, with an estimate where no replicate has a value too."""
    status = verdict(
        fault, jnp.array(False), jnp.where(jnp.isnan(table.upper - table.lower), jnp.nan, 0)
    )
    seen, places = ~jnp.isnan(table.estimate), jnp.arange(len(table.estimate), dtype=jnp.int32)
    last = jax.lax.cummax(jnp.where(seen, places, seen.argmax().astype(jnp.int32)))
    return status, table._replace(estimate=jnp.nan_to_num(table.estimate[last]))


def solve(request: Request, data: Gridded) -> Record:
    """Its `Data` has no rows: the result holds the replicates."""
    tested = replicate_test(request.noise).run(data.groups, request.risk, request.m, request.key)
    status, table = _finish(tested.table, data.fault)
    assert data.knots.floats is not None
    knots, fine = data.knots.t[:, 0], data.knots.floats[..., 0]
    result = ReplicateResult(
        status,
        data.origin,
        ends=knots[np.array([0, -1])],
        knots=knots,
        fine=fine,
        count=np.int32(len(knots)),  # type: ignore[arg-type]
        **table._asdict(),
        groups=data.groups,
        long=data.long,
        asked=request.confidence,
        regridded=data.regridded,
    )
    return request.answered(tested.risk, tested.m, no_rows(1), result)


def no_rows(dimension: int) -> Data:
    """The data of a band whose result holds all that there is."""
    zero, one = working(np.zeros(1)), working(1.0)
    rows = Rows(Points(working(np.zeros((1, dimension)))), zero, zero, zero)
    return Data(rows, working(np.zeros(dimension)), 0 * one, one, np.int32(0))


def _gridded(result: ReplicateResult, groups: tuple[Replicates, ...]) -> Gridded:
    knots = Points(result.knots[:, None], result.fine[..., None])
    return Gridded(result.origin, knots, groups, result.status, result.long, result.regridded)


def joint_request(
    first: Record, second: Record, shift: bool, confidence: float | None
) -> Request | None:
    """How to test the groups of two bands together; None if they cannot be."""
    a, b = first.result, second.result
    if not (isinstance(a, ReplicateResult) and isinstance(b, ReplicateResult)):
        return None
    if len(groups := a.groups + b.groups) > 2:
        return None
    request = Request(*first[:3], confidence or max(a.asked, b.asked))
    own, other = replicate_test(first.noise), replicate_test(second.noise)
    alike, sizes = type(own) is type(other), tuple(len(group.offsets) for group in groups)
    if not shift:
        return request if alike and own.unequal_groups else None
    few = ShiftTest().least_risk(sizes, 1, request.risk) > request.risk
    return request if few and alike and own.shifted_groups else request._replace(noise=Shifted())


def _rows_of(result: ReplicateResult) -> tuple[Any, Any, Any]:
    if result.long is None:
        (group,), x = result.groups, result.sites()
        y = (
            (group.reference + group.offsets)
            if is_traced(group)
            else np.add(group.reference, group.offsets, dtype=float)
        )
        rows = np.tile(x, len(y)), y.ravel(), np.repeat(np.arange(len(y)), len(x))
        return rows if is_traced(y) else tuple(part[~np.isnan(rows[1])] for part in rows)
    x, y, ids = result.long.x, result.long.y, np.asarray(result.long.ids)
    return (
        np.sum(x, axis=1, dtype=float),
        y.sum(axis=1) if is_traced(y) else np.sum(y, axis=1, dtype=float),
        ids,
    )


def together(first: Record, second: Record) -> Gridded:
    """Two groups on one grid: the points that they share, or else a new one."""
    a, b = on_host((first.result, second.result))
    assert isinstance(a, ReplicateResult)
    assert isinstance(b, ReplicateResult)
    grids = [(result.origin, result.knots, result.fine) for result in (a, b)]
    fault = first_fault((a.status == 0, a.status), (b.status == 0, b.status))
    both = _gridded(a, a.groups + b.groups)._replace(
        fault=fault, long=None, regridded=a.regridded or b.regridded
    )
    if is_traced(grids):
        if len(a.knots) != len(b.knots):
            raise ValueError("Under jit, the two bands of replicates must have the same points.")
        same = jnp.array([jnp.all(one == other) for one, other in zip(*grids, strict=True)]).all()
        return both._replace(fault=first_fault((fault == 0, fault), (same, Status.INVALID_DATA)))
    own, other = a.sites(), b.sites()
    start, end = max(own[0], other[0]), min(own[-1], other[-1])
    if start > end:
        raise ValueError("The two bands have no x in common.")
    kept = [(start <= x) & (x <= end) for x in (own, other)]
    if not np.array_equal(own[kept[0]], other[kept[1]]):
        rows = [_rows_of(result) for result in (a, b)]
        ends = np.array([reach(x, ids) for x, _, ids in rows]).clip(start, end)
        grid = np.unique(
            np.linspace(ends[:, 0].max(), ends[:, 1].min(), max(2, min(map(np.sum, kept))))
        )
        return on_grid(grid, *(regrid(*each, grid) for each in rows))._replace(
            fault=fault, regridded=True
        )
    groups = [_columns(group, mask) for group, mask in zip(both.groups, kept, strict=True)]
    seen = np.ones(len(groups[0].reference), bool)
    if not is_traced(groups):  # A point at which only one group has values would give it away.
        seen = np.all([~np.isnan(group.offsets).all(axis=0) for group in groups], axis=0)
        groups = [
            Replicates(
                g.reference,
                np.where(seen, g.offsets, np.nan).astype(g.offsets.dtype),
                g.whole and bool(seen.all()),
            )
            for g in groups
        ]
    return both._replace(
        knots=jax.tree.map(lambda part: part[kept[0]], both.knots), groups=tuple(groups)
    )


def _columns(group: Replicates, kept: Any) -> Replicates:
    return Replicates(group.reference[kept], group.offsets[:, kept], group.whole)


def _again(record: Record, request: Request) -> Record:
    assert isinstance(record.result, ReplicateResult)
    return solve(request, _gridded(record.result, record.result.groups))


ROUTE = Route(
    pairs="",
    takes=lambda *_: False,  # `fit_replicates` and `compare` are the ways in.
    solve=solve,  # type: ignore[arg-type]
    again=_again,
    wording=WORDING,
    result="replicates",
    parts={  # g counts the points, and l the long rows.
        "replicates": Part(
            ReplicateResult,
            status=INTEGER,
            origin=array(finite=True),
            ends=array("2"),
            knots=array("g"),
            fine=array("g2"),
            count=INTEGER,
            lower=array("g"),
            upper=array("g"),
            estimate=array("g"),
            groups=listed(part("group")),
            long=optional(part("long rows")),
            asked=within(0, 1),
            regridded=of_type(bool),
        ),
        "group": Part(Replicates, reference=array("g"), offsets=array("*g"), whole=of_type(bool)),
        "long rows": Part(
            LongRows, x=array("l3", finite=True), y=array("l3"), ids=array("l", integer=True)
        ),
    },
)
