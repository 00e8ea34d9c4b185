"""Read delimited text: detect its encoding and delimiter, and split it a block at a time."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from .cells import STARS, TRUTHS, is_elapsed, is_value
from .ledger import MAX_COLUMNS, MAX_LINE, MAX_ROWS, Ledger, Line, refuse_size
from .options import ReadOptions


class Block(NamedTuple):
    """Whole lines, with no newline after the last."""

    first: int  # the number of its first line
    lines: int
    text: str


Numbered = tuple[int, str]

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = "\t;| ,"
_FIRST_BYTES, _BLOCK_BYTES = 1 << 15, 1 << 21


def count_newlines(data: bytes) -> int:
    """Count with NumPy, which is several times as fast as `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == 10))


def _decoded(stream: BinaryIO, encoding: str | None, ledger: Ledger) -> Iterator[str]:
    """Decode the stream piece by piece, and turn every kind of line ending into a newline."""
    data = stream.read(_FIRST_BYTES)
    encoding = encoding or next((name for m, name in _BYTE_ORDER_MARKS if data.startswith(m)), None)
    start = data[:2000]
    if encoding is None and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        b"\0\0\0\0".decode(encoding or "utf-8")
        decoder = codecs.getincrementaldecoder(encoding or "utf-8")()
    except (LookupError, UnicodeError):
        raise ValueError(f"--encoding {encoding!r} is not a known encoding.") from None
    newlines, offset = io.IncrementalNewlineDecoder(None, translate=True), 0
    while True:
        pending = decoder.getstate()[0]
        try:
            text = decoder.decode(data, not data)
        except UnicodeError as error:
            if encoding:
                byte = offset - len(pending) + getattr(error, "start", 0)
                raise ValueError(f"Byte {byte} is not {encoding}: set --encoding.") from None
            # Digits are the same in every legacy code page, so only the names can suffer.
            ledger.remarks.append(
                "The file is not UTF-8; its names were read as Windows-1252 (see --encoding)."
            )
            decoder = codecs.getincrementaldecoder("cp1252")("replace")
            text = decoder.decode(pending + data)
        if "\0" in text:
            raise ValueError("This is not a text file, nor xlsx, Parquet or npz.")
        text = text if offset else text.lstrip("\ufeff")
        yield newlines.decode(text, not data)
        if not data:
            return
        offset += len(data)
        data = stream.read(min(offset, _BLOCK_BYTES))


def read_blocks(stream: BinaryIO, encoding: str | None, ledger: Ledger) -> Iterator[Block]:
    """Yield the file in blocks, which do not end inside a quoted cell unless it is very long."""
    number, rest = 1, ""
    for piece in _decoded(stream, encoding, ledger):
        text = rest + piece
        end = text.rfind("\n")
        refuse_size(len(text) - end, "characters in a line", MAX_LINE)
        if end >= 0 and '"' in text and text.count('"', 0, end) % 2:
            before = text.rfind("\n", 0, text.rfind('"', 0, end))
            end = before if len(text) - before < _FIRST_BYTES else end
        if end >= 0:
            block = Block(
                number, count_newlines(text[:end].encode(errors="replace")) + 1, text[:end]
            )
            yield block
            number += block.lines
            refuse_size(number, "lines", MAX_ROWS + _FIRST_BYTES)
        rest = text[end + 1 :]
    if rest := rest.rstrip("\x1a"):
        rest = rest.removesuffix("\n")
        yield Block(number, rest.count("\n") + 1, rest)


def numbered(block: Block, options: ReadOptions, ledger: Ledger) -> list[Numbered]:
    """Number the lines of a block, and skip those that the flags leave out."""
    lines = list(enumerate(block.text.split("\n"), block.first))
    header = options.header_line or 0
    if block.first >= header and not options.skips(block.first, lines[-1][0]):
        return lines
    kept = []
    for number, text in lines:
        asked = options.skips(number, number)
        if asked or number < header:
            reason = "as asked" if asked else "above the table"
            ledger.skip([Line(number, [text.strip()], text)], reason)
        else:
            kept.append((number, text))
    return kept


def _spaced_stars(text: str) -> str:
    """Put spaces around each run of stars, so that it splits off as a cell of its own."""
    return STARS.sub(r" \g<0> ", text) if "***" in text and '"' not in text else text


def _cells(texts: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        texts = (_spaced_stars(text).expandtabs().strip() for text in texts)
    return csv.reader((text + "\n" for text in texts), delimiter=delimiter, skipinitialspace=True)


def split_alone(text: str, delimiter: str) -> list[str]:
    """Split one line into cells, even if it leaves a quotation mark open."""
    try:
        return [cell.strip() for cell in next(_cells([text], delimiter), [])]
    except csv.Error:
        return [text.strip()]


def split(
    lines: list[Numbered], delimiter: str, options: ReadOptions, ledger: Ledger
) -> Iterator[Line]:
    """Split lines into cells. A quoted cell may span lines, unless those look like data rows."""
    index = 0
    while index < len(lines):
        (number, text), taken = lines[index], 1
        refuse_size(len(text), "characters in a line", MAX_LINE)
        mark = options.mark_of(text)
        if '"' not in text:
            cells = _spaced_stars(text).split() if delimiter == " " and text.isascii() else None
            if delimiter != " ":
                cells = [cell.strip() for cell in text.split(delimiter)]
            cells = split_alone(text, delimiter) if cells is None else cells
        elif mark:
            cells = split_alone(text, delimiter)
        else:
            reader = _cells((lines[k][1] for k in range(index, len(lines))), delimiter)
            try:
                cells, taken = [cell.strip() for cell in next(reader)], reader.line_num
                inner = (
                    split_alone(line, delimiter) for _, line in lines[index + 1 : index + taken]
                )
                if any(sum(map(is_value, row)) > 1 and '"' not in row[0] for row in inner):
                    raise csv.Error("a quotation mark is never closed")
            except csv.Error as error:
                raise ValueError(
                    f"Line {number} cannot be read: {error}. It reads "
                    f"{Line(number, [], text).quoted}. Correct it, or use --skip-lines."
                ) from None
        refuse_size(len(cells), "columns", MAX_COLUMNS)
        ledger.counts["continued"] += taken - 1
        index += taken
        yield Line(number, cells, text, mark)


def find_delimiter(lines: list[Numbered], options: ReadOptions, ledger: Ledger) -> str:
    """Choose the delimiter that yields the most values, unless one is declared.

    A declaration such as `sep=;` is removed from `lines`.
    """
    filled = [line for line in lines if line[1].strip()]
    if filled and (declared := re.fullmatch(r'"?sep=([^"])"?', filled[0][1])):
        lines.remove(filled[0])
        ledger.counts["header"] += 1
        return options.delimiter or declared[1]
    if options.delimiter:
        return options.delimiter
    texts = [text[:4000] for _, text in filled if not options.mark_of(text)]
    texts = texts or [text[:4000] for _, text in filled] or [""]

    def score(delimiter: str) -> float:
        total = 0.0
        for text in texts[:: -1 - len(texts) // 300]:
            cells = split_alone(text, delimiter)
            values = sum(map(is_value, cells))
            if delimiter == " ":  # In "2024-03-29 13:30:00,5" the comma is no decimal mark.
                values -= sum("," in cell and is_elapsed(cell) for cell in cells)
            if len(cells) == 2 and values == 1 and any(c.casefold() in TRUTHS for c in cells):
                values = 2
            # A line of prose may hold two numbers, so the score favours lines of mostly numbers.
            if values > 1:
                total += 0.1 + (values / sum(map(bool, cells))) ** 2
        return total

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    if scores["\t"]:  # Prefer tabs, since spaces would split a date from its time.
        scores[" "] *= sum("\t" not in text for text in texts) / len(texts)
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else max("\t;|,", key=lambda mark: texts[-1].count(mark))
