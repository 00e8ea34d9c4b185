"""Kernels: the built-in stationary ones, and the Paley-Wiener kernel."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base import checks
from .._base.choice import Choice, fixed
from .._core.fields import per_axis, real
from .._core.numerics import precise, sinc, working_dtype
from .._kernel.features.kernels import profile


class Stationary(Choice, eq=True, abstract=True):
    """A kernel with k(x, x) = 1 that decreases with the scaled distance between its inputs."""

    _role = "kernel"
    lengthscale: Any = fixed(per_axis)

    def __post_init__(self) -> None:
        given = checks.concrete(
            "lengthscale",
            self.lengthscale,
            "To vary it, divide x and the queries by it, and use a kernel of lengthscale 1 on a "
            "fixed domain that holds them.",
        )
        scales = tuple(checks.positive("lengthscale", item) for item in np.ravel(given).tolist())
        self._set(lengthscale=scales[0] if len(scales) == 1 else scales)

    @precise
    def __call__(self, first: Any, second: Any) -> Array:
        """k(first, second) for two single points."""
        offset = (first - second) / jnp.asarray(self.lengthscale)
        return profile(jnp.sum(offset * offset), smoothness(self))


def smoothness(kernel: Stationary) -> float:
    """Matérn's ν, of which the squared exponential is the limit."""
    return float(vars(kernel).get("nu", math.inf))


class SquaredExponential(Stationary, eq=True):
    """k(x, x′) = exp(−r²/2), with r = ‖(x − x′)/lengthscale‖.

    Args:
        lengthscale: In units of x (seconds, for dates); or one for each axis.

    Example:
        >>> round(float(jb.SquaredExponential(0.5)(0.0, 0.5)), 4)
        0.6065
    """


class Matern(Stationary, eq=True):
    """The Matérn kernel of r = ‖(x − x′)/lengthscale‖, with k(x, x) = 1.

    Args:
        lengthscale: In units of x (seconds, for dates); or one for each axis.
        nu: Smoothness: 0.5, 1.5 or 2.5.

    Example:
        >>> round(float(jb.Matern(0.5, nu=0.5)(0.0, 0.5)), 4)
        0.3679
    """

    nu: float = fixed(real, default=2.5)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.nu not in (0.5, 1.5, 2.5):
            raise ValueError(f"nu must be 0.5, 1.5 or 2.5, got {self.nu!r}.")


def paley_wiener_kernel(x1: Any, x2: Any, eta: Any) -> Array:
    """k(x1, x2) = sin(η(x1 − x2)) / (π(x1 − x2)), elementwise with broadcasting."""
    eta = checks.positive("eta", eta)
    first, second = checks.real_array("x1", x1), checks.real_array("x2", x2)
    # Host inputs are subtracted before the cast, so that a large offset costs no accuracy.
    offset = jnp.asarray(1.0 * first - 1.0 * second, working_dtype())
    return sinc(eta * offset) * (eta / math.pi)


def paley_wiener_gram(x: Any, eta: Any) -> Array:
    """The matrix k(x_i, x_j) for inputs of shape (n,). Too ill-conditioned to invert."""
    x = checks.vector("x", x)
    return paley_wiener_kernel(x[:, None], x[None, :], eta)
