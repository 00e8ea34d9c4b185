"""Rules for the cutoff when the curve has a peak, which is never exactly band-limited."""

import math
import warnings

import numpy as np

import jaxband as jb

from .common import header, row, start

SETS, ROWS, WIDTH = 20, 2000, 0.1
GRID = np.linspace(0, 1, 401)
# Each has a height of 1, and a full width of 1 at half that height.
PEAKS = {
    "Gaussian": lambda u: 2 ** (-4 * u**2),
    "Lorentzian": lambda u: 1 / (1 + 4 * u**2),
    "two-sided exponential": lambda u: 2 ** (-2 * np.abs(u)),
}
RULES = {
    "1/w": lambda ratio: 1,
    "2/w": lambda ratio: 2,
    "(1 + log₁₀ r)/w": lambda ratio: 1 + math.log10(ratio),
}


def cell(peak, ratio: float, cutoff: float) -> str:
    """How many bands held the whole curve, and their median width in standard deviations."""
    held, widths, space = 0, [], jb.BandLimited(cutoff, amplitude=1.5)
    for key in range(SETS):
        rng = np.random.default_rng(key)
        x, place = rng.uniform(size=ROWS), rng.uniform(0.3, 0.7)
        y = peak((x - place) / WIDTH) + rng.normal(0, 1 / ratio, ROWS)
        with warnings.catch_warnings(action="ignore"):
            band = jb.fit(x, y, space, key=key)
        points = np.append(GRID, place)
        (lower, upper), truth = np.asarray(band(points)), peak((points - place) / WIDTH)
        held += band.ok and np.all((lower <= truth) & (truth <= upper))
        widths.append(np.median(upper - lower) * ratio)
    return f"{held} / {np.median(widths):.2f}"


def main() -> None:
    start()
    header("peak", "r", *RULES)
    for name, peak in PEAKS.items():
        for ratio in (10, 100, 1000):
            cutoffs = (rule(ratio) / WIDTH for rule in RULES.values())
            row(name, f"{ratio:,}", *(cell(peak, ratio, cutoff) for cutoff in cutoffs))


if __name__ == "__main__":
    main()
