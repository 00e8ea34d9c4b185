"""From parsed flags to the arguments of a model, following what its class declares."""

import argparse
import dataclasses
from collections.abc import Iterable
from typing import Any

from .._band.choices import classes
from .._base import dates
from .._base.box import Box
from .._base.choice import Choice, declarations
from .._base.flag import Flag


def flags_of(cls: type[Choice]) -> dict[str, Flag]:
    """A model's flags, under the names by which its `_from_flags` receives their values."""
    fields = {name: d.flag for name, d in declarations(cls).items() if d.flag}
    return fields | {flag.dest: flag for flag in cls._flags}


def family(role: str) -> tuple[str, ...]:
    """The flags of all models of a role, but for `--noise` and `--method`, which name a model."""
    dests = (flag.dest for cls in classes(role) for flag in flags_of(cls).values())
    return tuple(dest for dest in dict.fromkeys(dests) if dest != role)


def named(role: str, name: str) -> type[Choice]:
    """The model that a value of `--noise` or `--method` names."""
    found: type[Choice] = next(cls for cls in classes(role) if name in names_of(cls))
    return found


def names_of(cls: type[Choice]) -> tuple[str, ...]:
    """The values of `--noise` or `--method` that name a model."""
    return next((flag.choices for flag in cls._flags if flag.dest == cls._role), ())


def _is_given(args: argparse.Namespace, dest: str) -> bool:
    return getattr(args, dest, None) is not None


def _required(cls: type[Choice]) -> dict[str, Flag]:
    flags = flags_of(cls)
    names = [name for name, flag in flags.items() if flag.required]
    names += [f.name for f in dataclasses.fields(cls) if f.default is dataclasses.MISSING]
    return {name: flags[name] for name in names if name in flags}


def selected(args: argparse.Namespace, role: str) -> tuple[type[Choice], Flag] | None:
    """The model that the given flags select, and a flag that does. None if they select none.

    If several qualify, it is the one with the most selecting flags given, and then the one with the
    fewest required flags missing.
    """
    found = []
    for cls in classes(role):
        flags = [f for f in flags_of(cls).values() if f.selects and _is_given(args, f.dest)]
        missing = sum(not _is_given(args, flag.dest) for flag in _required(cls).values())
        if flags:
            found.append(((flags[0].section != "shape", -len(flags), missing), cls, flags[0]))
    return min(found, key=lambda each: each[0])[1:] if found else None


def refuse(args: argparse.Namespace, dests: Iterable[str], subject: str) -> None:
    """Refuse any of these flags, which `subject` would ignore."""
    for dest in dests:
        if _is_given(args, dest):
            raise ValueError(f"--{dest.replace('_', '-')} does not apply to {subject}: drop it.")


def single(values: list[Any]) -> Any:
    """The only value, or a tuple of several."""
    return values[0] if len(values) == 1 else tuple(values)


def length(flag: str, text: str, domain: tuple[Any, ...]) -> float:
    """A distance along x. For dates it is typed as a duration, and returned in seconds."""
    if Box.of(domain).timed:
        return float(dates.duration(flag, text))
    try:
        return float(text)
    except ValueError:
        raise ValueError(
            f"{flag} {text} must be a number, as x is not dates: see --date-format."
        ) from None


def _value(flag: Flag, typed: Any, domain: tuple[Any, ...]) -> Any:
    if flag.takes == "length":
        lengths = [length(flag.name, text, domain) for text in typed.split(",")]
        return typed if Box.of(domain).timed and dates.is_duration(typed) else single(lengths)
    if flag.takes == "bound" and len(typed) > 2:
        raise ValueError(f"{flag.name} takes one bound on the size, or LOW HIGH.")
    return single(typed) if flag.takes in ("numbers", "bound") else typed


def given_to(
    cls: type[Choice], args: argparse.Namespace, subject: str, domain: tuple[Any, ...] = (0.0, 1.0)
) -> dict[str, Any]:
    """The values of those of a model's flags that were given. A flag of a rival is a mistake."""
    flags = flags_of(cls)
    own = {flag.dest for flag in flags.values()}
    refuse(args, (dest for dest in family(cls._role) if dest not in own), subject)
    return {
        name: _value(flag, getattr(args, flag.dest), domain)
        for name, flag in flags.items()
        if _is_given(args, flag.dest)
    }


def build(cls: type[Choice], given: dict[str, Any], subject: str) -> Any:
    """The model, if its required flags are among those `given`."""
    for name, flag in _required(cls).items():
        if name not in given:
            raise ValueError(f"{subject} needs {flag.name}.")
    return cls._from_flags(given)
