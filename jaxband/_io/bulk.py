"""Parse the plain rows of a long text file with Arrow, once their layout is known.

A pattern admits only the lines that the careful reader would take in the same way. The rest are
handed back to it.
"""

import re
from typing import Any, NamedTuple

import numpy as np

from .._core.extras import require
from .body import Body
from .cells import MISSING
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


class Parsed(NamedTuple):
    numbers: Any  # of the plain lines
    columns: list[Any]
    others: list[Numbered]


class Plain(NamedTuple):
    """What a plain row looks like."""

    pattern: str
    delimiter: str
    marks: tuple[str, ...]
    kinds: dict[int, str]  # for each column in use: ".", ",", "local", "zoned" or "label"

    @staticmethod
    def of(body: Body, delimiter: str) -> "Plain | None":
        """None while the dates' format is not settled as ISO."""
        times, point, roles = body.times, body.numbers.point, body.roles
        if (times and list(times.parsers) != ["ISO"]) or len(set(roles.used)) < len(roles.used):
            return None
        if delimiter == point or delimiter not in "\t;| ,":
            return None
        kinds = dict.fromkeys(roles.numbers, point or ".") | dict.fromkeys(roles.groups, "label")
        values = dict.fromkeys(roles.numbers, _NUMBERS[point])
        if times:
            time = _TIME.replace("[T ]", "T") if delimiter == " " else _TIME
            kinds[roles.x[0]] = "zoned" if times.zoned else "local"
            tail = rf"{time}(?:Z|[-+]\d\d:\d\d)" if times.zoned else f"(?:{time})?"
            values[roles.x[0]] = _DATE + tail

        spaced, between = delimiter == " ", rf"\x{ord(delimiter):02x}"
        absent = "|".join(re.escape(mark) for mark in _ABSENT if mark or not spaced)
        other = r'[^"\s]+' if spaced else f'[^"{between}]*'
        cells = []
        for index in range(len(body.layout.names)):
            cell = f"{values[index]}|{absent}" if index in values else other
            cells.append(f'(?:{cell}|"(?:{cell})")' if spaced else f' *(?:{cell}|"(?:{cell})") *')
        if spaced:
            pattern = r"^[ \t]*" + r"[ \t]+".join(cells) + r"[ \t]*$"
        else:
            pattern = f"^{between.join(cells)}{between}?$"
        return Plain(pattern, delimiter, body.options.marks, {k: kinds[k] for k in roles.used})

    def parse(self, block: Block) -> Parsed | None:
        """None if the whole block needs the careful reader."""
        arrow, compute = require("pyarrow", "files"), require("pyarrow.compute", "files")
        first, text = block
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
        if any(isinstance(column, np.ndarray) and np.isinf(column).any() for column in columns):
            return None
        return Parsed((first + np.flatnonzero(mask)).astype(np.int32), columns, others)


def _convert(cells: Any, kind: str, padded: bool) -> Any:
    """Text as floats, with NaN for no value and dates as seconds; or as a list, for labels."""
    arrow, compute = require("pyarrow", "files"), require("pyarrow.compute", "files")
    if kind == "label":
        return compute.utf8_trim_whitespace(compute.ascii_trim(cells, ' "')).to_pylist()
    if padded:
        cells = compute.ascii_trim(cells, ' "+')
    if kind == ",":
        cells = compute.replace_substring(cells, ",", ".")
    zone = "UTC" if kind == "zoned" else None
    target = arrow.float64() if kind in ".," else arrow.timestamp("us", zone)
    absent = compute.is_in(cells, arrow.array(_ABSENT))
    if absent.true_count:
        cells = compute.if_else(absent, None, cells)
    values = cells.cast(target).to_numpy(zero_copy_only=False)
    return values if kind in ".," else (values - np.datetime64(0, "us")) / np.timedelta64(1, "s")
