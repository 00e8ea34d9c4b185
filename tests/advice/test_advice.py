import numpy as np
import pytest
from scipy.signal import lfilter

import jaxband as jb
from tests.helpers import SPACE, assert_at_least, covers
from tests.reference import standard
from tests.reference.standard import GRID, data, exponential, hidden_wave, laplace, normal


def correlated(rng, x):
    return lfilter([1], [1, -0.5], laplace(rng, x))[np.argsort(np.argsort(x))]


def fanning(rng, x):
    return laplace(rng, x) * (0.3 + 1.4 * x)


def diagnoses(errors, noise, sets):
    return [jb.diagnose(*data(seed, noise=errors)[:2], SPACE, noise) for seed in range(sets)]


@pytest.mark.parametrize(
    ("errors", "noise", "name"),
    [
        (hidden_wave, jb.Symmetric(), "lack_of_fit"),
        (correlated, jb.Symmetric(), "serial_correlation"),
        (exponential, jb.Symmetric(), "skew"),
        (fanning, jb.Exchangeable(), "unequal_spread"),
        (laplace, jb.Gaussian(), "heavy_tails"),
    ],
)
def test_wrong_assumptions_are_caught(errors, noise, name):
    found = diagnoses(errors, noise, 100)
    assert np.mean([name in diagnosis.flagged for diagnosis in found]) >= 0.9
    assert "may not hold" in found[0].summary()


@pytest.mark.parametrize(
    ("errors", "noise", "sets"),
    [
        (laplace, jb.Symmetric(), 500),
        (fanning, jb.Symmetric(), 150),
        (lambda rng, x: rng.standard_cauchy(len(x)) / 10, jb.Symmetric(), 150),
        (normal(1e-4), jb.Symmetric(), 150),
        pytest.param(exponential, jb.Exchangeable(), 500, marks=pytest.mark.slow),
        (normal(0.3), jb.Gaussian(), 150),
    ],
)
def test_false_alarms_are_rare(errors, noise, sets):
    quiet = [diagnosis.ok for diagnosis in diagnoses(errors, noise, sets)]
    assert_at_least(quiet, 0.95)
    assert sets < 500 or np.mean(quiet) >= 0.94


def test_a_band_can_be_diagnosed_and_tiny_samples_are_skipped():
    x, y, _ = data(0, noise=hidden_wave)
    assert "lack_of_fit" in jb.diagnose(jb.fit(x, y, SPACE)).flagged
    assert "too few rows" in jb.diagnose(x[:5], y[:5], SPACE).summary()
    assert jb.diagnose(x, 0 * y, SPACE).ok


def test_the_co2_series_is_flagged_at_1_1_cycles_a_year():
    from statsmodels.datasets import co2

    series = co2.load().data["co2"].dropna()
    space = jb.BandLimited(period="0.909y", amplitude=60, center=340, domain=series.index[[0, -1]])
    assert (
        "period of about 182"
        in jb.diagnose(series.index, series, space).findings["lack_of_fit"].advice
    )
    assert jb.suggest_space(series.index, series).cutoff * 365.25 * 86400 > 2


def test_the_suggested_space_holds_the_curve():
    for seed in range(20):
        x, y, curve = data(seed, noise=normal(0.1))
        space = jb.suggest_space(1e3 * x, 50 + 4 * y)
        assert 4 < 1e3 * space.cutoff < 13
        assert np.abs(50 + 4 * curve(GRID) - space.center).max() < space.amplitude < 15
    assert jb.suggest_space([1, 2], [3, 3]).center == 3


def test_designed_inputs_narrow_the_widest_point():
    designed, largest = jb.design_inputs(SPACE, 300), []
    for inputs in (standard.uniform, lambda rng, n: designed):
        bounds = [jb.fit(*data(k, inputs=inputs)[:2], SPACE, key=k)(GRID) for k in range(20)]
        largest.append(np.median([np.max(upper - lower) for lower, upper in bounds]))
    assert largest[1] <= 0.85 * largest[0]
    assert covers(bounds[0], data(0)[2](GRID))


@pytest.mark.parametrize("share", [0.04, 0.1])
def test_rare_events_are_skew_and_nothing_else(share):
    found = []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        x = rng.random(500)
        y = rng.random(500) < share * (1 + 0.5 * np.sin(5 * x))
        found.append(jb.diagnose(x, y, jb.BandLimited(1.5, 0.5, center=0.5)).flagged)
    assert np.mean(["skew" in names for names in found]) >= 0.9
    assert_at_least([set(names) <= {"skew"} for names in found], 0.96)


@pytest.mark.parametrize("noise", [jb.Symmetric(), jb.Bounded(2.0)])
def test_rows_far_outside_the_space_are_named(noise):
    x, y, _ = data(0)
    assert jb.diagnose(x, y, SPACE, noise).far_rows == ()
    y[[7, 90]] = -99.99
    diagnosis = jb.diagnose(x, y, SPACE, noise)
    assert diagnosis.far_rows == (7, 90)
    for text in (diagnosis.summary(), jb.fit(x, y, SPACE).summary()):
        assert "at index 7, 90. If -99.99 marks no value" in " ".join(text.split())


def test_two_clusters_are_said_to_be_too_few():
    x, y, _ = data(0)
    with pytest.warns(jb.BandWarning, match="only 2 cluster"):
        band = jb.fit(x, y, SPACE, jb.Invariant(jb.SignFlips(np.arange(300) % 2)))
    assert "only 2 cluster" in band.summary()
    assert "only 2 cluster" in jb.diagnose(band).summary()


def test_clusters_that_span_the_domain_need_to_be_only_a_few():
    x, y, _ = data(0)
    assert (
        "cluster(s)"
        not in jb.fit(x, y, SPACE, jb.Invariant(jb.SignFlips(np.arange(300) % 14))).summary()
    )


def test_robust_is_advised_where_it_would_help():
    def advised(errors):
        texts = [jb.diagnose(*data(k, noise=errors)[:2], SPACE).summary() for k in range(20)]
        return np.mean(["Robust()" in text for text in texts])

    assert min(map(advised, (standard.cauchy, standard.contaminated, standard.sentinels))) >= 0.95
    assert max(map(advised, (laplace, normal(0.3), standard.fanning, standard.loud_end))) <= 0.05
    assert "Robust()" in jb.fit(*data(0, noise=standard.cauchy)[:2], SPACE).summary()
