"""The multiscale tests that give simultaneous bounds over stretches, one for each kind of noise.

Proof: docs/proofs/shapes.md, section 2.
"""

import abc
import dataclasses
import math
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient
from jax.scipy.special import ndtri

from .._base.rows import Rows
from .._core import loops
from .._core.numerics import AnyArray, epsilon, finite, root, rounding
from .._core.sums import row_sum, running_sums, sum_error
from .._core.tree import Node, static
from .means import Means, running_sum_error
from .signs import Signs
from .stretches import Cells, Ordered, Stretches
from .upper_bounds import UpperBounds

_ROWS_PER_CELL = 8  # width
_MOST_SIMULATED, _MOST_CELLS = 4096, 16384  # width
_LEVEL_BITS = 16  # width


class Setting(NamedTuple):
    """The rows, the stretches that are tested on them, and the risk that those tests share."""

    rows: Ordered
    cells: Cells
    stretches: Stretches
    risk: Array


class StretchTest(Node, abc.ABC):
    """A test of all stretches at once. Its statements hold together at the stated risk."""

    certain: ClassVar[bool] = False
    """Whether the statements hold with probability 1."""
    ranked: ClassVar[bool] = False
    """Whether it needs the order of y."""
    paired: ClassVar[bool] = False
    """Whether it needs cells of several rows."""

    def most_cells(self, rows: int) -> int:
        """The number of cells to use at most."""
        return min(rows, _MOST_CELLS)

    def for_weights(self, rows: Rows, reference: AnyArray) -> tuple[Self, Rows]:
        """The test and the rows in matching units, given weights that are relative to `reference`.

        By default the weights go back to the user's scale. A test that squares weights of any
        scale keeps them relative, so that the squares stay within the range of float32.
        """
        return self, rows._replace(weight=rows.weight * reference)

    def independent(self, rows: Ordered) -> Ordered:
        """The independent rows that are tested. By default these are the data's own."""
        return rows

    @abc.abstractmethod
    def upper_bounds(self, setting: Setting, critical: Array, sign: int) -> UpperBounds:
        """Simultaneous upper bounds on sign·f over all the stretches."""


