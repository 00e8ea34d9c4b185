"""The default region: the confidence set within the space's ball."""

import jax
import jax.numpy as jnp
from jax import Array

from .._core import grid
from .._core.batching import at_a_time
from .._core.numerics import Bounds, intersect
from .._core.stages import stage
from .._core.tree import Node, static
from .._engine.sample import ConfidenceSet
from .._features.base import Features, Nodes
from .._solvers.lens import Lens
from .base import Fitted, Region, verdict

# How many multipliers the queries share, and the stride of the search for them. A tube is the
# tighter bound almost everywhere, so fewer and rougher ones serve what it leaves.
_ALONE, _BESIDE_A_TUBE = (24, 1), (12, 3)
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
    repeats: Array | None = None  # the inputs whose bounds follow those of the grid

    def interpolate(self, t: Array, psi: Array) -> tuple[Array, Array, Array]:
        """The interpolated lower and upper bounds, and δ(t) in columns like `psi` (r, b)."""
        lower = upper = jnp.zeros(len(t))
        if self.repeats is None:
            corners = grid.corners(self.cells, t)
        else:
            corners = grid.corners_or_site(self.cells, t, self.repeats)
        for index, weight in corners:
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
        return _values(self.lens, self.multipliers, self.tube, t, phi)


@at_a_time(8)
def _values(lens: Lens, multipliers: Array, tube: Tube | None, t: Array, phi: Array) -> Bounds:
    psi = lens.rotation @ phi.T
    bounds = lens.shared_bounds(psi, multipliers)
    if tube is None:
        return bounds
    lower, upper, rest = tube.interpolate(t, psi)
    below, above = lens.shared_bounds(rest, tube.multipliers)
    return intersect(bounds, (lower + below, upper + above))


def _node_bounds(evidence: ConfidenceSet, lens: Lens, phi: Array, limits: Bounds) -> Bounds | None:
    """The evidence's own tube, or one from its level and the differences from that level."""
    level = evidence.level
    if level is None:
        return evidence.tube
    below, above = lens.bounds(phi - level.functional)
    lower, upper = below + level.value - level.radius, above + level.value + level.radius
    return intersect((lower, upper), limits)


def _one_lens(evidence: ConfidenceSet) -> Lens:
    """The ellipsoid and the level in one, where no tube can carry the level."""
    if (level := evidence.level) is None:
        return Lens.of(evidence.matrix, evidence.target, evidence.radius)
    own, other = 0.8 / evidence.radius, 0.6 / level.radius
    matrix = jnp.vstack([own * evidence.matrix, other * level.functional])
    return Lens.of(matrix, jnp.append(own * evidence.target, other * level.value), 1.0)


@stage()
def direct_fit(
    features: Features, nodes: Nodes, evidence: ConfidenceSet, fault: Array, *, exact: bool
) -> Fitted:
    """Tabulate what the queries share.

    Around `exact` data the width spans too many decades for a few multipliers to serve.
    """
    if features.gridded:
        lens, cells = Lens.of(evidence.matrix, evidence.target, evidence.radius), features.cells
        bounds = _node_bounds(evidence, lens, nodes.phi, nodes.limits)
    else:
        lens, cells, bounds = _one_lens(evidence), (), None
    psi = nodes.phi @ lens.rotation.T
    probes = [psi]
    if bounds is not None:
        # What interpolation leaves at the middle of each cell needs multipliers of its own.
        assert nodes.middles is not None
        rest = nodes.middles @ lens.rotation.T - grid.cell_means(cells, psi[: features.nodes])
        probes.append(jnp.pad(rest, ((0, len(psi) - len(rest)), (0, 0))))
    choice = _ALONE if evidence.tube is None or bounds is None else _BESIDE_A_TUBE
    chosen = jax.vmap(lambda psi: lens.choose_multipliers(psi, *choice))(jnp.stack(probes))
    lower, upper = intersect(lens.shared_bounds(psi.T, chosen[0]), nodes.limits)

    tube = None
    if bounds is not None:
        lower, upper = intersect(bounds, (lower, upper))
        tube = Tube(psi, *bounds, chosen[1, :_REMAINDER_MULTIPLIERS], cells, nodes.repeats)
    region = DirectRegion(lens, None if exact and tube is None else chosen[0], tube)
    empty = lens.is_empty() | jnp.any(lower > upper)
    return Fitted(verdict(fault, empty, features, region), features, region, evidence)
