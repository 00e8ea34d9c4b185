"""Write a choice as plain values and read it back, following the declarations of its fields."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core.fields import Context, Reader, expect, listed, of_type, optional, real
from .._core.tree import unchecked
from . import dates
from .box import Box, Measured
from .choice import REGISTRY, Choice, declarations, is_registered

FUNCTION = "function"
"""What a file holds in the place of a function of the user's."""


def write(value: Any, functions: dict[str, Any], key: str = "") -> Any:
    """A choice as plain values. The user's own functions go into `functions`, by their keys."""
    if is_registered(type(value)):
        written = {"kind": type(value).__name__}
        for name, declared in declarations(type(value)).items():
            item, key = getattr(value, name), name.lstrip("_")
            custom = None if item is None else declared.write
            written[key] = custom(item) if custom else write(item, functions, key)
        return written
    if isinstance(value, Mapping):  # Its order is kept, and its functions go by its keys.
        pairs = []
        for name, item in value.items():
            own: dict[str, Any] = {}
            pairs.append([name, write(item, own)])
            functions |= {f"{name}:{each}": function for each, function in own.items()}
        return pairs
    if isinstance(value, tuple):
        return [write(item, functions) for item in value]
    if hasattr(value, "shape"):
        return np.asarray(value) if value.shape else value.item()
    if value is None or isinstance(value, int | float | str):
        return value
    if callable(value) and not isinstance(value, Choice):
        functions[key] = value
        return FUNCTION
    raise ValueError(f"A band that holds a {type(value).__name__} cannot be saved.")


def read(value: Any, context: Context, role: str) -> Any:
    """A choice of this role, checked by its own constructor."""
    cls, fields = REGISTRY[role][value["kind"]], {}
    for name, declared in declarations(cls).items():
        key = name.lstrip("_")
        fields[name] = declared.read(value.get(key) if declared.added else value[key], context)
    fields = cls._from_saved(fields)
    private = {name: item for name, item in fields.items() if name.startswith("_")}
    stand_ins = {
        name: declared.stand_in(fields[name], fields)
        for name, declared in declarations(cls).items()
        if declared.stand_in
    }
    choice = cls(**{name: fields[name] for name in fields if name not in private} | stand_ins)
    return unchecked(choice, **private, **{name: fields[name] for name in stand_ins})


def nested(role: str) -> Reader:
    """A reader of a choice that is an argument of another."""
    return lambda value, context: read(value, context, role)


def function(key: str) -> Reader:
    """A reader of a function of the user's, which the caller of `load` supplies."""

    def read_function(value: Any, context: Context) -> Any:
        expect(value == FUNCTION, "a function's mark")
        return context.function(key)

    return read_function


def write_domain(domain: tuple[Any, ...]) -> dict[str, Any]:
    """A domain of numbers, dates or durations as plain values."""
    box = Box.of(domain)
    if box.dated:
        return {"dates": [end.isoformat() for end in domain]}
    if box.timed:
        return {"seconds": [*box.lower, *box.upper]}
    return {
        "ends": [list(ends) for ends in zip(box.lower, box.upper, strict=True)],
        "unit": box.unit,
    }


def read_domain(value: Any, context: Context) -> Any:
    """The inverse of `write_domain`."""
    if "dates" in value:
        return tuple(map(dt.datetime.fromisoformat, value["dates"]))
    if "seconds" in value:
        seconds = listed(real, "2")(value["seconds"], context)
        expect(all(abs(end) < 9e15 for end in seconds), "finite durations")
        return tuple(dates.from_seconds(seconds, dates.DURATIONS))
    ends = listed(listed(real, "2"))(value["ends"], context)
    return Measured.of(ends, optional(of_type(str))(value["unit"], context))


PAIR = optional(listed(optional(real), "2"))
"""A reader of (low, high), either of which may be missing."""
