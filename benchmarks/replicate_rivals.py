"""Simultaneous bands for the mean of replicated curves, in NumPy. Each gives half-widths."""

import numpy as np
from scipy.stats import t as student


def walks(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Gaussian random walks along the last axis, of variance 1 at their end."""
    return rng.normal(0, shape[-1] ** -0.5, shape).cumsum(axis=-1)


def oracle(sizes: tuple[int, ...], points: int, confidence: float = 0.95) -> np.ndarray:
    """The max-t band for `walks`: each point's standard error, times the exact quantile.

    It is told how the points are correlated, but not their variances. The result is its mean.
    """
    rng, scores, errors = np.random.default_rng(0), [], []
    for _ in range(4000):
        groups = [walks(rng, size, points) for size in sizes]
        errors.append(_error(groups))
        scores.append(np.abs(_contrast(groups) / errors[-1]).max())
    return np.quantile(scores, confidence) * np.mean(errors, axis=0)


def _contrast(groups: list[np.ndarray]) -> np.ndarray:
    return groups[0].mean(axis=0) - (groups[1].mean(axis=0) if len(groups) > 1 else 0)


def _error(groups: list[np.ndarray]) -> np.ndarray:
    return np.sqrt(sum(group.var(axis=0, ddof=1) / len(group) for group in groups))


def bonferroni(groups: list[np.ndarray], confidence: float = 0.95) -> np.ndarray:
    """Student's intervals at a share of the risk each."""
    freedom = sum(len(group) - 1 for group in groups)
    return student.isf((1 - confidence) / (2 * groups[0].shape[1]), freedom) * _error(groups)


def bootstrap(groups: list[np.ndarray], rng: np.random.Generator, step: int = 0) -> np.ndarray:
    """The usual max-t bootstrap: resampled means over the sample's standard errors.

    With a `step` it takes so many points at a time, which can keep them in the cache.
    """
    error, draws = _error(groups), 1000
    counts = np.hstack(
        [rng.multinomial(len(g), [1 / len(g)] * len(g), draws) / len(g) for g in groups]
    )
    scaled = np.vstack([group - group.mean(axis=0) for group in groups]) / error
    largest = np.zeros(draws)
    for start in range(0, len(error), step or len(error)):
        block = counts @ scaled[:, start : start + (step or len(error))]
        largest = np.maximum(largest, np.abs(block).max(axis=1))
    return np.quantile(largest, 0.95) * error
