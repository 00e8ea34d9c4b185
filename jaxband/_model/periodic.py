"""Curves that repeat, over any number of cycles. Proof: docs/proofs/axes.md."""

import datetime as dt
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from jax import Array

from .._base import checks, dates, printing, quantities, saved
from .._base.axis import Axis, Cycle
from .._base.box import Box, Measured, check_domain
from .._base.choice import fixed
from .._base.flag import Flag
from .._base.space import (
    Space,
    UnitCurve,
    amplitude_field,
    center_field,
    pair_field,
)
from .._core.fields import of_type, real
from .._core.numerics import Scalar
from .._core.tree import is_traced, static, unchecked
from .._kernel.features.base import Features
from .._kernel.features.periodic import periodic_features
from .._kernel.traits import AmplitudeBall, Ball
from . import random_curves

MOST_HARMONICS = 500  # cost


class Periodic(Space, eq=True):
    """Curves that repeat: a constant, and sinusoids at whole multiples of one frequency.

    It needs no domain. The band holds at every x, and a fit costs no more for many cycles than for
    one. It is drawn folded, and its extremes and crossings are those of the cycle from `origin`.

    Args:
        period: The length of a cycle, in units of x; or for dates a duration, such as `"1d"`. It is
            taken as exact: over k cycles, an error in it grows k-fold.
        harmonics: The highest multiple. The finest detail is a wave of period / harmonics.
        amplitude: Bound on |f − center|.
        center: The middle of the curve's range.
        origin: An x at which a cycle begins. By default 0, or for dates the start of 1970.
        values: As for `BandLimited`.

    Example:
        >>> days = np.random.default_rng(0).uniform(0, 1000, 200)
        >>> level = np.cos(2 * np.pi * days / 7) + np.random.default_rng(1).laplace(0, 0.1, 200)
        >>> lower, upper = jb.fit(days, level, jb.Periodic(7.0, 2, 1.5))(7000.0)
        >>> bool(0.8 < lower < 1 < upper < 1.2)
        True
    """

    period: Any = fixed(
        real,
        flag=Flag(
            "--cycle",
            "the curve repeats: in units of x, or for dates such as 1d",
            "P",
            "smoothness",
            "length",
            selects=True,
        ),
    )
    harmonics: int = fixed(
        of_type(int),
        flag=Flag(
            "--harmonics", "with --cycle: the most waves in one cycle", "N", "smoothness", "integer"
        ),
    )
    amplitude: Scalar = amplitude_field()
    center: Scalar = center_field()
    origin: Any = static(default=None)
    values: Any = pair_field()
    # The first cycle, as a domain.
    _cycle: tuple[Any, ...] = fixed(saved.read_domain, write=saved.write_domain, init=False)

    def __post_init__(self) -> None:
        instead = "To vary it, fit Periodic(1.0, ...) to (x - origin) / period, and ask it so too."
        period, origin = (
            checks.concrete(k, getattr(self, k), instead) for k in ("period", "origin")
        )
        unit, kind = quantities.unit_of(period), None if origin is None else dates.kind_of(origin)
        if unit is not None:
            period = quantities.convert("period", period, unit)
            origin = None if origin is None else quantities.convert("origin", origin, unit)
        if dates.is_duration(period):
            if origin is not None and kind is None:
                raise ValueError("period is a duration, so origin must be a date or a duration.")
            period, kind = dates.duration("period", period), kind or dates.DATES
        period = float(checks.positive("period", period))
        if checks.count("harmonics", self.harmonics) > MOST_HARMONICS:
            raise ValueError(f"harmonics must be at most {MOST_HARMONICS}, got {self.harmonics}.")
        cycle = Measured.of(_first_cycle(period, origin, kind), unit)
        self._set(
            period=period,
            harmonics=int(self.harmonics),
            amplitude=checks.positive("amplitude", self.amplitude),
            center=checks.number("center", self.center),
            origin=cycle[0],
            values=checks.pair("values", self.values),
            _cycle=cycle,
        )

    @classmethod
    def _examples(cls, rows: int) -> Sequence[Space]:
        return [Periodic(1.0, 2, center=0.5)]

    @classmethod
    def _from_saved(cls, fields: dict[str, Any]) -> dict[str, Any]:
        cycle = check_domain(fields["_cycle"], 1)
        return fields | {"_cycle": cycle, "origin": cycle[0]}

    def _traits(self) -> Ball:
        return _PeriodicBall(self)


def _first_cycle(period: float, origin: Any, kind: str | None) -> tuple[Any, ...]:
    if kind == dates.DATES:
        start = dt.datetime(1970, 1, 1) if origin is None else dates.as_datetime("origin", origin)
        return check_domain((start, start + dt.timedelta(seconds=period)))
    if kind == dates.DURATIONS:
        begins = 0.0 if origin is None else dates.duration("origin", origin)
        return check_domain(dates.from_seconds([begins, begins + period], kind))
    begins = 0.0 if origin is None else float(checks.number("origin", origin))
    return check_domain((begins, begins + period))


class _PeriodicBall(AmplitudeBall):
    finer = "wave above harmonics"
    holds_constants = True

    @property
    def domain(self) -> tuple[Any, ...]:
        return self.space._cycle

    @property
    def axis(self) -> Axis:
        return Cycle(Box.of(self.domain).lower[0], self.space.period)

    @property
    def box(self) -> Box:
        """The first cycle. Its length is the exact period, and not one rounded to microseconds."""
        box = Box.of(self.domain)
        return Box(box.lower, (box.lower[0] + self.space.period,), box.kind, box.unit, self.axis)

    def for_inputs(self, x: Any) -> Space:
        box, space = self.box, self.space
        if (unit := quantities.unit_of(x)) and not (box.unit or box.timed):
            return self.in_unit(unit, _cycle=Measured.of(self.domain, unit))
        kind = None if is_traced(x) or unit else dates.kind_of(x)
        if kind == dates.DURATIONS and box.dated and box.lower == (0.0,):
            cycle = _first_cycle(space.period, None, kind)
            space = unchecked(space, origin=cycle[0], _cycle=cycle)
        elif kind and not box.timed:
            raise ValueError(f"x holds {kind}, so period must be a duration, such as '1d'.")
        return space

    def features(self, tolerance: float) -> Features:
        return periodic_features(self.space.harmonics, tolerance)

    def random_curve(self, key: Array, boundary: bool) -> UnitCurve:
        orders = np.arange(self.space.harmonics if boundary else 0, self.space.harmonics + 1)
        bands = math.pi * np.stack([orders, orders], axis=-1)[None]
        return random_curves.sinusoids(bands, key, boundary)

    def waves(self) -> float:
        return 2.0 * self.space.harmonics

    def freedom(self) -> float:
        return self.waves() + 1

    def caption(self) -> str:
        period = self.space.period
        every = dates.describe_duration(period, 8) if self.box.timed else f"{period:.10g}"
        return f"repeats every {every}"

    def assumption(self) -> str:
        within = f"within {printing.exact(self.center)} ± {printing.exact(self.scale)}"
        return (
            f"{self.caption()} with at most {self.space.harmonics} harmonic(s), and stays {within}"
        )
