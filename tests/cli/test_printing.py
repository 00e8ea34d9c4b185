"""What is printed is true: it is parsed again, and compared with the exact numbers."""

import csv
import io
import json
import re
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import jaxband as jb
from jaxband._base import dates, printing
from jaxband._cli.asking import reply, shown_intervals
from jaxband._cli.main import main
from jaxband._tables.labels import csv_cell
from jaxband._tables.options import ReadOptions
from jaxband._tables.table import read_table
from tests.helpers import ROOT

FLOATS = st.floats(allow_nan=False, allow_infinity=False)
CLUSTERED = st.builds(
    lambda origin, offsets: [origin + offset for offset in offsets],
    st.sampled_from([0.0, 5003.5, -1.7e9]),
    st.lists(st.floats(-1, 1), min_size=2, max_size=6),
)
MICROSECONDS = st.builds(
    lambda origin, offsets: [(origin + offset) / 10**6 for offset in offsets],
    st.sampled_from([0, 86_400 * 10**6, 17 * 10**14]),
    st.lists(st.integers(-(10**14), 10**14), min_size=2, max_size=6),
)


def parse(text, kind=None):
    return float(dates.to_seconds("x", [text])[0]) if kind else float(text)


def check_intervals(ends, inward, kind=None):
    ends = sorted(ends)[: len(ends) // 2 * 2]
    pairs = list(zip(ends[::2], ends[1::2], strict=True))
    texts = printing.intervals(pairs, inward=inward, kind=kind)
    read = [[parse(text, kind) for text in pair] for pair in texts]
    for (start, end), (first, last) in zip(pairs, read, strict=True):
        assert start <= first <= last <= end if inward else first <= start <= end <= last
        if max(-start, end) < 1e300:
            assert max(abs(first - start), abs(last - end)) <= 0.0101 * (end - start)
    assert sorted(flat := np.ravel(read).tolist()) == flat
    assert len(set(flat)) == len(set(ends))


@given(st.lists(FLOATS, min_size=2, max_size=6) | CLUSTERED, st.booleans())
@example([5003.4, 5003.6], False)
def test_intervals_round_to_the_safe_side_and_keep_their_size(ends, inward):
    check_intervals(ends, inward)


@given(MICROSECONDS, st.booleans(), st.sampled_from([dates.DATES, dates.DURATIONS]))
def test_so_do_dates_and_durations(ends, inward, kind):
    check_intervals(ends, inward, kind)


@given(FLOATS, st.integers(1, 17))
def test_single_numbers(value, digits):
    low, high = (printing.number(value, side, digits) for side in (printing.DOWN, printing.UP))
    assert float(low) <= value == float(printing.exact(value)) <= float(high)


@given(st.floats(0, 1))
@example(0.95 - 1e-12)
@example(1 - 1e-16)
def test_a_confidence_is_never_overstated_nor_a_risk_understated(value):
    exact = Fraction(repr(value))
    low, high = (
        Fraction(printing.percent(value, side)[:-1]) / 100 for side in (printing.DOWN, printing.UP)
    )
    assert low <= exact <= high <= low + min(exact, 1 - exact) / 100
    assert float(printing.probability(value)) == float(low)


def test_round_numbers_stay_short():
    assert printing.bounds(0.1, 0.3) == ("0.1", "0.3")
    assert printing.bounds(-np.inf, 1234.5) == ("-inf", "1240")
    assert printing.bounds(1.234e-5, 5.678) == ("1.23e-05", "5.68")
    assert printing.percent(0.955) == "95.5%"
    assert printing.exact(np.float32(0.1)) == "0.1"
    assert printing.duration(39600.0, printing.UP) == "11h"


STEPS = np.linspace(0, 1, 40)
AXES = {
    "far from zero": 5000 + 7 * STEPS,
    "tiny": 1e-9 * (1 + STEPS) / 3,
    "dates": np.datetime64("2024-03-01T00:00:07") + (STEPS * 3e6).astype("m8[s]"),
    "durations": (1e6 + STEPS * 777).astype("m8[s]"),
}


@pytest.mark.parametrize("axis", AXES)
def test_printed_answers_are_true(axis):
    x, kind = AXES[axis], dates.kind_of(AXES[axis])
    band = jb.fit(x, 1e4 + STEPS, jb.Shape("increasing"), jb.Bounded(0.01))
    extent = dates.to_seconds("x", x[[0, -1]]) if kind else x[[0, -1]]
    for question in ("crossing 10000.5", "above 10000.3", "below 10000.3", "crossing 0", "maximum"):
        name, *level = question.split()
        text = reply(band, name, *level).text
        spans = re.findall(r"from (\S+) to (\S+?)[,.](?: |$)", text)
        spans = [[parse(end, kind) for end in span] for span in spans]
        found = getattr(band, name)(*map(float, level))
        if name == "maximum":
            low, high = map(float, re.search(r"between (\S+) and (\S+)\. ", text).groups())
            assert low <= found.lower <= found.upper <= high
            found = found.intervals()
        if name == "crossing":
            start, end = spans.pop()
            assert extent[0] <= start < end <= extent[1]
            assert end - start > 0.999 * np.ptp(extent)
        assert len(spans) == len(found) == (question != "crossing 0")
        for shown, exact in zip(spans, found, strict=True):
            exact = dates.to_seconds("x", np.array(exact)) if kind else exact
            inner, outer = (shown, exact) if name in ("above", "below") else (exact, shown)
            assert outer[0] <= inner[0] <= inner[1] <= outer[1]
            assert np.ptp(inner) >= 0.97 * np.ptp(outer)


FLAGS = "--shape increasing --noise bounded --limit 0.01 --no-cache --no-diagnose"


def test_a_comparison_is_rounded_inward(tmp_path, capsys):
    x = AXES["far from zero"]
    rows = {"x": np.tile(x, 2), "y": np.append(STEPS, 0 * x + 0.5), "g": np.repeat(["a", "b"], 40)}
    pd.DataFrame(rows).to_csv(path := tmp_path / "two.csv", index=False)
    assert main(f"fit {path} --by g --compare a b --json {FLAGS}".split()) == 0
    out, err = capsys.readouterr()
    for side in ("above", "below"):
        [(start, end)] = json.loads(out)[side]
        shown = re.search(rf"surely {side} b for x from (\S+) to (\S+)\.\n", err).groups()
        assert start <= float(shown[0]) < start + 0.04 < end - 0.04 < float(shown[1]) <= end


FORMULAS = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "-5mg", "'=1+1", '=T("a,b")']
PLAIN = ["-5", "-0.25", "+1e-3", "a;=1", "# one", "'tis", "$x^$", "_a"]


