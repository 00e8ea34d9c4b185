"""The route for rough kernels and many axes: a second fit, on the sections at the inputs.

Its band is intersected with that of the fixed features. Proof: docs/proofs/sections.md.
"""

import dataclasses
import math
from fractions import Fraction
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._base.noise import noise_traits
from ..._base.route import Record, Request, Route, verdict
from ..._base.rows import Data, Rows
from ..._core.fields import INTEGER, NUMBER, Part, array, optional, part
from ..._core.numerics import AnyArray, namespace, norm
from ..._core.stages import is_plain, pad, padded_length, stage
from ..._core.sums import sum_error
from ..._core.tree import on_host
from ..features.kernels import KernelFeatures, Sites
from ..row_order import shuffled_order
from ..sample import Problem
from ..saved import KERNEL_FEATURES
from ..sets.mixtures import CERTAIN, Mixture, Scores
from ..task import Task
from ..traits import BoundsNorm, ball_of
from ..whole import route as whole
from ..whole.result import WholeResult
from .result import SectionsResult
from .spectrum import Spectrum

SHARE = Fraction(1, 5)  # width
"""The share of the risk that the sections take."""
MOST_FITTED = 2048  # width
"""The most rows whose sections are used. Of more, a subsample is spread evenly along axis 0."""


def row_errors(rows: Rows, sites: Sites) -> tuple[Array, Array]:
    """Bounds on each weighted row's rounding error: from y alone, and from y and x together."""
    return rows.stored * rows.weight, (rows.stored + sites.moved) * rows.weight


def bound_errors(
    mixture: Mixture, scores: Scores, errors: Array | list[Array]
) -> tuple[Array, Array, Array]:
    """Bounds on the norm of y − f and on each entry, and the best ridge's index.

    `errors` are the norms of the two parts of `row_errors`.
    """
    radius, best = mixture.radius(scores._replace(misfit=scores.misfit + errors[0]))
    limit = mixture.size + errors[1] if mixture.kind == CERTAIN else jnp.full_like(radius, jnp.inf)
    return radius + errors[1], limit, best


def _add_sections(
    problem: Problem, mixture: Mixture, fixed: WholeResult, key: Array
) -> SectionsResult:
    """The fit of the sections, joined with that of the `fixed` features."""
    sample, count = problem.sample, problem.length
    kept: AnyArray = np.arange(min(count, MOST_FITTED)) * count // min(count, MOST_FITTED)
    rows = sample.rows
    if count > MOST_FITTED:
        along = namespace(rows).where(rows.weight > 0, rows.points.t[:, 0], 2)
        order = on_host(shuffled_order(along, sample.places, key))
        kept = order[kept]
    rows = jax.tree.map(lambda leaf: namespace(kept, leaf).asarray(leaf)[kept], rows)
    if is_plain((sample, mixture, fixed)):
        rows = pad(rows, padded_length(len(kept), fine=True))
    features: Any = sample.features
    return conclude_sections(features, rows, sample.t_error, mixture, fixed)


@stage(lambda features, rows, *_: len(rows.y) ** 2)
def conclude_sections(
    features: KernelFeatures, rows: Rows, t_error: Array, mixture: Mixture, fixed: WholeResult
) -> SectionsResult:
    """Diagonalise the rows' Gram matrix, and bound the norm of their noise."""
    sites, weight = features.sites(rows.points, t_error), rows.weight
    gram = features.between(sites.x, sites.x) * weight * weight[:, None]
    solver = Spectrum.of(gram, rows.y * weight, weight, features.value_error)
    scores = Scores(*solver.forecasts(gram, mixture.ridges), jnp.sum(weight > 0, dtype=float))
    errors = [norm(part) * (1 + sum_error()) for part in row_errors(rows, sites)]
    radius, limit, best = bound_errors(mixture, scores, errors)
    estimate = solver.solved(mixture.ridges[best])
    result = SectionsResult(fixed.status, features, sites.x, solver, radius, limit, estimate, fixed)
    status = verdict(
        fixed.status, solver.is_empty(gram, result.budget), solver.values, solver.target
    )
    return dataclasses.replace(result, status=status)


def _takes(request: Request, rows: int) -> bool:
    noise = noise_traits(request.noise)
    if not (whole.ROUTE.takes(request, rows) and isinstance(noise, BoundsNorm)):
        return False
    if noise.simulates and request.m is not None and request.m * request.risk * (1 - SHARE) < 1:
        return False
    # Sections are worth their cost only if the features' remainder is large beside the noise.
    ball = ball_of(on_host(request.space))
    return ball.remainder * math.sqrt(min(rows, MOST_FITTED)) > 2 * noise.expected_size(ball.scale)


def _solve(request: Request, data: Data) -> Record:
    task = Task.of(request, data)
    fixed, problem, plan = whole.regress(task, request, request.risk * (1 - SHARE))
    risk = request.risk if plan.risk else Fraction(0)
    mixture = task.noise.mixture(task.scale, float(risk - plan.risk), False)
    result = _add_sections(problem, mixture, fixed, request.key)
    return request.answered(risk, plan.m, data, result)


ROUTE = Route(
    takes=_takes,
    solve=_solve,
    result="sections",
    parts={  # c counts the sections.
        "sections": Part(
            SectionsResult,
            status=INTEGER,
            features=KERNEL_FEATURES,
            sites=array("cd"),
            solver=part("ladder", "spectrum"),
            radius=NUMBER,
            limit=NUMBER,
            estimate=array("c"),
            fixed=optional(part("fit")),
        ),
        "spectrum": Part(
            Spectrum, basis=array("cc"), values=array("c"), target=array("c"), weight=array("c")
        ),
    },
)
