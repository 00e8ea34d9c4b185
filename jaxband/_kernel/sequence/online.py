"""A regression on fixed features that is updated row by row, in constant time and memory.

Proof: docs/proofs/sequence.md.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from ..._core.ellipsoid_in_ball import EllipsoidInBall
from ..._core.numerics import epsilon, norm, root, with_derivative, working
from ..._core.sums import reduce_rows
from ..._core.tree import Node
from ..sets.mixtures import Scores


class Reduced(Node):
    """A square matrix with the same Gram matrix as some rows [Φ y]."""

    matrix: Array
    lost: Array  # the backward error: the norm of a change to those rows that explains the rounding

    def joined(self, rows: Array, lost: Array) -> "Reduced":
        matrix, rounding = reduce_rows(jnp.concatenate([self.matrix, rows]))
        return Reduced(matrix, stop_gradient(jnp.hypot(self.lost, lost) + rounding))


class Running(Node):
    """All rows so far, reduced in two parts.

    Each merge rounds everything that it holds. So new rows are merged into `recent`, which is
    merged into `settled` only about √n times.
    """

    settled: Reduced
    recent: Reduced
    joins: Array  # merges into `recent` since it was last emptied

    @staticmethod
    def empty(features: int) -> "Running":
        part = Reduced(working(np.zeros((features + 1,) * 2)), working(0.0))
        return Running(part, part, working(0.0))

    def absorb(self, rows: Array, count: Array) -> "Running":
        """Add the rows [Φ y] to the `count` earlier ones."""
        recent = self.recent.joined(rows, jnp.zeros(()))
        whole, due = self.settled.joined(recent.matrix, recent.lost), self.joins**2 >= count

        def either(first: Reduced, second: Reduced) -> Reduced:
            pairs = (first.matrix, second.matrix), (first.lost, second.lost)
            return Reduced(*(jnp.where(due, *pair) for pair in pairs))

        cleared = Reduced(jnp.zeros_like(recent.matrix), jnp.zeros(()))
        joins = jnp.where(due, 0, self.joins + 1)
        return Running(either(whole, self.settled), either(cleared, recent), joins)

    @property
    def whole(self) -> Reduced:
        return self.settled.joined(self.recent.matrix, self.recent.lost)


def score(
    intersection: EllipsoidInBall, lost: Array, ridges: Array, count: Array
) -> tuple[Scores, Array]:
    """Each ridge's `Scores` for the rows that `intersection` holds, and its fit in that basis."""
    centers = stop_gradient(intersection.ellipsoid(ridges)[0])
    # Any coefficients bound the least penalised residual from above.
    residual = jnp.sum((centers @ intersection.matrix.T - intersection.target) ** 2, -1)
    length = norm(centers)
    misfit = root(residual + ridges * length**2) * (1 + 4 * epsilon()) + lost * root(1 + length**2)
    singular = with_derivative(intersection.singular, jnp.diagonal(intersection.matrix)) + lost
    log_determinant = jnp.log1p(singular**2 / ridges[:, None]).sum(-1)
    return Scores(misfit, log_determinant, count), centers
