"""The default method: bound each query over the confidence set and the space's ball."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from .._core import grid
from .._core.numerics import Bounds, intersect
from .._core.tree import Node, static
from .._noise.base import ConfidenceSet, Noise, Plan, Sample
from .._solvers.lens import Lens
from .base import Method, Outcome, Region

_SHARED_MULTIPLIERS = 24
_MULTIPLIERS_BESIDE_A_TUBE = 12
"""A tube is the tighter bound almost everywhere, so fewer serve what is left."""
_REMAINDER_MULTIPLIERS = 2


class Tube(Node):
    """Bounds at the grid nodes, extended to every point with no loss of proof.

    φ(t) is the interpolant of the nodes' features plus a small vector δ(t). The nodes bound
    the first part of φ(t)·a and the lens bounds δ(t)·a, so no smoothness is assumed.
    """

    psi: Array  # (nodes, r): the nodes' features in the lens's basis
    lower: Array
    upper: Array
    multipliers: Array
    cells: tuple[int, ...] = static()

    def interpolate(self, t: Array, psi: Array) -> tuple[Array, Array, Array]:
        """The interpolated lower and upper bounds, and δ(t) in columns like `psi` (r, b)."""
        lower = upper = jnp.zeros(len(t))
        for index, weight in grid.corners(self.cells, t):
            lower += weight * self.lower.at[index].get(mode="promise_in_bounds")
            upper += weight * self.upper.at[index].get(mode="promise_in_bounds")
            psi -= weight * self.psi.at[index].get(mode="promise_in_bounds").T
        return lower, upper, psi


class DirectRegion(Region):
    """The lens, with multipliers shared by all queries, cut by a tube if there is one."""

    lens: Lens
    multipliers: Array | None  # None to bisect for each query's own
    tube: Tube | None

    def bounds(self, functionals: Array) -> Bounds:
        return self.lens.bounds(functionals)

    def values(self, t: Array, phi: Array) -> Bounds:
        if self.multipliers is None:
            return self.bounds(phi)
        psi = self.lens.rotation @ phi.T
        bounds = self.lens.shared_bounds(psi, self.multipliers)
        if self.tube is None:
            return bounds
        lower, upper, rest = self.tube.interpolate(t, psi)
        below, above = self.lens.shared_bounds(rest, self.tube.multipliers)
        return intersect(bounds, (lower + below, upper + above))


def _node_bounds(evidence: ConfidenceSet, lens: Lens, phi: Array, limits: Bounds) -> Bounds | None:
    """The evidence's own tube, or one from its level and the differences from that level."""
    level = evidence.level
    if level is None:
        return evidence.tube
    below, above = lens.bounds(phi - level.functional)
    lower, upper = below + level.value - level.radius, above + level.value + level.radius
    return intersect((lower, upper), limits)


class Direct(Method, eq=True):
    """The tightest method, for any inputs that are independent of the noise."""

    _uses_tube: ClassVar[bool] = True

    def _solve(self, sample: Sample, noise: Noise, plan: Plan, risk: float, key: Array) -> Outcome:
        evidence = noise._confidence_set(sample, plan, key)
        lens = Lens.of(evidence.matrix, evidence.target, evidence.radius)
        phi, limits = sample.nodes()
        psi = phi @ lens.rotation.T
        count = _SHARED_MULTIPLIERS if evidence.tube is None else _MULTIPLIERS_BESIDE_A_TUBE
        multipliers = lens.choose_multipliers(psi, count)
        lower, upper = intersect(lens.shared_bounds(psi.T, multipliers), limits)

        tube = None
        if (bounds := _node_bounds(evidence, lens, phi, limits)) is not None:
            lower, upper = intersect(bounds, (lower, upper))
            cells = sample.features.cells
            tube = Tube(psi, *bounds, multipliers, cells)
            middles = jnp.asarray(grid.centers(cells))
            rest = tube.interpolate(middles, (sample.features(middles) @ lens.rotation.T).T)[2].T
            chosen = lens.choose_multipliers(rest, _REMAINDER_MULTIPLIERS)
            tube = Tube(psi, *bounds, chosen, cells)
        empty = lens.is_empty() | jnp.any(lower > upper)
        # Around exact data the width spans too many decades for a few multipliers to serve.
        shared = multipliers if plan.risk or tube is not None else None
        return Outcome(DirectRegion(lens, shared, tube), evidence, empty)

    def _assumption(self) -> str:
        return "are independent of the noise"
