"""Check this machine's accelerator against its CPU, and time both. Needs only jaxband itself.

Exits with 1 if any result differs by more than the precision explains.
"""

import argparse
import sys
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxband as jb
from tests.reference import standard

from .common import SPACE, header, row, warm

Job = tuple[str, Callable[..., Any], tuple[Any, ...]]


def bounds(noise: Any, space: Any = SPACE) -> Callable[..., Any]:
    return lambda x, y, queries: jnp.stack(jb.fit(x, y, space, noise)(queries))


def jobs(share: float) -> Iterator[Job]:
    """Each gives lower and upper bounds along its first axis."""
    (x, y, _), grid, rng = standard.data(0), standard.GRID, np.random.default_rng(0)
    default = bounds(jb.Symmetric())
    curves, rows, queries, freedom = (max(2, int(share * n)) for n in (256, 10**6, 10**6, 1000))
    yield "a fit of 300 rows", default, (x, y, grid)
    yield "the same, `Robust`", bounds(jb.Robust()), (x, y, grid)
    yield "the same, `Gaussian`", bounds(jb.Gaussian()), (x, y, grid)
    yield f"a fit and {queries:,} queries", default, (x, y, rng.random(queries))
    yield f"a fit of {rows:,} rows", default, (*standard.data(0, rows)[:2], grid)
    ys = y + rng.normal(0, 0.1, (curves, 300))
    yield f"{curves} curves on one x", jax.vmap(default, (None, 0, None), 1), (x, ys, grid)
    xs = rng.permuted(np.tile(x, (curves, 1)), axis=1)
    yield (
        f"{curves} curves, each with its own x",
        jax.vmap(default, (0, 0, None), 1),
        (xs, ys / 9, grid),
    )
    long = rng.random(30 * max(freedom, 150))
    signal = bounds(jb.Symmetric(), jb.BandLimited(len(long) / 60))
    yield (
        f"a signal of {len(long) // 30:,} degrees of freedom",
        signal,
        (long, rng.normal(0, 0.2, len(long)), grid),
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--float64", action="store_true")
    parser.add_argument("--share", type=float, default=1.0, help="of the full sizes")
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", args.float64)
    device, cpu = jax.devices()[0], jax.devices("cpu")[-1]
    print(f"{device.device_kind} against {cpu.device_kind}; JAX {jax.__version__}")
    header(
        "what", f"{device.platform} (s)", "cpu (s)", "times faster", "difference / width", "agrees"
    )
    agreed = []
    for name, function, arguments in jobs(args.share):
        compiled, results, times = jax.jit(function), [], []
        for place in (device, cpu):
            placed = jax.device_put(arguments, place)
            times.append(warm(lambda compiled=compiled, placed=placed: compiled(*placed), 3))
            results.append(np.asarray(compiled(*placed), float))
        # A few points may take another draw or multiplier, so the largest hundredth is let off.
        width = np.median(results[1][1] - results[1][0])
        difference = float(np.quantile(np.abs(results[0] - results[1]), 0.99) / width)
        agreed.append(difference < (1e-4 if args.float64 else 0.03))
        row(name, *times, times[1] / times[0], difference, "yes" if agreed[-1] else "**no**")
    return 0 if all(agreed) else 1


if __name__ == "__main__":
    sys.exit(main())
