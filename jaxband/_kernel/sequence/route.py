"""The route of `sequential`: a band that is updated with new rows, and holds at every step.

Proof: docs/proofs/sequence.md.
"""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._base.noise import noise_traits
from ..._base.route import Record, Request, Route, Stepping
from ..._base.rows import Data, Rows
from ..._base.space import box_of
from ..._base.units import settings_fault, to_inner
from ..._core.fields import INTEGER, NUMBER, Part, array, listed, of_type, optional, part
from ..._core.grid import inside
from ..._core.numerics import AnyArray, namespace, working
from ..._core.stages import is_plain, pad
from ..._core.tree import is_traced, on_host
from ..sample import Sample
from ..sections.factors import RidgeFactors
from ..sections.result import SectionsResult
from ..sections.triangles import Triangles
from ..sets.mixtures import CERTAIN, Mixture
from ..task import regresses
from ..traits import BoundsNorm, ball_of
from .online import Reduced, Running
from .steps import (
    Sequence,
    absorb_features,
    absorb_sections,
    conclude_features,
    no_sections,
    places,
    tightened,
    with_room,
)

MOST_SECTIONS = 4096  # cost
"""The most rows of a sequence that uses the kernel's sections at its inputs."""


def _takes(request: Request, rows: int) -> bool:
    return regresses(request) and isinstance(noise_traits(request.noise), BoundsNorm)


def no_rows(data: Data) -> Data:
    """One row of weight 0. An update with it only recomputes the result."""
    rows = jax.tree.map(lambda leaf: leaf[:1], on_host(data.rows))
    return data._replace(rows=rows._replace(weight=working(np.zeros(1))))


def _start(request: Request, data: Data) -> Record:
    """The band before any rows. `data` gives only the shapes and types of a row."""
    space, chosen = on_host((request.space, request.noise))
    ball, noise, capacity = ball_of(space), noise_traits(chosen), request.capacity
    assert isinstance(noise, BoundsNorm)
    assert capacity is not None
    features: Any = ball.features(min(noise.tolerance, 1e-9))
    # Fixed features add their remainder to every row's error, which matters with many rows.
    remainder = max(ball.remainder, features.least_remainder)
    rough = remainder * max(capacity, 1000) > 2 * noise.expected_size(ball.scale)
    sections = rough and capacity <= MOST_SECTIONS
    mixture = noise.mixture(ball.scale, float(request.risk), sections)
    fault, blank = settings_fault(space, chosen, np.int32(0)), no_rows(data)
    data = data._replace(rows=jax.tree.map(lambda leaf: leaf.repeat(capacity, 0), blank.rows))
    result: Any = no_sections(features, mixture, capacity, fault) if sections else None
    state = Sequence.empty(mixture, None if sections else Running.empty(features.size))
    confidence = 1.0 if mixture.kind == CERTAIN else request.confidence
    start = Record(request.space, request.noise, request.method, confidence, 0, data, result, state)
    return _advance(start, features, fault, blank)


def _grown(band: Record, needed: int) -> Record:
    """The band with room for at least `needed` rows."""
    capacity, result = max(needed, 2 * len(band.data.rows.y)), band.result
    if isinstance(result, SectionsResult):
        if needed > MOST_SECTIONS:
            raise ValueError(
                f"A band of this kernel's sections holds at most {MOST_SECTIONS:,} rows. For more, "
                "start with a capacity above that, which uses fixed features."
            )
        capacity = min(capacity, MOST_SECTIONS)
        result = with_room(result, capacity)
    return band._replace(data=band.data._replace(rows=pad(band.data.rows, capacity)), result=result)


def _stored(old: Rows, new: Rows, slots: AnyArray) -> Rows:
    traced = is_traced((old, new, slots))

    def put(buffer: AnyArray, values: AnyArray) -> Any:
        if traced:
            return jnp.asarray(buffer).at[slots].set(values, mode="drop")
        buffer, fits = np.array(buffer), slots < len(buffer)
        buffer[slots[fits]] = values[fits]
        return buffer

    return jax.tree.map(put, old, new)


def with_rows(band: Record, new: Data) -> Data:
    """The band's data with new rows, for which it has room."""
    data = band.data
    slots = places(on_host(band.sequence.count), new.rows, len(data.rows.y))
    t_error = namespace(data.t_error, new.t_error).maximum(on_host(data.t_error), new.t_error)
    return data._replace(rows=_stored(data.rows, new.rows, slots), t_error=t_error)


