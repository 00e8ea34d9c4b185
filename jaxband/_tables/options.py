"""How the user asked for a file to be read."""

import dataclasses
import functools
import re
from collections.abc import Sequence

from .cells import is_missing
from .ledger import parse_ranges

_USUAL_MARKS = ("#", "%", "//")
WEIGHT_FLAGS = ("yerr", "weights", "trials", "exposure")
"""At most one of these names a column."""


@dataclasses.dataclass(frozen=True)
class ReadOptions:
    """The command's flags for reading a file."""

    x: Sequence[str] = ()
    y: str | None = None
    other_y: Sequence[str] = ()  # further --y columns, which cannot serve as x
    groups: str | None = None
    replicates: str | None = None
    by: str | None = None
    adjust: Sequence[str] = ()  # each COL, COL:DF or COL:factor
    sample_size: str | None = None  # read as one more covariate, after those of `adjust`
    yerr: str | None = None
    weights: str | None = None
    trials: str | None = None
    exposure: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    date_format: str | None = None
    header_line: int | None = None
    sheet: str | None = None
    missing: Sequence[str] = ()
    skip_lines: Sequence[str] = ()
    comment: Sequence[str] = ()

    @functools.cached_property
    def skipped(self) -> list[tuple[int, float]]:
        """The ranges of lines to leave unread."""
        return [span for text in self.skip_lines for span in parse_ranges(text)]

    def skips(self, first: int, last: int) -> bool:
        """Whether any of these lines is to be left unread."""
        return any(start <= last and first <= end for start, end in self.skipped)

    @functools.cached_property
    def marks(self) -> tuple[str, ...]:
        """The strings that start a comment."""
        given = tuple(mark for mark in self.comment if mark and mark != "none")
        return given if self.comment else _USUAL_MARKS

    def mark_of(self, text: str) -> str:
        """The comment mark that starts a line, if any. Codes such as #N/A are not comments."""
        text = text.lstrip()
        if not text.startswith(self.marks) or is_missing(re.split(r"[\s,;|]", text, maxsplit=1)[0]):
            return ""
        return next(mark for mark in self.marks if text.startswith(mark))
