"""Parse columns as numbers or times, in the one format that suits the whole file."""

import abc
import datetime as dt
import functools
import itertools
import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base import dates, shell
from .cells import (
    date_parsers,
    is_censored,
    is_date,
    is_elapsed,
    parse_date,
    parse_elapsed,
    parse_number,
)
from .ledger import Line
from .missing import CENSORED_CURE

_ELAPSED_FORMATS = {
    dates.HOURS_FIRST: re.compile(r"(?i:\[?hh?]?:mm(:ss(\.0+)?)?)|%H:%M(:%S(\.%f)?)?"),
    dates.MINUTES_FIRST: re.compile(r"(?i:\[?mm?]?:ss(\.0+)?)|%M:%S(\.%f)?"),
}
"""The values of --date-format that mean elapsed times, as spreadsheets and strptime spell them."""


class Column(NamedTuple):
    """Some rows of a column: cells, or an array of values that a library has parsed."""

    name: str
    numbers: NDArray[np.int32]  # line numbers
    cells: Any
    lines: Sequence[Line] = ()
    is_y: bool = False

    def refuse(self, index: int, problem: str, cure: str) -> ValueError:
        """Build the error for one cell, with its line, its column and what to do."""
        quoted = f" The line reads {self.lines[index].quoted}." if self.lines else ""
        where = f"Line {self.numbers[index]}, column {self.name!r}"
        return ValueError(f"{where}: {str(self.cells[index])[:60]!r} {problem}.{quoted} {cure}.")


class _Readings(abc.ABC):
    """Parses each batch in every format that has suited all the cells so far."""

    def __init__(self, parsers: dict[str, Callable[[Any], float | None]]) -> None:
        self.parsers = parsers
        # Each column's floats are kept in a bytearray, which can grow without a copy.
        self._parts: dict[str, dict[int, bytearray]] = {name: {} for name in parsers}
        self._ambiguities: dict[tuple[str, str], ValueError] = {}

    @abc.abstractmethod
    def _unreadable(self, column: Column, index: int) -> ValueError: ...

    @abc.abstractmethod
    def _ambiguous(self, column: Column, index: int, first: str, second: str) -> ValueError: ...

    def _read(self, column: Column, name: str) -> Any:
        """Parse the cells up to the first that this format cannot read."""
        if isinstance(column.cells, np.ndarray):
            finite = np.isfinite(column.cells)
            return column.cells if finite.all() else column.cells[: finite.argmin()]
        values = map(self.parsers[name], column.cells)
        return np.array(
            list(itertools.takewhile(lambda v: v is not None and math.isfinite(v), values))
        )

    def add(self, columns: Sequence[Column]) -> None:
        count = len(columns[0].cells)
        read = {name: [self._read(column, name) for column in columns] for name in self.parsers}
        reached = {name: min(map(len, values)) for name, values in read.items()}
        best = max(reached, key=reached.__getitem__)
        if reached[best] < count:
            column = columns[list(map(len, read[best])).index(reached[best])]
            raise self._unreadable(column, reached[best])
        self.keep([name for name in read if reached[name] == count])
        for name in self.parsers:
            for index, values in enumerate(read[name]):
                part = self._parts[name].setdefault(index, bytearray())
                part += np.ascontiguousarray(values, float).data
        for pair in itertools.combinations(self.parsers, 2):
            for column, first, second in zip(columns, read[pair[0]], read[pair[1]], strict=True):
                if pair not in self._ambiguities and (differ := first != second).any():
                    self._ambiguities[pair] = self._ambiguous(column, int(differ.argmax()), *pair)

    def keep(self, names: Sequence[str]) -> None:
        self.parsers = {name: self.parsers[name] for name in names}
        self._parts = {name: self._parts[name] for name in names}

    def finish(self) -> list[Any]:
        """Return the whole columns. Raises if two formats suit every cell but disagree."""
        best, *others = self.parsers
        for other in others:
            if (best, other) in self._ambiguities:
                raise self._ambiguities[best, other]
        return [np.frombuffer(part) for part in self._parts[best].values()]


