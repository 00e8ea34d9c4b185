"""The entry point for inputs that are chosen along the way."""

import dataclasses
import math
from typing import Any

import jax
import numpy as np

from .._core.numerics import namespace, precise, working
from .._core.status import Status
from .._core.tree import on_host
from .._engine.mixtures import CERTAIN
from .._engine.running import Running
from .._engine.sample import Data
from .._format.record import Record
from .._methods.sequence import Sequence, no_sections
from .._noise.base import Noise
from .._spaces.base import Space
from .._units import checks
from . import intake, updates
from .band import Band
from .fit import DIRECT, check_choices, fit_inner

_MOST_ROWS = 10**8


@precise
def sequential(space: Space, noise: Noise, confidence: float = 0.95, capacity: int = 1000) -> Band:
    """A band with no data yet, which stays valid while it chooses its own inputs.

    With probability at least `confidence`, every band that `Band.update` makes of it holds the
    whole curve, however each input depends on earlier rows and whenever you stop.

    Args:
        space: What is assumed of the curve. Fix it before any y.
        noise: `SubGaussian`, `Gaussian`, `Bounded` or `Noiseless`. Each row's noise must meet it
            given everything before.
        confidence: Any level in (0, 1). Bands for `Bounded` and `Noiseless` hold with certainty.
        capacity: Rows to make room for. Past it a plain update grows the band and compiles again;
            a traced one leaves the row out, and counts it in `Band.dropped`.

    Raises:
        ValueError: For any other noise model.

    Example:
        >>> import jaxband as jb
        >>> band = jb.sequential(jb.BandLimited(cutoff=1.0), jb.SubGaussian(0.01))
        >>> lower, upper = band.update(0.5, 0.3)(0.5)
        >>> bool(0.2 < lower < 0.3 < upper < 0.4)
        True
    """
    check_choices(space, noise, DIRECT)
    confidence = checks.probability("confidence", confidence)
    if (capacity := checks.count("capacity", capacity)) > _MOST_ROWS:
        raise ValueError(f"capacity must be at most {_MOST_ROWS:,}, got {capacity:,}.")
    chosen, (space, noise) = (space, noise), on_host((space, noise))
    features: Any = space._features(min(noise._tolerance, 1e-9))
    # Fixed features add their remainder to every row, which tells once the rows are this many.
    remainder = max(space._remainder, getattr(features, "least_remainder", 0.0))
    rough = remainder * max(capacity, 1000) > 2 * noise._expected_size(space._scale)
    sections = rough and capacity <= updates.MOST_SECTIONS
    mixture = noise._mixture(space._scale, float(1 - checks.decimal(confidence)), sections)
    if mixture is None:
        raise ValueError(
            f"{type(noise).__name__} cannot be used in sequence: its test needs the noise to keep "
            "its symmetry given all the inputs, and an input chosen from earlier y gives their "
            "noise away. Use SubGaussian, Gaussian, Bounded or Noiseless."
        )
    valid = namespace(space, noise).logical_and(space._is_valid(), noise._is_valid())
    fault = intake.first_fault((valid, Status.INVALID_SETTING))

    one = intake.to_inner(space._box.middle[None], np.zeros(1), None, space, None)
    data = one._replace(rows=jax.tree.map(lambda leaf: leaf.repeat(capacity, 0), _blank(one).rows))
    fit: Any = no_sections(features, mixture, capacity, fault) if sections else None
    state = Sequence.empty(mixture, None if sections else Running.empty(features.size))
    level = 1.0 if mixture.kind == CERTAIN else confidence
    start = Record(*chosen, DIRECT, level, 0, data, fit, state)
    return Band(*updates.advance(start, features, fault, _blank(data)))


def _blank(data: Data) -> Data:
    """One row of no weight. Taking it in only brings a result up to date."""
    rows = jax.tree.map(lambda leaf: leaf[:1], on_host(data.rows))
    return data._replace(rows=rows._replace(weight=working(np.zeros(1))))


def at_level(band: Band, confidence: float) -> Band:
    """The band that the same rows give at another confidence, with key 0 if it needs one."""
    record, state = band._record, band._sequence
    if state is None:
        choices = band._data, band.space, band.noise, band.method
        return fit_inner(*choices, confidence, None, checks.random_key(0))
    if state.mixture.kind == CERTAIN:
        return band
    mixture = dataclasses.replace(state.mixture, surprise=working(-math.log1p(-confidence)))
    record = record._replace(
        confidence=confidence, sequence=dataclasses.replace(state, mixture=mixture)
    )
    return Band(*updates.advance(record, band._fit.features, band._status, _blank(band._data)))
