"""Draw bands on one ordered axis: of one curve, of several groups, or of a difference."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._band.band import Band, is_pointwise, record_of
from .._base import dates
from .._base.box import Box
from .._base.space import box_of, space_traits, zone_of
from .._core import grid
from .._core.extras import require
from .._kernel.features.basis import Floats
from .._linear.boxes import ArrayBox
from .caption import band_labels, not_zero_label
from .plot_frame import as_mark, as_shaded, hatch_unbounded, hold, off_the_frame, unframed
from .plot_options import Options
from .plot_rows import as_inputs, draw_data, extent, is_difference, observed, shown

_MOST_POINTS = 60_000
_MOST_GROUPS_WITH_DATA = 2


def _log_axis(ax: Any, box: Box) -> None:
    if not (offset := getattr(box.axis, "offset", 0.0)):
        ax.set_xscale("log")
        decades, inches = np.ptp(np.log10(ax.get_xlim())), ax.bbox.width / ax.figure.dpi
        if decades < min(3, inches):  # Powers of ten alone would be too few, and more will fit.
            ticker = require("matplotlib.ticker", "plot")
            ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
            ax.xaxis.set_major_formatter("{x:g}")
            ax.xaxis.set_minor_formatter(ticker.NullFormatter())
        return
    ways = lambda x: box.axis.along(np.maximum(x, -0.999 * offset)), lambda u: 10.0**u - offset
    ax.set_xscale("function", functions=ways)
    powers = 10.0 ** np.arange(np.floor(np.log10(offset)), np.log10(box.upper[0] + offset) + 1)
    ticks = np.sort(np.outer([1, 3] if len(powers) < 6 else [1], powers), axis=None)
    ticks = ticks[(ticks > 1.5 * offset) & (ticks <= box.upper[0])]
    if box.lower[0] <= 0:
        ticks = np.append(0.0, ticks)
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])


def _duration_axis(ax: Any, box: Box) -> None:
    """Put the ticks at round durations, and name their unit. The coordinates stay in seconds."""
    ticker = require("matplotlib.ticker", "plot")
    name, unit = dates.unit_for(box.upper[0] - box.lower[0])
    locator = ticker.MaxNLocator("auto", steps=[1, 2, 5, 10])
    in_seconds = locator.tick_values
    locator.tick_values = lambda low, high: unit * in_seconds(low / unit, high / unit)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(lambda seconds, _: f"{seconds / unit:.10g}{name}")


def _scale_x(ax: Any, band: Band) -> None:
    box = box_of(band.space)
    if box.axis.remark():
        _log_axis(ax, record_of(band).box)
    if box.kind == dates.DURATIONS:
        _duration_axis(ax, record_of(band).box)
    if box.dated:
        tools, zone = require("matplotlib.dates", "plot"), zone_of(band.space)
        locator = tools.AutoDateLocator(tz=zone)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(tools.ConciseDateFormatter(locator, tz=zone))


def _ends_of_sure_stretches(band: Band) -> Floats:
    """Where a difference begins and ends to exclude 0. A grid alone could step over a stretch."""
    box = record_of(band).box
    searchable = is_difference(band) and not (isinstance(box, ArrayBox) or is_pointwise(band))
    if not searchable or not (sure := band.above(0) + band.below(0)):
        return np.zeros(0)
    return np.asarray(box.points("x", np.array(sure)), float).ravel()


def _fine_grid(band: Band) -> Floats:
    record = record_of(band)
    count = 4000 if record.result.is_sum else max(600, int(12 * record.detail[0]))
    x = extent(band).restore(grid.nodes((min(count, _MOST_POINTS),)))
    # The band may be narrower at its breaks than beside them.
    breaks, jumps, ends = (
        each[(x[0] <= each) & (each <= x[-1])]
        for each in (record.breaks, record.result.jumps(band.space), _ends_of_sure_stretches(band))
    )
    before = jumps - 0.01 * (jumps - x[(np.searchsorted(x, jumps) - 1).clip(0)])
    breaks = breaks[:: 1 + len(breaks) // _MOST_POINTS]
    return np.unique(np.concatenate([x, breaks, jumps, before, ends]))


def _run_ends(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the first and of the last point of each run of true values."""
    padded = np.pad(mask, 1)
    return mask & ~padded[:-2], mask & ~padded[2:]


