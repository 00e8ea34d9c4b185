"""Find the header and the first data row among a file's first lines. These are heuristics."""

import collections
import itertools
import re
import unicodedata
from collections.abc import Iterator
from typing import Any, NamedTuple

from .cells import are_truths, is_censored, is_missing, is_value, starts_like_a_number
from .ledger import Line
from .options import ReadOptions

HEAD_LINES = 5000
"""The table must start within so many lines, not counting those that the flags leave out."""

_PAGE = re.compile(r"\b(page|seite|sheet)\s*:?\s*\d+|^\W*$|^\W+\d+\W+$|^[ \t]*\f", re.IGNORECASE)
_UNIT = re.compile(
    r"|[\[(].*[\])]|-|%|°?[CFK]|deg.*|counts?|a\.?u\.?|ppm|sec|min|h|dB|rad"
    r"|[pnuµμmckMG]?(m|s|g|V|A|W|Hz|Pa|N|J|eV|bar|[lL]|mol|M)([/·*^].*)?"
)


_STOP_WORDS = re.compile("the|an|of|for|from|with|by|and|is|are|was|were|this|please|see|do|not")


class Layout(NamedTuple):
    """Where the table starts among the lines, and what its rows look like."""

    start: int  # the index of the first line that may be a row
    header: Line | None
    names: list[str]
    lead: int  # the first column that holds values
    spaced: bool  # whether spaces separate the cells, so that an empty one leaves no trace


def canonical(name: Any) -> str:
    """Normalise a name, so that case and spacing do not matter."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def outline(line: Line) -> str:
    """Replace a line's numbers by 0, so that the headers of different pages compare equal."""
    return re.sub(r"\d+", "0", canonical(" ".join(map(str, line.cells))))


def is_page_mark(line: Line) -> bool:
    """Whether a line is a page number or a horizontal rule."""
    return bool(_PAGE.search(line.text or " ".join(map(str, line.cells))))


def _values(line: Line) -> int:
    return sum(map(is_value, line.cells))


def is_text(line: Line, lead: int, width: int, spaced: bool) -> bool:
    """Whether a line is text, and not a data row. A faulty data row does not count as text."""
    cell, values = line.cell(lead), _values(line)
    mostly_words = len(line.cells) >= (max(2 * values, 3) if values else 1)
    if spaced and len(line.cells) != width and mostly_words:
        return True
    if is_missing(cell):
        return not values and cell == "" and not all(map(is_missing, line.cells))
    if values and is_censored(cell):
        return False
    return not (is_value(cell) or (starts_like_a_number(cell) and (values or line.width >= width)))


def is_comment(line: Line, lead: int, width: int, options: ReadOptions) -> bool:
    """Whether a marked line is a comment, and not a row whose label starts with the mark."""
    if not line.mark or options.comment:
        return bool(line.mark)
    label = str(line.cells[0] if line.text is None else line.text).lstrip()[len(line.mark) :]
    whole = lead > 0 and len(line.cells) >= width and line.width <= width
    return not (whole and label[:1].strip() and is_value(line.cell(lead)))


def _splittings(line: Line, spaced: bool) -> Iterator[list[str]]:
    """Yield each way of splitting a line into column names."""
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
    for cells in _splittings(line, spaced):
        filled = Line(0, cells).width
        if spaced or line.mark:
            if width in (len(cells), filled) or (spaced is False and filled > width):
                return cells
        elif filled > 1:
            return cells
    return None


