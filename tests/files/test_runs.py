"""Tables with one row for each run, and the values of x in the header."""

import argparse
import io

import numpy as np
import pandas as pd
import pytest

import jaxband as jb
from jaxband._cli.cropping import cropped
from jaxband._tables import runs

WIDE = "subject,0,0.5,2\na,1.5,2.5,3.5\nb,4.5,,6.5\n"
LONG = [("a", 0, 1.5), ("a", 0.5, 2.5), ("a", 2, 3.5), ("b", 0, 4.5), ("b", 2, 6.5)]


def long(table):
    labels = [table.group_names[k] for k in table.groups]
    return list(zip(labels, table.x.tolist(), table.y.tolist(), strict=True))


def saved(frame, kind, **options):
    getattr(frame, f"to_{kind}")(stream := io.BytesIO(), **options)
    return stream.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        WIDE,
        WIDE.replace(",", ";").replace(".", ","),
        WIDE.replace(",,", ",NA,").replace(",", "  "),
        WIDE.replace(",,", ",-99,"),
        WIDE.replace("\n", ",\n"),
        "# " + WIDE,
        WIDE.replace("\nb", "\nsubject,0,0.5,2\nb"),
        "Study 4, 2024, 12, 31\n\n" + WIDE + "\nThe end\n",
        WIDE.replace("\n", "\n,mV,mV,mV\n", 1),
        "0,0.5,2,Subject\n1.5,2.5,3.5,a\n4.5,,6.5,b\n",
    ],
)
def test_every_spelling_gives_the_same_rows(read, content):
    table = read(content, replicates="subject", missing=["-99"])
    assert long(table) == LONG
    assert (table.lines["used"], sum(table.lines.values())) == (2, content.count("\n"))
    assert "3 values of x, from 0 to 2. 1 cell(s) have no value." in table.notes[0]


@pytest.mark.parametrize("kind", ["csv", "excel", "parquet"])
@pytest.mark.parametrize(
    "x",
    [
        np.array([0, 0.5, 2]),
        pd.to_timedelta([0, 1, 30], "h").astype(str),
        pd.date_range("2024-01-01", periods=3),
    ],
)
def test_a_data_frame_with_groups(read, kind, x):
    frame = pd.DataFrame([[1, 2, 3], [4, None, 6], [7, 8, 9]], pd.Index([7, 8, 9], name="id"), x)
    frame = frame.assign(arm=["t", "c", None], age=[30, 40, 50])
    frame.columns = frame.columns.map(str) if kind == "parquet" else frame.columns
    table = read(saved(frame, kind), replicates="id", by="arm")
    expected = pd.to_timedelta(x) if isinstance(x[0], str) else x
    np.testing.assert_array_equal(table.x, expected[[0, 1, 2, 0, 2]])
    assert table.y.tolist() == [1, 2, 3, 4, 6]
    assert [table.group_names[k] for k in table.groups] == list("77788")
    assert [table.by_names[k] for k in table.by] == list("tttcc")
    assert (table.dropped, table.unused_labels) == (1, ["age"])
    assert "were not used: ['age']" in table.notes[1 if isinstance(x[0], str) else 0]


def test_times_with_units(read):
    table = read("id,0,30 min,2h\na,1,2,3\n", replicates="id")
    assert (table.x / np.timedelta64(1, "m")).tolist() == [0, 30, 120]
    with pytest.raises(ValueError, match=r"Line 1, column '1'.*not a duration"):
        read("id,1,30 min,2h\na,1,2,3\n", replicates="id")
    with pytest.raises(ValueError, match=r"Line 1, column '0:30'.*--date-format"):
        read("id,0:00,0:30,1:00\na,1,2,3\n", replicates="id")


def test_outcomes_in_words(read):
    assert read("id,1,2,3\na,no,yes,yes\n", replicates="id").y.tolist() == [0, 1, 1]


