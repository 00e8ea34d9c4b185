"""Decide which columns of a table hold x, y, the weights and the labels."""

import itertools
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from .._base import dates, shell
from .cells import are_truths, is_date, is_missing, is_value
from .layout import canonical
from .ledger import Line
from .options import WEIGHT_FLAGS, ReadOptions

_LABELS = re.compile(r"(seed|subject|run|rep|replicate|trial|patient|participant)[ _]?(id|no)?")
LEAST_POINTS = 3
"""A header with fewer values than this may be that of an x and a y whose names are numbers."""
_HEADER_OF_RUNS = (
    f" If each row is one run, the header must give {LEAST_POINTS} or more values of x, such as 0, "
    "1 and 2, or 0min, 1min and 2min, in the place of t0, t1 and t2."
)
_NO_LABELS = " If each row is one run, add a column of labels, and name it in --replicates."


def is_point(name: Any) -> bool:
    """Whether a column's name is a value of x: a number, a date, or a duration such as 2h."""
    if is_value(name):
        return not isinstance(name, bool)
    return isinstance(name, str) and dates.kind_of(name) == dates.DURATIONS


def position(flag: str, wanted: str, names: list[str]) -> int:
    """The index of the column that a flag gives by its name, or by its number from 1."""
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


class Adjustment(NamedTuple):
    """A column of --adjust."""

    position: int
    df: int | None  # the degrees of freedom of a column of numbers; None for labels


def _adjustment(typed: str, names: list[str], rows: list[Line], options: ReadOptions) -> Adjustment:
    """Read COL, COL:DF or COL:factor. If the whole text names a column, it is that column."""
    name, _, form = typed.rpartition(":")
    whole = canonical(typed) in map(canonical, names)
    if whole or not name:
        name, form = typed, ""
    elif form != "factor" and not (form.isdecimal() and int(form) > 0):
        raise ValueError(
            f"--adjust {typed!r} is none of the columns {names[:50]}, and is neither COL:DF, with "
            "DF from 1 up, nor COL:factor."
        )
    column = position("--adjust", name, names)
    cells = [cell for row in rows if not is_missing(cell := row.cell(column))]
    marks = set(map(canonical, options.missing))
    cells = [cell for cell in cells if canonical(str(cell)) not in marks]
    if form == "factor":
        return Adjustment(column, None)
    if 2 * sum(map(is_date, cells)) > len(cells):
        raise ValueError(
            f"--adjust takes numbers or labels, and {names[column]!r} holds dates. Write them as "
            "numbers, or give each date a level of its own with "
            f"{shell.flag('--adjust', name + ':factor')}."
        )
    if 2 * sum(map(is_value, cells)) >= len(cells):
        return Adjustment(column, int(form or 1))
    if form:
        raise ValueError(
            f"A spline needs numbers, and {names[column]!r} holds labels: use "
            f"{shell.flag('--adjust', name)} for a factor."
        )
    return Adjustment(column, None)


def _sample_sizes(typed: str, names: list[str]) -> int:
    """The column of --sample-size. A number would more likely be meant as the size itself."""
    if is_value(typed) and typed not in names:
        raise ValueError(
            f"--sample-size takes the name of a column, and not a number. If every mean is of "
            f"{typed} measurements, add a column that holds {typed}. The columns are {names[:50]}."
        )
    return position("--sample-size", typed, names)


class Roles(NamedTuple):
    """Positions of the columns in use."""

    x: list[int]
    y: int
    weights: list[int]  # or errors, trials or exposure
    groups: list[int]  # of labels: clusters or replicates, then factors, then those of --by
    adjusted: list[Adjustment]

    @property
    def numbers(self) -> list[int]:
        """The columns that must hold numbers or dates."""
        covariates = [each.position for each in self.adjusted if each.df]
        return [*self.x, self.y, *self.weights, *covariates]

    @property
    def used(self) -> list[int]:
        return [*self.numbers, *self.groups]


class Index(NamedTuple):
    """The columns that hold a data frame's index."""

    columns: Sequence[int] = ()
    spare: Sequence[int] = ()  # those that serve as x only if no other column can


NO_INDEX = Index()


