"""The result of a fit in windows, and its answers to queries. Proof: docs/proofs/windows.md.

One tube runs along the whole axis. Between its nodes, and for slopes and integrals, an ellipsoid
around the coefficients of the nearest window bounds what the nodes do not determine.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._base.route import Answer, Cost, Record, verdict
from ..._base.rows import Points
from ..._base.space import Space, box_of, space_traits
from ..._core.fields import expect
from ..._core.grid import confine, inside
from ..._core.linalg import ridge_qr, upper_inverse
from ..._core.numerics import (
    AnyArray,
    Bounds,
    Scalar,
    epsilon,
    intersect,
    namespace,
    norm,
    root,
    working,
)
from ..._core.order import Rank
from ..._core.stages import stage
from ..._core.sums import sum_error
from ..._core.tree import is_traced, on_host
from ..features.base import Features, Nodes
from ..features.windowed import (
    CELLS,
    CORE_WAVES,
    NODES,
    OVERLAP,
    SPAN,
    STEP,
    local,
    mean_features,
    place,
)
from ..questions import FeatureResult, tighter_slope
from ..sets.across_windows import read_tube
from ..sets.halves import Lines
from ..traits import LongBall
from ..whole.result import check_points

_SECANT_CELLS = 3.5  # width
_BALL, _MEAN = 0.15, 0.1  # width
"""Weights of the ball and of the core's mean in a window's ellipsoid. Any are valid."""


class WindowBounds(NamedTuple):
    """One window's tube, and an ellipsoid {center + shape u : ‖u‖ ≤ 1} for its coefficients."""

    table: Array  # (3, nodes + 1): bounds on f and its estimate; the core's mean comes last
    center: Array
    shape: Array
    estimate: Array
    empty: Array


@stage()
def bound_window(
    lines: Lines,
    threshold: Array,
    tube_rank: Rank | None,
    nodes: Nodes,
    active: Array,
    estimate: Array,
) -> WindowBounds:
    """Evaluate a window's tube, and enclose the coefficients that it and the unit ball allow."""
    tube = jnp.where(active[None], jnp.stack(read_tube(lines, threshold, tube_rank)), jnp.nan)
    lower, upper = intersect((tube[0], tube[1]), nodes.limits)
    middle = (lower + upper) / 2
    half = jnp.abs(upper - lower) / 2 + 4 * epsilon() * (jnp.abs(middle) + norm(nodes.phi) + 1)
    shares = working(np.sqrt(np.append(np.full(len(NODES), (1 - _MEAN) / len(NODES)), _MEAN)))
    matrix, target = nodes.phi * (shares / half)[:, None], middle * shares / half

    frame, factor = ridge_qr(matrix, _BALL**0.5)
    inverse = upper_inverse(factor)
    center = inverse @ (frame.T @ target)
    rounding = 8 * epsilon() * (norm(matrix, (0, 1)) + norm(target))
    used = jnp.sum((matrix @ center - target) ** 2) + _BALL * center @ center
    square = (1 + rounding) ** 2 + _BALL - used
    shape = (root(square) + rounding) * (1 + rounding) * inverse
    table = jnp.stack([lower - nodes.allowance, upper + nodes.allowance, nodes.phi @ estimate])
    return WindowBounds(table, center, shape, estimate, jnp.any(lower > upper) | (square < 0))


