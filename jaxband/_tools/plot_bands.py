"""Draw a band on one matplotlib axes: as a curve, a map, or intervals."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._band.band import Band, is_pointwise, record_of
from .._base.box import Box
from .._base.printing import percent
from .._base.space import box_of, space_traits, zone_of
from .._core import grid
from .._core.extras import require
from .._kernel.features.basis import Floats
from .._linear.boxes import ArrayBox, LabelBox
from .plot_rows import (
    MOST_MARKERS,
    as_inputs,
    draw_rows,
    extent,
    is_contrast,
    marker_style,
    rows_label,
    shown,
)

LEGEND_COLUMNS = 5
_MOST_POINTS, _MOST_CURVES, _MOST_LABELS, _MOST_INTERVALS = 60_000, 60, 30, 2000
_FAINT = {"markersize": 3, "alpha": 0.25, "markeredgewidth": 0, "zorder": 0.5}


def printable(text: Any) -> str:
    """Replace the characters that XML forbids and no font draws by spaces."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in str(text))


def level_label(band: Band) -> str:
    """The band's confidence, and whether it is only pointwise."""
    return (
        f"{percent(band.confidence)} pointwise" if is_pointwise(band) else percent(band.confidence)
    )


def _log_axis(ax: Any, box: Box) -> None:
    if not (offset := getattr(box.axis, "offset", 0.0)):
        ax.set_xscale("log")
        if box.half[0] < 1.3:  # Powers of ten alone would be too few.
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


def add_legend(ax: Any, *entries: Any) -> None:
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": LEGEND_COLUMNS}
    for text in ax.legend(*entries, frameon=False, fontsize="small", **place).get_texts():
        text.set_parse_math(False)


