"""--pointwise, --paired, and questions and failures by group."""

import numpy as np
import pandas as pd
import pytest

import jaxband as jb
from tests.helpers import observed

RNG = np.random.default_rng(0)
ARM, SUBJECT, X = (
    part.ravel() for part in np.meshgrid(["a", "b"], range(8), range(9), indexing="ij")
)
NOISE = RNG.uniform(-0.1, 0.1, len(X))
ROWS = pd.DataFrame({"arm": ARM, "subject": SUBJECT, "pair": SUBJECT // 2, "x": X})
ROWS["y"] = X / 4 + (ARM == "b") + NOISE
ROWS["own"] = ROWS.y + 3 * SUBJECT
ROWS["turns"] = np.where(ARM == "a", ROWS.y, -5 * ROWS.y)
FIT, RUNS = "fit rows.csv --x x --y y", "fit rows.csv --x x --y own --by arm --compare b a"


@pytest.fixture
def run(command):
    ROWS.to_csv("rows.csv", index=False)

    def run(line, code=0):
        out, err = command(line, code)
        return out, " ".join(err.split())

    return run


def test_pointwise_is_that_of_python_and_is_kept(run):
    flags = "--polynomial 1 --noise gaussian"
    document, err = run(f"{FIT} {flags} --pointwise --ask slope 4 --json --save kept --plot a.svg")
    band = jb.fit(X, ROWS.y, jb.Polynomial(1), jb.Gaussian())
    expected, answer = band.pointwise().derivative(4), document["answers"][0]
    np.testing.assert_allclose([answer["lower"], answer["upper"]], expected)
    assert document["pointwise"]
    assert "this pointwise band is right on any one question" in err
    assert "every x at once" in run("predict kept --ask maximum", 2)[1]
    band.save("whole")
    for line in ("kept", "whole --pointwise"):
        assert run(f"predict {line} --ask slope 4 --json")[0]["answers"] == [answer]
    assert not run("predict whole --json")[0]["pointwise"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--polynomial 1 --pointwise --ask above 0", "drop --pointwise"),
        ("--polynomial 1 --paired", "only to --compare of replicates"),
        ("--replicates subject --by arm --compare a b --paired --no-shift", "needs no shift"),
        ("--polynomial 1 --ask crossing 0.5 from 0 8", "crossing FRACTION between A B"),
    ],
)
def test_mistakes_are_named(run, flags, message):
    assert message in run(f"{FIT} {flags}", 2)[1]


def test_following_the_advice_to_pair(run):
    assert "add --paired; if not, --no-paired" in run(f"{RUNS} --replicates subject")[1]
    assert "labelled" not in run(f"{RUNS} --replicates subject --no-paired")[1]
    document, err = run(f"{RUNS} --replicates subject --paired --json --plot gap.svg")
    assert "labelled" not in err
    assert document["above"] == [[0, 8]]
    out = run(f"{RUNS} --replicates subject --paired --pointwise --ask integral 0 8 --json")[0]
    assert 7.5 < out["answers"][0]["lower"] < 8 < out["answers"][0]["upper"] < 8.5


def test_following_the_advice_on_averaged_rows(run):
    err = run(f"{RUNS} --replicates pair --no-paired")[1]
    assert "For arm = b, a: Up to 2 rows of one replicate share an x, and were averaged" in err
    assert "name the column of subjects in --replicates" in err
    assert "'subject'" in err
    assert "averaged" not in run(f"{RUNS} --replicates subject --no-paired")[1]


@pytest.mark.parametrize("model", ["--polynomial 1", "--replicates subject"])
def test_each_group_is_asked(run, model):
    flags = f"{FIT} {model} --by arm --ask slope 4.5 --ask crossing 0.5 between 0 7"
    lines = run(flags)[0].splitlines()
    assert [line[:18] for line in lines[::2]] == ["arm = a: The slope", "arm = b: The slope"]
    for group in run(f"{flags} --json")[0]["groups"].values():
        slope, crossing = group["answers"]
        assert slope["lower"] < 0.25 < slope["upper"]
        assert any(start <= 3.5 <= end for start, end in crossing["intervals"])


def test_a_contradiction_in_one_group_leaves_the_others(run):
    flags = "fit rows.csv --x x --y turns --by arm --shape increasing --noise gaussian"
    out, err = run(f"{flags} --plot groups.svg", 3)
    assert {line.split(",")[0] for line in out.splitlines()} == {"group", "a"}
    assert "warning: For arm = b: " in err
    assert "no band for arm = b (CONTRADICTION); the other groups were written" in err
    groups = run(f"{flags} --json", 3)[0]["groups"]
    assert [group["status"] for group in groups.values()] == ["OK", "CONTRADICTION"]
    out, err = run(f"{flags} --compare a b", 3)
    assert not out
    assert "no band for arm = b (CONTRADICTION); no file was written" in err


@pytest.mark.parametrize("flags", ["", "--confidence 0.95", "--m 20"])
def test_a_difference_has_the_confidence_that_was_asked_for(run, flags):
    line = f"{FIT} --by arm --compare b a --shape increasing --noise gaussian --json {flags}"
    assert 0.95 <= run(line)[0]["confidence"] < 0.96


def test_the_jump_in_the_senate(run):
    flags = "--polynomial 1 --break 0 --crop -20 20 --pointwise --json"
    [jump] = run(f"fit {observed('senate.csv')} {flags}")[0]["jumps"]
    assert 4 < jump["lower"] < jump["upper"] < 10.5