class SimulatedTest(StretchTest):
    """A Monte Carlo test, whose critical value comes from m draws of the noise."""

    def most_cells(self, rows: int) -> int:
        """Each cell costs m numbers, so there are fewer than in other tests."""
        return min(rows, max(256, min(rows // _ROWS_PER_CELL, _MOST_SIMULATED)))

    @abc.abstractmethod
    def scores(self, setting: Setting, keys: Array) -> Array:
        """The test statistic of one simulated copy of the noise for each key."""


def _normal_quantiles(stretches: Stretches, risk: Array) -> Array:
    """Each stretch's limit in standard deviations, before the critical value scales them all."""
    return -ndtri(jnp.clip(2 * risk * stretches.share, 1e-30, 0.2))


def rounded_up(rows: Ordered, sign: int) -> Array:
    """sign·y, rounded up."""
    return sign * rows.y + stop_gradient(rows.error) + rounding(rows.y) / 2


class SignTest(SimulatedTest):
    """Sign tests, for independent rows that each have the curve as their `level` quantile."""

    level: float = static()
    ranked: ClassVar[bool] = True

    def _count_limit(self, stretches: Stretches, risk: Array, sign: int) -> tuple[Array, Array]:
        """(mean, margin): at most mean + critical·margin rows of a stretch lie below sign·f."""
        chance, z = self.level if sign > 0 else 1 - self.level, _normal_quantiles(stretches, risk)
        rows = jnp.maximum(stretches.rows, 1).astype(z.dtype)
        margin = z * jnp.sqrt(rows * chance * (1 - chance))
        # Cornish and Fisher's term for the binomial's skew.
        return rows * chance, margin + jnp.maximum((1 - 2 * chance) * (z * z - 1) / 6, -margin / 2)

    def _bernoulli_bits(self, key: Array, words: int) -> tuple[Array, Array]:
        """Random bits that are 1 with the level as their chance, rounded up and rounded down.

        The two are coupled: wherever the second is 1, so is the first.
        """
        if self.level == 0.5:
            return (jax.random.bits(key, (words,), jnp.uint32),) * 2
        below = math.floor(self.level * 2**_LEVEL_BITS)
        digits = np.array([below >> k & 1 for k in range(_LEVEL_BITS)], bool)

        # A uniform number is compared with the level, from the last binary digit to the first.
        def compare(outcomes: Array, step: tuple[Array, Array]) -> tuple[Array, None]:
            bits = jax.random.bits(step[0], (words,), jnp.uint32)[None]
            return jnp.where(step[1], outcomes | bits, outcomes & bits), None

        ties = jnp.broadcast_to(np.array([[2**32 - 1], [0]], np.uint32), (2, words))
        outcomes = loops.scan(compare, ties, (jax.random.split(key, _LEVEL_BITS), digits))[0]
        return outcomes[0], outcomes[1]

    def scores(self, setting: Setting, keys: Array) -> Array:
        rows, cells, stretches, risk = setting
        word, mask = cells.edges // 32, (1 << (cells.edges % 32).astype(jnp.uint32)) - 1
        words = len(rows.t) // 32 + 1
        most, least = jax.vmap(lambda key: self._bernoulli_bits(key, words), 0, 1)(keys)

        def counted(outcomes: Array) -> Array:
            ones = jax.lax.population_count(outcomes).astype(jnp.int32)
            part = jax.lax.population_count(outcomes[word] & mask[:, None]).astype(jnp.int32)
            return stretches.sums((jnp.cumsum(ones, axis=0) - ones)[word] + part)

        below = counted(most)
        above = stretches.rows[:, None] - (below if self.level == 0.5 else counted(least))
        lines = [self._count_limit(stretches, risk, sign) for sign in (1, -1)]
        scores = [
            (c - mean[:, None]) / margin[:, None]
            for c, (mean, margin) in zip((below, above), lines, strict=True)
        ]
        return jnp.maximum(*scores).max(axis=0)

    def upper_bounds(self, setting: Setting, critical: Array, sign: int) -> UpperBounds:
        rows, cells, stretches, risk = setting
        mean, margin = self._count_limit(stretches, risk, sign)
        most = jnp.floor((mean + jnp.maximum(critical, 0) * margin) * (1 + 8 * epsilon()))
        if rows.extents is not None:
            most = jnp.where(rows.extents.independent, most, jnp.inf)
        need = jnp.minimum(most, stretches.rows).astype(jnp.int32) + 1
        level = self.level if sign > 0 else 1 - self.level
        y, probe = rounded_up(rows, sign), jnp.zeros(len(need))
        t, variance = (rows.t, None) if rows.extents is None else rows.extents[:2]
        order = jnp.argsort(stop_gradient(y)) if rows.by_y is None else rows.by_y[::sign]
        return Signs(cells, stretches, probe, t, y, order.astype(jnp.int32), need, level, variance)


class LimitTest(StretchTest):
    """For errors within a limit, which may be 0. Each row bounds the curve with certainty."""

    limit: Array
    certain: ClassVar[bool] = True

    def upper_bounds(self, setting: Setting, critical: Array, sign: int) -> UpperBounds:
        rows, cells, stretches, _ = setting
        limits = self.limit / jnp.where(rows.weight > 0, rows.weight, 1)
        y, need = rounded_up(rows, sign) + limits + rounding(limits), jnp.ones_like(stretches.rows)
        return Signs(cells, stretches, jnp.zeros(len(need)), rows.t, y, None, need, 0.5)


def _means(setting: Setting, radius: Array, sign: int) -> Means:
    """Upper bounds on the stretches' means, with margins of `radius` / √(the stretch's weight)."""
    rows, cells, stretches, _ = setting
    sums, sum_errors = Means.running(rows, cells, rounded_up(rows, sign))
    weight = stretches.sums(sums[0][:, 0]) + stretches.sums(sums[1][:, 0]) - sum_errors[0]
    known = (weight > 0) & jnp.isfinite(radius)
    margin = finite(radius) / jnp.sqrt(jnp.where(known, weight, 1)) * (1 + 16 * epsilon())
    probe, margin = jnp.zeros(len(weight)), jnp.where(known, margin, jnp.inf)
    return Means(cells, stretches, probe, sums, margin, sum_errors, jnp.zeros(()))


class TailTest(StretchTest):
    """For sub-Gaussian noise of a known scale, by the union bound."""

    scale: Array

    def for_weights(self, rows: Rows, reference: AnyArray) -> tuple[Self, Rows]:
        return dataclasses.replace(self, scale=self.scale / reference), rows

    def upper_bounds(self, setting: Setting, critical: Array, sign: int) -> UpperBounds:
        z = jnp.sqrt(2 * jnp.log(2 / jnp.maximum(setting.risk * setting.stretches.share, 1e-30)))
        return _means(setting, self.scale * z, sign)


def _sums_without_cancellation(stretches: Stretches, terms: Array) -> Array:
    """Each stretch's sum of the cells' terms, accurate for small terms that follow huge ones.

    The terms are rounded to a grid on which their running sums are exact. What that rounding
    leaves is small, and is summed separately.
    """
    size = jnp.abs(terms).sum(axis=0).max()
    step = jnp.ldexp(4 * epsilon(), jnp.frexp(size)[1]).astype(terms.dtype)
    coarse = jnp.round(terms / step) * step
    running = (jnp.pad(jnp.cumsum(a, axis=0), ((1, 0), (0, 0))) for a in (coarse, terms - coarse))
    return jnp.add(*map(stretches.sums, running))


class StudentTest(SimulatedTest):
    """For Gaussian noise of one unknown variance, estimated from the scatter within blocks."""

    paired: ClassVar[bool] = True

    def for_weights(self, rows: Rows, reference: AnyArray) -> tuple[Self, Rows]:
        return self, rows

    @staticmethod
    def _blocks(rows: Ordered, cells: Cells) -> tuple[Array, Array]:
        """Each row's block, and the residual degrees of freedom.

        A block is the rows at one repeated x, or else two neighbouring rows of one cell.
        """
        places, new = jnp.arange(len(rows.t), dtype=jnp.int32), cells.new_site
        lone = new & (jnp.roll(new, -1) | (places == cells.edges[-1] - 1))
        second = lone & jnp.roll(lone, 1) & ((places - cells.edges[cells.cell]) % 2 == 1)
        blocks = jnp.cumsum(new & ~second, dtype=jnp.int32)
        return blocks - 1, (cells.edges[-1] - blocks[-1]).astype(jnp.float32)

    def scores(self, setting: Setting, keys: Array) -> Array:
        rows, cells, stretches, risk = setting
        weights = stop_gradient(jax.ops.segment_sum(rows.weight**2, cells.cell, cells.size))
        freedom = self._blocks(rows, cells)[1]

        def draw(key: Array) -> tuple[Array, Array]:
            first, second = jax.random.split(key)
            square = jax.random.chisquare(second, jnp.maximum(freedom, 1), (), jnp.float32)
            return jax.random.normal(first, (cells.size,), jnp.float32), square

        noise, squares = (part.astype(float) for part in jax.vmap(draw, 0, -1)(keys))
        totals = sum(stretches.sums(part[:, 0]) for part in running_sums(weights[:, None]))
        sums = _sums_without_cancellation(stretches, jnp.sqrt(weights)[:, None] * noise)
        # A stretch whose weight is lost in the rounding of the others' makes no statement.
        counted = totals > 2 * running_sum_error(len(rows.t)) * weights.sum()
        sizes = jnp.where(counted, jnp.sqrt(jnp.abs(totals)), jnp.inf) * _normal_quantiles(
            stretches, risk
        )
        largest = (jnp.abs(sums) / sizes[:, None]).max(axis=0)
        return jnp.where(freedom > 0, largest / jnp.sqrt(squares), jnp.inf)

    def upper_bounds(self, setting: Setting, critical: Array, sign: int) -> UpperBounds:
        rows, cells, stretches, risk = setting
        block, weights = self._blocks(rows, cells)[0], rows.weight**2
        total, weight = (
            jax.ops.segment_sum(part, block, len(block)) for part in (weights * rows.y, weights)
        )
        # Any centres give at least the least sum of squares, so their rounding is harmless.
        residuals = rows.y - (total / jnp.where(weight > 0, weight, 1))[block]
        sizes = rows.weight * (jnp.abs(residuals) + stop_gradient(rows.error))
        # Dividing by the largest keeps the squares from underflowing or overflowing.
        unit = stop_gradient(jnp.where(sizes.max() > 0, sizes.max(), 1))
        ratios = jax.lax.optimization_barrier(sizes / unit)
        spread = unit * root(row_sum(ratios**2)) * (1 + 2 * sum_error())
        radius = finite(critical) * spread * _normal_quantiles(stretches, risk)
        return _means(setting, jnp.where(jnp.isfinite(critical), radius, jnp.inf), sign)
