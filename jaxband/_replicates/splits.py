"""The ways to cut replicated curves in two. Proof: docs/proofs/replicates.md.

A split is a mask of the curves that move: that flip their sign, or that change their group.
"""

import dataclasses
import functools
import itertools
import math
from fractions import Fraction
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

MOST_LISTED = 1024  # width
"""Up to so many labellings are drawn from a list, so that none comes twice."""
_IDLE_SHARE = 100  # width
"""Relabellings that leave a cell empty may be as common as the risk over this."""


@dataclasses.dataclass(frozen=True)
class Splits:
    """A group of labellings for curves in groups of these sizes, the observed one included."""

    sizes: tuple[int, ...]

    @property
    def count(self) -> int:
        raise NotImplementedError

    @property
    def idle(self) -> int:
        """How many others than the observed leave a cell empty, and so bound nothing."""
        return 0

    def _listed(self) -> Any:
        """All but the observed one."""
        raise NotImplementedError

    def _drawn(self, key: Array, count: int) -> Array:
        raise NotImplementedError

    @property
    def least_risk(self) -> Fraction:
        """At which the splits that bound something outvote the others."""
        spare = sum(self.sizes) > 2 * len(self.sizes) and min(self.sizes) > 1
        return min(Fraction(2 * self.idle + 1, self.count), Fraction(1)) if spare else Fraction(1)

    def draw(self, key: Array, m: int) -> Any:
        """m − 1 splits, of shape (m − 1, curves). If that is all of them, the key plays no part."""
        if m == self.count:
            return self._listed()
        if self.count <= MOST_LISTED:
            return jnp.asarray(self._listed())[jax.random.permutation(key, self.count - 1)[: m - 1]]
        return self._drawn(key, m - 1)


class Flipped(Splits):
    """Sign flips. Flipping all changes nothing, so the first curve stays.

    With two groups, each curve of the smaller flips with one or more of the larger. Every split
    then cuts both.
    """

    @property
    def count(self) -> int:
        return int(2 ** (min(self.sizes) - 1))

    def _spread(self, moves: Any) -> Any:
        return moves[:, np.concatenate([np.arange(k) % min(self.sizes) for k in self.sizes])]

    def _listed(self) -> Any:
        return self._spread(
            2 * np.arange(1, self.count)[:, None] >> np.arange(min(self.sizes)) & 1 == 1
        )

    def _drawn(self, key: Array, count: int) -> Array:
        moves: Array = self._spread(jax.random.bits(key, (count, min(self.sizes)), jnp.uint8) < 128)
        return moves


@dataclasses.dataclass(frozen=True)
class Relabelled(Splits):
    """Exchanges between two groups, of which only the first few of a much larger one take part.

    Otherwise the whole of the smaller group would too often move.
    """

    risk: Fraction

    @functools.cached_property
    def _pool(self) -> tuple[int, int]:
        least, most = sorted(self.sizes)

        def too_often(size: int) -> bool:
            return math.comb(size, least) * _IDLE_SHARE > self.risk * math.comb(size + least, least)

        while most > least and too_often(most):
            most -= max(1, (most - least) // 8)
        return min(self.sizes[0], most), min(self.sizes[1], most)

    @property
    def count(self) -> int:
        return math.comb(sum(self._pool), self._pool[0])

    @property
    def idle(self) -> int:
        return math.comb(max(self._pool), min(self._pool))

    def _moves(self, in_first: Any, xp: Any) -> Any:
        parts = ~in_first[:, : self._pool[0]], in_first[:, self._pool[0] :]
        fixed = (size - pool for size, pool in zip(self.sizes, self._pool, strict=True))
        return xp.hstack([xp.pad(p, ((0, 0), (0, k))) for p, k in zip(parts, fixed, strict=True)])

    def _listed(self) -> Any:
        chosen = np.array(list(itertools.combinations(range(sum(self._pool)), self._pool[0]))[1:])
        return self._moves((chosen[..., None] == np.arange(sum(self._pool))).any(axis=1), np)

    def _drawn(self, key: Array, count: int) -> Array:
        places = jnp.tile(jnp.arange(sum(self._pool), dtype=jnp.int32), (count, 1))
        places = jax.random.permutation(key, places, axis=1, independent=True)
        moves: Array = self._moves(places < self._pool[0], jnp)
        return moves
