"""Random counts, against SciPy's distribution functions."""

import jax
import numpy as np
import pytest
from scipy import stats

from jaxband._core.numerics import working
from jaxband._model import count_draws

pytestmark = [pytest.mark.first, pytest.mark.usefixtures("precision")]

LEVELS = (np.arange(20_000) + 0.5) / 20_000
poisson, binomial = jax.jit(count_draws.poisson_quantile), jax.jit(count_draws.binomial_quantile)


def assert_are_quantiles(counts, law):
    """To 1e-4 in probability, once the precision's own rounding of a large count is allowed."""
    slack = np.floor(2 * np.finfo(counts.dtype).eps * law.mean())
    counts = np.asarray(counts, float)
    assert np.all(law.cdf(counts + slack) >= LEVELS - 1e-4)
    assert np.all(law.cdf(counts - slack - 1) <= LEVELS + 1e-4)


@pytest.mark.parametrize("mean", [0, 1e-3, 0.7, 12, 49.9, 50, 300.5, 1e5, 1e8, 1e11])
def test_poisson_counts(mean):
    counts = poisson(working(stats.norm.ppf(LEVELS)), working(mean))
    assert_are_quantiles(counts, stats.poisson(mean))


@pytest.mark.parametrize("trials", [0, 1, 7, 199, 200, 1000, 2**20, 2**30])
def test_binomial_counts(trials):
    for chance in working(np.array([0, 1e-8, 1e-4, 0.06, 0.3, 0.5, 0.9, 1])):
        counts = binomial(working(stats.norm.ppf(LEVELS)), working(trials), working(chance))
        assert_are_quantiles(counts, stats.binom(trials, float(chance)))


def test_an_extreme_score_gives_a_plausible_count():
    scores = working(np.resize([-5.5, 5.5], len(LEVELS)))
    assert set(np.asarray(poisson(scores, working(1.0))).tolist()) <= {0, 9, 10, 11}
    assert set(np.asarray(binomial(scores, working(3.0), working(0.3))).tolist()) == {0, 3}
