"""The split-half tube: simultaneous bounds at the grid nodes, from sign flips.

A sign vector cuts the rows into two halves, each with its own ridge fit. The mean of the two fits
errs by half the sum of their noise parts. Flipping one half turns that sum into the difference,
which is observed, whatever the true curve. So each sign vector gives a band, and a counting
argument bounds the chance that the curve lies in fewer than q of them by (2q − 1)/m.

Proof: docs/proofs/whole.md, "The tube, for sign flips".
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from ..._core.batching import at_a_time
from ..._core.linalg import cholesky
from ..._core.numerics import AnyArray, Bounds, apply_each, epsilon, intersect, norm, root, working
from ..._core.order import Rank, kth_largest
from .forms import quadratic_forms
from .regression import SMALL_RIDGE_FACTOR, Regression, Smoother


class Halves(NamedTuple):
    """The two half-sample fits of each draw at one ridge, in whitened coordinates."""

    total: Array  # (m, r, r): the sum of the inverses of their normal matrices
    steps: tuple[Array, Array]  # (m, r): sum and difference of their offsets from the full fit
    largest: Array  # (m, 1): a bound on the norm of `total`

    @staticmethod
    def of(q: Array, g: Array, ridge_shift: Array) -> "Halves":
        """From each draw's Q and g, as in `Regression`.

        `ridge_shift` is the gradient left at the full fit by a change of ridge, or zero.
        """
        # The halves' normal matrices are I ± Q: their inverses sum to 2(I − Q²)⁻¹ and differ by
        # −Q times that. The margin keeps it positive through rounding.
        eye = jnp.eye(q.shape[-1])[None]
        half = jax.vmap(cholesky)((1 + _margin(q)) * eye - q @ q)[1]
        total = 2 * half @ half.mT
        sides = ridge_shift[None] - apply_each(q, g), g - q @ ridge_shift
        summed, differed = (apply_each(total, side) for side in sides)
        largest = stop_gradient(2 + norm(total - 2 * eye, (1, 2)))[:, None]
        return Halves(total, (summed, differed), largest)

    @property
    def inverse_error(self) -> Array:
        """The relative error of `total`, in every direction, from rounding and the margin."""
        return _margin(self.total) * self.largest

    @property
    def usable(self) -> Array:
        """Which splits are conditioned well enough to give a band. It does not depend on y."""
        return self.inverse_error < 0.25

    @property
    def inverse_excess(self) -> Array:
        """The most by which the exact `total` exceeds the computed one, as a share of it."""
        inverse_error = jnp.where(self.usable, self.inverse_error, 0.0)
        return inverse_error / (1 - inverse_error)

    @property
    def fit_error(self) -> Array:
        """The error that `inverse_error` causes in the fits, in their standard deviations."""
        return (
            self.inverse_excess
            * jnp.maximum(*map(norm, self.steps))[:, None]
            / jnp.sqrt(self.largest)
        )

    def slack(self, regression: Regression, ridge: Array) -> Array:
        """The effect on the fits of the rows' errors and of rounding, in standard deviations."""
        excess = self.inverse_excess
        return 2**0.5 * (regression.slack * (1 + excess) + excess * ridge) + self.fit_error

    def residual_error(self, q: Array) -> tuple[Array, Array]:
        """The norm of the error that `inverse_error` causes in the halves' residuals.

        Also returns for which splits that error is small. It couples one half's step to the other
        half's inverse, so it matters only if both are large.
        """
        trace = jnp.einsum("mii->m", self.total)[:, None]
        trace_difference = jnp.sum(self.total * q, (1, 2))[:, None] * working([[-1, 1]])
        # Each inverse's eigenvalues are at least a half, so its trace bounds the largest.
        inverses = stop_gradient(
            (trace * (1 + 2 * self.inverse_excess) + trace_difference - q.shape[-1] + 1) / 2
        )
        gains = (
            _margin(q) * (1 + self.inverse_excess) * (jnp.sqrt(self.largest) + inverses[:, ::-1])
        )
        steps = jnp.stack([norm(self.steps[0] + s * self.steps[1]) / 2 for s in (1, -1)], axis=1)
        accurate = self.usable & (gains * root(inverses) < 0.3).all(axis=1, keepdims=True)
        moved = jnp.sum(gains * steps, 1, keepdims=True) + _margin(q) * steps.sum(1, keepdims=True)
        return moved, accurate


def _margin(matrices: Array) -> float:
    return (16 + matrices.shape[-1]) * epsilon()


class Lines(NamedTuple):
    """Bounds for each draw and node as a function of T: lower − T·fall and upper + T·rise."""

    lower: Array
    fall: Array
    upper: Array
    rise: Array

    def at(self, threshold: Array) -> Bounds:
        finite = jnp.isfinite(threshold)
        safe, rest = jnp.where(finite, threshold, 0), jnp.where(finite, 0, jnp.inf)
        return self.lower - safe * self.fall - rest, self.upper + safe * self.rise + rest


class Split(NamedTuple):
    """The band of each draw (rows) at each node (columns): middle ± (T·scale·size + bias)/2.

    The local noise size is known only between two bounds. The threshold T is computed with the
    lower bound, so that T·scale·size ≥ `excess` at every node. The band uses the upper bound.
    """

    middle: Array
    scale: Array
    bias: Array
    excess: Array  # an upper bound on the difference between the halves' noise parts

    def lines(self, most: Array | float) -> Lines:
        """The band as a function of T, given the upper bound on the local noise size."""
        slope = most * self.scale / 2
        return Lines(self.middle - self.bias / 2, slope, self.middle + self.bias / 2, slope)