def _called(role: str, names: list[str], taken: list[int]) -> list[int]:
    """Find the column named "x" or "y", unless it already has another role."""
    called = [k for k, name in enumerate(names) if canonical(name) == role and k not in taken]
    if len(called) > 1:
        return [position(f"--{role}", role, list(map(canonical, names)))]
    return called


def _candidates(
    names: list[str],
    rows: list[Line],
    taken: list[int],
    needed: int,
    options: ReadOptions,
    index: Index,
) -> list[int]:
    """List the columns that could be x or y, with dates and then a data frame's index first.

    Unnamed columns, text columns and a spare index are dropped if there are more than `needed`.
    """
    filled = {
        k: cells
        for k in range(len(names))
        if k not in taken and (cells := [row.cell(k) for row in rows if row.cell(k) != ""])
    }
    free = list(filled)
    if len(free) > needed:  # A data frame's index has no name.
        free = [k for k in free if not re.fullmatch(r"(Unnamed: 0)?", names[k])]
    if len(free) > needed and not options.date_format:  # Remarks cannot be x or y.
        outcomes = [k for k in free if are_truths(filled[k])]
        free = [k for k in free if any(map(is_value, filled[k]))]
        if len(free) < needed:
            free += [k for k in outcomes if k not in free]
    if len(others := [k for k in free if k not in index.spare]) >= needed:
        free = others
    free.sort(key=lambda k: (are_truths(filled[k]), k not in index.columns))
    return sorted(free, key=lambda k: not is_date(filled[k][0]))


def names_replicates(name: str) -> bool:
    """Whether a column's name says that it labels runs or subjects."""
    return bool(_LABELS.fullmatch(canonical(name)))


def _as_replicates(names: list[str]) -> str:
    """Suggest flags if the table has one x and several numbered columns of runs."""
    stems = {re.sub(r"\d+$", "", name) for name in names[1:] if name[-1:].isdecimal()}
    if (
        not 2 < len(names) <= 31
        or len(stems) != 1
        or not all(n[-1:].isdecimal() for n in names[1:])
    ):
        return ""
    flags = [shell.flag("--x", names[0]), *(shell.flag("--y", name) for name in names[1:])]
    return f" If they are runs of one curve: {' '.join(flags)}"


def _seeks_runs_by_name(options: ReadOptions) -> bool:
    name = canonical(options.replicates or "1")
    return not (options.x or options.y or re.fullmatch(r"(column )?\d+", name))


def _lost_header(names: list[str], rows: list[Line]) -> bool:
    """Whether the table seems to have no header, and its first row could be values of x."""
    unnamed = bool(rows) and names[0] == "column 1"
    return unnamed and sum(map(is_point, rows[0].cells)) >= LEAST_POINTS


def _check_header_of_runs(names: list[str], rows: list[Line], options: ReadOptions) -> None:
    """Explain a first line that was meant as the header of runs, and was read as a row."""
    if not (_seeks_runs_by_name(options) and rows and names[0] == "column 1"):
        return
    if _lost_header(names, rows):
        # If the flag is misspelt, this error lists the names that the user sees in the file.
        position("--replicates", str(options.replicates), list(map(str, rows[0].cells)))
    elif canonical(options.replicates) in map(canonical, rows[0].cells):
        raise ValueError(f"Line {rows[0].number} reads {rows[0].quoted}.{_HEADER_OF_RUNS}")


def _as_rows_of_runs(names: list[str], rows: list[Line], options: ReadOptions) -> str:
    """Suggest flags if the table may have one row for each run, with x in its header."""
    unnamed = _lost_header(names, rows)
    header = rows[0].cells if unnamed else names
    labels = [k for k, name in enumerate(header) if not is_point(name)]
    if len(header) - len(labels) < LEAST_POINTS or not labels:
        if not options.replicates or options.x or options.y:
            return ""
        return _NO_LABELS if not labels else _HEADER_OF_RUNS
    k = next((k for k in labels if names_replicates(str(header[k]))), labels[0])
    flag = shell.flag("--replicates", str(header[k]) or str(k + 1))
    where = f"line {rows[0].number}" if unnamed else "the header"
    return f" If each row is one run, and {where} gives the values of x, use {flag}"


