"""A table reads back whole, and a damaged file gives a result or a ValueError."""

import contextlib
import functools
import io
import json
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxband as jb
from jaxband._base.space import box_of
from jaxband._tables.options import ReadOptions
from jaxband._tables.table import read_table
from tests.helpers import ROOT

NUMBERS = st.floats(-(2.0**40), 2.0**40, width=32) | st.integers(-9999, 9999).map(float)
ROWS = st.lists(st.tuples(NUMBERS, NUMBERS | st.just(np.nan)), min_size=1, max_size=30).filter(
    lambda rows: not np.isnan(rows[0][1])
)
NAMES = st.sampled_from(
    [("x", "y"), ("time", "résponse"), ("Dose (mg)", "% yield"), ("t", "#hits")]
)
STYLES = st.fixed_dictionaries(
    {
        "sep": st.sampled_from(",;\t| "),
        "decimal": st.sampled_from(".,"),
        "lineterminator": st.sampled_from(["\n", "\r\n", "\r"]),
        "quoting": st.sampled_from([0, 1, 2]),
        "na_rep": st.sampled_from(["NA", "NaN", "#DIV/0!", "#N/A"]),
    }
)
PREAMBLES = st.sampled_from(
    ["", "Bench run 12\n", "# a comment\n\n", "Operator: none\nScans: 79\n\n"]
)
ENCODINGS = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
KINDS = st.sampled_from(["text"] * 5 + ["excel", "parquet", "npz"])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "file"


def write(frame, kind, style=(), above="", below="", encoding="utf-8"):
    if kind == "text":
        return (above + frame.to_csv(index=False, **dict(style)) + below).encode(encoding)
    stream = io.BytesIO()
    if kind == "npz":
        np.savez_compressed(stream, **{name: frame[name].to_numpy() for name in frame})
    else:
        getattr(frame, f"to_{kind}")(stream, index=False)
    return stream.getvalue()


@given(
    ROWS,
    NAMES,
    st.booleans(),
    st.booleans(),
    KINDS,
    STYLES,
    PREAMBLES,
    st.sampled_from(["", "End of the record\n"]),
    ENCODINGS,
)
def test_a_table_reads_back_whole(
    path, rows, names, dated, swapped, kind, style, above, below, encoding
):
    frame = pd.DataFrame(rows, columns=names)
    if dated:
        frame[names[0]] = np.datetime64("2000-01-01T00:00:01") + (frame[names[0]] % 1e8).to_numpy(
            "i8"
        ).astype("m8[s]")
    path.write_bytes(
        write(frame.iloc[:, ::-1] if swapped else frame, kind, style, above, below, encoding)
    )
    table = read_table(str(path), ReadOptions([names[0]], names[1], decimal=style["decimal"]))
    kept = frame.dropna()
    if dated:
        np.testing.assert_array_equal(table.x, kept[names[0]])
    else:
        np.testing.assert_allclose(table.x, kept[names[0]], rtol=1e-15)
    np.testing.assert_allclose(table.y, kept[names[1]], rtol=1e-15)
    assert table.dropped == len(frame) - len(kept)
    if kind == "text":
        assert sum(table.lines.values()) == 1 + len(frame) + (above + below).count("\n")


PIECES = st.binary(max_size=4) | st.sampled_from(
    [b'"', b"\n", b"#", b",", b";", b" ", b"e999", b"-", b"\r", b"2024-01-01", b"sep=", b"x,y\n"]
)
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 30), PIECES), min_size=1, max_size=5)


def mutated(content, edits):
    for place, length, piece in edits:
        start = int(place * len(content))
        content = (
            content[:start] + piece + content[start + (length if length % 3 else len(piece)) :]
        )
    return content


def repacked(content, place, change):
    """An archive with one member changed, and checksums that are right."""
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(stream, "w") as target:
        names = source.namelist()
        for name in names:
            data = source.read(name)
            target.writestr(name, change(data) if name == names[place % len(names)] else data)
    return stream.getvalue()


@functools.cache
def sample(kind, dated):
    x = pd.date_range("2024-01-01", periods=6) if dated else np.arange(6) / 4
    return write(pd.DataFrame({"a": x, "b": np.arange(6) * 1.5 - 2}), kind, above="Title\n")


@given(KINDS, st.booleans(), EDITS, st.none() | st.integers(0, 20))
def test_a_mutated_table_gives_numbers_or_a_value_error(path, kind, dated, edits, member):
    content, change = sample(kind, dated), functools.partial(mutated, edits=edits)
    zipped = member is not None and content.startswith(b"PK")
    path.write_bytes(repacked(content, member, change) if zipped else change(content))
    with contextlib.suppress(ValueError):
        table = read_table(str(path), ReadOptions())
        assert len(table.x) == len(table.y) == table.lines["used"] > 0
        assert np.isfinite(table.x).all()
        assert np.isfinite(table.y).all()


SAVED = [p.read_bytes() for p in sorted(ROOT.glob("tests/fixtures/*.band")) if "own" not in p.name]
VALUES = st.sampled_from(
    [None, True, 0, -1, 3, 10**30, 0.5, 1e308, np.nan, "", "lens", [], [0], [[]], {}]
)


def replaced(text, place, value):
    """A JSON document with one of its values replaced."""
    document, slots = json.loads(text), []

    def visit(node):
        for key in node if isinstance(node, dict) else range(len(node)):
            slots.append((node, key))
            if isinstance(node[key], dict | list):
                visit(node[key])

    visit(document)
    node, key = slots[place % len(slots)]
    node[key] = value
    return json.dumps(document)


@given(
    st.integers(0, len(SAVED) - 1),
    st.sampled_from(["bytes", "member", "value", "value", "value"]),
    EDITS,
    st.integers(0, 10**4),
    VALUES,
)
def test_a_mutated_band_answers_or_gives_a_value_error(path, which, how, edits, place, value):
    content, change = SAVED[which], functools.partial(mutated, edits=edits)
    if how == "value":
        path.write_bytes(repacked(content, 0, lambda text: replaced(text, place, value)))
    else:
        path.write_bytes(repacked(content, place, change) if how == "member" else change(content))
    with contextlib.suppress(ValueError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        band = jb.load(path)
        x = box_of(band.space).restore(np.zeros((1, box_of(band.space).dimension)))
        assert band(x)[0].shape == (1,)
        assert band.summary()
        if band._sequence is not None:
            assert band.update(x, [0.0])(x)[0].shape == (1,)
        band.save(path)
