"""Find the table among a file's first lines, and the columns to use."""

import collections
import itertools
import re
import unicodedata
from collections.abc import Iterator
from typing import Any, NamedTuple

from .cells import is_date, is_missing, is_value, starts_like_a_number
from .ledger import Line
from .options import ReadOptions

HEAD_LINES = 5000
"""The table must start within so many lines, not counting those that the flags leave out."""

_PAGE = re.compile(r"\b(page|seite|sheet)\s*:?\s*\d+|^\W*$|^\W+\d+\W+$|^[ \t]*\f", re.IGNORECASE)
_UNIT = re.compile(
    r"|[\[(].*[\])]|-|%|°?[CFK]|deg.*|counts?|a\.?u\.?|ppm|sec|min|h|dB|rad"
    r"|[pnuµμmckMG]?(m|s|g|V|A|W|Hz|Pa|N|J|eV|bar|[lL]|mol|M)([/·*^].*)?"
)


_LITTLE_WORDS = re.compile("the|an|of|for|from|with|by|and|is|are|was|were|this|please|see|do|not")


class Layout(NamedTuple):
    """Where the table starts among the lines, and what its rows look like."""

    start: int  # the index of the first line that may be a row
    header: Line | None
    names: list[str]
    lead: int  # the first column that holds values
    spaced: bool  # whether spaces part the cells, so that an empty one leaves no trace


