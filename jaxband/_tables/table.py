"""Read x and y from a user's file, and account for every line of it."""

import collections
import contextlib
import dataclasses
import datetime as dt
import importlib.util
import itertools
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, BinaryIO

import numpy as np

from .._core.status import warn
from . import binary, parquet, text
from .body import Body, Table
from .bulk import Parsed, Plain
from .cells import starts_like_a_number
from .columns import choose_columns
from .elapsed import with_remarks_on_time
from .layout import HEAD_LINES, Layout, find_layout, is_comment, is_text
from .ledger import MAX_ROWS, Ledger, Line, refuse_size
from .options import ReadOptions
from .readings import Dates
from .runs import Runs, find_runs, heads_runs

__all__ = ["ReadOptions", "Table", "read_table", "reader"]

MAX_BYTES = 1 << 32
_SURE_LINES = 500
"""This many consecutive lines that start with a number are taken to be data, not a preamble."""
_BULK_BYTES = 1 << 19
"""A shorter file is read in less time than Arrow takes to load."""


_UNSUPPORTED = {
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook: save it as .xlsx or CSV",
    rb"\x93NUMPY": "one .npy array: save x and y with np.savez(path, x=x, y=y)",
    rb"\x89HDF": "an HDF5 file: save x and y as CSV, Parquet or npz",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "a compressed file: unpack it first",
    rb'(\xef\xbb\xbf)?\s*(\{\s*"[^"]*"\s*:|\[\s*(\[|\{|-?[\d.]+\s*,))': (
        "JSON, which jaxband does not read: convert it to CSV, as pandas can"
    ),
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "XML or HTML: save its table as CSV",
}


@contextlib.contextmanager
def _opened(path: str) -> Iterator[BinaryIO]:
    """Open the file as a seekable stream. A pipe is first copied to a temporary file."""
    with contextlib.ExitStack() as stack:
        stream: Any = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
        if path == "-" or not os.path.isfile(path):
            source, stream = stream, stack.enter_context(tempfile.SpooledTemporaryFile(1 << 24))
            while data := source.read(1 << 20):
                stream.write(data)
                refuse_size(stream.tell(), "bytes", MAX_BYTES)
        yield stream


@contextlib.contextmanager
def reader(path: str) -> Iterator[Callable[[ReadOptions], Table]]:
    """Open a file, or standard input for "-", and yield a function that reads it.

    The function can be called several times with different options, and gives each warning once.
    """
    warned: set[str] = set()

    def read(options: ReadOptions) -> Table:
        table = with_remarks_on_time(_read_all(stream, options))
        for message in table.warnings:
            if message not in warned:
                warned.add(message)
                warn(message)
        return table

    with _opened(path) as stream:
        yield read


def read_table(path: str, options: ReadOptions) -> Table:
    """Read a file once. Its format is recognised from its content."""
    with reader(path) as read:
        return read(options)


def _read_all(stream: BinaryIO, options: ReadOptions) -> Table:
    """Read each y column and stack their rows. With several, `groups` tells them apart."""
    if not options.other_y:
        return _read_stream(stream, options)
    names = [str(options.y), *options.other_y]
    tables = [
        _read_stream(stream, dataclasses.replace(options, y=y, other_y=names[:k] + names[k + 1 :]))
        for k, y in enumerate(names)
    ]
    found = sorted({name for table in tables for name in table.by_names})
    by = [np.searchsorted(found, table.by_names)[table.by] for table in tables if options.by]
    x, y, numbers = (
        np.concatenate([getattr(t, key) for t in tables]) for key in ("x", "y", "numbers")
    )
    shared = [note for note in tables[0].notes if all(note in table.notes for table in tables)]
    return tables[0]._replace(
        x=x,
        y=y,
        numbers=numbers,
        groups=np.repeat(np.arange(len(tables)), [len(table.y) for table in tables]),
        by=np.concatenate(by) if by else None,
        by_names=found,
        y_name=f"{names[0]} to {names[-1]}" if len(names) > 2 else " and ".join(names),
        notes=shared
        + [f"In {t.y_name!r}: {note}" for t in tables for note in t.notes if note not in shared],
        unused_labels=[
            name for name in tables[0].unused_labels if all(name in t.unused_labels for t in tables)
        ],
        warnings=tuple(dict.fromkeys(text for table in tables for text in table.warnings)),
    )


