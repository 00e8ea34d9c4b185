"""Compact groups that leave the noise's distribution unchanged. Proof: docs/proofs/whole.md."""

import abc
import operator
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base import checks, saved
from .._base.choice import Choice, fixed, traced
from .._core.blocks import map_draws
from .._core.fields import array, optional
from .._core.linalg import qr
from .._core.numerics import AnyArray, norm
from .._core.sums import label_sums, reduce_rows, row_sum
from .._core.tree import is_traced
from .._kernel.sets import draws, flips

_LABELS = optional(array("n", integer=True))


class Group(draws.Group, Choice, abc.ABC, abstract=True):
    """A compact group of n × n matrices, as an assumption on the noise."""

    _role = "group"
    _implies: ClassVar[tuple[str, ...]] = ()

    def _check_rows(self, n: int) -> None:
        """Refuse a group that does not act on n rows."""

    @abc.abstractmethod
    def _assumption(self) -> str:
        """What the invariance means, in words that follow "the noise" in a summary."""

    def __mul__(self, other: "Group") -> "Group":
        """The product of `SignFlips()` and `Permutations(...)`: signed permutations."""
        signs, shuffles = (self, other) if isinstance(self, SignFlips) else (other, self)
        plain = isinstance(signs, SignFlips) and signs.clusters is None
        if not (plain and isinstance(shuffles, Permutations)):
            raise ValueError(
                "Only SignFlips() * Permutations(...) is known to be a group; "
                "use MatrixGroup for another."
            )
        return SignedPermutations(shuffles)


def label_codes(name: str, labels: Any) -> Any:
    """Labels of any kind as int32 codes."""
    if labels is None:
        return None
    if is_traced(labels):
        if jnp.ndim(labels) != 1 or not jnp.issubdtype(labels.dtype, jnp.integer):
            raise ValueError(f"Traced {name} must be a vector of integers.")
        return jnp.unique(labels, return_inverse=True, size=len(labels))[1].astype(jnp.int32)
    masked, labels = checks.hidden(labels).any(), np.asarray(labels)
    try:
        if masked or labels.ndim != 1 or np.any(labels != labels):
            raise TypeError
        return np.unique(labels, return_inverse=True)[1].astype(np.int32)
    except TypeError:
        raise ValueError(f"{name} must hold one label for each row, none missing.") from None


def _check_labels(name: str, labels: AnyArray | None, n: int) -> None:
    if labels is not None and len(labels) != n:
        raise ValueError(f"{name} has {len(labels)} labels for {n} rows: give one for each row.")


class SignFlips(Group):
    """Sign changes, for noise that is symmetric about zero.

    Args:
        clusters: A label for each row. Rows with one label flip together. The clusters must be
            independent, and the noise of each *jointly* symmetric: its whole vector as likely
            as that vector negated. Correlated Gaussian noise qualifies. Rows that are each
            symmetric but now and then all drop together do not.

    Example:
        >>> subjects = ["a", "a", "b", "c", "c"]
        >>> jb.SignFlips(clusters=subjects).clusters.tolist()
        [0, 0, 1, 2, 2]
    """

    clusters: Any = traced(_LABELS, default=None, stand_in=None)

    def __post_init__(self) -> None:
        self._set(
            clusters=label_codes("clusters", self.clusters), _given=checks.index_of(self.clusters)
        )

    def _apply(self, key: Array, columns: Array) -> Array:
        flip_ids = jnp.arange(len(columns)) if self.clusters is None else self.clusters
        return flips.signs(key, 1, jnp.asarray(flip_ids, jnp.uint32)).T * columns

    def _check_rows(self, n: int) -> None:
        _check_labels("clusters", self.clusters, n)

    def _assumption(self) -> str:
        if self.clusters is None:
            return "is independent between rows and symmetric about zero"
        return "is independent between clusters, and jointly symmetric about zero within each"


