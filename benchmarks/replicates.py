"""Bands for replicates: width and coverage beside the bootstrap and Bonferroni, and speed."""

import warnings
from functools import partial

import jax
import numpy as np

import jaxband as jb

from .common import header, once, row, run_tables, warm
from .replicate_rivals import bonferroni, bootstrap, oracle, walks

POINTS, SETS = 200, 400
X = np.linspace(0, 1, POINTS)


def ours(groups: list[np.ndarray], key: int, shift: bool = True) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "With 5 replicate")  # Alone, five are too few.
        bands = [jb.fit_replicates(X, group, key=key) for group in groups]
    return np.asarray((jb.compare(*bands, shift=shift, key=key) if bands[1:] else bands[0])(X))


def widths() -> None:
    header("replicates", "jaxband", "bootstrap", "Bonferroni")
    for *sizes, shift in [
        (8, True),
        (12, True),
        (30, True),
        (5, 5, True),
        (12, 12, True),
        (12, 12, False),
    ]:
        rng, found, best = np.random.default_rng(1), [], oracle(tuple(sizes), POINTS)
        for key in range(SETS):
            groups = [walks(rng, size, POINTS) for size in sizes]
            middle = groups[0].mean(axis=0) - sum(group.mean(axis=0) for group in groups[1:])
            halves = bootstrap(groups, rng), bonferroni(groups)
            bands = ours(groups, key, shift), *((middle - half, middle + half) for half in halves)
            found.append(
                [(np.all((a <= 0) & (b >= 0)), np.median((b - a) / 2 / best)) for a, b in bands]
            )
        name = " and ".join(map(str, sizes)) + ("" if shift else ", `shift=False`")
        row(name, *(f"{rate:.3f} / {ratio:.2f}" for rate, ratio in np.mean(found, axis=0)))


def speed() -> None:
    header("points", "first (s)", "warm (s)", "over the bootstrap", "in blocks", "memory / data")
    for points in (10**4, 10**5):
        rng, x = np.random.default_rng(0), np.linspace(0, 1, points)
        y = walks(rng, 30, points)
        first, later = (timer(partial(jb.fit_replicates, x, y)) for timer in (once, warm))
        theirs = (warm(partial(bootstrap, [y], rng, step), 7) for step in (0, 256))
        held = jax.jit(jb.fit_replicates).lower(x, y).compile().memory_analysis().temp_size_in_bytes
        row(f"{points:,}", first, later, *(later / each for each in theirs), held / y.nbytes)


if __name__ == "__main__":
    run_tables(__doc__, width=widths, speed=speed)
