"""The lines of a file, the limits on its size, and a record of what became of each line."""

import collections
import dataclasses
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

MAX_ROWS = 20_000_000
MAX_COLUMNS = 16_384
MAX_LINE = 1 << 20

_MOST_LISTED = 6


class Line(NamedTuple):
    """One record. A quoted cell may carry it over several lines of a text file."""

    number: int  # from 1
    cells: list[Any]  # text is trimmed, and an empty cell is ""
    text: str | None = None  # as written, in a text file
    mark: str = ""  # the comment mark that it starts with

    @property
    def width(self) -> int:
        """The number of cells, not counting empty ones at the end."""
        return max((index for index, cell in enumerate(self.cells, 1) if cell != ""), default=0)

    @property
    def quoted(self) -> str:
        text = ", ".join(map(str, self.cells[: self.width])) if self.text is None else self.text
        text = text.strip()
        return repr(text if len(text) <= 80 else text[:77] + "...")

    def cell(self, index: int) -> Any:
        return self.cells[index] if index < len(self.cells) else ""


def refuse_size(count: float, what: str, limit: int) -> None:
    """Raise an error if a count exceeds its limit."""
    if count > limit:
        raise ValueError(
            f"The file has more than {limit:,} {what}, which is the limit: split it, or pass "
            "arrays to jaxband.fit."
        )


def parse_ranges(text: str) -> list[tuple[int, float]]:
    """Parse ranges of line numbers such as "1-12,40,130-". An open end is infinite."""
    ranges = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*([1-9][0-9]*)\s*(-\s*([0-9]*)\s*)?", part)
        last = match and (float(match[3] or "inf") if match[2] else int(match[1]))
        if not match or not last or last < int(match[1]):
            raise ValueError(
                f"--skip-lines takes numbers and ranges, as 1-12,40,130-; got {text!r}."
            )
        ranges.append((int(match[1]), last))
    return ranges


def show_ranges(numbers: ArrayLike, most: int = _MOST_LISTED) -> str:
    """Write increasing line numbers as at most `most` ranges."""
    numbers = np.asarray(numbers)
    breaks = np.flatnonzero(np.diff(numbers) > 1)
    starts, ends = numbers[np.append(0, breaks + 1)], numbers[np.append(breaks, -1)]
    pairs = zip(starts[:most], ends[:most], strict=True)
    shown = [f"{start}" if start == end else f"{start}-{end}" for start, end in pairs]
    return ", ".join([*shown, "and more"] if len(starts) > most else shown)


@dataclasses.dataclass
class Ledger:
    """Counts each line as used, dropped, skipped, empty, header, or the continuation of a row."""

    counts: collections.Counter[str] = dataclasses.field(default_factory=collections.Counter)
    remarks: list[str] = dataclasses.field(default_factory=list)
    _skipped: dict[str, tuple[list[int], str]] = dataclasses.field(default_factory=dict)

    def skip(self, lines: Iterable[Line], reason: str) -> None:
        """Record lines as skipped, or as empty. `reason` completes "3 line(s) ..."."""
        for line in lines:
            self.counts["skipped" if line.width else "empty"] += 1
            if line.width:
                if reason not in self._skipped:
                    self._skipped[reason] = [], line.quoted
                self._skipped[reason][0].append(line.number)

    def notes(self) -> Sequence[str]:
        notes = [
            f"Skipped {len(numbers):,} line(s) {reason}: {show_ranges(sorted(numbers))}; "
            f"the first reads {quoted}."
            for reason, (numbers, quoted) in self._skipped.items()
        ]
        if self.counts["empty"]:
            notes.append(f"Skipped {self.counts['empty']:,} empty line(s).")
        return notes + self.remarks

    def totals(self) -> dict[str, int]:
        outcomes = ("used", "dropped", "skipped", "empty", "header", "continued")
        return {outcome: self.counts[outcome] for outcome in outcomes}
