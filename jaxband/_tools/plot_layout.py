"""Fit the legend, the caption and the labels to the room that a panel has.

Text is wrapped and never shrunk. All lengths are in pixels.
"""

import textwrap
from collections.abc import Sequence
from typing import Any

from .._core.extras import require
from .caption import Caption, printable
from .plot_frame import match_shade

Entries = list[tuple[Any, str]]
"""The handles and labels of a legend."""

PLAIN = {"parse_math": False, "usetex": False}
_MOST_COLUMNS, _SHORTEST_LINE = 6, 12
_SLACK = 12  # points
_CAPTION_SHARE = 0.25
"""The brief caption replaces one that would take more than this share of its panel's height."""
_LEGEND_SHARE, _SELF_EVIDENT = 0.12, ("estimate", "data")
"""A legend that would take more than this share leaves out these entries."""


def _points(ax: Any, count: float) -> float:
    return float(count * ax.figure.dpi / 72)


def _is_managed(ax: Any) -> bool:
    """Whether a layout engine will place the axes when the figure is drawn."""
    engine = ax.figure.figure.get_layout_engine()
    active = engine is not None and type(engine).__name__ != "PlaceHolderLayoutEngine"
    return active and ax.get_subplotspec() is not None


def _cell(ax: Any) -> tuple[float, float]:
    """About the width and height that the axes have, with their ticks and labels."""
    figure, box = ax.figure, ax.get_position(original=True)
    if _is_managed(ax):  # Their present place may date from before other panels were drawn.
        box = ax.get_subplotspec().get_position(figure)
    margins = figure.subplotpars
    return (
        figure.bbox.width * min(1, box.width / (margins.right - margins.left)),
        figure.bbox.height * min(1, box.height / (margins.top - margins.bottom)),
    )


def _width(ax: Any) -> float:
    """The room for a line of text that starts at the left edge of the axes."""
    ticks, cell, slack = ax.yaxis.get_tightbbox(), _cell(ax)[0], _points(ax, _SLACK)
    width = cell - (max(0, ax.bbox.x0 - ticks.x0) if ticks else 0) - slack
    if not _is_managed(ax):
        return float(min(width, ax.bbox.width))
    has_neighbours = cell < 0.99 * ax.figure.bbox.width  # Their labels will take some of the room.
    return float(min(width, ax.bbox.width - slack) if has_neighbours else width)


def wrap(artist: Any, text: str, room: float) -> None:
    """Set the artist's text, in lines that are no longer than `room`."""
    lines = printable(text).split("\n")
    columns = max(map(len, lines))
    artist.set_text("\n".join(lines))
    while columns > _SHORTEST_LINE:
        box = artist.get_window_extent()
        if (length := box.height if artist.get_rotation() == 90 else box.width) <= room:
            return
        columns = max(_SHORTEST_LINE, min(columns - 1, int(columns * room / length)))
        artist.set_text("\n".join(textwrap.fill(line, columns) for line in lines))


def _add_legend(ax: Any, entries: Entries, width: float) -> float:
    """Put a legend above the axes, in as many columns as fit. Returns the height that it takes."""
    ax.yaxis.get_tightbbox()  # This sets a factor such as 1e6, which the legend must clear.
    lift = 12 if ax.yaxis.get_offset_text().get_text() else 0
    transforms = require("matplotlib.transforms", "plot")
    style = {
        "loc": "lower left",
        "bbox_to_anchor": (0, 1),
        "bbox_transform": transforms.offset_copy(ax.transAxes, ax.figure, y=lift, units="points"),
        "frameon": False,
        "fontsize": "small",
        "borderaxespad": 0,
        "handlelength": 1.5,
        "handletextpad": 0.5,
        "columnspacing": 1.2,
        "labelspacing": 0.3,
    }
    handles, labels = zip(*entries, strict=True)
    for columns in range(min(len(entries), _MOST_COLUMNS), 0, -1):
        legend = ax.legend(handles, labels, ncols=columns, **style)
        for text in legend.get_texts():
            text.set(**PLAIN)
            wrap(text, text.get_text(), width - 3 * _points(ax, text.get_fontsize()))
        if legend.get_window_extent().width <= width:
            break
    for swatch, handle in zip(legend.legend_handles, handles, strict=True):
        match_shade(swatch, handle)
    return float(legend.get_window_extent().y1 - ax.bbox.y1)


