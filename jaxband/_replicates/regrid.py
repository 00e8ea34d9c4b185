"""Bring replicates, each at its own x, to one grid. The map depends on the inputs alone.

A replicate is its rows joined by straight lines. Its value at a point of the grid is that of the
line which fits it best over one step of the grid around the point.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from .._core.numerics import working
from .._core.tree import is_traced
from .._kernel.features.basis import Floats

_USUAL_POINTS, _AT_THE_ENDS = 50, 8  # width
"""The default grid; and how many replicates must reach a place for the grid to span it."""
_MOST_VALUES = 2e8  # cost


def _shared(x: Floats, ids: Any) -> Floats | None:
    """The distinct x, if most replicates have most of those within their own range."""
    sites, place = np.unique(x, return_inverse=True)
    first, last = np.full(ids.max() + 1, len(sites)), np.full(ids.max() + 1, -1)
    np.minimum.at(first, ids, place)
    np.maximum.at(last, ids, place)
    filled = len(np.unique(ids.astype(np.int64) * len(sites) + place))
    dense = filled >= 0.8 * np.sum((last - first + 1).clip(0)) and filled >= min(
        2, len(first)
    ) * 0.75 * len(sites)
    return sites if dense else None


def reach(x: Floats, ids: Any) -> tuple[float, float]:
    """The range of x in which there are enough replicates."""
    starts, ends = np.full(ids.max() + 1, np.inf), np.full(ids.max() + 1, np.inf)
    np.minimum.at(starts, ids, x)
    np.minimum.at(ends, ids, -x)
    for enough in range(min(_AT_THE_ENDS, len(np.unique(ids))), 0, -1):
        start, end = np.sort(starts)[enough - 1], -np.sort(ends)[enough - 1]
        if start < end:
            break
    return float(start), float(end)


def choose_grid(x: Floats, ids: Any, points: int | None) -> Floats:
    """So many even points. By default the x that the replicates share, if they do."""
    if points is None and (sites := _shared(x, ids)) is not None:
        return sites
    usual = min(_USUAL_POINTS, max(2, int(np.median(np.bincount(ids)))))
    return np.unique(np.linspace(*reach(x, ids), points or usual))


class _Entries(NamedTuple):
    """A sparse matrix from a replicate's distinct x to the grid."""

    point: Any
    site: Any
    weight: Floats


def _fitted_lines(sites: Floats, grid: Floats) -> _Entries:
    gaps = np.diff(grid, prepend=-np.inf, append=np.inf)
    points = np.flatnonzero((sites[0] <= grid) & (grid <= sites[-1]))
    at, length = grid[points], np.minimum(np.minimum(gaps[:-1], gaps[1:])[points], np.ptp(sites))
    if len(sites) == 1:
        return _Entries(points, 0 * points, np.ones(len(points)))
    # Near an end of the replicate the step moves inward.
    middle = np.clip(at, sites[0] + length / 2, sites[-1] - length / 2)
    first = (np.searchsorted(sites, middle - length / 2, "right") - 1).clip(0, len(sites) - 2)
    counts = np.searchsorted(sites, middle + length / 2).clip(first + 1, len(sites) - 1) - first
    own = np.repeat(np.arange(len(points)), counts)
    piece = np.arange(len(own)) - np.repeat(np.cumsum(counts) - counts - first, counts)
    left, right, at = (
        (part - middle[own]) / length[own] for part in (sites[piece], sites[piece + 1], at[own])
    )
    start, end = np.maximum(left, -0.5), np.minimum(right, 0.5)
    # The kernel and the replicate are both straight on a piece, so Simpson's rule is exact.
    u = np.array([start, (start + end) / 2, end])
    mass = np.array([[1], [4], [1]]) / 6 * (end - start) * (1 + 12 * at * u)
    later = np.sum(mass * (u - left) / (right - left), axis=0)
    weight = np.append(mass.sum(axis=0) - later, later)
    weight /= np.bincount(np.tile(own, 2), weight)[np.tile(own, 2)]
    return _Entries(np.tile(points[own], 2), np.append(piece, piece + 1), weight)


def _summed(values: Any, index: Any, size: int) -> Any:
    if is_traced(values):
        return jax.ops.segment_sum(values, index, size)
    return np.bincount(index, values, size)


def regrid(x: Floats, y: Any, ids: Any, grid: Floats) -> Any:
    """Shape (replicates, points), with NaN where one has no value. Rows at one x are averaged."""
    count, cast = int(ids.max()) + 1, working if is_traced(y) else np.asarray
    if count * len(grid) > _MOST_VALUES:
        raise ValueError(
            f"{count:,} replicates at {len(grid):,} points pass the limit of {_MOST_VALUES:g} "
            "values: check the labels, or use a coarser grid."
        )
    order = np.lexsort((x, ids))
    new = np.append(True, (np.diff(x[order]) != 0) | (np.diff(ids[order]) != 0))
    sites, owners, site = x[order][new], ids[order][new], np.cumsum(new) - 1
    means = _summed(y[order], site, len(sites)) / cast(np.bincount(site))
    cell, weight = np.searchsorted(grid, sites), np.ones(len(sites))
    if np.array_equal(grid[cell.clip(max=len(grid) - 1)], sites):
        cell, site = owners.astype(np.int64) * len(grid) + cell, np.arange(len(sites))
    else:
        edges, parts = np.searchsorted(owners, np.arange(count + 1)), []
        for k in np.flatnonzero(np.diff(edges)):
            own = _fitted_lines(sites[edges[k] : edges[k + 1]], grid)
            parts.append((k * len(grid) + own.point, edges[k] + own.site, own.weight))
        cell, site, weight = map(np.concatenate, zip(*parts, strict=True))
    absent = np.where(np.bincount(cell, minlength=count * len(grid)) > 0, 0, np.nan)
    values = _summed(cast(weight) * means[site], cell, count * len(grid)) + cast(absent)
    return values.reshape(count, len(grid))