def _row_form(lines: list[Line]) -> tuple[int, int, int]:
    """Find the commonest form of a data row.

    Returns its first column of values, its width, and the fewest values that a row must have.
    """
    plain = [line for line in lines if not line.mark]
    for candidates, least in ((plain, 2), (lines, 2), (plain, 1)):
        scores: collections.Counter[tuple[int, int]] = collections.Counter()
        for line in candidates:
            values = [index for index, cell in enumerate(line.cells) if is_value(cell)]
            if len(values) >= least:
                # Settings in a preamble may outnumber the rows, but they are mostly words.
                scores[values[0], line.width] += round(1000 * (len(values) / line.width) ** 8) + 1
        if scores:
            return *max(scores, key=lambda shape: (scores[shape], shape[1])), least
    raise ValueError(
        f"The file has no rows of numbers in its first {HEAD_LINES:,} lines: check --delimiter, "
        "--header-line and --skip-lines."
    )


def _holds_mixed_labels(lines: list[Line], column: int, width: int, options: ReadOptions) -> bool:
    """Whether the flags name this column as labels, and some of them are words, as in 5, 10, high.

    A word there must not make its line count as text.
    """
    flags = (options.by, options.replicates, options.groups)
    names = {canonical(name) for name in flags if name}
    named = str(column + 1) in names or any(
        canonical(line.cell(column)) in names for line in lines if names and not _values(line)
    )
    return named and any(
        line.width == width
        and not (line.mark or is_value(line.cell(column)) or is_missing(line.cell(column)))
        and _values(line) >= 2
        for line in lines
    )


def _first_row(lines: list[Line], rows: list[int], texts: set[int]) -> tuple[int, int]:
    """Find where the lines above the table begin, and the index of its first data row."""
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
        paged = any(
            outline(line) in seen or is_page_mark(line) for line in gap if _has_letters(line)
        )
        # A few numbers well apart from the table are a preamble. Anything else is a part of it.
        if not paged and start - end > 2 and 4 * sum(map(len, runs[:main])) <= size:
            return end + 1, start
        main, size = main - 1, size + len(runs[main - 1])
    return 0, rows[0]


def _has_letters(line: Line) -> bool:
    return any(character.isalpha() for cell in line.cells for character in str(cell))


def _words(line: Line) -> list[str]:
    return " ".join(map(str, line.cells))[len(line.mark) :].split()


def _is_prose(line: Line, names: list[str]) -> bool:
    """Whether the names are the words of a sentence."""
    return any(_STOP_WORDS.fullmatch(name.casefold()) for name in names) or bool(
        re.search(r"[a-z]{4}[.!?]$", " ".join(_words(line)))
    )


def _wanted(options: ReadOptions) -> set[str]:
    return {canonical(name) for name in (*options.x, options.y) if name and not name.isdecimal()}


def _matches(names: list[str], wanted: set[str]) -> int:
    spelled = {canonical(name) for name in names}
    return sum(name in spelled or name.lstrip("#%/ ") in spelled for name in wanted)


def _named_header(lines: list[Line], options: ReadOptions, spaced: bool) -> int:
    """Find the first line that holds the requested column names, or x and y. 0 if none does."""
    wanted = _wanted(options)
    wanted = wanted if len(wanted) > 1 else {"x", "y"}
    for index, line in enumerate(lines):
        if _values(line) or not any(
            _matches(names, wanted) == len(wanted) for names in _splittings(line, spaced)
        ):
            continue
        below = next((row for row in lines[index + 1 : index + 6] if _values(row)), None)
        if below is not None and _values(below) > 1 and _names(line, below.width, spaced):
            return index
    return 0


