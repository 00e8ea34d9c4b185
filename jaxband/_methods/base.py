"""What a method must provide."""

from fractions import Fraction
from typing import Any, ClassVar, NamedTuple

from jax import Array

from .._core.numerics import Scalar
from .._core.tree import Node
from .._engine.sample import ConfidenceSet, Problem
from .._noise.base import Noise, Plan
from .._regions.base import Fitted
from .._units.box import Box


class Task(NamedTuple):
    """A fit whose arguments have been checked and converted."""

    problem: Problem
    noise: Noise
    plan: Plan
    risk: float  # the method's own
    key: Array
    fault: Any  # the status that the arguments alone give
    box: Box
    scale: Scalar  # the user's units of √w·y in one inner unit

    def confidence_set(self, key: Array) -> ConfidenceSet:
        return self.noise._confidence_set(self.problem, self.plan, self.scale, key)


class Method(Node):
    """How a confidence set becomes a band."""

    _uses_tube: ClassVar[bool] = False
    _takes_padding: ClassVar[bool] = False

    def _own_risk(self, risk: Fraction) -> Fraction:
        """The part of the risk that the method spends itself."""
        return Fraction(0)

    def _check_inputs(self, box: Box, t: Any, present: Any) -> None:
        """Warn or raise if the `present` inputs plainly break the method's assumptions."""

    def _solve(self, task: Task) -> Fitted:
        """Run the stages. Anything computed between them must be NumPy unless it is traced."""
        raise NotImplementedError

    def _assumption(self) -> str:
        """The assumption on the inputs, in plain words."""
        raise NotImplementedError

    def _advice(self) -> list[str]:
        """What about this method keeps a band wide."""
        return []
