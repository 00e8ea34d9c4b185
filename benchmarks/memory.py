"""Noise with a memory: the width beside keeping one row in each, and coverage where it is wrong."""

import warnings

import numpy as np
from scipy.signal import lfilter

import jaxband as jb
from tests.helpers import covers
from tests.reference.standard import data, width

from .common import SPACE, header, row, run_tables

ROWS, SPAN, SPREAD = 2000, 10, 0.35
X, GRID = np.linspace(0, 1, ROWS), np.linspace(0.05, 0.95, 101)
STEP = X[1]


def moving_average(rng: np.random.Generator, white: float = 0.0) -> np.ndarray:
    """Of `SPAN` rows, with this share of the variance white."""
    shared = np.convolve(rng.normal(size=ROWS + SPAN - 1), np.ones(SPAN) / SPAN**0.5, "valid")
    return SPREAD * ((1 - white) ** 0.5 * shared + white**0.5 * rng.normal(size=ROWS))


def autoregressive(rng: np.random.Generator, correlation: float) -> np.ndarray:
    shocks = rng.normal(0, SPREAD * (1 - correlation**2) ** 0.5, 2 * ROWS)
    return lfilter([1], [1, -correlation], shocks)[ROWS:]


def widths() -> None:
    header("space", "white share", "`Correlated`", "every tenth row", "ratio")
    noise = jb.Correlated((SPAN - 1) * STEP)
    for name, space in (("standard", SPACE), ("increasing", jb.Shape("increasing"))):
        for white in (0.0, 0.8):
            found = []
            for seed in range(60):
                curve = data(seed)[2] if space is SPACE else np.sqrt
                y = curve(X) + moving_average(np.random.default_rng([seed, 1]), white)
                bands = (
                    jb.fit(X, y, space, noise, key=seed),
                    jb.fit(X[::SPAN], y[::SPAN], space, key=seed),
                )
                found.append([width(band(GRID)) for band in bands])
            ours, theirs = np.median(found, axis=0).tolist()
            row(name, white, ours, theirs, ours / theirs)


def coverage(trials: int = 100) -> None:
    memories = (0, 9, 19)
    header("noise", *(f"memory of {rows} rows" for rows in memories))
    noises = {f"moving average of {SPAN}": moving_average} | {
        f"autoregressive, {c}": lambda rng, c=c: autoregressive(rng, c) for c in (0.8, 0.9, 0.95)
    }
    for name, draw in noises.items():
        found = []
        for seed in range(trials):
            curve = data(seed)[2]
            y, truth = curve(X) + draw(np.random.default_rng([seed, 1])), curve(GRID)
            with warnings.catch_warnings(action="ignore"):  # A contradiction counts as a miss.
                bands = [jb.fit(X, y, SPACE, jb.Correlated(k * STEP), key=seed) for k in memories]
            found.append([(covers(band(GRID), truth), width(band(GRID))) for band in bands])
        cells = zip(np.mean(found, axis=0)[:, 0], np.median(found, axis=0)[:, 1], strict=True)
        row(name, *(f"{rate:.2f} / {size:.2f}" for rate, size in cells))


if __name__ == "__main__":
    run_tables(__doc__, width=widths, coverage=coverage)
