import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

import jaxband as jb
from jaxband.sklearn import BandRegressor
from tests.helpers import SPACE
from tests.reference.standard import GRID, data

INAPPLICABLE = {
    "check_regressors_train": "it asks for a good fit to 10 features, and a band takes at most 3",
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
