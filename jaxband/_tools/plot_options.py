"""The choices that every part of a picture is drawn with."""

from typing import Any, NamedTuple


class Options(NamedTuple):
    """Arguments of `plot`, and whether a failed diagnostic test makes the level `nominal`."""

    x: Any = None
    data: bool = True
    show: str = "estimate"
    color: str = "C0"
    yerr: Any = None
    nominal: bool = False
