"""Confidence sets for Gaussian and sub-Gaussian noise, from one ridge fit of all rows.

Gaussian noise of unknown variance gets an exact Monte Carlo test, and sub-Gaussian noise gets
Chernoff bounds. Proof: docs/proofs/whole.md, "The other noise models".
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..._core.blocks import WIDE, block_size, map_blocks, map_draws
from ..._core.linalg import cholesky, eigh
from ..._core.numerics import AnyArray, Bounds, Scalar, epsilon, intersect, norm, root
from ..._core.order import Rank, kth_largest
from ..._core.stages import stage
from ..._core.sums import sum_error
from ..features.base import Nodes
from ..sample import Sample
from .confidence_set import ConfidenceSet
from .regression import SMALL_RIDGE_FACTOR, Regression, Smoother, Stream, regress, regress_rows


class NodeEstimates(NamedTuple):
    """One ridge's estimates at the nodes."""

    estimate: Array
    direction: Array  # the estimate's noise is direction · Bᵀε
    deviation: Array  # an upper bound on its standard deviation, for noise of variance 1
    bias: Array

    @staticmethod
    def of(
        regression: Regression, smoother: Smoother, phi: Array, inflation: float = 1.0
    ) -> "NodeEstimates":
        psi = phi @ smoother.inverse
        direction = psi @ smoother.shrink.T
        variance = jnp.sum(
            (direction @ regression.gram + 32 * epsilon() * direction) * direction, -1
        )
        deviation = root(variance) + epsilon()
        bias = smoother.ridge**2 * norm(psi @ smoother.inverse.T) + regression.slack * deviation
        return NodeEstimates(direction @ regression.target, direction, inflation * deviation, bias)

    def tube(self, threshold: Scalar) -> Bounds:
        """The bounds that hold if no estimate's noise exceeds `threshold` standard deviations."""
        finite = jnp.isfinite(threshold)
        reach = jnp.where(finite, threshold, 0.0) * self.deviation + self.bias
        reach = jnp.where(finite, reach, jnp.inf)
        return self.estimate - reach, self.estimate + reach


@stage(Sample.work)
def regress_sample(sample: Sample, ridge: Array) -> Regression:
    """The ridge regression, with no random draws."""
    regression = regress(Stream.of(sample), ridge)
    return regression._replace(slack=regression.slack + sample.joint_error)


def _draw(frame: Array, places: Array | None, count: int, key: Array) -> tuple[Array, Array]:
    """Draws of frameᵀε and ‖ε‖² for standard Gaussian ε. Rows of negative place get no noise."""
    used: Array | bool = True
    if places is not None:  # Move the rows in use to the front, so padding changes no draw.
        frame = (
            jnp.zeros_like(frame)
            .at[jnp.where(places < 0, len(frame), places)]
            .set(frame, mode="drop")
        )
        used = jnp.arange(len(frame)) <= places.max()

    def draw(key: Array) -> tuple[Array, Array]:
        noise = jax.random.normal(key, (len(frame),), jnp.float32).astype(frame.dtype)
        noise = jnp.where(used, noise, 0)
        return noise @ frame, noise @ noise

    return map_draws(draw, jax.random.split(key)[0], count, len(frame))


@stage(Sample.work)
def regress_and_simulate(
    sample: Sample, ridge: Array, key: Array, *, m: int
) -> tuple[Regression, tuple[Array, Array]]:
    """The regression, with draws of Bᵀε and of a lower bound on the ridge residual of ε."""
    regression, left = regress_rows(Stream.of(sample), ridge)
    regression = regression._replace(slack=regression.slack + sample.joint_error)
    places = jnp.where(sample.rows.weight > 0, sample.places, -1)
    draws, squares = _draw(left(sample.rows)[0], places, m - 1, key)
    return regression, (draws, root(least_residual(draws, squares)))


def least_residual(draws: Array, squares: Array) -> Array:
    """‖ε‖² − ‖Bᵀε‖², rounded down."""
    return jnp.maximum(squares * (1 - 4 * draws.shape[1] * epsilon()) - jnp.sum(draws**2, -1), 0)


@stage()
def simulate_sums(regression: Regression, key: Array, *, m: int) -> tuple[Array, Array]:
    """Conservative draws like those of `regress_and_simulate`, in a time independent of n."""
    # Only BᵀB matters. The margin adds independent noise, which can only raise the quantiles.
    size = len(regression.gram)
    frame = cholesky(regression.gram + 1e-4 * jnp.eye(size))[0]
    freedom = (regression.count - size).astype(jnp.float32)
    outside = jax.random.chisquare(
        jax.random.split(key)[1], jnp.maximum(freedom, 1), (m - 1,), jnp.float32
    )
    draws = _draw(frame, None, m - 1, key)[0]
    return draws, jnp.where(freedom > 0, jnp.sqrt(outside.astype(frame.dtype)), 0)


