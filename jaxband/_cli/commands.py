"""The subcommands. Each returns its exit code."""

import argparse
import dataclasses
import functools
import sys
import textwrap
from typing import Any

import numpy as np
from tqdm import tqdm

from .._band import outliers
from .._band.band import Band, load
from .._band.fit import fit
from .._core.stages import PROGRESS
from .._model import dates
from .._model.space import Ball, box_of, space_traits, zone_of
from .._tables.options import ReadOptions
from .._tables.table import read_table
from .._tools.coverage import coverage
from .._tools.curves import default_curves
from .._tools.diagnose import diagnose
from .._tools.samplers import default_errors
from .choices import (
    build_method,
    build_space,
    number_or_text,
)
from .noise_choice import as_curve, build_noise, settle_by_outcomes, wants_robust
from .noises import COLUMNS
from .output import check_output_flags, destination, grid_points, write_band, write_json

NO_BAND, CHECK_FAILED = 3, 4


def _say(text: str, quiet: bool = False) -> None:
    if not quiet:
        print(text, file=sys.stderr, flush=True)


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 100, subsequent_indent="  ", break_on_hyphens=False)


def run_fit(args: argparse.Namespace) -> int:
    """`jaxband fit`."""
    if args.strict and args.no_diagnose:
        raise ValueError("--strict needs the diagnostics: drop --no-diagnose.")
    check_output_flags(args, len(args.x))
    method = build_method(args)
    options = {field.name: getattr(args, field.name) for field in dataclasses.fields(ReadOptions)}
    table = read_table(args.file, ReadOptions(**options))
    for note in [*table.notes, *settle_by_outcomes(args, table)]:
        _say(_wrapped(f"note: {note}"))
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
        _say(_wrapped(f"warning: {far}"))
    names = ", ".join(map(repr, table.x_names))
    start = f"Fitting {table.y_name!r} against {names}: {len(table.y):,} rows"
    size = f", about {traits.freedom():,.0f} degrees of freedom" if isinstance(traits, Ball) else ""
    _say(f"{start}{size} ...", args.quiet)
    choices = space, noise, method, args.confidence, args.m, args.key
    bar = functools.partial(tqdm, unit="window", delay=1, disable=True if args.quiet else None)
    token = PROGRESS.set(bar)
    try:
        band = fit(table.x, table.y, *choices, weights=table.weights)
    finally:
        PROGRESS.reset(token)
    _say(band.summary(), args.quiet or not band.ok)

    report: dict[str, Any] = {
        "columns": [*table.x_names, table.y_name],
        "rows": len(table.y),
        "dropped": table.dropped,
        "lines": table.lines,
        "far_lines": table.numbers[outside].tolist(),
        "estimated": estimated,
        "guaranteed": band.ok and not estimated,
    }
    if estimated:
        flags = " ".join(f"--{flag} {value}" for flag, value in estimated.items())
        warning = (
            f"warning: Estimated from the data: {flags}. Assumptions estimated from the data are "
            "not covered by the guarantee. State them from what you know of the curve."
        )
        if robust:
            warning += " The robust fit sets outliers aside: it follows the usual y, not the mean."
        _say(_wrapped(warning))
    flagged = False
    if not args.no_diagnose:
        diagnosis = diagnose(table.x, table.y, space, noise, weights=table.weights)
        diagnosis = dataclasses.replace(diagnosis, notes=())  # The summary has made them.
        flagged = not diagnosis.ok
        report["diagnostics"] = dataclasses.asdict(diagnosis)["findings"]
        _say(diagnosis.summary(), args.quiet and not flagged)
    if not band.ok:
        return _no_band(args, band, report)
    yerr = table.weights**-0.5 if args.yerr else None
    if args.save:
        band.save(args.save)
    sizes = args.trials or args.exposure
    labels = table.x_names[0], [*table.x_names[1:], table.y_name + f" / {sizes}" * bool(sizes)][0]
    write_band(args, band, grid_points(band, args.points), report, labels, yerr)
    return CHECK_FAILED if flagged and args.strict else 0


def _no_band(args: argparse.Namespace, band: Band, report: dict[str, Any]) -> int:
    """Report the failure, and leave any earlier output file as it is."""
    if args.json and args.output in (None, "-"):
        write_json(None, {"status": band.status.name, "summary": band.summary()} | report)
    _say(f"jaxband: no band ({band.status.name}); no file was written.")
    return NO_BAND


def _typed_points(band: Band, texts: list[str]) -> np.ndarray:
    box = box_of(band.space)
    if box.dated:
        zone = zone_of(band.space)
        moments = [dates.as_datetime("--at", text) for text in texts]
        return dates.to_seconds("--at", [m.replace(tzinfo=m.tzinfo or zone) for m in moments])
    if box.timed:
        return np.array(
            [
                at
                if isinstance(at := number_or_text(text), float)
                else dates.duration("--at", text)
                for text in texts
            ]
        )
    try:
        x = np.array([text.split(",") for text in texts], float).reshape(len(texts), box.dimension)
    except ValueError:
        raise ValueError(
            f"--at needs points of {box.dimension} number(s) each, got {texts}."
        ) from None
    return x[:, 0] if box.dimension == 1 else x


def run_predict(args: argparse.Namespace) -> int:
    """`jaxband predict`."""
    if args.at and args.points:
        raise ValueError("Give --at or --points, not both.")
    band = load(args.file)
    check_output_flags(args, box_of(band.space).dimension)
    x = _typed_points(band, args.at) if args.at else grid_points(band, args.points)
    _say(band.summary(), args.quiet)
    if not band.ok:
        return _no_band(args, band, {})
    write_band(args, band, x, {})
    return 0


def run_coverage(args: argparse.Namespace) -> int:
    """`jaxband coverage`."""
    if args.noise == "correlated" and args.noise_memory is None:
        raise ValueError("--noise correlated needs --noise-memory.")
    flags = dict.fromkeys(COLUMNS) | {"memory": args.noise_memory}
    space = build_space(args, None)[0]
    noise, errors = build_noise(argparse.Namespace(**vars(args) | flags), None), None
    changes = {"kind": args.errors, "scale": args.error_scale}
    if changes := {name: value for name, value in changes.items() if value is not None}:
        errors = dataclasses.replace(default_errors(space, noise), **changes)
    result = coverage(
        space,
        args.n,
        args.trials,
        noise,
        build_method(args),
        args.confidence,
        args.key,
        m=args.m,
        points=512 if args.points is None else args.points,
        sample_curve=default_curves(space, noise, args.boundary),
        sample_noise=errors,
        memory=args.memory,
        checkpoint=args.checkpoint,
        fixed_design=args.fixed_design,
        progress=False if args.quiet else None,
    )
    if args.json:
        shown = [field.name for field in dataclasses.fields(result) if field.repr]
        write_json(args.output, {name: getattr(result, name) for name in [*shown, "undercovers"]})
    else:
        with destination(args.output) as stream:
            stream.write(result.summary().encode() + b"\n")
    return CHECK_FAILED if result.undercovers else 0


COMMANDS = {"fit": run_fit, "predict": run_predict, "coverage": run_coverage}
