"""Pointwise bands of replicates, against SciPy's tests of the runs' own answers."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxband as jb
from tests.helpers import assert_at_least, assert_exactly, covers

X, RNG = np.linspace(1, 5, 9), np.random.default_rng(0)


def walks(rng, runs):
    return np.sqrt(X) + rng.normal(0, 0.1, (runs, len(X))).cumsum(axis=1)


A, B = walks(RNG, 8), walks(RNG, 8)
QUESTIONS = {
    "value": (lambda band: band(2.2), lambda y: 0.6 * y[:, 2] + 0.4 * y[:, 3]),
    "difference": (lambda band: band.difference(5, 2), lambda y: y[:, 8] - y[:, 2]),
    "derivative": (lambda band: band.derivative(2.2), lambda y: 2 * (y[:, 3] - y[:, 2])),
    "integral": (lambda band: band.integral(1, 5), lambda y: np.trapezoid(y, X)),
}


def assert_inverts(bounds, p_value, risk):
    """The test accepts just inside each bound, and rejects just outside."""
    for bound, outward in zip(map(float, bounds), (-1e-7, 1e-7), strict=True):
        assert p_value(bound + outward) <= risk + 1e-12 < p_value(bound - outward)


@pytest.mark.first
def test_one_group_inverts_the_exact_sign_flip_test():
    band = jb.fit_replicates(X, A).pointwise()
    for ask, of_runs in QUESTIONS.values():

        def p_value(centre, numbers=of_runs(A)):  # noqa: B008
            options = {"permutation_type": "samples", "n_resamples": np.inf}
            return stats.permutation_test([numbers - centre], np.mean, **options).pvalue

        assert_inverts(ask(band), p_value, 1 - band.confidence)


def test_two_groups_invert_the_exact_permutation_test():
    first, second = (jb.fit_replicates(X, y, jb.Gaussian()) for y in (A[:5], B[:5]))
    band, (ask, of_runs) = jb.compare(first.pointwise(), second), QUESTIONS["integral"]

    def p_value(shift):
        def statistic(a, b, axis):
            return abs(a.mean(axis) - b.mean(axis))

        groups = of_runs(A[:5]) - shift, of_runs(B[:5])
        return stats.permutation_test(groups, statistic, alternative="greater").pvalue

    assert band.m == 252
    assert_inverts(ask(band), p_value, 1 - band.confidence)


def test_gaussian_runs_give_students_intervals():
    band = jb.fit_replicates(X, A, jb.Gaussian()).pointwise()
    for ask, of_runs in QUESTIONS.values():
        np.testing.assert_allclose(
            ask(band), stats.ttest_1samp(of_runs(A), 0).confidence_interval()
        )
    assert "jointly Gaussian" in band.summary()
    few = (jb.fit_replicates(X, y, jb.Gaussian()) for y in (A[:2], B[:3]))
    ask, of_runs = QUESTIONS["difference"]
    expected = stats.ttest_ind(of_runs(A[:2]), of_runs(B[:3])).confidence_interval()
    np.testing.assert_allclose(ask(jb.compare(*few).pointwise()), expected)


def test_a_slope_at_a_knot_holds_both_sides():
    band = jb.fit_replicates(X, A, jb.Gaussian()).pointwise()
    lower, upper = band.derivative(np.array([1.9, 2.0, 2.1]))
    assert (lower[1], upper[1]) == (min(lower[::2]), max(upper[::2]))


def test_an_area_on_a_log_axis():
    band = jb.fit_replicates(10**X, A, jb.Gaussian(), scale="log").pointwise()
    x = np.geomspace(10, 1e5, 40_001)
    areas = [np.trapezoid(np.interp(np.log10(x), X, run), x) for run in A]
    expected, found = stats.ttest_1samp(areas, 0).confidence_interval(), band.integral(10, 1e5)
    assert found[0] < expected[0] < expected[1] < found[1]
    assert found[1] - found[0] < 1.05 * (expected[1] - expected[0])


def test_a_quantile_at_a_knot_is_the_sign_tests_interval():
    y = walks(np.random.default_rng(1), 30)
    whole = jb.fit_replicates(X, y, jb.Quantile())
    expected = stats.quantile_test(y[:, 4]).confidence_interval()
    np.testing.assert_allclose(whole.pointwise()(3.0), expected)
    np.testing.assert_array_equal(whole.pointwise().integral(1, 5), whole.integral(1, 5))
    assert "An integral gets the simultaneous answer" in " ".join(
        whole.pointwise().summary().split()
    )


def test_missing_values():
    y = walks(np.random.default_rng(2), 8)
    y[:2, 6:] = y[np.arange(8), np.arange(8) % 4] = np.nan
    whole = jb.fit_replicates(X, y, jb.Gaussian())
    expected = stats.ttest_1samp(y[2:, 7] - y[2:, 5], 0).confidence_interval()
    np.testing.assert_allclose(whole.pointwise().difference(4.5, 3.5), expected)
    # No run is complete, so the area and the crossing are the simultaneous ones.
    np.testing.assert_array_equal(whole.pointwise().integral(1, 5), whole.integral(1, 5))
    np.testing.assert_allclose(whole.pointwise().crossing(1.8), whole.crossing(1.8), atol=1e-6)


@pytest.mark.parametrize("shift", [True, False])
def test_one_complete_group_does_not_stand_in_for_the_other(shift):
    holed = A.copy()
    holed[np.arange(8), np.arange(8)] = np.nan
    gap = jb.compare(jb.fit_replicates(X, holed), jb.fit_replicates(X, B), shift=shift)
    assert covers(gap.integral(1, 5), 0)
    np.testing.assert_array_equal(gap.pointwise().integral(1, 5), gap.integral(1, 5))


def test_a_crossing_ends_where_the_interval_leaves_the_level():
    band = jb.fit_replicates(X, A, jb.Gaussian()).pointwise()
    [(start, end)] = band.crossing(1.6)
    np.testing.assert_allclose([band(start)[1], band(end)[0]], 1.6, atol=1e-7)
    [(start, end)] = band.crossing(0.25, between=(1, 5))
    for x, side in ((start, 1), (end, 0)):
        numbers = [np.interp(x, X, run) - 0.75 * run[0] - 0.25 * run[-1] for run in A]
        assert stats.ttest_1samp(numbers, 0).confidence_interval()[side] == pytest.approx(
            0, abs=1e-6
        )


@pytest.mark.parametrize("confidence", [0.5, 0.95])
def test_the_area_is_covered_exactly_and_near_students_width(confidence):
    def area(y, key):
        band = jb.fit_replicates(X, y, confidence=confidence, key=key)
        return band.pointwise(key=key).integral(1, 5)

    y = walks(np.random.default_rng(3), 15 * 2000).reshape(2000, 15, -1)
    lower, upper = jax.jit(jax.vmap(area))(y, np.arange(2000))
    truth, areas = np.trapezoid(np.sqrt(X), X), np.trapezoid(y, X)
    hits = (lower <= truth) & (truth <= upper)
    assert_at_least(hits, confidence)
    assert np.mean(hits) < confidence + 0.04
    usual = stats.ttest_1samp(areas, 0, axis=1).confidence_interval(confidence)
    assert np.mean((upper - lower) / (usual.high - usual.low)) <= 1.15


@pytest.mark.parametrize("shift", [True, False])
def test_two_groups_of_unequal_size_are_covered(shift):
    """Under a shift the runs are skewed, and otherwise the groups differ in spread."""
    rng, hits = np.random.default_rng(4), []
    for key in range(200):
        one, other = rng.exponential(size=(7, 9)), rng.exponential(size=(16, 9))
        if not shift:
            one, other = 9 * rng.standard_t(2, (7, 9)), rng.normal(size=(16, 9))
        groups = (jb.fit_replicates(X, y, confidence=0.5) for y in (one + X, other))
        gap = jb.compare(*groups, shift=shift, key=key).pointwise(key=key)
        hits.append(covers(gap.difference(4, 2), 2))
    assert_exactly(hits, 0.5)


def test_the_gradient_is_that_of_central_differences():
    def upper(y):
        return jb.fit_replicates(X, y).pointwise().integral(1, 4)[1]

    step = 1e-7 * B
    found = np.sum(jax.jit(jax.grad(upper))(A) * step)
    np.testing.assert_allclose(found, (upper(A + step) - upper(A - step)) / 2, rtol=1e-4)
