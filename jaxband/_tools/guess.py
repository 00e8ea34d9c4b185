"""Choose a space and a noise model by the kind of data. Every step here is a heuristic."""

import datetime as dt
import math
from typing import Any, NamedTuple

import numpy as np

from .._band import outliers
from .._base import checks, dates
from .._base.box import Box
from .._base.noise import Noise, noise_traits
from .._base.space import Space
from .._core.tree import unchecked
from .._kernel.features.basis import Floats
from .._model.bandlimited import BandLimited, MultiBand
from .._model.correlated import Correlated
from .._model.counts import Binomial, Poisson
from .._model.gaussian import Gaussian
from .._model.invariant import Symmetric
from .._model.kernel_ball import KernelBall
from .._model.kernels import SquaredExponential
from .._model.periodic import Periodic
from .._model.quantile import Quantile
from .._model.robust import Robust
from .._model.shape import Shape
from . import neighbours
from .seasons import Season, find_season
from .smoothness import FINEST, Series, Smooth, shape_of, smoothness
from .suggest import round_up, rounded_range, suggest_space

_FEW_SITES = 12
_ROWS_FOR_SIGNS, _BLOCKS_FOR_SIGNS, _ROWS_FOR_GAUSSIAN = 12.0, 7.0, 2.5
"""What each degree of freedom needs for a useful band."""
_ROWS_FOR_ENDS = 40.0
"""With fewer for each, a band of signs flares at the ends."""
_SITE_ROWS_FOR_SIGNS = 12
_MOST_FREEDOM, _MOST_IN_BANDS, _MOST_ROBUST_ROWS, _MOST_COUNT_ROWS = 140.0, 55.0, 3000, 8000
"""These keep the fit within a few seconds."""


class Observed(NamedTuple):
    """Noisy values of a curve in the order of x, and what the user has said of it."""

    x: Floats
    y: Floats
    weights: Floats
    domain: tuple[Any, ...]
    scale: Any
    values: Any
    box: Box  # of the rows themselves, on that scale

    @property
    def t(self) -> Floats:
        t: Floats = (self.box.axis.along(self.x) - self.box.middle[0]) / self.box.half[0]
        return t

    @property
    def shared(self) -> dict[str, Any]:
        return {"domain": self.domain, "scale": self.scale, "values": self.values}

    def length(self, value: float, digits: int = 2) -> float:
        """A length along the axis, rounded as a flag would state it."""
        if self.box.timed:
            return dates.duration("length", dates.describe_duration(value, digits))
        return float(f"{value:.{digits}g}")


class Guess(NamedTuple):
    """The choices, why they were made, and the shape that the curve seems to have."""

    space: Space
    noise: Noise
    reasons: list[str]
    shape: str | None


GAUSSIAN, ROBUST = Gaussian(), Robust()


