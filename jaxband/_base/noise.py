"""What the package needs of a noise model.

Each way of fitting has a subclass of `NoiseTraits`. A model supports it by inheriting from that.
"""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from .._core.fields import optional, real
from .._core.numerics import AnyArray, namespace
from .._core.tree import Node
from .axis import Axis
from .box import Box
from .choice import Choice, traced
from .flag import Flag
from .rows import Data


class AddedErrors(NamedTuple):
    """Simulate y as the curve plus `simulate.Errors` with these arguments."""

    kind: str
    scale: float
    quantile: float | None = None
    memory: float | None = None


Draw = Callable[[Array, Array], Array]
"""Simulate y directly: `(key, the curve's values) → y`."""
Simulation = AddedErrors | Draw


def noise_scale_field() -> Any:
    """Declare `noise_scale`, a hint at the size of the noise."""
    flag = Flag(
        "--noise-scale", "a hint for very precise data, or for robust; affects only the width", "S"
    )
    return traced(optional(real), default=None, flag=flag)


class Noise(Choice, abstract=True):
    """What is assumed of the noise."""

    _role = "noise"

    def _traits(self) -> "NoiseTraits":
        raise ValueError(f"{type(self).__name__} is not one of jaxband's noise models.")


class NoiseTraits(abc.ABC):
    """What every noise model tells the rest of the package."""

    rows_per_degree: float = 12  # width
    """The independent units that a useful band needs for each degree of freedom of the space."""
    alternatives: tuple[str, ...] = ("Symmetric", "Gaussian")
    """The models to recommend first where this one is not supported. Empty if none would hold."""
    without_bounds: str | None = None
    """If it cannot serve a linear model, whose size has no bound: why, as a clause."""
    diagnostics: tuple[str, ...] = ()
    """The tests of `diagnose` that bear on it."""
    follows_outliers = False
    """Whether `Robust` would serve in its place, and be narrower under outliers."""
    distribution_free = False
    """Whether it is tested by signs or permutations, which need more rows than `Gaussian` does."""
    hides_mean = False
    """Whether the test is blind to a constant in the noise."""
    sets_weights = False
    """Whether `observed` divides y by a size, such as an exposure, that becomes its weight."""
    uses_weights = True
    """Whether a weight matters beyond being 0, in a route that can use weights."""
    serially_dependent = False
    """Whether rows may share their noise because they are close in x."""
    estimates_quantile = False
    """Whether the curve is a quantile of y, which need not be its mean or its centre."""
    resists_outliers = False
    """Whether its fit follows the typical y, as a median does, and not the mean."""
    limits: tuple[float | None, float | None] = (None, None)
    """The natural range of the curve."""

    def __init__(self, noise: Any) -> None:
        self.noise = noise

    @property
    def dispersion(self) -> float:
        """For counts, the variance that the model allows, over that of Poisson or binomial ones."""
        return 1.0

    def refusal(self, axes: int, direct: bool, in_sequence: bool) -> str | None:
        """Why it cannot serve such a fit, if its capabilities alone do not say. A clause."""
        return None

    def check_inputs(self, points: AnyArray, box: Box) -> None:  # noqa: B027
        """Refuse, or warn of, inputs that the model's own arguments do not suit."""

    def check_outcomes(self, y: AnyArray, place: Callable[[int], str]) -> None:  # noqa: B027
        """Refuse a concrete y that the model cannot give. `place` names a row."""

    def row_indexes(self) -> dict[str, Any]:
        """For each argument with one value per row, a column with the pandas index it came with."""
        return {}

    def observed(self, y: Any, weights: Any) -> tuple[Any, Any]:
        """From checked rows to noisy values of the curve, and their weights."""
        return y, weights

    def outcomes(self, values: np.ndarray) -> np.ndarray:
        """y again, from the noisy values that `observed` gave."""
        return values

    def independent(self, data: Data, half: float, axis: Axis) -> tuple[Noise, Any]:
        """A model to regress under, and the rows' weights under it. A unit of t is `half` of x."""
        return self.noise, data.rows.weight

    def is_valid(self) -> Any:
        """Whether traced parameters would have passed the constructor's checks."""
        sizes = [v for v in vars(self.noise).values() if not isinstance(v, Node | None)]
        xp = namespace(sizes)
        return xp.all(xp.array([xp.isfinite(value) & (value > 0) for value in sizes], bool))

    @abc.abstractmethod
    def assumption(self) -> str:
        """The assumption in plain words."""

    @abc.abstractmethod
    def simulation(self, scale: float) -> Simulation:
        """How to draw y under the model, with noise of about this scale unless it states one."""

    def caption(self) -> str:
        """The model in two or three words."""
        return f"{type(self.noise).__name__} noise"

    def quantile_name(self) -> str:
        """What a band under this model is called, where it holds a quantile of y."""
        return "median"

    def independent_units(self, rows: int, span: float) -> float:
        """About how many independent observations so many rows hold, over this length of x."""
        return rows

    def independent_rows(self, distances: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """A mask of the rows that `diagnose` tests, given their distances along the first axis."""
        return weights > 0

    def clusters(self, rows: int) -> np.ndarray:
        """A label for each row, such that rows with different labels are independent."""
        return np.arange(rows)

    def strata(self, rows: int) -> np.ndarray:
        """A label for each row, such that `diagnose` compares the noise only within a label."""
        return np.zeros(rows, int)

    def notes(self, rows: int) -> list[str]:
        """What `diagnose` should remark on the model's own arguments."""
        return []

    def advice(self, confidence: float, freedom: float, t: np.ndarray) -> list[str]:
        """What about this model keeps a band wide. t is each row's first coordinate, or NaN."""
        return []

    def too_small(self, seen: float) -> str | None:
        """Advice, if the model states a size and noise of this standard deviation exceeds it."""
        return None


def noise_traits(noise: Noise) -> NoiseTraits:
    """The traits of any noise model."""
    return noise._traits()


def for_rows(noise: Noise, rows: np.ndarray) -> Noise:
    """The model for the rows that a mask keeps: each argument with one value per row is cut."""
    for labels in filter(np.ndim, jax.tree.leaves(noise)):
        if len(labels) != len(rows):
            raise ValueError(
                f"There are {len(labels)} labels for {len(rows)} rows: give one for each."
            )
    kept: Noise = jax.tree.map(lambda leaf: leaf[rows] if np.ndim(leaf) else leaf, noise)
    return kept
