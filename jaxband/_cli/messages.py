"""The command's messages on standard error. By default they are cut to twelve lines."""

import contextlib
import contextvars
import dataclasses
import enum
import re
import sys
import textwrap
from collections.abc import Iterator
from typing import NamedTuple

MOST_LINES = 12


class Rank(enum.IntEnum):
    """A message's priority. When there are too many lines, the later ranks are dropped first.

    A warning may be cut short, but is never dropped.
    """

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
    """Wrap one paragraph to 100 columns."""
    return textwrap.fill(
        text, 100, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
    )


def is_verbose() -> bool:
    """Whether every message is printed, and without delay."""
    return _REPORT.get(_Report()).verbose


def say(text: str, rank: Rank, brief: str | None = None, now: bool = False) -> None:
    """Print or queue text that is already wrapped.

    `brief` is a shorter form to use when lines are scarce. Pass `now` before slow work, to print at
    once.
    """
    report = _REPORT.get(_Report())
    if report.quiet and rank in (Rank.MAIN, Rank.STEP, Rank.DETAIL):
        return
    if report.verbose or report.quiet or now:
        print(text, file=sys.stderr, flush=True)
        report.printed += _lines(text)
    elif rank != Rank.DETAIL:
        message = _Message(rank, [*filter(None, [brief]), text])
        if rank != Rank.NOTE or message not in report.waiting:  # Each group may make the same note.
            report.waiting.append(message)


def _lines(*texts: str) -> int:
    return sum(text.count("\n") + 1 for text in texts)


def _opening(text: str) -> str:
    """The first sentence of a long warning, and as many more as fit in two lines."""
    sentences = re.split(r"(?<=\.) (?=[A-Z])", " ".join(text.split()))
    cuts = [wrapped(" ".join([*sentences[:k], "See --verbose."])) for k in range(1, len(sentences))]
    short = [cut for cut in cuts if _lines(cut) <= 2][-1:] or cuts[:1]
    return min([text, *short], key=_lines)


def _within_lines(messages: list[_Message], room: int) -> list[str]:
    """Choose as many messages as fit in `room` lines, then lengthen those that have room."""
    ranked = sorted(range(len(messages)), key=lambda k: messages[k].rank)
    chosen: dict[int, str] = {}

    def offer(k: int, text: str) -> None:
        if _lines(*(chosen | {k: text}).values()) <= room:
            chosen[k] = text

    if _lines(*(message.forms[0] for message in messages)) > room:
        room -= 1  # For the line that counts the messages left out.
    for k in ranked:
        if messages[k].rank == Rank.MAIN:
            offer(k, messages[k].forms[0])
        elif messages[k].rank == Rank.WARNING:
            chosen[k] = _opening(messages[k].forms[0])
    for k in ranked:
        offer(k, messages[k].forms[0])
    for k in [k for k in ranked if k in chosen]:
        offer(k, messages[k].forms[-1])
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
    except BaseException:  # Print every message, since any of them may explain the error.
        report.printed = -sys.maxsize
        raise
    finally:
        _REPORT.reset(token)
        for text in _within_lines(report.waiting, MOST_LINES - report.printed):
            print(text, file=sys.stderr)
