"""A band that takes in rows one after another, and holds at every step."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.numerics import Bounds, epsilon, intersect, norm, root, working
from .._core.stages import in_full, stage
from .._core.tree import Node
from .._engine.bounded import affordable_rows, polytope_tube
from .._engine.mixtures import Mixture, Scores
from .._engine.running import Running, score
from .._engine.sample import ConfidenceSet, Rows, Sample
from .._features.base import Features, tabulate
from .._features.sections import Sections
from .._regions.base import Fitted, verdict
from .._regions.direct import DirectRegion, direct_fit
from .._regions.sectioned import Sectioned
from .._solvers.ladder import Ladder
from .._solvers.lens import Lens
from .sections import bound_errors, row_errors

_ROWS_PER_FEATURE = 8
"""The constraints that the tube of bounded noise keeps."""


class Sequence(Node):
    """What a sequential band keeps beside its rows and its result."""

    mixture: Mixture
    errors: Array  # (2,): the squared norms of the two parts of `row_errors`
    running: Running | None  # None if the result is `Sectioned`, which then holds the state
    count: Array  # rows taken in
    dropped: Array  # traced rows that found no room
    rejected: Array  # traced rows that were not valid

    @staticmethod
    def empty(mixture: Mixture, running: Running | None) -> "Sequence":
        none: Any = np.zeros((), np.int32)
        return Sequence(mixture, working(np.zeros(2)), running, none, none, none)

    def _counted(self, rows: Rows, errors: tuple[Array, Array]) -> "Sequence":
        squares = (self.errors + jnp.sum(jnp.stack(errors) ** 2, -1)) * (1 + 2 * epsilon())
        count = self.count + jnp.sum(rows.weight > 0, dtype=jnp.int32)
        return dataclasses.replace(self, errors=squares, count=count)


def places(count: Any, rows: Rows, capacity: int) -> Any:
    """Where each row goes after `count` earlier ones; past the end if it has no weight."""
    present = rows.weight > 0
    return (count + present.cumsum(dtype=np.int32) - 1) * present + capacity * ~present


@stage(in_full)
def absorb_features(state: Sequence, sample: Sample) -> Sequence:
    """Take the sample's rows into the running regression."""
    assert state.running is not None
    rows, (phi, y, error) = sample.rows, sample.design(sample.rows)
    running = state.running.absorb(jnp.column_stack([phi, y]), state.count)
    state = state._counted(rows, (rows.stored * rows.weight, error))
    return dataclasses.replace(state, running=running)


@stage(in_full)
def conclude_features(state: Sequence, features: Features, fault: Array, *, exact: bool) -> Fitted:
    """The band of the rows so far. `exact` data leave each query its own multiplier."""
    assert state.running is not None
    whole, mixture = state.running.whole, state.mixture
    matrix, target = whole.matrix[:, :-1], whole.matrix[:, -1]
    rows = Lens.rotated(matrix, target)
    lost = whole.lost + 4 * epsilon() * (norm(matrix, (0, 1)) + norm(target))
    scores, centers = score(rows, lost, mixture.ridges, state.count.astype(float))
    radius, _, best = bound_errors(mixture, scores, root(state.errors))
    radius += 2**0.5 * lost  # It acts on (a, −1).
    lens = rows.within(radius)
    region = DirectRegion(lens, None if exact else lens.nearby_multipliers(), None)
    evidence = ConfidenceSet(matrix, target, radius, centers[best] @ rows.rotation)
    return Fitted(verdict(fault, lens.is_empty(), features, region), features, region, evidence)


@stage(in_full)
def _tighten(fit: Fitted, sample: Sample, limit: Array, earlier: Bounds, *, kept: int) -> Fitted:
    nodes, estimate, choose = (
        tabulate(fit.features),
        fit.evidence.estimate,
        kept < len(sample.rows.y),
    )
    tube = polytope_tube(sample, nodes, limit, estimate, kept=kept, choose=choose)
    evidence = dataclasses.replace(fit.evidence, tube=intersect(tube, earlier))
    return direct_fit(fit.features, nodes, evidence, fit.status, exact=True)


def tightened(fit: Fitted, sample: Sample, limit: Array, earlier: Bounds | None) -> Fitted:
    """For bounded noise, with a tube from the tightest rows. The `earlier` tube still holds."""
    features, length = fit.features, len(sample.rows.y)
    kept = min(length, _ROWS_PER_FEATURE * features.size, affordable_rows(features, length))
    if not (kept and features.resolved):
        return fit
    far = working(np.full(features.nodes, np.inf))
    return _tighten(fit, sample, limit, earlier or (-far, far), kept=kept)


def no_sections(features: Sections, mixture: Mixture, capacity: int, fault: Any) -> Sectioned:
    """The result before any rows, yet to be concluded."""
    sites = features.place(working(np.zeros((capacity, len(features.detail)))))
    ladder, zero = Ladder.empty(mixture.ridges[::2], capacity), working(0.0)
    return Sectioned(fault, features, sites, ladder, zero, zero, working(np.zeros(capacity)))


def _ladder(fit: Sectioned) -> Ladder:
    assert isinstance(fit.solver, Ladder)
    return fit.solver


def with_room(fit: Sectioned, capacity: int) -> Sectioned:
    """For more rows, on the host."""
    more = capacity - len(fit.sites)
    sites: Any = np.pad(np.asarray(fit.sites), ((0, more), (0, 0)), "edge")
    estimate: Any = np.pad(np.asarray(fit.estimate), (0, more))
    solver = _ladder(fit).grown(capacity)
    return dataclasses.replace(fit, sites=sites, solver=solver, estimate=estimate)


@stage(in_full)
def absorb_sections(
    state: Sequence, fit: Sectioned, rows: Rows, shift: Array
) -> tuple[Sequence, Sectioned]:
    """Border the factors with the rows, and give the band of all so far."""
    features, weight, index = fit.features, rows.weight, places(state.count, rows, len(fit.sites))
    sites = features.sites(rows.points, shift)
    old, new = fit.sections(sites.x), features.between(sites.x, sites.x) * weight
    parts = old * weight[:, None], new * weight[:, None], rows.y * weight, weight
    ladder, state = (
        _ladder(fit).absorb(index, *parts),
        state._counted(rows, row_errors(rows, sites)),
    )
    scores = Scores(*ladder.forecasts(), state.count.astype(float))
    radius, limit, best = bound_errors(state.mixture, scores, root(state.errors))
    placed = fit.sites.at[index].set(sites.x, mode="drop")
    fit = Sectioned(fit.status, features, placed, ladder, radius, limit, ladder.solved[best // 2])
    status = verdict(fit.status, ladder.is_empty(fit.budget), placed)
    return state, dataclasses.replace(fit, status=status)
