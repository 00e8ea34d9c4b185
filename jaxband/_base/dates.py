"""Dates and durations as seconds. A date without a time zone counts as UTC."""

import datetime as dt
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import checks

_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_DAY = 86400.0
_SECONDS = {
    name: seconds
    for names, seconds in {
        "us microsecond microseconds": 1e-6,
        "ms millisecond milliseconds": 1e-3,
        "s sec secs second seconds": 1.0,
        "min mins minute minutes": 60.0,
        "h hr hrs hour hours": 3600.0,
        "d day days": _DAY,
        "w wk wks week weeks": 7 * _DAY,
        "mo month months": 365.25 / 12 * _DAY,
        "y yr yrs year years": 365.25 * _DAY,
    }.items()
    for name in names.split()
}


DATES, DURATIONS = "dates", "durations"
_DURATION = re.compile(r"\s*(-?\d+\.?\d*|-?\.\d+)\s*([a-z]+)\s*")
_CLOCK = re.compile(
    r"(?P<sign>[-+−]?)"
    r"((?P<days>\d+)( days?,? \+?|\.(?=\d\d:\d\d:)))?"  # As pandas, Python and .NET write days.
    r"(?P<first>\d+):(?P<second>[0-5]\d)(:(?P<third>[0-5]\d))?(?P<fraction>[.,]\d+)?",
    re.ASCII,
)
HOURS_FIRST, MINUTES_FIRST = "h:mm", "m:ss"
"""The two readings of an elapsed time that has only two parts, such as 1:30."""


def is_clock(text: str) -> bool:
    """Whether the text is an elapsed time with colons, such as 26:05:00 or 1:30."""
    return bool(_CLOCK.fullmatch(text))


def clock_seconds(text: str, short_form: str | None = None) -> float | None:
    """Seconds in an elapsed time such as 26:05:00.5, -0:10:00 or "1 days 02:05:00".

    One with two parts is read as `short_form`. Returns None for any other text.
    """
    match = _CLOCK.fullmatch(text)
    if not match or not (match["third"] or short_form):
        return None
    *larger, last = filter(None, match.group("first", "second", "third"))
    seconds = float(last + (match["fraction"] or "").replace(",", "."))
    seconds += sum(float(part) * 60**power for power, part in enumerate(reversed(larger), 1))
    if not match["third"] and short_form == HOURS_FIRST:
        seconds *= 60
    sign, days = -1 if match["sign"] in ("-", "−") else 1, float(match["days"] or 0) * _DAY
    # In "-1 days +23:50:00" only the days are negative.
    return sign * days + seconds if "day" in text else sign * (days + seconds)


def _item_kind(item: Any) -> str | None:
    if isinstance(item, dt.timedelta | np.timedelta64):
        return DURATIONS
    if isinstance(item, str):
        match = _DURATION.fullmatch(item.lower())
        return DURATIONS if (match and match[2] in _SECONDS) or is_clock(item.strip()) else DATES
    # pandas marks a missing date and a missing duration alike, by a datetime unequal to itself.
    return DATES if isinstance(item, dt.date | np.datetime64) and item == item else None


def kind_of(values: Any) -> str | None:
    """`DATES` or `DURATIONS` if `values` holds times or text, and None if it holds numbers."""
    if getattr(getattr(values, "dtype", None), "kind", "O") not in "OMmU":
        return None
    try:
        array = np.asarray(values)
    except (TypeError, ValueError):  # Ragged, traced or with units: the numeric path reports it.
        return None
    if array.dtype.kind in "OU":
        return next(filter(None, map(_item_kind, array.flat[:100])), None)
    return {"M": DATES, "m": DURATIONS}.get(array.dtype.kind)


def as_datetime(name: str, value: Any) -> dt.datetime:
    """Convert a date of any type to a `datetime`, and keep its UTC offset if it has one."""
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    if isinstance(value, dt.date):
        value = value.isoformat()
    try:
        return dt.datetime.fromisoformat(value.strip())
    except (AttributeError, ValueError):
        raise ValueError(
            f"{name} holds {value!r}, which is not a date: give numbers, or ISO dates such as "
            "'2024-03-29T12:00Z'."
        ) from None


def _one_to_seconds(name: str, value: Any) -> float:
    if value is None or value != value:
        return np.nan
    if _item_kind(value) == DURATIONS:
        return duration(name, value)
    return since_epoch(as_datetime(name, value))


