"""From a guessed space or noise model back to the flags that state it."""

import functools
from typing import Any

import numpy as np

from .._base import dates, shell
from .._base.choice import Choice
from .._base.flag import declared_flags
from .._base.noise import Noise
from .._base.space import Space, box_of
from .declared import flags_of
from .parser import DEFAULT_NOISE

Flags = dict[str, str]
"""Without their dashes. A switch has an empty value."""


def in_words(flags: Flags) -> str:
    """As they are typed."""
    takes = {flag.name[2:]: flag.takes for flag in declared_flags().values()}
    words = []
    for flag, value in flags.items():
        if takes.get(flag) == "place":
            words += [shell.flag(f"--{flag}", place) for place in value.split()]
        elif not value or flag in ("crop", "values") or takes.get(flag) in ("bound", "places"):
            words.append(shell.join([f"--{flag}", *value.split()]))
        else:
            words.append(shell.flag(f"--{flag}", value))
    return " ".join(words)


def _length(space: Space, value: float) -> str:
    return dates.describe_duration(value, 10) if box_of(space).timed else f"{value:.12g}"


def _ends(pair: tuple[Any, Any]) -> str:
    return " ".join("none" if end is None else f"{end:.12g}" for end in pair)


def _place(x: Any) -> str:
    if (kind := dates.kind_of(x)) == dates.DURATIONS:
        return dates.describe_duration(dates.duration("x", x), 15)
    return str(x.isoformat() if kind else x)


def _typed(choice: Choice, space: Space) -> Flags:
    """The flags that a model declares, with its values. `space` says what a length looks like."""
    length, flags, typed = functools.partial(_length, space), flags_of(type(choice)), {}
    for name, value in choice._to_flags(length).items():
        flag = flags[name]
        if value is None or flag.takes == "column":
            continue
        if flag.takes == "bound":
            text = _ends(value)
        elif flag.takes in ("place", "places"):
            text = " ".join(map(_place, value))
        elif flag.takes in ("text", "words") or isinstance(value, str):
            text = value if isinstance(value, str) else ",".join(value) or flag.choices[-1]
        else:
            show = length if flag.takes == "length" else "{:.12g}".format
            text = ",".join(map(show, np.atleast_1d(value).tolist()))
        typed[flag.name[2:]] = text
    return typed


def space_flags(space: Space) -> Flags:
    """The flags that state a space, but for its domain, its values and its scale."""
    return _typed(space, space)


def values_flags(values: Any) -> Flags:
    """For a space's `values`."""
    return {"values": _ends(values)} if values else {}


def scale_flags(scale: Any) -> Flags:
    """For a space's `scale`."""
    if isinstance(scale, tuple):
        return {"log-offset": f"{scale[1]:g}"}
    return {"log-x": ""} if scale == "log" else {}


def noise_flags(noise: Noise, space: Space) -> Flags:
    """The flags that state a noise model, but for its columns. The default needs none."""
    typed = _typed(noise, space)
    selecting = {flag.name[2:] for flag in flags_of(type(noise)).values() if flag.selects}
    if typed.get("noise") == DEFAULT_NOISE or selecting & typed.keys():
        del typed["noise"]
    return typed
