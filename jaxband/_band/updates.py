"""Take the user's new rows into a sequential band."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._core.grid import inside
from .._core.numerics import namespace, working, working_dtype
from .._core.stages import is_plain, pad
from .._core.status import Status, warn
from .._core.tree import is_traced, on_host
from .._engine.mixtures import CERTAIN
from .._engine.sample import Data, Rows, Sample
from .._format.record import Record
from .._methods import sequence
from .._noise.bounded import Bounded
from .._regions.base import Fitted
from .._regions.sectioned import Sectioned
from .._spaces.base import Space
from .._units import checks
from . import intake
from .summary import why_no_band

MOST_SECTIONS = 4096

_NOT_SEQUENTIAL = (
    "This band is from fit, whose guarantee is for one sample with inputs independent of the "
    "noise: it does not survive choosing or stopping by the results. Start with jb.sequential and "
    "update that, or call fit once on all the rows."
)


def _as_rows(x: Any, y: Any, weights: Any, space: Space) -> tuple[Any, Any, Any]:
    """With an axis of rows added, if they are a single row."""
    checks.warn_if_misaligned(x=x, y=y, weights=weights)
    points, y = space._box.points("x", x), on_host(checks.real_array("y", y))
    if points.ndim == 1:
        points = points[None]
    if weights is not None:
        weights = on_host(checks.real_array("weights", weights))
        weights = weights if weights.ndim else weights[None]
    x = points[..., 0] if space._box.dimension == 1 else points
    return x, y if y.ndim else y[None], weights


def _converted(x: Any, y: Any, weights: Any, space: Space) -> tuple[Data, Any]:
    """The rows in inner units, and how many bad traced ones have been given no weight."""
    points, y, weights = intake.checked(x, y, space, None, weights)
    weights = np.ones(len(y)) if weights is None else weights
    xp = namespace(points, y, weights, space)
    with np.errstate(all="ignore"):
        # Their squares must add up without overflow.
        size = xp.sqrt(weights) * (1 + abs(y - space.center) / space._scale)
        good = size < float(np.finfo(working_dtype()).max) ** 0.4
    if is_traced((good, points)):
        good = good & inside(*space._box.locate(points))
        points, y = (
            intake.without(part, ~good, filler) if is_traced(part) else part
            for part, filler in ((points, space._box.middle), (y, 0))
        )
        xp = jnp
    elif not good.all():
        raise ValueError(
            f"y or its weight at index {good.argmin()} is too large for {working_dtype()}, against "
            "the space's size: drop that row."
        )
    data, used = intake.to_inner(points, y, None, space, None), good & (weights > 0)
    weight = working(xp.where(used, xp.sqrt(xp.where(used, weights, 1)), 0))
    rejected = xp.sum(~good & (weights != 0), dtype=np.int32)
    return data._replace(rows=data.rows._replace(weight=weight)), rejected


def _grown(band: Record, needed: int) -> Record:
    """With room for so many rows."""
    capacity, fit = max(needed, 2 * len(band.data.rows.y)), band.fit
    if isinstance(fit, Sectioned):
        if needed > MOST_SECTIONS:
            raise ValueError(
                f"A band of this kernel's sections holds at most {MOST_SECTIONS:,} rows. For more, "
                "start with a capacity above that, which uses fixed features."
            )
        capacity = min(capacity, MOST_SECTIONS)
        fit = sequence.with_room(fit, capacity)
    return band._replace(data=band.data._replace(rows=pad(band.data.rows, capacity)), fit=fit)


def _stored(old: Rows, new: Rows, places: Any) -> Rows:
    traced = is_traced((old, new, places))

    def put(buffer: Any, values: Any) -> Any:
        if traced:
            return jnp.asarray(buffer).at[places].set(values, mode="drop")
        buffer, fits = np.array(buffer), places < len(buffer)
        buffer[places[fits]] = values[fits]
        return buffer

    rows: Rows = jax.tree.map(put, old, new)
    return rows


def _chunks(rows: Rows, size: int) -> list[Rows]:
    """Plain rows in pieces of one length, so that any number of them shares one program."""
    pieces = (
        jax.tree.map(lambda leaf, k=k: leaf[k : k + size], rows)
        for k in range(0, len(rows.y), size)
    )
    return [pad(piece, size, "edge")._replace(weight=pad(piece.weight, size)) for piece in pieces]


def advance(band: Record, features: Any, fault: Any, new: Data) -> Record:
    """Take in converted rows for which there is room. At the start `band.fit` may be None."""
    state, fit, data = band.sequence, band.fit, band.data
    assert state is not None
    places = sequence.places(on_host(state.count), new.rows, len(data.rows.y))
    shift = namespace(data.shift, new.shift).maximum(on_host(data.shift), new.shift)
    data = data._replace(rows=_stored(data.rows, new.rows, places), shift=shift)
    plain = is_plain((state.count, new))
    if isinstance(fit, Sectioned):
        for rows in _chunks(new.rows, 8) if plain else [new.rows]:
            state, fit = sequence.absorb_sections(state, fit, rows, new.shift)
        return band._replace(data=data, fit=fit, sequence=state)
    for rows in _chunks(new.rows, features.size) if plain else [new.rows]:
        state = sequence.absorb_features(state, Sample(features, rows, new.shift, data.grain))
    result = sequence.conclude_features(state, features, fault, exact=state.mixture.kind == CERTAIN)
    if isinstance(band.noise, Bounded):
        sample = Sample(features, data.rows, shift, data.grain)
        earlier = fit.evidence.tube if isinstance(fit, Fitted) else None
        result = sequence.tightened(result, sample, state.mixture.size, earlier)
    return band._replace(data=data, fit=result, sequence=state)


def update(band: Record, x: Any, y: Any, weights: Any) -> Record:
    """`Band.update`."""
    if (state := band.sequence) is None:
        raise ValueError(_NOT_SEQUENTIAL)
    band = band._replace(space=intake.adopt_unit(band.space, x))
    space = on_host(band.space)
    x, y, weights = _as_rows(x, y, weights, space)
    weightless = not (weights is None or is_traced(weights) or weights.any())
    if len(x) == len(y) and (weightless or not len(y)):
        return band
    new, rejected = _converted(x, y, weights, space)
    capacity, weight = len(band.data.rows.y), new.rows.weight
    if plain := is_plain((state.count, band.fit.status, new)):
        if (needed := int(state.count) + int(np.count_nonzero(weight))) > capacity:
            band = _grown(band, needed)
    else:
        late = (weight > 0) & (sequence.places(state.count, new.rows, 0) >= capacity)
        new = new._replace(rows=new.rows._replace(weight=jnp.where(late, 0, weight)))
        dropped = state.dropped + jnp.sum(late, dtype=jnp.int32)
        state = dataclasses.replace(state, dropped=dropped, rejected=state.rejected + rejected)
    after = advance(band._replace(sequence=state), band.fit.features, band.fit.status, new)
    if plain and int(after.fit.status) != Status.OK:
        warn(f"{why_no_band(after)} The band is (-inf, inf) from here on.")
    return after
