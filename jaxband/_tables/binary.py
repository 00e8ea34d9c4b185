"""Read Excel workbooks and NumPy archives."""

import contextlib
import datetime as dt
import itertools
import math
import warnings
import zipfile
from collections.abc import Callable, Generator, Iterator
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base import dates
from .._core.extras import require
from .._core.zips import unpacked_size
from .columns import NO_INDEX, Index
from .ledger import MAX_COLUMNS, MAX_ROWS, Ledger, Line, refuse_size
from .options import ReadOptions

_MAX_UNPACKED = 1 << 30
_MAX_SHEET_BYTES, _MAX_WORKBOOK_REST = 1 << 29, 1 << 26
_MAX_SHEET_ROWS, _MAX_SHEET_CELLS = 1 << 20, 50_000_000
FIRST_ROWS, BATCH = 200, 1 << 16


class Columns(NamedTuple):
    """A file that stores its column names separately from its values."""

    names: list[str]
    first_rows: list[Line]
    # Given column positions, and those of them to leave as cells, yields their values in batches.
    batches: Callable[[list[int], list[int]], Iterator[list[Any]]]
    zones: dict[int, dt.tzinfo | None]
    index_columns: Index = NO_INDEX
    stored_names: tuple[str, ...] = ()  # if they differ from `names`; flags may use either
    warnings: tuple[tuple[int, str], ...] = ()  # each applies if that column is x


@contextlib.contextmanager
def reporting_damage() -> Iterator[None]:
    """Report any error that a library raises while it reads as a damaged file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (MemoryError, ImportError):
        raise
    except Exception as error:
        raise ValueError(f"The file is truncated or damaged ({error!r:.200}).") from error


def _guarded(items: Iterator[Any]) -> Iterator[Any]:
    """Iterate under `reporting_damage`, in batches so that entering it costs little."""
    while True:
        with reporting_damage():
            batch = list(itertools.islice(items, 64))
        if not batch:
            return
        yield from batch


def archive_kind(stream: BinaryIO) -> str:
    """Return "xlsx" or "npz", after checking that the archive unpacks within the limits."""
    with reporting_damage(), zipfile.ZipFile(stream) as archive:
        size, members = unpacked_size(archive), archive.infolist()
    if any(member.filename == "xl/workbook.xml" for member in members):
        sheets = sum(m.file_size for m in members if m.filename.startswith("xl/worksheets/"))
        pictures = sum(m.file_size for m in members if m.filename.startswith("xl/media/"))
        refuse_size(sheets, "bytes of unpacked sheets", _MAX_SHEET_BYTES)
        refuse_size(size - sheets - pictures, "bytes of text and styles", _MAX_WORKBOOK_REST)
        return "xlsx"
    if all(member.filename.endswith(".npy") for member in members):
        refuse_size(size, "unpacked bytes", _MAX_UNPACKED)
        return "npz"
    raise ValueError("This archive is neither xlsx nor npz: unpack it, or save it as CSV.")


def clean(cell: Any) -> Any:
    """Convert a library's value to a cell: text is trimmed, and None is empty."""
    return "" if cell is None else cell.strip() if isinstance(cell, str) else cell


def _filled_rows(sheet: Any) -> Iterator[tuple[int, list[Any]]]:
    # The size that a sheet declares counts cells that are only formatted.
    sheet.reset_dimensions()
    cells = 0
    for number, row in enumerate(_guarded(sheet.iter_rows(values_only=True)), 1):
        if number > _MAX_SHEET_ROWS or (cells := cells + len(row)) > _MAX_SHEET_CELLS:
            refuse_size(number, "rows in a sheet", _MAX_SHEET_ROWS)
            refuse_size(cells, "cells in a sheet", _MAX_SHEET_CELLS)
        if row and row.count(None) < len(row):
            line = Line(number, list(map(clean, row)))
            if line.width:
                yield number, line.cells[: line.width]


