"""Time and peak memory as sizes grow, each in a fresh process."""

import subprocess
import sys

import jax
import numpy as np

import jaxband as jb

from .common import SPACE, header, peak_bytes, row, start, warm


def sample(n: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    x = rng.random(n)
    return x, 0.2 * np.sinc(9 * (x - 0.5)) + rng.laplace(0, 0.25, n)


def measure(what: str, size: int) -> None:
    """Print one line of the table."""
    jax.config.update("jax_enable_x64", True)
    if what == "queries":
        band, points = jb.fit(*sample(300), SPACE), sample(size)[0]
        seconds = warm(lambda: band(points), 1)
    else:
        noise = jb.Symmetric() if what == "rows" else jb.Robust()
        x, y = sample(size)
        seconds = warm(lambda: jb.fit(x, y, SPACE, noise), 1)
    row(f"{size:,} {what}", seconds, 1e6 * seconds / size, peak_bytes() / 1e9)


def main() -> None:
    start()
    header("size", "seconds, warm", "µs each", "peak GB of the host process")
    sizes = [("rows", 10**k) for k in (4, 5, 6)] + [("queries", 10**k) for k in (5, 6, 7)]
    robust = [("rows, `Robust`", size) for size in (10**4, 10**5)]
    for what, size in [*sizes, *robust]:
        sys.stdout.flush()
        subprocess.run([sys.executable, "-m", "benchmarks.scale", what, str(size)], check=True)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(sys.argv[1], int(sys.argv[2]))
    else:
        main()
