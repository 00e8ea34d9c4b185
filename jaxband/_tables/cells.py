"""Recognise and parse single cells: numbers, dates and codes for missing values."""

import datetime as dt
import decimal
import re
from collections.abc import Callable, Sequence
from typing import Any

MISSING = frozenset(
    ("", "na", "n/a", "#n/a", "nan", "-nan", "nat", "<na>", "null", "none", "-", "--", "?", ".")
)
TRUTHS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
"""The words that a column of y may hold in the place of numbers."""
STARS = re.compile(r"\*{3,}")
"""What Fortran prints when a number overflows. It may touch the cell before it."""
_SPREADSHEET_ERROR = re.compile(r"#[¡¿]?[^\W\d_][\w/]{1,10}[!?]|#NV|#N/D|Err:\d{3}")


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


def is_missing(cell: Any) -> bool:
    """Whether a cell is empty, a common code for a missing value, or a spreadsheet error."""
    if not isinstance(cell, str):
        return bool(cell != cell)
    if cell.casefold() in MISSING or STARS.fullmatch(cell):
        return True
    return bool(_SPREADSHEET_ERROR.fullmatch(cell)) and (cell.isupper() or cell[0] == "E")


def are_truths(cells: Sequence[Any]) -> bool:
    """Whether most of the cells that are not missing say yes, no, true or false."""
    words = [str(cell).casefold() for cell in cells if not is_missing(cell)]
    return 2 * sum(word in TRUTHS for word in words) > len(words)


def starts_like_a_number(cell: Any) -> bool:
    """Whether a cell that cannot be parsed is more likely a faulty number than a word."""
    return bool(re.match(r"[-+−<>~]?\s*([.,]?\d|inf(inity)?$|∞)", str(cell), re.IGNORECASE))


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


def parse_number(cell: Any, point: str) -> float | None:
    """Parse the cell with `point` as the decimal mark. None if it is not such a number."""
    if not isinstance(cell, str):
        return (
            float(decimal.Decimal(cell))
            if isinstance(cell, int | float | decimal.Decimal)
            else None
        )
    match = _NUMBERS[point].fullmatch(cell)
    if not match:
        return None
    if match["group"]:
        cell = cell.replace(match["group"], "")
    return float(cell.replace(point, ".").replace("−", "-").lower().replace("d", "e"))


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


def date_parsers(date_format: str | None) -> dict[str, Callable[[str], dt.datetime]]:
    """The formats to try, by name: the one given, or the common ones."""
    if date_format is not None:
        return {date_format: _with_any_time(date_format)}
    return {"ISO": _iso} | {name: _with_any_time(name) for name in _DATE_FORMATS}


def parse_date(cell: Any, parse: Callable[[str], dt.datetime]) -> dt.datetime | None:
    """Parse the cell with one of `date_parsers`. None if it is not such a date."""
    try:
        if isinstance(cell, dt.date):
            return dt.datetime.fromisoformat(cell.isoformat())
        return parse(str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell))
    except (ValueError, re.error):
        return None
