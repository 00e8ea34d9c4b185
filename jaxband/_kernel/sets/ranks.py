"""The rank test: from the random transforms of a regression to a confidence set.

Proof: docs/proofs/whole.md, "The ellipsoid, for any group".
"""

import jax.numpy as jnp
from jax import Array

from ..._core.blocks import WIDE, block_size, map_blocks
from ..._core.numerics import AnyArray, Bounds, epsilon, intersect, norm, root
from ..._core.order import Rank, kth_largest
from ..._core.quadratic import escape_radius
from ..._core.stages import stage
from ..._core.sums import reduce_rows
from ..features.base import Nodes
from .confidence_set import ConfidenceSet, MeanBound
from .flips import Local
from .halves import at_ridge, both_ridges, halves_tube
from .regression import Regression, Smoother


def _ellipsoid_radii(regression: Regression, gain: AnyArray) -> Array:
    """For each draw i, a bound on ‖v‖ over all v whose statistic Z₀ is at most Z_i.

    `gain` bounds each ‖G_i‖. The ridge's bias and the rows' errors are included.
    """

    def radii(draws: tuple[Array, Array, Array]) -> Array:
        g, q, gain = draws
        gamma, gap, bounded = escape_radius(g, q)
        bias = (
            regression.ridge**2 * norm(q @ regression.inverse.T, (1, 2))
            + (1 + gain) * regression.slack
        )
        return jnp.where(bounded, root(gamma) + bias / gap, jnp.inf)

    blocks = block_size(regression.gram.size), block_size(8 * regression.gram.size, WIDE)
    return map_blocks(radii, (regression.g, regression.q, gain), *blocks)


def implied_by(tube: Bounds, nodes: Nodes, estimate: Array) -> ConfidenceSet:
    """The tube, with the ellipsoid Σ ((φ·a − middle)/half)² ≤ nodes that it implies."""
    phi, middle = nodes.phi, (tube[0] + tube[1]) / 2
    half = jnp.abs(tube[1] - tube[0]) / 2 + 4 * epsilon() * (jnp.abs(middle) + norm(phi) + 1)
    reduced, lost = reduce_rows(jnp.column_stack([phi, middle]) * (nodes.distinct / half)[:, None])
    return ConfidenceSet(
        reduced[:, :-1], reduced[:, -1], norm(nodes.distinct) + lost, estimate, tube
    )


@stage(lambda regression, *_: regression.q.size / 4)
def rank_draws(
    regression: Regression,
    gain: AnyArray,
    mean: MeanBound | None,
    nodes: Nodes,
    local: Local | None,
    rejected: Rank | None,
    tube_rank: Rank,
    third: Array | None = None,
) -> ConfidenceSet:
    """The confidence set from the draws: an ellipsoid, a split-half tube, or both.

    The ellipsoid rejects the `rejected` highest ranks; if that is None, it is the one that the tube
    implies. There is a tube if `local` is given, and `third` adds a third ridge to it.
    """
    tube, estimate = None, regression.estimate if local is None else local.estimate
    if local is not None:
        terms = both_ridges(regression, local.larger, local.halves, nodes.phi)
        if third is not None:
            terms += (at_ridge(regression, Smoother.of(regression, third), nodes.phi),)
        tube = intersect(halves_tube(terms, local.sizes, nodes.tent, tube_rank), nodes.limits)
        if rejected is None:
            return implied_by(tube, nodes, estimate)
    assert rejected is not None
    radius = kth_largest(_ellipsoid_radii(regression, gain), rejected)
    # A row of zeros gives the shape of an implied ellipsoid, so later stages compile only once.
    matrix = jnp.pad(regression.matrix, ((0, 1), (0, 0)))
    target = jnp.pad(regression.target, (0, 1))
    return ConfidenceSet(matrix, target, radius, estimate, tube, mean)
