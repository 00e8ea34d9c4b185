"""A test for one question, with what is known of the coefficients apart from it.

It takes the place of the confidence region in a linear model's result.
Proof: docs/proofs/pointwise.md, "One question".
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from .._core.numerics import Bounds, epsilon, intersect, norm, working
from .._core.tree import Node
from .._linear.basis import power_of_two
from .._linear.collinear import estimable, unseen_part
from .._linear.regression import Problem, Solved
from .draws import Questions, QuestionTest


class Columns(Node):
    """Which columns of a linear model were dropped as collinear, as in `Solved`."""

    kept: Array
    scale: Array
    null: Array
    resolved: Array


class Intervals(Node):
    """Gives each linear question an interval that holds by itself, with the planned risk."""

    test: QuestionTest
    members: Array  # (balls, r): the coefficients of each ball
    radii: Array  # (balls,)
    magnitude: Array  # for the rounding allowances, each coefficient's size
    estimate: Array
    columns: Columns | None  # None if no column can have been dropped

    @staticmethod
    def in_unit_ball(test: QuestionTest, estimate: Array) -> "Intervals":
        """For the features of a space, whose coefficients have a norm of at most 1."""
        members, radii = working(np.ones((1, len(estimate)))), working([1.0])
        return Intervals(test, members, radii, members[0], estimate, None)

    @staticmethod
    def of(test: QuestionTest, problem: Problem, solved: Solved) -> "Intervals":
        """For a linear model. The caller supplies the estimate, which is that of its band."""
        members, radii = problem.design.balls()
        columns = Columns(solved.kept, solved.scale, solved.null, jnp.int32(solved.resolved))
        balls = jnp.asarray(working(members)), radii / problem.unit
        return Intervals(test, *balls, solved.magnitude, solved.fits[0].coefficients, columns)

    @property
    def width(self) -> int:
        """About how many numbers one question holds at a time."""
        return self.test.width

    def bounds(self, phi: Array, among: slice = slice(None)) -> Bounds:
        """Bounds on φ·a for each row of φ. There are no targets, so `among` has no effect."""
        return self.enclosing(Questions(phi))

    def enclosing(self, questions: Questions) -> Bounds:
        """Bounds that contain the interval of each question of a set."""
        # Each set is brought to size 1, so that its squares neither underflow nor overflow.
        size = power_of_two(_reach(questions).max(axis=1))
        questions = jax.tree.map(lambda part: part / size[:, None], questions)
        lower, upper = intersect(self._by_test(questions), self._by_balls(_reach(questions)))
        return lower * size, upper * size

    def _by_test(self, questions: Questions) -> Bounds:
        lost = 4 * epsilon() * _reach(questions) @ self.magnitude
        if (columns := self.columns) is not None:

            def unseen(phi: Array) -> Array:
                """The allowance for dropped columns, and 1 if a question depends on those."""
                given = phi, columns.scale, columns.null
                return jnp.stack([unseen_part(*given), working(~estimable(*given))])

            moved = questions.variation(unseen)
            allowance, unknown = unseen(questions.phi) + (0 if moved is None else moved)
            lost = jnp.where((unknown == 0) & (columns.resolved > 0), lost + allowance, jnp.inf)
            questions = jax.tree.map(lambda part: part * columns.kept, questions)
        lower, upper = self.test.bounds(questions, self.members)
        return lower - stop_gradient(lost), upper + stop_gradient(lost)

    def _by_balls(self, reach: Array) -> Bounds:
        """What the balls alone say, of a question that involves no free coefficient."""
        free = (reach * (1 - self.members.sum(axis=0)) != 0).any(axis=1)
        most = norm(reach[:, None] * self.members) @ self.radii * (1 + 8 * epsilon())
        return jnp.where(free, -jnp.inf, -most), jnp.where(free, jnp.inf, most)


def _reach(questions: Questions) -> Array:
    """The largest size of each entry of φ, over the set."""
    reach: Array = sum(jnp.abs(part) for part in questions if part is not None)  # type: ignore[assignment]
    return reach
