"""The code in the README, the manual and the examples runs and does what it says."""

import re
import runpy
import sys

import jax
import matplotlib.pyplot as plt
import pytest

import jaxband as jb
from jaxband._band import choices
from tests.helpers import ROOT

PAGES = [
    path
    for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if "```python" in path.read_text()
]


@pytest.fixture
def as_a_user(tmp_path, monkeypatch):
    """In an empty folder, in JAX's default precision."""
    monkeypatch.chdir(tmp_path)
    with jax.enable_x64(False):
        yield
    plt.close("all")


@pytest.mark.usefixtures("as_a_user")
@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
@pytest.mark.slow_cases("co2.md", "coverage.md")
def test_pages(page, monkeypatch):
    # A page may define a noise model, which the other tests must not find registered.
    monkeypatch.setitem(choices.REGISTRY, "noise", dict(choices.REGISTRY["noise"]))
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)), names)
    assert all(
        value.ok.all() if value._result.status.shape else value.ok
        for value in names.values()
        if isinstance(value, jb.Band)
    )


def test_the_reference_lists_every_public_name():
    listed = re.findall(
        r"^::: jaxband\.(\w+)$", (ROOT / "docs" / "api.md").read_text(), re.MULTILINE
    )
    assert sorted(listed) == jb.__all__


@pytest.fixture
def example(as_a_user, monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.syspath_prepend(ROOT / "examples")
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
        return dict(re.findall(r"(.*): (.*)", capsys.readouterr().out))

    return run


def test_a_network_learns_to_stay_inside(example):
    printed = example("network_in_band.py")
    assert float(printed["violation after"]) < 1e-6 < 0.1 < float(printed["violation before"])


def test_the_last_layer_holds_the_curve(example):
    printed = example("last_layer.py")
    assert float(printed["true misfit"]) < float(printed["stated misfit"])
    assert (printed["curve inside the band"], printed["diagnostics pass"]) == ("True", "True")
    assert float(printed["median width"]) < 1


def test_the_set_point_keeps_its_promise(example):
    chosen, promised, true, best = map(float, example("set_point.py").values())
    assert abs(chosen - 64) < 4
    assert 82 < promised <= true <= best


def test_the_surface_is_covered(example, tmp_path):
    assert example("surface.py", "surface.png") == {"slice inside the band": "True"}
    assert (tmp_path / "surface.png").exists()


def test_the_papers_experiment_draws_its_figure(example, tmp_path):
    example("original_and_refined.py", "figure.png", "--trials", "0")
    assert (tmp_path / "figure.png").exists()


def test_the_classifier_is_overconfident_at_both_ends(example):
    low, high = (re.findall(r"[\d.]+", text) for text in example("calibration.py").values())
    assert 0 < float(low[0]) < 0.1 < float(low[-1]) < 0.5 < float(high[0]) < 0.9 < float(high[-1])


def test_one_optimiser_is_surely_better_in_the_end(example):
    assert example("optimisers.py")["Adam is surely better at"].endswith("to 399")


def test_the_safe_climb_reaches_the_top(example, tmp_path):
    unsafe, gain, regret = map(float, example("safe_optimisation.py", "safe.png").values())
    assert unsafe == 0
    assert regret < 0.1 < 5 < gain
    assert (tmp_path / "safe.png").exists()
