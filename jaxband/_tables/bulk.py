"""Parse the regular rows of a long text file quickly with Arrow, once their layout is known.

A block that holds only data rows goes to Arrow's CSV reader. In any other block, a regular
expression selects the lines that Arrow and the line-by-line reader would parse alike, and the rest
go to the line-by-line reader.
"""

import itertools
import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base import dates
from .._core.extras import require
from .body import Body
from .cells import MISSING, TRUTHS
from .readings import Durations
from .text import Block, Numbered

_NUMBERS = {
    None: r"[-+]?\d+",  # Until the decimal mark is settled.
    ".": r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?",
    ",": r"[-+]?(?:\d+(?:,\d+)?|,\d+)(?:[eE][-+]?\d+)?",
}
_DATE = r"[1-9]\d{3}-\d\d-\d\d"
_TIME = r"[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?"
_ABSENT = sorted(
    {spell(mark) for mark in MISSING for spell in (str.lower, str.upper, str.title)}
    | {"NaN", "NaT"}
)


_TIMED, _YEAR_1 = ("local", "zoned"), -62_135_596_800


class Parsed(NamedTuple):
    numbers: NDArray[np.int32]  # of the lines that Arrow parsed
    columns: list[Any]
    others: list[Numbered]


class Plain(NamedTuple):
    """The form of a data row that Arrow can parse."""

    pattern: str
    delimiter: str
    width: int
    settled: bool  # whether the decimal mark is known
    marks: tuple[str, ...]
    kinds: dict[int, str]  # for each column in use: ".", ",", "local", "zoned" or "label"

    @staticmethod
    def of(body: Body, delimiter: str) -> "Plain | None":
        """Describe the rows of this table. None if Arrow cannot parse them."""
        times, point, roles = body.times, body.numbers.point, body.roles
        if isinstance(times, Durations) or (times and list(times.parsers) != ["ISO"]):
            return None
        if len(set(roles.used)) < len(roles.used):
            return None
        if delimiter == point or delimiter not in "\t;| ,":
            return None
        kinds = dict.fromkeys(roles.numbers, point or ".") | dict.fromkeys(roles.groups, "label")
        values = dict.fromkeys(roles.numbers, _NUMBERS[point])
        if body.truths:
            kinds[roles.y], values[roles.y] = "label", f"(?i:{'|'.join(TRUTHS)})"
        if times:
            time = _TIME.replace("[T ]", "T") if delimiter == " " else _TIME
            kinds[roles.x[0]] = "zoned" if times.zoned else "local"
            tail = rf"{time}(?:Z|[-+]\d\d:\d\d)" if times.zoned else f"(?:{time})?"
            values[roles.x[0]] = _DATE + tail

        spaced, between = delimiter == " ", rf"\x{ord(delimiter):02x}"
        absent = "|".join(re.escape(mark) for mark in _ABSENT if mark or not spaced)
        other = r'[^"*\s]+' if spaced else f'[^"{between}]*'
        cells = []
        for index in range(len(body.layout.names)):
            cell = f"{values[index]}|{absent}" if index in values else other
            cells.append(f'(?:{cell}|"(?:{cell})")' if spaced else f' *(?:{cell}|"(?:{cell})") *')
        if spaced:
            pattern = r"^[ \t]*" + r"[ \t]+".join(cells) + r"[ \t]*$"
        else:
            pattern = f"^{between.join(cells)}{between}?$"
        kinds = {k: kinds[k] for k in roles.used}
        return Plain(pattern, delimiter, len(cells), bool(point), body.options.marks, kinds)

    def parse(self, block: Block) -> Parsed | None:
        """Parse a block. None if all of it needs the line-by-line reader."""
        parsed = self._parse_whole(block) or self._parse_picked(block)
        numbers = [c for c in parsed.columns if isinstance(c, np.ndarray)] if parsed else []
        if any(np.isinf(column).any() for column in numbers):
            return None
        if parsed is None or not (blank := np.all(np.isnan(numbers), axis=0)).any():
            return parsed
        # A line with no value at all may be a row, an empty line or text.
        texts = block.text.split("\n")
        others = [
            (number, texts[number - block.first]) for number in parsed.numbers[blank].tolist()
        ]
        columns = [
            list(itertools.compress(column, ~blank)) if isinstance(column, list) else column[~blank]
            for column in parsed.columns
        ]
        return Parsed(parsed.numbers[~blank], columns, sorted(parsed.others + others))

    def _parse_whole(self, block: Block) -> Parsed | None:
        arrow, csv = require("pyarrow", "files"), require("pyarrow.csv", "files")
        unsafe = [mark[0] for mark in self.marks] + ([] if self.settled else [*".,x"])
        if self.delimiter == " " or any(c in block.text for c in unsafe if c != self.delimiter):
            return None
        # Arrow takes quotation marks after a space as a part of the cell.
        if ' "' in block.text and re.search(f'(?m)(^|{re.escape(self.delimiter)}) +"', block.text):
            return None
        types = {str(index): _arrow_type(kind) for index, kind in self.kinds.items()}
        point = "," if "," in self.kinds.values() else "."
        try:
            table = csv.read_csv(
                arrow.py_buffer(block.text.encode()),
                csv.ReadOptions(
                    use_threads=False,
                    block_size=1 << 24,
                    column_names=list(map(str, range(self.width))),
                ),
                csv.ParseOptions(delimiter=self.delimiter, ignore_empty_lines=False),
                csv.ConvertOptions(
                    column_types=types,
                    null_values=_ABSENT,
                    decimal_point=point,
                    include_columns=list(types),
                ),
            )
        except (arrow.ArrowException, UnicodeError):
            return None
        columns = list(map(_to_host, table.columns))
        # Arrow knows more spellings of NaN than the line-by-line reader, which refuses those.
        other_nans = any(
            np.isnan(values).sum() != column.null_count
            for values, column in zip(columns, table.columns, strict=True)
            if isinstance(values, np.ndarray)
        )
        timed = [c for c, kind in zip(columns, self.kinds.values(), strict=True) if kind in _TIMED]
        if (
            other_nans
            or any((seconds < _YEAR_1).any() for seconds in timed)
            or len(table) != block.lines
        ):
            return None
        return Parsed(
            np.arange(block.first, block.first + block.lines, dtype=np.int32), columns, []
        )

    def _parse_picked(self, block: Block) -> Parsed | None:
        arrow, compute = require("pyarrow", "files"), require("pyarrow.compute", "files")
        first, _, text = block
        try:
            lines = compute.split_pattern(arrow.array([text]), "\n").flatten()
            plain = compute.match_substring_regex(lines, self.pattern)
            for mark in self.marks:
                if mark[0] in text:
                    marked = compute.starts_with(compute.utf8_ltrim_whitespace(lines), mark)
                    plain = compute.and_not(plain, marked)
            mask = plain.to_numpy(zero_copy_only=False)
            others = []
            if not mask.all():
                texts = lines.filter(compute.invert(plain)).to_pylist()
                others = list(zip((first + np.flatnonzero(~mask)).tolist(), texts, strict=True))
                lines = lines.filter(plain)
            # A quoted cell that goes on over several lines could hide a row in it.
            if any(line.count('"') % 2 for _, line in others):
                return None
            if self.delimiter == " ":
                cells = compute.ascii_split_whitespace(compute.ascii_trim_whitespace(lines))
            else:
                cells = compute.split_pattern(lines, self.delimiter)
            padded = any(character in text for character in ' "+')
            columns = [
                _convert(compute.list_element(cells, index), kind, padded)
                for index, kind in self.kinds.items()
            ]
        except (arrow.ArrowException, UnicodeError):
            return None
        return Parsed((first + np.flatnonzero(mask)).astype(np.int32), columns, others)


def _arrow_type(kind: str) -> Any:
    arrow = require("pyarrow", "files")
    if kind in _TIMED:
        return arrow.timestamp("us", "UTC" if kind == "zoned" else None)
    return arrow.string() if kind == "label" else arrow.float64()


def _to_host(column: Any) -> Any:
    """Convert a column to a list of labels, or to floats with dates in seconds and NaN for gaps."""
    if column.type == "string":
        return [label.strip() for label in column.to_pylist()]
    values = column.to_numpy(zero_copy_only=False)
    return dates.to_seconds("x", values) if values.dtype.kind == "M" else values


def _convert(cells: Any, kind: str, padded: bool) -> Any:
    """Parse an Arrow column of text, and convert it as `_to_host` does."""
    arrow, compute = require("pyarrow", "files"), require("pyarrow.compute", "files")
    if padded:
        cells = compute.ascii_trim(cells, ' "' if kind == "label" else ' "+')
    if kind == ",":
        cells = compute.replace_substring(cells, ",", ".")
    absent = compute.is_in(cells, arrow.array(_ABSENT))
    if absent.true_count and kind != "label":
        cells = compute.if_else(absent, None, cells)
    return _to_host(cells.cast(_arrow_type(kind)))