def find_layout(lines: list[Line], options: ReadOptions, spaced: bool) -> Layout:
    """Find the header and the form of the table in these lines."""
    stated = options.header_line
    if stated and not (lines and lines[0].number == stated and lines[0].width):
        raise ValueError(f"--header-line {stated} is not a line with content.")
    top = 0 if stated is not None else _named_header(lines, options, spaced)
    lead, width, least = _row_form(lines[top + bool(stated) :])
    while _holds_mixed_labels(lines[top:], lead, width, options):
        lead += 1

    indexes = [k for k in range(top + bool(stated), len(lines)) if lines[k].width]
    uncommented = [k for k in indexes if not is_comment(lines[k], lead, width, options)]
    texts = {k for k in uncommented if is_text(lines[k], lead, width, spaced)}
    rows = [k for k in uncommented if k not in texts and _values(lines[k]) >= least]
    if not rows:
        raise ValueError("The file has no rows of numbers: check --delimiter and --comment.")
    begin, first = (top, rows[0]) if top else _first_row(lines, rows, texts)
    numbered = _numbered_columns([lines[k].width for k in rows if k >= first], width, spaced)
    if stated:
        names = _names(lines[0], width, spaced) or next(_splittings(lines[0], spaced))
        return Layout(1, lines[0], names, lead, spaced)
    if stated == 0:
        return Layout(0, None, numbered, lead, spaced)

    above = [k for k in indexes if begin <= k < first and (k in texts or k not in uncommented)]
    if len(above) > 1 and _has_an_outcome(lines[above[-1]], [lines[k] for k in rows[:50]]):
        above.pop()  # It is a faulty row.
    start = max((k + 1 for k in above if not _values(lines[k])), default=begin)
    named = _possible_headers(lines, above, width, spaced, options)
    if not named:
        _refuse_numbered_header([lines[k] for k in rows[:20]])
        return Layout(start, None, numbered, lead, spaced)
    best = _best_header(lines, named, width, options)
    return Layout(start, lines[best], named[best], lead, spaced)


def _has_an_outcome(line: Line, rows: list[Line]) -> bool:
    """Whether the line says yes or no in a column where the data rows do."""
    return any(
        are_truths([cell]) and are_truths([row.cell(k) for row in rows])
        for k, cell in enumerate(line.cells)
    )


def _numbered_columns(widths: list[int], width: int, spaced: bool) -> list[str]:
    """Name the columns by number, up to the widest common row, since a last cell may be empty."""
    counts = collections.Counter(widths)
    full = width if spaced else max(w for w in counts if 10 * counts[w] >= counts[width])
    return [f"column {k + 1}" for k in range(full)]


def _possible_headers(
    lines: list[Line], above: list[int], width: int, spaced: bool, options: ReadOptions
) -> dict[int, list[str]]:
    """Map each line `above` the table that could be its header to the names it would give."""
    words = [k for k in above if not _values(lines[k]) and _has_letters(lines[k])]
    last = [k for k in words if not all(map(_UNIT.fullmatch, _words(lines[k])))][-1:]

    def possible(k: int, names: list[str]) -> bool:
        """Only the last comment can be the header, unless the flags name columns of another."""
        if not lines[k].mark or _matches(names, _wanted(options) or {"x", "y"}):
            return True
        return not (_is_prose(lines[k], names) or any(k < j for j in last if lines[j].mark))

    return {
        k: names for k in words if (names := _names(lines[k], width, spaced)) and possible(k, names)
    }


def _best_header(
    lines: list[Line], named: dict[int, list[str]], width: int, options: ReadOptions
) -> int:
    def preference(k: int) -> tuple[Any, ...]:
        names, matches = named[k], _matches(named[k], _wanted(options) or {"x", "y"})
        # Under a header there may be a row of units.
        units = k - 1 in named and all(_UNIT.fullmatch(name) for name in names)
        return matches, len(names) >= width, not lines[k].mark, not units, k

    return max(named, key=preference)


def _refuse_numbered_header(rows: list[Line]) -> None:
    """Refuse a first row of 0, 1, … above fractions: pandas writes unnamed columns that way."""
    first = [str(cell) for cell in rows[0].cells if cell != ""]
    fractions = not any(re.fullmatch(r"-?\d+", str(row.cells[-1])) for row in rows[1:])
    if len(rows) > 1 and first == [str(k) for k in range(len(first))] and fractions:
        raise ValueError(
            f"Line {rows[0].number} could be a header or data. It reads {rows[0].quoted}. "
            f"Use --header-line {rows[0].number}, or 0."
        )
