"""Gaussian and sub-Gaussian noise: stronger assumptions, for small samples."""

import math
from fractions import Fraction
from typing import Any

from jax import Array

from .._core.advice import advise
from .._core.numerics import Scalar, namespace, working
from .._engine import gaussian, windows
from .._engine.mixtures import Mixture
from .._engine.sample import ConfidenceSet, Problem
from .._engine.windows import Share, Test, Window
from .._units import checks
from .base import Noise, Plan, check_draws, rejections, ridges, tolerance_for, tube_share

_DEFAULT_DRAWS = 1000
_SIMULATED_ROWS = 400


class _LightTailed(Noise):
    """One fit of all rows is cheap for these models, so windows take over late."""

    @property
    def _longest_whole(self) -> float:
        return 400


class Gaussian(_LightTailed, eq=True):
    """Independent Gaussian noise with one unknown variance.

    A simulated rank test of studentised statistics, valid for any number of rows. Its
    probability is over the key too: with a small `m`, one fixed key can cover less often. With
    weights w, each row's variance must be that one variance over its w.

    Args:
        noise_scale: As for `Symmetric`.
    """

    noise_scale: Scalar | None = None

    def __post_init__(self) -> None:
        self._set(noise_scale=checks.optional_positive("noise_scale", self.noise_scale))

    @property
    def _tolerance(self) -> float:
        return tolerance_for(self.noise_scale)

    def _plan(self, risk: Fraction, m: int | None, tube: bool, rows: int, freedom: float) -> Plan:
        q, m = rejections(risk, m, 20, _DEFAULT_DRAWS)
        share = tube_share(q) if tube else 0
        return Plan(Fraction(q, m), m, Fraction(q - share, m), Fraction(share, m))

    def _confidence_set(
        self, problem: Problem, plan: Plan, scale: Scalar, key: Array
    ) -> ConfidenceSet:
        sample, nodes, count, _ = problem
        check_draws(plan.m, sample.features.size)
        small, large = ridges(self.noise_scale, problem.sample, plan, scale)
        if count <= max(_SIMULATED_ROWS, 8 * sample.features.size):
            fit, simulated = gaussian.fit_and_simulate(sample, small, key, m=plan.m)
        else:
            fit = gaussian.plain_fit(sample, small)
            simulated = gaussian.simulate_sums(fit, key, m=plan.m)
        ranks = plan.rank(plan.ellipsoid), plan.rank(plan.tube) if plan.tube else None
        return gaussian.rank_simulations(fit, simulated, nodes, large, *ranks)

    def _across_windows(
        self, problem: Problem, plan: Plan, scale: Scalar, key: Array
    ) -> tuple[Any, Test]:
        def share(window: Window) -> Share:
            chosen = ridges(self.noise_scale, window.sample, plan, scale)
            return windows.gaussian_share(window, problem.nodes, chosen, key, m=plan.m)

        def threshold(largest: Any, added: Any) -> Array:
            return windows.gaussian_threshold(largest, added, plan.rank(plan.risk))

        return problem.sample.places, Test(share, threshold, None)

    def _mixture(self, scale: Scalar, risk: float, few: bool) -> Mixture:
        hint = None if self.noise_scale is None else self.noise_scale / scale
        return Mixture.unknown(hint, risk, few)

    def _assumption(self) -> str:
        return "is independent and Gaussian, with mean zero and one variance for all rows"


class SubGaussian(_LightTailed, eq=True):
    """Independent noise with tails no heavier than those of a Gaussian of known scale.

    Args:
        scale: σ such that E exp(λε) ≤ exp(λ²σ²/2) in every row. Gaussian noise of standard
            deviation σ qualifies, and so does mean-zero noise within ±σ. With weights w, a
            row's scale is σ/√w.
    """

    scale: Scalar

    def __post_init__(self) -> None:
        self._set(scale=checks.positive("scale", self.scale))

    def _plan(self, risk: Fraction, m: int | None, tube: bool, rows: int, freedom: float) -> Plan:
        # With few rows one Chernoff bound is tighter than a union over the nodes.
        share = risk / 2 if tube and rows > 3 else Fraction(0)
        return Plan(risk, ellipsoid=risk - share, tube=share)

    def _confidence_set(
        self, problem: Problem, plan: Plan, scale: Scalar, key: Array
    ) -> ConfidenceSet:
        small, large = ridges(self.scale, problem.sample, plan, scale)
        fit = gaussian.plain_fit(problem.sample, small)
        ellipsoid = working(-math.log(plan.ellipsoid))
        tube = working(-math.log(plan.tube)) if plan.tube else None
        sigma = working(self.scale / scale)
        return gaussian.tail_bounds(fit, problem.nodes, large, sigma, ellipsoid, tube)

    def _across_windows(
        self, problem: Problem, plan: Plan, scale: Scalar, key: Array
    ) -> tuple[Any, Test]:
        def share(window: Window) -> Share:
            return windows.tail_share(
                window, problem.nodes, ridges(self.scale, window.sample, plan, scale)
            )

        def threshold(_: Any, nodes: Any) -> Any:
            xp = namespace(nodes)
            return working(self.scale / scale * xp.sqrt(2 * xp.log(2 * nodes / float(plan.risk))))

        return problem.sample.places, Test(share, threshold, None)

    def _mixture(self, scale: Scalar, risk: float, few: bool) -> Mixture:
        return Mixture.known(self.scale / scale, risk)

    def _too_small(self, seen: float) -> str | None:
        stated = float(self.scale)
        return advise("small scale", seen=seen, stated=stated) if seen > 1.3 * stated else None

    def _assumption(self) -> str:
        return f"is independent between rows and sub-Gaussian with scale {self.scale:g}"
