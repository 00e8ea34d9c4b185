"""From a file of any supported kind to rows of cells."""

import codecs
import csv
import io
import itertools
import re
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._core.extras import require
from .cells import is_value

Row = tuple[int, list[Any]]
"""A line number, counted from 1, and the cells on that line."""

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = "\t;| ,"
_COMMENT = re.compile(r"\s*(#(?!N/A)|%|//)")


class Sheet(NamedTuple):
    rows: list[Row]  # none of them empty
    names: list[str] | None = None  # if the format stores them apart from the rows
    delimiter: str | None = None
    comments: tuple[Row, ...] = ()
    note: str | None = None


def read_sheet(
    data: bytes, encoding: str | None, delimiter: str | None, sheet: str | None
) -> Sheet:
    """Tell the kind of file from its content, and split it into cells."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("This is an old .xls workbook: save it as .xlsx or CSV.")
    if not data.startswith((b"PK\x03\x04", b"PAR1")):
        return _read_text(data, encoding, delimiter)
    try:
        if data.startswith(b"PAR1"):
            return _read_parquet(data)
        members = zipfile.ZipFile(io.BytesIO(data)).namelist()
        if "xl/workbook.xml" in members:
            return _read_workbook(data, sheet)
        if all(name.endswith(".npy") for name in members):
            return _read_arrays(data)
    except (zipfile.BadZipFile, OSError, KeyError, EOFError, SyntaxError) as error:
        raise ValueError(f"The file is truncated or damaged ({error}).") from error
    raise ValueError("This archive is neither xlsx nor npz: unpack it, or save it as CSV.")


def _filled(rows: Iterable[Row]) -> list[Row]:
    """Rows with their text trimmed, without those that are empty."""
    trimmed = (
        (line, ["" if c is None else c.strip() if isinstance(c, str) else c for c in cells])
        for line, cells in rows
    )
    return [row for row in trimmed if any(cell != "" for cell in row[1])]


def _from_columns(columns: dict[str, list[Any]]) -> Sheet:
    if len({len(column) for column in columns.values()}) > 1:
        lengths = ", ".join(f"{name}: {len(column)}" for name, column in columns.items())
        raise ValueError(f"The arrays differ in length ({lengths}).")
    return Sheet(
        _filled(enumerate(map(list, zip(*columns.values(), strict=True)), 1)), list(columns)
    )


def _read_parquet(data: bytes) -> Sheet:
    arrow, parquet = require("pyarrow", "files"), require("pyarrow.parquet", "files")
    try:
        table = parquet.ParquetFile(arrow.BufferReader(data)).read(use_threads=False)
    except arrow.ArrowException as error:
        raise OSError(error) from error
    columns = {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if arrow.types.is_timestamp(column.type):
            column = column.cast(arrow.timestamp("us", column.type.tz), safe=False)
        if not name.startswith("__index_level_") or arrow.types.is_temporal(column.type):
            columns[name] = column.to_pylist()
    return _from_columns(columns)


def _read_arrays(data: bytes) -> Sheet:
    columns = {}
    with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
        for name, array in arrays.items():
            if array.dtype.kind == "M":
                array = array.astype("datetime64[us]")
            if array.ndim == 1 or array.shape[1:] == (1,):
                columns[name] = array.ravel().tolist()
            elif array.ndim == 2:
                columns |= {f"{name}{k}": column for k, column in enumerate(array.T.tolist(), 1)}
    return _from_columns(columns)


def _read_workbook(data: bytes, wanted: str | None) -> Sheet:
    book = require("openpyxl", "files").load_workbook(io.BytesIO(data), data_only=True)
    sheets = {
        sheet.title: rows
        for sheet in book.worksheets
        if (rows := _filled(enumerate(map(list, sheet.iter_rows(values_only=True)), 1)))
    }
    found = [title for title in sheets if wanted is None or title.casefold() == wanted.casefold()]
    if len(found) != 1:
        raise ValueError(f"The sheets with content are {list(sheets)}: choose one with --sheet.")
    rows = sheets[found[0]]
    return Sheet([row for row in rows if not _COMMENT.match(str(row[1][0]))])


def _decode(data: bytes, encoding: str | None) -> tuple[str, str | None]:
    """The text, and a note if its code page had to be assumed."""
    encoding = encoding or next(
        (name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None
    )
    start = data[:2000]
    if encoding is None and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8"), None
    except LookupError:
        raise ValueError(f"--encoding {encoding!r} is not a known encoding.") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(f"Byte {error.start} is not {encoding}: set --encoding.") from None
    # Digits are the same in every legacy code page, so only the names can suffer.
    note = "The file is not UTF-8; its names were read as Windows-1252 (see --encoding)."
    return data.decode("cp1252", errors="replace"), note


def _split(lines: list[tuple[int, str]], delimiter: str) -> Iterator[Row]:
    texts = (text.expandtabs().strip() if delimiter == " " else text for _, text in lines)
    reader = csv.reader((text + "\n" for text in texts), delimiter=delimiter, skipinitialspace=True)
    start = 0
    try:
        for cells in reader:
            if (
                reader.line_num > start + 1
                and sum(map(is_value, "".join(cells).split(delimiter))) > 1
            ):
                raise csv.Error("a quotation mark is never closed")
            yield lines[start][0], cells
            start = reader.line_num
    except csv.Error as error:
        raise ValueError(f"Line {lines[start][0]} cannot be read: {error}.") from None


def _detect_delimiter(lines: list[tuple[int, str]]) -> str:
    """The one that leaves the most cells looking like values."""

    def score(delimiter: str) -> float:
        total = 0.0
        for line in lines[:: 1 + len(lines) // 200]:
            cells = [cell.strip() for _, row in _split([line], delimiter) for cell in row]
            values = sum(map(is_value, cells))
            total += (values > 1) * (1 + values / max(1, sum(map(bool, cells))) / 10)
        return total

    best = max(_DELIMITERS, key=score)
    return best if score(best) else max("\t;|,", key=lambda mark: lines[-1][1].count(mark))


def _read_text(data: bytes, encoding: str | None, delimiter: str | None) -> Sheet:
    text, note = _decode(data, encoding)
    if "\0" in text:
        raise ValueError("This is not a text file, nor xlsx, Parquet or npz.")
    split = re.split(r"\r\n|\r|\n", text.lstrip("\ufeff").rstrip("\x1a"))
    numbered = [(number, line) for number, line in enumerate(split, 1) if line.strip()]
    if numbered and (declared := re.fullmatch(r'"?sep=(.)"?', numbered[0][1])):
        delimiter, numbered = delimiter or declared[1], numbered[1:]
    lines = [line for line in numbered if not _COMMENT.match(line[1])]
    if not lines:
        raise ValueError("The file holds no data.")
    delimiter = delimiter or _detect_delimiter(lines)
    leading = itertools.takewhile(lambda line: _COMMENT.match(line[1]), numbered)
    uncommented = [(number, _COMMENT.sub("", line, count=1)) for number, line in leading][-1:]
    comments = tuple(_filled(_split(uncommented, delimiter)))
    return Sheet(_filled(_split(lines, delimiter)), None, delimiter, comments, note)