def draw_groups(ax: Any, bands: Mapping[Any, list[Band]], x: Any, data: bool) -> list[Any]:
    """Draw each group's nested bands in its own colour, and return the handles for a legend.

    With one or two groups, their data are drawn faintly too.
    """
    handles, seen = [], []
    for index, nested in enumerate(bands.values()):
        band, color, first = nested[0], f"C{index}", len(ax.collections)
        nested = sorted(nested, key=lambda item: -item.confidence)
        seen.append(draw_curve(ax, nested, x, color, hatch=False))
        handles.append((ax.collections[first], ax.lines[-1]))
        if len(bands) > 2:  # Many fills would mix, and hide each other's edges.
            handles[-1][0].set(
                alpha=None, facecolor=(color, 0.1), edgecolor=(color, 0.6), linewidth=0.6
            )
        data = data and len(bands) <= 2
        if data and (curves := record_of(band).result.curves(band.space)) is not None:
            _draw_replicates(ax, band, curves, color, _MOST_CURVES // len(bands))
        elif data:
            inputs, y, weights = record_of(band).rows()
            rows = np.flatnonzero(weights)[:: 1 + len(y) * len(bands) // MOST_MARKERS]
            style = {"markersize": 3, "alpha": 0.4} if len(rows) < 500 else _FAINT
            ax.plot(shown(band, inputs[rows]), y[rows], ".", color=color, **style)
            seen.append(y[rows])
    _frame(ax, np.concatenate(seen))
    return handles


def _frame(ax: Any, seen: Floats) -> None:
    """Set the y limits to hold nearly all of these values."""
    if len(seen):
        low, high = np.quantile(seen, [0.01, 0.99])
        low, high = np.clip([seen.min(), seen.max()], 1.25 * low - high / 4, 1.25 * high - low / 4)
        ax.set_ylim(low - 0.05 * (high - low) - 1e-12, high + 0.05 * (high - low) + 1e-12)


def _draw_replicates(
    ax: Any, band: Band, curves: tuple[Floats, Floats], color: str, most: int
) -> Any:
    step, style = 1 + len(curves[0]) // MOST_MARKERS, {"linewidth": 0.5, "zorder": 0.5}
    lines = shown(band, curves[0][::step]), curves[1][:most, ::step].T
    return ax.plot(*lines, color=color, alpha=0.4, **style)


def draw_data(ax: Any, band: Band, yerr: Any) -> None:
    record = record_of(band)
    if (curves := record.result.curves(band.space)) is not None:
        count = len(curves[1])
        label = f"{_MOST_CURVES} of {count}" if count > _MOST_CURVES else str(count)
        _draw_replicates(ax, band, curves, "0.3", _MOST_CURVES)[0].set_label(f"{label} replicates")
    elif len(record.rows()[1]) and not is_contrast(band):
        draw_rows(ax, band, yerr)
    else:  # A difference has no data of its own.
        ax.axhline(0, color="0.3", linewidth=0.8, linestyle="--")
        searchable = not (isinstance(record.box, ArrayBox) or is_pointwise(band))
        if searchable and (sure := band.above(0) + band.below(0)):
            ends = shown(band, record.box.points("x", np.array(sure))[..., 0]).T
            if is_contrast(band):  # Its band holds beyond the picture too.
                ends = ends.clip(*shown(band, np.ravel([record.box.lower, record.box.upper])))
            ax.hlines([0] * len(sure), *ends, "C3", linewidth=3, label="surely not 0")


def _fine_grid(band: Band) -> Floats:
    record = record_of(band)
    count = 4000 if record.result.is_sum else max(600, int(12 * record.detail[0]))
    x = extent(band).restore(grid.nodes((min(count, _MOST_POINTS),)))
    # The band may be narrower at its breaks than beside them.
    breaks, jumps = (
        each[(x[0] <= each) & (each <= x[-1])]
        for each in (record.breaks, record.result.jumps(band.space))
    )
    before = jumps - 0.01 * (jumps - x[(np.searchsorted(x, jumps) - 1).clip(0)])
    return np.unique(np.concatenate([x, breaks[:: 1 + len(breaks) // _MOST_POINTS], jumps, before]))


def draw_curve(ax: Any, bands: list[Band], x: Any, color: str, hatch: bool = True) -> Floats:
    """Draw nested bands, the widest first. Returns the finite values that were drawn."""
    widest, box = bands[0], box_of(bands[0].space)
    x = _fine_grid(widest) if x is None else x
    x = np.sort(np.asarray(x if isinstance(box, ArrayBox) else box.points("x", x), float).ravel())
    places, bounds = (
        shown(widest, x),
        [np.asarray(band(as_inputs(band, x)), float) for band in bands],
    )
    unbounded = np.any([np.isinf(each).all(axis=0) for each in bounds], axis=0)
    inside = x.clip(box.lower, box.upper) if space_traits(widest.space).has_domain else x
    estimate = np.where(
        unbounded & hatch, np.nan, np.asarray(widest.estimate(as_inputs(widest, inside)), float)
    )
    seen = np.append(bounds[0][np.isfinite(bounds[0])], estimate[~np.isnan(estimate)])
    # An infinite side runs off the frame, and does not set its limits.
    far = 1e3 * (np.abs(seen).max(initial=0) + 1)
    for index, (band, (lower, upper)) in enumerate(zip(bands, bounds, strict=True)):
        alpha = 0.45 if index and is_pointwise(band) else 0.25 + 0.05 * index
        style = {"color": color, "alpha": alpha, "linewidth": 0}
        label, some = f"{level_label(band)} band", np.isfinite(lower) | np.isfinite(upper)
        ax.fill_between(places, lower.clip(-far), upper.clip(max=far), some, label=label, **style)
        alone = some & ~np.roll(some, 1) & ~np.roll(some, -1)
        if alone.any():
            ax.vlines(
                places[alone],
                lower[alone].clip(-far),
                upper[alone].clip(max=far),
                color,
                alpha=0.5,
                linewidth=4,
            )
    jumps = record_of(widest).result.jumps(widest.space)
    gaps = np.searchsorted(x, jumps := jumps[(x[0] < jumps) & (jumps <= x[-1])])
    for jump in shown(widest, jumps):
        ax.axvline(jump, color="0.4", linewidth=0.8, linestyle=":")
    line = np.insert(places, gaps, places[gaps]), np.insert(estimate, gaps, np.nan)
    ax.plot(*line, color=color, linewidth=1.2, label="estimate")
    if np.any([np.isinf(each).any(axis=0) & ~unbounded for each in bounds]):
        _frame(ax, seen)
    if unbounded.any() and hatch:
        style = {"facecolor": "none", "edgecolor": "0.6", "hatch": "//", "linewidth": 0}
        span = ax.get_xaxis_transform()
        ax.fill_between(places, 0, 1, unbounded, transform=span, label="unbounded", **style)
    if box.axis.remark():
        _log_axis(ax, record_of(widest).box)
    if box.dated:
        tools, zone = require("matplotlib.dates", "plot"), zone_of(widest.space)
        locator = tools.AutoDateLocator(tz=zone)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(tools.ConciseDateFormatter(locator, tz=zone))
    return seen


def draw_map(ax: Any, band: Band, show: str, data: bool) -> None:
    points = box_of(band.space).restore(grid.nodes((80, 80))).reshape(81, 81, 2)
    lower, upper = np.asarray(band(points), float)
    fields = {"lower": lower, "upper": upper, "width": upper - lower}
    values = np.asarray(band.estimate(points)) if show == "estimate" else fields[show]
    unbounded = ~np.isfinite(upper)
    first, second = points[..., 0], points[..., 1]
    mesh = ax.pcolormesh(first, second, np.ma.array(values, mask=unbounded), shading="gouraud")
    ax.figure.colorbar(mesh, ax=ax, label=f"{show}, pointwise" if is_pointwise(band) else show)
    if unbounded.any():
        ax.contourf(first, second, unbounded, [0.5, 1.5], colors="none", hatches=["//"])
        ax.set_title("hatched: unbounded", fontsize="small", loc="right", y=-0.14)
    if data:
        inputs, _, weights = record_of(band).rows()
        ax.plot(*inputs[weights > 0][:MOST_MARKERS].T, ".", color="black", markersize=1, alpha=0.4)


def _intervals(ax: Any, places: Floats, bands: list[Band], x: Any, **style: Any) -> Floats:
    """Draw nested intervals at some places. Returns their finite ends."""
    bounds, width = np.array([band(x) for band in bands], float), style.pop("linewidth")
    seen: Floats = bounds[np.isfinite(bounds)]
    far = 1e3 * (np.abs(seen).max(initial=0) + 1)
    for index, (band, ends) in enumerate(zip(bands, bounds.clip(-far, far), strict=True)):
        label = f"{level_label(band)} band"
        ax.vlines(places, *ends, linewidth=width * (1 + index), label=label, **style)
    return seen


def draw_levels(ax: Any, bands: list[Band], color: str, data: bool) -> None:
    """Draw a factor: an interval at each label, over its rows, which are spread sideways."""
    band, box = bands[0], box_of(bands[0].space)
    assert isinstance(box, LabelBox)
    labels, places = np.array(box.levels, object), np.arange(len(box.levels), dtype=float)
    seen = _intervals(ax, places, bands, labels, color=color, linewidth=2.5, zorder=2)
    estimate = np.where(np.isfinite(band(labels)).any(axis=0), band.estimate(labels), np.nan)
    style = {"markersize": 16 if len(labels) < 13 else 5, "markeredgewidth": 1.2}
    ax.plot(places, estimate, "_", color=color, label="estimate", **style)
    if data:
        codes, y, weights = record_of(band).rows()
        beside = np.random.default_rng(0).uniform(-0.25, 0.25, len(y))
        seen = np.append(seen, _scatter(ax, band, codes + beside, y, weights))
    _frame(ax, seen)
    step = 1 + len(labels) // _MOST_LABELS
    names = [printable(label) for label in labels[::step]]
    slanted = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
    crowded = len(names) * max(map(len, names)) > 36
    ax.set_xticks(places[::step], names, parse_math=False, **(slanted if crowded else {}))
    ax.set_xlim(-0.6, len(labels) - 0.4)


def _scatter(ax: Any, band: Band, x: Floats, y: Floats, weights: Floats) -> Floats:
    rows = np.flatnonzero(weights)[:: 1 + len(y) // MOST_MARKERS]
    ax.plot(
        x[rows],
        y[rows],
        ".",
        zorder=0.5,
        label=rows_label(band),
        **marker_style(len(rows)) | {"color": "0.55"},
    )
    return y[rows]


def draw_against_fitted(ax: Any, bands: list[Band], color: str, data: bool) -> None:
    """Draw each row's interval and its y against its fitted value, for inputs of many numbers."""
    x, y, weights = record_of(bands[0]).rows()
    rows = (
        np.flatnonzero(weights)[:: 1 + len(y) // _MOST_INTERVALS]
        if weights.any()
        else slice(_MOST_INTERVALS)
    )
    x = as_inputs(bands[0], x[rows])
    fitted = np.asarray(bands[0].estimate(x), float)
    seen = _intervals(ax, fitted, bands, x, color=color, linewidth=1, alpha=0.4)
    ax.plot(*[np.sort(fitted)] * 2, color=color, linewidth=1.2, label="estimate")
    if data and weights.any():
        seen = np.append(seen, _scatter(ax, bands[0], fitted, y[rows], weights[rows]))
    _frame(ax, seen)
    ax.set_xlabel("fitted value")


def draw(ax: Any, bands: list[Band], x: Any, data: bool, show: str, color: str, yerr: Any) -> None:
    """Draw one band at one or more confidence levels, in the way that suits its inputs."""
    first, box = bands[0], box_of(bands[0].space)
    nested = sorted(bands, key=lambda item: -item.confidence)
    if isinstance(box, LabelBox):
        draw_levels(ax, nested, color, data)
    elif box.dimension == 1:
        draw_curve(ax, nested, x, color)
        if data:
            draw_data(ax, first, yerr)
    elif box.dimension == 2 and not isinstance(box, ArrayBox):
        draw_map(ax, first, show, data)
    else:
        draw_against_fitted(ax, nested, color, data)
