"""Take the user's new rows into a sequential band."""

from typing import Any

import numpy as np

from .._base import checks
from .._base.route import Record, Request
from .._base.rows import Data
from .._base.space import Space, box_of, space_traits
from .._core.numerics import namespace, working, working_dtype
from .._core.status import Status, warn
from .._core.tree import is_traced, on_host
from .._kernel.sequence.route import make_room
from . import intake
from .routes import pick_route, stepping_of
from .summary import why_no_band

_NOT_SEQUENTIAL = (
    "This band is from fit, whose guarantee is for one sample with inputs independent of the "
    "noise: it does not survive choosing or stopping by the results. Start with jb.sequential and "
    "update that, or call fit once on all the rows."
)


def _as_rows(x: Any, y: Any, weights: Any, space: Space) -> tuple[Any, Any, Any]:
    """With an axis of rows added, if they are a single row."""
    checks.warn_if_misaligned(x=x, y=y, weights=weights)
    points, y = box_of(space).points("x", x), on_host(checks.real_array("y", y))
    if points.ndim == 1:
        points = points[None]
    if weights is not None:
        weights = on_host(checks.real_array("weights", weights))
        weights = weights if weights.ndim else weights[None]
    x = points.reshape(*points.shape[:-1], *box_of(space).shape)
    return x, y if y.ndim else y[None], weights


def _converted(x: Any, y: Any, weights: Any, band: Record) -> tuple[Data, Any]:
    """The rows in inner units, and how many bad traced ones have been given no weight."""
    space, stepping, units = on_host(band.space), stepping_of(band), on_host(band.units)
    points, y, weights = intake.checked(x, y, space, None, weights)
    weights = np.ones(len(y)) if weights is None else weights
    xp = namespace(points, y, weights, units)
    with np.errstate(all="ignore"):
        # Their squares must add up without overflow.
        size = xp.sqrt(weights) * (1 + abs(y - units.center) / units.scale)
        good = size < float(np.finfo(working_dtype()).max) ** 0.4
    if is_traced((good, points)):
        good = good & stepping.admits(band, points)
        points, y = (
            intake.without(part, ~good, filler) if is_traced(part) else part
            for part, filler in ((points, box_of(space).filler), (y, 0))
        )
    elif not good.all():
        raise ValueError(
            f"y or its weight at index {good.argmin()} is too large for {working_dtype()}, against "
            "the space's size: drop that row."
        )
    data = stepping.convert(band, points, y)
    xp, used = namespace(data, good), good & (weights > 0) & (data.rows.weight > 0)
    weight = working(xp.where(used, xp.sqrt(xp.where(used, weights, 1)), 0))
    rejected = xp.sum(~good & (weights != 0), dtype=np.int32)
    return data._replace(rows=data.rows._replace(weight=weight)), rejected


def _for_rows(band: Record, x: Any, y: Any) -> Record:
    """The band with its space adapted to x. One that was waiting for a shape starts anew."""
    traits = space_traits(band.space)
    if not traits.awaits_inputs:
        return band._replace(space=traits.for_inputs(x))
    space = traits.for_inputs(x if np.ndim(y) else namespace(x).asarray(x)[None])
    request = Request(space, *band[1:4], capacity=len(band.data.rows.y))
    return pick_route(request, 0).solve(request, band.data)


def update(band: Record, x: Any, y: Any, weights: Any) -> Record:
    """`Band.update`."""
    if band.sequence is None:
        raise ValueError(_NOT_SEQUENTIAL)
    band = _for_rows(band, x, y)
    x, y, weights = _as_rows(x, y, weights, band.space)
    weightless = not (weights is None or is_traced(weights) or weights.any())
    if len(x) == len(y) and (weightless or not len(y)):
        return band
    after = stepping_of(band).absorb(*make_room(band, *_converted(x, y, weights, band)))
    if not is_traced(after.result.status) and int(after.result.status) != Status.OK:
        warn(f"{why_no_band(after)} The band is (-inf, inf) from here on.")
    return after
