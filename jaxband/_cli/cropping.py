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
    count = len(np.unique(table.numbers[~kept]))
    note = f"Left out {count:,} of {len(np.unique(table.numbers)):,} rows outside --crop {box}."
    return table.without(~kept)._replace(notes=[*table.notes, note])
