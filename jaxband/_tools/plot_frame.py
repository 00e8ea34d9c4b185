"""What the y limits of a picture hold, and how to mark what lies beyond them.

Every finite bound of a band is inside the frame. The limits are left to matplotlib's autoscaling,
so that they also hold whatever else is drawn on the same axes, or on axes that share its y.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._band import outliers
from .._kernel.features.basis import Floats

_MARGIN, _STRIP = 0.07, 0.04  # as shares of the frame's height
_FAR = 1e3


def as_mark(artist: Any) -> None:
    """Note that this artist needs an entry even in a legend that leaves out bands and data."""
    artist.jaxband_mark = True


def is_mark(artist: Any) -> bool:
    """Whether it was given to `as_mark`."""
    return hasattr(artist, "jaxband_mark")


def as_shaded(artist: Any, alpha: float) -> None:
    """Note how opaque this artist looks, with whatever lies under it."""
    artist.jaxband_shade = alpha


def match_shade(swatch: Any, artist: Any) -> None:
    """Make a legend's swatch look as its artist does in the picture."""
    if hasattr(artist, "jaxband_shade"):
        swatch.set_alpha(artist.jaxband_shade)


def hold(ax: Any, values: Any) -> None:
    """Widen the frame to the finite ones of these values."""
    values = np.ravel(values)
    if len(values := values[np.isfinite(values)]):
        ax.update_datalim([(0, values.min()), (0, values.max())], updatex=False)
    ax.set_ymargin(_MARGIN)


@contextlib.contextmanager
def unframed(ax: Any) -> Iterator[None]:
    """What is drawn in this context may run off the frame, and leaves the y limits alone."""
    before = ax.dataLim.intervaly.copy()
    yield
    ax.dataLim.intervaly = before
    ax.set_ymargin(_MARGIN)  # It also tells matplotlib to scale again.


def off_the_frame(ax: Any, bounds: Floats, rows: Floats) -> Floats:
    """Replace infinite bounds by values far beyond the frame, even once it holds these rows' y."""
    values = np.concatenate([ax.dataLim.intervaly, bounds.ravel(), rows])
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
    far = _FAR * (high - low or abs(high) or 1.0)
    return bounds.clip(low - far, high + far)


def hatch_unbounded(ax: Any, places: Any, bounds: Floats, color: Any) -> None:
    """Hatch the edge that an infinite side runs off, and the whole height if both sides do."""
    below, above = np.isinf(bounds)
    style = {"facecolor": "none", "edgecolor": color, "linewidth": 0}
    for label, where, start, end, hatch in (
        ("unbounded", below & above, 0, 1, "//"),
        ("no upper bound", above & ~below, 1 - _STRIP, 1, "//////"),
        ("no lower bound", below & ~above, 0, _STRIP, "\\" * 6),
    ):
        if where.any():
            span = {"transform": ax.get_xaxis_transform(), "hatch": hatch, "label": label}
            with unframed(ax):
                as_mark(ax.fill_between(places, start, end, where, **span, **style))


def in_view(ax: Any, x: Floats, y: Floats) -> np.ndarray:
    """Widen the frame to these rows, but for lone outliers that are far from it. Returns a mask.

    A peak or a wild stretch is not lone, so the frame holds it. Draw the band first.
    """
    order = np.argsort(x, kind="stable")
    hold(ax, y[order[~outliers.spikes(y[order])[0]]])
    low, high = ax.dataLim.intervaly
    room = (high - low) / 4 if len(y) else 0.0
    near: np.ndarray = (low - room <= y) & (y <= high + room)
    hold(ax, y[near])
    return near


def mark_off_the_scale(ax: Any, places: Any, y: Floats, color: str) -> None:
    """Mark rows that are out of view at the frame's edge. The legend says how far they go."""
    low, high = ax.dataLim.intervaly
    style = {"color": color, "markersize": 5, "transform": ax.get_xaxis_transform()}
    for marker, edge, side, furthest in (
        ("^", 0.98, y > high, np.max),
        ("v", 0.02, y < low, np.min),
    ):
        if count := side.sum():
            label = f"{count:,} off the scale, to {furthest(y[side]):,.5g}"
            as_mark(*ax.plot(places[side], np.full(count, edge), marker, label=label, **style))
