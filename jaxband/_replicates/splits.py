"""The sign flips and relabellings that split replicates in two, for the randomisation tests.

A split is a mask of the runs that move: those that flip their sign, or that change their group.
Proof: docs/proofs/replicates.md, "`Symmetric`" and "Two groups".
"""

import abc
import dataclasses
import functools
import itertools
import math
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.numerics import AnyArray
from .._core.stages import stage

_MOST_LISTED = 1024  # width
"""Up to this many labellings are listed, and drawn from the list without replacement."""
_DEGENERATE_SHARE = 100  # width
"""Relabellings that leave a cell empty may have a probability of up to the risk divided by this."""


@dataclasses.dataclass(frozen=True)
class Splits(abc.ABC):
    """All the labellings of runs in groups of these sizes, the observed one included."""

    sizes: tuple[int, ...]

    @property
    @abc.abstractmethod
    def count(self) -> int:
        """The number of labellings."""

    @property
    def degenerate(self) -> int:
        """How many labellings, other than the observed, leave a cell empty and so bound nothing."""
        return 0

    @abc.abstractmethod
    def _listed(self) -> AnyArray:
        """Every split but the observed one."""

    @abc.abstractmethod
    def _drawn(self, key: Array, count: int) -> AnyArray:
        """Splits drawn independently and uniformly."""

    @property
    def least_risk(self) -> Fraction:
        """The least risk at which the band is finite in spite of the degenerate splits."""
        if sum(self.sizes) <= 2 * len(self.sizes) or min(self.sizes) < 2:
            return Fraction(1)
        return min(Fraction(2 * self.degenerate + 1, self.count), Fraction(1))

    def draw(self, key: Array, m: int) -> AnyArray:
        """m − 1 splits, of shape (m − 1, runs), with one distribution for any order of the runs."""
        if m == self.count:
            moves = self._listed()
        elif self.count <= _MOST_LISTED:
            chosen = jax.random.permutation(key, self.count - 1)[: m - 1]
            moves = jnp.asarray(self._listed())[chosen]
        else:
            moves = self._drawn(key, m - 1)
        return moves if len(self.sizes) == 1 else _shuffled(key, moves, sizes=self.sizes)


@stage()
def _shuffled(key: Array, moves: AnyArray, *, sizes: tuple[int, ...]) -> Array:
    """The splits of two groups, with the runs of each group in a random order.

    Those splits pair or choose runs by position, and the user may have sorted the runs by score.
    """
    order = jax.random.permutation(jax.random.fold_in(key, 1), sum(sizes))
    return jnp.asarray(moves)[:, order[jnp.argsort(order >= sizes[0], stable=True)]]


class Flipped(Splits):
    """Sign flips. Flipping every run gives the same split, so the first run is listed as staying.

    With two groups, each run of the smaller flips together with one or more runs of the larger.
    Every split then divides both groups.
    """

    @property
    def count(self) -> int:
        return int(2 ** (min(self.sizes) - 1))

    def _paired(self, moves: AnyArray) -> AnyArray:
        """Extend flips of the smaller group to all the runs."""
        return moves[:, np.concatenate([np.arange(k) % min(self.sizes) for k in self.sizes])]

    def _listed(self) -> AnyArray:
        return self._paired(
            2 * np.arange(1, self.count)[:, None] >> np.arange(min(self.sizes)) & 1 == 1
        )

    def _drawn(self, key: Array, count: int) -> AnyArray:
        return self._paired(jax.random.bits(key, (count, min(self.sizes)), jnp.uint8) < 128)


@dataclasses.dataclass(frozen=True)
class Relabelled(Splits):
    """Exchanges of runs between two groups.

    If one group is much larger, only some of its runs take part. Otherwise the whole of the smaller
    group would move too often, and such a split bounds nothing.
    """

    risk: Fraction

    @functools.cached_property
    def _pool(self) -> tuple[int, int]:
        """How many runs of each group take part."""
        least, most = sorted(self.sizes)

        def too_often(size: int) -> bool:
            chance = Fraction(math.comb(size, least), math.comb(size + least, least))
            return chance * _DEGENERATE_SHARE > self.risk

        while most > least and too_often(most):
            most -= max(1, (most - least) // 8)
        return min(self.sizes[0], most), min(self.sizes[1], most)

    @property
    def count(self) -> int:
        return math.comb(sum(self._pool), self._pool[0])

    @property
    def degenerate(self) -> int:
        return math.comb(max(self._pool), min(self._pool))

    def _moves(self, in_first: AnyArray) -> AnyArray:
        """The splits, given which of the runs that take part end in the first group."""
        xp = jnp if isinstance(in_first, Array) else np
        parts = ~in_first[:, : self._pool[0]], in_first[:, self._pool[0] :]
        fixed = (size - pool for size, pool in zip(self.sizes, self._pool, strict=True))
        padded = [xp.pad(part, ((0, 0), (0, k))) for part, k in zip(parts, fixed, strict=True)]
        return xp.hstack(padded)

    def _listed(self) -> AnyArray:
        chosen = np.array(list(itertools.combinations(range(sum(self._pool)), self._pool[0]))[1:])
        return self._moves((chosen[..., None] == np.arange(sum(self._pool))).any(axis=1))

    def _drawn(self, key: Array, count: int) -> AnyArray:
        places = jnp.tile(jnp.arange(sum(self._pool), dtype=jnp.int32), (count, 1))
        places = jax.random.permutation(key, places, axis=1, independent=True)
        return self._moves(places < self._pool[0])
