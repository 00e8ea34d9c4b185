"""Width and speed against the published bound, in its own setting."""

import argparse
from functools import partial
from typing import Any

import jax
import numpy as np

import jaxband as jb
from tests.reference import standard

from . import published
from .common import SPACE, header, once, row, start
from .published import CELLS, RISK, SIGMA, Cell

SIZES, POINTS, STEPS, QUERIES = (10, 30, 100, 300, 1000), 128, 1000, 100
KNOWN = jb.SubGaussian(SIGMA)


def shares(cell: Cell, sets: int, noise: Any, in_sequence: bool, sizes: Any = SIZES) -> list[float]:
    """At each size, the median width over the published bound's. The bands must hold the curve."""
    widths = np.zeros((sets, len(sizes), 2))
    for seed in range(sets):
        x, y, curve = cell.draw(seed, SIZES[-1])
        queries = cell.inputs(np.random.default_rng(seed + 1000), POINTS)
        band = jb.sequential(cell.space, noise, 1 - RISK) if in_sequence else None
        for index, (done, n) in enumerate(zip((0, *sizes), sizes, strict=False)):
            if band is not None and in_sequence:
                band = band.update(x[done:n], y[done:n])
            else:
                band = jb.fit(x[:n], y[:n], cell.space, noise, confidence=1 - RISK, key=seed)
            ours, theirs = np.array(band(queries)), published.bound(cell, x[:n], y[:n], queries)
            if not np.all((ours[0] <= curve(queries)) & (curve(queries) <= ours[1])):
                print(f"A miss: {cell}, {noise}, seed {seed}, n = {n}")
            widths[seed, index] = standard.width(ours), standard.width(theirs)
    ours, theirs = np.median(widths, axis=0).T
    return (ours / theirs).tolist()


def widths(sets: int) -> None:
    header("kernel", "band", *(f"n = {n:,}" for n in SIZES))
    for cell in CELLS:
        for noise in (KNOWN, jb.Gaussian()):
            row(cell, f"`sequential`, `{type(noise).__name__}`", *shares(cell, sets, noise, True))
        for noise in (KNOWN, jb.Gaussian()):
            row(cell, f"`fit`, `{type(noise).__name__}`", *shares(cell, sets, noise, False))
        if cell.axes == 1:
            row(cell, "`fit`, `Symmetric`", *shares(cell, sets, jb.Symmetric(), False))
        else:  # Each of these fits is slow.
            last = shares(cell, 1, jb.Symmetric(), False, SIZES[-1:])
            row(cell, "`fit`, `Symmetric`", *[""] * (len(SIZES) - 1), *last)
        jax.clear_caches()


def variance(sets: int) -> None:
    """What an unknown variance costs in the standard setting."""
    header("n", "`SubGaussian`", "`Gaussian`", "ratio")
    for n in (30, 100, 300, 3000):
        found = []
        for noise in (jb.SubGaussian(0.354), jb.Gaussian()):
            empty, rows = jb.sequential(SPACE, noise, capacity=3000), []
            for seed in range(10 * sets):
                x, _, curve = standard.data(seed, n)
                y = curve(x) + np.random.default_rng(seed + 1000).normal(0, 0.354, n)
                rows.append(standard.width(empty.update(x, y)(standard.GRID)))
            found.append(float(np.median(rows)))
        row(f"{n:,}", *found, found[1] / found[0])


def step(band: jb.Band, given: Any) -> Any:
    band = band.update(*given[:2])
    return band, band(given[2])


def race(cell: Cell, ways: dict[str, Any]) -> None:
    (x, y, _), rng = cell.draw(0, STEPS), np.random.default_rng(1)
    steps = x, y, np.array([cell.inputs(rng, QUERIES) for _ in range(STEPS)])

    def rival() -> Any:
        bound = published.Running(cell, STEPS)
        return [bound.update(x, y) or bound(at) for x, y, at in zip(*steps, strict=True)]

    theirs = once(rival)
    for name, way in ways.items():
        first, ours = (
            once(lambda way=way: way(jb.sequential(cell.space, KNOWN, 1 - RISK), steps))
            for _ in range(2)
        )
        row(cell, name, first, ours, theirs, theirs / ours)


def speed(_: int) -> None:
    def loop(step: Any, band: jb.Band, steps: Any) -> Any:
        for given in zip(*steps, strict=True):
            band, bounds = step(band, given)
        return bounds

    scan = {"`lax.scan`": jax.jit(lambda band, steps: jax.lax.scan(step, band, steps)[1])}
    loops = {"a jitted step": partial(loop, jax.jit(step)), "plain calls": partial(loop, step)}
    header("kernel", "how", "first (s)", "warm (s)", "published (s)", "times faster")
    race(CELLS[0], scan | loops)
    race(CELLS[3], scan)


if __name__ == "__main__":
    tables = {table.__name__: table for table in (widths, variance, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--table", choices=tables, action="append")
    parser.add_argument("--sets", type=int, default=10)
    arguments = parser.parse_args()
    start()
    for name in arguments.table or tables:
        tables[name](arguments.sets)
