"""A bound on the noise's norm that holds at every step, however the inputs were chosen.

Each ridge μ of a fixed list forecasts y by the Gaussian process of covariance σ²k/μ. No mixture
of forecasters beats the true curve by much, ever. Proof: docs/proofs/sequence.md.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln, logsumexp

from ..._core.numerics import Scalar, epsilon, namespace, root, working
from ..._core.tree import Node, static

KNOWN, UNKNOWN, CERTAIN = "sub-Gaussian", "Gaussian", "bounded"

_SHAPE, _PRIOR = 0.5, 0.04  # width
"""The prior of σ²/μ, the variance of a forecaster's curve: inverse gamma, around `_PRIOR`."""


class Scores(NamedTuple):
    """How each forecaster has done. Upper bounds will do."""

    misfit: Array  # √(yᵀ(I + K/μ)⁻¹y)
    volume: Array  # log det(I + K/μ)
    rows: Array  # how many so far


class Mixture(Node):
    """What a noise model fixes before any data, in inner units."""

    ridges: Array  # an odd number, in geometric steps
    shares: Array  # the logarithm of each ridge's prior weight
    size: Array  # σ or the limit; 0 if it is unknown
    surprise: Array  # log(1/risk)
    kind: str = static()

    @staticmethod
    def known(sigma: Scalar, risk: float) -> "Mixture":
        """For σ-sub-Gaussian noise. The curve's prior variance falls from 1 by halves."""
        sigma = namespace(sigma).maximum(sigma, epsilon())
        return _mixture(sigma**2 * working(2.0 ** np.arange(13)), np.ones(13), sigma, risk, KNOWN)

    @staticmethod
    def unknown(hint: Scalar | None, risk: float, few: bool) -> "Mixture":
        """For Gaussian noise of any variance. `few` ridges suit a solver that pays for each."""
        if hint is not None:
            hint = namespace(hint).maximum(hint, epsilon())
            ridges = hint**2 * working(2.0 ** np.arange(-2, 13))
            return _mixture(ridges, np.ones(15), 0.0, risk, UNKNOWN)
        ridges = 10.0 ** (np.arange(-16, 3) / 2) if few else 2.0 ** np.arange(-48, 9)
        # Precise data repay a small prior weight within a few rows.
        return _mixture(ridges, 1 / (1 + np.log(ridges / 2) ** 2 / 9), 0.0, risk, UNKNOWN)

    @staticmethod
    def certain(limit: Scalar | None) -> "Mixture":
        """For errors within a limit, or none. The ridges then serve the solvers alone."""
        if limit is None:
            return _mixture(epsilon() * 10.0 ** np.arange(5), np.ones(5), 0.0, 1.0, CERTAIN)
        least = namespace(limit).maximum(limit, epsilon()) ** 2
        return _mixture(least * working(3.0 ** np.arange(9)), np.ones(9), limit, 1.0, CERTAIN)

    def radius(self, scored: Scores) -> tuple[Array, Array]:
        """The bound on ‖ε‖, and the index of the ridge whose fit is best to display."""
        misfit, volume, count = scored
        if self.kind == CERTAIN:
            return self.size * jnp.sqrt(count) * (1 + 4 * epsilon()), jnp.zeros((), jnp.int32)
        if self.kind == KNOWN:
            scores = self.shares - ((misfit / self.size) ** 2 + volume) / 2
            scores = jnp.where(jnp.isnan(scores), -jnp.inf, scores)
            square = 2 * (self.surprise - logsumexp(scores))
            return self.size * root(square) * (1 + 8 * epsilon()), scores.argmax()
        # The marginal density, with σ integrated out. Its constant factors are in `constant`.
        n, rate = jnp.maximum(count, 1), _SHAPE * _PRIOR * self.ridges
        scores = self.shares + _SHAPE * jnp.log(rate) - volume / 2
        scores -= (_SHAPE + n / 2) * jnp.log(rate + misfit**2 / 2)
        scores = jnp.where(jnp.isnan(scores), -jnp.inf, scores)
        constant = gammaln(_SHAPE + n / 2) - math.lgamma(_SHAPE)
        power = (self.surprise - constant - logsumexp(scores)) / n
        radius = jnp.sqrt(n / math.e) * jnp.exp(jnp.minimum(power, 30)) * (1 + 128 * epsilon())
        return jnp.where(power < 30, radius, jnp.inf), scores.argmax()


def _mixture(ridges: Any, weights: Any, size: Scalar, risk: float, kind: str) -> Mixture:
    shares, surprise = np.log(weights / weights.sum()), -math.log(risk)
    return Mixture(working(ridges), working(shares), working(size), working(surprise), kind)
