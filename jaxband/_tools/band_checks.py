"""The diagnostics that need the fitted band, and not only its rows and assumptions."""

import warnings

import numpy as np
from scipy.ndimage import convolve1d

from .._band import outliers
from .._band.band import Band
from .._band.summary import holds_the_median
from .._base.noise import noise_traits
from .._base.route import Record
from .._base.space import box_of
from .._core.advice import advise
from .._kernel.features.basis import Floats
from .findings import Results

_FAR = 5.0
"""How many standard deviations of the noise outside the band a row must lie to count as far."""
_SHORTEST_RUN, _WINDOW = 3, 25


def _noise_sizes(residuals: Floats) -> Floats:
    """Each row's standard deviation: the overall robust one, or the local one if that is larger.

    The local one is from second differences, in which a smooth peak nearly cancels.
    """
    squares = np.pad(np.diff(residuals, 2) ** 2 / 6, 1, "edge")
    local = np.sqrt(convolve1d(squares, np.full(_WINDOW, 1 / _WINDOW), mode="mirror"))
    sizes: Floats = np.maximum(local, np.median(np.abs(residuals)) / 0.6745)
    return sizes


def _least_likely_run(excess: Floats, sizes: Floats, clusters: np.ndarray) -> tuple[float, slice]:
    """Find the run of far rows that independent noise explains least, and its p-value.

    If a share π of all rows lie at least as far out as the nearest of a run of L independent ones,
    then about n·π^L such runs are expected among n rows.
    """
    edges = np.flatnonzero(np.diff(excess > _FAR * sizes, prepend=False, append=False))
    ordered, rows = np.sort(excess), len(excess)
    best = np.inf, slice(0, 1)
    for start, end in edges.reshape(-1, 2):
        if (length := len(np.unique(clusters[start:end]))) >= _SHORTEST_RUN:
            as_far = rows - np.searchsorted(ordered, excess[start:end].min())
            log_p = np.log(rows) + length * np.log((as_far + 1) / (rows + 1))
            best = min(best, (log_p, slice(start, end)), key=lambda each: each[0])
    return float(np.exp(np.clip(best[0], -690, 0))), best[1]


def missed_feature(record: Record) -> Results:
    """Test for consecutive rows far outside a band on one axis, as a peak that it misses leaves.

    A stated memory does not excuse them, because a peak looks just like correlated noise.
    """
    box, band = record.box, Band(*record._replace(pointwise=None))
    if box.dimension > 1 or not box.ordered or not band.ok:
        return {}
    x, y, weights = (np.asarray(part, float) for part in record.rows())
    rows = outliers.in_order(x, weights)
    x, y, scales = x.ravel()[rows], y[rows], np.sqrt(weights[rows] / weights.max())
    points = x.reshape(len(x), *box_of(record.space).shape)
    with warnings.catch_warnings(action="ignore"):  # Rounding may put an end outside the domain.
        lower, upper, estimate = np.array([*band(points), band.estimate(points)], float)
    sizes = _noise_sizes((y - estimate) * scales)
    clusters = noise_traits(record.noise).clusters(len(weights))[rows]
    results = []
    for side, excess in (("above", y - upper), ("below", lower - y)):
        p_value, run = _least_likely_run(excess * scales, sizes, clusters)
        advice = "no run of rows lies far outside the band."
        if p_value < 1:
            start, end = (box.show(value, 5) for value in x[run][[0, -1]])
            facts = {"count": len(x[run]), "side": side, "size": excess[run].max()}
            wrong_limits = outliers.beyond_limits(x, y, scales, record.space)
            advice = "".join(wrong_limits) or advise(
                "missed feature", start=start, end=end, **facts
            )
        results.append((min(1.0, 2 * p_value), advice))
    return {"missed_feature": min(results)}


def median_notes(record: Record, y: Floats, weights: Floats) -> list[str]:
    """Point out that a band from sign tests is not for the mean, where the two plainly differ."""
    # Under weights, the advised scale would no longer bound the noise.
    if not (holds_the_median(record) and outliers.has_few_values(y) and np.allclose(weights, 1)):
        return []
    facts = {"low": y.min(), "high": y.max(), "scale": np.ptp(y) / 2}
    return [advise("median of few values", count=len(np.unique(y)), **facts)]
