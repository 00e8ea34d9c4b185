"""The set of questions that holds a term's value at every point of a short stretch of x.

A crossing may lie anywhere in the stretch, and the interval at that very point is the one that is
known to hold. Proof: docs/proofs/pointwise.md, "Crossings".
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .._base.rows import Points
from .._core.grid import confine
from .._core.numerics import epsilon
from .._linear.basis import Basis, Functional, KernelBasis

_FIXED_CELLS, _CELLS_PER_WAVE = 1000, 16  # width
"""The grid of a kernel's interpolant. `crossing` starts from cells that are a little shorter."""


class Stretch(NamedTuple):
    """Sets of questions about one basis, as in `Questions`."""

    middle: Functional
    slide: Array
    box: Array


def along_stretch(basis: Basis, start: Points, end: Points, error: Array) -> Stretch:
    """For stretches on one axis that hold no jump."""
    if isinstance(basis, KernelBasis):
        return _along_interpolant(basis, start.t[:, 0], end.t[:, 0], error)
    one, other = basis.values(start, error), basis.values(end, error)
    bend = basis.deviation(start, end, error)
    remainder = jnp.maximum(one.remainder, other.remainder) + bend.remainder
    middle = Functional((one.phi + other.phi) / 2, one.error + other.error, remainder)
    return Stretch(middle, (other.phi - one.phi) / 2, bend.error)


def _along_interpolant(basis: KernelBasis, start: Array, end: Array, error: Array) -> Stretch:
    """The questions are the values of the features' interpolant on a fixed grid.

    The space bounds how far the curve is from that. The grid does not depend on the stretches, so
    each x has one question however finely they are divided. A stretch may touch two of its cells.
    """
    cells = _FIXED_CELLS + _CELLS_PER_WAVE * int(basis.detail()[0])
    low, high = ((confine(pick(start, end)) + 1) * cells / 2 for pick in (jnp.minimum, jnp.maximum))
    first = jnp.clip(jnp.floor(low), 0, cells - 2)
    low, high = low - first, high - first
    nodes = (first + jnp.arange(3.0)[:, None]) * 2 / cells - 1
    phi, lost, remainder = (
        part.reshape(3, len(start), *part.shape[1:])
        for part in basis.values(Points(nodes.reshape(-1, 1)), error + 4 * epsilon())
    )
    rise, kink = phi[1] - phi[0], phi[2] - 2 * phi[1] + phi[0]
    one, other = (
        phi[0] + place[:, None] * rise + jnp.maximum(place - 1, 0)[:, None] * kink
        for place in (low, high)
    )
    box = jnp.maximum(jnp.minimum(1 - low, high - 1), 0)[:, None] * jnp.abs(kink)
    cell = Points(jnp.zeros((1, 1))), Points(jnp.full((1, 1), 2 / cells))
    remainder = remainder.max(axis=0) + basis.deviation(*cell, error).remainder
    middle = Functional(
        (one + other) / 2, lost.sum(axis=0), jnp.where(high <= 2, remainder, jnp.inf)
    )
    return Stretch(middle, (other - one) / 2, box)
