"""One band from a table's rows, and all that the command says of it."""

import argparse
import dataclasses
import functools
import warnings
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from .._band import outliers
from .._band.band import Band, record_of
from .._band.fit import fit
from .._band.fit_replicates import fit_replicates
from .._base.space import space_traits
from .._core.advice import advise
from .._core.stages import PROGRESS
from .._core.status import BandWarning, warn
from .._kernel.traits import Ball
from .._replicates.result import rows_averaged
from .._tables.body import Table
from .._tables.options import WEIGHT_FLAGS
from .._tools.diagnose import diagnose
from .._tools.findings import Diagnosis
from .choices import CURVE_FLAGS, build_method, build_space, typed_scale, with_zone
from .declared import refuse
from .guessing import Chosen, guessed, ready_command, say_estimated
from .layouts import STACK_COLUMNS, fit_weights, for_the_file, has_replicates, say_precisions
from .messages import Rank, say, wrapped
from .noise_choice import as_curve, build_noise
from .parser import DEFAULT_CONFIDENCE, DEFAULT_NOISE
from .report import say_band, say_doubts

_FIVE_SUPPORT = 15 / 16
"""The highest confidence that sign flips of five replicates can attain."""
_SLOW = 2e6
"""Rows times degrees of freedom from which the user is told of the size before the fit."""


class Fitted(NamedTuple):
    """A band, with the facts for its JSON document."""

    band: Band
    report: dict[str, Any]
    diagnosis: Diagnosis | None = None
    chosen: Chosen | None = None  # for rows of one curve

    @property
    def flagged(self) -> bool:
        return self.diagnosis is not None and not self.diagnosis.ok

    def say(self) -> None:
        """The statement, the width, what was estimated and what is doubted."""
        say_band(self.band, self.diagnosis, advises=not (self.chosen and self.chosen.ready))
        if self.chosen:
            say_estimated(self.chosen)
        if self.diagnosis:
            say_doubts(self.diagnosis, only_advice=bool(self.chosen and self.chosen.doubt))


def compares_jointly(args: argparse.Namespace) -> bool:
    """Whether --compare tests two groups of replicates together, and does not subtract bands."""
    symmetric = args.noise == "symmetric" and args.quantile is None
    return bool(args.compare) and has_replicates(args) and (symmetric or not args.no_shift)


def as_asked(args: argparse.Namespace, band: Band) -> Band:
    """The band, or with --pointwise its pointwise form."""
    return band.pointwise(key=args.key) if args.pointwise and band.ok else band


def diagnosed_runs(args: argparse.Namespace, band: Band, report: dict[str, Any]) -> Fitted:
    """A band of replicates with its diagnostics, unless --no-diagnose was given."""
    if args.no_diagnose:
        return Fitted(band, report)
    diagnosis = diagnose(band)
    findings = dataclasses.asdict(diagnosis)["findings"]
    return Fitted(band, report | {"diagnostics": findings}, diagnosis)


def fit_table(args: argparse.Namespace, table: Table) -> Fitted:
    """The choices that are left to the data are made anew for each table."""
    own = argparse.Namespace(**vars(args))
    fitted = _fit_runs(own, table) if has_replicates(args) else _fit_rows(own, table)
    return fitted._replace(band=as_asked(args, fitted.band))


def table_report(table: Table, band: Band, estimated: dict[str, str]) -> dict[str, Any]:
    """What the JSON says of the rows, and of the guarantee."""
    return {
        "columns": [*table.x_names, table.y_name],
        "rows": len(table.y),
        "dropped": table.dropped,
        "lines": table.lines,
        "far_lines": [],
        "estimated": estimated,
        "guaranteed": band.ok and not estimated,
    }


def _chosen(args: argparse.Namespace, table: Table) -> Chosen:
    curve = as_curve(table, build_noise(argparse.Namespace(**vars(args)), table))
    if found := guessed(args, table):
        return found
    noise = build_noise(args, table)
    space, estimated = build_space(args, curve, noise)
    return Chosen(table, space, noise, estimated)


