"""--break and --knots: values of x, typed as the file has them."""

import datetime as dt
import itertools
from typing import Any

from .._base import dates
from .._base.box import Box, spanning_domain
from .._tables.body import Table
from .._tables.cells import date_parsers, parse_date


def _date(flag: str, text: str, table: Table) -> dt.datetime:
    """Read a date in the file's format, or else as ISO. Without a zone it is in the file's."""
    parsers = [date_parsers(None if name == "ISO" else name)[name] for name in table.date_formats]
    readings = {moment for parse in parsers if (moment := parse_date(text, parse))}
    if len(readings) > 1:
        raise ValueError(f"{flag} {text} could have the day or the month first: write YYYY-MM-DD.")
    moment = readings.pop() if readings else parse_date(text, date_parsers(None)["ISO"])
    if moment is None:
        raise ValueError(f"{flag} {text} must be a date, as x is: in its format, or as YYYY-MM-DD.")
    return moment.replace(tzinfo=moment.tzinfo or table.zone)


def _place(flag: str, text: str, table: Table | None) -> Any:
    kind = None if table is None else dates.kind_of(table.x)
    if table is not None and kind == dates.DATES:
        return _date(flag, text, table)
    try:
        return dates.from_seconds(float(text), kind) if kind else float(text)
    except ValueError:
        if kind:
            return dates.from_seconds(dates.duration(flag, text), kind)
        if table is None and dates.kind_of(text):  # A study's --domain may be dates.
            return text
        raise ValueError(
            f"{flag} {text} must be a number such as 2.5, as x is not dates."
        ) from None


def check_typed_ends(flag: str, typed: list[list[str]], table: Table | None) -> None:
    """If x is an elapsed time, refuse an end of a range that is no duration, and name its flag."""
    if table is not None and dates.kind_of(table.x) == dates.DURATIONS:
        for end in itertools.chain(*typed):
            dates.duration(flag, dates.with_unit_if_zero(end))


def typed_places(flag: str, texts: list[str], table: Table | None) -> list[Any]:
    """Numbers, dates or durations, as x is. A break must have rows on both of its sides."""
    places = [_place(flag, text, table) for text in texts]
    if table is not None and flag == "--break":
        box = Box.of(spanning_domain(table.x))
        for text, at in zip(
            texts, dates.to_seconds(flag, places) if box.timed else places, strict=True
        ):
            if not box.lower[0] < at <= box.upper[0]:
                raise ValueError(f"--break {text} needs rows on both sides, and x spans {box}.")
    return places
