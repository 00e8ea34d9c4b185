"""The kinds of value in a saved band. Each reader checks one value and returns it."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np


class Refusal(ValueError):
    """An error whose message names its cause, so that it is not reported as a damaged file."""


@dataclasses.dataclass
class Context:
    """What the values of one file must agree on."""

    dtype: np.dtype[Any]
    function: Callable[[str], Any]  # gives the user's own kernel, density or sampler, by name
    parts: dict[str, "Part"]
    sizes: dict[str, int] = dataclasses.field(default_factory=dict)
    space: Any = None  # once it has been read
    noise: Any = None  # likewise
    band: Callable[[Any], Any] = dict  # reads a whole band that is a part of this one


Reader = Callable[[Any, Context], Any]


class Part:
    """A kind of object in the file. Its keys are the format; its class is free to change.

    Args:
        cls: What it is read as.
        build: `(context, **fields) → object`, if the class takes more than the file holds.
        keys: For each key its reader, or (attribute, reader) where the names differ.
    """

    def __init__(
        self,
        cls: type,
        build: Callable[..., Any] | None = None,
        /,
        **keys: Reader | tuple[str, Reader],
    ) -> None:
        self.cls, self.build = cls, build or (lambda _, **fields: cls(**fields))
        self.keys = {key: v if isinstance(v, tuple) else (key, v) for key, v in keys.items()}


def part(*kinds: str) -> Reader:
    """An object of one of these kinds."""

    def read(value: Any, context: Context) -> Any:
        expect(value["kind"] in kinds, " or ".join(kinds))
        found = context.parts[value["kind"]]
        fields = {name: reader(value[key], context) for key, (name, reader) in found.keys.items()}
        return found.build(context, **fields)

    return read


def one_of(*values: Any) -> Reader:
    """One of a few JSON scalars."""

    def read(value: Any, _: Context) -> Any:
        expect(value in values, " or ".join(map(str, values)))
        return value

    return read


def expect(holds: Any, what: str) -> None:
    """Refuse the file unless the condition holds. `what` describes what was expected."""
    if not holds:
        raise ValueError(f"expected {what}")


def of_type(*types: type) -> Reader:
    """A JSON scalar."""

    def read(value: Any, _: Context) -> Any:
        expect(type(value) in types, f"a value of type {types[0].__name__}")
        return value

    return read


def real(value: Any, _: Context) -> float:
    """A number."""
    expect(type(value) in (int, float), "a number")
    return float(value)


def within(low: float, high: float, kind: type = float) -> Reader:
    """A number in a closed range."""

    def read(value: Any, context: Context) -> Any:
        expect(low <= real(value, context) <= high and kind(value) == value, f"{low} to {high}")
        return kind(value)

    return read


def optional(reader: Reader) -> Reader:
    """Null, or a value."""
    return lambda value, context: None if value is None else reader(value, context)


def listed(reader: Reader, length: str = "*", empty: bool = False) -> Reader:
    """A list, as a tuple."""

    def read(value: Any, context: Context) -> Any:
        expect(isinstance(value, list), "a list")
        _match([length], [len(value) or empty], context)
        return tuple(reader(item, context) for item in value)

    return read


def per_axis(value: Any, context: Context) -> Any:
    """One number, or a list of them."""
    return (listed(real) if isinstance(value, list) else real)(value, context)


def array(
    shape: str = "", integer: bool = False, finite: bool = False, empty: bool = False
) -> Reader:
    """An array. A letter in `shape` has one size throughout the file, and * has any."""

    def read(value: Any, context: Context) -> Any:
        dtype = np.dtype(np.int32) if integer else context.dtype
        expect(isinstance(value, np.ndarray) and value.dtype == dtype, f"an array of {dtype}")
        expect(value.ndim == len(shape), f"an array with {len(shape)} axes")
        expect(not finite or np.isfinite(value).all(), "finite numbers")
        _match(list(shape), value.shape, context, empty)
        return value

    return read


def _match(names: list[str], sizes: Sequence[int], context: Context, empty: bool = False) -> None:
    expect(empty or math.prod(sizes) > 0, "no empty array")
    for name, size in zip(names, sizes, strict=True):
        if name != "*":
            wanted = int(name) if name.isdigit() else context.sizes.setdefault(name, size)
            expect(size == wanted, "arrays whose sizes agree")


NUMBER, INTEGER = array(), array(integer=True)
