"""Rows that stand apart from the others or from the space. Naming them is a heuristic."""

import re
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .._noise.base import Noise
from .._noise.gaussian import Gaussian
from .._noise.invariant import Symmetric
from .._spaces.base import Space

_MOST_NAMED = 8
_MOST_ROWS = 100_000
_WORTH_ROBUST = 1.6
_SENTINEL = re.compile(r"-?[9.]+|-?32768|-?[\d.]+e\+[2-9]\d")


def _running_median(values: Any, window: int) -> Any:
    return np.median(sliding_window_view(np.pad(values, window // 2, "reflect"), window), axis=1)


def _steps(x: Any, y: Any, weights: Any) -> Any:
    """|y − the next y in x| on the scale of the noise at weight 1, for a share of the rows."""
    rows = np.flatnonzero(weights)
    rows = rows[:: 1 + len(rows) // _MOST_ROWS]
    rows = rows[np.argsort(np.reshape(x, (len(y), -1))[rows, 0], kind="stable")]
    return np.abs(np.diff(y[rows])) / np.sqrt(1 / weights[rows[1:]] + 1 / weights[rows[:-1]])


def noise_size(x: Any, y: Any, weights: Any) -> float:
    """A robust standard deviation of the noise at weight 1."""
    steps = _steps(x, y, weights)
    return float(np.median(steps)) / 0.6745 if len(steps) else 0.0


def far_rows(x: Any, y: Any, weights: Any, space: Space) -> NDArray[np.intp]:
    """Indices of the rows past twice the space's reach plus ten times the noise."""
    excess = np.abs(y - float(space.center)) - 2 * float(space._scale)
    if excess.max() <= 0:
        return np.zeros(0, np.intp)
    weights = np.ones(len(y)) if weights is None else weights
    return np.flatnonzero(excess * np.sqrt(weights) > 10 * noise_size(x, y, weights))


def spikes(y: Any) -> tuple[Any, Any]:
    """For values in the order of x: which are lone and far, and the median of their neighbours."""
    if len(y) < 14:
        return np.zeros(len(y), bool), y
    middle, steps = _running_median(y, 7), np.abs(np.diff(y, append=y[-2]))
    spread = np.maximum(_running_median(steps, 13), np.quantile(steps, 0.75))
    return (np.abs(y - middle) > 8 * spread) & (spread > 0), middle


def robust_advice(x: Any, y: Any, weights: Any, noise: Noise) -> list[str]:
    """Say so if the noise's root mean square is well above what its local medians suggest."""
    if not isinstance(noise, Symmetric | Gaussian):
        return []
    steps = _steps(x, y, np.ones(len(y)) if weights is None else weights)
    if len(steps) < 50 or not np.median(steps):
        return []
    # Against each stretch's own size, so that a loud stretch does not count as outliers.
    local = np.maximum(_running_median(steps, 25), np.median(steps)) / 0.6745
    if (excess := np.sqrt(np.mean(np.minimum(steps / local, 1e6) ** 2))) < _WORTH_ROBUST:
        return []
    return [
        f"Outliers or heavy tails make the noise about {excess:,.1f} times as large as most rows "
        "suggest. Robust() (in the command: --noise robust) assumes only symmetry, and should give "
        "a narrower band."
    ]


def advice(x: Any, y: Any, weights: Any, space: Space, noise: Noise) -> list[str]:
    """What there is to say of the rows of arrays. Far rows come first, if there are any."""
    rows = far_rows(x, y, weights, space)
    named = [describe(rows, y[rows], space, "index", "drop those rows")] if len(rows) else []
    return named + robust_advice(x, y, weights, noise)


def describe(places: Any, values: Any, space: Space, place: str, cure: str, digits: int = 6) -> str:
    """Name far rows. `place` is the word for where one is, and `cure` may hold {value}."""
    named = ", ".join(
        map(str, [*places[:_MOST_NAMED], *["and more"] * (len(places) > _MOST_NAMED)])
    )
    distinct, counts = np.unique(values, return_counts=True)
    value = f"{distinct[counts.argmax()]:.{digits}g}"
    text = (
        f"{len(places):,} row(s) lie far outside {float(space.center):g} ± "
        f"{float(space._scale):g}, at {place} {named}. "
    )
    if 2 * counts.max() > len(places) and (counts.max() > 1 or _SENTINEL.fullmatch(value)):
        return f"{text}If {value} marks no value, {cure.format(value=value)}."
    return f"{text}Check them, and the center and amplitude."
