"""Choose a space and a noise model from the data, for both `suggest` and the command.

Every step is a heuristic, and the guarantee does not cover a band fitted under the result.
"""

import datetime as dt
import math
from typing import Any, NamedTuple

import numpy as np

from .._band import outliers
from .._band.fit import DIRECT, SYMMETRIC
from .._band.routes import is_supported, pick_route
from .._base import checks, dates
from .._base.box import Box
from .._base.noise import Noise, noise_traits
from .._base.route import Request
from .._base.space import Space
from .._core.tree import unchecked
from .._kernel.features.basis import Floats
from .._model.bandlimited import BandLimited, MultiBand
from .._model.correlated import Correlated
from .._model.counts import Binomial, Poisson
from .._model.gaussian import Gaussian, SubGaussian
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
from .vetting import Trials

_FEW_DISTINCT_X, _COMMON_SHARE = 12, 0.02
_FLARING_ROWS = 40.0
"""With fewer rows than this for each degree of freedom, a sign-flip band flares at the ends."""
_MOST_FREEDOM, _MOST_IN_BANDS, _MOST_ROBUST_ROWS, _MOST_COUNT_ROWS = 140.0, 55.0, 3000, 8000
"""These keep the fit within a few seconds."""


class Observed(NamedTuple):
    """Noisy values of a curve, sorted by x, with what the user has stated about it."""

    x: Floats
    y: Floats
    weights: Floats
    domain: tuple[Any, ...]
    scale: str | tuple[str, float]
    values: tuple[float | None, float | None] | None
    box: Box  # the range of the rows, on that scale

    @property
    def t(self) -> Floats:
        t: Floats = (self.box.axis.along(self.x) - self.box.middle[0]) / self.box.half[0]
        return t

    @property
    def shared(self) -> dict[str, Any]:
        return {"domain": self.domain, "scale": self.scale, "values": self.values}

    def length(self, value: float, digits: int = 2) -> float:
        """Round a length along x, so that a flag can state it exactly."""
        if self.box.timed:
            return dates.duration("length", dates.describe_duration(value, digits))
        return float(f"{value:.{digits}g}")


class Guess(NamedTuple):
    """A space and a noise model, the reasons for them, and the curve's apparent shape."""

    space: Space
    noise: Noise
    reasons: list[str]
    shape: str | None


GAUSSIAN, ROBUST = Gaussian(), Robust()


def can_fit(rows: Observed, space: Space, noise: Noise | None) -> bool:
    """Whether `fit` accepts the pair. None stands for a noise model that is still to be chosen."""
    return is_supported(Request(space, noise or SYMMETRIC, DIRECT, 0.95), len(rows.y))


