"""How the band of a linear model is described, and what its data fail to identify."""

import numpy as np

from .._base.route import Record
from .._base.space import box_of
from .._base.wording import Account, Conditions, Wording
from .boxes import LabelBox, listing
from .collinear import unresolved_columns
from .piecewise import Piecewise
from .region import Region
from .result import LinearResult
from .terms import PartialDependence
from .traits import linear_traits

_INVOLVED = 0.01  # width
"""A column with less than this weight in a dependence is not named as a part of it."""
_UNEVEN = 100.0  # width
"""Weights are blamed for collinearity only if their roots differ by more than this factor."""


def _result(record: Record) -> LinearResult:
    assert isinstance(record.result, LinearResult)
    return record.result


def _factors(record: Record) -> list[tuple[str, np.ndarray]]:
    """The name and the levels of each factor, in the order of the census."""
    traits = linear_traits(record.space)
    boxes = zip(traits.input_names(), map(box_of, traits.inputs()), strict=True)
    return [
        (name, np.array(box.levels, object)) for name, box in boxes if isinstance(box, LabelBox)
    ]


def _terms_of(record: Record, columns: np.ndarray) -> list[str]:
    """The terms that have any of these columns, in words."""
    design, names = _result(record).design, linear_traits(record.space).input_names()
    found = []
    for block, own in zip(design.blocks, design.columns, strict=True):
        if not columns[own].any():
            continue
        if len(design.blocks) == 1:
            found.append(block.name)
        elif block.name:
            found.append(f"the term {block.name!r}")
        else:
            found.append(
                "the constant" if block.group is None else f"the levels of {names[block.group]}"
            )
    return found


def _involved(record: Record, region: Region, dependent: np.ndarray) -> np.ndarray:
    """The columns that take part in a dependence, but for those that only supply a constant."""
    design, null = _result(record).design, np.asarray(region.null)[:, dependent]
    involved = np.abs(null) > _INVOLVED * np.abs(null).max(axis=0)
    for block, own in zip(design.blocks, design.columns, strict=True):
        if block.source is None:
            weights = null[own] / np.asarray(region.scale)[own, None]
            involved[own] &= np.ptp(weights, axis=0) > _INVOLVED * np.abs(weights).max(axis=0)
    found: np.ndarray = involved.any(axis=1) | dependent
    return found


def _left_out(record: Record) -> list[str]:
    return [
        f"The level(s) {listing(levels[np.asarray(census.left_out) > 0].tolist())} of {name} have "
        "too few rows for a curve of their own. Their rows were left out, and their bounds are "
        "infinite. Merge them with others, or give the term fewer degrees of freedom."
        for (name, levels), census in zip(_factors(record), _result(record).census, strict=True)
        if np.any(census.left_out)
    ]


def _tied_knots(record: Record) -> list[str]:
    traits, texts = linear_traits(record.space), []
    for name, space, basis in zip(
        traits.input_names(), traits.inputs(), _result(record).design.bases, strict=True
    ):
        if isinstance(basis, Piecewise) and (df := getattr(space, "df", None)):
            fitted = int(np.sum(np.asarray(basis.used)[: df + 1])) - 1
            if fitted < df:
                texts.append(
                    f"Some quantiles of {name} are tied, so its spline has only {fitted} degree(s) "
                    f"of freedom, and not {df}. Give its knots, or use a Factor."
                )
    return texts


