"""Errors within a known limit, or none at all. These bands hold with certainty.

Proof: docs/proofs/whole.md.
"""

import dataclasses
from collections.abc import Sequence
from fractions import Fraction

from jax import Array

from .._base import checks, printing
from .._base.choice import traced
from .._base.flag import Flag
from .._base.noise import (
    AddedErrors,
    Noise,
    NoiseTraits,
    Simulation,
)
from .._core.advice import advise
from .._core.fields import real
from .._core.numerics import AnyArray, Scalar, working
from .._kernel.plan import Plan
from .._kernel.sample import Problem
from .._kernel.sets.bounded import affordable_rows, polytope_tube, residual_ball
from .._kernel.sets.confidence_set import ConfidenceSet
from .._kernel.sets.mixtures import Mixture
from .._kernel.traits import BoundsNorm
from .._linear import known_tails
from .._linear.region import Region
from .._linear.regression import Problem as LinearProblem
from .._linear.traits import FitsLinear
from .._shapes.stretch_tests import LimitTest, StretchTest
from .._shapes.traits import OnStretches


class _Certain(BoundsNorm, OnStretches, FitsLinear):
    """Errors that are within a limit with certainty. Exact data have the limit 0."""

    rows_per_degree = 1

    @property
    def _limit(self) -> Scalar:
        return 0.0 if self.stated_size is None else self.stated_size

    def plan(self, risk: Fraction, m: int | None, tube: bool, rows: int, freedom: float) -> Plan:
        return Plan(Fraction(0), free_tube=tube and self.limits_rows)

    def too_small(self, seen: float) -> str | None:
        stated = float(self._limit)
        return advise("small limit", seen=seen, stated=stated) if seen > 0.4 * stated else None

    def stretch_test(self) -> StretchTest:
        return LimitTest(working(self._limit))

    def linear_plan(self, risk: Fraction, m: int | None) -> Plan:
        return Plan(Fraction(0))

    def linear_region(
        self, problem: LinearProblem, labels: AnyArray | None, plan: Plan, key: Array
    ) -> Region:
        return known_tails.bounded_region(problem, working(self._limit))

    @property
    def size_hint(self) -> Scalar | None:
        return self.stated_size


class Noiseless(Noise, eq=True):
    """Exact values of the curve, up to rounding. A handful of points is enough.

    Of weights, only whether they are 0 matters to the guarantee.

    Example:
        >>> lower, upper = jb.fit(x[::20], np.sin(6 * x[::20]), space, jb.Noiseless())(0.55)
        >>> bool(upper - lower < 0.001)
        True
    """

    _flags = (Flag("--noise", choices=("noiseless",)),)

    @classmethod
    def _examples(cls, rows: int) -> Sequence[Noise]:
        return [cls()]

    def _traits(self) -> NoiseTraits:
        return _NoiselessTraits(self)


class _NoiselessTraits(_Certain):
    uses_weights = False

    @property
    def tolerance(self) -> float:
        return 0.0

    def confidence_set(
        self, problem: Problem, plan: Plan, scale: Scalar, key: Array
    ) -> ConfidenceSet:
        return residual_ball(problem.sample, working(0.0))

    def mixture(self, scale: Scalar, risk: float, few: bool) -> Mixture:
        return Mixture.certain(None)

    def assumption(self) -> str:
        return "is absent"

    def simulation(self, scale: float) -> Simulation:
        return AddedErrors("normal", 0.0)


class Bounded(Noise, eq=True):
    """Any errors within a limit: dependent, biased or adversarial, such as quantisation.

    Args:
        limit: Bound on |y − f(x)| in every row. With weights w, a row's bound is limit/√w.

    Example:
        >>> rounded = np.sin(6 * x).round(1)
        >>> jb.fit(x, rounded, space, jb.Bounded(0.05)).confidence
        1.0
    """

    limit: Scalar = traced(real, flag=Flag("--limit", "bounded: the largest error", "L"))

    _flags = (Flag("--noise", choices=("bounded",)),)

    def __post_init__(self) -> None:
        self._set(limit=checks.positive("limit", self.limit))

    @classmethod
    def _examples(cls, rows: int) -> Sequence[Noise]:
        return [Bounded(0.1)]

    def _traits(self) -> NoiseTraits:
        return _BoundedTraits(self)


class _BoundedTraits(_Certain):
    limits_rows = True

    def confidence_set(
        self, problem: Problem, plan: Plan, scale: Scalar, key: Array
    ) -> ConfidenceSet:
        sample, nodes, count = problem[:3]
        limit, most = working(self.noise.limit / scale), affordable_rows(sample.features, count)
        ball = residual_ball(sample, limit)
        if not (plan.free_tube and most):
            return ball
        kept = min(most, len(sample.rows.y))
        tube = polytope_tube(sample, nodes, limit, ball.estimate, kept=kept, choose=count > most)
        return dataclasses.replace(ball, tube=tube)

    def mixture(self, scale: Scalar, risk: float, few: bool) -> Mixture:
        return Mixture.certain(self.noise.limit / scale)

    def assumption(self) -> str:
        return f"is at most {printing.exact(self.noise.limit)} in size in every row"

    @property
    def stated_size(self) -> Scalar | None:
        return self.noise.limit

    def simulation(self, scale: float) -> Simulation:
        return AddedErrors("uniform", float(self.noise.limit))
