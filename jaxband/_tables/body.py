"""Collect the values of a table that has one row for each measurement."""

import datetime as dt
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base import dates
from .cells import TRUTHS, are_truths
from .columns import Roles, unnamed_repeats, unused_labels
from .labels import Labels
from .layout import Layout
from .ledger import MAX_ROWS, Ledger, Line, refuse_size
from .missing import Missing
from .options import ReadOptions
from .readings import Column, Dates, Numbers, time_reader
from .rows import RowFinder


class Covariate(NamedTuple):
    """A column of --adjust."""

    name: str
    values: NDArray[Any]  # numbers, or labels as text
    df: int | None  # the degrees of freedom of numbers; None for labels


class Table(NamedTuple):
    """The columns that were read, with a record of what became of each line of the file."""

    x: Any  # floats (n,) or (n, axes), or UTC datetime64 or timedelta64 (n,)
    y: NDArray[np.float64]
    weights: Any  # the weights, trials or exposure; None without such a column
    groups: Any  # each row's cluster or replicate, as an integer; or None
    x_names: list[str]
    y_name: str
    zone: dt.tzinfo | None
    numbers: NDArray[np.int32]  # the line number of each row
    lines: dict[str, int]  # how many lines were used, dropped, skipped and so on
    notes: list[str]
    by: Any  # each row's group, as an index into `by_names`; or None
    by_names: list[str]
    unused_labels: list[str]  # the names of other columns that look like labels
    covariates: tuple[Covariate, ...] = ()
    date_formats: tuple[str, ...] = ()  # those that suit every x: "ISO", or as for strptime
    group_names: tuple[str, ...] = ()  # the labels that `groups` indexes, if a column gave them
    warnings: tuple[str, ...] = ()  # of what was read as asked, but may make the band wrong

    @property
    def dropped(self) -> int:
        return self.lines["dropped"]

    def take(self, rows: NDArray[Any]) -> "Table":
        """Keep only the selected rows."""
        parts = {
            name: getattr(self, name) for name in ("x", "y", "weights", "groups", "numbers", "by")
        }
        return self._replace(
            **{name: part[rows] for name, part in parts.items() if part is not None},
            covariates=tuple(each._replace(values=each.values[rows]) for each in self.covariates),
        )

    def without(self, rows: NDArray[Any]) -> "Table":
        """Leave out the rows of a mask, and count the lines that keep no row as skipped."""
        moved = min(len(np.setdiff1d(self.numbers[rows], self.numbers[~rows])), self.lines["used"])
        lines = {"used": self.lines["used"] - moved, "skipped": self.lines["skipped"] + moved}
        return self.take(~rows)._replace(lines=self.lines | lines)


