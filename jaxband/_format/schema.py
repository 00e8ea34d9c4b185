"""Format version 4: what a saved band holds, and which attribute each entry stands for.

The kinds and keys on the left are the format. The classes and attributes on the right are free
to change.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from .._engine.mixtures import Mixture
from .._engine.running import Part, Running
from .._engine.sample import ConfidenceSet, Data, Level, Rows
from .._features.base import Energy, Points
from .._features.sections import OwnKernelFeatures, StationaryFeatures
from .._features.spectral import SpectralFeatures
from .._features.survey import has_sound_slopes, inner_ends
from .._methods.sequence import Sequence
from .._regions.base import Anchors, Fitted, NormRegion
from .._regions.direct import DirectRegion, Tube
from .._regions.sectioned import Sectioned
from .._regions.windowed import Windowed
from .._solvers.interior import Polytope
from .._solvers.ladder import Ladder
from .._solvers.lens import Lens
from .._solvers.spectrum import Spectrum
from .._solvers.triangles import Triangles
from . import choices
from .fields import Context, Reader, array, expect, listed, of_type, optional, within
from .record import Record, check_together

VERSION = 4


def _part(*kinds: str) -> Reader:
    """An object of one of these kinds."""

    def read(value: Any, context: Context) -> Any:
        expect(value["kind"] in kinds, " or ".join(kinds))
        cls, keys = _KINDS[value["kind"]]
        fields = {name: reader(value[key], context) for key, (name, reader) in keys.items()}
        if cls is OwnKernelFeatures:
            fields |= from_kernel(context.space, context.dtype)
        return cls(**fields)

    return read


def from_kernel(space: Any, dtype: Any) -> dict[str, Any]:
    """What the features of a user's kernel take from the kernel itself, which is not saved."""
    expect(getattr(space, "_frozen", None), "a kernel of your own")
    ends = space._box.lower, space._box.upper
    sound = not space.lipschitz or has_sound_slopes(space._frozen, *ends)
    return {"kernel": space._frozen, "ends": inner_ends(*ends, dtype), "sound_slopes": sound}


def _precision(value: Any, _: Context) -> Any:
    expect(value in ("float32", "float64"), "a known precision")
    return value


def _smoothness(value: Any, _: Context) -> float:
    expect(value in (0.5, 1.5, 2.5, None), "a known kernel")
    return value or math.inf


