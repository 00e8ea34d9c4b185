"""The split-half tube: bounds at the grid nodes from sign flips. Proof: docs/proofs/whole.md.

A sign vector cuts the rows into two halves, each with its own ridge fit. The mean of the two
fits errs by half the sum of their noise parts. Flipping one half turns that sum into the
difference, which is observed, whatever the true curve. So each sign vector gives a band, and a
counting argument bounds the chance that the curve lies in fewer than q of them by (2q − 1)/m.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from ..._core.batching import at_a_time
from ..._core.linalg import cholesky
from ..._core.numerics import Bounds, epsilon, intersect, norm, root, working
from ..._core.order import Rank, kth_largest
from .forms import quadratic_forms
from .regression import HANDICAP, Regression, Smoother


class Halves(NamedTuple):
    """The two fits of each draw at one ridge, in coordinates that whiten all the rows."""

    total: Array  # (m, r, r): the sum of the inverses of their normal matrices
    steps: tuple[Array, Array]  # (m, r): sum and difference of their steps from the whole fit
    largest: Array  # (m, 1): a bound on the norm of `total`

    @staticmethod
    def of(q: Array, g: Array, pull: Array) -> "Halves":
        # The halves' normal matrices are I ± Q: their inverses sum to 2(I − Q²)⁻¹ and differ by
        # −Q times that. The margin keeps it positive through rounding.
        eye = jnp.eye(q.shape[-1])[None]
        half = jax.vmap(cholesky)((1 + _margin(q)) * eye - q @ q)[1]
        total = 2 * half @ half.mT
        sides = pull[None] - jnp.einsum("mij,mj->mi", q, g), g - q @ pull
        summed, differed = (jnp.einsum("mij,mj->mi", total, side) for side in sides)
        largest = stop_gradient(2 + norm(total - 2 * eye, (1, 2)))[:, None]
        return Halves(total, (summed, differed), largest)

    @property
    def drift(self) -> Array:
        """Rounding and the margin leave `total` within a factor 1 ± this, in every direction."""
        return _margin(self.total) * self.largest

    @property
    def usable(self) -> Array:
        """A split that rounding cannot resolve is left out, which depends on the inputs alone."""
        return self.drift < 0.25

    @property
    def blur(self) -> Array:
        drift = jnp.where(self.usable, self.drift, 0.0)
        return drift / (1 - drift)

    @property
    def wander(self) -> Array:
        """How far the drift moves the fits, against their own standard deviation for unit noise."""
        return self.blur * jnp.maximum(*map(norm, self.steps))[:, None] / jnp.sqrt(self.largest)

    def misfit(self, q: Array) -> tuple[Array, Array]:
        """How far the drift moves the residuals in norm, and for which splits that is small.

        It takes one half's step to the other half's inverse, so both must be large to matter.
        """
        trace = jnp.einsum("mii->m", self.total)[:, None]
        tilt = jnp.sum(self.total * q, (1, 2))[:, None] * working([[-1, 1]])
        # Each inverse's eigenvalues are at least a half, so its trace bounds the largest.
        inverses = stop_gradient((trace * (1 + 2 * self.blur) + tilt - q.shape[-1] + 1) / 2)
        gains = _margin(q) * (1 + self.blur) * (jnp.sqrt(self.largest) + inverses[:, ::-1])
        steps = jnp.stack([norm(self.steps[0] + s * self.steps[1]) / 2 for s in (1, -1)], axis=1)
        steady = self.usable & (gains * root(inverses) < 0.3).all(axis=1, keepdims=True)
        moved = jnp.sum(gains * steps, 1, keepdims=True) + _margin(q) * steps.sum(1, keepdims=True)
        return moved, steady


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

    def tighter(self, other: "Lines", guess: Array) -> "Lines":
        """On each side, the line of the two that is tighter at T = `guess`."""
        own, others = self.at(guess), other.at(guess)
        picks = [(others[0] > own[0]) | jnp.isnan(own[0])] * 2 + [
            (others[1] < own[1]) | jnp.isnan(own[1])
        ] * 2
        return Lines(*map(jnp.where, picks, other, self))


class Split(NamedTuple):
    """One fit's band for each draw (rows) and node (columns): middle ± (T·scale·size + bias)/2.

    The noise's local size is known only between two bounds. T·scale times the lower must reach
    `excess` at every node, and the band takes the upper.
    """

    middle: Array
    scale: Array
    bias: Array
    excess: Array

    def lines(self, most: Array | float) -> Lines:
        slope = most * self.scale / 2
        return Lines(self.middle - self.bias / 2, slope, self.middle + self.bias / 2, slope)


def statistic(splits: Sequence[Split], least: Array | float, active: Any = None) -> Array:
    """The least T for each draw, shape (m, 1), over the nodes or those that are `active`."""
    needed = functools.reduce(jnp.maximum, (each.excess / each.scale for each in splits)) / least
    # Without this selection XLA fuses the products into the maximum, which then runs far slower.
    idle = needed < 0 if active is None else (needed < 0) | ~active[None]
    return jnp.where(idle, 0, needed).max(axis=-1, keepdims=True)


class Terms(NamedTuple):
    """What a linear fit's `Split` is made of. The large arrays depend on the inputs alone."""

    psi: Array  # (nodes, r)
    whole: Array  # (nodes,): the fit of all rows
    steps: tuple[Array, ...]
    slack: Array  # (m, 1), in units of `scale`
    scale: Array
    bias: Array  # infinite for a split that is left out
    leak: Array  # what the bias adds to the difference; minus infinity likewise

    def split(self) -> Split:
        summed, differed = (step @ self.psi.T for step in self.steps)
        slack = self.slack * self.scale
        excess = jnp.abs(differed) + self.leak + slack
        return Split(self.whole[None] + summed / 2, self.scale, self.bias + slack, excess)