def canonical(name: Any) -> str:
    """A name without its case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def outline(line: Line) -> str:
    """A line without its digits, which is what a page header repeats."""
    return re.sub(r"\d+", "0", canonical(" ".join(map(str, line.cells))))


def is_page_mark(line: Line) -> bool:
    """Whether a line is a page number or a rule."""
    return bool(_PAGE.search(line.text or " ".join(map(str, line.cells))))


def _values(line: Line) -> int:
    return sum(map(is_value, line.cells))


def is_text(line: Line, lead: int, width: int, spaced: bool) -> bool:
    """Whether a line is words, as opposed to a row, be that a faulty one."""
    cell, values = line.cell(lead), _values(line)
    if spaced and len(line.cells) != width and 2 * values <= len(line.cells) > 2 - (not values) * 2:
        return True
    if is_missing(cell):
        return not values and cell == "" and not all(map(is_missing, line.cells))
    return not (is_value(cell) or (starts_like_a_number(cell) and (values or line.width >= width)))


def is_comment(line: Line, lead: int, width: int, options: ReadOptions) -> bool:
    """Whether a marked line is a comment, and not a row whose label starts with the mark."""
    if not line.mark or options.comment:
        return bool(line.mark)
    label = str(line.cells[0] if line.text is None else line.text).lstrip()[len(line.mark) :]
    whole = lead > 0 and len(line.cells) >= width and line.width <= width
    return not (whole and label[:1].strip() and is_value(line.cell(lead)))


def _spellings(line: Line, spaced: bool) -> Iterator[list[str]]:
    """The ways to read a line as names."""
    cells = list(map(str, line.cells))
    if line.mark and line.text is not None:
        first = cells[0].lstrip(line.mark[0]).strip()
        cells = [first, *cells[1:]] if first or not spaced else cells[1:]
    yield cells
    if spaced:
        if cells and cells[0].endswith(":"):  # A label for the line, as in "Data:  y  x".
            yield cells[1:]
        joined = " ".join(cells)
        yield re.split(r" (?![\[(])", joined)
        yield re.split(r" ?[,;] ", joined)
        yield re.split(r"\t| {2,}", (line.text or "").strip().lstrip(line.mark[:1]).strip())


def _names(line: Line, width: int, spaced: bool) -> list[str] | None:
    """The line as the names of `width` columns, or None if it cannot be that."""
    for cells in _spellings(line, spaced):
        filled = Line(0, cells).width
        if spaced or line.mark:
            if width in (len(cells), filled) or (spaced is False and filled > width):
                return cells
        elif filled > 1:
            return cells
    return None


def _shape(lines: list[Line]) -> tuple[int, int, int]:
    """The first value column, the width and the least values of the lines that look like rows."""
    plain = [line for line in lines if not line.mark]
    for voters, least in ((plain, 2), (lines, 2), (plain, 1)):
        votes: collections.Counter[tuple[int, int]] = collections.Counter()
        for line in voters:
            values = [index for index, cell in enumerate(line.cells) if is_value(cell)]
            if len(values) >= least:
                # Settings in a preamble may outnumber the rows, but they are mostly words.
                votes[values[0], line.width] += round(1000 * (len(values) / line.width) ** 8) + 1
        if votes:
            return *max(votes, key=lambda shape: (votes[shape], shape[1])), least
    raise ValueError(
        f"The file has no rows of numbers in its first {HEAD_LINES:,} lines: check --delimiter, "
        "--header-line and --skip-lines."
    )


def _first_row(lines: list[Line], rows: list[int], texts: set[int]) -> tuple[int, int]:
    """The index at which the lines above the table begin, and that of its first row."""
    runs = [[rows[0]]]
    for before, index in itertools.pairwise(rows):
        if texts.intersection(range(before + 1, index)):
            runs.append([])
        runs[-1].append(index)
    main = max(range(len(runs)), key=lambda k: len(runs[k]))
    size = len(runs[main])
    while main:
        end, start = runs[main - 1][-1], runs[main][0]
        gap = [lines[k] for k in range(end + 1, start) if k in texts]
        seen = {outline(lines[k]) for k in texts if k < end}
        paged = any(outline(line) in seen or is_page_mark(line) for line in gap if _wordy(line))
        # A few numbers well apart from the table are a preamble. Anything else is a part of it.
        if not paged and start - end > 2 and 4 * sum(map(len, runs[:main])) <= size:
            return end + 1, start
        main, size = main - 1, size + len(runs[main - 1])
    return 0, rows[0]


def _wordy(line: Line) -> bool:
    return any(character.isalpha() for cell in line.cells for character in str(cell))


def _words(line: Line) -> list[str]:
    return " ".join(map(str, line.cells))[len(line.mark) :].split()


def _is_prose(line: Line, names: list[str]) -> bool:
    """Whether the names are the words of a sentence."""
    return any(_LITTLE_WORDS.fullmatch(name.casefold()) for name in names) or bool(
        re.search(r"[a-z]{4}[.!?]$", " ".join(_words(line)))
    )


def _wanted(options: ReadOptions) -> set[str]:
    return {canonical(name) for name in (*options.x, options.y) if name and not name.isdecimal()}


def _matches(names: list[str], wanted: set[str]) -> int:
    spelled = {canonical(name) for name in names}
    return sum(name in spelled or name.lstrip("#%/ ") in spelled for name in wanted)


def _named_header(lines: list[Line], options: ReadOptions, spaced: bool) -> int:
    """The index of the first line that holds the names asked for, or x and y; else 0."""
    wanted = _wanted(options)
    wanted = wanted if len(wanted) > 1 else {"x", "y"}
    for index, line in enumerate(lines):
        if _values(line) or not any(
            _matches(names, wanted) == len(wanted) for names in _spellings(line, spaced)
        ):
            continue
        below = next((row for row in lines[index + 1 : index + 6] if _values(row)), None)
        if below is not None and _values(below) > 1 and _names(line, below.width, spaced):
            return index
    return 0


def find_layout(lines: list[Line], options: ReadOptions, spaced: bool) -> Layout:
    """The header and the shape of the table in these lines."""
    stated = options.header_line
    if stated and not (lines and lines[0].number == stated and lines[0].width):
        raise ValueError(f"--header-line {stated} is not a line with content.")
    top = 0 if stated is not None else _named_header(lines, options, spaced)
    lead, width, least = _shape(lines[top + bool(stated) :])

    indexes = [k for k in range(top + bool(stated), len(lines)) if lines[k].width]
    spoken = [k for k in indexes if not is_comment(lines[k], lead, width, options)]
    texts = {k for k in spoken if is_text(lines[k], lead, width, spaced)}
    rows = [k for k in spoken if k not in texts and _values(lines[k]) >= least]
    if not rows:
        raise ValueError("The file has no rows of numbers: check --delimiter and --comment.")
    begin, first = (top, rows[0]) if top else _first_row(lines, rows, texts)
    # Without a header, the widest of the rows that are common: the last cell may be missing.
    widths = collections.Counter(lines[k].width for k in rows if k >= first)
    full = width if spaced else max(w for w in widths if 10 * widths[w] >= widths[width])
    numbered = [f"column {k + 1}" for k in range(full)]
    if stated:
        names = _names(lines[0], width, spaced) or next(_spellings(lines[0], spaced))
        return Layout(1, lines[0], names, lead, spaced)
    if stated == 0:
        return Layout(0, None, numbered, lead, spaced)

    above = [k for k in indexes if begin <= k < first and (k in texts or k not in spoken)]
    words = [k for k in above if not _values(lines[k]) and _wordy(lines[k])]
    named = {k: found for k in words if (found := _names(lines[k], width, spaced))}
    last = [k for k in words if not all(map(_UNIT.fullmatch, _words(lines[k])))][-1:]
    # Of the comments only the last can be the header, unless the flags ask for another's names.
    named = {
        k: names
        for k, names in named.items()
        if not lines[k].mark
        or _matches(names, _wanted(options) or {"x", "y"})
        or not (_is_prose(lines[k], names) or any(k < other for other in last if lines[other].mark))
    }
    start = max((k + 1 for k in above if not _values(lines[k])), default=begin)
    if not named:
        _refuse_numbered_header([lines[k] for k in rows[:20]])
        return Layout(start, None, numbered, lead, spaced)

    def fitness(k: int) -> tuple[Any, ...]:
        names, matches = named[k], _matches(named[k], _wanted(options) or {"x", "y"})
        # Under a header there may be a row of units.
        units = k - 1 in named and all(_UNIT.fullmatch(name) for name in names)
        return matches, len(names) >= width, not lines[k].mark, not units, k

    best = max(named, key=fitness)
    return Layout(start, lines[best], named[best], lead, spaced)


def _refuse_numbered_header(rows: list[Line]) -> None:
    """A first row of 0, 1, … above fractions is how a data frame without names is written."""
    first = [str(cell) for cell in rows[0].cells if cell != ""]
    fractions = not any(re.fullmatch(r"-?\d+", str(row.cells[-1])) for row in rows[1:])
    if len(rows) > 1 and first == [str(k) for k in range(len(first))] and fractions:
        raise ValueError(
            f"Line {rows[0].number} could be a header or data. It reads {rows[0].quoted}. "
            f"Use --header-line {rows[0].number}, or 0."
        )


def _position(flag: str, wanted: str, names: list[str]) -> int:
    found = [k for k, name in enumerate(names) if name == wanted]
    for spelling in (canonical(wanted), canonical(wanted).lstrip("#%/ ")):
        found = found or [k for k, name in enumerate(names) if canonical(name) == spelling]
    if not found and wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    if len(found) > 1:
        raise ValueError(
            f"Columns {' and '.join(str(k + 1) for k in found)} share the name {wanted!r}: give "
            f"{flag} one of those numbers."
        )
    if not found:
        raise ValueError(
            f"{flag} {wanted!r} is none of the columns {names[:50]}: give a name, or a "
            "number from 1."
        )
    return found[0]


class Roles(NamedTuple):
    """Positions of the columns in use."""

    x: list[int]
    y: int
    weights: list[int]  # or errors
    groups: list[int]

    @property
    def numbers(self) -> list[int]:
        """Those that must hold values."""
        return [*self.x, self.y, *self.weights]

    @property
    def used(self) -> list[int]:
        return [*self.numbers, *self.groups]


def choose_columns(names: list[str], rows: list[Line], options: ReadOptions, cure: str) -> Roles:
    """The columns that the flags name, or that the names and the first rows leave no doubt of.

    `cure` is the advice if there are too few.
    """
    x = [_position("--x", name, names) for name in options.x]
    y = [_position("--y", name, names) for name in [options.y] if name]
    groups = [_position("--groups", name, names) for name in [options.groups] if name]
    flags = {"--yerr": options.yerr, "--weights": options.weights}
    weights = [_position(flag, name, names) for flag, name in flags.items() if name]

    def filled(k: int) -> Iterator[Any]:
        return (row.cell(k) for row in rows if row.cell(k) != "")

    def unused() -> list[int]:
        return [k for k in range(len(names)) if k not in x + y + weights + groups]

    for role, chosen in (("x", x), ("y", y)):
        called = [k for k in unused() if canonical(names[k]) == role]
        if called and not chosen:
            twins = len(called) > 1
            chosen.append(
                _position(f"--{role}", role, list(map(canonical, names))) if twins else called[0]
            )

    free, needed = [k for k in unused() if any(True for _ in filled(k))], (not x) + (not y)
    if len(free) > needed:  # A data frame's index has no name.
        free = [k for k in free if not re.fullmatch(r"(Unnamed: 0)?", names[k])]
    if len(free) > needed and not options.date_format:  # Remarks cannot be x or y.
        free = [k for k in free if any(is_value(cell) for cell in filled(k))]
    if len(free) < needed:
        raise ValueError(f"The file needs a column for x and one for y: {cure}.")
    if len(free) > needed > 0:
        raise ValueError(f"The columns are {names[:50]}: choose with --x and --y.")
    free.sort(key=lambda k: not is_date(next(filled(k))))  # Dates can only be x.
    x, y = x or free[:1], y or free[-1:]
    if len(set(x + y)) < len(x) + 1:
        raise ValueError("--x and --y must be different columns.")
    if set(weights) & set(y):
        raise ValueError(
            "--yerr and --weights must be another column than y, and not made from it."
        )
    return Roles(x, y[0], weights, groups)
