"""Sign-Perturbed Sums: exact confidence regions for linear regression."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base import checks
from .._core.blocks import block_size, map_blocks
from .._core.linalg import cholesky, divide, eigh, qr, svd, upper_inverse
from .._core.numerics import Bounds, binary_scale, epsilon, norm, precise, root, working_dtype
from .._core.order import kth_largest
from .._core.quadratic import escape_radius
from .._core.stages import in_full, stage
from .._core.sums import row_product
from .._core.tree import Node, is_traced
from .._kernel.sets.draws import moving_part, transformed_products
from .._model.groups import Group, SignFlips
from .ranks import RankTest, draw, parameters, plan_test

_SIGN_FLIPS = SignFlips()


class Ellipsoid(Node):
    """{θ : ‖factor (θ − center)‖ ≤ radius}, the outer approximation of an SPS region.

    Attributes:
        center: The least-squares estimate.
        factor: Upper triangular, with factorᵀfactor = ΦᵀΦ/n.
        radius: √γ*; infinite if the region is unbounded.
    """

    center: Array
    factor: Array
    radius: Array

    @precise
    def contains(self, theta: Any) -> Array:
        """Whether each θ (..., d) lies inside."""
        offset = parameters("theta", theta, len(self.center)) - self.center
        unit = binary_scale(self.radius)
        return norm(offset @ self.factor.T / unit) <= self.radius / unit

    @precise
    def bounds(self, directions: Any = None) -> Bounds:
        """(lower, upper) for direction·θ, with directions (..., d); by default each coordinate."""
        size = len(self.center)
        directions = parameters(
            "directions", np.eye(size) if directions is None else directions, size
        )
        whitened = divide(directions.reshape(-1, size), self.factor)
        length = norm(whitened).reshape(directions.shape[:-1])
        bounded = jnp.isfinite(self.radius)
        reach = jnp.where(
            bounded | (length == 0), jnp.where(bounded, self.radius, 0) * length, jnp.inf
        )
        return directions @ self.center - reach, directions @ self.center + reach


class SPSRegion(RankTest):
    """An exact confidence region for linear regression, as returned by `sps`.

    Attributes:
        confidence: The exact probability that it holds the true θ.
        gamma: The paper's γ*: the region lies in (θ − θ̂)ᵀ(ΦᵀΦ/n)(θ − θ̂) ≤ γ*.
        gammas: The m − 1 values γ_i, of which γ* is the q-th largest.
        ellipsoid: That outer ellipsoid.
    """

    gamma: Array
    gammas: Array
    ellipsoid: Ellipsoid
    _g: Array
    _q: Array
    _size: Array
    _fixes_a_column: Array

    def rank(self, theta: Any) -> Array:
        """The normalised rank of Z₀, in (0, 1], for θ of shape (..., d). Low is plausible."""
        return _rank(self, parameters("theta", theta, self._g.shape[1]))

    @property
    def reason(self) -> str | None:
        """Why the ellipsoid is unbounded, or None if it is bounded."""
        if np.isfinite(self.ellipsoid.radius):
            return None
        if not self._valid:
            return "phi or y holds NaN or inf, or phi is rank-deficient."
        if self._fixes_a_column:
            return (
                "Permutations cannot see an intercept: a combination of phi's columns is constant "
                "(within blocks). Centre the columns and drop the intercept, or use SignFlips()."
            )
        return (
            "Too many transforms leave a combination of phi's columns no smaller: there are too "
            "few rows (or clusters) for each column, or the group fixes that combination."
        )


@stage(in_full)
def _rank(region: SPSRegion, theta: Array) -> Array:
    unit = binary_scale(region._size)

    def block(theta: Array) -> Array:
        v = (region.ellipsoid.center - theta) @ region.ellipsoid.factor.T / unit
        perturbed = norm(region._g / unit + jnp.einsum("mij,bj->bmi", region._q, v))
        return region._rank_of(norm(v), perturbed, region._size / unit + norm(v))

    flat = theta.reshape(-1, theta.shape[-1])
    return map_blocks(block, flat, block_size(region._g.size)).reshape(theta.shape[:-1])


def _is_deficient(factor: Array) -> Array:
    """Whether the columns, scaled to unit length, are dependent to within rounding."""
    lengths = norm(factor, 0)
    singular = svd(factor / jnp.where(lengths > 0, lengths, 1))[1]
    return ~(singular[-1] > 16 * factor.shape[1] * epsilon())


@stage(in_full)
def _sps(phi: Array, y: Array, group: Group, key: Array, *, m: int, q: int) -> SPSRegion:
    n, size = phi.shape
    valid = jnp.isfinite(phi).all() & jnp.isfinite(y).all()
    frame, factor = qr(jnp.where(valid, phi, jnp.eye(n, size)) / n**0.5)
    valid &= ~_is_deficient(factor)
    unit = binary_scale(y)
    y, factor = jnp.where(valid, y, 0.0) / unit / n**0.5, jnp.where(valid, factor, jnp.eye(size))

    # Over repeated rows a QR loses digits. Solving row by row, and a careful sum, restore them.
    frame = divide(jnp.where(valid, phi / n**0.5, jnp.eye(n, size)), factor)
    correction, undo = cholesky(row_product(frame, frame))
    frame, factor = frame @ undo, correction @ factor

    key, ties = draw(key, m)
    z = row_product(frame, y[:, None])[:, 0]
    products = transformed_products(
        group, key, m - 1, frame, jnp.column_stack([frame, y - frame @ z])
    )
    g, matrices = products[..., -1], products[..., :-1]
    gammas, _, bounded = escape_radius(g, matrices)
    gammas = jnp.where(bounded & valid, gammas, jnp.inf)
    gamma = kth_largest(gammas, q)

    center = upper_inverse(factor) @ z
    magnitude = norm(y) + norm(jnp.abs(factor) @ jnp.abs(center))
    fixed = jnp.array(False)
    if (moved := moving_part(group, jax.lax.stop_gradient(frame))) is not None:
        fixed = eigh(moved.T @ moved)[0][0] < epsilon() ** 0.5
    ellipsoid = Ellipsoid(unit * center, factor, unit * (root(gamma) + 16 * epsilon() * magnitude))
    gamma, gammas = ((unit * part) * unit for part in (gamma, gammas))
    return SPSRegion(
        1 - q / m,
        m,
        ties,
        valid,
        gamma,
        gammas,
        ellipsoid,
        unit * g,
        matrices,
        unit * magnitude,
        fixed,
    )


def sps(
    phi: Any,
    y: Any,
    group: Group = _SIGN_FLIPS,
    confidence: float = 0.95,
    m: int | None = None,
    key: Any = 0,
) -> SPSRegion:
    """Sign-Perturbed Sums: a region with exact coverage for θ in y = phi θ + noise.

    Args:
        phi: Regressors, shape (n, d), of full column rank and independent of the noise.
        y: Observations, shape (n,).
        group: A group that leaves the noise's distribution unchanged.
        confidence: Rounded up to a multiple of 1/m; `region.confidence` is the exact level.
        m: Statistics in the rank test. By default 100, or more if the confidence needs it.
        key: An integer or a JAX key.

    Raises:
        ValueError: For bad concrete arguments. Bad traced data give the whole space.

    Example:
        >>> import numpy as np, jaxband as jb
        >>> rng = np.random.default_rng(0)
        >>> phi = rng.normal(size=(50, 2))
        >>> region = jb.sps(phi, phi @ [1.0, 2.0] + rng.laplace(size=50))
        >>> region.contains([[1.0, 2.0], [3.0, 0.0]]).tolist()
        [True, False]
    """
    checks.warn_if_misaligned(phi=phi, y=y)
    phi = checks.real_array("phi", phi)
    phi = phi[:, None] if phi.ndim == 1 else phi
    if phi.ndim != 2 or phi.shape[1] == 0:
        raise ValueError(f"phi must have shape (n, d), got {phi.shape}.")
    y = checks.observations(y, len(phi), "phi")
    checks.all_finite("phi", phi)
    n, size = phi.shape
    deficient = ValueError(
        f"phi is rank-deficient in {working_dtype()}: its {size} columns are dependent over "
        f"{n} rows. Drop the redundant columns, or add rows."
    )
    if n < size:
        raise deficient
    q, m = plan_test(group, n, size, confidence, m)
    phi, y = jnp.asarray(phi, working_dtype()), jnp.asarray(y, working_dtype())
    region: SPSRegion = _sps(phi, y, group, checks.random_key(key), m=m, q=q)
    if not is_traced(region._valid) and not region._valid:
        raise deficient
    return region
