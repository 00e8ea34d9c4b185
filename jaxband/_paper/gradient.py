"""Kernel gradient perturbation as the paper prints it, perturbing the first d residuals."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base import checks
from .._core.linalg import eigh, qr, svd
from .._core.numerics import binary_scale, epsilon, norm, root, working_dtype
from .._core.order import kth_largest
from .._core.quadratic import escape_radius
from .._core.stages import in_full, stage
from .._core.tree import is_traced
from .._kernel.sets.draws import transformed_products
from .._model.groups import Group, SignFlips
from .._model.kernels import paley_wiener_kernel
from .inputs import warn_if_sorted_by_y
from .ranks import RankTest, draw, parameters, plan_test

_SIGN_FLIPS = SignFlips()


def anchor_count(d: int | None, n: int) -> int:
    """The paper's d for n rows: ⌈√n⌉ by default, and at most n."""
    d = math.ceil(math.sqrt(n)) if d is None else checks.count("d", d)
    if d > n:
        raise ValueError(f"d = {d} is more than the {n} rows: lower d.")
    return d


def _stack(sections: Array, y: Array, ridge: float) -> tuple[Array, Array]:
    """Φ = [K₁; √λ K₂^½] and v = [y; 0], from `sections` = K₁."""
    if not ridge:
        return sections, y
    d = sections.shape[1]
    values, vectors = eigh(sections[:d])
    penalty = (vectors * root(ridge * values)) @ vectors.T
    return jnp.concatenate([sections, penalty]), jnp.pad(y, (0, d))


def _perturb_first(frame: Array, y: Array, group: Group, m: int, key: Array) -> tuple[Array, Array]:
    """g_i and Q_i when the group moves the first d rows and leaves the rest."""
    d = frame.shape[1]
    columns = jnp.column_stack([frame, y - frame @ (frame.T @ y)])
    products = (
        transformed_products(group, key, m - 1, frame[:d], columns[:d]) + frame[d:].T @ columns[d:]
    )
    return products[..., -1], products[..., :-1]


def printed_radius(
    sections: Array, y: Array, ridge: float, group: Group, m: int, q: int, key: Array
) -> Array:
    """The radius of the printed outer ellipsoid, computed and not assumed to be infinite."""
    phi, v = _stack(sections, y, ridge)
    gamma, _, bounded = escape_radius(*_perturb_first(qr(phi)[0], v, group, m, key))
    return kth_largest(jnp.where(bounded, root(gamma), jnp.inf), q)


class KGPRegion(RankTest):
    """The exact confidence region of kernel gradient perturbation, as returned by `kgp`.

    Attributes:
        confidence: The exact probability that it holds the ideal representation.
        gamma: The paper's γ*. It is infinite for sign flips and for permutations.
    """

    gamma: Array
    _phi: Array
    _frame: Array
    _v: Array
    _transforms: Array  # Φ's frame times G_i on the first d rows, shape (m − 1, d, d)

    def rank(self, theta: Any) -> Array:
        """The normalised rank of Z₀ for coefficients θ of shape (..., d)."""
        theta = parameters("theta", theta, self._phi.shape[1])
        return _rank(self, theta, from_values=False)

    def contains_values(self, values: Any) -> Array:
        """The test of the representation with these values (..., d) at the first d inputs.

        Use this for the ideal one: its θ = K₂⁻¹ values is too ill-conditioned to compute.
        """
        values = parameters("values", values, self._phi.shape[1])
        return self._accepts(_rank(self, values, from_values=True))


@stage(in_full)
def _rank(region: KGPRegion, given: Array, *, from_values: bool) -> Array:
    frame, d = region._frame, region._phi.shape[1]
    unit = binary_scale(region._v)
    given, v = given / unit, region._v / unit
    left, singular, right = svd(frame[:d])
    if from_values:
        reciprocal = singular / (singular**2 + epsilon())
        # The rows past d need not be accurate: the test is exact for any values that do not
        # depend on the first d noise terms.
        first, rest = given, given @ (frame[d:] @ right.T * reciprocal @ left.T).T
    else:
        first, rest = given @ region._phi[:d].T, given @ region._phi[d:].T
    residual = v[:d] - first
    fixed = (v[d:] - rest) @ frame[d:]
    observed = residual @ frame[:d]
    perturbed = jnp.einsum("mij,...j->...mi", region._transforms, residual)
    # Z minus the part that all draws share, which may be far larger than their differences.
    shared = norm(fixed)
    length = norm(residual)
    size = length + norm(v[:d])
    return region._rank_of(
        jnp.sum(observed * (observed + 2 * fixed), -1),
        jnp.sum(perturbed * (perturbed + 2 * fixed[..., None, :]), -1),
        size * (length + shared) * singular[0],
    )


@stage(in_full)
def _kgp(
    sections: Array, y: Array, group: Group, key: Array, *, ridge: float, m: int, q: int
) -> KGPRegion:
    d = sections.shape[1]
    phi, v = _stack(sections, y, ridge)
    frame = qr(phi)[0]
    key, ties = draw(key, m)
    transforms = transformed_products(group, key, m - 1, frame[:d], jnp.eye(d))
    gamma = printed_radius(sections, y, ridge, group, m, q, key) ** 2 / len(y)
    return KGPRegion(1 - q / m, m, ties, jnp.isfinite(v).all(), gamma, phi, frame, v, transforms)


def kgp(
    x: Any,
    y: Any,
    eta: float,
    d: int | None = None,
    ridge: float = 0.0,
    group: Group = _SIGN_FLIPS,
    confidence: float = 0.95,
    m: int | None = None,
    key: Any = 0,
) -> KGPRegion:
    """Kernel gradient perturbation: an exact test for the ideal representation.

    The representation is Σ θ_k k(·, x_k) over the first d rows, and it is ideal if it equals
    the true curve at those d inputs. The method is defined by those rows, so the order of the
    rows must not depend on the noise: shuffle sorted rows first. Rows that are sorted by y, or by y
    within each x, draw a `BandWarning`.

    Args:
        x: Inputs, shape (n,).
        y: Noisy values, shape (n,).
        eta: Bandwidth of the Paley-Wiener kernel.
        d: How many residuals are perturbed; ⌈√n⌉ by default.
        ridge: The paper's λ.
        group: A group that acts on d rows.
        confidence: As for `sps`.
        m: As for `sps`.
        key: An integer or a JAX key.
    """
    checks.warn_if_misaligned(x=x, y=y)
    x = checks.vector("x", x)
    y = checks.observations(y, len(x))
    checks.all_finite("x", x)
    d = anchor_count(d, len(x))
    if d < len(x) and not is_traced((x, y)):
        warn_if_sorted_by_y(np.asarray(x), np.asarray(y), d)
    ridge = checks.nonnegative("ridge", checks.concrete("ridge", ridge))
    q, m = plan_test(group, d, d, confidence, m)
    sections = paley_wiener_kernel(x[:, None], x[None, :d], eta)
    y = jnp.asarray(y, working_dtype())
    return _kgp(sections, y, group, checks.random_key(key), ridge=ridge, m=m, q=q)
