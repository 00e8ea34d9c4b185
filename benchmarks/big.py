"""Large fits against the last release, each in a fresh process. The longest takes many minutes."""

from typing import Any

import numpy as np

import jaxband as jb
from tests.reference import standard

from .common import SPACE, header, once, peak_bytes, row, start
from .published import CELLS, RISK
from .releases import NAME, serve, trees


def _standard(rows: int, noise: Any) -> Any:
    x, y, _ = standard.data(0, rows)
    return lambda key: jb.fit(x, y, SPACE, noise, key=key)(standard.GRID)


def _three_axes() -> Any:
    (x, y, _), cell = CELLS[2].draw(0, 1000), CELLS[2]
    queries = cell.inputs(np.random.default_rng(1000), 128)
    return lambda key: jb.fit(x, y, cell.space, confidence=1 - RISK, key=key)(queries)


# With the warm calls of each. Their keys differ, and the width is their mean.
JOBS = {
    "the default fit, 1,000,000 rows": (lambda: _standard(10**6, jb.Symmetric()), 5),
    "`Robust`, 100,000 rows": (lambda: _standard(10**5, jb.Robust()), 1),
    "`Symmetric`, squared exponential in 3-D, 1,000 rows": (_three_axes, 1),
}


def measure(name: str) -> dict[str, float]:
    fit, widths = JOBS[name][0](), []
    seconds = [
        once(lambda key=key: widths.append(standard.width(fit(key))))
        for key in range(1 + JOBS[name][1])
    ]
    found = {"first": seconds[0], "best": min(seconds), "width": float(np.mean(widths))}
    return found | {"memory": peak_bytes() / 1e9}


def main() -> None:
    start()
    header("what", "first (s)", NAME, "warm (s)", NAME, "times faster", "width ratio", "GB", NAME)
    with trees() as both:
        for name in JOBS:
            old, new = (tree.job("big", name) for tree in both)
            times = new["first"], old["first"], new["best"], old["best"], old["best"] / new["best"]
            row(name, *times, new["width"] / old["width"], new["memory"], old["memory"])


if __name__ == "__main__":
    serve(main, measure)
