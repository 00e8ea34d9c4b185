"""Sign flips for many rows, in one pass over them. Proof: docs/proofs/many.md.

The rows are assigned at random to blocks, and each block has one sign. A block then matters only
through its projection on the span of its own features, which takes r + 1 rows.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from ..._base.rows import Points, Rows
from ..._core import grid
from ..._core.blocks import WIDE, block_size, map_blocks
from ..._core.linalg import qr
from ..._core.numerics import epsilon, norm, root, working
from ..._core.stages import in_full, stage
from ..._core.sums import row_product, row_sum, sum_error
from ..features.base import Nodes
from ..row_order import random_blocks
from ..sample import Sample
from .flips import PLAIN_ROWS, Local, signs, size_bounds
from .halves import Halves
from .regression import Regression, Ridges, Smoother, Stream, cap_leverage, regress_rows
from .spread import MAX_WEIGHT, Neighbours

_BLOCKS = 1024  # width
"""So many blocks are used if each then has enough rows, and otherwise down to a quarter of them."""
_ROWS_PER_FEATURE = 12  # width
"""The least in a block. With fewer, the block's own fit distorts the local noise size."""
_MOST_FEATURES = 256  # cost
"""With more, the projected blocks take too much memory."""
_MOST_ROWS = PLAIN_ROWS // 2  # proof


def uses_blocks(rows: int, features: int) -> bool:
    """Whether there are enough rows for signs by block to save time."""
    return rows >= _BLOCKS // 4 * _ROWS_PER_FEATURE * features and features <= _MOST_FEATURES


