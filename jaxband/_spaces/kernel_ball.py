"""A ball in the reproducing kernel Hilbert space of any kernel."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core import checks, grid
from .._core.box import Box, check_domain
from .._core.numerics import Scalar, constant, epsilon, norm, root
from .._core.tree import as_static, static
from .base import MAX_FEATURES, Energy, Features, Space
from .basis import Floats
from .kernels import Stationary

Kernel = Callable[[Any, Any], Any]

_CANDIDATE_CELLS = {1: (2048,), 2: (64, 64), 3: (16, 16, 16)}


def _on_unit_box(kernel: Kernel, box: Box) -> Kernel:
    """The kernel as a function of two unit coordinates of shape (dimension,)."""
    # A stationary kernel needs no offset, which would cost digits.
    offset = 0 * box.middle if isinstance(kernel, Stationary) else box.middle

    def place(t: Array) -> Array:
        x = jnp.asarray(offset) + jnp.asarray(box.half) * t
        return x[0] if box.dimension == 1 else x

    return lambda first, second: jnp.reshape(kernel(place(first), place(second)), ())


def kernel_matrix(kernel: Kernel, box: Box, first: Array, second: Array) -> Array:
    """k between all pairs of unit coordinates, shape (len(first), len(second))."""
    row = jax.vmap(_on_unit_box(kernel, box), (None, 0))
    matrix: Array = jax.vmap(row, (0, None))(first, second)
    return matrix


@functools.lru_cache(maxsize=32)
def _survey(kernel: Kernel, box: Box, rank: int) -> tuple[Floats, Floats, float, float]:
    """Anchors chosen by pivoted Cholesky, their Gram matrix, max k(x, x) and max slope of k."""
    cells = _CANDIDATE_CELLS[box.dimension]
    points = grid.nodes(cells)
    with jax.enable_x64(True), jax.core.eval_context():
        paired = jax.jit(jax.vmap(_on_unit_box(kernel, box)))
        try:
            left = np.array(paired(points, points), float)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"kernel must be a JAX function from two single points to one number: {error}"
            ) from error
        peak = float(left.max())
        if not (np.isfinite(left).all() and peak > 0 and left.min() >= 0):
            raise ValueError("kernel must give finite k(x, x) ≥ 0 on the domain, not all zero.")
        chosen: list[int] = []
        columns, factor = np.zeros((2, rank, len(points)))
        while len(chosen) < rank and left.max() > 1e-13 * peak:
            k, pivot = len(chosen), int(left.argmax())
            columns[k] = paired(points, np.broadcast_to(points[pivot], points.shape))
            factor[k] = (columns[k] - factor[:k, pivot] @ factor[:k]) / np.sqrt(left[pivot])
            left -= factor[k] ** 2
            chosen.append(pivot)
    gram = columns[: len(chosen), chosen]
    if not (left.min() > -1e-6 * peak and np.allclose(gram, gram.T, atol=1e-9 * peak)):
        raise ValueError("kernel must be finite, symmetric and positive semi-definite; it is not.")
    fields = factor.T.reshape(*(count + 1 for count in cells), rank)
    steps = [np.linalg.norm(np.diff(fields, axis=k), axis=-1).max() for k in range(len(cells))]
    return points[chosen], gram / peak, peak, float(max(steps) * cells[0] / 2 / math.sqrt(peak))


class KernelFeatures(Features):
    """φ(t) = Wᵀk(anchors, t), the projection on the span of a few kernel sections.

    The part of a unit-norm curve outside that span is at most the power function
    √(k(t, t) − ‖φ(t)‖²), which is the remainder.
    """

    anchors: Array
    mix: Array
    kernel: Kernel = static()
    box: Box = static()
    peak: float = static()
    steepness: float = static()
    lipschitz: tuple[float, ...] | None = static()
    waves: float = static()

    @property
    def detail(self) -> tuple[float, ...]:
        return (self.waves,) * self.box.dimension

    def __call__(self, t: Array) -> Array:
        return kernel_matrix(self.kernel, self.box, t, self.anchors) @ self.mix / self.peak

    @property
    def _rounding(self) -> float:
        """Relative error of ‖φ‖²."""
        coarseness = 1.0
        if not isinstance(self.kernel, Stationary):
            coarseness += self.steepness * float(np.max(np.abs(self.box.middle) / self.box.half))
        return epsilon(self.mix) * (8 + 2 * math.sqrt(len(self.anchors))) * coarseness

    def remainder(self, t: Array, phi: Array) -> Array:
        return root(jnp.maximum(self.limit(t) ** 2 - jnp.sum(phi * phi, -1), 0) + self._rounding)

    def limit(self, t: Array) -> Array:
        return root(jax.vmap(_on_unit_box(self.kernel, self.box))(t, t) / self.peak)

    def drift(self, error: Array) -> Array:
        if isinstance(self.kernel, Stationary) and self.lipschitz is None:
            return self.deviation(2 * error)
        return 2 * self.steepness * jnp.sum(error)

    def matches_kernel(self) -> bool:
        """Whether `kernel` is the one that the features were built for, which they whiten."""
        phi = np.asarray(self(jnp.asarray(self.anchors)), float)
        return bool(np.allclose(np.asarray(self.mix).T @ phi, np.eye(self.size), atol=0.1))

    def _known_lipschitz(self) -> Array:
        if self.lipschitz is None:
            raise ValueError(
                "This question needs a bound on the curve's slope: use SquaredExponential, "
                "Matern with nu above 0.5, or pass lipschitz to KernelBall."
            )
        return jnp.array(self.lipschitz)

    def deviation(self, side: Array) -> Array:
        if isinstance(self.kernel, Stationary) and self.lipschitz is None:
            # Matérn 1/2: |f(x) − f(x′)|² ≤ 2(1 − k) ≤ 2r, and the corners' mean r is at most
            # that of half a diagonal.
            scaled = side * jnp.asarray(self.box.half / np.array(self.kernel.lengthscale))
            return root(norm(scaled))
        return jnp.sum(self._known_lipschitz() * side, -1) / 2

    def slope_bounds(self, slope: Array, axis: int) -> tuple[Array, Array]:
        limit = self._known_lipschitz()[axis]
        left = jnp.maximum(limit**2 - jnp.sum(slope * slope, -1), 0)
        return root(left + 64 * self._rounding * limit**2), limit


class KernelBall(Space, eq=True):
    """Curves with f − center in a kernel's Hilbert space, of norm at most `norm_bound`.

    Args:
        kernel: `SquaredExponential(...)`, `Matern(...)`, or a positive semi-definite JAX
            function of two single points (scalars, or vectors with several axes).
        norm_bound: Bound on the kernel norm of f − center.
        domain: `(start, end)`, as numbers or dates, or one pair for each of up to 3 axes.
        center: The value that the curve is measured from.
        rank: Most features to use; 96 with one axis and 200 with more by default. What they
            miss is added to the band, so a rough kernel gains from more.
        lipschitz: For a kernel of your own, a bound on ‖k(x, ·) − k(x′, ·)‖ / ‖x − x′‖.
            Derivatives, integrals and extremes need it; the band does not.
    """

    kernel: Kernel = static()
    norm_bound: Scalar
    domain: tuple[Any, ...] = static(default=(0.0, 1.0))
    center: Scalar = 0.0
    rank: int | None = static(default=None)
    lipschitz: float | None = static(default=None)
    _peak: float = static(init=False)

    def __post_init__(self) -> None:
        if not callable(self.kernel) or isinstance(self.kernel, type):
            raise ValueError(f"kernel must be such as Matern(0.2), or a function: {self.kernel!r}.")
        lipschitz = checks.concrete("lipschitz", self.lipschitz)
        self._set(
            norm_bound=checks.positive("norm_bound", self.norm_bound),
            center=checks.number("center", self.center),
            domain=check_domain(self.domain),
            lipschitz=checks.optional_positive("lipschitz", lipschitz),
        )
        if self.rank is not None and checks.count("rank", self.rank) > MAX_FEATURES:
            raise ValueError(f"rank must be at most {MAX_FEATURES}, got {self.rank}.")
        if np.size(getattr(self.kernel, "lengthscale", 1)) not in (1, self._box.dimension):
            raise ValueError("lengthscale needs one value, or one for each axis of the domain.")
        self._set(kernel=as_static(self.kernel))
        self._set(_peak=self._surveyed()[2])

    def _surveyed(self) -> tuple[Floats, Floats, float, float]:
        return _survey(
            self.kernel, self._box, self.rank or (96 if self._box.dimension == 1 else 200)
        )

    @property
    def _scale(self) -> Scalar:
        return self.norm_bound * math.sqrt(self._peak)

    def _slope_limits(self) -> tuple[float, ...] | None:
        """Bounds on ‖∂k(t, ·)‖ along each unit coordinate, if any are known."""
        if isinstance(self.kernel, Stationary):
            limits = math.sqrt(self.kernel._curvature) / np.array(self.kernel.lengthscale)
        else:
            limits = np.array(self.lipschitz or math.inf) / math.sqrt(self._peak)
        return tuple((limits * self._box.half).tolist()) if np.isfinite(limits).all() else None

    def _features(self, tolerance: float) -> Features:
        anchors, gram, peak, steepness = self._surveyed()
        values, vectors = np.linalg.eigh(gram)
        values, vectors = values[::-1], vectors[:, ::-1]
        floor = max(tolerance**2, 2 * epsilon() * values[0], 1e-12 * values[0])
        size = max(1, int(np.sum(values > floor)))
        mix = vectors[:, :size] / np.sqrt(values[:size] + 4e-16 * values[0])
        waves = np.sum(values > 1e-3 * values[0]) ** (1 / self._box.dimension)
        return KernelFeatures(
            Energy(jnp.eye(size), 1.0, 0.0, self.norm_bound**2),
            constant(anchors),
            jnp.asarray(mix),
            self.kernel,
            self._box,
            peak,
            steepness,
            self._slope_limits(),
            float(waves),
        )

    def _assumption(self) -> str:
        name = self.kernel if isinstance(self.kernel, Stationary) else "the given kernel"
        return f"is {self.center:g} plus a function of norm at most {self.norm_bound:g} for {name}"
