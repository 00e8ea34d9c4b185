"""Curves with no frequency above a cutoff, or outside a union of bands.

Proof: docs/proofs/whole.md.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import InitVar
from typing import TYPE_CHECKING, Any

import numpy as np
from jax import Array

from .._base import checks, dates, printing
from .._base.axis import axis_of
from .._base.box import Box, check_domain
from .._base.choice import Choice, fixed, traced
from .._base.flag import Flag
from .._base.space import (
    Space,
    UnitCurve,
    amplitude_field,
    center_field,
    domain_field,
    pair_field,
    scale_field,
)
from .._core.advice import advise
from .._core.fields import listed, optional, per_axis, real
from .._core.grid import MOST_AXES
from .._core.numerics import AnyArray, Scalar, epsilon, namespace, working
from .._core.tree import is_traced, static
from .._kernel.features import windowed as windows
from .._kernel.features.base import Features
from .._kernel.features.basis import Bands, check_size, degrees_of_freedom, highest, refuse_size
from .._kernel.features.spectral import bounded_features, paley_wiener_features
from .._kernel.traits import AmplitudeBall, Ball, LongBall
from .._shapes.constraints import Constraints
from .._shapes.traits import Shaped
from . import random_curves


def _bandwidth_field(name: str, flag: Flag, **default: Any) -> Any:
    """Declare the highest frequency. A traced one may exceed its limit, the field `max_<name>`."""

    def stand_in(value: Any, fields: dict[str, Any]) -> Any:
        valid = all(0 < item < math.inf for item in np.ravel(value))
        return fields[f"max_{name}"] or (value if valid else 1e-300)

    return traced(per_axis, flag=flag, stand_in=stand_in, **default)


class _Spectral(Space, abstract=True):
    """What the band-limited spaces share: an amplitude, and frequencies along each axis."""

    if TYPE_CHECKING:

        @property
        def domain(self) -> tuple[Any, ...]: ...

    @property
    def _box(self) -> Box:
        return Box.of(self.domain, axis_of(vars(self)["scale"]))

    def _check_shared(self) -> None:
        self._set(
            amplitude=checks.positive("amplitude", vars(self)["amplitude"]),
            center=checks.number("center", vars(self)["center"]),
            domain=check_domain(self.domain, MOST_AXES),
        )
        self._check_axis()

    def _per_axis(self, name: str, value: Any) -> Any:
        """One positive number for all axes, or a tuple with one for each."""
        if not isinstance(value, tuple | list) and np.ndim(value) == 0:
            return checks.positive(name, value)
        if len(value) != self._box.dimension:
            raise ValueError(f"{name} needs one value, or one for each axis; got {value!r}.")
        return tuple(checks.positive(name, item) for item in value)

    def _check_bandwidth(self, name: str, value: Any, maximum: Any, radians: float) -> None:
        """Store a bandwidth, and its static upper limit in radians per unit coordinate."""
        value = self._per_axis(name, value)
        if maximum is not None:
            maximum = self._per_axis(f"max_{name}", checks.concrete(f"max_{name}", maximum))
            if not is_traced(value) and np.any(np.array(value) > np.array(maximum)):
                raise ValueError(f"{name} = {value} is above max_{name} = {maximum}: raise that.")
        elif is_traced(value):
            raise ValueError(f"A traced {name} needs a static upper limit: pass max_{name}.")
        with np.errstate(over="ignore"):
            tops = np.array(value if maximum is None else maximum) * radians * self._box.half
        axes = tuple(((0.0, frequency),) for frequency in tops.tolist())
        self._check_size(axes)
        self._set(**{name: value, f"max_{name}": maximum, "_axes": axes})

    def _check_size(self, axes: tuple[Bands, ...]) -> None:
        check_size(axes)


class _SpectralBall(AmplitudeBall):
    @property
    def axes(self) -> tuple[Bands, ...]:
        """The static bands of each axis, in radians per unit coordinate."""
        return self.space._axes

    def waves(self) -> float:
        return math.prod(2 * high / math.pi for high in highest(self.axes))

    def freedom(self) -> float:
        return degrees_of_freedom(self.axes)

    def _dilation(self, bandwidth: Any, radians: float) -> Any:
        """The bandwidth along each axis as a fraction of its upper limit."""
        limit = np.array(highest(self.axes)) / (radians * self.box.half)
        return working(bandwidth).reshape(-1) / working(limit)

    def _admits(self, dilation: AnyArray) -> Any:
        return super().is_valid() & ((dilation > 0) & (dilation <= 1 + 4 * epsilon())).all()

    def _range(self) -> str:
        return f"stays within {printing.exact(self.center)} ± {printing.exact(self.scale)}"


def _show(value: Any) -> str:
    return printing.by_axis([printing.number(v, printing.DOWN, 6) for v in np.atleast_1d(value)])


class PaleyWiener(_Spectral, eq=True):
    """The paper's class: band-limited, bounded on the domain, with little energy outside it.

    Args:
        eta: Highest angular frequency, 2π times cycles per unit of x; or one for each axis.
        tail_energy: Bound on the integral of (f − center)² outside the domain.
        amplitude: Bound on |f − center| on the domain.
        domain: `(start, end)`, as numbers, dates or durations; or a pair for each of 2 or 3 axes.
        center: The value that the curve decays to far from the domain.
        max_eta: Static upper limit on `eta`, needed only when `eta` is traced.
        values: As for `BandLimited`.
        scale: Likewise.

    Example:
        >>> pulse = np.sinc(8 * (x - 0.5))
        >>> jb.fit(x, pulse, jb.PaleyWiener(eta=30.0, tail_energy=0.1), jb.Noiseless()).ok
        True
    """

    eta: Any = _bandwidth_field(
        "eta",
        Flag(
            "--eta",
            "the paper's Paley-Wiener space: highest angular frequency",
            section="smoothness",
            takes="numbers",
            selects=True,
        ),
    )
    tail_energy: Scalar = traced(
        real,
        default=0.1,
        flag=Flag(
            "--tail-energy",
            "with --eta: energy outside the domain (default: 0.1)",
            "E",
            "smoothness",
        ),
    )
    amplitude: Scalar = amplitude_field()
    domain: tuple[Any, ...] = domain_field()
    center: Scalar = center_field()
    max_eta: Any = fixed(optional(per_axis), default=None)
    values: Any = pair_field()
    scale: Any = scale_field()
    _axes: tuple[Bands, ...] = static(init=False)

    def __post_init__(self) -> None:
        self._check_shared()
        self._set(tail_energy=checks.positive("tail_energy", self.tail_energy))
        self._check_bandwidth("eta", self.eta, self.max_eta, 1.0)

    @classmethod
    def _examples(cls, rows: int) -> Sequence[Space]:
        return [PaleyWiener(10.0, center=0.5)]

    def _traits(self) -> Ball:
        return _PaleyWienerBall(self)


class _PaleyWienerBall(_SpectralBall):
    finer = "wave above eta"

    def is_valid(self) -> Any:
        tail = self.space.tail_energy
        tail_valid = namespace(self.space).isfinite(tail) & (tail > 0)
        return self._admits(self._dilation(self.space.eta, 1.0)) & tail_valid

    def features(self, tolerance: float) -> Features:
        dilation, tail = self._dilation(self.space.eta, 1.0), self.space.tail_energy
        return paley_wiener_features(self.axes, dilation, tail / self.energy_unit, tolerance)

    def random_curve(self, key: Array, boundary: bool) -> UnitCurve:
        tail = self.space.tail_energy / self.energy_unit
        eta, half = np.array(self.space.eta), self.box.half
        return random_curves.paley_wiener(eta, half, self.space.amplitude, tail, key, boundary)

    def caption(self) -> str:
        return f"has no angular frequency above {_show(self.space.eta)}"

    def assumption(self) -> str:
        return (
            f"has no angular frequency above {_show(self.space.eta)}, {self._range()} on the "
            f"domain and has energy at most {printing.exact(self.space.tail_energy)} outside it"
        )


class BandLimited(_Spectral, eq=True):
    """No frequency above a cutoff, and bounded on the whole line. Holds sinusoids.

    With one axis a long space is fitted in windows where the noise model allows, so that time and
    memory are linear in its length.

    Args:
        cutoff: Highest frequency in cycles per unit of x (per second, for dates); or one for
            each axis.
        amplitude: Bound on |f − center|, inside the domain and outside it.
        domain: `(start, end)`, as numbers, dates or durations; or a pair for each of 2 or 3 axes.
        center: The middle of the curve's range.
        max_cutoff: Static upper limit on `cutoff`, needed only when `cutoff` is traced.
        period: The shortest period, in place of `cutoff`: a number in units of x, or for
            dates a `timedelta` or a text such as `"11h"`.
        values: `(low, high)`, known limits of the curve, with None for no bound. They cut the band.
        scale: `"log"` makes the assumption about the curve against log₁₀ x. Every length along the
            axis is then in decades, a noise's memory too. The domain, the questions and the answers
            stay in x. If x can be 0, `("log", offset)` takes log₁₀(x + offset).

    Example:
        >>> jb.BandLimited(period=20, amplitude=3, center=10, domain=(0, 100)).cutoff
        0.05
        >>> tide = jb.BandLimited(period="11h", amplitude=4, domain=("2024-05-01", "2024-06-01"))
    """

    cutoff: Any = _bandwidth_field(
        "cutoff",
        Flag(
            "--cutoff",
            "highest frequency, in cycles per unit of x (per second, for dates)",
            "C",
            "smoothness",
            "numbers",
            selects=True,
        ),
        default=None,
    )
    amplitude: Scalar = amplitude_field()
    domain: tuple[Any, ...] = domain_field()
    center: Scalar = center_field()
    max_cutoff: Any = fixed(optional(per_axis), default=None)
    period: InitVar[Any] = None
    values: Any = pair_field()
    scale: Any = scale_field()
    _axes: tuple[Bands, ...] = static(init=False)

    _flags = (
        Flag(
            "--period",
            "shortest period: in units of x, or for dates such as 11h or 0.5y",
            "P",
            "smoothness",
            "length",
            selects=True,
        ),
    )

    def __post_init__(self, period: Any) -> None:
        self._check_shared()
        if (self.cutoff is None) == (period is None):
            raise ValueError("Give either cutoff or period, and not both.")
        cutoff = self.cutoff
        if period is not None:
            if dates.is_duration(period) and not self._box.timed:
                raise ValueError(
                    f"period is the duration {period!r}, so domain must be dates or durations."
                )
            length = dates.duration("period", period) if self._box.timed else period
            cutoff = 1 / checks.positive("period", length)
        self._check_bandwidth("cutoff", cutoff, self.max_cutoff, 2 * math.pi)

    def _check_size(self, axes: tuple[Bands, ...]) -> None:
        if len(axes) > 1:
            check_size(axes)
        refuse_size(degrees_of_freedom(axes), "degrees of freedom", windows.MOST_WAVES)

    @classmethod
    def _examples(cls, rows: int) -> Sequence[Space]:
        return [BandLimited(1.5, center=0.5)]

    @classmethod
    def _from_flags(cls, given: dict[str, Any]) -> Choice:
        return cls(**given)

    def _to_flags(self, length: Callable[[float], str]) -> dict[str, Any]:
        given = super()._to_flags(length)
        return {"period": 1 / given.pop("cutoff")} | given if self._box.timed else given

    def _traits(self) -> Ball:
        return _LongBandLimitedBall(self) if len(self._axes) == 1 else _BandLimitedBall(self)


class _BandLimitedBall(_SpectralBall):
    finer, holds_constants = "wave above cutoff", True

    @property
    def dilation(self) -> Any:
        return self._dilation(self.space.cutoff, 2 * math.pi)

    def is_valid(self) -> Any:
        return self._admits(self.dilation)

    def features(self, tolerance: float) -> Features:
        check_size(self.axes, f" {advise('too long')}" if len(self.axes) == 1 else "")
        return bounded_features(self.axes, self.dilation, tolerance)

    def random_curve(self, key: Array, boundary: bool) -> UnitCurve:
        top = 2 * math.pi * np.array(self.space.cutoff) * self.box.half
        return random_curves.sinusoids(top[:, None, None] * np.array([0.0, 1.0]), key, boundary)

    def caption(self) -> str:
        if self.box.timed:
            shortest = printing.duration(float(f"{1 / self.space.cutoff:.12g}"), printing.UP, 6)
            return f"has no period shorter than {shortest}"
        return f"has no frequency above {_show(self.space.cutoff)}"

    def assumption(self) -> str:
        unit = "" if self.box.timed else f" cycles per {self.axis.unit}"
        return f"{self.caption()}{unit} and {self._range()}, also beyond the domain"


class _LongBandLimitedBall(_BandLimitedBall, LongBall, Shaped):
    def constraints(self) -> Constraints:
        """The bounds on slope and curvature that follow from Bernstein's inequality."""
        omega = 2 * math.pi * working(self.space.cutoff).reshape(()) * (1 + 8 * epsilon())
        center, amplitude = working(self.center), working(self.scale)
        slope, reach = omega * amplitude, amplitude + 2 * epsilon() * (abs(center) + amplitude)
        pairs = (
            (-slope, slope),
            (-omega * slope, omega * slope),
            (center - reach, center + reach),
        )
        return Constraints(*(tuple(map(working, pair)) for pair in pairs), False, (False, False))  # type: ignore[call-arg, arg-type]

    @property
    def windows(self) -> int:
        return math.ceil(self.waves() / windows.CORE_WAVES)

    def window_features(self, tolerance: float) -> Features:
        share = self.waves() / (windows.CORE_WAVES * self.windows)
        return windows.window_features(share * self.dilation, tolerance)

    def stretch(self, start: float, end: float) -> Space:
        return BandLimited(
            self.space.cutoff, self.scale, (start, end), self.center, scale=self.space.scale
        )


