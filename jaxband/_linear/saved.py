"""The part of the saved format that holds a linear model.

Letters name the sizes of arrays: r coefficients, m draws, j targets and b balls. Each basis has
sizes of its own: d coordinates, and for a table of pieces p pieces.
"""

import dataclasses
from typing import Any

import jax
import numpy as np

from .._base.space import box_of, space_traits
from .._core.fields import (
    INTEGER,
    NUMBER,
    Context,
    Part,
    Reader,
    Refusal,
    array,
    expect,
    listed,
    of_type,
    optional,
    part,
    within,
)
from .._core.numerics import epsilon
from .._core.order import Rank
from .._kernel.saved import FEATURES
from .._kernel.traits import Ball
from .basis import Affine, Functional, KernelBasis, Levels
from .design import Design
from .functions import UserFeatures
from .piecewise import Pieces, Piecewise
from .rare_levels import Census
from .region import BallRegion, Ellipsoids, Region
from .result import CurveResult, ModelResult
from .traits import HasBasis, PiecewiseSpace, linear_traits


def _apart(reader: Reader) -> Reader:
    """A reader for an object whose sizes need not agree with those of the rest of the file."""
    return lambda value, context: reader(value, dataclasses.replace(context, sizes={}))


def _bases(values: Any, context: Context) -> tuple[Any, ...]:
    """Each input's basis, which must be of the kind that its space makes."""
    spaces = linear_traits(context.space).inputs()
    expect(isinstance(values, list) and len(values) == len(spaces), "a basis for each input")
    bases = []
    for value, space in zip(values, spaces, strict=True):
        traits, axes = space_traits(space), box_of(space).dimension
        kind = "kernel basis" if isinstance(traits, Ball) else traits.basis_kind()  # type: ignore[attr-defined]
        bases.append(
            part(kind)(value, dataclasses.replace(context, space=space, sizes={"d": axes}))
        )
        expect(bases[-1].dimension == axes, "a basis of the space's inputs")
    return tuple(bases)


def _pieces(_: Context, **fields: Any) -> Pieces:
    expect(len(fields["edges"]) + 1 == len(fields["anchors"]), "an edge between two pieces")
    return Pieces(**fields)


def _piecewise(context: Context, **fields: Any) -> Piecewise:
    traits = space_traits(context.space)
    whole = isinstance(traits, PiecewiseSpace) and len(fields["jumps"]) == len(traits.breaks)
    expect(whole, "the space's breaks")
    return Piecewise(**fields)


def _user_features(context: Context, **fields: Any) -> UserFeatures:
    """Trace the features that the caller supplies, and check that they are those of the fit."""
    traits, probes, expected = space_traits(context.space), fields["probes"], fields["probed"]
    assert isinstance(traits, HasBasis)
    with jax.enable_x64(context.dtype == np.float64):
        basis = traits.basis(probes, np.ones(len(probes), bool))
        assert isinstance(basis, UserFeatures)
        found = np.asarray(basis.probed)
        tolerance = epsilon() ** 0.6 * np.abs(np.nan_to_num(expected)).max(axis=0)
    if found.shape != expected.shape or np.any(np.abs(found - expected) > tolerance):
        raise Refusal("features are not those that this band was fitted with.")
    return dataclasses.replace(basis, **fields)


def _mean(values: Any, context: Context) -> Functional:
    readers = array("r"), array("r"), array("*")
    return Functional(*(read(value, context) for read, value in zip(readers, values, strict=True)))


def _design(context: Context, **fields: Any) -> Design:
    design = Design(blocks=linear_traits(context.space).blocks(), **fields)
    expect(len(design.mean.remainder) == len(design.blocks), "a mean for each term")
    return design


_BASIS: dict[str, Any] = {"misfit": optional(NUMBER), "radius": optional(NUMBER)}
_RESULT: dict[str, Any] = {
    "status": INTEGER,
    "design": part("design"),
    "region": part("linear region", "ball region"),
    "census": listed(_apart(part("census")), empty=True),
    "reach": array("r"),
    "center": array(finite=True),
    "unit": array(finite=True),
}
_COUNTS = array("l", integer=True)

PARTS = {
    "linear model": Part(ModelResult, **_RESULT),
    "linear curve": Part(
        CurveResult, **_RESULT, levels=optional(array("*", finite=True)), index=within(0, 1e4, int)
    ),
    "design": Part(Design, _design, bases=_bases, used=array("r"), mean=_mean),
    "census": Part(Census, counts=_COUNTS, averaged=_COUNTS, left_out=_COUNTS),
    "levels": Part(Levels, **_BASIS, count=within(1, 1e4, int)),
    "affine": Part(Affine, **_BASIS, origin=array("d"), half=("width", array("d"))),
    "kernel basis": Part(KernelBasis, **_BASIS, features=FEATURES, half=("width", array("d"))),
    "user features": Part(
        UserFeatures, _user_features, **_BASIS, probes=array("kd"), probed=array("k*")
    ),
    "piecewise": Part(
        Piecewise,
        _piecewise,
        **_BASIS,
        tables=listed(_apart(part("pieces"))),
        origin=array(finite=True),
        ends=array("2"),
        ends_rest=array("2"),
        jumps=array("*", empty=True),
        nodes=array("*"),
        confined=of_type(bool),
        straight=of_type(bool),
    ),
    "pieces": Part(
        Pieces,
        _pieces,
        edges=array("*", empty=True),
        anchors=array("p"),
        widths=array("p"),
        coefficients=array("p**"),
    ),
    "linear region": Part(
        Region,
        ellipsoids=listed(part("ellipsoids")),
        absent=array("mr"),
        rank=part("rank"),
        targets=array("jr", empty=True),
        lower=array("j", empty=True),
        upper=array("j", empty=True),
        kept=array("r"),
        scale=array("r"),
        null=array("rr"),
        magnitude=array("r"),
        members=array("br", empty=True),
        radii=array("b", empty=True),
        estimate=array("r"),
        finite_features=INTEGER,
    ),
    "ball region": Part(BallRegion, intersection=part("lens"), estimate=array("r")),
    "ellipsoids": Part(
        Ellipsoids,
        inverse=array("rr"),
        coefficients=array("r"),
        centers=array("mr"),
        radii=array("m"),
    ),
    "rank": Part(Rank, k=INTEGER, passes=within(0, 10, int)),
}
