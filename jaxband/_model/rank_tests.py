"""The traits of the models that assume a group: sign flips, and groups that mix rows.

Proof: docs/proofs/whole.md.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from jax import Array

from .._base import checks, printing
from .._base.noise import AddedErrors, Simulation
from .._base.risk import DEFAULT_M, check_draws, rejections
from .._core.advice import advise
from .._core.numerics import AnyArray, Scalar, working
from .._core.order import Rank
from .._core.stages import pad
from .._core.status import warn
from .._core.tree import is_traced
from .._kernel.features.base import Features
from .._kernel.plan import Plan, larger_ridges, ridges, rough_ridge, tolerance_for, tube_share
from .._kernel.sample import Problem
from .._kernel.sets.across_windows import JointTest, Window, WindowStatistics, flip_statistics
from .._kernel.sets.confidence_set import ConfidenceSet
from .._kernel.sets.draws import transform_rows
from .._kernel.sets.flip_blocks import flip_blocks, uses_blocks
from .._kernel.sets.flips import Local, flip_signs
from .._kernel.sets.ranks import rank_draws
from .._kernel.sets.regression import Regression, Ridges
from .._kernel.sets.remainder import with_joint_remainder
from .._kernel.traits import Regresses, SpansWindows
from .._linear.flips import flip_region
from .._linear.region import Region
from .._linear.regression import Problem as LinearProblem
from .._linear.traits import FitsLinear
from .._pointwise import sign_flips
from .._pointwise.draws import QuestionTest
from .._pointwise.intervals import Intervals
from .._pointwise.traits import ForOneQuestion
from .._shapes.stretch_tests import SignTest, StretchTest
from .._shapes.traits import OnStretches
from .groups import (
    Permutations,
    assumption_of,
    check_rows,
    implied_by_group,
    label_index,
    labels_of,
)

_MAX_HELD = 2.5e8  # cost
_ROWS_FOR_BOTH = 200  # width
"""Rows per degree of freedom from which sign flips give an ellipsoid beside the tube."""
_COSTLY_DRAW, _FEW_DRAWS = 4e7, 100  # cost
"""With fewer draws a tube is on average no wider, but it varies more with the key."""
_LONG_SIGNAL, _DENSE_ROWS, _REJECTIONS_AND_M_WHEN_LONG = 500, 20, (3, 60)  # cost
"""From so many degrees of freedom, and rows for each, few draws are enough. The largest error over
many windows varies little between draws, and hardly any split is too sparse to give a band."""


def check_held(rows: int, features: int, advice: str = "too many rows") -> None:
    """Refuse too many rows for a model that must hold them all in memory."""
    if rows * features > _MAX_HELD:
        raise ValueError(advise(advice, numbers=rows * features, limit=_MAX_HELD))


def _least_clusters(risk: float) -> int:
    """The clusters that a finite band needs.

    Of c clusters, one draw in 2^(c − 1) flips all or none, and such a draw bounds nothing.
    """
    return 1 + math.ceil(math.log2(2 / risk))


def _stretches(labels: np.ndarray, t: np.ndarray) -> float:
    """About how many clusters, side by side, it takes to span the domain. NaN marks absent rows."""
    low, high = np.full((2, labels.max() + 1), np.nan)
    np.fmin.at(low, labels, t)
    np.fmax.at(high, labels, t)
    return max(1.0, 1.5 / (float(np.nanmedian(high - low)) + 1e-9))


class _RankTest(Regresses):
    """The rank test for any group."""

    distribution_free = True

    def __init__(self, noise: Any) -> None:
        super().__init__(noise)
        self.group, self.labels = noise.group, labels_of(noise.group)

    @property
    def tolerance(self) -> float:
        return tolerance_for(self.noise.noise_scale)

    def row_indexes(self) -> dict[str, Any]:
        return {"labels": checks.with_index(label_index(self.group))}

    def refusal(self, axes: int, direct: bool, in_sequence: bool) -> str | None:
        return "an input chosen from earlier y gives their noise away" if in_sequence else None

    def plan(self, risk: Fraction, m: int | None, tube: bool, rows: int, freedom: float) -> Plan:
        q, m = rejections(risk, m, 4, DEFAULT_M)
        return Plan(Fraction(q, m), m, Fraction(q, m))

    def _check_sizes(self, problem: Problem, plan: Plan) -> None:
        check_rows(self.group, problem.length)
        check_draws(plan.m, problem.sample.features.size**2)

    def _ridges(self, problem: Problem, plan: Plan, scale: Scalar) -> Ridges:
        self._check_sizes(problem, plan)
        return ridges(self.noise.noise_scale, problem.sample, plan, scale)

    def assumption(self) -> str:
        return assumption_of(self.group)

    def simulation(self, scale: float) -> Simulation:
        return AddedErrors("normal", min(scale, float(self.noise.std_bound or scale)))


class _Flips(_RankTest, SpansWindows, FitsLinear, ForOneQuestion):
    """Sign flips of rows or of clusters. The rows can be streamed, and each node gets a bound."""

    longest_whole, splits_rows = 128, True

    def plan(self, risk: Fraction, m: int | None, tube: bool, rows: int, freedom: float) -> Plan:
        if not tube:
            return super().plan(risk, m, tube, rows, freedom)
        q, m = rejections(risk, m, 10, DEFAULT_M)
        # With few rows the ellipsoid that the tube implies is smaller than the rank test's.
        both = q > 1 and rows >= _ROWS_FOR_BOTH * freedom
        share = tube_share(q) if both else q
        odd = share - 1 + share % 2  # The tube's risk is (2k − 1)/m, for a whole k.
        spent = q if both else odd
        return Plan(Fraction(spent, m), m, Fraction(spent - odd, m), Fraction(odd, m))

    def fewer_draws(
        self, risk: Fraction, features: Features, rows: int, freedom: float
    ) -> int | None:
        costly = features.resolved and features.size**2 * features.nodes > _COSTLY_DRAW
        return (
            max(_FEW_DRAWS, math.ceil(1 / risk))
            if costly and rows < _ROWS_FOR_BOTH * freedom
            else None
        )

    def _flip(
        self, problem: Problem, plan: Plan, chosen: Ridges, key: Array, for_tube: bool
    ) -> tuple[Regression, Local | None]:
        """The regression with its draws of signs, and if `for_tube` the noise's local size."""
        sample, nodes, length, rough = problem[:4]
        clusters = pad(self._checked_clusters(plan), len(sample.rows.y))
        if rough:
            sample = with_joint_remainder(sample)
        elif plan.tube and clusters is None and uses_blocks(length, sample.features.size):
            return flip_blocks(sample, nodes, chosen, key, m=plan.m)
        options: Any = {"capped": bool(plan.ellipsoid), "clustered": clusters is not None}
        wanted = nodes if for_tube else None
        return flip_signs(sample, clusters, wanted, chosen, key, m=plan.m, **options)

    def confidence_set(
        self, problem: Problem, plan: Plan, scale: Scalar, key: Array
    ) -> ConfidenceSet:
        chosen = self._ridges(problem, plan, scale)
        regression, local = self._flip(problem, plan, chosen, key, bool(plan.tube))
        rejected = plan.rank(plan.ellipsoid) if plan.ellipsoid else None
        third = rough_ridge(chosen, self.noise.noise_scale) if problem.rough else None
        gain = working(np.ones(plan.m - 1))
        return rank_draws(
            regression, gain, None, problem.nodes, local, rejected, plan.tube_rank, third
        )

    def question_test(
        self, problem: Problem, risk: Fraction, m: int | None, scale: Scalar, key: Array
    ) -> QuestionTest:
        plan = self.plan(risk, m, True, 0, 1)
        chosen = self._ridges(problem, plan, scale)
        regression = self._flip(problem, plan, chosen, key, False)[0]
        larger = larger_ridges(chosen, self.noise.noise_scale, problem.rough)
        return sign_flips.of_features(regression, larger, rank=int(plan.tube_rank.k))

    def joint_test(
        self, problem: Problem, plan: Plan, scale: Scalar, key: Array
    ) -> tuple[Any, JointTest]:
        self._check_sizes(problem, plan)
        clusters = self._checked_clusters(plan)

        def statistics(window: Window) -> WindowStatistics:
            chosen = ridges(self.noise.noise_scale, window.sample, plan, scale)
            return flip_statistics(
                window, problem.nodes, chosen, key, m=plan.m, clustered=clusters is not None
            )

        flip_ids = problem.sample.places if clusters is None else clusters
        return flip_ids, JointTest(statistics, Rank.exactly(int(plan.tube_rank.k)))

    def linear_plan(self, risk: Fraction, m: int | None) -> Plan:
        plan = self.plan(risk, m, True, 0, 1)
        self._checked_clusters(plan)
        return plan

    def linear_region(self, problem: LinearProblem, labels: Any, plan: Plan, key: Array) -> Region:
        check_draws(plan.m, 4 * problem.design.size**2)
        return flip_region(problem, labels, key, Rank.exactly(int(plan.tube_rank.k)), m=plan.m)

    def linear_intervals(
        self, problem: LinearProblem, labels: Any, plan: Plan, key: Array
    ) -> Intervals:
        rank = int(plan.tube_rank.k)
        return sign_flips.of_linear_model(problem, labels, key, m=plan.m, rank=rank)

    def _checked_clusters(self, plan: Plan) -> AnyArray | None:
        """Each row's cluster, if rows flip together. It warns if the clusters are too few."""
        return None


