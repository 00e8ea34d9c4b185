"""What a space and a noise model must declare to be fitted as a linear model."""

import abc
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jax import Array

from .._base.noise import NoiseTraits
from .._base.space import Space, SpaceTraits, space_traits
from .._core.numerics import AnyArray, Scalar
from .._kernel.plan import Plan

if TYPE_CHECKING:
    from .basis import Basis
    from .region import Region
    from .regression import Problem


class Block(NamedTuple):
    """Some adjacent columns of the design matrix: a basis, repeated for each level of a factor.

    Attributes:
        name: Of its term. It is empty for the constant, and for a factor that only a `by` names.
        source: The input whose basis it uses, or None for a constant.
        group: The input whose levels it is repeated for, if any.
    """

    name: str
    source: int | None
    group: int | None = None


class LinearSpace(SpaceTraits):
    """A space whose curves are combinations of known functions of some inputs."""

    center, scale = 0.0, 1.0

    @abc.abstractmethod
    def inputs(self) -> tuple[Space, ...]:
        """The space of each input, which supplies its basis."""

    @abc.abstractmethod
    def blocks(self) -> tuple[Block, ...]:
        """The layout of the design matrix."""

    def input_names(self) -> tuple[str, ...]:
        """What a message calls each input."""
        return ("x",)

    def as_array(self, inputs: list[np.ndarray]) -> np.ndarray:
        """The rows' x as one array of numbers, from the values of each input."""
        return inputs[0]


class HasBasis(LinearSpace):
    """A linear model of one input, which can also be a term of a sum."""

    takes_norm_bound = False
    """Whether its space has the argument `norm_bound`, with which it can be used in sequence."""

    def inputs(self) -> tuple[Space, ...]:
        return (self.space,)

    def blocks(self) -> tuple[Block, ...]:
        return (Block(type(self.space).__name__, 0),)

    @abc.abstractmethod
    def basis(self, x: AnyArray, present: AnyArray) -> "Basis":
        """The basis for rows at x, of shape (n, dimension). It must not look at y."""

    def planned_inputs(self) -> np.ndarray:
        """Stand-ins for the rows, from which a sequence places its basis before it has any."""
        return self.box.filler[None]

    @abc.abstractmethod
    def basis_kind(self) -> str:
        """The name of that basis in the saved format."""


class PiecewiseSpace(HasBasis):
    """A model on one axis that may jump."""

    @property
    @abc.abstractmethod
    def breaks(self) -> tuple[float, ...]:
        """The x of its jumps, as ascending numbers."""


class ForLinear(NoiseTraits):
    """A noise model that serves linear models, unless it gives a reason in `without_bounds`.

    Its `independent` must give a model whose traits are `FitsLinear`.
    """


class FitsLinear(ForLinear):
    """A noise model that confines the coefficients of a linear model."""

    splits_rows = False
    """Whether it fits random halves of the rows, so that a level must be in both to be bounded."""

    def flip_labels(self, rows: int) -> Any:
        """If rows flip their signs together, the number of each row's cluster."""
        return None

    @property
    def size_hint(self) -> Scalar | None:
        """The noise's size in the user's units, if the model states one. It sets the ridges."""
        size: Scalar | None = getattr(self.noise, "noise_scale", None)
        return size

    def linear_plan(self, risk: Fraction, m: int | None) -> Plan:
        """The risk that it attains, and the draws that it takes."""
        return Plan(risk)

    @abc.abstractmethod
    def linear_region(self, problem: "Problem", labels: Any, plan: Plan, key: Array) -> "Region":
        """A region that holds the true coefficients, except with the planned risk.

        `labels` are the `flip_labels`, padded like the rows.
        """


def linear_traits(space: Space) -> LinearSpace:
    """The traits of a space that must be a linear model."""
    traits = space_traits(space)
    if not isinstance(traits, LinearSpace):
        raise ValueError(f"This needs a linear model, and {type(space).__name__} is not one.")
    return traits
