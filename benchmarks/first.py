"""The time to a first answer, compilation included: against the release and scikit-learn."""

import time
import warnings
from collections.abc import Iterator
from typing import Any

BEGUN = time.perf_counter()

import jax  # noqa: E402
import numpy as np  # noqa: E402

import jaxband as jb  # noqa: E402

from .common import header, once, row, start  # noqa: E402
from .releases import NAME, Tree, serve, trees  # noqa: E402

REPEATS = 3


def data_sets(count: int) -> Iterator[tuple[Any, ...]]:
    """Unrelated data on any domain, with cutoff × length within a tenth of 4."""
    rng = np.random.default_rng(0)
    for _ in range(count):
        origin, length = rng.normal(0, 100), 10 ** rng.uniform(-1, 3)
        t, cycles = rng.random(rng.integers(250, 901)), 4 * rng.uniform(0.9, 1.1)
        y = np.sin(5 * cycles * t + rng.uniform(0, 7)) + rng.laplace(0, 0.3, len(t))
        queries = origin + length * rng.random(rng.integers(300, 501))
        domain = origin, origin + length
        yield origin + length * t, y, queries, cycles / length, domain, rng.choice([0.9, 0.95])


def bands(count: int) -> float:
    def fit_all() -> None:
        for x, y, queries, cutoff, domain, confidence in data_sets(count):
            band = jb.fit(x, y, jb.BandLimited(cutoff, 2.0, domain), confidence=confidence)
            jax.block_until_ready(band(queries))

    return once(fit_all)


def processes(count: int) -> float:
    """scikit-learn's Gaussian process, with its hyperparameters fitted from a sensible start."""
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import RBF, WhiteKernel

    def fit_all() -> None:
        for x, y, queries, cutoff, _, _ in data_sets(count):
            model = GaussianProcessRegressor(1.0 * RBF(0.25 / cutoff) + WhiteKernel(0.1))
            model.fit(x[:, None], y).predict(queries[:, None], return_std=True)

    warnings.simplefilter("ignore")
    return once(fit_all)


def first_answer(_: int) -> list[float]:
    """Seconds for a fit, a query and a summary: alone, and since the first import."""
    x, y, queries, cutoff, domain, _ = next(data_sets(1))
    fit, space = jb.fit, jb.BandLimited(cutoff, 2.0, domain)

    def answer() -> Any:
        band = fit(x[:400], y[:400], space)
        return band(queries), band.summary()

    return [once(answer), time.perf_counter() - BEGUN]


def command(tree: Tree, number: int) -> list[float]:
    """Seconds for `jaxband fit` with an empty cache, and then on another file."""
    rng, times = np.random.default_rng(number), []
    for rows in (400, 430):
        x, path = rng.uniform(0, 10, rows), tree.folder / f"{number}-{rows}.csv"
        np.savetxt(
            path, np.column_stack([x, np.sin(2 * x) + rng.laplace(0, 0.3, rows)]), delimiter=","
        )
        line = ["-m", "jaxband", "fit", path, "--cutoff", 0.4, "--amplitude", 2]
        cache = str(tree.folder / f"cache-{number}")
        times.append(once(lambda line=line, cache=cache: tree.run(*line, XDG_CACHE_HOME=cache)))
    return times


def main() -> None:
    start()
    header("what", "seconds", "against", "seconds", "ratio")
    with trees() as (old, new):
        ours = new.job("first", "bands", 30)
        for name, tree, job in (("scikit-learn", new, "processes"), (NAME, old, "bands")):
            theirs = tree.job("first", job, 30)
            row("thirty data sets", ours, name, theirs, ours / theirs)
        runs = [
            [[*tree.job("first", "first_answer", 1), *command(tree, k)] for tree in (new, old)]
            for k in range(REPEATS)
        ]
    names = (
        *("first fit, query and summary", "the same, with the imports"),
        *("`jaxband fit`, empty cache", "`jaxband fit`, a new file"),
    )
    for name, ours, theirs in zip(names, *np.median(runs, axis=0).tolist(), strict=True):
        row(name, ours, NAME, theirs, ours / theirs)


if __name__ == "__main__":
    serve(main, lambda name, size: globals()[name](int(size)))
