"""Time and peak memory as sizes grow, each in a fresh process; and the command's cache."""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import jax
import numpy as np

import jaxband as jb

from .common import SPACE, header, once, row, start, warm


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
        space = SPACE if what == "rows" else jb.BandLimited(149.5)
        x, y = sample(size)
        seconds = warm(lambda: jb.fit(x, y, space), 1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    row(f"{size:,} {what}", seconds, 1e6 * seconds / size, peak / 1e9)


def command_cache() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.csv"
        np.savetxt(path, np.column_stack(sample(300)), delimiter=",")
        line = [
            sys.executable,
            "-m",
            "jaxband",
            "fit",
            str(path),
            "--cutoff",
            "5",
            "--amplitude",
            "1",
        ]
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": folder}
        first, second = (
            once(lambda: subprocess.run(line, env=environment, check=True, capture_output=True))
            for _ in range(2)
        )
    print(f"\njaxband fit: {first:.1f} s, then {second:.1f} s: {first / second:.1f}× (target ≥ 2)")


def main() -> None:
    start()
    header("size", "seconds, warm", "µs each", "peak GB of the host process")
    sizes = [("rows", 10**k) for k in (4, 5, 6)] + [("queries", 10**k) for k in (5, 6, 7)]
    for what, size in [*sizes, ("rows, 300 degrees of freedom", 6000)]:
        sys.stdout.flush()
        subprocess.run([sys.executable, "-m", "benchmarks.scale", what, str(size)], check=True)
    command_cache()


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(sys.argv[1], int(sys.argv[2]))
    else:
        main()
