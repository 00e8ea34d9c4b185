"""The way in: the user's x and y become rows in inner units."""

from typing import Any

import jax
import numpy as np

from .._core.grid import confine, inside
from .._core.numerics import epsilon, namespace, working, working_dtype
from .._core.status import Status, warn
from .._core.tree import is_traced, on_host
from .._engine.sample import Data, Rows
from .._features import windows
from .._features.base import Points
from .._noise.base import Noise
from .._spaces.base import Space
from .._units import checks, quantities
from .._units.box import Measured


def adopt_unit(space: Space, x: Any) -> Space:
    """The space in the unit of x, if only x has one, so that queries can be converted to it."""
    unit, box = quantities.unit_of(x), space._box
    if unit is None or box.unit or box.timed:
        return space
    warn(f"x is in {unit} and the domain has no unit, so the space is read in {unit}.")
    return space._assemble(vars(space) | {"domain": Measured.of(space.domain, unit)})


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


def without(values: Any, absent: Any, filler: Any) -> Any:
    """The values with absent rows replaced, before any arithmetic can spread a NaN of theirs."""
    if len(values) != len(absent):
        return values
    xp = namespace(values, absent)
    with np.errstate(all="ignore"):
        values = xp.asarray(values)
        filler = xp.broadcast_to(xp.asarray(filler).astype(values.dtype), values.shape)
    return xp.where(absent.reshape(-1, *[1] * (values.ndim - 1)), filler, values)


def checked(
    x: Any, y: Any, space: Space, noise: Noise | None = None, weights: Any = None
) -> tuple[Any, Any, Any]:
    """x of shape (n, dimension), y and the weights, as numbers in the user's units."""
    checks.warn_if_misaligned(x=x, y=y, labels=getattr(noise, "group", None), weights=weights)
    box = space._box
    points = on_host(box.rows(x, finite=weights is None))
    if weights is not None:
        weights = _weights(weights, len(points))
        absent = weights == 0
        points = without(points, absent, box.middle)
        y = without(on_host(checks.vector("y", y)), absent, 0)
        checks.all_finite("x", points)
    y = on_host(checks.observations(y, len(points)))
    if not is_traced(points):
        box.check_holds(points, None if weights is None else weights > 0)
    return points, y, weights


def _row_weights(weights: Any) -> tuple[Any, Any, Any]:
    """√(w/reference), √reference and whether the weights are valid.

    The reference is the upper quartile of those above 0, so that the ridges meet the noise of a
    typical informative row.
    """
    xp = namespace(weights)
    valid = xp.isfinite(weights) & (weights >= 0)
    present = valid & (weights > 0)
    ordered = xp.sort(xp.where(present, weights, 0))
    reference = ordered[len(ordered) - 1 - xp.maximum(present.sum() - 1, 0) // 4]
    reference = xp.where(present.any(), reference, 1)
    scaled = xp.where(present, xp.sqrt(xp.where(present, weights, reference) / reference), 0)
    return working(scaled), working(xp.sqrt(reference)), valid.all()


def locate(space: Space, points: Any, count: int | None = None) -> tuple[Points, Any]:
    """Points as the core sees them, and how far rounding may have moved them.

    `count` is the number of windows, if the space is fitted in windows.
    """
    box = space._box
    if space._may_jump or count:
        points = on_host(points)
    t, error = box.locate(points)
    if not count:
        return Points(t, box.bracket(points, inside(t, error)) if space._may_jump else None), error
    fine = t
    if not is_traced(t):  # A window's own coordinates keep digits that those of the whole lose.
        with jax.enable_x64(True):
            fine, error = box.locate(points)
    return Points(t, windows.place(fine, count)), working(error + 2 * np.finfo(fine.dtype).eps)


def to_inner(points: Any, y: Any, weights: Any, space: Space, count: int | None) -> Data:
    """Convert checked rows."""
    (t, source), shift = locate(space, points, count)
    center, scale = space.center, space._scale
    xp, stored = namespace(y, center, scale), checks.storage_error(y.dtype)
    with np.errstate(all="ignore"):
        if is_traced((y, center)):
            y, center, stored = working(y), working(center), max(stored, epsilon() / 2)
            error = stored * abs(y) + epsilon() / 2 * abs(center)
            offsets = y - center
        else:
            # On the host the offset is taken in float64, so that a large center costs no digits.
            y = np.asarray(y, float)
            offsets, error = working(y - float(center)), working(stored * abs(y))
            if not np.isfinite(offsets).all():
                raise ValueError(
                    f"y − center overflows {working_dtype()}: rescale y, or use float64."
                )
        # Bad rows are replaced, so that a failed fit puts no NaN into a batch's gradient.
        finite = xp.isfinite(offsets)
        offsets, error = (xp.where(finite, part, 0) / working(scale) for part in (offsets, error))
    weight, reference, weighed = working(np.ones(len(y))), working(1.0), True
    if weights is not None:
        weight, reference, weighed = _row_weights(weights)
    valid = finite.all() & namespace(t).isfinite(t).all() & weighed
    within = (inside(t, shift) | (weight == 0)).all()
    fault = first_fault((valid, Status.INVALID_DATA), (within, Status.OUTSIDE_DOMAIN))
    grain = working(stored * (1 + abs(center) / namespace(scale).maximum(abs(scale), 1e-30)))
    return Data(
        Rows(Points(confine(t), source), offsets, error, weight), shift, grain, reference, fault
    )


def first_fault(*conditions: tuple[Any, Any]) -> Any:
    """The status of the first condition that does not hold; else `OK`."""
    xp, fault = namespace(conditions), np.int32(0)
    for holds, status in reversed(conditions):
        fault = xp.where(holds, fault, np.int32(status) if isinstance(status, Status) else status)
    return fault


def to_outer(data: Data, space: Space) -> tuple[Any, Any, Any]:
    """The rows' x as numbers, their y and their weights, on the host in the user's units."""
    (t, source), y, _, weight = jax.tree.map(lambda leaf: np.asarray(leaf, float), data.rows)
    if source is not None and not space._may_jump:
        t = source.sum(axis=1) * 2 / (space._windows or 1) - 1
    x = source[:, 0] if space._may_jump else space._box.restore(t)
    x = x.ravel() if space._box.dimension == 1 else x
    return x, y * float(space._scale) + float(space.center), (weight * float(data.reference)) ** 2
