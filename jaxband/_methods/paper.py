"""The paper's methods: a bound on the curve's norm, then a convex program for each query."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core import checks
from .._core.box import Box
from .._core.linalg import qr, upper_inverse
from .._core.numerics import Bounds, epsilon, intersect, norm, root
from .._core.tree import static
from .._noise.base import ConfidenceSet, Noise, Plan, Sample
from .._noise.groups import Permutations, SignedPermutations, SignFlips
from .._noise.invariant import GroupNoise
from .._paper.gradient import anchor_count, printed_radius
from .._solvers.interior import Polytope
from .._solvers.lens import Lens
from .._solvers.quadratic import farthest_point
from .base import Anchors, Method, Outcome, Region
from .enclosure import Enclosure, enclose
from .inputs import check_density, warn_unless_uniform


class NormRegion(Region):
    """A lens or a polytope in coordinates where the norm bound is the unit ball."""

    to_ball: Array  # turns a functional of a into one of those coordinates
    body: Lens | Polytope

    def bounds(self, functionals: Array) -> Bounds:
        return self.body.bounds(functionals @ self.to_ball)


class _PaperMethod(Method, eq=True):
    d: int | None = static(default=None)
    alpha: float | None = static(default=None)
    refine_norm: bool = static(default=True)
    perturb: Literal["all", "first_d"] = static(default="all")
    ridge: float = static(default=0.0)
    density: Callable[[Any], Any] | None = static(default=None)
    min_density: float | None = static(default=None)

    def __post_init__(self) -> None:
        self._set(
            d=None if self.d is None else checks.count("d", self.d),
            alpha=None if self.alpha is None else checks.probability("alpha", self.alpha),
            ridge=checks.nonnegative("ridge", checks.concrete("ridge", self.ridge)),
            min_density=checks.optional_positive(
                "min_density", checks.concrete("min_density", self.min_density)
            ),
        )
        if self.perturb not in ("all", "first_d"):
            raise ValueError(f"perturb must be 'all' or 'first_d', got {self.perturb!r}.")
        if self.ridge and self.perturb == "all":
            raise ValueError("ridge is the λ of perturb='first_d' and does nothing otherwise.")
        if callable(self.density) != (self.min_density is not None) or not (
            self.density is None or callable(self.density)
        ):
            raise ValueError("density must be a function, given with its lower bound min_density.")

    def _own_risk(self, risk: Fraction) -> Fraction:
        alpha = risk / 2 if self.alpha is None else checks.decimal(self.alpha)
        if alpha >= risk:
            raise ValueError(f"alpha must be below 1 − confidence = {float(risk):g}: lower it.")
        return alpha

    def _check_inputs(self, box: Box, t: Any) -> None:
        if self.density is None or self.min_density is None:
            warn_unless_uniform(type(self).__name__, np.asarray(t))
        else:
            check_density(self.density, self.min_density, box, np.asarray(t, float))

    def _weights(self, box: Box, t: Array) -> tuple[Array, float]:
        """Importance weights of the inputs against uniform ones, and their upper bound."""
        if self.density is None or self.min_density is None:
            return jnp.ones(len(t)), 1.0
        volume = float(np.prod(2 * box.half))
        density = jax.vmap(self.density)(box.restore(t)).reshape(len(t))
        return 1 / (volume * density), 1 / (volume * self.min_density)

    def _accepts(self, box: Box, t: Array) -> Array:
        weights, ceiling = self._weights(box, t)
        return jnp.all((weights > 0) & (weights <= ceiling * (1 + 1e-5)))

    def _solve(self, sample: Sample, noise: Noise, plan: Plan, risk: float, key: Array) -> Outcome:
        n, features = len(sample.y), sample.features
        d = anchor_count(self.d, n)
        noise_key, row_key = jax.random.split(key)
        # Files are often sorted, so the paper's "first d" rows are drawn at random.
        order = jax.random.permutation(row_key, jnp.arange(n, dtype=jnp.int32))
        if self.perturb == "first_d":
            return self._as_printed(sample, order, d, noise, plan, noise_key)

        evidence = noise._confidence_set(sample, plan, noise_key)
        t = sample.t[order[:d]]
        phi = features(t)
        enclosure = enclose(evidence, phi)
        middle, shape = phi @ enclosure.center, phi @ enclosure.shape
        half = norm(shape) + 4 * epsilon() * (jnp.abs(middle) + norm(phi))
        error = features.remainder(t, phi) + sample.error[order[:d]]

        weights, ceiling = self._weights(sample.box, t)
        scale = root(weights * features.taper(t) / d)
        largest = norm(scale * (jnp.abs(middle) + half))
        if self.refine_norm:
            largest = jnp.fmin(
                largest, root(farthest_point(scale * middle, scale[:, None] * shape))
            )
        hoeffding = ceiling * math.sqrt(math.log(1 / risk) / (2 * d))
        energy = features.energy
        tau = energy.tail + energy.weight * ((largest + norm(scale * error)) ** 2 + hoeffding)

        to_ball = jnp.sqrt(tau) * upper_inverse(energy.matrix)
        body, empty = self._body(phi, enclosure, (middle, half), to_ball)
        limit = features.limit(t) + error
        lower, upper = intersect((middle - half, middle + half), (-limit, limit))
        anchors = Anchors(order[:d], middle - half - error, middle + half + error, middle, shape)
        empty |= enclosure.empty | jnp.any(lower > upper)
        return Outcome(NormRegion(to_ball, body), evidence, empty, tau * energy.unit, anchors)

    def _body(
        self, phi: Array, enclosure: Enclosure, box: tuple[Array, Array], to_ball: Array
    ) -> tuple[Lens | Polytope, Array]:
        """The constraint at the d inputs within the norm ball, and whether that is empty."""
        raise NotImplementedError

    def _as_printed(
        self, sample: Sample, order: Array, d: int, noise: Noise, plan: Plan, key: Array
    ) -> Outcome:
        """Compute the printed radius, which is infinite, and keep only the space's own ball."""
        group = noise.group if isinstance(noise, GroupNoise) else None
        if not isinstance(group, SignFlips | Permutations | SignedPermutations) or jax.tree.leaves(
            group
        ):
            raise ValueError("perturb='first_d' needs sign flips or permutations of single rows.")
        energy, size = sample.features.energy, sample.features.size
        sections = sample.features(sample.t[order]) @ upper_inverse(energy.matrix)
        sections, y = jax.lax.stop_gradient((sections, sample.y[order]))
        count = plan.count(plan.ellipsoid)
        radius = printed_radius(sections @ sections[:d].T, y, self.ridge, group, plan.m, count, key)
        nothing = jnp.zeros((size, size))
        evidence = ConfidenceSet(nothing, nothing[0], radius, nothing[0])
        region = NormRegion(jnp.eye(size), Lens.of(nothing, nothing[0], jnp.inf))
        tau = jnp.asarray((energy.tail + energy.weight) * energy.unit)
        return Outcome(region, evidence, jnp.array(False), tau)

    def _assumption(self) -> str:
        law = "uniform on the domain" if self.density is None else "drawn from the given density"
        return f"are independent of the noise and of each other, and {law}"

    def _advice(self) -> list[str]:
        if self.perturb == "first_d":
            return [
                "Perturbing only the first d residuals, as the paper prints it, leaves the "
                "ellipsoid unbounded, so the band is the space's own. Use perturb='all'."
            ]
        return [f"{type(self).__name__}() follows the paper; Direct() is narrower."]


