"""--by and --compare: a band for each group of rows, and for the difference of two groups."""

import argparse
import re
import unicodedata
import warnings
from typing import Any

from .._band.band import Band, record_of
from .._band.compare import compare
from .._band.summary import is_estimated
from .._base import checks
from .._core.status import warn
from .._tables.body import Table
from .._tables.labels import escaped
from .._tools.findings import in_words, outcome
from .asking import plain_intervals, searched_range, shown_intervals
from .choices import number_or_text
from .fitting import Fitted, compares_jointly, diagnosed_runs, fit_table
from .layouts import has_replicates
from .messages import Rank, is_verbose, say, wrapped
from .report import say_band, say_doubts, say_widths

_MOST_GROUPS = 20


def _in_natural_order(name: str) -> tuple[tuple[str, ...], float]:
    if isinstance(number := number_or_text(name), float):
        return (), number
    return tuple(
        part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name)
    ), 0


def chosen_groups(args: argparse.Namespace, names: list[str]) -> list[str]:
    """The groups to show: the two of --compare, or else all in their natural order."""
    if not args.compare:
        if len(names) > _MOST_GROUPS:
            raise ValueError(
                f"--by {args.by} has {len(names):,} groups, and the limit is {_MOST_GROUPS}. If "
                f"they are runs or subjects, use --replicates {args.by}."
            )
        return sorted(names, key=_in_natural_order)
    known = {spell(name): name for spell in (number_or_text, escaped, str) for name in names}
    asked = [unicodedata.normalize("NFC", name) for name in args.compare]
    chosen = [known.get(name, known.get(number_or_text(name), "")) for name in asked]
    if not all(chosen) or chosen[0] == chosen[1]:
        raise ValueError(f"--compare needs two of the groups of {args.by!r}: {names[:50]}.")
    return chosen


def fit_groups(args: argparse.Namespace, table: Table) -> dict[str, Fitted]:
    """Fit a band to each group, or with --compare to those two, and return them by name."""
    parts = {
        name: table.take(table.by == table.by_names.index(name))
        for name in chosen_groups(args, table.by_names)
    }
    if args.compare and not compares_jointly(args):
        args = _at_half_the_risk(args)
    fits: dict[str, Fitted] = {}
    warned: dict[str, list[str]] = {}
    try:
        for name, part in parts.items():
            say(f"{args.by} = {name}:", Rank.DETAIL)
            fits[name] = _fit_group(args, name, part, warned)
            if is_verbose() and not (args.compare and has_replicates(args)):
                fits[name].say()
            elif is_verbose() and (diagnosis := fits[name].diagnosis):
                say_doubts(diagnosis)
    finally:
        for text, names in warned.items():
            warn(f"For {args.by} = {', '.join(names)}: {text}")
    if not is_verbose():
        _say_briefly(args, {name: fit for name, fit in fits.items() if fit.band.ok})
    return fits


def _at_half_the_risk(args: argparse.Namespace) -> argparse.Namespace:
    """The settings for each of two bands whose risks add up to that of their difference."""
    risk = (1 - checks.decimal(checks.probability("confidence", args.confidence))) / 2
    m = args.m
    if m is not None and 2 * m * risk >= 1 > m * risk:
        m *= 2
        say(f"note: Each group has half the risk, and so takes --m {m}.", Rank.NOTE)
    return argparse.Namespace(**vars(args) | {"confidence": float(1 - risk), "m": m})


def _fit_group(
    args: argparse.Namespace, name: str, part: Table, warned: dict[str, list[str]]
) -> Fitted:
    """Fit one group. An error names it, and each warning is entered in `warned` under its name."""
    with warnings.catch_warnings(record=True) as caught:
        try:
            return fit_table(args, part)
        except ValueError as error:
            raise ValueError(f"For {args.by} = {name}: {error}") from None
        finally:
            for text in dict.fromkeys(str(each.message) for each in caught):
                warned.setdefault(text, []).append(name)


