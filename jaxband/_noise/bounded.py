"""Errors within a known limit, or none at all. These bands hold with certainty."""

import dataclasses
from fractions import Fraction

from jax import Array

from .._core.advice import advise
from .._core.numerics import Scalar, working
from .._engine.bounded import affordable_rows, polytope_tube, residual_ball
from .._engine.mixtures import Mixture
from .._engine.sample import ConfidenceSet, Problem
from .._units import checks
from .base import Noise, Plan


class Noiseless(Noise, eq=True):
    """Exact values of the curve, up to rounding. A handful of points is enough.

    Of weights, only whether they are 0 matters to the guarantee.
    """

    @property
    def _tolerance(self) -> float:
        return 0.0

    def _plan(self, risk: Fraction, m: int | None, tube: bool, rows: int, freedom: float) -> Plan:
        return Plan(Fraction(0))

    def _confidence_set(
        self, problem: Problem, plan: Plan, scale: Scalar, key: Array
    ) -> ConfidenceSet:
        return residual_ball(problem.sample, working(0.0))

    def _mixture(self, scale: Scalar, risk: float, few: bool) -> Mixture:
        return Mixture.certain(None)

    def _too_small(self, seen: float) -> str | None:
        return advise("small limit", seen=seen, stated=0) if seen else None

    def _assumption(self) -> str:
        return "is absent"


class Bounded(Noise, eq=True):
    """Any errors within a limit: dependent, biased or adversarial, such as quantisation.

    Args:
        limit: Bound on |y − f(x)| in every row. With weights w, a row's bound is limit/√w.
    """

    limit: Scalar

    def __post_init__(self) -> None:
        self._set(limit=checks.positive("limit", self.limit))

    def _plan(self, risk: Fraction, m: int | None, tube: bool, rows: int, freedom: float) -> Plan:
        return Plan(Fraction(0), free_tube=tube)

    def _confidence_set(
        self, problem: Problem, plan: Plan, scale: Scalar, key: Array
    ) -> ConfidenceSet:
        sample, nodes, count, _ = problem
        limit, most = working(self.limit / scale), affordable_rows(sample.features, count)
        ball = residual_ball(sample, limit)
        if not (plan.free_tube and most):
            return ball
        kept = min(most, len(sample.rows.y))
        tube = polytope_tube(sample, nodes, limit, ball.estimate, kept=kept, choose=count > most)
        return dataclasses.replace(ball, tube=tube)

    def _mixture(self, scale: Scalar, risk: float, few: bool) -> Mixture:
        return Mixture.certain(self.limit / scale)

    def _too_small(self, seen: float) -> str | None:
        stated = float(self.limit)
        return advise("small limit", seen=seen, stated=stated) if seen > 0.4 * stated else None

    def _assumption(self) -> str:
        return f"is at most {self.limit:g} in size in every row"
