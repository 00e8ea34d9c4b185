"""Parquet files as pandas and Arrow write them."""

import datetime as dt
import io
import zoneinfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import jaxband as jb
from jaxband._tables.periods import period_starts

Y = [1.5, 2.5, 0.5]


def saved(table):
    pq.write_table(pa.table(table), stream := io.BytesIO(), compression="none")
    return stream.getvalue()


@pytest.mark.parametrize(
    ("index", "name"),
    [
        (pd.RangeIndex(3, name="step"), "step"),
        (pd.RangeIndex(1990, 2020, 10), "index"),
        (pd.Index([0.1, 0.2, 0.7], name="dose"), "dose"),
        (pd.Index([0.1, 0.2, 0.7]), "index"),
        (pd.date_range("2024-01-01", periods=3), "index"),
        (pd.to_timedelta([1, 2, 30], "h"), "index"),
    ],
)
def test_the_index_is_x(read, index, name):
    content = pd.DataFrame({"level": Y}, index).to_parquet()
    for options in ({}, {"x": [name]}, {"y": "level"}):
        table = read(content, **options)
        np.testing.assert_array_equal(table.x, index)
        assert (table.x_names, table.y.tolist()) == ([name], Y)


@pytest.mark.parametrize("index", [None, [4, 7, 9], pd.RangeIndex(3, name="row")])
def test_row_numbers_give_way_to_two_columns(read, index):
    assert read(pd.DataFrame({"a": [3, 2, 1], "b": Y}, index).to_parquet()).x_names == ["a"]


def test_levels_and_stored_names(read):
    index = pd.MultiIndex.from_arrays([pd.date_range("2024-01-01", periods=3), list("aab")])
    content = pd.DataFrame({"level": Y}, index).to_parquet()
    table = read(content, x=["__index_level_0__"], by="index 2")
    assert (table.x_names, table.by.tolist()) == (["index"], [0, 0, 1])


def test_a_range_runs_on_over_row_groups_and_is_ignored_if_stale(read):
    frame = pd.DataFrame({"level": np.arange(70_000.0)}, pd.RangeIndex(5, 70_005))
    table = read(frame.to_parquet(row_group_size=30_000))
    np.testing.assert_array_equal(table.x, table.y + 5)
    with pytest.raises(ValueError, match=r"holds only \['level'\]\.$"):
        read(saved(pa.table(frame).slice(3, 5)))


@pytest.mark.parametrize(
    "frequency", ["Y", "Y-JUN", "Q", "Q-MAR", "M", "2M", "W", "W-WED", "D", "h", "15min", "s", "ms"]
)
def test_periods_are_their_first_moments(read, frequency):
    index = pd.period_range("1969-11-05", periods=3, freq=frequency)
    for frame in (pd.DataFrame({"v": Y}, index), pd.DataFrame({"v": Y, "t": index})):
        np.testing.assert_array_equal(read(frame.to_parquet()).x, index.start_time)


def test_missing_periods_and_older_frequencies(read):
    frame = pd.DataFrame({"t": pd.PeriodIndex(["2024-01", None, "2024-03"], freq="M"), "v": Y})
    assert read(frame.to_parquet()).y.tolist() == [1.5, 0.5]
    for frequency, start in {"B": "1970-01-05", "A-DEC": "1972", "T": "1970-01-01T00:02"}.items():
        assert period_starts(np.array([2]), frequency) == np.datetime64(start)


@pytest.mark.parametrize(
    "column",
    [
        pa.array([2**62] * 3, pa.timestamp("us")),
        pa.array([2**31 - 1] * 3, pa.date32()),
        pa.array([b"\xff"] * 3).view(pa.string()),
        pa.array([[1.0, 2.0]] * 3),
        pa.array([{"a": 1}] * 3),
    ],
)
def test_an_unused_column_may_hold_anything(read, column):
    content = saved({"other": column, "a": [1, 2, 3], "b": Y})
    assert read(content).y.tolist() == Y
    with pytest.raises(ValueError, match="olumn 'other'") as caught:
        read(content, x=["a"], y="other")
    assert "damaged" not in str(caught.value)


def test_damage_matters_only_in_a_column_that_is_used(read):
    content = bytearray(saved({"a": [1, 2, 3], "b": Y, "other": Y}))
    start = pq.read_metadata(io.BytesIO(content)).row_group(0).column(2).data_page_offset
    content[start : start + 8] = b"\xff" * 8
    assert read(bytes(content), x=["a"], y="b").y.tolist() == Y
    with pytest.raises(ValueError, match="damaged"):
        read(bytes(content), x=["a"], y="other")


def zoned(zone):
    return saved({"t": pa.array([0, 1, 2], pa.timestamp("s", zone)), "a": [1, 2, 3], "b": Y})


@pytest.mark.parametrize(("zone", "hours"), [("Europe/Paris", 1), ("-03:30", -3.5), ("UTC", 0)])
def test_time_zones(read, zone, hours):
    table = read(zoned(zone), x=["t"], y="b")
    assert table.x[0] == np.datetime64(0, "s")
    assert table.zone == dt.timezone(dt.timedelta(hours=hours))


def test_without_a_time_zone_database(read, monkeypatch):
    def missing(name):
        raise zoneinfo.ZoneInfoNotFoundError(name)

    content = zoned("Europe/Paris")
    monkeypatch.setattr(zoneinfo, "ZoneInfo", missing)
    assert read(content, x=["a"], y="b").y.tolist() == Y
    assert read(zoned("UTC"), x=["t"], y="b").zone == dt.UTC
    with pytest.warns(jb.BandWarning, match="lacks 'Europe/Paris'.*UTC.*tzdata"):
        table = read(content, x=["t"], y="b")
    assert (table.x[0], table.zone) == (np.datetime64(0, "s"), dt.UTC)
