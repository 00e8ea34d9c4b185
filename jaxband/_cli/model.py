"""From flags to a regression model: the curve in x, a season, and the covariates."""

import argparse
from collections.abc import Container
from typing import Any, NamedTuple

import numpy as np

from .._base import shell
from .._base.noise import Noise
from .._base.space import Space
from .._model.additive import Additive, Term
from .._model.linear import Factor
from .._model.polynomials import Polynomial, Spline
from .._tables.body import Covariate, Table
from . import declared
from .choices import FORM_FLAGS, build_space
from .flags import Flags

_SEASON_FLAGS = ("cycle", "harmonics", "amplitude")
_FORMS = "--polynomial D, --spline DF or --knots"


class Model(NamedTuple):
    """What to fit."""

    space: Space
    inputs: Any  # x, or for a sum of terms a dict of columns
    estimated: Flags
    curve: str | None = None  # in a sum of terms, the name of the curve in x
    season: str | None = None


def _is_linear(args: argparse.Namespace) -> bool:
    return any(getattr(args, name) is not None for name in ("polynomial", "spline", "knots"))


def _has_season(args: argparse.Namespace) -> bool:
    return _is_linear(args) and args.cycle is not None


def is_regression(args: argparse.Namespace) -> bool:
    """Whether the curve is a polynomial or a spline, or is adjusted for covariates."""
    return _is_linear(args) or bool(getattr(args, "adjust", None))


def check_model_flags(args: argparse.Namespace) -> None:
    """Refuse, before the file is read, flags that make no model together."""
    for name in ("break", "misfit"):
        if getattr(args, name) is not None and not _is_linear(args):
            raise ValueError(f"--{name} needs {_FORMS}, for the form of the curve.")
    found = declared.selected(args, "space")
    is_shape = found is not None and found[1].section == "shape"
    if is_shape and getattr(args, "groups", None):
        raise ValueError(
            f"A shape cannot take --groups. State the curve with {_FORMS}, or by a smoothness such "
            "as --cutoff. Or, if each group is one whole run, use --replicates and no shape."
        )
    if not is_regression(args):
        return
    if getattr(args, "replicates", None):
        raise ValueError(
            "A regression takes no --replicates. If the rows of a run or a subject "
            "share their noise, name its column with --groups."
        )
    if args.method != "direct":
        raise ValueError("A regression takes no --method: drop it.")
    if _has_season(args) and (args.harmonics is None or args.amplitude is None):
        raise ValueError(
            "A season beside a trend needs --harmonics N, the most waves in a cycle, and "
            "--amplitude A, a bound on its swing about the trend. A generous bound costs little."
        )
    if not _is_linear(args):
        if found is None or is_shape:
            raise ValueError(
                f"--adjust needs the form of the curve in x: {_FORMS}, or a smoothness such as "
                "--cutoff. A shape cannot be adjusted."
            )
        declared.refuse(args, ("values",), "an adjusted curve, whose level is free")


def _without(args: argparse.Namespace, names: tuple[str, ...]) -> argparse.Namespace:
    return argparse.Namespace(**vars(args) | dict.fromkeys(names))


def _trend_and_season(args: argparse.Namespace, table: Table | None) -> tuple[Space, Space]:
    trend = build_space(_without(args, _SEASON_FLAGS), table)[0]
    others = tuple(name for name in FORM_FLAGS if name not in _SEASON_FLAGS)
    return trend, build_space(_without(args, (*others, "domain", "log_x", "log_offset")), table)[0]


def study_space(args: argparse.Namespace) -> Space:
    """The space of `coverage`."""
    check_model_flags(args)
    if not _has_season(args):
        return build_space(args, None)[0]
    trend, season = _trend_and_season(args, None)
    return Additive({"trend": Term(trend, "x"), "season": Term(season, "x")})


def _covariate_space(covariate: Covariate) -> Space:
    name, values, df = covariate
    distinct = len(np.unique(values) if df else set(values))
    if distinct == 1:
        raise ValueError(f"{name!r} has the same value in every row: drop it from --adjust.")
    if df is None:
        if 2 * distinct > len(values):
            raise ValueError(
                f"As a factor {name!r} has {distinct:,} levels in {len(values):,} rows, which is "
                f"too many. If it is meant as numbers, write them plainly: one is {values[0]!r}."
            )
        return Factor()
    if df >= distinct:
        raise ValueError(
            f"{name!r} has only {distinct} distinct values, too few for a spline of {df} degrees "
            f"of freedom. Use {shell.flag('--adjust', name + ':factor')}."
        )
    return Polynomial(1) if df == 1 else Spline(df)


def _unused_name(name: str, taken: Container[str]) -> str:
    """A file's columns may share a name or have none, but a model's may not."""
    name = name or "unnamed"
    while name in taken:
        name += "′"
    return name


def build_model(args: argparse.Namespace, table: Table, noise: Noise) -> Model:
    """The model of the flags. It is a sum of terms only if it needs more than one curve in x."""
    season, estimated = None, Flags()
    if _has_season(args):
        space, season = _trend_and_season(args, table)
    else:
        space, estimated = build_space(args, table, noise)
    if season is None and not table.covariates and not args.by:
        return Model(space, table.x, estimated)

    columns: dict[str, Any] = {}

    def add_column(name: str, values: Any) -> str:
        columns[name := _unused_name(name, columns)] = values
        return name

    axes = [table.x] if table.x.ndim == 1 else table.x.T
    x = [add_column(name, values) for name, values in zip(table.x_names, axes, strict=True)]
    by = add_column(args.by, np.array(table.by_names, object)[table.by]) if args.by else None
    terms = {x[0]: Term(space, declared.single(x), by=by)}
    for covariate in table.covariates:
        terms[add_column(covariate.name, covariate.values)] = Term(_covariate_space(covariate))
    if season is None:
        return Model(Additive(terms), columns, estimated, x[0])
    terms[name := _unused_name("season", terms)] = Term(season, x[0])
    return Model(Additive(terms), columns, estimated, x[0], name)
