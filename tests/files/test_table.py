import datetime as dt

import numpy as np
import pandas as pd
import pytest

from jaxband._tables.options import ReadOptions
from jaxband._tables.table import read_table

pytestmark = pytest.mark.first

CLEAN = "dose,résponse\n0.5,1.25\n1.5,-2.5\n2,1000\n"
X, Y = [0.5, 1.5, 2], [1.25, -2.5, 1000]


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n", "\n,\n", ",\n")),
        *(CLEAN.replace(",", mark) for mark in ("\t", ";", "|", "   ", " , ", ", ")),
        CLEAN.replace(",", ";").replace(".", ",").replace("1000", "1.000,0"),
        CLEAN.replace(",", " ").replace(".", ","),
        CLEAN.replace("1000", '"1,000"').replace("-", "−"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Trial 7, day 2\n\n" + CLEAN,
        "Exported,2024-01-01\n" + CLEAN,
        "# made by hand\n" + CLEAN + "# 9,9\n",
        "# " + CLEAN,
        CLEAN.replace("\n", "\nmg,mV\n", 1),
        CLEAN.upper(),
        CLEAN.replace("\n", ",remark\n"),
        ",dose,résponse\n0,0.5,1.25\n1,1.5,-2.5\n2,2,1e3",
    ],
)
def test_every_spelling_gives_the_same_numbers(read, content):
    for options in ({}, {"x": ["Dose"], "y": " résponse"}):
        table = read(content, **options)
        assert (table.x.tolist(), table.y.tolist(), table.dropped) == (X, Y, 0)


def test_a_comma_and_a_space_between_integers(read):
    assert read("a, b\n1, 2\n3, 4\n").y.tolist() == [2, 4]


def test_a_space_within_a_tabbed_date_parts_nothing(read):
    table = read("when\tlevel\n2000-01-01 00:00:01\t0.5\n2000-01-01 00:00:02\tNA\n")
    assert table.x == [np.datetime64("2000-01-01T00:00:01")]


def test_dates_are_x_in_either_column(read):
    assert read("level,day\n7,2024-01-05\n").y == [7]


def test_without_a_header_no_row_is_lost(read):
    assert read(CLEAN.partition("\n")[2]).x.tolist() == X
    assert read(CLEAN.partition("\n")[2], x=["2"]).x.tolist() == Y
    assert read("0,1\n1,2.5\n2,3.5\n", header_line=0).x.tolist() == [0, 1, 2]


def test_missing_values_are_dropped_and_counted(read):
    table = read(CLEAN.replace("\n", "\n0,\nNA,3\n7\n8,-99.0\n", 1), missing=["-99"])
    assert table.y.tolist() == Y
    assert table.notes == ["Dropped 4 of 7 rows with a missing value, first at line 2."]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('a,b\n1,"1,234"\n2,5\n', r"Line 2, column 'b'.*1234 or 1.234.*--decimal"),
        ("a;b\n1;7\n2;1.234\n", "Line 3, column 'b'.*--decimal"),
        ("a;b\n1,5;7\n2;1.25\n", "Line . *, column.*not a finite number"),
        (
            "a,b\n01/02/2024,1\n03/02/2024,2\n",
            "Line 2, column 'a'.*day or the month.*--date-format",
        ),
        ("a,b\n01/02/24,1\n03/02/24,2\n", "Line 2.*--date-format"),
        ("a,b\n2024-01-01T00:00Z,1\n2024-01-02T00:00,2\n", "Line 3.*time zone"),
        ("a,b\n2024-01-01,1\n2024-02-30,2\n", "Line 3.*not a date"),
        ("a,b\n1,5,2,5\n", "Line 2 has 4 columns"),
        ("a,b\n1,oops\n2,3\n", "Line 2, column 'b': 'oops'.*--missing"),
        ("a,b\n1,2\n2,inf\n", "Line 3"),
        ("a,b\n1,2\n2,1_0\n", "Line 3"),
        ('a,b\n1,2\n2,"3\n4,5\n6,7\n', "Line 3"),
        ("a,b,c\n1,2,3\n", "choose with --x and --y"),
        ("0,1\n0.5,2.5\n1.5,3.5\n", "--header-line"),
        ("a\n1\n2\n", "a column for x and one for y"),
        ("a,b\n", "no rows"),
        ("", "no data"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"PK\x03\x04 cut short", "truncated"),
        (b"PAR1 cut short", "truncated"),
    ],
)
def test_what_is_ambiguous_or_broken_is_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_flags_settle_ambiguity(read):
    assert read("a;b\n1;1,234\n", decimal=",").y == [1.234]
    assert read("a;b\n1;1,234\n", decimal=".").y == [1234]
    assert read("a,b\n01/02/2024,1\n", date_format="%d/%m/%Y").x == [np.datetime64("2024-02-01")]
    assert read("a,b\n19580329,1\n", date_format="%Y%m%d").x == [np.datetime64("1958-03-29")]


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-29 13:30",
        "2024-03-29T15:30+02:00",
        "29.03.2024 13:30:00",
        "3/29/2024 1:30 PM",
        "29 Mar 2024 13:30",
    ],
)
def test_dates(read, text):
    assert read(f"when,b\n{text},1\n").x == [np.datetime64("2024-03-29T13:30")]


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "npz"])
def test_binary_formats(kind, tmp_path):
    days = np.datetime64("2024-01-01") + np.arange(4)
    frame = pd.DataFrame({"day": days, "dose": [*X, 3], "level": [*Y, np.nan]})
    path = tmp_path / f"data.{kind}"
    if kind == "npz":
        np.savez(path, **{name: frame[name].to_numpy() for name in frame})
    else:
        frame.to_excel(path, startrow=2) if kind == "xlsx" else frame.to_parquet(path)
    table = read_table(str(path), ReadOptions(["dose"], "level"))
    assert (table.x.tolist(), table.y.tolist(), table.dropped) == (X, Y, 1)
    assert read_table(str(path), ReadOptions(["day"], "dose")).x[1].item() == dt.datetime(
        2024, 1, 2
    )