class MultiBand(_Spectral, eq=True):
    """Frequencies only within a union of bands, and bounded on the whole line.

    A tide or a carrier has far fewer degrees of freedom here than under one cutoff.

    Args:
        bands: `(low, high)` pairs in cycles per unit of x; with several axes they apply to
            each. For dates the ends may be periods, as in `("13h", "11.5h")`. Include
            `(0, 0)` unless the curve's mean is exactly `center`.
        amplitude: Bound on |f − center|, inside the domain and outside it.
        domain: `(start, end)`, as numbers, dates or durations; or a pair for each of 2 or 3 axes.
        center: The middle of the curve's range.
        values: As for `BandLimited`.
        scale: Likewise.

    Example:
        >>> level_and_tone = jb.MultiBand([(0, 0), (0.9, 1.0)], amplitude=1.5)
        >>> jb.fit(x, y, level_and_tone).ok
        True
    """

    bands: Any = fixed(
        listed(listed(real, "2")),
        flag=Flag(
            "--bands",
            "a union of frequency bands; for dates, periods such as 0:0,11h:13h",
            "LOW:HIGH,...",
            "smoothness",
            "text",
            selects=True,
        ),
    )
    amplitude: Scalar = amplitude_field()
    domain: tuple[Any, ...] = domain_field()
    center: Scalar = center_field()
    values: Any = pair_field()
    scale: Any = scale_field()
    _axes: tuple[Bands, ...] = static(init=False)

    def __post_init__(self) -> None:
        self._check_shared()
        try:
            pairs = [(first, second) for first, second in checks.concrete("bands", self.bands)]
        except (TypeError, ValueError):
            pairs = []
        if not pairs:
            raise ValueError(f"bands must be concrete (low, high) pairs, got {self.bands!r}.")
        bands = tuple(tuple(sorted(map(self._frequency, pair))) for pair in pairs)
        axes = tuple(
            tuple((2 * math.pi * half * low, 2 * math.pi * half * high) for low, high in bands)
            for half in self._box.half.tolist()
        )
        check_size(axes)
        self._set(bands=bands, _axes=axes)

    def _frequency(self, end: Any) -> float:
        if self._box.timed and dates.is_duration(end):
            return 1 / float(checks.positive("bands", dates.duration("bands", end)))
        return float(checks.nonnegative("bands", end))

    @classmethod
    def _examples(cls, rows: int) -> Sequence[Space]:
        return [MultiBand([(0, 0), (1.0, 1.5)], center=0.5)]

    @classmethod
    def _from_flags(cls, given: dict[str, Any]) -> Choice:
        def frequency_or_period(text: str) -> float | str:
            try:
                return float(text)
            except ValueError:
                return text

        bands = [map(frequency_or_period, band.split(":")) for band in given["bands"].split(",")]
        return super()._from_flags(given | {"bands": list(map(list, bands))})

    def _to_flags(self, length: Callable[[float], str]) -> dict[str, Any]:
        def end(frequency: float) -> str:
            return length(1 / frequency) if self._box.timed and frequency else f"{frequency:g}"

        bands = ",".join(":".join(map(end, band)) for band in self.bands)
        return super()._to_flags(length) | {"bands": bands}

    def _traits(self) -> Ball:
        return _MultiBandBall(self)


class _MultiBandBall(_SpectralBall):
    finer = "wave outside bands"

    def features(self, tolerance: float) -> Features:
        return bounded_features(self.axes, working(np.ones(len(self.axes))), tolerance)

    def random_curve(self, key: Array, boundary: bool) -> UnitCurve:
        bands = 2 * math.pi * self.box.half[:, None, None] * np.array(self.space.bands)
        return random_curves.sinusoids(bands, key, boundary)

    def caption(self) -> str:
        return f"has frequencies in only {len(self.space.bands)} interval(s)"

    def assumption(self) -> str:
        if self.box.timed:
            kind, unit = "periods", ""
            ends = [
                [dates.describe_duration(1 / f) if f else "∞" for f in b[::-1]]
                for b in self.space.bands
            ]
        else:
            kind, unit = "frequencies", f" cycles per {self.axis.unit}"
            ends = [[f"{frequency:g}" for frequency in band] for band in self.space.bands]
        listed = ", ".join(" to ".join(dict.fromkeys(pair)) for pair in ends)
        return f"has {kind} only in {listed}{unit} and {self._range()}, also beyond the domain"