def unused_labels(names: list[str], rows: list[Line], roles: Roles) -> list[str]:
    """Name the unused columns that look like labels: a few repeated integers or words."""
    found = []
    for k in sorted(set(range(len(names))) - set(roles.used)):
        cells = [str(row.cell(k)).removesuffix(".0") for row in rows if not is_missing(row.cell(k))]
        distinct, named = set(cells), names_replicates(names[k])
        plain = all(cell.isdecimal() or not is_value(cell) for cell in distinct)
        repeats = 0 < 3 * len(distinct) <= len(cells)
        if repeats and (named or (plain and len(distinct) > 1)) and not are_truths(cells):
            found.append(names[k])
    return found


def unnamed_repeats(names: list[str], rows: list[Line], roles: Roles) -> list[str]:
    """A note if nameless columns of values follow a named y, as a plate's repeats do."""
    after = itertools.takewhile(
        lambda k: not names[k] and k not in roles.used and any(is_value(r.cell(k)) for r in rows),
        range(roles.y + 1, len(names)),
    )
    if not names[roles.y] or not (columns := list(after)):
        return []
    flags = " ".join(f"--y {k + 1}" for k in [roles.y, *columns])
    return [
        f"The {len(columns)} column(s) after {names[roles.y]!r} have no name, and were not used. "
        f"If they hold repeats of it, use {flags}."
    ]


def choose_columns(
    names: list[str], rows: list[Line], options: ReadOptions, cure: str, index: Index = NO_INDEX
) -> Roles:
    """Choose the columns by the flags, or by the names and first rows if that is unambiguous.

    `cure` is the advice to give if there are too few columns.
    """
    _check_header_of_runs(names, rows, options)
    x = [position("--x", name, names) for name in options.x]
    y = [position("--y", name, names) for name in [options.y] if name]
    labels = {"--groups": options.groups, "--replicates": options.replicates, "--by": options.by}
    groups = [position(flag, name, names) for flag, name in labels.items() if name]
    others = [position("--y", name, names) for name in options.other_y]
    flags = {f"--{key}": name for key in WEIGHT_FLAGS if (name := getattr(options, key))}
    weights = [position(flag, name, names) for flag, name in flags.items()]
    adjusted = [_adjustment(typed, names, rows, options) for typed in options.adjust]
    if options.sample_size:
        adjusted.append(Adjustment(_sample_sizes(options.sample_size, names), 1))
    covariates = [each.position for each in adjusted]
    x = x or _called("x", names, y + weights + groups + covariates)
    y = y or _called("y", names, x + weights + groups + covariates)
    if needed := (not x) + (not y):
        taken = x + y + others + weights + groups + covariates
        free = _candidates(names, rows, taken, needed, options, index)
        if len(free) < needed:
            raise ValueError(f"The file needs a column for x and one for y: {cure}.")
        if len(free) > needed:
            runs = _as_rows_of_runs(names, rows, options) or _as_replicates(names)
            listed = f"The columns are {names[:50]}"
            if names[0] == "column 1":
                listed = f"The file has {len(names):,} columns without names"
            raise ValueError(f"{listed}: choose with --x and --y.{runs}")
        x, y = x or free[:1], y or free[-1:]
    if len(set(y + others)) < len(y + others):
        raise ValueError("Each --y must name a different column.")
    if len(set(x + y + others)) < len(x + y + others):
        raise ValueError("--x and --y must be different columns.")
    if set(weights) & set(y):
        raise ValueError(
            f"{next(iter(flags))} must be another column than y, and not made from it."
        )
    by = [groups.pop()] if options.by else []
    if options.sample_size and covariates[-1] in x + y + weights + by + covariates[:-1]:
        raise ValueError(f"--sample-size needs a column of its own, not {names[covariates[-1]]!r}.")
    for k in covariates:
        if (x + y + by + covariates).count(k) > 1:
            raise ValueError(
                f"{names[k]!r} is in the model twice. Each --adjust must name a column of its own, "
                "other than those of --x, --y and --by."
            )
    factors = [each.position for each in adjusted if not each.df]
    return Roles(x, y[0], weights, groups + factors + by, adjusted)
