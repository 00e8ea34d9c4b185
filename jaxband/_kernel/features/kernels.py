"""Nyström features of a kernel, from its sections k(·, pivot) at a few fixed pivots.

Proof: docs/proofs/whole.md, "A space is a ball".
"""

import abc
import functools
import math
import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._base.rows import Points
from ..._core.numerics import AnyArray, epsilon, namespace, norm, root
from ..._core.tree import static
from .base import Expansion, Features
from .frozen import FrozenKernel, Kernel


def profile(square: Any, nu: float) -> Any:
    """The Matérn kernel of a squared distance; the squared exponential for infinite `nu`."""
    xp = np if isinstance(square, np.ndarray) else jnp
    if nu == math.inf:
        return xp.exp(-square / 2)
    r = (np.sqrt if xp is np else root)(2 * nu * square)
    polynomial = 1 + r + r * r / 3 if nu > 2 else 1 + r if nu > 1 else 1
    return polynomial * xp.exp(-r)


def stationary_matrix(first: AnyArray, second: AnyArray, rates: AnyArray, nu: float) -> Any:
    """A built-in kernel between all pairs of points, with `rates` the inverse lengthscales."""
    # Axis by axis, as a sum over so short a last axis is several times slower.
    squares = (
        ((first[:, k, None] - second[None, :, k]) * rates[k]) ** 2 for k in range(len(rates))
    )
    return profile(functools.reduce(operator.add, squares), nu)


def paired(kernel: Kernel) -> Kernel:
    """A user's kernel as a function of two arrays (b, dimension), row by row."""

    def one(first: Array, second: Array) -> Array:
        value = kernel(first, second) if len(first) > 1 else kernel(first[0], second[0])
        return jnp.reshape(jnp.asarray(value, first.dtype), ())

    return jax.vmap(one)


def kernel_matrix(kernel: Kernel, first: Array, second: Array) -> Array:
    """A user's kernel between all pairs of points, shape (len(first), len(second))."""

    def row(point: Array) -> Array:
        return paired(kernel)(jnp.broadcast_to(point, second.shape), second)

    return jax.vmap(row)(first)


class Sites(NamedTuple):
    """The arguments at which the kernel is called for some points."""

    x: Array  # (b, dimension)
    diagonal: Array  # k(x, x)
    moved: Array  # a bound on the difference between f there and f at the true points


