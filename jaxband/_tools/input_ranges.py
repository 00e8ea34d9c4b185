"""Where a study puts its inputs: the map from the cube [−1, 1]ᵈ to the x of any space."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from .._base.box import Box
from .._base.space import Space, box_of, confined, space_traits
from .._core.numerics import AnyArray, working
from .._linear.boxes import ArrayBox, Label, LabelBox
from .._model.additive import Additive, Name
from .._model.linear import Factor, Linear


def stated_levels(space: Space) -> tuple[Label, ...]:
    """The levels of a factor, which a study cannot take from data."""
    assert isinstance(space, Factor)
    if space.levels is None:
        raise ValueError(
            "A simulation needs the levels of each factor: state them, as in Factor([0, 1, 2]) or "
            "Term(..., by=..., levels=[0, 1])."
        )
    return space.levels


def _labels(space: Space, unit: AnyArray) -> Any:
    levels = stated_levels(space)
    if any(isinstance(level, str) for level in levels):
        raise ValueError(
            f"Simulated inputs are JAX arrays, so the levels must be numbers, not {levels}."
        )
    codes = jnp.clip((unit + 1) / 2 * len(levels), 0, len(levels) - 1).astype(jnp.int32)
    return jnp.asarray(np.array(levels))[codes]


def _readers(space: Additive) -> list[list[tuple[Space, int]]]:
    """For each column of an array, the spaces that read it, and as which of their axes."""
    traits: Any = space_traits(space)
    found: dict[Name, list[tuple[Space, int]]] = {name: [] for name in traits.column_names}
    for own, columns in zip(traits.inputs(), traits.input_columns(), strict=True):
        for axis, name in enumerate(columns):
            found[name].append((own, 0 if isinstance(own, Linear) else axis))
    numbers = [name for name in found if isinstance(name, int)]
    if len(numbers) == len(found):
        return [found.get(place, []) for place in range(max(numbers) + 1)]
    return list(found.values())


def _column(readers: list[tuple[Space, int]], unit: AnyArray) -> Any:
    """Values that every reader takes. A stated domain goes before a default one, or a cycle."""
    for space, _ in readers:
        if isinstance(space, Factor):
            return _labels(space, unit)
    chosen = [pair for pair in readers if confined(pair[0])]
    chosen = chosen or sorted(readers, key=lambda pair: box_of(pair[0]).axis.repeats)[:1]
    if not chosen:
        return (unit + 1) / 2
    boxes = [(box_of(space), axis) for space, axis in chosen]
    lower, upper = max(box.lower[k] for box, k in boxes), min(box.upper[k] for box, k in boxes)
    if lower >= upper:
        raise ValueError("The domains of two terms that read one column do not overlap.")
    return Box((lower,), (upper,), axis=boxes[0][0].axis).restore(unit[:, None])


def dimension_of(space: Space) -> int:
    """How many numbers one input holds."""
    return len(_readers(space)) if isinstance(space, Additive) else box_of(space).dimension


def inputs_at(space: Space, unit: AnyArray) -> Any:
    """The inputs at points of the cube, of shape (n, dimension). Each level has an equal share."""
    if isinstance(space, Additive):
        columns = [working(_column(own, unit[:, k])) for k, own in enumerate(_readers(space))]
        is_plain_column = len(columns) == 1 and space_traits(space).column_names != [0]  # type: ignore[attr-defined]
        return jnp.asarray(columns[0]) if is_plain_column else jnp.stack(columns, axis=1)
    if isinstance(box := box_of(space), LabelBox):
        return _labels(space, unit[:, 0])
    x = box.restore(unit)
    return x.reshape(len(unit), *box.shape) if isinstance(box, ArrayBox) else x
