"""One band from a table's rows, and all that the command says of it."""

import argparse
import dataclasses
import functools
import warnings
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from .._band import outliers
from .._band.band import Band
from .._band.fit import fit
from .._band.replicates import fit_replicates
from .._core.stages import PROGRESS
from .._core.status import BandWarning
from .._model.space import Ball, space_traits
from .._tables.body import Table
from .._tools.diagnose import diagnose
from .choices import CURVE_FLAGS, build_method, build_space, take, with_zone
from .messages import say, say_wrapped
from .noise_choice import as_curve, build_noise, wants_robust
from .parser import DEFAULT_CONFIDENCE, DEFAULT_NOISE

_FIVE_SUPPORT = 15 / 16


class Fitted(NamedTuple):
    """A band, with the facts for its JSON document."""

    band: Band
    report: dict[str, Any]
    flagged: bool = False


def has_replicates(args: argparse.Namespace) -> bool:
    """Whether the rows are those of replicates."""
    return bool(args.replicates) or len(args.y) > 1


def fit_table(args: argparse.Namespace, table: Table) -> Fitted:
    """The choices that are left to the data are made anew for each table."""
    return (_fit_runs if has_replicates(args) else _fit_rows)(
        argparse.Namespace(**vars(args)), table
    )


def _report(table: Table, band: Band, estimated: dict[str, str]) -> dict[str, Any]:
    return {
        "columns": [*table.x_names, table.y_name],
        "rows": len(table.y),
        "dropped": table.dropped,
        "lines": table.lines,
        "far_lines": [],
        "estimated": estimated,
        "guaranteed": band.ok and not estimated,
    }


def _fit_rows(args: argparse.Namespace, table: Table) -> Fitted:
    method = build_method(args)
    if robust := wants_robust(args, table):
        args.noise = "robust"
    noise = build_noise(args, table)
    curve = as_curve(table, noise)
    space, estimated = build_space(args, curve)
    estimated |= {"noise": "robust"} if robust else {}
    traits = space_traits(space)
    outside = outliers.far_rows(curve.x, curve.y, curve.weights, space)
    if len(outside):
        far = outliers.describe(curve.y, outside, table.numbers[outside], space, "line", 15)
        say_wrapped(f"warning: {far}")
    names = ", ".join(map(repr, table.x_names))
    start = f"Fitting {table.y_name!r} against {names}: {len(table.y):,} rows"
    size = f", about {traits.freedom():,.0f} degrees of freedom" if isinstance(traits, Ball) else ""
    say(f"{start}{size} ...", args.quiet)
    choices = space, noise, method, args.confidence, args.m, args.key
    bar = functools.partial(tqdm, unit="window", delay=1, disable=True if args.quiet else None)
    token = PROGRESS.set(bar)
    try:
        band = fit(table.x, table.y, *choices, weights=table.weights)
    finally:
        PROGRESS.reset(token)
    say(band.summary(), args.quiet or not band.ok)

    report = _report(table, band, estimated) | {"far_lines": table.numbers[outside].tolist()}
    if estimated:
        flags = " ".join(f"--{flag} {value}" for flag, value in estimated.items())
        warning = (
            f"warning: Estimated from the data: {flags}. Assumptions estimated from the data are "
            "not covered by the guarantee. State them from what you know of the curve."
        )
        if robust:
            warning += " The robust fit sets outliers aside: it follows the usual y, not the mean."
        say_wrapped(warning)
    flagged = False
    if not args.no_diagnose:
        diagnosis = diagnose(table.x, table.y, space, noise, weights=table.weights)
        diagnosis = dataclasses.replace(diagnosis, notes=())  # The summary has made them.
        flagged = not diagnosis.ok
        report["diagnostics"] = dataclasses.asdict(diagnosis)["findings"]
        say(diagnosis.summary(), args.quiet and not flagged)
    return Fitted(band, report, flagged)


def check_replicate_flags(args: argparse.Namespace) -> None:
    """Replicates need no space and no method, and take no weights."""
    take(args, (*CURVE_FLAGS, "groups", "yerr", "weights", "trials", "exposure"), "replicates", "")
    if args.method != "direct" or len(args.x) > 1:
        raise ValueError("Replicates are on one axis, and take no --method.")
    if args.replicates and len(args.y) > 1:
        raise ValueError("Give --replicates for long rows, or several --y for wide ones; not both.")


def _fit_runs(args: argparse.Namespace, table: Table) -> Fitted:
    count, noise = len(np.unique(table.groups)), build_noise(args, table)
    if count == 5 and args.noise is DEFAULT_NOISE and args.confidence is DEFAULT_CONFIDENCE:
        args.confidence = _FIVE_SUPPORT
        say_wrapped(
            f"note: Five replicates support a confidence of {_FIVE_SUPPORT}, so the band has that. "
            "For 0.95 it takes six, or --noise gaussian.",
        )
    say(
        f"Fitting {table.y_name!r} against {table.x_names[0]!r}: {count:,} replicates ...",
        args.quiet,
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BandWarning)
        settings = noise, args.confidence, args.m, args.key
        band = fit_replicates(table.x, table.y, *settings, ids=table.groups, grid=args.grid)
    if caught and not args.compare:  # Too few for a band of their own may be enough to compare.
        apart = " If the columns are different quantities, run once for each." * (len(args.y) > 1)
        raise ValueError(f"{caught[0].message}{apart}")
    band = with_zone(band, table)
    say(band.summary(), args.quiet or bool(args.compare))
    return Fitted(band, _report(table, band, {}))