def test_a_workbook_with_two_sheets_needs_a_choice(tmp_path):
    with pd.ExcelWriter(tmp_path / "two.xlsx") as writer:
        for name, y in (("first", X), ("second", Y)):
            pd.DataFrame({"x": X, "y": y}).to_excel(writer, sheet_name=name, index=False)
    with pytest.raises(ValueError, match="--sheet"):
        read_table(str(tmp_path / "two.xlsx"), ReadOptions())
    assert read_table(str(tmp_path / "two.xlsx"), ReadOptions(sheet="Second")).y.tolist() == Y


@pytest.mark.parametrize("words", [("yes", "no"), ("TRUE", "FALSE"), ("True", "False")])
@pytest.mark.parametrize("repeats", [1, 30_000])
@pytest.mark.parametrize("row", ["{x},{y}", "{y};{x}", "{x} {y}", "a,{x},{y}"])
def test_outcomes_in_words(read, row, words, repeats):
    cells = [(0.25, words[0]), (0.5, words[1]), (0.75, "NA"), (1.5, words[0])]
    lines = "".join(row.format(x=x, y=y) + "\n" for x, y in cells)
    table = read(row.format(x="score", y="outcome") + "\n" + lines * repeats)
    assert (table.y_name, table.dropped) == ("outcome", repeats)
    assert table.y.tolist() == [1, 0, 1] * repeats
    assert table.x.tolist() == [0.25, 0.5, 1.5] * repeats


def test_a_column_of_words_stays_a_remark_beside_two_of_numbers(read):
    assert read("a,b,checked\n1,2,yes\n3,4,no\n").y.tolist() == [2, 4]
    with pytest.raises(ValueError, match="Line 4, column 'b': 'maybe'"):
        read("a,b\n1,yes\n2,no\n3,maybe\n")


def test_an_accent_is_one_label_however_it_is_encoded(read):
    table = read("x,y,site\n1,2,caf\u00e9\n2,3,cafe\u0301\n3,5,bar\n", x=["x"], y="y", by="site")
    assert (table.by.tolist(), table.by_names, table.notes) == ([1, 1, 0], ["bar", "caf\u00e9"], [])


def test_labels_that_are_nearly_alike_draw_a_note(read):
    table = read("x,y,site\n1,2,S1\n2,3,s1.\n3,5,s2\n", x=["x"], y="y", groups="site")
    assert table.groups.tolist() == [0, 1, 2]
    assert "'S1' and 's1.' count as two labels" in table.notes[0]


def test_an_empty_column_is_among_those_that_the_error_names(read):
    with pytest.raises(ValueError, match="missing value in one of 'x', 'y', 'site'"):
        read("x,y,site\n1,2,\n2,3,\n", x=["x"], y="y", groups="site")


def test_a_faulty_first_row_of_outcomes_is_no_header(read):
    with pytest.raises(ValueError, match="Line 2 is among the rows but is not one"):
        read("dose,cured\nabout 1,no\n2,no\n3,yes\n")
    assert read("dose,yes\n2,no\n3,yes\n").y.tolist() == [0, 1]
