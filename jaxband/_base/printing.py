"""Numbers as text, rounded in the direction that keeps a printed statement true.

Every bound, interval and confidence level that jaxband prints goes through this module. The
text, read back as a float, a date or a duration, is on the requested side of the exact value.
"""

import decimal
import math
from collections.abc import Iterable
from decimal import Decimal
from typing import SupportsFloat

import numpy as np

from . import dates

DOWN, UP = decimal.ROUND_FLOOR, decimal.ROUND_CEILING

_CONTEXT = decimal.Context(prec=700)  # Enough for any two floats, whatever the user's context is.
_DATE_STEPS = (60_000_000, 1_000_000, 1000, 1)  # A minute, a second and so on, in microseconds.


def _decimal(value: SupportsFloat) -> Decimal:
    """The shortest decimal that reads back as this float, so that 0.1 does not round up to 0.11."""
    return Decimal(repr(float(value)))


def _round(value: float, direction: str, scale: float, digits: int) -> Decimal:
    """Round to the place of the last of `digits` significant digits of `scale`, unless it is 0."""
    if not 0 < scale < math.inf or not math.isfinite(value):
        return _decimal(value)
    step = Decimal(f"1e{_decimal(scale).adjusted() - digits + 1}")
    return _decimal(value).quantize(step, direction, _CONTEXT)


def exact(value: SupportsFloat) -> str:
    """The shortest text that reads back as this number in its own precision."""
    single = getattr(value, "dtype", None) == np.float32
    shortest = float(str(np.float32(float(value)))) if single else float(value)
    return repr(shortest + 0.0).removesuffix(".0")


def number(value: SupportsFloat, direction: str, digits: int = 3) -> str:
    """A number rounded `DOWN` or `UP` to so many significant digits."""
    return exact(_round(float(value), direction, abs(float(value)), digits))


def by_axis(texts: list[str]) -> str:
    """One number for all axes, or one for each with the name of its axis."""
    if len(texts) == 1:
        return texts[0]
    return " and ".join(f"{text} (x{axis})" for axis, text in enumerate(texts, 1))


def _probability(value: float, direction: str) -> Decimal:
    return _round(value, direction, min(value, float(_CONTEXT.subtract(1, _decimal(value)))), 3)


def probability(value: SupportsFloat, direction: str = DOWN) -> str:
    """A probability, to three digits of its distance from 0 or 1. A risk is rounded `UP`."""
    return exact(_probability(float(value), direction))


def percent(value: SupportsFloat, direction: str = DOWN) -> str:
    """The same as a percentage."""
    return f"{_probability(float(value), direction).scaleb(2, _CONTEXT).normalize(_CONTEXT):f}%"


def duration(seconds: float, direction: str, digits: int = 4, scale: float | None = None) -> str:
    """A duration in a unit that suits it, to so many digits of `scale`, or else of itself."""
    name, unit = dates.unit_for(seconds)
    scale = abs(seconds) if scale is None else scale
    # A reader multiplies by the unit, and that rounding can cross the exact value. Seconds cannot.
    for value, suffix in (
        (_round(seconds / unit, direction, scale / unit, digits), name),
        (_round(seconds, direction, scale, digits), "s"),
    ):
        text = f"{value.normalize(_CONTEXT):f}{suffix}"
        error = dates.duration("duration", text) - seconds
        if error == 0 or (scale > 0 and (error > 0) == (direction == UP)):
            break
    return text


def _date(seconds: float, direction: str, resolution: float) -> np.datetime64:
    step = next((step for step in _DATE_STEPS if step <= 1e6 * resolution), 1)
    steps = _CONTEXT.divide(_decimal(seconds).scaleb(6, _CONTEXT), step)
    return np.datetime64(int(steps.to_integral_value(direction, _CONTEXT)) * step, "us")


def _dates_as_text(moments: list[np.datetime64]) -> list[str]:
    """In UTC. The time of day is left out only if every one is at midnight."""
    texts = [str(np.datetime_as_string(moment, "auto", "UTC")) for moment in moments]
    if any("T" in text for text in texts):
        return [text if "T" in text else f"{text}T00:00Z" for text in texts]
    return texts


def intervals(
    pairs: Iterable[tuple[SupportsFloat, SupportsFloat]],
    *,
    inward: bool,
    kind: str | None = None,
    digits: int = 3,
) -> list[tuple[str, str]]:
    """The ends of disjoint intervals, given in increasing order.

    Round `inward` for a claim about every point of an interval, and outward for a claim that
    something lies within it. Each end keeps `digits` digits of its own size and of its distance
    from the ends beside it, so no interval vanishes or merges with the next.

    `kind` is as in `dates.kind_of`, and dates and durations are given in seconds.
    """
    ends = [float(end) for pair in pairs for end in pair]
    directions = (UP, DOWN) if inward else (DOWN, UP)
    texts, moments = [], []
    for index, end in enumerate(ends):
        direction = directions[index % 2]
        neighbours = [ends[k] for k in (index - 1, index + 1) if 0 <= k < len(ends)]
        gap = min(abs(end - other) for other in neighbours)
        if kind == dates.DATES:
            moments.append(_date(end, direction, gap / 10 ** (digits - 1)))
        elif kind == dates.DURATIONS:
            texts.append(duration(end, direction, digits, min(gap, abs(end))))
        else:
            texts.append(exact(_round(end, direction, min(gap, abs(end)), digits)))
    texts = texts or _dates_as_text(moments)
    return list(zip(texts[::2], texts[1::2], strict=True))


def bounds(lower: SupportsFloat, upper: SupportsFloat) -> tuple[str, str]:
    """Bounds on one number, rounded outward."""
    return intervals([(lower, upper)], inward=False)[0]
