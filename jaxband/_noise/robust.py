"""Symmetric noise with outliers or heavy tails."""

import dataclasses
from fractions import Fraction
from typing import Any

from jax import Array

from .._core.numerics import Scalar, working
from .._core.stages import is_plain, pad, padded_length
from .._engine.robust import robust_set, tested_units
from .._engine.sample import ConfidenceSet, Problem
from .._engine.windows import Share, Test, Window, robust_share
from .base import Plan, check_draws
from .invariant import RowFlips, check_held


class Robust(RowFlips, eq=True):
    """The assumption of `Symmetric`, with a fit that no single row can pull far.

    Far narrower than `Symmetric` under outliers or heavy tails, a little wider under Gaussian
    noise, and slower. `estimate` is robust too. Weights change only the width.

    Args:
        noise_scale: A rough size of the noise without its outliers, known without looking at y.
            It affects only the width. Without it the fit holds out a few rows to measure one.
    """

    def _plan(self, risk: Fraction, m: int | None, tube: bool, rows: int, freedom: float) -> Plan:
        # Only the tube is robust, so it takes the whole risk under every method.
        return super()._plan(risk, m, True, 0, 1)

    def _confidence_set(
        self, problem: Problem, plan: Plan, scale: Scalar, key: Array
    ) -> ConfidenceSet:
        sample, nodes, n, _ = problem
        check_draws(plan.m, len(nodes.phi))
        check_held(n, sample.features.size)
        return robust_set(sample, nodes, self._hint(scale), plan.votes, key, m=plan.m)

    @property
    def _longest_whole(self) -> float:
        return 64

    def _across_windows(
        self, problem: Problem, plan: Plan, scale: Scalar, key: Array
    ) -> tuple[Any, Test]:
        check_draws(plan.m, len(problem.nodes.phi))
        sample = problem.sample
        if is_plain((sample, key)):
            sample = dataclasses.replace(
                sample, rows=pad(sample.rows, padded_length(problem.length))
            )
        units, size, key = tested_units(sample, self._hint(scale), key)

        def share(window: Window) -> Share:
            return robust_share(window, problem.nodes, size, key, m=plan.m)

        return units, Test(share, lambda largest, _: largest, plan.votes)

    def _hint(self, scale: Scalar) -> Any:
        return None if self.noise_scale is None else working(self.noise_scale / scale)
