"""Check the user's x, y and weights, and turn them into arrays of numbers."""

from typing import Any

import numpy as np

from .._base import checks
from .._base.noise import Noise, noise_traits
from .._base.space import Column, Space, box_of, space_traits
from .._core.numerics import AnyArray, namespace, working
from .._core.tree import is_traced, on_host


def _weights(weights: Any, rows: int) -> Any:
    weights = on_host(checks.vector("weights", weights))
    if len(weights) != rows:
        raise ValueError(
            f"x has {rows} rows but weights has {len(weights)}: give one for each row."
        )
    if is_traced(weights):
        return working(weights)
    checks.all_finite("weights", weights)
    if np.any(weights < 0):
        raise ValueError(f"weights must not be negative, but index {np.argmax(weights < 0)} is.")
    if not weights.any():
        raise ValueError("All weights are zero, which leaves no rows.")
    return np.asarray(weights, float)


def differ(weights: Any) -> bool:
    """Whether checked weights are concrete, and have several positive values."""
    if weights is None or is_traced(weights):
        return False
    values = np.asarray(checks.vector("weights", weights), float)
    return bool(np.ptp(values[values > 0]))


def without(values: Any, absent: AnyArray, filler: Any) -> Any:
    """The values with absent rows replaced, before any arithmetic can spread a NaN of theirs."""
    if len(values) != len(absent):
        return values
    xp = namespace(values, absent)
    with np.errstate(all="ignore"):
        values = xp.asarray(values)
        filler = xp.broadcast_to(xp.asarray(filler).astype(values.dtype), values.shape)
    return xp.where(absent.reshape(-1, *[1] * (values.ndim - 1)), filler, values)


def _rows(column: Column, weights: Any, first: int | None) -> Any:
    """One input as numbers of shape (n, dimension). `first` is the length of an earlier one."""
    name, space, values = column
    box = box_of(space)
    points = on_host(box.rows(values, finite=weights is None, name=name))
    if first is not None and len(points) != first:
        raise ValueError(f"{name} has {len(points)} rows, but the columns before it have {first}.")
    if weights is not None:
        weights = _weights(weights, len(points))
        points = without(points, weights == 0, box.filler)
        checks.all_finite(name, points)
    if not is_traced((points, weights)):
        box.axis.check(points, weights is None or weights > 0)
    if not is_traced(points) and space_traits(space).has_domain:
        box.check_holds(points, None if weights is None else weights > 0, name)
    return points


def checked(
    x: Any, y: Any, space: Space, noise: Noise | None = None, weights: Any = None
) -> tuple[Any, Any, Any]:
    """x as numbers of shape (n, dimension), the noisy values of the curve, and their weights.

    For a space that reads a table, x becomes a list of such arrays, one for each input.
    """
    traits = space_traits(space)
    inputs: list[Any] = []
    columns = traits.columns("x", x)
    indexes = {} if noise is None else noise_traits(noise).row_indexes()
    checks.warn_if_misaligned(x=columns[0].values, y=y, weights=weights, **indexes)
    for column in columns:
        inputs.append(_rows(column, weights, len(inputs[0]) if inputs else None))
    if weights is not None:
        weights = _weights(weights, len(inputs[0]))
        y = without(on_host(checks.vector("y", y)), weights == 0, 0)
    y = on_host(checks.observations(y, len(inputs[0])))
    if noise is not None:
        noise_traits(noise).check_inputs(inputs[0], box_of(columns[0].space))
        noise_traits(noise).check_outcomes(y, "index {}".format)
        y, weights = noise_traits(noise).observed(y, weights)
    return inputs if traits.reads_table else inputs[0], y, weights