class RowSigns(_Flips, OnStretches):
    """Sign flips of single rows. The curve is then each row's median."""

    diagnostics = ("lack_of_fit", "serial_correlation", "skew")

    def draws_in_windows(self, risk: Fraction, rows: int, freedom: float) -> int | None:
        long = freedom >= _LONG_SIGNAL and rows >= _DENSE_ROWS * freedom
        return rejections(risk, None, *_REJECTIONS_AND_M_WHEN_LONG)[1] if long else None

    def stretch_test(self) -> StretchTest:
        return SignTest(0.5)


class ClusterSigns(_Flips):
    """Sign flips of whole clusters, within which the rows may be dependent."""

    diagnostics = ("lack_of_fit",)
    too_few = "few clusters"  # The advice when there are too few clusters.
    alternatives = ()  # The other models would take the rows of a cluster to be independent.

    def caption(self) -> str:
        return "independent clusters with symmetric noise"

    def independent_units(self, rows: int, span: float) -> float:
        return len(np.unique(self.labels))

    def clusters(self, rows: int) -> np.ndarray:
        return np.asarray(self.labels)

    def notes(self, rows: int) -> list[str]:
        return self.advice(0.95, 1.0, np.zeros(rows)) if np.size(self.labels) == rows else []

    def flip_labels(self, rows: int) -> Any:
        check_rows(self.group, rows)
        return self.labels

    def _checked_clusters(self, plan: Plan) -> AnyArray:
        if not is_traced(self.labels):
            count, needed = len(np.unique(self.labels)), _least_clusters(float(plan.risk))
            if count < needed - 1:
                warn(advise(self.too_few, count=count, needed=f"{needed} or more"))
        return self.labels

    def advice(self, confidence: float, freedom: float, t: np.ndarray) -> list[str]:
        stretches = min(freedom, _stretches(np.asarray(self.labels), t))
        count = len(np.unique(self.labels))
        needed = round(_least_clusters(1 - confidence) * stretches)
        return [advise("few clusters", count=count, needed=needed)] if count < needed else []


