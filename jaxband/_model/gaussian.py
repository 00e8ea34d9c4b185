"""Gaussian and sub-Gaussian noise: stronger assumptions, for small samples.

Proof: docs/proofs/whole.md.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from jax import Array

from .._base import checks, printing
from .._base.choice import traced
from .._base.flag import Flag
from .._base.noise import (
    AddedErrors,
    Noise,
    NoiseTraits,
    Simulation,
    noise_scale_field,
)
from .._base.risk import check_draws, rejections
from .._core.advice import advise
from .._core.fields import real
from .._core.numerics import AnyArray, Scalar, namespace, working
from .._kernel.plan import Plan, larger_ridges, ridges, tolerance_for, tube_share
from .._kernel.sample import Problem
from .._kernel.sets import across_windows as windows
from .._kernel.sets import gaussian
from .._kernel.sets.across_windows import JointTest, Window, WindowStatistics
from .._kernel.sets.confidence_set import ConfidenceSet
from .._kernel.sets.mixtures import Mixture
from .._kernel.sets.regression import Regression
from .._kernel.sets.remainder import with_joint_remainder
from .._kernel.traits import BoundsNorm, SpansWindows
from .._linear import known_tails
from .._linear.region import Region
from .._linear.regression import Problem as LinearProblem
from .._linear.traits import FitsLinear
from .._pointwise import known_tails as one_question
from .._pointwise.draws import QuestionTest
from .._pointwise.intervals import Intervals
from .._pointwise.traits import ForOneQuestion
from .._replicates.procedures import ReplicateTest, StudentIntervals
from .._replicates.traits import OnReplicates
from .._shapes.stretch_tests import StretchTest, StudentTest, TailTest
from .._shapes.traits import OnStretches

_DEFAULT_DRAWS = 1000  # width
_SIMULATED_ROWS = 400  # width


_LONGEST_WHOLE = 400  # width
"""One regression of all rows is cheap for these models, so only longer signals use windows."""


class Gaussian(Noise, eq=True):
    """Independent Gaussian noise with one unknown variance.

    A simulated rank test of studentised statistics, valid for any number of rows. Its
    probability is over the key too: with a small `m`, one fixed key can cover less often. With
    weights w, each row's variance must be that one variance over its w.

    Args:
        noise_scale: As for `Symmetric`.

    Example:
        >>> few = np.sin(6 * x[::10]) + np.random.default_rng(0).normal(0, 0.1, 20)
        >>> lower, upper = jb.fit(x[::10], few, space, jb.Gaussian())(0.5)
        >>> bool(upper - lower < 0.5)
        True
    """

    noise_scale: Scalar | None = noise_scale_field()

    _flags = (Flag("--noise", choices=("gaussian",)),)

    def __post_init__(self) -> None:
        self._set(noise_scale=checks.optional_positive("noise_scale", self.noise_scale))

    @classmethod
    def _examples(cls, rows: int) -> Sequence[Noise]:
        return [cls()]

    def _traits(self) -> NoiseTraits:
        return _GaussianTraits(self)


def _jointly(problem: Problem) -> Problem:
    """The problem with a rough kernel's remainder bounded over all the rows together."""
    return (
        problem._replace(sample=with_joint_remainder(problem.sample)) if problem.rough else problem
    )


def _simulated(
    problem: Problem, ridge: Array, m: int, key: Array
) -> tuple[Regression, tuple[Array, Array]]:
    """The regression, and m − 1 simulated copies of its sums for standard Gaussian noise."""
    sample = problem.sample
    check_draws(m, sample.features.size)
    if problem.length <= max(_SIMULATED_ROWS, 8 * sample.features.size):
        return gaussian.regress_and_simulate(sample, ridge, key, m=m)
    regression = gaussian.regress_sample(sample, ridge)
    return regression, gaussian.simulate_sums(regression, key, m=m)


