"""Widths against the oracle and the martingale bound, and in other settings."""

from typing import Any

import numpy as np

import jaxband as jb
from tests.reference import standard
from tests.reference.standard import GRID, SIGMA, data, normal

from .common import SPACE, header, row, start
from .yardsticks import martingale, oracle

SETS = 100


def widths(choices: dict[str, Any], **setting: Any) -> np.ndarray:
    """Shape (data sets, points)."""
    bands = (jb.fit(*data(k, **setting)[:2], SPACE, key=k, **choices) for k in range(SETS))
    return np.array([np.diff(band(GRID), axis=0)[0] for band in bands])


def typical(table: Any) -> float:
    return float(np.median(np.median(table, axis=1)))


def main() -> None:
    start()
    header(
        "n",
        "oracle",
        "`Symmetric`",
        "`Gaussian`",
        "`SubGaussian`",
        "martingale",
        "worst `SubGaussian` / martingale",
    )
    for n in (3, 10, 30, 100, 300, 1000, 3000, 10_000):
        sets = [data(k, n, normal(SIGMA))[:2] for k in range(SETS)]
        best = typical(
            [oracle(x, SIGMA, GRID, np.random.default_rng(k)) for k, (x, _) in enumerate(sets)]
        )
        noises = (jb.Symmetric(), jb.Gaussian(), jb.SubGaussian(SIGMA))
        tables = [widths({"noise": noise}, n=n, noise=normal(SIGMA)) for noise in noises]
        tables.append(np.array([martingale(x, y, SIGMA, GRID) for x, y in sets]))
        cells = [f"{typical(table):.3g} ({typical(table) / best:.2f}×)" for table in tables]
        row(f"{n:,}", best, *cells, float(np.max(tables[2] / tables[3])))

    designed = jb.design_inputs(SPACE, 300)
    header("setting", "width", "largest width")
    for name, table in {
        "standard": widths({}),
        "n = 3,000": widths({}, n=3000),
        "no inputs in (0.35, 0.7) but one": widths({}, inputs=standard.gapped),
        "Gaussian noise of sd 0.001": widths({}, noise=normal(0.001)),
        "inputs from `design_inputs`": widths({}, inputs=lambda rng, n: designed),
        "exponential noise, `Exchangeable(0.3)`": widths(
            {"noise": jb.Exchangeable(0.3)}, noise=standard.exponential
        ),
        "uniform noise within 0.1, `Bounded(0.1)`": widths(
            {"noise": jb.Bounded(0.1)}, noise=lambda rng, x: rng.uniform(-0.1, 0.1, len(x))
        ),
        "`Refined()`": widths({"method": jb.Refined()}),
    }.items():
        row(name, typical(table), float(np.median(table.max(axis=1))))


if __name__ == "__main__":
    main()
