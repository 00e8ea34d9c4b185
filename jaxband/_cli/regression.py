"""One joint fit of a regression model, and all that the command says and draws of it."""

import argparse
import dataclasses
from typing import NamedTuple

import numpy as np

from .._band.band import Band
from .._band.compare import compare
from .._band.fit import DIRECT, fit
from .._band.routes import is_supported
from .._base.route import Request
from .._tables.body import Table
from .._tools.caption import caption_of
from .._tools.diagnose import diagnose
from .fitting import Fitted, as_asked, table_report
from .groups import chosen_groups, say_sides
from .guessing import Chosen, say_estimated
from .layouts import fit_weights, for_the_file, has_error_bars, say_precisions, with_source
from .messages import Rank, say
from .model import Model, build_model
from .noise_choice import build_noise
from .output import draw
from .report import say_band, say_doubts, say_jumps, say_widths


class Regression(NamedTuple):
    """The bands of one fit. They all hold on one event."""

    whole: Fitted
    main: Fitted | None  # the curve in x, or the difference of --compare; None for --by alone
    groups: dict[str, Fitted]
    season: Band | None = None


def _fit_whole(args: argparse.Namespace, table: Table) -> tuple[Model, Fitted]:
    noise = build_noise(args, table)
    model = build_model(args, table, noise)
    if not is_supported(Request(model.space, noise, DIRECT, args.confidence)):
        raise ValueError(
            f"A regression cannot be fitted under --noise {args.noise}. It takes symmetric, which "
            "is the default, correlated, gaussian, sub-gaussian, bounded, noiseless and binomial. "
            "For other counts, quantiles or robust fits, state a --shape and adjust for nothing."
        )
    settings = {"confidence": args.confidence, "m": args.m, "key": args.key}
    band = fit(
        model.inputs, table.y, model.space, noise, weights=fit_weights(args, table), **settings
    )
    say_precisions(args, band)
    report = table_report(table, band, model.estimated)
    report["adjusted"] = {name: "factor" if df is None else df for name, _, df in table.covariates}
    diagnosis = None
    if band.ok and not args.no_diagnose:
        diagnosis = for_the_file(args, diagnose(band))
        report["diagnostics"] = dataclasses.asdict(diagnosis)["findings"]
    chosen = Chosen(table, model.space, noise, model.estimated)
    return model, Fitted(as_asked(args, band), report, diagnosis, chosen)


def _reported(whole: Fitted, band: Band, prefix: str = "") -> Fitted:
    return whole._replace(band=band, report=whole.report | say_jumps(band, prefix))


def _by_group(
    args: argparse.Namespace, whole: Fitted, bands: dict[str, Band]
) -> tuple[Fitted | None, dict[str, Fitted]]:
    """Report the groups' curves, or with --compare their difference."""
    if args.compare:
        (one, first), (other, second) = bands.items()
        say_band(difference := compare(first, second), whole.diagnosis, advises=False)
        sides = say_sides(args, difference, (one, other), whole.flagged)
        main = _reported(
            whole._replace(report=whole.report | sides), difference, "Their difference: "
        )
        return main, {name: whole._replace(band=band) for name, band in bands.items()}
    first_name = next(iter(bands))
    how = "are from one fit" if args.pointwise else "hold together"
    say(f"The bands of all groups of {args.by!r} {how}. For {first_name}:", Rank.MAIN)
    say_band(bands[first_name], whole.diagnosis, advises=False)
    say_widths(bands)
    return None, {name: _reported(whole, band, f"{name}: ") for name, band in bands.items()}


def fit_regression(args: argparse.Namespace, table: Table) -> Regression:
    """Fit the model to all rows at once, and report the curve in x."""
    present = [table.by_names[k] for k in np.unique(table.by)] if args.by else []
    names = chosen_groups(args, present) if args.by else []
    model, whole = _fit_whole(args, table)
    if not whole.band.ok:
        return Regression(whole, None, {})
    if model.curve is not None and args.by:
        bands = {name: whole.band.term(model.curve, name) for name in names}
        main, groups = _by_group(args, whole, bands)
    else:
        curve = whole.band if model.curve is None else whole.band.term(model.curve)
        say_band(curve, whole.diagnosis, advises=False)  # The fit has warned of the same things.
        main, groups = _reported(whole, curve), {}
    if whole.chosen:
        say_estimated(whole.chosen)
    if whole.diagnosis:
        say_doubts(whole.diagnosis)
    season = None if model.season is None else whole.band.term(model.season)
    return Regression(whole, main, groups, season)


def draw_regression(args: argparse.Namespace, table: Table, regression: Regression) -> None:
    """Draw the curve in x over its partial residuals, and below it any difference or season."""
    whole, main, groups, season = regression
    others = [each.name for each in table.covariates] + ([] if season is None else ["the season"])
    y_label = table.y_name
    if others:
        y_label += (
            f",\nadjusted for {' and '.join(others) if len(others) < 3 else 'the other terms'}"
        )
    labels = table.x_names[0], [*table.x_names[1:], y_label][0]
    caption = with_source(args, caption_of([whole.band], [whole.diagnosis]))
    if main is None or groups:
        bands = {name: fit.band for name, fit in groups.items()}
        draw(args.plot, bands, caption, labels, difference=main and main.band, season=season)
    else:
        yerr = table.weights**-0.5 if has_error_bars(args) else None
        draw(args.plot, main.band, caption, labels, yerr, season=season)