def chunks(rows: Rows, size: int) -> list[Rows]:
    """Concrete rows in padded pieces of one length, so that any number shares one program."""
    pieces = (
        jax.tree.map(lambda leaf, k=k: leaf[k : k + size], rows)
        for k in range(0, len(rows.y), size)
    )
    return [pad(piece, size, "edge")._replace(weight=pad(piece.weight, size)) for piece in pieces]


def _advance(band: Record, features: Any, fault: Any, new: Data) -> Record:
    """Update the band with rows for which it has room. At the start `band.result` may be None."""
    result: Any = band.result
    noise: Any = noise_traits(band.noise)
    state, data = band.sequence, with_rows(band, new)
    plain = is_plain((state.count, new))
    if isinstance(result, SectionsResult):
        for rows in chunks(new.rows, 8) if plain else [new.rows]:
            state, result = absorb_sections(state, result, rows, new.t_error)
        return band._replace(data=data, result=result, sequence=state)
    for rows in chunks(new.rows, features.size) if plain else [new.rows]:
        state = absorb_features(state, Sample(features, rows, new.t_error, data.y_error))
    earlier = result and result.evidence.tube
    result = conclude_features(state, features, fault, exact=state.mixture.kind == CERTAIN)
    if noise.limits_rows:
        sample = Sample(features, data.rows, data.t_error, data.y_error)
        result = tightened(result, sample, state.mixture.size, earlier)
    return band._replace(data=data, result=result, sequence=state)


def _absorb(band: Record, new: Data) -> Record:
    result: Any = band.result
    return _advance(band, result.features, result.status, new)


def make_room(band: Record, new: Data, rejected: int | Array) -> tuple[Record, Data]:
    """A plain call grows the band for the new rows. A traced one drops those that do not fit."""
    result: Any = band.result
    state, capacity, weight = band.sequence, len(band.data.rows.y), new.rows.weight
    if is_plain((state.count, result.status, new)):
        if (needed := int(state.count) + int(np.count_nonzero(weight))) > capacity:
            band = _grown(band, needed)
    else:
        late = (weight > 0) & (places(state.count, new.rows, 0) >= capacity)
        new = new._replace(rows=new.rows._replace(weight=jnp.where(late, 0, weight)))
        dropped = state.dropped + jnp.sum(late, dtype=jnp.int32)
        state = dataclasses.replace(state, dropped=dropped, rejected=state.rejected + rejected)
    return band._replace(sequence=state), new


def at_confidence(band: Record, confidence: float, stepping: Stepping) -> Record:
    """The band that the same rows give at another confidence."""
    if band.sequence.mixture.kind == CERTAIN:
        return band
    mixture = dataclasses.replace(
        band.sequence.mixture, log_inverse_risk=working(-math.log1p(-confidence))
    )
    band = band._replace(
        confidence=confidence, sequence=dataclasses.replace(band.sequence, mixture=mixture)
    )
    return stepping.absorb(band, no_rows(band.data))


ROUTE = Route(
    takes=_takes,
    solve=_start,
    stepping=Stepping(
        admits=lambda band, x: inside(*box_of(band.space).locate(x)),
        convert=lambda band, x, y: to_inner(x, y, None, on_host(band.space)),
        absorb=_absorb,
    ),
    result="sequence",  # The state. Its result is that of the whole route, or of sections.
    parts={  # j counts the ridges, f the forecasters, and q is r + 1.
        "sequence": Part(
            Sequence,
            mixture=part("mixture"),
            errors=array("2"),
            regression=("running", optional(part("regression"))),
            count=INTEGER,
            dropped=INTEGER,
            rejected=INTEGER,
        ),
        "mixture": Part(
            Mixture,
            ridges=array("f"),
            shares=("log_prior", array("f")),
            size=NUMBER,
            surprise=("log_inverse_risk", NUMBER),
            noise=("kind", of_type(str)),
        ),
        "regression": Part(Running, settled=part("rows"), recent=part("rows"), joins=NUMBER),
        "rows": Part(Reduced, matrix=array("qq"), lost=NUMBER),
        "ladder": Part(
            RidgeFactors,
            ridges=array("j"),
            floor=NUMBER,
            factors=part("triangles"),
            gram=part("triangles"),
            innovations=array("jc"),
            volumes=("log_variances", array("jc")),
            solved=array("jc"),
            y=array("c"),
            weight=array("c"),
        ),
        "triangles": Part(Triangles, panels=listed(array("***"))),
    },
)
