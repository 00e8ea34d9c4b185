"""Gradients, first calls and large fits against the last release, each in a fresh process."""

import functools
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxband as jb
from tests.reference import standard

from .common import SPACE, header, once, row, start, warm
from .releases import NAME, serve, trees

RNG = np.random.default_rng(0)
X, QUERIES = RNG.random(200), np.linspace(0.1, 0.9, 50)
Y, SMOOTH = (X - 0.4) ** 2 + RNG.normal(0, 0.1, 200), jb.BandLimited(1.0, 1.5, domain=(0, 1))


def cpu_seconds(function: Callable[[], Any]) -> tuple[float, float]:
    """Its CPU seconds, and the mean finite width of the bounds that it gives, or else 1."""
    begun = time.process_time()
    found = jax.block_until_ready(function())
    seconds = time.process_time() - begun
    widths = np.diff(found, axis=0) if isinstance(found, tuple) else np.ones(1)
    return seconds, float(widths[np.isfinite(widths)].mean())


def gradient_memory(space: Any) -> tuple[float, float]:
    with jax.enable_x64(False):
        gradient = jax.grad(lambda band, x: sum(band(x)).sum(), (0, 1), allow_int=True)
        queries = jax.ShapeDtypeStruct((10**6,), np.float32)
        compiled = jax.jit(gradient).lower(jb.fit(X, Y, space), queries).compile()
    return compiled.memory_analysis().temp_size_in_bytes / 1e6, 1.0


def quantile_gradient() -> tuple[float, float]:
    gradient = jax.grad(lambda y: sum(jb.fit(X, y, SMOOTH, jb.Quantile(0.5))(QUERIES)).sum())
    return cpu_seconds(lambda: jax.jit(gradient).lower(Y).compile() and None)


def first_call(space: Any) -> tuple[float, float]:
    return cpu_seconds(lambda: jb.fit(X, Y, space)(QUERIES))


def warm_fits(fit: Callable[[int], Any], sets: int) -> tuple[float, float]:
    """The median seconds of a fit after the first, and the mean width of all."""
    widths: list[float] = []
    seconds = [once(lambda k=k: widths.append(standard.width(fit(k)))) for k in range(sets)]
    return float(np.median(seconds[1:])), float(np.mean(widths))


def middle_size() -> tuple[float, float]:
    sets = [standard.data(key, 10**5)[:2] for key in range(24)]
    return warm_fits(lambda key: jb.fit(*sets[key], SPACE, key=key)(standard.GRID), len(sets))


def long_signal() -> tuple[float, float]:
    space, x = jb.BandLimited(0.5, 1.5, (0, 10_000)), RNG.uniform(0, 10_000, 300_000)
    y = np.sin(3 * x) + RNG.laplace(0, 0.25, len(x))
    return warm_fits(lambda key: jb.fit(x, y, space, key=key)(x[:1000]), 2)


JOBS = {
    "gradient at a million queries, Matérn (MB)": functools.partial(
        gradient_memory, jb.KernelBall(jb.Matern(0.3), 2.0, (0, 1))
    ),
    "the same, `BandLimited` (MB)": functools.partial(gradient_memory, SMOOTH),
    "compiling the gradient of `Quantile` with `BandLimited` (CPU s)": quantile_gradient,
    "a first convex fit (CPU s)": functools.partial(first_call, jb.Shape("convex")),
    "a first fit with a curvature (CPU s)": functools.partial(first_call, jb.Shape(curvature=3.0)),
    "100,000 rows, warm (s)": middle_size,
    "10,000 degrees of freedom, warm (s)": long_signal,
}


def outputs() -> None:
    header("outputs of 1,000 rows", "one fit (s)", "a fit for each, at the same risk (s)", "ratio")
    x = RNG.random(1000)
    for count in (4, 16):
        y = RNG.normal(0, 0.1, (1000, count))
        each = jax.jit(lambda y, count=count: jb.fit(x, y, SMOOTH, confidence=1 - 0.05 / count))
        together = warm(functools.partial(jax.jit(lambda y: jb.fit(x, y, SMOOTH)), y), 5)
        apart = count * warm(functools.partial(each, y[:, 0]), 5)
        row(count, together, apart, together / apart)


def main() -> None:
    start()
    header("what", "now", NAME, "ratio", "width ratio")
    with trees() as both:
        for name in JOBS:
            old, new = (tree.job("in_jax", name) for tree in both)
            row(name, new[0], old[0], new[0] / old[0], new[1] / old[1])
    outputs()


if __name__ == "__main__":
    serve(main, lambda name: JOBS[name]())
