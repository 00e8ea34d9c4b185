"""The test that each noise model uses on replicates, and how many runs it needs.

Proof: docs/proofs/replicates.md.
"""

import abc
import dataclasses
import math
from fractions import Fraction
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import bdtr, stdtrit

from .._base.risk import check_draws, rejections
from .._core.advice import advise
from .._core.numerics import working
from .._core.order import Rank
from .._core.tree import is_traced
from .bounds import (
    LONG,
    Replicates,
    Table,
    order_table,
    split_tube,
    student_table,
    table_difference,
)
from .splits import Flipped, Relabelled, Splits

_ALL_UP_TO = 256  # width
"""By default, all the labellings are used if there are at most this many."""
_REJECTIONS_AND_M = {False: (9, 180), True: (3, 60)}  # width
"""The rejections wanted and the default m, for a short grid and a long one."""
_TAIL = 1e-3  # width
"""A point's normaliser is multiplied by Student's quantile at this level, for its number of values.
A point with few values then does not dominate the maximum."""


class Tested(NamedTuple):
    """A table, with the risk that it spent and its number of labellings."""

    table: Table
    risk: Fraction
    m: int = 0


class ReplicateTest(abc.ABC):
    """A simultaneous test for the centre of one group of runs, or for the difference of two."""

    assumption: str
    """What it assumes of the replicates, as the end of a sentence."""
    centre = "centre"
    """The name of what the band holds."""
    level = 0.5
    """The quantile of the runs that this centre is."""
    needs_symmetry = False
    """Whether skewed runs break the assumption."""
    unequal_groups = False
    """Whether it can compare two groups whose spreads differ."""
    shifted_groups = False
    """Whether it can compare two groups that are alike but for a shift, however small they are."""
    relabels = False
    """Whether it moves runs between two groups, and so needs them alike but for a shift."""
    resists_outliers = False
    """Whether it can compare any two groups, in a way that a few wild runs barely affect."""

    def why_wide(self, sizes: tuple[int, ...], points: int, risk: Fraction) -> str | None:
        """Advice, if groups of these sizes give a finite band that is very wide."""
        return None

    @abc.abstractmethod
    def least_risk(self, sizes: tuple[int, ...], points: int, risk: Fraction) -> Fraction:
        """The least risk at which groups of these sizes give a finite band; 1 if there is none."""

    @abc.abstractmethod
    def run(
        self, groups: tuple[Replicates, ...], risk: Fraction, m: int | None, key: Array
    ) -> Tested:
        """The bounds at the points. With too few runs they are infinite."""

    def needed(self, groups: int, points: int, risk: Fraction) -> int:
        """How many runs each group needs for a finite band."""
        most = 2
        while self.least_risk((most,) * groups, points, risk) > risk:
            most *= 2
        least = most // 2
        while most - least > 1:
            middle = (least + most) // 2
            enough = self.least_risk((middle,) * groups, points, risk) <= risk
            least, most = (least, middle) if enough else (middle, most)
        return most


class FlipTest(ReplicateTest):
    """The sign-flip test, inverted through one band for each split of the runs into halves."""

    assumption = "are independent, and each is as likely as its mirror image about the curve"
    unequal_groups = needs_symmetry = True

    def splits(self, sizes: tuple[int, ...], risk: Fraction) -> Splits:
        return Flipped(sizes)

    def least_risk(self, sizes: tuple[int, ...], points: int, risk: Fraction) -> Fraction:
        return self.splits(sizes, risk).least_risk

    def run(
        self, groups: tuple[Replicates, ...], risk: Fraction, m: int | None, key: Array
    ) -> Tested:
        sizes = tuple(len(group.offsets) for group in groups)
        splits, runs = self.splits(sizes, risk), sum(sizes)
        if splits.least_risk > risk:  # Student's table with no quantiles still has the estimate.
            table = student_table(groups, working(np.zeros(runs)))
            return Tested(Table(table.lower - np.inf, table.upper + np.inf, table.estimate), risk)
        long = len(groups[0].reference) > LONG
        drawn = rejections(risk, m, *_REJECTIONS_AND_M[long])[1]
        m = splits.count if splits.count <= max(drawn, 0 if m else _ALL_UP_TO) else drawn
        check_draws(m, max(runs, 128))
        order = (math.floor(risk * m) + 1) // 2
        # A point with too few values has no band, and must not raise the threshold of the others.
        counts = np.arange(runs + 1)
        freedom = np.maximum(counts - 2 * len(sizes), 1)
        enough = counts >= min(runs, len(sizes) * self.needed(len(sizes), 1, risk))
        inflation = working(np.where(enough, -stdtrit(freedom, _TAIL) / np.sqrt(freedom), 0))
        moves, rank = splits.draw(key, m), Rank.exactly(order)

        def tube(complete: bool) -> Table:
            exact = 4 * order + 2 if long and complete else m
            return split_tube(groups, moves, inflation, rank, exact=exact, complete=complete)

        if long and is_traced(groups):  # The shortcut of a long grid must apply under jit too.
            missing = jnp.array([jnp.isnan(group.offsets).any() for group in groups]).any()
            table = jax.lax.cond(missing, lambda: tube(False), lambda: tube(True))
        else:
            table = tube(all(group.complete for group in groups))
        return Tested(table, Fraction(2 * order - 1, m), m)