def mark_not_zero(
    ax: Any, band: Band, places: Any, bounds: Floats, nominal: bool, joined: bool = True
) -> None:
    """Draw the line at 0, and mark on it the places where the band of a difference excludes 0.

    Each stretch has a dot at both ends, so that a stretch of a single x shows too.
    """
    ax.axhline(0, color="0.3", linewidth=0.8, linestyle="--")
    hold(ax, 0.0)
    if is_pointwise(band):  # To pick out places is to ask about every x at once.
        return
    label = not_zero_label(band, nominal)
    for sure in (bounds[0] > 0, bounds[1] < 0):
        if sure.any():
            ends = np.logical_or(*_run_ends(sure)) if joined else sure
            style = {"color": "C3", "linewidth": 3, "markersize": 6, "markevery": ends.tolist()}
            zeros = np.where(sure, 0, np.nan)
            as_mark(*ax.plot(places, zeros, "o-" if joined else "o", label=label, **style))
            label = "_nolegend_"


def _fill(ax: Any, places: Any, band: Band, bounds: Floats, label: str, **style: Any) -> Any:
    some = np.isfinite(bounds[0]) | np.isfinite(bounds[1])
    hold(ax, bounds)
    lower, upper = off_the_frame(ax, bounds, observed(band))
    with unframed(ax):
        area = ax.fill_between(places, lower, upper, some, label=label, linewidth=0, **style)
        if (alone := np.logical_and(*_run_ends(some))).any():
            ax.vlines(places[alone], lower[alone], upper[alone], style["color"], alpha=0.5, lw=4)
    return area


def _draw_nested(ax: Any, bands: list[Band], options: Options, hatch: Any) -> tuple[Any, Any]:
    """Draw nested bands, the widest first. Returns the widest's area, and its estimate's line."""
    widest, box, color = bands[0], box_of(bands[0].space), options.color
    x = _fine_grid(widest) if options.x is None else options.x
    x = np.sort(np.asarray(x if isinstance(box, ArrayBox) else box.points("x", x), float).ravel())
    places, areas = shown(widest, x), []
    bounds = [np.asarray(band(as_inputs(band, x)), float) for band in bands]
    inside = x.clip(box.lower, box.upper) if space_traits(widest.space).has_domain else x
    estimate = np.array(widest.estimate(as_inputs(widest, inside)), float)
    estimate[np.isinf(bounds[0]).all(axis=0)] = np.nan
    hold(ax, estimate)
    shade = 0.0
    for index, label in enumerate(band_labels(bands, options.nominal)):
        alpha = 0.45 if index and is_pointwise(bands[index]) else 0.25 + 0.05 * index
        areas.append(
            _fill(ax, places, bands[index], bounds[index], label, color=color, alpha=alpha)
        )
        shade += alpha * (1 - shade)  # It lies over the wider bands.
        as_shaded(areas[-1], shade)
    jumps = record_of(widest).result.jumps(widest.space)
    gaps = np.searchsorted(x, jumps := jumps[(x[0] < jumps) & (jumps <= x[-1])])
    for jump in shown(widest, jumps):
        ax.axvline(jump, color="0.4", linewidth=0.8, linestyle=":")
    points = np.insert(places, gaps, places[gaps]), np.insert(estimate, gaps, np.nan)
    [line] = ax.plot(*points, color=color, linewidth=1.2, label="estimate")
    if hatch is not None:
        hatch_unbounded(ax, places, bounds[0], hatch)
    if is_difference(widest):
        mark_not_zero(ax, widest, places, bounds[0], options.nominal)
    _scale_x(ax, widest)
    return areas[0], line


def draw_curve(ax: Any, bands: list[Band], options: Options) -> None:
    """Draw nested bands of one data set, the widest first, and the data."""
    _draw_nested(ax, bands, options, hatch="0.55")
    if options.data and not is_difference(bands[0]):
        draw_data(ax, bands[0], options.yerr)


def draw_groups(ax: Any, groups: Sequence[list[Band]], options: Options) -> list[Any]:
    """Draw each group's nested bands in its own colour, and return their handles for a legend."""
    handles = []
    for index, bands in enumerate(groups):
        color = f"C{index}"
        hatch = (color, 0.6) if bands[0].ok else None
        area, line = _draw_nested(ax, bands, options._replace(color=color), hatch)
        if len(groups) > _MOST_GROUPS_WITH_DATA:  # Many fills would mix, and hide their edges.
            area.set(alpha=None, facecolor=(color, 0.1), edgecolor=(color, 0.6), linewidth=0.6)
        handles.append((area, line))
    if options.data and len(groups) <= _MOST_GROUPS_WITH_DATA:
        for index, (band, *_) in enumerate(groups):
            if not is_difference(band):
                draw_data(ax, band, color=f"C{index}")
    return handles
