"""A long-lived process: its memory maps and resident memory over 300 unrelated fits."""

import argparse

import jax
import jax.numpy as jnp
import numpy as np

import jaxband as jb
from jaxband._core.programs import count_maps

from .common import header, row, start


def resident_megabytes() -> float:
    with open("/proc/self/statm") as sizes:
        return int(sizes.read().split()[1]) * 4096 / 1e6


def varied(rng: np.random.Generator) -> None:
    """Sizes, spaces and noise models that seldom share a program."""
    n = int(10 ** rng.uniform(1.5, 3.7))
    noise = rng.choice([jb.Symmetric(), jb.Gaussian(), jb.Exchangeable(1.0)])
    space = jb.BandLimited(10 ** rng.uniform(-0.3, 1.1), 2.0)
    jb.fit(rng.random(n), rng.normal(size=n), space, noise, m=int(rng.integers(40, 80)))(0.5)


def new_kernel(rng: np.random.Generator) -> None:
    """Another function, with another lengthscale, each time."""
    length = rng.uniform(0.2, 0.4)
    space = jb.KernelBall(lambda a, b: jnp.exp(-(((a - b) / length) ** 2)), 2.0)
    jb.fit(rng.random(100), rng.normal(0, 0.1, 100), space, jb.SubGaussian(0.1))(0.5)


def main() -> None:
    kinds = {"varied": varied, "kernels": new_kernel}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=kinds)
    parser.add_argument("--calls", type=int, default=300)
    args, rng, most = parser.parse_args(), np.random.default_rng(0), 0
    start()
    own = jax.jit(jnp.sin)
    own(1.0)
    header("calls", "most maps so far", "resident MB")
    for call in range(1, args.calls + 1):
        kinds[args.kind](rng)
        most = max(most, count_maps() or 0)
        if call % (args.calls // 10) == 0:
            row(call, most, round(resident_megabytes()))
    print(f"\nThe caller's own program is still compiled: {own._cache_size() == 1}")


if __name__ == "__main__":
    main()
