"""From flags to a space and a method."""

import argparse
import datetime as dt
from typing import Any

from .._band.band import Band
from .._base import checks, dates
from .._base.axis import axis_of, check_scale
from .._base.box import Box, check_domain, spanning_domain
from .._base.method import Direct, Method
from .._base.space import NOT_FOR_LOG, Space, as_estimated
from .._core.tree import unchecked
from .._model.bandlimited import BandLimited, MultiBand, PaleyWiener
from .._model.kernel_ball import KernelBall
from .._model.kernels import Matern, SquaredExponential
from .._model.periodic import Periodic
from .._model.shape import Shape, ShapeTraits
from .._paper.methods import Original, Refined
from .._replicates.implied import AnyCurve
from .._tables.body import Table
from .._tools.inputs import log_scale
from . import estimates
from .flags import Flags
from .messages import Rank, say
from .parser import KERNELS

_SPACE_FLAGS = ("amplitude", "tail_energy", "lengthscale", "norm_bound", "rank", "harmonics")
_SHAPE_FLAGS = ("slope", "curvature")
_AXIS_FLAGS = ("log_x", "log_offset")
_METHOD_FLAGS = ("d", "alpha", "refine_norm", "perturb", "ridge")
_SMOOTH_FLAGS = (*_SPACE_FLAGS, "cutoff", "period", "bands", "eta", "kernel", "cycle", "center")
FORM_FLAGS = (*_SMOOTH_FLAGS, *_SHAPE_FLAGS, "shape")
CURVE_FLAGS = (*FORM_FLAGS, *_METHOD_FLAGS, "values", "domain")


def take(
    args: argparse.Namespace,
    family: tuple[str, ...],
    choice: str,
    optional: str,
    required: str = "",
) -> dict[str, Any]:
    """The flags of a family that were given. One that `choice` would ignore is a mistake."""
    given = {name: getattr(args, name) for name in family if getattr(args, name, None) is not None}
    for name in given.keys() - {*optional.split(), *required.split()}:
        raise ValueError(f"--{name.replace('_', '-')} does not apply to {choice}: drop it.")
    for name in required.split():
        if name not in given:
            raise ValueError(f"{choice} needs --{name.replace('_', '-')}.")
    return given


def number_or_text(text: str) -> Any:
    """A float if the text is one; dates and durations stay text."""
    try:
        return float(text)
    except ValueError:
        return text


def _single(values: list[Any]) -> Any:
    return values[0] if len(values) == 1 else tuple(values)


def typed_domain(flag: str, typed: list[list[str]], table: Table | None) -> tuple[Any, ...]:
    """From a flag's pairs of ends. A date without a zone is in the file's."""
    dated = table is not None and dates.kind_of(table.x) is not None
    read = str if dated else number_or_text
    domain = check_domain(_single([[read(end) for end in ends] for ends in typed]))
    if table is None:
        return domain
    if Box.of(domain).timed != dated or Box.of(domain).dimension != len(table.x_names):
        raise ValueError(f"{flag} must be given once for each --x, as dates only if x is dates.")
    return _in_zone(domain, table, table.zone)


def _in_zone(domain: tuple[Any, ...], table: Table, assumed: Any) -> tuple[Any, ...]:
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


def _shared(args: argparse.Namespace, table: Table | None) -> dict[str, Any]:
    scale, domain = typed_scale(args, table), build_domain(args, table)
    return {"domain": domain, "center": args.center or 0.0, "values": args.values, "scale": scale}


def length(flag: str, text: str, domain: tuple[Any, ...]) -> Any:
    """A distance along x: a duration exactly when x is dates."""
    if Box.of(domain).timed:
        return dates.duration(flag, text)
    if isinstance(number_or_text(text), str):
        raise ValueError(f"{flag} {text} must be a number, as x is not dates: see --date-format.")
    return float(text)


def _kernel_ball(args: argparse.Namespace, shared: dict[str, Any]) -> Space:
    domain = shared["domain"]
    given = take(args, _SPACE_FLAGS, "--kernel", "rank", "lengthscale norm_bound")
    scale = _single(
        [length("--lengthscale", text, domain) for text in given.pop("lengthscale").split(",")]
    )
    nu = KERNELS[args.kernel]
    kernel = SquaredExponential(scale) if nu is None else Matern(scale, nu)
    return KernelBall(kernel, **shared, **given)