class Numbers(_Readings):
    """Numeric columns, which share one decimal mark."""

    def __init__(self, point: str | None, delimiter: str | None) -> None:
        super().__init__({m: lambda cell, m=m: parse_number(cell, m) for m in point or ".,"})  # type: ignore[misc]
        # A point can group thousands only where a comma could be the decimal mark.
        self._comma_possible = delimiter == ";"

    @property
    def point(self) -> str | None:
        """The decimal mark, or None while both are still possible."""
        return next(iter(self.parsers)) if len(self.parsers) == 1 else None

    def add(self, columns: Sequence[Column]) -> None:
        if self.point is None and not self._comma_possible:
            texts = (c.cells for c in columns if isinstance(c.cells, list))
            self._comma_possible = any(
                "," in cell for cells in texts for cell in cells if isinstance(cell, str)
            )
        super().add(columns)
        if self._ambiguities and not self._comma_possible:
            self.keep(["."])

    def _unreadable(self, column: Column, index: int) -> ValueError:
        if column.is_y and is_censored(column.cells[index]):
            problem = "marks a censored value, which is known only to lie beyond a limit"
            cure = f"Dropping such values would bias the band. {CENSORED_CURE}"
            return column.refuse(index, problem, cure)
        if column.is_y and is_date(column.cells[index]):
            cure = "Only x can hold dates or times, so write y as numbers, such as seconds"
            return column.refuse(index, "is a date or a time", cure)
        return column.refuse(
            index,
            "is not a finite number like the others",
            "Correct it, or use --missing if it marks no value, --decimal for the decimal mark, "
            "--date-format for dates, or --skip-lines if this line is not data",
        )

    def _ambiguous(self, column: Column, index: int, first: str, second: str) -> ValueError:
        one, other = (self.parsers[name](column.cells[index]) for name in (first, second))
        cure = "Say which with --decimal . or --decimal ,"
        return column.refuse(index, f"could be {one:g} or {other:g}", cure)


class Dates(_Readings):
    """A column of dates, as seconds since 1970."""

    kind = dates.DATES

    def __init__(self, date_format: str | None) -> None:
        self._format = date_format
        self.zone: dt.tzinfo | None = None
        self.zoned: bool | None = None
        self._dates = date_parsers(date_format)
        super().__init__({name: self._seconds(parse) for name, parse in self._dates.items()})

    def _seconds(self, parse: Callable[[str], dt.datetime]) -> Callable[[Any], float | None]:
        def seconds(cell: Any) -> float | None:
            if (moment := parse_date(cell, parse)) is None:
                return None
            if self.zoned is None:
                self.zoned, self.zone = moment.tzinfo is not None, moment.tzinfo
            return dates.since_epoch(moment) if self.zoned == (moment.tzinfo is not None) else None

        return seconds

    def add(self, columns: Sequence[Column]) -> None:
        undecided = "ISO" in self.parsers and len(self.parsers) > 1
        if undecided and len(self._read(columns[0], "ISO")) == len(columns[0].cells):
            self.keep(["ISO"])
        super().add(columns)

    def _unreadable(self, column: Column, index: int) -> ValueError:
        cell = column.cells[index]
        if "ISO" in self.parsers and parse_date(cell, self._dates["ISO"]):
            return column.refuse(index, "mixes dates with and without a time zone", "Correct it")
        expected = f"a date like {self._format}" if self._format else "a date in a known format"
        cure = "Correct it, or set --date-format"
        if self._format and is_elapsed(cell):
            cure = "For elapsed times, use --date-format h:mm:ss or --date-format m:ss"
        return column.refuse(index, f"is not {expected}", cure)

    def _ambiguous(self, column: Column, index: int, first: str, second: str) -> ValueError:
        one, other = (shell.flag("--date-format", name) for name in (first, second))
        return column.refuse(
            index, "could have the day or the month first", f"Use {one} or {other}"
        )


class Durations(_Readings):
    """A column of elapsed times, as seconds."""

    kind, zone = dates.DURATIONS, None

    def __init__(self, short_forms: Sequence[str]) -> None:
        super().__init__({f: functools.partial(parse_elapsed, short_form=f) for f in short_forms})

    def _unreadable(self, column: Column, index: int) -> ValueError:
        cure = "Write it as h:mm:ss, or use --missing if it marks no value"
        return column.refuse(index, "is not a duration like the others", cure)

    def _ambiguous(self, column: Column, index: int, first: str, second: str) -> ValueError:
        cure = f"Say which with --date-format {first} or --date-format {second}"
        return column.refuse(index, "could be hours and minutes, or minutes and seconds", cure)


def time_reader(cells: Sequence[Any], date_format: str | None) -> Dates | Durations | None:
    """The reader for an x that starts with these cells, none of them missing. None for numbers."""
    if date_format:
        forms = [form for form, spelt in _ELAPSED_FORMATS.items() if spelt.fullmatch(date_format)]
        if forms or (cells and isinstance(cells[0], dt.timedelta)):
            return Durations(forms or list(_ELAPSED_FORMATS))
        return Dates(date_format)
    # A spreadsheet's earliest dates may be elapsed times too, so the first other cell decides.
    telling = (
        cell
        for cell in cells
        if not isinstance(cell, dt.datetime) or parse_elapsed(cell, dates.HOURS_FIRST) is None
    )
    first = next(telling, cells[0] if cells else None)
    if is_elapsed(first):
        return Durations(list(_ELAPSED_FORMATS))
    return Dates(None) if is_date(first) else None
