"""The paper's route: a bound on the curve's norm, then a convex program for each query.

Proof: docs/proofs/paper.md.
"""

import dataclasses
import math
from fractions import Fraction
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._base import checks
from .._base.axis import LINEAR
from .._base.box import Box
from .._base.route import Record, Request, Route, verdict
from .._base.rows import Data
from .._base.space import box_of
from .._base.units import first_fault
from .._core.advice import advise
from .._core.ellipsoid_in_ball import EllipsoidInBall
from .._core.fields import INTEGER, NUMBER, Part, array, optional, part
from .._core.interior import Polytope
from .._core.linalg import qr, upper_inverse
from .._core.numerics import AnyArray, epsilon, intersect, norm, root, working
from .._core.quadratic import farthest_point
from .._core.stages import stage
from .._core.status import Status, warn
from .._core.tree import is_traced
from .._kernel.sample import Sample
from .._kernel.saved import FEATURES
from .._kernel.sets.confidence_set import ConfidenceSet
from .._kernel.task import Task, refuse_traced_weights, regresses
from .._model.groups import Group, moves_single_rows
from .enclosure import enclose
from .gradient import anchor_count, printed_radius
from .inputs import check_density, warn_unless_uniform
from .methods import Original, PaperMethod
from .result import Anchors, NormRegion, PaperResult


@stage()
def _shuffle(key: Array, *, n: int) -> tuple[Array, Array]:
    """A key for the test, and a random order of the rows, of which the first d are used."""
    noise_key, row_key = jax.random.split(key)
    return noise_key, jax.random.permutation(row_key, jnp.arange(n, dtype=jnp.int32))


@stage(Sample.work)
def _bound_norm(
    sample: Sample,
    evidence: ConfidenceSet,
    order: Array,
    importance: Array,
    hoeffding: Array,
    fault: Array,
    *,
    d: int,
    refine_norm: bool,
    boxed: bool,
) -> PaperResult:
    """The curves of small enough norm whose values at d inputs lie in Z, or in its box."""
    features, chosen = sample.features, order[:d]
    points = jax.tree.map(lambda leaf: leaf[chosen], sample.rows.points)
    phi, error, limit = features.expand(points, sample.t_error)
    enclosure = enclose(evidence, phi)
    middle, shape = phi @ enclosure.center, phi @ enclosure.shape
    half = norm(shape) + 4 * epsilon() * (jnp.abs(middle) + norm(phi))

    scale = root(importance[chosen] * features.taper(points.t) / d)
    largest = norm(scale * (jnp.abs(middle) + half))
    if refine_norm:
        largest = jnp.fmin(largest, root(farthest_point(scale * middle, scale[:, None] * shape)))
    energy = features.energy
    tau = energy.tail + energy.weight * ((largest + norm(scale * error)) ** 2 + hoeffding)
    to_ball = jnp.sqrt(tau) * upper_inverse(energy.matrix)

    body: EllipsoidInBall | Polytope
    if boxed:
        body = Polytope.of(phi @ to_ball, middle, half)
        lower, upper = jax.lax.stop_gradient(body).bounds(jnp.eye(1, phi.shape[1]))
        empty = lower[0] > upper[0]
    else:
        # The values at the d inputs fix the projection on the span of their features. An
        # orthonormal frame of that span replaces the inverse of their Gram matrix.
        frame = qr(phi.T)[0] if len(phi) < phi.shape[1] else jnp.eye(phi.shape[1])
        whiten = upper_inverse(qr(enclosure.shape.T @ frame)[1]).T @ frame.T
        body = EllipsoidInBall.of(whiten @ to_ball, whiten @ enclosure.center, 1.0)
        empty = body.is_empty()

    lower, upper = intersect((middle - half, middle + half), (-limit - error, limit + error))
    empty |= enclosure.empty | jnp.any(lower > upper)
    region = NormRegion(to_ball, body)
    anchors = Anchors(chosen, middle - half - error, middle + half + error, middle, shape)
    status = verdict(fault, empty, features, region)
    return PaperResult(status, features, region, evidence, tau * energy.stretch, anchors)


@stage(Sample.work)
def _as_printed(
    sample: Sample,
    order: Array,
    group: Group,
    key: Array,
    fault: Array,
    *,
    d: int,
    ridge: float,
    m: int,
    q: int,
) -> PaperResult:
    """Compute the printed radius, which is infinite, and keep only the space's own ball."""
    features, energy = sample.features, sample.features.energy
    phi, y, _ = jax.lax.stop_gradient(sample.design(sample.rows))
    sections = phi[order] @ upper_inverse(jax.lax.stop_gradient(energy.matrix))
    radius = printed_radius(sections @ sections[:d].T, y[order], ridge, group, m, q, key)
    nothing = jnp.zeros((features.size, features.size))
    evidence = ConfidenceSet(nothing, nothing[0], radius, nothing[0])
    region = NormRegion(jnp.eye(features.size), EllipsoidInBall.of(nothing, nothing[0], jnp.inf))
    status = verdict(fault, jnp.array(False), features, region)
    tau = jnp.asarray((energy.tail + energy.weight) * energy.stretch)
    return PaperResult(status, features, region, evidence, tau)