def states_a_shape(args: argparse.Namespace) -> bool:
    """Whether any flag of `Shape` was given."""
    return any(getattr(args, name) is not None for name in ("shape", *_SHAPE_FLAGS))


def _shape(args: argparse.Namespace, table: Table | None) -> Space:
    given = take(args, (*_SMOOTH_FLAGS, *_SHAPE_FLAGS), "a shape", " ".join(_SHAPE_FLAGS))
    for name in (name for name, ends in given.items() if len(ends) > 2):
        raise ValueError(f"--{name} takes one bound on the size, or LOW HIGH.")
    if table is not None and len(table.x_names) > 1:
        raise ValueError("A shape is on one axis: give one --x.")
    words = [word for word in args.shape or () if word != "any"]
    bounds = {name: _single(ends) for name, ends in given.items()}
    bounds |= {"values": args.values, "scale": typed_scale(args, table)}
    shape = Shape(*words, **bounds, domain=build_domain(args, table) if args.domain else None)
    if table is None or table.zone is None or args.domain:
        return shape
    return ShapeTraits(shape).on_axis(_zoned_axis(table))


def _zoned_axis(table: Table) -> tuple[Any, ...]:
    return tuple(dt.datetime(1970, 1, day, tzinfo=table.zone) for day in (1, 2))


def with_zone(band: Band, table: Table) -> Band:
    """A band of replicates, shown in the time zone of its file."""
    return band if table.zone is None else unchecked(band, space=AnyCurve(_zoned_axis(table)))


def _cutoff(args: argparse.Namespace, domain: tuple[Any, ...]) -> Any:
    if args.period:
        return 1 / checks.positive("--period", length("--period", args.period, domain))
    return args.cutoff and _single(args.cutoff)


def _periodic(args: argparse.Namespace, table: Table | None) -> tuple[Space, Flags]:
    needed = "harmonics" * (table is None)
    given = take(
        args, (*_SPACE_FLAGS, *_AXIS_FLAGS, "domain"), "--cycle", "amplitude harmonics", needed
    )
    if table is not None and len(table.x_names) > 1:
        raise ValueError("A cycle is on one axis: give one --x.")
    domain, estimated = build_domain(args, table), Flags()
    period = checks.positive("--cycle", length("--cycle", args.cycle, domain))
    given |= {"center": args.center or 0.0, "values": args.values}
    if table is not None:
        values, estimated = estimates.cycle(args, table, domain, float(period))
        given |= values
    return Periodic(period, **given), estimated


def _band_limited(
    args: argparse.Namespace, table: Table | None, memory: Any
) -> tuple[Space, Flags]:
    stated = args.cutoff or args.period or args.bands or args.eta
    eta = args.eta or (None if stated or table else [30.0])
    given = take(args, _SPACE_FLAGS, "this space", "amplitude tail_energy" if eta else "amplitude")
    given, estimated = given | _shared(args, table), Flags()
    if table is not None and not (stated and args.amplitude is not None):
        values, estimated = estimates.band_limits(args, table, given, memory, not stated)
        given |= values
    if eta:
        return PaleyWiener(_single(eta), **given), estimated
    if args.bands:
        bands = [[number_or_text(end) for end in band.split(":")] for band in args.bands.split(",")]
        return MultiBand(bands, **given), estimated
    return BandLimited(**{"cutoff": _cutoff(args, given["domain"])} | given), estimated


def build_space(
    args: argparse.Namespace, table: Table | None, memory: Any = None
) -> tuple[Space, Flags]:
    """The space, and the flags that were estimated from the data with their values."""
    if states_a_shape(args):
        return _shape(args, table), {}
    if args.kernel:
        return _kernel_ball(args, _shared(args, table)), {}
    space, estimated = _periodic(args, table) if args.cycle else _band_limited(args, table, memory)
    return as_estimated(space) if estimated else space, estimated


def build_method(args: argparse.Namespace) -> Method:
    """The method."""
    if args.method == "direct":
        return Direct(**take(args, _METHOD_FLAGS, "--method direct", ""))
    given = take(args, _METHOD_FLAGS, "", " ".join(_METHOD_FLAGS))
    return Refined(**given) if args.method == "refined" else Original(**given)
