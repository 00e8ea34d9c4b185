"""Arrays that carry more than numbers: masks, indexes, units and durations."""

import dataclasses
import datetime as dt

import astropy.units as u
import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
from astropy.table import Column
from astropy.utils.masked import Masked

import jaxband as jb
from jaxband._base.space import box_of
from tests.helpers import SPACE, covers, unbounded
from tests.reference.standard import GRID, data

X, Y, CURVE = data(0)
HOURS = jb.BandLimited(0.2, 1.5, (0, 24))


def test_series_with_different_indexes_draw_a_warning():
    frame = pd.DataFrame({"x": X, "y": Y, "label": np.arange(300) // 2})
    shuffled, band = frame.sample(frac=1, random_state=0), jb.fit(frame.x, frame.y, SPACE)
    for call in (
        lambda: jb.fit(frame.x, shuffled.y, SPACE),
        lambda: jb.fit(frame.x, frame.y, SPACE, jb.Invariant(jb.SignFlips(shuffled.label))),
        lambda: jb.diagnose(frame[["x"]], shuffled.y, SPACE),
        lambda: jb.suggest_space(frame.x, shuffled.y),
        lambda: jb.sps(frame[["x"]], shuffled.y),
        lambda: band.violation(frame.x, shuffled.y),
        lambda: band.difference(frame.x, shuffled.x),
    ):
        with pytest.warns(jb.BandWarning, match="different indexes") as caught:
            call()
        assert caught[0].filename == __file__
    assert jb.fit(shuffled.x, shuffled.y, SPACE).ok


def test_hidden_values_are_never_used():
    times = np.datetime64("2024-01-01") + (X * 86400).astype("m8[s]")
    dated = jb.BandLimited(period="5h", domain=("2024-01-01", "2024-01-02"))
    for x, space in [
        (np.ma.array(times, mask=X > 0.9), dated),
        (Masked(X, mask=X > 0.9), SPACE),
        ([np.ma.array([value], mask=value > 0.9) for value in X], SPACE),
        (Masked(24 * X * u.h, mask=X > 0.9), dataclasses.replace(HOURS, domain=[0, 1] * u.d)),
    ]:
        with pytest.raises(ValueError, match=r"x has NaN.*masked"):
            jb.fit(x, Y, space)
    with pytest.raises(ValueError, match="none missing"):
        jb.SignFlips(np.ma.array([1, 2], mask=[0, 1]))
    assert unbounded(jb.fit(X, Y, SPACE)(np.ma.array([0.5], mask=True)))


def test_one_instant_has_one_band_in_every_unit(tmp_path):
    expected = jb.fit(24 * X, Y, HOURS)(24 * GRID)
    measured = jb.BandLimited(0.2, 1.5, (0 * u.h, 1 * u.d))
    with pytest.warns(jb.BandWarning, match="space is read in h"):
        adopted = jb.fit(24 * X * u.h, Y, HOURS)
    adopted.save(tmp_path / "band")
    for band in (
        adopted,
        jb.load(tmp_path / "band"),
        jb.fit(X * u.d, Y, dataclasses.replace(measured, center=0.0)),
        jb.fit(Column(1440 * X, unit="min"), Y, measured),
    ):
        for query in (24 * GRID, 24 * GRID * u.h, GRID * u.d):
            np.testing.assert_allclose(band(query), expected, atol=1e-8)
        with pytest.raises(ValueError, match="in m, which cannot be converted"):
            band(1 * u.m)
    assert box_of(jb.suggest_space(X * u.d, Y)).unit == "d"


def test_a_unit_that_cannot_be_kept_draws_a_warning():
    with pytest.warns(jb.BandWarning, match="y is in mV"):
        band = jb.fit(X, Y * u.mV, SPACE)
    with pytest.warns(jb.BandWarning, match="x is in d"):
        band(0.5 * u.d)


def test_durations_of_every_kind_give_one_band(tmp_path):
    seconds = np.round(X * 86400)
    expected = jb.fit(seconds, Y, jb.BandLimited(1 / 18000, 1.5, (0, 86400)))(seconds)
    elapsed = seconds.astype("m8[s]")
    for domain in [("0s", "1d"), (dt.timedelta(0), np.timedelta64(24, "h"))]:
        space = jb.BandLimited(period="5h", amplitude=1.5, domain=domain)
        for x in (
            *(elapsed, elapsed.astype("m8[ns]"), elapsed.tolist(), seconds * u.s),
            *(pd.Series(elapsed), pl.Series(elapsed.astype("m8[ms]"))),
        ):
            band = jb.fit(x, Y, space)
            np.testing.assert_allclose(band(x), expected, atol=1e-9)
    band.save(tmp_path / "band")
    assert jb.load(tmp_path / "band").space == space
    assert "[0s, 24h]" in band.summary()
    assert band.maximum().intervals()[0][0].dtype.kind == "m"
    assert covers(band("12h"), CURVE(0.5))
    with pytest.raises(ValueError, match="give it as durations"):
        jb.fit(elapsed, Y, HOURS)
    with pytest.raises(ValueError, match="holds dates but"):
        band(np.datetime64("1970-01-01T05"))


def test_the_estimate_is_nan_at_nan_and_warns_outside_the_domain():
    band = jb.fit(X, Y, SPACE)
    assert np.isnan(band.estimate([np.nan, 0.5])).tolist() == [True, False]
    assert np.isnan(jax.jit(band.estimate)(np.nan))
    with pytest.warns(jb.BandWarning, match=r"2 point\(s\) outside the domain"):
        np.testing.assert_array_equal(band.estimate([-np.inf, 7]), band.estimate([0, 1]))


def test_update_adopts_the_unit_of_x():
    from astropy.units import cm, m

    empty = jb.sequential(jb.BandLimited(0.01, domain=(0, 100)), jb.Noiseless())
    with pytest.warns(jb.BandWarning, match="read in m"):
        band = empty.update(50 * m, 0.0)
    band = band.update(80 * cm, 0.5)
    np.testing.assert_allclose([band(0.8), band(80 * cm)], 0.5, atol=1e-6)
