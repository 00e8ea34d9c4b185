"""Heuristics that find outliers, and rows far outside the space, for use in messages."""

import re
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .._base.noise import Noise, noise_traits
from .._base.space import Space, box_of, space_traits
from .._core.advice import IN_COMMAND, advise
from .._kernel.traits import Ball, ball_of

_MOST_NAMED = 8
_MOST_ROWS = 100_000
_WORTH_ROBUST = 1.6
_SENTINEL = re.compile(r"-[9.]+|99[9.]+|-?3276[78]|65535|-?[\d.]+e\+[2-9]\d")
_MOST_SKEW = 0.15
_FEW_VALUES = 11  # A scale from 0 to 10.


def _running_median(values: np.ndarray, window: int) -> np.ndarray:
    return np.median(sliding_window_view(np.pad(values, window // 2, "reflect"), window), axis=1)


def in_order(x: np.ndarray, weights: np.ndarray, most: int = _MOST_ROWS) -> np.ndarray:
    """Indices of at most so many rows of positive weight, sorted by the first coordinate of x.

    Rows with the same x come in a fixed random order. The file may have sorted them by y, and
    neighbours would then seem to share their noise.
    """
    rows = np.random.default_rng(0).permutation(np.flatnonzero(weights))[:most]
    return rows[np.argsort(np.reshape(x, (len(weights), -1))[rows, 0], kind="stable")]


def _steps(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Absolute differences of neighbouring y, on the scale of the noise at weight 1."""
    rows = in_order(x, weights)
    return np.abs(np.diff(y[rows])) / np.sqrt(1 / weights[rows[1:]] + 1 / weights[rows[:-1]])


def noise_size(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> float:
    """A robust standard deviation of the noise at weight 1."""
    steps = _steps(x, y, weights)
    return float(np.median(steps)) / 0.6745 if len(steps) else 0.0


def far_rows(
    x: np.ndarray, y: np.ndarray, weights: np.ndarray | None, space: Space
) -> NDArray[np.intp]:
    """Indices of the rows further from the center than twice the scale plus ten times the noise."""
    if not isinstance(space_traits(space), Ball):
        return np.zeros(0, np.intp)
    excess = np.abs(y - float(ball_of(space).center)) - 2 * float(ball_of(space).scale)
    if excess.max() <= 0:
        return np.zeros(0, np.intp)
    weights = np.ones(len(y)) if weights is None else weights
    size = noise_size(x, y, weights)
    if not size:  # Most neighbours agree, as rare events do. One step of y is then its noise.
        values = [v for v in np.unique(y[weights > 0])[:1000] if not _is_sentinel(v)]
        size = np.diff(values).min() * np.sqrt(weights.max()) if len(values) > 1 else 0.0
    return np.flatnonzero((excess * np.sqrt(weights) > 10 * size) & (weights > 0))


def _is_sentinel(value: float) -> bool:
    return bool(_SENTINEL.fullmatch(f"{value:.6g}"))


def _is_mark(value: float, y: np.ndarray) -> bool:
    """Whether a value is so unlike the other rows that it may be a code for a missing value."""
    others = y[y != value]
    if not len(others):
        return False
    low, high = np.quantile(others, [0.01, 0.99])
    distance = max(low - value, value - high)
    if _is_sentinel(value):
        return bool(distance > 2 * (high - low))
    varied = len(np.unique(others[:1000])) > 10
    return bool(varied and np.sum(y == value) > 1 and distance > 10 * (high - low))


def has_few_values(y: np.ndarray) -> bool:
    """Whether y keeps repeating a few values, as ratings and coded outcomes do."""
    return 2 <= len(np.unique(y)) <= min(_FEW_VALUES, len(y) / 5)


def is_skewed(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> bool:
    """Whether the noise is skewed, judged by its deciles so that outliers do not count."""
    values = y[in_order(x, weights)]
    low, middle, high = np.quantile(values - _running_median(values, 25), [0.1, 0.5, 0.9])
    return bool(abs(low + high - 2 * middle) > (_MOST_SKEW + len(values) ** -0.5) * (high - low))


def contradictions(
    x: np.ndarray, y: np.ndarray, weights: np.ndarray, space: Space, noise: Noise
) -> list[str]:
    """Which assumptions the rows plainly break, if no curve of the space fits them."""
    rows, ball = in_order(x, weights), ball_of(space)
    center, scale = float(ball.center), float(ball.scale)
    values = y[rows] if len(rows) < 14 else _running_median(y[rows], 7)
    causes, seen = [], 0.0
    if len(rows) >= 14 and box_of(space).dimension == 1:
        bends = np.diff(y[rows], 2) * np.sqrt(weights[rows[1:-1]] / 6)  # The curve nearly cancels.
        seen = float(np.median(np.abs(bends))) / 0.6745
    # Serially correlated noise makes larger excursions than `seen` suggests, but short ones.
    lasting = _running_median(y[rows], min(len(rows) // 15, 200) | 1) if len(rows) else values
    reaches = (np.abs(part - center).max(initial=0) - 2 * seen for part in (lasting, values))
    if any(reach > share * scale for reach, share in zip(reaches, (1.2, 2.5), strict=True)):
        ends = {"low": values.min(), "high": values.max()}
        causes.append(advise("out of range", **ends, **_range_of(space)))
    if (seen > 1e-3 * scale or not causes) and (cause := noise_traits(noise).too_small(seen)):
        causes.append(cause)
    return causes


def _range_of(space: Space) -> dict[str, Any]:
    names = {"size": ball_of(space).size_name, "flag": ball_of(space).size_name.replace("_", "-")}
    return names | {"center": float(ball_of(space).center), "scale": float(ball_of(space).scale)}


def spikes(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For values in the order of x: a mask of the isolated outliers, and a running median."""
    if len(y) < 14:
        return np.zeros(len(y), bool), y
    middle, steps = _running_median(y, 7), np.abs(np.diff(y, append=y[-2]))
    spread = np.maximum(_running_median(steps, 13), np.quantile(steps, 0.75))
    return (np.abs(y - middle) > 8 * spread) & (spread > 0), middle


def robust_advice(
    x: np.ndarray, y: np.ndarray, weights: np.ndarray | None, noise: Noise
) -> list[str]:
    """Say so if the noise's root mean square is well above what its local medians suggest."""
    if not noise_traits(noise).follows_outliers:
        return []
    weights = np.ones(len(y)) if weights is None else weights
    steps = _steps(x, y, weights)
    # Under skew a robust fit would move the band off the mean.
    if len(steps) < 50 or not np.median(steps) or is_skewed(x, y, weights):
        return []
    # Against each stretch's own size, so that a loud stretch does not count as outliers.
    local = np.maximum(_running_median(steps, 25), np.median(steps)) / 0.6745
    if (excess := np.sqrt(np.mean(np.minimum(steps / local, 1e6) ** 2))) < _WORTH_ROBUST:
        return []
    return [advise("outliers", excess=excess)]


def advice(
    x: np.ndarray, y: np.ndarray, weights: np.ndarray, space: Space, noise: Noise
) -> list[str]:
    """Advice on far rows, on rows beyond the stated values, and on outliers, in that order."""
    rows = far_rows(x, y, weights, space)
    # The command has named them already, by their lines.
    named = [describe(y, rows, rows, space, "index")] if len(rows) and not IN_COMMAND.get() else []
    return named + beyond_limits(x, y, weights, space) + robust_advice(x, y, weights, noise)


def beyond_limits(x: np.ndarray, y: np.ndarray, weights: np.ndarray, space: Space) -> list[str]:
    """Say so if y stays outside the stated values for a while."""
    (low, high), rows = space_traits(space).limits, in_order(x, weights)
    if (low is None and high is None) or len(rows) < 30:
        return []
    usual, slack = _running_median(y[rows], 15), 2 * np.median(np.abs(np.diff(y[rows])))
    beyond = (low is not None and usual < low - slack) | (high is not None and usual > high + slack)
    return [advise("beyond values", low=usual.min(), high=usual.max())] if np.any(beyond) else []


def describe(
    y: np.ndarray, rows: np.ndarray, places: np.ndarray, space: Space, word: str, digits: int = 6
) -> str:
    """A message that lists the far `rows` by their `places`, which `word` calls line or index."""
    named = ", ".join(map(str, places[:_MOST_NAMED]))
    if len(places) > _MOST_NAMED:
        named += ", and more"
    distinct, counts = np.unique(y[rows], return_counts=True)
    value = distinct[counts.argmax()]
    name = "mark" if 2 * counts.max() > len(rows) and _is_mark(value, y) else "far rows"
    facts = {"count": len(rows), "places": f"{word} {named}", "value": f"{value:.{digits}g}"}
    return advise(name, **facts, **_range_of(space))
