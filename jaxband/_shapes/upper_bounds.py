"""Statements that the curve is not too high on each stretch. Those for −y bound it from below.

They all hold on one event, and none assumes anything of the curve. Proof: docs/proofs/shapes.md.
"""

import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from .._core.numerics import Bounds, finite, rounding
from .._core.tree import Node
from .stretches import Cells, Stretches


class Ceiling(Node):
    """A candidate is given at the knots, one column each, and is linear between them.

    `tag` is 0 for each stretch and is added to its bounds, so that a derivative shows which bind.
    """

    cells: Cells
    stretches: Stretches
    tag: Array

    def limits(self, slope: Array | None) -> Array:
        """For each stretch, a value that f − slope·t does not pass at one of its rows at least."""
        raise NotImplementedError

    def spans(self) -> Bounds:
        """For each stretch, (a, b): its limit moves with the slope at a rate in [−b, −a]."""
        raise NotImplementedError

    def typical(self, first: Array, end: Array) -> Array:
        """An estimate of the curve on each of some runs of cells."""
        raise NotImplementedError

    @property
    def least_scale(self) -> Array:
        """A small size in the units of y, for a search to start from if the typical y are all 0."""
        raise NotImplementedError

    @property
    def cost(self) -> int:
        """Numbers that the test of one candidate holds."""
        return len(self.tag)

    def bent(self, curvature: Array) -> "Ceiling":
        """The statements about f − curvature·t²/2."""
        raise NotImplementedError

    def prepared(self) -> "Ceiling":
        """With whatever `excess` and `slack` would work out anew for every candidate."""
        return self

    def excess(self, candidate: Array) -> Array:
        """Above 0 for each stretch on which the curve cannot be at least the candidate."""
        raise NotImplementedError

    def slack(self, candidate: Array, gain: Array, stretch: Array) -> Array:
        """By how many `gain`s each candidate can fall before its `stretch` stops rejecting it."""
        raise NotImplementedError

    def _pieces(self, candidate: Array) -> tuple[Array, Array]:
        """A candidate's value at the start of each cell, rounded down, and its rise to the next."""
        cells, later = self.cells, jnp.roll(candidate, -1, axis=0)
        later = jnp.where(cells.single[:, None], candidate, later)
        known, rise = (
            jnp.isfinite(candidate) & jnp.isfinite(later),
            finite(later) - finite(candidate),
        )
        gap = stop_gradient(jnp.roll(cells.knots, -1) - cells.knots)
        doubt = jnp.minimum(rounding(cells.reach) / jnp.where(gap > 0, gap, 1e-30), 1)[:, None]
        start = (
            finite(candidate) - rounding(candidate, later) - doubt * stop_gradient(jnp.abs(rise))
        )
        return jnp.where(known, start, -jnp.inf), rise

    def _along(self, t: Array, cell: Array) -> Array:
        """How far along its cell, from 0 to 1, each position lies."""
        knots = self.cells.knots
        gap = (jnp.roll(knots, -1) - knots)[cell]
        return jnp.clip((t - knots[cell]) / jnp.where(gap > 0, gap, 1), 0, 1)
