"""Everything that a band is made of, and what its parts must agree on."""

import math
from typing import NamedTuple

import jax
import numpy as np

from .._core.status import Status
from .._engine.sample import Data
from .._features.sections import OwnKernelFeatures
from .._features.spectral import SpectralFeatures
from .._features.windows import CELLS
from .._methods.base import Method
from .._methods.sequence import Sequence
from .._noise.base import Noise
from .._regions.direct import DirectRegion
from .._regions.questions import Result
from .._regions.sectioned import Sectioned
from .._regions.windowed import Windowed
from .._solvers.interior import Polytope
from .._solvers.ladder import Ladder
from .._spaces.base import Space
from .fields import expect


class Record(NamedTuple):
    """A band without its methods."""

    space: Space
    noise: Noise
    method: Method
    confidence: float
    m: int
    data: Data
    fit: Result
    sequence: Sequence | None = None


def check_together(record: Record, sizes: dict[str, int]) -> None:
    """What no single entry can show."""
    space, fit, features = record.space, record.fit, record.fit.features
    expect(0 < vars(space).get("_peak", 1) < math.inf, "a kernel's size")
    with jax.enable_x64(record.data.rows.y.dtype == np.float64), np.errstate(all="ignore"):
        valid = space._is_valid() and record.noise._is_valid()
    expect(Status(int(record.fit.status)) != Status.OK or valid, "valid settings")
    expect(space._may_jump == isinstance(features, OwnKernelFeatures), "the space's features")
    sourced = space._may_jump or isinstance(fit, Windowed)
    expect(sourced == (record.data.rows.points.source is not None), "the space's rows")
    if isinstance(features, SpectralFeatures):
        functions, terms = np.array([series.shape for series in features.coefficients]).T
        expect(np.all(terms > 1) and np.all(functions > features.indices.T), "a whole basis")
        expect(sizes["d"] > 1 or functions[0] == sizes["r"], "one series for each feature")
    if isinstance(fit, Windowed):
        expect(
            fit.count == (space._windows or 0)
            and 0 < fit.count <= sizes["w"]
            and sizes["g"] == CELLS + 1,
            "all windows",
        )
        expect(record.sequence is None, "no sequence in windows")
        return
    _check_sequence(record, sizes)
    if isinstance(fit, Sectioned):
        if fit.fixed is None:
            return
        expect(type(fit.fixed.features) is type(features), "the space's features")
        fit = fit.fixed
    region, body = fit.region, getattr(fit.region, "body", None)
    expect(isinstance(body, Polytope) or sizes["k"] >= sizes["r"], "a whole lens")
    if isinstance(region, DirectRegion):
        shared = [region.multipliers, getattr(region.tube, "multipliers", None)]
        expect(all(each is None or len(each) <= 256 for each in shared), "a few multipliers")
        if region.tube is not None:
            repeats = 0 if region.tube.repeats is None else len(region.tube.repeats)
            nodes = math.prod(count + 1 for count in region.tube.cells)
            expect(nodes + repeats == sizes["g"], "a whole tube")


def _check_sequence(record: Record, sizes: dict[str, int]) -> None:
    state, solver = record.sequence, getattr(record.fit, "solver", None)
    if state is None:
        expect(not isinstance(solver, Ladder), "a sequence")
        return
    with np.errstate(all="ignore"):
        mixture = record.noise._mixture(1.0, 0.5, True)
    expect(mixture is not None and mixture.kind == state.mixture.kind, "the noise's own mixture")
    expect(state.count == np.count_nonzero(record.data.rows.weight), "a count of the rows")
    if solver is None:
        expect(state.running is not None and sizes["q"] == sizes["r"] + 1, "a whole regression")
        return
    expect(isinstance(solver, Ladder) and state.running is None, "a ladder")
    expect(sizes["c"] == sizes["n"] and getattr(record.fit, "fixed", 0) is None, "all sections")
    expect(sizes["f"] == 2 * sizes["j"] - 1, "a forecaster at and between the ridges")
    for stack, layers in ((solver.factors, sizes["j"]), (solver.gram, 1)):
        depths, heights, ends = np.array([panel.shape for panel in stack.panels]).T
        whole = np.array_equal(heights.cumsum(), ends) and ends[-1] == sizes["c"]
        expect(whole and np.all(depths == layers) and len(ends) <= 16, "whole triangles")
