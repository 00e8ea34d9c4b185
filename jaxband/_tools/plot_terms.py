"""Draw a sum of terms, with a panel for each."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._band.band import Band, is_pointwise
from .._base.space import box_of
from .._linear.terms import levels_of
from .._linear.traits import linear_traits
from .caption import Caption, is_guess, level_label, printable
from .plot_bands import draw, draw_labelled, entries_of, marks_of
from .plot_layout import Entries, finish, make_room, write
from .plot_maps import is_surface
from .plot_options import Options

_PANEL_INCHES = 4.0, 3.2


class _Panel(NamedTuple):
    name: str | None  # of the term, or None for the whole curve
    levels: tuple[Any, ...] = ()


def _panels(band: Band) -> list[_Panel]:
    names = [block.name for block in linear_traits(band.space).blocks() if block.name]
    panels = [_Panel(None)] if box_of(band.space).dimension == 1 and len(names) > 1 else []
    for name in names:
        levels = levels_of(band.space, name)
        if levels and box_of(band.term(name, levels[0]).space).dimension > 1:
            panels += [_Panel(name, (level,)) for level in levels]
        else:
            panels.append(_Panel(name, levels))
    return panels


def _layout(panels: list[_Panel]) -> tuple[int, int, int]:
    """The number of rows for the whole curve, and the rows and columns for the terms."""
    whole = int(panels[0].name is None)
    count = len(panels) - whole
    columns = 2 if count == 4 else min(count, 3)
    return whole, math.ceil(count / columns), columns


def figure_size(band: Band) -> tuple[float, float]:
    """The inches that the panels need."""
    whole, rows, columns = _layout(_panels(band))
    return max(8, _PANEL_INCHES[0] * columns), max(4.5, _PANEL_INCHES[1] * (whole + rows) + 0.8)


def _axes(ax: Any, panels: list[_Panel]) -> list[Any]:
    """The given axes, or new ones in the place of a single one."""
    given = list(np.ravel(ax))
    if len(given) == len(panels):
        return given
    if len(given) != 1 or given[0].get_subplotspec() is None:
        raise ValueError(
            f"This model has {len(panels)} panels, so ax must be that many axes, or one subplot. "
            "To draw one term, plot band.term(name)."
        )
    figure, (whole, rows, columns) = given[0].figure, _layout(panels)
    cells = given[0].get_subplotspec().subgridspec(whole + rows, columns)
    given[0].remove()
    places = [cells[0, :]] if whole else []
    places += [cells[whole * columns + k] for k in range(len(panels) - whole)]
    return [figure.add_subplot(place) for place in places]


def _draw_term(ax: Any, bands: list[Band], name: str, levels: Any, options: Options) -> Entries:
    """Draw one term at each of these levels of its `by`. Returns the entries for its legend."""
    if len(levels) > 1:
        groups = [[band.term(name, level) for band in bands] for level in levels]
        return draw_labelled(ax, groups, list(map(printable, levels)), options)
    terms = [band.term(name, *levels) for band in bands]
    draw(ax, terms, options)
    return entries_of(ax) if is_surface(terms[0]) else marks_of(ax)


def _names(band: Band, panel: _Panel) -> tuple[str, list[str]]:
    """The title of a panel, and the columns along its axes."""
    terms = band.space.terms  # type: ignore[attr-defined]
    term = terms[panel.name] if panel.name else next(iter(terms.values()))
    columns = term.column if isinstance(term.column, tuple) else (term.column,)
    title = panel.name or "whole curve"
    if panel.levels:
        title += f", by {term.by}" if len(panel.levels) > 1 else f", {panel.levels[0]}"
    return title, list(map(str, columns))


def _add_caption(axes: list[Any], bands: list[Band], caption: Caption) -> None:
    """Write the caption above all panels, with the levels that they have no legend for."""
    scopes = ""
    for pointwise, scope in ((False, "for all panels at once"), (True, "for each x by itself")):
        levels = [level_label(b, caption.warns) for b in bands if is_pointwise(b) == pointwise]
        if levels and not is_guess(bands[0]):
            scopes += f"\nThese are {', '.join(levels)} bands, {scope}."
    caption = Caption(
        caption.text + scopes, caption.warns, caption.brief and caption.brief + scopes
    )
    figure = axes[0].figure
    title = figure.suptitle("", x=0.01, ha="left")
    write(title, caption, 0.97 * figure.bbox.width, figure.bbox.height)
    for ax in axes:
        make_room(ax, reserved=figure.bbox.y1 - title.get_window_extent().y0)


def draw_terms(
    ax: Any, bands: list[Band], options: Options, caption: Caption, labels: Sequence[str | None]
) -> np.ndarray:
    """Draw the panels of one model at one or more confidence levels. Returns their axes.

    The label for x suits a model of one column only.
    """
    panels, one_column = _panels(bands[0]), box_of(bands[0].space).dimension == 1
    if options.x is not None and not one_column:
        raise ValueError("x is for one axis: plot band.term(name) with it.")
    axes = _axes(ax, panels)
    for own, panel in zip(axes, panels, strict=True):
        if panel.name is None:
            draw(own, bands, options)
            entries = marks_of(own)
        else:
            entries = _draw_term(own, bands, panel.name, panel.levels, options)
            if type(own.xaxis.get_major_locator()).__name__ == "AutoLocator":
                own.locator_params("x", nbins=6, steps=[1, 2, 5, 10])  # Long labels would touch.
        title, columns = _names(bands[0], panel)
        if own.get_xlabel():  # The rows are drawn against their fitted values.
            columns = [own.get_xlabel()]
        xlabel = labels[0] if one_column and labels[0] is not None else columns[0]
        heading = Caption("" if title == columns[0] else title)
        finish(own, entries, heading, (xlabel, [*columns[1:], labels[1]][0]))
    if caption.text:
        _add_caption(axes, bands, caption)
    return np.array(axes, object)
