"""The subcommands. Each returns its exit code."""

import argparse
import dataclasses
from typing import Any

from .._band.band import Band, is_pointwise, load, record_of
from .._band.summary import is_estimated
from .._base import dates
from .._base.space import box_of
from .._linear.terms import levels_of
from .._model.additive import Additive
from .._model.linear import Factor
from .._tables.body import Table
from .._tools.caption import caption_of, own_assumptions
from .._tools.coverage import coverage
from .._tools.curves import default_curves
from .._tools.diagnose import diagnose
from .._tools.samplers import default_errors
from .asking import check_questions, typed_points
from .choices import build_method
from .fitting import Fitted, check_replicate_flags, compares_jointly, fit_table
from .groups import compare_groups, fit_groups
from .guessing import say_not_ready, say_ready
from .layouts import check_layout_flags, has_error_bars, has_replicates, with_source
from .messages import Rank, say, wrapped
from .model import check_model_flags, is_regression, study_space
from .noise_choice import build_study_noise
from .output import (
    check_output_flags,
    destination,
    draw,
    failure_report,
    grid_points,
    write_band,
    write_bands,
    write_json,
)
from .reading import read
from .regression import draw_regression, fit_regression
from .report import say_band, say_jumps

NO_BAND, CHECK_FAILED = 3, 4


def _check_fit_flags(args: argparse.Namespace) -> None:
    """Refuse now what would otherwise be ignored, or fail after the fit."""
    needs = {
        "--strict needs the diagnostics: drop --no-diagnose.": args.strict and args.no_diagnose,
        "--compare needs --by, to name the column of groups.": args.compare and not args.by,
        "--no-shift applies only to --compare of replicates: drop it.": args.no_shift
        and not (args.compare and has_replicates(args)),
        "--harmonics needs --cycle, the length of one cycle.": args.harmonics and not args.cycle,
        "--grid applies only to replicates: drop it.": args.grid is not None
        and not has_replicates(args),
        "--save keeps one band: drop --by, or add --compare.": args.save
        and args.by
        and not args.compare,
        "--paired applies only to --compare of replicates: drop it.": args.paired is not None
        and not (args.compare and has_replicates(args)),
        "--no-shift is for independent groups, and --paired needs no shift: drop it.": args.paired
        and args.no_shift,
        "--plot draws groups on one axis only: drop it.": args.plot and args.by and len(args.x) > 1,
    }
    for message in filter(needs.get, needs):
        raise ValueError(message)
    check_layout_flags(args)
    check_model_flags(args)
    check_output_flags(args, len(args.x))
    check_questions(args)
    build_method(args)
    if has_replicates(args):
        check_replicate_flags(args)


def run_fit(args: argparse.Namespace) -> int:
    """`jaxband fit`."""
    args.y = args.y or []
    _check_fit_flags(args)
    table = read(args)
    if is_regression(args):
        return _run_regression(args, table)
    fits = fit_groups(args, table) if args.by else {"": fit_table(args, table)}
    if not args.by:
        fits[""].say()
    failed = [name for name, fit in fits.items() if not fit.band.ok]
    if failed and (args.compare or len(failed) == len(fits)):
        return _no_band(args, *fits[failed[0]][:2], _naming(args, failed))
    main = compare_groups(args, fits) if args.compare else fits.get("")
    if main is None:
        write_bands(args, {name: fit[:2] for name, fit in fits.items()})
    else:
        _write(args, main)
    _draw_fits(args, table, {name: fit for name, fit in fits.items() if fit.band.ok}, main)
    if failed:
        status = fits[failed[0]].band.status.name
        text = f"jaxband: no band{_naming(args, failed)} ({status}); the other groups were written."
        say(wrapped(text), Rank.WARNING)
        return NO_BAND
    flagged = any(fit and fit.flagged for fit in (*fits.values(), main))
    chosen = main.chosen if main else None
    if chosen and chosen.ready:
        say_ready(args, *chosen.ready)
    elif (chosen and chosen.doubt) or ("replicates" in args.inferred and flagged):
        say_not_ready(chosen.doubt if chosen else None, flagged)
    elif "replicates" in args.inferred:
        say_ready(args, "the runs are independent, and each as likely as its mirror image", {})
    return CHECK_FAILED if args.strict and flagged else 0


def _write(args: argparse.Namespace, fit: Fitted) -> None:
    if args.save:
        fit.band.save(args.save)
    write_band(args, fit.band, grid_points(fit.band, args.points), fit.report)


