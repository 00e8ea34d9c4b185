"""Draw a band as separate intervals: at the labels of a factor, or at the rows of a model."""

from typing import Any

import numpy as np

from .._band.band import Band, record_of
from .._base.space import box_of
from .._kernel.features.basis import Floats
from .._linear.boxes import LabelBox
from .caption import band_labels, printable
from .plot_curves import mark_not_zero
from .plot_frame import hold, off_the_frame, unframed
from .plot_options import Options
from .plot_rows import as_inputs, is_difference, observed, scatter

_MOST_LABELS, _MOST_INTERVALS = 30, 2000


def _intervals(
    ax: Any, places: Floats, bands: list[Band], x: Any, options: Options, **style: Any
) -> None:
    """Draw nested intervals at some places, the widest first."""
    bounds, width = np.array([band(x) for band in bands], float), style.pop("linewidth")
    hold(ax, bounds)
    drawn = off_the_frame(ax, bounds, observed(bands[0]))
    with unframed(ax):
        for index, label in enumerate(band_labels(bands, options.nominal)):
            thickness = width * (1 + index)
            ax.vlines(places, *drawn[index], options.color, lw=thickness, label=label, **style)
    if is_difference(bands[0]):
        mark_not_zero(ax, bands[0], places, bounds[0], options.nominal, joined=False)


def draw_levels(ax: Any, bands: list[Band], options: Options) -> None:
    """Draw a factor: an interval at each label, over its rows, which are spread sideways."""
    band, box = bands[0], box_of(bands[0].space)
    assert isinstance(box, LabelBox)
    labels, places = np.array(box.levels, object), np.arange(len(box.levels), dtype=float)
    _intervals(ax, places, bands, labels, options, linewidth=2.5, zorder=2)
    estimate = np.where(np.isfinite(band(labels)).any(axis=0), band.estimate(labels), np.nan)
    style = {"markersize": 16 if len(labels) < 13 else 5, "markeredgewidth": 1.2}
    ax.plot(places, estimate, "_", color=options.color, label="estimate", **style)
    if options.data and not is_difference(band):
        codes, y, weights = record_of(band).rows()
        beside = np.random.default_rng(0).uniform(-0.25, 0.25, len(y))
        scatter(ax, band, (codes + beside)[weights > 0], y[weights > 0], "0.55")
    step = 1 + len(labels) // _MOST_LABELS
    names = [printable(label) for label in labels[::step]]
    slanted = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
    crowded = len(names) * max(map(len, names)) > 36
    ax.set_xticks(places[::step], names, parse_math=False, **(slanted if crowded else {}))
    ax.set_xlim(-0.6, len(labels) - 0.4)


def draw_against_fitted(ax: Any, bands: list[Band], options: Options) -> None:
    """Draw each row's interval and its y against its fitted value, for inputs of many numbers."""
    band = bands[0]
    x, y, weights = record_of(band).rows()
    rows = (
        np.flatnonzero(weights)[:: 1 + len(y) // _MOST_INTERVALS]
        if weights.any()
        else slice(_MOST_INTERVALS)
    )
    x = as_inputs(band, x[rows])
    fitted = np.asarray(band.estimate(x), float)
    _intervals(ax, fitted, bands, x, options, linewidth=1, alpha=0.4)
    ax.plot(*[np.sort(fitted)] * 2, color=options.color, linewidth=1.2, label="estimate")
    if options.data and weights.any() and not is_difference(band):
        scatter(ax, band, fitted, y[rows], "0.55")
    ax.set_xlabel("fitted value")
