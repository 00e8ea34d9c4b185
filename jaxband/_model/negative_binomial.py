"""Overdispersed counts. Proof: docs/proofs/counts.md, "Overdispersed counts"."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .._base import checks, printing
from .._base.choice import traced
from .._base.count_law import CountLaw
from .._base.flag import Flag
from .._base.noise import Noise, NoiseTraits
from .._core.fields import real
from .._core.numerics import Bounds, Scalar, epsilon, namespace, working
from .._core.tree import is_traced
from . import count_draws
from .counts import Counts, CountTraits, exposure_field

_SHARE_OF_POLE = 0.95  # width
"""The cumulant function is infinite from some tilt on. Tilts stay within this share of that."""
_LARGE_SHAPE = 1000  # cost
"""From this shape JAX's gamma sampler is less accurate in float32 than Wilson and Hilferty's."""


class NegativeBinomial(Counts):
    """y is an overdispersed count, and the band is for its mean per unit of exposure.

    The counts are independent, and each is negative binomial: a Poisson count whose rate varies by
    chance, with a gamma distribution. Each row may have its own ratio of variance to mean, up to
    `dispersion`, so Poisson and binomial counts qualify too. Counts with heavier tails or with
    extra zeros need not, whatever their variance. It works wherever `Poisson` does.

    Args:
        dispersion: An upper bound on variance / mean in every row; at least 1. If the variance is
            μ + μ²/θ, it is 1 + (the largest μ)/θ. Too large a value only widens the band.
        exposure: As for `Poisson`.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> cases = rng.poisson(rng.gamma(10 * (1 + x) / 2, 2))  # Variance 3 times the mean.
        >>> lower, upper = jb.fit(x, cases, jb.Shape("increasing"), jb.NegativeBinomial(3))(0.5)
        >>> bool(8 < lower < 15 < upper < 25)
        True
    """

    dispersion: Scalar = traced(
        real,
        flag=Flag("--dispersion", "negative-binomial: bound on variance / mean", "D", selects=True),
        stand_in=lambda *_: 1.0,
    )
    exposure: Any = exposure_field()

    _flags = (Flag("--noise", choices=("negative-binomial",)),)

    def __post_init__(self) -> None:
        super().__post_init__()
        dispersion = checks.number("dispersion", self.dispersion)
        if not is_traced(dispersion) and dispersion < 1:
            raise ValueError(
                "dispersion bounds variance / mean, and must be at least 1, which is Poisson's; "
                f"got {printing.exact(dispersion)}."
            )
        self._set(dispersion=dispersion)

    @classmethod
    def _examples(cls, rows: int) -> Sequence[Noise]:
        return [NegativeBinomial(3.0, 150.0)]

    def _traits(self) -> NoiseTraits:
        law = NegativeBinomialLaw(working(self.dispersion))
        counts = "independent negative binomial counts, whose rate per unit of exposure"
        return _Traits(self, law, counts)


class _Traits(CountTraits):
    def is_valid(self) -> Any:
        dispersion = self.noise.dispersion
        return super().is_valid() & namespace(dispersion).isfinite(dispersion) & (dispersion >= 1)

    def assumption(self) -> str:
        bound = printing.exact(self.noise.dispersion)
        return f"{super().assumption()} and whose variance is at most {bound} times their mean"


class NegativeBinomialLaw(CountLaw):
    """Gamma mixtures of Poisson counts whose variance is at most `dispersion` times their mean."""

    dispersion: Scalar

    @property
    def _excess(self) -> Scalar:
        """dispersion − 1, rounded up, which also keeps it above 0."""
        return self.dispersion * (1 + 4 * epsilon()) - 1

    @property
    def most_tilt(self) -> Scalar:
        return _SHARE_OF_POLE * jnp.log1p(1 / self._excess)

    def variance(self, rate: Scalar) -> Scalar:
        return self.dispersion * rate

    def cumulant(self, tilt: Array, rates: Bounds) -> tuple[Array, Array]:
        growth = jnp.expm1(tilt)
        share = self._excess * growth  # The cumulant function has its pole where this is 1.
        tiny = jnp.abs(share) < epsilon()
        factor = jnp.where(tiny, 1, -jnp.log1p(-share) / jnp.where(tiny, 1, share))
        error = 8 * epsilon() * (jnp.abs(growth) / jnp.minimum(1 - share, 1) + jnp.abs(tilt))
        value = rates[1] * jnp.where(share < 1, growth * factor - tilt + error, jnp.inf)
        return value, rates[1] * tilt * (growth + share) / (1 - share) - value

    def draw(self, key: Array, sizes: Array, rates: Array) -> Array:
        keys = jax.random.split(key, 3)
        mean = sizes * rates
        shape = jnp.where(mean > 0, mean / self._excess, 1)
        exact = jax.random.gamma(keys[0], jnp.minimum(shape, _LARGE_SHAPE)) / shape
        spread = 1 / (9 * shape)
        cubed = (1 - spread + jnp.sqrt(spread) * jax.random.normal(keys[1], shape.shape)) ** 3
        return count_draws.poisson(keys[2], mean * jnp.where(shape < _LARGE_SHAPE, exact, cubed))