class _GaussianTraits(
    SpansWindows, BoundsNorm, OnStretches, OnReplicates, FitsLinear, ForOneQuestion
):
    diagnostics = ("lack_of_fit", "serial_correlation", "skew", "unequal_spread", "heavy_tails")
    longest_whole, simulates, follows_outliers = _LONGEST_WHOLE, True, True
    rows_per_degree = 3

    @property
    def tolerance(self) -> float:
        return tolerance_for(self.noise.noise_scale)

    def plan(self, risk: Fraction, m: int | None, tube: bool, rows: int, freedom: float) -> Plan:
        q, m = rejections(risk, m, 20, _DEFAULT_DRAWS)
        share = tube_share(q) if tube else 0
        return Plan(Fraction(q, m), m, Fraction(q - share, m), Fraction(share, m))

    def confidence_set(
        self, problem: Problem, plan: Plan, scale: Scalar, key: Array
    ) -> ConfidenceSet:
        small, large = ridges(self.noise.noise_scale, problem.sample, plan, scale)
        regression, simulated = _simulated(problem, small, plan.m, key)
        ranks = plan.rank(plan.ellipsoid), plan.rank(plan.tube) if plan.tube else None
        return gaussian.rank_simulations(regression, simulated, problem.nodes, large, *ranks)

    def question_test(
        self, problem: Problem, risk: Fraction, m: int | None, scale: Scalar, key: Array
    ) -> QuestionTest:
        plan, hint = self.plan(risk, m, True, 0, 1), self.noise.noise_scale
        chosen = ridges(hint, problem.sample, plan, scale)
        regression, simulated = _simulated(_jointly(problem), chosen.small, plan.m, key)
        larger, rank = larger_ridges(chosen, hint, problem.rough), plan.count(plan.risk)
        return one_question.gaussian_test(regression, simulated, larger, rank=rank)

    def joint_test(
        self, problem: Problem, plan: Plan, scale: Scalar, key: Array
    ) -> tuple[Any, JointTest]:
        def statistics(window: Window) -> WindowStatistics:
            chosen = ridges(self.noise.noise_scale, window.sample, plan, scale)
            return windows.gaussian_statistics(window, problem.nodes, chosen, key, m=plan.m)

        def threshold(largest: Any, added: Any) -> Array:
            return windows.gaussian_threshold(largest, added, plan.rank(plan.risk))

        return problem.sample.places, JointTest(statistics, threshold=threshold)

    def linear_plan(self, risk: Fraction, m: int | None) -> Plan:
        return self.plan(risk, m, False, 0, 1)

    def linear_region(
        self, problem: LinearProblem, labels: AnyArray | None, plan: Plan, key: Array
    ) -> Region:
        check_draws(plan.m, problem.design.size)
        return known_tails.gaussian_region(problem, key, plan.rank(plan.risk), m=plan.m)

    def linear_intervals(
        self, problem: LinearProblem, labels: AnyArray | None, plan: Plan, key: Array
    ) -> Intervals:
        quantiles, rank = one_question.student_quantiles(plan.risk), plan.count(plan.risk)
        return one_question.gaussian_intervals(problem, quantiles, key, m=plan.m, rank=rank)

    def mixture(self, scale: Scalar, risk: float, few: bool) -> Mixture:
        hint = None if self.noise.noise_scale is None else self.noise.noise_scale / scale
        return Mixture.unknown(hint, risk, few)

    def assumption(self) -> str:
        return "is independent and Gaussian, with mean zero and one variance for all rows"

    @property
    def stated_size(self) -> Scalar | None:
        return self.noise.noise_scale

    def simulation(self, scale: float) -> Simulation:
        return AddedErrors("normal", scale)

    def stretch_test(self) -> StretchTest:
        return StudentTest()

    def replicate_test(self) -> ReplicateTest:
        return StudentIntervals()


class SubGaussian(Noise, eq=True):
    """Independent noise with tails no heavier than those of a Gaussian of known scale.

    Args:
        scale: σ such that E exp(λε) ≤ exp(λ²σ²/2) in every row. Gaussian noise of standard
            deviation σ qualifies, and so does mean-zero noise within ±σ. With weights w, a
            row's scale is σ/√w.

    Example:
        >>> events = np.random.default_rng(0).random(200) < 0.5 + 0.4 * np.sin(6 * x)
        >>> lower, upper = jb.fit(x, events, space, jb.SubGaussian(0.5))(0.25)
        >>> bool(lower > 0.5)  # Outcomes of 0 and 1 have the scale 0.5.
        True
    """

    scale: Scalar = traced(real, flag=Flag("--scale", "sub-gaussian: its scale", "S"))

    _flags = (Flag("--noise", choices=("sub-gaussian",)),)

    def __post_init__(self) -> None:
        self._set(scale=checks.positive("scale", self.scale))

    @classmethod
    def _examples(cls, rows: int) -> Sequence[Noise]:
        return [SubGaussian(0.1)]

    def _traits(self) -> NoiseTraits:
        return _SubGaussianTraits(self)


