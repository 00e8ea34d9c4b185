"""Exact limits on the probability or the rate of a stretch. Proof: docs/proofs/counts.md."""

import math

import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from .._base.count_law import CountLaw
from .._core import loops
from .._core.numerics import epsilon, finite, rounding
from .means import Means
from .stretch_tests import Setting, StretchTest, rounded_up
from .upper_bounds import UpperBounds

_STEPS = 16  # width
_MOST_CELLS = 4096  # width


def _divergence(count: Array, shift: Array) -> Array:
    """shift − count·log(1 + shift/count), which is 0 for an infinite count."""
    usual = (count > 0) & jnp.isfinite(count)
    safe = jnp.where(usual, count, 1)
    whole = shift - jnp.where(usual, safe * jnp.log1p(shift / safe), 0)
    return jnp.where(jnp.isfinite(count), whole, 0)


def excess_count(successes: Array, failures: Array, log_inverse_risk: Array) -> Array:
    """The upper confidence limit for a binomial count's mean, less the observed `successes`.

    It fails with probability at most exp(−log_inverse_risk). For a Poisson count `failures` is
    infinite. For a lower limit, exchange the two.
    """
    harmonic = 1 / (1 / successes + 1 / failures)
    peak = jnp.where(successes > 0, jnp.log(2 * math.pi * harmonic) / 2, 0)

    def too_far(shift: Array) -> Array:
        # The tail is at most a geometric series from its largest term, which Stirling bounds.
        fall = 1 / (1 + shift / successes)
        spare = 1 - fall + fall * (1 + shift) / (failures + 1)
        exponent = (
            _divergence(successes, shift) + _divergence(failures, -shift) + peak + jnp.log(spare)
        )
        return (
            exponent - 16 * epsilon() * (shift + log_inverse_risk) - 8 * epsilon() / spare
            >= log_inverse_risk
        )

    def halve(ends: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        middle = (ends[0] + ends[1]) / 2
        far = too_far(middle)
        return (jnp.where(far, ends[0], middle), jnp.where(far, middle, ends[1])), None

    # Bernstein's inequality gives a start that is valid.
    most = (
        jnp.sqrt(2 * log_inverse_risk * jnp.minimum(successes, failures)) + 2 * log_inverse_risk + 1
    )
    bracket = jnp.ones_like(most), jnp.minimum(most, failures)
    (_, shift), _ = loops.scan(halve, bracket, length=_STEPS)
    return jnp.where(failures > 1, shift, failures * (1 - jnp.exp(-log_inverse_risk)))


class CountTest(StretchTest):
    """Limits for the totals of counts. A row's y is its rate, and its squared weight its size."""

    law: CountLaw

    def most_cells(self, rows: int) -> int:
        return min(rows, _MOST_CELLS)

    def upper_bounds(self, setting: Setting, critical: Array, sign: int) -> UpperBounds:
        rows, cells, stretches, risk = setting
        sums, sum_errors = Means.running(rows, cells, rounded_up(rows, sign))
        totals = stop_gradient(stretches.sums(sums[0][:, :2]) + stretches.sums(sums[1][:, :2]))
        totals = jnp.abs(totals)
        error = 32 * epsilon() * totals + sum_errors[:2]
        # The counts are whole, which undoes the rounding of all but very large ones.
        (least, fewest), (most, highest) = (totals - error).T, (totals + error).T
        fewest, highest = jnp.maximum(jnp.ceil(fewest), 0), jnp.floor(highest)
        if self.law.highest_rate < math.inf:  # Trials are whole too.
            least, most = jnp.ceil(least), jnp.floor(most)
        known = (least > 0) & (stretches.share > 0)
        least, most = jnp.where(known, least, 1), jnp.where(known, most, 1)
        count, size = (highest, least) if sign > 0 else (fewest, most)
        log_inverse_risk = jnp.log(2 / jnp.maximum(risk * stretches.share, 1e-30))
        shift = self.law.margin(count, size, log_inverse_risk, sign) / size
        margin = shift + highest / least - fewest / most + rounding(shift, highest / least)
        margin = jnp.where(known, finite(margin), jnp.inf)
        return Means(
            cells, stretches, jnp.zeros(len(margin)), sums, margin, sum_errors, jnp.zeros(())
        )
