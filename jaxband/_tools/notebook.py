"""What a notebook shows for a band."""

import base64
import html
import importlib.util
import io

import numpy as np

from .._band.band import Band, record_of
from .._core.extras import require
from .._core.tree import is_traced
from .plot import can_draw, new_axes, plot


def as_html(band: Band) -> str | None:
    """The band's summary, with its picture if one can be drawn. None for a batch of bands."""
    if is_traced(band) or record_of(band).result.status.shape:
        return None
    text = f"<pre>{html.escape(band.summary())}</pre>"
    if not band.ok or not can_draw(band) or not importlib.util.find_spec("matplotlib"):
        return text
    axes = plot(band, new_axes(require("matplotlib.figure", "plot").Figure, band))
    np.ravel(axes)[0].figure.savefig(picture := io.BytesIO(), format="png", dpi=100)
    encoded = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="The band and its data" src="data:image/png;base64,{encoded}">{text}'
