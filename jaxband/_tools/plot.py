"""Pictures of bands, on matplotlib."""

from collections.abc import Callable, Mapping, Sequence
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
from .caption import Caption, caption_of, group_label
from .diagnose import diagnose
from .plot_bands import draw, draw_labelled, entries_of
from .plot_layout import finish
from .plot_maps import FIELDS, is_surface
from .plot_options import Options

Nested = list[Band]
"""The bands of one data set at one or more confidence levels."""


def can_draw(band: Band) -> bool:
    """Whether `plot` has a picture for a band of this space."""
    return box_of(band.space).dimension <= 2 or isinstance(space_traits(band.space), LinearSpace)


def new_axes(new_figure: Callable[..., Any], band: Band, show: str = "estimate") -> Any:
    """The axes that suit the band's picture, in a figure of a size that suits it too."""
    if is_surface(band) and show != "width":
        return new_figure(figsize=(10, 4.5), layout="constrained").subplots(1, 2)
    size = plot_terms.figure_size(band) if record_of(band).result.is_sum else (8, 4.5)
    return new_figure(figsize=size, layout="constrained").subplots()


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

    The frame holds every finite bound. An infinite side runs off it, under hatching. A lone row
    that would flatten the picture is marked at its edge. Replicates are thin lines. A difference
    is marked where it is surely not 0. A cycle is drawn folded, and outcomes of 0 and 1 as their
    shares. A `Factor` is an interval at each label, and `Linear` with several numbers as its input
    is each row's interval against its fitted value.

    A band on two axes is drawn as a map, with a map of its width beside it, and the axes of the
    first are returned. If `ax` is a single axes, only the first is drawn.

    An `Additive` model gets a panel for each term, with partial residuals, and an array of axes
    is returned. If all its terms read one column, the whole curve comes first.

    Args:
        band: A band; or a list of those of one data set at different confidence levels; or a dict
            from names to the bands of several groups, each of which gets its own colour.
        ax: The axes to draw on; a new figure by default. For an `Additive` model, one for each
            panel, or a single one whose place the panels take. For a surface, one or two.
        levels: More confidence levels to fit to the band's data, with key 0, and draw nested.
        x: Where to evaluate, with one axis; a fine grid on the domain by default.
        data: Whether to draw the sample.
        show: What the first map shows: `"estimate"`, `"lower"`, `"upper"` or `"width"`.
        xlabel: Drawn as plain text, never as mathematics.
        ylabel: Likewise.
        color: A matplotlib colour.
        yerr: Each row's error bar, with one axis. By default a weighted band gets 1/√weight,
            scaled to the noise that its rows show.
        caption: Text above the picture. By default it says whether the band is a guess, what was
            assumed, and which tests of `diagnose` ran and failed.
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
    if show not in FIELDS:
        raise ValueError(f"show must be 'estimate', 'lower', 'upper' or 'width', got {show!r}.")
    if pointwise and box.dimension == 2 and not isinstance(space_traits(first.space), LinearSpace):
        raise ValueError("A map shows one band: plot band.pointwise() beside it instead.")
    own = bands[: len(bands) if isinstance(band, Mapping) else 1]
    inner = [item if is_pointwise(item) else item.pointwise() for item in own if pointwise]
    if pointwise:
        bands[: len(own)] = own = [Band(*simultaneous(record_of(item))) for item in own]
        first = bands[0]
    words = caption_of(own, list(map(diagnose, own))) if caption is True else Caption(caption or "")
    with jax.enable_x64(record_of(first).dtype == np.float64):
        bands += [
            Band(*refit(record_of(first), checks.probability("levels", level))) for level in levels
        ]
    nested: Nested | dict[str, Nested] = bands + inner
    if isinstance(band, Mapping):
        nested = {name: [bands[k], *inner[k : k + 1]] for k, name in enumerate(band)}
    if ax is None:
        new_figure = require("matplotlib.pyplot", "plot").figure
        if isinstance(band, Mapping):
            ax = new_figure(figsize=(8, 4.5), layout="constrained").subplots()
        else:
            ax = new_axes(new_figure, first, show)
    return compose(ax, nested, words, (xlabel, ylabel), Options(x, data, show, color, yerr))


def compose(
    ax: Any,
    bands: Nested | dict[str, Nested],
    caption: Caption,
    labels: Sequence[str | None],
    options: Options,
) -> Any:
    """Draw bands that are known to suit each other, and their text. Returns what `plot` does."""
    options = options._replace(nominal=caption.warns)
    if not isinstance(bands, dict) and record_of(bands[0]).result.is_sum:
        return plot_terms.draw_terms(ax, bands, options, caption, labels)
    axes = list(np.ravel(ax))
    if not 0 < len(axes) <= (2 if not isinstance(bands, dict) and is_surface(bands[0]) else 1):
        raise ValueError(f"ax must be one axes, or for a surface one or two; got {len(axes)}.")
    if isinstance(bands, dict):
        names = [group_label(name, each[0], caption.warns) for name, each in bands.items()]
        entries = draw_labelled(axes[0], list(bands.values()), names, options)
    else:
        draw(axes[0], bands, options)
        entries = entries_of(axes[0])
        for beside in axes[1:]:
            draw(beside, bands, options._replace(show="width", data=False))
            finish(beside, [], Caption(), labels)
    finish(axes[0], entries, caption, labels)
    return axes[0]
