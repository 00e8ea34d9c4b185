"""Draw the band of a surface as a map."""

from typing import Any

import numpy as np

from .._band.band import Band, is_pointwise, record_of
from .._base import printing
from .._base.space import box_of
from .._core import grid
from .._core.extras import require
from .._linear.boxes import ArrayBox
from .caption import band_labels, not_zero_label
from .plot_options import Options
from .plot_rows import MOST_MARKERS, is_difference

FIELDS = {"estimate": "estimate", "lower": "lower bound", "upper": "upper bound", "width": "width"}
"""What a map can show, and what its colour bar calls that."""
_CELLS = 80


def is_surface(band: Band) -> bool:
    """Whether its picture is a map."""
    box, is_sum = box_of(band.space), record_of(band).result.is_sum
    return box.dimension == 2 and not isinstance(box, ArrayBox) and not is_sum


def _add_to_legend(ax: Any, label: str, **style: Any) -> None:
    patches = require("matplotlib.patches", "plot")
    ax.add_artist(patches.Rectangle((np.nan, np.nan), 0, 0, label=label, **style))


def draw_map(ax: Any, band: Band, options: Options) -> None:
    """Draw one field of the band. Whichever it is, the legend gives the range of the width."""
    points = box_of(band.space).restore(grid.nodes((_CELLS,) * 2)).reshape(_CELLS + 1, -1, 2)
    first, second = points[..., 0], points[..., 1]
    lower, upper = np.asarray(band(points), float)
    fields = {"lower": lower, "upper": upper, "width": upper - lower}
    values = (
        np.asarray(band.estimate(points)) if options.show == "estimate" else fields[options.show]
    )
    unbounded, [label] = ~np.isfinite(fields["width"]), band_labels([band], options.nominal)
    style = {"shading": "gouraud", "cmap": "YlOrRd" if options.show == "width" else None}
    mesh = ax.pcolormesh(first, second, np.ma.array(values, mask=unbounded), **style)
    ax.figure.colorbar(mesh, ax=ax, label=FIELDS[options.show])
    if len(widths := fields["width"][~unbounded]):
        label += ": width {} to {}".format(*printing.bounds(widths.min(), widths.max()))
    _add_to_legend(ax, label, fill=False, linewidth=0)
    if unbounded.any():
        ax.contourf(first, second, unbounded, [0.5, 1.5], colors="none", hatches=["//"])
        _add_to_legend(ax, "unbounded", fill=False, hatch="//", linewidth=0)
    if is_difference(band):
        if (sure := (lower > 0) | (upper < 0)).any() and not is_pointwise(band):
            label = not_zero_label(band, options.nominal)
            ax.plot(first[sure], second[sure], ".", color="black", markersize=1.5, label=label)
    elif options.data:
        inputs, _, weights = record_of(band).rows()
        rows = inputs[weights > 0][:MOST_MARKERS].T
        ax.plot(*rows, ".", color="black", markersize=1, alpha=0.4, label="inputs")
