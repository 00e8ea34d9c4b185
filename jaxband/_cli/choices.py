"""From flags to a space and a method."""

import argparse
import dataclasses
import datetime as dt
from typing import Any

from .._band.band import Band
from .._band.fit import SYMMETRIC
from .._base import checks, dates
from .._base.axis import axis_of, check_scale
from .._base.box import Box, check_domain, spanning_domain
from .._base.choice import Choice
from .._base.method import Method
from .._base.noise import Noise
from .._base.space import NOT_FOR_LOG, OnOneAxis, Space, as_estimated, space_traits
from .._core.tree import unchecked
from .._model.bandlimited import BandLimited, MultiBand, PaleyWiener
from .._model.periodic import Periodic
from .._model.polynomials import Polynomial, Spline
from .._model.shape import Shape
from .._replicates.implied import AnyCurve
from .._tables.body import Table
from .._tools.inputs import log_scale
from . import declared, estimates
from .flags import Flags
from .messages import Rank, say
from .places import check_typed_ends, typed_places

FORM_FLAGS = declared.family("space")
CURVE_FLAGS = (*FORM_FLAGS, *declared.family("method"), "values", "domain")
_SHARED_FLAGS = {"domain": ("domain",), "values": ("values",), "scale": ("log_x", "log_offset")}
"""The flags that set a field of that name in any space."""
_ON_ONE_AXIS: dict[type[Choice], str] = {
    Shape: "A shape",
    Periodic: "A cycle",
    Polynomial: "A polynomial",
    Spline: "A spline",
}


def number_or_text(text: str) -> Any:
    """A float if the text is one; dates and durations stay text."""
    try:
        return float(text)
    except ValueError:
        return text


def typed_domain(flag: str, typed: list[list[str]], table: Table | None) -> tuple[Any, ...]:
    """From a flag's pairs of ends. A date without a zone is in the file's."""
    check_typed_ends(flag, typed, table)
    dated = table is not None and dates.kind_of(table.x) is not None
    read = str if dated else number_or_text
    domain = check_domain(declared.single([[read(end) for end in ends] for ends in typed]))
    if table is None:
        return domain
    if Box.of(domain).timed != dated or Box.of(domain).dimension != len(table.x_names):
        raise ValueError(f"{flag} must be given once for each --x, as dates only if x is dates.")
    return _in_zone(domain, table, table.zone)


def _in_zone(domain: tuple[Any, ...], table: Table, assumed: dt.tzinfo | None) -> tuple[Any, ...]:
    if table.zone is None:
        return domain
    return tuple(end.replace(tzinfo=end.tzinfo or assumed).astimezone(table.zone) for end in domain)


def build_domain(args: argparse.Namespace, table: Table | None) -> tuple[Any, ...]:
    """By default the range of x."""
    if args.domain is not None:
        return typed_domain("--domain", args.domain, table)
    return (0.0, 1.0) if table is None else _in_zone(spanning_domain(table.x), table, dt.UTC)


def typed_scale(args: argparse.Namespace, table: Table | None) -> Any:
    """The space's `scale`. Where x is 0, an offset that is left open comes from x alone."""
    if not args.log_x and args.log_offset is None:
        return "linear"
    scale = check_scale(("log", args.log_offset or 0.0))
    if table is None:
        return scale
    if dates.kind_of(table.x) or len(table.x_names) > 1:
        raise ValueError(NOT_FOR_LOG)
    if args.log_offset is None and isinstance(scale := log_scale(table.x), tuple):
        args.log_offset = scale[1]
        note = f"note: 0 has no logarithm, so the axis is log₁₀(x + {scale[1]:g})"
        say(f"{note}: see --log-offset.", Rank.WARNING)
    axis_of(scale).check(table.x[:, None], True)
    return scale


def _zoned_axis(table: Table) -> tuple[Any, ...]:
    return tuple(dt.datetime(1970, 1, day, tzinfo=table.zone) for day in (1, 2))


def with_zone(band: Band, table: Table) -> Band:
    """A band of replicates, shown in the time zone of its file."""
    return band if table.zone is None else unchecked(band, space=AnyCurve(_zoned_axis(table)))


def _shared(
    cls: type[Choice], args: argparse.Namespace, table: Table | None, subject: str
) -> dict[str, Any]:
    """The space's `domain`, `values` and `scale`, as far as it has them."""
    defaults = {field.name: field.default for field in dataclasses.fields(cls)}
    for name in _SHARED_FLAGS.keys() - defaults:
        declared.refuse(args, _SHARED_FLAGS[name], subject)
    shared = {"values": args.values, "scale": typed_scale(args, table)}
    if args.domain or defaults.get("domain"):  # A space that needs no domain is not given one.
        shared["domain"] = build_domain(args, table)
    return {name: value for name, value in shared.items() if name in defaults}


def _estimates(
    cls: type[Choice], given: dict[str, Any], args: argparse.Namespace, table: Table, noise: Noise
) -> tuple[dict[str, Any], Flags]:
    """The arguments that the flags leave to the data, and the flags that would state them."""
    if cls is Periodic:
        domain = build_domain(args, table)
        period = checks.positive("--cycle", declared.length("--cycle", args.cycle, domain))
        return estimates.cycle(args, table, domain, period)
    stated = declared.selected(args, "space") is not None
    if cls in (BandLimited, MultiBand, PaleyWiener) and not (stated and "amplitude" in given):
        return estimates.band_limits(args, table, given, noise, not stated)
    return {}, {}


def build_space(
    args: argparse.Namespace, table: Table | None, noise: Noise = SYMMETRIC
) -> tuple[Space, Flags]:
    """The space, and the flags that were estimated from the data with their values."""
    cls: type[Choice] = PaleyWiener if table is None else BandLimited
    given: dict[str, Any] = {"eta": 30.0} if table is None else {}
    subject, estimated = "this space", Flags()
    if found := declared.selected(args, "space"):
        cls, given = found[0], {}
        subject = "a shape" if found[1].section == "shape" else found[1].name
    one_axis = _ON_ONE_AXIS.get(cls)
    if one_axis and table is not None and len(table.x_names) > 1:
        raise ValueError(f"{one_axis} is on one axis: give one --x.")
    given |= _shared(cls, args, table, subject)
    lengths = any(flag.takes == "length" for flag in declared.flags_of(cls).values())
    domain = build_domain(args, table) if lengths else (0.0, 1.0)
    given |= declared.given_to(cls, args, subject, domain)
    for name, flag in declared.flags_of(cls).items():
        if name in given and flag.takes in ("place", "places"):
            given[name] = typed_places(flag.name, given[name], table)
    if table is not None:
        values, estimated = _estimates(cls, given, args, table, noise)
        given |= values
    space = declared.build(cls, given, subject)
    traits = space_traits(space)
    if isinstance(traits, OnOneAxis) and table and table.zone is not None and not args.domain:
        space = traits.on_axis(_zoned_axis(table))
    return as_estimated(space) if estimated else space, estimated


def build_method(args: argparse.Namespace) -> Method:
    """The method."""
    cls, subject = declared.named("method", args.method), f"--method {args.method}"
    method: Method = declared.build(cls, declared.given_to(cls, args, subject), subject)
    return method
