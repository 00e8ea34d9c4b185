"""A picture hides nothing of the band, claims no more than it does, and keeps its text legible."""

import dataclasses
import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxband as jb
from jaxband._base.space import as_estimated
from jaxband._cli import output
from jaxband._tools.caption import caption_of
from jaxband._tools.diagnose import Diagnosis
from jaxband._tools.findings import Finding
from tests.helpers import ROOT, SPACE
from tests.reference.standard import data

LONG = "the concentration of the compound in the plasma of the patient, in nanograms per litre"


def saved(name):
    return jb.load(ROOT / "tests" / "fixtures" / f"{name}.band")


def guessed(band):
    return dataclasses.replace(band, space=as_estimated(band.space))


def draw(band, **options):
    return jb.plot(band, Figure().subplots(), **{"caption": False} | options)


def legend(ax):
    return [text.get_text().replace("\n", " ") for text in ax.get_legend().get_texts()]


def assert_holds(ax, values):
    values = np.ravel(values)
    values = values[np.isfinite(values)]
    assert ax.get_ylim()[0] < values.min() <= values.max() < ax.get_ylim()[1]


def assert_legible(figure):
    """Every caption, legend and label is inside the figure, apart, and of a readable size."""
    figure.savefig(io.BytesIO())
    texts = [text for part in (figure, *figure.subfigs) for text in part.texts]
    boxes = []
    for ax in figure.axes:
        titles = [each for each in ax.get_children() if isinstance(each, plt.Text)]
        texts += [*titles, ax.xaxis.label, ax.yaxis.label, ax.yaxis.get_offset_text()]
        boxes += [each.get_window_extent() for each in (ax, ax.get_legend()) if each]
    texts = [text for text in texts if text.get_text()]
    assert min(text.get_fontsize() for text in texts) >= 8
    boxes = [box.padded(-0.5) for box in (*boxes, *(text.get_window_extent() for text in texts))]
    for index, box in enumerate(boxes):
        assert figure.bbox.contains(box.x0, box.y0)
        assert figure.bbox.contains(box.x1, box.y1)
        assert not box.count_overlaps(boxes[:index])


def test_the_frame_holds_a_band_that_flares_in_a_gap():
    x, y, _ = data(0)
    band = jb.fit(x, 0.01 * y, SPACE, weights=1.0 * (x < 0.97))
    bounds = band(np.linspace(0, 1, 601))
    assert_holds(draw(band), bounds)
    assert_holds(draw({"a": band, "b": band}), bounds)


def test_the_frame_holds_a_peak_that_the_band_misses():
    x, y, _ = data(0)
    y[np.argsort(x)[150:157]] += [5, 15, 30, 40, 30, 15, 5]
    ax = draw(jb.fit(x, y, SPACE))
    assert_holds(ax, y)
    assert not any("off the scale" in label for label in legend(ax))


def test_a_second_band_does_not_cut_off_the_first():
    x, y, _ = data(0)
    wide, narrow = jb.fit(x, y, SPACE), jb.fit(x, 0.01 * y, SPACE)
    left, right = Figure().subplots(1, 2, sharey=True)
    for band, ax in ((wide, left), (narrow, left), (narrow, right)):
        jb.plot(band, ax, caption=False)
    assert_holds(right, wide(np.linspace(0, 1, 601)))


def test_a_group_marks_its_outlier_and_says_how_far_it_goes():
    x, y, _ = data(0)
    y[5] = -9999
    assert "1 off the scale, to -9,999" in legend(draw({"a": jb.fit(x, y, SPACE)}))


@pytest.mark.parametrize("grouped", [False, True])
def test_an_infinite_side_runs_off_the_frame_under_hatching(grouped):
    band, x = saved("pointwise_shape_v5"), np.linspace(0, 3, 601)
    bounds = np.asarray(band(x))
    assert np.isinf(bounds[0]).any()
    ax = draw({"a": band} if grouped else band, x=x)
    assert {"no lower bound", "no upper bound"} <= set(legend(ax))
    assert_holds(ax, bounds)
    assert ax.collections[0].get_paths()[0].vertices[:, 1].min() < ax.get_ylim()[0] - 100
    assert np.ptp(ax.get_ylim()) < 100


def test_a_difference_at_a_single_x_is_marked():
    runs = np.random.default_rng(0).normal(size=(2, 8, 20))
    runs[0, :, 7] += 6
    bands = [jb.fit_replicates(np.arange(20.0), each, jb.Gaussian()) for each in runs]
    gap = jb.compare(*bands, paired=False)
    for options in ({}, {"data": False}, {"x": np.arange(20.0)}):
        [mark] = [line for line in draw(gap, **options).lines if line.get_label() == "surely not 0"]
        assert mark.get_marker() == "o"
        np.testing.assert_allclose(mark.get_xdata()[mark.get_markevery()], 7, atol=0.9)
    assert "band excludes 0" in legend(draw(guessed(gap)))


