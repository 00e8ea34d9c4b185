"""The interval for one question under Gaussian or sub-Gaussian noise, from a fit of all rows.

Proof: docs/proofs/pointwise.md, "Noise with known tails".
"""

import dataclasses
import math
from fractions import Fraction

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import stdtrit

from .._core.numerics import Scalar, epsilon, working
from .._core.stages import stage
from .._kernel.sets import gaussian
from .._kernel.sets.regression import Regression, Smoother
from .._linear.known_tails import observed_residual, simulated_sums
from .._linear.regression import Fit, Problem, Solved, solve
from .draws import DrawnTest, RidgeDraws
from .intervals import Intervals
from .sign_flips import small_ridge_factor

_FREEDOMS = np.unique(np.round(1.02 ** np.arange(1100)))  # width
"""Student's quantile is tabulated at these degrees of freedom. Others are rounded down to them."""


def student_quantiles(risk: Fraction) -> Array:
    """Student's two-sided quantiles at this risk, for `gaussian_intervals`."""
    quantiles: Array = working(-stdtrit(_FREEDOMS, float(risk) / 2) * (1 + 4 * epsilon()))
    return quantiles


def chernoff_threshold(sigma: Scalar, risk: Fraction) -> Array:
    """What a σ-sub-Gaussian variable exceeds in size with at most this risk."""
    threshold: Array = working(sigma * math.sqrt(2 * math.log(2 / risk)))
    return threshold


def _noiseless(
    fit: tuple[Array, Array, Array], bias: Array | None, gram: Array, slack: Array
) -> RidgeDraws:
    """One draw whose interval allows for the bias alone. `fit` is R⁻¹, T and the coefficients."""
    (inverse, shrink, coefficients), none = fit, jnp.zeros((1, len(gram)))
    variance = shrink.T @ (gram + 32 * epsilon() * jnp.eye(len(gram))) @ shrink
    biases = None if bias is None else 2 * bias[None], None
    rest = 2 * slack[None], jnp.zeros(1), jnp.ones(1, jnp.int32), jnp.ones(())
    return RidgeDraws(inverse, coefficients, none, none, variance[None], *biases, *rest)


def at_ridge(regression: Regression, smoother: Smoother) -> RidgeDraws:
    """The fit of a space's features at one ridge, with no allowance for the noise."""
    ridge, shrink, inverse = smoother
    fit = inverse, shrink, inverse @ (shrink.T @ regression.target)
    return _noiseless(fit, ridge**2 * inverse, regression.gram, regression.slack)


def _of_fit(problem: Problem, solved: Solved, fit: Fit) -> RidgeDraws:
    """Likewise for a linear model."""
    members, bias = jnp.asarray(problem.design.balls()[0], float), None
    if len(members):
        bias = (fit.pressure @ members)[:, None] * fit.penalty
    own = fit.inverse, fit.shrink, fit.coefficients
    return _noiseless(own, bias, solved.regression.gram, solved.slack)


def _within(draws: RidgeDraws, threshold: Array) -> DrawnTest:
    """The test for noise that is within `threshold` times its standard deviation for unit noise."""
    known = jnp.isfinite(threshold)[None]
    margin = 2 * jnp.where(known, threshold, 0)
    return DrawnTest((dataclasses.replace(draws, margin=margin, usable=jnp.int32(known)),), 1)


def _simulated(
    ridges: list[tuple[RidgeDraws, Array]], copies: tuple[Array, Array], observed: Array, rank: int
) -> DrawnTest:
    """Rank the studentised error among simulated `copies` of Bᵀε and of the residual's norm."""
    sums, residuals = copies
    known = residuals > 0
    sums = 2 * observed * sums / jnp.where(known, residuals, 1)[:, None]
    found = (
        dataclasses.replace(
            draws,
            gaps=sums @ shrink,
            usable=jnp.int32(known),
            factor=jnp.array(1.0 if index else small_ridge_factor(len(ridges))),
        )
        for index, (draws, shrink) in enumerate(ridges)
    )
    return DrawnTest(tuple(found), rank)


@stage()
def gaussian_test(
    regression: Regression, copies: tuple[Array, Array], larger: tuple[Array, ...], *, rank: int
) -> DrawnTest:
    """The test for a space's features, at the regression's own ridge and at the `larger` ones."""
    own = Smoother(regression.ridge, jnp.eye(len(regression.inverse)), regression.inverse)
    smoothers = own, *(Smoother.of(regression, ridge) for ridge in larger)
    ridges = [(at_ridge(regression, each), each.shrink) for each in smoothers]
    return _simulated(ridges, copies, gaussian.observed_residual(regression), rank)


@stage()
def sub_gaussian_test(regression: Regression, ridge: Array, threshold: Array) -> DrawnTest:
    """The test for a space's features. The noise's size is known, so one ridge is enough."""
    return _within(at_ridge(regression, Smoother.of(regression, ridge)), threshold)


@stage(Problem.work)
def gaussian_intervals(
    problem: Problem, quantiles: Array, key: Array, *, m: int, rank: int
) -> Intervals:
    """For a linear model: Student's interval, or with a ball of coefficients a simulated one."""
    solved = solve(problem)
    ridges = [(_of_fit(problem, solved, fit), fit.shrink) for fit in solved.fits]
    observed = observed_residual(solved)
    if len(ridges) > 1:
        test = _simulated(ridges, simulated_sums(solved, key, m), observed, rank)
    else:
        freedom = problem.count - solved.kept.sum()
        quantile = quantiles[jnp.maximum(jnp.sum(freedom >= working(_FREEDOMS)) - 1, 0)]
        threshold = quantile * observed / jnp.sqrt(jnp.maximum(freedom, 1))
        test = _within(ridges[0][0], jnp.where(freedom > 0, threshold, jnp.inf))
    return Intervals.of(test, problem, solved)


@stage(Problem.work)
def sub_gaussian_intervals(problem: Problem, threshold: Array) -> Intervals:
    """For a linear model. `threshold` is that of `chernoff_threshold`, in the user's units."""
    solved = solve(problem)
    test = _within(_of_fit(problem, solved, solved.fits[-1]), threshold / problem.noise_unit)
    return Intervals.of(test, problem, solved)