class Mixing(_RankTest):
    """A group that mixes rows, such as permutations. All rows must be in memory at once."""

    takes_padding, rows_per_degree = False, 30
    alternatives = ("Quantile", "Symmetric", "Gaussian")

    def __init__(self, noise: Any) -> None:
        super().__init__(noise)
        self.diagnostics = ("lack_of_fit", "serial_correlation", *implied_by_group(self.group))
        self.hides_mean = isinstance(self.group, Permutations)

    def plan(self, risk: Fraction, m: int | None, tube: bool, rows: int, freedom: float) -> Plan:
        if self.noise.std_bound is None:
            return super().plan(risk, m, tube, rows, freedom)
        q, m = rejections(risk / 2, m, 4, DEFAULT_M)
        return Plan(risk, m, Fraction(q, m), mean=risk - Fraction(q, m))

    def confidence_set(
        self, problem: Problem, plan: Plan, scale: Scalar, key: Array
    ) -> ConfidenceSet:
        (sample, nodes, n), chosen = problem[:3], self._ridges(problem, plan, scale)
        check_held(n, sample.features.size)
        mean_bound: Scalar = math.inf
        if self.noise.std_bound is not None:  # Chebyshev's inequality for the mean of the noise.
            mean_bound = self.noise.std_bound / scale / float(n * plan.mean) ** 0.5
        regression, gain, mean = transform_rows(
            sample, self.group, chosen.small, working(mean_bound), key, m=plan.m
        )
        return rank_draws(
            regression, gain, mean, nodes, None, plan.rank(plan.ellipsoid), plan.tube_rank
        )

    def assumption(self) -> str:
        if (bound := self.noise.std_bound) is None:
            return super().assumption()
        moments = (
            f"uncorrelated, with mean zero and standard deviation at most {printing.exact(bound)}"
        )
        return f"{super().assumption()}, {moments}"

    def strata(self, rows: int) -> np.ndarray:
        return super().strata(rows) if self.labels is None else np.asarray(self.labels)

    def advice(self, confidence: float, freedom: float, t: np.ndarray) -> list[str]:
        return [advise("unknown level")] if self.hides_mean and self.noise.std_bound is None else []
