"""What `jaxband selfcheck` runs: each route on a known curve, through the public names."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxband as jb

POINTS = np.linspace(0.05, 0.95, 400)
SPACE = jb.BandLimited(1.0, 1.0)
_QUINTIC = jb.Polynomial(5, misfit=1e-4)


def curve(x: np.ndarray) -> Any:
    """The true curve. It rises on [0, 1], can be a probability, and lies in every space here."""
    return 0.5 + 0.4 * np.sin(2 * x - 1)


def _rows(n: int = 500) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(n)
    return (x := rng.uniform(0.01, 1, n)), curve(x) + rng.normal(0, 0.05, n)


def _fitted(*choices: Any, n: int = 500, **options: Any) -> Callable[[], Any]:
    return lambda: jb.fit(*_rows(n), *choices, **options)(POINTS)


def _counts() -> Any:
    x = _rows()[0]
    return jb.fit(x, np.random.default_rng(0).binomial(20, curve(x)), SPACE, jb.Binomial(20))(
        POINTS
    )


def _cycle() -> Any:
    x, y = _rows()
    return jb.fit(x + np.pi * np.arange(len(x)), y, jb.Periodic(np.pi, 2))(POINTS)


def _sum_of_terms() -> Any:
    x, y = _rows()
    group = np.arange(len(x)) % 3
    model = jb.Additive({"x": _QUINTIC, "group": jb.Factor()})
    band = jb.fit({"x": x, "group": group}, y + group, model)
    return band({"x": POINTS, "group": np.zeros(len(POINTS), int)})


def _sequence() -> Any:
    return jb.sequential(SPACE, jb.SubGaussian(0.05), capacity=500).update(*_rows())(POINTS)


def _runs(seed: int, share: float) -> Any:
    noise = np.random.default_rng(seed).normal(0, 0.05, (12, len(POINTS)))
    return jb.fit_replicates(POINTS, share * curve(POINTS) + noise)


def _difference() -> Any:
    x, y = _rows()
    return jb.compare(jb.fit(x, y, SPACE), jb.fit(x, curve(x) - y, SPACE))(POINTS)


def _queries() -> Any:
    bounds = jb.fit(*_rows(), SPACE)(np.tile(POINTS, 500))
    return [bound[-len(POINTS) :] for bound in map(np.asarray, bounds)]


@jax.jit
def _each(x: np.ndarray, ys: np.ndarray) -> Any:
    return jax.vmap(lambda y: jb.fit(x, y, SPACE)(POINTS))(ys)


def _batch() -> Any:
    x, y = _rows()
    return [bound[-1] for bound in map(np.asarray, _each(x, np.tile(y, (64, 1))))]


JOBS: dict[str, Callable[[], Any]] = {
    "default": _fitted(SPACE),
    "queries": _queries,
    "many-rows": _fitted(SPACE, n=250_000),
    "batch": _batch,
    "robust": _fitted(SPACE, jb.Robust()),
    "gaussian": _fitted(SPACE, jb.Gaussian()),
    "correlated": _fitted(SPACE, jb.Correlated(0.002)),
    "counts": _counts,
    "cycle": _cycle,
    "windows": _fitted(jb.BandLimited(75.0), n=6000),
    "sections": _fitted(jb.KernelBall(jb.Matern(0.5, 0.5), 2.0), jb.SubGaussian(0.05)),
    "shape": _fitted(jb.Shape("increasing", values=(0, 1), scale="log")),
    "linear-curve": _fitted(_QUINTIC),
    "linear-model": _sum_of_terms,
    "paper": _fitted(SPACE, method=jb.Refined()),
    "sequence": _sequence,
    "replicates": lambda: _runs(0, 1)(POINTS),
    "groups": lambda: jb.compare(_runs(0, 2), _runs(1, 1))(POINTS),
    "difference": _difference,
}
"""Each gives lower and upper bounds on `curve` at `POINTS`."""
