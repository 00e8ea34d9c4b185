"""Regions for a linear model under Gaussian, sub-Gaussian and bounded noise, from all the rows.

Proof: docs/proofs/linear.md, "Noise with known tails".
"""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from .._core.blocks import WIDE, block_size, map_blocks
from .._core.numerics import Bounds, epsilon, finite, intersect, norm, root, working
from .._core.order import Rank, kth_largest
from .._core.stages import stage
from .._core.sums import sum_error
from .._kernel.sets.gaussian import chernoff_radius, simulate_sums
from .._kernel.sets.regression import SMALL_RIDGE_FACTOR
from .collinear import estimable
from .region import Ellipsoids, Region, ellipsoid_factor
from .regression import Fit, Problem, Solved, solve

_ELLIPSOID_SHARE = 0.1  # width
"""The share of the risk that sub-Gaussian noise spends on the ellipsoid, if there are targets."""


class _Estimates(NamedTuple):
    """One ridge's estimates of the targets. Each errs by direction·Bᵀε, give or take its bias."""

    fit: Fit
    values: Array
    directions: Array
    deviations: Array  # at least the standard deviations for unit noise
    biases: Array
    gram: Array  # the covariance of the fit's whitened error for unit noise

    @staticmethod
    def of(solved: Solved, fit: Fit, targets: Array, members: Any) -> "_Estimates":
        gram, psi = solved.regression.gram, targets @ fit.inverse
        directions = psi @ fit.shrink.T
        deviations = root(
            jnp.sum((directions @ gram + 32 * epsilon() * directions) * directions, -1)
        )
        ridge = norm((psi @ fit.penalty.T)[:, None] * working(members)) @ fit.pressure
        biases = ridge + solved.slack * deviations
        values, gram = targets @ fit.coefficients, fit.shrink.T @ gram @ fit.shrink
        return _Estimates(fit, values, directions, deviations, biases, gram)

    def bounds(self, threshold: Array) -> Bounds:
        reach = finite(threshold) * self.deviations + self.biases
        reach = jnp.where(jnp.isfinite(threshold), reach, jnp.inf)
        return self.values - reach, self.values + reach

    def ellipsoid(self, noise: Array, slack: Array) -> Ellipsoids:
        """Given a bound on the norm of the fit's whitened noise."""
        return _ellipsoid(self.fit, noise + slack + norm(self.fit.pressure))


def _ellipsoid(fit: Fit, radius: Array) -> Ellipsoids:
    return Ellipsoids(fit.inverse, fit.coefficients, jnp.zeros((1, len(fit.inverse))), radius[None])


def _estimates(problem: Problem) -> tuple[Solved, Array, Any, list[_Estimates]]:
    solved, (every, factors) = solve(problem), problem.design.targets()
    targets = every * solved.kept * estimable(every, solved.scale, solved.null)[:, None]
    members = problem.design.balls()[0]
    found = [_Estimates.of(solved, fit, targets, members) for fit in solved.fits]
    return solved, every, working(factors), found


def _least_sum(solved: Solved, fit: Fit) -> Array:
    """The least ‖y − Xa‖² + aᵀKa, which the fit attains."""
    regression = solved.regression
    step = fit.shrink @ (fit.shrink.T @ regression.target) - regression.target
    own = regression.ridge * regression.coefficients
    # The smallest ridge's residual is orthogonal to the columns, but for the pull of that ridge.
    tilt = regression.inverse.T @ (regression.ridge * own)
    residual = regression.residual - 2 * tilt @ step + step @ regression.gram @ step
    return residual + jnp.sum((fit.penalty @ (fit.shrink.T @ regression.target)) ** 2)


def observed_residual(solved: Solved) -> Array:
    """An upper bound on the residual that the fit at the smallest ridge leaves of the noise."""
    first = solved.fits[0]
    return root(_least_sum(solved, first)) * (1 + sum_error()) + norm(first.pressure) + solved.slack


