"""The route for replicates: test one or two groups on a grid, and store the result.

Proof: docs/proofs/replicates.md.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base.knots import SAVED_KNOTS, around_moved_knots
from .._base.route import Record, Request, Route, verdict
from .._base.rows import Data, Points, Rows
from .._core.fields import INTEGER, Part, array, listed, of_type, optional, part, within
from .._core.numerics import AnyArray, Scalar, working
from .._core.stages import stage
from .._core.tree import is_traced, on_host
from .bounds import Replicates, Table
from .gridded import Gridded
from .result import LongRows, ReplicateResult, replicate_test
from .wording import WORDING


@stage()
def _finish(table: Table, fault: AnyArray) -> tuple[Array, Table]:
    """The status; and the table, with the estimate carried over points where no run has a value."""
    status = verdict(
        fault, jnp.array(False), jnp.where(jnp.isnan(table.upper - table.lower), jnp.nan, 0)
    )
    seen, places = ~jnp.isnan(table.estimate), jnp.arange(len(table.estimate), dtype=jnp.int32)
    last = jax.lax.cummax(jnp.where(seen, places, seen.argmax().astype(jnp.int32)))
    return status, table._replace(estimate=jnp.nan_to_num(table.estimate[last]))


@stage()
def _around_moved_knots(table: Table, knots: AnyArray, x_error: Scalar) -> Table:
    bounds = around_moved_knots(table[:2], jnp.asarray(knots), jnp.asarray(x_error))
    return Table(*bounds, table.estimate)


def allowing_for_rounding(table: Table, data: Gridded) -> Table:
    """The table, widened for the rounding of x and y in storage. Proof: docs/proofs/axes.md."""
    if is_traced(data.y_error) or data.y_error:
        lower, upper, estimate = on_host(table)
        table = Table(lower - data.y_error, upper + data.y_error, estimate)
    if not (is_traced(data.x_error) or data.x_error):
        return table
    return _around_moved_knots(table, data.knots.t[:, 0], working(data.x_error))


def solve(request: Request, data: Gridded, shown: np.ndarray | None = None) -> Record:
    """Test at all the points, and keep those that are `shown`. The result holds the replicates."""
    tested = replicate_test(request.noise).run(data.groups, request.risk, request.m, request.key)
    table = tested.table
    if shown is not None:
        data, table = data.at(shown), Table(*(column[shown] for column in on_host(table)))
    status, table = _finish(table, data.fault)
    table = allowing_for_rounding(table, data)
    assert data.knots.floats is not None
    knots, fine = data.knots.t[:, 0], data.knots.floats[..., 0]
    result = ReplicateResult(
        status,
        data.origin,  # type: ignore[arg-type]
        ends=knots[np.array([0, -1])],
        knots=knots,
        fine=fine,
        count=np.int32(len(knots)),  # type: ignore[arg-type]
        **table._asdict(),
        groups=data.groups,
        long=data.long,
        asked=request.confidence,
        interpolated=data.interpolated,
        names=data.names,
        averaged=data.averaged,
        paired=data.paired,
    )
    rows = no_rows(1)._replace(t_error=working(data.x_error)[None], y_error=working(data.y_error))
    return request.answered(tested.risk, tested.m, rows, result)


def no_rows(dimension: int) -> Data:
    """Placeholder data, for a band whose result holds its own."""
    zero, one = working(np.zeros(1)), working(1.0)
    rows = Rows(Points(working(np.zeros((1, dimension)))), zero, zero, zero)
    return Data(rows, working(np.zeros(dimension)), 0 * one, one, np.int32(0))


def _again(record: Record, request: Request) -> Record:
    return solve(request, Gridded.of(record))


ROUTE = Route(
    takes=lambda *_: False,  # `fit_replicates` and `compare` are the ways in.
    solve=solve,  # type: ignore[arg-type]
    again=_again,
    wording=WORDING,
    result="replicates",
    parts={  # g counts the points, and l the long rows.
        "replicates": Part(
            ReplicateResult,
            **SAVED_KNOTS,
            lower=array("g"),
            upper=array("g"),
            estimate=array("g"),
            groups=listed(part("group")),
            long=optional(part("long rows")),
            asked=within(0, 1),
            regridded=("interpolated", of_type(bool)),
            names=optional(array("**", integer=True)),
            averaged=INTEGER,
            paired=of_type(bool),
        ),
        "group": Part(
            Replicates,
            lambda _, reference, offsets, complete: Replicates(reference, offsets),
            reference=array("g"),
            offsets=array("*g"),
            whole=("complete", of_type(bool)),
        ),
        "long rows": Part(
            LongRows, x=array("l3", finite=True), y=array("l3"), ids=array("l", integer=True)
        ),
    },
)
