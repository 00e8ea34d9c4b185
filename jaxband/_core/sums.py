"""Sums over rows whose rounding error does not grow with the number of rows.

A matrix product adds its terms one after another, and equal terms all round the same way: over
k repeated rows it errs by about k/8 epsilons. So products are taken in short runs, the runs are
added as a tree, and blocks are added with compensation.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from . import loops
from .blocks import by_platform, fold_blocks, length_of, split_blocks
from .linalg import qr
from .numerics import epsilon, norm

_T = TypeVar("_T")

RUN = 64  # proof


def sum_error(rows: int = RUN) -> float:
    """The error of a sum from this module, relative to the sum of its terms' absolute values."""
    return epsilon() * (1 + min(rows, RUN) / 4)


def row_product(left: Array, right: Array, run: int = RUN) -> Array:
    """leftᵀ right, for matrices that share their rows. `sum_error` is for the default `run`."""
    if len(left) <= run:
        return left.T @ right
    runs = jnp.einsum("kna,knb->kab", *split_blocks((left, right), run, "constant"))
    # Without the barrier XLA may merge the two sums into one long product again.
    return jax.lax.optimization_barrier(runs).sum(axis=0)


def row_sum(rows: Array) -> Array:
    """The sum along the first axis."""
    flat = rows.reshape(len(rows), -1)
    return row_product(jnp.ones((len(rows), 1)), flat).reshape(rows.shape[1:])


def sum_blocks(function: Callable[[Any], _T], rows: Any, size: int, wide: int | None = None) -> _T:
    """Add up `function` over blocks of rows, by Kahan's method. Rows of zeros must add nothing."""
    if wide is not None:
        return by_platform(
            lambda size: sum_blocks(function, rows, size), length_of(rows), size, wide
        )
    if length_of(rows) <= size:
        return function(rows)

    def add(carry: tuple[_T, _T], block: Any) -> tuple[_T, _T]:
        total, lost = carry
        term = jax.tree.map(jnp.subtract, function(block), lost)
        larger = jax.tree.map(jnp.add, total, term)
        return larger, stop_gradient(jax.tree.map(lambda a, b, c: a - b - c, larger, total, term))

    shapes = jax.eval_shape(function, jax.tree.map(lambda leaf: leaf[:size], rows))
    zeros: _T = jax.tree.map(lambda shape: jnp.zeros(shape.shape, shape.dtype), shapes)
    return fold_blocks(add, (zeros, zeros), rows, size)[0]


def label_sums(columns: Array, labels: Array) -> Array:
    """For each row, the sum of the rows that share its label. Added pairwise."""
    order = jnp.argsort(labels)
    sorted_labels, index = labels[order], jnp.arange(len(labels))

    def double(sums: Array, distance: Array) -> tuple[Array, None]:
        same = (index >= distance) & (jnp.roll(sorted_labels, distance) == sorted_labels)
        return sums + jnp.where(same[:, None], jnp.roll(sums, distance, 0), 0), None

    distances = 2 ** jnp.arange((len(labels) - 1).bit_length())
    running = loops.scan(double, columns[order], distances)[0]
    return running[jnp.searchsorted(sorted_labels, labels, side="right") - 1]


def reduce_rows(columns: Array) -> tuple[Array, Array]:
    """A matrix of no more rows than columns that gives every vector the same norm as `columns`.

    Returns:
        The matrix, and a bound on the norm of the change to `columns` that rounding amounts to.
    """

    def reduced(block: Array) -> Array:
        # The frame spans the block, so holding it fixed leaves the derivative exact.
        return row_product(qr(stop_gradient(block))[0], block)

    size, error = columns.shape[1], 0.0
    while len(columns) > size:
        error += 2 * sum_error(len(columns))
        blocks = split_blocks(columns, max(4 * RUN, 8 * size), "constant")
        columns = jax.vmap(reduced)(blocks).reshape(-1, size)
    return columns, error * norm(columns, (0, 1))


Twofold = tuple[Array, Array]
"""A double-word number: a high and a low float, whose sum has twice the digits of one."""


def _added(first: Twofold, second: Twofold) -> Twofold:
    """Add two double-word numbers, by Knuth's two-sum."""
    total = jax.lax.optimization_barrier(first[0] + second[0])
    taken = total - first[0]
    lost = (first[0] - (total - taken)) + (second[0] - taken)
    return total, stop_gradient(first[1] + second[1] + lost)


def _running(terms: Twofold) -> Twofold:
    index = jnp.arange(len(terms[0]) + 1)[:, None]

    def double(pair: Twofold, distance: Array) -> tuple[Twofold, None]:
        high, low = (jnp.where(index >= distance, jnp.roll(part, distance, 0), 0) for part in pair)
        return _added(pair, (high, low)), None

    start = jax.tree.map(lambda part: jnp.pad(part, ((1, 0), (0, 0))), terms)
    return loops.scan(double, start, 2 ** jnp.arange(len(terms[0]).bit_length()))[0]


def running_sums(columns: Array) -> Twofold:
    """The sums of the first 0 to n rows.

    They err by 4·log₂n·ε² of the sum of the terms' sizes, so their differences do not cancel.
    """
    return _running((columns, jnp.zeros_like(columns)))


def running_sums_at(columns: Array, ends: Array) -> Twofold:
    """The entries of `running_sums` at the indices `ends`, in time linear in the rows."""
    run = RUN // 2
    if len(columns) <= 8 * len(ends):
        high, low = running_sums(columns)
        return high[ends], low[ends]

    def total(runs: Array) -> Twofold:
        pair = runs, jnp.zeros_like(runs)
        while (half := pair[0].shape[1] // 2) > 0:
            pair = _added(
                (pair[0][:, :half], pair[1][:, :half]), (pair[0][:, half:], pair[1][:, half:])
            )
        return pair[0][:, 0], pair[1][:, 0]

    runs = jnp.pad(columns, ((0, run - len(columns) % run), (0, 0))).reshape(
        -1, run, columns.shape[1]
    )
    before = jnp.arange(run, dtype=ends.dtype)[:, None] < (ends % run)[:, None, None]
    high, low = (part[ends // run] for part in _running(total(runs)))
    return _added((high, low), total(jnp.where(before, runs[ends // run], 0)))
