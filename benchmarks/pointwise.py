"""Pointwise answers: width and coverage beside the usual intervals, and what they cost."""

import functools

import jax
import numpy as np
from scipy import stats

import jaxband as jb
from benchmarks.common import header, row, run_tables, warm

SETS = 200


def differences() -> None:
    header("features", "rows", "spread", "width over the oracle's", "covers", "Student's covers")
    for features, rows, unequal in (
        (6, 100, False),
        (6, 100, True),
        (10, 500, False),
        (10, 500, True),
    ):
        rng, found = np.random.default_rng(0), []
        basis = functools.partial(np.polynomial.chebyshev.chebvander, deg=features - 1)
        question = np.diff(basis(np.array([-0.6, 0.9])), axis=0)[0]
        for key in range(SETS):
            x = rng.uniform(-1, 1, rows)
            deviation = 0.1 + 1.9 * ((x + 1) / 2) ** 2 if unequal else np.ones(rows)
            y, weights = deviation * rng.normal(size=rows), question @ np.linalg.pinv(basis(x))
            band = jb.fit(x, y, jb.Polynomial(features - 1), key=key).pointwise(key=key)
            lower, upper = map(float, band.difference(0.9, -0.6))
            spread = np.sqrt(np.linalg.lstsq(basis(x), y)[1][0] / (rows - features))
            usual = stats.t.ppf(0.975, rows - features) * spread * np.linalg.norm(weights)
            oracle = 2 * 1.96 * np.linalg.norm(weights * deviation)
            found.append([(upper - lower) / oracle, lower <= 0 <= upper, abs(weights @ y) <= usual])
        row(features, rows, "unequal" if unequal else "equal", *np.mean(found, axis=0))


def kernels() -> None:
    spaces = {
        "`BandLimited(2, 1.5)`": jb.BandLimited(2.0, 1.5, domain=(0, 1)),
        "squared exponential": jb.KernelBall(jb.SquaredExponential(0.2), 3.0, (0, 1)),
        "Matérn 3/2": jb.KernelBall(jb.Matern(0.3, 1.5), 3.0, (0, 1)),
    }
    noises = {
        "`Symmetric`, sd 0.02": (jb.Symmetric(), 0.02),
        "sd 0.2": (jb.Symmetric(), 0.2),
        "sd 0.6": (jb.Symmetric(), 0.6),
        "`Gaussian`": (jb.Gaussian(), 0.2),
        "`SubGaussian`": (jb.SubGaussian(0.2), 0.2),
        "`Robust`": (jb.Robust(), 0.2),
        "`Poisson`": (jb.Poisson(25.0), None),
    }
    header("space", *noises)
    at = np.linspace(0.02, 0.98, 25)
    for name, space in spaces.items():
        cells = []
        for noise, deviation in noises.values():
            rng, ratios = np.random.default_rng(0), []
            for key in range(5):
                curve = 0.7 + 0.7 * np.sin(6 * (x := rng.random(300)))
                y = rng.normal(curve, deviation) if deviation else rng.poisson(25 * curve)
                band = jb.fit(x, y, space, noise, key=key)
                narrow, wide = (np.diff(b(at), axis=0) for b in (band.pointwise(key=key), band))
                ratios.append(np.median(narrow / wide))
            cells.append(np.mean(ratios))
        row(name, *cells)


def areas() -> None:
    header("runs", "width over Student's", "covers", "the simultaneous band's width over Student's")
    x = np.linspace(0, 1, 50)

    def both(y: jax.Array, key: jax.Array) -> tuple[jax.Array, ...]:
        band = jb.fit_replicates(x, y, key=key)
        return *band.pointwise(key=key).integral(0, 1), *band.integral(0, 1)

    for runs in (8, 15):
        y = np.random.default_rng(0).normal(size=(20_000, runs, 50)).cumsum(axis=2)
        lower, upper, *wide = jax.jit(lambda y, k: jax.lax.map(lambda a: both(*a), (y, k)))(
            y, np.arange(len(y))
        )
        usual = np.diff(
            stats.ttest_1samp(np.trapezoid(y, x), 0, axis=1).confidence_interval(), axis=0
        )
        covered = np.mean((lower <= 0) & (upper >= 0))
        ratios = (float(np.mean(w / usual)) for w in (upper - lower, wide[1] - wide[0]))
        row(runs, next(ratios), float(covered), next(ratios))


def costs() -> None:
    header(
        "1,000 rows",
        "`pointwise()` over the fit",
        "10,000 values over the band's",
        "one difference (ms)",
    )
    rng, at = np.random.default_rng(0), np.linspace(0, 1, 10_000)
    y = np.sin(6 * (x := rng.random(1000))) + rng.normal(0, 0.2, 1000)
    for space in (jb.Spline(6), jb.BandLimited(2.0, 1.5, domain=(0, 1))):
        fit = jax.jit(functools.partial(jb.fit, x, space=space))
        band, prepare = fit(y), jax.jit(jb.Band.pointwise)
        one, ask = prepare(band), jax.jit(lambda band, at: band(at))
        fitting = warm(functools.partial(prepare, band)) / warm(functools.partial(fit, y))
        asking = warm(functools.partial(ask, one, at), 5) / warm(functools.partial(ask, band, at))
        single = warm(functools.partial(jax.jit(lambda band: band.difference(0.2, 0.7)), one))
        row(f"`{type(space).__name__}`", fitting, asking, 1e3 * single)


if __name__ == "__main__":
    run_tables(__doc__, differences=differences, kernels=kernels, areas=areas, costs=costs)
