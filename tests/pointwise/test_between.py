"""Where the curve has gone a fraction of the way between two of its own values."""

import numpy as np
import pandas as pd
import pytest

import jaxband as jb
from tests.helpers import observed

N, RNG = 120, np.random.default_rng(0)
X = np.repeat(np.linspace(0, 1, 15), 8)
NOISE = RNG.uniform(-0.02, 0.02, N)
Y, TRUTH = 1 - np.cos(np.pi * X) + NOISE, 1 / 3  # A quarter of the way from 0 to 2.
SMOOTH, CERTAIN = jb.BandLimited(0.5, 2.5, domain=(0, 1)), jb.Bounded(0.02)

BANDS = {
    "kernel": lambda: jb.fit(X, Y, SMOOTH, CERTAIN),
    "no level": lambda: jb.fit(X, Y + 0.3, SMOOTH, jb.Exchangeable()),
    "shape": lambda: jb.fit(X, Y, jb.Shape("increasing"), CERTAIN),
    "linear": lambda: jb.fit(X, Y, jb.Polynomial(5)),
    "replicates": lambda: jb.fit_replicates(X[::8], Y.reshape(15, 8).T),
    "difference": lambda: jb.compare(*(jb.fit(X, y, SMOOTH, CERTAIN) for y in (Y, NOISE))),
    "counts": lambda: jb.fit(
        X, np.round(500 * Y.clip(0, 2)), jb.Shape("increasing"), jb.Binomial(1000)
    ),
}


@pytest.mark.parametrize("name", BANDS)
def test_every_kind_of_band_finds_it(name):
    band = BANDS[name]()
    [(start, end)] = band.crossing(0.25, between=(0, 1))
    assert TRUTH - 0.06 < start < TRUTH < end < TRUTH + 0.06
    np.testing.assert_allclose(band.crossing(0.75, between=(1, 0)), [(start, end)], atol=1e-6)


def test_on_a_cycle():
    band = jb.fit(X, np.cos(2 * np.pi * X) + NOISE, jb.Periodic(1.0, 1, 1.5))
    for each in (band, band.pointwise()):
        found = each.crossing(0.5, between=(3.0, 0.5))
        np.testing.assert_allclose(found, [(0.25, 0.25), (0.75, 0.75)], atol=0.01)


def test_with_dates():
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.round(140 * X), "D")
    band = jb.fit(days, 2 * X + NOISE, jb.Polynomial(1))
    [(start, end)] = band.crossing(0.5, between=("2020-01-01", "2020-01-21"))
    assert start <= np.datetime64("2020-01-11") <= end < start + np.timedelta64(1, "s")


@pytest.mark.parametrize(
    ("level", "between", "message"),
    [
        (50, (0, 1), "from 0 to 1, such as 0.5"),
        (0.5, 1, "must be two inputs"),
        (0.5, (0, 0.5, 1), "must be two inputs"),
        (0.5, ([0, 0.1], 1), "two single inputs"),
        (0.5, (0.5, 0.5), "two different inputs"),
        (0.5, (0, 2), "2, which is outside"),
        (0.5, (np.nan, 1), "nan, which is outside"),
    ],
)
def test_bad_arguments_are_named(level, between, message):
    with pytest.raises(ValueError, match=message):
        BANDS["kernel"]().crossing(level, between=between)


def test_rounding_does_not_break_a_crossing_into_slivers(precision):
    band = jb.fit(X, Y + 10 * NOISE, jb.Polynomial(5))
    assert {len(band.crossing(level)) for level in np.linspace(0.5, 1.5, 9)} == {1}


@pytest.mark.parametrize(("herbicide", "drc"), [("Bentazone", (25, 34)), ("Glyphosate", (49, 75))])
def test_the_ed50_of_two_herbicides(herbicide, drc):
    rows = pd.read_csv(observed("s_alba.csv")).query("Herbicide == @herbicide")
    space = jb.Spline(4, scale=("log", 2.5))
    band = jb.fit(rows.Dose, rows.DryMatter, space, jb.Gaussian()).pointwise()
    [(start, end)] = band.crossing(0.5, between=(0, rows.Dose.max()))
    assert start < np.mean(drc) < end
    assert end - start < 2 * np.ptp(drc)
