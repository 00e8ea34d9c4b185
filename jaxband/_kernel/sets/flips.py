"""What sign flips need from the rows: the draws' sums, and the noise's local size."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..._base.rows import Rows
from ..._core import grid
from ..._core.batching import at_a_time
from ..._core.blocks import WIDE, block_size
from ..._core.linalg import cholesky
from ..._core.numerics import Bounds, epsilon, norm, root
from ..._core.stages import stage
from ..._core.sums import RUN, row_product, sum_blocks
from ..features.base import Nodes
from ..sample import Sample
from .confidence_set import ridge_estimate
from .forms import pair_products, unpack
from .halves import Halves
from .regression import Regression, Ridges, Smoother, Stream, cap_leverage, regress_rows
from .spread import HEAVIEST, Neighbours, blend, spare_share, thinness

PLAIN_ROWS = 4096  # proof
"""Up to so many squares are added by a plain product, whose error the sizes' bounds allow for."""


class Local(NamedTuple):
    """What a tube needs beyond the regression."""

    larger: Smoother
    halves: Halves  # at the regression's own ridge
    sizes: Bounds  # on the noise's local size, for each draw and knot
    estimate: Array


def sign_words(key: Array, count: int, flip_ids: Array) -> Array:
    """Random bits for `count` draws. They depend on the flip ids alone, so rows can stream."""

    def words(flip_id: Array) -> Array:
        return jax.random.bits(jax.random.fold_in(key, flip_id), (-(-count // 32),), jnp.uint32)

    return jax.vmap(words)(flip_ids.astype(jnp.uint32)).T


def signs(key: Array, count: int, flip_ids: Array) -> Array:
    """Signs of shape (count, rows)."""
    bits = (
        sign_words(key, count, flip_ids)[:, None] >> jnp.arange(32, dtype=jnp.uint32)[None, :, None]
    )
    return jnp.where((bits.reshape(-1, len(flip_ids))[:count] & 1) == 1, 1.0, -1.0)


def signs_of(words: Array, draws: Array) -> Array:
    """Those of `signs` for some of the draws."""
    return jnp.where((words[draws // 32] >> (draws % 32)[:, None]) & 1 == 1, 1.0, -1.0)


def size_floor(sample: Sample, nodes: Nodes, near: Neighbours, ridge: Array, noise: Any) -> Array:
    """Many times the doubt in a local size. `noise` is ‖ε‖, which no flip changes."""
    return (90 * ridge + 20 * sample.blur(nodes) + 1000 * epsilon() * noise) / jnp.sqrt(
        near.rows[0]
    )


@at_a_time(2)
def _own_squares(residual: Array, steps: Any, b: Array, drawn: Array, weights: Array) -> Array:
    """Weighted sums of each row's squared residual in its own half, from that in the whole fit."""
    summed, differed = (step @ b.T for step in steps)
    squares = (residual[None] - (summed + drawn * differed) / 2) ** 2
    return squares @ weights if len(b) <= PLAIN_ROWS else row_product(squares.T, weights)


@stage(Sample.work)
def flip_signs(
    sample: Sample,
    flip_ids: Any,
    nodes: Nodes | None,
    ridges: Ridges,
    key: Array,
    *,
    m: int,
    capped: bool,
    clustered: bool,
) -> tuple[Regression, Local | None]:
    """Stream the rows, with all draws of a block in one matrix product.

    Rows of one flip id flip together; by default each has its own. `nodes` asks for a tube.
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
        """For each knot: its rows' weight, and their squared residuals whole and in halves."""
        rows, (b, residual) = block[0], left(block[0])
        weights = near.weights(rows.points.t, b, rows.weight > 0)
        own = _own_squares(residual, halves.steps, b, draw(block[1]), weights)
        return spare_share(b) @ weights, residual**2 @ weights, own

    spare, whole, own = sum_blocks(squares, (stream.data, flip_ids), *heavy)
    spare += epsilon()
    sizes = root(own / spare[None])
    # Against the noise's own residuals, these have moved by the ridge, the errors and the drift.
    misfit, steady = halves.misfit(q)
    moved = regression.ridge / 2 + regression.slack + misfit
    found = sizes, moved * jnp.sqrt(HEAVIEST / spare)[None], spare
    estimate = _weighted_estimate(regression, stream, left, near.cells, blend(root(whole / spare)))
    bounds = size_bounds(sample, nodes, near, regression, found, steady)
    return regression, Local(larger, halves, bounds, estimate)


def size_bounds(
    sample: Sample,
    nodes: Nodes,
    near: Neighbours,
    regression: Regression,
    found: tuple[Array, Array, Array],
    steady: Any,
) -> Bounds:
    """From the observed sizes, how far they may be from the noise's own, and their spare rows."""
    sizes, moved, spare = found
    doubt = moved + PLAIN_ROWS / 8 * epsilon() * sizes
    # Where that could matter, a floor makes the size the same everywhere.
    length, curve = norm(regression.target), norm(regression.factor, (0, 1)) + regression.slack
    noises = (
        jnp.maximum(0.99 * length - curve, 0),
        1.01 * (length + root(regression.residual)) + curve,
    )
    least, most = (
        jnp.where(
            steady,
            jnp.hypot(blend(bound), size_floor(sample, nodes, near, regression.ridge, noise)),
            1.0,
        )
        for bound, noise in zip((jnp.maximum(sizes - doubt, 0), sizes + doubt), noises, strict=True)
    )
    handicap = jnp.where(steady, thinness(spare, sample.rough), 1.0)
    return least * handicap, most * handicap


def _weighted_estimate(
    regression: Regression,
    stream: Stream,
    left: Callable[[Rows], Any],
    cells: tuple[int, ...],
    sizes: Array,
) -> Array:
    """Coefficients for `estimate`, with each row weighted by the noise's size around it."""
    typical = root(jnp.mean(sizes**2))
    shares = (sizes / jnp.where(typical > 0, typical, 1)) ** 2 + 1e-4

    def moments(rows: Rows) -> Array:
        b, residual = left(rows)
        corners = grid.corners(cells, rows.points.t)
        variance = sum(weight * shares[index] for index, weight in corners)
        return (b.T / variance[None]) @ jnp.column_stack([b, residual])  # type: ignore[index]

    sums = sum_blocks(moments, stream.data, *stream.blocks)
    gram, pull = sums[:, :-1], sums[:, -1]
    # Directions that no row sees would stop the factorisation. The ridge below outweighs this.
    factor, inverse = cholesky(gram + 1e-5 * (1 + gram.max()) * jnp.eye(stream.size))
    return ridge_estimate(
        factor @ regression.factor, factor @ regression.target + pull @ inverse, typical
    )