def simulated_sums(solved: Solved, key: Array, m: int) -> tuple[Array, Array]:
    """Draws of Bᵀε and of that residual, for standard Gaussian noise."""
    regression = solved.regression
    spare = regression._replace(count=regression.count + jnp.sum(1 - solved.kept))
    return simulate_sums(spare, key, m=m)


@stage(Problem.work)
def gaussian_region(problem: Problem, key: Array, rank: Rank, *, m: int) -> Region:
    """Rank the largest studentised error among m − 1 simulated copies of it."""
    solved, targets, factors, estimates = _estimates(problem)
    (draws, residuals), observed = simulated_sums(solved, key, m), observed_residual(solved)
    margins = [SMALL_RIDGE_FACTOR, 1.0] if len(estimates) > 1 else [1.0]
    radii = [
        margin * root(trace := jnp.trace(each.gram)) * ellipsoid_factor(trace) + epsilon()
        for each, margin in zip(estimates, margins, strict=True)
    ]

    def largest(draws: Array) -> Array:
        ratios = []
        for each, margin, radius in zip(estimates, margins, radii, strict=True):
            scales = jnp.where(each.deviations > 0, margin * factors * each.deviations, 1)
            ratios += [jnp.abs(draws @ each.directions.T) / scales]
            ratios += [norm(draws @ each.fit.shrink)[:, None] / radius]
        return jnp.hstack(ratios).max(axis=1)

    cost = len(targets) + problem.design.size
    scores = map_blocks(largest, draws, block_size(cost), block_size(cost, WIDE))
    known = residuals > 0
    ratios = observed * scores / jnp.where(known, residuals, 1)
    threshold = kth_largest(jnp.where(known, ratios, jnp.inf), rank)
    lost, threshold = jnp.where(jnp.isfinite(threshold), 0, jnp.inf), finite(threshold)
    bounds = (
        e.bounds(threshold * k * factors + lost) for e, k in zip(estimates, margins, strict=True)
    )
    ellipsoids = [
        each.ellipsoid(threshold * radius + lost, solved.slack)
        for each, radius in zip(estimates, radii, strict=True)
    ]
    return Region.of(problem, solved, ellipsoids, targets, functools.reduce(intersect, bounds))


@stage(Problem.work)
def sub_gaussian_region(problem: Problem, sigma: Array, risk: Array) -> Region:
    """A union of Chernoff bounds over ridges and targets. `sigma` is in the user's units."""
    sigma = sigma / problem.noise_unit
    solved, targets, _, estimates = _estimates(problem)
    risk, share = risk / len(estimates), _ELLIPSOID_SHARE if len(targets) else 1.0
    threshold = sigma * jnp.sqrt(
        2 * jnp.log(2 * max(len(targets), 1) / (risk * (1 - _ELLIPSOID_SHARE)))
    )
    ellipsoids = [
        each.ellipsoid(sigma * chernoff_radius(each.gram, -jnp.log(share * risk)), solved.slack)
        for each in estimates
    ]
    bounds = functools.reduce(intersect, (each.bounds(threshold) for each in estimates))
    return Region.of(problem, solved, ellipsoids, targets, bounds)


@stage(Problem.work)
def bounded_region(problem: Problem, limit: Array) -> Region:
    """The coefficients whose residuals have a root mean square within `limit`, in the user's units.

    A negative radius proves that there are none.
    """
    solved, targets, _, estimates = _estimates(problem)
    noise = (
        limit / problem.noise_unit * jnp.sqrt(problem.count) * (1 + 4 * epsilon())
        + 2 * solved.slack
    )
    ellipsoids = []
    for fit in solved.fits:
        square = (
            noise**2 + jnp.sum(fit.pressure**2) - _least_sum(solved, fit) * (1 - 4 * sum_error())
        )
        ellipsoids.append(_ellipsoid(fit, jnp.where(square < 0, -1, root(square) + solved.slack)))
    bounds = (each.bounds(jnp.array(jnp.inf)) for each in estimates)
    return Region.of(problem, solved, ellipsoids, targets, functools.reduce(intersect, bounds))
