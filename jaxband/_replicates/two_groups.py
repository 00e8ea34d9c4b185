"""Compare two groups of replicates: choose the test, and the points at which it is run.

Proof: docs/proofs/replicates.md, "Two groups".
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base.route import Record, Request
from .._base.units import first_fault
from .._core.numerics import namespace
from .._core.status import Status, warn
from .._core.tree import is_traced, on_host, unchecked
from .bounds import Table
from .gridded import Gridded, measurements, on_grid
from .grids import LEAST_SHARED, even_grid, schedules_differ, shared_points
from .implied import Shifted
from .procedures import ShiftTest
from .regrid import regrid
from .result import ReplicateResult, replicate_test
from .route import allowing_for_rounding, solve

_DIFFERENT_SCHEDULES = (
    "The two groups were measured on plainly different schedules, and share too few x to be "
    "compared at those. Interpolation errs differently in each group, so where the curve bends "
    "the band can show a difference that is not there. Measure both groups at some of the same x."
)


def are_groups(*bands: Record) -> bool:
    """Whether each band was fitted to one group of replicates."""
    return all(isinstance(b.result, ReplicateResult) and len(b.result.groups) == 1 for b in bands)


def results_of(first: Record, second: Record) -> tuple[ReplicateResult, ReplicateResult]:
    """The results of two bands of replicates, on the host."""
    a, b = on_host((first.result, second.result))
    assert isinstance(a, ReplicateResult)
    assert isinstance(b, ReplicateResult)
    return a, b


def own_request(first: Record, second: Record, confidence: float | None) -> Request:
    """The first band's request, by default at the higher confidence that the two were asked for."""
    asked = max(each.asked for each in results_of(first, second))
    return Request(first.space, first.noise, first.method, confidence or asked)


def request(first: Record, second: Record, shift: bool, confidence: float | None) -> Request | None:
    """The joint test of two groups; None if there is none, so that their bands are subtracted."""
    a, b = results_of(first, second)
    own, other = replicate_test(first.noise), replicate_test(second.noise)
    if own.level != other.level:  # The difference of two different quantiles is not the shift.
        return None
    joint = own_request(first, second, confidence)
    alike = type(own) is type(other)
    if not shift:
        return joint if alike and own.unequal_groups else None
    sizes = tuple(len(group.offsets) for group in a.groups + b.groups)
    if alike and own.resists_outliers:  # The shift test works with means, so it is a last resort.
        points = max(len(a.knots), len(b.knots))
        if own.least_risk(sizes, points, joint.risk) <= joint.risk:
            return joint
    few = ShiftTest().least_risk(sizes, 1, joint.risk) > joint.risk
    return joint if few and alike and own.shifted_groups else joint._replace(noise=Shifted())


def _grid_of(result: ReplicateResult) -> tuple[jax.Array, ...]:
    return result.origin, result.knots, result.fine


