"""Noise whose distribution a group leaves unchanged: the distribution-free models."""

import math
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
from jax import Array

from .._core.advice import advise
from .._core.numerics import Scalar, working
from .._core.stages import pad
from .._core.status import warn
from .._core.tree import is_traced
from .._engine.draws import transform_rows
from .._engine.flips import flip_signs
from .._engine.ranks import rank_draws
from .._engine.sample import ConfidenceSet, Problem
from .._engine.windows import Share, Test, Window, flip_share
from .._units import checks
from .base import (
    DEFAULT_M,
    Noise,
    Plan,
    check_draws,
    rejections,
    ridges,
    tolerance_for,
    tube_share,
)
from .groups import Group, Permutations, SignFlips

_MAX_HELD = 2.5e8
_ROWS_FOR_BOTH = 200
"""Rows per degree of freedom from which sign flips give an ellipsoid beside the tube."""


def check_held(rows: int, features: int) -> None:
    """Refuse more rows than a model that cannot stream them can hold."""
    if rows * features > _MAX_HELD:
        raise ValueError(advise("too many rows", numbers=rows * features, limit=_MAX_HELD))


def _least_clusters(risk: float) -> int:
    """Of c clusters, one draw in 2^(c − 1) flips all or none, and such a draw bounds nothing."""
    return 1 + math.ceil(math.log2(2 / risk))


def _stretches(labels: Any, t: Any) -> float:
    """About how many clusters, side by side, it takes to span the domain. NaN marks absent rows."""
    low, high = np.full((2, labels.max() + 1), np.nan)
    np.fmin.at(low, labels, t)
    np.fmax.at(high, labels, t)
    return max(1.0, 1.5 / (float(np.nanmedian(high - low)) + 1e-9))


class GroupNoise(Noise):
    """The rank test for any group."""

    if TYPE_CHECKING:

        @property
        def group(self) -> Group: ...
        @property
        def std_bound(self) -> Scalar | None: ...
        @property
        def noise_scale(self) -> Scalar | None: ...

    def __post_init__(self) -> None:
        for name in vars(self).keys() & {"std_bound", "noise_scale"}:
            self._set(**{name: checks.optional_positive(name, getattr(self, name))})

    @property
    def _tolerance(self) -> float:
        return tolerance_for(self.noise_scale)

    @property
    def _takes_padding(self) -> bool:
        return isinstance(self.group, SignFlips)

    def _clusters(self) -> int | None:
        """How many clusters flip, if there are any and their labels are concrete."""
        labels = getattr(self.group, "clusters", None)
        return None if labels is None or is_traced(labels) else len(np.unique(labels))

    def _plan(self, risk: Fraction, m: int | None, tube: bool, rows: int, freedom: float) -> Plan:
        if self.std_bound is not None:
            q, m = rejections(risk / 2, m, 4, DEFAULT_M)
            return Plan(risk, m, Fraction(q, m), level=risk - Fraction(q, m))
        tube = tube and isinstance(self.group, SignFlips)
        q, m = rejections(risk, m, 10 if tube else 4, DEFAULT_M)
        if not tube:
            return Plan(Fraction(q, m), m, Fraction(q, m))
        # With few rows the ellipsoid that the tube implies is smaller than the rank test's.
        both = q > 1 and rows >= _ROWS_FOR_BOTH * freedom
        share = tube_share(q) if both else q
        odd = share - 1 + share % 2  # The tube's risk is (2·votes − 1)/m.
        spent = q if both else odd
        return Plan(Fraction(spent, m), m, Fraction(spent - odd, m), Fraction(odd, m))

    def _confidence_set(
        self, problem: Problem, plan: Plan, scale: Scalar, key: Array
    ) -> ConfidenceSet:
        (sample, nodes, n, rough), group = problem, self.group
        group._check_rows(n)
        check_draws(plan.m, sample.features.size**2)
        chosen, local = ridges(self.noise_scale, problem.sample, plan, scale), None
        if isinstance(group, SignFlips):
            clusters = pad(self._checked_clusters(n, plan), len(sample.rows.y))
            options: Any = {
                "m": plan.m,
                "capped": bool(plan.ellipsoid),
                "clustered": clusters is not None,
            }
            fit, local = flip_signs(
                sample, clusters, nodes if plan.tube else None, chosen, key, **options
            )
            gain, level = working(np.ones(plan.m - 1)), None
        else:
            check_held(n, sample.features.size)
            mean: Scalar = math.inf
            if self.std_bound is not None:  # Chebyshev's inequality for the mean of the noise.
                mean = self.std_bound / scale / float(n * plan.level) ** 0.5
            fit, gain, level = transform_rows(
                sample, group, chosen.small, working(mean), key, m=plan.m
            )
        rejected = plan.rank(plan.ellipsoid) if plan.ellipsoid else None
        # A rough kernel's best ridge is several times the noise, and far from the other two.
        third = chosen.large * (0.2 if self.noise_scale is None else 5) + chosen.small
        return rank_draws(
            fit, gain, level, nodes, local, rejected, plan.votes, third if rough else None
        )

    @property
    def _longest_whole(self) -> float:
        return 128 if isinstance(self.group, SignFlips) else math.inf

    def _across_windows(
        self, problem: Problem, plan: Plan, scale: Scalar, key: Array
    ) -> tuple[Any, Test]:
        clusters = self._checked_clusters(problem.length, plan)
        check_draws(plan.m, problem.sample.features.size**2)

        def share(window: Window) -> Share:
            chosen = ridges(self.noise_scale, window.sample, plan, scale)
            return flip_share(
                window, problem.nodes, chosen, key, m=plan.m, clustered=clusters is not None
            )

        units = problem.sample.places if clusters is None else clusters
        return units, Test(share, lambda largest, _: largest, plan.votes)

    def _checked_clusters(self, rows: int, plan: Plan) -> Any:
        self.group._check_rows(rows)
        count, needed = self._clusters(), _least_clusters(float(plan.risk))
        if count is not None and count < needed - 1:
            warn(advise("few clusters", count=count, needed=f"{needed} or more"))
        return getattr(self.group, "clusters", None)

    def _assumption(self) -> str:
        text = self.group._assumption()
        if self.std_bound is not None:
            text += (
                f", uncorrelated, with mean zero and standard deviation at most {self.std_bound:g}"
            )
        return text

    def _cluster_advice(self, risk: float, stretches: float) -> list[str]:
        count, needed = self._clusters(), round(_least_clusters(risk) * stretches)
        if count is None or count >= needed:
            return []
        return [advise("few clusters", count=count, needed=needed)]

    def _advice(self, confidence: float, freedom: float, t: Any) -> list[str]:
        if isinstance(self.group, SignFlips):
            labels = self.group.clusters
            stretches = 1.0 if labels is None else min(freedom, _stretches(np.asarray(labels), t))
            return self._cluster_advice(1 - confidence, stretches)
        if self.std_bound is not None or not isinstance(self.group, Permutations):
            return []
        return [advise("unknown level")]