class Body:
    """Collects a table's lines, or columns that are already parsed, in batches of any order."""

    def __init__(
        self,
        layout: Layout,
        roles: Roles,
        rows: Sequence[Line],
        options: ReadOptions,
        delimiter: str | None,
        ledger: Ledger,
    ) -> None:
        """`rows` are the first few, which show what kind of value x is."""
        self.layout, self.roles, self.options, self.ledger = layout, roles, options, ledger
        self._missing = Missing(options.missing)
        self._finder = RowFinder(layout, roles.numbers, options, ledger)
        x = [cell for row in rows if (cell := row.cell(roles.x[0])) not in self._missing]
        self.times = time_reader(x, options.date_format)
        if self.times and len(roles.x) > 1:
            raise ValueError("Dates and durations can be used only with a single --x column.")
        self.truths = are_truths([row.cell(roles.y) for row in rows])
        self.numbers = Numbers(options.decimal, delimiter)
        self._kept, self._dropped = bytearray(), bytearray()  # line numbers, as int32
        self._labels = [Labels(layout.names[k]) for k in roles.groups]
        self._unused = unused_labels(layout.names, list(rows), roles)
        self._notes = [] if options.other_y else unnamed_repeats(layout.names, list(rows), roles)

    def add_lines(self, lines: Iterable[Line]) -> None:
        """Add the rows among these lines from below the header."""
        rows = self._finder.rows(lines)
        columns = [[row.cell(k) for row in rows] for k in self.roles.used]
        self.add_columns(np.array([row.number for row in rows], np.int32), columns, rows)

    def add_columns(
        self, numbers: NDArray[np.int32], columns: list[Any], lines: Sequence[Line] = ()
    ) -> None:
        """Add rows by column. Each is a list of cells, or floats with NaN for a missing value."""
        gaps = np.zeros(len(numbers), bool)
        for place, cells in enumerate(columns):
            gaps |= self._missing.among(cells, is_y=place == len(self.roles.x))
        if gaps.any():
            self._dropped += numbers[gaps].data
            kept = np.flatnonzero(~gaps)
            columns = [[c[k] for k in kept] if isinstance(c, list) else c[kept] for c in columns]
            numbers, lines = numbers[kept], [lines[k] for k in kept.tolist()] if lines else ()
        self.ledger.counts.update(used=len(numbers), dropped=int(gaps.sum()))
        refuse_size(self.ledger.counts["used"] + self.ledger.counts["dropped"], "rows", MAX_ROWS)
        if not len(numbers):
            return
        self._kept += numbers.data
        if self.truths and isinstance(words := columns[place := len(self.roles.x)], list):
            read = [TRUTHS.get(str(cell).casefold(), cell) for cell in words]
            columns = [*columns[:place], read, *columns[place + 1 :]]
            if set(read) <= {0, 1}:
                columns[place] = np.array(read, float)
        named = [
            Column(self.layout.names[k], numbers, cells, lines, k == self.roles.y)
            for k, cells in zip(self.roles.numbers, columns, strict=False)
        ]
        if self.times:
            self.times.add([named.pop(0)])
        self.numbers.add(named)
        for labels, cells in zip(self._labels, columns[len(self.roles.numbers) :], strict=True):
            labels.add(cells, len(numbers))

    def _weights(self, values: NDArray[np.float64], numbers: NDArray[np.int32]) -> Any:
        """Check the column of weights, or convert standard errors to inverse variances."""
        with np.errstate(all="ignore"):
            weights = np.where(values > 0, values**-2.0, np.nan) if self.options.yerr else values
        if not (valid := np.isfinite(weights) & (weights >= 0)).all():
            column = Column(self.layout.names[self.roles.weights[0]], numbers, values)
            problem = "is not an error above 0" if self.options.yerr else "is a negative weight"
            problem = "is negative" if self.options.trials or self.options.exposure else problem
            raise column.refuse(int(valid.argmin()), problem, "Correct it, or use --missing")
        return weights

    def _covariates(self, columns: list[Any], labels: list[list[str]]) -> tuple[Covariate, ...]:
        """Pick the columns of --adjust from those in use. `labels` has each label column's own."""
        roles, found = self.roles, []
        for position, df in roles.adjusted:
            if df:
                values = columns[roles.numbers.index(position)]
            else:
                k = roles.groups.index(position)
                values = np.array(labels[k], object)[columns[len(roles.numbers) + k]]
            found.append(Covariate(self.layout.names[position], values, df))
        return tuple(found)

    def finish(self, above: Sequence[Line]) -> Table:
        """Assemble the table. `above` holds the lines before its first row, with the header."""
        numbers, dropped = (np.frombuffer(part, np.int32) for part in (self._kept, self._dropped))
        notes = self._notes + self._finder.finish(numbers, dropped, above)
        if not len(numbers):
            if len(dropped):
                used = ", ".join(repr(self.layout.names[k]) for k in self.roles.used)
                raise ValueError(f"Every row has a missing value in one of {used}: check those.")
            raise ValueError("The file has no rows of numbers: check --x, --y and --header-line.")
        columns = [*(self.times.finish() if self.times else ()), *self.numbers.finish()]
        labelled = [labels.finish(notes) for labels in self._labels]
        columns += [places for _, places in labelled]
        if np.any(numbers[1:] < numbers[:-1]):
            order = np.argsort(numbers, kind="stable")
            numbers, columns = numbers[order], [columns.pop(0)[order] for _ in range(len(columns))]
        count, names = len(self.roles.x), self.layout.names
        x = columns[0] if count == 1 else np.column_stack(columns[:count])
        return Table(
            dates.from_seconds(x, self.times.kind) if self.times else x,
            columns[count],
            self._weights(columns[count + 1], numbers) if self.roles.weights else None,
            columns[len(self.roles.numbers)]
            if self.options.groups or self.options.replicates
            else None,
            [names[k] for k in self.roles.x],
            names[self.roles.y],
            self.times.zone if self.times else None,
            numbers,
            self.ledger.totals(),
            notes,
            columns[-1] if self.options.by else None,
            labelled[-1][0] if self.options.by else [],
            self._unused,
            self._covariates(columns, [labels for labels, _ in labelled]),
            tuple(self.times.parsers) if isinstance(self.times, Dates) else (),
            tuple(labelled[0][0]) if self.options.groups or self.options.replicates else (),
            self._missing.warnings(),
        )
