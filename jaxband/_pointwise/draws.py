"""The interval for one linear question, from the draws of a test.

The simultaneous band takes each draw's largest error over all of its targets. Here the only target
is the question itself. Proof: docs/proofs/pointwise.md, "One question".
"""

import abc
import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from .._core.fields import expect
from .._core.numerics import Bounds, intersect, root, working
from .._core.order import greater, kth_largest_of_many
from .._core.tree import Node, static
from .._kernel.sets.forms import quadratic_forms

_T = TypeVar("_T")


class Questions(NamedTuple):
    """For each query the question φ·a, or else a set of nearby questions.

    The set holds φ + s·slide + Δ, for every |s| ≤ 1 and every Δ whose entries are within ±box. Its
    bounds contain the interval of each of its members.
    """

    phi: Array  # (queries, coefficients), and so are the others
    slide: Array | None = None
    box: Array | None = None

    def variation(self, sizes: Callable[[Array], _T]) -> _T | None:
        """How much each of some seminorms can differ from its value at φ, within the set.

        `sizes` gives those seminorms, with the questions along their last axis.
        """
        if self.slide is None or (box := self.box) is None:
            return None
        count = len(self.slide)
        both = sizes(jnp.concatenate([self.slide, jnp.eye(box.shape[1])]))
        found: _T = jax.tree.map(lambda size: size[..., :count] + size[..., count:] @ box.T, both)
        return found

    @property
    def involved(self) -> Array:
        """Which coefficients any of the questions depends on."""
        return functools.reduce(jnp.logical_or, (part != 0 for part in self if part is not None))


class QuestionTest(Node, abc.ABC):
    """A test that gives an interval for any one linear question about the coefficients."""

    @abc.abstractmethod
    def bounds(self, questions: Questions, members: Array) -> Bounds:
        """Each query's interval. `members` has a row of 0 and 1 for each ball of coefficients."""

    @property
    @abc.abstractmethod
    def width(self) -> int:
        """About how many numbers one question holds at a time."""

    @abc.abstractmethod
    def check(self) -> None:
        """Refuse a saved test whose arrays do not fit together."""


class _Measures(NamedTuple):
    """Some draws (rows) at some questions (columns). Each is linear in φ, or a seminorm of it."""

    middle: Array
    gap: Array
    deviation: Array
    bias: Array
    gap_bias: Array
    joint_bias: Array  # the most that the two biases can add up to, for any one curve


class RidgeDraws(Node):
    """The draws at one ridge. An array whose first axis has length 1 serves every draw.

    With ψ = R⁻ᵀφ, a draw estimates φ·a by φ·coefficients + ψ·shift. Twice its error is a noise
    part, plus at most the bias and `slack` standard deviations. The noise part is compared with
    ψ·gap, which may be off by the gap's bias and `margin` standard deviations.
    """

    inverse: Array  # R⁻¹
    coefficients: Array
    shifts: Array  # (draws, r)
    gaps: Array  # (draws, r)
    variance: Array  # (draws, r, r): the quadratic form in ψ whose root is the standard deviation
    bias: Array | None  # (draws, r, r): times ψ, a vector whose norms on the balls add to the bias
    gap_bias: Array | None  # likewise
    slack: Array  # (draws,)
    margin: Array  # (draws,)
    usable: Array  # (draws,): 0 for a draw that bounds nothing at this ridge
    factor: Array  # on the standard deviation, in the maximum over the ridges; h in the proof

    def measure(self, phi: Array, members: Array) -> _Measures:
        """All that the bounds need to know of each question."""
        psi = phi @ self.inverse

        def on_balls(vectors: Array) -> Array:
            return root(members @ vectors**2).sum(axis=1)

        bias = gap_bias = joint_bias = jnp.zeros((1, len(phi)))
        if self.bias is not None:
            bias = joint_bias = on_balls(own := self.bias @ psi.T)
        if self.gap_bias is not None:
            gap_bias = on_balls(other := self.gap_bias @ psi.T)
            joint_bias = greater(on_balls(own + other), on_balls(own - other))
        return _Measures(
            phi @ self.coefficients + self.shifts @ psi.T,
            self.gaps @ psi.T,
            root(quadratic_forms(psi)(self.variance)),
            bias,
            gap_bias,
            joint_bias,
        )


