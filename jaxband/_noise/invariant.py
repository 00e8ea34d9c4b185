"""Noise whose distribution a group leaves unchanged: the distribution-free models."""

import math
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
from jax import Array

from .._core import checks
from .._core.blocks import block_size, map_blocks
from .._core.numerics import Bounds, Scalar, epsilon, intersect, kth_largest, norm, root
from .._solvers.quadratic import escape_radius
from .base import (
    DEFAULT_M,
    ConfidenceSet,
    Level,
    Noise,
    Plan,
    Sample,
    check_draws,
    reduce_rows,
    rejections,
    tolerance_for,
    tube_share,
)
from .groups import Group, Permutations, SignFlips
from .halves import halves_tube
from .regression import Regression, Rows, Smoother, cap_leverage, regress, ridges

_MAX_HELD = 2.5e8
_ROWS_FOR_BOTH = 200
"""Rows per degree of freedom from which sign flips give an ellipsoid beside the tube."""


def _ellipsoid_radii(fit: Regression, gain: Array) -> Array:
    """For each draw, the largest ‖v‖ that does not beat it, allowing for bias and row errors."""

    def radii(draws: Any) -> Array:
        g, q, gain = draws
        gamma, gap, bounded = escape_radius(g, q)
        bias = fit.ridge**2 * norm(q @ fit.inverse.T, (1, 2)) + (1 + gain) * fit.slack
        return jnp.where(bounded, root(gamma) + bias / gap, jnp.inf)

    return map_blocks(radii, (fit.g, fit.q, gain), block_size(fit.gram.size))


def _regress_signs(rows: Rows, group: SignFlips, ridge: Array, m: int, key: Array) -> Regression:
    """Stream the rows, with all draws of a block in one matrix product."""

    def perturb(b: Array, y: Array, units: Array) -> tuple[Array, Array]:
        signs = group._signs(key, m - 1, units)
        outer = b[:, :, None] * b[:, None, :]
        return jnp.einsum("mn,nij->mij", signs, outer), signs @ (b * y[:, None])

    rows = rows._replace(block=min(rows.block, block_size(m, 1 << 24)))
    return regress(rows, ridge, perturb, group._units(len(rows.data[0])))


def _implied_by(tube: Bounds, phi: Array, estimate: Array) -> ConfidenceSet:
    """The tube, with the ellipsoid Σ ((φ·a − middle)/half)² ≤ nodes that it implies."""
    middle = (tube[0] + tube[1]) / 2
    half = jnp.abs(tube[1] - tube[0]) / 2 + 4 * epsilon() * (jnp.abs(middle) + norm(phi) + 1)
    matrix, target = reduce_rows(phi / half[:, None], middle / half)
    return ConfidenceSet(matrix, target, jnp.asarray(len(phi) ** 0.5), estimate, tube)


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

    def _plan(self, risk: Fraction, m: int | None, tube: bool, sample: Sample) -> Plan:
        if self.std_bound is not None:
            q, m = rejections(risk / 2, m, 4, DEFAULT_M)
            return Plan(risk, m, Fraction(q, m), level=risk - Fraction(q, m))
        tube = tube and isinstance(self.group, SignFlips)
        q, m = rejections(risk, m, 10 if tube else 4, DEFAULT_M)
        if not tube:
            return Plan(Fraction(q, m), m, Fraction(q, m))
        # With few rows the ellipsoid that the tube implies is smaller than the rank test's.
        both = q > 1 and len(sample.y) >= _ROWS_FOR_BOTH * math.prod(sample.features.detail)
        share = tube_share(q) if both else q
        odd = share - 1 + share % 2  # The tube's risk is (2·votes − 1)/m.
        spent = q if both else odd
        return Plan(Fraction(spent, m), m, Fraction(spent - odd, m), Fraction(odd, m))

    def _confidence_set(self, sample: Sample, plan: Plan, key: Array) -> ConfidenceSet:
        n, group = len(sample.y), self.group
        group._check_rows(n)
        check_draws(plan.m, sample.features.size**2)
        ridge, larger = ridges(self.noise_scale, sample, plan)
        tube = level = None
        if isinstance(group, SignFlips):
            weights = cap_leverage(sample, ridge) if plan.ellipsoid else None
            fit = _regress_signs(Rows.of(sample, weights), group, ridge, plan.m, key)
            gain = jnp.ones(plan.m - 1)
        else:
            fit, gain, level = self._regress_held(sample, ridge, plan, key)
        if plan.tube:
            phi, limits = sample.nodes()
            votes = (plan.count(plan.tube) + 1) // 2
            tube = intersect(halves_tube(fit, Smoother.of(fit, larger), phi, votes), limits)
            if not plan.ellipsoid:
                return _implied_by(tube, phi, fit.estimate)
        radius = kth_largest(_ellipsoid_radii(fit, gain), plan.count(plan.ellipsoid))
        return ConfidenceSet(fit.matrix, fit.target, radius, fit.estimate, tube, level)

    def _regress_held(
        self, sample: Sample, ridge: Array, plan: Plan, key: Array
    ) -> tuple[Regression, Array, Level | None]:
        """For groups that mix rows, which therefore cannot stream."""
        n = len(sample.y)
        if n * sample.features.size > _MAX_HELD:
            raise ValueError(
                f"This noise model holds rows × features = {n * sample.features.size:.3g} numbers; "
                f"the limit is {_MAX_HELD:g}. Use Symmetric(), or fewer rows."
            )
        phi, error = sample.design(sample.t, sample.y, sample.error)
        y, level = sample.y, None
        centered = self.group._center(phi)
        if centered is not None:
            radius = jnp.array(jnp.inf)
            if self.std_bound is not None:  # Chebyshev's inequality for the mean of the noise.
                radius = self.std_bound / sample.scale / float(n * plan.level) ** 0.5 + error.mean()
            level = Level(phi.mean(axis=0), y.mean(), radius)
            phi, y = centered, jnp.ravel(jnp.asarray(self.group._center(y[:, None])))

        def perturb(b: Array, y: Array, _: None) -> tuple[Array, Array]:
            products = self.group._products(key, plan.m - 1, b, jnp.column_stack([b, y]))
            return products[..., :-1], products[..., -1]

        fit = regress(Rows.held(phi, y, error), ridge, perturb)
        return fit, self.group._gains(key, plan.m - 1, n), level

    def _assumption(self) -> str:
        text = self.group._assumption()
        if self.std_bound is not None:
            text += (
                f", uncorrelated, with mean zero and standard deviation at most {self.std_bound:g}"
            )
        return text

    def _advice(self) -> list[str]:
        if self.std_bound is not None or not isinstance(self.group, Permutations):
            return []
        return [
            "The level is unknown: exchangeable noise can hide any constant, so only the space "
            "bounds it. Pass std_bound, or use band.difference, which needs no level."
        ]


class Symmetric(GroupNoise, eq=True):
    """Independent noise that is symmetric about zero.

    Each row may have its own distribution, and it needs no mean or variance.

    Args:
        noise_scale: A rough size of the noise, known without looking at y. It affects only the
            width, and helps when the noise is under a thousandth of the amplitude.
    """

    noise_scale: Scalar | None = None

    @property
    def group(self) -> Group:
        return SignFlips()

    @property
    def std_bound(self) -> None:
        return None


class Exchangeable(GroupNoise, eq=True):
    """Noise with one distribution for all rows, skewed or not.

    Alone this bounds differences of the curve, but not its level.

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
