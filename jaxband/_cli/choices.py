"""From flags to a space and a method."""

import argparse
import datetime as dt
from typing import Any

import numpy as np

from .._band.band import Band
from .._core.status import warn
from .._core.tree import unchecked
from .._model import checks, dates
from .._model.bandlimited import BandLimited, MultiBand, PaleyWiener
from .._model.box import Box, check_domain, spanning_domain
from .._model.implied import AnyCurve
from .._model.kernel_ball import KernelBall
from .._model.kernels import Matern, SquaredExponential
from .._model.method import Direct, Method
from .._model.shape import Shape, ShapeTraits
from .._model.space import Space, box_of
from .._paper.methods import Original, Refined
from .._tables.body import Table
from .._tools.suggest import suggest_space
from .noises import NOISES
from .parser import KERNELS

_SPACE_FLAGS = ("amplitude", "tail_energy", "lengthscale", "norm_bound", "rank")
_SHAPE_FLAGS = ("slope", "curvature", "values")
_METHOD_FLAGS = ("d", "alpha", "refine_norm", "perturb", "ridge")
_SMOOTH_FLAGS = (*_SPACE_FLAGS, "cutoff", "period", "bands", "eta", "kernel", "center")
CURVE_FLAGS = (*_SMOOTH_FLAGS, *_SHAPE_FLAGS, *_METHOD_FLAGS, "shape", "domain")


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


def _domain(args: argparse.Namespace, table: Table | None) -> tuple[Any, ...]:
    if args.domain is not None:
        return typed_domain("--domain", args.domain, table)
    return (0.0, 1.0) if table is None else _in_zone(spanning_domain(table.x), table, dt.UTC)


def length(flag: str, text: str, domain: tuple[Any, ...]) -> Any:
    """A distance along x: a duration exactly when x is dates."""
    if Box.of(domain).timed:
        return dates.duration(flag, text)
    if isinstance(number_or_text(text), str):
        raise ValueError(f"{flag} {text} must be a number, as x is not dates: see --date-format.")
    return float(text)


def _kernel_ball(args: argparse.Namespace, domain: tuple[Any, ...]) -> Space:
    given = take(args, _SPACE_FLAGS, "--kernel", "rank", "lengthscale norm_bound")
    scale = _single(
        [length("--lengthscale", text, domain) for text in given.pop("lengthscale").split(",")]
    )
    nu = KERNELS[args.kernel]
    kernel = SquaredExponential(scale) if nu is None else Matern(scale, nu)
    return KernelBall(kernel, domain=domain, center=args.center or 0.0, **given)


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
    shape = Shape(*words, **bounds, domain=_domain(args, table) if args.domain else None)
    if table is None or table.zone is None or args.domain:
        return shape
    return ShapeTraits(shape).on_axis(_zoned_axis(table))


def _zoned_axis(table: Table) -> tuple[Any, ...]:
    return tuple(dt.datetime(1970, 1, day, tzinfo=table.zone) for day in (1, 2))


def with_zone(band: Band, table: Table) -> Band:
    """A band of replicates, shown in the time zone of its file."""
    return band if table.zone is None else unchecked(band, space=AnyCurve(_zoned_axis(table)))


def _supported(guess: BandLimited, rows: int, labels: Any, noise: str) -> float:
    """The suggested cutoff, or the highest under which these rows can give a useful band."""
    freedom, counted = rows / NOISES[noise].rows_per_degree, f"{rows:,} rows"
    if (
        noise == "symmetric"
        and labels is not None
        and (groups := len(np.unique(labels))) < 10 * freedom
    ):
        freedom, counted = groups / 10, f"{groups:,} groups"
    freedom = max(2.0, freedom)
    most = float(f"{(freedom - 1) / (4 * box_of(guess).half[0]):.3g}")
    if most < guess.cutoff:
        warn(
            f"The data suggest detail {guess.cutoff / most:.2g} times as fine as {counted} can "
            f"support under --noise {noise}. The space leaves that out, so the band may miss it: "
            "state --cutoff, or choose a noise model that needs fewer rows."
        )
    return min(most, float(guess.cutoff))


def _independent_rows(args: argparse.Namespace, table: Table, kept: Any) -> int:
    rows = len(table.y[kept])
    if args.memory is None:
        return rows
    domain = spanning_domain(table.x)
    blocks = 1.6 * Box.of(domain).half[0] / max(length("--memory", args.memory, domain), 1e-300)
    return int(min(rows, 1 + blocks))


def _estimates(
    args: argparse.Namespace, table: Table, domain: tuple[Any, ...], cutoff: bool
) -> tuple[dict[str, Any], dict[str, str]]:
    """The arguments that the flags leave to the data, and the flags that would state them."""
    if len(table.x_names) > 1:
        raise ValueError("With several --x columns give --cutoff and --amplitude.")
    kept = slice(None) if table.weights is None else table.weights > 0
    guess = suggest_space(table.x[kept], table.y[kept], domain)
    values: dict[str, Any] = {}
    flags = {}
    if cutoff:
        highest = _supported(guess, _independent_rows(args, table, kept), table.groups, args.noise)
        if Box.of(domain).timed:
            flags["period"] = dates.describe_duration(1 / highest)
            values["cutoff"] = 1 / dates.duration("period", flags["period"])
        else:
            flags["cutoff"], values["cutoff"] = f"{highest:g}", highest
    center = guess.center if args.center is None else args.center
    sizes = {"center": center, "amplitude": guess.amplitude + abs(center - guess.center)}
    sizes = {name: value for name, value in sizes.items() if getattr(args, name) is None}
    return values | sizes, flags | {name: f"{value:.12g}" for name, value in sizes.items()}


def _cutoff(args: argparse.Namespace, domain: tuple[Any, ...]) -> Any:
    if args.period:
        return 1 / checks.positive("--period", length("--period", args.period, domain))
    return args.cutoff and _single(args.cutoff)


def build_space(args: argparse.Namespace, table: Table | None) -> tuple[Space, dict[str, str]]:
    """The space, and the flags that were estimated from the data with their values."""
    if states_a_shape(args):
        return _shape(args, table), {}
    domain = _domain(args, table)
    if args.kernel:
        return _kernel_ball(args, domain), {}
    stated = args.cutoff or args.period or args.bands or args.eta
    eta = args.eta or (None if stated or table else [30.0])
    given = take(args, _SPACE_FLAGS, "this space", "amplitude tail_energy" if eta else "amplitude")
    given |= {"domain": domain, "center": args.center or 0.0}
    estimated: dict[str, str] = {}
    if table is not None and not (stated and args.amplitude is not None):
        values, estimated = _estimates(args, table, domain, not stated)
        given |= values
    if eta:
        return PaleyWiener(_single(eta), **given), estimated
    if args.bands:
        bands = [[number_or_text(end) for end in band.split(":")] for band in args.bands.split(",")]
        return MultiBand(bands, **given), estimated
    return BandLimited(**{"cutoff": _cutoff(args, domain)} | given), estimated


def build_method(args: argparse.Namespace) -> Method:
    """The method."""
    if args.method == "direct":
        return Direct(**take(args, _METHOD_FLAGS, "--method direct", ""))
    given = take(args, _METHOD_FLAGS, "", " ".join(_METHOD_FLAGS))
    return Refined(**given) if args.method == "refined" else Original(**given)
