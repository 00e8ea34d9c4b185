"""The draws for one question under sign flips: the fits to the two halves of each split.

Without a ridge, a draw's interval runs from one half's answer to the other's.
Proof: docs/proofs/pointwise.md, "Sign flips".
"""

import jax.numpy as jnp
from jax import Array

from .._core.numerics import norm
from .._core.stages import stage
from .._kernel.features.base import Nodes
from .._kernel.robust.huber import Certificate
from .._kernel.robust.tube import Setting, both_halves, fit_draws, prepare, tested_ids
from .._kernel.sample import Sample
from .._kernel.sets.halves import Halves, halves_at
from .._kernel.sets.regression import SMALL_RIDGE_FACTOR, Regression, Smoother
from .._linear.flips import flip_rows, flip_work
from .._linear.regression import Problem
from .draws import DrawnTest, RidgeDraws
from .intervals import Intervals


def small_ridge_factor(ridges: int) -> float:
    """The factor h on the smallest ridge's standard deviation, so that it seldom sets the maximum.

    Only a rough kernel has three ridges, and its smallest is seldom the best.
    """
    return 1.6 if ridges > 2 else SMALL_RIDGE_FACTOR  # width


def _draws(
    inverse: Array,
    coefficients: Array,
    steps: tuple[Array, Array],
    total: Array,
    biases: tuple[Array | None, Array | None],
    slack: Array,
    usable: Array,
    factor: float,
) -> RidgeDraws:
    """From the sum and the difference of the halves' `steps`, and the sum of their inverses."""

    def cleared(part: Array) -> Array:
        """An unusable split's numbers may not be finite, which would spoil derivatives."""
        return jnp.where(usable.reshape(-1, *[1] * (part.ndim - 1)), part, 0)

    bias, gap_bias = (None if part is None else cleared(part) for part in biases)
    shifts, gaps, slack = cleared(steps[0] / 2), cleared(steps[1]), cleared(slack[:, 0])
    arrays = shifts, gaps, cleared(total), bias, gap_bias, slack, slack
    return RidgeDraws(inverse, coefficients, *arrays, jnp.int32(usable[:, 0]), jnp.array(factor))


@stage(lambda regression, *_, **__: regression.q.size / 4)
def of_features(regression: Regression, larger: tuple[Array, ...], *, rank: int) -> DrawnTest:
    """The test for a space's features, at the regression's own ridge and at the `larger` ones."""
    assert regression.q is not None
    assert regression.g is not None
    own, ridge = Halves.of(regression.q, regression.g, 0 * regression.target), regression.ridge
    # A small ridge's bias is at most √2·κ standard deviations, which saves computing it.
    slack = own.slack(regression, ridge) + 2**0.5 * ridge
    fits = regression.inverse, regression.coefficients, own.steps, own.total
    ridges = [_draws(*fits, (None, None), slack, own.usable, small_ridge_factor(1 + len(larger)))]
    for ridge in larger:
        smoother = Smoother.of(regression, ridge)
        halves, q = halves_at(regression, smoother)
        bias = ridge**2 * smoother.inverse @ halves.total
        fits = smoother.inverse, regression.coefficients, halves.steps, halves.total
        slack = halves.slack(regression, ridge)
        ridges.append(_draws(*fits, (bias, bias @ q), slack, halves.usable, 1.0))
    return DrawnTest(tuple(ridges), rank)


@stage(flip_work)
def of_linear_model(
    problem: Problem, clusters: Array | None, key: Array, *, m: int, rank: int
) -> Intervals:
    """The intervals for a linear model, from m − 1 splits."""
    solved, every, absent, _ = flip_rows(problem, clusters, key, m)
    members, ridges = jnp.asarray(problem.design.balls()[0], float), []
    for fit, halves in zip(solved.fits, every, strict=True):
        biases: tuple[Array | None, Array | None] = None, None
        slack, factor = halves.slack + norm(fit.pressure), SMALL_RIDGE_FACTOR
        if fit is not solved.fits[0]:
            penalty = (fit.pressure @ members)[:, None] * fit.penalty
            biases = penalty @ halves.inverses[0], penalty @ halves.inverses[1]
            slack, factor = halves.slack, 1.0
        fits = fit.inverse, solved.fits[0].coefficients, halves.steps, halves.inverses[0]
        ridges.append(_draws(*fits, biases, 2**0.5 * slack, halves.usable, factor))
    return Intervals.of(DrawnTest(tuple(ridges), rank, absent), problem, solved)


@stage(Sample.work)
def of_robust_fits(
    sample: Sample, nodes: Nodes, hint: Array | None, key: Array, *, m: int, rank: int
) -> DrawnTest:
    """The test for `Robust`. Without a `hint` at the noise's scale, some rows are held out."""
    flip_ids, scale, key = tested_ids(sample, hint, key)
    setting = prepare(sample, nodes, scale, flip_ids >= 0)[0]

    def read(own: Setting, fits: Array, found: Certificate, _: object) -> tuple[Array, object]:
        design, holds = own.design, found.holds.reshape(2, -1, 1).all(axis=0)
        pulled = design.inverse @ (design.ridge[:, :, None] ** 2 * found.middle)
        # The certificate leaves four unknown terms. Twice their root sum of squares bounds them.
        unknown = found.reach[..., None] ** 2 * found.gap
        unknown += found.slack[..., None] ** 2 * (found.middle + found.gap)
        steps = both_halves(fits), both_halves(fits, -1)
        biases = both_halves(pulled), both_halves(pulled, -1)
        return jnp.where(holds, 0, jnp.inf), (steps, 4 * both_halves(unknown), biases)

    failed, (steps, unknown, biases) = fit_draws(setting, flip_ids, key, m, read)
    inverse, usable = setting.design.inverse, jnp.isfinite(failed)
    draws = _draws(
        inverse, 0 * inverse[0], steps, unknown, biases, jnp.ones(usable.shape), usable, 1.0
    )
    return DrawnTest((draws,), rank)
