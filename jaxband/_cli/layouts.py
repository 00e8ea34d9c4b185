"""Tables whose rows are not single measurements: replicates, columns of repeats, and means."""

import argparse
import dataclasses

import numpy as np

from .._band.band import Band, record_of
from .._band.routes import route_of
from .._core.advice import advise
from .._tables.body import Table
from .._tables.ledger import MAX_ROWS
from .._tables.options import WEIGHT_FLAGS
from .._tools.caption import Caption
from .._tools.findings import Diagnosis
from . import declared
from .choices import FORM_FLAGS
from .messages import Rank, say, wrapped
from .parser import DEFAULT_NOISE

STACK_COLUMNS = "For that, put the columns of y one below the other, and give one --y."
_TESTS_OF_MEANS = ("lack_of_fit", "unequal_spread", "missed_feature")
_KNOWN = (
    "If the samples are so large that their standard errors are nearly exact, use --noise "
    "sub-gaussian --scale 1 in the place of --sample-size."
)


def _pools_columns(args: argparse.Namespace) -> bool:
    """Whether several --y are independent measurements of a curve whose form is stated."""
    return len(args.y) > 1 and any(getattr(args, name) is not None for name in FORM_FLAGS)


def has_replicates(args: argparse.Namespace) -> bool:
    """Whether the rows are those of whole curves, each with any dependence within it."""
    return bool(args.replicates) or (len(args.y) > 1 and not _pools_columns(args))


def has_error_bars(args: argparse.Namespace) -> bool:
    """Whether each fitted row has its own standard error."""
    return bool(args.yerr) and not args.sample_size


def fit_weights(args: argparse.Namespace, table: Table) -> np.ndarray | None:
    """The weights for `fit`. Trials and exposures are in the noise model, and only remove rows."""
    weights: np.ndarray | None = table.weights
    return np.sign(table.weights) if args.trials or args.exposure else weights


def check_layout_flags(args: argparse.Namespace) -> None:
    """Refuse, before the file is read, flags that describe no one table together."""
    if args.replicates and len(args.y) > 1:
        raise ValueError("Give --replicates for long rows, or several --y for wide ones; not both.")
    if _pools_columns(args):
        for name in ("groups", "adjust", *WEIGHT_FLAGS):
            if getattr(args, name):
                raise ValueError(f"--{name} does not apply to several --y. {STACK_COLUMNS}")
    if args.sample_size:
        if not args.yerr:
            raise ValueError("--sample-size needs --yerr, the standard error of each mean.")
        others = (name for name in declared.family("noise") if name != "noise_scale")
        declared.refuse(args, others, "--sample-size")
        if args.noise is not DEFAULT_NOISE and args.noise != "gaussian":
            raise ValueError(
                f"--sample-size is for Gaussian measurements of one variance. {_KNOWN}"
            )
        args.noise = "gaussian"


def _rebuilt(means: np.ndarray, errors: np.ndarray, sizes: np.ndarray, key: int) -> np.ndarray:
    """Measurements with exactly these means and standard errors, one group after another.

    Gaussian residuals point in a uniformly random direction, whatever their length and the mean.
    So with a new such direction these have the law of the originals. See docs/proofs/many.md.
    """
    group = np.repeat(np.arange(len(sizes)), sizes)
    draws = np.random.default_rng([abs(key), *b"means"]).normal(size=len(group))
    draws -= (np.bincount(group, draws) / sizes)[group]
    lengths = np.sqrt(np.bincount(group, draws**2))
    wanted = errors * np.sqrt(sizes * (sizes - 1.0))
    rebuilt: np.ndarray = means[group] + draws * (wanted / np.where(sizes > 1, lengths, 1))[group]
    return rebuilt


def as_measurements(args: argparse.Namespace, table: Table) -> Table:
    """Replace each mean by as many measurements as --sample-size says."""
    *covariates, (name, counts, _) = table.covariates
    if (invalid := (counts < 1) | (counts % 1 > 0)).any():
        line = table.numbers[invalid.argmax()]
        raise ValueError(
            f"Line {line}: the sample size in {name!r} must be a whole number from 1 up."
        )
    if counts.sum() > MAX_ROWS:
        raise ValueError(f"The sample sizes add up to more than {MAX_ROWS:,}. {_KNOWN}")
    table = table._replace(covariates=tuple(covariates))
    y = _rebuilt(table.y, table.weights**-0.5, counts.astype(int), args.key)
    rows = np.repeat(np.arange(len(counts)), counts.astype(int))
    note = (
        f"The rows are simulated to match {len(counts):,} means, their standard errors, and the "
        f"sample sizes in {name!r}."
    )
    return table.take(rows)._replace(y=y, weights=None, notes=[note, *table.notes])


def layout_notes(args: argparse.Namespace) -> list[str]:
    """Say how the columns were understood, where a user could mean something else."""
    if _pools_columns(args):
        return [
            f"The cells of the {len(args.y)} columns are taken as independent measurements. If "
            "each column is one run or subject, drop the flags for the curve."
        ]
    return []


def say_precisions(args: argparse.Namespace, band: Band) -> None:
    """Say how --yerr or --weights were understood. If they were not used, the fit has warned."""
    if not route_of(record_of(band)).uses_weights(band.noise):
        if has_error_bars(args) and args.noise is DEFAULT_NOISE:
            say(wrapped(f"note: {advise('unused errors')}"), Rank.NOTE)
    elif has_error_bars(args) and args.noise not in ("sub-gaussian", "bounded"):
        say(wrapped(f"note: {advise('relative errors')}"), Rank.NOTE)
    elif args.weights:
        text = "note: --weights are taken as precisions (1/variance), not as sampling weights."
        say(text, Rank.NOTE)


def for_the_file(args: argparse.Namespace, diagnosis: Diagnosis) -> Diagnosis:
    """For means, keep only the tests that bear on the file, and not on the simulated rows."""
    if not args.sample_size or diagnosis.skipped:
        return diagnosis
    findings = {k: v for k, v in diagnosis.findings.items() if k in _TESTS_OF_MEANS}
    if spread := findings.get("unequal_spread"):
        advice = f"the standard errors show that the spread differs along x. {_KNOWN}"
        findings["unequal_spread"] = dataclasses.replace(spread, advice=advice)
    return Diagnosis(findings, None if findings else "there are too few measurements")


def with_source(args: argparse.Namespace, caption: Caption) -> Caption:
    """The caption, with a remark if the picture's points are not the file's own."""
    if not args.sample_size:
        return caption
    remark = "The points are simulated to match each mean and its standard error."
    return caption._replace(text=f"{caption.text} {remark}")
