"""Read a table that has one row for each run, and the values of x in its header."""

import datetime as dt
import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base import dates
from .body import Table
from .cells import TRUTHS, are_truths, is_censored, is_missing, is_truth, is_value
from .columns import LEAST_POINTS, is_point, position
from .labels import Labels
from .layout import Layout, canonical
from .ledger import MAX_ROWS, Ledger, Line, refuse_size
from .missing import Missing
from .options import ReadOptions
from .readings import Column, Dates, Durations, Numbers, time_reader
from .rows import RowFinder

_SUMMARY = re.compile(
    r"(.*\W)?(means?|averages?|avg|medians?|deviation|st(an)?d(ard)? ?(dev\w*|err\w*))(\W.*)?"
    r"|(total|sum|min(imum)?|max(imum)?|n|count|sem?|sd|std|var(iance)?|%?cv)( ?[(%].*)?"
)
"""The labels of summary rows, in lower case and without full stops."""


def _points(header: Line) -> list[int]:
    """The columns whose names are values of x."""
    return [k for k, cell in enumerate(header.cells) if is_point(cell)]


def heads_runs(line: Line, options: ReadOptions, is_header: bool) -> bool:
    """Whether a line names the column of --replicates, and has values of x for its other names.

    A column's number cannot tell a header from a first run. It serves only if the line is known
    to be the header, or if that column has no name, as a data frame's index has none.
    """
    if not options.replicates or options.x or options.y:
        return False
    if {"x", "y"} <= set(map(canonical, line.cells)):
        return False
    if options.replicates.isdecimal():
        cell = line.cell(int(options.replicates) - 1)
        named = not is_point(cell) and (is_header or cell == "")
    else:
        named = canonical(options.replicates) in map(canonical, _names(line))
    return named and len(_points(line)) >= LEAST_POINTS


def _names(header: Line) -> list[str]:
    names = list(map(str, header.cells))
    return [names[0].lstrip(header.mark[:1]).strip(), *names[1:]] if names else []


def find_runs(lines: list[Line], options: ReadOptions, spaced: bool) -> Layout | None:
    """The layout of a table with one row for each run. None if these lines start no such table."""
    if not options.replicates or options.x or options.y or options.header_line == 0:
        return None
    filled = [k for k, line in enumerate(lines) if line.width]
    if options.header_line:
        filled = [k for k in filled[:1] if lines[k].number == options.header_line]
    elif options.replicates.isdecimal():
        filled = list(itertools.islice((k for k in filled if len(_points(lines[k])) > 1), 1))
    top = next(
        (k for k in filled if heads_runs(lines[k], options, bool(options.header_line))), None
    )
    if top is None:
        return None
    header, points = lines[top], _points(lines[top])

    def is_words(line: Line) -> bool:
        cells = [line.cell(k) for k in points]
        return not any(is_value(c) or is_censored(c) or is_truth(c) for c in cells) and (
            not line.width or not all(map(is_missing, cells))
        )

    start = top + 1 + len(list(itertools.takewhile(is_words, lines[top + 1 :])))  # A row of units.
    return Layout(start, header, _names(header), points[0], spaced)


class _RunFinder(RowFinder):
    """A run may have a faulty first value, and a repeated header looks like a run."""

    def __init__(
        self, layout: Layout, points: list[int], label: int, options: ReadOptions, ledger: Ledger
    ) -> None:
        super().__init__(layout, points, options, ledger)
        self._label = label

    def is_row(self, line: Line) -> bool:
        header, name = self.layout.header, self.layout.names[self._label]
        if header and line.cells[: line.width] == header.cells[: header.width]:
            return False
        if name and line.cell(self._label) == name:
            raise ValueError(
                f"Line {line.number} is a second header, which differs from the first. It reads "
                f"{line.quoted}. Give all runs the same columns, or use --skip-lines."
            )
        values = sum(is_value(line.cell(k)) for k in self._chosen)
        return 2 * values > len(self._chosen) or super().is_row(line)