# Sizes: n rows, d axes, r features, g grid nodes, s kernel sections, a anchors, w windows, and
# the rows of an ellipsoid (e) and of a lens or polytope (k); c sections at inputs, j ridges, f
# forecasters, and q = r + 1.
_NUMBER = array()
_FEATURES = {
    "energy": ("energy", _part("energy")),
    "half_waves": ("detail", listed(within(0, 1e4), "d")),
}
_SECTIONS = _FEATURES | {
    "sections": ("anchors", array("sd")),
    "whitening": ("mix", array("sr")),
    "rounding": ("coarseness", _NUMBER),
    "lipschitz": ("lipschitz", optional(array("d"))),
    "fitted_in": ("fitted_in", _precision),
}
_KINDS: dict[str, tuple[Any, dict[str, tuple[str, Reader]]]] = {
    "fit": (
        Fitted,
        {
            "status": ("status", array(integer=True)),
            "features": ("features", _part("chebyshev", "stationary", "own kernel")),
            "region": ("region", _part("direct", "norm")),
            "set": ("evidence", _part("set")),
            "norm_bound": ("norm_bound", optional(_NUMBER)),
            "anchors": ("anchors", optional(_part("anchors"))),
        },
    ),
    "windows": (
        Windowed,
        {
            "status": ("status", array(integer=True)),
            "features": ("features", _part("chebyshev")),
            "nodes": ("phi", array("gr")),
            "count": ("count", _NUMBER),
            "table": ("table", array("wg3")),
            "means": ("means", array("w2")),
            "center": ("center", array("wr")),
            "shape": ("shape", array("wrr")),
            "estimate": ("estimate", array("wr")),
        },
    ),
    "sections": (
        Sectioned,
        {
            "status": ("status", array(integer=True)),
            "features": ("features", _part("stationary", "own kernel")),
            "sites": ("sites", array("cd")),
            "solver": ("solver", _part("ladder", "spectrum")),
            "radius": ("radius", _NUMBER),
            "limit": ("limit", _NUMBER),
            "estimate": ("estimate", array("c")),
            "fixed": ("fixed", optional(_part("fit"))),
        },
    ),
    "spectrum": (
        Spectrum,
        {
            "basis": ("basis", array("cc")),
            "values": ("values", array("c")),
            "target": ("target", array("c")),
            "weight": ("weight", array("c")),
        },
    ),
    "ladder": (
        Ladder,
        {
            "ridges": ("ridges", array("j")),
            "floor": ("floor", _NUMBER),
            "factors": ("factors", _part("triangles")),
            "gram": ("gram", _part("triangles")),
            "innovations": ("innovations", array("jc")),
            "volumes": ("volumes", array("jc")),
            "solved": ("solved", array("jc")),
            "y": ("y", array("c")),
            "weight": ("weight", array("c")),
        },
    ),
    "triangles": (Triangles, {"panels": ("panels", listed(array("***")))}),
    "sequence": (
        Sequence,
        {
            "mixture": ("mixture", _part("mixture")),
            "errors": ("errors", array("2")),
            "regression": ("running", optional(_part("regression"))),
            "count": ("count", array(integer=True)),
            "dropped": ("dropped", array(integer=True)),
            "rejected": ("rejected", array(integer=True)),
        },
    ),
    "mixture": (
        Mixture,
        {
            "ridges": ("ridges", array("f")),
            "shares": ("shares", array("f")),
            "size": ("size", _NUMBER),
            "surprise": ("surprise", _NUMBER),
            "noise": ("kind", of_type(str)),
        },
    ),
    "regression": (
        Running,
        {
            "settled": ("settled", _part("rows")),
            "recent": ("recent", _part("rows")),
            "joins": ("joins", _NUMBER),
        },
    ),
    "rows": (Part, {"matrix": ("matrix", array("qq")), "lost": ("lost", _NUMBER)}),
    "energy": (
        Energy,
        {
            "matrix": ("matrix", array("rr")),
            "tail": ("tail", _NUMBER),
            "weight": ("weight", _NUMBER),
            "stretch": ("stretch", _NUMBER),
        },
    ),
    "chebyshev": (
        SpectralFeatures,
        _FEATURES
        | {
            "series": ("coefficients", listed(array("**"), "d")),
            "products": ("indices", array("dr", integer=True)),
            "dilation": ("dilation", array("d")),
            "mix": ("mix", optional(array("rr"))),
            "length": ("magnitude", _NUMBER),
            "remainder": ("truncation", _NUMBER),
            "slope_remainder": ("slope_truncation", array("d")),
            "peak": ("peak", _NUMBER),
            "frequencies": ("frequencies", array("d")),
            "windowed": ("windowed", of_type(bool)),
        },
    ),
    "stationary": (
        StationaryFeatures,
        _SECTIONS | {"rates": ("rates", array("d")), "nu": ("nu", _smoothness)},
    ),
    "own kernel": (
        OwnKernelFeatures,
        _SECTIONS
        | {
            "middle": ("middle", array("d")),
            "half": ("half", array("d")),
            "peak": ("peak", _NUMBER),
            "steepness": ("steepness", array("d")),
        },
    ),
    "set": (
        ConfidenceSet,
        {
            "matrix": ("matrix", array("er")),
            "target": ("target", array("e")),
            "radius": ("radius", _NUMBER),
            "estimate": ("estimate", array("r")),
            "tube": ("tube", optional(listed(array("g"), "2"))),
            "level": ("level", optional(_part("level"))),
        },
    ),
    "level": (
        Level,
        {
            "functional": ("functional", array("r")),
            "value": ("value", _NUMBER),
            "radius": ("radius", _NUMBER),
        },
    ),
    "direct": (
        DirectRegion,
        {
            "lens": ("lens", _part("lens")),
            "multipliers": ("multipliers", optional(array("*"))),
            "tube": ("tube", optional(_part("tube"))),
        },
    ),
    "tube": (
        Tube,
        {
            "nodes": ("psi", array("gr")),
            "lower": ("lower", array("g")),
            "upper": ("upper", array("g")),
            "multipliers": ("multipliers", array("*")),
            "cells": ("cells", listed(within(1, 1e6, int), "d")),
            "repeats": ("repeats", optional(array("*d", finite=True))),
        },
    ),
    "norm": (
        NormRegion,
        {"to_ball": ("to_ball", array("rr")), "body": ("body", _part("lens", "polytope"))},
    ),
    "lens": (
        Lens,
        {
            "rotation": ("rotation", array("rr")),
            "singular": ("singular", array("r")),
            "matrix": ("matrix", array("kr")),
            "target": ("target", array("k")),
        },
    ),
    "polytope": (
        Polytope,
        {
            "basis": ("basis", array("rr")),
            "matrix": ("matrix", array("kr")),
            "target": ("target", array("k")),
        },
    ),
    "anchors": (
        Anchors,
        {
            "rows": ("rows", array("a", integer=True)),
            "lower": ("lower", array("a")),
            "upper": ("upper", array("a")),
            "center": ("center", array("a")),
            "shape": ("shape", array("ar")),
        },
    ),
}
_NAMES = {cls: kind for kind, (cls, _) in _KINDS.items()}
_DATA: dict[str, tuple[str, Reader]] = {
    "t": ("rows.points.t", array("nd", finite=True)),
    "x": ("rows.points.source", optional(array("n2d", finite=True))),
    "y": ("rows.y", array("n")),
    "error": ("rows.error", array("n")),
    "weight": ("rows.weight", array("n")),
    "shift": ("shift", array("d")),
    "grain": ("grain", _NUMBER),
    "weight_unit": ("reference", _NUMBER),
    "fault": ("fault", array(integer=True)),
}


