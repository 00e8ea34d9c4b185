"""What the command says on standard error. By default it keeps to twelve lines."""

import contextlib
import contextvars
import dataclasses
import enum
import sys
import textwrap
from collections.abc import Iterator
from typing import NamedTuple

MOST_LINES = 12


class Rank(enum.IntEnum):
    """The later ones give way when there is too much to say."""

    MAIN = 0  # the statement and the width, which --quiet hides
    WARNING = 1
    STEP = 2  # what to do next, which --quiet hides
    NOTE = 3
    DETAIL = 4  # only for --verbose


class _Message(NamedTuple):
    rank: Rank
    forms: list[str]  # the shortest first


@dataclasses.dataclass
class _Report:
    quiet: bool = False
    verbose: bool = True
    printed: int = 0
    waiting: list[_Message] = dataclasses.field(default_factory=list)


_REPORT: contextvars.ContextVar[_Report] = contextvars.ContextVar("report")


def wrapped(text: str) -> str:
    """One paragraph, in lines."""
    style = {"break_on_hyphens": False, "break_long_words": False}
    return textwrap.fill(text, 100, subsequent_indent="  ", **style)  # type: ignore[arg-type]


def is_verbose() -> bool:
    """Whether all is said, and at once."""
    return _REPORT.get(_Report()).verbose


def say(text: str, rank: Rank, brief: str | None = None, now: bool = False) -> None:
    """Text that is already in lines. `brief` may take its place, and `now` is before long work."""
    report = _REPORT.get(_Report())
    if report.quiet and rank in (Rank.MAIN, Rank.STEP, Rank.DETAIL):
        return
    if report.verbose or report.quiet or now:
        print(text, file=sys.stderr, flush=True)
        report.printed += text.count("\n") + 1
    elif rank != Rank.DETAIL:
        report.waiting.append(_Message(rank, [*filter(None, [brief]), text]))


def _fitted(messages: list[_Message], room: int) -> list[str]:
    """The most of them that fit, each at length if there is room for that too."""
    ranked = sorted(range(len(messages)), key=lambda k: messages[k].rank)
    chosen: dict[int, str] = {}

    def used() -> int:
        return sum(text.count("\n") + 1 for text in chosen.values())

    room -= sum(message.forms[0].count("\n") + 1 for message in messages) > room
    for form in (0, -1):
        for k in ranked if form == 0 else [k for k in ranked if k in chosen]:
            before, chosen = chosen, chosen | {k: messages[k].forms[form]}
            chosen = before if used() > room else chosen
    texts = [chosen[k] for k in sorted(chosen)]
    if left := len(messages) - len(chosen):
        ends = bool(chosen) and messages[max(chosen)].rank == Rank.MAIN
        texts.insert(len(texts) - ends, f"{left} more message(s): see --verbose.")
    return texts


@contextlib.contextmanager
def reporting(quiet: bool, verbose: bool) -> Iterator[None]:
    """Hold the messages until the end, when it is known which matter most."""
    token = _REPORT.set(report := _Report(quiet, verbose))
    try:
        yield
    except BaseException:  # Any of them may explain the error.
        report.printed = -sys.maxsize
        raise
    finally:
        _REPORT.reset(token)
        for text in _fitted(report.waiting, MOST_LINES - report.printed):
            print(text, file=sys.stderr)