class Runs:
    """Collects rows of runs, and makes the table that has one row for each of their values."""

    def __init__(
        self,
        layout: Layout,
        rows: Sequence[Line],
        options: ReadOptions,
        delimiter: str | None,
        ledger: Ledger,
    ) -> None:
        """`rows` are the first few, which show what kind of value y is."""
        header = layout.header or Line(0, layout.names)
        self._layout, self._ledger, self._points = layout, ledger, _points(header)
        # A number given to a flag is a column's position here, and never a value of x.
        names = ["" if k in self._points else name for k, name in enumerate(layout.names)]
        flags = {"--replicates": options.replicates, "--by": options.by}
        self.groups = [position(flag, name, names) for flag, name in flags.items() if name]
        if set(self.groups) & set(self._points):
            raise ValueError("--by must name a column of labels, and not one of the values of x.")
        self.used = [*self._points, *self.groups]
        self._unused = [
            layout.names[k] or f"column {k + 1}"
            for k in sorted(set(range(len(names))) - set(self.used))
            if any(row.cell(k) != "" for row in rows)
        ]
        self._missing = Missing(options.missing)
        self._finder = _RunFinder(layout, self._points, self.groups[0], options, ledger)
        self._truths = are_truths([row.cell(k) for row in rows[:20] for k in self._points])
        self._labels = [Labels(layout.names[k]) for k in self.groups]
        self._numbers = Numbers(options.decimal, delimiter)
        self._times = self._add_header(header, options.date_format)
        self._kept: list[NDArray[np.int32]] = []  # line numbers, in batches
        self._dropped: list[NDArray[np.int32]] = []
        self._present: list[NDArray[np.bool_]] = []  # of shape (points, kept rows)
        self._cells = 0

    def _add_header(self, header: Line, date_format: str | None) -> Dates | Durations | None:
        """Parse the values of x. If they are numbers, they come first among those of y."""
        cells = [header.cells[k] for k in self._points]
        times = time_reader(cells, date_format)
        if not all(map(is_value, cells)):  # Some have units, as 2h has. A bare 0 needs none.
            cells = ["0s" if str(cell) == "0" else cell for cell in cells]
            times = time_reader([dt.timedelta(0)], date_format)
        for k, cell in zip(self._points, cells, strict=True):
            column = Column(self._layout.names[k], np.array([header.number or 1], np.int32), [cell])
            (times or self._numbers).add([column])
        return times

    def add_lines(self, lines: Iterable[Line]) -> None:
        """Add the rows among these lines from below the header."""
        rows = self._finder.rows(lines)
        columns = [[row.cell(k) for row in rows] for k in self.used]
        self.add_columns(np.array([row.number for row in rows], np.int32), columns, rows)

    def add_columns(
        self, numbers: NDArray[np.int32], columns: list[Any], lines: Sequence[Line] = ()
    ) -> None:
        """As `Body.add_columns`. A row is dropped only if it lacks a label, or has no value."""
        values, labels = columns[: len(self._points)], columns[len(self._points) :]
        self._cells += len(numbers) * len(values)
        refuse_size(self._cells, "values", MAX_ROWS)
        present = ~np.array([self._missing.among(cells, is_y=True) for cells in values])
        present &= ~np.any([self._missing.among(cells) for cells in labels], axis=0)
        kept = np.asarray(present.any(axis=0))
        self._ledger.counts.update(used=int(kept.sum()), dropped=int((~kept).sum()))
        self._kept.append(numbers[kept])
        self._dropped.append(numbers[~kept])
        self._present.append(present[:, kept])
        for collected, cells in zip(self._labels, labels, strict=True):
            collected.add(itertools.compress(cells, kept), int(kept.sum()))
        for k, cells, mask in zip(self._points, values, present, strict=True):
            if not mask.any():
                continue
            cells = (
                list(itertools.compress(cells, mask)) if isinstance(cells, list) else cells[mask]
            )
            if self._truths and isinstance(cells, list):
                cells = [TRUTHS.get(str(cell).casefold(), cell) for cell in cells]
            own = list(itertools.compress(lines, mask))
            self._numbers.add([Column(self._layout.names[k], numbers[mask], cells, own, True)])

    def finish(self, above: Sequence[Line]) -> Table:
        """Assemble the table. `above` holds the lines before its first row, with the header."""
        kept, dropped = np.concatenate(self._kept), np.concatenate(self._dropped)
        notes = self._finder.finish(kept, dropped, above)
        if not len(kept):
            raise ValueError("No row below the header has both a label and a value.")
        [y] = self._numbers.finish()
        x, y = (self._times.finish()[0], y) if self._times else np.split(y, [len(self._points)])
        labelled = [labels.finish(notes) for labels in self._labels]

        # The values were parsed batch by batch, and within a batch column by column.
        starts = np.cumsum([0, *map(len, self._kept)])
        places = [np.nonzero(present) for present in self._present]
        point = np.concatenate([columns for columns, _ in places])
        row = np.concatenate(
            [rows + start for (_, rows), start in zip(places, starts, strict=False)]
        )
        order = np.argsort(row, kind="stable")
        x, y, row = x[point[order]], y[order], row[order]

        names, runs = labelled[0]
        return Table(
            x=dates.from_seconds(x, self._times.kind) if self._times else x,
            y=y,
            weights=None,
            groups=runs[row],
            x_names=["x"],
            y_name="y",
            zone=self._times.zone if self._times else None,
            numbers=kept[row],
            lines=self._ledger.totals(),
            notes=[*self._notes(len(kept), len(y)), *notes],
            by=labelled[1][1][row] if len(labelled) > 1 else None,
            by_names=labelled[1][0] if len(labelled) > 1 else [],
            unused_labels=self._unused,
            date_formats=tuple(self._times.parsers) if isinstance(self._times, Dates) else (),
            group_names=tuple(names),
            warnings=(*self._missing.warnings(), *_summary_rows(names, runs, kept)),
        )

    def _notes(self, runs: int, values: int) -> list[str]:
        first, last = (self._layout.names[self._points[k]] for k in (0, -1))
        note = (
            f"Each of {runs:,} rows is one run, and the header gives {len(self._points):,} values "
            f"of x, from {first} to {last}."
        )
        if gaps := runs * len(self._points) - values:
            note += f" {gaps:,} cell(s) have no value."
        if self._unused:
            note += f" These columns name no x, and were not used: {self._unused[:10]}."
        return [note]


def _summary_rows(names: list[str], runs: NDArray[Any], numbers: NDArray[np.int32]) -> list[str]:
    """Warn of rows such as a spreadsheet's Mean and SD, which would count as independent runs."""
    words = [canonical(name).replace(".", "") for name in names]
    lettered = sum(len(word) == 1 and word.isalpha() for word in words) > 1  # Then N is a run.
    found = [
        k
        for k, word in enumerate(words)
        if _SUMMARY.fullmatch(word) and not (lettered and word == "n")
    ]
    if not found:
        return []
    labels = " and ".join(repr(names[k]) for k in found)
    lines = ",".join(map(str, numbers[np.isin(runs, found)]))
    return [
        f"The rows labelled {labels} count as runs. If they summarise the other rows, the band "
        f"is not valid: leave them out with --skip-lines {lines}."
    ]
