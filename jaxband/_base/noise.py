"""What the package needs of a noise model. A subclass of its traits declares each capability."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from .._core.numerics import namespace
from .._core.tree import Node
from .axis import Axis
from .box import Box
from .choice import Choice
from .rows import Data


class Noise(Choice):
    """What is assumed of the noise."""

    def _traits(self) -> "NoiseTraits":
        raise ValueError(f"{type(self).__name__} is not one of jaxband's noise models.")


class NoiseTraits:
    """What every noise model has."""

    diagnostics: tuple[str, ...] = ()
    """The tests of `diagnose` that bear on it."""
    follows_outliers = False
    """Whether `Robust` would serve in its place, and be narrower under outliers."""
    group: Any = None
    """The group that leaves the noise's distribution unchanged, if that is the assumption."""
    hides_mean = False
    """Whether the test is blind to a constant in the noise."""
    labels: Any = None
    """Each row's cluster or block under that group."""

    limits: tuple[float | None, float | None] = (None, None)
    """The natural range of the curve."""
    sizes: Any = None
    """If y is a count, the trials or exposure that divide it, which are then its weight."""
    memory: Any = None
    """The distance in x within which rows may depend on each other."""

    def __init__(self, noise: Any) -> None:
        self.noise = noise

    def refusal(self, axes: int, direct: bool, in_sequence: bool) -> str | None:
        """Why it cannot serve such a fit, if its capabilities alone do not say."""
        return None

    def check_inputs(self, points: Any, box: Box) -> None:
        """Refuse, or warn of, inputs that the model's own arguments do not suit."""

    def check_outcomes(self, y: Any, place: Callable[[int], str]) -> None:
        """Refuse a concrete y that the model cannot give. `place` names a row."""

    def observed(self, y: Any, weights: Any) -> tuple[Any, Any]:
        """From checked rows to noisy values of the curve, and their weights."""
        return y, weights

    def independent(self, data: Data, half: float, axis: Axis) -> tuple[Noise, Any]:
        """A model to regress under, and the rows' weights under it. A unit of t is `half` of x."""
        return self.noise, data.rows.weight

    def is_valid(self) -> Any:
        """Whether traced parameters would have passed the constructor's checks."""
        sizes = [v for v in vars(self.noise).values() if not isinstance(v, Node | None)]
        xp = namespace(sizes)
        return xp.all(xp.array([xp.isfinite(value) & (value > 0) for value in sizes], bool))

    def assumption(self) -> str:
        """The assumption in plain words."""
        raise NotImplementedError

    def caption(self) -> str:
        """The model in two or three words."""
        if self.quantile is not None:
            return f"{self.quantile:g} quantile of y"
        name = type(self.noise).__name__
        return f"{name} {'noise' if self.sizes is None else 'counts'}"

    def errors(self, scale: float) -> tuple[str, float]:
        """The kind and scale of `Errors` that meet the model, at about this scale if it is free."""
        raise NotImplementedError

    def draw(self, key: Array, values: Array) -> Array:
        """For a model with `sizes`, whose y is not the curve plus `errors`: y at these values."""
        raise NotImplementedError

    quantile: float | None = None
    """The level of the quantile of `errors` that must be 0, if that is the assumption."""

    def advice(self, confidence: float, freedom: float, t: Any) -> list[str]:
        """What about this model keeps a band wide. t is each row's first coordinate, or NaN."""
        return []

    def too_small(self, seen: float) -> str | None:
        """Advice, if the model states a size and noise of this standard deviation passes it."""
        return None


def noise_traits(noise: Noise) -> NoiseTraits:
    """The traits of any noise model."""
    return noise._traits()


def for_rows(noise: Noise, rows: Any) -> Noise:
    """The model for those of its rows that a mask keeps."""
    for labels in filter(np.ndim, jax.tree.leaves(noise)):
        if len(labels) != len(rows):
            raise ValueError(
                f"There are {len(labels)} labels for {len(rows)} rows: give one for each."
            )
    kept: Noise = jax.tree.map(lambda leaf: leaf[rows] if np.ndim(leaf) else leaf, noise)
    return kept