def _write(value: Any) -> Any:
    if type(value) in _NAMES:
        kind = _NAMES[type(value)]
        keys = _KINDS[kind][1].items()
        return {"kind": kind} | {key: _write(getattr(value, name)) for key, (name, _) in keys}
    if isinstance(value, tuple):
        return list(map(_write, value))
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return np.asarray(value)
    return None if value == math.inf else value


def to_document(record: Record) -> dict[str, Any]:
    """Plain values and NumPy arrays."""
    return {
        "version": VERSION,
        "precision": str(record.data.rows.y.dtype),
        "confidence": record.confidence,
        "m": record.m,
        **{role: choices.write(getattr(record, role)) for role in ("space", "noise", "method")},
        "data": {
            key: _write(operator.attrgetter(name)(record.data)) for key, (name, _) in _DATA.items()
        },
        "fit": _write(record.fit),
        "sequence": _write(record.sequence),
    }


def from_document(document: dict[str, Any], kernel: Callable[[], Any]) -> Record:
    """The inverse of `to_document`, with every value checked. `kernel` gives the user's own."""
    expect(document["precision"] in ("float32", "float64"), "a known precision")
    context = Context(np.dtype(document["precision"]), kernel)
    space, noise, method = (
        choices.read(document[role], context, role) for role in ("space", "noise", "method")
    )
    context.space, context.sizes["d"] = space, space._box.dimension
    t, x, y, error, weight, *rest = (
        reader(document["data"][key], context) for key, (_, reader) in _DATA.items()
    )
    record = Record(
        space,
        noise,
        method,
        within(1e-300, 1)(document["confidence"], context),
        within(0, 2**31, int)(document["m"], context),
        Data(Rows(Points(t, x), y, error, weight), *rest),
        _part("fit", "windows", "sections")(document["fit"], context),
        optional(_part("sequence"))(document.get("sequence"), context),
    )
    check_together(record, context.sizes)
    return record