def _common_points(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The points of both grids, with a warning if that leaves out nearly all of each."""
    start, end = max(own[0], other[0]), min(own[-1], other[-1])
    if start > end:
        raise ValueError("The two bands have no x in common.")
    common = np.intersect1d(own, other)
    coarser = min(np.sum((start <= grid) & (grid <= end)) for grid in (own, other))
    if 0 < len(common) < max(min(LEAST_SHARED, len(own), len(other)), coarser / 4):
        warn(
            f"The two groups share only {len(common)} of their x, and are compared at no others. "
            "Measure both groups at more of the same x."
        )
    return common


def solve_jointly(joint: Request, first: Record, second: Record) -> Record:
    """Test two independent groups together."""
    return solve(joint, *on_one_grid(first, second, replicate_test(joint.noise).relabels))


def on_one_grid(first: Record, second: Record, relabels: bool) -> tuple[Gridded, np.ndarray | None]:
    """Both groups at the x where both were measured, or else on one even grid.

    Also returns which of the points to show, if not all. `relabels` is as for `ReplicateTest`.
    """
    a, b = results_of(first, second)
    fault = first_fault((a.status == 0, a.status), (b.status == 0, b.status))
    interpolated = a.interpolated or b.interpolated
    one, two = Gridded.of(first), Gridded.of(second)
    shared = {
        "fault": fault,
        "x_error": namespace(one.x_error, two.x_error).maximum(one.x_error, two.x_error),
        "y_error": one.y_error + two.y_error,
        "averaged": namespace(a.averaged, b.averaged).maximum(a.averaged, b.averaged),
    }
    both = Gridded(one.origin, one.knots, a.groups + b.groups, interpolated=interpolated, **shared)
    if is_traced((_grid_of(a), _grid_of(b))):
        if len(a.knots) != len(b.knots):
            raise ValueError("Under jit, the two bands of replicates must have the same points.")
        same = jnp.array(jax.tree.map(jnp.array_equal, _grid_of(a), _grid_of(b))).all()
        fault = first_fault((fault == 0, fault), (same, Status.INVALID_DATA))
        return both._replace(fault=fault), None
    own, other = a.sites(), b.sites()
    if not interpolated and np.array_equal(own, other):
        return both, None

    rows = [measurements(a), measurements(b)]
    differ = schedules_differ(*rows)
    if not interpolated:
        points = _common_points(own, other)
    else:
        # Runs that were smoothed on request stay smoothed, unless that would bias the comparison.
        schedules = shared_points(rows[0]), shared_points(rows[1])
        points, alike = np.intersect1d(*schedules), np.array_equal(*schedules) and not differ
        if len(points) < LEAST_SHARED or (a.interpolated and b.interpolated and alike):
            points = points[:0]
    interpolated = not len(points)
    if interpolated:
        points = own
        if not np.array_equal(own, other):
            points = even_grid(rows, len(own) if len(own) == len(other) else None)
    elif relabels and not _planned(a, b):
        # With missing values, the points that both groups have depend on which run is in which
        # group. The permutation test needs a grid that does not, so it runs on those of either.
        grid = np.union1d(points, np.union1d(own, other))
        data = on_grid(grid, *(regrid(each, grid, False) for each in rows))
        return data._replace(**shared), np.isin(grid, points)
    data = on_grid(points, *(regrid(each, points, interpolated) for each in rows))
    data, shown = data._replace(interpolated=interpolated, **shared), None
    if interpolated:
        start, end = max(each.x.min() for each in rows), min(each.x.max() for each in rows)
        if not (shown := (start <= points) & (points <= end)).any():
            raise ValueError("The two bands have no x in common.")
        if differ:
            warn(_DIFFERENT_SCHEDULES)
    return data, shown


def _planned(*results: ReplicateResult) -> bool:
    """Whether the points that the groups share were fixed by design, and not by drop-out."""
    return any(result.interpolated for result in results) or all(
        result.groups[0].complete for result in results
    )


def at_common_points(first: Record, second: Record, same_scale: bool) -> tuple[Record, Record]:
    """Two bands that are to be subtracted, cut down to the points that both were measured at.

    Between its own points a band holds a chord and not the true curve. So on different grids,
    bands for one and the same curve could otherwise differ.
    """
    a, b = results_of(first, second)
    if is_traced((_grid_of(a), _grid_of(b))):
        return first, second
    own, other = first.breaks, second.breaks
    if same_scale and not (a.interpolated or b.interpolated):
        if np.array_equal(own, other):
            return first, second
        if len(common := _common_points(own, other)) > 1:
            return _at(first, np.isin(own, common)), _at(second, np.isin(other, common))
    if not (same_scale and np.array_equal(own, other)):
        warn(
            "The two bands are straight between different points, so where the curve bends their "
            "difference can exclude 0 though the true curves are equal. Fit both with the same "
            "grid and scale, at x where both groups were measured."
        )
    elif schedules_differ(measurements(a), measurements(b)):
        warn(_DIFFERENT_SCHEDULES)
    return first, second


def _at(band: Record, kept: np.ndarray) -> Record:
    """The same bounds at only some of the points."""
    result: Any = on_host(band.result)
    data = Gridded.of(band).at(kept)
    table = Table(result.lower[kept], result.upper[kept], result.estimate[kept])
    knots = result.knots[kept]
    fields = {"knots": knots, "fine": result.fine[kept], "ends": knots[np.array([0, -1])]}
    fields |= allowing_for_rounding(table, data)._asdict()
    result = unchecked(result, **fields, count=np.int32(len(knots)), groups=data.groups)
    return band._replace(result=result)
