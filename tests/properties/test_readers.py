"""Arrow and the careful reader make the same table of every file."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from jaxband._tables import table, text
from jaxband._tables.options import ReadOptions
from jaxband._tables.table import read_table

NUMBERS = st.floats(-1e6, 1e6).map(repr) | st.integers(-999, 999).map(str)
ODD_NUMBERS = st.sampled_from(
    [
        *("", "NA", "nan", "-nan", "+nan", "NAN", "nan(1)", "-NaN", "inf", "-", ".", "***", "null"),
        *("1.", ".5", "+2", "1e3", "1E+3", "1d3", "1e", "0x10", "1_0", "1,", "1,5", "1.234", "−1"),
        *("007", "1 000", "+-1", "1e999", "3-99", "4***", "#N/A", "#3", "x", "true"),
    ]
)
LABELS = st.sampled_from(["S1", "S2", "s 1", "", "NA", "1", "01", "é", "+a", "#a", 'a""b', "a,b"])
DATES = st.sampled_from(["2024-02-01", "2024-02-01T10:30", "2024-02-03 10:30:15.5"])
ODD_DATES = st.sampled_from(
    [
        "",
        "NaT",
        "2024-02-30",
        "2024-02-01T10",
        "2024-02-01T24:00",
        "2024-02-01T10:30Z",
        "0000-01-01",
    ]
)
DRESSES = st.sampled_from(["{}"] * 6 + [" {}", "{} ", '"{}"', ' "{}"', '"{}" ', '" {} "', "\t{}"])


def cell(values):
    return st.builds(str.format, DRESSES, values)


@st.composite
def files(draw):
    delimiter, dated = draw(st.sampled_from(",;\t| ")), draw(st.booleans())
    point = "," if delimiter != "," and draw(st.booleans()) else "."
    numbers = NUMBERS.map(lambda number: number.replace(".", point))
    first = st.one_of(DATES, DATES, ODD_DATES) if dated else numbers | numbers | ODD_NUMBERS
    row = st.tuples(cell(first), cell(numbers | ODD_NUMBERS), cell(LABELS)).map(delimiter.join)
    rows = draw(st.lists(row | row | row | st.sampled_from(["", delimiter * 2]), max_size=3))
    plain = delimiter.join(["2024-01-01" if dated else "1", f"0{point}25", "S1"])
    return "\n".join([delimiter.join("xyg"), *[plain] * 30, *rows, plain, plain, ""])


def outcome(path, bulk_bytes):
    with (
        mock.patch.multiple(table, _BULK_BYTES=bulk_bytes, _SURE_LINES=3),
        mock.patch.object(text, "_FIRST_BYTES", 160),
    ):
        try:
            found = read_table(str(path), ReadOptions(groups="g"))
        except ValueError:
            return None
    return found.x, found.y, found.groups, found.numbers, found.lines


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("readers") / "file"


@settings(max_examples=5 * settings().max_examples)
@example("x, y, g\n" + '0.1, 0.2, "S1"\n0.3, 0.4, "S2"\n' * 40)
@example("x,y,g\n" + "0.1,0.2,a\n" * 40 + "0.5,-nan,a\n")
@given(files())
def test_both_readers_agree(path, content):
    path.write_text(content, encoding="utf-8")
    np.testing.assert_equal(outcome(path, 0), outcome(path, 1 << 30))