def since_epoch(moment: dt.datetime) -> float:
    """Seconds since 1970."""
    return (moment.replace(tzinfo=moment.tzinfo or dt.UTC) - _EPOCH).total_seconds()


def to_seconds(name: str, values: Any) -> NDArray[np.float64]:
    """Convert to float64 seconds, since 1970 for dates. Missing or masked values become NaN."""
    if getattr(getattr(values, "dtype", None), "tz", None) is not None:
        values = values.to_numpy(dtype="datetime64[us]")  # pandas: converts to UTC in one step.
    array, mask = np.asarray(values), checks.hidden(values)
    if array.dtype.kind == "M":
        array = array.astype("datetime64[us]") - np.datetime64(0, "us")
    if array.dtype.kind == "m":
        if np.datetime_data(array.dtype)[0] in "YM":
            array = array.astype("timedelta64[s]")
        return np.where(mask, np.nan, array / np.timedelta64(1, "s"))
    items = np.where(mask, np.array(None), array).ravel()
    if len(set(filter(None, map(_item_kind, items)))) > 1:
        raise ValueError(f"{name} mixes durations with dates or other text.")
    return np.array([_one_to_seconds(name, item) for item in items]).reshape(array.shape)


def from_seconds(seconds: Any, kind: str | None = DATES) -> Any:
    """Convert seconds to UTC `datetime64` values in microseconds, or to `timedelta64` values."""
    seconds = np.asarray(seconds, float)
    if kind == DATES:
        ticks = np.asarray(seconds * 1e6)
        return ticks.round(out=ticks).astype("datetime64[us]")
    unit, per_second = ("ns", 1e9) if np.all(np.abs(seconds) < 9e9) else ("ms", 1e3)
    return np.asarray(np.round(seconds * per_second).astype(f"timedelta64[{unit}]"))


def duration(name: str, value: Any) -> float:
    """Seconds in a `timedelta`, a `timedelta64` or a text such as '11h' or '26:05:00'."""
    if isinstance(value, dt.timedelta):  # pandas keeps nanoseconds that total_seconds drops.
        return value.total_seconds() + 1e-9 * getattr(value, "nanoseconds", 0)
    if isinstance(value, np.timedelta64):
        return float(to_seconds(name, value))
    if is_clock(text := str(value).strip()):
        if (seconds := clock_seconds(text)) is None:
            raise ValueError(
                f"{name} {text} could be hours and minutes, or minutes and seconds: write all "
                "three parts, as in 1:30:00 or 0:01:30."
            )
        return seconds
    match = _DURATION.fullmatch(text.lower())
    if not match or match[2] not in _SECONDS:
        raise ValueError(
            f"{name} must be a duration such as '11h', in us, ms, s, min, h, d, w, mo or y, "
            f"or h:mm:ss; got {value!r}."
        )
    return float(match[1]) * _SECONDS[match[2]]


def with_unit_if_zero(value: Any) -> Any:
    """Among durations, 0 needs no unit."""
    is_zero = value == "0" if isinstance(value, str) else not value
    return "0s" if is_zero else value


def unit_for(seconds: float) -> tuple[str, float]:
    """The name and length of the largest unit that fits twice into this duration."""
    units = ("y", "d", "h", "min", "s", "ms")
    name = next((unit for unit in units if abs(seconds) >= 2 * _SECONDS[unit]), "us")
    return (name, _SECONDS[name]) if seconds else ("s", 1.0)


def describe_duration(seconds: float, digits: int = 4) -> str:
    """A duration rounded to the nearest, as `duration` reads it. For a bound see `printing`."""
    name, unit = unit_for(seconds)
    return f"{float(f'{seconds / unit:.{digits}g}'):.15g}{name}"


def is_duration(value: Any) -> bool:
    """Whether `value` is meant as a duration, as opposed to a number."""
    return isinstance(value, str | dt.timedelta | np.timedelta64)


def look_like_calendar(numbers: Any) -> bool:
    """Whether every number reads as a YYYYMMDD date from 1700 to 2199."""
    if not 17_000_000 < float(np.ravel(numbers[0])[0]) < 22_000_000:
        return False
    values = np.asarray(numbers, float)
    month, day = values // 100 % 100, values % 100
    whole = (values % 1 == 0) & (values > 17_000_000) & (values < 22_000_000)
    return bool(np.all(whole & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)))
