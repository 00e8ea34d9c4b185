"""Files that are too large, or far larger than they look, are refused before they are read."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest

import jaxband as jb
from jaxband._tables import binary, body, parquet, table, text

FRAME = pd.DataFrame({"x": np.arange(500) / 7, "y": np.arange(500) % 3})


def written(kind):
    stream = io.BytesIO()
    if kind == "npz":
        np.savez_compressed(stream, **FRAME)
    else:
        getattr(FRAME, f"to_{kind}")(stream, index=False)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("kind", "module", "limit", "what"),
    [
        ("csv", table, "MAX_BYTES", "bytes"),
        ("csv", body, "MAX_ROWS", "rows"),
        ("csv", text, "MAX_LINE", "characters in a line"),
        ("parquet", parquet, "MAX_ROWS", "rows"),
        ("npz", binary, "MAX_ROWS", "rows"),
        ("npz", binary, "_MAX_UNPACKED", "unpacked bytes"),
        ("excel", binary, "_MAX_SHEET_BYTES", "bytes of unpacked sheets"),
        ("excel", binary, "_MAX_WORKBOOK_REST", "bytes of text and styles"),
        ("excel", binary, "_MAX_SHEET_CELLS", "cells in a sheet"),
    ],
)
def test_each_limit_is_named(read, monkeypatch, kind, module, limit, what):
    assert len(read(written(kind)).y) == 500
    monkeypatch.setattr(module, limit, 10)
    with pytest.raises(ValueError, match=f"more than 10 {what}, which is the limit"):
        read(written(kind))


def test_an_array_that_claims_more_than_its_member_holds(read):
    member, stream = io.BytesIO(), io.BytesIO()
    np.lib.format.write_array_header_1_0(
        member, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    )
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("x.npy", member.getvalue())
    with pytest.raises(ValueError, match="smaller than its shape"):
        read(stream.getvalue())


@pytest.mark.parametrize("kind", ["npz", "excel"])
def test_damage_inside_a_compressed_member(read, kind, tmp_path):
    content = bytearray(written(kind))
    member = max(zipfile.ZipFile(io.BytesIO(content)).infolist(), key=lambda m: m.compress_size)
    start = member.header_offset + 30 + len(member.filename) + 20
    content[start : start + 40] = b"\xff" * 40
    with pytest.raises(ValueError, match="truncated or damaged"):
        read(bytes(content))
    with pytest.raises(ValueError, match="not a checkpoint"):
        jb.coverage(jb.BandLimited(1.0), checkpoint=tmp_path / "data")
