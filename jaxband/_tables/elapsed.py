"""What the user should be told when x is an elapsed time."""

import numpy as np

from .._base import dates
from .body import Table


def with_remarks_on_time(table: Table) -> Table:
    """Say in what unit an elapsed time is written, and warn if it may be a time of day."""
    if dates.kind_of(table.x) != dates.DURATIONS:
        return table
    note = "x is elapsed time. The table of the band gives it in seconds."
    return table._replace(
        notes=[note, *table.notes], warnings=table.warnings + _past_midnight(table)
    )


def _past_midnight(table: Table) -> tuple[str, ...]:
    """Warn if x rises from row to row of a run, but for falls that look like a clock's."""
    x, day = dates.to_seconds("x", table.x), 86400
    steps, same_run = np.diff(x), np.diff(table.numbers) > 0
    for labels in (table.groups, table.by):
        if labels is not None:
            same_run &= np.diff(labels) == 0
    falls = same_run & (steps < 0)
    if not falls.any() or x.min() < 0 or x.max() >= day or steps[falls].max() > -day / 2:
        return ()
    return (
        f"x falls by more than 12 hours at line {table.numbers[1:][falls][0]}, and is read as "
        "elapsed time. If it is a clock that passed midnight, the rows of different days are "
        "mixed: add the date, or count the hours on past 24.",
    )
