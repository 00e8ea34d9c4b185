"""Find the columns that others span, and the questions that the rows then leave open.

Proof: docs/proofs/linear.md, "The regression".
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from .._core.linalg import qr, upper_inverse
from .._core.numerics import AnyArray, epsilon, namespace, norm
from .._kernel.sets.regression import Whitener
from .design import Design

_INVOLVED = 1e-3  # width
"""A column with less than this weight in a dependence does not count as a part of it."""


def collinearity_tolerance() -> float:
    """A column counts as a combination of others if less than this share of it is left over."""
    return float(4 * epsilon() ** 0.8)


def is_spanned(left: Array, terms: Array) -> Array:
    """Whether the norm `left` of each dependence is only rounding, beside those of its `terms`."""
    return left <= 2 * collinearity_tolerance() * norm(terms, 0)


def stacked_factor(factor: Array, ridge: Array) -> tuple[Array, Array]:
    """The QR factorisation of a matrix with a diagonal ridge below it."""
    return qr(jnp.concatenate([factor, jnp.diag(ridge)]))


def independent_columns(
    design: Design, factor: Array, ridge: Array, length: Array
) -> tuple[Array, Whitener, Array]:
    """Drop each free column that earlier ones span. The constant and the factors come first.

    Args:
        design: The design.
        factor: A triangular factor of its scaled columns.
        ridge: Their ridges, which are 0 for the free ones.
        length: The norm of each column.

    Returns:
        Which columns are kept; a whitener for those; and in each dropped column's place, the
        direction along which the rows do not change.
    """
    tolerance, size = collinearity_tolerance() * length, design.size
    pairs = zip(design.blocks, design.columns, strict=True)
    late = np.concatenate([[block.source is not None] * (c.stop - c.start) for block, c in pairs])
    order = np.argsort(late, kind="stable")
    # A ball's coefficients are bounded, so they cannot stand for a free one.
    free = ridge == 0
    probe = stacked_factor(
        (factor * free)[:, order], jnp.where(free, tolerance / 8, length)[order]
    )[1]
    suspect = (norm(upper_inverse(probe), 0) * tolerance > 1)[np.argsort(order)] & free

    def null_of(dropped: Array) -> Array:
        spans = free & ~dropped
        frame, triangle = stacked_factor(factor * spans, jnp.where(spans, 0, length))
        spanned = upper_inverse(triangle) @ (frame[:size].T @ factor) * spans[:, None]
        return (jnp.eye(size) - spanned) * dropped

    # An earlier dependence can make an innocent column suspect, so each one is checked.
    null = null_of(suspect)
    dropped = suspect & is_spanned(norm(factor @ null, 0), length * null)
    kept = jnp.where(dropped, 0.0, 1.0)
    triangle = stacked_factor(factor * kept, jnp.where(dropped, length, ridge))[1]
    return kept, Whitener(triangle, upper_inverse(triangle)), null_of(dropped)


def unresolved_columns(design: Design, null: AnyArray) -> Any:
    """The dropped columns that depend on the other functions of their own curved basis.

    Powers of one input, or a network's units, can be too nearly collinear for the working
    precision and still matter, with coefficients to match. They must then give no band.
    """
    xp, found = namespace(null), []
    curved = np.zeros(design.size, bool)
    for block, own in zip(design.blocks, design.columns, strict=True):
        curved[own] = block.source is not None
    involved = xp.abs(null) > _INVOLVED * xp.abs(null).max(axis=0)
    for block, own in zip(design.blocks, design.columns, strict=True):
        others = curved.copy()
        others[own] = False
        alone = ~involved[others][:, own].any(axis=0) & (involved[:, own].sum(axis=0) > 1)
        found.append(
            alone & (block.source is not None and not design.bases[block.source].is_linear)
        )
    return xp.concatenate(found)


def estimable(phi: Array, scale: Array, null: Array) -> Array:
    """Which questions have no part along a direction that no row sees, but for rounding."""
    phi = stop_gradient(phi) / scale
    dropped = jnp.diagonal(null)
    others = norm(phi * (1 - dropped))[:, None] * norm(null - jnp.diag(dropped), 0)
    return jnp.all(jnp.abs(phi @ null) <= collinearity_tolerance() * others, axis=1)


def unseen_part(phi: Array, scale: Array, null: Array) -> Array:
    """The allowance for the part that `estimable` lets pass, for terms of twice the largest y."""
    return stop_gradient(4 * jnp.abs(phi / scale @ null).sum(axis=1))
