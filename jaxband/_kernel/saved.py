"""The parts of the saved format that several routes use: features and confidence sets.

Letters name the sizes of arrays: n rows, d axes, r features, g nodes and s pivots; e is the rows of
a confidence set's matrix, and k those of an `EllipsoidInBall`. Each route adds its own.
"""

import math
from typing import Any

import jax
import numpy as np

from .._core.ellipsoid_in_ball import EllipsoidInBall
from .._core.fields import (
    NUMBER,
    Context,
    Part,
    Refusal,
    array,
    expect,
    listed,
    of_type,
    one_of,
    optional,
    part,
    within,
)
from .features.base import Energy
from .features.kernels import OwnKernelFeatures, StationaryFeatures
from .features.spectral import SpectralFeatures
from .features.survey import has_sound_slopes, inner_ends
from .sets.confidence_set import ConfidenceSet, MeanBound
from .traits import ball_of


def _spectral(context: Context, **fields: Any) -> SpectralFeatures:
    features, sizes = SpectralFeatures(**fields), context.sizes
    functions, terms = np.array([series.shape for series in features.coefficients]).T
    expect(np.all(terms > 1) and np.all(functions > features.indices.T), "a whole basis")
    expect(sizes["d"] > 1 or functions[0] == sizes["r"], "one series for each feature")
    expect(ball_of(context.space).own_kernel is None, "the space's features")
    return features


def _stationary(context: Context, nu: float | None, **fields: Any) -> StationaryFeatures:
    expect(ball_of(context.space).own_kernel is None, "the space's features")
    return StationaryFeatures(nu=nu or math.inf, **fields)


def _own_kernel(context: Context, **fields: Any) -> OwnKernelFeatures:
    """Rebuild the features of a user's kernel, and check that the kernel given matches them."""
    ball = ball_of(context.space)
    if (kernel := ball.own_kernel) is None:
        raise ValueError("expected the space's features")
    ends = ball.box.straight.lower, ball.box.straight.upper
    sound = fields["lipschitz"] is None or has_sound_slopes(kernel, *ends)
    inner = inner_ends(*ends, context.dtype)
    features = OwnKernelFeatures(kernel=kernel, ends=inner, sound_slopes=sound, **fields)
    with jax.enable_x64(context.dtype == np.float64):
        if not features.matches_kernel():
            raise Refusal("kernel is not the one that this band was fitted with.")
    return features


_FEATURES: dict[str, Any] = {
    "energy": part("energy"),
    "half_waves": ("detail", listed(within(0, 1e4), "d")),
}
_KERNEL: dict[str, Any] = _FEATURES | {
    "sections": ("pivots", array("sd")),
    "whitening": ("mix", array("sr")),
    "rounding": ("coarseness", NUMBER),
    "lipschitz": optional(array("d")),
    "fitted_in": one_of("float32", "float64"),
}

KERNEL_FEATURES = part("stationary", "own kernel")
FEATURES = part("chebyshev", "stationary", "own kernel")

SHARED_PARTS = {
    "energy": Part(Energy, matrix=array("rr"), tail=NUMBER, weight=NUMBER, stretch=NUMBER),
    "chebyshev": Part(
        SpectralFeatures,
        _spectral,
        **_FEATURES,
        series=("coefficients", listed(array("**"), "d")),
        products=("indices", array("dr", integer=True)),
        dilation=array("d"),
        mix=optional(array("rr")),
        length=("magnitude", NUMBER),
        remainder=("truncation", NUMBER),
        slope_remainder=("slope_truncation", array("d")),
        peak=NUMBER,
        frequencies=array("d"),
        windowed=("tapered", of_type(bool)),
    ),
    "stationary": Part(
        StationaryFeatures, _stationary, **_KERNEL, rates=array("d"), nu=one_of(0.5, 1.5, 2.5, None)
    ),
    "own kernel": Part(
        OwnKernelFeatures,
        _own_kernel,
        **_KERNEL,
        middle=array("d"),
        half=array("d"),
        peak=NUMBER,
        steepness=array("d"),
    ),
    "set": Part(
        ConfidenceSet,
        matrix=array("er"),
        target=array("e"),
        radius=NUMBER,
        estimate=array("r"),
        tube=optional(listed(array("g"), "2")),
        level=("mean", optional(part("level"))),
    ),
    "level": Part(MeanBound, functional=array("r"), value=NUMBER, radius=NUMBER),
    "lens": Part(
        EllipsoidInBall,
        rotation=array("rr"),
        singular=array("r"),
        matrix=array("kr"),
        target=array("k"),
    ),
}
