"""Write words of the command so that the user's shell, and then the parser, read them back."""

import re
import shlex
import sys
from collections.abc import Iterable

_PLAIN_ON_WINDOWS = re.compile(r"[\w+=:./\\-]+")
_NEGATIVE_NUMBER = re.compile(r"-\.?\d[^ ]*|-inf")


def quote(word: str) -> str:
    """One word. On Windows it takes double quotes, since cmd.exe has no single ones."""
    if sys.platform != "win32":
        return shlex.quote(word)
    if _PLAIN_ON_WINDOWS.fullmatch(word):
        return word
    # A backslash escapes only before a quote. A doubled quote keeps cmd.exe within the word.
    escaped = re.sub(r'(\\+)(?="|\Z)', r"\1\1", word).replace('"', '""')
    return f'"{escaped}"'


def join(words: Iterable[str]) -> str:
    """A line of words."""
    return " ".join(map(quote, words))


def flag(name: str, value: str) -> str:
    """A flag with one value. A value that starts with a dash is attached, or it reads as a flag."""
    if value.startswith("-") and not _NEGATIVE_NUMBER.fullmatch(value):
        return quote(f"{name}={value}")
    return join([name, value])
