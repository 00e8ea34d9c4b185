"""Choose the points of a band from the x at which each run was measured.

The choice uses x and the runs' labels, and never the size of a value.
Proof: docs/proofs/replicates.md, "Which curve".
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from .._core.numerics import AnyArray
from .._core.status import warn
from .._core.tree import is_traced

LEAST_SHARED = 3  # width
"""Runs that agree on fewer x than this, such as only a start and an end, share no schedule."""
_ENOUGH_RUNS = 6  # width
"""This many runs at one x give a finite band at a confidence of 0.95."""
_DEFAULT_POINTS = 50  # width
_RUNS_AT_THE_ENDS = 8  # width
"""An even grid spans the x that this many runs of each group reach."""
_MOST_SKIPPED = 0.1  # width
"""A warning is given if the grid skips x that several runs have, with this share of the rows."""
_SCHEDULE_LEVEL = 1e-4  # width
"""The p-value below which a feature of the runs' x is taken to differ between two groups."""


class Measurements(NamedTuple):
    """The long rows of one group. Only y may be traced."""

    x: np.ndarray
    y: AnyArray
    ids: np.ndarray  # each row's run, from 0
    runs: int

    def take(self, kept: np.ndarray) -> "Measurements":
        return Measurements(self.x[kept], self.y[kept], self.ids[kept], self.runs)

    def observed(self) -> "Measurements":
        """Without the rows whose y is known to be missing."""
        return self if is_traced(self.y) else self.take(~np.isnan(self.y))

    def most_at_one_x(self) -> int:
        """The largest number of rows that one run has at one x."""
        order = np.lexsort((self.x, self.ids))
        new = (np.diff(self.x[order]) != 0) | (np.diff(self.ids[order]) != 0)
        return int(np.diff(np.flatnonzero(np.concatenate([[True], new, [True]]))).max())

    def ranges(self) -> tuple[np.ndarray, np.ndarray]:
        """The first and the last x of each run that has any."""
        starts, ends = np.full(self.runs, np.inf), np.full(self.runs, -np.inf)
        np.minimum.at(starts, self.ids, self.x)
        np.maximum.at(ends, self.ids, self.x)
        return starts[starts <= ends], ends[starts <= ends]


def _runs_at_each_x(rows: Measurements) -> tuple[np.ndarray, np.ndarray]:
    """The distinct x, and how many runs were measured at each."""
    sites, site = np.unique(rows.x, return_inverse=True)
    cells = np.unique(rows.ids.astype(np.int64) * len(sites) + site)
    return sites, np.bincount(cells % len(sites))


def shared_points(rows: Measurements) -> np.ndarray:
    """The x at which enough runs were measured. There may be none."""
    sites, counts = _runs_at_each_x(rows)
    starts, ends = map(np.sort, rows.ranges())
    spanning = np.searchsorted(starts, sites, "right") - np.searchsorted(ends, sites)
    # Among many runs, a few meet at one x by chance, so a share of them is needed too.
    return sites[(counts >= min(len(starts), _ENOUGH_RUNS)) & (4 * counts >= spanning)]


def measured_grid(rows: Measurements) -> np.ndarray | None:
    """The points at which measured values can be used as they are; None if there are none.

    Rows that form a table with some missing cells keep all its columns, as the wide table would.
    """
    observed = rows.observed()
    sites, counts = _runs_at_each_x(observed)
    runs = len(np.unique(observed.ids))
    filled = np.sum(counts >= min(runs, _ENOUGH_RUNS, max(2, runs / 4)))
    listed, listing_runs = _runs_at_each_x(rows)
    for columns in (listed, sites):
        if filled >= 0.75 * len(columns):
            return columns
    # A table that was made long has a row for every cell, however many of them are missing.
    if listing_runs.min() >= runs and np.median(counts) > 1:
        return sites
    if len(shared := shared_points(observed)) < LEAST_SHARED:
        return None
    skipped = (counts > 1) & (shared[0] < sites) & (sites < shared[-1]) & ~np.isin(sites, shared)
    if counts[skipped].sum() > _MOST_SKIPPED * counts.sum():
        warn(
            f"Only {len(shared)} of the {len(sites)} x have values from enough replicates. The "
            "band is straight between those, so where the curve bends it can miss at the others. "
            "To keep every x, pass a table with one row for each replicate and NaN for no value."
        )
    return shared


def even_grid(groups: list[Measurements], points: int | None) -> np.ndarray:
    """Evenly spaced points over the x that enough runs reach.

    The runs of all groups are pooled, so the grid is the same whichever group each run is in.
    """
    starts, ends = map(np.sort, np.hstack([rows.ranges() for rows in groups]))
    wanted = sum(min(_RUNS_AT_THE_ENDS, rows.runs) for rows in groups)
    for enough in range(min(wanted, len(starts)), 0, -1):
        start, end = starts[enough - 1], ends[-enough]
        if start < end:
            break
    lengths = np.concatenate([np.unique(rows.ids, return_counts=True)[1] for rows in groups])
    default = min(_DEFAULT_POINTS, max(2, int(np.median(lengths))))
    return np.unique(np.linspace(start, end, points or default))


def _schedule_features(rows: Measurements) -> np.ndarray:
    """For each run, the logarithm of its number of x, and their quantiles."""
    order = np.argsort(rows.ids)
    runs = map(np.unique, np.split(rows.x[order], np.flatnonzero(np.diff(rows.ids[order])) + 1))
    levels = np.linspace(0, 1, 5)
    return np.array([[np.log(len(x)), *np.quantile(x, levels)] for x in runs if len(x)])


def schedules_differ(first: Measurements, second: Measurements) -> bool:
    """Whether the runs of two groups were plainly not measured on schedules of one distribution.

    This is a heuristic: Student's test on each feature of the runs' x. Their whole ranges count,
    since a run is interpolated differently near its ends.
    """
    a, b = _schedule_features(first), _schedule_features(second)
    gap, freedom = np.abs(a.mean(axis=0) - b.mean(axis=0)), max(len(a) + len(b) - 2, 1)
    variance = (len(a) * a.var(axis=0) + len(b) * b.var(axis=0)) / freedom
    error = np.sqrt(variance * (1 / len(a) + 1 / len(b)))
    score = np.divide(gap, error, out=np.full_like(gap, np.inf), where=error > 0)
    # A difference must also be large enough to matter: a tenth of the count, or of the spacing.
    # Between fixed schedules the error is the same in every run, so all but rounding matters.
    spacing = np.ptp(np.append(first.x, second.x)) / np.exp(np.append(a[:, 0], b[:, 0]).mean())
    unit = np.append(1, np.full(len(gap) - 1, spacing))
    large = gap > unit * (1e-4 if np.all(error < 1e-6 * unit) else 0.1)
    return bool(np.any(large & (2 * stdtr(freedom, -score) < _SCHEDULE_LEVEL)))
