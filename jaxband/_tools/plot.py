"""Pictures of bands, on matplotlib."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from .._band.band import Band, record_of, single_record
from .._band.routes import refit
from .._base import checks
from .._base.box import Box
from .._base.printing import percent
from .._base.space import box_of, space_traits, zone_of
from .._core import grid
from .._core.extras import require
from .._kernel.features.basis import Floats
from .caption import Caption, caption_of
from .diagnose import diagnose
from .plot_rows import MOST_MARKERS, draw_rows, shown

_MOST_POINTS, _MOST_CURVES, _COLUMNS = 60_000, 60, 5


def plot(
    band: Band | Sequence[Band] | Mapping[str, Band],
    ax: Any = None,
    *,
    levels: Sequence[float] = (),
    x: Any = None,
    data: bool = True,
    show: str = "estimate",
    xlabel: str | None = None,
    ylabel: str | None = None,
    color: str = "C0",
    yerr: Any = None,
    caption: bool | str = True,
) -> Any:
    """Draw the data, the estimate and the band, and return the matplotlib axes.

    Stretches where the band is unbounded are hatched, and one infinite side runs off the frame. A
    lone row that would flatten the picture is marked at its edge. Replicates are thin lines. A
    difference is marked where it is surely not 0. A cycle is drawn folded, outcomes of 0 and 1 as
    their shares, and a band on two axes as a map.

    Args:
        band: A band; or a list of those of one data set at different confidence levels; or a dict
            from names to the bands of several groups, each of which gets its own colour.
        ax: The axes to draw on; a new figure by default.
        levels: More confidence levels to fit to the band's data, with key 0, and draw nested.
        x: Where to evaluate, with one axis; a fine grid on the domain by default.
        data: Whether to draw the sample.
        show: What a map shows: `"estimate"`, `"lower"`, `"upper"` or `"width"`.
        xlabel: Drawn as plain text, never as mathematics.
        ylabel: Likewise.
        color: A matplotlib colour.
        yerr: Each row's error bar, with one axis. By default a weighted band gets 1/√weight,
            scaled to the noise that its rows show.
        caption: Text above the picture. By default it says what was assumed, whether that was
            estimated, and which tests of `diagnose` failed.
    """
    bands: list[Any] = list(band) if isinstance(band, list | tuple) else [band]
    if isinstance(band, Mapping):
        bands = list(band.values())
    for item in bands or [None]:
        checks.instance("band", item, Band, "the result of fit")
        single_record(item, "plot")
    first, box = bands[0], box_of(bands[0].space)
    if box.dimension > 2:
        raise ValueError("plot draws one or two axes: evaluate the band on a slice of this one.")
    if isinstance(band, Mapping) and (box.dimension > 1 or len(levels) or yerr is not None):
        raise ValueError("Groups are drawn on one axis, without levels and yerr.")
    if show not in ("estimate", "lower", "upper", "width"):
        raise ValueError(f"show must be 'estimate', 'lower', 'upper' or 'width', got {show!r}.")
    if caption is True:
        own = bands if isinstance(band, Mapping) else bands[:1]
        line = caption_of(own, list(map(diagnose, own)))
    else:
        line = Caption(caption or "", False)
    with jax.enable_x64(record_of(first).dtype == np.float64):
        bands += [
            Band(*refit(record_of(first), checks.probability("levels", level))) for level in levels
        ]
    if ax is None:
        ax = require("matplotlib.pyplot", "plot").subplots(figsize=(8, 4.5), layout="constrained")[
            1
        ]
    if isinstance(band, Mapping):
        _draw_groups(ax, band, x, data)
    elif box.dimension == 1:
        _draw_curve(ax, sorted(bands, key=lambda item: -item.confidence), x, color)
        if data:
            _draw_data(ax, first, yerr)
        _legend(ax)
    else:
        _draw_map(ax, first, show, data)
    write_caption(ax, line)
    for setter, text in ((ax.set_xlabel, xlabel), (ax.set_ylabel, ylabel)):
        if text is not None:
            setter(printable(text), parse_math=False, usetex=False)
    return ax


def printable(text: Any) -> str:
    """Replace the characters that XML forbids and no font draws by spaces."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in str(text))


def write_caption(ax: Any, caption: Caption) -> None:
    """Write the caption above the legend. If it warns, the legend's levels become "nominal"."""
    if not caption.text:
        return
    inches = ax.figure.get_figwidth() * ax.get_position(original=True).width * 1.1
    style = {
        "fontsize": min(9, 150 * inches / max(map(len, caption.text.split("\n")))),
        "parse_math": False,
    }
    color, legend = "firebrick" if caption.warns else "0.25", ax.get_legend()
    pad = 8 + 16 * (0 if legend is None else math.ceil(len(legend.get_texts()) / _COLUMNS))
    ax.set_title(printable(caption.text), loc="left", pad=pad, color=color, usetex=False, **style)
    for text in legend.get_texts() if legend and caption.warns else ():
        text.set_text(re.sub(r"([\d.]+%( band)?)$", r"nominal \1", text.get_text()))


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


def _legend(ax: Any, *entries: Any) -> None:
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": _COLUMNS}
    for text in ax.legend(*entries, frameon=False, fontsize="small", **place).get_texts():
        text.set_parse_math(False)


