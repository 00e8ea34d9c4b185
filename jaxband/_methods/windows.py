"""Fit a long signal window by window."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._core.blocks import map_blocks
from .._core.numerics import epsilon, namespace, working
from .._core.stages import PROGRESS, is_plain, padded_length
from .._core.tree import on_host
from .._engine.sample import Rows, Sample
from .._engine.windows import Share, Test, Window
from .._features.base import Points
from .._features.windows import CELLS, NODES, OVERLAP, SPAN, local
from .._regions.windowed import Closed, Windowed, close
from .base import Task

_MOST_KEPT = 8e8
"""Bytes of lines to keep until T is known. Past it each window is computed a second time."""


class _Cut(NamedTuple):
    """The rows in order along the axis, and the stretch of them that each window takes."""

    sample: Sample
    units: Any
    order: Any
    starts: Any
    sizes: Any

    @staticmethod
    def of(sample: Sample, units: Any, count: int) -> "_Cut":
        source, present = sample.rows.points.source, sample.rows.weight > 0
        xp = namespace(source, present)
        core, share = source[:, 0, 0], source[:, 1, 0]
        quarter = 4 * core.astype(np.int32) + xp.clip(4 * share, 0, 3).astype(np.int32)
        quarter = xp.where(present, quarter, 4 * count + 8)
        order, first = xp.argsort(quarter, stable=True), 4 * np.arange(count, dtype=np.int32)
        starts, ends = (xp.searchsorted(quarter[order], first + k) for k in (-1, 5))
        return _Cut(sample, units, order, starts, ends - starts)

    def window(self, index: Any, length: int) -> Window:
        """With more rows than `length` it takes every few, which only widens the band."""
        xp, count = namespace(index), len(self.sizes)
        start, size = (xp.asarray(part)[index] for part in (self.starts, self.sizes))
        steps = xp.arange(length, dtype=size.dtype) * xp.maximum(1, -(-size // length))
        taken = xp.asarray(self.order)[xp.minimum(start + steps, len(self.order) - 1)]
        whole = self.sample.rows._replace(points=self.sample.rows.points.source), self.units
        (source, y, error, weight), units = jax.tree.map(
            lambda leaf: xp.asarray(leaf)[taken], whole
        )

        u = local(source[:, 0] - working(index) + source[:, 1])
        u, y, error, weight = (
            xp.where((steps < size).reshape(-1, *[1] * (part.ndim - 1)), part, 0)
            for part in (u, y, error, weight)
        )
        shift = self.sample.shift * working(count / SPAN) + 2 * epsilon()
        sample = Sample(
            self.sample.features, Rows(Points(u), y, error, weight), shift, self.sample.grain
        )
        return Window(sample, units, self.active(index))

    def active(self, index: Any) -> Any:
        """Which of a window's nodes lie in the domain. The core's mean does."""
        node = np.append(np.arange(len(NODES)) - OVERLAP, 0)
        return ((index > 0) | (node >= 0)) & ((index < len(self.sizes) - 1) | (node <= CELLS))


def solve_windows(task: Task, count: int) -> Windowed:
    """`Direct`, for a sample whose features are those of one window."""
    sample, nodes, *_ = task.problem
    units, test = task.noise._across_windows(task.problem, task.plan, task.scale, task.key)
    cut = _Cut.of(*on_host((sample, units)), count)
    keep = 4 * max(task.plan.m, 2) * count * nodes.limit.nbytes <= _MOST_KEPT
    plain = is_plain((cut, task.noise, task.key, task.scale))
    run = _Plain(cut, test) if plain else _Traced(cut, test)

    shares = run.each(run.share if keep else lambda k: run.share(k)._replace(lines=None))
    largest, added = run.stacked(shares, lambda share: (share.largest, share.added))
    threshold = test.threshold(largest.max(axis=0), added.sum(axis=0))

    def finish(index: Any) -> Closed:
        share = run.take(shares, index) if keep else run.share(index)
        return close(share.lines, threshold, test.votes, nodes, cut.active(index), share.estimate)

    closed = run.stacked(run.each(finish, show=not keep), lambda each: each)
    length = max(16, 2 ** math.ceil(math.log2(count)))
    fitted: Windowed = jax.device_put(
        Windowed.of(closed, sample.features, on_host(nodes.phi), task.fault, length)
    )
    return fitted


class _Plain:
    """A loop on the host, in which each window is padded to what it needs."""

    def __init__(self, cut: _Cut, test: Test) -> None:
        self._cut, self._test = cut._replace(sample=jax.tree.map(np.asarray, cut.sample)), test
        usual = cut.sizes[cut.sizes <= 1.5 * np.quantile(cut.sizes, 0.75)].max()
        self._usual = padded_length(max(1, int(usual)), fine=True)

    def share(self, index: int) -> Share:
        doublings = math.ceil(math.log2(max(1, self._cut.sizes[index] / self._usual)))
        return self._test.share(self._cut.window(index, self._usual * 2**doublings))

    def each(self, function: Callable[[Any], Any], show: bool = True) -> Any:
        results: list[Any] = []
        indices = range(len(self._cut.sizes))
        for index in PROGRESS.get()(indices) if show else indices:
            results.append(function(index))
            jax.block_until_ready(results[-3:-2])  # Or the queue would hold every window's rows.
        return results

    def take(self, results: list[Any], index: int) -> Any:
        result, results[index] = results[index], None
        return result

    def stacked(self, results: list[Any], part: Callable[[Any], Any]) -> Any:
        return jax.tree.map(lambda *leaves: np.stack(leaves), *map(part, results))


class _Traced:
    """One traced loop, in which every window has room for the same number of rows."""

    def __init__(self, cut: _Cut, test: Test) -> None:
        self._cut, self._test = cut, test
        rows, count = len(cut.order), len(cut.sizes)
        self._length = min(rows, 32 + math.ceil(1.5 * SPAN * rows / count))
        if isinstance(cut.sizes, np.ndarray):
            self._length = max(1, min(int(cut.sizes.max()), 4 * self._length))

    def share(self, index: Any) -> Share:
        return self._test.share(self._cut.window(index, self._length))

    def each(self, function: Callable[[Any], Any], show: bool = True) -> Any:
        indices = jnp.arange(len(self._cut.sizes), dtype=jnp.int32)
        return map_blocks(jax.vmap(function), indices, 1, wide=16)

    def take(self, results: Any, index: Any) -> Any:
        return jax.tree.map(lambda leaf: leaf[index], results)

    def stacked(self, results: Any, part: Callable[[Any], Any]) -> Any:
        return part(results)
