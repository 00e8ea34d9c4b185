"""Intervals for the centre of one number from each run, or for the difference of two groups.

Proof: docs/proofs/pointwise.md, "Replicates".
"""

import abc
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from .._core.fields import expect
from .._core.numerics import AnyArray, Bounds, epsilon, finite, root
from .._core.order import greater, kth_largest_of_many
from .._core.tree import Node, static
from .._linear.basis import power_of_two


class Numbers(NamedTuple):
    """Each run's answer (rows) to each question (columns), which is within value ± radius."""

    value: Array  # 0 where a run has none
    radius: Array
    present: Array  # 1 where it has one, and otherwise 0

    @staticmethod
    def of(bounds: Bounds, present: Array) -> "Numbers":
        lower, upper = (jnp.where(present, finite(bound), 0) for bound in bounds)
        rounding = (8 + len(lower)) * epsilon() * stop_gradient(jnp.abs(lower) + jnp.abs(upper))
        radius = jnp.abs(upper - lower) / 2 + rounding
        return Numbers(lower / 2 + upper / 2, radius, present.astype(lower.dtype))

    def means(self, members: Array) -> "Numbers":
        """The mean of each set of runs. `members` has a row of 0 and 1 for each set."""
        counts = members @ self.present
        value, radius = (members @ part / jnp.maximum(counts, 1) for part in self[:2])
        return Numbers(value, radius, jnp.minimum(counts, 1))

    def less(self, other: "Numbers") -> "Numbers":
        both = self.present * other.present
        return Numbers(both * (self.value - other.value), both * (self.radius + other.radius), both)

    def contrast(self, first: Array) -> "Numbers":
        """The mean of the runs that are marked as `first`, less that of the others."""
        return self.means(first).less(self.means(1 - first))


class RunTest(Node, abc.ABC):
    """An exact test for one question."""

    @abc.abstractmethod
    def bounds(self, numbers: Numbers, groups: Array) -> Bounds:
        """The intervals. `groups` has a row of 0 and 1 for the runs of each group."""

    def usable_runs(self, numbers: Numbers, groups: Array) -> Array:
        """For each question, how many runs each group has at least. No draw changes that number."""
        return (groups @ numbers.present).min(axis=0)

    @property
    @abc.abstractmethod
    def draws(self) -> int:
        """How many numbers it computes for each question, besides those of the runs."""

    @abc.abstractmethod
    def check(self, sizes: tuple[int, ...]) -> None:
        """Refuse a saved test that is not for groups of these sizes."""


def _inverted(observed: Numbers, moved: Numbers, share: Array, rank: int) -> Bounds:
    """The centres θ at which `rank` draws have a statistic at least as large as the observed one.

    That is |D − θ| for the observed estimate D, and |moved + share·(D − θ)| for a draw, with
    |share| ≤ 1. So each draw accepts one interval around D.
    """
    known = (jnp.abs(share) < 1) & (moved.present > 0) & (observed.present > 0)
    radius, ends = observed.radius + moved.radius, []
    for sign in (-1, 1):
        slope = jnp.where(known, 1 + sign * share, 1)
        ends.append(
            jnp.hstack([radius - sign * moved.value, radius + sign * moved.value])
            / jnp.tile(slope, 2)
        )
    reach = jnp.where(jnp.tile(known, 2), greater(*ends), jnp.inf)
    below, above = jnp.split(kth_largest_of_many(reach, rank), 2)
    return observed.value[0] - below, observed.value[0] + above


class SignFlipTest(RunTest):
    """Fisher's test of the mean, with Hartigan's inversion of it.

    With two groups each run of the smaller is first matched with one or more of the larger, and the
    test is of the differences within those sets.
    """

    flips: AnyArray  # (draws, sets): 1 where a set changes its sign
    sets: AnyArray  # (runs,): the set of each run
    rank: int = static()

    @property
    def draws(self) -> int:
        return len(self.flips)

    def _of_sets(self, numbers: Numbers, groups: Array) -> Numbers:
        if len(groups) == 1:
            return numbers
        members = self.sets == jnp.arange(self.flips.shape[1])[:, None]
        return numbers.means(members * groups[0]).less(numbers.means(members * groups[1]))

    def usable_runs(self, numbers: Numbers, groups: Array) -> Array:
        return self._of_sets(numbers, groups).present.sum(axis=0)

    def bounds(self, numbers: Numbers, groups: Array) -> Bounds:
        numbers, signs = self._of_sets(numbers, groups), 1.0 - 2 * self.flips
        observed = numbers.means(jnp.ones((1, len(numbers.value))))
        count = jnp.maximum(numbers.present.sum(axis=0), 1)
        moved = signs @ (numbers.value - numbers.present * observed.value) / count
        share = signs @ numbers.present / count
        return _inverted(observed, observed._replace(value=moved), share, self.rank)

    def check(self, sizes: tuple[int, ...]) -> None:
        whole = self.flips.shape[1] == min(sizes) and len(self.sets) == sum(sizes)
        expect(whole and self.rank <= self.draws, "a sign for each run")


class PermutationTest(RunTest):
    """The two-sample permutation test of a shift, with the difference of means as its statistic."""

    in_first: AnyArray  # (draws, runs): 1 where a run is put in the first group
    rank: int = static()

    @property
    def draws(self) -> int:
        return len(self.in_first)

    def usable_runs(self, numbers: Numbers, groups: Array) -> Array:
        # A relabelling changes each group's own count, so this must rest on their total.
        return numbers.present.sum(axis=0) - groups.sum(axis=1).max()

    def bounds(self, numbers: Numbers, groups: Array) -> Bounds:
        labels, present = jnp.asarray(self.in_first, groups.dtype), numbers.present
        centred = numbers.value - present * (groups.T @ numbers.means(groups).value)
        moved = numbers._replace(value=centred).contrast(labels)
        share = numbers._replace(value=present * groups[0][:, None]).contrast(labels).value
        return _inverted(numbers.contrast(groups[:1]), moved, share, self.rank)

    def check(self, sizes: tuple[int, ...]) -> None:
        whole = len(sizes) == 2 and self.in_first.shape[1] == sum(sizes)
        expect(whole and self.rank <= self.draws, "a label for each run")


class StudentTest(RunTest):
    """Student's interval, with a pooled variance if there are two groups."""

    quantiles: Array  # indexed by degrees of freedom

    @property
    def draws(self) -> int:
        return 1

    def bounds(self, numbers: Numbers, groups: Array) -> Bounds:
        means, counts = numbers.means(groups), groups @ numbers.present
        centre = numbers.contrast(groups[:1]) if len(groups) > 1 else means
        freedom = jnp.sum(counts - 1, axis=0)
        parts = jnp.stack(
            [numbers.value - numbers.present * (groups.T @ means.value), numbers.radius]
        )
        unit = power_of_two(jnp.abs(parts).max(axis=(0, 1)))
        length = unit * root(jnp.sum((parts / unit) ** 2, axis=1)).sum(axis=0)
        factor = jnp.sqrt(jnp.sum(1 / jnp.maximum(counts, 1), axis=0) / jnp.maximum(freedom, 1))
        half = self.quantiles[jnp.maximum(freedom, 0).astype(jnp.int32)] * length * factor
        half = jnp.where((freedom > 0) & (centre.present[0] > 0), half + centre.radius[0], jnp.inf)
        return centre.value[0] - half, centre.value[0] + half

    def check(self, sizes: tuple[int, ...]) -> None:
        expect(len(self.quantiles) == sum(sizes), "a quantile for each number of runs")
