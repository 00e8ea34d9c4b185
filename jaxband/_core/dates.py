"""Dates and durations as seconds. A date without a time zone counts as UTC."""

import datetime as dt
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_DAY = 86400.0
_SECONDS = {
    name: seconds
    for names, seconds in {
        "us microsecond microseconds": 1e-6,
        "ms millisecond milliseconds": 1e-3,
        "s sec second seconds": 1.0,
        "min minute minutes": 60.0,
        "h hr hour hours": 3600.0,
        "d day days": _DAY,
        "w week weeks": 7 * _DAY,
        "mo month months": 365.25 / 12 * _DAY,
        "y yr year years": 365.25 * _DAY,
    }.items()
    for name in names.split()
}


def are_dates(values: Any) -> bool:
    """Whether `values` holds dates or text, as opposed to numbers."""
    if getattr(getattr(values, "dtype", None), "kind", "O") not in "OMU":
        return False
    try:
        array = np.asarray(values)
    except (TypeError, ValueError):  # Ragged or traced: the numeric path reports it.
        return False
    return array.dtype.kind in "MU" or (
        array.dtype == object
        and any(isinstance(item, dt.date | str | np.datetime64) for item in array.flat[:100])
    )


def as_datetime(name: str, value: Any) -> dt.datetime:
    """One date of any kind as a plain `datetime`, keeping its UTC offset if it has one."""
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
    moment = as_datetime(name, value)
    return (moment.replace(tzinfo=moment.tzinfo or dt.UTC) - _EPOCH).total_seconds()


def to_seconds(name: str, values: Any) -> NDArray[np.float64]:
    """Seconds since 1970 in float64, NaN where a date is missing."""
    if getattr(getattr(values, "dtype", None), "tz", None) is not None:
        values = values.to_numpy(dtype="datetime64[us]")  # pandas: converts to UTC in one step.
    array = np.asarray(values)
    if array.dtype.kind == "M":
        elapsed = array.astype("datetime64[us]") - np.datetime64(0, "us")
        return np.asarray(elapsed / np.timedelta64(1, "s"))
    return np.array([_one_to_seconds(name, item) for item in array.flat]).reshape(array.shape)


def from_seconds(seconds: Any) -> NDArray[np.datetime64]:
    """UTC `datetime64` values, to the microsecond."""
    return np.asarray(np.round(np.asarray(seconds, float) * 1e6).astype("datetime64[us]"))


def duration(name: str, value: Any) -> float:
    """Seconds in a `timedelta`, a `timedelta64` or a text such as '11h'."""
    if isinstance(value, dt.timedelta):
        return value.total_seconds()
    if isinstance(value, np.timedelta64):
        return float(value.astype("timedelta64[us]") / np.timedelta64(1, "s"))
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*([a-z]+)\s*", str(value).lower())
    if not match or match[2] not in _SECONDS:
        raise ValueError(
            f"{name} must be a duration such as '11h', in us, ms, s, min, h, d, w, mo or y; "
            f"got {value!r}."
        )
    return float(match[1]) * _SECONDS[match[2]]


def describe_duration(seconds: float) -> str:
    """A duration to four digits in a unit that suits it, in the form `duration` reads."""
    units = ("y", "d", "h", "min", "s", "ms")
    unit = next((unit for unit in units if seconds >= 2 * _SECONDS[unit]), "us")
    return f"{seconds / _SECONDS[unit]:.4g}{unit}"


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
