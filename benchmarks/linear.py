"""Linear models and sums of terms: width and coverage beside least squares, and speed beside mgcv.

The table of speeds needs R with mgcv: put `Rscript` on the PATH. Without it that side is left out.
"""

import functools
import multiprocessing
import shutil
import subprocess
import tempfile
from pathlib import Path

import jax
import numpy as np

import jaxband as jb
from benchmarks.common import header, peak_bytes, row, run_tables, warm
from tests.reference import linear

SETS = 100

_MGCV = """
suppressMessages(library(mgcv))
given <- commandArgs(TRUE)
columns <- matrix(readBin(given[1], "double", 5e7), ncol = 5)
table <- setNames(as.data.frame(columns), c("x0", "x1", "x2", "x3", "y"))
model <- y ~ s(x0, k = 8) + s(x1, k = 8) + s(x2, k = 8) + s(x3, k = 8)
grid <- seq(0, 1, length.out = 101)
band <- function() {
  fit <- if (given[2] == "gam") gam(model, data = table, method = "REML")
         else bam(model, data = table, discrete = TRUE, nthreads = 2)
  design <- predict(fit, data.frame(x0 = grid, x1 = grid, x2 = grid, x3 = grid), type = "lpmatrix")
  draws <- t(rmvn(2000, rep(0, ncol(design)), vcov(fit)))
  scores <- sapply(fit$smooth, function(term) {
    own <- term$first.para:term$last.para
    errors <- sqrt(rowSums((design[, own] %*% vcov(fit)[own, own]) * design[, own]))
    apply(abs(design[, own] %*% draws[own, ]) / errors, 2, max)
  })
  quantile(apply(scores, 1, max), 0.95)
}
invisible(band())
cat(median(replicate(3, system.time(band())[["elapsed"]])))
"""


def normal(rng: np.random.Generator, sd: np.ndarray) -> np.ndarray:
    return sd * rng.normal(size=len(sd))


def widths() -> None:
    cubic = functools.partial(linear.polynomial, degree=3)
    leverage = functools.partial(linear.polynomial, leverage=True)
    settings = [
        ("a line", linear.polynomial, 20, False),
        ("a line", linear.polynomial, 100, False),
        ("a line", linear.polynomial, 100, True),
        ("a line, with a few rows far out", leverage, 100, True),
        ("a cubic", cubic, 50, True),
        ("a spline of 8 features beside 5 covariates", linear.beside_covariates, 300, False),
        ("a spline of 8 features beside 5 covariates", linear.beside_covariates, 300, True),
        ("a sum of 4 splines of 7 features", linear.sum_of_splines, 400, False),
        ("a spline of 7 features for each of 4 groups", linear.curves_by_group, 400, False),
        ("differences of a spline beside 40 levels", linear.beside_a_factor, 400, False),
        ("16 features, in every direction", linear.many_features, 300, False),
    ]
    header("model", "rows", "spread", "width over the oracle's", "covers", "classical", "HC3")
    for name, make, rows, unequal in settings:
        rng, ratios, hits = np.random.default_rng(0), [], []
        for key in range(SETS):
            setting = make(rng, rows)
            sd = linear.unequal(setting.along) if unequal else np.ones(rows)
            y = normal(rng, sd)
            lower, upper = setting.ask(jb.fit(setting.x, y, setting.space, key=key))
            oracle = 2 * linear.half_widths(setting, sd, 0.95, rng, 2000)
            ratios.append(np.mean(upper - lower) / np.mean(oracle))
            held = np.all((lower <= 0) & (upper >= 0))
            hits.append([held, *linear.least_squares_covers(setting, y, 0.95, rng)])
        spread = "unequal" if unequal else "equal"
        row(name, rows, spread, float(np.median(ratios)), *np.mean(hits, axis=0).tolist())


def mgcv_seconds(columns: np.ndarray, function: str) -> float | None:
    if shutil.which("Rscript") is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        script, data = Path(folder) / "band.R", Path(folder) / "columns"
        script.write_text(_MGCV)
        columns.tofile(data)
        command = ["Rscript", str(script), str(data), function]
        return float(subprocess.run(command, capture_output=True, check=True, text=True).stdout)


def four_curves(rows: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, (4, rows))
    return x, np.sin(np.arange(3, 7)[:, None] * x).sum(axis=0) + rng.normal(size=rows)


def four_bands(x: np.ndarray, y: np.ndarray) -> list:
    table = {f"x{k}": column for k, column in enumerate(x)}
    band = jb.fit(table, y, jb.Additive(dict.fromkeys(table, jb.Spline(7))))
    return [band.term(name)(linear.GRID) for name in table]


def peak_of_one_fit(precision: str) -> float:
    with jax.enable_x64(precision == "float64"):
        jax.block_until_ready(four_bands(*four_curves(10**6)))
    return peak_bytes()


def memory() -> None:
    header("precision", "peak of a fresh process that fits 1,000,000 rows (GB)")
    for precision in ("float32", "float64"):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            row(precision, pool.apply(peak_of_one_fit, [precision]) / 1e9)


def speeds() -> None:
    header("rows", "precision", "warm (s)", "against", "(s)", "ratio")
    for rows, function in ((10_000, "gam"), (10**6, "bam")):
        x, y = four_curves(rows)
        theirs = mgcv_seconds(np.vstack([x, y]), function)
        for precision in ("float32", "float64"):
            with jax.enable_x64(precision == "float64"):
                ours = warm(functools.partial(four_bands, x, y), 5 if rows < 10**5 else 3)
            rival = ("no R", "") if theirs is None else (theirs, ours / theirs)
            row(f"{rows:,}", precision, ours, f"`{function}`", *rival)


if __name__ == "__main__":
    # Memory comes first, because a new process inherits the peak of its parent.
    run_tables(__doc__, memory=memory, widths=widths, speed=speeds)
