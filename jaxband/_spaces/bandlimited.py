"""Curves with no frequency above a cutoff, or outside a union of bands."""

import math
from dataclasses import InitVar
from typing import Any

import numpy as np

from .._core.advice import advise
from .._core.grid import MOST_AXES
from .._core.numerics import Scalar, epsilon, namespace, working
from .._core.tree import is_traced, static
from .._features import windows
from .._features.base import Features
from .._features.basis import Bands, check_size, degrees_of_freedom, highest, refuse_size
from .._features.spectral import bounded_features, paley_wiener_features
from .._units import checks, dates
from .._units.box import check_domain
from .base import Space


class _Spectral(Space):
    """What the band-limited spaces share: an amplitude, and frequencies along each axis."""

    @property
    def _scale(self) -> Scalar:
        amplitude: Scalar = vars(self)["amplitude"]
        return amplitude

    @property
    def _energy_unit(self) -> Scalar:
        return self._scale**2 * float(np.prod(self._box.half))

    def _check_shared(self) -> None:
        self._set(
            amplitude=checks.positive("amplitude", self._scale),
            center=checks.number("center", self.center),
            domain=check_domain(self.domain, MOST_AXES),
        )

    def _per_axis(self, name: str, value: Any) -> Any:
        """One positive number for all axes, or a tuple with one for each."""
        if not isinstance(value, tuple | list) and np.ndim(value) == 0:
            return checks.positive(name, value)
        if len(value) != self._box.dimension:
            raise ValueError(f"{name} needs one value, or one for each axis; got {value!r}.")
        return tuple(checks.positive(name, item) for item in value)

    def _check_bandwidth(self, name: str, value: Any, maximum: Any, radians: float) -> None:
        """Store a bandwidth, and its static ceiling in radians per unit coordinate."""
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

    def _dilation(self, bandwidth: Any, radians: float) -> Any:
        """The bandwidth along each axis as a fraction of its ceiling."""
        ceiling = np.array(highest(vars(self)["_axes"])) / (radians * self._box.half)
        return working(bandwidth).reshape(-1) / working(ceiling)

    def _admits(self, dilation: Any) -> Any:
        return super()._is_valid() & ((dilation > 0) & (dilation <= 1 + 4 * epsilon())).all()

    def _waves(self) -> float:
        return math.prod(2 * high / math.pi for high in highest(vars(self)["_axes"]))

    def _freedom(self) -> float:
        return degrees_of_freedom(vars(self)["_axes"])

    def _range(self) -> str:
        return f"stays within {self.center:g} ± {self._scale:g}"


def _show(value: Any) -> str:
    return " by ".join(f"{item:g}" for item in np.atleast_1d(value))


class PaleyWiener(_Spectral, eq=True):
    """The paper's class: band-limited, bounded on the domain, with little energy outside it.

    Args:
        eta: Highest angular frequency, 2π times cycles per unit of x; or one for each axis.
        tail_energy: Bound on the integral of (f − center)² outside the domain.
        amplitude: Bound on |f − center| on the domain.
        domain: `(start, end)`, as numbers, dates or durations; or a pair for each of 2 or 3 axes.
        center: The value that the curve decays to far from the domain.
        max_eta: Static upper limit on `eta`, needed only when `eta` is traced.
    """

    eta: Any
    tail_energy: Scalar = 0.1
    amplitude: Scalar = 1.0
    domain: tuple[Any, ...] = static(default=(0.0, 1.0))
    center: Scalar = 0.0
    max_eta: Any = static(default=None)
    _axes: tuple[Bands, ...] = static(init=False)
    _finer = "wave above eta"

    def __post_init__(self) -> None:
        self._check_shared()
        self._set(tail_energy=checks.positive("tail_energy", self.tail_energy))
        self._check_bandwidth("eta", self.eta, self.max_eta, 1.0)

    def _is_valid(self) -> Any:
        tail_valid = namespace(self).isfinite(self.tail_energy) & (self.tail_energy > 0)
        return self._admits(self._dilation(self.eta, 1.0)) & tail_valid

    def _features(self, tolerance: float) -> Features:
        dilation, tail = self._dilation(self.eta, 1.0), self.tail_energy / self._energy_unit
        return paley_wiener_features(self._axes, dilation, tail, tolerance)

    def _assumption(self) -> str:
        return (
            f"has no angular frequency above {_show(self.eta)}, {self._range()} on the domain "
            f"and has energy at most {self.tail_energy:g} outside it"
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
    """

    cutoff: Any = None
    amplitude: Scalar = 1.0
    domain: tuple[Any, ...] = static(default=(0.0, 1.0))
    center: Scalar = 0.0
    max_cutoff: Any = static(default=None)
    period: InitVar[Any] = None
    _axes: tuple[Bands, ...] = static(init=False)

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

    def _is_valid(self) -> Any:
        return self._admits(self._dilation(self.cutoff, 2 * math.pi))

    def _features(self, tolerance: float) -> Features:
        dilation = self._dilation(self.cutoff, 2 * math.pi)
        check_size(self._axes, f" {advise('too long')}" * (len(self._axes) == 1))
        return bounded_features(self._axes, dilation, tolerance)

    def _check_size(self, axes: tuple[Bands, ...]) -> None:
        if len(axes) > 1:
            check_size(axes)
        refuse_size(degrees_of_freedom(axes), "degrees of freedom", windows.MOST_WAVES)

    @property
    def _windows(self) -> int | None:
        return math.ceil(self._waves() / windows.CORE_WAVES) if len(self._axes) == 1 else None

    def _window_features(self, tolerance: float) -> Features:
        share = self._waves() / (windows.CORE_WAVES * (self._windows or 1))
        return windows.window_features(share * self._dilation(self.cutoff, 2 * math.pi), tolerance)

    def _assumption(self) -> str:
        if self._box.timed:
            limit = f"period shorter than {dates.describe_duration(1 / float(self.cutoff))}"
        else:
            limit = f"frequency above {_show(self.cutoff)} cycles per unit of x"
        return f"has no {limit} and {self._range()}, also beyond the domain"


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
    """

    bands: Any = static()
    amplitude: Scalar = 1.0
    domain: tuple[Any, ...] = static(default=(0.0, 1.0))
    center: Scalar = 0.0
    _axes: tuple[Bands, ...] = static(init=False)
    _finer = "wave outside bands"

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

    def _features(self, tolerance: float) -> Features:
        return bounded_features(self._axes, working(np.ones(len(self._axes))), tolerance)

    def _assumption(self) -> str:
        if self._box.timed:
            kind, unit = "periods", ""
            ends = [
                [dates.describe_duration(1 / f) if f else "∞" for f in b[::-1]] for b in self.bands
            ]
        else:
            kind, unit = "frequencies", " cycles per unit of x"
            ends = [[f"{frequency:g}" for frequency in band] for band in self.bands]
        listed = ", ".join(" to ".join(dict.fromkeys(pair)) for pair in ends)
        return f"has {kind} only in {listed}{unit} and {self._range()}, also beyond the domain"
