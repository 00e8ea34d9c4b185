"""The questions of --ask, and their answers in words and as JSON."""

import argparse
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._band.band import Band, record_of
from .._base import checks, dates
from .._base.space import box_of, zone_of
from .choices import number_or_text
from .parser import QUESTIONS

_MOST_SHOWN = 6


class Reply(NamedTuple):
    """One answer."""

    text: str
    facts: dict[str, Any]


def typed_points(band: Band, texts: list[str], flag: str) -> np.ndarray:
    """Inputs as the user wrote them, as numbers."""
    box = box_of(band.space)
    if box.dated:
        zone = zone_of(band.space)
        moments = [dates.as_datetime(flag, text) for text in texts]
        return dates.to_seconds(flag, [m.replace(tzinfo=m.tzinfo or zone) for m in moments])
    if box.timed:
        read = map(number_or_text, texts)
        return np.array([at if isinstance(at, float) else dates.duration(flag, at) for at in read])
    try:
        x = np.array([text.split(",") for text in texts], float).reshape(len(texts), box.dimension)
    except ValueError:
        raise ValueError(
            f"{flag} needs points of {box.dimension} number(s) each, got {texts}."
        ) from None
    return x[:, 0] if box.dimension == 1 else x


def plain_intervals(intervals: list[tuple[Any, Any]]) -> list[list[Any]]:
    """For JSON: numbers, seconds, or ISO dates in UTC."""

    def plain(end: Any) -> Any:
        if (kind := dates.kind_of(end)) == dates.DATES:
            return f"{end}Z"
        return float(dates.to_seconds("x", end) if kind else end)

    return [list(map(plain, ends)) for ends in intervals]


def shown_intervals(band: Band, intervals: list[tuple[Any, Any]]) -> str:
    """In words, which follow "for x"."""
    box = record_of(band).box
    digits = 3 + round(math.log10(2 + abs(box.middle[0]) / (box.half[0] or 1)))
    digits = 3 if box.axis.remark() and box.half[0] > 0.1 else digits
    ends = box.points("x", np.array(intervals[:_MOST_SHOWN]))[..., 0]
    ends = ends.round() if box.dated and box.half[0] > 1000 else ends
    texts = [f"from {box.show(a, digits)} to {box.show(b, digits)}" for a, b in ends]
    more = len(intervals) - _MOST_SHOWN
    return ", and ".join(texts) + f", and on {more} more stretch(es)" * (more > 0)


def _bounds(subject: str, bounds: Any, unit: str = "") -> Reply:
    lower, upper = map(float, bounds)
    spread = upper - lower if 0 < upper - lower < math.inf else 0
    sizes = [abs(end) for end in (lower, upper) if 0 < abs(end) < math.inf]
    # Three digits of the width, rounded outward.
    step = 10.0 ** (math.floor(math.log10(spread or max(sizes, default=1))) - 2)
    low, high = (
        f"{round_(end / step) * step + 0:.12g}"
        for round_, end in ((np.floor, lower), (np.ceil, upper))
    )
    return Reply(f"{subject} is between {low} and {high}{unit}.", {"lower": lower, "upper": upper})


def _extreme(band: Band, name: str) -> Reply:
    found = getattr(band, name)()
    text, facts = _bounds(f"The {name}", (found.lower, found.upper))
    if box_of(band.space).dimension > 1:
        return Reply(text, facts)
    places = found.intervals()
    return Reply(
        f"{text} It lies at an x {shown_intervals(band, places)}.",
        facts | {"intervals": plain_intervals(places)},
    )


def _level(band: Band, name: str, level: str) -> Reply:
    found = getattr(band, name)(checks.number(f"--ask {name}", number_or_text(level)))
    claim = f"can equal {level} only" if name == "crossing" else f"is surely {name} {level}"
    if found:
        text = f"The curve {claim} for x {shown_intervals(band, found)}."
    else:
        text = (
            f"The curve never equals {level}."
            if name == "crossing"
            else f"Nowhere is the curve surely {name} {level}."
        )
    return Reply(text, {"intervals": plain_intervals(found)})


def _reply(band: Band, name: str, given: list[str]) -> Reply:
    if QUESTIONS[name] == "LEVEL":
        return _level(band, name, *given)
    if not given:
        return _extreme(band, name)
    x, timed = typed_points(band, given, f"--ask {name}"), box_of(band.space).timed
    asked: dict[str, Callable[[], Reply]] = {
        "slope": lambda: _bounds(
            f"The slope at {given[0]}", band.derivative(x[0]), " a second" * timed
        ),
        "difference": lambda: _bounds(
            f"The curve at {given[0]} less that at {given[1]}", band.difference(*x)
        ),
        "integral": lambda: _bounds(
            f"The integral from {given[0]} to {given[1]}",
            band.integral(*x),
            ", with x in seconds" * timed,
        ),
    }
    return asked[name]()


def check_questions(args: argparse.Namespace) -> None:
    """Refuse, before the fit, a question of the wrong form."""
    for name, *given in args.ask:
        if name not in QUESTIONS or len(given) != len(QUESTIONS[name].split()):
            forms = ", ".join(
                f"'{key} {value}'".replace(" '", "'") for key, value in QUESTIONS.items()
            )
            raise ValueError(f"--ask takes one of {forms}; got {' '.join([name, *given])!r}.")


def replies(args: argparse.Namespace, band: Band) -> list[Reply]:
    """To each --ask. They all hold on the band's own event."""
    found = [_reply(band, name, given) for name, *given in args.ask]
    return [
        Reply(text, {"question": name, "of": given} | facts)
        for (text, facts), (name, *given) in zip(found, args.ask, strict=True)
    ]
