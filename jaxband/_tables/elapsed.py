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
    """Warn if x goes one way within each run, but for jumps back that look like a clock's."""
    x, day = dates.to_seconds("x", table.x), 86400
    if x.min() < 0 or x.max() >= day:
        return ()
    labels = [each for each in (table.groups, table.by) if each is not None]
    order = np.lexsort([np.arange(len(x)), *labels])
    steps, lines = np.diff(x[order]), table.numbers[order]
    for each in labels:
        steps[np.diff(each[order]) != 0] = 0
    newest_first = np.sign(steps).sum() < 0
    back = steps > 0 if newest_first else steps < 0
    if not back.any() or np.abs(steps[back]).min() < day / 2:
        return ()
    before, line = lines[back.argmax() :][:2]
    where = "in the header" if before == line else f"at line {line}"
    return (
        f"x {'rises' if newest_first else 'falls'} by more than 12 hours {where}, and is read as "
        "elapsed time. If it is a clock that passed midnight, the rows of different days are "
        "mixed: add the date, or count the hours on past 24.",
    )
