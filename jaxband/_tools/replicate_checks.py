"""The tests that `diagnose` runs on replicates: for asymmetry, and for informative drop-out.

They are heuristics with approximate p-values, and no guarantee rests on them.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import bdtr, ndtr

from .._base.route import Record
from .._core.advice import advise
from .._replicates.result import groups_of, replicate_test
from .findings import Results

_LEAST_RUNS = 6
_DRAWS = 999  # cost
_MOST_RUNS, _MOST_POINTS, _MOST_STEPS = 200, 24, 256  # cost
_FAR = 10.0
"""A run is an outlier at a point if it is this many median absolute deviations from the median."""
_CLUSTERED, _UNBALANCED = 0.7, 1e-3
"""Values form two clusters if those explain this share of the variance, unless a sign test rejects
equal sizes at this level."""


def check_replicates(record: Record) -> tuple[Results | str, tuple[str, ...]]:
    """Each test's p-value and advice, or the reason why none ran; and notes on outlying runs."""
    if not (groups := groups_of(record)):
        return "a difference of two bands has no data of its own, so diagnose each band", ()
    symmetric = replicate_test(record.noise).needs_symmetry
    found: dict[str, list[tuple[float, str]]] = {"skew": [], "drop_out": []}
    notes = []
    names = ["runs"]
    if len(groups) > 1:
        names = ["runs of the first group", "runs of the second group"]
    for name, group in zip(names, groups, strict=True):
        y = np.asarray(group.offsets, float)
        if (tested := drop_out(y)) is not None:
            side = "high" if tested[1] > 0 else "low"
            advice = advise("informative drop-out", runs=name, side=side)
            found["drop_out"].append((tested[0], advice))
        if symmetric and (tested := skew(y)) is not None:
            side = "above" if tested[1] > 0 else "below"
            found["skew"].append((tested[0], advise("skewed runs", runs=name, side=side)))
            if len(far := outlying_runs(y)):
                places = ", ".join(map(str, far[:5])) + (", ..." if len(far) > 5 else "")
                notes.append(advise("outlying runs", count=len(far), runs=name, places=places))
    results = {
        name: (min(1.0, len(each) * min(each)[0]), min(each)[1])
        for name, each in found.items()
        if each
    }
    if results:
        return results, tuple(notes)
    if symmetric or min(len(group.offsets) for group in groups) < _LEAST_RUNS:
        return f"they need {_LEAST_RUNS} replicates with values that differ", ()
    return "this model allows skewed replicates, and there is no drop-out to test", ()


def _evenly(indices: np.ndarray, most: int) -> np.ndarray:
    """At most `most` of the indices, evenly spaced."""
    return indices[np.linspace(0, len(indices) - 1, min(most, len(indices))).astype(int)]


def _varying_points(y: np.ndarray) -> np.ndarray:
    """A few columns of y in which enough runs have finite values, and those are not all equal."""
    y = np.where(np.isfinite(y), y, np.nan)
    usable = (np.sum(~np.isnan(y), axis=0) >= _LEAST_RUNS) & (np.fmax.reduce(y) > np.fmin.reduce(y))
    return y[:, _evenly(np.flatnonzero(usable), _MOST_POINTS)]


def _interquartile_mean(values: np.ndarray) -> np.ndarray:
    """Along the last axis."""
    cut = values.shape[-1] // 4
    mean: np.ndarray = np.sort(values)[..., cut : values.shape[-1] - cut].mean(axis=-1)
    return mean


def _between_clusters(values: np.ndarray) -> float:
    """The point midway between two clusters of plausible sizes, or else the usual centre."""
    count, ordered = len(values), np.sort(values - values.mean())
    sizes = np.arange(1, count)
    sums = np.cumsum(ordered)[:-1]
    explained = count * sums**2 / (sizes * (count - sizes))
    size, total = sizes[best := explained.argmax()], sums[best]
    balanced = 2 * bdtr(min(size, count - size), count, 0.5) >= _UNBALANCED
    if explained[best] < _CLUSTERED * np.sum(ordered**2) or not balanced:
        return _centre(values)
    return float(values.mean() + (total / size - total / (count - size)) / 2)


