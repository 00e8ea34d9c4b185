"""Estimate a band-limited space from the data. This is a heuristic, with no guarantee."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._band.outliers import spikes
from .._base import checks, quantities
from .._base.box import Box, Measured, check_domain, spanning_domain
from .._base.space import as_estimated
from .._kernel.features.basis import Floats
from .._model.additive import first_label
from .._model.bandlimited import BandLimited

_MOST_ROWS = 10_000
_MOST_WAVES = 600
_TREND = 3


def round_up(value: float) -> float:
    """Round up to two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit) * unit:.2g}")


def rounded_range(reach: float, center: float) -> tuple[float, float]:
    """Round an amplitude up to two digits, and a center to the same decimal place."""
    reach = round_up(float(reach))
    return reach, round(float(center), 1 - math.floor(math.log10(reach)))


def _smooth(t: Floats, y: Floats) -> tuple[int, Floats]:
    """Fit a quadratic plus a cosine series whose length an information criterion chooses.

    Returns the number of cosines and the fitted values.
    """
    n = len(y)
    waves = max(0, min(_MOST_WAVES, n // 3, int(0.7 * len(np.unique(t))) - _TREND))
    cosines = np.cos(np.outer(t + 1, np.arange(1, waves + 1)) * math.pi / 2)
    frame = np.linalg.qr(np.column_stack([np.vander(t, _TREND, increasing=True), cosines]))[0]
    z = frame.T @ y
    sizes = np.arange(1, len(z) + 1)
    squares = np.maximum(y @ y - np.cumsum(z * z), 1e-8 * (y @ y) + 1e-300)
    size = int(sizes[np.argmin(n * np.log(squares) + 4 * sizes * n / np.maximum(n - sizes, 1))])
    return max(0, size - _TREND), frame[:, :size] @ z[:size]


def check_one_column(name: str, x: Any) -> None:
    """Refuse a table or labels, for which there is nothing to guess: the user states a model."""
    is_table = isinstance(x, Mapping) or len(getattr(x, "columns", ())) > 1
    if is_table or first_label(checks.concrete("x", x)) is not None:
        raise ValueError(
            f"{name} needs x as one column of numbers or dates. For several columns, or labels, "
            "state an Additive model or a Factor, and check it with diagnose."
        )


def suggest_space(x: Any, y: Any, domain: Any = None) -> BandLimited:
    """Propose a cutoff, amplitude and center from the data. A heuristic.

    The guarantee needs assumptions fixed without looking at y, so it does not cover a band
    fitted to the same data in this space. It does if the space comes from a separate sample.

    Args:
        x: Inputs along one axis; numbers or dates.
        y: The observations.
        domain: By default the range of x.
    """
    check_one_column("suggest_space", x)
    checks.warn_if_misaligned(x=checks.concrete("x", x), y=y)
    domain = spanning_domain(x) if domain is None else check_domain(domain)
    if not (Box.of(domain).timed or Box.of(domain).unit):
        domain = Measured.of(domain, quantities.unit_of(x))
    box = Box.of(domain)
    if box.dimension > 1:
        raise ValueError("suggest_space needs x with one axis: state the space for several.")
    points = np.asarray(box.rows(x))
    y = np.asarray(checks.observations(checks.concrete("y", y), len(points)), float)
    box.check_holds(points)

    rows = np.random.default_rng(0).permutation(len(y))[:_MOST_ROWS]
    rows = rows[np.argsort(points[rows, 0], kind="stable")]
    inputs, middle = points[rows, 0].astype(float), float(np.median(y))
    span = float(np.ptp(inputs)) or 2 * float(box.half[0])
    t, offsets = (
        2 * (inputs - inputs.min()) / span - 1,
        np.where(*spikes(y[rows] - middle), y[rows] - middle),
    )
    # Far outliers are winsorised, or the criterion would add cosines to fit them.
    low, high = np.quantile(offsets, [0.02, 0.98])
    waves, fitted = _smooth(t, offsets.clip(2 * low - high, 2 * high - low))

    # The margins lean toward a larger space: too small a one is wrong, too large only wide.
    reach = max(np.ptp(fitted), np.std(offsets.clip(low, high)), 1e-6 * abs(middle)) or 1.0
    amplitude, center = rounded_range(reach, middle + (fitted.max() + fitted.min()) / 2)
    space = BandLimited(round_up((1.2 * waves + 2) / (2 * span)), amplitude, domain, center)
    return as_estimated(space)
