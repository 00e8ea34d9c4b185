"""Convert pandas' periods, which Parquet stores as integers, to the dates on which they start."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_WEEKDAYS = ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")
_MONTHS_IN = {"Y": 12, "A": 12, "Q": 3}
_OLD_UNITS = {"H": "h", "T": "m", "S": "s", "L": "ms", "U": "us", "N": "ns"}
_UNITS = {"min": "m", **_OLD_UNITS} | {
    unit: unit for unit in ("M", "D", "h", "s", "ms", "us", "ns")
}


def period_starts(ordinals: NDArray[np.int64], frequency: str) -> NDArray[Any]:
    """The first moment of each period. `frequency` is as pandas writes it, such as Q-DEC or 15min.

    An ordinal counts single units from the period that holds 1970-01-01, whatever the multiple.
    """
    unit, _, last = re.sub(r"^\d+", "", frequency).partition("-")
    if unit in _MONTHS_IN:  # A fiscal year is named after the calendar year in which it ends.
        ticks, unit = _MONTHS_IN[unit] * ordinals + _MONTHS.index(last or "DEC") - 11, "M"
    elif unit == "W":
        ticks, unit = 7 * ordinals + _WEEKDAYS.index(last or "SUN") - 10, "D"
    elif unit == "B":  # 1970-01-01 was a Thursday.
        weeks, days = np.divmod(ordinals + 3, 5)
        ticks, unit = 7 * weeks + days - 3, "D"
    elif unit in _UNITS:
        ticks, unit = ordinals, _UNITS[unit]
    else:
        raise ValueError(f"periods of frequency {frequency!r} are unknown")
    return ticks.astype(f"datetime64[{unit}]").astype("datetime64[us]")
