"""The safe optimisation of examples/, run with this band, the published bound and ±2 sd."""

from collections.abc import Callable

import jax
import numpy as np

from examples import safe_optimisation as task

from . import published
from .common import header, row, start

RUNS = 200
GRAM = np.exp(-(((task.GRID[:, None] - task.GRID) / task.SPACE.kernel.lengthscale) ** 2) / 2)
choose = jax.jit(task.choose)


def posterior(measured: list[int], y: list[float], ridge: float) -> tuple:
    """yᵀ(K + μI)⁻¹y, log det(I + K/μ), and the mean and variance on the grid."""
    sections, gram = GRAM[measured], GRAM[measured][:, measured] + ridge * np.eye(len(y))
    smoother = np.linalg.solve(gram, sections)
    volume, variance = np.linalg.slogdet(gram / ridge)[1], 1 - np.sum(sections * smoother, 0)
    return y @ np.linalg.solve(gram, y), volume, y @ smoother, variance


def flynn_and_reeb(measured: list[int], y: list[float]) -> tuple:
    ridges = published.MULTIPLIERS * task.NOISE**2
    parts = zip(*(posterior(measured, y, ridge) for ridge in ridges), strict=True)
    fits, volumes, means, variances = map(np.array, parts)
    return published.combine(ridges, fits, volumes[2], means, variances)


def process(prior: float) -> Callable[..., tuple]:
    def bounds(measured: list[int], y: list[float]) -> tuple:
        *_, mean, variance = posterior(measured, y, task.NOISE**2 / prior)
        reach = 2 * np.sqrt(prior * np.maximum(variance, 0))
        return mean - reach, mean + reach

    return bounds


def climb(bounds: Callable[..., tuple], values: np.ndarray, threshold: float, noise: np.ndarray):
    """As the example's, for any bounds."""
    measured, y, safe = [], [], np.arange(len(values)) == task.START
    for error in noise:
        lower, upper = bounds(measured, y)
        safe = safe | (lower >= threshold)
        measured.append(int(choose(lower, upper, safe)))
        y.append(values[measured[-1]] + error)
    return measured, np.argmax(np.where(safe, bounds(measured, y)[0], -np.inf))


def main() -> None:
    start()
    problems = jax.device_get(jax.vmap(task.problem)(np.arange(RUNS)))
    cases = list(zip(*problems, strict=True))
    results = {"`sequential`": jax.device_get(jax.vmap(task.climb)(*problems)[1:])}
    prior = float(np.mean(problems[0] ** 2))
    for name, bounds in (("published bound", flynn_and_reeb), ("±2 sd", process(prior))):
        results[name] = list(zip(*(climb(bounds, *case) for case in cases), strict=True))
    best = np.array([task.best_in_reach(*case[:2]) for case in cases])
    header("bounds", "runs with a violation", "violations", "final regret", "regret a step")
    for name, (measured, chosen) in results.items():
        seen = np.take_along_axis(problems[0], np.array(measured), 1)
        unsafe = seen < problems[1][:, None]
        final = np.maximum(best - problems[0][np.arange(RUNS), np.array(chosen)], 0)
        row(name, unsafe.any(1).sum(), unsafe.sum(), final.mean(), np.mean(best[:, None] - seen))


if __name__ == "__main__":
    main()