class Permutations(Group):
    """Reorderings of the rows, for exchangeable noise.

    Args:
        blocks: A label for each row. Rows then move only within their block, so the blocks
            may have different distributions.

    Example:
        >>> two_instruments = jb.Permutations(blocks=np.arange(200) % 2)
        >>> jb.fit(x, y, space, jb.Invariant(two_instruments, std_bound=0.2)).ok
        True
    """

    blocks: Any = traced(_LABELS, default=None, stand_in=None)
    _implies: ClassVar[tuple[str, ...]] = ("unequal_spread",)

    def __post_init__(self) -> None:
        self._set(blocks=label_codes("blocks", self.blocks), _given=checks.index_of(self.blocks))

    def _apply(self, key: Array, columns: Array) -> Array:
        order = jax.random.permutation(key, jnp.arange(len(columns), dtype=jnp.int32))
        if self.blocks is None:
            return columns[order]
        blocks = jnp.asarray(self.blocks)
        grouped = order[jnp.argsort(blocks[order], stable=True)]
        return columns[grouped[jnp.argsort(jnp.argsort(blocks, stable=True))]]

    def _center(self, columns: Array) -> Array:
        if self.blocks is None:
            return columns - (row_sum(columns) / len(columns))[None]
        counted = jnp.column_stack([columns, jnp.ones(len(columns))])
        sums = label_sums(counted, jnp.asarray(self.blocks))
        return columns - sums[:, :-1] / sums[:, -1:]

    def _check_rows(self, n: int) -> None:
        _check_labels("blocks", self.blocks, n)

    def _assumption(self) -> str:
        scope = "all rows" if self.blocks is None else "the rows of each block"
        return f"is exchangeable over {scope}"


class SignedPermutations(Group):
    """Sign changes and reorderings together."""

    permutations: Permutations = traced(saved.nested("group"), stand_in=None)
    _implies: ClassVar[tuple[str, ...]] = ("skew", "unequal_spread")

    def __post_init__(self) -> None:
        checks.instance("permutations", self.permutations, Permutations, "Permutations()")

    def __reduce_ex__(self, protocol: Any) -> Any:
        return operator.mul, (SignFlips(), self.permutations)

    def _apply(self, key: Array, columns: Array) -> Array:
        first, second = jax.random.split(key)
        return SignFlips()._apply(first, self.permutations._apply(second, columns))

    def _check_rows(self, n: int) -> None:
        self.permutations._check_rows(n)

    def _assumption(self) -> str:
        return f"{self.permutations._assumption()} and symmetric about zero"


class Rotations(Group):
    """All orthogonal matrices, for spherical noise such as i.i.d. Gaussian.

    Example:
        >>> jb.sps(x, 2 * x + np.random.default_rng(0).normal(0, 0.1, 200), jb.Rotations()).m
        100
    """

    _implies: ClassVar[tuple[str, ...]] = ("skew", "unequal_spread", "heavy_tails")

    def _apply(self, key: Array, columns: Array) -> Array:
        # A uniform rotation takes any orthonormal frame to a uniform one, so G is not needed.
        reduced = reduce_rows(columns)[0]
        normal = jax.random.normal(key, (len(columns), len(reduced)), jnp.float32)
        return qr(normal.astype(columns.dtype))[0] @ reduced

    def _assumption(self) -> str:
        return "is spherical: no rotation of all rows changes its distribution"


class MatrixGroup(Group):
    """A compact matrix group of your own. The only group that holds n × n matrices.

    Args:
        sample: A JAX function from a key to one n × n matrix, uniform on the group.

    Example:
        >>> import jax, jax.numpy as jnp
        >>> flips = jb.MatrixGroup(lambda key: jnp.diag(jax.random.rademacher(key, (200,))))
        >>> bool(jb.sps(x, 2 * x + y - np.sin(6 * x), flips).contains([5.0]))
        False
    """

    sample: Callable[[Array], Array] = fixed(saved.function("sample"))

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


def check_rows(group: Group, n: int) -> None:
    """Refuse a group that does not act on n rows."""
    group._check_rows(n)


def assumption_of(group: Group) -> str:
    """What it means for the noise that the group leaves it unchanged."""
    return group._assumption()


def implied_by_group(group: Group) -> tuple[str, ...]:
    """The tests of `diagnose` on the noise's distribution that its invariance must pass."""
    return group._implies


def labels_of(group: Group) -> Any:
    """Each row's cluster or block; None if the group has neither."""
    return next(iter(jax.tree.leaves(group)), None)


def label_index(group: Group | None) -> Any:
    """The pandas index that the labels came with, if any. It is not part of the pytree."""
    return group and vars(getattr(group, "permutations", group)).get("_given")


def moves_single_rows(group: Group | None) -> bool:
    """Whether it flips or permutes rows with no clusters or blocks, and so acts on any subset."""
    return (
        isinstance(group, SignFlips | Permutations | SignedPermutations)
        and labels_of(group) is None
    )