def unidentified(record: Record) -> list[str]:
    """What the rows leave without bounds, and why. Each text is a warning of its own."""
    result, texts = _result(record), _left_out(record) + _tied_knots(record)
    region, used = result.region, np.asarray(result.design.used) > 0
    if not isinstance(region, Region):
        return texts
    kept, null = np.asarray(region.kept) > 0, np.abs(np.asarray(region.null))
    rows, needed = int(np.count_nonzero(record.data.rows.weight)), int(used.sum())
    unresolved = unresolved_columns(result.design, np.asarray(region.null))
    if unresolved.any() and rows >= needed:
        return [
            *texts,
            f"The functions of {' and '.join(_terms_of(record, unresolved))} are collinear at "
            f"these rows, or too nearly so for {record.dtype}, so the band is infinite. Use fewer "
            "of them, or state a norm_bound. If they are not exactly collinear, centre x or "
            "enable float64.",
        ]
    radii = np.min([np.asarray(each.radii) for each in region.ellipsoids], axis=0)
    dependent = used & ~kept & ((null > _INVOLVED).sum(axis=0) > 1)
    roots = np.asarray(record.data.rows.weight)
    uneven = rows >= needed and roots.max() > _UNEVEN * roots[roots > 0].min()
    if np.isinf(radii).all() and dependent.any() and uneven:
        return [
            *texts,
            "Some rows are so much heavier than the others that the weighted columns are collinear "
            f"in {record.dtype}, so the band is infinite. Lower the largest weights, or enable "
            "float64.",
        ]
    if np.isinf(radii).sum() >= int(region.rank.k):
        return [*texts, _too_few(record, rows, needed, splits=len(region.absent) > 1)]
    if dependent.any():
        involved = _terms_of(record, _involved(record, region, dependent))
        names = " and ".join(involved)
        subject = f"The columns of {names}" if len(involved) == 1 else names[0].upper() + names[1:]
        texts.append(
            f"{subject} are collinear at these rows, so what would tell them apart has infinite "
            "bounds. The other bounds assume that they are exactly collinear, and not just to "
            f"within the rounding of {record.dtype}. Drop one of them, or if they differ enable "
            "float64."
        )
    empty = used & ~kept & ~dependent
    if empty.any() and not any(np.any(census.left_out) for census in result.census):
        names = " and ".join(_terms_of(record, empty))
        texts.append(
            f"No row informs {empty.sum()} coefficient(s) of {names}, as for a level or a side of "
            "a break without rows, or a feature that is always 0. The bounds are infinite "
            "wherever those count."
        )
    return texts


def _too_few(record: Record, rows: int, needed: int, splits: bool) -> str:
    design, used = _result(record).design, np.asarray(_result(record).design.used)
    largest = np.zeros(design.size, bool)
    largest[max(design.columns, key=lambda own: used[own].sum())] = True
    cause = f"{rows:,} rows are too few for the {needed} coefficients of this model"
    if rows > 8 * needed + 20:
        cause = (
            f"Some of this model's {needed} coefficients rest on too few independent rows, or are "
            "nearly collinear"
        )
    cure = "use fewer degrees of freedom"
    if len(design.blocks) > 1:
        cure += f", starting with {_terms_of(record, largest)[0]}"
    if splits and rows > needed:
        cure += ", or state Gaussian noise if that holds"
    return f"{cause}, so the band is infinite. Add rows, or {cure}."


def _subject(record: Record) -> str:
    space = record.space
    if not isinstance(space, PartialDependence):
        return (
            "the whole true model"
            if len(_result(record).design.blocks) > 1
            else "the whole true curve"
        )
    if len(space.levels) == 2:
        first, second = space.levels
        return f"the whole of the term {space.name!r} for {first!r} less that for {second!r}"
    level = f" for {space.levels[0]!r}" if space.levels else ""
    return f"the whole partial dependence of the true model on {space.name!r}{level}"


def _averages(record: Record) -> list[str]:
    """Say so if the partial dependences average over only some of the rows."""
    result, texts = _result(record), []
    for (name, levels), census in zip(_factors(record), result.census, strict=True):
        rare = (np.asarray(census.counts) > 0) & (np.asarray(census.averaged) == 0)
        if rare.any() and len(result.design.blocks) > 2:
            texts.append(
                f"The terms are averaged over the rows without the rare level(s) "
                f"{listing(levels[rare].tolist())} of {name}"
            )
    return texts


def _account(record: Record, conditions: Conditions) -> Account:
    design, rows = _result(record).design, int(np.count_nonzero(record.data.rows.weight))
    how = "in sequence" if record.sequence is not None else "by least squares"
    source = f"Fitted to {rows:,} rows {how}, with {int(np.sum(design.used))} coefficients"
    if record.m:
        source += f" and m = {record.m}"
    if len(design.blocks) > 1:
        source += ". The model and all of its terms hold on one event"
    source = ". ".join([source, *_averages(record)])
    return Account(_subject(record), conditions(record), source, unidentified(record))


def _contradiction(record: Record) -> str:
    return (
        "No curve of the model fits the data within the stated sizes. Raise the norm_bound, the "
        "amplitude, the misfit or the noise's size, or add a term."
    )


WORDING = Wording(_account, contradiction=_contradiction)
