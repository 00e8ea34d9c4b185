"""The way in: the user's x and y become rows in inner units."""

import copy
from typing import Any

import jax
import numpy as np

from .._core.grid import confine, inside
from .._core.numerics import epsilon, namespace, working, working_dtype
from .._core.status import Status, warn
from .._core.tree import is_traced, on_host
from .._engine.sample import Data, Rows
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
    space = copy.copy(space)
    space._set(domain=Measured.of(space.domain, unit))
    return space


def checked(x: Any, y: Any, space: Space, noise: Noise | None = None) -> tuple[Any, Any]:
    """x of shape (n, dimension) and y of shape (n,), as numbers in the user's units."""
    checks.warn_if_misaligned(x=x, y=y, labels=getattr(noise, "group", None))
    box = space._box
    points = box.rows(x)
    y = checks.observations(y, len(points))
    points, y = on_host((points, y))
    if not is_traced(points):
        box.check_holds(points)
    return points, y


def locate(space: Space, points: Any) -> tuple[Points, Any]:
    """Points as the core sees them, and how far rounding may have moved them."""
    box = space._box
    if space._may_jump:
        points = on_host(points)
    t, error = box.locate(points)
    return Points(t, box.bracket(points, inside(t, error)) if space._may_jump else None), error


def to_inner(points: Any, y: Any, space: Space) -> Data:
    """Convert checked rows."""
    (t, source), shift = locate(space, points)
    center, scale = space.center, space._scale
    xp, stored = namespace(y, center, scale), checks.storage_error(y.dtype)
    with np.errstate(all="ignore"):
        if is_traced((y, center)):
            y, center = working(y), working(center)
            error = max(stored, epsilon() / 2) * abs(y) + epsilon() / 2 * abs(center)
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
    valid = finite.all() & namespace(t).isfinite(t).all()
    fault = first_fault(
        (valid, Status.INVALID_DATA), (inside(t, shift).all(), Status.OUTSIDE_DOMAIN)
    )
    rows = Rows(Points(confine(t), source), offsets, error, working(np.ones(len(y))))
    return Data(rows, shift, fault)


def first_fault(*conditions: tuple[Any, Any]) -> Any:
    """The status of the first condition that does not hold; else `OK`."""
    xp, fault = namespace(conditions), np.int32(0)
    for holds, status in reversed(conditions):
        fault = xp.where(holds, fault, np.int32(status) if isinstance(status, Status) else status)
    return fault


def to_outer(data: Data, space: Space) -> tuple[Any, Any]:
    """The rows' x as numbers and their y, on the host in the user's units."""
    (t, source), y = jax.tree.map(lambda leaf: np.asarray(leaf, float), data.rows[:2])
    box = space._box
    x = (
        box.restore(t)
        if source is None
        else source[:, 0, 0]
        if box.dimension == 1
        else source[:, 0]
    )
    return x, y * float(space._scale) + float(space.center)
