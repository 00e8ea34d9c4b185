"""Simultaneous one-sided bounds on the curve over stretches of rows.

They all hold on one event, and assume nothing of the curve. Lower bounds are the upper bounds for
−y. Proof: docs/proofs/shapes.md, section 2.
"""

import abc

import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from .._core.numerics import Bounds, finite, rounding
from .._core.tree import Node
from .stretches import Cells, Stretches


class UpperBounds(Node, abc.ABC):
    """One statement for each stretch, which says that the curve is not too high on it.

    A candidate is a curve to be tested against the statements. It is given by its values at the
    knots, one column for each candidate, and is linear between them.

    `probe` is 0 for every stretch and is added to that stretch's bounds. The derivative with
    respect to it shows which stretches determine the band.
    """

    cells: Cells
    stretches: Stretches
    probe: Array

    @abc.abstractmethod
    def limits(self, slope: Array | None) -> Array:
        """For each stretch, an upper bound on the least value of f − slope·t at its rows."""

    @abc.abstractmethod
    def spans(self) -> Bounds:
        """For each stretch, the first and last position that its statement depends on."""

    @abc.abstractmethod
    def typical(self, first: Array, end: Array) -> Array:
        """An estimate of the curve on the cells from each `first` up to its `end`."""

    @property
    @abc.abstractmethod
    def least_scale(self) -> Array:
        """A small size in the units of y, for a search to start from if the typical y are all 0."""

    @property
    def cost(self) -> int:
        """How many numbers are held in memory to test one candidate."""
        return len(self.probe)

    @abc.abstractmethod
    def less_parabola(self, curvature: Array) -> "UpperBounds":
        """The statements about f − curvature·t²/2."""

    def prepared(self) -> "UpperBounds":
        """A copy that caches what `excess` and `slack` need for every candidate."""
        return self

    @abc.abstractmethod
    def excess(self, candidate: Array) -> Array:
        """For each stretch and candidate, a number that is positive if the stretch rejects it."""

    @abc.abstractmethod
    def slack(self, candidate: Array, gain: Array, stretch: Array) -> Array:
        """The multiple of `gain` by which each candidate can fall while `stretch` rejects it."""

    def _pieces(self, candidate: Array) -> tuple[Array, Array]:
        """A candidate's value at the start of each cell, rounded down, and its rise to the next."""
        cells, later = self.cells, jnp.roll(candidate, -1, axis=0)
        later = jnp.where(cells.single[:, None], candidate, later)
        known = jnp.isfinite(candidate) & jnp.isfinite(later)
        rise = finite(later) - finite(candidate)
        gap = stop_gradient(jnp.roll(cells.knots, -1) - cells.knots)
        allowance = jnp.minimum(rounding(cells.reach) / jnp.where(gap > 0, gap, 1e-30), 1)[:, None]
        start = (
            finite(candidate)
            - rounding(candidate, later)
            - allowance * stop_gradient(jnp.abs(rise))
        )
        return jnp.where(known, start, -jnp.inf), rise

    def _along(self, t: Array, cell: Array) -> Array:
        """How far along its cell, from 0 to 1, each position lies."""
        knots = self.cells.knots
        gap = (jnp.roll(knots, -1) - knots)[cell]
        return jnp.clip((t - knots[cell]) / jnp.where(gap > 0, gap, 1), 0, 1)