class _SubGaussianTraits(SpansWindows, BoundsNorm, OnStretches, FitsLinear, ForOneQuestion):
    diagnostics = ("lack_of_fit", "serial_correlation")
    longest_whole, rows_per_degree = _LONGEST_WHOLE, 1

    def plan(self, risk: Fraction, m: int | None, tube: bool, rows: int, freedom: float) -> Plan:
        # With few rows one Chernoff bound is tighter than a union over the nodes.
        share = risk / 2 if tube and rows > 3 else Fraction(0)
        return Plan(risk, ellipsoid=risk - share, tube=share)

    def confidence_set(
        self, problem: Problem, plan: Plan, scale: Scalar, key: Array
    ) -> ConfidenceSet:
        small, large = ridges(self.noise.scale, problem.sample, plan, scale)
        regression = gaussian.regress_sample(problem.sample, small)
        ellipsoid = working(-math.log(plan.ellipsoid))
        tube = working(-math.log(plan.tube)) if plan.tube else None
        sigma = working(self.noise.scale / scale)
        return gaussian.tail_bounds(regression, problem.nodes, large, sigma, ellipsoid, tube)

    def joint_test(
        self, problem: Problem, plan: Plan, scale: Scalar, key: Array
    ) -> tuple[Any, JointTest]:
        def statistics(window: Window) -> WindowStatistics:
            return windows.tail_statistics(
                window, problem.nodes, ridges(self.noise.scale, window.sample, plan, scale)
            )

        def threshold(_: Any, nodes: Any) -> Any:
            xp = namespace(nodes)
            return working(
                self.noise.scale / scale * xp.sqrt(2 * xp.log(2 * nodes / float(plan.risk)))
            )

        return problem.sample.places, JointTest(statistics, threshold=threshold)

    def linear_region(
        self, problem: LinearProblem, labels: AnyArray | None, plan: Plan, key: Array
    ) -> Region:
        sizes = working(self.noise.scale), working(float(plan.risk))
        return known_tails.sub_gaussian_region(problem, *sizes)

    def question_test(
        self, problem: Problem, risk: Fraction, m: int | None, scale: Scalar, key: Array
    ) -> QuestionTest:
        small, large = ridges(self.noise.scale, problem.sample, Plan(risk, tube=risk), scale)
        regression = gaussian.regress_sample(_jointly(problem).sample, small)
        threshold = one_question.chernoff_threshold(self.noise.scale / scale, risk)
        return one_question.sub_gaussian_test(regression, large, threshold)

    def linear_intervals(
        self, problem: LinearProblem, labels: AnyArray | None, plan: Plan, key: Array
    ) -> Intervals:
        threshold = one_question.chernoff_threshold(self.noise.scale, plan.risk)
        return one_question.sub_gaussian_intervals(problem, threshold)

    @property
    def size_hint(self) -> Scalar | None:
        return self.stated_size

    def mixture(self, scale: Scalar, risk: float, few: bool) -> Mixture:
        return Mixture.known(self.noise.scale / scale, risk)

    def too_small(self, seen: float) -> str | None:
        stated = float(self.noise.scale)
        return advise("small scale", seen=seen, stated=stated) if seen > 1.3 * stated else None

    def assumption(self) -> str:
        scale = printing.exact(self.noise.scale)
        return f"is independent between rows and sub-Gaussian with scale {scale}"

    @property
    def stated_size(self) -> Scalar | None:
        return self.noise.scale

    def simulation(self, scale: float) -> Simulation:
        return AddedErrors("normal", float(self.noise.scale))

    def stretch_test(self) -> StretchTest:
        return TailTest(working(self.noise.scale))