def _fit_chosen(args: argparse.Namespace, chosen: Chosen) -> Band:
    table, settings = chosen.table, (build_method(args), args.confidence, args.m, args.key)
    bar = functools.partial(tqdm, unit="window", delay=1, disable=True if args.quiet else None)
    weights = fit_weights(args, table)
    token = PROGRESS.set(bar)
    try:
        return fit(table.x, table.y, chosen.space, chosen.noise, *settings, weights=weights)
    finally:
        PROGRESS.reset(token)


def _fit_rows(args: argparse.Namespace, table: Table) -> Fitted:
    chosen = _chosen(args, table)
    table, space, traits = chosen.table, chosen.space, space_traits(chosen.space)
    curve = as_curve(table, chosen.noise)
    freedom = traits.freedom() if isinstance(traits, Ball) else 0
    slow = freedom * len(table.y) > _SLOW and not args.by
    outside = outliers.far_rows(curve.x, curve.y, curve.weights, space)
    if len(outside):
        far = outliers.describe(curve.y, outside, table.numbers[outside], space, "line", 15)
        if chosen.doubt:  # The diagnostics say more of a guess that cannot follow the rows.
            say(wrapped(f"note: {far}"), Rank.NOTE)
        else:
            say(wrapped(f"warning: {far}"), Rank.WARNING, now=slow)
    if freedom:
        say(f"Fitting about {freedom:,.0f} degrees of freedom ...", Rank.DETAIL, now=slow)
    band = _fit_chosen(args, chosen)
    say_precisions(args, band)

    report = table_report(table, band, chosen.estimated) | {
        "far_lines": table.numbers[outside].tolist()
    }
    diagnosis = None
    if not args.no_diagnose:
        rows = table.x, table.y, space, chosen.noise
        diagnosis = diagnose(band) if band.ok else diagnose(*rows, weights=table.weights)
        diagnosis = for_the_file(args, diagnosis)
        if isinstance(traits, Ball):  # Its summary has made the same notes.
            diagnosis = dataclasses.replace(diagnosis, notes=())
        report["diagnostics"] = dataclasses.asdict(diagnosis)["findings"]
    if chosen.ready and not args.by:  # The command would fit the other groups too, untried.
        report["ready"] = {
            "needs": chosen.ready[0],
            "command": ready_command(args, chosen.ready[1]),
        }
    return Fitted(band, report, diagnosis, chosen)


def check_replicate_flags(args: argparse.Namespace) -> None:
    """Replicates need no space and no method, and take no weights."""
    refuse(args, (*CURVE_FLAGS, "groups", *WEIGHT_FLAGS), "replicates")
    if args.method != "direct" or len(args.x) > 1:
        raise ValueError("Replicates are on one axis, and take no --method.")


def _fit_runs(args: argparse.Namespace, table: Table) -> Fitted:
    count, noise = len(np.unique(table.groups)), build_noise(args, table)
    if count == 5 and args.noise is DEFAULT_NOISE and args.confidence is DEFAULT_CONFIDENCE:
        args.confidence = _FIVE_SUPPORT
        note = (
            f"note: Five replicates support a confidence of {_FIVE_SUPPORT}, so the band has that. "
            "For 0.95 it takes six, or --noise gaussian."
        )
        say(wrapped(note), Rank.NOTE)
    say(f"Fitting {count:,} replicates ...", Rank.DETAIL)
    ids = np.array(table.group_names)[table.groups] if table.group_names else table.groups
    given = {"ids": ids, "grid": args.grid, "scale": typed_scale(args, table)}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BandWarning)
        settings = noise, args.confidence, args.m, args.key
        band = fit_replicates(table.x, table.y, *settings, **given)
    if (most := rows_averaged(record_of(band))) > 1:
        text = advise("averaged", count=most)
        caught = [each for each in caught if str(each.message) != text]
        others = " and ".join(map(repr, table.unused_labels[:3]))
        text += f" {STACK_COLUMNS}" if len(args.y) > 1 else ""
        warn(f"{text} The file's other labels are in {others}." if others else text)
    if caught and not args.compare:  # Too few for a band of their own may be enough to compare.
        apart = " If the columns are different quantities, run once for each."
        raise ValueError(f"{caught[0].message}{apart if len(args.y) > 1 else ''}")
    band = with_zone(band, table)
    if compares_jointly(args):  # The joint test has its own assumptions, and is diagnosed instead.
        return Fitted(band, table_report(table, band, {}))
    return diagnosed_runs(args, band, table_report(table, band, {}))
