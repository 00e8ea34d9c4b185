"""Draw the data of a band: its rows, its binary outcomes or its replicates."""

import dataclasses
from typing import Any

import numpy as np

from .._band import outliers
from .._band.band import Band, record_of
from .._base import checks, dates
from .._base.box import Box
from .._base.noise import noise_traits
from .._base.space import box_of
from .._kernel.features.basis import Floats
from .._linear.boxes import ArrayBox
from .._linear.terms import PartialDependence
from .plot_frame import hold, in_view, mark_off_the_scale, unframed

MOST_MARKERS = 20_000
_LEAST_BINNED, _MOST_BINS, _MOST_TICKS, _MOST_CURVES = 40, 40, 1500, 60
_GREY = "0.3"


def shown(band: Band, x: Floats) -> Any:
    """Convert numbers for the picture's x axis: fold them into a cycle, and restore dates."""
    box = box_of(band.space)
    x = box.axis.along(x) if box.axis.repeats else x
    return dates.from_seconds(x) if box.dated else x


def extent(band: Band) -> Box:
    """The range to draw on one axis. Features that have no domain get the range of the rows."""
    record = record_of(band)
    if isinstance(record.box, ArrayBox) or (
        record.result.is_sum and record.box == box_of(band.space)
    ):
        x, _, weights = record.rows()
        x = x[weights > 0] if weights.any() else x
        if len(x) and np.ptp(x) > 0:
            return dataclasses.replace(record.box, lower=(x.min(),), upper=(x.max(),))
    return record.box


def as_inputs(band: Band, x: Floats) -> Floats:
    """Rows of numbers in the shape that the band takes."""
    return x.reshape(len(x), *box_of(band.space).shape)


def is_contrast(band: Band) -> bool:
    """Whether it is the difference between two levels of one term."""
    return isinstance(band.space, PartialDependence) and len(band.space.levels) == 2


def is_difference(band: Band) -> bool:
    """Whether it is one curve less another, and so has no data of its own."""
    record = record_of(band)
    has_data = record.result.curves(band.space) is not None or len(record.rows()[1])
    return is_contrast(band) or not has_data


def observed(band: Band) -> Floats:
    """Every y that a picture of the band may draw."""
    record = record_of(band)
    if (curves := record.result.curves(band.space)) is not None:
        return np.ravel(curves[1])
    _, y, weights = record.rows()
    return np.asarray(y[weights > 0], float)


def scatter(
    ax: Any, band: Band, x: Floats, y: Floats, color: str | None = None, yerr: Any = None
) -> None:
    """Draw rows as points, in grey or in their group's colour. x is already folded."""
    near = in_view(ax, x, y)
    drawn = np.flatnonzero(near)[:: 1 + len(y) // MOST_MARKERS]
    places, count = shown(band, x), len(drawn)
    label = "partial residuals" if isinstance(band.space, PartialDependence) else "data"
    style = {"markersize": 3 if count < 1000 else 1.5, "rasterized": count > 5000, "zorder": 0.5}
    alpha = min(0.6, 25 / max(count, 1) ** 0.5) * (0.7 if color else 1)
    ax.plot(places[drawn], y[drawn], ".", color=color or _GREY, alpha=alpha, label=label, **style)
    if yerr is not None:
        bars = {"ecolor": "0.6" if count < 300 else "0.85", "elinewidth": 0.6, "zorder": 0.4}
        with unframed(ax):
            ax.errorbar(places[drawn], y[drawn], yerr[drawn], fmt="none", **bars)
    mark_off_the_scale(ax, places, y, color or "C3")


def _draw_outcomes(
    ax: Any, band: Band, x: Floats, y: Floats, weights: Floats, color: str | None
) -> None:
    """Draw binary outcomes as a rug, and the share of ones in bins of equal count."""
    order, count = np.argsort(x, kind="stable"), int(np.clip(len(y) ** 0.5 / 2, 4, _MOST_BINS))
    x, y, weights = x[order], y[order], weights[order]
    starts = np.unique(np.searchsorted(x, x[:: -(-len(x) // count)]))
    places, shares = (
        np.add.reduceat(weights * part, starts) / np.add.reduceat(weights, starts)
        for part in (x, y)
    )
    label = f"share of ones, in {len(starts)} bins"
    ax.plot(shown(band, places), shares, "o", color=color or _GREY, markersize=4, label=label)
    hold(ax, shares)
    for outcome, edge in ((0, 0.012), (1, 0.988)):
        ticks = x[y == outcome][:: 1 + len(y) // _MOST_TICKS]
        rug = {"color": color or _GREY, "alpha": 0.25, "transform": ax.get_xaxis_transform()}
        ax.plot(shown(band, ticks), np.full(len(ticks), edge), "|", markersize=6, **rug)


def _draw_replicates(ax: Any, band: Band, x: Floats, runs: Floats, color: str | None) -> None:
    most, step = _MOST_CURVES // 2 if color else _MOST_CURVES, 1 + len(x) // MOST_MARKERS
    label = f"{most} of {len(runs)} replicates" if len(runs) > most else f"{len(runs)} replicates"
    x, runs = x[::step], runs[:most, ::step].T
    known = np.isfinite(runs)
    beside = np.broadcast_to(x[:, None], runs.shape)[known]
    in_view(ax, beside, runs[known])
    style = {"color": color or _GREY, "alpha": 0.4, "linewidth": 0.5, "zorder": 0.5}
    with unframed(ax):
        ax.plot(shown(band, x), runs, **style)[0].set_label(label)
    mark_off_the_scale(ax, shown(band, beside), runs[known], color or "C3")


def _error_bars(band: Band, yerr: Any) -> Floats | None:
    """The given ones, or those that unequal weights imply."""
    x, y, weights = record_of(band).rows()
    if yerr is not None:
        bars: Floats = np.asarray(checks.vector("yerr", yerr), float)
        if len(bars) != len(y):
            raise ValueError(f"yerr has {len(bars)} values for {len(y)} rows: give one for each.")
        return bars
    if noise_traits(band.noise).sets_weights or len(np.unique(weights[weights > 0])) < 2:
        return None
    bars = outliers.noise_size(x, y, weights) / np.sqrt(np.where(weights > 0, weights, np.inf))
    return bars


def draw_data(ax: Any, band: Band, yerr: Any = None, color: str | None = None) -> None:
    """Draw the data of a band on one axis. One group among others has a colour, and no bars."""
    record, axis = record_of(band), box_of(band.space).axis
    if (curves := record.result.curves(band.space)) is not None:
        _draw_replicates(ax, band, *curves, color)
        return
    bars, (x, y, weights) = None if color else _error_bars(band, yerr), record.rows()
    used = weights > 0
    x, y = (axis.along(x) if axis.repeats else x)[used], y[used]
    if len(y) >= _LEAST_BINNED and np.all(np.abs(np.abs(y - 0.5) - 0.5) < 1e-5):
        _draw_outcomes(ax, band, x, y.round(), weights[used], color)
    elif len(y):
        scatter(ax, band, x, y, color, None if bars is None else bars[used])
