"""Separate a table's data rows from the comments and other text around them."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .cells import is_censored, is_date, is_truth, is_value
from .layout import Layout, is_comment, is_page_mark, is_text, outline
from .ledger import Ledger, Line, refuse_size, show_ranges
from .missing import Missing
from .options import ReadOptions

_MOST_TEXT = 1_000_000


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


class RowFinder:
    """Sorts the lines below a header, in batches of any order, and accounts for each."""

    def __init__(
        self, layout: Layout, chosen: list[int], options: ReadOptions, ledger: Ledger
    ) -> None:
        """`chosen` are the columns in which a row must have values."""
        self.layout, self.options, self.ledger = layout, options, ledger
        self._chosen, self._missing = chosen, Missing(options.missing)
        self._texts: list[Line] = []
        self._marked: list[int] = []

    def is_row(self, line: Line) -> bool:
        """Whether a line is a data row, even a faulty one, and not text."""
        layout, width = self.layout, len(self.layout.names)
        chosen = [line.cell(k) for k in self._chosen]
        if self.options.date_format and any(map(str.isdigit, str(chosen[0]))):
            chosen[0] = 0
        fine = [is_value(cell) or is_truth(cell) or is_censored(cell) for cell in chosen]
        if layout.spaced and len(line.cells) != width:
            fine = [False]
        if any(fine) and all(ok or c in self._missing for ok, c in zip(fine, chosen, strict=False)):
            return True
        lead = line.cell(layout.lead)
        return (lead in self._missing and lead != "") or not is_text(
            line, layout.lead, width, layout.spaced
        )

    def rows(self, lines: Iterable[Line]) -> list[Line]:
        """Return the data rows among these lines, and set comments and other text aside."""
        layout, width, rows, faulty = self.layout, len(self.layout.names), [], []
        for line in lines:
            if layout.spaced and len(line.cells) < width:
                line = _split_touching(line, width)
            if not line.width or is_comment(line, layout.lead, width, self.options):
                self.ledger.skip([line], "of comment (see --comment)")
            elif not self.is_row(line):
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
        return rows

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

    def finish(self, kept: NDArray[Any], dropped: NDArray[Any], above: Sequence[Line]) -> list[str]:
        """Settle the text that was set aside, and return the notes on what became of the lines.

        `kept` and `dropped` are the line numbers of the rows, and `above` the lines before them.
        """
        if self._texts:
            self._skip_or_refuse_text(np.sort(np.concatenate([kept, dropped])), above)
        notes = list(self.ledger.notes())
        if len(dropped):
            notes.append(
                f"Dropped {len(dropped):,} of {len(dropped) + len(kept):,} rows with a missing "
                f"value, first at line {dropped.min()}."
            )
        if self._marked:
            notes.append(
                f"Read {len(self._marked):,} line(s) that start with a comment mark as rows: "
                f"{show_ranges(sorted(self._marked))}. If they are comments, pass --comment."
            )
        return notes
