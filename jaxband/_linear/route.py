"""The route for a linear model: place the bases, choose the rows, and confine the coefficients.

Proof: docs/proofs/linear.md.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base.method import Direct
from .._base.noise import noise_traits
from .._base.route import Record, Request, Route, verdict
from .._base.rows import Data
from .._base.space import Space, box_of, space_traits
from .._base.units import first_fault, settings_fault, with_values
from .._core.numerics import AnyArray, namespace, working
from .._core.stages import is_plain, pad, padded_length, stage
from .._core.status import Status, warn
from .._core.tree import is_traced, on_host
from .._kernel.plan import Plan
from .._kernel.traits import Ball
from .basis import Basis, Functional, KernelBasis, Levels, power_of_two
from .design import Design
from .rare_levels import Census, arrange
from .region import Region
from .regression import Problem
from .result import CurveResult, LinearResult, ModelResult
from .saved import PARTS
from .traits import FitsLinear, ForLinear, HasBasis, LinearSpace, linear_traits
from .wording import WORDING, unidentified

_KERNEL_TOLERANCE = 3e-6  # width
_SPOILED, _SPOILED_SHARE = 0.004, 1 / 10  # width
"""Rare levels may spoil this share of the splits, and no more than this share of the risk."""
_MOST_COEFFICIENTS = 1100  # cost


class Placed(NamedTuple):
    """The rows in inner units, with the bases and the units of y that were chosen for them."""

    data: Data
    design: Design
    center: Any
    unit: Any


def _basis(space: Space, x: AnyArray, present: AnyArray) -> Basis:
    traits = space_traits(space)
    if isinstance(traits, HasBasis):
        return traits.basis(x, present)
    assert isinstance(traits, Ball)
    features = traits.features(_KERNEL_TOLERANCE)
    return KernelBasis(None, traits.scale, features, working(traits.box.half))


def design_for(space: Space, inputs: list[AnyArray], present: AnyArray) -> Design:
    """The design of a space for rows with these inputs, before any column is left out."""
    traits = linear_traits(space)
    bases = tuple(_basis(own, x, present) for own, x in zip(traits.inputs(), inputs, strict=True))
    bases = jax.tree.map(lambda leaf: working(leaf) if isinstance(leaf, float) else leaf, bases)
    design = Design(bases, None, None, traits.blocks())  # type: ignore[arg-type]
    if design.size > _MOST_COEFFICIENTS:
        raise ValueError(
            f"The model has {design.size:,} coefficients, and the limit is {_MOST_COEFFICIENTS:,}: "
            "use fewer features or levels."
        )
    zeros, blocks = working(np.zeros(design.size)), working(np.zeros(len(design.blocks)))
    used = bases[0].used if len(design.blocks) == 1 else zeros + 1
    return dataclasses.replace(design, used=used, mean=Functional(zeros, zeros, blocks))


def _units_of_y(y: AnyArray, present: AnyArray, design: Design) -> tuple[Any, Any]:
    """A center and a power of 2 that bring y near 1. The band is exactly equivariant in both."""
    stated = [size for b in design.bases for size in (b.misfit, b.radius) if size is not None]
    xp = namespace(y, present, stated)
    y = np.asarray(y, float) if xp is np else jax.lax.stop_gradient(working(y))
    usable = present & xp.isfinite(y)
    center = working(0.0)
    if len(design.blocks) > 1 or design.bases[0].holds_constants:
        center = working(xp.sum(xp.where(usable, y, 0) / xp.maximum(usable.sum(), 1)))
    size = xp.where(usable, abs(y - center), 0).max()
    size = xp.stack([size, abs(center) * 1e-6, *(1e-3 * xp.asarray(each) for each in stated)]).max()
    return center, power_of_two(size)


def located_rows(
    design: Design,
    space: Space,
    inputs: list[AnyArray],
    y: Any,
    weights: Any,
    units: tuple[Any, Any],
) -> Data:
    """Checked rows in inner units. A row whose side of a break is not known gets no weight."""
    points, error = design.locate(linear_traits(space).inputs(), inputs)
    xp = namespace(points, weights, design)
    given = xp.stack([xp.isfinite(x).all(axis=-1) for x in inputs]).all(axis=0)
    placed, inside = xp.isfinite(points.t).all(axis=-1), design.known(points, error)
    if is_traced((given, placed)) or (given & ~placed).any():
        weights = xp.where(given & ~placed, 0.0, 1.0 if weights is None else weights)
    points = points._replace(t=xp.where(placed[:, None], points.t, 0))
    return with_values(points, error, (given, inside), y, weights, *units)


def _convert(x: Any, y: Any, weights: Any, space: Space) -> Placed:
    inputs = x if isinstance(x, list) else [x]
    present = np.ones(len(y), bool) if weights is None else weights > 0
    design = design_for(space, inputs, present)
    units = _units_of_y(y, present, design)
    return Placed(located_rows(design, space, inputs, y, weights, units), design, *units)


def _independent(request: Request, placed: Placed) -> tuple[FitsLinear, Any]:
    """The noise model to fit under, and the rows' weights. A memory runs along the first input."""
    data, design = placed.data, placed.design
    along = data._replace(
        rows=data.rows._replace(points=design.points_of(0, data.rows.points)),
        t_error=data.t_error[design.coordinates(0)],
    )
    axis = box_of(linear_traits(request.space).inputs()[0]).axis
    noise, weight = noise_traits(request.noise).independent(along, design.bases[0].half[0], axis)
    traits = noise_traits(noise)
    assert isinstance(traits, FitsLinear)
    return traits, weight


