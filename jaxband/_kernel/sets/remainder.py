"""A bound on the norm of a rough kernel's remainder over all the rows together.

No single curve attains the worst remainder at every row, so this is far less than the norm of the
rows' separate bounds. Proof: docs/proofs/whole.md, "A space is a ball".
"""

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from ..._base.rows import Rows
from ..._core.blocks import WIDE, block_size, map_blocks
from ..._core.linalg import eigh
from ..._core.numerics import epsilon, norm, root, with_derivative
from ..._core.stages import in_full, stage
from ..features.kernels import KernelFeatures
from ..row_order import input_order
from ..sample import Sample

_FEW_ROWS, _LARGE_BLOCK, _SMALL_BLOCK = 4096, 1024, 384  # width
"""A larger block gives a tighter bound, at a cost for each row that grows as its square."""


class RoughSample(Sample):
    """A sample that bounds the kernel's remainder in `joint_error`, and not row by row."""

    features: KernelFeatures
    bound: Array

    @property
    def rough(self) -> bool:
        return True

    @property
    def joint_error(self) -> Array:
        return self.bound

    def design(self, rows: Rows) -> tuple[Array, Array, Array]:
        phi, y, _ = super().design(rows)
        moved = self.features.sites(rows.points, self.t_error).moved
        return phi, y, (rows.stored + moved) * rows.weight


@stage(in_full)
def _joint_remainder(sample: Sample) -> Array:
    """The root of the largest eigenvalue of W(K − ΦΦᵀ)W, or of a sum of those over blocks."""
    features, n = sample.features, len(sample.rows.y)
    assert isinstance(features, KernelFeatures)
    count = -(-n // (_LARGE_BLOCK if n <= _FEW_ROWS else _SMALL_BLOCK))

    order = input_order(stop_gradient(sample.rows)) if count > 1 else slice(None)

    def interleaved(leaf: Array) -> Array:
        """Each block takes every `count`-th input, as nearby ones have correlated remainders."""
        padded = jnp.pad(leaf[order], [(0, -n % count)] + [(0, 0)] * (leaf.ndim - 1))
        return padded.reshape(-1, count, *leaf.shape[1:]).swapaxes(0, 1)

    def largest(rows: Rows) -> Array:
        x, phi = features.sites(rows.points, sample.t_error).x, sample.design(rows)[0]
        left = features.between(x, x) * rows.weight * rows.weight[:, None] - phi @ phi.T
        values, vectors = eigh(left)
        top = with_derivative(values[-1], vectors[:, -1] @ left @ vectors[:, -1])
        rounding = features.rounding * jnp.sum(rows.weight**2)
        top += rounding + stop_gradient(len(left) * epsilon() * norm(left, (0, 1)))
        return jnp.fmin(top, jnp.trace(left) + rounding)

    blocks = jax.tree.map(interleaved, sample.rows)
    wide = block_size(8 * blocks.y.shape[1] ** 2, WIDE)
    return root(map_blocks(jax.vmap(largest), blocks, 1, wide).sum() * (1 + count * epsilon()))


def with_joint_remainder(sample: Sample) -> RoughSample:
    """The sample with its remainder bounded jointly. Its features must be `KernelFeatures`."""
    return RoughSample(**vars(sample), bound=_joint_remainder(sample))
