"""An orthonormal basis of band-limited functions as Chebyshev series, built on the host.

Gauss-Legendre nodes in frequency give features cos(ωt) + sin(ωt) whose products reproduce the
band-limited kernel, so no Gram matrix is ever formed. Their SVD on the domain orders them by size.
Whatever is then cut off, in features or in degree, is bounded and returned.

Proof: docs/proofs/whole.md, "A space is a ball".
"""

import contextlib
import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
from scipy.fft import dct
from scipy.special import roots_legendre

from .base import MAX_FEATURES, size_class

TAPER = math.pi / 2  # proof
"""Bandwidth ε of the window sin(εt)/(εt) that gives a bounded function finite energy."""

_MOST_SHARED_FREEDOM = {1: 300, 2: 50, 3: 20}  # cost
"""The most degrees of freedom for which a basis is padded to share a compiled program.

A larger fit takes longer than its compilation, so extra features would only slow it.
"""

Bands = tuple[tuple[float, float], ...]
Floats = NDArray[np.float64]


class Basis(NamedTuple):
    """Products of one function per axis, and bounds that hold for any unit-norm curve."""

    coefficients: tuple[Floats, ...]  # for each axis, (degree + 1, functions)
    indices: NDArray[np.int32]  # (dimension, features): the function used on each axis
    length: float  # a bound on ‖φ‖ over the domain
    remainder: float
    slope_remainder: Floats  # (dimension,)


def chebyshev_length(frequency: float) -> int:
    """The number of Chebyshev terms that gives cos(frequency·t), over the taper or not, to 1e-20.

    The coefficients decay at rate ϱ, times the function's maximum on the Bernstein ellipse ϱ. Up to
    ϱ = 3 the taper's reciprocal stays below 6 there.
    """
    rho = 1 + np.geomspace(1e-3, 2, 200)
    return math.ceil(np.min((frequency * (rho - 1 / rho) / 2 + 56) / np.log(rho)))


def widen(bands: Bands) -> Bands:
    """The bands that a windowed curve occupies, merged where they overlap."""
    merged: list[tuple[float, float]] = []
    for low, high in sorted(bands):
        low, high = max(0.0, low - TAPER), high + TAPER
        if merged and low <= merged[-1][1]:
            low, end = merged.pop()
            high = max(high, end)
        merged.append((low, high))
    return tuple(merged)


def gauss_legendre(count: int) -> tuple[Floats, Floats]:
    """Nodes and weights on [-1, 1], the weights refined to a few rounding errors."""
    nodes = roots_legendre(count)[0]
    before, current = np.ones(count), nodes.copy()
    for k in range(1, count):
        before, current = current, ((2 * k + 1) * nodes * current - k * before) / (k + 1)
    slope = count * (before - nodes * current) / ((1 - nodes) * (1 + nodes))
    return nodes, 2 / ((1 - nodes) * (1 + nodes) * slope**2)


def _axis_functions(bands: Bands, tapered: bool) -> Floats:
    """Chebyshev coefficients (terms, functions) of an orthonormal basis, largest first."""
    frequencies, weights = [], []
    for low, high in widen(bands) if tapered else bands:
        for start, end in [(-high, high)] if low == 0 else [(-high, -low), (low, high)]:
            nodes, mass = gauss_legendre(chebyshev_length((end - start) / 2))
            frequencies.append((start + end) / 2 + nodes * (end - start) / 2)
            weights.append(mass * (end - start) / (4 * math.pi))
    omega = np.concatenate(frequencies)
    count = chebyshev_length(omega.max())
    t = np.cos(math.pi * (np.arange(count) + 0.5) / count)[:, None]
    values = np.sqrt(np.concatenate(weights)) * (np.cos(omega * t) + np.sin(omega * t))
    if tapered:
        values *= math.sqrt(math.pi / TAPER) / np.sinc(TAPER * t / math.pi)
    series = dct(values, axis=0) / count
    series[0] /= 2
    left, singular, _ = np.linalg.svd(series, full_matrices=False)
    # A fixed sign for each function, so that results do not depend on the LAPACK build.
    return left * singular * np.where(np.cos(np.arange(count)) @ left < 0, -1, 1)


def _peaks(series: Floats) -> tuple[Floats, float]:
    """Bounds on [-1, 1] for each series and for their Euclidean norm (Ehlich and Zeller)."""
    doubled = np.concatenate([2 * series[:1], series[1:]])
    values = dct(doubled, type=3, n=4 * len(series), axis=0) / (2 * math.cos(math.pi / 8))
    return np.abs(values).max(axis=0), float(np.linalg.norm(values, axis=1).max())


def _squares(axes: list[Floats]) -> Floats:
    """Squared bound on every product of one function per axis."""
    return functools.reduce(np.multiply.outer, [_peaks(series)[0] ** 2 for series in axes])


