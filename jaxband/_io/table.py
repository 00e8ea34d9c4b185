"""From a user's file to x and y: find the header, pick the columns, drop missing rows."""

import dataclasses
import datetime as dt
import re
import sys
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._core import dates
from .cells import Column, is_date, is_missing, is_value, parse_dates, parse_numbers
from .sheets import Row, Sheet, read_sheet


@dataclasses.dataclass(frozen=True)
class ReadOptions:
    """The command's flags for reading a file."""

    x: Sequence[str] = ()
    y: str | None = None
    groups: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    date_format: str | None = None
    header_line: int | None = None
    sheet: str | None = None
    missing: Sequence[str] = ()


class Table(NamedTuple):
    x: Any  # floats (n,) or (n, axes), or UTC datetime64 (n,)
    y: Any
    groups: Any
    x_names: list[str]
    y_name: str
    zone: dt.tzinfo | None
    dropped: int
    notes: list[str]


def _canonical(name: Any) -> str:
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def _width(cells: list[Any]) -> int:
    return max(index for index, cell in enumerate(cells, 1) if cell != "")


def _find_header(sheet: Sheet, options: ReadOptions) -> tuple[list[str] | None, list[Row]]:
    """The column names if there are any, and the rows of data."""
    rows = sheet.rows
    if sheet.names is not None or options.header_line == 0:
        return sheet.names, rows
    if options.header_line is not None:
        named = [cells for line, cells in (*sheet.comments, *rows) if line == options.header_line]
        if not named:
            raise ValueError(f"--header-line {options.header_line} is not a line with content.")
        return list(map(str, named[0])), [row for row in rows if row[0] > options.header_line]

    counts = (sum(map(is_value, cells)) for _, cells in rows)
    start = next((k for k, count in enumerate(counts) if count > 1), None)
    if start is None:  # One column holds text of an unknown kind, such as dates with a format.
        start = next((k for k, row in enumerate(rows) if any(map(is_value, row[1]))), len(rows))
    width = max((_width(cells) for _, cells in rows[start : start + 20]), default=0)
    above = [
        (k, cells) for k, (_, cells) in enumerate(rows[:start]) if not any(map(is_value, cells))
    ]
    above = [(k, cells) for k, cells in above if not all(map(is_missing, cells))]
    headers = [cells for _, cells in above if _width(cells) > 1]
    headers = headers or [cells for _, cells in sheet.comments if len(cells) == width]
    body = rows[above[-1][0] + 1 :] if above else rows
    if not headers:
        _refuse_numbered_header(body)
        return None, body
    # Under a header there may be a row of units: prefer the row with the names asked for.
    wanted = {_canonical(name) for name in (*options.x, options.y) if name}
    header = max(reversed(headers), key=lambda cells: len(wanted & set(map(_canonical, cells))))
    return list(map(str, header)), body


def _refuse_numbered_header(rows: list[Row]) -> None:
    """A first row of 0, 1, … above fractions is how a data frame without names is written."""
    if len(rows) < 2:
        return
    first = [str(cell) for cell in rows[0][1] if cell != ""]
    fractions = not any(re.fullmatch(r"-?\d+", str(row[1][-1])) for row in rows[1:20])
    if first == [str(k) for k in range(len(first))] and fractions:
        line = rows[0][0]
        raise ValueError(f"Line {line} could be a header or data: use --header-line {line} or 0.")


def _check_widths(rows: list[Row], names: list[str], delimiter: str | None) -> None:
    for line, cells in rows:
        extra = len(cells) > len(names) and _width(cells) > len(names)
        # Between spaces an empty cell leaves no trace, so its column cannot be told.
        if extra or (delimiter == " " and len(cells) < len(names)):
            raise ValueError(
                f"Line {line} has {_width(cells)} columns where {len(names)} are expected. Correct "
                "it, or set --delimiter or --header-line; decimal commas need quotes or semicolons."
            )


def _position(flag: str, wanted: str, names: list[str]) -> int:
    found = [k for k, name in enumerate(names) if name == wanted]
    found = found or [k for k, name in enumerate(names) if _canonical(name) == _canonical(wanted)]
    if not found and wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    if len(found) != 1:
        problem = "matches several" if found else "is none"
        raise ValueError(
            f"{flag} {wanted!r} {problem} of the columns {names}: give a name or a number from 1."
        )
    return found[0]


