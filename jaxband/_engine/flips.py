"""What sign flips need from the rows: the draws' sums, and the noise's local size."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._core import grid
from .._core.blocks import block_size
from .._core.linalg import cholesky
from .._core.numerics import Bounds, epsilon, root
from .._core.stages import stage
from .._core.sums import RUN, row_product, sum_blocks
from .._features.base import Nodes
from .forms import weighted_grams
from .halves import Halves
from .regression import Regression, Ridges, Smoother, Stream, cap_leverage, regress_rows
from .sample import Rows, Sample, ridge_estimate
from .spread import HEAVIEST, Neighbours, blend, spare_share


class Local(NamedTuple):
    """What a tube needs beyond the regression."""

    larger: Smoother
    halves: Halves  # at the regression's own ridge
    sizes: Bounds  # on the noise's local size, for each draw and node
    estimate: Array


def signs(key: Array, count: int, units: Array) -> Array:
    """Signs of shape (count, rows). They depend on the unit alone, so rows can stream."""

    def words(unit: Array) -> Array:
        return jax.random.bits(jax.random.fold_in(key, unit), (-(-count // 32),), jnp.uint32)

    places = jnp.arange(32, dtype=jnp.uint32)[None, :, None]
    bits = jax.vmap(words)(units.astype(jnp.uint32)).T[:, None] >> places
    return jnp.where((bits.reshape(-1, len(units))[:count] & 1) == 1, 1.0, -1.0)


@stage(Sample.work)
def flip_signs(
    sample: Sample,
    clusters: Any,
    nodes: Nodes | None,
    ridges: Ridges,
    key: Array,
    *,
    m: int,
    capped: bool,
) -> tuple[Regression, Local | None]:
    """Stream the rows, with all draws of a block in one matrix product. `nodes` asks for a tube."""
    stream = Stream.of(sample, cap_leverage(sample, ridges.small) if capped else None)
    block = min(stream.block, block_size(m, 1 << 24))
    if clusters is not None:
        block = min(block, RUN * block_size(m * stream.size**2, 1 << 22))
    stream = stream._replace(block=block)
    units = sample.places if clusters is None else clusters
    draw = jax.jit(lambda units: signs(key, m - 1, units))

    def perturb(b: Array, residual: Array, units: Array) -> tuple[Array, Array]:
        drawn, moments = draw(units), b * residual[:, None]
        if clusters is None:  # Independent signs keep the partial sums, and so their errors, small.
            return weighted_grams(drawn, b), drawn @ moments
        outer = (b[:, :, None] * b[:, None, :]).reshape(len(b), -1)
        q = row_product(drawn.T, outer).reshape(-1, stream.size, stream.size)
        return q, row_product(drawn.T, moments)

    fit, left = regress_rows(stream, ridges.small, perturb, units)
    if nodes is None:
        return fit, None
    assert fit.q is not None
    assert fit.g is not None
    larger = Smoother.of(fit, ridges.large)
    halves = Halves.of(fit.q, fit.g, jnp.zeros(stream.size))
    directions = nodes.phi @ larger.inverse @ larger.shrink.T
    near = Neighbours.of(sample.features, fit.count, directions, fit.gram)

    def squares(block: tuple[Rows, Array]) -> Array:
        """For each node: its rows' weight, and their squared residuals whole and in halves."""
        rows, (b, residual) = block[0], left(block[0])
        summed, differed = (halves.solved @ b.T).transpose(1, 0, 2)
        own = residual[None] - (summed + draw(block[1]) * differed) / 2
        terms = jnp.vstack([spare_share(b), residual**2, own**2])
        return terms @ near.weights(rows.points.t, b, rows.weight > 0)

    sums = sum_blocks(squares, (stream.data, units), block)
    spare = sums[:1] + epsilon()
    sizes = root(sums[1:] / spare)
    # Against the noise's own residuals, these have moved by the ridge, the errors and the drift.
    misfit, steady = halves.misfit(fit.q)
    moved = fit.ridge / 2 + fit.slack + misfit
    doubt = moved * jnp.sqrt(HEAVIEST / spare) + (4 + block / 8) * epsilon() * sizes[1:]
    # Where that could matter, a floor makes the size the same everywhere.
    floor = (90 * fit.ridge + 20 * sample.blur(nodes)) / jnp.sqrt(near.rows[0])
    least, most = (
        jnp.where(steady, jnp.sqrt(blend(bound) ** 2 + floor**2), 1.0)
        for bound in (jnp.maximum(sizes[1:] - doubt, 0), sizes[1:] + doubt)
    )
    estimate = _weighted_estimate(sample, fit, stream, left, blend(sizes[0]))
    return fit, Local(larger, halves, (least, most), estimate)


def _weighted_estimate(
    sample: Sample, fit: Regression, stream: Stream, left: Callable[[Rows], Any], sizes: Array
) -> Array:
    """Coefficients for `estimate`, with each row weighted by the noise's size around it."""
    typical = root(jnp.mean(sizes**2))
    shares = (sizes / jnp.where(typical > 0, typical, 1)) ** 2 + 1e-4

    def moments(rows: Rows) -> Array:
        b, residual = left(rows)
        corners = grid.corners(sample.features.cells, rows.points.t)
        variance = sum(weight * shares[index] for index, weight in corners)
        return (b.T / variance[None]) @ jnp.column_stack([b, residual])  # type: ignore[index]

    sums = sum_blocks(moments, stream.data, stream.block)
    gram, pull = sums[:, :-1], sums[:, -1]
    # Directions that no row sees would stop the factorisation. The ridge below outweighs this.
    factor, inverse = cholesky(gram + 1e-5 * (1 + gram.max()) * jnp.eye(stream.size))
    return ridge_estimate(factor @ fit.factor, factor @ fit.target + pull @ inverse, typical)
