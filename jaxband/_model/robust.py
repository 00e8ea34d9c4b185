"""Symmetric noise with outliers or heavy tails. Proof: docs/proofs/whole.md."""

import dataclasses
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from jax import Array

from .._base.flag import Flag
from .._base.noise import AddedErrors, Noise, NoiseTraits, Simulation
from .._base.risk import check_draws
from .._core.numerics import Scalar, working
from .._core.stages import is_plain, pad, padded_length
from .._kernel.plan import Plan
from .._kernel.robust.tube import (
    EITHER,
    ONE_BY_ONE,
    STREAMED,
    are_many,
    robust_set,
    robust_statistics,
    tested_ids,
)
from .._kernel.sample import Problem
from .._kernel.sets.across_windows import JointTest, Window, WindowStatistics
from .._kernel.sets.confidence_set import ConfidenceSet
from .._pointwise import sign_flips
from .._pointwise.draws import QuestionTest
from .invariant import RowFlips
from .rank_tests import RowSigns, check_held


class Robust(RowFlips, eq=True):
    """The assumption of `Symmetric`, with a fit that no single row can pull far.

    Far narrower than `Symmetric` under outliers or heavy tails, a little wider under Gaussian
    noise, and slower. `estimate` is robust too. Weights change only the width.

    Args:
        noise_scale: A rough size of the noise without its outliers, known without looking at y.
            It affects only the width. Without it the fit holds out a few rows to measure one.

    Example:
        >>> spoilt = np.where(np.arange(200) % 50 == 7, 1000, y)
        >>> lower, upper = jb.fit(x, spoilt, space, jb.Robust())(0.5)
        >>> bool(upper - lower < 0.3)
        True
    """

    _flags = (Flag("--noise", choices=("robust",)),)

    @classmethod
    def _examples(cls, rows: int) -> Sequence[Noise]:
        return [cls()]

    def _traits(self) -> NoiseTraits:
        return _RobustTraits(self)


class _RobustTraits(RowSigns):
    longest_whole, rows_per_degree, resists_outliers = 64, 15, True
    without_bounds = "its fits need a bound on the curve's size"

    def plan(self, risk: Fraction, m: int | None, tube: bool, rows: int, freedom: float) -> Plan:
        # Only the tube is robust, so it takes the whole risk under every method.
        return super().plan(risk, m, True, 0, 1)

    def confidence_set(
        self, problem: Problem, plan: Plan, scale: Scalar, key: Array
    ) -> ConfidenceSet:
        sample, nodes, n = problem[:3]
        check_draws(plan.m, len(nodes.phi))
        check_held(n, sample.features.size)
        given = sample, nodes, self._hint(scale), plan.tube_rank, key
        if not is_plain(given):
            return robust_set(*given, m=plan.m, way=EITHER)[0]
        if are_many(sample):  # Outside jit, only the variant that is used is compiled.
            found, whole = robust_set(*given, m=plan.m, way=STREAMED)
            if whole:
                return found
        return robust_set(*given, m=plan.m, way=ONE_BY_ONE)[0]

    def question_test(
        self, problem: Problem, risk: Fraction, m: int | None, scale: Scalar, key: Array
    ) -> QuestionTest:
        plan, given = self.plan(risk, m, True, 0, 1), (*problem[:2], self._hint(scale), key)
        return sign_flips.of_robust_fits(*given, m=plan.m, rank=int(plan.tube_rank.k))

    def joint_test(
        self, problem: Problem, plan: Plan, scale: Scalar, key: Array
    ) -> tuple[Any, JointTest]:
        check_draws(plan.m, len(problem.nodes.phi))
        sample = problem.sample
        if is_plain((sample, key)):
            sample = dataclasses.replace(
                sample, rows=pad(sample.rows, padded_length(problem.length))
            )
        flip_ids, size, key = tested_ids(sample, self._hint(scale), key)

        def statistics(window: Window) -> WindowStatistics:
            return robust_statistics(window, problem.nodes, size, key, m=plan.m)

        return flip_ids, JointTest(statistics, plan.tube_rank)

    def _hint(self, scale: Scalar) -> Any:
        return None if self.noise.noise_scale is None else working(self.noise.noise_scale / scale)

    def simulation(self, scale: float) -> Simulation:
        return AddedErrors("cauchy", 0.4 * scale)
