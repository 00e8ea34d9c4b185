"""Which rows a sum of terms uses and averages over, when some levels of its factors are rare.

A half of the rows that lacks a level says nothing of it. Such splits must stay far fewer than the
risk, or they leave every term without bounds. All of this depends on the inputs alone.
Proof: docs/proofs/linear.md, "Terms".
"""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from .._base.rows import Rows
from .._core.blocks import WIDE, block_size
from .._core.numerics import epsilon, working
from .._core.stages import stage
from .._core.sums import row_product, sum_blocks, sum_error
from .._core.tree import Node
from .basis import Functional
from .design import Design

_RARE = 12  # width
"""A level with fewer independent rows than this is missing from a half now and then."""


class Census(Node):
    """What became of the levels of one factor."""

    counts: Array  # the independent rows of each level that the fit used
    averaged: Array  # 1 for a level whose rows the partial dependences average over
    left_out: Array  # 1 for a level whose rows were too few for curves of their own


def _counts(codes: Array, present: Array, clusters: Array | None, levels: int) -> Array:
    """The rows of each level, or its distinct clusters."""
    codes = jnp.where(present, codes, levels)
    first: Any = 1
    if clusters is not None:
        order = jnp.lexsort((clusters, codes))
        codes, clusters = codes[order], clusters[order]
        first = (jnp.diff(codes, prepend=-1) != 0) | (jnp.diff(clusters, prepend=-1) != 0)
    return jnp.zeros(levels, jnp.int32).at[codes].add(jnp.int32(first), mode="drop")


def _short_halves(counts: Array, needed: int) -> Array:
    """The chance that a fair split of so many rows leaves one half with fewer than `needed`."""
    n, k = counts[:, None].astype(float), working(np.arange(needed))
    logs = gammaln(n + 1) - gammaln(k + 1) - gammaln(jnp.maximum(n - k, 0) + 1) - n * np.log(2)
    return jnp.minimum(2 * jnp.where(k <= n, jnp.exp(logs), 0).sum(axis=1), 1)


def _affordable(counts: Array, needed: int, budget: Array) -> Array:
    """The commonest levels that together spoil at most `budget` of the splits; at least one."""
    order = jnp.argsort(-counts, stable=True)
    within = (jnp.cumsum(_short_halves(counts[order], needed)) <= budget).at[0].set(True)
    return within[jnp.argsort(order)]


def _own_columns(design: Design, group: int) -> int:
    """The free coefficients that each level of this factor has to itself."""
    bases = [
        design.bases[b.source] for b in design.blocks if b.group == group and b.source is not None
    ]
    return 1 + sum(basis.size - basis.holds_constants for basis in bases if basis.radius is None)


def _used_columns(design: Design, counts: dict[int, Array]) -> Array:
    """Leave out each column that the others already span, so that a constant is there once.

    The factor with the most levels stands for the constant. Then a half that lacks one of its
    levels has a column of zeros, which can be dropped, and not columns that add up to another.
    """
    largest, used = max(counts, key=lambda group: len(counts[group]), default=None), []
    for block in design.blocks:
        mask = jnp.ones(design.shape(block))
        if block.source is not None:
            basis = design.bases[block.source]
            mask = mask * basis.used
            mask = mask.at[:, 0].set(0) if basis.holds_constants else mask
        elif block.group is None:
            mask = mask if largest is None else jnp.zeros_like(mask)
        elif block.group != largest:
            mask = mask.at[counts[block.group].argmax()].set(0)
        used.append(mask.ravel())
    return jnp.concatenate(used)


def _mean(design: Design, rows: Rows, t_error: Array, averaged: Array) -> Functional:
    def sums(block: tuple[Any, Array]) -> list[Array]:
        parts, weight = design.parts(block[0], t_error), block[1][:, None]
        phi, error, remainder = (jnp.column_stack(each) for each in zip(*parts, strict=True))
        columns = phi, error + (sum_error() + 4 * epsilon()) * jnp.abs(phi), remainder
        return [row_product(weight, jnp.where(weight > 0, each, 0))[0] for each in columns]

    sizes = block_size(8 * design.size), block_size(8 * design.size, WIDE)
    totals = sum_blocks(sums, (rows.points, averaged.astype(float)), *sizes)
    return Functional(*(total / jnp.maximum(averaged.sum(), 1) for total in totals))


@stage(lambda design, rows, *_: len(rows.y) * design.size)
def arrange(
    design: Design,
    rows: Rows,
    t_error: Array,
    weight: Array,
    clusters: Array | None,
    budget: Array | None,
) -> tuple[Design, Array, tuple[Census, ...]]:
    """Choose the columns and the rows of a sum of terms, and average each term over the rows.

    Args:
        design: The design, with all its columns.
        rows: The rows, with the user's weights.
        t_error: The rounding error of their coordinates.
        weight: The rows' weights under the noise model.
        clusters: Each row's cluster, if rows flip together.
        budget: The share of the splits that rare levels may spoil. None if there are no splits.

    Returns:
        The design with its means, the weights to fit with, and a census of each factor.
    """
    groups = sorted({block.group for block in design.blocks if block.group is not None})
    codes = {g: design.points_of(g, rows.points).t[:, 0].astype(jnp.int32) for g in groups}
    left_out = {g: jnp.zeros(design.bases[g].size, bool) for g in groups}

    def count(weight: Array) -> dict[int, Array]:
        return {g: _counts(codes[g], weight > 0, clusters, design.bases[g].size) for g in groups}

    counts, budget = count(weight), None if budget is None else budget / max(len(groups), 1)
    for g in groups:
        if (needed := _own_columns(design, g)) > 1:
            enough = (
                counts[g] >= needed if budget is None else _affordable(counts[g], needed, budget)
            )
            left_out[g] = ~enough & (counts[g] > 0)
            weight = jnp.where(left_out[g][codes[g]], 0, weight)
    if budget is not None and len(groups) > 1:
        # A half could not tell apart two rare levels that share its only row.
        rare = sum((counts[g] < _RARE)[codes[g]].astype(jnp.int32) for g in groups)
        weight = jnp.where(rare > 1, 0, weight)
    counts = count(weight)
    common = {
        g: (counts[g] > 0) & (budget is None or _affordable(counts[g], 1, budget)) for g in groups
    }
    averaged = rows.weight > 0
    for g in groups:
        averaged &= common[g][codes[g]]
    averaged = jnp.where(averaged.any(), averaged, rows.weight > 0)
    design = dataclasses.replace(
        design, used=_used_columns(design, counts), mean=_mean(design, rows, t_error, averaged)
    )
    census = (
        Census(counts[g], *(jnp.int32(mask[g]) for mask in (common, left_out))) for g in groups
    )
    return design, weight, tuple(census)
