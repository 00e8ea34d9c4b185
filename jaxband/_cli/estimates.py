"""Estimate the arguments of a space that its flags describe only in part."""

import argparse
from typing import Any

import numpy as np

from .._base import dates
from .._base.axis import axis_of
from .._base.box import Box
from .._base.noise import Noise, noise_traits
from .._base.space import box_of
from .._core.status import warn
from .._model.bandlimited import BandLimited
from .._model.periodic import Periodic
from .._tables.body import Table
from .._tools.guess import repeating
from .._tools.seasons import fold
from .._tools.suggest import suggest_space
from .._tools.suggestion import observed
from .flags import Flags


def _supported(guess: BandLimited, rows: int, noise: Noise, name: str) -> float:
    """Cap the suggested cutoff at the highest for which these rows give a useful band."""
    traits = noise_traits(noise)
    units = int(traits.independent_units(rows, 2 * box_of(guess).half[0]))
    counted = f"{rows:,} rows" if units == rows else f"{units:,} independent groups of rows"
    freedom = max(2.0, units / traits.rows_per_degree)
    most = float(f"{(freedom - 1) / (4 * box_of(guess).half[0]):.3g}")
    if most < guess.cutoff:
        warn(
            f"The data suggest detail {guess.cutoff / most:.2g} times as fine as {counted} can "
            f"support under --noise {name}. The space leaves that out, so the band may miss it: "
            "state --cutoff, or choose a noise model that needs fewer rows."
        )
    return min(most, float(guess.cutoff))


def _range(args: argparse.Namespace, guess: BandLimited | Periodic) -> tuple[dict[str, Any], Flags]:
    center = guess.center if args.center is None else args.center
    sizes = {"center": center, "amplitude": guess.amplitude + abs(center - guess.center)}
    sizes = {name: value for name, value in sizes.items() if getattr(args, name) is None}
    return sizes, {name: f"{value:.12g}" for name, value in sizes.items()}


def band_limits(
    args: argparse.Namespace, table: Table, shared: dict[str, Any], noise: Noise, cutoff: bool
) -> tuple[dict[str, Any], Flags]:
    """Estimate the center, the amplitude and, if `cutoff` is set, the cutoff.

    Also returns the flags that would state them.
    """
    if len(table.x_names) > 1:
        raise ValueError("With several --x columns give --cutoff and --amplitude.")
    kept = slice(None) if table.weights is None else table.weights > 0
    x, y, domain = table.x[kept], table.y[kept], shared["domain"]
    if shared["scale"] != "linear":
        axis = axis_of(shared["scale"])
        x, domain = axis.along(x), axis.along(domain)
    guess, rows = suggest_space(x, y, domain), len(y)
    sizes, flags = _range(args, guess)
    if not cutoff:
        return sizes, flags
    highest = _supported(guess, rows, noise, args.noise)
    if Box.of(shared["domain"]).timed:
        period = dates.describe_duration(1 / highest)
        return sizes | {"cutoff": 1 / dates.duration("period", period)}, {"period": period} | flags
    return sizes | {"cutoff": highest}, {"cutoff": f"{highest:g}"} | flags


def cycle(
    args: argparse.Namespace, table: Table, domain: tuple[Any, ...], period: float
) -> tuple[dict[str, Any], Flags]:
    """Choose a cycle's origin from x, and estimate any of its arguments that no flag gives."""
    weights = np.ones(len(table.y)) if table.weights is None else table.weights
    rows = observed(table.x, table.y, weights, domain, "linear", None)[0]
    guess: Periodic = repeating(rows, fold(rows.t, rows.y, 2 * rows.box.half[0] / period), period)
    sizes, flags = _range(args, guess) if args.amplitude is None else ({}, {})
    if args.harmonics is None:
        sizes["harmonics"], flags = guess.harmonics, {"harmonics": str(guess.harmonics)} | flags
    return sizes | {"origin": guess.origin}, flags
