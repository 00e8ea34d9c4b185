"""Read Parquet files, with the index and the periods that pandas records in their metadata."""

import contextlib
import datetime as dt
import json
import re
import zoneinfo
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from .._core.extras import require
from .binary import BATCH, FIRST_ROWS, Columns, as_lines, as_values, clean, reporting_damage
from .columns import Index
from .ledger import MAX_COLUMNS, MAX_ROWS, refuse_size
from .periods import period_starts

_UNNAMED = re.compile(r"__index_level_(\d+)__")
_UNREADABLE = "unreadable"
"""Stands in the first rows for a column that cannot be read, which matters only if it is used."""


class _Frame(NamedTuple):
    """What pandas' metadata say of the data frame."""

    stored_index: list[str]
    ranges: dict[str, range]  # a RangeIndex has no column in the file
    frequencies: dict[str, str]  # of the columns of periods


def _frame(schema: Any, rows: int) -> _Frame:
    """Read the metadata. They are optional, so any that are malformed or stale are ignored."""
    frame = _Frame([], {}, {})
    with contextlib.suppress(ValueError, LookupError, TypeError, AttributeError, OverflowError):
        about = json.loads(schema.metadata[b"pandas"])
        for column in about["columns"]:
            if period := re.fullmatch(r"period\[(.+)]", str(column["numpy_type"])):
                frame.frequencies[column["field_name"]] = period[1]
        for level in about["index_columns"]:
            if isinstance(level, str):
                frame.stored_index.append(level)
                continue
            values = range(level["start"], level["stop"], level["step"])
            name = "index" if level["name"] is None else str(level["name"])
            is_default = level["name"] is None and values == range(rows)
            if len(values) == rows and not is_default and name not in schema.names:
                frame.ranges[name] = values
    return frame


def _zone(name: str) -> dt.tzinfo | None:
    """The time zone of this name, or None if this computer has no database that holds it."""
    if name.upper() in ("UTC", "ETC/UTC", "Z"):
        return dt.UTC
    try:
        if name[:1] in "+-":
            return dt.datetime.fromisoformat(f"1970-01-01T00:00{name}").tzinfo
        return zoneinfo.ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        return None


def _convert(column: Any, frequency: str | None, as_cells: bool) -> Any:
    """Convert an Arrow column to floats, with times in seconds, or else to a list of cells."""
    arrow = require("pyarrow", "files")
    types, zone = arrow.types, None
    if types.is_dictionary(column.type):
        column = column.dictionary_decode()
    stored = getattr(column, "storage", column)
    if frequency and types.is_int64(stored.type):
        starts = period_starts(stored.fill_null(0).to_numpy(), frequency)
        column = arrow.array(starts, mask=stored.is_null().to_numpy(zero_copy_only=False))
    if types.is_timestamp(column.type):  # The values are UTC, so they need no time-zone database.
        zone = column.type.tz and (_zone(column.type.tz) or dt.UTC)
        column = column.view(arrow.timestamp(column.type.unit))
        column = column.cast(arrow.timestamp("us"), safe=False)
    elif types.is_duration(column.type) and as_cells:
        column = column.cast(arrow.duration("us"), safe=False)
    elif types.is_time64(column.type):
        column = column.cast(arrow.time64("us"), safe=False)
    typed = (types.is_floating, types.is_integer, types.is_timestamp, types.is_duration)
    if not as_cells and any(test(column.type) for test in (*typed, types.is_date)):
        return as_values(column.to_numpy(zero_copy_only=False), False)
    cells = column.to_pylist()
    if zone:
        cells = [cell and cell.replace(tzinfo=dt.UTC).astimezone(zone) for cell in cells]
    return [str(cell) if isinstance(cell, list | dict | bytes) else clean(cell) for cell in cells]


