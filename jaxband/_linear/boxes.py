"""Inputs that are not points of a domain: arrays of any shape, and the labels of a factor."""

import dataclasses
import math
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from .._base import checks, dates
from .._base.box import Box
from .._core.numerics import working
from .._core.tree import is_traced

Label = str | int | float | bool
_MOST_SHOWN = 8  # cost


@dataclasses.dataclass(frozen=True)
class ArrayBox(Box):
    """Inputs that are arrays of one shape. The unit cube only stands in for a domain."""

    sizes: tuple[int, ...] = ()

    @staticmethod
    def of_shape(shape: tuple[int, ...]) -> "ArrayBox":
        size = math.prod(shape)
        return ArrayBox((0.0,) * size, (1.0,) * size, sizes=shape)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.sizes

    def __str__(self) -> str:
        return super().__str__() if self.dimension <= 2 else "the rows"

    def points(self, name: str, x: Any) -> Any:
        if kind := dates.kind_of(x):
            what = "text or dates" if kind == dates.DATES else kind
            raise ValueError(
                f"{name} holds {what}, and Linear takes numbers: use an Additive model."
            )
        x, axes = checks.real_array(name, x), len(self.shape)
        if x.shape[x.ndim - axes :] != self.shape:
            shown = ", ".join(["...", *map(str, self.shape)])
            raise ValueError(f"{name} must have shape ({shown}) as in the fit, got {x.shape}.")
        x = x if is_traced(x) else np.asarray(x)
        return x.reshape(*x.shape[: x.ndim - axes], self.dimension)


@dataclasses.dataclass(frozen=True)
class LabelBox(Box):
    """The levels of a factor, which are numbered from 0. Each has a cell of its own."""

    levels: tuple[Label, ...] = ()
    ordered: ClassVar[bool] = False

    @staticmethod
    def of_levels(levels: tuple[Label, ...]) -> "LabelBox":
        return LabelBox((-0.5,), (len(levels) - 0.5,), levels=levels)

    def __str__(self) -> str:
        return "the levels"

    def show(self, value: float, digits: int = 10) -> str:
        return str(self.levels[round(float(np.clip(value, 0, len(self.levels) - 1)))])

    @property
    def filler(self) -> NDArray[np.float64]:
        return np.zeros(1)

    def points(self, name: str, x: Any) -> Any:
        """The number of each label's level. It is NaN for a missing label."""
        if is_traced(x):
            if any(isinstance(level, str) for level in self.levels):
                raise ValueError(f"{name} is traced, so its levels must be numbers, and not text.")
            x, levels = jnp.asarray(x), np.array(self.levels)
            if x.dtype.kind in "iu":  # Compared as floats, large labels would be confused.
                matches = (x[..., None] == levels.astype(x.dtype)) & (
                    levels.astype(x.dtype) == levels
                )
            else:
                matches = x[..., None] == levels.astype(x.dtype)
            return jnp.where(matches.sum(-1) == 1, working(matches.argmax(-1)), jnp.nan)[..., None]
        labels, numbers = as_labels(x), {level: k for k, level in enumerate(self.levels)}
        items = labels.ravel().tolist()
        codes = np.fromiter((numbers.get(item, np.nan) for item in items), float, len(items))
        for index in np.flatnonzero(np.isnan(codes)):
            if not _is_missing(items[index]):
                raise ValueError(
                    f"{name} holds {items[index]!r}, which is not one of its levels: "
                    f"{listing(self.levels)}."
                )
        return codes.reshape(*labels.shape, 1)


def as_labels(values: Any) -> np.ndarray:
    """A column of labels as an array, in which numbers stay numbers beside text."""
    return np.asarray(values) if hasattr(values, "dtype") else np.array(values, object)


def _is_missing(label: object) -> bool:
    return label is None or (label == label) is not True


def check_levels(name: str, levels: Any) -> tuple[Label, ...]:
    """Distinct labels as a tuple of Python's own numbers and text."""
    found = tuple(getattr(level, "item", lambda level=level: level)() for level in levels)
    for level in found:
        if not isinstance(level, str | int | float) or _is_missing(level):
            raise ValueError(f"{name} must hold text or numbers as labels, but it holds {level!r}.")
    if not found or len(set(found)) < len(found):
        raise ValueError(f"{name} must list each level once, got {found!r}.")
    return found


def levels_in(name: str, values: Any) -> tuple[Label, ...]:
    """The labels that occur in a column: in the order of its pandas categories, or else sorted."""
    if is_traced(values):
        raise ValueError(f"{name} is traced, so its levels are not known: state them with levels=.")
    found = {label for label in set(as_labels(values).ravel().tolist()) if not _is_missing(label)}
    if not found:
        raise ValueError(f"{name} holds no labels.")
    if (order := getattr(getattr(values, "dtype", None), "categories", None)) is not None:
        return check_levels(name, [label for label in order.tolist() if label in found])
    return tuple(sorted(check_levels(name, found), key=lambda k: (isinstance(k, str), k)))


def listing(labels: Any) -> str:
    """Some labels in a sentence."""
    shown, more = ", ".join(map(repr, labels[:_MOST_SHOWN])), len(labels) - _MOST_SHOWN
    return f"{shown} and {more} more" if more > 0 else shown