def test_labels_stay_text_in_every_output(tmp_path, capsys):
    labels = FORMULAS + PLAIN
    rows = pd.DataFrame(
        [(label, x, x) for label in labels for x in STEPS], columns=["_g", "x", "y"]
    )
    rows.to_csv(source := tmp_path / "in.csv", index=False, quoting=csv.QUOTE_NONNUMERIC)
    line = f"fit {source} --by _g --points 5 {FLAGS}"
    out, picture = tmp_path / "out.csv", tmp_path / "out.svg"
    assert main(f"{line} --output {out} --plot {picture}".split()) == 0
    text = out.read_text(encoding="utf-8")
    written = {row["group"] for row in csv.DictReader(io.StringIO(text))}
    assert written == {*(f"'{label}" for label in FORMULAS), *PLAIN}
    assert '\n"a;=1",' in text
    table = read_table(str(out), ReadOptions(x=["x"], y="estimate", by="group"))
    assert (table.by_names, len(table.y)) == (sorted(labels), 5 * len(labels))
    assert all(f"_g {label}, " in picture.read_text(encoding="utf-8") for label in labels)
    assert main(f"{line} --json".split()) == 0
    assert set(json.loads(capsys.readouterr().out)["groups"]) == set(labels)


def test_a_formula_is_escaped_in_any_spelling():
    assert [csv_cell(label) for label in ("\uff1d1", " =1")] == ["'\uff1d1", "' =1"]


def test_labels_may_mix_numbers_and_words(tmp_path):
    lines = [f"{label},{k},0.5\n" for label in ("control", -5, 10) for k in range(4)]
    (path := tmp_path / "doses.csv").write_text("dose,t,level\n" + "".join(lines))
    table = read_table(str(path), ReadOptions(by="dose"))
    assert (table.by_names, len(table.y)) == (["-5", "10", "control"], 12)


@given(st.sets(st.text("=+-@'\",;#a1 ", min_size=1, max_size=4), min_size=1, max_size=4))
def test_any_labels_are_read_back(tmp_path_factory, labels):
    labels = sorted({label.strip() for label in labels} - {"", "-", "--"} | {"a"})
    lines = [f"{csv_cell(label)},{k}.5,2.5\n" for label in labels for k in range(3)]
    path = tmp_path_factory.getbasetemp() / "labels.csv"
    path.write_text("group,x,y\n" + "".join(lines))
    table = read_table(str(path), ReadOptions(x=["x"], y="y", by="group"))
    assert (table.by_names, len(table.y)) == (labels, len(lines))


def test_intervals_that_touch_are_printed_as_one():
    band = jb.load(ROOT / "tests" / "fixtures" / "shape_v4.band")
    intervals = [(0.25, 1 - 1e-9), (1 + 1e-9, 1.5), (1.75, 2.0)]
    text = shown_intervals(band, intervals, inward=True)
    assert text == "from 0.25 to 1.5, and from 1.75 to 2, except very near 1"
    assert shown_intervals(band, intervals, inward=False).count("from") == 3
