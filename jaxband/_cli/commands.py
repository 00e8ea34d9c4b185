"""The subcommands. Each returns its exit code."""

import argparse
import dataclasses
import shlex
from typing import Any

from .._band.band import Band, load
from .._core.advice import advise
from .._model.space import box_of
from .._tables.body import Table
from .._tables.options import ReadOptions
from .._tables.table import read_table
from .._tools.coverage import coverage
from .._tools.curves import default_curves
from .._tools.samplers import default_errors
from .asking import check_questions, typed_points
from .choices import (
    build_method,
    build_space,
)
from .cropping import cropped
from .fitting import check_replicate_flags, fit_table, has_replicates
from .groups import compare_groups, fit_groups
from .messages import say, say_wrapped
from .noise_choice import build_study_noise, settle_by_outcomes
from .output import (
    check_output_flags,
    destination,
    draw,
    grid_points,
    write_band,
    write_bands,
    write_json,
)

NO_BAND, CHECK_FAILED = 3, 4


def _check_fit_flags(args: argparse.Namespace) -> None:
    """Refuse now what would otherwise be ignored, or fail after the fit."""
    needs = {
        "--strict needs the diagnostics: drop --no-diagnose.": args.strict and args.no_diagnose,
        "--compare needs --by, to name the column of groups.": args.compare and not args.by,
        "--no-shift applies only to --compare of replicates: drop it.": args.no_shift
        and not (args.compare and has_replicates(args)),
        "--grid applies only to replicates: drop it.": args.grid is not None
        and not has_replicates(args),
        "--save keeps one band: drop --by, or add --compare.": args.save
        and args.by
        and not args.compare,
        "--ask is for one band: drop --by, or add --compare.": args.ask
        and args.by
        and not args.compare,
        "--plot draws groups on one axis only: drop it.": args.plot and args.by and len(args.x) > 1,
    }
    for message in filter(needs.get, needs):
        raise ValueError(message)
    check_output_flags(args, len(args.x))
    check_questions(args)
    build_method(args)
    if has_replicates(args):
        check_replicate_flags(args)


def _read(args: argparse.Namespace) -> Table:
    given: dict[str, Any] = vars(args) | {"y": next(iter(args.y), None), "other_y": args.y[1:]}
    options = {field.name: given[field.name] for field in dataclasses.fields(ReadOptions)}
    table, notes = read_table(args.file, ReadOptions(**options)), []
    table = cropped(args, table) if args.crop else table
    if not has_replicates(args):
        notes = settle_by_outcomes(args, table)
        if table.unused_labels and not args.groups:
            names = " and ".join(map(repr, table.unused_labels[:3]))
            notes.append(advise("labels", names=names, flag=shlex.quote(table.unused_labels[0])))
    for note in [*table.notes, *notes]:
        say_wrapped(f"note: {note}")
    return table


def run_fit(args: argparse.Namespace) -> int:
    """`jaxband fit`."""
    args.y = args.y or []
    _check_fit_flags(args)
    table = _read(args)
    fits = fit_groups(args, table) if args.by else {"": fit_table(args, table)}
    for band, report, _ in fits.values():
        if not band.ok:
            return _no_band(args, band, report)
    main = compare_groups(args, fits) if args.compare else fits.get("")
    if main is None:
        write_bands(args, {name: fit[:2] for name, fit in fits.items()})
    else:
        if args.save:
            main.band.save(args.save)
        write_band(args, main.band, grid_points(main.band, args.points), main.report)
    sizes = args.trials or args.exposure
    labels = table.x_names[0], [*table.x_names[1:], table.y_name + f" / {sizes}" * bool(sizes)][0]
    if args.by:
        groups = {f"{args.by} {name}": fit.band for name, fit in fits.items()}
        draw(args.plot, groups, labels, difference=main and main.band)
    else:
        draw(args.plot, fits[""].band, labels, table.weights**-0.5 if args.yerr else None)
    return CHECK_FAILED if args.strict and any(fit.flagged for fit in fits.values()) else 0


def _no_band(args: argparse.Namespace, band: Band, report: dict[str, Any]) -> int:
    """Report the failure, and leave any earlier output file as it is."""
    if args.json and args.output in (None, "-"):
        write_json(None, {"status": band.status.name, "summary": band.summary()} | report)
    say(f"jaxband: no band ({band.status.name}); no file was written.")
    return NO_BAND


def run_predict(args: argparse.Namespace) -> int:
    """`jaxband predict`."""
    if args.at and args.points:
        raise ValueError("Give --at or --points, not both.")
    check_questions(args)
    band = load(args.file)
    check_output_flags(args, box_of(band.space).dimension)
    x = typed_points(band, args.at, "--at") if args.at else grid_points(band, args.points)
    say(band.summary(), args.quiet)
    if not band.ok:
        return _no_band(args, band, {})
    write_band(args, band, x, {})
    draw(args.plot, band)
    return 0


def run_coverage(args: argparse.Namespace) -> int:
    """`jaxband coverage`."""
    space, noise, errors = build_space(args, None)[0], build_study_noise(args), None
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
