"""Draw a sum of terms, with a panel for each."""

import math
import textwrap
from typing import Any, NamedTuple

import numpy as np

from .._band.band import Band, is_pointwise
from .._base.space import box_of
from .._linear.terms import levels_of
from .._linear.traits import linear_traits
from .caption import Caption
from .plot_bands import draw, draw_groups, level_label, printable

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


def draw_terms(
    ax: Any, bands: list[Band], x: Any, data: bool, show: str, color: str, yerr: Any
) -> np.ndarray:
    """Draw the panels of one model at one or more confidence levels. Returns their axes."""
    panels, space = _panels(bands[0]), bands[0].space
    if x is not None and box_of(space).dimension > 1:
        raise ValueError("x is for one axis: plot band.term(name) with it.")
    axes = _axes(ax, panels)
    for own, (name, levels) in zip(axes, panels, strict=True):
        if name is None:
            draw(own, bands, x, data, show, color, yerr)
            own.set_title("whole curve", loc="right", fontsize="medium")
            continue
        term, title = space.terms[name], name  # type: ignore[attr-defined]
        if len(levels) > 1:
            groups = {level: [band.term(name, level) for band in bands] for level in levels}
            handles = draw_groups(own, groups, x, data)
            names = [printable(level) for level in levels]
            legend = own.legend(handles, names, fontsize="small", ncols=1 + len(names) // 7)
            legend.set_title(printable(term.by), {"size": "small"})
            for text in (*legend.get_texts(), legend.get_title()):
                text.set_parse_math(False)
        else:
            draw(own, [band.term(name, *levels) for band in bands], x, data, show, color, yerr)
            title = f"{name}, {levels[0]}" if levels else name
        if type(own.xaxis.get_major_locator()).__name__ == "AutoLocator":
            own.locator_params("x", nbins=6, steps=[1, 2, 5, 10])  # Long labels would touch.
        if not own.get_xlabel():
            columns = term.column if isinstance(term.column, tuple) else (term.column,)
            for setter, column in zip((own.set_xlabel, own.set_ylabel), columns, strict=False):
                setter(printable(column), parse_math=False)
        if title != own.get_xlabel():
            own.set_title(printable(title), loc="right", fontsize="medium", parse_math=False)
    if panels[0].name is None:
        axes[0].set_xlabel(axes[1].get_xlabel(), parse_math=False)
    return np.array(axes, object)


def label(
    axes: np.ndarray, bands: list[Band], xlabel: str | None, ylabel: str | None, caption: Caption
) -> None:
    """Label the panels, and write the caption above them all. `xlabel` suits one column only."""
    plain = {"parse_math": False, "usetex": False}
    for ax in axes:
        if xlabel is not None and box_of(bands[0].space).dimension == 1:
            ax.set_xlabel(printable(xlabel), **plain)
        if ylabel is not None and not ax.get_ylabel():
            ax.set_ylabel(printable(ylabel), **plain)
    if caption.text:
        figure, text = axes[0].figure, caption.text
        for pointwise, scope in ((False, "for all panels at once"), (True, "for each x by itself")):
            if levels := [level_label(band) for band in bands if is_pointwise(band) == pointwise]:
                text += (
                    f"\n{'Nominal ' if caption.warns else ''}{', '.join(levels)} bands, {scope}."
                )
        width = int(15 * figure.bbox.width / figure.dpi)
        text = "\n".join(textwrap.fill(line, width) for line in printable(text).split("\n"))
        color = "firebrick" if caption.warns else "0.25"
        figure.suptitle(text, x=0.01, ha="left", fontsize=9, color=color, **plain)