@stage(lambda region, fault: region.width * len(region.kept))
def conclude(region: Region, fault: Array) -> tuple[Array, Array]:
    """The status, and the largest size of each coefficient."""
    lower, upper = region.bounds(jnp.eye(len(region.kept)))
    fault = first_fault((fault == 0, fault), (region.finite_features > 0, Status.INVALID_DATA))
    status = verdict(fault, region.is_empty(), region.magnitude, region.estimate)
    return status, jnp.maximum(jnp.abs(lower), jnp.abs(upper))


class Prepared(NamedTuple):
    """All that a noise model needs to confine the coefficients."""

    noise: FitsLinear
    problem: Problem
    labels: Any  # the `flip_labels`, padded like the rows
    plan: Plan
    census: tuple[Census, ...]


def prepare(request: Request, placed: Placed, averaged_at: float | None = None) -> Prepared:
    """`averaged_at` is an earlier fit's confidence. The same rows are then used and averaged."""
    request = request._replace(noise=on_host(request.noise))
    (data, design, _, unit), (noise, weight) = placed, _independent(request, placed)
    plan, rows, labels = (
        noise.linear_plan(request.risk, request.m),
        data.rows,
        noise.flip_labels(len(weight)),
    )
    if is_plain((placed, request.noise, request.key)):
        rows, weight, labels = pad((rows, weight, labels), padded_length(len(weight)))
    census: tuple[Census, ...] = ()
    if len(design.blocks) > 1 or isinstance(design.bases[0], Levels):
        risk = 1 - (averaged_at or float(1 - plan.risk))
        spoiled = min(_SPOILED, _SPOILED_SHARE * risk)
        budget = working(spoiled) if noise.splits_rows else None
        design, weight, census = arrange(design, rows, data.t_error, weight, labels, budget)
    hint = None if noise.size_hint is None else working(noise.size_hint)
    problem = Problem(
        design, rows._replace(weight=weight), data.t_error, unit, unit * data.reference, hint
    )
    return Prepared(noise, problem, labels, plan, census)


def _fit(request: Request, placed: Placed, averaged_at: float | None = None) -> Record:
    noise, problem, labels, plan, census = prepare(request, placed, averaged_at)
    region = noise.linear_region(problem, labels, plan, request.key)
    fault = settings_fault(*on_host((request.space, request.noise)), placed.data.fault)
    status, reach = conclude(region, fault)
    fields = problem.design, region, census, reach, placed.center, placed.unit
    result = result_of(status, *jax.device_put(fields))
    return request.answered(plan.risk, plan.m, placed.data, result)


def placed_rows(record: Record) -> Placed:
    """The rows of a fitted band, as its route had them."""
    old = record.result
    assert isinstance(old, LinearResult)
    return Placed(*on_host((record.data, old.design, old.center, old.unit)))


def result_of(status: Array, design: Design, *fields: Any) -> LinearResult:
    """The result of a whole model, from the fields of `LinearResult`."""
    if len(design.blocks) > 1:
        return ModelResult(status, design, *fields)
    return CurveResult(status, design, *fields, None, 0)  # type: ignore[call-arg]


def _solve(request: Request, placed: Any) -> Record:
    warn_if_unidentified(record := _fit(request, placed))
    return record


def warn_if_unidentified(record: Record) -> None:
    """If it is a concrete band of a linear model, warn of what its rows leave without bounds."""
    result = record.result
    if isinstance(result, LinearResult) and not is_traced(record) and not result.status:
        for text in unidentified(record):
            warn(text)


def _again(record: Record, request: Request) -> Record:
    new = _fit(request, placed_rows(record), record.confidence)
    refitted = {name: getattr(new.result, name) for name in ("status", "design", "region", "reach")}
    return new._replace(result=dataclasses.replace(record.result, **refitted))


def _takes(request: Request, rows: int) -> bool:
    traits = space_traits(request.space), noise_traits(request.noise)
    linear = isinstance(traits[0], LinearSpace) and isinstance(traits[1], ForLinear)
    return linear and isinstance(request.method, Direct)


ROUTE = Route(
    takes=_takes,
    solve=_solve,
    convert=_convert,  # type: ignore[arg-type]
    again=_again,
    wording=WORDING,
    result="linear curve",
    parts=PARTS,
)
WHOLE_MODEL = ROUTE._replace(takes=lambda *_: False, result="linear model")
"""The same route under its other kind of result."""