def _count_model(rows: Observed) -> Noise | None:
    """Choose `Binomial` for zeros and ones, and `Poisson` for counts that are not overdispersed."""
    y = rows.y
    if not _is_like_counts(y):
        return None
    if y.max() <= 1:
        return Binomial()
    if y.min() > 0 or len(y) < 50 or np.ptp(rows.weights):
        return None
    some = slice(None, None, 1 + len(y) // 20_000)
    p_value, ratio = neighbours.overdispersion(
        rows.x[some, None], y[some], np.ones(len(y))[some], False
    )
    return Poisson() if p_value > 0.01 and ratio > 0.7 else None


def _is_like_counts(y: Floats) -> bool:
    return bool(y.min() >= 0 and not np.any(y % 1))


def apparent_range(rows: Observed) -> tuple[float, float] | None:
    """The two ends of y, if it looks like an outcome that cannot leave them, such as a rating.

    Small counts take few values too, but their largest is rare, since nothing limits it. Weights
    would rescale the noise, so that the range no longer bounds it.
    """
    y = rows.y
    if not outliers.has_few_values(y) or np.any(rows.weights != 1) or _count_model(rows):
        return None
    unlimited = _is_like_counts(y) and y.min() == 0 and np.mean(y == y.max()) < _COMMON_SHARE
    return None if unlimited else (float(y.min()), float(y.max()))


def range_model(ends: tuple[float, float]) -> Noise:
    """The noise model that holds the mean of any y within these ends, by Hoeffding's lemma."""
    return SubGaussian(float(f"{(ends[1] - ends[0]) / 2:.12g}"))


def not_below_zero(rows: Observed, space: Space, noise: Noise) -> Space:
    """Keep a curve of counts from going below 0, where neither the user nor the model does so."""
    if rows.values or not _is_like_counts(rows.y) or noise_traits(noise).limits[0] is not None:
        return space
    low, high = vars(space)["values"] or (None, None)
    return unchecked(space, values=checks.pair("values", (max(low or 0.0, 0.0), high)))


def _independent(rows: Observed, noise: Noise) -> float:
    return noise_traits(noise).independent_units(len(rows.y), 2 * rows.box.half[0])


def _has_rows_for(rows: Observed, noise: Noise, freedom: float) -> bool:
    """Whether the rows give a useful band with so many degrees of freedom, by the model's rule."""
    return _independent(rows, noise) >= noise_traits(noise).rows_per_degree * freedom


def _fewest_rows(noise: Noise) -> float:
    """The fewest independent rows that a guess leaves for each degree of freedom.

    This is below the model's own figure, because too small a space gives a wrong band and too
    large a space only a wide one. It is never so low that the fit nearly interpolates.
    """
    return max(2.5, 0.6 * noise_traits(noise).rows_per_degree)


def _most_freedom(rows: Observed, noise: Noise) -> float:
    """The most degrees of freedom that a guess may have under this noise model."""
    return min(_MOST_FREEDOM, max(3.0, _independent(rows, noise) / _fewest_rows(noise)))


def repeating(rows: Observed, season: Season, period: float) -> Periodic:
    """Build the periodic space. Dates are folded from the midnight or new year before the first."""
    amplitude, center = _range_of(season.fitted, season.residuals)
    origin: dt.datetime | dt.timedelta | None = None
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
    """Build the space for a season. Also returns its degrees of freedom and the reason."""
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
    """Estimate the range of dependence from the lag-1 autocorrelation.

    It is capped so that enough blocks remain. Returns None if that leaves less than one row.
    """
    n, wanted = len(rows.y), 1.3 * math.log(0.1) / math.log(correlation)
    steps = min(wanted, (n / (_fewest_rows(SYMMETRIC) * freedom) - 1) / 1.27)
    if steps < 1:
        return None
    memory = rows.length(1.05 * steps * 2 * rows.box.half[0] / n)
    return Correlated(dates.describe_duration(memory) if rows.box.timed else memory)


def _looks_gaussian(rows: Observed) -> bool:
    """Whether the noise has light tails and about the same variance along x."""
    steps = np.diff(rows.y, 2) * np.sqrt(rows.weights[1:-1])
    sizes = [np.mean(part**2) for part in np.array_split(steps, 4)]
    light = np.mean(steps**4) < 5 * np.mean(steps**2) ** 2
    return bool(light and max(sizes) < (2 + 40 / len(steps) ** 0.5) * min(sizes))


def _noise(rows: Observed, freedom: float, correlation: float) -> tuple[Noise, list[str]]:
    n, enough = len(rows.y), _has_rows_for(rows, SYMMETRIC, freedom)
    if correlation > 0.2 and (correlated := _with_memory(rows, correlation, freedom)):
        return correlated, ["neighbouring rows seem to share their noise"]
    outlying = outliers.robust_advice(rows.x, rows.y, rows.weights, SYMMETRIC)
    if outlying and enough and n <= _MOST_ROBUST_ROWS:
        return Robust(), ["outliers are set aside, so the band follows the usual y, not the mean"]
    if not enough or (n < _FLARING_ROWS * freedom and correlation < 0.2 and _looks_gaussian(rows)):
        return Gaussian(), ["the rows are few for a noise of unknown kind"]
    return SYMMETRIC, []


def _within_the_rows(rows: Observed, space: Space) -> Space:
    """Limit the curve to a little more than the range of y, so that its band cannot flare."""
    low, high = np.quantile(rows.y, [0, 1] if len(rows.y) < 1000 else [0.001, 0.999])
    step = 10.0 ** math.floor(math.log10((high - low) / 20 or 1))
    ends = (
        np.floor((1.1 * low - 0.1 * high) / step) - 1,
        np.ceil((1.1 * high - 0.1 * low) / step) + 1,
    )
    values = rows.values or tuple(float(f"{end * step:.12g}") for end in ends)
    return unchecked(space, values=checks.pair("values", values))


def _by_shape(rows: Observed, shape: str, noise: Noise | None, smooth: Space) -> Guess | None:
    """Prefer the shape to the `smooth` space for few distinct x, skewed noise or many counts."""
    space, distinct = Shape(shape, values=rows.values, scale=rows.scale), len(np.unique(rows.x))
    if not can_fit(rows, space, noise):
        return None
    if noise is not None and not can_fit(rows, smooth, noise):
        return Guess(space, noise, [], shape)
    if distinct <= min(_FEW_DISTINCT_X, len(rows.y) / 2) and shape != "peaked":
        usual = SYMMETRIC if _has_rows_for(rows, SYMMETRIC, distinct) else GAUSSIAN
        return Guess(space, noise or usual, [f"x has only {distinct} distinct values"], shape)
    if noise is None and len(rows.y) >= 200 and shape != "peaked":
        if outliers.is_skewed(rows.x, rows.y, rows.weights):
            reason = "the noise is skewed, so the band is for the median of y, not its mean"
            return Guess(space, Quantile(0.5), [reason], shape)
    elif noise and noise_traits(noise).sets_weights and len(rows.y) > _MOST_COUNT_ROWS:
        return Guess(space, noise, [], shape)
    return None


def _checked(rows: Observed, found: Guess, freedom: float, trials: Trials) -> Guess:
    """Try a guessed noise model that may fail, and replace it if another gives a useful band.

    `Gaussian` is the easiest model for the data to contradict, and `Symmetric` among the hardest.
    The other models fail by having too few rows, and `Gaussian` needs the fewest. A band is useful
    if it is mostly narrower than the range of y.
    """
    space, noise = found.space, found.noise

    def is_useful(noise: Noise) -> bool:
        width = trials.width(not_below_zero(rows, space, noise), noise)
        return width < np.inf and not width > np.ptp(np.quantile(rows.y, [0.01, 0.99])) > 0

    other = SYMMETRIC if noise == GAUSSIAN else GAUSSIAN
    safe = noise != GAUSSIAN and _has_rows_for(rows, noise, freedom)
    if safe or is_useful(noise) or not is_useful(other):
        return found
    reason = f"a first guess of {noise_traits(noise).caption()} gave no useful band"
    return found._replace(noise=other, reasons=[reason])


def guess(rows: Observed, stated: Noise | None, trials: Trials) -> Guess:
    """Choose a space that `fit` accepts, and a noise model unless one is `stated`.

    The rows must have at least two distinct x.
    """
    noise = stated or _count_model(rows)
    counts = noise is not None and noise_traits(noise).sets_weights
    reasons = ["y looks like counts"] if stated is None and noise == Poisson() else []
    n, most = len(rows.y), _most_freedom(rows, noise or GAUSSIAN)
    series = Series.of(rows.t, rows.y, rows.weights, counts)
    serial = noise is None or noise_traits(noise).serially_dependent
    serial = serial and len(np.unique(rows.x)) > 0.9 * n and bool(np.ptp(rows.y))
    smooth, season = smoothness(series, serial, most), None
    ball = _kernel_ball(rows, smooth)
    if rows.scale == "linear":
        affordable = n / noise_traits(SYMMETRIC).rows_per_degree
        season = find_season(rows.t, rows.y, min(most, affordable, _MOST_IN_BANDS))
    rough = smooth.lengthscale < 1.5 * FINEST
    shape = None if season or rough else shape_of(smooth.fitted, smooth.error)
    if shape and not smooth.correlation and (found := _by_shape(rows, shape, noise, ball)):
        found = found._replace(reasons=reasons + found.reasons)
        return _checked(rows, found, 1, trials) if noise is None else found

    correlation = 0.0
    if season and can_fit(rows, (seasonal := _seasonal(rows, season))[0], noise):
        space, freedom, reason = seasonal
        reasons.append(reason)
        if serial:
            left = season.residuals
            correlation = float(left[1:] @ left[:-1] / (left @ left + 1e-300))
    elif not rough and can_fit(rows, ball, noise):
        space, freedom = ball, smooth.freedom + 1
        correlation = smooth.correlation ** (1 / series.rows)
    else:
        space, freedom, reason = _band_limited(rows, min(most, _most_freedom(rows, SYMMETRIC)))
        reasons.append(reason)

    if noise is None:
        noise, why = _noise(rows, freedom, min(correlation, 0.999))
        if noise != GAUSSIAN and _independent(rows, noise) < _FLARING_ROWS * freedom:
            space = _within_the_rows(rows, space)
        return _checked(rows, Guess(space, noise, reasons + why, shape), freedom, trials)
    if not can_fit(rows, space, noise):
        space = Shape(*filter(None, [shape]), values=rows.values, scale=rows.scale)
        space = ball if can_fit(rows, ball, noise) else space
        pick_route(Request(space, noise, DIRECT, 0.95), n)  # It says why, if nothing serves.
        return Guess(space, noise, [], shape)
    if counts and stated is None and n > _MOST_COUNT_ROWS:
        limits = checks.pair("values", rows.values or noise_traits(noise).limits)
        reasons.append("so many counts are taken as nearly symmetric")
        return Guess(unchecked(space, values=limits), SYMMETRIC, reasons, shape)
    return Guess(space, noise, reasons, shape)
