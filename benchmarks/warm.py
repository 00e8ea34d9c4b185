"""Warm speed against the last release, in alternating fresh processes. Milliseconds each."""

import jax
import numpy as np

import jaxband as jb
from jaxband._core.stages import PATIENCE
from tests.reference.standard import data

from .common import SPACE, header, row, start, warm
from .releases import NAME, serve, trees

CURVES, TRIALS, ROUNDS = 256, 128, 3


def measure() -> dict[str, float]:
    (x, y, _), rng = data(0), np.random.default_rng(0)
    ys, queries, points = (
        y + rng.normal(0, 0.1, (CURVES, len(y))),
        rng.random(512),
        rng.random(10**5),
    )
    many = jax.jit(lambda x, ys, queries: jax.vmap(lambda y: jb.fit(x, y, SPACE)(queries))(ys))
    one = jax.jit(lambda x, y: jb.fit(x, y, SPACE))
    band, plain = jb.fit(x, y, SPACE), warm(lambda: jb.fit(x, y, SPACE))
    for _ in range(PATIENCE):
        jax.block_until_ready(jb.fit(x, y, SPACE)(queries))

    def trial(**options: bool) -> float:
        return warm(lambda: jb.coverage(SPACE, trials=TRIALS, **options).rate, 3) / TRIALS

    return {
        "a plain fit, in its first 300 calls": plain,
        "the same, after its full compilation": warm(lambda: jb.fit(x, y, SPACE), 51),
        "a fit under `jit`": warm(lambda: one(x, y), 51),
        "512 queries": warm(lambda: band(queries), 201),
        "100,000 queries": warm(lambda: band(points)),
        "a curve of 256 under `vmap`": warm(lambda: many(x, ys, queries), 5) / CURVES,
        "a trial with fresh inputs": trial(),
        "a trial with `fixed_design`": trial(fixed_design=True),
    }


def main() -> None:
    start()
    with trees() as both:
        runs = [[tree.job("warm", "measure") for tree in both] for _ in range(ROUNDS)]
    header("what", "ms", NAME, "ratio")
    for name in runs[0][0]:
        theirs, ours = (1e3 * min(run[side][name] for run in runs) for side in (0, 1))
        row(name, ours, theirs, ours / theirs)


if __name__ == "__main__":
    serve(main, lambda _: measure())