def _run_regression(args: argparse.Namespace, table: Table) -> int:
    regression = fit_regression(args, table)
    whole = regression.whole
    if not whole.band.ok:
        say(whole.band.summary(), Rank.WARNING)
        return _no_band(args, whole.band, whole.report)
    if regression.main is None:
        write_bands(args, {name: fit[:2] for name, fit in regression.groups.items()})
    else:
        _write(args, regression.main)
    if args.plot:
        draw_regression(args, table, regression)
    return CHECK_FAILED if args.strict and whole.flagged else 0


def _draw_fits(
    args: argparse.Namespace, table: Table, fits: dict[str, Fitted], main: Fitted | None
) -> None:
    if not args.plot:
        return
    sizes = args.trials or args.exposure
    y_label = f"{table.y_name} / {sizes}" if sizes else table.y_name
    labels = table.x_names[0], [*table.x_names[1:], y_label][0]
    diagnoses = [fit.diagnosis for fit in (*fits.values(), main) if fit]
    caption = with_source(args, caption_of([fit.band for fit in fits.values()], diagnoses))
    if args.by:
        groups = {f"{args.by} {name}": fit.band for name, fit in fits.items()}
        remark = own_assumptions(main.band) if main and compares_jointly(args) else ""
        draw(args.plot, groups, caption, labels, difference=main and main.band, remark=remark)
    else:
        chosen = fits[""].chosen
        yerr = chosen.table.weights**-0.5 if chosen and has_error_bars(args) else None
        draw(args.plot, fits[""].band, caption, labels, yerr)


def _naming(args: argparse.Namespace, groups: list[str]) -> str:
    return f" for {args.by} = {', '.join(groups)}" if args.by else ""


def _no_band(args: argparse.Namespace, band: Band, report: dict[str, Any], which: str = "") -> int:
    """Report the failure, and leave any earlier output file as it is."""
    if args.json and args.output in (None, "-"):
        write_json(None, failure_report(band, report))
    say(
        wrapped(f"jaxband: no band{which} ({band.status.name}); no file was written."), Rank.WARNING
    )
    return NO_BAND


def _chosen_term(band: Band, typed: list[str] | None) -> Band:
    """The saved band, or the term of it that --term names."""
    if typed is None:
        if isinstance(band.space, Additive):
            raise ValueError(
                f"This is a sum of the terms {list(band.space.terms)}: choose one with --term."
            )
        return band
    if not isinstance(band.space, Additive) or len(typed) > 2:
        raise ValueError("--term takes a name and perhaps a level, of a whole Additive model.")
    name, *level = typed
    levels = {str(each): each for each in levels_of(band.space, name)}
    if isinstance(band.space.terms[name].space, Factor):
        raise ValueError(f"The term {name!r} is a factor, and predict evaluates only curves.")
    return band.term(name, *(levels.get(text, text) for text in level))


def run_predict(args: argparse.Namespace) -> int:
    """`jaxband predict`."""
    if args.at and args.points:
        raise ValueError("Give --at or --points, not both.")
    check_questions(args)
    band = _chosen_term(load(args.file), args.term)
    band = band.pointwise() if args.pointwise and not is_pointwise(band) else band
    check_output_flags(args, box_of(band.space).dimension)
    x = typed_points(band, args.at, "--at") if args.at else grid_points(band, args.points)
    if box_of(band.space).kind == dates.DURATIONS:
        say("note: x is elapsed time, in seconds.", Rank.NOTE)
    say_band(band)
    if is_estimated(record_of(band)):
        text = "This guess was estimated from data, so no guarantee covers it."
        say(f"warning: {text}", Rank.WARNING)
    if not band.ok:
        say(band.summary(), Rank.WARNING)
        return _no_band(args, band, {})
    write_band(args, band, x, say_jumps(band))
    if args.plot:
        draw(args.plot, band, caption_of([band], [diagnose(band)]))
    return 0


def run_coverage(args: argparse.Namespace) -> int:
    """`jaxband coverage`."""
    space, noise, errors = study_space(args), build_study_noise(args), None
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


def run_selfcheck(args: argparse.Namespace) -> int:
    """`jaxband selfcheck`."""
    from .selfcheck import selfcheck

    return 0 if selfcheck(args) else CHECK_FAILED


COMMANDS = {
    "fit": run_fit,
    "predict": run_predict,
    "coverage": run_coverage,
    "selfcheck": run_selfcheck,
}
