"""Separate a table's data rows from the text around them, and collect their values."""

import datetime as dt
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base import dates
from .cells import TRUTHS, are_truths, is_date, is_missing, is_value
from .columns import Roles, unused_labels
from .labels import Labels
from .layout import Layout, canonical, is_comment, is_page_mark, is_text, outline
from .ledger import MAX_ROWS, Ledger, Line, refuse_size, show_ranges
from .options import ReadOptions
from .readings import Column, Numbers, Times

_MOST_TEXT = 1_000_000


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
        """Leave out the rows of a mask, and count their lines as skipped."""
        moved = min(len(np.unique(self.numbers[rows])), self.lines["used"])
        lines = {"used": self.lines["used"] - moved, "skipped": self.lines["skipped"] + moved}
        return self.take(~rows)._replace(lines=self.lines | lines)


def _missing_code(cell: Any) -> Any:
    """Normalise a missing-value code, so that -99 also matches -99.0 and -99,0."""
    try:
        return float(str(cell).replace(",", "."))
    except ValueError:
        return canonical(cell)


def _split_touching(line: Line, width: int) -> Line:
    """Split fixed-width cells where a negative number, such as −999, touches the one before."""
    cells = [
        part
        for cell in line.cells
        for part in ([cell] if is_date(cell) else re.split(r"(?<=\d)(?=-\d)", cell))
    ]
    return line._replace(cells=cells) if len(cells) == width else line


