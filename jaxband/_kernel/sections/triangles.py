"""Stacks of lower triangular matrices that fill up row by row.

They are held as a few panels of rows, each only as wide as the triangle. A product skips the
panels that are still empty, so its cost follows the rows in use while every shape stays fixed.
"""

import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._core.numerics import working_dtype
from ..._core.tree import Node

_MOST_PANELS, _LEAST_HEIGHT = 4, 100  # cost


class Layers(NamedTuple):
    """A range of consecutive matrices in a stack."""

    first: Array
    number: int

    def of(self, stack: Array) -> Array:
        return jax.lax.dynamic_slice_in_dim(stack, self.first, self.number)


class Triangles(Node):
    """A stack of lower triangular matrices of one size, whose unused rows are zero."""

    panels: tuple[Array, ...]  # each (layers, its rows, its last row + 1)

    @staticmethod
    def zeros(layers: int, size: int) -> "Triangles":
        count = min(_MOST_PANELS, max(1, size // _LEAST_HEIGHT))
        edges = [size * index // count for index in range(count + 1)]
        shapes = [(layers, end - start, end) for start, end in itertools.pairwise(edges)]
        panels: Any = tuple(np.zeros(shape, working_dtype()) for shape in shapes)
        return Triangles(panels)

    @property
    def size(self) -> int:
        return self.panels[-1].shape[2]

    def _spans(self) -> list[tuple[int, int, Any]]:
        return [(panel.shape[2] - panel.shape[1], panel.shape[2], panel) for panel in self.panels]

    def grown(self, size: int) -> "Triangles":
        """The same rows in larger matrices, on the host."""
        larger = Triangles.zeros(len(self.panels[0]), size)
        for start, end, panel in larger._spans():
            for first, last, old in self._spans():
                low, high = max(start, first), min(end, last)
                if low < high:
                    rows = np.asarray(old)[:, low - first : high - first, :high]
                    panel[:, low - start : high - start, :high] = rows
        return larger

    def with_rows(self, index: Array, rows: Array) -> "Triangles":
        """With `rows` (layers, b, size) in the places `index`, unless those are past the end."""
        return Triangles(
            tuple(
                panel.at[:, jnp.where(index < start, end, index - start)].set(
                    rows[..., :end], mode="drop"
                )
                for start, end, panel in self._spans()
            )
        )

    def times(self, vectors: Array, filled: Array, layers: Layers | None = None) -> Array:
        """L v for each layer and each of the vectors (b, size): (layers, b, size)."""
        parts = [
            _product("bn,jhn->jbh", vectors[:, :end], panel, start, filled, layers)
            for start, end, panel in self._spans()
        ]
        return jnp.concatenate(parts, axis=-1)

    def transposed_times(
        self, vectors: Array, filled: Array, layers: Layers | None = None
    ) -> Array:
        """Lᵀ v for each layer's own vectors (layers, b, size)."""
        total = jnp.zeros_like(vectors)
        for start, end, panel in self._spans():
            part = _product("jbh,jhn->jbn", vectors[..., start:end], panel, start, filled, layers)
            total += jnp.pad(part, ((0, 0), (0, 0), (0, self.size - end)))
        return total


def _product(
    form: str, vectors: Array, panel: Array, start: int, filled: Array, layers: Layers | None
) -> Array:
    def full() -> Array:
        return jnp.einsum(form, vectors, panel if layers is None else layers.of(panel))

    def empty() -> Array:  # Built from the operands, so that under shard_map it varies as they do.
        zero = jnp.zeros_like(vectors, shape=()) * jnp.zeros_like(panel, shape=())
        zero = zero if layers is None else zero * jnp.zeros_like(layers.first, zero.dtype)
        return jnp.broadcast_to(zero, jax.eval_shape(full).shape)

    return jax.lax.cond(filled > start, full, empty) if start else full()
