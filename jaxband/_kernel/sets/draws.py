"""Random elements of a group of transforms, and their effect on a regression.

Proof: docs/proofs/whole.md, "The ellipsoid, for any group".
"""

import abc

import jax.numpy as jnp
from jax import Array

from ..._core.blocks import map_draws
from ..._core.numerics import Scalar
from ..._core.stages import stage
from ..._core.sums import row_product, row_sum, sum_error
from ..._core.tree import Node
from ..sample import Sample
from .confidence_set import MeanBound
from .regression import Regression, Stream, regress


class Group(Node, abc.ABC):
    """A compact group of n × n matrices G, drawn from its Haar measure."""

    @abc.abstractmethod
    def _apply(self, key: Array, columns: Array) -> Array:
        """G @ columns for one draw."""

    def _gains(self, key: Array, count: int, n: int) -> Array:
        """A bound on ‖G_i‖ for each of the draws of `transformed_products`."""
        return jnp.ones(count)

    def _numbers_per_draw(self, columns: Array) -> int:
        """The memory that one draw needs, in array elements."""
        return columns.size

    def _center(self, columns: Array) -> Array | None:
        """`columns` less the part that every G leaves unchanged, or None if there is none."""
        return None


def transformed_products(group: Group, key: Array, count: int, left: Array, right: Array) -> Array:
    """leftᵀ G_i right for `count` draws."""
    cost = group._numbers_per_draw(right)
    return map_draws(lambda key: row_product(left, group._apply(key, right)), key, count, cost)


def moving_part(group: Group, columns: Array) -> Array | None:
    """`columns` less the part that every G leaves unchanged, or None if there is none."""
    return group._center(columns)


@stage(Sample.work)
def transform_rows(
    sample: Sample, group: Group, ridge: Array, mean_bound: Scalar, key: Array, *, m: int
) -> tuple[Regression, Array, MeanBound | None]:
    """The regression and its draws, for a group that mixes rows and so needs them all at once.

    Returns:
        The regression, a bound on each ‖G_i‖, and a bound on the curve's mean if the group leaves
        constants unchanged. That last uses `mean_bound`, a bound on the mean of the noise.
    """
    phi, y, error = sample.design(sample.rows)
    columns, mean = jnp.column_stack([phi, y]), None
    centered = moving_part(group, columns)
    if centered is not None:
        error += sum_error() * (jnp.abs(y) + jnp.abs(phi).sum(axis=-1))
        means = row_sum(jnp.column_stack([columns, error])) / len(y)
        mean = MeanBound(means[:-2], means[-2], mean_bound + means[-1])
        phi, y = centered[:, :-1], centered[:, -1]

    def perturb(b: Array, residual: Array, _: None) -> tuple[Array, Array]:
        products = transformed_products(group, key, m - 1, b, jnp.column_stack([b, residual]))
        return products[..., :-1], products[..., -1]

    regression = regress(Stream.held(phi, y, error), ridge, perturb)
    return regression, group._gains(key, m - 1, len(y)), mean
