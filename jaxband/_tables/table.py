"""Read x and y from a user's file, and account for every line of it."""

import collections
import contextlib
import dataclasses
import functools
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

from . import binary, text
from .body import Body, Table
from .bulk import Parsed, Plain
from .cells import starts_like_a_number
from .columns import choose_columns
from .layout import HEAD_LINES, Layout, find_layout, is_comment, is_text
from .ledger import MAX_ROWS, Ledger, Line, refuse_size
from .options import ReadOptions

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

    The function can be called several times with different options.
    """
    with _opened(path) as stream:
        yield functools.partial(_read_all, stream)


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
        unused_labels=[],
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
        return _read_columns(binary.read_parquet(stream), options)
    if start != b"PK\x03\x04":
        return _read_text(stream, size, options)
    if binary.archive_kind(stream) == "npz":
        return _read_columns(binary.read_arrays(stream), options)
    return _read_workbook(stream, options)


def _begin(
    head: list[Line], options: ReadOptions, delimiter: str | None, ledger: Ledger
) -> tuple[Body, list[Line]]:
    """Find the layout and read the first lines. Also returns the lines above the data."""
    if not any(line.width for line in head):
        raise ValueError("The file holds no data.")
    layout = find_layout(head, options, delimiter == " ")
    above, below, width = head[: layout.start], head[layout.start :], len(layout.names)
    rows = [
        line
        for line in below
        if not is_comment(line, layout.lead, width, options)
        and not is_text(line, layout.lead, width, layout.spaced)
    ]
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
    cure = f"it holds only {source.names}. Save both, as in np.savez(path, x=x, y=y)"
    roles, ledger = choose_columns(source.names, source.first_rows, options, cure), Ledger()
    body = Body(
        Layout(0, None, source.names, 0, False), roles, source.first_rows, options, None, ledger
    )
    # A column of the wrong kind is passed as cells, so that it is refused and not read as seconds.
    times = [k for k in roles.numbers if any(_is_time(row.cell(k)) for row in source.first_rows)]
    expected = roles.x if body.kind else []
    as_cells = [*roles.groups, *set(times).symmetric_difference(expected)]
    start = 1
    for columns in source.batches(roles.used, as_cells):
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
    table = body.finish(())
    return table._replace(zone=table.zone or source.zones.get(roles.x[0]))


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
            plain = Plain.of(body, delimiter) if bulk and not asked else None
            waiting.append((block, plain and pool.submit(plain.parse, block)))
            if len(waiting) > 2:
                take(*waiting.popleft())
        for item in waiting:
            take(*item)
    return body.finish(above)
