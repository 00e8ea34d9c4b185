"""The rows of a fit, together with the features to regress them on.

The model is y = Φa + ε + δ, where each |δ_k| has a known bound. Proof: docs/proofs/whole.md.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from .._base.rows import Rows
from .._core.numerics import Scalar, epsilon, namespace, norm
from .._core.tree import Node
from .features.base import Features, Nodes


class Sample(Node):
    """Rows, and the features to regress them on."""

    features: Features
    rows: Rows
    t_error: Array  # (dimension,): how far rounding may have moved an input
    y_error: Array  # the error of a stored y that is as large as the space allows

    def design(self, rows: Rows) -> tuple[Array, Array, Array]:
        """The weighted features X, the weighted y, and a bound on each |δ_k|, for a block of rows.

        The bound covers the features' remainder, the storage of x and y, and later arithmetic.
        """
        phi, allowance, _ = self.features.expand(rows.points, self.t_error)
        error = rows.stored + allowance
        return phi * rows.weight[:, None], rows.y * rows.weight, error * rows.weight

    @property
    def rough(self) -> bool:
        """Whether the features leave a remainder of the kernel that is more than rounding."""
        return False

    @property
    def joint_error(self) -> Scalar:
        """A bound on the norm of the part of δ that `design` does not bound row by row."""
        return 0.0

    @property
    def count(self) -> Array:
        """The number of rows of positive weight."""
        return jnp.sum(self.rows.weight > 0).astype(self.rows.y.dtype)

    @property
    def places(self) -> Array:
        """Each row's index among the rows of positive weight.

        Random draws are keyed by this index, so that padding does not change them.
        """
        present = self.rows.weight > 0
        return namespace(present).cumsum(present, dtype=jnp.int32) - 1

    def error_norm(self, nodes: Nodes) -> Array:
        """An estimate of ‖δ‖ that does not depend on y, for choosing ridges and floors."""
        each = (
            nodes.allowance + self.features.drift(2 * self.t_error) + self.y_error + 8 * epsilon()
        )
        return each * norm(self.rows.weight)

    def work(self, *_: Any, **__: Any) -> float:
        """The size of the job, for a `stage` whose first argument is this sample."""
        return len(self.rows.y) * self.features.size


class Problem(NamedTuple):
    """A sample, with static facts about it. It is never passed to a compiled stage."""

    sample: Sample
    nodes: Nodes
    length: int  # rows before padding
    rough: bool  # as `Sample.rough`
    units: tuple[Scalar, Scalar, Scalar]  # the space's center and scale, and `Data.reference`
    windows: int = 1  # how many windows share the risk