def _outcomes(rows: Observed) -> Noise | None:
    """Counts, if y can be nothing else or varies as little as Poisson's."""
    y = rows.y
    if y.min() < 0 or np.any(y % 1) or np.ptp(rows.weights):
        return None
    if y.max() <= 1:
        return Binomial()
    if y.min() > 0 or len(y) < 50:
        return None
    some = slice(None, None, 1 + len(y) // 20_000)
    p_value, ratio = neighbours.overdispersion(
        rows.x[some, None], y[some], np.ones(len(y))[some], False
    )
    return Poisson() if p_value > 0.01 and ratio > 0.7 else None


def _independent(rows: Observed, noise: Noise) -> float:
    traits = noise_traits(noise)
    if traits.memory:
        return float(min(len(rows.y), 1 + 1.6 * rows.box.half[0] / traits.memory))
    return len(rows.y if traits.labels is None else np.unique(traits.labels))


def _supported(rows: Observed, noise: Noise | None) -> float:
    """The most degrees of freedom that give a useful band in good time."""
    count = len(rows.y) if noise is None else _independent(rows, noise)
    signs = noise is not None and (noise_traits(noise).group or noise_traits(noise).memory)
    return min(
        _MOST_FREEDOM, max(3.0, count / (_BLOCKS_FOR_SIGNS if signs else _ROWS_FOR_GAUSSIAN))
    )


def repeating(rows: Observed, season: Season, period: float) -> Periodic:
    """With a period in numbers. Dates are folded from the midnight or new year before the first."""
    amplitude, center = _range_of(season.fitted, season.residuals)
    origin: Any = None
    if rows.box.dated:
        origin = rows.domain[0].replace(hour=0, minute=0, second=0, microsecond=0)
        origin = origin.replace(month=1, day=1) if period > 300 * 86400 else origin
    elif rows.box.timed:
        origin = dt.timedelta(0)
    return Periodic(period, season.harmonics, amplitude, center, origin, rows.values)


def _range_of(fitted: Floats, residuals: Floats) -> tuple[float, float]:
    reach = max(np.ptp(fitted), residuals.std(), 1e-6 * np.abs(fitted).max()) or 1.0
    return rounded_range(reach, (fitted.max() + fitted.min()) / 2)


def _seasonal(rows: Observed, season: Season) -> tuple[Space, float, str]:
    """The space, its degrees of freedom and the reason."""
    span = 2 * rows.box.half[0]
    if not season.bands:
        digits = 3 + math.ceil(math.log10(season.frequency * season.harmonics))
        space = repeating(rows, season, rows.length(span / season.frequency, digits))
        return space, 2 * season.harmonics + 1, "the curve seems to repeat"
    digits = 1 + math.ceil(math.log10(season.bands[-1][1]))

    def frequency(cycles: float) -> float:
        if rows.box.timed and cycles:
            return 1 / rows.length(span / cycles, digits)
        return float(f"{cycles / span:.{digits}g}")

    amplitude, center = _range_of(season.fitted, season.residuals)
    bands = [tuple(map(frequency, band)) for band in season.bands]
    freedom = sum(2 * (high - low + 1) for low, high in season.bands)
    banded = MultiBand(bands, amplitude, center=center, **rows.shared)
    return banded, freedom, "there seems to be a trend with a season"


def _band_limited(rows: Observed, most: float) -> tuple[Space, float, str]:
    found = suggest_space(rows.box.axis.along(rows.x), rows.y)
    span = 2 * rows.box.half[0]
    cutoff = min(float(found.cutoff), (most - 1) / (2 * span))
    reason = "the curve has much detail"
    if cutoff < found.cutoff:
        reason = "the curve has finer detail than this guess can take, and the band may miss that"
    cutoff = 1 / rows.length(1 / cutoff, 3) if rows.box.timed else float(f"{cutoff:.3g}")
    space = BandLimited(cutoff, found.amplitude, center=found.center, **rows.shared)
    return space, 2 * span * cutoff + 1, reason


def _kernel_ball(rows: Observed, smooth: Smooth) -> Space:
    norm, center = rounded_range(smooth.norm, smooth.center)
    center = round(smooth.center, 2 - math.floor(math.log10(norm)))
    kernel = SquaredExponential(rows.length(smooth.lengthscale * rows.box.half[0]))
    return KernelBall(kernel, round_up(norm), center=center, **rows.shared)


def _with_memory(rows: Observed, correlation: float, freedom: float) -> Noise | None:
    """As long a memory as the correlation suggests, or as leaves blocks enough; or None."""
    n, wanted = len(rows.y), 1.3 * math.log(0.1) / math.log(correlation)
    steps = min(wanted, (n / (_BLOCKS_FOR_SIGNS * freedom) - 1) / 1.27)
    if steps < 1:
        return None
    memory = rows.length(1.05 * steps * 2 * rows.box.half[0] / n)
    return Correlated(dates.describe_duration(memory) if rows.box.timed else memory)


def _looks_gaussian(rows: Observed) -> bool:
    """Whether the noise is of about one size along x, with no long tails."""
    steps = np.diff(rows.y, 2) * np.sqrt(rows.weights[1:-1])
    sizes = [np.mean(part**2) for part in np.array_split(steps, 4)]
    light = np.mean(steps**4) < 5 * np.mean(steps**2) ** 2
    return bool(light and max(sizes) < (2 + 40 / len(steps) ** 0.5) * min(sizes))


def _noise(rows: Observed, freedom: float, correlation: float) -> tuple[Noise, list[str]]:
    n, each = len(rows.y), len(rows.y) / freedom
    if correlation > 0.2 and (remembers := _with_memory(rows, correlation, freedom)):
        return remembers, ["neighbouring rows seem to share their noise"]
    outlying = outliers.robust_advice(rows.x, rows.y, rows.weights, Symmetric())
    if outlying and each >= _ROWS_FOR_SIGNS and n <= _MOST_ROBUST_ROWS:
        return Robust(), ["outliers are set aside, so the band follows the usual y, not the mean"]
    if each < _ROWS_FOR_SIGNS or (
        each < _ROWS_FOR_ENDS and correlation < 0.2 and _looks_gaussian(rows)
    ):
        return Gaussian(), ["the rows are few for a noise of unknown kind"]
    return Symmetric(), []


def _within_the_rows(rows: Observed, space: Space) -> Space:
    """Where signs say little, as at the ends, the curve is still unlikely to pass all its rows."""
    low, high = np.quantile(rows.y, [0, 1] if len(rows.y) < 1000 else [0.001, 0.999])
    step = 10.0 ** math.floor(math.log10((high - low) / 20 or 1))
    ends = (
        np.floor((1.1 * low - 0.1 * high) / step) - 1,
        np.ceil((1.1 * high - 0.1 * low) / step) + 1,
    )
    values = rows.values or tuple(float(f"{end * step:.12g}") for end in ends)
    return unchecked(space, values=checks.pair("values", values))


def _by_shape(rows: Observed, shape: str, noise: Noise | None) -> Guess | None:
    """Where a smooth space has too little to go on, or would be about the wrong thing."""
    space, sites = Shape(shape, values=rows.values, scale=rows.scale), len(np.unique(rows.x))
    if noise is not None and noise_traits(noise).quantile is not None:
        return Guess(space, noise, [], shape)
    if sites <= min(_FEW_SITES, len(rows.y) / 2) and shape != "peaked":
        usual = Symmetric() if len(rows.y) >= _SITE_ROWS_FOR_SIGNS * sites else Gaussian()
        if noise is None or noise_traits(noise).labels is None:
            return Guess(space, noise or usual, [f"x has only {sites} distinct values"], shape)
    if noise is None and len(rows.y) >= 200 and shape != "peaked":
        if outliers.is_skewed(rows.x, rows.y, rows.weights):
            reason = "the noise is skewed, so the band is for the median of y, not its mean"
            return Guess(space, Quantile(0.5), [reason], shape)
    elif noise and noise_traits(noise).sizes is not None and len(rows.y) > _MOST_COUNT_ROWS:
        return Guess(space, noise, [], shape)
    return None


def guess(rows: Observed, stated: Noise | None) -> Guess:
    """For rows with at least two distinct x."""
    noise = stated or _outcomes(rows)
    counted = noise is not None and noise_traits(noise).sizes is not None
    reasons = ["y looks like counts"] * (stated is None and noise == Poisson())
    most, distinct = _supported(rows, noise), len(np.unique(rows.x)) > 0.9 * len(rows.x)
    series = Series.of(rows.t, rows.y, rows.weights, counted)
    remembers = distinct and (noise is None or bool(noise_traits(noise).memory))
    smooth, season = smoothness(series, remembers, most), None
    quantile = noise is not None and noise_traits(noise).quantile is not None
    if rows.scale == "linear" and not quantile:
        season = find_season(rows.t, rows.y, min(most, len(rows.y) / 12, _MOST_IN_BANDS))
    rough = smooth.lengthscale < 1.5 * FINEST
    shape = None if season or rough else shape_of(smooth.fitted, smooth.error)
    if shape and not smooth.correlation and (found := _by_shape(rows, shape, noise)):
        return found._replace(reasons=reasons + found.reasons)

    correlation = 0.0
    if season:
        space, freedom, reason = _seasonal(rows, season)
        reasons.append(reason)
        left = season.residuals
        correlation = float(left[1:] @ left[:-1] / (left @ left + 1e-300)) * remembers
    elif rough or quantile:
        space, freedom, reason = _band_limited(rows, min(most, max(len(rows.y) / 10, most / 3)))
        reasons.append(reason)
    else:
        space, freedom = _kernel_ball(rows, smooth), smooth.freedom + 1
        correlation = smooth.correlation ** (1 / series.rows)
    if noise is None:
        noise, why = _noise(rows, freedom, min(correlation, 0.999))
        reasons += why
        if noise != GAUSSIAN and _independent(rows, noise) < _ROWS_FOR_ENDS * freedom:
            space = _within_the_rows(rows, space)
    elif counted and stated is None and len(rows.y) > _MOST_COUNT_ROWS:
        space = unchecked(
            space, values=checks.pair("values", rows.values or noise_traits(noise).limits)
        )
        noise, reasons = Symmetric(), [*reasons, "so many counts are taken as nearly symmetric"]
    return Guess(space, noise, reasons, shape)
