"""What sharing programs costs in width: each space against the release, which sized it exactly."""

import numpy as np

import jaxband as jb
from tests.reference.standard import GRID, width

from .common import header, row, start
from .releases import serve, trees

# Just above one step of the ladder of sizes, and just below the next.
CUTOFFS, SETS = (4.05, 5.08), 40


def measure() -> list[float]:
    """With the two models whose mathematics has not changed since."""
    found = []
    for noise in (jb.Gaussian(), jb.SubGaussian(0.3)):
        for cutoff in CUTOFFS:
            rngs = map(np.random.default_rng, range(SETS))
            sets = ((rng.random(257), rng.normal(0, 0.3, 257)) for rng in rngs)
            space = jb.BandLimited(cutoff)
            found.append(float(np.mean([width(jb.fit(x, y, space, noise)(GRID)) for x, y in sets])))
    return found


def main() -> None:
    start()
    with trees() as (old, new):
        ratios = np.divide(new.job("padding", "measure"), old.job("padding", "measure"))
    header("noise model", *(f"cutoff {cutoff}" for cutoff in CUTOFFS))
    for name, pair in zip(("`Gaussian`", "`SubGaussian`"), ratios.reshape(2, -1), strict=True):
        row(name, *(f"{ratio:.4f}" for ratio in pair))


if __name__ == "__main__":
    serve(main, lambda _: measure())
