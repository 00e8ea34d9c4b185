"""From flags, and from the kind of y where they are silent, to a noise model."""

import argparse
from typing import Any

import numpy as np

from .._base.box import spanning_domain
from .._base.noise import Noise, noise_traits
from .._core.advice import advise
from .._core.grid import MOST_AXES
from .._tables.body import Table
from .choices import length, take
from .noises import COLUMNS, IMPLIED, NOISES
from .parser import DEFAULT_NOISE

_FLAGS = tuple({n for each in NOISES.values() for n in f"{each.optional} {each.required}".split()})


def is_unstated(args: argparse.Namespace) -> bool:
    """Whether no flag says anything of the noise."""
    return args.noise is DEFAULT_NOISE and all(getattr(args, name) is None for name in _FLAGS)


def settle_by_outcomes(args: argparse.Namespace, table: Table) -> list[str]:
    """With no flag for the noise, take 0 and 1 as binomial. Returns what to tell the user."""
    if not is_unstated(args) or table.y.min() < 0 or np.any(table.y % 1):
        return []
    if table.y.max() > 1:
        return [advise("whole numbers")]
    if args.method != "direct" or len(table.x_names) > MOST_AXES:
        return []
    args.noise = args.inferred["noise"] = "binomial"
    return ["y is only 0 and 1, so the band is for the probability of a 1 (--noise binomial)."]


def build_noise(args: argparse.Namespace, table: Table | None) -> Noise:
    """The noise model, for the rows of a table or for a study."""
    if args.noise is DEFAULT_NOISE:
        implied = (model for flag, model in IMPLIED.items() if getattr(args, flag) is not None)
        args.noise = next(implied, args.noise)
    flags = NOISES[args.noise]
    given = take(args, _FLAGS, f"--noise {args.noise}", flags.optional, flags.required)
    if "memory" in given:
        text, domain = given["memory"], spanning_domain(table.x) if table else (0.0, 1.0)
        number = length("--memory", text, domain)
        given["memory"] = number if isinstance(domain[0], float | tuple) else text
    column: Any = None
    if table is not None and given.keys() & COLUMNS:
        column = table.groups if "groups" in given else table.weights
    if "trials" in given and np.any(column % 1):
        row = np.argmax(column % 1 > 0)
        raise ValueError(
            f"Line {table and table.numbers[row]}: {column[row]:g} trials is not whole."
        )
    noise: Noise = flags.build(column, **{k: v for k, v in given.items() if k not in COLUMNS})
    return noise


def build_study_noise(args: argparse.Namespace) -> Noise:
    """For `coverage`, whose --trials and --memory mean other things."""
    if args.noise == "correlated" and args.noise_memory is None:
        raise ValueError("--noise correlated needs --noise-memory.")
    flags = dict.fromkeys(COLUMNS) | {"memory": args.noise_memory}
    return build_noise(argparse.Namespace(**vars(args) | flags), None)


def as_curve(table: Table, noise: Noise) -> Table:
    """The table with noisy values of the curve for y. A y that cannot be is refused by its line."""
    traits = noise_traits(noise)
    traits.check_outcomes(table.y, lambda row: f"line {table.numbers[row]}")
    y, weights = traits.observed(table.y, table.weights)
    return table._replace(y=y, weights=weights)
