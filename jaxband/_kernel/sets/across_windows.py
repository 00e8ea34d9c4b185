"""One test shared by all the windows of a long signal. Proof: docs/proofs/windows.md.

Each window first gives its part of the test statistic, and its bounds as linear functions of a
threshold T that is not yet known. T is computed from all the windows, and each window's bounds are
then evaluated at it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..._base.rows import Rows
from ..._core.blocks import block_size
from ..._core.numerics import AnyArray, Bounds, root
from ..._core.order import Rank, kth_largest
from ..._core.stages import in_full, stage
from ..._core.sums import sum_blocks, sum_error
from ..features.base import Nodes
from ..sample import Sample
from .flips import flip_signs
from .gaussian import (
    NodeEstimates,
    estimates_at_both_ridges,
    largest_scores,
    least_residual,
    observed_residual,
    regress_sample,
)
from .halves import Lines, both_ridges, combine_bands, statistic
from .regression import Ridges, Smoother, Stream, regress_rows

_SPARSE_RIDGE = 8.0  # width


class Window(NamedTuple):
    """One window's rows, in its own coordinates."""

    sample: Sample
    flip_ids: AnyArray  # each row's number in the whole sample, or its cluster's
    active: AnyArray  # which of the nodes lie in the domain


class WindowStatistics(NamedTuple):
    """What a window gives before T is known."""

    largest: Array  # combined over the windows by their maximum
    added: Array  # combined over the windows by their sum
    lines: Any  # `Lines`, or None if they were dropped to save memory
    estimate: Array


class JointTest(NamedTuple):
    """The steps of a noise model's test across windows."""

    statistics: Callable[[Window], WindowStatistics]
    tube_rank: Rank | None = None  # None if all the lines hold at once, and are simply intersected
    # From the maxima and the sums to T.
    threshold: Callable[[Any, Any], Any] = lambda largest, _: largest


def _is_sparse(sample: Sample) -> Array:
    """Whether several twelfths of a window, each two half-waves long, hold from 1 to 9 rows."""
    part = jnp.clip(6 * (sample.rows.points.t[:, 0] + 1), 0, 11).astype(jnp.int32)
    held = (part[:, None] == jnp.arange(12, dtype=jnp.int32)) & (sample.rows.weight[:, None] > 0)
    counts = held.sum(axis=0)
    return jnp.sum((counts > 0) & (counts < 10)) > 1


@stage(in_full)
def flip_statistics(
    window: Window, nodes: Nodes, ridges: Ridges, key: Array, *, m: int, clustered: bool
) -> WindowStatistics:
    """A window's statistics under sign flips. A flip id has the same sign in every window."""
    # A split that is ill-conditioned for float32 gets a constant noise size, which distorts the T
    # that all windows share. The cause is rows of high leverage, mostly in the margins, so capping
    # their leverage costs little.
    capped = window.sample.rows.y.dtype == jnp.float32
    if not capped:  # In float64 only sparse rows cause that, and a larger ridge cures it.
        raised = jnp.minimum(_SPARSE_RIDGE * ridges.small, ridges.large / 2)
        ridges = ridges._replace(small=jnp.where(_is_sparse(window.sample), raised, ridges.small))
    regression, local = flip_signs(
        window.sample, window.flip_ids, nodes, ridges, key, m=m, capped=capped, clustered=clustered
    )
    assert local is not None
    least, most = (size @ nodes.tent.T for size in local.sizes)
    small, large = (
        each.split() for each in both_ridges(regression, local.larger, local.halves, nodes.phi)
    )
    own = statistic((small, large), least, window.active)
    # Which ridge gives the narrower band depends on T, so both are kept.
    lines = jax.tree.map(lambda *parts: jnp.stack(parts), small.lines(most), large.lines(most))
    return WindowStatistics(own, jnp.zeros(()), lines, local.estimate)


def _lines(*estimates: NodeEstimates) -> Lines:
    estimate, _, deviation, bias = (jnp.stack(part) for part in zip(*estimates, strict=True))
    return Lines(estimate - bias, deviation, estimate + bias, deviation)


@stage(in_full)
def gaussian_statistics(
    window: Window, nodes: Nodes, ridges: Ridges, key: Array, *, m: int
) -> WindowStatistics:
    """A window's statistics for Gaussian noise. A row's simulated noise is shared by windows."""
    sample = window.sample
    regression, left = regress_rows(Stream.of(sample), ridges.small)

    def simulate(block: tuple[Rows, Array]) -> tuple[Array, Array]:
        def draw(flip_id: Array) -> Array:
            return jax.random.normal(jax.random.fold_in(key, flip_id), (m - 1,), jnp.float32)

        noise = jax.vmap(draw)(block[1].astype(jnp.uint32)).astype(regression.inverse.dtype)
        noise = jnp.where(block[0].weight[:, None] > 0, noise, 0)
        return noise.T @ left(block[0])[0], jnp.sum(noise**2, axis=0)

    draws, squares = sum_blocks(simulate, (sample.rows, window.flip_ids), block_size(m))
    estimates = estimates_at_both_ridges(regression, ridges.large, nodes.phi)
    added = jnp.append(least_residual(draws, squares), observed_residual(regression) ** 2)
    return WindowStatistics(
        largest_scores(draws, estimates, window.active),
        added,
        _lines(*estimates),
        regression.estimate,
    )


@stage()
def gaussian_threshold(largest: Array, added: Array, rank: Rank) -> Array:
    """T for Gaussian noise: a quantile of the largest score, studentised by all the residuals."""
    known = added[:-1] > 0
    ratios = largest * root(added[-1] / jnp.where(known, added[:-1], 1)) * (1 + sum_error())
    return kth_largest(jnp.where(known, ratios, jnp.inf), rank)


@stage(in_full)
def tail_statistics(window: Window, nodes: Nodes, ridges: Ridges) -> WindowStatistics:
    """A window's statistics for sub-Gaussian noise. The union bound only counts its nodes."""
    regression = regress_sample(window.sample, ridges.small)
    lines = _lines(NodeEstimates.of(regression, Smoother.of(regression, ridges.large), nodes.phi))
    return WindowStatistics(
        jnp.zeros(()), jnp.asarray(len(nodes.phi), float), lines, regression.estimate
    )


def read_tube(lines: Lines, threshold: Array, tube_rank: Rank | None) -> Bounds:
    """A window's bounds at its nodes, once the threshold is known."""
    lower, upper = lines.at(threshold)
    if tube_rank is None:
        return lower.max(axis=0), upper.min(axis=0)
    if lower.ndim == 3:  # A draw's band is the intersection of those of its ridges.
        lower, upper = jnp.nanmax(lower, axis=0), jnp.nanmin(upper, axis=0)
    return combine_bands((lower, upper), tube_rank)