class ShiftTest(FlipTest):
    """The two-sample permutation test: runs change their group, instead of their sign."""

    assumption = "are independent, and those of both groups are alike but for a shift"
    needs_symmetry, relabels = False, True

    def splits(self, sizes: tuple[int, ...], risk: Fraction) -> Splits:
        return Relabelled(sizes, risk)


class StudentIntervals(ReplicateTest):
    """Student's interval at each point, with Bonferroni's correction."""

    assumption = "are independent, and at each point Gaussian about the curve with one variance"
    centre, shifted_groups, needs_symmetry = "mean", True, True

    def least_risk(self, sizes: tuple[int, ...], points: int, risk: Fraction) -> Fraction:
        return Fraction(sum(sizes) <= len(sizes))

    def why_wide(self, sizes: tuple[int, ...], points: int, risk: Fraction) -> str | None:
        freedom = sum(sizes) - len(sizes)
        now, later = -stdtrit([freedom, freedom + 2 * len(sizes)], float(risk) / (2 * points))
        if now < 1.5 * later:
            return None
        facts = {"freedom": freedom, "points": points, "now": now, "later": later}
        return advise("few degrees of freedom", count=" and ".join(map(str, sizes)), **facts)

    def run(
        self, groups: tuple[Replicates, ...], risk: Fraction, m: int | None, key: Array
    ) -> Tested:
        freedom = np.arange(sum(len(group.offsets) for group in groups)).clip(1)
        quantiles = -stdtrit(freedom, float(risk) / (2 * len(groups[0].reference)))
        return Tested(student_table(groups, working(quantiles * (1 + 1e-9))), risk)


@dataclasses.dataclass(frozen=True)
class OrderIntervals(ReplicateTest):
    """A pair of order statistics at each point of each group, with Bonferroni's correction."""

    level: float = 0.5
    resists_outliers = True
    assumption = "are independent, and at each point have the curve as that quantile"

    @property
    def centre(self) -> str:  # type: ignore[override]
        return "median" if self.level == 0.5 else f"{self.level:g} quantile"

    def least_risk(self, sizes: tuple[int, ...], points: int, risk: Fraction) -> Fraction:
        tail = max(self.level, 1 - self.level) ** min(sizes)
        return Fraction(min(1.0, 2 * len(sizes) * points * tail))

    def run(
        self, groups: tuple[Replicates, ...], risk: Fraction, m: int | None, key: Array
    ) -> Tested:
        alpha = float(risk) / (2 * len(groups) * len(groups[0].reference))
        tables = [self._intervals(group, alpha) for group in groups]
        return Tested(table_difference(*tables) if len(tables) > 1 else tables[0], risk)

    def _intervals(self, group: Replicates, alpha: float) -> Table:
        """Bounds at each point, each of which fails with probability at most alpha."""
        rows = np.arange(len(group.offsets) + 1)

        def outermost(chance: float) -> np.ndarray:
            """The largest r with P(at most r of the rows fall on that side) ≤ alpha."""
            least, most = np.full(len(rows), -1), rows
            while np.any(most - least > 1):
                middle = np.maximum((least + most) // 2, 0)
                rare = (bdtr(middle, rows, chance) <= alpha) & (middle < most)
                least, most = np.where(rare, middle, least), np.where(rare, most, middle)
            return least

        ranks = outermost(self.level), rows - 1 - outermost(1 - self.level), self.level * (rows - 1)
        return order_table(group, np.round(ranks).astype(np.int32))