def test_a_surface_shows_its_width_beside_its_estimate(tmp_path, monkeypatch):
    band, figures = saved("kernel_v1"), []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    output.draw(str(tmp_path / "map.png"), band, caption_of([band], []))
    ax = jb.plot(band, caption=False)
    plt.close(ax.figure)
    for figure in (*figures, ax.figure):
        assert [bar.get_ylabel() for bar in figure.axes[2:]] == ["estimate", "width"]
    assert ax is ax.figure.axes[0]
    alone = draw(band)
    assert len(alone.figure.axes) == 2
    assert "band: width" in legend(alone)[0]


def test_a_guess_claims_no_probability():
    band = guessed(saved("direct_v1"))
    for ax in (draw(band, caption=True), draw({"a": band}), draw(guessed(saved("kernel_v1")))):
        assert legend(ax)[0].startswith("guess")
        assert "%" not in ax.get_title("left") + "".join(legend(ax))
    caption = caption_of([band], [])
    assert caption.text.startswith("A guess")
    assert caption.brief.startswith("A guess")


def test_the_caption_names_whatever_tests_ran():
    band, passed, failed = saved("direct_v1"), Finding(0.5, False, ""), Finding(0.0, True, "")
    first, second = Diagnosis({"one_test": passed}), Diagnosis({"one_test": passed, "new": failed})
    assert "No diagnostic test was run" in caption_of([band], [None, Diagnosis({}, "why")]).text
    assert "No diagnostic test failed (one test)." in caption_of([band], [first]).text
    caption = caption_of([band], [first, second])
    assert "Diagnostic tests failed: new. Also run: one test." in caption.text
    assert "Diagnostic tests failed: new." in caption.brief


def test_the_caption_says_when_the_band_is_for_the_median():
    for band in (saved("pointwise_shape_v5"), saved("robust_v2")):
        caption = caption_of([band], [])
        assert "The band is for the median of y." in caption.text
        assert "median" in caption.brief
    for band in (saved("shape_v4"), saved("direct_v1")):
        assert "median" not in caption_of([band], []).text


@pytest.mark.parametrize("layout", ["constrained", None])
def test_text_stays_legible_in_small_panels(layout):
    figure, band = Figure((7, 3), layout=layout), saved("direct_v1")
    left, right = (part.subplots() for part in figure.subfigures(1, 2))
    jb.plot(band, left, xlabel=LONG, ylabel=LONG[:50])
    jb.plot({LONG: band, "b": band}, right, caption=LONG)
    assert "diagnostic test" in left.get_title("left").replace("\n", " ").lower()
    assert_legible(figure)


def test_a_caption_keeps_its_room_beside_panels_with_wide_labels():
    figure = Figure((7, 2.5), layout="constrained")
    other, ax = figure.subplots(1, 2)
    jb.plot(saved("direct_v1"), ax, caption=LONG)
    other.set_yticks([0], [LONG[:20]])
    assert_legible(figure)


def test_a_sum_of_terms_keeps_to_its_subfigure():
    figure = Figure((8, 7), layout="constrained")
    upper, lower = figure.subfigures(2)
    jb.plot(saved("model_v5"), upper.subplots(), caption=LONG)
    assert upper.get_suptitle().startswith(LONG)
    assert not figure.get_suptitle() + lower.get_suptitle()
    assert_legible(figure)


def test_even_a_brief_caption_names_the_quantile():
    runs, x = np.random.default_rng(0).normal(size=(60, 5)), np.arange(5.0)
    high, middle = (jb.fit_replicates(x, runs, jb.Quantile(level)) for level in (0.9, 0.5))
    assert "is for the 0.9 quantile of y." in caption_of([high], []).brief
    gap = jb.compare(high, middle)
    assert "the 0.9 quantile of y less the median of y." in caption_of([gap], []).brief
    paired = jb.compare(middle, jb.fit_replicates(x, runs[::-1], jb.Quantile()), paired=True)
    assert "the median of the differences within pairs." in caption_of([paired], []).brief


def test_elapsed_times_are_labelled_with_their_unit():
    hours = np.arange(0, 25, 6).astype("timedelta64[h]")
    ax = draw(jb.fit_replicates(hours, np.random.default_rng(0).normal(size=(8, 5))))
    assert {"0h", "10h", "20h"} <= {label.get_text() for label in ax.get_xticklabels()}
    assert 36000 in ax.get_xticks()
    ax.set_xlim(0, 7200)
    assert "1h" in {label.get_text() for label in ax.get_xticklabels()}


def test_labels_keep_apart_in_a_grid_without_a_layout_engine():
    figure = Figure()
    for ax in figure.subplots(2, 2).flat:
        jb.plot(saved("shape_v4"), ax, xlabel="dose", ylabel="response", caption="a heading")
    assert_legible(figure)


def test_a_legend_shows_nested_bands_as_dark_as_they_are():
    ax = draw(jb.fit(*data(0)[:2], SPACE), levels=[0.5])
    outer, inner = (area.get_alpha() for area in ax.collections[:2])
    swatches = [each.get_alpha() for each in ax.get_legend().legend_handles[:2]]
    assert swatches == pytest.approx([outer, 1 - (1 - outer) * (1 - inner)])
