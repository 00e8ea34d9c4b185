"""The questions of --ask, and their answers in words and as JSON."""

import argparse
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._band.band import Band, record_of
from .._band.levels import Intervals
from .._band.summary import is_estimated
from .._base import checks, dates, printing
from .._base.box import Box
from .._base.space import box_of, space_traits, zone_of
from .._core.numerics import Bounds
from .choices import number_or_text
from .parser import FORMS, QUESTIONS

_MOST_SHOWN = 6
_TOUCH = 1e-6
"""A gap below this share of the intervals beside it is printed as an exception within them."""


class Reply(NamedTuple):
    """An answer as a sentence with safely rounded numbers, and its exact numbers for JSON."""

    text: str
    facts: dict[str, Any]


def typed_points(band: Band, texts: Sequence[str], flag: str) -> np.ndarray:
    """Convert the points that the user typed to numbers, with dates and durations in seconds."""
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
            f"{flag} needs points of {box.dimension} number(s) each, got {list(texts)}."
        ) from None
    return x[:, 0] if box.dimension == 1 else x


def plain_intervals(intervals: Intervals) -> list[list[Any]]:
    """Convert intervals for JSON: to numbers, seconds, or ISO dates in UTC."""

    def plain(end: Any) -> Any:
        if (kind := dates.kind_of(end)) == dates.DATES:
            return f"{end}Z"
        return float(dates.to_seconds("x", end) if kind else end)

    return [list(map(plain, ends)) for ends in intervals]


def _ends(box: Box, intervals: Intervals) -> Any:
    """The intervals as numbers, with dates and durations in seconds."""
    return dates.to_seconds("x", np.array(intervals)) if box.timed else intervals


def _spans(band: Band, intervals: Intervals, *, inward: bool, digits: int = 3) -> list[str]:
    box = record_of(band).box
    unit = f" {box.unit}" if box.unit else ""
    texts = printing.intervals(_ends(box, intervals), inward=inward, kind=box.kind, digits=digits)
    return [f"from {start}{unit} to {end}{unit}" for start, end in texts]


def _joined(band: Band, intervals: Intervals) -> tuple[Intervals, list[str]]:
    """Join intervals that are parted only where a bound touches the level, and name those x."""
    box = record_of(band).box
    ends = np.array(_ends(box, intervals), float)
    lengths, gaps = ends[:, 1] - ends[:, 0], ends[1:, 0] - ends[:-1, 1]
    touching = gaps < _TOUCH * np.minimum(lengths[1:], lengths[:-1])
    if touching.sum() > _MOST_SHOWN:
        return intervals, []
    joined = intervals[:1]
    for interval, touches in zip(intervals[1:], touching, strict=True):
        joined.append((joined.pop()[0], interval[1]) if touches else interval)
    places = (ends[1:, 0] - gaps / 2)[touching]
    return joined, [box.show(at) if box.timed else f"{at:.7g}" for at in places]


def shown_intervals(band: Band, intervals: Intervals, *, inward: bool) -> str:
    """The words that follow "for x". Round `inward` for a claim about every x in them."""
    intervals, touches = _joined(band, intervals) if inward else (intervals, [])
    spans = _spans(band, intervals, inward=inward)
    if (more := len(spans) - _MOST_SHOWN) > 0:
        spans[_MOST_SHOWN:] = [f"in {more} more interval(s), which --json lists"]
    exceptions = f", except very near {' and '.join(touches)}" if touches else ""
    return (", and " if inward else ", or ").join(spans) + exceptions


def _searched(band: Band) -> Intervals:
    """The range of x in which `above`, `below` and `crossing` look."""
    box = record_of(band).box
    ends = box.lower + box.upper
    start, end = dates.from_seconds(ends, box.kind) if box.timed else ends
    return [(start, end)]


def searched_range(band: Band) -> str:
    """That range in words, rounded inward so that it claims no x that was not searched."""
    return f"the range searched, {_spans(band, _searched(band), inward=True, digits=5)[0]}"


def _bounds(subject: str, bounds: Bounds, unit: str = "") -> Reply:
    lower, upper = map(float, bounds)
    low, high = printing.bounds(lower, upper)
    return Reply(f"{subject} is between {low} and {high}{unit}.", {"lower": lower, "upper": upper})


def _extreme(band: Band, name: str) -> Reply:
    found = getattr(band, name)()
    scope = "" if space_traits(band.space).has_domain else " over the range of the data"
    text, facts = _bounds(f"The {name}{scope}", (found.lower, found.upper))
    if box_of(band.space).dimension > 1 or not (places := found.intervals()):
        return Reply(text, facts)
    return Reply(
        f"{text} It lies at an x {shown_intervals(band, places, inward=False)}.",
        facts | {"intervals": plain_intervals(places)},
    )


