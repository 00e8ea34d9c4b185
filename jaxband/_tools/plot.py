"""Pictures of bands, on matplotlib."""

import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from .._band.band import Band, is_pointwise, record_of, single_record
from .._band.routes import refit
from .._base import checks
from .._base.space import box_of, space_traits
from .._core.extras import require
from .._linear.boxes import LabelBox
from .._linear.traits import LinearSpace
from .._pointwise.route import simultaneous
from . import plot_terms
from .caption import Caption, caption_of
from .diagnose import diagnose
from .plot_bands import LEGEND_COLUMNS, add_legend, draw, draw_groups, level_label, printable

_LONGEST_LINE = 140


def can_draw(band: Band) -> bool:
    """Whether `plot` has a picture for a band of this space."""
    return box_of(band.space).dimension <= 2 or isinstance(space_traits(band.space), LinearSpace)


def figure_size(band: Band) -> tuple[float, float]:
    """The inches that suit the band's picture."""
    return plot_terms.figure_size(band) if record_of(band).result.is_sum else (8, 4.5)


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
    pointwise: bool = False,
) -> Any:
    """Draw the data, the estimate and the band, and return the matplotlib axes.

    Stretches where the band is unbounded are hatched, and one infinite side runs off the frame. A
    lone row that would flatten the picture is marked at its edge. Replicates are thin lines. A
    difference is marked where it is surely not 0. A cycle is drawn folded, outcomes of 0 and 1 as
    their shares, and a band on two axes as a map. A `Factor` is an interval at each label, and
    `Linear` with several numbers as its input is each row's interval against its fitted value.

    An `Additive` model gets a panel for each term, with partial residuals, and an array of axes
    is returned. If all its terms read one column, the whole curve comes first.

    Args:
        band: A band; or a list of those of one data set at different confidence levels; or a dict
            from names to the bands of several groups, each of which gets its own colour.
        ax: The axes to draw on; a new figure by default. For an `Additive` model, one for each
            panel, or a single one whose place the panels take.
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
        pointwise: Whether to draw `band.pointwise()` inside the simultaneous band.
    """
    bands: list[Any] = list(band) if isinstance(band, list | tuple) else [band]
    if isinstance(band, Mapping):
        bands = list(band.values())
    for item in bands or [None]:
        checks.instance("band", item, Band, "the result of fit")
        single_record(item, "plot")
    first, box = bands[0], box_of(bands[0].space)
    if not can_draw(first):
        raise ValueError("plot draws one or two axes: evaluate the band on a slice of this one.")
    if isinstance(band, Mapping) and (
        box.dimension > 1 or isinstance(box, LabelBox) or len(levels) or yerr is not None
    ):
        raise ValueError("Groups are drawn on one axis, without levels and yerr.")
    if show not in ("estimate", "lower", "upper", "width"):
        raise ValueError(f"show must be 'estimate', 'lower', 'upper' or 'width', got {show!r}.")
    if pointwise and box.dimension == 2 and not isinstance(space_traits(first.space), LinearSpace):
        raise ValueError("A map shows one band: plot band.pointwise() beside it instead.")
    own = bands[: len(bands) if isinstance(band, Mapping) else 1]
    inner = [item if is_pointwise(item) else item.pointwise() for item in own if pointwise]
    if pointwise:
        bands[: len(own)] = own = [Band(*simultaneous(record_of(item))) for item in own]
        first = bands[0]
    if caption is True:
        line = caption_of(own, list(map(diagnose, own)))
    else:
        line = Caption(caption or "", False)
    with jax.enable_x64(record_of(first).dtype == np.float64):
        bands += [
            Band(*refit(record_of(first), checks.probability("levels", level))) for level in levels
        ]
    if ax is None:
        pyplot, size = require("matplotlib.pyplot", "plot"), figure_size(first)
        ax = pyplot.subplots(
            figsize=(8, 4.5) if isinstance(band, Mapping) else size, layout="constrained"
        )[1]
    if isinstance(band, Mapping):
        nested = {name: [bands[k], *inner[k : k + 1]] for k, name in enumerate(band)}
        handles = draw_groups(ax, nested, x, data)
        names = [f"{printable(name)}, {level_label(each[0])}" for name, each in nested.items()]
        if pointwise:
            handles.append(ax.fill_between([], [], color="0.3", alpha=0.5, linewidth=0))
            names.append("darker: pointwise")
        add_legend(ax, handles, names)
    elif record_of(first).result.is_sum:
        axes = plot_terms.draw_terms(ax, bands + inner, x, data, show, color, yerr)
        plot_terms.label(axes, bands + inner, xlabel, ylabel, line)
        return axes
    else:
        draw(ax, bands + inner, x, data, show, color, yerr)
        if ax.get_legend_handles_labels()[0]:
            add_legend(ax)
    write_caption(ax, line)
    for setter, text in ((ax.set_xlabel, xlabel), (ax.set_ylabel, ylabel)):
        if text is not None:
            setter(printable(text), parse_math=False, usetex=False)
    return ax


def write_caption(ax: Any, caption: Caption) -> None:
    """Write the caption above the legend. If it warns, the legend's levels become "nominal"."""
    if not caption.text:
        return
    lines = (textwrap.fill(line, _LONGEST_LINE) for line in printable(caption.text).split("\n"))
    caption = caption._replace(text="\n".join(lines))
    inches = ax.figure.get_figwidth() * ax.get_position(original=True).width * 1.1
    longest = max(1, *map(len, caption.text.split("\n")))
    style = {"fontsize": min(9, 150 * inches / longest), "parse_math": False}
    color, legend = "firebrick" if caption.warns else "0.25", ax.get_legend()
    pad = 8 + 16 * (0 if legend is None else math.ceil(len(legend.get_texts()) / LEGEND_COLUMNS))
    ax.set_title(caption.text, loc="left", pad=pad, color=color, usetex=False, **style)
    for text in legend.get_texts() if legend and caption.warns else ():
        text.set_text(re.sub(r"([\d.]+%( pointwise)?( band)?)$", r"nominal \1", text.get_text()))
