"""Prepare a fitted band for one planned question, by running its test again on its own rows.

Proof: docs/proofs/pointwise.md.
"""

import dataclasses
import math
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import stdtrit

from .._base import checks
from .._base.noise import noise_traits
from .._base.route import Pointwise, Record, Request
from .._core.numerics import namespace, working
from .._core.stages import stage
from .._core.tree import is_traced, on_host, unchecked
from .._kernel.features.base import tabulate
from .._kernel.sections import route as sections
from .._kernel.sections.result import SectionsResult
from .._kernel.task import Task
from .._kernel.whole.result import WholeResult
from .._linear import route as linear
from .._linear.result import LinearResult
from .._replicates.difference import DifferenceResult, Operand
from .._replicates.gridded import Gridded
from .._replicates.procedures import FlipTest, OrderIntervals, StudentIntervals
from .._replicates.result import ReplicateResult, replicate_test
from .._replicates.route import allowing_for_rounding
from .._replicates.splits import Flipped
from .curves import PointwiseCurve
from .intervals import Intervals
from .quantiles import KNOTS, PointwiseQuantiles
from .run_tests import PermutationTest, RunTest, SignFlipTest, StudentTest
from .runs import PointwiseRuns
from .traits import ForOneQuestion


def make_pointwise(band: Record, key: Array) -> Record:
    """The band on which each answer holds by itself. The choice of a method never depends on y."""
    result, found = band.result, Pointwise()
    tested = isinstance(noise_traits(band.noise), ForOneQuestion) and band.sequence is None
    if isinstance(result, DifferenceResult):
        operands = (Operand(*make_pointwise(each.record, key)) for each in result.operands)
        result = unchecked(result, operands=tuple(operands))
    elif isinstance(result, ReplicateResult):
        found = _of_replicates(band, result, key)
    elif tested and isinstance(result, LinearResult):
        found = _of_linear_model(band, result, key)
    elif tested and type(result) is WholeResult:
        found = _of_features(band, result, checks.risk_of(band.confidence), key)
    elif tested and isinstance(result, SectionsResult) and result.fixed is not None:
        found = _of_features(
            band, result.fixed, checks.risk_of(band.confidence) * (1 - sections.SHARE), key
        )
    found = found if is_traced(found) else jax.device_put(found)
    return band._replace(result=result, pointwise=found)


def simultaneous(band: Record) -> Record:
    """The band that a pointwise one was made from."""
    result = band.result
    if isinstance(result, DifferenceResult):
        operands = (Operand(*simultaneous(each.record)) for each in result.operands)
        result = unchecked(result, operands=tuple(operands))
    return band._replace(result=result, pointwise=None)


def _of_features(band: Record, fit: WholeResult, risk: Fraction, key: Array) -> Pointwise:
    task = Task.of(Request(*band[:4], key=key), band.data)
    problem = task.problem(fit.features, tabulate(fit.features), padded=True)
    test = task.noise.question_test(problem, risk, band.m or None, task.scale, key)
    return PointwiseCurve(Intervals.in_unit_ball(test, fit.evidence.estimate))


def _of_linear_model(band: Record, fit: LinearResult, key: Array) -> Pointwise:
    request = Request(*band[:4], band.m or None, key)
    noise, problem, labels, plan, _ = linear.prepare(request, linear.placed_rows(band))
    assert isinstance(noise, ForOneQuestion)
    # The questions are put in terms of the columns that the band's own design uses.
    problem = dataclasses.replace(problem, design=on_host(fit.design))
    intervals = noise.linear_intervals(problem, labels, plan, key)
    return PointwiseCurve(dataclasses.replace(intervals, estimate=fit.region.estimate))


def _of_replicates(band: Record, fit: ReplicateResult, key: Array) -> Pointwise:
    own, risk, data = replicate_test(band.noise), checks.risk_of(band.confidence), Gridded.of(band)
    sizes = tuple(len(group.offsets) for group in fit.groups)
    if isinstance(own, OrderIntervals):
        shares = (max(Fraction(len(fit.knots), knots), Fraction(1)) for knots in KNOTS)
        tables = (own.run(data.groups, risk * share, None, key).table for share in shares)
        lower, upper, _ = zip(*(allowing_for_rounding(each, data) for each in tables), strict=True)
        # The bounds at a knot that rounding may have moved rest on those of its neighbours too.
        xp, moved = namespace(lower, upper, fit, data), data.x_error > 0
        ends = zip((fit.lower, fit.upper), (lower, upper), strict=True)
        return PointwiseQuantiles(*(xp.where(moved, whole, xp.stack(own)) for whole, own in ends))
    test: RunTest
    rank = math.floor(risk * band.m)
    if isinstance(own, StudentIntervals):
        quantiles = -stdtrit(np.arange(sum(sizes)).clip(1), float(risk) / 2)
        test = StudentTest(working(quantiles * (1 + 1e-9)))
    elif not (isinstance(own, FlipTest) and rank):  # The runs are too few for any bounds.
        return Pointwise()
    elif own.relabels:
        moves = on_host(own.splits(sizes, checks.risk_of(fit.asked)).draw(key, band.m))
        test = PermutationTest((moves ^ (np.arange(sum(sizes)) < sizes[0])).astype(np.int32), rank)
    else:
        flips = on_host(Flipped((min(sizes),)).draw(key, band.m)).astype(np.int32)
        sets = np.arange(sizes[0], dtype=np.int32) if len(sizes) == 1 else _sets(key, sizes=sizes)
        test = SignFlipTest(flips, sets, rank)
    errors = namespace(data.x_error, data.y_error).array([data.x_error, data.y_error])
    return PointwiseRuns(test, working(errors), min(own.needed(len(sizes), 1, risk), *sizes))


@stage()
def _sets(key: Array, *, sizes: tuple[int, ...]) -> Array:
    """Match each run of the smaller group with some of the larger, whatever their given order."""
    keys = jax.random.split(jax.random.fold_in(key, 1))
    places = [jax.random.permutation(own, size) for own, size in zip(keys, sizes, strict=True)]
    return (jnp.concatenate(places) % min(sizes)).astype(jnp.int32)