class RowFlips(GroupNoise, eq=True):
    """Noise whose rows may each flip their sign alone."""

    noise_scale: Scalar | None = None

    @property
    def group(self) -> Group:
        return SignFlips()

    @property
    def std_bound(self) -> None:
        return None


class Symmetric(RowFlips, eq=True):
    """Independent noise that is symmetric about zero.

    Each row may have its own distribution, and it needs no mean or variance. The band's width
    follows the noise's local size. Against outliers use `Robust`. Weights change only the width.

    Args:
        noise_scale: A rough size of the noise, known without looking at y. It affects only the
            width, and helps when the noise is under a thousandth of the amplitude.
    """


class Exchangeable(GroupNoise, eq=True):
    """Noise whose joint distribution no reordering of the rows changes, skewed or not.

    Independent draws from one distribution qualify. One distribution for all rows is not enough:
    serial correlation, for one, breaks it. Alone this bounds differences of the curve, but not
    its level. With weights w, it is √w times the noise that must be exchangeable.

    Args:
        std_bound: A bound on the noise's standard deviation. It also asserts that the noise is
            uncorrelated with mean zero, which then bounds the level.
        noise_scale: As for `Symmetric`.
    """

    std_bound: Scalar | None = None
    noise_scale: Scalar | None = None

    @property
    def group(self) -> Group:
        return Permutations()


class Invariant(GroupNoise):
    """Noise whose distribution is unchanged by every matrix of a compact group.

    With weights w, that must hold for √w times the noise.

    Args:
        group: `SignFlips(...)`, `Permutations(...)`, their product, `Rotations()` or
            `MatrixGroup(...)`.
        std_bound: As for `Exchangeable`; only with `Permutations`.
        noise_scale: As for `Symmetric`.
    """

    group: Group
    std_bound: Scalar | None = None
    noise_scale: Scalar | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.instance("group", self.group, Group, "SignFlips() or Permutations()")
        if self.std_bound is not None and not isinstance(self.group, Permutations):
            raise ValueError("std_bound serves only Permutations, which hide the level: drop it.")
