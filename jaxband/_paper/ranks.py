"""The exact rank test, with ties broken at random."""

import abc
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .._base import checks
from .._base.risk import check_draws, rejections
from .._core.numerics import epsilon, working_dtype
from .._core.tree import Node, static
from .._model.groups import Group, check_rows

_DEFAULT_M = 100  # width


def plan_test(
    group: Group, rows: int, size: int, confidence: float, m: int | None
) -> tuple[int, int]:
    """Check a test's settings and return (q, m)."""
    checks.instance("group", group, Group, "SignFlips() or Permutations()")
    check_rows(group, rows)
    risk = 1 - checks.decimal(checks.probability("confidence", confidence))
    q, m = rejections(risk, None if m is None else checks.count("m", m, 2), 1, _DEFAULT_M)
    check_draws(m, size * size)
    return q, m


def draw(key: Array, m: int) -> tuple[Array, Array]:
    """A key for the transforms, and for each of them whether it loses a tie against Z₀."""
    transforms, ties = jax.random.split(key)
    order = jax.random.permutation(ties, jnp.arange(m, dtype=jnp.int32))
    return transforms, order[1:] < order[0]


class RankTest(Node, abc.ABC):
    """Accepts a hypothesis unless its Z₀ is among the largest of m statistics."""

    confidence: float = static()
    m: int = static()
    _loses_tie: Array
    _valid: Array

    @abc.abstractmethod
    def rank(self, theta: Any) -> Array:
        """(1 + the number of Z_i below Z₀)/m."""

    def contains(self, theta: Any) -> Array:
        """The exact test, batched over the leading axes of theta."""
        return self._accepts(self.rank(theta))

    def _accepts(self, rank: Array) -> Array:
        return rank < self.confidence + 0.5 / self.m

    def _rank_of(self, observed: Array, perturbed: Array, size: Array) -> Array:
        """The normalised rank. Differences within the rounding of `size` are random ties."""
        lead = observed[..., None] - perturbed
        tied = jnp.abs(lead) <= 8 * epsilon() * size[..., None]
        beaten = jnp.where(tied, self._loses_tie, lead > 0) & self._valid
        return (1 + beaten.sum(axis=-1).astype(observed.dtype)) / self.m


def parameters(name: str, value: Any, size: int) -> Array:
    """Finite vectors of shape (..., size) in the working precision."""
    value = checks.real_array(name, value)
    if value.shape[-1:] != (size,):
        raise ValueError(f"{name} must have shape (..., {size}), got {value.shape}.")
    if value.size:
        checks.all_finite(name, value.reshape(-1, size))
    return jnp.asarray(value, working_dtype())
