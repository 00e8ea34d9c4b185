"""Kernel weights for the local size of the noise, which is a weighted norm of residuals.

The weights depend on the inputs alone. Proof: docs/proofs/whole.md, "Width that follows the noise".
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._core import grid
from ..._core.numerics import epsilon, root, working
from ..features.base import Features, Nodes

MAX_WEIGHT = 2.0  # proof
"""The largest weight of a row at a knot."""

# For a narrow and a wide neighbourhood: the standard deviation of its Gaussian kernel, in
# half-waves; the least number of rows that it should hold; and the extra weight of rows in
# proportion to their influence on the fit at the knot.
_WIDTHS, _LEAST_ROWS, _INFLUENCES = (0.7, 2.0), (32.0, 80.0), (0.43, 0.11)  # width
_ENOUGH_FREEDOM, _THIN_SHARE = 18.0, 0.4  # width
"""The size at a knot with fewer residual degrees of freedom is inflated."""
_BLEND_FACTOR = 1.1  # width
"""The wide neighbourhood's size varies less. It is used within this factor of the narrow one's."""


class Neighbours(NamedTuple):
    """The two neighbourhoods of every knot. The knots are a coarser grid than the nodes.

    With too many axes for a grid there is one knot, whose neighbourhoods hold every row.
    """

    cells: tuple[int, ...]
    tent: Array  # (nodes, knots): the weights of multilinear interpolation
    distinct: Array  # (nodes,): as for `Nodes`
    widths: Array  # (2, dimension)
    rows: Array  # (2,): about how many rows each neighbourhood holds
    directions: Array  # (nodes, r): B times one of these is the fit's unit weight vector there

    @staticmethod
    def of(
        features: Features, nodes: Nodes, count: Array, directions: Array, gram: Array
    ) -> "Neighbours":
        """For a fit whose noise at the nodes is `directions` · Bᵀε, with `gram` = BᵀB."""
        widths = 2 * working(_WIDTHS)[:, None] / working(features.detail).clip(1)[None]
        if not features.gridded:
            widths = np.full_like(widths, 1e3)
        rows = jnp.maximum(count, 1) * (1.25 * widths).clip(max=1).prod(axis=1)
        growth = jnp.maximum(1, working(_LEAST_ROWS) / rows)
        length = root(jnp.sum((directions @ gram) * directions, -1, keepdims=True))
        return Neighbours(
            features.knots if features.gridded else (0,) * len(features.detail),
            nodes.tent,
            nodes.distinct,
            widths * growth[:, None] ** (1 / widths.shape[1]),
            rows * growth,
            directions / (length + epsilon()),
        )

    def weights(self, t: Array, b: Array, present: Array) -> Array:
        """Each row's weight in each neighbourhood, shape (rows, 2 · knots).

        The rows lie at t, and b are their whitened features.
        """
        offsets = t[:, None] - working(grid.nodes(self.cells))[None]
        offsets = offsets[:, None] / self.widths[None, :, None]
        # The cut keeps denormal numbers, which are slow, out of the products.
        near = jnp.exp(-jnp.sum(offsets * offsets, -1).clip(max=60) / 2)
        tent = self.tent * self.distinct[:, None]
        reach = (b @ self.directions.T) ** 2 @ (
            tent / (tent.sum(axis=0, keepdims=True) + epsilon())
        )
        influence = (self.rows * working(_INFLUENCES))[None, :, None] * reach[:, None]
        weights = jnp.where(present[:, None, None], jnp.minimum(near + influence, MAX_WEIGHT), 0)
        return weights.reshape(len(t), -1)


def residual_share(b: Array) -> Array:
    """About how much of each row's variance is left in its residual from a half-sample fit."""
    return jnp.maximum(1 - 2 * jnp.sum(b * b, -1), 0.05)


def sparse_inflation(freedom: Array, relative: bool = False) -> Array:
    """A factor ≥ 1 on the size at each knot, from its residual degrees of freedom (2 · knots).

    Where rows are sparse the halves nearly interpolate, so their residuals understate the noise,
    and those nodes would set the threshold for the whole band. The factor depends on the inputs
    alone. If `relative`, a knot must also be sparse compared with the others, because with a rough
    kernel all of them may be.
    """
    narrow = jnp.split(freedom, 2)[0] + 0.1
    enough = (
        jnp.minimum(_ENOUGH_FREEDOM, _THIN_SHARE * narrow.mean()) if relative else _ENOUGH_FREEDOM
    )
    return jnp.maximum(1, enough / narrow) ** 3


def blend(sizes: Array) -> Array:
    """One size from those of both neighbourhoods (..., 2 · knots). It is nondecreasing in each."""
    narrow, wide = jnp.split(sizes, 2, axis=-1)
    return jnp.clip(wide, narrow / _BLEND_FACTOR, narrow * _BLEND_FACTOR)
