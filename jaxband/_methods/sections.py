"""For rough kernels and many axes: a second fit, of the kernel's sections at the inputs."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.numerics import norm
from .._core.stages import is_plain, pad, padded_length, stage
from .._core.sums import sum_error
from .._engine.mixtures import CERTAIN, Mixture, Scores
from .._engine.sample import Problem, Rows
from .._features.sections import Sections, Sites
from .._regions.base import Fitted, verdict
from .._regions.sectioned import Sectioned
from .._solvers.spectrum import Spectrum

MOST_FITTED = 2048
"""Rows whose sections a fit uses. Of more it takes an even share."""


def row_errors(rows: Rows, sites: Sites) -> tuple[Array, Array]:
    """What rounding does to each weighted row: to y alone, and to y and x together."""
    return rows.stored * rows.weight, (rows.stored + sites.moved) * rows.weight


def bound_errors(mixture: Mixture, scores: Scores, errors: Any) -> tuple[Array, Array, Array]:
    """Bounds on the norm of y − f and on each entry, and the best ridge's index.

    `errors` are the norms of the two parts of `row_errors`.
    """
    radius, best = mixture.radius(scores._replace(misfit=scores.misfit + errors[0]))
    limit = mixture.size + errors[1] if mixture.kind == CERTAIN else jnp.full_like(radius, jnp.inf)
    return radius + errors[1], limit, best


def add_sections(problem: Problem, mixture: Any, fixed: Any) -> Sectioned:
    """The fit of the sections, joined with that of the `fixed` features."""
    sample, count = problem.sample, problem.length
    kept = np.arange(min(count, MOST_FITTED)) * count // min(count, MOST_FITTED)
    rows = jax.tree.map(lambda leaf: leaf[kept], sample.rows)
    if is_plain((sample, mixture, fixed)):
        rows = pad(rows, padded_length(len(kept), fine=True))
    features: Any = sample.features
    return _fit_sections(features, rows, sample.shift, mixture, fixed)


@stage(lambda features, rows, *_: len(rows.y) ** 2)
def _fit_sections(
    features: Sections, rows: Rows, shift: Array, mixture: Mixture, fixed: Fitted
) -> Sectioned:
    sites, weight = features.sites(rows.points, shift), rows.weight
    gram = features.between(sites.x, sites.x) * weight * weight[:, None]
    solver = Spectrum.of(gram, rows.y * weight, weight, features.value_error)
    scores = Scores(*solver.forecasts(gram, mixture.ridges), jnp.sum(weight > 0, dtype=float))
    errors = [norm(part) * (1 + sum_error()) for part in row_errors(rows, sites)]
    radius, limit, best = bound_errors(mixture, scores, errors)
    estimate = solver.solved(mixture.ridges[best])
    fit = Sectioned(fixed.status, features, sites.x, solver, radius, limit, estimate, fixed)
    status = verdict(fixed.status, solver.is_empty(gram, fit.budget), solver.values, solver.target)
    return dataclasses.replace(fit, status=status)
