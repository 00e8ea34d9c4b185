"""How each kind of noise bounds replicated curves, and how many curves that takes."""

import dataclasses
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from jax import Array
from scipy.special import bdtr, stdtrit

from .._base.risk import check_draws, rejections
from .._core.numerics import working
from .._core.order import Rank
from .bounds import LONG, Replicates, Table, order_table, split_tube, student_table
from .splits import Flipped, Relabelled, Splits

_ALL_UP_TO = 256  # width
"""By default, so few labellings are all used."""
_REJECTIONS_AND_M = {False: (9, 180), True: (3, 60)}  # width
"""The rejections wanted and the default m, for a short grid and a long one."""
_TAIL = 1e-3  # width
"""Points with fewer curves are handicapped by Student's quantile at this level."""


class Tested(NamedTuple):
    """A table, with the risk that it spent and its number of labellings."""

    table: Table
    risk: Fraction
    m: int = 0


class ReplicateTest:
    """For one group of curves, or for two."""

    assumption: str
    """Of the replicates, in plain words."""
    centre: str
    """What the band holds."""
    needs_symmetry = False
    """Whether skewed replicates break the assumption."""
    unequal_groups = shifted_groups = False
    """Whether it serves two groups: of any spreads; or that are alike but for a shift."""

    def least_risk(self, sizes: tuple[int, ...], points: int, risk: Fraction) -> Fraction:
        """The least at which groups of these sizes give a finite band; 1 if there is none."""
        raise NotImplementedError

    def run(
        self, groups: tuple[Replicates, ...], risk: Fraction, m: int | None, key: Array
    ) -> Tested:
        """With too few curves the table is infinite."""
        raise NotImplementedError

    def needed(self, groups: int, points: int, risk: Fraction) -> int:
        """How many curves each group needs."""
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
    """The split-half tube."""

    assumption = "are independent, and each is as likely as its mirror image about the curve"
    centre, unequal_groups, needs_symmetry = "centre", True, True

    def splits(self, sizes: tuple[int, ...], risk: Fraction) -> Splits:
        return Flipped(sizes)

    def least_risk(self, sizes: tuple[int, ...], points: int, risk: Fraction) -> Fraction:
        return self.splits(sizes, risk).least_risk

    def run(
        self, groups: tuple[Replicates, ...], risk: Fraction, m: int | None, key: Array
    ) -> Tested:
        sizes = tuple(len(group.offsets) for group in groups)
        splits, curves = self.splits(sizes, risk), sum(sizes)
        if splits.least_risk > risk:  # Student's table with no quantiles still has the estimate.
            table = student_table(groups, working(np.zeros(curves)))
            return Tested(Table(table.lower - np.inf, table.upper + np.inf, table.estimate), risk)
        long = len(groups[0].reference) > LONG
        drawn = rejections(risk, m, *_REJECTIONS_AND_M[long])[1]
        m = splits.count if splits.count <= max(drawn, 0 if m else _ALL_UP_TO) else drawn
        check_draws(m, max(curves, 128))
        order = (math.floor(risk * m) + 1) // 2
        # A point with too few curves has no band, and must not set the others' threshold.
        freedom = np.maximum(np.arange(curves + 1) - 2 * len(sizes), 1)
        enough = np.arange(curves + 1) >= min(curves, len(sizes) * self.needed(len(sizes), 1, risk))
        handicap = working(enough * -stdtrit(freedom, _TAIL) / np.sqrt(freedom))
        exact = 4 * order + 2 if long and all(group.whole for group in groups) else m
        rank = Rank(np.int32(order), order * (order <= 10))
        table = split_tube(groups, splits.draw(key, m), handicap, rank, exact=exact)
        return Tested(table, Fraction(2 * order - 1, m), m)


class ShiftTest(FlipTest):
    """The same tube, with relabelling in the place of flips."""

    assumption = "are independent, and those of both groups are alike but for a shift"
    centre, needs_symmetry = "shift", False

    def splits(self, sizes: tuple[int, ...], risk: Fraction) -> Splits:
        return Relabelled(sizes, risk)


class StudentIntervals(ReplicateTest):
    """At each point, by the union bound."""

    assumption = "are independent, and at each point Gaussian about the curve with one variance"
    centre, shifted_groups, needs_symmetry = "mean", True, True

    def least_risk(self, sizes: tuple[int, ...], points: int, risk: Fraction) -> Fraction:
        return Fraction(sum(sizes) <= len(sizes))

    def run(
        self, groups: tuple[Replicates, ...], risk: Fraction, m: int | None, key: Array
    ) -> Tested:
        freedom = np.arange(sum(len(group.offsets) for group in groups)).clip(1)
        quantiles = -stdtrit(freedom, float(risk) / (2 * len(groups[0].reference)))
        return Tested(student_table(groups, working(quantiles * (1 + 1e-9))), risk)


@dataclasses.dataclass(frozen=True)
class OrderIntervals(ReplicateTest):
    """Order statistics at each point, by the union bound."""

    level: float
    assumption = "are independent, and at each point have the curve as that quantile"

    @property
    def centre(self) -> str:  # type: ignore[override]
        return "median" if self.level == 0.5 else f"{self.level:g} quantile"

    def least_risk(self, sizes: tuple[int, ...], points: int, risk: Fraction) -> Fraction:
        return Fraction(min(1.0, 2 * points * max(self.level, 1 - self.level) ** sizes[0]))

    def run(
        self, groups: tuple[Replicates, ...], risk: Fraction, m: int | None, key: Array
    ) -> Tested:
        (group,), level = groups, float(risk) / (2 * len(groups[0].reference))
        rows = np.arange(len(group.offsets) + 1)

        def outermost(chance: float) -> np.ndarray:
            """The largest r with P(at most r of the rows fall on that side) ≤ level."""
            least, most = np.full(len(rows), -1), rows
            while np.any(most - least > 1):
                middle = np.maximum((least + most) // 2, 0)
                rare = (bdtr(middle, rows, chance) <= level) & (middle < most)
                least, most = np.where(rare, middle, least), np.where(rare, most, middle)
            return least

        ranks = outermost(self.level), rows - 1 - outermost(1 - self.level), self.level * (rows - 1)
        return Tested(order_table(group, np.round(ranks).astype(np.int32)), risk)
