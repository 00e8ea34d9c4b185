"""What a noise model must provide."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from .._core.numerics import Scalar, epsilon, namespace, working
from .._core.order import Rank
from .._core.tree import Node, is_traced
from .._engine.mixtures import Mixture
from .._engine.regression import Ridges
from .._engine.sample import ConfidenceSet, Problem, Sample
from .._engine.windows import Test

DEFAULT_M = 200
_MOST_DEFAULT_M = 4000
_FINE_TOLERANCE = 1e-9


class Plan(NamedTuple):
    """How the risk is spent. It depends on sizes and settings only, never on the data."""

    risk: Fraction  # the whole of it, after rounding toward more coverage
    m: int = 0  # draws in each rank test, the observed one included
    ellipsoid: Fraction = Fraction(0)
    tube: Fraction = Fraction(0)
    level: Fraction = Fraction(0)
    free_tube: bool = False  # a tube that costs no risk

    def count(self, risk: Fraction) -> int:
        """How many of the m ranks a part of the risk rejects."""
        return int(risk * self.m)

    def rank(self, risk: Fraction) -> Rank:
        return Rank.of(self.count(risk))

    @property
    def votes(self) -> Rank:
        """The split-half tube's risk is (2·votes − 1)/m."""
        return Rank.of((self.count(self.tube) + 1) // 2)


def rejections(risk: Fraction, m: int | None, wanted: int, default: int) -> tuple[int, int]:
    """(q, m) with the largest q/m ≤ risk. A default m grows toward `wanted` rejections."""
    least = math.ceil(1 / risk)
    if m is None:
        m = max(default, least, min(math.ceil(wanted / risk), _MOST_DEFAULT_M))
    elif m < least:
        raise ValueError(
            f"m = {m} is too small for this confidence, which leaves the rank test a risk of "
            f"{float(risk):.3g}: use m ≥ {least}, or leave m out."
        )
    return math.floor(risk * m), m


def tube_share(q: int) -> int:
    """How many of q rejections go to the tube. The ellipsoid keeps about a tenth."""
    return q - max(1, q // 10)


def tolerance_for(noise_scale: Scalar | None) -> float:
    """The feature remainder for a model that takes a hint. The default ridge hides a coarse one."""
    return 3e-6 if noise_scale is None else _FINE_TOLERANCE


def check_draws(m: int, numbers_each: int) -> None:
    """Refuse a rank test that would not fit in memory."""
    if m * numbers_each > 2.5e8:
        raise ValueError(
            f"m = {m:,} draws of {numbers_each:,} numbers each pass the limit of 2.5e8 numbers: "
            "lower m, the confidence or the size of the space."
        )


def ridges(noise_scale: Scalar | None, sample: Sample, plan: Plan, scale: Scalar) -> Ridges:
    """The ridges for a hint in the user's units.

    Without a hint they suit noise from a thousandth of the space's scale up to all of it. An
    ellipsoid pays for every direction that a small κ admits, so alone it takes a larger one.
    """
    small: Scalar = 2e-4 if plan.tube else 3e-3
    large: Scalar = 0.25
    if noise_scale is not None:
        small, large = (share * noise_scale / scale for share in (0.01, 0.7))
    weight = sample.rows.weight
    xp = namespace(small, weight)
    resolvable = 16 * epsilon() * (((weight**2).sum() + 1) * sample.features.size) ** 0.5
    return Ridges(
        working(xp.maximum(small, resolvable)), working(xp.maximum(large, 2 * resolvable))
    )


class Noise(Node):
    """What is assumed of the noise."""

    @property
    def _tolerance(self) -> float:
        """The feature remainder that this model would not notice."""
        return _FINE_TOLERANCE

    @property
    def _takes_padding(self) -> bool:
        """Whether rows of weight 0 leave the confidence set as it would be without them."""
        return True

    @property
    def _longest_whole(self) -> float:
        """Half-waves past which `_across_windows` takes over. One fit is a little narrower."""
        return math.inf

    def _across_windows(
        self, problem: Problem, plan: Plan, scale: Scalar, key: Array
    ) -> tuple[Any, Test]:
        """Each row's unit, and a test that spends the whole risk on one tube for all windows."""
        raise NotImplementedError

    def _mixture(self, scale: Scalar, risk: float, few: bool) -> Mixture | None:
        """A bound on the noise's norm at every step, if the model has one. Sizes are over `scale`.

        `few` asks for few ridges.
        """
        return None

    def _expected_size(self, scale: Scalar) -> float:
        """The noise's size over `scale` if that is known, to choose by; else a small one."""
        sizes = [value for value in vars(self).values() if not isinstance(value, Node | None)]
        known = sizes and not is_traced((sizes, scale)) and scale > 0
        return float(sizes[-1] / scale) if known else 1e-3

    def _too_small(self, seen: float) -> str | None:
        """Advice, if the model states a size and noise of this standard deviation passes it."""
        return None

    def _keeping(self, rows: Any) -> "Noise":
        """The model for those of its rows that a mask keeps."""
        for labels in filter(np.ndim, jax.tree.leaves(self)):
            if len(labels) != len(rows):
                raise ValueError(
                    f"There are {len(labels)} labels for {len(rows)} rows: give one for each."
                )
        kept: Noise = jax.tree.map(lambda leaf: leaf[rows] if np.ndim(leaf) else leaf, self)
        return kept

    def _is_valid(self) -> Any:
        """Whether traced parameters would have passed the constructor's checks."""
        scales = [v for v in vars(self).values() if v is not None and not isinstance(v, Node)]
        xp = namespace(scales)
        return xp.all(xp.array([xp.isfinite(value) & (value > 0) for value in scales], bool))

    def _plan(self, risk: Fraction, m: int | None, tube: bool, rows: int, freedom: float) -> Plan:
        """Divide `risk`. `tube` says whether the method can use bounds at the grid nodes."""
        raise NotImplementedError

    def _confidence_set(
        self, problem: Problem, plan: Plan, scale: Scalar, key: Array
    ) -> ConfidenceSet:
        """Run the engine's stages, with the model's own sizes divided by `scale`."""
        raise NotImplementedError

    def _assumption(self) -> str:
        """The assumption in plain words."""
        raise NotImplementedError

    def _advice(self, confidence: float, freedom: float, t: Any) -> list[str]:
        """What about this model keeps a band wide. t is each row's first coordinate, or NaN."""
        return []
