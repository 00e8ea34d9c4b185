"""Rows together with the features to regress them on."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from .._base.rows import Rows
from .._core.numerics import epsilon, namespace, norm
from .._core.tree import Node
from .features.base import Features, Nodes


class Sample(Node):
    """Rows, and the features to regress them on."""

    features: Features
    rows: Rows
    t_error: Array  # (dimension,): how far rounding may have moved an input
    y_error: Array  # the error of a stored y that is as large as the space allows

    def design(self, rows: Rows) -> tuple[Array, Array, Array]:
        """X, y and each row's whole error, later arithmetic included, for some of the rows."""
        phi, allowance, _ = self.features.expand(rows.points, self.t_error)
        error = rows.stored + allowance
        return phi * rows.weight[:, None], rows.y * rows.weight, error * rows.weight

    @property
    def rough(self) -> bool:
        """Whether its features fall short of exhausting a kernel."""
        return False

    @property
    def joint_error(self) -> Any:
        """The norm of any errors that `design` leaves out."""
        return 0.0

    @property
    def count(self) -> Array:
        """How many rows have any weight."""
        return jnp.sum(self.rows.weight > 0).astype(self.rows.y.dtype)

    @property
    def places(self) -> Array:
        """Each row's index among those that have any weight, on which its random draws depend."""
        present = self.rows.weight > 0
        places: Array = namespace(present).cumsum(present, dtype=jnp.int32) - 1
        return places

    def blur(self, nodes: Nodes) -> Array:
        """About the norm of the rows' errors, without looking at y."""
        each = (
            nodes.allowance + self.features.drift(2 * self.t_error) + self.y_error + 8 * epsilon()
        )
        return each * norm(self.rows.weight)

    def work(self, *_: Any, **__: Any) -> float:
        """The size of a stage that takes this sample first."""
        return len(self.rows.y) * self.features.size


class Problem(NamedTuple):
    """A sample, with what the host knows of it. Never an argument of a stage."""

    sample: Sample
    nodes: Nodes
    length: int  # rows before padding
    rough: bool  # whether the features of a kernel fall short of exhausting it
    units: tuple[Any, Any, Any]  # the space's center and scale, and the `reference` of the weights
    windows: int = 1  # how many share the risk
