"""The state of a sequential band, and the compiled steps that update it with new rows.

Proof: docs/proofs/sequence.md.
"""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._base.noise import noise_traits
from ..._base.route import Record, verdict
from ..._base.rows import Rows
from ..._core.ellipsoid_in_ball import EllipsoidInBall
from ..._core.fields import expect
from ..._core.numerics import AnyArray, Bounds, epsilon, intersect, namespace, norm, root, working
from ..._core.stages import in_full, stage
from ..._core.tree import Node
from ..features.base import Features, tabulate
from ..features.kernels import KernelFeatures
from ..regions import DirectRegion
from ..sample import Sample
from ..sections.factors import RidgeFactors
from ..sections.result import SectionsResult
from ..sections.route import bound_errors, row_errors
from ..sets.bounded import affordable_rows, polytope_tube
from ..sets.confidence_set import ConfidenceSet
from ..sets.mixtures import Mixture, Scores
from ..traits import BoundsNorm
from ..whole.result import WholeResult
from ..whole.route import conclude
from .online import Running, score

_ROWS_PER_FEATURE = 8  # width
"""How many constraints the tube of bounded noise keeps for each feature."""


class Sequence(Node):
    """What a sequential band keeps beside its rows and its result."""

    mixture: Mixture
    errors: Array  # (2,): the squared norms of the two parts of `row_errors`
    running: Running | None  # None if the result is `SectionsResult`, which then holds the state
    count: Array  # rows taken in
    dropped: Array  # traced rows that found no room
    rejected: Array  # traced rows that were not valid

    @staticmethod
    def empty(mixture: Mixture, running: Running | None) -> "Sequence":
        none: Any = np.zeros((), np.int32)
        return Sequence(mixture, working(np.zeros(2)), running, none, none, none)

    def check(self, record: Record, sizes: dict[str, int]) -> None:
        """Refuse a loaded state that is inconsistent with the rest of the band."""
        noise, result = noise_traits(record.noise), record.result
        with np.errstate(all="ignore"):
            kind = isinstance(noise, BoundsNorm) and noise.mixture(1.0, 0.5, True).kind
        expect(kind == self.mixture.kind, "the noise's own mixture")
        expect(self.count == np.count_nonzero(record.data.rows.weight), "a count of the rows")
        if not isinstance(result, SectionsResult):
            whole = result.takes_updates and self.running is not None
            expect(whole and sizes["q"] == sizes["r"] + 1, "a whole regression")
            return
        expect(
            self.running is None and result.fixed is None and sizes["c"] == sizes["n"],
            "all sections",
        )
        expect(sizes["f"] == 2 * sizes["j"] - 1, "a forecaster at and between the ridges")
        for stack, layers in ((_factors(result).factors, sizes["j"]), (_factors(result).gram, 1)):
            depths, heights, ends = np.array([panel.shape for panel in stack.panels]).T
            whole = np.array_equal(heights.cumsum(), ends) and ends[-1] == sizes["c"]
            expect(whole and np.all(depths == layers) and len(ends) <= 16, "whole triangles")

    def counted(self, rows: Rows, errors: tuple[Array, Array]) -> "Sequence":
        """The state with these rows and their errors added to its totals."""
        squares = (self.errors + jnp.sum(jnp.stack(errors) ** 2, -1)) * (1 + 2 * epsilon())
        count = self.count + jnp.sum(rows.weight > 0, dtype=jnp.int32)
        return dataclasses.replace(self, errors=squares, count=count)


def places(count: AnyArray, rows: Rows, capacity: int) -> Any:
    """Each row's index after `count` earlier rows; `capacity` for a row of weight 0."""
    present = rows.weight > 0
    index = count + present.cumsum(dtype=np.int32) - 1
    return namespace(index).where(present, index, capacity)


@stage(in_full)
def absorb_features(state: Sequence, sample: Sample) -> Sequence:
    """Take the sample's rows into the running regression."""
    assert state.running is not None
    rows, (phi, y, error) = sample.rows, sample.design(sample.rows)
    running = state.running.absorb(jnp.column_stack([phi, y]), state.count)
    state = state.counted(rows, (rows.stored * rows.weight, error))
    return dataclasses.replace(state, running=running)


