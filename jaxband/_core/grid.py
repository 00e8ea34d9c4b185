"""A regular grid on the unit box, and multilinear interpolation on it."""

import itertools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray


def nodes(cells: tuple[int, ...]) -> NDArray[np.float64]:
    """All nodes, shape (count, dimension), last axis fastest."""
    axes = [np.linspace(-1.0, 1.0, count + 1) for count in cells]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(cells))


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


def next_prime(least: float) -> int:
    """The first prime from `least` on."""
    return next(
        candidate
        for candidate in itertools.count(max(2, math.ceil(least)))
        if all(candidate % divisor for divisor in range(2, math.isqrt(candidate) + 1))
    )
