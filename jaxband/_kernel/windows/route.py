"""Fit a long signal window by window, under one shared test. Proof: docs/proofs/windows.md."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._base.method import Direct
from ..._base.noise import noise_traits
from ..._base.route import Record, Request, Route
from ..._base.rows import Data, Points, Rows
from ..._base.space import space_traits
from ..._base.units import to_inner
from ..._core.blocks import map_blocks
from ..._core.fields import INTEGER, NUMBER, Part, array, part
from ..._core.numerics import AnyArray, epsilon, namespace, working
from ..._core.stages import PROGRESS, padded_length
from ..._core.tree import on_host
from ..features.windowed import CELLS, NODES, OVERLAP, SPAN, local, tabulate_window
from ..row_order import shuffled_order
from ..sample import Sample
from ..sets.across_windows import JointTest, Window, WindowStatistics
from ..task import Task
from ..traits import LongBall, SpansWindows
from .result import WindowBounds, WindowsResult, bound_window, locate_in_windows

_MOST_KEPT = 1.2e9  # cost
"""The most bytes of `Lines` to keep until T is known. Past it, each window is computed twice."""


class _Layout(NamedTuple):
    """The rows in order along the axis, and the range of them that each window takes."""

    sample: Sample
    flip_ids: AnyArray
    quarters: AnyArray  # for each row, the quarter of a core that it lies in
    order: AnyArray
    starts: AnyArray
    sizes: AnyArray

    @staticmethod
    def of(sample: Sample, flip_ids: AnyArray, count: int) -> "_Layout":
        places, present = sample.rows.points.core, sample.rows.weight > 0
        xp = namespace(places, present)
        core, share = places[:, 0, 0], places[:, 1, 0]
        quarter = 4 * core.astype(np.int32) + xp.clip(4 * share, 0, 3).astype(np.int32)
        quarter = xp.where(present, quarter, 4 * count + 8)
        order, first = xp.argsort(quarter, stable=True), 4 * np.arange(count, dtype=np.int32)
        starts, ends = (xp.searchsorted(quarter[order], first + k) for k in (-1, 5))
        return _Layout(sample, flip_ids, quarter, order, starts, ends - starts)

    def window(self, index: int | Array, length: int) -> Window:
        """One window, padded to `length` rows. Of more it keeps every few, which is still valid."""
        xp, count = namespace(index), len(self.sizes)
        start, size = (xp.asarray(part)[index] for part in (self.starts, self.sizes))
        steps = xp.arange(length, dtype=size.dtype) * xp.maximum(1, -(-size // length))
        taken = xp.asarray(self.order)[xp.minimum(start + steps, len(self.order) - 1)]
        whole = self.sample.rows._replace(points=self.sample.rows.points.core), self.flip_ids
        (core, y, error, weight), flip_ids = jax.tree.map(
            lambda leaf: xp.asarray(leaf)[taken], whole
        )

        u = local(core[:, 0] - working(index) + core[:, 1])
        u, y, error, weight = (
            xp.where((steps < size).reshape(-1, *[1] * (part.ndim - 1)), part, 0)
            for part in (u, y, error, weight)
        )
        t_error = self.sample.t_error * working(count / SPAN) + 2 * epsilon()
        sample = Sample(
            self.sample.features, Rows(Points(u), y, error, weight), t_error, self.sample.y_error
        )
        return Window(sample, flip_ids, self.active(index))

    def active(self, index: int | Array) -> Any:
        """Which of a window's nodes lie in the domain. The last, the core's mean, always does."""
        node = np.append(np.arange(len(NODES)) - OVERLAP, 0)
        return ((index > 0) | (node >= 0)) & ((index < len(self.sizes) - 1) | (node <= CELLS))


def _takes(request: Request, rows: int) -> bool:
    ball, noise = space_traits(request.space), noise_traits(request.noise)
    if not (isinstance(ball, LongBall) and isinstance(noise, SpansWindows)):
        return False
    return isinstance(request.method, Direct) and ball.waves() > noise.longest_whole


def _solve(request: Request, data: Data) -> Record:
    task = Task.of(request, data)
    assert isinstance(task.ball, LongBall)
    features, count = task.ball.window_features(task.noise.tolerance), task.ball.windows
    sample, nodes, *_ = problem = task.problem(features, tabulate_window(features), padded=False)
    m = request.m or task.noise.draws_in_windows(request.risk, task.length, task.ball.waves())
    plan = task.noise.plan(request.risk, m, True, task.length, math.inf)
    flip_ids, test = task.noise.joint_test(
        problem._replace(windows=count), plan, task.scale, request.key
    )
    cut = _Layout.of(*on_host((sample, flip_ids)), count)
    keep = 8 * max(plan.m, 2) * count * nodes.limit.nbytes <= _MOST_KEPT
    run = _Plain(cut, test) if task.plain else _Traced(cut, test, request.key)

    found = run.each(run.statistics if keep else lambda k: run.statistics(k)._replace(lines=None))
    largest, added = run.stacked(found, lambda each: (each.largest, each.added))
    threshold = test.threshold(largest.max(axis=0), added.sum(axis=0))

    def finish(index: Any) -> WindowBounds:
        own = run.take(found, index) if keep else run.statistics(index)
        return bound_window(
            own.lines, threshold, test.tube_rank, nodes, cut.active(index), own.estimate
        )

    closed = run.stacked(run.each(finish, show=not keep), lambda each: each)
    length = max(16, 2 ** math.ceil(math.log2(count)))
    result = WindowsResult.of(closed, features, on_host(nodes.phi), task.fault, length)
    return request.answered(plan.risk, plan.m, data, jax.device_put(result))


class _Plain:
    """Runs the windows in a loop on the host, each padded to about its own number of rows."""

    def __init__(self, cut: _Layout, test: JointTest) -> None:
        self._cut, self._test = cut._replace(sample=jax.tree.map(np.asarray, cut.sample)), test
        usual = cut.sizes[cut.sizes <= 1.5 * np.quantile(cut.sizes, 0.75)].max()
        self._usual = padded_length(max(1, int(usual)), fine=True)

    def statistics(self, index: int) -> WindowStatistics:
        doublings = math.ceil(math.log2(max(1, self._cut.sizes[index] / self._usual)))
        return self._test.statistics(self._cut.window(index, self._usual * 2**doublings))

    def each(self, function: Callable[[Any], Any], show: bool = True) -> Any:
        results: list[Any] = []
        indices = range(len(self._cut.sizes))
        for index in PROGRESS.get()(indices) if show else indices:
            results.append(function(index))
            # Else the dispatch queue holds all windows' rows.
            jax.block_until_ready(results[-3:-2])
        return results

    def take(self, results: list[Any], index: int) -> Any:
        result, results[index] = results[index], None
        return result

    def stacked(self, results: list[Any], part: Callable[[Any], Any]) -> Any:
        return jax.tree.map(lambda *leaves: np.stack(leaves), *map(part, results))


class _Traced:
    """Runs the windows in one traced loop, with room for the same number of rows in each."""

    def __init__(self, cut: _Layout, test: JointTest, key: Array) -> None:
        rows, count = len(cut.order), len(cut.sizes)
        self._length = min(rows, 32 + math.ceil(1.5 * SPAN * rows / count))
        if isinstance(cut.sizes, np.ndarray):
            self._length = max(1, min(int(cut.sizes.max()), 4 * self._length))
        if not isinstance(cut.sizes, np.ndarray) or cut.sizes.max() > self._length:
            # An overfull window keeps every few rows, which must not follow their given order.
            cut = cut._replace(order=shuffled_order(cut.quarters, cut.sample.places, key))
        self._cut, self._test = cut, test

    def statistics(self, index: int | Array) -> WindowStatistics:
        return self._test.statistics(self._cut.window(index, self._length))

    def each(self, function: Callable[[Any], Any], show: bool = True) -> Any:
        indices = jnp.arange(len(self._cut.sizes), dtype=jnp.int32)
        return map_blocks(jax.vmap(function), indices, 1, wide=16)

    def take(self, results: Any, index: int | Array) -> Any:
        return jax.tree.map(lambda leaf: leaf[index], results)

    def stacked(self, results: Any, part: Callable[[Any], Any]) -> Any:
        return part(results)


ROUTE = Route(
    takes=_takes,
    convert=functools.partial(to_inner, place=locate_in_windows),
    solve=_solve,
    result="windows",
    parts={  # w counts the windows.
        "windows": Part(
            WindowsResult,
            status=INTEGER,
            features=part("chebyshev"),
            nodes=("phi", array("gr")),
            count=NUMBER,
            table=array("wg3"),
            means=array("w2"),
            center=array("wr"),
            shape=array("wrr"),
            estimate=array("wr"),
        )
    },
)
