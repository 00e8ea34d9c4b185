"""Bands for counts: their width and speed beside a calibration band, and beside an oracle."""

import numpy as np
from sklearn.isotonic import IsotonicRegression

import jaxband as jb
from tests.reference.shapes import QUERIES
from tests.reference.standard import ETA, TAIL, data, width

from .common import header, once, row, run_tables, warm
from .count_rivals import calibration_band
from .yardsticks import oracle

RISING, SETS = jb.Shape("increasing"), 40
SETTINGS = {  # The noise model; the curves' center and amplitude; and the amplitude of the space.
    "probability 0.5 ± 0.45": (jb.Binomial(), 0.5, 0.45, 0.45),
    "probability 0.05 ± 0.04": (jb.Binomial(), 0.05, 0.04, 0.45),
    "20 trials, 0.5 ± 0.45": (jb.Binomial(20), 0.5, 0.45, 0.45),
    "Poisson, 5 ± 4.5": (jb.Poisson(), 5.0, 4.5, 4.5),
}


def calibrated(seed: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    return (x := rng.random(n)), 1.0 * (rng.random(n) < x)


def shapes() -> None:
    header("n", "jaxband", "calibrationband", "to 2 digits", "to 3 digits")
    for n in (2000, 20_000):
        sets = [calibrated(seed, n) for seed in range(SETS)]
        ours = [jb.fit(*each, RISING, jb.Binomial())(QUERIES) for each in sets]
        exact = [calibration_band(*each, QUERIES) for each in sets[: 3 * (n <= 2000)]]
        rounded = (
            [calibration_band(*each, QUERIES, digits) for each in sets[:count]]
            for digits, count in ((2, SETS), (3, 5))
        )
        medians = (np.median([*map(width, b)]).item() if b else "" for b in (ours, exact, *rounded))
        row(f"{n:,}", *medians)


def features() -> None:
    header("outcomes", "n", "width", "over the oracle's")
    grid = np.linspace(0, 1, 201)
    for name, (noise, center, size, amplitude) in SETTINGS.items():
        space = jb.PaleyWiener(ETA, TAIL * amplitude**2, amplitude, center=center)
        for n in (500, 2000, 20_000):
            found = []
            for seed in range(SETS // 2):
                (x, _, curve), rng = data(seed, n), np.random.default_rng([seed, 1])
                mean, trials = center + size * curve(x), int(getattr(noise, "trials", 0))
                y = rng.binomial(trials, mean) if trials else rng.poisson(mean)
                sigma = np.sqrt(mean * (1 - mean) / trials if trials else mean) / amplitude
                theirs = amplitude * np.median(oracle(x, sigma, grid, rng))
                found.append((ours := width(jb.fit(x, y, space, noise)(grid)), ours / theirs))
            row(name, f"{n:,}", *np.median(found, axis=0).tolist())


def overdispersed() -> None:
    """On Poisson data, NegativeBinomial(d)'s width over √d times Poisson's. The target is 1.3."""
    dispersions, x = (1, 2, 4, 16, 64), np.linspace(0, 1, 500)
    header("space", "mean count", *(f"d = {d}" for d in dispersions))
    spaces = {
        "increasing": RISING,
        "band-limited": jb.BandLimited(2.0, 1.0, center=1.0),
        "kernel": jb.KernelBall(jb.SquaredExponential(0.3), 2.0, center=1.0),
    }
    for name, space in spaces.items():
        for mean in (0.5, 5.0, 50.0, 5000.0):
            noises = [jb.Poisson(mean), *(jb.NegativeBinomial(d, mean) for d in dispersions)]
            sets = np.random.default_rng(0).poisson(
                mean * (1 + 0.5 * np.sin(3 * x - 1.5)), (5, 500)
            )
            widths = np.array([[width(jb.fit(x, y, space, n)(x)) for n in noises] for y in sets])
            ratios = np.median(widths[:, 1:] / widths[:, :1], axis=0) / np.sqrt(dispersions)
            row(name, f"{mean:g}", *ratios.tolist())


def speeds() -> None:
    header("what", "first (s)", "warm (s)", "against", "(s)", "ratio")
    for n, rival, theirs in (
        (5000, "calibrationband", lambda x, y: once(lambda: calibration_band(x, y, QUERIES))),
        (10**6, "`IsotonicRegression`", lambda *d: warm(lambda: IsotonicRegression().fit(*d), 7)),
    ):
        x, y = calibrated(0, n)

        def ours(x: np.ndarray = x, y: np.ndarray = y) -> object:
            return jb.fit(x, y, RISING, jb.Binomial())(QUERIES)

        first, later, other = once(ours), warm(ours, 7), theirs(x, y)
        row(f"{n:,} predictions", first, later, rival, other, later / other)


if __name__ == "__main__":
    run_tables(__doc__, shapes=shapes, features=features, overdispersed=overdispersed, speed=speeds)