class KernelFeatures(Features):
    """φ(t) = Wᵀk(pivots, t), the projection on the span of a few kernel sections.

    The part of a unit-norm curve outside that span is at most the power function
    √(k(t, t) − ‖φ(t)‖²), which is the remainder.
    """

    pivots: Array
    mix: Array
    coarseness: Array  # the error of ‖φ‖², in epsilons
    lipschitz: Array | None  # (dimension,): bounds on ‖∂k(t, ·)‖, if any are known
    fitted_in: str = static()  # the precision that `mix` was built for

    @property
    def coarsened(self) -> bool:
        """Whether features that were built for float64 are now computed in float32."""
        return epsilon(self.mix) > float(np.finfo(self.fitted_in).eps)

    @property
    def rounding(self) -> Array:
        """The error of k(t, t′) − φ(t)·φ(t′)."""
        return epsilon(self.mix) * self.coarseness

    @property
    def least_remainder(self) -> float:
        return math.sqrt(self.rounding)

    @property
    def value_error(self) -> Array:
        """A bound on the rounding error of one value of the kernel, also as a term of a sum."""
        return self.rounding / 2

    def place(self, t: AnyArray) -> Any:
        """The kernel's argument for unit coordinates."""
        return t

    @abc.abstractmethod
    def between(self, first: Array, second: Array) -> Array:
        """The kernel between all pairs of its arguments."""

    def along(self, first: Array, second: Array) -> Array:
        """The kernel between corresponding rows of two arrays."""
        return jax.vmap(lambda a, b: self.between(a[None], b[None])[0, 0])(first, second)

    @abc.abstractmethod
    def sites(self, points: Points, error: Array) -> Sites:
        """The kernel's arguments for points that rounding may have moved by `error`."""

    def _at(self, x: Array) -> Array:
        mix = jnp.asarray(self.mix)
        if self.coarsened:
            # Drop the weak directions that a fit in this precision would have left to the
            # remainder.
            inverses = jnp.sum(mix * mix, axis=0)
            noise = jnp.maximum(1, self.coarseness / (8 + 2 * math.sqrt(len(mix))))
            mix = jnp.where(2 * noise * epsilon(mix) * inverses <= inverses[0], mix, 0)
        return self.between(x, jnp.asarray(self.pivots)) @ mix

    def __call__(self, t: Array) -> Array:
        return self._at(self.place(jnp.asarray(t)))

    def expand(self, points: Points, error: Any) -> Expansion:
        x, diagonal, moved = self.sites(points, error)
        phi = self._at(x)
        remainder = root(jnp.maximum(diagonal - jnp.sum(phi * phi, -1), 0) + self.rounding)
        return Expansion(phi, remainder + moved, self._limit(diagonal, moved))

    def _limit(self, diagonal: Array, moved: Array) -> Array:
        return root(diagonal) + moved

    def required_lipschitz(self) -> Array:
        """`lipschitz`, or an error that says how to supply it."""
        if self.lipschitz is None:
            raise ValueError(
                "This question needs a bound on the curve's slope: use SquaredExponential, "
                "Matern with nu above 0.5, or pass lipschitz to KernelBall."
            )
        return self.lipschitz

    def deviation(self, side: Array) -> Array:
        return jnp.sum(self.required_lipschitz() * side, -1) / 2

    def slope_bounds(self, slope: Array, axis: int) -> tuple[Array, Array]:
        limit = self.required_lipschitz()[axis]
        left = jnp.maximum(limit**2 - jnp.sum(slope * slope, -1), 0)
        return root(left + 64 * self.rounding * limit**2), limit


class StationaryFeatures(KernelFeatures):
    """The features of a built-in kernel. The pivots are in unit coordinates."""

    rates: Array  # (dimension,): unit coordinates over lengthscales
    nu: float = static()

    @property
    def value_error(self) -> Array:
        moved = jnp.sum(self.rates) if self.coarsened else 0.0  # By the cast of stored inputs.
        return jnp.asarray(epsilon(self.mix) * (4 + len(self.detail) / 4 + moved), float)

    def between(self, first: Array, second: Array) -> Array:
        return stationary_matrix(first, second, self.rates, self.nu)

    def sites(self, points: Points, error: Array) -> Sites:
        ones = jnp.ones(len(points.t))
        return Sites(jnp.asarray(points.t), ones, ones * self.drift(2 * error))

    def _limit(self, diagonal: Array, moved: Array) -> Array:
        return diagonal

    def drift(self, error: Array) -> Array:
        # For Matérn 1/2, |f(x) − f(x′)|² ≤ 2(1 − k) ≤ 2r.
        if self.lipschitz is None:
            return root(2 * norm(error * self.rates))
        return jnp.sum(self.lipschitz * error, -1)

    def deviation(self, side: Array) -> Array:
        first = self.drift(side / 2)  # The corners' mean distance is at most half a diagonal.
        if self.nu < 1:
            return first
        steps = side * self.rates
        if self.nu < 2:  # Its spectrum is below that of a cubic spline's kernel.
            return jnp.minimum(first, jnp.sum(root((3**0.5 * steps) ** 3 / 12), -1))
        # The curvature is at most the root of k's fourth derivative at 0.
        return jnp.minimum(first, (5 if self.nu < 3 else 3**0.5) * jnp.sum(steps**2, -1) / 8)