def _other_lines(faulty: Sequence[Line]) -> str:
    """Name the other faulty lines, so that the user need not find them one at a time."""
    others = [line.number for line in faulty[1:]]
    return f" The same goes for line(s) {show_ranges(others, 40)}." if others else ""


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
        self._marks = set(map(_missing_code, options.missing))
        first = next((c for row in rows if not self._missing(c := row.cell(roles.x[0]))), None)
        self.kind = dates.DATES if options.date_format or is_date(first) else None
        self.kind = dates.DURATIONS if isinstance(first, dt.timedelta) else self.kind
        if self.kind and len(roles.x) > 1:
            raise ValueError("Dates and durations can be used only with a single --x column.")
        self.times = Times(options.date_format, self.kind) if self.kind else None
        self.truths = are_truths([row.cell(roles.y) for row in rows])
        self.numbers = Numbers(options.decimal, delimiter)
        self._kept, self._dropped = bytearray(), bytearray()  # line numbers, as int32
        self._labels = [Labels(layout.names[k]) for k in roles.groups]
        self._unused = unused_labels(layout.names, list(rows), roles)
        self._texts: list[Line] = []
        self._marked: list[int] = []

    def _missing(self, cell: Any) -> bool:
        return is_missing(cell) or (bool(self._marks) and _missing_code(cell) in self._marks)

    def _is_row(self, line: Line) -> bool:
        layout, width = self.layout, len(self.layout.names)
        chosen = [line.cell(k) for k in self.roles.numbers]
        if self.options.date_format and any(map(str.isdigit, str(chosen[0]))):
            chosen[0] = 0
        fine = [is_value(cell) for cell in chosen]
        if layout.spaced and len(line.cells) != width:
            fine = [False]
        if any(fine) and all(ok or self._missing(c) for ok, c in zip(fine, chosen, strict=False)):
            return True
        return (
            self._missing(line.cell(layout.lead)) and line.cell(layout.lead) != ""
        ) or not is_text(line, layout.lead, width, layout.spaced)

    def add_lines(self, lines: Iterable[Line]) -> None:
        """Sort lines from below the header into rows, comments and other text."""
        layout, width, rows, faulty = self.layout, len(self.layout.names), [], []
        for line in lines:
            if layout.spaced and len(line.cells) < width:
                line = _split_touching(line, width)
            if not line.width or is_comment(line, layout.lead, width, self.options):
                self.ledger.skip([line], "of comment (see --comment)")
            elif not self._is_row(line):
                self._texts.append(line)
                refuse_size(len(self._texts), "lines of text among its rows", _MOST_TEXT)
            elif line.width > width or (layout.spaced and len(line.cells) < width):
                faulty.append(line)
            else:
                rows.append(line)
        if faulty:
            raise ValueError(
                f"Line {faulty[0].number} has {faulty[0].width} columns where {width} are "
                f"expected. It reads {faulty[0].quoted}.{_other_lines(faulty)} Correct it, or set "
                "--delimiter, --header-line or --skip-lines; decimal commas need quotes or "
                "semicolons."
            )
        self._marked += [row.number for row in rows if row.mark]
        columns = [[row.cell(k) for row in rows] for k in self.roles.used]
        self.add_columns(np.array([row.number for row in rows], np.int32), columns, rows)

    def add_columns(
        self, numbers: NDArray[np.int32], columns: list[Any], lines: Sequence[Line] = ()
    ) -> None:
        """Add rows by column. Each is a list of cells, or floats with NaN for a missing value."""
        marks = [mark for mark in self._marks if isinstance(mark, float)]
        gaps = np.zeros(len(numbers), bool)
        for cells in columns:
            if isinstance(cells, list):
                gaps |= np.array(list(map(self._missing, cells)), bool)
            else:
                gaps |= np.isnan(cells) | np.isin(cells, marks) if marks else np.isnan(cells)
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
            Column(self.layout.names[k], numbers, cells, lines)
            for k, cells in zip(self.roles.numbers, columns, strict=False)
        ]
        if self.times:
            self.times.add([named.pop(0)])
        self.numbers.add(named)
        for labels, cells in zip(self._labels, columns[len(self.roles.numbers) :], strict=True):
            labels.add(cells, len(numbers))

    def _skip_or_refuse_text(self, rows: NDArray[Any], above: Sequence[Line]) -> None:
        """Skip the text around the rows and the page headers among them. Refuse other text."""
        header = self.layout.header
        known = {outline(line) for line in above}
        places = np.searchsorted(rows, [line.number for line in self._texts])
        runs: dict[int, list[Line]] = {}
        faulty: list[Line] = []
        for place, line in sorted(zip(places.tolist(), self._texts, strict=True)):
            runs.setdefault(place, []).append(line)
        for place, run in runs.items():
            odd = [line for line in run if outline(line) not in known and not is_page_mark(line)]
            # Right under a header that opens the file, a line with a value is a faulty row.
            opens = header is not None and sum(bool(line.width) for line in above) == 1
            if place == len(rows):
                self.ledger.skip(run, "after the table")
            elif place == 0 and not (opens and odd):
                self.ledger.skip(run, "above the table")
            elif not odd or (header and any(line.cells == header.cells for line in run)):
                self.ledger.skip(run, "of page headers")
            else:
                faulty += odd
        if faulty:
            raise ValueError(
                f"Line {faulty[0].number} is among the rows but is not one. It reads "
                f"{faulty[0].quoted}.{_other_lines(faulty)} Correct it, or use --skip-lines, or "
                "--missing if it holds a mark for no value."
            )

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
        if self._texts:
            self._skip_or_refuse_text(np.sort(np.concatenate([numbers, dropped])), above)
        if not len(numbers):
            if len(dropped):
                used = ", ".join(repr(self.layout.names[k]) for k in self.roles.used)
                raise ValueError(f"Every row has a missing value in one of {used}: check those.")
            raise ValueError("The file has no rows of numbers: check --x, --y and --header-line.")
        notes = list(self.ledger.notes())
        if len(dropped):
            notes.append(
                f"Dropped {len(dropped):,} of {len(dropped) + len(numbers):,} rows with a missing "
                f"value, first at line {dropped.min()}."
            )
        if self._marked:
            notes.append(
                f"Read {len(self._marked):,} line(s) that start with a comment mark as rows: "
                f"{show_ranges(sorted(self._marked))}. If they are comments, pass --comment."
            )

        columns = [*(self.times.finish() if self.times else ()), *self.numbers.finish()]
        labelled = [labels.finish(notes) for labels in self._labels]
        columns += [places for _, places in labelled]
        if np.any(numbers[1:] < numbers[:-1]):
            order = np.argsort(numbers, kind="stable")
            numbers, columns = numbers[order], [columns.pop(0)[order] for _ in range(len(columns))]
        count, names = len(self.roles.x), self.layout.names
        x = columns[0] if count == 1 else np.column_stack(columns[:count])
        return Table(
            dates.from_seconds(x, self.kind) if self.kind else x,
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
            tuple(self.times.parsers) if self.times else (),
            tuple(labelled[0][0]) if self.options.groups or self.options.replicates else (),
        )
