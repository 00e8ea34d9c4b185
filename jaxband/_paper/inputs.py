"""Checks of what the paper's methods assume about the inputs. Proof: docs/proofs/paper.md."""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from .._base.box import Box
from .._core import grid
from .._core.advice import advise
from .._core.status import warn

_FALSE_ALARM = 1e-4  # cost


def warn_unless_uniform(method: str, t: NDArray[Any]) -> None:
    """Warn if an axis fails the Dvoretzky-Kiefer-Wolfowitz bound."""
    n = len(t)
    midpoints = (np.arange(n)[:, None] + 0.5) / n
    distance = np.abs((np.sort(t, axis=0) + 1) / 2 - midpoints).max() + 0.5 / n
    if distance > math.sqrt(math.log(2 * t.shape[1] / _FALSE_ALARM) / (2 * n)):
        warn(advise("uneven inputs", method=method))


def warn_if_sorted_by_y(x: np.ndarray, y: np.ndarray, d: int) -> None:
    """Warn if y is monotone, throughout or within each x, over more rows than chance explains."""
    order = np.argsort(x, kind="stable")
    within = np.diff(y[order].astype(float))[np.diff(x[order]) == 0]
    for steps in (np.diff(y.astype(float)), within):
        # Each step of rows in random order halves, at least, the chance of a monotone run.
        monotone = (steps >= 0).all() or (steps <= 0).all()
        if monotone and 2.0 ** (1 - np.count_nonzero(steps)) < _FALSE_ALARM:
            warn(
                f"The rows are sorted by y, so the first {d} of them, which kgp perturbs, may "
                "have been chosen by their noise, which voids the test. Shuffle the rows first."
            )
            return


def check_density(density: Callable[[Any], Any], least: float, box: Box, t: NDArray[Any]) -> None:
    """Refuse a density that dips below its stated bound, or is far from integrating to 1."""
    side = round(8000 ** (1 / box.dimension))
    probes = grid.spread(side, 8000, box.dimension)
    if box.dimension <= grid.MOST_AXES:
        probes = probes * (1 - 1 / side)  # The midpoints of equal cells.
    with jax.core.eval_context():
        values = np.asarray(jax.vmap(density)(box.restore(np.concatenate([probes, t]))))
    if not np.all(values >= least * (1 - 1e-5)):
        raise ValueError(f"density falls to {values.min():g}: lower min_density = {least:g}.")
    total = values[: len(probes)].mean() * np.prod(2 * box.half)
    if abs(total - 1) > 0.05:
        raise ValueError(f"density integrates to {total:.3g} over the domain: divide it by that.")
