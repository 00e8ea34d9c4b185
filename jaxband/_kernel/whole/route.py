"""The default route: one regression, with each query bounded over its confidence set.

Proof: docs/proofs/whole.md.
"""

from fractions import Fraction

import jax
import jax.numpy as jnp
from jax import Array

from ..._base.method import Direct
from ..._base.noise import Noise, noise_traits
from ..._base.route import Record, Request, Route, verdict
from ..._base.rows import Data
from ..._core import grid
from ..._core.batching import in_parts
from ..._core.ellipsoid_in_ball import EllipsoidInBall
from ..._core.fields import INTEGER, Part, array, listed, optional, part, within
from ..._core.numerics import Bounds, Scalar, intersect
from ..._core.stages import stage
from ..._core.tree import is_traced
from ..features.base import Features, Nodes
from ..plan import Plan
from ..regions import DirectRegion, Region, Tube
from ..sample import Problem, Sample
from ..saved import FEATURES
from ..sets.confidence_set import ConfidenceSet
from ..task import Task, regresses
from ..traits import Regresses
from .result import WholeResult

# How many Lagrange multipliers the queries share, and the stride of the search for them. A tube is
# the tighter bound almost everywhere, so beside one a smaller, coarser set is enough.
_ALONE, _BESIDE_A_TUBE = (24, 1), (12, 3)  # width
_REMAINDER_MULTIPLIERS = 2  # width
_CURVES = 32  # cost
"""How many fits of a `vmap` a CPU computes at a time."""
_MEAN_SHARE = 0.36  # width
"""The weight of the bound on the curve's mean in the ellipsoid, where there is no grid."""


def _node_bounds(
    evidence: ConfidenceSet, intersection: EllipsoidInBall, phi: Array, limits: Bounds
) -> Bounds | None:
    """Bounds at the nodes: the set's own tube, or the mean's bound plus differences from it."""
    mean = evidence.mean
    if mean is None:
        return evidence.tube
    below, above = intersection.bounds(phi - mean.functional)
    lower, upper = below + mean.value - mean.radius, above + mean.value + mean.radius
    return intersect((lower, upper), limits)


@stage()
def conclude(
    features: Features, nodes: Nodes, evidence: ConfidenceSet, fault: Array, *, exact: bool
) -> WholeResult:
    """Build the result from a confidence set, with the multipliers that its queries share.

    For `exact` data the width spans many decades, so each query finds a multiplier of its own.
    """
    if features.gridded:
        intersection = EllipsoidInBall.of(evidence.matrix, evidence.target, evidence.radius)
        cells = features.cells
        bounds = _node_bounds(evidence, intersection, nodes.phi, nodes.limits)
    else:
        intersection, cells, bounds = evidence.intersection(_MEAN_SHARE), (), None
    psi = nodes.phi @ intersection.rotation.T
    probes = [psi]
    if bounds is not None:
        # The interpolation error, largest at the middle of a cell, needs multipliers of its own.
        assert nodes.middles is not None
        rest = nodes.middles @ intersection.rotation.T - grid.cell_means(
            cells, psi[: features.nodes]
        )
        probes.append(jnp.pad(rest, ((0, len(psi) - len(rest)), (0, 0))))
    choice = _ALONE if evidence.tube is None or bounds is None else _BESIDE_A_TUBE
    chosen = jax.vmap(lambda psi: intersection.choose_multipliers(psi, *choice))(jnp.stack(probes))
    lower, upper = intersect(intersection.shared_bounds(psi.T, chosen[0]), nodes.limits)

    tube = None
    if bounds is not None:
        lower, upper = intersect(bounds, (lower, upper))
        tube = Tube(psi, *bounds, chosen[1, :_REMAINDER_MULTIPLIERS], cells, nodes.repeats)
    region = DirectRegion(intersection, None if exact and tube is None else chosen[0], tube)
    empty = intersection.is_empty() | jnp.any(lower > upper)
    return WholeResult(verdict(fault, empty, features, region), features, region, evidence)


def regress(task: Task, request: Request, risk: Fraction) -> tuple[WholeResult, Problem, Plan]:
    """The result at this risk, with the problem that it solved and how the risk was spent."""
    problem = task.whole_problem(request.key, padded=True)
    features = problem.sample.features
    sizes = task.length, task.ball.waves()
    m = request.m or task.noise.fewer_draws(risk, features, *sizes)
    plan = task.noise.plan(risk, m, features.resolved, *sizes)

    def solve(
        sample: Sample,
        nodes: Nodes,
        units: tuple[Scalar, Scalar, Scalar],
        noise: Noise,
        scale: Scalar,
        key: Array,
        fault: Array,
    ) -> tuple[Array, Features, Region, ConfidenceSet]:
        traits = noise_traits(noise)
        assert isinstance(traits, Regresses)
        own = problem._replace(sample=sample, nodes=nodes, units=units)
        evidence = traits.confidence_set(own, plan, scale, key)
        found = conclude(sample.features, nodes, evidence, fault, exact=not plan.risk)
        return found.status, found.features, found.region, found.evidence

    given = problem.sample, problem.nodes, problem.units, task.noise.noise
    status, returned, region, evidence = in_parts(
        solve, _CURVES, *given, task.scale, request.key, task.fault
    )
    # Features that come out of `in_parts` count as batched, which would repeat their work for each
    # curve of a query.
    features = features if is_traced(returned) else returned
    return WholeResult(status, features, region, evidence), problem, plan


def _solve(request: Request, data: Data) -> Record:
    result, _, plan = regress(Task.of(request, data), request, request.risk)
    return request.answered(plan.risk, plan.m, data, result)


ROUTE = Route(
    takes=lambda request, _: isinstance(request.method, Direct) and regresses(request),
    solve=_solve,
    result="fit",
    parts={
        "fit": Part(
            WholeResult,
            status=INTEGER,
            features=FEATURES,
            region=part("direct"),
            set=("evidence", part("set")),
        ),
        "direct": Part(
            DirectRegion,
            lens=("intersection", part("lens")),
            multipliers=optional(array("*")),
            tube=optional(part("tube")),
        ),
        "tube": Part(
            Tube,
            nodes=("psi", array("gr")),
            lower=array("g"),
            upper=array("g"),
            multipliers=array("*"),
            cells=listed(within(1, 1e6, int), "d"),
            repeats=optional(array("*d", finite=True)),
        ),
    },
)