class Refined(_PaperMethod, eq=True):
    """The paper's refined method: the norm bound τ₀ and ellipsoid-constrained intervals.

    Assumes independent inputs that are uniform on the domain, or have a known density.

    Args:
        d: How many inputs, drawn with the key, carry the constraint; ⌈√n⌉ by default.
        alpha: The risk of the norm bound; half of the whole risk by default.
        refine_norm: Bound the norm over the ellipsoid (τ₀) and not over its box (τ).
        perturb: `"all"` residuals, or `"first_d"` as printed, which gives an infinite radius
            and so the space's own bounds.
        ridge: The paper's λ, in inner units, for `"first_d"` only.
        density: The inputs' density, as a JAX function of one input, if not uniform.
        min_density: A lower bound on `density` over the whole domain.
    """

    def _body(
        self, phi: Array, enclosure: Enclosure, box: tuple[Array, Array], to_ball: Array
    ) -> tuple[Lens, Array]:
        # The values at the d inputs fix the projection on the span of their features. An
        # orthonormal frame of that span replaces the inverse of their Gram matrix.
        frame = qr(phi.T)[0] if len(phi) < phi.shape[1] else jnp.eye(phi.shape[1])
        whiten = upper_inverse(qr(enclosure.shape.T @ frame)[1]).T @ frame.T
        lens = Lens.of(whiten @ to_ball, whiten @ enclosure.center, 1.0)
        return lens, lens.is_empty()


class Original(_PaperMethod, eq=True):
    """The method that the paper refines: the norm bound τ and box-constrained intervals.

    Takes the arguments of `Refined`, with `refine_norm` off by default.
    """

    refine_norm: bool = static(default=False)

    def _body(
        self, phi: Array, enclosure: Enclosure, box: tuple[Array, Array], to_ball: Array
    ) -> tuple[Polytope, Array]:
        polytope = Polytope.of(phi @ to_ball, *box)
        lower, upper = jax.lax.stop_gradient(polytope).bounds(jnp.eye(1, phi.shape[1]))
        return polytope, lower[0] > upper[0]
