"""Every line of a file is used, dropped and counted, or skipped and reported."""

import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from jaxband._tables import table as reader

pytestmark = pytest.mark.first

X, Y = [k / 4 for k in range(1, 13)], [k * k - 7.5 for k in range(12)]


def rows(form, part=slice(None)):
    return "".join(
        form.format(x=x, y=y, k=k) + "\n"
        for k, (x, y) in list(enumerate(zip(X, Y, strict=True)))[part]
    )


CSV, SPACED = rows("{x},{y}"), rows("  {x}   {y}")
PAGE = "Tank log, page {}\n\nx,y\n"


@pytest.mark.parametrize(
    ("content", "options", "fates"),
    [
        ("x,y\n#DIV/0!,3\n#VALUE!,1\n9,#REF!\n" + CSV, {}, {"dropped": 3}),
        ("id,x,y\n" + rows("#{k}a,{x},{y}", slice(4)) + rows("S{k},{x},{y}", slice(4, 12)), {}, {}),
        ("#,x,y\n" + rows("#{k},{x},{y}"), {}, {}),
        ("id,x,y\n#A,9,9\n" + rows("S{k},{x},{y}"), {"comment": ["#"]}, {"skipped": 1}),
        ("n,x,y\n#7,9,9\n" + rows("{k},{x},{y}"), {}, {"skipped": 1}),
        ("n,x,y\n" + rows("{k},{x},{y}").replace("7,", "#7,"), {"comment": ["none"]}, {}),
        ("x,y\n!9,9\n" + CSV, {"comment": ["!"]}, {"skipped": 1}),
        ("% yield,x\n" + rows("{y},{x}"), {}, {}),
        ("% yield,dose\n" + rows("{y},{x}"), {"y": "% yield"}, {}),
        ("y,dose\n" + rows("{y},{x}"), {}, {}),
        (
            "Run 4\n\n  Guess 1  Fitted\n b1 = 1.0 0.5\n b2 = 2.0 1.5\nRows: 12\n\nData:  y   x\n"
            + rows(" {y} {x}"),
            {},
            {"skipped": 5, "empty": 2},
        ),
        (
            "".join(f"gain{k},{k},2.5\n" for k in range(900)) + "\nt,v\n" + CSV,
            {"x": ["t"], "y": "v"},
            {"skipped": 900, "empty": 1},
        ),
        ("Gain,Offset\n1.5,0.2\n\nt,v\n" + CSV, {}, {"skipped": 2, "empty": 1}),
        ("Time (s)   Level (m)\n" + SPACED, {"y": "Level (m)"}, {}),
        ("dry mass   wet mass\n" + SPACED, {"x": ["dry mass"]}, {}),
        (
            PAGE.format(1)
            + rows("{x},{y}", slice(2))
            + "\f"
            + PAGE.format(2)
            + rows("{x},{y}", slice(2, 12)),
            {},
            {"skipped": 3, "empty": 2},
        ),
        (
            "t v\n---- ----\n" + SPACED + "----\nDivide by 10 for metres.\n12 rows in all\n",
            {},
            {"skipped": 4},
        ),
        ("x,y\n" + CSV + "Total,99\n", {}, {"skipped": 1}),
        ("x,y\n9,9\nRun 2\n" + CSV + "9,9\n", {"skip_lines": ["2-3", "16-"]}, {"skipped": 3}),
        ("1,2\n3,4\nt,400\n" + CSV, {"header_line": 3}, {"skipped": 2}),
        ("x,y,note\n" + rows("{x},{y},ok").replace("ok", '"two\nlines"', 1), {}, {"continued": 1}),
    ],
)
def test_the_table_is_found_and_every_line_has_a_fate(read, content, options, fates):
    table = read(content, **options)
    assert (table.x.tolist(), table.y.tolist()) == (X, Y)
    assert {fate: n for fate, n in table.lines.items() if n} == {"used": 12, "header": 1} | fates
    assert sum(table.lines.values()) == content.count("\n")
    notes = " ".join(table.notes)
    assert ("Skipped" in notes) == ("skipped" in fates or "empty" in fates)
    assert ("Dropped" in notes) == ("dropped" in fates)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\nRun 2\n" + CSV, "Line 3 is among the rows.*'Run 2'.*--skip-lines"),
        ("a,b\n" + CSV + "\nc,d\n" + CSV, "Line 15 is among the rows.*'c,d'"),
        ("a,b\noops,3\n" + CSV, "Line 2 .*'oops,3'"),
        ("a,b\n" + CSV + "1O.5,3\n", "Line 14, column 'a'.*reads '1O.5,3'"),
        ("a b\n" + SPACED + "1 2 3\n", "Line 14 has 3 columns.*reads '1 2 3'"),
        ("Wave;Dark;Signal\n[nm];[counts];[%]\n1;2;3\n", r"\['Wave', 'Dark', 'Signal'\]"),
        ("x,y,y\n1,2,3\n", "Columns 2 and 3 share the name 'y'"),
    ],
)
def test_an_error_quotes_the_line(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_workbook_is_read_to_its_last_value_and_not_its_last_format(read):
    book = openpyxl.Workbook()
    for row in [("% yield", "x"), *zip(Y, X, strict=True), ("#DIV/0!", 9)]:
        book.active.append(row)
    book.active["XFD1048576"].font = openpyxl.styles.Font(bold=True)
    book.save(stream := io.BytesIO())
    table = read(stream.getvalue())
    assert (table.x.tolist(), table.y_name, table.dropped) == (X, "% yield", 1)


def test_parquet_columns_that_share_a_name(read):
    import pyarrow as pa
    import pyarrow.parquet as pq

    pq.write_table(pa.table([X, X, Y], ["x", "y", "y"]), stream := io.BytesIO())
    with pytest.raises(ValueError, match="Columns 2 and 3 share the name 'y'"):
        read(stream.getvalue())
    assert read(stream.getvalue(), y="3", skip_lines=["1"]).y.tolist() == Y[1:]


@pytest.mark.parametrize(
    "style",
    [
        {},
        {"sep": ";", "decimal": ","},
        {"sep": " "},
        {"sep": "\t", "quoting": 1, "lineterminator": "\r\n"},
    ],
)
@pytest.mark.parametrize("inputs", ["numbers", "integers", "local", "zoned"])
def test_the_bulk_reader_agrees_with_the_careful_one(read, monkeypatch, style, inputs):
    rng, n = np.random.default_rng(0), 12_000
    times = pd.date_range(
        "2024-01-01", periods=n, freq="s", tz="+02:00" if inputs == "zoned" else None
    )
    x = {"numbers": rng.normal(size=n), "integers": np.arange(n)}.get(inputs)
    y = np.where(rng.random(n) < 0.01, np.nan, rng.normal(size=n) * 10.0 ** rng.integers(-9, 9, n))
    frame = pd.DataFrame(
        {
            "x": [t.isoformat() for t in times] if x is None else x,
            "y": y,
            "g": rng.choice(["a", "b", "NA"], n),
        }
    )
    lines = frame.to_csv(index=False, na_rep="NA", **style).splitlines(keepends=True)
    lines[9000:9000] = ["\n", "# 1,2\n", lines[0]]
    content, found = "".join(lines) + "The end\n", []
    for least in (1, np.inf):
        monkeypatch.setattr(reader, "_BULK_BYTES", least)
        found.append(read(content, groups="g", skip_lines=["5"]))
    np.testing.assert_equal(found[0], found[1])
    kept = frame.drop(3).replace("NA", None).dropna()
    assert found[0].y.tolist() == kept.y.tolist()
    assert found[0].groups.tolist() == (kept.g == "b").tolist()
    assert sum(found[0].lines.values()) == n + 5


@pytest.mark.parametrize(
    ("comments", "names"),
    [
        ("# Do cite\n# taken at the pier\n#\n# time in days, level\n", ["time in days", "level"]),
        ("# Thank you\n# taken at the pier\n", ["column 1", "column 2"]),
        ("# Readings taken at\n# the pier\n", ["column 1", "column 2"]),
        ("# Unpublished readings.\n", ["column 1", "column 2"]),
        ("# taken at the pier\n# time level\n# s m\n# ---\n", ["time", "level"]),
    ],
)
def test_a_comments_sentence_is_no_header(read, comments, names):
    table = read(comments + "0 0.5\n1 0.7\n2 0.1\n")
    assert [*table.x_names, table.y_name] == names


def test_cells_that_touch_are_parted(read):
    text = "Year Ann Prev\n1950 -12*****\n1951 3 -2\n1952 4-999\n1953***** 1\n1954 5 6\n1955 1 1\n"
    assert read(text, x=["Year"], y="Ann").y.tolist() == [-12, 3, 4, 5, 1]
    assert read(text, x=["Year"], y="Prev", missing=["-999"]).y.tolist() == [-2, 1, 6, 1]


def test_all_faulty_lines_are_named_at_once(read):
    rows = ["1,2,3" if k % 10 == 5 else f"{k},0.5" for k in range(30)]
    with pytest.raises(ValueError, match=r"Line 7 has 3 columns.*line\(s\) 17, 27"):
        read("\n".join(["x,y", *rows]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"x": [1, 2], "y": [3, 4]}', "This is JSON"),
        ('[\n {"x": 1, "y": 3}]', "This is JSON"),
        ("[[1, 2], [3, 4]]", "This is JSON"),
        ("<?xml version='1.0'?><a/>", "XML"),
        (gzip.compress(b"1,2\n", mtime=0), "compressed"),
    ],
)
def test_other_formats_are_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_an_archive_of_one_array_is_told_what_it_lacks(read):
    np.savez(stream := io.BytesIO(), heights=np.arange(5.0))
    with pytest.raises(ValueError, match=r"only \['heights'\].*np.savez"):
        read(stream.getvalue())