def statistic(
    splits: Sequence[Split], least: Array | float, active: AnyArray | None = None
) -> Array:
    """Each draw's threshold T, shape (m, 1): its largest standardised difference of halves.

    The maximum is over the ridges and the `active` nodes, by default all. `least` is the lower
    bound on the local noise size.
    """
    needed = functools.reduce(jnp.maximum, (each.excess / each.scale for each in splits)) / least
    # Without this selection XLA fuses the products into the maximum, which then runs far slower.
    idle = needed < 0 if active is None else (needed < 0) | ~active[None]
    return jnp.where(idle, 0, needed).max(axis=-1, keepdims=True)


class Terms(NamedTuple):
    """The factors of a linear fit's `Split`.

    The (m, nodes) arrays do not depend on y, so a `vmap` over y computes them once.
    """

    psi: Array  # (nodes, r): the nodes' features, whitened
    whole: Array  # (nodes,): the fit of all rows
    steps: tuple[Array, ...]
    slack: Array  # (m, 1): the effect of the rows' errors and of rounding, in units of `scale`
    scale: Array
    bias: Array  # the ridge's bias in the sum of the fits; infinite if the split is unusable
    difference_bias: Array  # its bias in their difference; minus infinity likewise

    def split(self) -> Split:
        summed, differed = (step @ self.psi.T for step in self.steps)
        slack = self.slack * self.scale
        excess = jnp.abs(differed) + self.difference_bias + slack
        return Split(self.whole[None] + summed / 2, self.scale, self.bias + slack, excess)


def _terms(
    regression: Regression, phi: Array, halves: Halves, larger: tuple[Smoother, Array] | None
) -> Terms:
    """The terms at the regression's own ridge, or at a `larger` one that comes with its Q."""
    ridge, inverse = (regression.ridge, regression.inverse) if larger is None else larger[0][::2]
    psi, slack = phi @ inverse, halves.slack(regression, ridge)
    forms = quadratic_forms(psi)
    scale = root(forms(halves.total)) + epsilon()

    if larger is None:
        # A small ridge's bias is at most √2·k times the scale, which saves computing it.
        bias = difference_bias = 2**0.5 * ridge * scale
        scale, slack = scale * SMALL_RIDGE_FACTOR, slack / SMALL_RIDGE_FACTOR
    else:
        weights = halves.total @ (ridge**2 * inverse.T)
        bias, difference_bias = (root(forms(w @ w.mT)) for w in (weights, larger[1] @ weights))
        # The statistic discounts as much of the difference as the bias could explain, and the band
        # widens by that amount. Otherwise the bias would set the maximum on precise data.
        bias, difference_bias = bias + 2 * difference_bias, -difference_bias

    parts = ((slack, 0), (scale, 1), (bias, jnp.inf), (difference_bias, -jnp.inf))
    steps = tuple(jnp.where(halves.usable, step, 0) for step in halves.steps)
    slack, scale, bias, difference_bias = (
        jnp.where(halves.usable, part, other) for part, other in parts
    )
    return Terms(psi, phi @ regression.coefficients, steps, slack, scale, bias, difference_bias)


def halves_at(regression: Regression, larger: Smoother) -> tuple[Halves, Array]:
    """The halves at a ridge above the regression's own, and each draw's Q at that ridge."""
    assert regression.q is not None
    assert regression.g is not None
    q, g = (regression.q @ larger.shrink).mT @ larger.shrink, regression.g @ larger.shrink
    ridge_shift = (regression.ridge**2 - larger.ridge**2) * (
        regression.coefficients @ larger.inverse
    )
    return Halves.of(q, g, ridge_shift), q


def at_ridge(regression: Regression, larger: Smoother, phi: Array) -> Terms:
    """The terms for nodes with features `phi`, at a ridge above the regression's own."""
    halves, q = halves_at(regression, larger)
    return _terms(regression, phi, halves, (larger, q))


def both_ridges(
    regression: Regression, larger: Smoother, own: Halves, phi: Array
) -> tuple[Terms, ...]:
    """The terms at the regression's own ridge, whose halves are `own`, and at the larger one."""
    return _terms(regression, phi, own, None), at_ridge(regression, larger, phi)


def combine_bands(bands: Bounds, tube_rank: Rank | int) -> Bounds:
    """The q-th smallest lower and q-th largest upper end of the draws' bands (m, nodes).

    With q = `tube_rank`, the result fails with probability at most (2q − 1)/m.
    """
    below, above = jnp.split(kth_largest(jnp.hstack([-bands[0], bands[1]]), tube_rank), 2)
    return -below, above


@at_a_time(4)
def halves_tube(terms: tuple[Terms, ...], sizes: Bounds, tent: Array, tube_rank: Rank) -> Bounds:
    """Simultaneous bounds on φ·a at the nodes.

    `sizes` bound the local noise size at the knots, and `tent` interpolates it to the nodes.
    """
    (least, most), splits = (size @ tent.T for size in sizes), [each.split() for each in terms]
    threshold = statistic(splits, least)
    bands = (split.lines(most).at(threshold) for split in splits)
    return combine_bands(functools.reduce(intersect, bands), tube_rank)
