"""Many curves on one x, and coverage trials, against the release. Milliseconds each."""

import inspect

import jax
import numpy as np

import jaxband as jb
from tests.reference.standard import data

from .common import SPACE, header, row, start, warm
from .releases import serve, trees

CURVES, TRIALS, ROUNDS = 256, 256, 2


def measure() -> list[float]:
    x, y, _ = data(0)
    ys, queries = (
        y + np.random.default_rng(0).normal(0, 0.1, (CURVES, len(y))),
        np.linspace(0, 1, 512),
    )
    many = jax.jit(lambda x, ys, queries: jax.vmap(lambda y: jb.fit(x, y, SPACE)(queries))(ys))
    curve = warm(lambda: many(x, ys, queries), 7) / CURVES
    fresh = fixed = warm(lambda: jb.coverage(SPACE, trials=TRIALS).rate, 3) / TRIALS
    if "fixed_design" in inspect.signature(jb.coverage).parameters:
        fixed = warm(lambda: jb.coverage(SPACE, trials=TRIALS, fixed_design=True).rate, 3) / TRIALS
    return [1e3 * curve, 1e3 * fresh, 1e3 * fixed]


def main() -> None:
    start()
    with trees() as both:
        runs = [[tree.job("batches", "measure") for tree in both] for _ in range(ROUNDS)]
    names = (
        "a curve of 256 under `vmap`",
        "a trial with fresh inputs",
        "a trial with `fixed_design`",
    )
    header("what", "ms", "0.1.0", "times faster")
    for name, theirs, ours in zip(names, *np.min(runs, axis=0).tolist(), strict=True):
        row(name, ours, theirs, theirs / ours)


if __name__ == "__main__":
    serve(main, lambda _: measure())
