"""--crop: keep the rows within a range of x."""

import argparse

import numpy as np

from .._base.box import Box, spanning_domain
from .._tables.body import Table
from .choices import typed_domain


def cropped(args: argparse.Namespace, table: Table) -> Table:
    """Drop the rows outside --crop. They count as skipped lines, and a note says how many."""
    box = Box.of(typed_domain("--crop", args.crop, table))
    x = Box.of(spanning_domain(table.x)).rows(table.x)
    kept = np.all((box.lower <= x) & (x <= box.upper), axis=1)
    if not kept.any():
        raise ValueError(f"No row is within --crop: x spans {Box.of(spanning_domain(table.x))}.")
    count, total, what = len(np.unique(table.numbers[~kept])), len(np.unique(table.numbers)), "rows"
    if np.isin(table.numbers[~kept], table.numbers[kept]).any():  # A line holds a whole run.
        count, total, what = int((~kept).sum()), len(kept), "values"
    note = f"Left out {count:,} of {total:,} {what} outside --crop {box}."
    return table.without(~kept)._replace(notes=[*table.notes, note])