def _terms(
    regression: Regression, phi: Array, halves: Halves, larger: tuple[Smoother, Array] | None
) -> Terms:
    """At the regression's own ridge; or at a larger one, given with its Q."""
    ridge, inverse = (regression.ridge, regression.inverse) if larger is None else larger[0][::2]
    psi, blur = phi @ inverse, halves.blur
    forms = quadratic_forms(psi)
    scale = root(forms(halves.total)) + epsilon()
    slack = 2**0.5 * (regression.slack * (1 + blur) + blur * ridge) + halves.wander

    if larger is None:
        # A small ridge's bias is at most √2·k times the scale, which saves computing it.
        bias = leak = 2**0.5 * ridge * scale
        scale, slack = scale * HANDICAP, slack / HANDICAP
    else:
        weights = halves.total @ (ridge**2 * inverse.T)
        bias, leak = (root(forms(w @ w.mT)) for w in (weights, larger[1] @ weights))
        # This statistic ignores what its own bias could explain, and its band pays for that.
        # Otherwise the bias would set the maximum on precise data.
        bias, leak = bias + 2 * leak, -leak

    parts = ((slack, 0), (scale, 1), (bias, jnp.inf), (leak, -jnp.inf))
    steps = tuple(jnp.where(halves.usable, step, 0) for step in halves.steps)
    slack, scale, bias, leak = (jnp.where(halves.usable, part, other) for part, other in parts)
    return Terms(psi, phi @ regression.coefficients, steps, slack, scale, bias, leak)


def at_ridge(regression: Regression, larger: Smoother, phi: Array) -> Terms:
    """For the nodes `phi`, at a ridge above the regression's own."""
    assert regression.q is not None
    assert regression.g is not None
    q, g = (regression.q @ larger.shrink).mT @ larger.shrink, regression.g @ larger.shrink
    pull = (regression.ridge**2 - larger.ridge**2) * (regression.coefficients @ larger.inverse)
    return _terms(regression, phi, Halves.of(q, g, pull), (larger, q))


def both_ridges(
    regression: Regression, larger: Smoother, own: Halves, phi: Array
) -> tuple[Terms, ...]:
    """At the regression's ridge, whose halves are given, and the larger."""
    return _terms(regression, phi, own, None), at_ridge(regression, larger, phi)


def vote(bands: Bounds, tube_rank: Rank | int) -> Bounds:
    """From each draw's bounds (m, nodes) to those that fail with probability ≤ (2·votes − 1)/m."""
    below, above = jnp.split(kth_largest(jnp.hstack([-bands[0], bands[1]]), tube_rank), 2)
    return -below, above


@at_a_time(4)
def halves_tube(terms: tuple[Terms, ...], sizes: Bounds, tent: Array, tube_rank: Rank) -> Bounds:
    """Bounds on φ·a at the nodes. `sizes` bound the noise's at the knots that `tent` joins."""
    (least, most), splits = (size @ tent.T for size in sizes), [each.split() for each in terms]
    threshold = statistic(splits, least)
    bands = (split.lines(most).at(threshold) for split in splits)
    return vote(functools.reduce(intersect, bands), tube_rank)
