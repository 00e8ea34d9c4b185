"""Bands for replicates when their assumptions fail, and how often `diagnose` notices."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import jaxband as jb
from jaxband._tools.replicate_checks import drop_out, outlying_runs, skew

from .common import header, row, run_tables
from .replicate_rivals import walks

POINTS, SETS = 24, 400
X = np.linspace(0, 1, POINTS)
Draw = Callable[[np.random.Generator, int], np.ndarray]


def gaussian(rng: np.random.Generator, runs: int) -> np.ndarray:
    """Each run is a level and a random walk, with variance 1 at every point."""
    variance = 1 + np.arange(1, POINTS + 1) / POINTS
    return (rng.normal(size=(runs, 1)) + walks(rng, runs, POINTS)) / np.sqrt(variance)


def failing(rng: np.random.Generator, runs: int) -> np.ndarray:
    """A score of 1 with noise of sd 0.02, but 5% of seeds fail and score 0."""
    return (rng.random((runs, 1)) > 0.05) + 0.02 * gaussian(rng, runs)


def log_normal(rng: np.random.Generator, runs: int) -> np.ndarray:
    return np.exp(gaussian(rng, runs))


def white_log_normal(rng: np.random.Generator, runs: int) -> np.ndarray:
    return rng.lognormal(size=(runs, POINTS))


def two_clusters(rng: np.random.Generator, runs: int) -> np.ndarray:
    """Symmetric, but with a centre that is hard to estimate."""
    return rng.choice([-1, 1], (runs, 1)) + 0.1 * gaussian(rng, runs)


def stopped_at_random(rng: np.random.Generator, runs: int) -> np.ndarray:
    ends = rng.integers(1, 2 * POINTS, (runs, 1))
    return np.where(np.arange(POINTS) < ends, gaussian(rng, runs), np.nan)


def holes_at_random(rng: np.random.Generator, runs: int) -> np.ndarray:
    """Each run has its own rate of missing values."""
    missing = rng.random((runs, POINTS)) < rng.uniform(0, 0.5, (runs, 1))
    return np.where(missing, np.nan, gaussian(rng, runs))


def stopped_when_low(rng: np.random.Generator, runs: int) -> np.ndarray:
    """After each value below −0.5, a run stops with probability 0.2."""
    y = gaussian(rng, runs)
    stops = (y < -0.5) & (rng.random(y.shape) < 0.2)
    return np.where(stops.cumsum(axis=1) - stops > 0, np.nan, y)


VALID: dict[str, Draw] = {
    "Gaussian": gaussian,
    "white Gaussian": lambda rng, runs: rng.normal(size=(runs, POINTS)),
    "Cauchy": lambda rng, runs: gaussian(rng, runs) / rng.normal(size=(runs, 1)),
    "two values": lambda rng, runs: np.sign(gaussian(rng, runs)),
    "rounded": lambda rng, runs: np.round(gaussian(rng, runs)),
    "two clusters": two_clusters,
    "stopped at random": stopped_at_random,
    "holes at random": holes_at_random,
}
INVALID: dict[str, Draw] = {
    "5% fail": failing,
    "log-normal": log_normal,
    "white log-normal": white_log_normal,
    "stopped when low": stopped_when_low,
}


def _bounds(noise: jb.Symmetric | jb.Quantile, y: jax.Array, key: jax.Array) -> jax.Array:
    return jnp.stack(jb.fit_replicates(X, y, noise, key=key)(X))


def misses() -> None:
    header("runs", "default misses the mean", "`Quantile()` misses the median")
    for name, runs, mean, median in (
        ("5% fail", 8, 0.95, 0.99868),
        ("5% fail", 30, 0.95, 0.99868),
        ("log-normal", 30, np.exp(0.5), 1.0),
        ("white log-normal", 30, np.exp(0.5), 1.0),
    ):
        rng, rates = np.random.default_rng(0), []
        y = np.array([INVALID[name](rng, runs) for _ in range(SETS)])
        for noise, truth in ((jb.Symmetric(), mean), (jb.Quantile(), median)):
            if runs < 10 and isinstance(noise, jb.Quantile):
                rates.append("too few runs")
                continue
            bounds = np.asarray(jax.jit(jax.vmap(partial(_bounds, noise)))(y, np.arange(SETS)))
            missed = np.any((bounds[:, 0] > truth) | (bounds[:, 1] < truth), axis=1)
            rates.append(f"{missed.mean():.2f}")
        row(f"{name}, {runs}", *rates)


def flagged(y: np.ndarray) -> bool:
    """As `diagnose` decides at a level of 0.05, without the cost of a fit."""
    p_values = [found[0] for found in (skew(y), drop_out(y)) if found]
    return any(p < 0.05 / len(p_values) for p in p_values)


def diagnostics() -> None:
    header("flagged / noted as outlying", "8 runs", "30 runs")
    for name, draw in (VALID | INVALID).items():
        rng, cells = np.random.default_rng(0), []
        for runs in (8, 30):
            tables = (draw(rng, runs) for _ in range(SETS // 2))
            rates = np.mean([(flagged(y), len(outlying_runs(y)) > 0) for y in tables], axis=0)
            cells.append(f"{rates[0]:.2f} / {rates[1]:.2f}")
        row(name, *cells)


if __name__ == "__main__":
    run_tables(__doc__, misses=misses, diagnostics=diagnostics)