def _choose(
    names: list[str], rows: list[Row], options: ReadOptions
) -> tuple[list[int], int, list[int]]:
    """Positions of the x columns, the y column, and the groups column if any."""
    x = [_position("--x", name, names) for name in options.x]
    y = [_position("--y", name, names) for name in [options.y] if name]
    groups = [_position("--groups", name, names) for name in [options.groups] if name]

    def filled(k: int) -> Iterator[Any]:
        return (cells[k] for _, cells in rows if k < len(cells) and cells[k] != "")

    free = [
        k for k in range(len(names)) if k not in x + y + groups and any(True for _ in filled(k))
    ]
    needed = (not x) + (not y)
    if len(free) > needed:  # A data frame's index has no name.
        free = [k for k in free if not re.fullmatch(r"(Unnamed: 0)?", names[k])]
    if len(free) > needed and not options.date_format:  # Remarks cannot be x or y.
        free = [k for k in free if any(is_value(cell) for cell in filled(k))]
    called = {_canonical(names[k]): k for k in free}
    if all(chosen or role in called for role, chosen in (("x", x), ("y", y))):
        x, y = x or [called["x"]], y or [called["y"]]
    elif len(free) == needed:
        free.sort(key=lambda k: not is_date(next(filled(k))))  # Dates can only be x.
        x, y = x or free[:1], y or free[-1:]
    elif len(free) < needed:
        raise ValueError("The file needs a column for x and one for y: check --delimiter.")
    else:
        raise ValueError(f"The columns are {names}: choose with --x and --y.")
    if len(set(x + y)) < len(x) + 1:
        raise ValueError("--x and --y must be different columns.")
    return x, y[0], groups


def _marks_missing(marks: Sequence[str]) -> Any:
    """A test for missing cells. A numeric mark such as -99 also matches -99.0 and -99,0."""

    def spelling(cell: Any) -> Any:
        try:
            return float(str(cell).replace(",", "."))
        except ValueError:
            return _canonical(cell)

    spellings = set(map(spelling, marks))
    return (lambda cell: is_missing(cell) or spelling(cell) in spellings) if marks else is_missing


def read_table(path: str, options: ReadOptions) -> Table:
    """Read a file, or standard input for "-"."""
    data = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
    sheet = read_sheet(data, options.encoding, options.delimiter, options.sheet)
    names, rows = _find_header(sheet, options)
    if not rows:
        raise ValueError("The file has no rows of numbers: check --delimiter and --header-line.")
    notes = [sheet.note] if sheet.note else []
    if (skipped := len(sheet.rows) - len(rows) - (names is not None and sheet.names is None)) > 0:
        notes.append(
            f"Skipped {skipped} title line(s) above the data, which start at line {rows[0][0]}."
        )
    if names is None:
        widths = np.bincount([_width(cells) for _, cells in rows])
        names = [f"column {k + 1}" for k in range(len(widths) - 1 - widths[::-1].argmax())]
    _check_widths(rows, names, sheet.delimiter)
    x, y, groups = _choose(names, rows, options)

    missing, used = _marks_missing(options.missing), [*x, y, *groups]
    picked = [(line, [cells[k] if k < len(cells) else "" for k in used]) for line, cells in rows]
    gaps = [any(map(missing, cells)) for _, cells in picked]
    kept = [row for row, gap in zip(picked, gaps, strict=True) if not gap]
    if not kept:
        raise ValueError("Every row has a missing value: check --x and --y.")
    if any(gaps):
        first = picked[gaps.index(True)][0]
        notes.append(
            f"Dropped {sum(gaps)} of {len(rows)} rows with a missing value, first at line {first}."
        )
    lines = [line for line, _ in kept]
    columns = [Column(names[k], lines, [cells[i] for _, cells in kept]) for i, k in enumerate(used)]

    inputs, zone = columns[: len(x)], None
    if options.date_format or is_date(inputs[0].cells[0]):
        if len(x) > 1:
            raise ValueError("Dates can be used only with a single --x column.")
        moments = parse_dates(inputs[0], options.date_format)
        points: Any = dates.from_seconds(dates.to_seconds("x", np.array(moments, object)))
        zone = moments[0].tzinfo
        (values,) = parse_numbers([columns[1]], options.decimal, sheet.delimiter)
    else:
        *axes, values = parse_numbers(columns[: len(x) + 1], options.decimal, sheet.delimiter)
        points = np.array(axes[0]) if len(x) == 1 else np.column_stack(axes)
    labels = np.array(list(map(str, columns[-1].cells))) if groups else None
    return Table(
        points, np.array(values), labels, [names[k] for k in x], names[y], zone, sum(gaps), notes
    )
