"""The interval for one question about counts, in a space with features.

A simultaneous band at a small share of the risk limits the counts' variances. The rest of the risk
goes to the question. Proof: docs/proofs/pointwise.md, "Counts".
"""

from fractions import Fraction

import jax.numpy as jnp
from jax import Array

from .._base.count_law import CountLaw
from .._core import loops
from .._core.fields import expect
from .._core.numerics import Bounds
from .._core.stages import in_full, stage
from .._kernel.features.base import Nodes
from .._kernel.sample import Sample
from .._kernel.sets.counts import CountSettings, CountSums, fit_counts
from .draws import DrawnTest, Questions, QuestionTest
from .known_tails import at_ridge

SHARE_FOR_RATES = Fraction(1, 20)  # width
_ROUNDS = 3  # width
"""The steps in the search for the best exponential tilt."""


class CountTest(QuestionTest):
    """A ridge fit, with Chernoff's bound on its noise at each question."""

    fit: DrawnTest  # its interval allows for the bias alone
    law: CountLaw
    directions: Array  # φ times this is the direction of the fit's noise, as in `CountSums`
    steps: Array
    sizes: Array
    rates: Bounds  # at each row
    log_inverse_risk: Array  # for each side of the interval

    @property
    def width(self) -> int:
        return 16 * min(len(self.sizes), 512)

    def _quantiles(self, phi: Array, sharpened: bool) -> Array:
        """The upper quantiles of the noise and of its negative, shape (2, questions)."""
        sums = CountSums.of(self.law, self.steps, self.sizes, phi @ self.directions)

        def improve(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
            found, tilt = sums.quantiles(self.rates, self.log_inverse_risk, carry[1], sharpened)
            return (jnp.fmin(carry[0], found), tilt), None

        ones = jnp.ones((2, len(phi)))
        return loops.scan(improve, (jnp.inf * ones, ones), length=_ROUNDS)[0][0]

    def bounds(self, questions: Questions, members: Array) -> Bounds:
        # Chernoff's own bound is subadditive in the question, and the sharpened one need not be.
        moved = questions.variation(lambda phi: self._quantiles(phi, False).max(axis=0))
        noise = self._quantiles(questions.phi, moved is None) + (0 if moved is None else moved)
        lower, upper = self.fit.bounds(questions, members)
        return lower - noise[0], upper + noise[1]

    def check(self) -> None:
        self.fit.check()
        rows = {len(each) for each in (self.steps, self.sizes, *self.rates)}
        expect(len(rows) == 1, "arrays whose sizes agree")


@stage(in_full)
def count_test(
    sample: Sample,
    nodes: Nodes,
    settings: CountSettings,
    log_inverse_risk: Array,
    *,
    cells: tuple[int, ...],
) -> CountTest:
    """`settings` are for the simultaneous band, and the other risk for one side of a question."""
    _, regression, fit, sums, rates = fit_counts(sample, nodes, settings, cells)
    centre = DrawnTest((at_ridge(regression, fit),), 1)
    directions = fit.inverse @ fit.shrink.T
    return CountTest(centre, sums.law, directions, sums.steps, sums.sizes, rates, log_inverse_risk)