def _level(band: Band, name: str, level: str, *between: str) -> Reply:
    """`between` is empty, or else that word and two points."""
    number = checks.number(f"--ask {name}", number_or_text(level))
    if between:
        a, b = typed_points(band, between[1:], "--ask crossing")
        found = band.crossing(number, between=(a, b))
        level = f"the value {level} of the way from that at {between[1]} to that at {between[2]}"
    else:
        found = getattr(band, name)(number)
    within = f"within {searched_range(band)}"
    if name == "crossing" and found:
        where = shown_intervals(band, found, inward=False)
        text = f"The curve can equal {level} only for x {where}, {within}."
    elif name == "crossing":
        text = f"The curve never equals {level} {within}."
    elif found:
        where = shown_intervals(band, found, inward=True)
        text = f"The curve is surely {name} {level} for x {where}."
    else:
        text = f"Nowhere is the curve surely {name} {level} {within}."
    facts = {"intervals": plain_intervals(found), "searched": plain_intervals(_searched(band))[0]}
    return Reply(text, facts)


def _jump(band: Band, at: float, shown: str) -> Reply:
    """Bound the curve at a break less its limit from the left.

    The float before the break stands for that limit: the bounds allow for so small an error in x.
    """
    before = np.nextafter(at, -np.inf) if at else -np.finfo(float).tiny
    return _bounds(f"The jump at {shown}", band.difference(at, before))


def jumps(band: Band) -> list[Reply]:
    """The size of the jump at each break of a polynomial or a spline."""
    space = space_traits(band.space)
    breaks = getattr(getattr(space, "own", space), "breaks", ())
    box, found = record_of(band).box, []
    for at in breaks:
        text, facts = _jump(band, at, box.show(at) if box.timed else printing.exact(at))
        place = f"{dates.from_seconds(at)}Z" if box.dated else at
        found.append(Reply(text, {"at": place} | facts))
    return found


def reply(band: Band, name: str, *given: str) -> Reply:
    """The answer to `--ask name given...`."""
    if QUESTIONS[name] == "LEVEL":
        return _level(band, name, *given)
    if not given:
        return _extreme(band, name)
    x, timed = typed_points(band, given, f"--ask {name}"), box_of(band.space).timed
    if name == "jump":
        known = [each.facts["at"] for each in jumps(band)]
        if not known or x[0] not in record_of(band).breaks:
            listed = f"its breaks are {', '.join(map(str, known))}" if known else "see --break"
            raise ValueError(f"The curve has no break at {given[0]}: {listed}.")
        return _jump(band, x[0], given[0])
    if name == "slope":
        unit = " a second" if timed else ""
        return _bounds(f"The slope at {given[0]}", band.derivative(x[0]), unit)
    if name == "difference":
        return _bounds(f"The curve at {given[0]} less that at {given[1]}", band.difference(*x))
    unit = ", with x in seconds" if timed else ""
    return _bounds(f"The integral from {given[0]} to {given[1]}", band.integral(*x), unit)


def check_questions(args: argparse.Namespace) -> None:
    """Refuse, before the fit, a question of the wrong form."""
    for name, *given in args.ask:
        relative = name == "crossing" and len(given) == 4 and given[1] == "between"
        if not relative and (name not in QUESTIONS or len(given) != len(QUESTIONS[name].split())):
            forms = ", ".join(map(repr, FORMS))
            raise ValueError(f"--ask takes one of {forms}; got {' '.join([name, *given])!r}.")
        if args.pointwise and name in ("maximum", "minimum", "above", "below"):
            raise ValueError(
                f"--ask {name} is about every x at once, and --pointwise holds for only one "
                "question: drop --pointwise."
            )


def _as_a_guess(answer: str) -> str:
    return f"By this guess, {answer[0].lower()}{answer[1:]}".replace(" surely", "")


def replies(args: argparse.Namespace, band: Band) -> list[Reply]:
    """Answer each --ask. The answers hold together, unless the band is pointwise."""
    found = [reply(band, *question) for question in args.ask]
    if is_estimated(record_of(band)):
        found = [Reply(_as_a_guess(text), facts) for text, facts in found]
    return [
        Reply(text, {"question": name, "of": given} | facts)
        for (text, facts), (name, *given) in zip(found, args.ask, strict=True)
    ]
