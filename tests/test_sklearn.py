import pickle

import jax
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

import jaxband as jb
from jaxband.sklearn import BandRegressor
from tests.helpers import SPACE
from tests.reference.standard import GRID, data

INAPPLICABLE = {
    "check_regressors_train": "it asks for a good fit to 10 features, and a band takes at most 3",
    "check_sample_weight_equivalence_on_dense_data": "a weight is a precision, not a count of rows",
}


@parametrize_with_checks(
    [BandRegressor(jb.BandLimited(1e-3, 1e3, (-200, 200)), jb.SubGaussian(300.0), columns=[0])],
    expected_failed_checks=lambda _: INAPPLICABLE,
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_pipeline_with_frames_in_float64_while_jax_is_in_float32():
    x, y, _ = data(0)
    expected = np.column_stack(jb.fit(x, y, SPACE)(GRID))
    frame, queries = (pd.DataFrame({"other": 0.0, "dose": 2 * values}) for values in (x, GRID))
    with jax.enable_x64(False):
        halve = FunctionTransformer(lambda frame: frame / 2)
        model = clone(make_pipeline(halve, BandRegressor(SPACE, columns=["dose"]))).fit(frame, y)
        regressor = pickle.loads(pickle.dumps(model[-1]))
        np.testing.assert_array_equal(
            regressor.predict_interval(model[:-1].transform(queries)), expected
        )
        assert model.predict(queries).dtype == np.float64
        assert model.score(frame, y) > 0.3
        assert not jax.config.jax_enable_x64


def test_without_a_space_it_warns_and_several_columns_need_a_choice():
    x, y, _ = data(0)
    with pytest.warns(jb.BandWarning, match="does not cover"):
        assert BandRegressor().fit(x[:, None], y).score(x[:, None], y) > 0.3
    with pytest.raises(ValueError, match="set columns"):
        BandRegressor().fit(np.ones((5, 2)), np.ones(5))


def test_masked_values_are_refused():
    x, y, _ = data(0)
    for X, target in (
        (np.ma.masked_greater(x[:, None], 0.9), y),
        (x[:, None], np.ma.masked_less(y, 0)),
    ):
        with pytest.raises(ValueError, match="masked values"):
            BandRegressor(SPACE).fit(X, target)
    table = np.ma.array(np.column_stack([x, x]), mask=[[False, True]] * 300)
    assert BandRegressor(SPACE, columns=[0]).fit(table, y).score(table, y) > 0.3


def test_dates_mean_the_same_in_every_resolution():
    x, y, _ = data(0)
    times = np.datetime64("1970-01-01") + (x * 86400).astype("m8[s]")[:, None]
    dated = jb.BandLimited(period="5h", amplitude=1.5, domain=("1970-01-01", "1970-01-02"))
    expected = jb.fit(times, y, dated).estimate(times[:, 0])
    with pytest.warns(jb.BandWarning, match="count its ticks"):
        ticking = BandRegressor(jb.BandLimited(1 / 18000, 1.5, (0, 86400))).fit(times, y)
    for model in (BandRegressor(dated).fit(times, y), ticking):
        np.testing.assert_allclose(model.predict(times.astype("M8[us]")), expected, atol=1e-6)
    frame = pd.DataFrame({"t": pd.to_datetime(times[:, 0], utc=True).tz_convert("Asia/Tokyo")})
    for table in (frame, pa.table(frame)):
        np.testing.assert_allclose(BandRegressor(dated).fit(table, y).predict(table), expected)


def test_columns_that_are_left_out_may_hold_anything():
    x, y, _ = data(0)
    frame = pd.DataFrame({"site": "north", "dose": x, "note": np.nan})
    expected = jb.fit(x, y, SPACE).estimate(x)
    for X, columns in (
        (frame, "dose"),
        (frame.to_numpy(), [1]),
        (frame.to_numpy().tolist(), [-2]),
        (pl.from_pandas(frame), ["dose"]),
        (pa.table(frame), ["dose"]),
        (pa.record_batch(frame), "dose"),
        (pa.table({"dose": x}), None),
    ):
        np.testing.assert_array_equal(
            BandRegressor(SPACE, columns=columns).fit(X, y).predict(X), expected
        )
    with pytest.warns(jb.BandWarning, match="different indexes"):
        BandRegressor(SPACE, columns="dose").fit(frame, pd.Series(y)[::-1])
    with pytest.warns(jb.BandWarning, match="outside the domain"):
        BandRegressor(SPACE).fit(x[:, None], y).predict([[1.5]])


def test_a_grid_search_reaches_the_arguments_of_the_choices():
    x, y, _ = data(0)
    grid = {"space__amplitude": [1.5, 3.0], "space__cutoff": [4.9], "noise__noise_scale": [0.3]}
    search = GridSearchCV(BandRegressor(jb.BandLimited(1.0)), grid, cv=2).fit(x[:, None], y)
    assert search.best_estimator_.band_.space.cutoff == 4.9
    assert search.best_estimator_.noise == jb.Symmetric(0.3)
    assert search.estimator.space == jb.BandLimited(1.0)

    model = BandRegressor(jb.KernelBall(jb.Matern(0.2), 1.0))
    assert model.set_params(space__kernel__nu=1.5).get_params()["space__kernel"] == jb.Matern(
        0.2, 1.5
    )
    assert model.set_params(space=jb.BandLimited(1.0), space__period=0.5).space.cutoff == 2
    with pytest.raises(ValueError, match="Invalid parameter 'height'"):
        model.set_params(space__height=1)