def _draw_groups(ax: Any, bands: Mapping[str, Band], x: Any, data: bool) -> None:
    """Draw each band in its own colour. With one or two bands, also draw their data faintly."""
    handles, names, seen = [], [], []
    for index, (name, band) in enumerate(bands.items()):
        color, first = f"C{index}", len(ax.collections)
        seen.append(_draw_curve(ax, [band], x, color, hatch=False))
        handles.append((ax.collections[first], ax.lines[-1]))
        if len(bands) > 2:  # Many fills would mix, and hide each other's edges.
            handles[-1][0].set(
                alpha=None, facecolor=(color, 0.1), edgecolor=(color, 0.6), linewidth=0.6
            )
        names.append(f"{printable(name)}, {percent(band.confidence)}")
        data = data and len(bands) <= 2
        if data and (curves := record_of(band).result.curves(band.space)) is not None:
            _draw_replicates(ax, band, curves, color, _MOST_CURVES // len(bands))
        elif data:
            inputs, y, weights = record_of(band).rows()
            rows = np.flatnonzero(weights)[:: 1 + len(y) * len(bands) // MOST_MARKERS]
            ax.plot(shown(band, inputs[rows]), y[rows], ".", color=color, markersize=3, alpha=0.4)
            seen.append(y[rows])
    _frame(ax, np.concatenate(seen))
    _legend(ax, handles, names)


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


def _draw_data(ax: Any, band: Band, yerr: Any) -> None:
    record = record_of(band)
    if (curves := record.result.curves(band.space)) is not None:
        count = len(curves[1])
        label = f"{_MOST_CURVES} of {count}" if count > _MOST_CURVES else str(count)
        _draw_replicates(ax, band, curves, "0.3", _MOST_CURVES)[0].set_label(f"{label} replicates")
    elif len(record.rows()[1]):
        draw_rows(ax, band, yerr)
    else:  # A difference has no data of its own.
        ax.axhline(0, color="0.3", linewidth=0.8, linestyle="--")
        if sure := band.above(0) + band.below(0):
            ends = shown(band, record.box.points("x", np.array(sure))[..., 0]).T
            ax.hlines([0] * len(sure), *ends, "C3", linewidth=3, label="surely not 0")


def _draw_curve(ax: Any, bands: list[Band], x: Any, color: str, hatch: bool = True) -> Floats:
    """Draw nested bands, the widest first. Returns the finite values that were drawn."""
    widest, box = bands[0], box_of(bands[0].space)
    if x is None:
        record = record_of(widest)
        x = record.box.restore(
            grid.nodes((min(max(600, int(12 * record.detail[0])), _MOST_POINTS),))
        )
        # The band may be narrower at its breaks than beside them.
        breaks = record.breaks
        breaks = breaks[(x[0] <= breaks) & (breaks <= x[-1])]
        x = np.union1d(x, breaks[:: 1 + len(breaks) // _MOST_POINTS])
    x = np.sort(np.asarray(box.points("x", x), float).ravel())
    places, bounds = shown(widest, x), [np.asarray(band(x), float) for band in bands]
    unbounded = np.any([np.isinf(each).all(axis=0) for each in bounds], axis=0)
    inside = x.clip(box.lower, box.upper) if space_traits(widest.space).has_domain else x
    estimate = np.where(unbounded & hatch, np.nan, np.asarray(widest.estimate(inside), float))
    seen = np.append(bounds[0][np.isfinite(bounds[0])], estimate[~np.isnan(estimate)])
    # An infinite side runs off the frame, and does not set its limits.
    far = 1e3 * (np.abs(seen).max(initial=0) + 1)
    for index, (band, (lower, upper)) in enumerate(zip(bands, bounds, strict=True)):
        style = {"color": color, "alpha": 0.25 + 0.05 * index, "linewidth": 0}
        label, some = f"{percent(band.confidence)} band", np.isfinite(lower) | np.isfinite(upper)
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
    ax.plot(places, estimate, color=color, linewidth=1.2, label="estimate")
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


def _draw_map(ax: Any, band: Band, show: str, data: bool) -> None:
    points = box_of(band.space).restore(grid.nodes((80, 80))).reshape(81, 81, 2)
    lower, upper = np.asarray(band(points), float)
    fields = {"lower": lower, "upper": upper, "width": upper - lower}
    values = np.asarray(band.estimate(points)) if show == "estimate" else fields[show]
    unbounded = ~np.isfinite(upper)
    first, second = points[..., 0], points[..., 1]
    mesh = ax.pcolormesh(first, second, np.ma.array(values, mask=unbounded), shading="gouraud")
    ax.figure.colorbar(mesh, ax=ax, label=show)
    if unbounded.any():
        ax.contourf(first, second, unbounded, [0.5, 1.5], colors="none", hatches=["//"])
        ax.set_title("hatched: unbounded", fontsize="small", loc="right", y=-0.14)
    if data:
        inputs, _, weights = record_of(band).rows()
        ax.plot(*inputs[weights > 0][:MOST_MARKERS].T, ".", color="black", markersize=1, alpha=0.4)
