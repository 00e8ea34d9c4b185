"""Turn long rows into a table with one row for each run and one column for each point.

Either the values measured at the points are taken as they are, or each run is interpolated: its
rows are joined by straight lines, and its value at a point is that of its least-squares line over
one step of the grid around the point. Proof: docs/proofs/replicates.md, "Which curve".
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from .._core.numerics import AnyArray, namespace, working
from .._core.tree import is_traced
from .grids import Measurements

_MOST_VALUES = 2e8  # cost


class _Entries(NamedTuple):
    """A sparse matrix that maps a run's values at its distinct x (sites) to the grid's points."""

    point: np.ndarray
    site: np.ndarray
    weight: np.ndarray


def _fitted_lines(sites: np.ndarray, grid: np.ndarray) -> _Entries:
    """The weights that interpolate one run at the points within its range."""
    gaps = np.diff(grid, prepend=-np.inf, append=np.inf)
    points = np.flatnonzero((sites[0] <= grid) & (grid <= sites[-1]))
    at, length = grid[points], np.minimum(np.minimum(gaps[:-1], gaps[1:])[points], np.ptp(sites))
    if len(sites) == 1:
        return _Entries(points, 0 * points, np.ones(len(points)))
    # Near an end of the run, the window of one step moves inward so that it stays in range.
    middle = np.clip(at, sites[0] + length / 2, sites[-1] - length / 2)
    first = (np.searchsorted(sites, middle - length / 2, "right") - 1).clip(0, len(sites) - 2)
    counts = np.searchsorted(sites, middle + length / 2).clip(first + 1, len(sites) - 1) - first
    own = np.repeat(np.arange(len(points)), counts)
    piece = np.arange(len(own)) - np.repeat(np.cumsum(counts) - counts - first, counts)
    left, right, at = (
        (part - middle[own]) / length[own] for part in (sites[piece], sites[piece + 1], at[own])
    )
    start, end = np.maximum(left, -0.5), np.minimum(right, 0.5)
    # The regression weight and the run are both linear on a piece, so Simpson's rule is exact.
    u = np.array([start, (start + end) / 2, end])
    mass = np.array([[1], [4], [1]]) / 6 * (end - start) * (1 + 12 * at * u)
    later = np.sum(mass * (u - left) / (right - left), axis=0)
    weight = np.append(mass.sum(axis=0) - later, later)
    weight /= np.bincount(np.tile(own, 2), weight)[np.tile(own, 2)]
    return _Entries(np.tile(points[own], 2), np.append(piece, piece + 1), weight)


def _summed(values: AnyArray, index: np.ndarray, size: int) -> Any:
    if is_traced(values):
        return jax.ops.segment_sum(values, index, size)
    return np.bincount(index, values, size)


def _averaged(values: AnyArray, index: np.ndarray, size: int) -> Any:
    """The mean of the values at each index, leaving out NaN; NaN where there are none."""
    xp = namespace(values)
    present = ~xp.isnan(values)
    counts = _summed(present.astype(values.dtype), index, size)
    means = _summed(xp.where(present, values, 0), index, size) / xp.maximum(counts, 1)
    return xp.where(counts > 0, means, np.nan)


def regrid(rows: Measurements, grid: np.ndarray, interpolate: bool) -> AnyArray:
    """Shape (runs, points), with NaN where a run has no value. Its rows at one x are averaged."""
    if (size := rows.runs * len(grid)) > _MOST_VALUES:
        raise ValueError(
            f"{rows.runs:,} replicates at {len(grid):,} points pass the limit of {_MOST_VALUES:g} "
            "values: check the labels, or use a coarser grid."
        )
    table: AnyArray
    if interpolate:
        table = _interpolated(rows, grid)
    else:
        x, y, ids, _ = rows.take(np.isin(rows.x, grid))
        table = _averaged(y, ids.astype(np.int64) * len(grid) + np.searchsorted(grid, x), size)
    return table.reshape(rows.runs, len(grid))


def _interpolated(rows: Measurements, grid: np.ndarray) -> Any:
    """The cells of the table, run after run."""
    x, y, ids, runs = rows.take(np.lexsort((rows.x, rows.ids)))
    new = np.append(True, (np.diff(x) != 0) | (np.diff(ids) != 0))
    sites, means = x[new], _averaged(y, np.cumsum(new) - 1, int(new.sum()))
    edges, parts = np.searchsorted(ids[new], np.arange(runs + 1)), []
    for k in np.flatnonzero(np.diff(edges)):
        own = _fitted_lines(sites[edges[k] : edges[k + 1]], grid)
        parts.append((k * len(grid) + own.point, edges[k] + own.site, own.weight))
    cell, site, weight = map(np.concatenate, zip(*parts, strict=True))
    absent = np.where(np.bincount(cell, minlength=runs * len(grid)) > 0, 0, np.nan)
    cast = working if is_traced(y) else np.asarray
    return _summed(cast(weight) * means[site], cell, runs * len(grid)) + cast(absent)
