"""Coverage and width of `Robust`, and coverage of both tubes under noise built to hurt them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxband as jb
from jaxband.simulate import Curves
from tests.helpers import SPACE, assert_at_least, covers, median_width, width
from tests.reference import hostile, standard
from tests.reference.standard import GRID, data


@pytest.mark.parametrize(
    ("errors", "most"),
    [
        (standard.cauchy, 0.44),
        (standard.student, 0.52),
        (standard.contaminated, 0.21),
        (standard.sentinels, 0.21),
        (standard.normal(standard.SIGMA), 0.66),
        (standard.loud_end, 0.25),
    ],
)
def test_width(errors, most, precision):
    assert median_width(5, {"noise": jb.Robust()}, noise=errors) <= most


@pytest.mark.parametrize("confidence", [0.95, 0.5])
@pytest.mark.parametrize("noise", [jb.Symmetric(), jb.Robust()])
@pytest.mark.slow_cases("-0.95")
def test_coverage_on_the_boundary_under_hostile_noise(noise, confidence):
    space = jb.BandLimited(1.0)
    samplers = {"sample_inputs": hostile.gapped, "sample_noise": hostile.any_kind}
    result = jb.coverage(
        space,
        90,
        160,
        noise,
        confidence=confidence,
        m=40,
        sample_curve=Curves(space, True),
        **samplers,
    )
    assert_at_least(result.covered, confidence)
    assert result.trivial < 80


@pytest.mark.parametrize("outlier", [-9999, 1e30])
def test_the_estimate_ignores_outliers_of_any_size(outlier, precision):
    x, y, curve = data(0, noise=standard.normal(0.1))
    y[[x.argmax(), 5, 77]] = outlier
    band = jb.fit(x, y, SPACE, jb.Robust())
    assert covers(band(GRID), curve(GRID))
    assert width(band(GRID)) < 0.25
    assert np.abs(band.estimate(GRID) - curve(GRID))[10:-10].max() < 0.08


def test_a_hint_a_paper_method_and_a_tiny_sample(tmp_path):
    x, y, curve = data(0, noise=standard.cauchy)
    hinted = jb.fit(x, y, SPACE, jb.Robust(0.2))
    assert covers(hinted(GRID), curve(GRID))
    assert width(hinted(GRID)) < 0.6
    hinted.save(tmp_path / "band")
    assert jb.load(tmp_path / "band").noise == jb.Robust(0.2)
    assert covers(jb.fit(x, y, SPACE, jb.Robust(), jb.Refined())(GRID), curve(GRID))
    assert covers(jb.fit(x[:2], y[:2], SPACE, jb.Robust())(GRID), curve(GRID))


def test_the_scale_depends_on_the_held_out_rows_alone():
    from jaxband._kernel.robust.holdout import hold_out
    from jaxband._kernel.sample import Sample

    band = jb.fit(*data(0, noise=standard.normal(0.3))[:2], SPACE, jb.Robust())
    sample = Sample(band._result.features, band._data.rows, band._data.t_error, band._data.y_error)
    held, scale = jax.jit(hold_out)(sample, jax.random.key(0))
    assert 15 <= held.sum() <= 21
    assert 0.1 < scale < 0.7
    rows = sample.rows._replace(y=jnp.where(held, sample.rows.y, 1e3))
    again = jax.jit(hold_out)(
        Sample(sample.features, rows, sample.t_error, sample.y_error), jax.random.key(0)
    )
    assert (again[0].tolist(), again[1]) == (held.tolist(), scale)