def _in_blocks(rows: Rows, features: int, key: Array) -> Rows:
    """The rows in random blocks, as leaves of shape (blocks, rows in each, ...)."""
    count = min(len(rows.y) // (_ROWS_PER_FEATURE * features), _BLOCKS)
    count *= -(-len(rows.y) // (count * _MOST_ROWS))
    index = random_blocks(rows.weight > 0, count, key)
    return jax.tree.map(lambda leaf: leaf.at[index].get(mode="fill", fill_value=0), rows)


class _Projected(NamedTuple):
    """One block, projected on its features. The last row holds the norm of the residual of y."""

    columns: Array  # (r + 1, r + 1): the features, and y
    error: Array  # bounds the norm of its rows' errors
    lost: Array  # bounds the norm of the rounding error in its residuals


def _project(sample: Sample, rows: Rows) -> tuple[_Projected, Array]:
    """Project one block, and give four terms of the local noise size for each of its rows.

    Those are the squared residual, the residual degrees of freedom, 1 if the row is present, and
    its squared weight.
    """
    phi, y, error = sample.design(rows)
    frame, columns = qr(phi)[0], jnp.column_stack([phi, y])
    # With the residual's direction the frame spans the block, and can be held fixed.
    projected = row_product(stop_gradient(frame), columns)
    residual = y - frame @ row_product(frame, y[:, None])[:, 0]
    direction = stop_gradient(residual / (norm(residual) + epsilon() ** 2))
    feature_tangent = direction @ (phi - stop_gradient(phi))
    last = jnp.append(feature_tangent, direction @ y)
    lost = 2 * sum_error() * norm(columns, (0, 1))
    present = jnp.where(rows.weight > 0, 1.0, 0.0)
    freedom = present * jnp.maximum(1 - jnp.sum(frame * frame, -1), 0)
    shares = jnp.stack([residual**2, freedom, present, rows.weight**2], axis=-1)
    return _Projected(jnp.vstack([projected, last]), norm(error) + lost, lost), shares


class _DesignSample(Sample):
    """A sample whose `points.t` holds the features themselves."""

    def design(self, rows: Rows) -> tuple[Array, Array, Array]:
        return rows.points.t * rows.weight[:, None], rows.y * rows.weight, rows.error


def _one_pass(sample: Sample, key: Array) -> tuple[_Projected, Array]:
    """Project every block, and sum the rows' terms at the grid nodes around each row."""
    features = sample.features

    def some(blocks: Rows) -> tuple[_Projected, Array]:
        found, shares = jax.vmap(lambda rows: _project(sample, rows))(blocks)

        def at_nodes(t: Array, shares: Array) -> Array:
            sums = jnp.zeros((features.nodes, shares.shape[1]))
            for index, weight in grid.corners(features.cells, t):
                sums = sums.at[index].add(weight[:, None] * shares, mode="promise_in_bounds")
            return sums

        return found, jax.vmap(at_nodes)(blocks.points.t, shares)

    blocks = _in_blocks(sample.rows, features.size, key)
    cost = 8 * blocks.y.shape[1] * features.size
    found, sums = map_blocks(some, blocks, block_size(cost, 1 << 18), block_size(cost, 4 * WIDE))
    return found, row_sum(sums)


@stage(in_full)
def flip_blocks(
    sample: Sample, nodes: Nodes, ridges: Ridges, key: Array, *, m: int
) -> tuple[Regression, Local]:
    """The result of `flip_signs` with one sign for each block, for independent symmetric rows."""
    blocks, sums = _one_pass(sample, key)
    (count, height, _), size = blocks.columns.shape, sample.features.size
    flat = blocks.columns.reshape(-1, height)
    ones = jnp.ones(len(flat))
    rows = Rows(Points(flat[:, :-1]), flat[:, -1], 0 * ones, ones)
    held = _DesignSample(sample.features, rows, sample.t_error, sample.y_error)
    columns = blocks.columns * cap_leverage(held, ridges.small).reshape(count, height, 1)

    def evaluate(columns: Array) -> tuple[Array, Array, Array]:
        rows = columns.reshape(-1, height)
        return rows[:, :-1], rows[:, -1], jnp.zeros(len(rows))

    def perturb(b: Array, residual: Array, flip_ids: Array) -> tuple[Array, Array]:
        b, drawn = b.reshape(-1, height, size), signs(key, m - 1, flip_ids)
        grams = jax.vmap(row_product)(b, jnp.dstack([b, residual.reshape(-1, height)]))
        moved = (drawn @ grams.reshape(len(b), -1)).reshape(m - 1, size, height)
        return moved[..., :-1], moved[..., -1]

    together = block_size(height**2, 1 << 19), block_size(height**2, WIDE)
    stream = Stream(evaluate, columns, size, together, sample.count)
    regression = regress_rows(stream, ridges.small, perturb, jnp.arange(count))[0]
    regression = regression._replace(slack=regression.slack + norm(blocks.error))
    return regression, _local(sample, nodes, regression, ridges, sums, blocks)


def _local(
    sample: Sample,
    nodes: Nodes,
    regression: Regression,
    ridges: Ridges,
    sums: Array,
    blocks: _Projected,
) -> Local:
    """What a tube needs. The sizes use each block's own residuals, which no flip changes."""
    assert regression.q is not None
    assert regression.g is not None
    features, larger = sample.features, Smoother.of(regression, ridges.large)
    directions = nodes.phi @ larger.inverse @ larger.shrink.T
    near = Neighbours.of(features, nodes, regression.count, directions, regression.gram)
    squares, freedom, present, weight = sums.T
    usual = root(weight / jnp.where(present > 0, present, 1))[:, None]
    b = usual * (nodes.phi[: features.nodes] @ regression.inverse)
    weights = near.weights(jnp.asarray(working(features.probes)), b, jnp.ones(len(b), bool))
    squares, freedom = row_product(jnp.column_stack([squares, freedom]), weights)
    sizes = root(squares / (freedom := freedom + epsilon()))[None]
    moved = norm(blocks.error + blocks.lost) * jnp.sqrt(MAX_WEIGHT / freedom)[None]
    halves = Halves.of(regression.q, regression.g, jnp.zeros(features.size))
    bounds = size_bounds(sample, nodes, near, regression, (sizes, moved, freedom), True)
    return Local(larger, halves, bounds, regression.estimate)
