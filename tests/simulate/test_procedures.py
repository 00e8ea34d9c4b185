"""Studies of replicates and comparisons, and of procedures that JAX cannot trace."""

import numpy as np
import pytest
from scipy import stats

import jaxband as jb
from jaxband.simulate import Errors
from tests.helpers import assert_at_least, assert_exactly

LINE, NORMAL = jb.Polynomial(1), Errors("normal", 0.3)


def scheffe(x, y, key):
    """The classical band for a line, at a confidence of 0.5."""
    assert (type(x), type(y), type(key)) == (np.ndarray, np.ndarray, int)
    coefficients, covariance = np.polyfit(x, y, 1, cov=True)

    def band(at):
        design = np.vander(at, 2)
        half = np.sqrt(
            2 * stats.f.ppf(0.5, 2, len(x) - 2) * np.sum(design @ covariance * design, 1)
        )
        return design @ coefficients - half, design @ coefficients + half

    return band


def test_a_numpy_procedure_is_studied(tmp_path):
    settings = {"sample_noise": NORMAL, "procedure": scheffe, "traced": False, "confidence": 0.5}
    study = jb.coverage(LINE, 20, 300, **settings)
    assert_at_least(study.covered, 0.5)
    assert study.rate < 0.7
    jb.coverage(LINE, 20, 10, **settings, checkpoint=tmp_path / "study")
    resumed = jb.coverage(LINE, 20, 30, **settings, checkpoint=tmp_path / "study")
    np.testing.assert_allclose(resumed.widths, study.widths[:30])


def test_an_untraced_study_has_the_same_data():
    def procedure(x, y, key):
        return jb.fit(x, y, LINE, jb.SubGaussian(0.1), confidence=0.5)

    one, other = (jb.coverage(LINE, 20, 16, procedure=procedure, traced=t) for t in (True, False))
    np.testing.assert_array_equal(one.covered, other.covered)
    np.testing.assert_allclose(one.widths, other.widths)
    assert 0 < one.rate < 1
    assert one.confidence == other.confidence == 0.5


def test_a_scikit_learn_procedure_is_pointed_to_the_option():
    regression = pytest.importorskip("sklearn.linear_model").LinearRegression

    def procedure(x, y, key):
        fitted = regression().fit(x[:, None], y)
        return lambda at: [fitted.predict(at[:, None]) + side for side in (-5, 5)]

    with pytest.raises(ValueError, match="pass traced=False"):
        jb.coverage(LINE, 20, 4, procedure=procedure)
    assert jb.coverage(LINE, 20, 4, procedure=procedure, traced=False).rate == 1
    with pytest.raises(TypeError, match="pass traced=False"):
        jb.coverage(LINE, 20, 4, procedure=lambda x, y, key: np.random.default_rng(key))


@pytest.mark.parametrize("replicates", [8, (5, 7)])
def test_replicates_and_comparisons_are_studied(replicates):
    study = jb.coverage(jb.BandLimited(3.0), 12, 200, confidence=0.5, replicates=replicates)
    assert_at_least(study.covered, 0.5)
    assert study.rate < 0.95
    assert (study.failed, study.trivial, list(study.stages)) == (0, 0, ["band"])


def test_a_procedure_gets_the_table_of_runs():
    def student(x, y, key):
        """At two independent points, each interval at √0.5."""
        assert (x.tolist(), y.shape) == ([0, 1], (5, 2))
        return lambda at: stats.ttest_1samp(y, 0).confidence_interval(0.5**0.5)

    settings = {"sample_noise": NORMAL, "procedure": student, "traced": False}
    assert_exactly(jb.coverage(LINE, 2, 300, replicates=5, **settings).covered, 0.5)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"replicates": (2, 3, 4)}, "a number of runs, or two"),
        ({"replicates": 0}, "replicates must be"),
        ({"replicates": 8, "noise": jb.Robust()}, "no model for replicates"),
        ({"replicates": 8, "method": jb.Refined()}, "take no method"),
        ({"replicates": 8, "policy": lambda band, key: 0.5}, "leave out replicates"),
        ({"traced": False}, "for a procedure of your own"),
        ({"traced": False, "procedure": lambda x, y, key: (y, y)}, "must return a function"),
    ],
)
def test_mistakes_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        jb.coverage(LINE, 20, 4, **settings)
