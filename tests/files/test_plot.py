import io
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

import jaxband as jb
from jaxband._base.space import as_estimated
from tests.helpers import ROOT, SPACE
from tests.reference.standard import data


def draw(band, **options):
    ax = jb.plot(band, Figure().subplots(), **options)
    ax.figure.savefig(io.BytesIO())
    return ax


def test_nested_levels_unbounded_stretches_and_plain_labels():
    x, y, _ = data(0)
    ax = draw(jb.fit(x, y, SPACE), levels=[0.5], x=np.linspace(-0.2, 1, 201), xlabel=r"$\oops{$")
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == ["95.5% band", "50.5% band", "estimate", "unbounded", "data"]
    np.testing.assert_allclose(ax.lines[1].get_xydata(), np.column_stack([x, y]), atol=1e-12)
    assert ax.collections[-1].get_paths()[0].vertices[:, 0].max() < 0


def test_dates_get_a_date_axis():
    ax = draw(jb.load(ROOT / "tests" / "fixtures" / "dated_v1.band"))
    assert isinstance(ax.xaxis.get_major_formatter(), ConciseDateFormatter)


def test_two_axes_are_drawn_as_a_map():
    ax = draw(jb.load(ROOT / "tests" / "fixtures" / "kernel_v1.band"), show="width")
    assert ax.collections[0].get_array().min() > 0
    with pytest.raises(ValueError, match="band must be"):
        jb.plot("band")


def test_control_characters_in_a_label_leave_a_valid_svg():
    band = jb.load(ROOT / "tests" / "fixtures" / "direct_v1.band")
    picture = io.BytesIO()
    jb.plot(band, Figure().subplots(), ylabel="a\x01b\x1b\ufffe").figure.savefig(
        picture, format="svg"
    )
    assert ElementTree.fromstring(picture.getvalue()).tag.endswith("svg")


def test_a_spike_is_marked_at_the_edge_and_weights_are_drawn():
    x, y, _ = data(0)
    y[[5, 9]] = -9999, 500
    ax = draw(jb.fit(x, y, SPACE, weights=1 + x))
    assert -4 < ax.get_ylim()[0] < ax.get_ylim()[1] < 4
    marked = {line.get_marker(): line.get_xdata() for line in ax.lines}
    np.testing.assert_allclose([marked["v"], marked["^"]], x[[[5], [9]]])
    assert len(ax.containers[0].lines[2][0].get_segments()) == 298


def test_the_caption_says_what_is_assumed_estimated_and_doubted():
    x, y, _ = data(0)
    stated = draw(jb.fit(x, y, SPACE)).get_title("left")
    assert "above 30; Symmetric noise.\n" in stated
    tests = ", ".join(jb.diagnose(jb.fit(x, y, SPACE)).findings).replace("_", " ")
    assert f"No diagnostic test failed ({tests})." in stated.replace("\n", " ")
    assert stated.replace("\n", " ").endswith("That does not prove the assumptions.")
    ax = draw(jb.fit(x, y + 0.3 * np.sin(60 * x), as_estimated(SPACE)))
    assert ax.get_title("left").startswith("A guess, with no guarantee")
    assert "Diagnostic tests failed: lack of fit" in ax.get_title("left")
    assert ax.get_legend().get_texts()[0].get_text() == "guessed band, no guarantee"
    ax = draw(jb.fit(x, y + 0.3 * np.sin(60 * x), SPACE))
    assert "Diagnostic tests failed: lack of fit" in ax.get_title("left")
    assert ax.get_legend().get_texts()[0].get_text() == "nominal 95.5% band"
    assert not draw(jb.fit(x, y, SPACE), caption=False).get_title("left")


def test_rare_outcomes_are_drawn_as_shares():
    x = np.linspace(0, 1, 2000)
    y = np.random.default_rng(0).random(2000) < 0.02 + 0.1 * x
    ax = draw(jb.fit(x, 1.0 * y, jb.Shape("increasing", values=(0, 0.3)), jb.Binomial()))
    assert ax.get_ylim()[1] < 0.4
    assert ax.lines[1].get_ydata().mean() == pytest.approx(y.mean(), rel=0.02)


def test_a_cycle_is_folded_and_doses_are_on_a_log_axis():
    ax = draw(jb.load(ROOT / "tests" / "fixtures" / "cycle_v4.band"))
    assert 0 <= ax.lines[1].get_xdata().min() < ax.lines[1].get_xdata().max() <= 0.7
    assert draw(jb.load(ROOT / "tests" / "fixtures" / "log_v4.band")).get_xscale() == "log"


def test_a_notebook_shows_the_picture_and_the_statement():
    shown = jb.load(ROOT / "tests" / "fixtures" / "direct_v1.band")._repr_html_()
    assert "data:image/png;base64,iVBOR" in shown
    assert "With probability at least" in shown