def _read_stream(stream: BinaryIO, options: ReadOptions) -> Table:
    size = stream.seek(0, os.SEEK_END)
    refuse_size(size, "bytes", MAX_BYTES)
    stream.seek(0)
    head = stream.read(256)
    stream.seek(0)
    for pattern, what in _UNSUPPORTED.items():
        if re.match(pattern, head) and not options.header_line:
            raise ValueError(f"This is {what}.")
    start = head[:4]
    if start == b"PAR1":
        return _read_columns(parquet.read_parquet(stream), options)
    if start != b"PK\x03\x04":
        return _read_text(stream, size, options)
    if binary.archive_kind(stream) == "npz":
        return _read_columns(binary.read_arrays(stream), options)
    return _read_workbook(stream, options)


def _begin(
    head: list[Line], options: ReadOptions, delimiter: str | None, ledger: Ledger
) -> tuple[Body | Runs, list[Line]]:
    """Find the layout and read the first lines. Also returns the lines above the data."""
    if not any(line.width for line in head):
        raise ValueError("The file holds no data.")
    runs = find_runs(head, options, delimiter == " ")
    layout = runs or find_layout(head, options, delimiter == " ")
    above, below, width = head[: layout.start], head[layout.start :], len(layout.names)
    rows = [
        line
        for line in below
        if not is_comment(line, layout.lead, width, options)
        and not is_text(line, layout.lead, width, layout.spaced)
    ]
    body: Body | Runs
    if runs:
        body = Runs(layout, [line for line in below if line.width], options, delimiter, ledger)
    else:
        cure = "check --delimiter" if delimiter else "check --sheet"
        roles = choose_columns(layout.names, rows, options, cure)
        body = Body(layout, roles, rows, options, delimiter, ledger)
    ledger.counts["header"] += layout.header is not None
    ledger.skip((line for line in above if line is not layout.header), "above the table")
    body.add_lines(below)
    return body, above


def _read_workbook(stream: BinaryIO, options: ReadOptions) -> Table:
    ledger = Ledger()
    with contextlib.closing(binary.read_workbook(stream, options, ledger)) as lines:
        body, above = _begin(list(itertools.islice(lines, HEAD_LINES)), options, None, ledger)
        while batch := list(itertools.islice(lines, HEAD_LINES)):
            body.add_lines(batch)
    return body.finish(above)


def _read_columns(source: binary.Columns, options: ReadOptions) -> Table:
    if not source.first_rows:
        raise ValueError("The file holds no data.")
    layout, rows, ledger = Layout(0, None, source.names, 0, False), source.first_rows, Ledger()
    if heads_runs(Line(0, source.names), options, is_header=True):
        runs = Runs(layout, rows, options, None, ledger)
        times = [k for k in runs.used if any(_is_time(row.cell(k)) for row in rows)]
        _add_batches(runs, source.batches(runs.used, [*runs.groups, *times]), options, ledger)
        return runs.finish(())
    shown = dict(zip(source.stored_names, source.names, strict=False))
    options = dataclasses.replace(options, x=[shown.get(name, name) for name in options.x])
    cure = f"it holds only {source.names}"
    cure += "" if shown else ". Save both, as in np.savez(path, x=x, y=y)"
    roles = choose_columns(source.names, rows, options, cure, source.index_columns)
    body = Body(layout, roles, rows, options, None, ledger)
    # A column of the wrong kind is passed as cells, so that it is refused and not read as seconds.
    times = [k for k in roles.numbers if any(_is_time(row.cell(k)) for row in rows)]
    as_cells = [*roles.groups, *set(times).symmetric_difference(roles.x if body.times else [])]
    if options.date_format and not isinstance(body.times, Dates):
        as_cells += [k for k in roles.x if any(isinstance(r.cell(k), dt.date) for r in rows)]
    _add_batches(body, source.batches(roles.used, as_cells), options, ledger)
    table = body.finish(())
    return table._replace(
        zone=table.zone or source.zones.get(roles.x[0]),
        warnings=(*table.warnings, *(text for k, text in source.warnings if k in roles.x)),
    )


