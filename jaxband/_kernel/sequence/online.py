"""A regression on fixed features that takes in rows as they come, in constant time and memory."""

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
    """A square matrix that gives every vector the same norm as some rows [Φ y] do."""

    matrix: Array
    lost: Array  # the norm of the change to those rows that rounding amounts to

    def joined(self, rows: Array, lost: Array) -> "Reduced":
        matrix, rounding = reduce_rows(jnp.concatenate([self.matrix, rows]))
        return Reduced(matrix, stop_gradient(jnp.hypot(self.lost, lost) + rounding))


class Running(Node):
    """All rows so far, in two parts.

    Each join rounds everything that it holds. So new rows join a small part, which joins the large
    one only about √n times.
    """

    settled: Reduced
    recent: Reduced
    joins: Array  # into `recent`

    @staticmethod
    def empty(features: int) -> "Running":
        part = Reduced(working(np.zeros((features + 1,) * 2)), working(0.0))
        return Running(part, part, working(0.0))

    def absorb(self, rows: Array, count: Array) -> "Running":
        """With more rows [Φ y], after `count` earlier ones."""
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
    """How each ridge has forecast the rows that `lens` stands for; and its fit, in that basis."""
    centers = stop_gradient(intersection.ellipsoid(ridges)[0])
    # Any coefficients bound the least penalised residual from above.
    residual = jnp.sum((centers @ intersection.matrix.T - intersection.target) ** 2, -1)
    length = norm(centers)
    misfit = root(residual + ridges * length**2) * (1 + 4 * epsilon()) + lost * root(1 + length**2)
    singular = with_derivative(intersection.singular, jnp.diagonal(intersection.matrix)) + lost
    volume = jnp.log1p(singular**2 / ridges[:, None]).sum(-1)
    return Scores(misfit, volume, count), centers
