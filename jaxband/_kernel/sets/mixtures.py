"""A bound on the noise's norm that holds at every step, however the inputs were chosen.

Each ridge μ of a fixed list predicts y by the Gaussian process of covariance σ²k/μ. The ratio of
their mixture's likelihood to that of the true curve is a nonnegative supermartingale, so by Ville's
inequality it seldom grows large. Proof: docs/proofs/sequence.md.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln, logsumexp

from ..._core.numerics import AnyArray, Scalar, epsilon, namespace, root, working
from ..._core.tree import Node, static

KNOWN, UNKNOWN, CERTAIN = "sub-Gaussian", "Gaussian", "bounded"

_SHAPE, _PRIOR = 0.5, 0.04  # width
"""The shape and the typical value of the inverse gamma prior on σ²/μ, the process's variance."""


class Scores(NamedTuple):
    """The terms of each ridge's marginal likelihood. Upper bounds on them are valid too."""

    misfit: Array  # √(yᵀ(I + K/μ)⁻¹y)
    log_determinant: Array  # log det(I + K/μ)
    rows: Array  # how many so far


class Mixture(Node):
    """The prior over ridges, which a noise model fixes before any data. In inner units."""

    ridges: Array  # an odd number, in geometric steps
    log_prior: Array  # the logarithm of each ridge's prior weight
    size: Array  # σ or the limit; 0 if it is unknown
    log_inverse_risk: Array
    kind: str = static()

    @staticmethod
    def known(sigma: Scalar, risk: float) -> "Mixture":
        """For σ-sub-Gaussian noise. The process variances are 1, 1/2, 1/4 and so on."""
        sigma = namespace(sigma).maximum(sigma, epsilon())
        return _mixture(sigma**2 * working(2.0 ** np.arange(13)), np.ones(13), sigma, risk, KNOWN)

    @staticmethod
    def unknown(hint: Scalar | None, risk: float, few: bool) -> "Mixture":
        """For Gaussian noise of unknown variance. Ask for `few` ridges if each costs a factor."""
        if hint is not None:
            hint = namespace(hint).maximum(hint, epsilon())
            ridges = hint**2 * working(2.0 ** np.arange(-2, 13))
            return _mixture(ridges, np.ones(15), 0.0, risk, UNKNOWN)
        ridges = 10.0 ** (np.arange(-16, 3) / 2) if few else 2.0 ** np.arange(-48, 9)
        # Small ridges can have little prior weight: precise data overcome it in a few rows.
        return _mixture(ridges, 1 / (1 + np.log(ridges / 2) ** 2 / 9), 0.0, risk, UNKNOWN)

    @staticmethod
    def certain(limit: Scalar | None) -> "Mixture":
        """For errors within a limit, or none. The bound needs no ridges, but the solvers do."""
        if limit is None:
            return _mixture(epsilon() * 10.0 ** np.arange(5), np.ones(5), 0.0, 1.0, CERTAIN)
        least = namespace(limit).maximum(limit, epsilon()) ** 2
        return _mixture(least * working(3.0 ** np.arange(9)), np.ones(9), limit, 1.0, CERTAIN)

    def radius(self, scored: Scores) -> tuple[Array, Array]:
        """The bound on ‖ε‖, and the index of the ridge whose fit is best to display."""
        misfit, log_determinant, count = scored
        if self.kind == CERTAIN:
            return self.size * jnp.sqrt(count) * (1 + 4 * epsilon()), jnp.zeros((), jnp.int32)
        if self.kind == KNOWN:
            scores = self.log_prior - ((misfit / self.size) ** 2 + log_determinant) / 2
            scores = jnp.where(jnp.isnan(scores), -jnp.inf, scores)
            square = 2 * (self.log_inverse_risk - logsumexp(scores))
            return self.size * root(square) * (1 + 8 * epsilon()), scores.argmax()
        # The marginal density, with σ integrated out. Its constant factors are in `constant`.
        n, rate = jnp.maximum(count, 1), _SHAPE * _PRIOR * self.ridges
        scores = self.log_prior + _SHAPE * jnp.log(rate) - log_determinant / 2
        scores -= (_SHAPE + n / 2) * jnp.log(rate + misfit**2 / 2)
        scores = jnp.where(jnp.isnan(scores), -jnp.inf, scores)
        constant = gammaln(_SHAPE + n / 2) - math.lgamma(_SHAPE)
        power = (self.log_inverse_risk - constant - logsumexp(scores)) / n
        radius = jnp.sqrt(n / math.e) * jnp.exp(jnp.minimum(power, 30)) * (1 + 128 * epsilon())
        return jnp.where(power < 30, radius, jnp.inf), scores.argmax()


def _mixture(
    ridges: AnyArray, weights: np.ndarray, size: Scalar, risk: float, kind: str
) -> Mixture:
    log_prior, log_inverse_risk = np.log(weights / weights.sum()), -math.log(risk)
    return Mixture(
        working(ridges), working(log_prior), working(size), working(log_inverse_risk), kind
    )