def write(artist: Any, caption: Caption, width: float, height: float) -> None:
    """Write a caption into a title, for a picture of this size."""
    artist.set(fontsize="small", color="firebrick" if caption.warns else "0.25", **PLAIN)
    wrap(artist, caption.text, width)
    if caption.brief and artist.get_window_extent().height > _CAPTION_SHARE * height:
        wrap(artist, caption.brief, width)


def _add_header(ax: Any, entries: Entries, caption: Caption) -> tuple[float, float]:
    """Put the legend above the axes, and the caption above that.

    Returns the width of the caption, and the height of both.
    """
    width, room = 0.0, _width(ax)
    height = _add_legend(ax, entries, min(room, ax.bbox.width)) if entries else 0.0
    needed = [entry for entry in entries if entry[1] not in _SELF_EVIDENT]
    if needed and height > _LEGEND_SHARE * _cell(ax)[1]:
        height = _add_legend(ax, needed, min(room, ax.bbox.width))
    if caption.text:
        pad = height / _points(ax, 1) if entries else 4
        title = ax.set_title("", loc="left", pad=pad, va="bottom")
        write(title, caption, room, _cell(ax)[1])
        box = title.get_window_extent()
        width, height = box.width, _points(ax, pad) + box.height
    return width, height


def _reserve(ax: Any, width: float) -> None:
    """Keep this width free for the caption. Layout engines ignore a title's, but see a patch's."""
    corner = require("matplotlib.transforms", "plot").ScaledTranslation(0, 1, ax.transAxes)
    style = {"transform": ax.figure.dpi_scale_trans + corner, "fill": False, "linewidth": 0}
    patch = require("matplotlib.patches", "plot").Rectangle
    ax.add_artist(patch((0, 0), width / ax.figure.dpi, 0.01, clip_on=False, **style))


def _limits(place: Any, figure: Any, reserved: float) -> tuple[float, float, float]:
    """How far left, down and up the text of a subplot may reach.

    The gap between two subplots belongs to the labels of the upper one, or of the right one.
    """
    own, margins = place.get_position(figure), figure.subplotpars
    box = own.transformed(figure.transSubfigure)
    wall, floor, ceiling = figure.bbox.x0, figure.bbox.y0, figure.bbox.y1 - reserved
    if own.x0 > margins.left + 1e-6:
        wall = box.x0 - margins.wspace * box.width / len(place.colspan)
    if own.y0 > margins.bottom + 1e-6:
        floor = box.y0 - margins.hspace * box.height / len(place.rowspan)
    return wall, floor, box.y1 if own.y1 < margins.top - 1e-6 else ceiling


def make_room(ax: Any, reserved: float = 0.0) -> None:
    """Shrink a subplot that no layout engine will move, until its text has its own room.

    `reserved` is the height at the top of the figure that a caption takes. The figure's own layout
    is left as the user made it, so `tight_layout` and `subplots_adjust` still work afterwards.
    """
    if _is_managed(ax) or (place := ax.get_subplotspec()) is None:
        return
    figure, gap = ax.figure, _points(ax, 3)
    text = ax.get_tightbbox()
    box = ax.get_position(original=True).transformed(figure.transSubfigure)
    wall, floor, ceiling = _limits(place, figure, reserved)
    left, bottom = box.x0 + max(0, wall + gap - text.x0), box.y0 + max(0, floor + gap - text.y0)
    top = box.y1 - max(0, text.y1 - ceiling + gap)
    if left < box.x1 and bottom < top:
        box = box.from_extents(left, bottom, box.x1, top)
        ax.set_position(box.transformed(figure.transSubfigure.inverted()))
        ax.set_in_layout(True)


def finish(ax: Any, entries: Entries, caption: Caption, labels: Sequence[str | None]) -> None:
    """Give the axes their labels, legend and caption."""
    xlabel, ylabel = labels
    for setter, text in ((ax.set_xlabel, xlabel), (ax.set_ylabel, ylabel)):
        if text is not None:
            setter(printable(text), **PLAIN)
    for _ in range(2):  # The header shortens the y label's lines, and more lines narrow the header.
        (width, header), before = _add_header(ax, entries, caption), ax.get_ylabel()
        if xlabel is not None:
            wrap(ax.xaxis.label, xlabel, _width(ax))
        if ylabel is not None:
            wrap(ax.yaxis.label, ylabel, _cell(ax)[1] - header - _points(ax, _SLACK))
        if ax.get_ylabel() == before:
            break
    if width:  # Whatever juts out of the axes at first would keep the engine from widening them.
        _reserve(ax, min(width + _points(ax, _SLACK), ax.bbox.width))
    make_room(ax)
