"""Numbers and dates as people write them. What could mean two things is refused."""

import datetime as dt
import decimal
import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

MISSING = frozenset(
    ("", "na", "n/a", "#n/a", "nan", "nat", "<na>", "null", "none", "-", "--", "?", ".")
)


def _number_pattern(point: str, groups: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}(?P<group>[{groups}'’ \u00a0\u202f])\d{{3}}((?P=group)\d{{3}})*)"
    fraction = r"\.\d*" if point == "." else r",\d+"  # A bare comma is a delimiter.
    return re.compile(rf"[-+−]?({whole}({fraction})?|[{point}]\d+)([eEdD][-+−]?\d+)?", re.ASCII)


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_DATE = re.compile(
    r"(\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{4}-\d\d$|\d{8}(?=T)|\d{1,2}[- ][A-Za-z]{3,9}[- ]\d{2,4}"
    r"|[A-Za-z]{3,9} \d{1,2},? \d{4}|\d{1,2}(?=:\d\d))[-+:. T\dZAPMUC]*$"
)
_DATE_FORMATS = (
    *(
        mark.join(order)
        for mark in "/.-"
        for order in (("%d", "%m", "%Y"), ("%m", "%d", "%Y"), ("%Y", "%m", "%d"))
    ),
    *("%Y-%m", "%d %b %Y", "%d-%b-%Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y"),
)
_TIME_FORMATS = ("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p")


class Column(NamedTuple):
    name: str
    lines: Sequence[int]
    cells: Sequence[Any]

    def refuse(self, index: int, problem: str) -> ValueError:
        shown = str(self.cells[index])[:60]
        return ValueError(f"Line {self.lines[index]}, column {self.name!r}: {shown!r} {problem}.")


def is_missing(cell: Any) -> bool:
    """Whether a cell is empty or holds a common mark for no value."""
    return cell.casefold() in MISSING if isinstance(cell, str) else cell != cell


def is_date(cell: Any) -> bool:
    """Whether a cell looks like a date and cannot be a number."""
    if isinstance(cell, str):
        return bool(_DATE.match(cell)) and not any(p.fullmatch(cell) for p in _NUMBERS.values())
    return isinstance(cell, dt.date)


def is_value(cell: Any) -> bool:
    """Whether a cell looks like a number or a date, and so not like a name."""
    if not isinstance(cell, str):
        return not is_missing(cell)
    return any(pattern.fullmatch(cell) for pattern in _NUMBERS.values()) or bool(_DATE.match(cell))


def _number(cell: Any, point: str) -> float | None:
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, int | float | decimal.Decimal) else None
    match = _NUMBERS[point].fullmatch(cell)
    if not match:
        return None
    if match["group"]:
        cell = cell.replace(match["group"], "")
    return float(cell.replace(point, ".").replace("−", "-").lower().replace("d", "e"))


def parse_numbers(
    columns: Sequence[Column], point: str | None, delimiter: str | None
) -> list[list[float]]:
    """Read columns under the one decimal mark that suits them all."""
    texts = [cell for column in columns for cell in column.cells if isinstance(cell, str)]
    # A point can group thousands only where a comma could be the decimal mark.
    doubtful = any("," in text for text in texts) or delimiter == ";"
    marks = point or (".," if doubtful else ".")
    readings = [[[_number(cell, mark) for cell in c.cells] for c in columns] for mark in marks]
    readings.sort(key=lambda reading: sum(values.count(None) for values in reading))
    best: Any = readings[0]
    for column, values in zip(columns, best, strict=True):
        for index, value in enumerate(values):
            if value is None or not math.isfinite(value):
                raise column.refuse(
                    index,
                    "is not a finite number like the others. Correct it, or use --missing if it "
                    "marks no value, --decimal for the decimal mark, --date-format for dates, or "
                    "--header-line if this line is not data",
                )
    if len(readings) > 1 and not any(None in values for values in readings[1]):
        for column, first, second in zip(columns, *readings, strict=True):
            if (row := _first_difference(first, second)) is not None:
                choices = f"{first[row]:g} or {second[row]:g}"
                raise column.refuse(
                    row, f"could be {choices}: say which with --decimal . or --decimal ,"
                )
    return list(best)


def _first_difference(first: Sequence[Any], second: Sequence[Any]) -> int | None:
    return next(
        (k for k, pair in enumerate(zip(first, second, strict=True)) if pair[0] != pair[1]), None
    )


def _iso(text: str) -> dt.datetime:
    return dt.datetime.fromisoformat(re.sub(r" ?UTC$", "Z", text))


def _with_any_time(date_format: str) -> Callable[[str], dt.datetime]:
    def parse(text: str) -> dt.datetime:
        for time_format in _TIME_FORMATS[1:] if ":" in text else ():
            try:
                return dt.datetime.strptime(text, date_format + time_format)
            except ValueError:
                continue
        return dt.datetime.strptime(text, date_format)

    return parse


def _read_dates(cells: Sequence[Any], parse: Callable[[str], dt.datetime]) -> list[dt.datetime]:
    """The dates up to the first cell that `parse` cannot read."""
    found = []
    for cell in cells:
        try:
            if isinstance(cell, dt.date):
                found.append(dt.datetime.fromisoformat(cell.isoformat()))
            else:
                found.append(
                    parse(str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell))
                )
        except (ValueError, re.error):
            break
    return found


def parse_dates(column: Column, date_format: str | None) -> list[dt.datetime]:
    """Read a column under `date_format`, or under the one common format that suits all of it."""
    if date_format is None:
        parsers = {"ISO": _iso} | {name: _with_any_time(name) for name in _DATE_FORMATS}
    else:
        parsers = {date_format: _with_any_time(date_format)}
    readings = {}
    for name, parse in parsers.items():
        readings[name] = _read_dates(column.cells, parse)
        if name == "ISO" and len(readings[name]) == len(column.cells):
            break
    best, *others = sorted(readings, key=lambda name: -len(readings[name]))
    found = readings[best]
    if len(found) < len(column.cells):
        expected = f"a date like {date_format}" if date_format else "a date in a known format"
        raise column.refuse(len(found), f"is not {expected}: correct it, or set --date-format")
    for other in others:
        if (
            len(readings[other]) == len(found)
            and (index := _first_difference(found, readings[other])) is not None
        ):
            choices = f"--date-format '{best}' or --date-format '{other}'"
            raise column.refuse(index, f"could have the day or the month first: use {choices}")
    zoned = [moment.tzinfo is not None for moment in found]
    if len(set(zoned)) > 1:
        raise column.refuse(zoned.index(not zoned[0]), "mixes dates with and without a time zone")
    return found
