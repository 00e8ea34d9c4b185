"""From flags, and from the kind of y where they are silent, to a noise model."""

import argparse

import numpy as np

from .._base.box import spanning_domain
from .._base.flag import declared_flags
from .._base.noise import Noise, noise_traits
from .._core.advice import advise
from .._core.grid import MOST_AXES
from .._tables.body import Table
from . import declared
from .parser import DEFAULT_NOISE


def is_unstated(args: argparse.Namespace) -> bool:
    """Whether no flag says anything of the noise."""
    return args.noise is DEFAULT_NOISE and all(
        getattr(args, name) is None for name in declared.family("noise")
    )


def settle_by_outcomes(args: argparse.Namespace, table: Table, regression: bool) -> list[str]:
    """With no flag for the noise, take 0 and 1 as binomial. Returns what to tell the user.

    A regression takes no counts, so there the noise of 0 and 1 is taken as sub-Gaussian.
    """
    if not is_unstated(args) or table.y.min() < 0 or np.any(table.y % 1):
        return []
    if table.y.max() > 1:
        return [] if regression else [advise("whole numbers")]
    if regression:
        args.noise, args.scale = "sub-gaussian", 0.5
        flags = "--noise sub-gaussian --scale 0.5"
        return [f"y is only 0 and 1, so the band is for the probability of a 1 ({flags})."]
    if args.method != "direct" or len(table.x_names) > MOST_AXES:
        return []
    args.noise = args.inferred["noise"] = "binomial"
    return ["y is only 0 and 1, so the band is for the probability of a 1 (--noise binomial)."]


def build_noise(args: argparse.Namespace, table: Table | None) -> Noise:
    """The noise model, for the rows of a table or for a study."""
    if args.noise is DEFAULT_NOISE and (found := declared.selected(args, "noise")):
        args.noise = declared.names_of(found[0])[0]
    cls, subject = declared.named("noise", args.noise), f"--noise {args.noise}"
    lengths = any(flag.takes == "length" for flag in declared.flags_of(cls).values())
    domain = spanning_domain(table.x) if table and lengths else (0.0, 1.0)
    given = declared.given_to(cls, args, subject, domain)
    for name, flag in declared.flags_of(cls).items():
        if table is not None and name in given and flag.takes == "column":
            given[name] = table.groups if flag.dest == "groups" else table.weights
    if table is not None and "trials" in given and np.any(table.weights % 1):
        row = np.argmax(table.weights % 1 > 0)
        raise ValueError(f"Line {table.numbers[row]}: {table.weights[row]:g} trials is not whole.")
    noise: Noise = declared.build(cls, given, subject)
    return noise


def build_study_noise(args: argparse.Namespace) -> Noise:
    """For `coverage`, which has no columns, and whose --trials and --memory mean other things."""
    if args.noise == "correlated" and args.noise_memory is None:
        raise ValueError("--noise correlated needs --noise-memory.")
    flags = {flag.dest: None for flag in declared_flags().values() if flag.takes == "column"}
    return build_noise(
        argparse.Namespace(**vars(args) | flags | {"memory": args.noise_memory}), None
    )


def as_curve(table: Table, noise: Noise) -> Table:
    """The table with noisy values of the curve for y. An impossible y is refused by its line."""
    traits = noise_traits(noise)
    traits.check_outcomes(table.y, lambda row: f"line {table.numbers[row]}")
    y, weights = traits.observed(table.y, table.weights)
    return table._replace(y=y, weights=weights)
