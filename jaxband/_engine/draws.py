"""Random elements of a group, and what they do to a regression."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .._core.blocks import block_size, map_draws
from .._core.numerics import Scalar
from .._core.stages import stage
from .._core.sums import RUN, row_product, row_sum, sum_error
from .._core.tree import Node
from .regression import Regression, Stream, cap_leverage, regress
from .sample import Level, Sample


class Group(Node):
    """A compact group of n × n matrices G, drawn from its Haar measure."""

    def _apply(self, key: Array, columns: Array) -> Array:
        """G @ columns for one draw."""
        raise NotImplementedError

    def _gains(self, key: Array, count: int, n: int) -> Array:
        """A bound on ‖G_i‖ for each of the draws that `_products` makes."""
        return jnp.ones(count)

    def _numbers_per_draw(self, columns: Array) -> int:
        return columns.size

    def _center(self, columns: Array) -> Array | None:
        """`columns` without the part that every G fixes, or None if there is no such part."""
        return None

    def _products(self, key: Array, count: int, left: Array, right: Array) -> Array:
        """leftᵀ G_i right for `count` draws."""
        cost = self._numbers_per_draw(right)
        return map_draws(lambda key: row_product(left, self._apply(key, right)), key, count, cost)


def signs(key: Array, count: int, units: Array) -> Array:
    """Signs of shape (count, rows). They depend on the unit alone, so rows can stream."""

    def words(unit: Array) -> Array:
        return jax.random.bits(jax.random.fold_in(key, unit), (-(-count // 32),), jnp.uint32)

    places = jnp.arange(32, dtype=jnp.uint32)[None, :, None]
    bits = jax.vmap(words)(units).T[:, None] >> places
    return jnp.where((bits.reshape(-1, len(units))[:count] & 1) == 1, 1.0, -1.0)


@stage(Sample.work)
def flip_signs(
    sample: Sample, clusters: Any, ridge: Array, key: Array, *, m: int, capped: bool
) -> Regression:
    """Stream the rows, with all draws of a block in one matrix product."""
    stream = Stream.of(sample, cap_leverage(sample, ridge) if capped else None)
    block = min(stream.block, block_size(m, 1 << 24))
    if clusters is not None:
        block = min(block, RUN * block_size(m * stream.size**2, 1 << 22))

    def perturb(b: Array, residual: Array, units: Array) -> tuple[Array, Array]:
        drawn, outer = signs(key, m - 1, units), b[:, :, None] * b[:, None, :]
        if clusters is None:  # Independent signs keep the partial sums, and so their errors, small.
            q = jnp.einsum("mn,nij->mij", drawn, outer)
            return q, drawn @ (b * residual[:, None])
        q = row_product(drawn.T, outer.reshape(len(b), -1)).reshape(-1, *outer.shape[1:])
        return q, row_product(drawn.T, b * residual[:, None])

    units = jnp.arange(len(sample.rows.y)) if clusters is None else clusters
    return regress(stream._replace(block=block), ridge, perturb, units.astype(jnp.uint32))


@stage(Sample.work)
def transform_rows(
    sample: Sample, group: Group, ridge: Array, mean_bound: Scalar, key: Array, *, m: int
) -> tuple[Regression, Array, Level | None]:
    """For groups that mix rows, which therefore cannot stream.

    Returns:
        The regression, a bound on each ‖G_i‖, and the level if the group cannot see it.
        `mean_bound` bounds the mean of the noise for that.
    """
    phi, y, error = sample.design(sample.rows)
    columns, level = jnp.column_stack([phi, y]), None
    centered = group._center(columns)
    if centered is not None:
        error += sum_error() * (jnp.abs(y) + jnp.abs(phi).sum(axis=-1))
        means = row_sum(jnp.column_stack([columns, error])) / len(y)
        level = Level(means[:-2], means[-2], mean_bound + means[-1])
        phi, y = centered[:, :-1], centered[:, -1]

    def perturb(b: Array, residual: Array, _: None) -> tuple[Array, Array]:
        products = group._products(key, m - 1, b, jnp.column_stack([b, residual]))
        return products[..., :-1], products[..., -1]

    fit = regress(Stream.held(phi, y, error), ridge, perturb)
    return fit, group._gains(key, m - 1, len(y)), level
