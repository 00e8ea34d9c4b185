"""Features from a few sections of a kernel."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.numerics import epsilon, namespace, norm, root
from .._core.tree import static
from .base import Expansion, Features, Points

Kernel = Callable[[Any, Any], Any]


def profile(square: Any, nu: float) -> Any:
    """The Matérn kernel of a squared distance; the squared exponential for infinite `nu`."""
    xp = np if isinstance(square, np.ndarray) else jnp
    if nu == math.inf:
        return xp.exp(-square / 2)
    r = (np.sqrt if xp is np else root)(2 * nu * square)
    return (1 + int(nu > 1) * r + int(nu > 2) * r * r / 3) * xp.exp(-r)


def stationary_matrix(first: Any, second: Any, rates: Any, nu: float) -> Any:
    """A built-in kernel between all pairs of points, with `rates` the inverse lengthscales."""
    offsets = (first[:, None] - second[None]) * rates[None, None]
    return profile(namespace(offsets).sum(offsets * offsets, axis=-1), nu)


def paired(kernel: Kernel) -> Kernel:
    """A user's kernel as a function of two arrays (b, dimension), row by row."""

    def one(first: Array, second: Array) -> Array:
        value = kernel(first, second) if len(first) > 1 else kernel(first[0], second[0])
        return jnp.reshape(jnp.asarray(value, first.dtype), ())

    return jax.vmap(one)


def kernel_matrix(kernel: Kernel, first: Array, second: Array) -> Array:
    """A user's kernel between all pairs of points, shape (len(first), len(second))."""

    def row(point: Array) -> Array:
        values: Array = paired(kernel)(jnp.broadcast_to(point, second.shape), second)
        return values

    return jax.vmap(row)(first)


class _Sections(Features):
    """φ(t) = Wᵀk(anchors, t), the projection on the span of a few kernel sections.

    The part of a unit-norm curve outside that span is at most the power function
    √(k(t, t) − ‖φ(t)‖²), which is the remainder.
    """

    anchors: Array
    mix: Array
    coarseness: Array  # the error of ‖φ‖², in epsilons
    lipschitz: Array | None  # (dimension,): bounds on ‖∂k(t, ·)‖, if any are known

    @property
    def _rounding(self) -> Array:
        return epsilon(self.mix) * self.coarseness

    def _remainder(self, phi: Array, diagonal: Any) -> Array:
        return root(jnp.maximum(diagonal - jnp.sum(phi * phi, -1), 0) + self._rounding)

    def _known_lipschitz(self) -> Array:
        if self.lipschitz is None:
            raise ValueError(
                "This question needs a bound on the curve's slope: use SquaredExponential, "
                "Matern with nu above 0.5, or pass lipschitz to KernelBall."
            )
        return self.lipschitz

    def deviation(self, side: Array) -> Array:
        return jnp.sum(self._known_lipschitz() * side, -1) / 2

    def slope_bounds(self, slope: Array, axis: int) -> tuple[Array, Array]:
        limit = self._known_lipschitz()[axis]
        left = jnp.maximum(limit**2 - jnp.sum(slope * slope, -1), 0)
        return root(left + 64 * self._rounding * limit**2), limit


class StationaryFeatures(_Sections):
    """For the built-in kernels. The anchors are unit coordinates."""

    rates: Array  # (dimension,): unit coordinates over lengthscales
    nu: float = static()

    def __call__(self, t: Array) -> Array:
        sections: Array = stationary_matrix(jnp.asarray(t), self.anchors, self.rates, self.nu)
        return sections @ self.mix

    def expand(self, points: Points, error: Any) -> Expansion:
        phi = self(points.t)
        return Expansion(phi, self._remainder(phi, 1) + self.drift(2 * error), jnp.ones(len(phi)))

    def drift(self, error: Array) -> Array:
        return self.deviation(2 * error)

    def deviation(self, side: Array) -> Array:
        if self.lipschitz is None:
            # Matérn 1/2: |f(x) − f(x′)|² ≤ 2(1 − k) ≤ 2r, and the corners' mean r is at most
            # that of half a diagonal.
            return root(norm(side * self.rates))
        return super().deviation(side)


class OwnKernelFeatures(_Sections):
    """For a user's kernel, which may jump. It is called at the user's own x, as are its anchors.

    An x rebuilt from t could lie on the other side of a jump, so that serves only points that
    jaxband chose itself.
    """

    middle: Array
    half: Array
    peak: Array  # the kernel's value that counts as 1
    steepness: Array  # (dimension,): ‖k(t, ·) − k(t′, ·)‖ / |t − t′| over a rounding error
    kernel: Kernel = static()

    def _place(self, t: Array) -> Array:
        return self.middle[None] + self.half[None] * t

    def _at(self, x: Array) -> Array:
        return kernel_matrix(self.kernel, x, jnp.asarray(self.anchors)) @ self.mix / self.peak

    def __call__(self, t: Array) -> Array:
        return self._at(self._place(t))

    def expand(self, points: Points, error: Any) -> Expansion:
        def k(first: Array, second: Array) -> Array:
            values: Array = paired(self.kernel)(first, second) / self.peak
            return values

        if points.source is None:
            # The barrier makes every use of x see one rounding of it.
            x = jax.lax.optimization_barrier(self._place(points.t))
            error = error + epsilon() * (1 + jnp.abs(self.middle) / self.half)
            jump = jnp.zeros(len(x))
        else:
            # The true x lies between two floats, one step along each axis apart.
            x, jump = points.source[:, 0], jnp.zeros(len(points.t))
            here, other = jax.lax.stop_gradient((x, points.source[:, 1]))
            for axis in range(x.shape[1]):
                there = here.at[:, axis].set(other[:, axis])
                # Less what rounding explains, which the remainder and the drift pay for.
                square = k(here, here) + k(there, there) - 2 * k(here, there)
                jump, here = jump + jnp.where(square > self._rounding, root(square), 0), there
        phi, diagonal = self._at(x), k(x, x)
        moved = jump + self.drift(2 * error)
        return Expansion(phi, self._remainder(phi, diagonal) + moved, root(diagonal) + moved)

    def drift(self, error: Array) -> Array:
        return 2 * jnp.sum(self.steepness * error)

    def matches_kernel(self) -> bool:
        """Whether `kernel` is the one that the features were built for, which they whiten."""
        mix = np.asarray(self.mix, float)
        whitened = mix.T @ np.asarray(self._at(jnp.asarray(self.anchors)), float)
        return bool(np.allclose(whitened, np.diag(mix.any(axis=0)), atol=0.1))
