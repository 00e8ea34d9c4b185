"""What happens to a linear model's band when the curve is not in the model."""

import jax
import numpy as np

import jaxband as jb

from .common import header, row, run_tables

SETS, ROWS, SIGMA = 200, 300, 0.3
GRID = np.linspace(0, 1, 201)


def departures() -> None:
    """A line plus a parabola that is `size` from the nearest line, under Laplace noise."""
    header(
        "departure / noise sd",
        *("coverage", "width", "flagged", "missed and not flagged"),
        *("with `misfit`: coverage", "width", "flagged"),
    )
    for share in (0, 0.05, 0.1, 0.2, 0.3, 0.5, 1):
        size, cells = share * SIGMA, []

        def curve(x: np.ndarray, size: float = size) -> np.ndarray:
            return x + size * (2 * (2 * x - 1) ** 2 - 1)

        for misfit in (None, size):
            found = []
            for seed in range(SETS):
                rng = np.random.default_rng(seed)
                x = rng.random(ROWS)
                y = curve(x) + rng.laplace(0, SIGMA / 2**0.5, ROWS)
                band = jb.fit(x, y, jb.Polynomial(1, misfit=misfit), key=seed)
                lower, upper = jax.device_get(band(GRID))
                held = np.all((lower <= curve(GRID)) & (curve(GRID) <= upper))
                noticed = jb.diagnose(band).findings["lack_of_fit"].flagged
                found.append((held, np.median(upper - lower), noticed, not (held or noticed)))
            held, width, noticed, unnoticed = np.mean(found, axis=0)
            cells += [f"{held:.1%}", f"{width:.3f}", f"{noticed:.1%}", f"{unnoticed:.1%}"]
        row(share, *cells[:-1])


def diagnostics() -> None:
    """A spline, a line and a factor, under noise of sd 0.3 on average."""
    model = jb.Additive({"x": jb.Spline(4), "z": jb.Polynomial(1), "site": jb.Factor()})
    noises = {
        "normal": lambda rng, x, _: rng.normal(size=ROWS),
        "t₃, 19-fold spread": lambda rng, x, _: (0.1 + 1.8 * x) * rng.standard_t(3, ROWS) / 3**0.5,
        "30 clusters along x": lambda rng, x, k: (
            (rng.normal(size=30)[k] + rng.normal(size=ROWS)) / 2**0.5
        ),
    }
    faults = {
        "none": (lambda x, z, site: 0, ""),
        "parabola of ±0.15 in z": (lambda x, z, site: 0.3 * (2 * z - 1) ** 2, "'z' misses a bend"),
        "4 waves of ±0.15 in x": (lambda x, z, site: 0.15 * np.sin(25 * x), "'x' misses a bend"),
        "jump of 0.6 in x": (lambda x, z, site: 0.6 * (x > 0.4), "'x' seems to jump"),
        "slope in z is 0.6 more at one site": (
            lambda x, z, site: 0.6 * z * (site == 0),
            "by='site'",
        ),
    }
    header("fault", "noise", "lack of fit", "and the right advice", "any test")
    for fault, (extra, advice) in faults.items():
        for name, errors in noises.items():
            found = []
            for seed in range(SETS if advice else 3 * SETS):
                rng = np.random.default_rng(seed)
                x, z, site = np.sort(rng.random(ROWS)), rng.random(ROWS), rng.integers(3, size=ROWS)
                clusters = np.arange(ROWS) // 10
                y = x - z + site + extra(x, z, site) + SIGMA * errors(rng, x, clusters)
                noise = (
                    jb.Invariant(jb.SignFlips(clusters)) if "clusters" in name else jb.Symmetric()
                )
                result = jb.diagnose({"x": x, "z": z, "site": site}, y, model, noise)
                own = result.findings["lack_of_fit"]
                found.append((own.flagged, own.flagged and advice in own.advice, not result.ok))
            rates = [f"{rate:.1%}" for rate in np.mean(found, axis=0)]
            row(fault, name, rates[0], rates[1] if advice else "", rates[2])


if __name__ == "__main__":
    run_tables(__doc__, departures=departures, diagnostics=diagnostics)