def _centre(values: np.ndarray) -> float:
    """An estimate of the point about which the values would be symmetric."""
    distinct = np.unique(values)
    if 2 * len(distinct) > len(values):
        return float(_interquartile_mean(values))
    # Symmetric noise with a few possible values is centred on one, or midway between two.
    candidates = np.append(distinct, (distinct[1:] + distinct[:-1]) / 2)
    candidates = candidates[(distinct[0] < candidates) & (candidates < distinct[-1])]
    return float(candidates[np.abs(candidates - values.mean()).argmin()])


def skew(y: np.ndarray) -> tuple[float, float] | None:
    """A p-value for the symmetry of runs (runs, points), and the direction of the longer tail.

    At each point the statistic is the mean less the interquartile mean, in units of the mean
    absolute deviation. Its null distribution comes from reflecting whole runs at random. That
    needs the centre, which is hard to estimate if the runs form two clusters. So two estimates are
    tried, and the larger p-value is kept.
    """
    rng = np.random.default_rng(0)
    y = _varying_points(y[rng.permutation(len(y))[:_MOST_RUNS]])
    if not y.size:
        return None
    signs = np.vstack([np.ones(len(y)), rng.choice([-1.0, 1.0], (_DRAWS, len(y)))])
    return max(_reflection_test(y, signs, centre) for centre in (_centre, _between_clusters))


def _reflection_test(
    y: np.ndarray, signs: np.ndarray, centre: Callable[[np.ndarray], float]
) -> tuple[float, float]:
    """The result of `skew` for one estimate of the centre. The first row of `signs` is all 1."""
    scores = np.empty((y.shape[1], len(signs)))
    for score, column in zip(scores, y.T, strict=True):
        values = column[present := ~np.isnan(column)]
        reflected = signs[:, present] * (values - centre(values))
        reflected -= _interquartile_mean(reflected)[:, None]
        spread = np.abs(reflected).mean(axis=1)
        score[:] = np.sqrt(present.sum()) * reflected.mean(axis=1) / np.where(spread, spread, 1)
    # The first term finds skew of one sign throughout, and the second skew that changes sign.
    statistic = scores.mean(axis=0) ** 2 + np.mean(scores**2, axis=0) / 4
    return float(np.mean(statistic >= statistic[0] * (1 - 1e-9))), float(scores[:, 0].mean())


def outlying_runs(y: np.ndarray) -> np.ndarray:
    """The indices of the runs that are outliers at a quarter of the points or more."""
    y = _varying_points(y)
    distance = np.abs(y - np.nanmedian(y, axis=0))
    usual = np.nanmedian(distance, axis=0)
    return np.flatnonzero(np.mean((distance > _FAR * usual) & (usual > 0), axis=1) >= 0.25)


def _centred_ranks(values: np.ndarray) -> np.ndarray:
    """Mid-ranks, scaled to lie between −1 and 1; and 0 for a missing value."""
    ordered = np.sort(values[~np.isnan(values)])
    ranks = np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right")
    return np.where(np.isnan(values), 0, ranks / len(ordered) - 1)


def drop_out(y: np.ndarray) -> tuple[float, float] | None:
    """A p-value for drop-out that ignores the values, and whether high runs drop out more.

    As in a log-rank test, each step compares the ranks of the runs that are missing at the next
    point with the ranks of those that go on. The variance allows for correlation along a run.
    """
    present = ~np.isnan(y)
    at_risk, leaving = present[:, :-1], present[:, :-1] & ~present[:, 1:]
    counts, losses = at_risk.sum(axis=0), leaving.sum(axis=0)
    steps = np.flatnonzero((counts >= _LEAST_RUNS) & (losses > 0) & (losses < counts))
    if not len(steps := _evenly(steps, _MOST_STEPS)):
        return None
    at_risk, counts = 1.0 * at_risk[:, steps], counts[steps]
    ranks = np.apply_along_axis(_centred_ranks, 0, y[:, steps])
    excess = leaving[:, steps] - at_risk * losses[steps] / counts
    covariance = ranks.T @ ranks / np.maximum(at_risk.T @ at_risk - 1, 1)
    score, variance = np.sum(excess * ranks), np.sum(excess.T @ excess * covariance)
    if variance <= 0:
        return None
    return float(2 * ndtr(-abs(score) / np.sqrt(variance))), float(score)