def _cut_error(full: list[Floats], dropped: list[Floats], kept: NDArray[np.bool_]) -> float:
    """Bound on the dropped products plus the dropped high-degree terms of the kept ones."""
    lengths = np.array([_peaks(series)[1] for series in full])
    dropped_norms = np.array([_peaks(series)[1] for series in dropped])
    degree_error = np.sum(dropped_norms / (lengths + dropped_norms)) * np.prod(
        lengths + dropped_norms
    )
    return float(np.sqrt(_squares(full)[~kept].sum()) + degree_error)


def refuse_size(count: float, what: str, limit: int, hint: str = "") -> None:
    """Raise if a space needs more than `limit` of something."""
    if count > limit:
        raise ValueError(
            f"This space needs about {count:.3g} {what}; the limit is {limit}. Lower the cutoff "
            "(or eta, or bands), check that it is in the units of x, or shorten the domain." + hint
        )


def degrees_of_freedom(axes: tuple[Bands, ...]) -> float:
    """Twice the bandwidth times the length, plus about one a band, multiplied over the axes."""
    return math.prod(sum(high - low for low, high in widen(bands)) * 2 / math.pi for bands in axes)


def check_size(axes: tuple[Bands, ...], hint: str = "") -> None:
    """Refuse a space that is too large, before any work is spent on it."""
    refuse_size(degrees_of_freedom(axes), "degrees of freedom", 1000, hint)
    refuse_size(max(high for bands in axes for _, high in bands), "polynomial terms", 4000)


class _Sizes(NamedTuple):
    features: int
    functions: tuple[int, ...]  # on each axis
    terms: tuple[int, ...]


def highest(axes: tuple[Bands, ...]) -> tuple[float, ...]:
    """The highest angular frequency on each axis."""
    return tuple(max(high for _, high in bands) for bands in axes)


def build_basis(axes: tuple[Bands, ...], tapered: bool, tolerance: float) -> Basis:
    """The basis for angular frequencies `axes`, cut where the remainder is about `tolerance`.

    It is padded to the array shapes of the largest basis in its `size_class`.
    """
    least = _Sizes(2, (1,) * len(axes), (2,) * len(axes))
    ratios = [
        size_class(2 * high / math.pi, len(axes))[0] * math.pi / 2 / high if high else 1.0
        for high in highest(axes)
    ]
    # Rounded, so that every bandwidth of a class finds the same top in the cache.
    top = tuple(
        tuple((round(low * ratio, 6), round(high * ratio, 6)) for low, high in bands)
        for bands, ratio in zip(axes, ratios, strict=True)
    )
    if degrees_of_freedom(top) <= _MOST_SHARED_FREEDOM[len(axes)]:
        with contextlib.suppress(ValueError):  # The top may be past the limit on features.
            shared = _cut_basis(top, tapered, tolerance, least)
            terms, functions = zip(*(series.shape for series in shared.coefficients), strict=True)
            least = _Sizes(shared.indices.shape[1], functions, terms)
    return _cut_basis(axes, tapered, tolerance, least)


@functools.lru_cache(maxsize=64)
def _cut_basis(axes: tuple[Bands, ...], tapered: bool, tolerance: float, least: _Sizes) -> Basis:
    full = [_axis_functions(bands, tapered) for bands in axes]
    full = [
        np.pad(series, np.column_stack([(0, 0), np.maximum(0, np.subtract(shape, series.shape))]))
        for series, *shape in zip(full, least.terms, least.functions, strict=True)
    ]
    squares = _squares(full)
    # The SVD's own rounding sets a floor below which no function is worth keeping.
    tolerance = max(tolerance, 2e-16 * max(map(len, full)) * math.sqrt(squares.sum()))
    order = np.argsort(-squares, axis=None, kind="stable")
    count = int(np.sum(np.cumsum(squares.flat[order[::-1]]) > tolerance**2))
    refuse_size(count, "features", MAX_FEATURES)
    kept = np.zeros(squares.shape, bool)
    if len(axes) == 1:
        kept[: max(least.features, order[:count].max(initial=0) + 1)] = True
    else:
        kept.flat[order[: max(least.features, count)]] = True
    indices = np.array(np.nonzero(kept), np.int32)

    coefficients, dropped = [], []
    for series, used, functions, terms in zip(full, indices, *least[1:], strict=True):
        series = series[:, : max(functions, used.max() + 1)]
        tails = np.cumsum(np.linalg.norm(series, axis=1)[::-1])
        terms = max(terms, int(np.sum(tails > tolerance / (2 * math.sqrt(squares.sum())))))
        coefficients.append(series[:terms])
        dropped.append(np.where(np.arange(len(series))[:, None] < terms, 0.0, series))

    def derived(parts: list[Floats], axis: int) -> list[NDArray[Any]]:
        return [chebyshev.chebder(part) if k == axis else part for k, part in enumerate(parts)]

    slopes = [_cut_error(derived(full, k), derived(dropped, k), kept) for k in range(len(axes))]
    length = math.prod(_peaks(series)[1] for series in coefficients)
    return Basis(
        tuple(coefficients), indices, length, _cut_error(full, dropped, kept), np.array(slopes)
    )
