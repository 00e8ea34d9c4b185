"""Compact groups that leave the noise's distribution unchanged."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.blocks import map_draws
from .._core.linalg import qr
from .._core.numerics import norm
from .._core.tree import Node, is_traced, static


class Group(Node):
    """A compact group of n × n matrices G, drawn from its Haar measure."""

    def _apply(self, key: Array, columns: Array) -> Array:
        """G @ columns for one draw."""
        raise NotImplementedError

    def _gains(self, key: Array, count: int, n: int) -> Array:
        """A bound on ‖G_i‖ for each of the draws that `_products` makes."""
        return jnp.ones(count)

    def _numbers_per_draw(self, columns: Array) -> int:
        return columns.size

    def _center(self, columns: Array) -> Array | None:
        """`columns` without the part that every G fixes, or None if there is no such part."""
        return None

    def _check_rows(self, n: int) -> None:
        """Refuse a group that does not act on n rows."""

    def _assumption(self) -> str:
        raise NotImplementedError

    def _products(self, key: Array, count: int, left: Array, right: Array) -> Array:
        """leftᵀ G_i right for `count` draws."""
        cost = self._numbers_per_draw(right)
        return map_draws(lambda key: left.T @ self._apply(key, right), key, count, cost)

    def __mul__(self, other: "Group") -> "Group":
        """The product of `SignFlips()` and `Permutations(...)`: signed permutations."""
        flips, shuffles = (self, other) if isinstance(self, SignFlips) else (other, self)
        plain = isinstance(flips, SignFlips) and flips.clusters is None
        if not (plain and isinstance(shuffles, Permutations)):
            raise ValueError(
                "Only SignFlips() * Permutations(...) is known to be a group; "
                "use MatrixGroup for another."
            )
        return SignedPermutations(shuffles)


def _labels(name: str, labels: Any) -> Any:
    """Labels of any kind as int32 codes."""
    if labels is None:
        return None
    if is_traced(labels):
        if jnp.ndim(labels) != 1 or not jnp.issubdtype(labels.dtype, jnp.integer):
            raise ValueError(f"Traced {name} must be a vector of integers.")
        return jnp.unique(labels, return_inverse=True, size=len(labels))[1].astype(jnp.int32)
    labels = np.asarray(labels)
    try:
        if labels.ndim != 1 or np.any(labels != labels):
            raise TypeError
        return np.unique(labels, return_inverse=True)[1].astype(np.int32)
    except TypeError:
        raise ValueError(f"{name} must hold one label for each row, none missing.") from None


def _check_labels(name: str, labels: Any, n: int) -> None:
    if labels is not None and len(labels) != n:
        raise ValueError(f"{name} has {len(labels)} labels for {n} rows: give one for each row.")


class SignFlips(Group):
    """Sign changes, for noise that is symmetric about zero.

    Args:
        clusters: A label for each row. Rows with one label flip together, so they may depend
            on each other in any way; the clusters must be independent.
    """

    clusters: Any = None

    def __post_init__(self) -> None:
        self._set(clusters=_labels("clusters", self.clusters))

    def _units(self, n: int) -> Array:
        """The label of the unit that each row flips with."""
        return jnp.asarray(jnp.arange(n) if self.clusters is None else self.clusters, jnp.uint32)

    @staticmethod
    def _signs(key: Array, count: int, units: Array) -> Array:
        """Signs of shape (count, rows). They depend on the label alone, so rows can stream."""

        def words(unit: Array) -> Array:
            return jax.random.bits(jax.random.fold_in(key, unit), (-(-count // 32),), jnp.uint32)

        bits = jax.vmap(words)(units).T[:, None] >> jnp.arange(32, dtype=jnp.uint32)[:, None]
        return jnp.where(bits.reshape(-1, len(units))[:count] & 1, 1.0, -1.0)

    def _apply(self, key: Array, columns: Array) -> Array:
        return self._signs(key, 1, self._units(len(columns))).T * columns

    def _check_rows(self, n: int) -> None:
        _check_labels("clusters", self.clusters, n)

    def _assumption(self) -> str:
        if self.clusters is None:
            return "is independent between rows and symmetric about zero"
        return "is independent between clusters, and as likely to be negated in each"


class Permutations(Group):
    """Reorderings of the rows, for exchangeable noise.

    Args:
        blocks: A label for each row. Rows then move only within their block, so the blocks
            may have different distributions.
    """

    blocks: Any = None

    def __post_init__(self) -> None:
        self._set(blocks=_labels("blocks", self.blocks))

    def _apply(self, key: Array, columns: Array) -> Array:
        order = jax.random.permutation(key, jnp.arange(len(columns), dtype=jnp.int32))
        if self.blocks is None:
            return columns[order]
        blocks = jnp.asarray(self.blocks)
        grouped = order[jnp.argsort(blocks[order], stable=True)]
        return columns[grouped[jnp.argsort(jnp.argsort(blocks, stable=True))]]

    def _center(self, columns: Array) -> Array:
        if self.blocks is None:
            return columns - columns.mean(axis=0)
        n = len(columns)
        sums = jax.ops.segment_sum(jnp.column_stack([columns, jnp.ones(n)]), self.blocks, n)
        return columns - sums[self.blocks, :-1] / sums[self.blocks, -1:]

    def _check_rows(self, n: int) -> None:
        _check_labels("blocks", self.blocks, n)

    def _assumption(self) -> str:
        scope = "all rows" if self.blocks is None else "the rows of each block"
        return f"is exchangeable over {scope}"


class SignedPermutations(Group):
    """Sign changes and reorderings together."""

    permutations: Permutations

    def _apply(self, key: Array, columns: Array) -> Array:
        first, second = jax.random.split(key)
        return SignFlips()._apply(first, self.permutations._apply(second, columns))

    def _check_rows(self, n: int) -> None:
        self.permutations._check_rows(n)

    def _assumption(self) -> str:
        return f"{self.permutations._assumption()} and symmetric about zero"


class Rotations(Group):
    """All orthogonal matrices, for spherical noise such as i.i.d. Gaussian."""

    def _apply(self, key: Array, columns: Array) -> Array:
        # A uniform rotation takes any orthonormal frame to a uniform one, so G is not needed.
        reduced = qr(columns)[1] if len(columns) > columns.shape[1] else columns
        draws = jax.random.normal(key, (len(columns), len(reduced)), jnp.float32)
        return qr(draws.astype(columns.dtype))[0] @ reduced

    def _assumption(self) -> str:
        return "is spherical: no rotation of all rows changes its distribution"


class MatrixGroup(Group):
    """A compact matrix group of your own. The only group that holds n × n matrices.

    Args:
        sample: A JAX function from a key to one n × n matrix, uniform on the group.
    """

    sample: Callable[[Array], Array] = static()

    def __post_init__(self) -> None:
        if not callable(self.sample):
            raise ValueError(f"sample must be a function of a key, got {self.sample!r}.")

    def _apply(self, key: Array, columns: Array) -> Array:
        return jnp.asarray(self.sample(key), columns.dtype) @ columns

    def _gains(self, key: Array, count: int, n: int) -> Array:
        def gain(key: Array) -> Array:
            size = jnp.abs(jnp.asarray(self.sample(key), float))
            return jnp.minimum(norm(size, (0, 1)), jnp.sqrt(size.sum(0).max() * size.sum(1).max()))

        return map_draws(gain, key, count, n * n)

    def _numbers_per_draw(self, columns: Array) -> int:
        return columns.size + len(columns) ** 2

    def _check_rows(self, n: int) -> None:
        shape = jax.eval_shape(lambda: jnp.asarray(self.sample(jax.random.key(0)))).shape
        if shape != (n, n):
            raise ValueError(f"sample(key) must return a {n} × {n} matrix, got shape {shape}.")

    def _assumption(self) -> str:
        return "has a distribution that the given matrix group leaves unchanged"