class _File:
    """The columns of a file, followed by any index that only its metadata hold."""

    def __init__(self, stream: BinaryIO) -> None:
        parquet = require("pyarrow.parquet", "files")
        with reporting_damage():
            self._file = parquet.ParquetFile(stream)
            self.fields, about = list(self._file.schema_arrow), self._file.metadata
            groups = [about.row_group(k) for k in range(about.num_row_groups)]
            self._rows = max(about.num_rows, sum(group.num_rows for group in groups))
            names = [field.name for field in self.fields]
        refuse_size(self._rows, "rows", MAX_ROWS)
        refuse_size(len(names), "columns", MAX_COLUMNS)
        self.frame = _frame(self._file.schema_arrow, self._rows)
        self.names = [*names, *self.frame.ranges]
        self._unreadable: set[int] = set()

    def _read(self, used: list[int], size: int) -> Iterator[list[Any]]:
        """Yield these columns as Arrow arrays, in batches."""
        arrow, names, start = require("pyarrow", "files"), self.names, 0
        wanted = list(dict.fromkeys(names[k] for k in used if k < len(self.fields)))
        for batch in self._file.iter_batches(size, columns=wanted, use_threads=False):
            columns = []
            for k in used:
                if k < len(self.fields):  # Columns are asked for by name, which may be shared.
                    places = batch.schema.get_all_field_indices(names[k])
                    columns.append(batch.column(places[names[:k].count(names[k])]))
                else:
                    values = self.frame.ranges[names[k]][start : start + len(batch)]
                    columns.append(arrow.array(np.arange(values.start, values.stop, values.step)))
            start += len(batch)
            yield columns

    def _converted(self, k: int, column: Any, as_cells: bool) -> Any:
        try:
            return _convert(column, self.frame.frequencies.get(self.names[k]), as_cells)
        except (ValueError, OverflowError, NotImplementedError, TypeError) as error:
            raise ValueError(
                f"The column {self.names[k]!r}, of type {column.type}, cannot be read: {error}."
            ) from error

    def batches(
        self, used: list[int], as_cells: list[int], size: int = BATCH
    ) -> Iterator[list[Any]]:
        """As `Columns.batches`."""
        source, listed = self._read(used, size), {*as_cells, *self._unreadable}
        while True:
            with reporting_damage():
                columns = next(source, None)
            if columns is None:
                return
            yield [self._converted(k, c, k in listed) for k, c in zip(used, columns, strict=True)]

    def first_cells(self) -> list[list[Any]]:
        """The first rows of every column, with a placeholder for any that cannot be read."""
        every = list(range(len(self.names)))
        with contextlib.suppress(ValueError):
            return next(self.batches(every, every, FIRST_ROWS), [[] for _ in every])
        found: list[list[Any]] = []
        for k in every:
            try:
                found += next(self.batches([k], [k], FIRST_ROWS), [[]])
            except ValueError:
                self._unreadable.add(k)
                found.append([_UNREADABLE] * min(FIRST_ROWS, self._rows))
        shortest = min(map(len, found), default=0)
        return [cells[:shortest] for cells in found]


def _shown(name: str, names: list[str]) -> str:
    """An unnamed index is called "index", and its further levels "index 2" and so on."""
    unnamed = _UNNAMED.fullmatch(name)
    if not unnamed:
        return name
    shown = "index" if unnamed[1] == "0" else f"index {int(unnamed[1]) + 1}"
    return name if shown in names else shown


def read_parquet(stream: BinaryIO) -> Columns:
    """The columns of a Parquet file. A data frame's index is among them, unless it is 0, 1, 2, …"""
    file = _File(stream)
    first, index, spare = file.first_cells(), [], []
    zones: dict[int, dt.tzinfo | None] = {}
    warnings = []
    for k, (name, cells) in enumerate(zip(file.names, first, strict=True)):
        moment = next((cell for cell in cells if isinstance(cell, dt.datetime)), None)
        if moment is not None and (offset := moment.utcoffset()) is not None:
            zones[k] = dt.timezone(offset)
        zone = getattr(file.fields[k].type, "tz", None) if k < len(file.fields) else None
        if zone and _zone(zone) is None:
            text = (
                f"This computer's time-zone database lacks {zone!r}, so dates are written and "
                "typed in UTC. The times themselves are right. For local times: pip install tzdata"
            )
            warnings.append((k, text))
        timed = any(isinstance(cell, dt.date | dt.time | dt.timedelta) for cell in cells)
        if name in file.frame.ranges or (_UNNAMED.fullmatch(name) and not timed):
            spare.append(k)
        if k in spare or name in file.frame.stored_index:
            index.append(k)
    names = [_shown(name, file.names) for name in file.names]
    return Columns(
        names,
        as_lines(first),
        file.batches,
        zones,
        Index(index, spare),
        tuple(file.names),
        tuple(warnings),
    )
