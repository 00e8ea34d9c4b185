"""A linear model whose inputs are chosen along the way, as in a linear bandit.

With a `norm_bound` the coefficients lie in a ball, so the kernel sequence's own regression and
bound apply unchanged. Proof: docs/proofs/sequence.md, and docs/proofs/linear.md, "In sequence".
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base.noise import noise_traits
from .._base.route import Record, Request, Route, Stepping
from .._base.rows import Data, Points
from .._base.space import space_traits
from .._base.units import settings_fault
from .._core.numerics import AnyArray, Scalar, namespace, norm, working
from .._core.stages import in_full, is_plain, stage
from .._core.tree import Node, on_host
from .._kernel.features.base import Expansion
from .._kernel.sample import Sample
from .._kernel.sequence import route as kernel
from .._kernel.sequence.online import Running
from .._kernel.sequence.steps import Sequence, absorb_features, conclude_features
from .._kernel.sets.mixtures import CERTAIN
from .._kernel.traits import BoundsNorm
from .design import Design
from .piecewise import Piecewise
from .region import BallRegion
from .result import CurveResult
from .route import design_for, located_rows
from .traits import HasBasis


def _norm_bound(design: Design) -> Scalar:
    assert design.bases[0].radius is not None
    return design.bases[0].radius


class _InUnitBall(Node):
    """A design as a kernel sequence takes its features. The unit of y is the `norm_bound`."""

    design: Design

    @property
    def size(self) -> int:
        return self.design.size

    def expand(self, points: Points, error: Array) -> Expansion:
        phi, rounding, remainder = self.design.values(points, error)
        allowance = norm(rounding) + remainder / _norm_bound(self.design)
        return Expansion(phi, allowance, jnp.full_like(allowance, jnp.inf))


@stage(in_full)
def _concluded(state: Sequence, design: Design, fault: Array, *, exact: bool) -> CurveResult:
    # The design is left out of the check for finite numbers, as a table's edges may be infinite.
    found: Any = conclude_features(state, None, fault, exact=exact)  # type: ignore[arg-type]
    region = BallRegion(found.region.intersection, found.evidence.estimate)
    sizes = jnp.ones(design.size), jnp.zeros(()), jnp.asarray(_norm_bound(design), float)
    return CurveResult(found.status, design, region, (), *sizes, None, 0)


def _spanning(design: Design, data: Data) -> Design:
    """Without a domain, extremes are sought over the range of the rows so far."""
    basis, (t, weight) = design.bases[0], on_host((data.rows.points.t[:, 0], data.rows.weight))
    if not isinstance(basis, Piecewise) or basis.confined:
        return design
    xp = namespace(t, weight, basis.ends)
    ends = xp.stack([sign * xp.where(weight > 0, sign * t, -np.inf).max() for sign in (-1, 1)])
    basis = dataclasses.replace(basis, ends=working(xp.where(xp.isfinite(ends), ends, basis.ends)))
    return dataclasses.replace(design, bases=(basis,))


def _advance(band: Record, design: Design, fault: Any, new: Data) -> Record:
    state, data = band.sequence, kernel.with_rows(band, new)
    features: Any = _InUnitBall(design)
    for rows in (
        kernel.chunks(new.rows, design.size) if is_plain((state.count, new)) else [new.rows]
    ):
        state = absorb_features(state, Sample(features, rows, new.t_error, data.y_error))
    result = _concluded(state, _spanning(design, data), fault, exact=state.mixture.kind == CERTAIN)
    return band._replace(data=data, result=result, sequence=state)


def _start(request: Request, _: Any) -> Record:
    space, chosen = on_host((request.space, request.noise))
    traits, noise = space_traits(space), noise_traits(chosen)
    assert isinstance(traits, HasBasis)
    assert isinstance(noise, BoundsNorm)
    assert request.capacity is not None
    x = traits.planned_inputs()
    design = design_for(space, [x], np.ones(len(x), bool))
    unit = _norm_bound(design)
    blank = kernel.no_rows(located_rows(design, space, [x], np.zeros(len(x)), None, (0.0, unit)))
    rows = jax.tree.map(lambda leaf: leaf.repeat(request.capacity, 0), blank.rows)
    state = Sequence.empty(
        noise.mixture(unit, float(request.risk), False), Running.empty(design.size)
    )
    confidence = 1.0 if state.mixture.kind == CERTAIN else request.confidence
    start = Record(*request[:3], confidence, 0, blank._replace(rows=rows), None, state)  # type: ignore[arg-type]
    return _advance(start, design, settings_fault(space, chosen, np.int32(0)), blank)


def _result(band: Record) -> CurveResult:
    assert isinstance(band.result, CurveResult)
    return on_host(band.result)


def _admits(band: Record, x: AnyArray) -> Any:
    basis = _result(band).basis
    return basis.known(*basis.locate(band.space, x))


def _convert(band: Record, x: AnyArray, y: AnyArray) -> Data:
    result = _result(band)
    return located_rows(result.design, band.space, [x], y, None, (0.0, result.unit))


def _absorb(band: Record, new: Data) -> Record:
    return _advance(band, _result(band).design, band.result.status, new)


def _takes(request: Request, rows: int) -> bool:
    traits = space_traits(request.space)
    if not (isinstance(traits, HasBasis) and isinstance(noise_traits(request.noise), BoundsNorm)):
        return False
    if traits.takes_norm_bound and traits.space.norm_bound is None:
        raise ValueError(
            f"In sequence a {type(request.space).__name__} model needs a norm_bound, since nothing "
            "else bounds it before the first rows. State one, or use fit."
        )
    return traits.takes_norm_bound


ROUTE = Route(
    takes=_takes,
    solve=_start,
    convert=lambda *_: None,  # type: ignore[arg-type]
    result="sequence",
    parts={},
    stepping=Stepping(_admits, _convert, _absorb),
)
