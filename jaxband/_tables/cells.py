"""Recognise and parse single cells: numbers, dates and codes for missing values."""

import datetime as dt
import decimal
import re
from collections.abc import Callable, Sequence
from typing import Any

from .._base import dates

MISSING = frozenset(
    ("", "na", "n/a", "#n/a", "nan", "-nan", "nat", "<na>", "null", "none", "-", "--", "?", ".")
)
TRUTHS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
"""The words that a column of y may hold in the place of numbers."""
STARS = re.compile(r"\*{3,}")
"""What Fortran prints when a number overflows. It may touch the cell before it."""
_SPREADSHEET_ERROR = re.compile(r"#[¡¿]?[^\W\d_][\w/]{1,10}[!?]|#NV|#N/D|Err:\d{3}")
_CENSORED = re.compile(
    r"[<>≤≥][^<>]+|[\d.,]+\+"
    r"|(b[lq][lqd]|bdl|a[lq][lq]|[ab]?[lu]?lo[dq]|n[./]? ?[dq]\.?|oor|tntc)( ?[<>(].*)?"
    r"|(below|above|under|over|less than|greater than|more than)( .+)?"
    r"|(not |non-? ?|un)(detect(ed|able|s)?|quantifi(ed|able))"
    r"|undetermined|no c[tq]|trace|ovrflw|overflow|saturated",
    re.IGNORECASE,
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
_TWELVE_HOURS = re.compile(r"(0?[1-9]|1[0-2])(:[0-5]\d(?::[0-5]\d(?:\.\d+)?)?) ?([AaPp])[Mm]")
_SPREADSHEET_DAY_0 = {
    (1899, 12): dt.datetime(1899, 12, 30),
    (1900, 1): dt.datetime(1899, 12, 31),
    (1900, 2): dt.datetime(1899, 12, 31),
    (1903, 12): dt.datetime(1904, 1, 1),
    (1904, 1): dt.datetime(1904, 1, 1),
    (1904, 2): dt.datetime(1904, 1, 1),
}
"""A cell formatted h:mm:ss that is negative or past 24 hours arrives as a date in these months."""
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


def is_censored(cell: Any) -> bool:
    """Whether a cell says only that its value lies beyond a limit, as BLQ, ND and <0.5 do."""
    return isinstance(cell, str) and bool(_CENSORED.fullmatch(cell))


def is_truth(cell: Any) -> bool:
    """Whether a cell says yes, no, true or false."""
    return str(cell).casefold() in TRUTHS


def are_truths(cells: Sequence[Any]) -> bool:
    """Whether most of the cells that are not missing say yes, no, true or false."""
    present = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(is_truth, present)) > len(present)


def starts_like_a_number(cell: Any) -> bool:
    """Whether a cell that cannot be parsed is more likely a faulty number than a word."""
    return bool(re.match(r"[-+−<>~]?\s*([.,]?\d|inf(inity)?$|∞)", str(cell), re.IGNORECASE))


def is_elapsed(cell: Any) -> bool:
    """Whether a cell is a duration, or a time without a date."""
    if isinstance(cell, str):
        return ":" in cell and (dates.is_clock(cell) or bool(_TWELVE_HOURS.fullmatch(cell)))
    return isinstance(cell, dt.timedelta | dt.time)


def is_date(cell: Any) -> bool:
    """Whether a cell looks like a date or an elapsed time, and cannot be a number."""
    if isinstance(cell, str) and _DATE.match(cell):
        return not any(pattern.fullmatch(cell) for pattern in _NUMBERS.values())
    return isinstance(cell, dt.date) or is_elapsed(cell)


def is_value(cell: Any) -> bool:
    """Whether a cell looks like a number, a date or an elapsed time, and so not like a name."""
    if not isinstance(cell, str):
        return not is_missing(cell)
    return any(pattern.fullmatch(cell) for pattern in _NUMBERS.values()) or is_date(cell)


def parse_elapsed(cell: Any, short_form: str) -> float | None:
    """Parse the cell as seconds, with `short_form` for 1:30. None if it is no elapsed time."""
    if isinstance(cell, str):
        if match := _TWELVE_HOURS.fullmatch(cell):
            hours = int(match[1]) % 12 + (12 if match[3] in "Pp" else 0)
            return dates.clock_seconds(f"{hours}{match[2]}", dates.HOURS_FIRST)
        if dates.is_clock(cell):
            return dates.clock_seconds(cell, short_form)
        return dates.duration("x", cell) if dates.kind_of(cell) == dates.DURATIONS else None
    if isinstance(cell, dt.time):
        return 3600 * cell.hour + 60 * cell.minute + cell.second + cell.microsecond / 1e6
    if isinstance(cell, dt.datetime) and cell.tzinfo is None:
        start = _SPREADSHEET_DAY_0.get((cell.year, cell.month))
        return None if start is None else (cell - start).total_seconds()
    return cell.total_seconds() if isinstance(cell, dt.timedelta) else None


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
    has_time = re.search("%[HIMXc]", date_format)

    def parse(text: str) -> dt.datetime:
        for time_format in _TIME_FORMATS[1:] if ":" in text and not has_time else ():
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
