"""Batched bisection. The only module that imports jaxopt."""

import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from . import loops
from .numerics import Scalar


def bisect(
    too_large: Callable[..., Array], low: Scalar, high: Scalar, *batch: Array, steps: int = 24
) -> Array:
    """Where `too_large(value, *row)` turns true, for each row, searched on a log scale.

    The answer lies between `low` and `high`, on either side of the root, and is next to an
    end if there is no root. Callers use it as a multiplier that is valid wherever it lies.
    Nothing passed in, or closed over, may carry a derivative.
    """
    # Imported on first use: it takes a while, and the default fit and query need none.
    with warnings.catch_warnings():
        # jaxopt announces on import that it is unmaintained, which our users cannot act on.
        warnings.simplefilter("ignore", DeprecationWarning)
        from jaxopt import Bisection

    def solve(start: Array, end: Array, *row: Array) -> Array:
        def value(fraction: Array) -> Array:
            return jnp.exp(start + fraction * (end - start))

        def sign(fraction: Array) -> Array:
            # jaxopt fails silently on a bad bracket, so the ends' signs are forced.
            above = (fraction >= 1) | ((fraction > 0) & too_large(value(fraction), *row))
            return jnp.where(above, 1.0, -1.0).astype(start.dtype)

        ends = jnp.arange(2, dtype=start.dtype)
        solver = Bisection(sign, ends[0], ends[1], check_bracket=False)

        # A fixed count of steps: `run` would ask an accelerator after each whether to go on.
        def step(carry: Any, _: None) -> tuple[Any, None]:
            return solver.update(*carry), None

        first = solver.update(None, solver.init_state())
        return value(loops.scan(step, first, length=steps - 1)[0].params)

    shape = batch[0].shape[:1]
    start, end = (jnp.broadcast_to(jnp.log(edge), shape) for edge in (low, high))
    return jax.vmap(solve)(start, end, *batch)
