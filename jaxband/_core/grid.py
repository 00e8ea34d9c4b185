"""A regular grid on the unit box, and multilinear interpolation on it."""

import functools
import itertools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from .numerics import AnyArray, epsilon, namespace

MOST_AXES = 3  # cost


def checked(dimension: int, what: str) -> int:
    """Return the dimension, or raise if it has too many axes for a grid."""
    if dimension > MOST_AXES:
        raise ValueError(
            f"{what} needs a grid, so at most {MOST_AXES} axes, and the domain has {dimension}."
        )
    return dimension


def nodes(cells: tuple[int, ...]) -> NDArray[np.float64]:
    """All nodes, shape (count, dimension), last axis fastest."""
    axes = [np.linspace(-1.0, 1.0, count + 1) for count in cells]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(cells))


def scattered(count: int, dimension: int) -> NDArray[np.float64]:
    """Fixed Halton points that fill the box evenly, for more axes than a grid allows."""
    from scipy.stats import qmc  # Imported on first use, as it takes a while.

    return 2 * qmc.Halton(dimension, seed=0).random(count) - 1


def spread(side: int, count: int, dimension: int) -> NDArray[np.float64]:
    """A grid with `side` nodes an axis; or with too many axes, `count` scattered points."""
    return nodes((side - 1,) * dimension) if dimension <= MOST_AXES else scattered(count, dimension)


def trapezoid(cells: tuple[int, ...]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The nodes on [0, 1] for each axis, and their weights in the mean of the interpolant."""
    shares = (nodes(cells) + 1) / 2
    return shares, np.prod(np.where((shares == 0) | (shares == 1), 0.5, 1.0) / cells, axis=-1)


def centers(cells: tuple[int, ...]) -> NDArray[np.float64]:
    """The midpoint of every cell."""
    return nodes(tuple(count - 1 for count in cells)) * (1 - 1 / np.array(cells))


def corners(cells: tuple[int, ...], unit: Array) -> list[tuple[Array, Array]]:
    """(node index, weight) for each corner of the cell around each point. Weights sum to 1."""
    found = [(jnp.zeros(len(unit), jnp.int32), jnp.ones(len(unit)))]
    for axis, count in enumerate(cells):
        position = (unit[:, axis] + 1) * (count / 2)
        cell = jnp.clip(jnp.floor(position).astype(jnp.int32), 0, count - 1)
        sides = ((cell, 1 - (position - cell)), (cell + 1, position - cell))
        found = [
            (index * (count + 1) + node, weight * share)
            for (index, weight), (node, share) in itertools.product(found, sides)
        ]
    return found


def corners_or_repeat(
    cells: tuple[int, ...], unit: Array, repeats: Array
) -> list[tuple[Array, Array]]:
    """As `corners`, but the first of `repeats` in a point's cell replaces one of its corners.

    The repeats are numbered after the nodes. The weights still reproduce every linear function, and
    at such a repeated input all the weight is on it.
    """
    own, theirs = corners(cells, unit), corners(cells, repeats)
    count, slots = math.prod(side + 1 for side in cells), jnp.arange(len(repeats), dtype=jnp.int32)
    # For each cell, by its first node: its repeat's number, and that one's own weights.
    owners = jnp.full(count, len(repeats), jnp.int32).at[theirs[0][0]].min(slots)
    table = jnp.pad(jnp.stack([weight for _, weight in theirs]), ((0, 0), (0, 1)))[:, owners]
    slot, *spots = (part.at[own[0][0]].get(mode="promise_in_bounds") for part in (owners, *table))
    ratios = [
        jnp.where(spot > 0, weight / jnp.where(spot > 0, spot, 1), jnp.inf)
        for (_, weight), spot in zip(own, spots, strict=True)
    ]
    waiting, least = slot < len(repeats), functools.reduce(jnp.minimum, ratios)
    share, found = jnp.where(waiting, least, 0), []
    for (index, weight), spot, ratio in zip(own, spots, ratios, strict=True):
        swap, left = waiting & (ratio <= least), weight - share * spot
        left, waiting = jnp.where(left < 0, 0, left), waiting & ~swap
        found.append((jnp.where(swap, count + slot, index), jnp.where(swap, share, left)))
    return found


def interpolation(cells: int, points: AnyArray) -> Any:
    """The matrix that takes values at the nodes of one axis to their interpolant at `points`."""
    return (1 - abs((points[:, None] + 1) * cells / 2 - np.arange(cells + 1))).clip(0)


def cell_means(cells: tuple[int, ...], values: Array) -> Array:
    """From values (nodes, k) at the nodes to their interpolant at the midpoint of every cell."""
    table = values.reshape(*(count + 1 for count in cells), -1)
    for axis, count in enumerate(cells):
        first, second = (jax.lax.slice_in_dim(table, k, k + count, axis=axis) for k in (0, 1))
        table = (first + second) / 2
    return table.reshape(-1, values.shape[1])


def next_prime(least: float) -> int:
    """The first prime from `least` on."""
    return next(
        candidate
        for candidate in itertools.count(max(2, math.ceil(least)))
        if all(candidate % divisor for divisor in range(2, math.isqrt(candidate) + 1))
    )


def inside(unit: AnyArray, error: AnyArray | float) -> Any:
    """Whether points lie in the unit box, up to their rounding error. False for NaN."""
    reach = namespace(error).broadcast_to(1 + error + 2 * epsilon(), unit.shape)
    return (abs(unit) <= reach).all(axis=-1)


def confine(unit: Any) -> Any:
    """The nearest points of the unit box. Unlike `clip`, keeps the derivative at its ends."""
    xp: Any = jnp if isinstance(unit, Array) else np
    return xp.where(abs(unit) <= 1, unit, xp.where(unit > 0, 1, -1).astype(unit.dtype))


LEAST_CELLS = {1: 4096, 2: 192, 3: 40}  # width


def fine_cells(detail: tuple[float, ...], least: dict[int, int], question: str) -> tuple[int, ...]:
    """A grid with at least `least` cells on each axis, and more where the curve has more detail."""
    density = {1: 64, 2: 16, 3: 6}[checked(len(detail), question)]
    return tuple(max(least[len(detail)], math.ceil(density * waves)) for waves in detail)
