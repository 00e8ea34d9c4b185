"""Draw a band's data points, and choose y limits that suit them."""

import dataclasses
from typing import Any

import numpy as np

from .._band import outliers
from .._band.band import Band, record_of
from .._band.summary import probes
from .._base import checks, dates
from .._base.box import Box
from .._base.noise import noise_traits
from .._base.space import box_of
from .._kernel.features.basis import Floats
from .._linear.boxes import ArrayBox
from .._linear.terms import PartialDependence

MOST_MARKERS = 20_000
_LEAST_BINNED, _MOST_BINS, _MOST_TICKS = 40, 40, 1500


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


def rows_label(band: Band) -> str:
    """What a legend calls the rows."""
    return "partial residuals" if isinstance(band.space, PartialDependence) else "data"


def marker_style(count: int) -> dict[str, Any]:
    """How to draw so many rows."""
    style: dict[str, Any] = {"color": "0.3", "markersize": 3 if count < 1000 else 1.5}
    return style | {"alpha": min(0.6, 25 / max(count, 1) ** 0.5), "rasterized": count > 5000}


def _most_of_the_band(band: Band) -> Any:
    record, x = record_of(band), extent(band).restore(probes(1))
    if flares := record.result.flares:
        x = np.append(x, record.breaks.clip(x.min(), x.max()))
    bounds = np.asarray(band(as_inputs(band, x)), float)
    if not len(bounds := bounds[np.isfinite(bounds)]):
        return bounds
    low, high = np.quantile(bounds, [0.02, 0.98])
    room = (high - low) / 2 if flares else 0
    return np.clip([bounds.min(), bounds.max()], low - room, high + room)


def _frame(ax: Any, low: float, high: float) -> None:
    if high > low:
        ax.set_ylim(low - 0.07 * (high - low), high + 0.07 * (high - low))


def _draw_outcomes(ax: Any, band: Band, x: Floats, y: Floats, weights: Floats) -> None:
    """Draw sorted binary outcomes as a rug, and the share of ones in bins of equal count."""
    count = int(np.clip(len(y) ** 0.5 / 2, 4, _MOST_BINS))
    starts = np.unique(np.searchsorted(x, x[:: -(-len(x) // count)]))
    places, shares = (
        np.add.reduceat(weights * part, starts) / np.add.reduceat(weights, starts)
        for part in (x, y)
    )
    style = {"color": "0.3", "markersize": 4, "label": f"share of ones, in {len(starts)} bins"}
    ax.plot(shown(band, places), shares, "o", **style)
    for outcome, edge in ((0, 0.012), (1, 0.988)):
        ticks = x[y == outcome][:: 1 + len(y) // _MOST_TICKS]
        rug = {"color": "0.3", "alpha": 0.25, "transform": ax.get_xaxis_transform()}
        ax.plot(shown(band, ticks), np.full(len(ticks), edge), "|", markersize=6, **rug)
    held = np.append(shares, _most_of_the_band(band))
    _frame(ax, held.min(), held.max())


def draw_rows(ax: Any, band: Band, yerr: Any) -> None:
    """Draw the rows, with error bars if they are weighted. Far outliers are marked at the edge."""
    x, y, weights = record_of(band).rows()
    if yerr is not None:
        yerr = np.asarray(checks.vector("yerr", yerr), float)
        if len(yerr) != len(y):
            raise ValueError(f"yerr has {len(yerr)} values for {len(y)} rows: give one for each.")
    elif not noise_traits(band.noise).sets_weights and len(np.unique(weights[weights > 0])) > 1:
        yerr = outliers.noise_size(x, y, weights) / np.sqrt(np.where(weights > 0, weights, np.inf))
    if not len(rows := np.flatnonzero(weights)):
        return
    x = box_of(band.space).axis.along(x) if box_of(band.space).axis.repeats else x
    order = rows[np.argsort(x[rows], kind="stable")]
    if len(rows) >= _LEAST_BINNED and np.all(np.abs(np.abs(y[rows] - 0.5) - 0.5) < 1e-5):
        _draw_outcomes(ax, band, x[order], y[order].round(), weights[order])
        return
    usual = y[order[~outliers.spikes(y[order])[0]]]
    if not len(usual):
        return
    # The view holds the usual rows and most of the band, and other rows only if they are near.
    least, most = np.quantile(usual, [0.03, 0.97])
    if len(usual) >= 300 and np.ptp(usual) > 2 * (most - least) > 0:  # A long tail.
        usual = usual.clip(1.25 * least - most / 4, 1.25 * most - least / 4)
    held = np.append(usual, _most_of_the_band(band))
    low, high = held.min(), held.max()
    near = np.abs(y[rows] - (low + high) / 2) <= 0.75 * (high - low)
    low, high = y[rows[near]].min(initial=low), y[rows[near]].max(initial=high)

    drawn = rows[near][:: 1 + len(rows) // MOST_MARKERS]
    style = marker_style(len(drawn))
    ax.plot(shown(band, x[drawn]), y[drawn], ".", zorder=0.5, label=rows_label(band), **style)
    if yerr is not None:
        bars = {
            "fmt": "none",
            "ecolor": "0.6" if len(drawn) < 300 else "0.85",
            "elinewidth": 0.6,
            "zorder": 0.4,
        }
        ax.errorbar(shown(band, x[drawn]), y[drawn], yerr[drawn], **bars)
    off, label = rows[~near], f"{np.sum(~near):,} off the scale"
    for marker, edge, side in (("^", 0.985, y[off] > high), ("v", 0.015, y[off] < low)):
        if side.any():
            marks = {"color": "C3", "markersize": 5, "transform": ax.get_xaxis_transform()}
            ax.plot(
                shown(band, x[off[side]]), np.full(side.sum(), edge), marker, label=label, **marks
            )
            label = "_nolegend_"
    _frame(ax, low, high)
