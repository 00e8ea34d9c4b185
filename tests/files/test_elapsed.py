"""Elapsed times such as 26:05:00, in files and as typed."""

import argparse
import datetime as dt
import io

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

import jaxband as jb
from jaxband._base import dates
from jaxband._base.box import Box, check_domain
from jaxband._cli.cropping import cropped
from jaxband._cli.places import typed_places
from jaxband._tables import table as reader

SECONDS = [-600.0, 0.0, 856.5, 86399.0, 87256.0, 360000.0]


def seconds(table):
    assert table.x.dtype.kind == "m"
    return (table.x / np.timedelta64(1, "s")).tolist()


def csv(times, delimiter=","):
    return f"t{delimiter}v\n" + "".join(f"{t}{delimiter}{k}\n" for k, t in enumerate(times))


@pytest.mark.parametrize(
    "content",
    [
        csv(["-0:10:00", "0:00:00", "0:14:16.5", "23:59:59", "24:14:16", "100:00:00"]),
        csv(["−00:10:00", "00:00:00", "00:14:16,500", "23:59:59", "24:14:16", "100:00:00"], ";"),
        csv(["-0:10:00", "0:00:00", "0:14:16.5", "23:59:59", "1.00:14:16", "4.04:00:00"], " "),
        csv(pd.to_timedelta(SECONDS, "s")),
        csv([dt.timedelta(seconds=s) for s in SECONDS], "\t"),
    ],
)
def test_every_spelling_gives_the_same_times(read, content):
    table = read(content)
    assert seconds(table) == SECONDS
    assert "in seconds" in table.notes[0]


def test_a_plate_readers_export(read):
    content = (
        "Time,9:00:00 AM,,\n,,,\n,Time,A1,A2\n,0:14:16,0.1,0.2\n,24:14:16,0.9,0.8\n,0:00:00,,\n"
    )
    table = read(content, x=["Time"], y="A1", other_y=["A2"])
    assert (seconds(table), table.y.tolist()) == ([856, 87256] * 2, [0.1, 0.9, 0.2, 0.8])


def test_a_long_file(read, monkeypatch):
    monkeypatch.setattr(reader, "_BULK_BYTES", 0)
    table = read(csv(f"{k // 60}:{k % 60:02}:00" for k in range(4000)))
    assert seconds(table) == [60 * k for k in range(4000)]


def test_two_parts_need_a_format(read):
    content = csv(["0:00", "1:30", "75:00"])
    with pytest.raises(ValueError, match=r"Line 3.*'1:30' could be.*h:mm or --date-format m:ss"):
        read(content)
    for name in ("h:mm", "[hh]:mm", "HH:MM"):
        assert seconds(read(content, date_format=name)) == [0, 5400, 270000]
    assert seconds(read(content, date_format="m:ss")) == [0, 90, 4500]
    assert seconds(read(csv(["59:30.5", "1:00:30"]), date_format="mm:ss")) == [3570.5, 3630]


def test_strptime_formats(read):
    assert seconds(read(csv(["25:30"]), date_format="%H:%M")) == [91800]
    assert seconds(read(csv(["25:30"]), date_format="%M:%S")) == [1530]
    table = read(csv(["1/2/24 13:30"]), date_format="%d/%m/%y %H:%M")
    assert table.x == [np.datetime64("2024-02-01T13:30")]
    with pytest.raises(ValueError, match=r"Line 2.*--date-format h:mm:ss"):
        read(csv(["25:30:00"]), date_format="%Y")


def test_a_twelve_hour_clock(read):
    assert seconds(read(csv(["12:14:16 AM", "1:30 am", "12:00:00 PM"]))) == [856, 5400, 43200]


@pytest.mark.parametrize("cell", ["1:75:00", "0.5", "2024-01-01"])
def test_a_faulty_time_is_named(read, cell):
    with pytest.raises(ValueError, match=f"Line 3, column 't': '{cell}' is not a duration"):
        read(csv(["0:00:00", cell, "2:00:00"]))


def test_a_clock_that_passes_midnight_draws_a_warning(read):
    with pytest.warns(jb.BandWarning, match="line 4.*midnight"):
        read(csv(["23:00:00", "23:30:00", "0:00:00", "0:30:00"]))
    read("t,v,run\n0:00:00,1,a\n23:00:00,2,a\n0:00:00,1,b\n23:00:00,2,b\n", replicates="run")
    read(csv(["23:00:00", "2:00:00", "1:00:00"]))


CLOCK = ["23:00:00", "23:30:00", "0:00:00", "0:30:00"]


@pytest.mark.parametrize(
    ("content", "where"),
    [
        ("t,v,run\n" + "".join(f"{t},1,{r}\n" for t in CLOCK for r in "ab"), "falls.*at line 6"),
        ("t,v,run\n" + "".join(f"{t},1,a\n" for t in CLOCK[::-1]), "rises.*at line 4"),
        (f"run,{','.join(CLOCK)}\na,1,2,3,4\nb,1,2,3,4\n", "falls.*in the header"),
    ],
    ids=["sorted by time", "newest first", "a row for each run"],
)
def test_midnight_is_noticed_in_any_layout(read, content, where):
    with pytest.warns(jb.BandWarning, match=where):
        read(content, replicates="run")


def test_y_cannot_be_a_time(read):
    with pytest.raises(ValueError, match="Only x can hold dates or times"):
        read("year,time\n1960,2:12:52\n1964,2:10:01\n", x=["year"], y="time")


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
@pytest.mark.parametrize("style", ["h:mm:ss", "[h]:mm:ss", "mm:ss.0"])
def test_a_workbooks_times(read, style, epoch):
    book = openpyxl.Workbook()
    book.epoch = epoch
    book.active.append(["v", "t"])
    for k, value in enumerate(SECONDS):
        book.active.append([k, value / 86400])
        book.active.cell(k + 2, 2).number_format = style
    book.save(stream := io.BytesIO())
    assert seconds(read(stream.getvalue())) == SECONDS


def test_a_workbooks_dates_from_1900_stay_dates(read):
    days = pd.date_range("1900-01-01", periods=2, freq="MS")
    pd.DataFrame({"t": days, "v": 1}).to_excel(stream := io.BytesIO(), index=False)
    np.testing.assert_array_equal(read(stream.getvalue()).x, days)


@pytest.mark.parametrize(
    "column", [pa.array([0, 5400 * 10**9], pa.time64("ns")), pa.array(["0:00:00", "1:30:00"])]
)
def test_parquet_times(read, column):
    pq.write_table(pa.table({"t": column, "v": [1, 2]}), stream := io.BytesIO())
    assert seconds(read(stream.getvalue())) == [0, 5400]


def test_typed_times(read):
    assert dates.duration("--at", "26:05:00.5") == 93900.5
    assert dates.duration("--at", "-0:10:00") == -600
    for domain in [("0:00:00", "26:00:00"), ("0", "26:00:00"), ("0", "26h")]:
        assert Box.of(check_domain(domain)) == Box((0,), (93600,), dates.DURATIONS)
    table = read(csv(["0:00:00", "2:00:00"]))
    assert typed_places("--break", ["1:30:00"], table) == [np.timedelta64(90, "m")]
    assert seconds(cropped(argparse.Namespace(crop=[["0", "1:30:00"]]), table)) == [0]
    with pytest.raises(ValueError, match="--crop must be a duration"):
        cropped(argparse.Namespace(crop=[["1", "5"]]), table)
    with pytest.raises(ValueError, match=r"--at 1:30 could be hours and minutes.*1:30:00"):
        dates.duration("--at", "1:30")
