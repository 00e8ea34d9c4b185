"""The diagnostics that need no residuals, the one that needs the band, and unused weights."""

import numpy as np
import pytest
from scipy.stats import bartlett

import jaxband as jb
from jaxband._tools import neighbours
from tests.helpers import SPACE, assert_at_least
from tests.reference import standard

RISING, DOSES = jb.Shape("increasing"), np.repeat(np.linspace(0, 1, 8), 4)


def flags_of_assays(x, fold, sets=200, step=False):
    rng, curve = np.random.default_rng(0), 1 / (1 + np.exp(5 - 10 * x))
    sd, curve = 0.02 * (1 + (fold - 1) * curve), curve + 5 * step * (x > 0.31)
    found = (jb.diagnose(x, rng.normal(curve, sd), RISING, jb.Gaussian()) for _ in range(sets))
    return np.array([each.findings["unequal_spread"].flagged for each in found])


@pytest.mark.parametrize("x", [DOSES, np.linspace(0, 1, 150)], ids=["repeats", "distinct"])
def test_a_shape_with_gaussian_noise_is_tested_for_unequal_spread(x):
    assert flags_of_assays(x, 10).mean() >= 0.9
    assert_at_least(~flags_of_assays(x, 1), 0.97)
    assert_at_least(~flags_of_assays(x, 1, step=True), 0.97)


def test_the_test_of_spread_is_bartletts():
    x, y = np.repeat([0.0, 1, 2], 9), np.random.default_rng(0).normal(size=27) * np.arange(27)
    p_value, _ = neighbours.unequal_spread(x[:, None], y, np.ones(27))
    assert p_value == pytest.approx(bartlett(*y.reshape(3, 9)).pvalue)


def test_weights_that_match_the_spread_pass_its_test():
    sd = 0.01 + DOSES
    y = np.random.default_rng(0).normal(DOSES, sd)
    assert "unequal_spread" in jb.diagnose(DOSES, y, RISING, jb.Gaussian()).flagged
    assert jb.diagnose(DOSES, y, RISING, jb.Gaussian(), weights=sd**-2).ok


@pytest.mark.parametrize("space", [jb.BandLimited(1.0, 2.0), jb.Spline(3), RISING])
def test_rows_sorted_within_tied_x_do_not_look_correlated(space):
    rng, x, found = np.random.default_rng(0), np.repeat(np.linspace(0, 1, 20), 15), []
    for _ in range(40):
        y = np.sort(rng.normal(x, 0.3).reshape(20, 15)).ravel()
        found.append(jb.diagnose(x, y, space))
    assert_at_least([each.ok and not each.notes for each in found], 0.95)


def misses_a_feature(errors, height, key):
    x, y, _ = standard.data(key, noise=errors)
    band = jb.fit(x, y + height * np.exp(-(((x - 0.4) / 0.012) ** 2)), SPACE, key=key)
    return jb.diagnose(band).findings["missed_feature"]


@pytest.mark.parametrize("errors", [standard.laplace, standard.cauchy, standard.loud_end])
def test_noise_alone_leaves_no_run_of_rows_far_outside(errors):
    assert_at_least([not misses_a_feature(errors, 0, key).flagged for key in range(25)], 0.99)


@pytest.mark.parametrize(("height", "side"), [(4, "above"), (-4, "below")])
def test_a_narrow_peak_is_a_failed_diagnostic(height, side):
    found = misses_a_feature(standard.normal(0.1), height, 0)
    assert found.flagged
    assert f"lie {side} the band" in found.advice


def test_the_summary_names_the_tests_that_ran():
    x, y, _ = standard.data(0)
    text = " ".join(jb.diagnose(jb.fit(x, y, SPACE)).summary().split())
    assert "failed (lack of fit, serial correlation, skew, missed feature)" in text
    assert "No diagnostic test ran" in jb.diagnose(x, y, SPACE, jb.Bounded(9.0)).summary()


@pytest.mark.parametrize("noise", [jb.Symmetric(), jb.Quantile(0.5), jb.Noiseless()])
def test_weights_that_have_no_effect_warn_and_are_not_reported(noise):
    x = np.linspace(0, 1, 200)
    with pytest.warns(jb.BandWarning, match="no effect.*no sampling weights"):
        band = jb.fit(x, x, RISING, noise, weights=1 + x)
    plain = jb.fit(x, x, RISING, noise, weights=np.full(200, 2.0))
    np.testing.assert_array_equal(band(x), plain(x))
    assert "weight" not in band.summary()


@pytest.mark.parametrize("size", [1e-4, 400.0])
def test_the_advised_std_bound_is_that_of_the_weighted_noise(size):
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 1000)
    weights, errors = size * rng.uniform(0.5, 2, 1000), (rng.exponential(0.1, 1000) - 0.1)
    y = np.sin(3 * x) + errors * np.sqrt(size / weights)
    advice = jb.diagnose(x, y, SPACE, weights=weights).findings["skew"].advice
    assert "times the root of its weight" in advice
    assert float(advice.split()[-1].rstrip(".")) == pytest.approx(0.1 * size**0.5, rel=0.15)