def test_a_columns_number_serves_only_if_the_header_is_certain(read):
    assert long(read(WIDE.removeprefix("subject"), replicates="1")) == LONG
    assert long(read(WIDE, replicates="1", header_line=1)) == LONG
    for options in ({}, {"replicates": "1"}):
        with pytest.raises(
            ValueError, match="line 1 gives the values of x, use --replicates subject"
        ):
            read(WIDE, **options)


def test_long_rows_stay_long(read):
    assert long(read("a,0,1.5\na,0.5,2.5\n", replicates="1")) == LONG[:2]
    assert long(read("id,0,1\na,0,1.5\na,0.5,2.5\n", replicates="id", header_line=1)) == LONG[:2]


def test_many_batches(read):
    y = np.arange(18_000).reshape(-1, 3)
    table = read(pd.DataFrame(y).to_csv(index_label="id"), replicates="id", skip_lines=["2"])
    np.testing.assert_array_equal(table.y, y[1:].ravel())
    np.testing.assert_array_equal(table.x, table.y % 3)
    np.testing.assert_array_equal(np.array(table.group_names, int)[table.groups], table.y // 3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (WIDE.replace("2.5", "oops"), "Line 2, column '0.5': 'oops'"),
        (WIDE.replace("3.5", "3.5,9"), "Line 2 has 5 columns"),
        ("subject;1,000;2,000;3,000\na;1;2;3\n", "Line 1.*--decimal"),
        ("subject,t0,t1,t2\na,1,2,3\n", "the header must give 3 or more values of x"),
        ("subject,0,1,2\n", "No row"),
        (WIDE + "c,(0.3),1,2\n", r"Line 4, column '0': '\(0.3\)'"),
        (WIDE + "subject,0,1,3\nc,1,2,3\n", "Line 4 is a second header"),
        (WIDE.replace("subject", "mouse"), r"none of the columns \['mouse', '0'"),
    ],
)
def test_faults_are_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content, replicates="subject")


def test_the_limit_counts_values(read, monkeypatch):
    monkeypatch.setattr(runs, "MAX_ROWS", 5)
    with pytest.raises(ValueError, match="more than 5 values"):
        read(WIDE, replicates="subject")


def test_a_row_of_means_draws_a_warning(read):
    with pytest.warns(jb.BandWarning, match="'Mean' and 'SD' count as runs.*--skip-lines 4,5"):
        read(WIDE + "Mean,3,2.5,5\nSD,2,,2\n", replicates="subject")


@pytest.mark.parametrize("label", ["Mean (n=2)", "Group mean", "S.E.M.", "Std. Dev.", "N", "CV %"])
def test_a_summary_is_known_by_its_usual_names(read, label):
    with pytest.warns(jb.BandWarning, match="count as runs.*--skip-lines 4"):
        read(
            WIDE.replace("\na,", "\ns1,").replace("\nb,", "\ns2,") + f"{label},3,2,5\n",
            replicates="subject",
        )


@pytest.mark.parametrize("label", ["N", "SD-3", "Maxine", "mean_teacher"])
def test_a_run_is_not_taken_for_a_summary(read, label):
    assert len(read(WIDE + f"{label},3,2,5\n", replicates="subject").group_names) == 3


def test_a_header_that_gives_no_x_is_explained(read):
    with pytest.raises(ValueError, match=r"Line 1 reads 'subject,0,1m,2m'.*3 or more values of x"):
        read(WIDE.replace("0.5,2\n", "1m,2m\n"), replicates="subject")
    table = read(WIDE.replace("0.5,2\n", "30 mins,2 hrs\n"), replicates="subject")
    assert (table.x[:3] / np.timedelta64(1, "h")).tolist() == [0, 0.5, 2]


def test_a_crop_leaves_out_values_and_not_lines(read):
    table = cropped(argparse.Namespace(crop=[["0", "1"]]), read(WIDE, replicates="subject"))
    assert (table.y.tolist(), table.lines["used"]) == ([1.5, 2.5, 4.5], 2)
    assert "Left out 2 of 5 values" in table.notes[-1]
