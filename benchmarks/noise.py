"""Widths under unequal spread, outliers and weights."""

from typing import Any

import numpy as np

import jaxband as jb
from tests.reference import standard
from tests.reference.standard import GRID, SIGMA, data, normal

from .common import SPACE, header, row, start

SETS = 100

SPREADS: dict[str, dict[str, Any]] = {
    "sd 0.03 + 0.57x": {"noise": standard.fanning},
    "sd 0.02 up to x = 0.8, then 1": {"noise": standard.loud_end},
    "Gaussian, sd 0.354, n = 100": {"noise": normal(SIGMA), "n": 100},
    "Gaussian, sd 0.354": {"noise": normal(SIGMA)},
    "Gaussian, sd 0.354, n = 1,000": {"noise": normal(SIGMA), "n": 1000},
    "Gaussian, sd 0.354, n = 3,000": {"noise": normal(SIGMA), "n": 3000},
    "Gaussian, sd 0.001": {"noise": normal(0.001)},
    "Laplace": {},
    "Laplace, with a gap": {"inputs": standard.gapped},
}
TAILS: dict[str, dict[str, Any]] = {
    "Cauchy, scale 0.1, n = 100": {"noise": standard.cauchy, "n": 100},
    "Cauchy, scale 0.1": {"noise": standard.cauchy},
    "Cauchy, scale 0.1, n = 3,000": {"noise": standard.cauchy, "n": 3000},
    "Student t, 2 degrees of freedom, scale 0.2": {"noise": standard.student},
    "sd 0.1, with 2% of the rows at ±10": {"noise": standard.contaminated},
    "sd 0.1, with two rows at −9999, one at an end": {"noise": standard.sentinels},
}


def widths(name: str, noise: Any, sets: int = SETS) -> list[float]:
    """The width, and that at x = 0.1."""
    setting = (SPREADS | TAILS)[name]
    sets //= (1 if isinstance(noise, jb.Symmetric) else 5) * (1 + setting.get("n", 0) // 1000)
    bands = (jb.fit(*data(k, **setting)[:2], SPACE, noise, key=k) for k in range(sets))
    table = np.array([np.diff(band(GRID), axis=0)[0] for band in bands]).clip(max=2)
    return [float(np.median(np.median(table, axis=1))), float(np.median(table[:, 20]))]


def weighted(noise: Any) -> float:
    """With a quarter of the rows 60 times as noisy: the weighted width over that without them."""
    ratios, noisy = [], np.arange(300) % 4 == 0
    sd = np.where(noisy, 6.0, 0.1)
    for k in range(SETS // 5):
        x, y, _ = data(k, noise=lambda rng, x: rng.normal(0, sd))
        whole = jb.fit(x, y, SPACE, noise, key=k, weights=sd**-2)
        precise = jb.fit(x[~noisy], y[~noisy], SPACE, noise, key=k)
        ratios.append(standard.width(whole(GRID)) / standard.width(precise(GRID)))
    return float(np.median(ratios))


def main() -> None:
    start()
    header("noise", "`Symmetric`", "`Robust`")
    for name in SPREADS | TAILS:
        found = [widths(name, jb.Symmetric()), widths(name, jb.Robust())]
        row(name, *(pair[0] for pair in found))
        if "0.57x" in name:
            row("the same, at x = 0.1", *(pair[1] for pair in found))
    header("noise model", "weighted / precise rows alone")
    for noise in (jb.Symmetric(), jb.Robust(), jb.Gaussian()):
        row(f"`{type(noise).__name__}`", weighted(noise))


if __name__ == "__main__":
    main()
