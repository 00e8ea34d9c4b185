"""Choose a kernel's pivots by pivoted Cholesky, and whiten their sections, on the host.

For a user's kernel it also measures the rounding error. Proof: docs/proofs/whole.md.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from ..._core import grid
from ..._core.numerics import epsilon, working, working_dtype
from ..._core.stages import stage
from .base import MAX_FEATURES, Energy, size_class
from .basis import Floats
from .frozen import FrozenKernel
from .kernels import OwnKernelFeatures, StationaryFeatures, kernel_matrix, paired, stationary_matrix

_CANDIDATE_CELLS = {1: (2048,), 2: (64, 64), 3: (16, 16, 16)}  # width
_SCATTERED_CANDIDATES = 4096  # width
_MORE_PIVOTS, _ROUGH = 2.5, 0.01  # width
"""On two or three axes, a remainder above `_ROUGH` takes this many pivots for each feature."""
_Vector = tuple[float, ...]


class _Survey(NamedTuple):
    pivots: Floats
    gram: Floats  # the kernel between the pivots, divided by its peak
    peak: float
    remainder: float  # the largest at any candidate point; 0 if it is only rounding
    energy: Floats  # the inner products of the sections' values at the candidates


def _pivot(
    points: Floats, left: Floats, column: Callable[[Any], Any], rank: int, stride: int = 1
) -> _Survey:
    """Pivots by pivoted Cholesky, given k(x, x) at the points and a function for k(·, point).

    Only every `stride`-th point can be one.
    """
    peak = float(left.max())
    if not (np.isfinite(left).all() and peak > 0 and left.min() >= 0):
        raise ValueError("kernel must give finite k(x, x) ≥ 0 on the domain, not all zero.")
    chosen: list[int] = []
    columns, factor = np.zeros((2, rank, len(points)))
    while len(chosen) < rank and left[::stride].max() > 1e-13 * peak:
        k, pivot = len(chosen), stride * int(left[::stride].argmax())
        columns[k] = column(points[pivot])
        factor[k] = (columns[k] - factor[:k, pivot] @ factor[:k]) / np.sqrt(left[pivot])
        left -= factor[k] ** 2
        chosen.append(pivot)
    gram = columns[: len(chosen), chosen]
    if not (left.min() > -1e-6 * peak and np.allclose(gram, gram.T, atol=1e-9 * peak)):
        raise ValueError("kernel must be finite, symmetric and positive semi-definite; it is not.")
    remainder = math.sqrt(left.max() / peak) if left.max() > 1e-13 * peak else 0.0
    energy = columns[: len(chosen)] @ columns[: len(chosen)].T
    return _Survey(points[chosen], gram / peak, peak, remainder, energy)


def _unit_candidates(dimension: int) -> Floats:
    if dimension > grid.MOST_AXES:
        return grid.scattered(_SCATTERED_CANDIDATES, dimension)
    return grid.nodes(_CANDIDATE_CELLS[dimension])


def _whiten(
    surveys: Callable[[int], _Survey], rank: int, tolerance: float, noise: float
) -> dict[str, Any]:
    """The fields of any `KernelFeatures`, if the kernel's values err by `noise` epsilons."""
    survey, most = surveys(rank), rank
    values, dimension = np.linalg.eigvalsh(survey.gram), survey.pivots.shape[1]
    waves = np.sum(values > 1e-3 * values[-1]) ** (1 / dimension)
    if 1 < dimension <= grid.MOST_AXES and survey.remainder > _ROUGH:
        survey = surveys(most := min(int(_MORE_PIVOTS * rank), MAX_FEATURES))
    values, vectors = np.linalg.eigh(survey.gram)
    values, vectors = values[::-1], vectors[:, ::-1]
    floor = max(tolerance**2, 2 * noise * epsilon() * values[0], 1e-12 * values[0])
    size, count = int(np.sum(values > floor)), len(values)
    mix = vectors[:, :size] / np.sqrt(values[:size] + 4e-16 * values[0])
    if size > rank:  # Any orthonormal directions of their span will do.
        mix, size = mix @ np.linalg.eigh(mix.T @ survey.energy @ mix)[1][:, : -rank - 1 : -1], rank
    # Zeros fill the arrays up to a few sizes, so that similar kernels share a program.
    rows, columns = min(most, -(-count // 32) * 32), min(rank, -(-max(1, size) // 4) * 4)
    return {
        "energy": Energy(*map(working, (np.eye(columns), 1.0, 0.0, 1.0))),
        "detail": (size_class(waves, dimension)[1],) * dimension,
        "pivots": working(np.pad(survey.pivots, ((0, rows - count), (0, 0)), "edge")),
        "mix": working(np.pad(mix, ((0, rows - count), (0, columns - size)))),
        "coarseness": working((8 + 2 * math.sqrt(count)) * noise),
        "fitted_in": str(working_dtype()),
    }


@functools.lru_cache(maxsize=32)
def stationary_survey(rates: _Vector, nu: float, rank: int) -> _Survey:
    """Pivots for a built-in kernel, in unit coordinates."""

    def among(points: Floats, stride: int) -> _Survey:
        def column(point: Floats) -> Any:
            return stationary_matrix(points, point[None], np.array(rates), nu)[:, 0]

        return _pivot(points, np.ones(len(points)), column, rank, stride)

    greedy = among(_unit_candidates(len(rates)), 1)
    if len(rates) > 1 or rank < 3 or not greedy.remainder:
        return greedy
    # Pivoting halves the gaps, so that it leaves some twice as wide as the others.
    even = among(grid.nodes((8 * (rank - 1),)), 8)
    return even if even.remainder < 0.9 * greedy.remainder else greedy


def stationary_features(
    rates: _Vector, nu: float, rank: int, tolerance: float
) -> StationaryFeatures:
    """Features of a built-in kernel whose inverse lengthscales on the unit box are `rates`."""
    shared = _whiten(functools.partial(stationary_survey, rates, nu), rank, tolerance, 1.0)
    # −k″(0) at unit lengthscale is ν/(ν − 1).
    lipschitz = working(np.array(rates) / math.sqrt(1 - 1 / nu)) if nu > 1 else None
    return StationaryFeatures(**shared, lipschitz=lipschitz, rates=working(rates), nu=nu)


@stage()
def _pairs(first: Array, second: Array, *, kernel: FrozenKernel) -> Any:
    return paired(kernel)(first, second)


@stage()
def _matrix(first: Array, second: Array, *, kernel: FrozenKernel) -> Array:
    return kernel_matrix(kernel, first, second)


@stage()
def _slopes(first: Array, second: Array, *, kernel: FrozenKernel) -> Any:
    return jax.vmap(jax.jacfwd(lambda a, b: paired(kernel)(a[None], b[None])[0]))(first, second)


def _call(function: Callable[..., Array], dtype: DTypeLike, *points: Floats) -> Floats:
    with jax.enable_x64(dtype == np.float64), jax.core.eval_context():
        return np.array(function(*(np.array(part, dtype) for part in points)), float)


def inner_ends(lower: _Vector, upper: _Vector, dtype: DTypeLike) -> Any:
    """The domain's corners in `dtype`, shape (2, dimension), rounded toward each other."""
    exact = np.array([lower, upper])
    near = exact.astype(dtype)
    outside = np.stack([near[0] < exact[0], near[1] > exact[1]])
    return np.sort(np.where(outside, np.nextafter(near, near[::-1]), near), axis=0)


def _candidates(lower: _Vector, upper: _Vector, dtype: DTypeLike) -> Floats:
    """Candidate pivots, exact in `dtype`, and jittered to avoid a kernel's periods and jumps."""
    t = _unit_candidates(len(lower))
    if cells := _CANDIDATE_CELLS.get(len(lower)):
        t += (abs(t) < 1) * np.random.default_rng(0).uniform(-1, 1, t.shape) / np.array(cells)
    points: Floats = np.array(lower) * (1 - t) / 2 + np.array(upper) * (1 + t) / 2
    return np.clip(points.astype(dtype), *inner_ends(lower, upper, dtype)).astype(float)


@functools.lru_cache(maxsize=32)
def own_survey(
    kernel: FrozenKernel, lower: _Vector, upper: _Vector, rank: int, dtype: np.dtype[Any]
) -> _Survey:
    """Pivots for a user's kernel, at numbers that `dtype` holds exactly."""
    points, pairs = _candidates(lower, upper, dtype), functools.partial(_pairs, kernel=kernel)

    def column(point: Floats) -> Floats:
        return _call(pairs, np.float64, points, np.broadcast_to(point, points.shape))

    return _pivot(points, _call(pairs, np.float64, points, points), column, rank)


@functools.lru_cache(maxsize=32)
def _sensitivity(
    kernel: FrozenKernel, lower: _Vector, upper: _Vector, rank: int, dtype: np.dtype[Any]
) -> tuple[float, Floats]:
    """Measure what rounding does to a user's kernel.

    Returns:
        The error of its values in epsilons of `dtype`; and for each axis how fast its sections
        move, for each unit of x, over the step by which float32 rounds an x.
    """
    pairs, matrix = (functools.partial(each, kernel=kernel) for each in (_pairs, _matrix))
    survey = own_survey(kernel, lower, upper, rank, dtype)
    points = _candidates(lower, upper, dtype)
    pivots = np.resize(survey.pivots, (rank, len(lower)))
    reach = np.abs([lower, upper]).max(axis=0)
    within = points[np.all((points > lower) & (points < upper), axis=1)]
    within = np.resize(within if len(within) else points, points.shape)

    exact = _call(matrix, np.float64, within, pivots)
    if dtype == np.float64:  # With nothing finer to compare with, move x by its rounding error.
        rounded = _call(
            matrix, dtype, np.minimum(within + np.finfo(float).eps * reach, upper), pivots
        )
    else:
        rounded = _call(matrix, dtype, within, pivots)
    noise = max(1.0, np.abs(rounded - exact).max() / survey.peak / float(np.finfo(dtype).eps))

    steps = np.minimum(1e-7 * reach, 1e-4 * np.subtract(upper, lower))
    slopes = []
    for step, moved in zip(steps, np.diag(steps), strict=True):
        ends = (within, np.minimum(within + moved, upper))
        own, other, cross = (
            _call(pairs, np.float64, ends[i], ends[j]) for i, j in ((0, 0), (1, 1), (0, 1))
        )
        # The few largest are jumps, which are bounded separately at each row and query.
        square = np.quantile((own + other - 2 * cross) / survey.peak, 0.998)
        slopes.append(math.sqrt(max(square, 0) + 4e-16) / step)
    return float(noise), np.array(slopes)


@functools.lru_cache(maxsize=32)
def has_sound_slopes(kernel: FrozenKernel, lower: _Vector, upper: _Vector) -> bool:
    """Whether the kernel's own derivative is accurate, also where two points nearly meet.

    A formula that cancels does so in any precision, so float32 is compared with float64.
    """
    candidates, span = _candidates(lower, upper, np.float32), np.subtract(upper, lower)
    second = np.resize(candidates[:: len(candidates) // 61], (4096, len(lower)))
    offsets = np.geomspace(1e-9, 1, len(second))[:, None] * span
    first = np.clip((second + offsets).astype(np.float32), *inner_ends(lower, upper, np.float32))
    slopes = functools.partial(_slopes, kernel=kernel)
    rough, fine = (_call(slopes, dtype, first, second) for dtype in (np.float32, np.float64))
    known = np.isfinite(rough) & np.isfinite(fine)  # A slope that is not finite gives no bound.
    errors, sizes = (np.abs(np.where(known, part, 0)).max(axis=0) for part in (rough - fine, fine))
    return bool(np.all(errors <= 32 * np.finfo(np.float32).eps * sizes))


def own_kernel_features(
    kernel: FrozenKernel,
    ends: tuple[_Vector, _Vector],
    rank: int,
    peak: float,
    lipschitz: float | None,
    tolerance: float,
) -> OwnKernelFeatures:
    """Features of a user's kernel divided by `peak`, on the box between two corners."""
    noise, slopes = _sensitivity(kernel, *ends, rank, working_dtype())

    def surveys(rank: int) -> _Survey:
        survey = own_survey(kernel, *ends, rank, working_dtype())
        return survey._replace(gram=survey.gram * survey.peak / peak)

    half = np.array(ends[1]) / 2 - np.array(ends[0]) / 2
    stated = (lipschitz or 0.0) / math.sqrt(peak)
    return OwnKernelFeatures(
        **_whiten(surveys, rank, tolerance, noise),
        lipschitz=working(stated * half) if lipschitz else None,
        middle=working(np.array(ends[0]) + half),
        half=working(half),
        ends=inner_ends(*ends, working_dtype()),
        peak=working(peak),
        steepness=working(np.maximum(slopes, stated) * half),
        kernel=kernel,
        sound_slopes=not lipschitz or has_sound_slopes(kernel, *ends),
    )