class _Terms(NamedTuple):
    """One ridge's part in each draw's interval, which is centred on `middle`.

    The threshold T is the largest excess/scale over the ridges. If this ridge sets it, the interval
    has the width `alone`. If another does, the width is T·scale + bias.
    """

    middle: Array
    alone: Array
    scale: Bounds
    bias: Array
    excess: Array
    usable: Array

    @staticmethod
    def of(draws: RidgeDraws, questions: Questions, members: Array) -> "_Terms":
        found = draws.measure(questions.phi, members)
        moved = questions.variation(
            lambda phi: jax.tree.map(jnp.abs, draws.measure(phi, members))
        ) or _Measures(*jnp.zeros(len(found)))
        least, most = found.deviation - moved.deviation, found.deviation + moved.deviation
        gap = jnp.abs(found.gap) + moved.gap + draws.margin[:, None] * most
        slack = draws.slack[:, None] * most + 2 * moved.middle
        alone = gap + found.joint_bias + moved.joint_bias + slack
        # The statistic discounts as much of the gap as its bias could explain, and the interval
        # widens by that amount. Otherwise a large ridge would set the maximum on precise data.
        excess = gap - greater(found.gap_bias - moved.gap_bias, 0)
        bias = found.bias + moved.bias + 2 * (found.gap_bias + moved.gap_bias) + slack
        usable, scale = draws.usable[:, None] > 0, (draws.factor * least, draws.factor * most)
        return _Terms(found.middle, alone, scale, bias, jnp.where(usable, excess, 0), usable)

    def interval(self, others: list["_Terms"]) -> Bounds:
        """Each draw's interval, whichever of this ridge and the `others` sets the threshold."""
        width, known = self.alone, self.usable
        for other in others:
            positive = other.scale[0] > 0
            ratio = greater(other.excess, 0) / jnp.where(positive, other.scale[0], 1)
            width = greater(width, ratio * self.scale[1] + self.bias)
            known = known & (positive | (other.excess <= 0))
        half = jnp.where(known, width / 2, jnp.inf)
        return self.middle - half, self.middle + half


class DrawnTest(QuestionTest):
    """Each draw gives an interval, and the true answer lies in at least `rank` of them."""

    ridges: tuple[RidgeDraws, ...]
    rank: int = static()
    absent: Array | None = None  # (draws, r): 1 for a coefficient that the draw does not estimate

    @property
    def count(self) -> int:
        """The number of draws."""
        return len(self.ridges[0].usable)

    @property
    def width(self) -> int:
        return 8 * self.count + self.ridges[-1].variance[..., 0].size

    def bounds(self, questions: Questions, members: Array) -> Bounds:
        terms = [_Terms.of(draws, questions, members) for draws in self.ridges]
        intervals = (own.interval([each for each in terms if each is not own]) for own in terms)
        lower, upper = functools.reduce(intersect, intervals)
        ends = jnp.hstack([-lower, upper])
        if self.absent is not None:
            unseen = jnp.tile(self.absent @ working(questions.involved).T > 0, 2)
            ends = jnp.where(unseen, jnp.inf, ends)
        below, above = jnp.split(kth_largest_of_many(ends, self.rank), 2)
        return -below, above

    def check(self) -> None:
        for each in self.ridges:
            matrices = each.variance, each.bias, each.gap_bias
            arrays = each.shifts, each.gaps, *matrices, each.slack, each.margin, self.absent
            counts = {len(array) for array in arrays if array is not None}
            expect(counts <= {1, self.count} and len(each.usable) == self.count, "whole draws")
            expect(each.gap_bias is None or each.bias is not None, "both biases")
        expect(self.rank <= self.count and len(self.ridges) <= 3, "a rank among the draws")
