"""The pass over the rows for sign flips: each draw's sums, and the local size of the noise.

Proof: docs/proofs/whole.md, "Width that follows the noise".
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..._base.rows import Rows
from ..._core import grid
from ..._core.batching import at_a_time
from ..._core.blocks import WIDE, block_size
from ..._core.linalg import cholesky
from ..._core.numerics import AnyArray, Bounds, Scalar, epsilon, norm, root
from ..._core.stages import stage
from ..._core.sums import RUN, row_product, sum_blocks
from ..features.base import Nodes
from ..row_order import random_words
from ..sample import Sample
from .confidence_set import ridge_estimate
from .forms import pair_products, unpack
from .halves import Halves
from .regression import Regression, Ridges, Smoother, Stream, cap_leverage, regress_rows
from .spread import MAX_WEIGHT, Neighbours, blend, residual_share, sparse_inflation

PLAIN_ROWS = 4096  # proof
"""The most squares that a plain matrix product may add. `size_bounds` allows for its error."""


class Local(NamedTuple):
    """What the split-half tube needs in addition to the regression."""

    larger: Smoother
    halves: Halves  # at the regression's own ridge
    sizes: Bounds  # bounds on the local noise size, for each draw and knot
    estimate: Array


def sign_words(key: Array, count: int, flip_ids: Array) -> Array:
    """Random bits for `count` draws, packed 32 to a word: shape (words, rows).

    A row's bits depend only on the key and its flip id, so the rows can be taken in blocks.
    """
    return random_words(key, flip_ids, -(-count // 32))


def signs(key: Array, count: int, flip_ids: Array) -> Array:
    """Random signs of shape (count, rows), equal for rows of one flip id."""
    bits = (
        sign_words(key, count, flip_ids)[:, None] >> jnp.arange(32, dtype=jnp.uint32)[None, :, None]
    )
    return jnp.where((bits.reshape(-1, len(flip_ids))[:count] & 1) == 1, 1.0, -1.0)


def signs_of(words: Array, draws: Array) -> Array:
    """The rows of `signs` for the given draws, unpacked from `sign_words`."""
    return jnp.where((words[draws // 32] >> (draws % 32)[:, None]) & 1 == 1, 1.0, -1.0)


def size_floor(
    sample: Sample, nodes: Nodes, near: Neighbours, ridge: Array, noise: Scalar
) -> Array:
    """A floor for the local noise size, many times larger than the uncertainty in that size.

    `noise` is ‖ε‖, which no sign flip changes.
    """
    return (90 * ridge + 20 * sample.error_norm(nodes) + 1000 * epsilon() * noise) / jnp.sqrt(
        near.rows[0]
    )


@at_a_time(2)
def own_squares(
    residual: Array, steps: tuple[Array, Array], b: Array, drawn: Array, weights: Array
) -> Array:
    """Weighted sums of squared residuals, each row's taken from the fit of its own half.

    `residual` is that of the full fit, and `steps` lead from there to the halves' fits.
    """
    summed, differed = (step @ b.T for step in steps)
    squares = (residual[None] - (summed + drawn * differed) / 2) ** 2
    return squares @ weights if len(b) <= PLAIN_ROWS else row_product(squares.T, weights)


@stage(Sample.work)
def flip_signs(
    sample: Sample,
    flip_ids: AnyArray | None,
    nodes: Nodes | None,
    ridges: Ridges,
    key: Array,
    *,
    m: int,
    capped: bool,
    clustered: bool,
) -> tuple[Regression, Local | None]:
    """The regression with m − 1 draws of signs, and if `nodes` are given, what a tube needs.

    Rows of one flip id flip together; by default each row has its own. `capped` lowers the weights
    of rows of high leverage. All draws for a block of rows are one matrix product.
    """
    stream = Stream.of(sample, cap_leverage(sample, ridges.small) if capped else None)
    pairs = stream.size * (stream.size + 1) // 2
    cost = max(m, pairs, m * pairs // RUN if clustered else 0)
    heavy = (
        min(stream.blocks[0], max(RUN, block_size(cost, 1 << 22))),
        max(RUN, block_size(cost, WIDE)),
    )
    flip_ids = sample.places if flip_ids is None else flip_ids
    draw = jax.jit(lambda flip_ids: signs(key, m - 1, flip_ids))

    def perturb(b: Array, residual: Array, flip_ids: Array) -> tuple[Array, Array]:
        drawn, moments = draw(flip_ids), b * residual[:, None]
        # Independent signs keep the partial sums, and so their errors, small.
        product = jnp.matmul if not clustered else lambda a, b: row_product(a.T, b)
        return product(drawn, pair_products(b)), product(drawn, moments)

    regression, left = regress_rows(stream, ridges.small, perturb, flip_ids, heavy)
    assert regression.q is not None
    q = unpack(regression.q, stream.size)
    regression = regression._replace(q=q, slack=regression.slack + sample.joint_error)
    assert regression.g is not None
    if nodes is None:
        return regression, None
    larger = Smoother.of(regression, ridges.large)
    halves = Halves.of(q, regression.g, jnp.zeros(stream.size))
    directions = nodes.phi @ larger.inverse @ larger.shrink.T
    near = Neighbours.of(sample.features, nodes, regression.count, directions, regression.gram)

    def squares(block: tuple[Rows, Array]) -> tuple[Array, Array, Array]:
        """For each knot: its residual degrees of freedom, and its weighted sums of squares.

        Those are of the residuals from the full fit, and from each draw's halves.
        """
        rows, (b, residual) = block[0], left(block[0])
        weights = near.weights(rows.points.t, b, rows.weight > 0)
        own = own_squares(residual, halves.steps, b, draw(block[1]), weights)
        return residual_share(b) @ weights, residual**2 @ weights, own

    freedom, whole, own = sum_blocks(squares, (stream.data, flip_ids), *heavy)
    freedom += epsilon()
    sizes = root(own / freedom[None])
    # The observed residuals differ from those of the noise alone by the ridge's bias, the rows'
    # errors and rounding.
    rounding, accurate = halves.residual_error(q)
    moved = regression.ridge / 2 + regression.slack + rounding
    found = sizes, moved * jnp.sqrt(MAX_WEIGHT / freedom)[None], freedom
    estimate = _weighted_estimate(
        regression, stream, left, near.cells, blend(root(whole / freedom))
    )
    bounds = size_bounds(sample, nodes, near, regression, found, accurate)
    return regression, Local(larger, halves, bounds, estimate)


def size_bounds(
    sample: Sample,
    nodes: Nodes,
    near: Neighbours,
    regression: Regression,
    found: tuple[Array, Array, Array],
    accurate: Array | bool,
) -> Bounds:
    """Lower and upper bounds on the local size that the noise alone would give.

    `found` holds the observed sizes, a bound on their distance from the noise's own, and their
    degrees of freedom. A split that is not `accurate` gets the constant size 1.
    """
    sizes, moved, freedom = found
    uncertainty = moved + PLAIN_ROWS / 8 * epsilon() * sizes
    # Where the uncertainty could matter, the floor dominates and the size is constant.
    length, curve = norm(regression.target), norm(regression.factor, (0, 1)) + regression.slack
    noises = (
        jnp.maximum(0.99 * length - curve, 0),
        1.01 * (length + root(regression.residual)) + curve,
    )
    least, most = (
        jnp.where(
            accurate,
            jnp.hypot(blend(bound), size_floor(sample, nodes, near, regression.ridge, noise)),
            1.0,
        )
        for bound, noise in zip(
            (jnp.maximum(sizes - uncertainty, 0), sizes + uncertainty), noises, strict=True
        )
    )
    inflation = jnp.where(accurate, sparse_inflation(freedom, sample.rough), 1.0)
    return least * inflation, most * inflation


def _weighted_estimate(
    regression: Regression,
    stream: Stream,
    left: Callable[[Rows], tuple[Array, Array]],
    cells: tuple[int, ...],
    sizes: Array,
) -> Array:
    """Coefficients for `estimate`, by least squares weighted with the local noise variance."""
    typical = root(jnp.mean(sizes**2))
    shares = (sizes / jnp.where(typical > 0, typical, 1)) ** 2 + 1e-4

    def moments(rows: Rows) -> Array:
        b, residual = left(rows)
        corners = grid.corners(cells, rows.points.t)
        variance = sum(weight * shares[index] for index, weight in corners)
        return (b.T / variance[None]) @ jnp.column_stack([b, residual])  # type: ignore[index]

    sums = sum_blocks(moments, stream.data, *stream.blocks)
    gram, moment = sums[:, :-1], sums[:, -1]
    # Directions that no row determines would make the factorisation fail. The ridge of
    # `ridge_estimate` is larger than this margin.
    factor, inverse = cholesky(gram + 1e-5 * (1 + gram.max()) * jnp.eye(stream.size))
    return ridge_estimate(
        factor @ regression.factor, factor @ regression.target + moment @ inverse, typical
    )
