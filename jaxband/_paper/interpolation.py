"""Minimum-norm interpolation in a Paley-Wiener space, without the Gram matrix.

The functions √(c(2k + 1)/π) j_k(ct), with j_k the spherical Bessel functions, are an
orthonormal basis of the space of bandwidth c. Their values at the inputs are a square root of
the Gram matrix, so working with them does not square its condition number.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial.legendre import legvander

from .._base import checks
from .._base.box import Box, check_domain
from .._core import loops
from .._core.blocks import block_size, map_blocks
from .._core.linalg import divide, ridge_qr
from .._core.numerics import binary_scale, epsilon, norm, working_dtype
from .._core.stages import in_full, stage
from .._core.tree import Node, is_traced, static
from .._kernel.features.basis import chebyshev_length, check_size, gauss_legendre

_MAX_POINTS = 5000  # cost


def _spherical_bessel(z: Array, count: int) -> Array:
    """j_0(z) to j_{count-1}(z), shape (b, count)."""
    near = jnp.abs(z) <= count
    nodes, weights = gauss_legendre((count + chebyshev_length(count)) // 2 + 1)
    signs = (-1.0) ** (np.arange(count) // 2)
    angle = jnp.where(near, z, 0.0)[:, None] * jnp.asarray(nodes)
    table = jnp.asarray(legvander(nodes, count - 1) * weights[:, None] * signs / 2)
    integrated = (jnp.cos(angle) + jnp.sin(angle)) @ table

    # Past z = count the upward recurrence is stable, and the quadrature would alias.
    far = jnp.where(near, count + 1.0, z)

    def step(pair: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], Array]:
        return (pair[1], (2 * k + 1) / far * pair[1] - pair[0]), pair[1]

    recurred = loops.scan(step, (jnp.cos(far) / far, jnp.sin(far) / far), jnp.arange(count))[1]
    return jnp.where(near[:, None], integrated, recurred.T)


def _features(t: Array, frequency: float) -> Array:
    count = chebyshev_length(frequency)
    scale = np.sqrt(frequency * (2 * np.arange(count) + 1) / math.pi)
    return _spherical_bessel(frequency * t[:, 0], count) * jnp.asarray(scale)


class Interpolant(Node):
    """The minimum-norm interpolant, as returned by `interpolate`.

    Attributes:
        norm: Its L² norm on the whole line, which is its kernel norm.
        residual: The most by which it misses a sample. More than rounding error means that
            the working precision cannot resolve the data, and `norm` is then too low.
    """

    norm: Array
    residual: Array
    _coefficients: Array
    _frequency: float = static()
    _box: Box = static()

    def __call__(self, x: Any) -> Array:
        """Its values at x, of any shape, anywhere on the line."""
        return _evaluate(self, self._box.locate(self._box.points("x", x))[0])


@stage(in_full)
def _evaluate(interpolant: Interpolant, t: Array) -> Array:
    def block(t: Array) -> Array:
        return _features(t, interpolant._frequency) @ interpolant._coefficients

    size = block_size(len(interpolant._coefficients))
    return map_blocks(block, t.reshape(-1, 1), size).reshape(t.shape[:-1])


@stage(in_full)
def _interpolate(t: Array, y: Array, *, frequency: float, box: Box) -> Interpolant:
    phi = _features(t, frequency)
    # The ridge is the rounding error of phi itself: below it there is nothing to resolve.
    frame, factor = ridge_qr(phi.T, 64 * epsilon() * norm(phi, (0, 1)))
    coefficients = frame @ divide(y[None], factor)[0]
    unit = binary_scale(coefficients)
    length = unit * norm(coefficients / unit) * math.sqrt(box.half[0])
    return Interpolant(length, jnp.abs(phi @ coefficients - y).max(), coefficients, frequency, box)


def interpolate(x: Any, y: Any, eta: float, domain: Any = None) -> Interpolant:
    """The curve of least norm, with no angular frequency above `eta`, through every (x, y).

    Args:
        x: Inputs, shape (d,). They may nearly coincide.
        y: Exact values, shape (d,).
        eta: Highest angular frequency; static.
        domain: An interval that holds x, needed only when x is traced.

    Example:
        >>> import jaxband as jb
        >>> curve = jb.interpolate([0.0, 0.5, 1.0], [1.0, -1.0, 2.0], eta=10.0)
        >>> round(float(curve(0.5)), 4)
        -1.0
    """
    eta = checks.positive("eta", checks.concrete("eta", eta))
    checks.warn_if_misaligned(x=x, y=y)
    x = checks.vector("x", x)
    y = checks.observations(y, len(x))
    checks.all_finite("x", x)
    if len(x) > _MAX_POINTS:
        raise ValueError(f"x has {len(x)} rows; the limit is {_MAX_POINTS}. Use fit for so many.")
    ends = [] if domain is None else list(check_domain(domain))
    if not is_traced(x):
        ends += [float(x.min()) - 1 / eta, float(x.max()) + 1 / eta]
    if not ends:
        raise ValueError("A traced x needs a static domain that holds it: pass domain.")
    box = Box.of(check_domain(domain if is_traced(x) else (min(ends), max(ends))))
    frequency = eta * float(box.half[0])
    check_size((((0.0, frequency),),))
    t = box.locate(box.rows(x))[0]
    return _interpolate(t, jnp.asarray(y, working_dtype()), frequency=frequency, box=box)