def read_workbook(
    stream: BinaryIO, options: ReadOptions, ledger: Ledger
) -> Generator[Line, None, None]:
    """Yield the rows of the requested sheet, or of the only sheet that has content."""
    openpyxl = require("openpyxl", "files")
    with reporting_damage():
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
    with contextlib.closing(book):
        wanted = options.sheet and options.sheet.casefold()
        named = [sheet for sheet in book.worksheets if sheet.title.casefold() == wanted]
        filled = [sheet for sheet in named or book.worksheets if next(_filled_rows(sheet), None)]
        if len(filled) != 1 or (wanted and not named):
            titles = [sheet.title for sheet in filled]
            raise ValueError(f"The sheets with content are {titles}: choose one with --sheet.")
        last = 0
        for number, cells in _filled_rows(filled[0]):
            ledger.counts["empty"] += number - last - 1
            last, line = number, Line(number, cells, None, options.mark_of(str(cells[0])))
            if options.skips(number, number):
                ledger.skip([line], "as asked")
            elif number < (options.header_line or 0):
                ledger.skip([line], "above the table")
            else:
                yield line


def as_lines(columns: list[list[Any]]) -> list[Line]:
    """Turn columns of cells into rows."""
    rows = zip(*columns, strict=True)
    return [Line(number, list(map(clean, row))) for number, row in enumerate(rows, 1)]


def _cells(array: NDArray[Any]) -> list[Any]:
    if array.dtype.kind in "Mm":
        array = array.astype(f"{array.dtype.kind}8[us]")
    return list(map(clean, array.tolist()))


def as_values(array: NDArray[Any], as_cells: bool) -> Any:
    """Convert an array to floats, with times in seconds. Text becomes a list of cells."""
    if as_cells or array.dtype.kind not in "fiubMm":
        return _cells(array)
    return dates.to_seconds("x", array) if array.dtype.kind in "Mm" else array.astype(float)


def read_arrays(stream: BinaryIO) -> Columns:
    """Take each vector of an npz file, and each column of its matrices, as a column."""
    columns: dict[str, Any] = {}
    with reporting_damage():
        archive = zipfile.ZipFile(stream)
    for member in archive.infolist():
        with reporting_damage(), archive.open(member) as data:
            version = np.lib.format.read_magic(data)
            header = getattr(np.lib.format, f"read_array_header_{min(version[0], 2)}_0")
            shape, _, dtype = header(data)
            if not dtype.hasobject and math.prod(shape) * dtype.itemsize > member.file_size:
                raise EOFError(f"{member.filename} is smaller than its shape")
        name = member.filename.removesuffix(".npy")
        if dtype.hasobject:
            raise ValueError(f"The array {name!r} holds Python objects: save it as numbers.")
        if len(shape) in (1, 2):
            refuse_size(shape[0], "rows", MAX_ROWS)
            refuse_size(len(columns) + math.prod(shape[1:]), "columns", MAX_COLUMNS)
            with reporting_damage(), archive.open(member) as data:
                array = np.lib.format.read_array(data, allow_pickle=False)
            if array.ndim == 1 or shape[1] == 1:
                columns[name] = array.ravel()
            else:
                columns |= {f"{name}{k}": column for k, column in enumerate(array.T, 1)}
    if len({len(column) for column in columns.values()}) > 1:
        lengths = ", ".join(f"{name}: {len(column)}" for name, column in columns.items())
        raise ValueError(f"The arrays differ in length ({lengths}).")
    arrays = list(columns.values())

    def batches(used: list[int], as_cells: list[int]) -> Iterator[list[Any]]:
        for start in range(0, len(arrays[0]), BATCH):
            yield [as_values(arrays[k][start : start + BATCH], k in as_cells) for k in used]

    return Columns(list(columns), as_lines([_cells(a[:FIRST_ROWS]) for a in arrays]), batches, {})