def _say_briefly(args: argparse.Namespace, fits: dict[str, Fitted]) -> None:
    """Print one statement for all groups, and name those that were estimated or failed a test."""
    if fits and not args.compare:
        first = next(iter(fits))
        say(f"Each group of {args.by!r} has its own band and its own risk. For {first}:", Rank.MAIN)
        say_band(fits[first].band)
        say_widths({name: fit.band for name, fit in fits.items()})
    if names := [name for name, fit in fits.items() if fit.report["estimated"]]:
        text = f"The bands for {', '.join(names)} are guesses, estimated from the data, and so"
        say(wrapped(f"warning: {text} not covered by the guarantee. See --verbose."), Rank.WARNING)
    diagnoses = {name: fit.diagnosis for name, fit in fits.items() if fit.diagnosis}
    if names := [name for name, each in diagnoses.items() if not each.ok]:
        failed = in_words(dict.fromkeys(test for name in names for test in diagnoses[name].flagged))
        text = f"Diagnostics doubt the assumptions for {', '.join(names)}: {failed}. See --verbose."
        say(wrapped(text), Rank.WARNING)
    if names := [name for name, each in diagnoses.items() if each.notes]:
        others = f" See --verbose for {', '.join(names[1:])}." if names[1:] else ""
        say(wrapped(f"note: For {names[0]}: {diagnoses[names[0]].notes[0]}{others}"), Rank.NOTE)
    if diagnoses and all(each.ok for each in diagnoses.values()):
        fullest = max(diagnoses.values(), key=lambda each: len(each.findings))
        say(wrapped(outcome(fullest)), Rank.STEP)


def say_sides(
    args: argparse.Namespace, band: Band, names: tuple[str, str], doubted: bool
) -> dict[str, Any]:
    """Say where the band of one group less the other excludes 0, and return that for JSON.

    That is not called sure if the assumptions are `doubted` by a diagnostic test.
    """
    one, other = names
    searchable = len(args.x) < 2 and not args.pointwise
    sides = {"above": band.above(0), "below": band.below(0)} if searchable else {}
    verb = "is, if the doubted assumptions hold," if doubted else "is surely"
    verb = "is guessed to be" if is_estimated(record_of(band)) else verb
    for side, found in sides.items():
        if found:
            where = shown_intervals(band, found, inward=True)
            say(wrapped(f"{one} {verb} {side} {other} for x {where}."), Rank.MAIN)
    if sides and not any(sides.values()):
        text = f"At no x is one surely above the other within {searched_range(band)}."
        say(wrapped(f"{text} That does not show them equal."), Rank.MAIN)
    plain = {side: plain_intervals(found) for side, found in sides.items()}
    return {"compared": [one, other], **plain}


def _of_each_group(fits: dict[str, Fitted], key: str) -> dict[str, Any]:
    """Merge one part of the groups' reports, with the group's name before each of its keys."""
    return {
        f"{name}: {inner}": value
        for name, fit in fits.items()
        for inner, value in fit.report.get(key, {}).items()
    }


def compare_groups(args: argparse.Namespace, fits: dict[str, Fitted]) -> Fitted:
    """Fit and report the band for the first group's curve minus the second's."""
    (one, first), (other, second) = fits.items()
    joint = compares_jointly(args)
    options = {"confidence": float(args.confidence), "m": args.m} if joint else {}
    # The columns of a wide table are the same in both groups, which says nothing of the subjects.
    paired = args.paired if args.replicates else bool(args.paired)
    band = compare(
        first.band, second.band, shift=not args.no_shift, paired=paired, key=args.key, **options
    )
    estimated = _of_each_group(fits, "estimated")
    report = {key: first.report[key] for key in ("columns", "dropped", "lines")} | {
        "rows": first.report["rows"] + second.report["rows"],
        "far_lines": sorted(first.report["far_lines"] + second.report["far_lines"]),
        "estimated": estimated,
        "guaranteed": band.ok and not estimated,
    }
    if diagnostics := _of_each_group(fits, "diagnostics"):
        report["diagnostics"] = diagnostics
    difference = diagnosed_runs(args, band, report) if joint else Fitted(band, report)
    say(f"{args.by} = {one} less {args.by} = {other}:", Rank.MAIN)
    say_band(band, difference.diagnosis)
    doubted = difference.flagged or first.flagged or second.flagged
    difference.report.update(say_sides(args, band, (one, other), doubted))
    if difference.diagnosis:
        say_doubts(difference.diagnosis)
    return difference
