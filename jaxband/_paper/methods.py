"""The paper's methods: a bound on the curve's norm, then a convex program for each query."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.advice import advise
from .._core.linalg import qr, upper_inverse
from .._core.numerics import epsilon, intersect, namespace, norm, root, working
from .._core.stages import stage
from .._core.status import Status, warn
from .._core.tree import is_traced, static
from .._engine.sample import ConfidenceSet, Sample
from .._methods.base import Method, Task
from .._noise.groups import Group, Permutations, SignedPermutations, SignFlips
from .._noise.invariant import GroupNoise
from .._regions.base import Anchors, Fitted, NormRegion, verdict
from .._solvers.interior import Polytope
from .._solvers.lens import Lens
from .._solvers.quadratic import farthest_point
from .._units import checks
from .._units.box import Box
from .enclosure import enclose
from .gradient import anchor_count, printed_radius
from .inputs import check_density, warn_unless_uniform


@stage()
def _shuffle(key: Array, *, n: int) -> tuple[Array, Array]:
    """A key for the noise, and an order. Files are often sorted, so the "first d" are drawn."""
    noise_key, row_key = jax.random.split(key)
    return noise_key, jax.random.permutation(row_key, jnp.arange(n, dtype=jnp.int32))


@stage(Sample.work)
def _bound_norm(
    sample: Sample,
    evidence: ConfidenceSet,
    order: Array,
    importance: Array,
    hoeffding: Array,
    fault: Array,
    *,
    d: int,
    refine_norm: bool,
    boxed: bool,
) -> Fitted:
    """The curves of small enough norm whose values at d inputs lie in Z, or in its box."""
    features, chosen = sample.features, order[:d]
    points = jax.tree.map(lambda leaf: leaf[chosen], sample.rows.points)
    phi, error, limit = features.expand(points, sample.shift)
    enclosure = enclose(evidence, phi)
    middle, shape = phi @ enclosure.center, phi @ enclosure.shape
    half = norm(shape) + 4 * epsilon() * (jnp.abs(middle) + norm(phi))

    scale = root(importance[chosen] * features.taper(points.t) / d)
    largest = norm(scale * (jnp.abs(middle) + half))
    if refine_norm:
        largest = jnp.fmin(largest, root(farthest_point(scale * middle, scale[:, None] * shape)))
    energy = features.energy
    tau = energy.tail + energy.weight * ((largest + norm(scale * error)) ** 2 + hoeffding)
    to_ball = jnp.sqrt(tau) * upper_inverse(energy.matrix)

    body: Lens | Polytope
    if boxed:
        body = Polytope.of(phi @ to_ball, middle, half)
        lower, upper = jax.lax.stop_gradient(body).bounds(jnp.eye(1, phi.shape[1]))
        empty = lower[0] > upper[0]
    else:
        # The values at the d inputs fix the projection on the span of their features. An
        # orthonormal frame of that span replaces the inverse of their Gram matrix.
        frame = qr(phi.T)[0] if len(phi) < phi.shape[1] else jnp.eye(phi.shape[1])
        whiten = upper_inverse(qr(enclosure.shape.T @ frame)[1]).T @ frame.T
        body = Lens.of(whiten @ to_ball, whiten @ enclosure.center, 1.0)
        empty = body.is_empty()

    lower, upper = intersect((middle - half, middle + half), (-limit - error, limit + error))
    empty |= enclosure.empty | jnp.any(lower > upper)
    region = NormRegion(to_ball, body)
    anchors = Anchors(chosen, middle - half - error, middle + half + error, middle, shape)
    status = verdict(fault, empty, features, region)
    return Fitted(status, features, region, evidence, tau * energy.stretch, anchors)


@stage(Sample.work)
def _as_printed(
    sample: Sample,
    order: Array,
    group: Group,
    key: Array,
    fault: Array,
    *,
    d: int,
    ridge: float,
    m: int,
    q: int,
) -> Fitted:
    """Compute the printed radius, which is infinite, and keep only the space's own ball."""
    features, energy = sample.features, sample.features.energy
    phi, y, _ = jax.lax.stop_gradient(sample.design(sample.rows))
    sections = phi[order] @ upper_inverse(jax.lax.stop_gradient(energy.matrix))
    radius = printed_radius(sections @ sections[:d].T, y[order], ridge, group, m, q, key)
    nothing = jnp.zeros((features.size, features.size))
    evidence = ConfidenceSet(nothing, nothing[0], radius, nothing[0])
    region = NormRegion(jnp.eye(features.size), Lens.of(nothing, nothing[0], jnp.inf))
    status = verdict(fault, jnp.array(False), features, region)
    tau = jnp.asarray((energy.tail + energy.weight) * energy.stretch)
    return Fitted(status, features, region, evidence, tau)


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

    def _check_inputs(self, box: Box, t: Any, present: Any) -> None:
        if not present.all():
            warn(advise("removed rows", method=type(self).__name__))
        if is_traced(t):
            return
        t = t[present]
        if self.density is None or self.min_density is None:
            warn_unless_uniform(type(self).__name__, np.asarray(t))
        else:
            check_density(self.density, self.min_density, box, np.asarray(t, float))

    def _importance(self, box: Box, t: Any) -> tuple[Any, float]:
        """Weights of the inputs against uniform ones, and their upper bound."""
        if self.density is None or self.min_density is None:
            return working(np.ones(len(t))), 1.0
        volume = float(np.prod(2 * box.half))
        density = jax.vmap(self.density)(box.restore(t)).reshape(len(t))
        return working(1 / (volume * density)), 1 / (volume * self.min_density)

    def _solve(self, task: Task) -> Fitted:
        sample, _, n, _ = task.problem
        d, plan = anchor_count(self.d, n), task.plan
        importance, ceiling = self._importance(task.box, sample.rows.points.t)
        accepted = ((importance > 0) & (importance <= ceiling * (1 + 1e-5))).all()
        fault = namespace(accepted, task.fault).where(
            accepted | (task.fault != 0), task.fault, np.int32(Status.INVALID_SETTING)
        )
        key, order = _shuffle(task.key, n=n)
        if self.perturb == "first_d":
            group = task.noise.group if isinstance(task.noise, GroupNoise) else None
            single = isinstance(group, SignFlips | Permutations | SignedPermutations)
            if group is None or not single or jax.tree.leaves(group):
                raise ValueError(
                    "perturb='first_d' needs sign flips or permutations of single rows."
                )
            q = plan.count(plan.ellipsoid)
            return _as_printed(
                sample, order, group, key, fault, d=d, ridge=self.ridge, m=plan.m, q=q
            )
        hoeffding = working(ceiling * math.sqrt(math.log(1 / task.risk) / (2 * d)))
        return _bound_norm(
            sample,
            task.confidence_set(key),
            order,
            importance,
            hoeffding,
            fault,
            d=d,
            refine_norm=self.refine_norm,
            boxed=isinstance(self, Original),
        )

    def _assumption(self) -> str:
        law = "uniform on the domain" if self.density is None else "drawn from the given density"
        return f"in use are independent of the noise and of each other, and {law}"

    def _advice(self) -> list[str]:
        if self.perturb == "first_d":
            return [advise("first d")]
        return [advise("paper's method", method=type(self).__name__)]


class Refined(_PaperMethod, eq=True):
    """The paper's refined method: the norm bound τ₀ and ellipsoid-constrained intervals.

    Assumes independent inputs that are uniform on the domain, or have a known density. That
    is about the rows in use, so weights of 0 draw a warning.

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


class Original(_PaperMethod, eq=True):
    """The method that the paper refines: the norm bound τ and box-constrained intervals.

    Takes the arguments of `Refined`, with `refine_norm` off by default.
    """

    refine_norm: bool = static(default=False)
