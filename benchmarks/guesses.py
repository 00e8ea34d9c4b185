"""How often the band from `suggest` holds its curve. It is a heuristic, so this has no proof."""

import warnings

import numpy as np

import jaxband as jb

from .common import header, row, run_tables

GRID = np.linspace(0, 1, 201)
_PLACES = np.array([0.1, 0.13, 0.15, 0.23, 0.25, 0.4, 0.44, 0.65, 0.76, 0.78, 0.81])
_JUMPS = np.array([4, -5, 3, -4, 5, -4.2, 2.1, 4.3, -3.1, 2.1, -4.2])
_WIDTHS = np.array([5, 5, 6, 10, 10, 30, 10, 10, 5, 8, 5]) / 1000

# The last four are those of Donoho and Johnstone (1994).
CURVES = {
    "line": lambda x: x,
    "parabola": lambda x: (x - 0.4) ** 2,
    "logistic": lambda x: 1 / (1 + np.exp(10 - 20 * x)),
    "two waves": lambda x: np.sin(4 * np.pi * x),
    "twelve waves": lambda x: np.sin(24 * np.pi * x),
    "square root": np.sqrt,
    "kink": lambda x: np.abs(x - 0.5),
    "narrow bump": lambda x: np.exp(-(((x - 0.5) / 0.03) ** 2) / 2),
    "step": lambda x: 1.0 * (x > 0.503),
    "HeaviSine": lambda x: 4 * np.sin(4 * np.pi * x) - np.sign(x - 0.3) - np.sign(0.72 - x),
    "Doppler": lambda x: np.sqrt(x * (1 - x)) * np.sin(2.1 * np.pi / (x + 0.05)),
    "blocks": lambda x: (x[:, None] > _PLACES + 1e-3) @ _JUMPS,
    "bumps": lambda x: (1 + np.abs(x[:, None] - _PLACES) / _WIDTHS) ** -4.0 @ np.abs(_JUMPS),
}


def guessed(x: np.ndarray, y: np.ndarray) -> tuple[jb.Band, bool]:
    """The band, and whether the diagnostics doubt it."""
    with warnings.catch_warnings(action="ignore"):
        advice = jb.suggest(x, y)
        band = jb.fit(x, y, advice.space, advice.noise, weights=advice.weights)
    return band, advice.doubt is not None


def coverage(trials: int = 30, n: int = 400) -> None:
    header("curve", "held", "share of x held", "misses that were doubted", "width")
    x = np.linspace(0, 1, n)
    for name, curve in CURVES.items():
        size, found = np.ptp(curve(x)), []
        for seed in range(trials):
            noise = np.random.default_rng(seed).normal(0, 0.1, n)
            band, doubted = guessed(x, curve(x) / size + noise)
            (lower, upper), truth = np.asarray(band(GRID)), curve(GRID) / size
            inside = (lower <= truth) & (truth <= upper) & band.ok
            found.append([inside.all(), inside.mean(), doubted, np.median(upper - lower)])
        held, share, doubts, widths = np.array(found).T
        misses = f"{doubts[held == 0].sum():.0f} of {np.sum(held == 0)}"
        row(name, f"{held.sum():.0f}", f"{share.mean():.2f}", misses, float(np.median(widths)))


def ends(trials: int = 30) -> None:
    header("data", "median", "nine in ten are below")
    designs = {
        "a line at 120 normal inputs": lambda rng: (x := rng.normal(size=120), 1 + 1.5 * x),
        "100 years with a trend": lambda rng: (x := np.arange(1925.0, 2025), (x - 1925) / 25),
        "100 years with a trend that quickens": lambda rng: (
            x := np.arange(1925.0, 2025),
            ((x - 1925) / 40) ** 2,
        ),
    }
    for name, draw in designs.items():
        flares = []
        for seed in range(trials):
            x, truth = draw(rng := np.random.default_rng(seed))
            band = guessed(x, truth + rng.normal(size=len(x)))[0]
            widths = np.diff(band(np.linspace(x.min(), x.max(), 201)), axis=0)[0]
            flares.append(max(widths[0], widths[-1]) / np.median(widths))
        row(name, *np.quantile(flares, [0.5, 0.9]).tolist())


def rows_per_degree(trials: int = 20) -> None:
    """The band's width against the rows for each degree of freedom, under the default noise.

    The noise is Gaussian with a standard deviation of a tenth of the amplitude. Each cell has the
    median width in those deviations, and in brackets its ratio to the width under `Gaussian()`.
    """
    ratios, deviation = (4, 6, 8, 10, 12, 15, 20, 30), 0.1
    header("degrees of freedom", *map(str, ratios))
    for cutoff in (2, 5, 15):
        space, freedom, cells = jb.BandLimited(cutoff), 2 * cutoff + 1, []
        for ratio in ratios:
            widths = []
            for seed in range(trials):
                rng = np.random.default_rng(seed)
                x = rng.uniform(size=ratio * freedom)
                y = 0.5 * np.sin(np.pi * cutoff * x + seed) + rng.normal(0, deviation, len(x))
                bands = (jb.fit(x, y, space, noise) for noise in (jb.Symmetric(), jb.Gaussian()))
                widths.append([np.median(np.diff(band(GRID), axis=0)) for band in bands])
            default, gaussian = np.median(widths, axis=0)
            cells.append(f"{default / deviation:.1f} ({default / gaussian:.1f})")
        row(freedom, *cells)


if __name__ == "__main__":
    run_tables(__doc__, coverage=coverage, ends=ends, rows=rows_per_degree)
