"""The noise's size around each grid node, as a weighted norm of residuals.

The weights depend on the inputs alone. Proof: docs/proofs/whole.md.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._core import grid
from ..._core.numerics import epsilon, root, working
from ..features.base import Features, Nodes

HEAVIEST = 2.0  # proof
"""No row weighs more at any knot."""

# A narrow and a wide neighbourhood: the sd of a Gaussian in half-waves, the least rows under it,
# and the weight beside it of the rows whose noise reaches the node through the fit.
_WIDTHS, _LEAST_ROWS, _LEAKS = (0.7, 2.0), (32.0, 80.0), (0.43, 0.11)  # width
_ENOUGH_SPARE, _THIN_SHARE = 18.0, 0.4  # width
"""A knot with fewer spare rows is handicapped."""
_DOUBT = 1.1  # width
"""The wide neighbourhood's steadier figure is used while it is within this factor of the other."""


class Neighbours(NamedTuple):
    """The two neighbourhoods of every knot. The knots are a coarser grid than the nodes.

    With too many axes for a grid there is one knot, whose neighbourhoods hold every row.
    """

    cells: tuple[int, ...]
    tent: Array  # (nodes, knots): the weights of multilinear interpolation
    distinct: Array  # (nodes,): as for `Nodes`
    widths: Array  # (2, dimension)
    rows: Array  # (2,): about how many rows each holds
    directions: Array  # (nodes, r): B times one is the fit's weights there, of unit norm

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
        """Shape (rows, 2 · knots), for rows at t whose whitened features are b."""
        offsets = t[:, None] - working(grid.nodes(self.cells))[None]
        offsets = offsets[:, None] / self.widths[None, :, None]
        # The cut keeps denormal numbers, which are slow, out of the products.
        near = jnp.exp(-jnp.sum(offsets * offsets, -1).clip(max=60) / 2)
        tent = self.tent * self.distinct[:, None]
        reach = (b @ self.directions.T) ** 2 @ (
            tent / (tent.sum(axis=0, keepdims=True) + epsilon())
        )
        leaks = (self.rows * working(_LEAKS))[None, :, None] * reach[:, None]
        weights = jnp.where(present[:, None, None], jnp.minimum(near + leaks, HEAVIEST), 0)
        return weights.reshape(len(t), -1)


def spare_share(b: Array) -> Array:
    """About how much of each row's variance is left in its residual from a fit of half the rows."""
    return jnp.maximum(1 - 2 * jnp.sum(b * b, -1), 0.05)


def thinness(spare: Array, relative: bool = False) -> Array:
    """A handicap for each knot, from the spare rows (2 · knots) in its neighbourhoods.

    Halves that nearly interpolate leave residuals that understate the noise, and their ratios
    would set the maximum for the whole band. It depends on the inputs alone. If `relative`, a knot
    must also be thin beside the others: with a rough kernel all of them may be.
    """
    narrow = jnp.split(spare, 2)[0] + 0.1
    enough = jnp.minimum(_ENOUGH_SPARE, _THIN_SHARE * narrow.mean()) if relative else _ENOUGH_SPARE
    return jnp.maximum(1, enough / narrow) ** 3


def blend(sizes: Array) -> Array:
    """From both neighbourhoods (..., 2 · knots) to one figure, which grows with each."""
    narrow, wide = jnp.split(sizes, 2, axis=-1)
    return jnp.clip(wide, narrow / _DOUBT, narrow * _DOUBT)
