"""The entry point: input forms, bad input, and the result's plain behaviour."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxband as jb
from jaxband._base.space import box_of
from tests.helpers import SPACE, covers, output, python, unbounded, width
from tests.reference.standard import GRID, data, gapped, normal

X, Y, CURVE = data(0)
jitted_fit = jax.jit(lambda x, y, space=SPACE: jb.fit(x, y, space))


def changed(array, value):
    return np.where(np.arange(300) == 7, value, array)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": changed(Y, np.nan)}, "y has NaN or inf.*index 7"),
        ({"y": np.ma.array(Y, mask=Y > 0)}, "y has NaN"),
        ({"x": jnp.asarray(changed(X, np.inf))}, "x has NaN or inf"),
        ({"x": changed(X, 1.5)}, "outside the domain.*1.5 at index 7: widen"),
        ({"y": Y[:-1]}, "x has 300 rows but y has 299"),
        ({"x": [], "y": []}, "empty"),
        ({"x": np.ones((300, 2))}, r"x must have shape \(n,\)"),
        ({"x": 0.5, "y": 1.0}, "x must have shape"),
        ({"y": Y + 1j}, "y must hold real numbers"),
        ({"x": ["a"] * 300}, "x holds .*not a date"),
        ({"confidence": 95}, "confidence must lie strictly between"),
        ({"confidence": 0.999, "m": 200}, "m ≥ 1000"),
        ({"confidence": 1 - 1e-12}, "limit"),
        ({"m": 2.5}, "m must be an integer"),
        ({"key": "seed"}, "key must be"),
        ({"space": 30}, "space must be"),
        ({"noise": jb.Symmetric}, "noise must be an object"),
        ({"method": jb.Refined(d=301)}, "lower d"),
        ({"method": jb.Refined(alpha=0.05)}, "alpha must be below"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        jb.fit(**{"x": X, "y": Y, "space": SPACE} | arguments)


@pytest.mark.parametrize(
    ("x", "y", "space", "status"),
    [
        (X, changed(Y, np.nan), SPACE, jb.Status.INVALID_DATA),
        (changed(X, np.inf), Y, SPACE, jb.Status.INVALID_DATA),
        (changed(X, 1.5), Y, SPACE, jb.Status.OUTSIDE_DOMAIN),
        (X, Y + 50, SPACE, jb.Status.CONTRADICTION),
        (X, Y, jax.tree.map(lambda value: -value, SPACE), jb.Status.INVALID_SETTING),
        (X, Y, jax.tree.map(lambda value: 2 * value, SPACE), jb.Status.INVALID_SETTING),
    ],
)
def test_bad_traced_data_set_the_status(x, y, space, status):
    band = jitted_fit(x, y, space)
    assert band.status is status
    assert not band.ok
    assert unbounded(band(GRID))
    assert np.isfinite(band.estimate(GRID)).all()
    assert status.name in band.summary()


@pytest.mark.parametrize("method", [jb.Direct(), jb.Refined()])
def test_contradicting_data_warn(method, precision):
    for y in (Y + 5e4, Y / 10 + 1.5):
        with pytest.warns(jb.BandWarning, match="contradict"):
            assert unbounded(jb.fit(X, y, SPACE, method=method)(GRID))


def test_queries_take_any_shape(precision):
    band = jb.fit(X, Y, SPACE)
    for query in (0.5, [], np.zeros((2, 0)), np.full((2, 3, 1), 0.5), [0, 1]):
        lower, upper = band(query)
        assert lower.shape == upper.shape == band.estimate(query).shape == np.shape(query)
        assert lower.dtype == precision
    assert unbounded(band([-0.01, 1.01, np.nan, np.inf]))
    assert covers(band(GRID), band.estimate(GRID))
    assert np.abs(band.estimate(GRID) - CURVE(GRID)).mean() < 0.1
    np.testing.assert_allclose(np.array(band(np.tile(GRID, 9)))[:, -201:], band(GRID), atol=1e-5)


def test_input_forms_agree(precision):
    expected = jb.fit(X, Y, SPACE, key=3)(GRID)
    for x, y, key in [
        (X.tolist(), Y.tolist(), np.int64(3)),
        (X[:, None], Y[:, None], jax.random.key(3)),
        (pd.Series(X), pd.DataFrame({"y": Y}), jax.random.PRNGKey(3)),
        (pl.Series(X), pl.Series(Y), jnp.array(3)),
    ]:
        np.testing.assert_array_equal(jb.fit(x, y, SPACE, key=key)(GRID), expected)
    assert not np.array_equal(jb.fit(X, Y, SPACE, key=4)(GRID), expected)


def test_awkward_data(precision):
    assert covers(jb.fit(X, np.zeros(300, int), SPACE)(GRID), 0.0)
    assert covers(jb.fit(X > 0.5, np.zeros(300, int), SPACE)(GRID), 0.0)
    for inputs in (
        lambda rng, n: rng.integers(0, 25, n) / 24,
        lambda rng, n: np.full(n, 0.5),
        gapped,
    ):
        x, y, curve = data(1, inputs=inputs)
        band = jb.fit(x, y, SPACE)
        assert covers(band(GRID), curve(GRID))
        assert covers(band(x), curve(x))
    for outlier in (1e6, 1e30):
        bounds = jb.fit(X, changed(Y, outlier), SPACE)(GRID)
        assert covers(bounds, CURVE(GRID))


@pytest.mark.parametrize("sd", [0.25, 1e-6, 0])
def test_large_offsets_in_x_and_y(sd, precision):
    start = 1_700_000_000
    space = jb.PaleyWiener(30 / 3600, 360.0, domain=(start, start + 3600), center=5e4)
    for seed in range(10):
        x, y, curve = data(seed, 300, normal(sd), lambda rng, n: rng.integers(0, 3601, n) / 3600)
        seconds = start + np.round(3600 * x).astype(int)
        for values in (5e4 + y, np.float32(5e4 + y)):
            bounds = jb.fit(seconds, values, space, confidence=0.99)(start + 3600 * GRID)
            assert covers(bounds, 5e4 + curve(GRID))
            assert width(bounds) < 2.5 * sd + 0.1


def test_integer_seconds_on_the_device_keep_their_digits():
    seconds, space = 1_700_000_000 + np.arange(9), jb.BandLimited(0.1, domain=(1.7e9, 1.7e9 + 8))
    with jax.enable_x64(False):
        unit, error = jax.jit(box_of(space).locate)(jnp.asarray(seconds)[:, None])
    np.testing.assert_array_equal(unit[:, 0], np.linspace(-1, 1, 9))
    assert error < 3e-7


def test_constant_y():
    band = jb.fit(X, np.full(300, 0.7), jb.BandLimited(4.8, 1.5))
    assert covers(band(GRID), 0.7)
    assert width(band(GRID)) < 1e-3


@pytest.mark.parametrize("noise", [jb.Symmetric(), jb.Exchangeable(), jb.Gaussian()])
def test_too_little_data_gives_the_spaces_own_bounds(noise):
    band = jb.fit([0.5], [0.2], SPACE, noise)
    np.testing.assert_allclose(band(GRID), np.outer([-1, 1], np.ones(201)))
    assert "too few rows per degree of freedom" in band.summary()


@pytest.mark.parametrize(
    ("confidence", "m", "attained", "used"),
    [
        (0.95, None, 0.955, 200),
        (0.9, 30, 0.9, 30),
        (0.9999, None, 0.9999, 10_000),
        (1e-9, 7, 2 / 7, 7),
    ],
)
def test_the_level_is_rounded_toward_more_coverage(confidence, m, attained, used):
    band = jax.eval_shape(lambda: jb.fit(X, Y, SPACE, confidence=confidence, m=m))
    assert (band.confidence, band.m) == (pytest.approx(attained), used)


def test_the_summary_states_the_guarantee_and_names_a_gap():
    text = " ".join(jb.fit(*data(0, inputs=gapped)[:2], SPACE).summary().split())
    for phrase in ("at least 95.5%", "symmetric about zero", "above 30", "gap in x from 0.3"):
        assert phrase in text
    assert "gap" not in jb.fit(X, Y, SPACE).summary()


def test_dates_of_every_kind_give_one_band():
    times = pd.Timestamp("2024-03-29", tz="UTC") + pd.to_timedelta(np.round(X * 3e5), "s")
    space = jb.BandLimited(
        period="17h", amplitude=1.5, domain=("2024-03-29", "2024-04-02T02:00+02:00")
    )
    expected = jb.fit(times, Y, space)(times)
    assert covers(expected, CURVE(X))
    local = pd.Series(times.tz_convert("Europe/Budapest"))
    for x in (
        local,
        times.tz_localize(None).to_numpy(),
        [t.isoformat() for t in local],
        pl.from_pandas(local),
        list(local),
    ):
        np.testing.assert_array_equal(jb.fit(x, Y, space)(x), expected)
    with pytest.raises(ValueError, match="x has NaN"):
        jb.fit(local.mask(X > 0.9), Y, space)
    with pytest.raises(ValueError, match="domain does not"):
        jb.fit(times, Y, SPACE)


def test_calendar_integers_draw_a_warning():
    days = pd.date_range("1990-01-01", periods=300).strftime("%Y%m%d").astype(int)
    with pytest.warns(jb.BandWarning, match="YYYYMMDD"):
        jb.fit(days, Y, jb.BandLimited(1e-3, 2.0, (days[0], days[-1])), jb.SubGaussian(2.0))


def test_importing_changes_no_setting_and_warns_of_nothing():
    code = (
        "import jax; before = dict(jax.config.values)\n"
        "from jaxband import *; import jaxband.sklearn, jaxband.simulate\n"
        "print([name for name, value in before.items() if jax.config.values[name] != value])"
    )
    assert output(python("-W", "error", "-c", code)) == "[]\n"
