"""What the engine is given: rows in inner units, and the features to regress them on."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from .._core.numerics import epsilon


class Points(NamedTuple):
    """Inputs as the core sees them."""

    t: Any  # (..., dimension), in [-1, 1]
    # For a user's kernel, which may jump: the two floats around the user's x, the nearer first.
    # For a shape, which may too: what t lost of x, in two more floats.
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
        """The error of each y, later arithmetic included."""
        error: Array = self.error + 4 * epsilon() * (1 + jnp.abs(self.y))
        return error


class Data(NamedTuple):
    """A data set in inner units. Rows that were not valid have been replaced."""

    rows: Rows
    t_error: Any  # (dimension,): how far rounding may have moved an input
    y_error: Any  # the error of a stored y that is as large as the space allows
    reference: Any  # the root of the user's weight that counts as 1
    fault: Any  # the status that the rows alone give
    origin: Any = None  # the x at t = 0, where no domain says it
