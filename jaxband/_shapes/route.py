"""Fit a shape: calibrate the tests on stretches of rows, then turn them into bounds at knots.

Proof: docs/proofs/shapes.md.
"""

import math
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from .._base.axis import LINEAR
from .._base.knots import SAVED_KNOTS
from .._base.method import Direct
from .._base.noise import Noise, noise_traits
from .._base.positions import as_floats, origin_of, positions, storage_error
from .._base.risk import check_draws, rejections
from .._base.route import Record, Request, Route, verdict
from .._base.rows import Data
from .._base.space import Space, space_traits
from .._base.units import settings_fault, with_values
from .._base.wording import Wording
from .._core.blocks import WIDE, block_size, map_blocks
from .._core.fields import INTEGER, NUMBER, Part, array, listed, of_type, optional, part
from .._core.numerics import AnyArray, epsilon, namespace, working
from .._core.order import Rank, kth_largest
from .._core.stages import stage
from .._core.tree import is_traced, on_host
from .constraints import Constraints
from .estimate import estimate_knots
from .evidence import explain
from .knot_bounds import KnotBounds, bound_knots
from .result import ShapeResult
from .statements import Sizes, Statements, domain_ends
from .stretch_tests import SignTest, SimulatedTest
from .traits import OnStretches, Shaped

_DEFAULT_M = 1000  # width
_KEY_MARGIN = 1.3  # width
"""With the default m, the rank is lowered by this many standard deviations of one key's risk."""


@stage(Statements.work)
def calibrate(statements: Statements, rank: Rank, key: Array, *, sizes: Sizes, m: int) -> Array:
    """The critical value of the Monte Carlo test, from m − 1 draws of the noise and not from y."""
    statements = stop_gradient(statements)
    test, setting = statements.test, statements.setting(sizes)
    assert isinstance(test, SimulatedTest)

    def scores(draws: Array) -> Array:
        return test.scores(setting, jax.vmap(jax.random.fold_in, (None, 0))(key, draws))

    cost = max(len(setting.stretches.first), len(setting.rows.t) // 16)
    blocks = max(32, block_size(cost, 1 << 18)), block_size(cost, WIDE)
    return kth_largest(map_blocks(scores, jnp.arange(m - 1, dtype=jnp.uint32), *blocks), rank)


@stage(Statements.work, Statements.slowness)
def bound_shape(
    statements: Statements,
    constraints: Constraints,
    critical: Array,
    frame: Array,
    fault: Array,
    *,
    sizes: Sizes,
) -> ShapeResult:
    """The result, given the critical value. `frame` holds the origin and the domain's two ends."""
    both_sides = statements.upper_bounds(sizes, critical)
    cells = both_sides[0].cells
    upper, below = bound_knots(both_sides, constraints)
    bounds, smooth = (-below.value, upper.value), not statements.test.certain
    estimate = jnp.nan_to_num(estimate_knots(both_sides, bounds, constraints, smooth))
    broken = jnp.where(jnp.isnan(upper.value + below.value), jnp.nan, 0)
    tilts = jax.tree.map(lambda end: 16 * end * cells.reach, constraints.slope)
    bends = jax.tree.map(lambda end: 16 * end * cells.reach**2, constraints.curvature)
    status = verdict(fault, jnp.array(False), cells.knots, broken, tilts, bends)
    status = verdict(status, jnp.any(bounds[0] > bounds[1]), cells.knots)
    knots = cells.knots, cells.fine, cells.count
    return ShapeResult(
        status, frame[0], frame[1:], *knots, constraints, upper, below, estimate, critical
    )


def _convert(points: AnyArray, y: AnyArray, weights: AnyArray | None, space: Space) -> Data:
    axis = space_traits(space).axis
    x = axis.along(as_floats(points))
    xp = namespace(x, weights)
    finite = xp.isfinite(x)
    present = finite[:, 0] if weights is None else finite[:, 0] & (weights > 0)
    origin = origin_of(x[:, 0], present)
    located = positions(namespace(x).where(namespace(x).isfinite(x), x, 0), origin)
    t = located.t[:, 0]
    reach = xp.where(present, abs(t), 0).max()
    error = storage_error(points, axis, origin, reach, reach)
    error = working(0.0) if error is None else error
    start, end = domain_ends(space, origin)
    # Concrete rows have already been checked against the domain.
    tolerance = error + 4 * epsilon() * (reach + (axis != LINEAR))
    within = (start - tolerance <= t) & (t <= end + tolerance) if is_traced(x) else np.True_
    data = with_values(located, error[None], (finite, within), y, weights, 0.0, 1.0)
    return data._replace(origin=origin)


def _solve(request: Request, data: Data) -> Record:
    choices = request.space, request.noise
    statements, constraints, sizes = Statements.of(*choices, data, request.risk)
    risk, m, critical = Fraction(0) if statements.test.certain else request.risk, 0, working(0.0)
    if isinstance(statements.test, SimulatedTest):
        q, m = rejections(risk, request.m, 10, _DEFAULT_M)
        check_draws(m, sizes.cells)
        risk = Fraction(q, m)
        if request.m is None:
            # The band is nearly exact for a flat curve, so one fixed key could exceed the risk.
            q = max(1, math.floor(q - _KEY_MARGIN * math.sqrt(q * (1 - risk))))
        statements = statements._replace(risk=working(float(risk)))
        without_y = statements.rows._replace(y=None, error=None, by_y=None)
        critical = calibrate(
            statements._replace(rows=without_y), Rank.of(q), request.key, sizes=sizes, m=m
        )
    origin = on_host(data.origin)
    ends = domain_ends(request.space, origin)
    frame = namespace(origin).concatenate([origin[None], ends])
    fault = settings_fault(*on_host((*choices, data.fault)))
    result = bound_shape(statements, constraints, critical, frame, fault, sizes=sizes)
    return request.answered(risk, m, data, result)


def _takes(request: Request, rows: int) -> bool:
    capable = (
        isinstance(space_traits(request.space), Shaped),
        isinstance(noise_traits(request.noise), OnStretches),
    )
    return all(capable) and isinstance(request.method, Direct)


def _tests_signs(noise: Noise) -> bool:
    traits = noise_traits(noise)
    return isinstance(traits, OnStretches) and isinstance(traits.stretch_test(), SignTest)


_PAIR = listed(optional(NUMBER), "2")


def _contradiction(record: Record) -> str | None:
    assert isinstance(record.result, ShapeResult)
    return explain(record, record.result.critical)


ROUTE = Route(
    takes=_takes,
    convert=_convert,
    solve=_solve,
    result="shape",
    wording=Wording(contradiction=_contradiction),
    tests_signs=_tests_signs,
    parts={  # g counts the knots.
        "shape": Part(
            ShapeResult,
            **SAVED_KNOTS,
            constraints=part("constraints"),
            upper=part("knot bounds"),
            below=part("knot bounds"),
            estimate=array("g"),
            critical=NUMBER,
        ),
        "constraints": Part(
            Constraints,
            slope=_PAIR,
            curvature=_PAIR,
            values=_PAIR,
            peaked=of_type(bool),
            monotone=listed(of_type(bool), "2"),
        ),
        "knot bounds": Part(
            KnotBounds, value=array("g"), slope=array("g"), falls_from=INTEGER, falls_until=INTEGER
        ),
    },
)