def _own_risk(method: PaperMethod, risk: Fraction) -> Fraction:
    """The paper's α: the risk of the bound on the norm."""
    alpha = risk / 2 if method.alpha is None else checks.decimal(method.alpha)
    if alpha >= risk:
        raise ValueError(f"alpha must be below 1 − confidence = {float(risk):g}: lower it.")
    return alpha


def _check_inputs(method: PaperMethod, task: Task) -> None:
    """Warn or raise if the inputs plainly break the method's assumptions."""
    name, t = type(method).__name__, task.data.rows.points.t
    if task.kept is not None:
        warn(advise("removed rows", method=name))
    if is_traced(t):
        return
    if method.density is None or method.min_density is None:
        warn_unless_uniform(name, np.asarray(t))
    else:
        check_density(method.density, method.min_density, task.ball.box, np.asarray(t, float))


def _importance(method: PaperMethod, box: Box, t: AnyArray) -> tuple[Any, float]:
    """Weights of the inputs against uniform ones, and their upper bound."""
    if method.density is None or method.min_density is None:
        return working(np.ones(len(t))), 1.0
    volume = float(np.prod(2 * box.half))
    density = jax.vmap(method.density)(box.restore(t)).reshape(len(t))
    return working(1 / (volume * density)), 1 / (volume * method.min_density)


def _solve(request: Request, data: Data) -> Record:
    method = request.method
    assert isinstance(method, PaperMethod)
    refuse_traced_weights(data, method)
    task, alpha = Task.of(request, data), _own_risk(method, request.risk)
    _check_inputs(method, task)
    problem = task.whole_problem(request.key, padded=False)
    d = anchor_count(method.d, task.length)
    sample = problem.sample
    plan = task.noise.plan(request.risk - alpha, request.m, False, task.length, task.ball.waves())
    importance, largest_importance = _importance(method, task.ball.box, sample.rows.points.t)
    accepted = ((importance > 0) & (importance <= largest_importance * (1 + 1e-5))).all()
    fault = first_fault((task.fault == 0, task.fault), (accepted, Status.INVALID_SETTING))
    key, order = _shuffle(request.key, n=task.length)
    if method.perturb == "first_d":
        if not moves_single_rows(group := task.noise.group):
            raise ValueError("perturb='first_d' needs sign flips or permutations of single rows.")
        q = plan.count(plan.ellipsoid)
        result = _as_printed(
            sample, order, group, key, fault, d=d, ridge=method.ridge, m=plan.m, q=q
        )
    else:
        evidence = task.noise.confidence_set(problem, plan, task.scale, key)
        hoeffding = working(largest_importance * math.sqrt(math.log(1 / float(alpha)) / (2 * d)))
        options = {"refine_norm": method.refine_norm, "boxed": isinstance(method, Original)}
        result = _bound_norm(sample, evidence, order, importance, hoeffding, fault, d=d, **options)
    if task.kept is not None and result.anchors is not None:
        rows = jnp.asarray(task.kept)[result.anchors.rows]
        result = dataclasses.replace(result, anchors=dataclasses.replace(result.anchors, rows=rows))
    return request.answered(plan.risk + alpha, plan.m, data, result)


def _takes(request: Request, rows: int) -> bool:
    takes = isinstance(request.method, PaperMethod) and regresses(request)
    if takes and box_of(request.space).axis != LINEAR:
        raise ValueError(
            "The paper's methods need the density of x on a plain axis, and not on a logarithmic "
            "one or a cycle: use the method Direct."
        )
    return takes


ROUTE = Route(
    takes=_takes,
    solve=_solve,
    result="paper",
    parts={  # a counts the anchors.
        "paper": Part(
            PaperResult,
            status=INTEGER,
            features=FEATURES,
            region=part("norm"),
            set=("evidence", part("set")),
            norm_bound=NUMBER,
            anchors=optional(part("anchors")),
        ),
        "norm": Part(NormRegion, to_ball=array("rr"), body=part("lens", "polytope")),
        "polytope": Part(Polytope, basis=array("rr"), matrix=array("kr"), target=array("k")),
        "anchors": Part(
            Anchors,
            rows=array("a", integer=True),
            lower=array("a"),
            upper=array("a"),
            center=array("a"),
            shape=array("ar"),
        ),
    },
)