@stage(in_full)
def conclude_features(
    state: Sequence, features: Features, fault: Array, *, exact: bool
) -> WholeResult:
    """The result for the rows so far. For `exact` data each query finds its own multiplier."""
    assert state.running is not None
    whole, mixture = state.running.whole, state.mixture
    matrix, target = whole.matrix[:, :-1], whole.matrix[:, -1]
    rows = EllipsoidInBall.rotated(matrix, target)
    lost = whole.lost + 4 * epsilon() * (norm(matrix, (0, 1)) + norm(target))
    scores, centers = score(rows, lost, mixture.ridges, state.count.astype(float))
    radius, _, best = bound_errors(mixture, scores, root(state.errors))
    radius += 2**0.5 * lost  # It acts on (a, −1).
    intersection = rows.within(radius)
    region = DirectRegion(intersection, None if exact else intersection.nearby_multipliers(), None)
    evidence = ConfidenceSet(matrix, target, radius, centers[best] @ rows.rotation)
    return WholeResult(
        verdict(fault, intersection.is_empty(), features, region), features, region, evidence
    )


@stage(in_full)
def _tighten(
    result: WholeResult, sample: Sample, limit: Array, earlier: Bounds, *, kept: int
) -> WholeResult:
    nodes = tabulate(result.features)
    estimate = result.evidence.estimate
    choose = kept < len(sample.rows.y)
    tube = polytope_tube(sample, nodes, limit, estimate, kept=kept, choose=choose)
    evidence = dataclasses.replace(result.evidence, tube=intersect(tube, earlier))
    return conclude(result.features, nodes, evidence, result.status, exact=True)


def tightened(
    result: WholeResult, sample: Sample, limit: Array, earlier: Bounds | None
) -> WholeResult:
    """Add a tube from the tightest rows, for bounded noise. The `earlier` tube still holds."""
    features, length = result.features, len(sample.rows.y)
    kept = min(length, _ROWS_PER_FEATURE * features.size, affordable_rows(features, length))
    if not (kept and features.resolved):
        return result
    far = working(np.full(features.nodes, np.inf))
    return _tighten(result, sample, limit, earlier or (-far, far), kept=kept)


def no_sections(
    features: KernelFeatures, mixture: Mixture, capacity: int, fault: Any
) -> SectionsResult:
    """An empty result with room for `capacity` rows. The first update fills in its radius."""
    sites = features.place(working(np.zeros((capacity, len(features.detail)))))
    factors, zero = RidgeFactors.empty(mixture.ridges[::2], capacity), working(0.0)
    return SectionsResult(fault, features, sites, factors, zero, zero, working(np.zeros(capacity)))


def _factors(result: SectionsResult) -> RidgeFactors:
    assert isinstance(result.solver, RidgeFactors)
    return result.solver


def with_room(result: SectionsResult, capacity: int) -> SectionsResult:
    """The result with its arrays padded to `capacity` rows, on the host."""
    more = capacity - len(result.sites)
    sites: Any = np.pad(np.asarray(result.sites), ((0, more), (0, 0)), "edge")
    estimate: Any = np.pad(np.asarray(result.estimate), (0, more))
    solver = _factors(result).grown(capacity)
    return dataclasses.replace(result, sites=sites, solver=solver, estimate=estimate)


@stage(in_full)
def absorb_sections(
    state: Sequence, result: SectionsResult, rows: Rows, t_error: Array
) -> tuple[Sequence, SectionsResult]:
    """Extend the Cholesky factors by the new rows, and give the result for all rows so far."""
    features = result.features
    weight = rows.weight
    index = places(state.count, rows, len(result.sites))
    sites = features.sites(rows.points, t_error)
    old, new = result.sections(sites.x), features.between(sites.x, sites.x) * weight
    parts = old * weight[:, None], new * weight[:, None], rows.y * weight, weight
    factors = _factors(result).absorb(index, *parts)
    state = state.counted(rows, row_errors(rows, sites))
    scores = Scores(*factors.forecasts(), state.count.astype(float))
    radius, limit, best = bound_errors(state.mixture, scores, root(state.errors))
    placed = result.sites.at[index].set(sites.x, mode="drop")
    result = SectionsResult(
        result.status, features, placed, factors, radius, limit, factors.solved[best // 2]
    )
    status = verdict(result.status, factors.is_empty(result.budget), placed)
    return state, dataclasses.replace(result, status=status)
