"""The data as every route receives them: points and rows in inner units, with their errors."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from .._core.numerics import epsilon


class Points(NamedTuple):
    """Inputs in inner units. Some kinds of band need more than `t` to place a point."""

    t: Any  # (..., dimension), in [-1, 1]
    # For a user's kernel, which may jump: the two floats around the user's x, the nearer first.
    # Among knots, where a curve may jump too: the two corrections to t, as in `positions`.
    floats: Any = None  # (..., 2, dimension)
    # In windows: the number of the point's core, and its share of the way through that.
    # On a cycle: how many times round it is.
    # Among knots: how far below and above it the user's x may have been before it was stored.
    core: Any = None  # (..., 2, 1)


class Rows(NamedTuple):
    """The data in inner units: y = f(t) + noise, give or take a known error in each row.

    Each row counts times its weight. A row of zeros, which is how rows are padded, adds nothing.
    """

    points: Points
    y: Any  # (n,)
    error: Any  # (n,), from storing y
    weight: Any  # (n,)

    @property
    def stored(self) -> Array:
        """A bound on the rounding error of each y, from storing it and from later arithmetic."""
        error: Array = self.error + 4 * epsilon() * (1 + jnp.abs(self.y))
        return error


class Data(NamedTuple):
    """A data set in inner units. Rows that were not valid have been replaced."""

    rows: Rows
    t_error: Any  # (dimension,): how far rounding may have moved an input
    y_error: Any  # the error of a stored y that is as large as the space allows
    reference: Any  # the square root of the user's weight that is 1 in inner units
    fault: Any  # the status code from checking the rows, or 0
    origin: Any = None  # the x at t = 0, where no domain says it
