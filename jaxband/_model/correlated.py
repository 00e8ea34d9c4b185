"""Symmetric noise that is dependent between nearby inputs, and only there.

Proof: docs/proofs/memory.md.
"""

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from .._base import checks, dates, printing
from .._base.axis import Axis
from .._base.box import Box
from .._base.choice import marker, traced
from .._base.flag import Flag
from .._base.noise import (
    AddedErrors,
    Noise,
    NoiseTraits,
    Simulation,
    noise_scale_field,
)
from .._base.rows import Data
from .._core.fields import of_type, real
from .._core.numerics import AnyArray, Scalar, namespace, working
from .._core.status import warn
from .._core.tree import is_traced, unchecked
from .._kernel.traits import SpansWindows
from .._linear.traits import ForLinear
from .._pointwise.traits import ForOneQuestion
from .._shapes.memory import BlockSignTest, thin_rows
from .._shapes.stretch_tests import StretchTest
from .._shapes.traits import OnStretches
from .groups import SignFlips
from .invariant import Invariant
from .rank_tests import ClusterSigns


class Correlated(Noise, eq=True):
    """Noise with a memory: sets of rows further apart in x than `memory` are independent.

    That must hold for whole sets of rows, and not only for each pair. For Gaussian noise the two
    are the same. The noise must also be jointly symmetric about zero, as correlated Gaussian noise
    is. A moving average meets this exactly, and autoregressive noise only approximately.

    It works on one axis, with every space. The fit uses short blocks of rows that are a memory
    apart, and leaves out the rows between.

    Args:
        memory: A distance in units of x; or for dates a duration, such as `"3d"`. On a
            logarithmic scale it is in decades.
        noise_scale: As for `Symmetric`.

    Example:
        >>> drift = np.convolve(np.random.default_rng(0).normal(0, 0.05, 202), np.ones(3), "valid")
        >>> lower, upper = jb.fit(x, np.sin(6 * x) + drift, space, jb.Correlated(2 / 199))(0.5)
        >>> bool(lower < np.sin(3) < upper)
        True
    """

    memory: Any = traced(
        real,
        flag=Flag(
            "--memory",
            "correlated: noise further apart in x than this is independent; such as 25 or 1w",
            "L",
            takes="length",
            selects=True,
        ),
    )
    noise_scale: Scalar | None = noise_scale_field()
    _timed: bool = marker(of_type(bool))  # Whether the memory came as a duration. It is in seconds.

    _flags = (Flag("--noise", choices=("correlated",)),)

    def __post_init__(self) -> None:
        timed = dates.is_duration(self.memory)
        memory = dates.duration("memory", self.memory) if timed else self.memory
        self._set(
            memory=checks.nonnegative("memory", memory),
            noise_scale=checks.optional_positive("noise_scale", self.noise_scale),
            _timed=timed,
        )

    @classmethod
    def _examples(cls, rows: int) -> Sequence[Noise]:
        return [Correlated(1.5 / rows)]

    def _traits(self) -> NoiseTraits:
        return _CorrelatedTraits(self, self._timed)


class _BlockTraits(ClusterSigns):
    too_few = "few blocks"


class _Blocks(Invariant):
    """The blocks as clusters."""

    def _traits(self) -> NoiseTraits:
        return _BlockTraits(self)


class _CorrelatedTraits(SpansWindows, OnStretches, ForLinear, ForOneQuestion):
    """A regression calls `independent`, and then uses the traits of the blocks that it returns."""

    diagnostics = ("lack_of_fit", "serial_correlation", "skew")
    longest_whole, serially_dependent = ClusterSigns.longest_whole, True
    alternatives = ("Invariant", "Gaussian")

    def __init__(self, noise: Correlated, timed: bool) -> None:
        super().__init__(noise)
        self.memory, self._timed = noise.memory, timed

    def is_valid(self) -> Any:
        xp, hint = namespace(self.noise), self.noise.noise_scale
        return (
            xp.isfinite(self.memory + (hint is not None and hint))
            & (self.memory >= 0)
            & (hint is None or hint > 0)
        )

    def refusal(self, axes: int, direct: bool, in_sequence: bool) -> str | None:
        if in_sequence:
            return "it flips blocks of rows, which needs every input fixed beforehand"
        if not direct:
            return "it leaves rows out by their x, which the paper's methods do not allow"
        if axes != 1:
            return "a memory is a distance on one axis, so label the dependent rows as clusters"
        return None

    def check_inputs(self, points: AnyArray, box: Box) -> None:
        if self._timed and not box.timed:
            raise ValueError("memory is a duration, but x is not dates: give it in units of x.")
        if box.timed and not (self._timed or is_traced((points, self.memory))) and self.memory:
            steps = np.diff(np.unique(points))
            if len(steps) and self.memory < steps.min():
                warn(
                    f"memory = {self.memory:g} is read as seconds, and no two times are that "
                    "close: give a duration, such as '3d'."
                )

    def independent(self, data: Data, half: float, axis: Axis) -> tuple[Noise, Any]:
        t, weight = data.rows.points.t[:, 0], data.rows.weight
        if axis.repeats:  # The dependence is along x itself, and not along the folded axis.
            t = t + 2 * data.rows.points.core.sum(axis=(1, 2))
        labels, weight = thin_rows(t, weight, working(self.memory / half), data.t_error[0])
        blocks = _Blocks(unchecked(SignFlips(), clusters=labels))
        return unchecked(blocks, noise_scale=self.noise.noise_scale), working(weight)

    def _only_through_blocks(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("Correlated noise is regressed through the blocks of independent().")

    plan = confidence_set = joint_test = question_test = linear_intervals = _only_through_blocks

    def assumption(self) -> str:
        memory = printing.exact(self.memory)
        if self._timed:
            memory = printing.duration(float(self.memory), printing.DOWN, 6)
        return f"is jointly symmetric about zero, and independent beyond {memory} along the axis"

    def simulation(self, scale: float) -> Simulation:
        return AddedErrors("normal", scale, memory=self.memory)

    def independent_units(self, rows: int, span: float) -> float:
        return float(min(rows, 1 + 0.8 * span / self.memory)) if self.memory else rows

    def independent_rows(self, distances: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The first row of each block."""
        kept, blocks = weights > 0, thin_rows(distances, weights, self.memory, 0.0)[0]
        order = np.lexsort((distances, ~kept, blocks))
        kept[order[1:][np.diff(blocks[order]) == 0]] = False
        return kept

    def stretch_test(self) -> StretchTest:
        return BlockSignTest(0.5, working(self.memory))
