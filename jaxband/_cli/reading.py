"""Read the command's file. If no flag describes the curve, also detect dates and replicates.

Each flag that is set in that way is recorded in `args.inferred`.
"""

import argparse
import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base import dates, shell
from .._core.advice import advise
from .._tables.body import Table
from .._tables.columns import names_replicates
from .._tables.options import WEIGHT_FLAGS, ReadOptions
from .._tables.table import reader
from .._tools.inputs import likely_scale
from .cropping import cropped
from .flags import scale_flags
from .guessing import leaves_the_curve
from .layouts import as_measurements, has_replicates, layout_notes
from .messages import Rank, say, wrapped
from .model import is_regression
from .noise_choice import is_unstated, settle_by_outcomes

_LEAST_RUNS = 5

Reread = Callable[..., Table]


def _count_runs(table: Table, name: str) -> int:
    """Count the labels if each one covers a whole curve, and otherwise return 0. Ignores y."""
    x = dates.to_seconds("x", table.x) if dates.kind_of(table.x) else table.x
    labels, sizes = np.unique(table.groups, return_counts=True)
    ordered, starts = x[np.argsort(table.groups, kind="stable")], np.cumsum(sizes) - sizes
    spans = np.maximum.reduceat(ordered, starts) - np.minimum.reduceat(ordered, starts)
    alike = len(np.unique(x)) <= 1.5 * np.median(sizes) or names_replicates(name)
    whole = np.median(spans) > np.ptp(x) / 2 and np.median(sizes) >= 3
    return len(labels) if alike and whole and len(labels) >= _LEAST_RUNS else 0


def _as_dates(args: argparse.Namespace, table: Table, read: Reread) -> Table:
    """Read the table again with x as dates, if every x has the form YYYYMMDD."""
    if args.crop or args.domain or dates.kind_of(table.x) or not dates.look_like_calendar(table.x):
        return table
    with contextlib.suppress(ValueError):
        table = read(date_format="%Y%m%d")
        args.date_format = args.inferred["date-format"] = "%Y%m%d"
        say("note: x was read as dates (--date-format %Y%m%d).", Rank.NOTE)
    return table


def _as_runs(args: argparse.Namespace, table: Table, read: Reread) -> Table:
    """Read the table again as replicates, if an unused column labels whole runs."""
    others = (args.by, args.domain, args.values, *(getattr(args, name) for name in WEIGHT_FLAGS))
    if (
        has_replicates(args)
        or any(others)
        or not is_unstated(args)
        or np.isin(table.y, (0, 1)).all()
    ):
        return table
    most, chosen = 0, ""
    for name in table.unused_labels[:3]:
        labelled = read(replicates=name)
        if len(labelled.y) == len(table.y) and (count := _count_runs(labelled, name)) > most:
            most, chosen, table = count, name, labelled
    if chosen:
        args.replicates = args.inferred["replicates"] = chosen
        flag = shell.flag("--replicates", chosen)
        say(wrapped(f"note: Each label in {chosen!r} is taken as one run ({flag})."), Rank.WARNING)
        if not (args.log_x or args.log_offset or dates.kind_of(table.x)):
            scale = likely_scale(table.x)
            args.inferred |= scale_flags(scale)
            args.log_x = scale != "linear" or None
    return table


def _label_notes(args: argparse.Namespace, table: Table) -> list[str]:
    """Point out the unused columns of labels, with the flag that would use the likeliest."""
    if not table.unused_labels or args.groups:
        return []
    if is_regression(args) and len(args.y) < 2:
        advice, flag = "labels in a regression", "--adjust"
    elif len(args.y) > 1 or any(getattr(args, name) for name in WEIGHT_FLAGS):
        advice, flag = "labels, in another layout", "--replicates"
    else:
        advice, flag = "labels", "--replicates"
    wants_runs = flag == "--replicates"
    likeliest = max(table.unused_labels, key=lambda name: names_replicates(name) == wants_runs)
    names = " and ".join(map(repr, table.unused_labels[:3]))
    return [advise(advice, names=names, flag=shell.flag(flag, likeliest))]


def read(args: argparse.Namespace) -> Table:
    """Read the table, and report what was read."""
    with reader(args.file) as read_with:

        def again(**changes: Any) -> Table:
            given: Any = vars(args) | {"y": next(iter(args.y), None), "other_y": args.y[1:]}
            options = {field.name: given[field.name] for field in dataclasses.fields(ReadOptions)}
            return read_with(ReadOptions(**options | changes))

        table, notes = again(), list[str]()
        if leaves_the_curve(args):
            table = _as_runs(args, _as_dates(args, table, again), again)
    table = as_measurements(args, table) if args.sample_size else table
    table = cropped(args, table) if args.crop else table
    notes += layout_notes(args)
    if not has_replicates(args):
        notes += settle_by_outcomes(args, table, is_regression(args)) + _label_notes(args, table)
    left = {"dropped for a missing value": table.dropped, "skipped": table.lines["skipped"]}
    counts = "".join(f"; {count:,} line(s) {outcome}" for outcome, count in left.items() if count)
    names = ", ".join(map(repr, table.x_names))
    say(
        wrapped(f"Read {len(table.y):,} rows of {table.y_name!r} against {names}{counts}."),
        Rank.MAIN,
        now=True,
    )
    for note in [*notes, *table.notes]:
        say(wrapped(f"note: {note}"), Rank.NOTE)
    return table
