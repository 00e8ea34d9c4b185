"""Pictures of bands, on matplotlib."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from .._band import outliers
from .._band.band import Band, record_of, single_record
from .._band.routes import refit
from .._core import grid
from .._core.extras import require
from .._model import checks, dates
from .._model.noise import noise_traits
from .._model.space import box_of, space_traits, zone_of

_MOST_MARKERS = 20_000
_MOST_POINTS, _MOST_SITES = 60_000, 300


def plot(
    band: Band | Sequence[Band],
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
) -> Any:
    """Draw the data, the estimate and the band, and return the matplotlib axes.

    Stretches where the band is unbounded are hatched, and one infinite side runs off the frame.
    A lone row that would flatten the picture
    is marked at its edge. A band on two axes is drawn as a map.

    Args:
        band: A band, or several of one data set at different confidence levels.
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
    """
    bands: list[Any] = list(band) if isinstance(band, list | tuple) else [band]
    for item in bands or [None]:
        checks.instance("band", item, Band, "the result of fit")
        single_record(item, "plot")
    first, box = bands[0], box_of(bands[0].space)
    if box.dimension > 2:
        raise ValueError("plot draws one or two axes: evaluate the band on a slice of this one.")
    if show not in ("estimate", "lower", "upper", "width"):
        raise ValueError(f"show must be 'estimate', 'lower', 'upper' or 'width', got {show!r}.")
    with jax.enable_x64(record_of(first).dtype == np.float64):
        bands += [
            Band(*refit(record_of(first), checks.probability("levels", level))) for level in levels
        ]
    if ax is None:
        ax = require("matplotlib.pyplot", "plot").subplots(figsize=(8, 4.5), layout="constrained")[
            1
        ]
    if box.dimension == 1:
        _draw_curve(ax, sorted(bands, key=lambda item: -item.confidence), x, color)
        if data:
            _draw_rows(ax, first, yerr)
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=6, frameon=False, fontsize="small")
    else:
        _draw_map(ax, first, show, data)
    for setter, text in ((ax.set_xlabel, xlabel), (ax.set_ylabel, ylabel)):
        if text is not None:
            setter(printable(text), parse_math=False, usetex=False)
    return ax


def printable(text: Any) -> str:
    """A label without the characters that XML forbids and no font draws."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in str(text))


def _shown(band: Band, x: Any) -> Any:
    return dates.from_seconds(x) if box_of(band.space).dated else x


def _draw_curve(ax: Any, bands: list[Band], x: Any, color: str) -> None:
    widest, box = bands[0], box_of(bands[0].space)
    if x is None:
        record = record_of(widest)
        x = record.box.restore(
            grid.nodes((min(max(600, int(12 * record.detail[0])), _MOST_POINTS),))
        )
        if (
            record.result.edges is not None
        ):  # The band may be narrower at its knots than beside them.
            sites = np.unique(record.rows()[0][record.rows()[2] > 0])
            x = np.append(x, sites if len(sites) <= _MOST_SITES else [])
    x = np.sort(np.asarray(box.points("x", x), float).ravel())
    shown, bounds = _shown(widest, x), [np.asarray(band(x), float) for band in bands]
    unbounded = np.any([np.isinf(each).all(axis=0) for each in bounds], axis=0)
    inside = x.clip(box.lower, box.upper) if space_traits(widest.space).has_domain else x
    estimate = np.where(unbounded, np.nan, np.asarray(widest.estimate(inside), float))
    seen = np.append(bounds[0][np.isfinite(bounds[0])], estimate[~unbounded])
    # An infinite side runs off the frame, and does not set its limits.
    far = 1e3 * (np.abs(seen).max(initial=0) + 1)
    for index, (band, (lower, upper)) in enumerate(zip(bands, bounds, strict=True)):
        style = {"color": color, "alpha": 0.25 + 0.05 * index, "linewidth": 0}
        label, some = f"{100 * band.confidence:.6g}% band", np.isfinite(lower) | np.isfinite(upper)
        ax.fill_between(shown, lower.clip(-far), upper.clip(max=far), some, label=label, **style)
        alone = some & ~np.roll(some, 1) & ~np.roll(some, -1)
        if alone.any():
            ax.vlines(
                shown[alone],
                lower[alone].clip(-far),
                upper[alone].clip(max=far),
                color,
                alpha=0.5,
                linewidth=4,
            )
    ax.plot(shown, estimate, color=color, linewidth=1.2, label="estimate")
    if np.any([np.isinf(each).any(axis=0) & ~unbounded for each in bounds]):
        low, high = np.quantile(seen, [0.01, 0.99])
        ax.set_ylim(low - 0.1 * (high - low) - 1e-12, high + 0.1 * (high - low) + 1e-12)
    if unbounded.any():
        style = {"facecolor": "none", "edgecolor": "0.6", "hatch": "//", "linewidth": 0}
        span = ax.get_xaxis_transform()
        ax.fill_between(shown, 0, 1, unbounded, transform=span, label="unbounded", **style)
    if box.dated:
        tools, zone = require("matplotlib.dates", "plot"), zone_of(widest.space)
        locator = tools.AutoDateLocator(tz=zone)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(tools.ConciseDateFormatter(locator, tz=zone))


