"""Draw a band, or the bands of several groups, on one axes in the way that suits their inputs."""

from collections.abc import Sequence
from typing import Any

from .._band.band import Band, is_pointwise
from .._base.space import box_of
from .._linear.boxes import LabelBox
from .plot_curves import draw_curve, draw_groups
from .plot_frame import is_mark
from .plot_intervals import draw_against_fitted, draw_levels
from .plot_layout import Entries
from .plot_maps import draw_map, is_surface
from .plot_options import Options


def _widest_first(bands: list[Band]) -> list[Band]:
    return sorted(bands, key=lambda band: -band.confidence)


def entries_of(ax: Any) -> Entries:
    """Everything on the axes that has a label."""
    return list(zip(*ax.get_legend_handles_labels(), strict=True))


def marks_of(ax: Any) -> Entries:
    """The entries for what is not plain to see: hatching, outliers and significant places."""
    marks = {label: handle for handle, label in entries_of(ax) if is_mark(handle)}
    return [(handle, label) for label, handle in marks.items()]


def draw(ax: Any, bands: list[Band], options: Options) -> None:
    """Draw one band at one or more confidence levels."""
    box = box_of(bands[0].space)
    if isinstance(box, LabelBox):
        draw_levels(ax, _widest_first(bands), options)
    elif box.dimension == 1:
        draw_curve(ax, _widest_first(bands), options)
    elif is_surface(bands[0]):
        draw_map(ax, bands[0], options)
    else:
        draw_against_fitted(ax, _widest_first(bands), options)


def draw_labelled(
    ax: Any, groups: Sequence[list[Band]], labels: Sequence[str], options: Options
) -> Entries:
    """Draw the nested bands of several groups. Returns the entries for their legend."""
    handles = draw_groups(ax, list(map(_widest_first, groups)), options)
    entries = list(zip(handles, labels, strict=True))
    if any(is_pointwise(band) for bands in groups for band in bands[1:]):
        patch = ax.fill_between([], [], color="0.3", alpha=0.5, linewidth=0)
        entries.append((patch, "darker: pointwise"))
    return entries + marks_of(ax)