class OwnKernelFeatures(KernelFeatures):
    """The features of a user's kernel, which may be discontinuous.

    The kernel is called at the user's own x, and the pivots are in those units. An x rebuilt from t
    could lie on the other side of a jump, so that is done only for points that jaxband chose.
    """

    middle: Array
    half: Array
    ends: Array  # (2, dimension): the domain's corners, rounded inward
    peak: Array  # the kernel's value that counts as 1
    steepness: Array  # (dimension,): ‖k(t, ·) − k(t′, ·)‖ / |t − t′| over a rounding error
    kernel: FrozenKernel = static()
    sound_slopes: bool = static()  # whether the kernel's derivative is free of cancellation

    def place(self, t: AnyArray) -> Any:
        return self._within(self.middle[None] + self.half[None] * t)

    def _within(self, x: AnyArray) -> Any:
        """x, clipped to the domain if rounding took it out, where the kernel may be undefined."""
        if namespace(x, self.ends) is np:
            return np.clip(x, *self.ends)
        fixed = jax.lax.stop_gradient(x)
        return jnp.clip(fixed, self.ends[0], self.ends[1]) + (x - fixed)

    def between(self, first: Array, second: Array) -> Array:
        return kernel_matrix(self.kernel, first, second) / self.peak

    def sites(self, points: Points, error: Array) -> Sites:
        k = self.along
        if points.floats is None:
            # The barrier makes every use of x see one rounding of it.
            x = jax.lax.optimization_barrier(self.place(points.t))
            error = error + epsilon() * (1 + jnp.abs(self.middle) / self.half)
            jump = jnp.zeros(len(x))
        else:
            # Rows are padded with zeros, and t = 0 is the middle of the domain.
            padding = jnp.all((points.t == 0) & (points.floats[:, 0] == 0), axis=-1)
            floats = points.floats + jnp.where(padding[:, None, None], self.middle, 0)
            # The true x lies between two floats, one step along each axis apart.
            floats, jump = self._within(floats), jnp.zeros(len(points.t))
            here, other = jax.lax.stop_gradient((x := floats[:, 0], floats[:, 1]))
            for axis in range(x.shape[1]):
                there = here.at[:, axis].set(other[:, axis])
                # A distance within rounding is no jump: the remainder and the drift cover it.
                square = k(here, here) + k(there, there) - 2 * k(here, there)
                jump, here = jump + jnp.where(square > self.rounding, root(square), 0), there
        return Sites(x, k(x, x), jump + self.drift(2 * error))

    def drift(self, error: Array) -> Array:
        return 2 * jnp.sum(self.steepness * error)

    def secant(self, t: Array, axis: int, step: Array) -> tuple[Array, Array, Array]:
        """Two points about `step` from t, and how far their secant can be from the slope at t.

        That is the distance between two functionals, which needs the kernel's derivative only for
        points a step apart. There it does not cancel as it can for points that nearly meet.
        """
        inward = jnp.where(t[:, axis] > 0, -1.0, 1.0)
        fits = jnp.abs(t[:, axis]) + step <= 1
        offsets = inward * step, inward * step * jnp.where(fits, -1, 0.5)
        first, second = (t.at[:, axis].add(offset) for offset in offsets)
        gain, (a, b) = 1 / (first - second)[:, axis], map(self.place, (first, second))

        def rise(x: Array) -> Array:
            return gain * (self.along(x, a) - self.along(x, b))

        tangent = jnp.zeros_like(t).at[:, axis].set(self.half[axis])
        cross = jax.jvp(rise, (self.place(t),), (tangent,))[1]
        square = self.required_lipschitz()[axis] ** 2 - 2 * cross + gain * (rise(a) - rise(b))
        square += 40 * self.value_error * gain**2
        return first, second, jnp.where(square > 0, root(square), jnp.inf)

    def matches_kernel(self) -> bool:
        """Whether `kernel` is the one that the features were built for, which `mix` must whiten."""
        mix, pivots = np.asarray(self.mix, float), jnp.asarray(self.pivots)
        whitened = mix.T @ np.asarray(self.between(pivots, pivots), float) @ mix
        gains = np.abs(mix).sum(axis=0)
        allowed = 4 * float(self.rounding) * np.outer(gains, gains)
        return bool(np.all(np.abs(whitened - np.diag(mix.any(axis=0))) <= allowed))