def estimates_at_both_ridges(
    regression: Regression, larger: Array, phi: Array
) -> tuple[NodeEstimates, NodeEstimates]:
    """The estimates at the regression's own ridge, and at the larger one."""
    own = Smoother(regression.ridge, jnp.eye(len(regression.inverse)), regression.inverse)
    small = NodeEstimates.of(regression, own, phi, SMALL_RIDGE_FACTOR)
    return small, NodeEstimates.of(regression, Smoother.of(regression, larger), phi)


def largest_scores(
    draws: Array, estimates: tuple[NodeEstimates, ...], active: AnyArray | bool = True
) -> Array:
    """For each draw of Bᵀε, the largest standardised error of any estimate at an active node."""
    probes = jnp.vstack(
        [f.direction * jnp.where(active, 1 / f.deviation, 0)[:, None] for f in estimates]
    )

    def block(draws: Array) -> Array:
        return jnp.abs(draws @ probes.T).max(axis=-1)

    return map_blocks(block, draws, block_size(len(probes)), block_size(len(probes), WIDE))


def observed_residual(regression: Regression) -> Array:
    """An upper bound on the ridge residual of the noise.

    That residual is a seminorm, so it is at most that of y plus those of the curve and of δ.
    """
    penalty = regression.ridge**2 * jnp.sum(regression.coefficients**2)
    return (
        root(regression.residual + penalty) * (1 + sum_error())
        + regression.ridge
        + regression.slack
    )


@stage()
def rank_simulations(
    regression: Regression,
    simulated: tuple[Array, Array],
    nodes: Nodes,
    larger: Array,
    ellipsoid: Rank,
    tube: Rank | None,
) -> ConfidenceSet:
    """The set for Gaussian noise: rank the studentised statistics among simulated copies."""
    draws, residuals = simulated
    observed = observed_residual(regression)

    def threshold(statistics: Array, rank: Rank) -> Array:
        known = residuals > 0
        ratios = observed * statistics / jnp.where(known, residuals, 1.0)
        return kth_largest(jnp.where(known, ratios, jnp.inf), rank)

    bounds = None
    if tube is not None:
        estimates = estimates_at_both_ridges(regression, larger, nodes.phi)
        largest = threshold(largest_scores(draws, estimates), tube)
        bounds = intersect(intersect(*(each.tube(largest) for each in estimates)), nodes.limits)
    radius = threshold(norm(draws), ellipsoid) + regression.slack
    return ConfidenceSet(regression.matrix, regression.target, radius, regression.estimate, bounds)


@stage()
def tail_bounds(
    regression: Regression,
    nodes: Nodes,
    larger: Array,
    sigma: Array,
    ellipsoid: Array,
    tube: Array | None,
) -> ConfidenceSet:
    """The set for σ-sub-Gaussian noise. `ellipsoid` and `tube` are log(1/risk) for each."""
    bounds = None
    if tube is not None:
        estimates = NodeEstimates.of(regression, Smoother.of(regression, larger), nodes.phi)
        threshold = sigma * jnp.sqrt(2 * (jnp.log(2 * nodes.distinct.sum()) + tube))
        bounds = intersect(estimates.tube(threshold), nodes.limits)
    radius = sigma * chernoff_radius(regression.gram, ellipsoid) + regression.slack
    return ConfidenceSet(regression.matrix, regression.target, radius, regression.estimate, bounds)


def chernoff_radius(gram: Array, log_inverse_risk: Array) -> Array:
    """A radius that ‖Bᵀε‖ exceeds with at most the given risk, for 1-sub-Gaussian ε.

    It is Chernoff's bound, at the best of 49 exponents λ.
    """
    exponents = jnp.linspace(0.02, 0.98, 49)

    def square(exponent: Array, log_determinant: Array) -> Array:
        return (2 * log_inverse_risk - log_determinant) / exponent

    spectrum = eigh(gram)[0]
    best = exponents[square(exponents, jnp.log1p(-exponents[:, None] * spectrum).sum(-1)).argmin()]
    factor = cholesky(jnp.eye(len(gram)) - best * gram)[0]
    return jnp.sqrt(square(best, 2 * jnp.log(jnp.diagonal(factor)).sum()))