def _add_batches(
    body: Body | Runs, batches: Iterator[list[Any]], options: ReadOptions, ledger: Ledger
) -> None:
    """Add the rows of each batch of columns, but for those of --skip-lines."""
    start = 1
    for columns in batches:
        numbers = np.arange(start, start + len(columns[0]), dtype=np.int32)
        start += len(numbers)
        if options.skips(start - len(numbers), start - 1):
            asked = np.array([options.skips(number, number) for number in numbers.tolist()])
            cells = (
                Line(int(numbers[k]), [str(c[k]) for c in columns]) for k in np.flatnonzero(asked)
            )
            ledger.skip(cells, "as asked")
            numbers = numbers[~asked]
            columns = [
                list(itertools.compress(c, ~asked)) if isinstance(c, list) else c[~asked]
                for c in columns
            ]
        body.add_columns(numbers, columns)


def _is_time(cell: Any) -> bool:
    return hasattr(cell, "isoformat") or hasattr(cell, "total_seconds")


def _read_text(stream: BinaryIO, size: int, options: ReadOptions) -> Table:
    if size > 2 * MAX_ROWS:  # Counting is quick, and parsing is not.
        newlines = sum(map(text.count_newlines, iter(lambda: stream.read(1 << 18), b"")))
        refuse_size(newlines, "lines", MAX_ROWS + HEAD_LINES)
        stream.seek(0)
    ledger = Ledger()
    blocks = text.read_blocks(stream, options.encoding, ledger)
    first: list[text.Numbered] = []
    characters = 0
    while len(first) < HEAD_LINES and characters < 1 << 22 and (block := next(blocks, None)):
        lines = text.numbered(block, options, ledger)
        first, characters = first + lines, characters + sum(len(line) for _, line in lines)
        if len(first) > _SURE_LINES and all(
            starts_like_a_number(t) for _, t in first[-_SURE_LINES:]
        ):
            break
    delimiter = text.find_delimiter(first, options, ledger)
    body, above = _begin(
        list(text.split(first, delimiter, options, ledger)), options, delimiter, ledger
    )

    bulk = size > _BULK_BYTES and importlib.util.find_spec("pyarrow") is not None
    if size > 40 * _BULK_BYTES and not bulk:
        print("note: With the 'files' extra a long file is read far faster.", file=sys.stderr)

    def take(block: text.Block, parsing: Future[Parsed | None] | None) -> None:
        parsed = parsing.result() if parsing else None
        lines = parsed.others if parsed else text.numbered(block, options, ledger)
        body.add_lines(text.split(lines, delimiter, options, ledger))
        if parsed:
            body.add_columns(parsed.numbers, parsed.columns)

    # Arrow releases the GIL, so a few blocks are parsed while the next is read.
    with ThreadPoolExecutor(2) as pool:
        waiting: collections.deque[tuple[text.Block, Any]] = collections.deque()
        for block in blocks:
            asked = options.skips(block.first, block.first + block.lines - 1)
            quick = bulk and not asked
            plain = Plain.of(body, delimiter) if quick and isinstance(body, Body) else None
            waiting.append((block, plain and pool.submit(plain.parse, block)))
            if len(waiting) > 2:
                take(*waiting.popleft())
        for item in waiting:
            take(*item)
    return body.finish(above)