def _draw_rows(ax: Any, band: Band, yerr: Any) -> None:
    x, y, weights = record_of(band).rows()
    if yerr is not None:
        yerr = np.asarray(checks.vector("yerr", yerr), float)
        if len(yerr) != len(y):
            raise ValueError(f"yerr has {len(yerr)} values for {len(y)} rows: give one for each.")
    elif noise_traits(band.noise).sizes is None and len(np.unique(weights[weights > 0])) > 1:
        yerr = outliers.noise_size(x, y, weights) / np.sqrt(np.where(weights > 0, weights, np.inf))
    if not len(rows := np.flatnonzero(weights)):
        return
    order = rows[np.argsort(x[rows], kind="stable")]
    usual = y[order[~outliers.spikes(y[order])[0]]]
    if not len(usual):
        return
    # The view holds the usual rows and most of the band, and other rows only if they are near.
    bounds = np.asarray(band(np.linspace(x[rows].min(), x[rows].max(), 201)), float)
    bounds = bounds[np.isfinite(bounds)]
    held = np.append(usual, np.quantile(bounds, [0.02, 0.98]) if len(bounds) else [])
    low, high = held.min(), held.max()
    near = np.abs(y[rows] - (low + high) / 2) <= 0.75 * (high - low)
    low, high = y[rows[near]].min(initial=low), y[rows[near]].max(initial=high)

    shown = rows[near][:: 1 + len(rows) // _MOST_MARKERS]
    style = {"color": "0.3", "markersize": 3 if len(shown) < 1000 else 1.5, "alpha": 0.6}
    ax.plot(_shown(band, x[shown]), y[shown], ".", zorder=0.5, label="data", **style)
    if yerr is not None:
        bars = {"fmt": "none", "ecolor": "0.6", "elinewidth": 0.6, "zorder": 0.4}
        ax.errorbar(_shown(band, x[shown]), y[shown], yerr[shown], **bars)
    off, label = rows[~near], f"{np.sum(~near):,} off the scale"
    for marker, edge, side in (("^", 0.985, y[off] > high), ("v", 0.015, y[off] < low)):
        if side.any():
            marks = {"color": "C3", "markersize": 5, "transform": ax.get_xaxis_transform()}
            ax.plot(
                _shown(band, x[off[side]]), np.full(side.sum(), edge), marker, label=label, **marks
            )
            label = "_nolegend_"
    if high > low:
        ax.set_ylim(low - 0.07 * (high - low), high + 0.07 * (high - low))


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
        ax.set_title("hatched: unbounded", fontsize="small")
    if data:
        inputs, _, weights = record_of(band).rows()
        ax.plot(*inputs[weights > 0][:_MOST_MARKERS].T, ".", color="black", markersize=1, alpha=0.4)
