"""Confidence sets for errors within a known limit. They hold with certainty.

Proof: docs/proofs/whole.md, "The other noise models".
"""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from ..._core.interior import Polytope
from ..._core.numerics import Bounds, intersect, root
from ..._core.stages import stage
from ..._core.sums import reduce_rows, row_sum, sum_error
from ..features.base import Features, Nodes
from ..sample import Sample
from .confidence_set import ConfidenceSet, ridge_estimate

_TUBE_COST = 2e8  # width
"""Budget for nodes × rows × features² in one step of the tube's interior-point method."""

_MOST_CONSTRAINTS = 4096  # width
"""A cap for spaces with few features, where other work for each row would dominate that cost."""


def affordable_rows(features: Features, count: int) -> int:
    """How many rows the tube can afford as constraints; 0 if too few to be of use."""
    size = features.size
    most = min(_MOST_CONSTRAINTS, int(_TUBE_COST / (features.nodes * size * size)))
    return most if most >= min(count, 4 * size) else 0


@stage(Sample.work)
def residual_ball(sample: Sample, limit: Array) -> ConfidenceSet:
    """The set of a for which ‖y − Φa‖ is at most the norm of the rows' limits."""
    phi, y, error = sample.design(sample.rows)
    limits = error + limit * (sample.rows.weight > 0)
    reduced, lost = reduce_rows(jnp.column_stack([phi, y]))
    matrix, target, length = reduced[:, :-1], reduced[:, -1], root(row_sum(limits**2))
    estimate = ridge_estimate(matrix, target, length / jnp.sqrt(1 + sample.count) / 2)
    return ConfidenceSet(matrix, target, length * (1 + 4 * sum_error()) + lost, estimate)


def _tightest(t: Array, excess: Array, most: int) -> Array:
    """For each cell of a grid and each column of `excess`, the row where that is largest.

    An empty cell has a negative number.
    """
    side = max(1, math.floor((most // excess.shape[1]) ** (1 / t.shape[1])))
    place = jnp.clip(((t + 1) * (side / 2)).astype(jnp.int32), 0, side - 1)
    cell = jnp.ravel_multi_index(tuple(place.T), (side,) * t.shape[1], mode="clip")
    largest = jax.ops.segment_max(excess, cell, side ** t.shape[1])
    rows = jnp.where(excess == largest[cell], jnp.arange(len(t))[:, None], -1)
    return jax.ops.segment_max(rows, cell, len(largest)).ravel()


@stage(lambda sample, *_, kept, **__: 30 * kept * sample.features.size)
def polytope_tube(
    sample: Sample, nodes: Nodes, limit: Array, estimate: Array, *, kept: int, choose: bool
) -> Bounds:
    """Bounds at the nodes from `kept` of the constraints |y_k − φ_k·a| ≤ limit.

    If `choose`, they are the tightest in each cell of a grid. Otherwise they are the first rows.
    """
    phi, y, error = sample.design(sample.rows)
    rows, weight = jnp.arange(kept), sample.rows.weight
    if choose:
        # Any rows give valid bounds. The tightest have the largest residuals of either sign.
        residual, present = y - phi @ estimate, weight[:, None] > 0
        excess = jnp.stack([residual - limit, -residual - limit], -1)
        excess = jnp.where(present, excess / jnp.where(present, weight[:, None], 1), -jnp.inf)
        rows = _tightest(*stop_gradient((sample.rows.points.t, excess)), kept)
    # An empty cell gets a row of zeros. Thousands of copies of a real row would stall the solver.
    used, rows = rows >= 0, jnp.maximum(rows, 0)
    phi, y = jnp.where(used[:, None], phi[rows], 0), jnp.where(used, y[rows], 0)
    polytope = Polytope.of(phi, y, limit + error[rows])
    return intersect(polytope.bounds(nodes.phi), nodes.limits)