class WindowsResult(FeatureResult):
    """All the windows. Arrays are padded past `count`, so similar lengths share a program."""

    features: Features  # of one window
    phi: AnyArray  # (CELLS + 1, r): at the nodes of a core
    count: Array
    table: Array  # (windows, CELLS + 1, 3): bounds on f and its estimate; a seam is in both cores
    means: Array  # (windows, 2): bounds on the mean of f over each core
    center: Array  # (windows, r): each window's a is center + shape u, for some ‖u‖ ≤ 1
    shape: Array
    estimate: Array  # (windows, r)

    @staticmethod
    def of(
        windows: WindowBounds, features: Features, phi: AnyArray, fault: AnyArray, length: int
    ) -> "WindowsResult":
        """Join stacked windows. Across a seam, the bounds of two windows are interpolated."""
        xp, count = namespace(windows, fault), len(windows.empty)
        table, width = windows.table[:, :, :-1], 2 * OVERLAP + 1
        rise = working(np.linspace(0, 1, width))[None, None]
        seams = (1 - rise) * table[:-1, :, -width:] + rise * table[1:, :, :width]
        seams += working([-2, 2, 0])[None, :, None] * epsilon()
        first = xp.concatenate([table[:1, :, :width], seams])[:, :, OVERLAP:]
        last = xp.concatenate([seams, table[-1:, :, -width:]])[:, :, :-OVERLAP]
        table = xp.concatenate([first, table[:, :, width:-width], last], axis=2).transpose(0, 2, 1)

        parts = table, windows.table[:, :2, -1], windows.center, windows.shape, windows.estimate
        return WindowsResult(
            verdict(fault, windows.empty.any(), parts),
            features,
            phi[OVERLAP : OVERLAP + CELLS + 1],
            working(count),
            *(xp.pad(p, [(0, length - count)] + [(0, 0)] * (p.ndim - 1)) for p in parts),
        )

    @property
    def cost(self) -> Cost:
        size = self.features.size
        return Cost(size**2, size, boxes=8 * size**2)

    def detail(self, space: Space) -> tuple[float, ...]:
        return (CORE_WAVES * _window_count(space),)

    def locate(self, space: Space, x: Any) -> tuple[Points, Any]:
        return locate_in_windows(space, x)

    def _where(self, points: Points) -> tuple[Array, Array]:
        """Each point's window, and its position in that window's core, from 0 to 1."""
        core = place(points.t, self.count) if points.core is None else points.core
        return core[:, 0, 0].astype(jnp.int32), core[:, 1, 0]

    def _expand(self, share: Array, error: Array) -> tuple[Array, Array]:
        error = error * self.count / SPAN + 2 * epsilon()
        phi, allowance, _ = self.features.expand(Points(local(share)[:, None]), error)
        return phi, allowance

    def _enclosed(self, window: Array, functionals: Array) -> Bounds:
        """Bounds on each functional·a over its window's ellipsoid."""
        middle = jnp.sum(functionals * self.center[window], -1)
        reach = norm(jnp.sum(functionals[:, :, None] * self.shape[window], 1))
        return middle - reach, middle + reach

    def _at(self, window: Array, share: Array, error: Array) -> tuple[Bounds, Array, Array, Array]:
        """Bounds on f, its estimate, φ and the allowance."""
        cell = jnp.clip(jnp.floor(share * CELLS).astype(jnp.int32), 0, CELLS - 1)
        # Just past an end of the axis the last node takes all the weight.
        beyond = (confine(2 * (share * CELLS - cell.astype(share.dtype)) - 1)[:, None] + 1) / 2
        phi, allowance = self._expand(share, error)
        table = (1 - beyond) * self.table[window, cell] + beyond * self.table[window, cell + 1]
        rest = phi - (1 - beyond) * self.phi[cell] - beyond * self.phi[cell + 1]
        below, above = self._enclosed(window, rest)
        # The remainder counts twice: at the point, and at the nodes.
        bounds = table[:, 0] + below - 2 * allowance, table[:, 1] + above + 2 * allowance
        estimate = table[:, 2] + jnp.sum(rest * self.estimate[window], -1)
        limit = jnp.ones_like(share)
        return intersect(bounds, (-limit, limit)), estimate, phi, allowance

    def values(self, error: Array, points: Points) -> tuple[Answer, Array]:
        bounds, estimate, _, _ = self._at(*self._where(points), error)
        estimate = jnp.where(self.status == 0, jnp.clip(estimate, *bounds), 0.0)
        return (bounds, inside(points.t, error)), jnp.nan_to_num(estimate)

    def difference(self, error: Array, first: Points, second: Points) -> Answer:
        (window, share), (other, later) = self._where(first), self._where(second)
        one, _, phi, allowance = self._at(window, share, error)
        two = self._at(other, later, error)[0]
        # Where the second point is in the first one's window too, they are bounded together.
        later += (other - window).astype(later.dtype)
        near = jnp.abs(local(later)) <= 1
        below, above = self._enclosed(
            window, phi - self._expand(jnp.where(near, later, 0), error)[0]
        )
        joint = (
            jnp.where(near, below, -2) - 2 * allowance,
            jnp.where(near, above, 2) + 2 * allowance,
        )
        bounds = intersect(joint, (one[0] - two[1], one[1] - two[0]))
        return bounds, inside(first.t, error) & inside(second.t, error)

    def derivative(self, error: Array, points: Points, axis: int) -> Answer:
        features, (window, share) = self.features, self._where(points)
        slope = features.slope(local(share)[:, None], 0)
        allowance, limit = features.slope_bounds(slope, 0)
        moved = features.drift(2 * error * self.count / SPAN + 4 * epsilon())
        allowance += moved * features.frequency(0)

        def end(sign: int) -> tuple[Bounds, Array]:
            moved = share + sign * _SECANT_CELLS / CELLS
            crossed = jnp.floor(jax.lax.stop_gradient(moved))
            beyond = (window + crossed < 0) | (window + crossed >= self.count)
            moved, crossed = jnp.where(beyond, (1 + sign) / 2, moved), jnp.where(beyond, 0, crossed)
            other = window + crossed.astype(jnp.int32)
            lower, upper = self._at(other, moved - crossed, 0 * error)[0]
            phi, missed = self._expand(moved, 0 * error)
            return (lower - missed, upper + missed), phi

        enclose = functools.partial(self._enclosed, jnp.tile(window, 2))
        lower, upper = tighter_slope(enclose, slope, _SECANT_CELLS * STEP, end(1), end(-1))
        lower, upper = intersect((lower - allowance, upper + allowance), (-limit, limit))
        return (lower * self.count / SPAN, upper * self.count / SPAN), inside(points.t, error)

    def _part(self, window: Array, start: Array, end: Array) -> Array:
        """Bounds on ∫f over a part of one core, with the core's length as the unit."""

        def rise(share: Array) -> Array:
            """The integral of each node's hat function, up to this position and a constant."""
            offset = jnp.clip(share * CELLS - working(np.arange(CELLS + 1)), -1, 1)
            return (offset - offset * jnp.abs(offset) / 2) / CELLS

        weights, length = jnp.maximum(rise(end) - rise(start), 0), end - start
        whole = length * mean_features(self.features, local(start), local(end))
        lower, upper = self._enclosed(
            jnp.stack([window] * 2), jnp.stack([whole, whole - weights @ self.phi])
        )
        tube = weights @ self.table[window]
        lower, upper = intersect((lower[0], upper[0]), (lower[1] + tube[0], upper[1] + tube[1]))
        missed = 3 * self._expand(start[None], jnp.zeros(1))[1][0] * length + sum_error()
        return jnp.stack([lower - missed, upper + missed])

    def integral(self, error: Array, start: Points, end: Points, origin: Scalar) -> Answer:
        """Add the bounds on the means of whole cores, and on a partial core at each end."""
        running = jnp.pad(jax.lax.associative_scan(jnp.add, self.means), ((1, 0), (0, 0)))
        (first, begun), (last, ended) = self._where(start), self._where(end)
        forward = (first < last) | ((first == last) & (begun <= ended))
        first, last, begun, ended = (
            jnp.where(forward, a, b)
            for a, b in ((first, last), (last, first), (begun, ended), (ended, begun))
        )
        same, part = first == last, jax.vmap(self._part)
        bounds = part(first, begun, jnp.where(same, ended, 1))
        bounds += part(last, jnp.where(same, ended, 0), ended)
        bounds += running[jnp.maximum(last, first + 1)] - running[first + 1]
        cores = (last - first).astype(begun.dtype) + ended - begun
        # The running sums lose digits, and rounding moves both ends by a sliver of the whole curve.
        lost = jnp.where(last > first + 1, 2 * sum_error() * self.count, 0)
        lost += (error[0] * self.count + 4 * epsilon() * (1 + cores)) * (1 + jnp.abs(origin))
        lower, upper = bounds[:, 0] + origin * cores - lost, bounds[:, 1] + origin * cores + lost
        lower, upper = jnp.where(forward, lower, -upper), jnp.where(forward, upper, -lower)
        known = inside(start.t, error) & inside(end.t, error)
        return (lower * 2 / self.count, upper * 2 / self.count), known

    def _deviation(self, side: Array) -> Array:
        return self.features.deviation(side * self.count / SPAN)

    def check(self, record: Record, sizes: dict[str, int]) -> None:
        check_points(record, in_windows=True)
        whole = 0 < self.count == _window_count(record.space) <= sizes["w"]
        expect(whole and sizes["g"] == CELLS + 1, "all windows")
        expect(record.sequence is None, "no sequence in windows")


def _window_count(space: Space) -> int:
    ball = space_traits(space)
    return ball.windows if isinstance(ball, LongBall) else 0


def locate_in_windows(space: Space, points: Any) -> tuple[Points, Any]:
    """The result of `locate`, with each point's core and its position in that core."""
    box, points = box_of(space), on_host(points)
    t, error = box.locate(points)
    fine = t
    if not is_traced(t):  # A window's own coordinates keep digits that those of the whole lose.
        with jax.enable_x64(True):
            fine, error = box.locate(points)
    core = place(fine, _window_count(space))
    return Points(t, core=core), working(error + 2 * np.finfo(fine.dtype).eps)
